//! Cases whose last step shows a breach, and the running of them.

use std::collections::BTreeSet;
use std::sync::Arc;

use pwgrp::engine::Dialect;

use super::circumstances::{Kind, Measures, Need};
use super::detect;
use crate::judge::{Finding, PredictionMatch, Predictions, judge};
use crate::model::case::{Action, Case, Content, File, Stage, Step, StreamSource};
use crate::model::error::Result;
use crate::model::function::{BOTH, Function, Shape};
use crate::model::rule::Rule;
use crate::model::symptom::{BrokenRule, Output, Symptom};
use crate::model::transcript::{Ending, Event, Observed, Run, replay};
use crate::run::session::{Session, fatality};

/// A breach that is yet to be explained, with the steps that led to it.
#[derive(Clone)]
pub struct Suspect {
    /// Its whole run as steps, which the run's other suspects share.
    case: Arc<Case>,
    steps: usize,
    pub finding: Finding,
}

impl Suspect {
    pub fn all(case: &Case, run: &[Event], findings: Vec<Finding>) -> Vec<Self> {
        let Some(last) = findings.iter().map(|finding| finding.event).max() else {
            return Vec::new();
        };
        let (steps, starts) = replay(&run[..=last]);
        let (name, files) = (case.name.clone(), case.files.clone());
        let case =
            Arc::new(Case { name, about: String::new(), dialect: case.dialect, files, steps });
        let suspect = |finding: Finding| {
            let steps = starts.partition_point(|&start| start <= finding.event);
            Self { case: case.clone(), steps, finding }
        };
        findings.into_iter().map(suspect).collect()
    }

    pub fn name(&self) -> &str {
        &self.case.name
    }

    pub fn steps(&self) -> &[Step] {
        &self.case.steps[..self.steps]
    }

    pub fn trial(&self) -> FailingCase {
        let (mut steps, finding) = (self.steps().to_vec(), self.finding.clone());
        // A walk goes to its end, so that it still meets its entry when lines before that go.
        if let Some(Step::Call(action)) = steps.last_mut() {
            action.all = action.call.function.is_walk();
        }
        let dialect =
            self.case.dialect.filter(|_| finding.mismatch.broken.rule == Rule::DialectPredicts);
        let case = Case {
            name: String::new(),
            about: String::new(),
            dialect,
            files: self.case.files.clone(),
            steps,
        };
        FailingCase::new(case, finding)
    }
}

/// A case of one process, and a breach at its last step.
#[derive(Clone)]
pub struct FailingCase {
    pub case: Case,
    pub finding: Finding,
    pub measures: Measures,
    pub prediction_match: PredictionMatch,
    /// Empty if this very case has not been run.
    pub run: Arc<Run>,
}

impl FailingCase {
    pub fn new(case: Case, finding: Finding) -> Self {
        let measures = Measures::of(&case, &finding);
        Self {
            case,
            finding,
            measures,
            prediction_match: PredictionMatch::Unknown,
            run: Arc::default(),
        }
    }

    pub fn suspect(&self, name: String) -> Suspect {
        let case = Arc::new(Case { name, ..self.case.clone() });
        Suspect { steps: case.steps.len(), case, finding: self.finding.clone() }
    }

    pub fn broken(&self) -> BrokenRule {
        self.finding.mismatch.broken
    }

    pub fn symptom(&self) -> Symptom {
        self.broken().symptom
    }

    pub fn function(&self) -> Function {
        self.finding.call.function
    }

    pub fn functions(&self) -> Vec<Function> {
        functions(&self.finding, self.case.steps.last())
    }

    /// The call of the breach, if this very case has been run.
    pub fn observed(&self) -> Option<&Observed> {
        self.run.get(self.finding.event)?.observed()
    }

    /// Whether any call comes before the last step.
    pub fn follows_calls(&self) -> bool {
        self.case.steps.iter().rev().skip(1).any(|it| !it.actions().is_empty())
    }

    /// For keeping many.
    pub fn without_run(self) -> Self {
        Self { run: Arc::default(), ..self }
    }

