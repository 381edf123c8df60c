//! The experiments behind one cause, run again so that each can be shown with its outcome.

use super::cause::Cause;
use super::circumstances::Need;
use super::spread::variants;
use super::trial::{FailingCase, Lab, Match};
use crate::model::case::{Case, Step};
use crate::model::error::Result;
use crate::model::function::{Function, Shape};
use crate::model::symptom::FailureKind;

/// What was changed in the witness.
pub enum Change {
    Without(Need),
    Through(Function),
}

pub struct Experiment {
    pub change: Change,
    /// What was observed, if the symptom was still there.
    pub observed: Option<String>,
}

/// The trial as `function` shows it, with any of the keys worth trying.
fn through(
    lab: &mut Lab<'_>,
    trial: &FailingCase,
    function: Function,
) -> Result<Option<FailingCase>> {
    for case in variants(trial, trial.case.steps.len() - 1, function) {
        if let Some(shown) = lab.shows_in(trial, function, Match::Alike, case)? {
            return Ok(Some(shown));
        }
    }
    Ok(None)
}

impl Cause {
    /// Each circumstance of the witness taken away, then the witness through each other function.
    pub fn experiments(&self, lab: &mut Lab<'_>) -> Result<Vec<Experiment>> {
        let (witness, mut all) = (&self.shown, Vec::new());
        let observed = |trial: Option<FailingCase>| trial.map(|it| it.finding.mismatch.observed);
        let present: Vec<_> = witness.measures.present().filter(|&it| lab.controls(it)).collect();
        for need in present {
            let case = need.taken_from(&witness.case, &witness.finding, None);
            let observed = observed(lab.shows(witness, Match::Alike, case)?);
            all.push(Experiment { change: Change::Without(need), observed });
        }
        let own = witness.function();
        for function in Function::all().filter(|&it| it != own && it.db() == own.db()) {
            let applies = !variants(witness, witness.case.steps.len() - 1, function).is_empty();
            let is_idle = matches!(function.shape(), Shape::Rewind | Shape::Close);
            if applies && lab.has(function) && !is_idle && own.shape() != Shape::Put {
                let observed = observed(through(lab, witness, function)?);
                all.push(Experiment { change: Change::Through(function), observed });
            }
        }
        Ok(all)
    }

    /// Looks for the witness in a stream function, whose reproducer needs no sandbox.
    pub fn try_streams(&mut self, lab: &mut Lab<'_>) -> Result<()> {
        let (witness, own) = (&self.shown, self.shown.function());
        let streams_only =
            |case: &Case| case.actions().all(|it| it.call.function.shape() == Shape::Read);
        for reentrant in [own.is_reentrant(), !own.is_reentrant()] {
            let function = Function::of(own.db(), Shape::Read, reentrant);
            let is_slow = witness.symptom().kind == FailureKind::Hang;
            if streams_only(&witness.case) || !self.block.seen_in.contains(&function) {
                continue;
            }
            let cases = variants(witness, witness.case.steps.len() - 1, function);
            for mut case in cases.into_iter().filter(streams_only) {
                let whole = case.clone();
                if let Some(Step::Call(action)) = case.steps.last_mut() {
                    action.all = false;
                }
                for case in [case, whole].into_iter().skip(is_slow.into()) {
                    self.streamed = lab.shows_in(witness, function, Match::Alike, case)?;
                    if self.streamed.is_some() {
                        return Ok(());
                    }
                }
            }
        }
        Ok(())
    }

    /// The cause with the witness that needs the least staging.
    pub fn plainest(&self) -> Self {
        Self { shown: self.streamed.clone().unwrap_or(self.shown.clone()), ..self.clone() }
    }
}
