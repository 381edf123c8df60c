//! Writes steps whose answers do not matter, such as those that lead up to a witness's last call.

use super::results::{Keep, not_found};
use super::writer::Writer;
use crate::model::case::{Action, Context, Fault, Rounds, Step};
use crate::model::function::Shape;

/// A program makes this many times the rounds of a soak, to be sure of what builds up slowly.
const SOAK_FACTOR: usize = 3;

/// Returns how many rounds a program makes of a soak.
pub fn soak_rounds(plan: &Rounds) -> usize {
    SOAK_FACTOR * plan.rounds as usize
}

/// Returns whether the action reads a stream to its end, so that each round must rewind it.
pub fn exhausts_stream(action: &Action) -> bool {
    action.all && action.call.function.shape() == Shape::Read
}

impl Writer<'_> {
    /// Writes the steps. A call that is repeated becomes a loop.
    pub fn unchecked_steps(&mut self, steps: &[Step]) {
        for repeats in steps.chunk_by(|one, other| one == other && matches!(one, Step::Call(_))) {
            match &repeats[0] {
                Step::Stage(stage) => self.stage(stage),
                Step::Soak(plan) => {
                    self.open_rounds(&plan.actions, soak_rounds(plan));
                    self.unchecked_round(&plan.actions);
                    self.source.close();
                }
                Step::Call(action) if repeats.len() > 1 => {
                    self.open_rounds(std::slice::from_ref(action), repeats.len());
                    self.unchecked_call(action);
                    self.source.close();
                }
                step => {
                    for action in step.actions() {
                        self.unchecked_call(action);
                    }
                }
            }
        }
    }

    /// Declares what the actions need, ahead of a loop. A call that is to be cancelled, or is not
    /// made in the main thread, is left out, since it has a function and variables of its own.
    pub fn declare_for_loop(&mut self, actions: &[Action]) {
        for action in actions {
            if action.call.context == Context::Main && !action.fault.is_some_and(Fault::cancels) {
                self.declare_arguments(action);
            }
        }
    }

    /// Opens a loop in which the actions will be made `rounds` times.
    pub fn open_rounds(&mut self, actions: &[Action], rounds: usize) {
        self.declare_for_loop(actions);
        self.source.comment("The bug may show only after many calls.");
        self.source.open_loop("round", rounds);
    }

    /// Opens a loop that is sure to reach the end of an enumeration, and stops if there is none.
    pub fn open_enumeration_loop(&mut self) {
        let why = "Every enumeration here must end within this many calls.";
        let calls = self.source.constant("MAX_CALLS", self.oracle.most_enumeration_calls(), why);
        self.source.open_loop("i", calls);
    }

    pub fn unchecked_call(&mut self, action: &Action) {
        if action.fault.is_some_and(Fault::cancels) {
            return self.cancelled_call(action);
        }
        self.in_context(action, |writer| {
            writer.unchecked_call_here(action);
            None
        });
    }

    fn unchecked_call_here(&mut self, action: &Action) {
        self.declare_arguments(action);
        self.begin_fault(action);
        if action.all {
            self.open_enumeration_loop();
            self.call(action, Keep::Result);
            self.source.when(not_found(action.call.function), "break");
            self.source.close();
        } else {
            self.call(action, Keep::Nothing);
        }
        self.end_fault(action);
    }

    /// Writes one round of a soak.
    pub fn unchecked_round(&mut self, actions: &[Action]) {
        for action in actions {
            if exhausts_stream(action) {
                self.rewind_stream(action.call.stream);
            }
            if self.oracle.meets_error(action) {
                self.source.statement("errno = 0");
            }
            self.unchecked_call(action);
        }
    }
}