    /// The same question in a new process, with all that it meets and no call before it.
    pub fn alone(&self) -> Option<Case> {
        let (last, earlier) =
            self.case.steps.split_last().filter(|_| self.finding.mismatch.basis.is_none())?;
        let call = &self.finding.call;
        let last = match last {
            Step::Call(action) if action.all => last.clone(),
            Step::Call(action) => Step::Call(Action { fault: action.fault, ..call.clone().into() }),
            _ if is_joint(self.symptom()) => last.clone(),
            _ => Step::Call(Action { all: call.function.is_walk(), ..call.clone().into() }),
        };
        let latest = |wanted: &dyn Fn(&Stage) -> bool| {
            earlier.iter().rev().find_map(|step| {
                if let Step::Stage(it) = step
                    && wanted(it)
                {
                    Some(it.clone())
                } else {
                    None
                }
            })
        };
        let mut case = Case { dialect: self.case.dialect, ..Case::new("", b"", b"", Vec::new()) };
        let calls = || last.actions().iter().map(|action| &action.call);
        let mut stages = Vec::new();
        for db in BOTH
            .into_iter()
            .filter(|&db| calls().any(|it| it.function.db() == db && it.entry.is_none()))
        {
            let read =
                self.finding.content.clone().filter(|it| it.db == db && !is_joint(self.symptom()));
            match (read, latest(&|stage| matches!(stage, Stage::File { db: it, .. } if *it == db)))
            {
                (Some(content), stage)
                    if !content.bytes.is_empty()
                        || !matches!(
                            stage,
                            Some(Stage::File { file: File::Missing | File::Directory, .. })
                        ) =>
                {
                    case.files[db as usize] = content
                }
                (_, Some(Stage::File { file: File::Content(content), .. })) => {
                    case.files[db as usize] = content
                }
                (_, stage) => {
                    case.files[db as usize] = self.case.files[db as usize].clone();
                    stages.extend(stage);
                }
            }
        }
        stages.extend(latest(&|stage| matches!(stage, Stage::Login(_))));
        for db in calls().map(|it| it.function.db()).collect::<BTreeSet<_>>() {
            let serves =
                |stage: &Stage| matches!(stage, Stage::Daemon { content, .. } if content.db == db);
            stages.extend(latest(&serves));
        }
        for call in calls() {
            let stage = match call.function.shape() {
                Shape::Put => latest(&|stage| matches!(stage, Stage::Sink { .. })),
                Shape::Read => {
                    let (stream, db) = (call.stream, call.function.db());
                    let open = latest(
                        &|stage| matches!(stage, Stage::Open { stream: it, .. } if *it == stream),
                    );
                    let piped =
                        matches!(open, Some(Stage::Open { source: StreamSource::Pipe(_), .. }));
                    Some(Stage::Open {
                        stream,
                        source: if piped { StreamSource::Pipe(db) } else { StreamSource::File(db) },
                    })
                }
                _ => None,
            };
            stages.extend(stage.filter(|stage| !stages.contains(stage)));
        }
        case.steps = stages.into_iter().map(Step::Stage).chain([last]).collect();
        Some(case)
    }

    /// Those of `needs` that the last call has by itself.
    pub fn own(&self, mut needs: Vec<Need>) -> Vec<Need> {
        let alone = (!needs.is_empty()).then(|| self.alone()).flatten();
        let measures = alone.map(|case| Measures::of(&case, &self.finding));
        needs.retain(|&need| measures.as_ref().is_some_and(|it| it.has(need)));
        needs
    }

