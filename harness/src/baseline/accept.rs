//! Whether a finding is known. This is the only place that decides it.
//!
//! | The finding is in | It is known if |
//! |---|---|
//! | A case that the baseline was saved from | That very answer is recorded |
//! | Any other case | A cause covers it |
//!
//! A shipped baseline also serves other builds of its libc. There an answer that is not recorded is
//! known if a cause covers it or the libc's dialect predicts it, whatever its case.

use super::loaded::LoadedBaseline;
use super::witnesses::answer_ids;
use crate::explain::{CaseFinding, Coverage, Runner, find_cover, may_cover};
use crate::judge::PredictionMatch;
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::rule::Rule;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Acceptance {
    /// The baseline's cause with this index has recorded this very answer.
    Recorded(usize),
    /// The baseline's cause with this index covers it.
    Covered(usize),
    /// It is known, but its cause has yet to be found.
    KnownWithoutCause,
    New,
}

impl Acceptance {
    /// The index of the baseline's cause that accepts it.
    pub fn cause(self) -> Option<usize> {
        match self {
            Self::Recorded(index) | Self::Covered(index) => Some(index),
            Self::KnownWithoutCause | Self::New => None,
        }
    }
}

impl LoadedBaseline {
    /// The index of the cause that has recorded the finding's answer.
    pub fn recorded_cause(&self, found: &CaseFinding) -> Option<usize> {
        answer_ids(found).find_map(|answer| self.recorded.get(&answer)).copied()
    }

    /// Decides what can be decided with no experiment.
    pub fn accepts_at_sight(&self, found: &CaseFinding) -> Option<Acceptance> {
        // Baselines hold no lawful differences.
        if !found.finding.rule().can_fail_run() {
            return Some(Acceptance::New);
        }
        if let Some(index) = self.recorded_cause(found) {
            return Some(Acceptance::Recorded(index));
        }
        let is_saved_case =
            self.file.answers.cases.contains(&found.case_id) && !self.functions.is_narrower();
        if is_saved_case && !self.is_shipped() {
            return Some(Acceptance::New);
        }
        (!may_cover(self.causes(), found)).then(|| self.when_not_covered(found))
    }

    pub fn accepts(&self, runner: &mut dyn Runner, found: &CaseFinding) -> Result<Acceptance> {
        if let Some(acceptance) = self.accepts_at_sight(found) {
            return Ok(acceptance);
        }
        Ok(match find_cover(runner, self.causes(), found)? {
            Coverage::Covered(index) => Acceptance::Covered(index),
            Coverage::NotCovered(_) | Coverage::NotReproduced => self.when_not_covered(found),
        })
    }

    fn when_not_covered(&self, found: &CaseFinding) -> Acceptance {
        match self.is_shipped() && found.prediction == PredictionMatch::Predicted {
            true => Acceptance::KnownWithoutCause,
            false => Acceptance::New,
        }
    }

    /// A file of format 1 has no causes, so it is asked only once the findings have been explained.
    /// It accepts a cause if it lists one of `findings`, each with its rule and the function at
    /// fault. It also does if it may have left them all out, so that an upgrade fails no run.
    pub fn format_1_accepts(&self, findings: &[(&CaseFinding, Rule, Function)]) -> bool {
        let Some(old) = &self.file.format_1 else { return false };
        findings.iter().any(|&(found, rule, blamed)| old.lists(found, rule, blamed))
            || findings.iter().all(|(found, ..)| old.may_have_left_out(found))
    }
}
