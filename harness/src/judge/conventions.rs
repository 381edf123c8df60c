//! The calling conventions of a libc: return values, `*result` and errno.

use super::finding::{Mismatch, mismatch};
use super::state::ModelState;
use crate::model::function::{Function, Shape};
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{BrokenRule, FailureKind, Output};
use crate::model::transcript::{Observed, Pointer, Value};

/// Whether a more specific rule has judged errno, or [`judge_errno`] still has to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ErrnoCheck {
    Done,
    Pending,
}

/// Judges the return value of getpw or of an `_r` function.
pub fn judge_return_value(state: &mut ModelState<'_>, observed: &Observed) {
    let call = &observed.call;
    let status = observed.seen.status;
    if call.function.is_reentrant() && status < 0 {
        let broken = Rule::ErrorNumberReturned.by(Output::Status, FailureKind::Negative);
        let got = format!("returns {status}");
        state.report(call, mismatch(broken, "returns 0 or an error number", got));
    }
    if call.function == Function::GETPW && !matches!(status, 0 | -1) {
        state.report(call, not_minus_one(status));
    }
}

/// The mismatch of a call that failed with `status`, where it should have returned -1.
pub fn not_minus_one(status: i32) -> Mismatch {
    let broken = Rule::FailureIsMinusOne.by(Output::Status, FailureKind::Wrong);
    mismatch(broken, "returns -1 on failure", format!("returns {status}"))
}

/// How an `_r` call breaks `rule` by the number that it returns when it has no entry to give.
pub fn wrong_status_for_no_entry(rule: Rule, observed: &Observed) -> BrokenRule {
    match Outcome::of(observed) {
        Outcome::Absent => rule.by_setting(Output::Status, observed.seen.status),
        _ => rule.by(Output::Entry, FailureKind::Refused),
    }
}

/// Judges `*result`, if the function has one.
pub fn judge_result_pointer(state: &mut ModelState<'_>, observed: &Observed) {
    let function = observed.call.function;
    if !(function.is_reentrant() && function.yields_entry()) {
        return;
    }
    let status = observed.seen.status;
    let (kind, expected, problem) = match (observed.seen.pointer, status) {
        (Pointer::Null, _) | (Pointer::Set, 0) => return,
        (Pointer::Untouched, _) => {
            (FailureKind::Untouched, "NULL or the caller's struct", "is not set")
        }
        (Pointer::Elsewhere, 0) => {
            (FailureKind::Altered, "the caller's struct", "does not point to the caller's struct")
        }
        _ => (FailureKind::Wrong, "NULL", "is not NULL"),
    };
    let broken = Rule::ResultPointerSet.by(Output::Result, kind);
    let got = format!("returns {}, and *result {problem}", show::errno(status));
    state.report(&observed.call, mismatch(broken, format!("*result = {expected}"), got));
}

/// Applies `rule`, which says that the call must leave errno as it was.
pub fn require_errno_unchanged(
    state: &mut ModelState<'_>,
    observed: &Observed,
    rule: Rule,
) -> ErrnoCheck {
    if !observed.errno_is_unchanged() && !state.answer_is_wrong {
        let broken = rule.by_setting(Output::Errno, observed.seen.errno);
        state.report(&observed.call, mismatch(broken, "errno unchanged", observed.errno_text()));
    }
    ErrnoCheck::Done
}

/// Judges errno after a call that no standard requires to leave it alone.
pub fn judge_errno(state: &mut ModelState<'_>, observed: &Observed) {
    if observed.errno_is_unchanged() {
        return;
    }
    let function = observed.call.function;
    let seen = &observed.seen;
    let may_have_failed = match function.shape() {
        Shape::Rewind | Shape::Close | Shape::Cuserid => true,
        Shape::Put | Shape::GroupList | Shape::Sysconf | Shape::Getpw => seen.status < 0,
        _ if function.is_reentrant() => seen.status != 0,
        _ => seen.value == Value::None,
    };
    // getpw(3) lists an errno of 0 for a miss.
    let may_set_zero = function == Function::GETPW && may_have_failed;
    if seen.errno == 0 && !may_set_zero {
        let broken = Rule::ErrnoNeverZeroed.by_setting(Output::Errno, 0);
        let expected = "errno unchanged, or an error number";
        state.report(&observed.call, mismatch(broken, expected, observed.errno_text()));
    } else if !may_have_failed && observed.fault.is_none() {
        require_errno_unchanged(state, observed, Rule::ErrnoOnlyOnError);
    }
}