    /// The case with its streams on the files of the functions that read them, where they were on
    /// what has been put or on the other database. Only there do their lines count as circumstances.
    pub fn with_plain_streams(&self) -> Case {
        let mut case = self.case.clone();
        let mut content =
            self.finding.content.clone().filter(|_| self.function().shape() == Shape::Read);
        for index in (0..case.steps.len()).rev() {
            let Step::Stage(Stage::Open { stream, source }) = case.steps[index] else { continue };
            let own = content.take_if(|_| stream == self.finding.call.stream);
            let mut reads = case.steps[index..].iter().flat_map(Step::actions).map(|it| &it.call);
            let read = reads.find(|it| it.function.shape() == Shape::Read && it.stream == stream);
            let Some(db) = read.map(|it| it.function.db()) else { continue };
            let source = match source {
                StreamSource::Written => StreamSource::File(db),
                StreamSource::File(other) if other != db && own.is_some() => StreamSource::File(db),
                StreamSource::Pipe(other) if other != db && own.is_some() => StreamSource::Pipe(db),
                _ => continue,
            };
            let file = own.map(|it| Stage::File { db, file: File::Content(it), in_place: false });
            let open = Stage::Open { stream, source };
            case.steps.splice(index..=index, file.into_iter().chain([open]).map(Step::Stage));
        }
        case
    }

    /// The line that the breach is about, or else the first of what it read.
    pub fn line(&self) -> Option<(&Content, usize)> {
        let content = self.finding.content.as_deref()?;
        Some((content, self.finding.mismatch.line.unwrap_or(0)))
            .filter(|(_, line)| *line < content.lines().len())
    }
}

/// The functions that a breach at `step` may be about: all of a race or a leak, or the one called
/// and the one that it is held to.
pub fn functions(finding: &Finding, step: Option<&Step>) -> Vec<Function> {
    match step.filter(|_| is_joint(finding.mismatch.broken.symptom)) {
        Some(step) => step.actions().iter().map(|action| action.call.function).collect(),
        None => [finding.call.function].into_iter().chain(finding.mismatch.basis).collect(),
    }
}

/// Whether it belongs to a step of several calls as a whole.
pub fn is_joint(symptom: Symptom) -> bool {
    matches!(symptom.output, Output::Threads | Output::Memory)
}

/// What counts as the symptom still being there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Match {
    Exact,
    /// Any that resembles it.
    Alike,
}

/// Runs experiments, and counts what they cost.
pub struct Lab<'a> {
    session: &'a mut Session,
    dialect: Option<Dialect>,
    /// In runs of a small case. A count rather than a time, so that results are repeatable.
    pub spent: usize,
}

impl<'a> Lab<'a> {
    pub fn new(session: &'a mut Session, dialect: Option<Dialect>) -> Self {
        Self { session, dialect, spent: 0 }
    }

    pub fn has(&self, function: Function) -> bool {
        self.session.facts().has(function)
    }

    pub fn is_late(&self) -> bool {
        self.session.timeouts.is_late()
    }

    /// Whether the work that may spend up to `limit` has to stop.
    pub fn is_out_of(&self, limit: usize) -> bool {
        self.spent >= limit || self.is_late()
    }

    /// A module's own data stays as it is.
    pub fn controls_data(&self) -> bool {
        self.session.facts().own_data().is_none()
    }

    /// Whether an experiment can take it away.
    pub fn controls(&self, need: Need) -> bool {
        self.controls_data() || need.kind() < Kind::Login || need.id() == "empty-key"
    }

    /// What is known to hang need not be given long.
    pub fn expect_hangs_of(&self, functions: &BTreeSet<Function>) {
        functions.iter().for_each(|&function| self.session.timeouts.note_hang(function));
    }

    pub fn run_of(&mut self, case: &Case) -> Result<Run> {
        Ok(self.session.run_once(case)?.runs.pop().unwrap_or_default())
    }

