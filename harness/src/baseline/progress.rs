//! Which causes of a baseline have been fixed, wholly or in part.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::accept::Acceptance;
use super::answers::AnswerId;
use super::loaded::LoadedBaseline;
use super::witnesses::answer_ids;
use crate::explain::{CaseFinding, CaseId};
use crate::model::function::Function;
use crate::model::rule::Rule;

/// What a run has seen, before any finding is explained.
pub struct RunSoFar<'a> {
    /// The name of each case that ran with nothing left out.
    pub whole_cases: HashMap<CaseId, &'a str>,
    pub findings: &'a [(CaseFinding, Acceptance)],
}

/// A cause of the baseline that has been fixed, wholly or in part.
#[derive(Clone, Debug)]
pub struct Progress {
    /// The id of the cause, or in format 1 the name of the case.
    pub id: String,
    pub rule: Rule,
    /// The first function that the baseline blames.
    pub function: Function,
    /// What its witness gave.
    pub observed: String,
    /// What is left of it. `None` if it is fixed.
    pub remains: Option<Remains>,
    /// Whether a witness no longer fails. That fails a check, so that the file cannot rot.
    pub is_stale: bool,
}

#[derive(Clone, Debug)]
pub struct Remains {
    /// The functions that still show it.
    pub functions: BTreeSet<Function>,
    /// One of its wrong answers, as a call and what that gave.
    pub example: String,
    /// How many of its recorded answers this run looked for, and how many of those it did not see.
    pub answers_sought: usize,
    pub answers_gone: usize,
}

impl RunSoFar<'_> {
    pub(super) fn answers(&self) -> HashSet<AnswerId> {
        self.findings.iter().flat_map(|(found, _)| answer_ids(found)).collect()
    }
}

impl LoadedBaseline {
    /// The cases that hold recorded answers of the causes whose witnesses have changed or gone.
    /// Only with those can a run say whether such a cause is fixed.
    pub fn cases_of_changed_causes(&self) -> BTreeSet<CaseId> {
        let statuses = self.causes().iter().zip(&self.witnesses).filter(|_| !self.is_shipped());
        let changed = statuses.filter(|(_, status)| status.is_outdated());
        let answers = changed.flat_map(|(cause, _)| self.file.answers.of_cause(&cause.id));
        answers
            .map(|(case, _)| case)
            .filter(|case| self.file.answers.cases.contains(case))
            .collect()
    }

    /// What has been fixed. Nothing is said of a shipped baseline, which serves many builds.
    pub fn progress(&self, run: &RunSoFar<'_>) -> Vec<Progress> {
        if self.is_shipped() {
            return Vec::new();
        }
        let seen = run.answers();
        let of_causes =
            (0..self.causes().len()).filter_map(|index| self.progress_of(index, run, &seen));
        of_causes.chain(self.progress_of_format_1(run)).collect()
    }

    fn progress_of(
        &self,
        index: usize,
        run: &RunSoFar<'_>,
        seen: &HashSet<AnswerId>,
    ) -> Option<Progress> {
        let (cause, status) = (&self.causes()[index], &self.witnesses[index]);
        let accepted =
            run.findings.iter().filter(|(_, acceptance)| acceptance.cause() == Some(index));
        let of_witnesses = status.unchanged.iter().chain(&status.changed).chain(&status.elsewhere);
        let left: Vec<_> = of_witnesses.chain(accepted.map(|(found, _)| found)).collect();

        let recorded = self.file.answers.of_cause(&cause.id);
        let sought: Vec<_> =
            recorded.filter(|(case, _)| run.whole_cases.contains_key(case)).collect();
        let answers_gone = sought.iter().filter(|answer| !seen.contains(answer)).count();

        let remains = match left.first() {
            // Format 2 also kept findings that showed only by chance.
            _ if cause.is_unexplained() => return None,
            // The answers that have become lawful are gone, but not by a fix.
            _ if status.is_any_lawful && !status.is_any_gone => return None,
            None if status.is_any_gone && status.not_run.is_none() => None,
            None => return None,
            // A race shows in other places on each run.
            Some(_) if cause.symptom().is_race() => return None,
            // A witness can also go for a reason that fixes nothing, such as one more allocation.
            Some(_) if answers_gone == 0 && !(status.is_any_gone && sought.is_empty()) => {
                return None;
            }
            Some(example) => Some(Remains {
                functions: left.iter().map(|found| found.finding.function()).collect(),
                example: format!("{}: {}", example.finding.call, example.finding.mismatch.observed),
                answers_sought: sought.len(),
                answers_gone,
            }),
        };
        Some(Progress {
            id: cause.id.clone(),
            rule: cause.rule,
            function: *cause.functions.first()?,
            observed: cause.witnesses[0].observed.clone(),
            remains,
            is_stale: status.is_any_gone,
        })
    }

    fn progress_of_format_1(&self, run: &RunSoFar<'_>) -> Vec<Progress> {
        let Some(old) = &self.file.format_1 else { return Vec::new() };
        let mut progress = Vec::new();
        for name in run.whole_cases.values().collect::<BTreeSet<_>>() {
            let findings = run.findings.iter().map(|(found, _)| found);
            let findings: Vec<_> = findings.filter(|found| found.case_name() == *name).collect();
            progress.extend(old.gone(name, &findings).into_iter().map(|entry| Progress {
                id: (*name).into(),
                rule: entry.rule,
                function: entry.function,
                observed: entry.observed.clone(),
                remains: None,
                is_stale: true,
            }));
        }
        progress
    }
}
