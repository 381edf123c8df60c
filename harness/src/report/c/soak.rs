//! Writes a soak: calls that are made many times, to show a leak or an answer that goes wrong late.

use super::check::{Check, observation};
use super::steps::{exhausts_stream, soak_rounds};
use super::syntax::expr::{Expr, call_helper, eq, exprs, lt};
use super::syntax::helpers::MEMORY_KIB;
use super::writer::Writer;
use crate::model::case::{Rounds, Stage, Step};
use crate::model::function::Function;

/// The rounds in which a libc may fill its caches, before memory is measured.
const WARM_UP_ROUNDS: u32 = 10_000;

/// The rounds over which memory is measured.
const MEASURED_ROUNDS: u32 = 30_000;

/// A leak of 8 bytes a round grows by more than this, and an allocator's own bookkeeping by less.
const LEAK_KIB: u32 = 200;

impl Writer<'_> {
    /// Writes the soak, and checks `function` in each round.
    pub fn checked_soak(&mut self, plan: &Rounds, function: Function) {
        let last_checked = plan.actions.iter().rposition(|action| action.call.function == function);
        let (checked, unchecked) = plan.actions.split_at(last_checked.unwrap_or(0) + 1);
        let mut steps = Vec::new();
        for action in checked {
            if exhausts_stream(action) {
                steps.push(Step::Stage(Stage::Seek { stream: action.call.stream }));
            }
            steps.push(Step::Call(action.clone()));
        }

        self.declare_for_loop(&plan.actions);
        if let Some(rule) = self.oracle.descriptors(function) {
            self.watch_descriptors(rule);
        }
        self.open_rounds(&plan.actions, soak_rounds(plan));
        if function.is_enumeration() {
            self.assert_last_call(&steps);
        } else {
            // Any of the function's calls may be the one that goes wrong.
            for step in steps.chunks(1) {
                if step[0].actions().iter().any(|action| action.call.function == function) {
                    self.assert_last_call(step);
                } else {
                    self.unchecked_steps(step);
                }
            }
        }
        self.unchecked_round(unchecked);
        self.source.close();
    }

    fn assert_last_call(&mut self, steps: &[Step]) {
        if let Some(check) = self.last_call_check(steps) {
            self.assert(&check);
        }
    }

    /// Writes the soak, and returns the check that the process does not grow in it.
    pub fn leak_check(&mut self, plan: &Rounds) -> Check {
        self.source.constant("WARM_UP_ROUNDS", WARM_UP_ROUNDS, "Caches may fill in these rounds.");
        self.source.constant("ROUNDS", MEASURED_ROUNDS, "Memory must be steady in these.");
        self.source.constant("LEAK_KIB", LEAK_KIB, "Growth by this much counts as a leak.");
        let memory = || call_helper(MEMORY_KIB, Vec::new());
        self.declare_for_loop(&plan.actions);
        self.source.assign("long ", "kib_before", 0);
        self.source.open_loop("round", "WARM_UP_ROUNDS + ROUNDS");
        self.source.open("if", eq("round", "WARM_UP_ROUNDS"));
        self.source.set("kib_before", memory());
        self.source.close();
        self.unchecked_round(&plan.actions);
        self.source.close();
        self.source.assign("long ", "kib_after", memory());
        let growth = "kib_after - kib_before";
        let seen = observation("%ld KiB more after %d rounds", exprs![growth, "ROUNDS"]);
        Check::new(lt(growth, "LEAK_KIB"), "steady memory", seen)
    }
}