    /// The breach at the last step of `case` that `rank` puts lowest, of those that it ranks at
    /// all. The inner error says why the case cannot be run here.
    pub fn observe(
        &mut self,
        case: Case,
        rank: impl Fn(&Finding, PredictionMatch) -> Option<u8>,
    ) -> Result<Result<Option<FailingCase>, String>> {
        let is_void = |step: &Step| matches!(step, Step::Threads(plan) | Step::Soak(plan) if plan.actions.is_empty());
        let is_unfit =
            self.session.facts().module.as_ref().is_some_and(|it| !it.admits_case(&case));
        if case.actions().next().is_none() || case.steps.iter().any(is_void) || is_unfit {
            return Ok(Ok(None));
        }
        let dialect = detect::for_case(self.session, self.dialect, &case)?;
        let mut transcript = self.session.run_once(&case)?;
        let (run, left_out) =
            (transcript.runs.pop().unwrap_or_default(), transcript.not_run.concat());
        self.spent += if left_out.is_empty() { cost(&case, &run) } else { 100 };
        let start = replay(&run).1.pop().unwrap_or(0);
        let mut findings = judge(&case, &run, self.session.facts(), |event| event >= start);
        let foresees = !findings.is_empty() || case.dialect.is_some();
        let predictions =
            Predictions::new(dialect.filter(|_| foresees), &case, &run, transcript.reused);
        findings.extend(
            case.dialect.and_then(|_| predictions.contradiction()).filter(|it| it.event >= start),
        );
        let ranked = findings
            .into_iter()
            .filter_map(|it| Some((rank(&it, predictions.of(&it))?, predictions.of(&it), it)));
        let best = ranked.min_by_key(|(rank, ..)| *rank);
        // What did show is proof, though something else could not be run.
        if best.is_none() && !left_out.is_empty() {
            return Ok(Err(left_out));
        }
        Ok(Ok(best.map(|(_, prediction_match, finding)| FailingCase {
            prediction_match,
            run: run.into(),
            ..FailingCase::new(case, finding)
        })))
    }

    /// `case`, if its last step shows the symptom of `like` in `function`.
    pub fn shows_in(
        &mut self,
        like: &FailingCase,
        function: Function,
        how: Match,
        case: Case,
    ) -> Result<Option<FailingCase>> {
        let (wanted, counts) = (like.broken(), like.broken().rule.counts());
        let rank = |finding: &Finding, prediction_match| match finding.mismatch.broken {
            _ if finding.call.function != function && !is_joint(wanted.symptom) => None,
            // What a dialect did not foresee is not one of its quirks.
            _ if like.prediction_match == PredictionMatch::Contradicted
                && prediction_match == PredictionMatch::Predicted =>
            {
                None
            }
            it if it.rule.counts() != counts => None,
            it if it.symptom == wanted.symptom => Some(0),
            it => (how == Match::Alike && it.symptom.resembles(wanted.symptom)).then_some(1),
        };
        Ok(self.observe(case, rank)?.ok().flatten())
    }

    pub fn shows(
        &mut self,
        like: &FailingCase,
        how: Match,
        case: Case,
    ) -> Result<Option<FailingCase>> {
        self.shows_in(like, like.function(), how, case)
    }

    /// The trial with no call before it, if it shows so, or else as it is, if it shows again at all.
    pub fn confirm(&mut self, trial: &FailingCase) -> Result<Option<FailingCase>> {
        // A race may not show twice running, and once is proof. A soak has been run twice.
        if trial.symptom().is_race()
            || (trial.symptom().output == Output::Memory && !trial.follows_calls())
        {
            let case = trial.alone().unwrap_or_else(|| trial.with_plain_streams());
            return Ok(Some(FailingCase::new(case, trial.finding.clone())));
        }
        for case in [trial.alone(), Some(trial.with_plain_streams())].into_iter().flatten() {
            if case != trial.case
                && let Some(simpler) = self.shows(trial, Match::Exact, case)?
            {
                return Ok(Some(simpler));
            }
        }
        self.shows(trial, Match::Alike, trial.case.clone())
    }
}

fn cost(case: &Case, run: &Run) -> usize {
    let ending = fatality(run).map(|it| it.seen.ending);
    let slow = match run.last() {
        _ if matches!(ending, Some(Ending::Hung | Ending::OUTGROWN)) => 120,
        Some(Event::Soak { memory_grew: true, .. }) => 250,
        Some(Event::Soak { .. } | Event::Threads { .. }) => 30,
        _ => 0,
    };
    let answers: usize = run
        .iter()
        .filter_map(|event| Some(event.observed()?.seen.value.entry()?.encoded.len()))
        .sum();
    1 + slow + (case.size() + answers / 8) / 8192 + run.len() / 100
}
