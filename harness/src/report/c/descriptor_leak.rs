//! Writes the check that descriptors do not pile up when a call is repeated.

use super::check::{Check, observation};
use super::syntax::expr::{Expr, call_helper, eq, exprs, le};
use super::syntax::helpers::COUNT_DESCRIPTORS;
use super::writer::Writer;
use crate::explain::FailingCase;
use crate::model::case::{Action, Step};
use crate::model::held::{once_more, repeats_of};
use crate::model::transcript::Event;

/// The steps that leak when they are repeated: the witness's call alone if repeating it was enough
/// to leak, and otherwise all the witness's steps.
fn leaking_round(witness: &FailingCase) -> Vec<Step> {
    let observed = witness.run.get(witness.finding.event).and_then(Event::observed);
    match observed.filter(|call| call.growth.is_some_and(|growth| !growth.with_earlier_steps)) {
        Some(observed) => {
            vec![Step::Call(Action { fault: observed.fault, ..observed.call.clone().into() })]
        }
        None => once_more(&witness.case.files, &witness.case.steps),
    }
}

impl Writer<'_> {
    /// Writes the witness's steps and repeats them. Returns the check that the count of descriptors
    /// stays level.
    pub fn descriptor_leak_check(&mut self, witness: &FailingCase) -> Check {
        let round = leaking_round(witness);
        let steps = &self.case.steps;
        self.unchecked_steps(steps.strip_suffix(&round[..]).unwrap_or(steps));
        self.source.paragraph();

        let why = "A few descriptors may be opened in so many rounds, and none in as many again.";
        let rounds = self.source.constant("ROUNDS", repeats_of(&round, self.case.size()) / 2, why);
        let count = || call_helper(COUNT_DESCRIPTORS, exprs![0]);
        for step in &round {
            self.declare_for_loop(step.actions());
        }
        self.source.assign("int ", "descriptors_before", 0);
        self.source.open_loop("pass", format!("2 * {rounds}"));
        self.source.open("if", eq("pass", rounds));
        self.source.set("descriptors_before", count());
        self.source.close();
        self.unchecked_steps(&round);
        self.source.close();
        self.source.assign("int ", "descriptors_after", count());

        let counts = exprs!["descriptors_before", "descriptors_after", rounds];
        let seen = observation("%d descriptors open, and %d after %d more rounds", counts);
        Check::new(le("descriptors_after", "descriptors_before"), "no more descriptors", seen)
    }
}
