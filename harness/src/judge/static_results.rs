//! The rule that the static result of a non-reentrant call survives unrelated calls.

use super::finding::mismatch;
use super::state::ModelState;
use crate::model::case::Call;
use crate::model::function::{Function, Shape};
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Kept, Observed, Value};

/// How many static results `Function::static_slot` tells apart.
const SLOTS: usize = 5;

/// The static results that must still be as their calls returned them, by slot.
#[derive(Default)]
pub struct StaticResults([Option<StaticResult>; SLOTS]);

struct StaticResult {
    call: Call,
    value: Value,
}

impl StaticResults {
    /// Remembers the call's static result, and forgets those that the call may overwrite.
    pub fn record(&mut self, observed: &Observed) {
        let function = observed.call.function;
        if let Some(slot) = other_slot_overwritten_by(function) {
            self.0[slot] = None;
        }
        if let Some(slot) = function.static_slot() {
            let value = observed.seen.value.clone();
            self.0[slot] = Some(StaticResult { call: observed.call.clone(), value });
        }
    }

    pub fn forget_all(&mut self) {
        *self = Self::default();
    }

    /// Reports each remembered result that now reads differently.
    pub fn judge_reread(&mut self, state: &mut ModelState<'_>, now: &[Kept]) {
        for kept in now {
            let Some(slot) = self.0.get_mut(kept.slot) else { continue };
            let Some(original) = slot.take_if(|result| result.value != kept.value) else {
                continue;
            };
            let function = original.call.function;
            let broken = Rule::ResultKept.by(Output::Kept, FailureKind::Altered);
            let expected = format!("the result of {function} is still {}", original.value);
            // The new value is left out, since it may be freed memory that differs between runs.
            let got = format!("the result of {function} is different after a later call");
            state.report(&original.call, mismatch(broken, expected, got).against(function));
        }
    }
}

/// The slot of another function's static result that `function` is allowed to overwrite.
fn other_slot_overwritten_by(function: Function) -> Option<usize> {
    match function.shape() {
        _ if function.is_reentrant() => None,
        // No manual page protects the result of fget*ent from calls on the same database.
        Shape::ByName | Shape::ById | Shape::Next => {
            Function::of(function.db(), Shape::Read, false).static_slot()
        }
        // getlogin(3) lets cuserid overwrite the name.
        Shape::Cuserid => Function::GETLOGIN.static_slot(),
        _ => None,
    }
}
