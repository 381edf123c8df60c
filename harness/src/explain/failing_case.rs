//! A case whose last step shows a finding, and simpler forms of it that may show the same.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use super::circumstances::Amounts;
use crate::judge::{Finding, PredictionMatch};
use crate::model::case::{Action, Call, Case, Content, File, Stage, Step, StreamSource};
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::symptom::{Output, Symptom};
use crate::model::transcript::Run;

/// A case that runs in one process, and a finding at its last step.
#[derive(Clone)]
pub struct FailingCase {
    pub case: Case,
    pub finding: Finding,
    /// Computed when first needed, since that takes time on a long case.
    amounts: OnceLock<Amounts>,
    /// What the target's dialect says of the finding.
    pub prediction: PredictionMatch,
    /// What happened. Empty if this very case has not been run.
    pub run: Arc<Run>,
}

/// Whether the symptom belongs to a step of many calls as a whole, as a race or a memory leak does.
pub fn is_of_whole_step(symptom: Symptom) -> bool {
    matches!(symptom.output, Output::Threads | Output::Memory)
}

/// The functions whose answers show a finding at `step`: the one called, or all of a race or a leak.
pub fn showing_functions(finding: &Finding, step: Option<&Step>) -> BTreeSet<Function> {
    match step {
        Some(step) if is_of_whole_step(finding.symptom()) => {
            step.actions().iter().map(|action| action.call.function).collect()
        }
        _ => BTreeSet::from([finding.function()]),
    }
}

impl FailingCase {
    pub fn new(case: Case, finding: Finding) -> Self {
        let amounts = OnceLock::new();
        Self { case, finding, amounts, prediction: PredictionMatch::Unknown, run: Arc::default() }
    }

    /// The circumstances that the case has.
    pub fn amounts(&self) -> &Amounts {
        self.amounts.get_or_init(|| Amounts::of(&self.case, &self.finding))
    }

    pub fn symptom(&self) -> Symptom {
        self.finding.symptom()
    }

    pub fn function(&self) -> Function {
        self.finding.function()
    }

    /// See [`showing_functions`].
    pub fn functions(&self) -> BTreeSet<Function> {
        showing_functions(&self.finding, self.case.steps.last())
    }

    /// The index of the step that shows the finding.
    pub fn last_step(&self) -> usize {
        self.case.steps.len().saturating_sub(1)
    }

    /// Whether any call comes before the last step.
    pub fn has_earlier_calls(&self) -> bool {
        self.case.steps[..self.last_step()].iter().any(|step| !step.actions().is_empty())
    }

    /// The line that the finding is about, or else the first of the file that its call read.
    pub fn line(&self) -> Option<(&Content, usize)> {
        let content = self.finding.content.as_deref()?;
        let line = self.finding.mismatch.line.unwrap_or(0);
        (line < content.lines().len()).then_some((content, line))
    }

    /// The last step with no call before it, and with the files, login, daemon and streams that it
    /// met. `None` if the finding compares its call with an earlier one.
    pub fn without_earlier_calls(&self) -> Option<Case> {
        if self.finding.mismatch.compared_with.is_some() {
            return None;
        }
        let last = self.single_step()?;
        let calls: Vec<&Call> = last.actions().iter().map(|action| &action.call).collect();
        let reads =
            |db: Db| calls.iter().any(|call| call.function.db() == db && call.entry.is_none());

        let mut case = Case { dialect: self.case.dialect, ..Case::new("", b"", b"", Vec::new()) };
        let mut stages = Vec::new();
        for db in BOTH.into_iter().filter(|&db| reads(db)) {
            let (content, stage) = self.file_at_last_step(db);
            case.files[db as usize] = content;
            stages.extend(stage);
        }
        stages.extend(self.latest_stage(|stage| matches!(stage, Stage::Login(_))));
        for db in BOTH.into_iter().filter(|&db| calls.iter().any(|call| call.function.db() == db)) {
            stages.extend(self.latest_stage(
                |stage| matches!(stage, Stage::Daemon { content, .. } if content.db == db),
            ));
        }
        stages.extend(self.case.final_service_stages());
        for stage in calls.iter().filter_map(|call| self.stream_of(call)) {
            if !stages.contains(&stage) {
                stages.push(stage);
            }
        }
        case.steps = stages.into_iter().map(Step::Stage).chain([last.clone()]).collect();
        Some(case)
    }

