//! The findings of a whole case, each with what is needed to run it again.

use std::collections::HashSet;
use std::sync::Arc;

use super::failing_case::FailingCase;
use crate::judge::{AnswerHashes, Finding, PredictionMatch, WrongEntryPoints, short_hash};
use crate::model::case::{Case, Step, family_name};
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::transcript::{Event, replay};

/// A hash of what a case does. Its name and its description are no part of that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CaseId(pub u32);

impl CaseId {
    /// Users' baselines hold these, so the hash of a case must never change.
    pub fn of(case: &Case) -> Self {
        let mut text = case.dialect.map_or("", family_name).to_owned();
        for file in &case.files {
            text += &format!("\n{:x}", show::hash(&file.bytes));
        }
        for step in &case.steps {
            text += &format!("\n{step}");
        }
        Self(short_hash(text.as_bytes()))
    }
}

/// A finding, with the case that showed it.
#[derive(Clone)]
pub struct CaseFinding {
    pub finding: Finding,
    pub case_id: CaseId,
    pub answer: AnswerHashes,
    /// What the target's dialect says of the answer, if it has been asked.
    pub prediction: PredictionMatch,
    /// The steps of the finding's process, with sweeps and `ask` spelled out as single calls. All
    /// the findings of that process share them.
    process: Arc<Case>,
    /// How many of those steps lead up to the finding.
    step_count: usize,
}

impl CaseFinding {
    /// The name of its case.
    pub fn case_name(&self) -> &str {
        &self.process.name
    }

    /// The steps of its process, up to the one that showed it.
    pub fn steps(&self) -> &[Step] {
        &self.process.steps[..self.step_count]
    }

    /// Adds to `findings` what only a second run of the same cases has shown. Where the two runs
    /// give one answer with different values, those are garbage, and its hash loses them.
    pub fn merge_second_run(findings: &mut Vec<Self>, second_run: Vec<Self>) {
        let exact = |found: &Self| (found.case_id, found.answer.exact);
        let without_values = |found: &Self| (found.case_id, found.answer.without_values);
        let in_first: HashSet<_> = findings.iter().map(exact).collect();
        let in_second: HashSet<_> = second_run.iter().map(exact).collect();
        let only_first = findings.iter().filter(|found| !in_second.contains(&exact(found)));
        let unsteady: HashSet<_> = only_first.map(without_values).collect();

        let mut garbage = HashSet::new();
        for found in second_run {
            if in_first.contains(&exact(&found)) || !found.finding.rule().can_fail_run() {
                continue;
            }
            if unsteady.contains(&without_values(&found)) {
                garbage.insert(without_values(&found));
            } else {
                findings.push(found);
            }
        }
        for found in findings.iter_mut().filter(|found| garbage.contains(&without_values(found))) {
            found.answer.preferred = found.answer.without_values;
        }
    }

    /// A case that ends with the step that showed it.
    pub fn failing_case(&self) -> FailingCase {
        let mut steps = self.steps().to_vec();
        // An enumeration goes to its end, so that it still meets its entry when lines are removed.
        if let Some(Step::Call(action)) = steps.last_mut() {
            action.all = action.call.function.is_enumeration();
        }
        let dialect = self.process.dialect.filter(|_| self.finding.rule() == Rule::DialectPredicts);
        let files = self.process.files.clone();
        let case = Case { name: String::new(), about: String::new(), dialect, files, steps };
        FailingCase::new(case, self.finding.clone())
    }
}

/// Gathers the findings of one case from each of its processes, with each wrong answer once.
pub struct CaseJudge<'a> {
    case: &'a Case,
    /// Computed with the first finding, since most cases that the fuzzer runs have none.
    case_id: Option<CaseId>,
    answers: HashSet<u32>,
    differences: HashSet<String>,
    wrong_entry_points: WrongEntryPoints,
}

impl<'a> CaseJudge<'a> {
    pub fn new(case: &'a Case) -> Self {
        Self {
            case,
            case_id: None,
            answers: HashSet::new(),
            differences: HashSet::new(),
            wrong_entry_points: WrongEntryPoints::default(),
        }
    }

    /// Those of `findings`, which the judge gave for `run`, that no earlier process has shown.
    pub fn add(&mut self, run: &[Event], mut findings: Vec<Finding>) -> Vec<CaseFinding> {
        self.wrong_entry_points.drop_repeats(&mut findings);
        let hashes = AnswerHashes::of_each(run, &findings);
        let mut fresh: Vec<_> = findings.into_iter().zip(hashes).collect();
        fresh.retain(|(finding, answer)| match finding.rule().can_fail_run() {
            true => self.answers.insert(answer.exact),
            false => self.differences.insert(format!(
                "{} {} {}",
                finding.function(),
                finding.rule().id(),
                finding.symptom()
            )),
        });
        let Some(last_event) = fresh.iter().map(|(finding, _)| finding.event).max() else {
            return Vec::new();
        };

        let (steps, first_events) = replay(&run[..=last_event]);
        let process = Arc::new(Case {
            name: self.case.name.clone(),
            about: String::new(),
            dialect: self.case.dialect,
            files: self.case.files.clone(),
            steps,
        });
        let case_id = *self.case_id.get_or_insert_with(|| CaseId::of(self.case));
        let with_case = |(finding, answer): (Finding, AnswerHashes)| CaseFinding {
            step_count: first_events.partition_point(|&first| first <= finding.event),
            finding,
            case_id,
            answer,
            prediction: PredictionMatch::Unknown,
            process: process.clone(),
        };
        fresh.into_iter().map(with_case).collect()
    }
}
