//! What an entry point returns, and stores in `*errnop`.

use crate::judge::finding::mismatch;
use crate::judge::state::ModelState;
use crate::model::case::ERRNO_SENTINEL;
use crate::model::function::Shape;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Observed, Status};

/// Once either is wrong, there is no telling what the module meant to answer.
pub fn judge(state: &mut ModelState<'_>, it: &Observed) {
    let (function, errnop) = (it.call.function, it.seen.errno);
    let Some(status) = it.seen.nss.filter(|_| function.shape() != Shape::Close) else { return };
    let (broken, expected) = match status {
        _ if !status.is_valid() => (
            Rule::NssStatus.by(Output::NssStatus, FailureKind::Invented),
            "one of the four statuses",
        ),
        _ if function.shape() == Shape::Rewind => return,
        Status::NOTFOUND if errnop != libc::ENOENT && function.yields_entry() => {
            let broken = Rule::NssMissSaysEnoent.by(Output::Errnop, FailureKind::Wrong);
            return state.report(&it.call, mismatch(broken, "*errnop = ENOENT", it.errno_text()));
        }
        _ if !status.is_failure() => return,
        _ if errnop == ERRNO_SENTINEL => {
            (Rule::NssErrnopSet.by(Output::Errnop, FailureKind::Untouched), "the error in *errnop")
        }
        _ if errnop < 0 => {
            (Rule::NssErrnopSet.by(Output::Errnop, FailureKind::Negative), "the error in *errnop")
        }
        _ if errnop == 0 => {
            (Rule::NssErrnopSet.by(Output::Errnop, FailureKind::Zero), "the error in *errnop")
        }
        _ => return,
    };
    state.report(&it.call, mismatch(broken, expected, it.seen.answer(function)));
    state.wrong = true;
}

/// The entry point has failed where it should have returned `due`.
pub fn unfounded(state: &mut ModelState<'_>, it: &Observed, due: Status) {
    if it.seen.nss.is_some_and(Status::is_failure) && !state.wrong {
        let broken = Rule::NssStatus.by(Output::NssStatus, FailureKind::Wrong);
        state.report(&it.call, mismatch(broken, due, it.seen.answer(it.call.function)));
    }
}
