//! Looks for a function of the same library that gets a witness's input right. Where no standard
//! applies, that is the best evidence that the wrong answer is not meant.

use super::cause::Cause;
use super::edit::{Fields, NAME};
use super::experiment::run_last_step;
use super::runner::Runner;
use super::variants::variants;
use crate::model::case::{Action, Call, Fault, Stage, Step};
use crate::model::error::Result;
use crate::model::function::{Function, Shape};
use crate::model::keys::{c_string, wrapped_id};
use crate::model::symptom::Output;
use crate::model::transcript::{Ending, Event, Observed};

/// A call that reads the same line as a witness does, under the same fault, and answers rightly.
#[derive(Clone)]
pub struct Contrast {
    pub action: Action,
    pub observed: Observed,
}

/// Whether `call` asks for `line`, whose index in the file is `index`. An enumeration's first call
/// asks for the line with index 0.
fn asks_for(call: &Call, line: &Fields<'_>, index: usize) -> bool {
    match call.function.shape() {
        Shape::ByName => {
            call.name() == c_string(&[line.mark.as_slice(), &line.fields[NAME]].concat())
        }
        Shape::ById => line.ids().next().map(wrapped_id) == Some(call.id),
        _ => index == 0,
    }
}

impl Cause {
    /// Finds a call of another function that reads the witness's line correctly. Returns `None` if
    /// there is none, or unless the witness is one call that reads a database and gives wrong data.
    pub fn contrast(&self, runner: &mut dyn Runner) -> Result<Option<Contrast>> {
        let witness = &self.shown;
        let own = witness.function();
        let Some((Step::Call(last), before)) = witness.case.steps.split_last() else {
            return Ok(None);
        };
        let is_comparable = witness.symptom().output.is_answer()
            && (own.is_lookup()
                || matches!(own.shape(), Shape::Next | Shape::GroupList | Shape::Getpw))
            && before.iter().all(|step| matches!(step, Step::Stage(Stage::File { .. })))
            && last.fault.is_none_or(|fault| {
                matches!(fault, Fault::Open { .. } | Fault::Read { .. } | Fault::Short { .. })
            });
        let Some((content, index)) = witness.line().filter(|_| is_comparable) else {
            return Ok(None);
        };
        let line = Fields::of_line(content.db, content.text(index));

        let shapes = [Shape::ByName, Shape::ById, Shape::Next];
        let functions = [false, true]
            .into_iter()
            .flat_map(|reentrant| shapes.map(|shape| Function::of(own.db(), shape, reentrant)));
        for function in functions.filter(|function| !self.record.seen_in.contains(function)) {
            if !runner.facts().has(function) {
                continue;
            }
            for mut case in variants(witness, witness.last_step(), function) {
                let Some(Step::Call(action)) = case.steps.last_mut() else { continue };
                action.all = false;
                let action = action.clone();
                if !asks_for(&action.call, &line, index) {
                    continue;
                }
                let outcome = run_last_step(runner, case)?;
                let is_wrong = outcome.findings.iter().any(|(finding, _)| {
                    let output = finding.symptom().output;
                    finding.rule().can_fail_run()
                        && (output.is_answer() || output == Output::Buffer)
                });
                if let Some(Event::Call(observed)) = outcome.run.last()
                    && !is_wrong
                    && observed.seen.ending == Ending::Returned
                    && observed.met_fault == action.fault.is_some()
                {
                    return Ok(Some(Contrast { action, observed: observed.clone() }));
                }
            }
        }
        Ok(None)
    }
}
