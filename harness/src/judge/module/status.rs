//! The rules for the status that an entry point returns, and for what it stores in `*errnop`.

use crate::judge::finding::mismatch;
use crate::judge::state::ModelState;
use crate::model::case::ERRNO_SENTINEL;
use crate::model::function::Shape;
use crate::model::rule::Rule;
use crate::model::symptom::{BrokenRule, FailureKind, Output};
use crate::model::transcript::{Observed, Status};

/// Judges the status and `*errnop` of a direct call of an entry point.
pub fn judge(state: &mut ModelState<'_>, observed: &Observed) {
    let function = observed.call.function;
    let Some(status) = observed.seen.nss else { return };
    // glibc ignores what end*ent returns.
    if function.shape() == Shape::Close {
        return;
    }
    if !status.is_valid() {
        let broken = Rule::NssStatus.by(Output::NssStatus, FailureKind::Invented);
        let expected = "NSS_STATUS_SUCCESS, NOTFOUND, UNAVAIL or TRYAGAIN";
        report_unusable_answer(state, observed, broken, expected);
    } else if status == Status::RETURN {
        let broken = Rule::NssStatusPublic.by(Output::NssStatus, FailureKind::Altered);
        let expected = "NSS_STATUS_SUCCESS, NOTFOUND, UNAVAIL or TRYAGAIN";
        state.report(&observed.call, mismatch(broken, expected, status));
    } else if function.shape() != Shape::Rewind {
        // set*ent has no errnop.
        judge_errnop(state, observed, status);
    }
}

fn judge_errnop(state: &mut ModelState<'_>, observed: &Observed, status: Status) {
    let errnop = observed.seen.errno;
    if status.is_failure() {
        let kind = match errnop {
            ERRNO_SENTINEL => FailureKind::Untouched,
            ..0 => FailureKind::Negative,
            0 => FailureKind::Zero,
            _ => return,
        };
        let broken = Rule::NssErrnopSet.by(Output::Errnop, kind);
        report_unusable_answer(state, observed, broken, "an error number in *errnop");
    } else if status == Status::NOTFOUND
        && errnop != libc::ENOENT
        && observed.call.function.yields_entry()
    {
        let broken = Rule::NssMissSaysEnoent.by(Output::Errnop, FailureKind::Wrong);
        state.report(&observed.call, mismatch(broken, "*errnop = ENOENT", observed.errno_text()));
    }
}

/// Reports a status or an `*errnop` that leaves it unclear what the module meant to answer, so
/// that the answer is judged no further.
fn report_unusable_answer(
    state: &mut ModelState<'_>,
    observed: &Observed,
    broken: BrokenRule,
    expected: &str,
) {
    let got = observed.seen.answer(observed.call.function);
    state.report(&observed.call, mismatch(broken, expected, got));
    state.answer_is_wrong = true;
}

/// Whether the call has a reason to fail: it met a fault, or its file cannot be read.
pub fn may_fail(state: &ModelState<'_>, observed: &Observed) -> bool {
    observed.injected().is_some() || state.file(observed.call.function.db()).content().is_none()
}

/// Reports a failure status from a call that had no reason to fail, and should have returned `due`.
pub fn report_needless_failure(state: &mut ModelState<'_>, observed: &Observed, due: Status) {
    if observed.seen.nss.is_some_and(Status::is_failure) && !state.answer_is_wrong {
        let broken = Rule::NssStatus.by(Output::NssStatus, FailureKind::Wrong);
        let got = observed.seen.answer(observed.call.function);
        state.report(&observed.call, mismatch(broken, due, got));
    }
}