    /// The same, with nothing in the file but the line that the finding is about.
    pub fn with_only_its_line(&self) -> Option<Case> {
        let (content, line) = self.line().filter(|_| self.finding.mismatch.line.is_some())?;
        let mut case = self.without_earlier_calls().filter(|_| content.lines().len() > 1)?;
        let newline: &[u8] = if content.is_unended(line) { b"" } else { b"\n" };
        case.files[content.db as usize] =
            Content::new(content.db, [content.text(line), newline].concat());
        Some(case)
    }

    /// The last step, reduced to the call that showed the finding where it makes several.
    fn single_step(&self) -> Option<Step> {
        let call = &self.finding.call;
        Some(match self.case.steps.last()? {
            last @ Step::Call(Action { all: true, .. }) => last.clone(),
            Step::Call(action) => Step::Call(Action { fault: action.fault, ..call.clone().into() }),
            last if is_of_whole_step(self.symptom()) => last.clone(),
            _ => Step::Call(Action { all: call.function.is_enumeration(), ..call.clone().into() }),
        })
    }

    fn latest_stage(&self, is_wanted: impl Fn(&Stage) -> bool) -> Option<Stage> {
        self.case.steps.iter().rev().find_map(|step| match step {
            Step::Stage(stage) if is_wanted(stage) => Some(stage.clone()),
            _ => None,
        })
    }

    /// What the last step read of `db`, and the stage that removes the file or makes it a
    /// directory, if one did.
    fn file_at_last_step(&self, db: Db) -> (Arc<Content>, Option<Stage>) {
        let change =
            self.latest_stage(|stage| matches!(stage, Stage::File { db: own, .. } if *own == db));
        let is_gone =
            matches!(change, Some(Stage::File { file: File::Missing | File::Directory, .. }));
        // An open enumeration or stream goes on reading a file that has been replaced.
        let read = self.finding.content.clone().filter(|content| {
            content.db == db
                && !is_of_whole_step(self.symptom())
                && !(is_gone && content.bytes.is_empty())
        });
        match (read, change) {
            (Some(content), _) => (content, None),
            (None, Some(Stage::File { file: File::Content(content), .. })) => (content, None),
            (None, change) => (self.case.files[db as usize].clone(), change),
        }
    }

    /// The stage that gives `call` the stream that it reads or writes, if it takes one.
    fn stream_of(&self, call: &Call) -> Option<Stage> {
        match call.function.shape() {
            Shape::Put => self.latest_stage(|stage| matches!(stage, Stage::Sink { .. })),
            Shape::Read => {
                let opened = self.latest_stage(
                    |stage| matches!(stage, Stage::Open { stream, .. } if *stream == call.stream),
                );
                let db = call.function.db();
                let source = match opened {
                    Some(Stage::Open { source: StreamSource::Pipe(_), .. }) => {
                        StreamSource::Pipe(db)
                    }
                    _ => StreamSource::File(db),
                };
                Some(Stage::Open { stream: call.stream, source })
            }
            _ => None,
        }
    }

    /// The case with each stream on the file of the function that reads it. A stream may also be
    /// on what has been put or on the other database, but there its lines count as no circumstance.
    pub fn with_streams_on_files(&self) -> Case {
        let mut case = self.case.clone();
        let mut content_read =
            self.finding.content.clone().filter(|_| self.function().shape() == Shape::Read);
        for index in (0..case.steps.len()).rev() {
            let Step::Stage(Stage::Open { stream, source }) = case.steps[index] else { continue };
            let content = content_read.take_if(|_| stream == self.finding.call.stream);
            let mut calls =
                case.steps[index..].iter().flat_map(Step::actions).map(|action| &action.call);
            let reader =
                calls.find(|call| call.function.shape() == Shape::Read && call.stream == stream);
            let Some(db) = reader.map(|call| call.function.db()) else { continue };
            let source = match source {
                StreamSource::Written => StreamSource::File(db),
                StreamSource::File(other) if other != db && content.is_some() => {
                    StreamSource::File(db)
                }
                StreamSource::Pipe(other) if other != db && content.is_some() => {
                    StreamSource::Pipe(db)
                }
                _ => continue,
            };
            let file = content.map(|content| Stage::File {
                db,
                file: File::Content(content),
                in_place: false,
            });
            let open = Stage::Open { stream, source };
            case.steps.splice(index..=index, file.into_iter().chain([open]).map(Step::Stage));
        }
        case
    }
}
