//! The rules for calls that give no answer: crashes, hangs, cancellation, absent functions and
//! checks of a declaration.

use super::finding::{Mismatch, mismatch};
use super::state::ModelState;
use crate::model::case::Fault;
use crate::model::rule::Rule;
use crate::model::symptom::{BrokenRule, FailureKind, Output, Symptom};
use crate::model::transcript::{Ending, Flaws, Observed};

/// Judges how a call ended, cancellation aside.
pub fn judge(state: &mut ModelState<'_>, observed: &Observed) {
    state.report_any(&observed.call, wrong_ending(observed));
}

fn wrong_ending(observed: &Observed) -> Option<Mismatch> {
    let function = observed.call.function;
    let got = observed.seen.answer(function);
    let no_return = |rule, kind, number| {
        let symptom = Symptom { output: Output::Process, kind, number };
        mismatch(BrokenRule { rule, symptom }, "the call returns", &got)
    };
    Some(match observed.seen.ending {
        Ending::Returned
        | Ending::Cancelled
        | Ending::ReturnedBeforeCancel
        | Ending::Declared(true) => {
            return None;
        }
        Ending::Hung => no_return(Rule::NoHang, FailureKind::Hang, 0),
        Ending::Signalled(signal) => no_return(Rule::NoCrash, FailureKind::Signal, signal),
        Ending::Exited(_) => no_return(Rule::NoCrash, FailureKind::Exit, 0),
        Ending::Corrupted => no_return(Rule::NoCrash, FailureKind::Corrupted, 0),
        Ending::Reported => no_return(Rule::NoCrash, FailureKind::Reported, 0),
        Ending::Unsupported => {
            let broken = Rule::FunctionPresent.by(Output::Function, FailureKind::Absent);
            mismatch(broken, "the function is present", got)
        }
        Ending::Declared(false) => {
            let broken = Rule::FunctionDeclared.by(Output::Function, FailureKind::Undeclared);
            let prototype = function.prototype(function.name());
            let (feature_macro, _value) = function.feature().split_once(' ').unwrap_or_default();
            let expected = format!("{prototype} in <{}> under {feature_macro}", function.header());
            mismatch(broken, expected, got)
        }
    })
}

/// Judges a call in a thread that has a pending cancellation.
pub fn judge_cancellation(state: &mut ModelState<'_>, observed: &Observed) {
    let is_disabled = observed.fault == Some(Fault::CancelDisabled);
    let (kind, got) = if is_disabled && observed.seen.ending == Ending::Cancelled {
        (FailureKind::Overridden, "the thread is cancelled inside the call")
    } else if observed.seen.flaws.contains(Flaws::CHANGED_CANCELLATION) {
        (FailureKind::Altered, "the cancellation state or type is different after the call")
    } else {
        return;
    };
    let expected = if is_disabled {
        "cancellation stays disabled"
    } else {
        "cancellation stays enabled and deferred"
    };
    let broken = Rule::CancelStateKept.by(Output::Cancellation, kind);
    state.report(&observed.call, mismatch(broken, expected, got));
}
