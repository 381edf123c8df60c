//! The experiments behind one cause, run again so that `pwconform explain` can show each.

use super::cause::{Cause, CauseRecord, Witness, rule_for};
use super::circumstances::Circumstance;
use super::experiment::{run_last_step, still_fails};
use super::failing_case::FailingCase;
use super::runner::Runner;
use super::variants::variants;
use crate::model::case::{Case, Step};
use crate::model::error::Result;
use crate::model::function::{Function, Shape};
use crate::model::symptom::FailureKind;

/// What was changed in the witness.
pub enum Change {
    Without(Circumstance),
    Through(Function),
}

pub struct Experiment {
    pub change: Change,
    /// What was observed, if the fault was still there.
    pub observed: Option<String>,
}

impl Cause {
    /// Runs the witness without each of its circumstances, and then through each other function.
    pub fn experiments(&self, runner: &mut dyn Runner) -> Result<Vec<Experiment>> {
        let witness = &self.shown;
        let observed = |failing: Option<FailingCase>| Some(failing?.finding.mismatch.observed);
        let mut experiments = Vec::new();
        for circumstance in witness.amounts().present() {
            if circumstance.can_be_removed(runner.facts()) {
                let case = circumstance.removed_from(&witness.case, &witness.finding, None);
                let observed = observed(still_fails(runner, witness, case)?);
                experiments.push(Experiment { change: Change::Without(circumstance), observed });
            }
        }

        let own = witness.function();
        for function in Function::all().filter(|&other| other != own && other.db() == own.db()) {
            let cases = variants(witness, witness.last_step(), function);
            let answers = !matches!(function.shape(), Shape::Rewind | Shape::Close);
            if answers
                && !cases.is_empty()
                && runner.facts().has(function)
                && own.shape() != Shape::Put
            {
                let observed = observed(self.first_that_shows(runner, function, cases)?);
                experiments.push(Experiment { change: Change::Through(function), observed });
            }
        }
        Ok(experiments)
    }

    /// The first of `cases` in which `function` breaks the cause's rule with one of its symptoms.
    fn first_that_shows(
        &self,
        runner: &mut dyn Runner,
        function: Function,
        cases: Vec<Case>,
    ) -> Result<Option<FailingCase>> {
        for case in cases {
            let shown = run_last_step(runner, case)?.best(|finding| {
                let is_own = finding.function() == function
                    && self.record.symptoms.contains(&finding.symptom())
                    && rule_for(finding, self.record.circumstances()) == self.record.rule;
                is_own.then_some(usize::from(finding.symptom() != self.shown.symptom()))
            });
            if shown.is_some() {
                return Ok(shown);
            }
        }
        Ok(None)
    }

    /// Looks for the witness in a stream function, whose reproducer needs no sandbox.
    pub fn try_streams(&mut self, runner: &mut dyn Runner) -> Result<()> {
        let reads_only_streams =
            |case: &Case| case.actions().all(|action| action.call.function.shape() == Shape::Read);
        let own = self.shown.function();
        if reads_only_streams(&self.shown.case) {
            return Ok(());
        }
        for reentrant in [own.is_reentrant(), !own.is_reentrant()] {
            let function = Function::of(own.db(), Shape::Read, reentrant);
            if !self.record.seen_in.contains(&function) {
                continue;
            }
            for to_the_end in variants(&self.shown, self.shown.last_step(), function) {
                if !reads_only_streams(&to_the_end) {
                    continue;
                }
                let mut one_call = to_the_end.clone();
                if let Some(Step::Call(action)) = one_call.steps.last_mut() {
                    action.all = false;
                }
                // Each hang has to be waited for, so only the surer form is tried.
                let hangs = self.shown.symptom().kind == FailureKind::Hang;
                let cases = if hangs { vec![to_the_end] } else { vec![one_call, to_the_end] };
                let shown = self.first_that_shows(runner, function, cases)?;
                // A page that binds the witness's function may not bind a stream function.
                let is_as_bad = |shown: &FailingCase| {
                    shown.symptom().impact() == self.record.impact()
                        && self.record.citation_of(shown).verdict == self.citation().verdict
                };
                if let Some(shown) = shown.filter(is_as_bad) {
                    self.streamed = Some(shown);
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// One of its further witnesses, in a stream function. That shows the cause with no sandbox,
    /// though not at its worst.
    pub fn milder_in_stream(&self, runner: &mut dyn Runner) -> Result<Option<FailingCase>> {
        for witness in &self.also_shown {
            let record =
                CauseRecord { witnesses: vec![Witness::of(witness)], ..self.record.clone() };
            let mut milder = Self::new(record, witness.clone());
            milder.try_streams(runner)?;
            let shown = milder.with_simplest_witness().shown;
            if shown.function().shape() == Shape::Read {
                return Ok(Some(shown));
            }
        }
        Ok(None)
    }

    /// The cause with the witness that needs the least staging.
    pub fn with_simplest_witness(&self) -> Self {
        Self { shown: self.streamed.clone().unwrap_or(self.shown.clone()), ..self.clone() }
    }
}
