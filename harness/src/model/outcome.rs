//! What a caller would take a call's result to mean, and whether threads got the right results.

use std::collections::BTreeSet;

use crate::model::case::{Action, Call, Rounds};
use crate::model::entry::Entry;
use crate::model::transcript::{Event, Flaws, Observed, Value};

/// The meaning of a call's result, whichever way its function reports errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Found,
    /// A lookup missed, or an enumeration or a stream is at its end.
    Absent,
    /// The buffer is too small.
    BufferTooSmall,
    /// The call failed with this error number.
    Failed(i32),
}

/// The error numbers that some system uses for "not found", and that callers take to mean that.
const MISS_ERRNOS: [i32; 6] =
    [0, libc::ENOENT, libc::ESRCH, libc::EBADF, libc::EPERM, libc::EWOULDBLOCK];

impl Outcome {
    /// Whether this could be a libc's lawful refusal to read a file with odd lines. ERANGE cannot,
    /// since it is about a buffer, and a non-reentrant call is given none.
    pub fn may_be_refusal(self) -> bool {
        matches!(self, Self::Failed(errno @ 1..) if errno != libc::ERANGE)
    }

    pub fn of(observed: &Observed) -> Self {
        let seen = &observed.seen;
        if seen.value != Value::None {
            return Self::Found;
        }
        match seen.nss {
            Some(status) if !status.is_failure() => return Self::Absent,
            Some(_) if seen.status != libc::ERANGE => return Self::Failed(seen.status),
            _ => {}
        }
        let is_reentrant = observed.call.function.is_reentrant();
        let error = if is_reentrant && seen.status >= 0 {
            seen.status
        } else if observed.injected() == Some(seen.errno) || !observed.errno_is_unchanged() {
            seen.errno
        } else if is_reentrant {
            // -1 is not an error number, but no caller takes it for a miss.
            return Self::Failed(-1);
        } else {
            0
        };
        match error {
            libc::ERANGE if is_reentrant => Self::BufferTooSmall,
            // Reading a truncated reply gives EAGAIN if nscd has not hung up yet, which depends
            // on timing. It must not turn the failure into a miss.
            libc::EAGAIN if observed.had_bad_reply() => Self::Failed(error),
            _ if MISS_ERRNOS.contains(&error) && observed.injected() != Some(error) => Self::Absent,
            _ => Self::Failed(error),
        }
    }
}

/// Whether the calls in `threaded` gave only results that the same calls gave `alone`, and gave
/// each entry of an enumeration or a stream equally often.
pub fn threads_agree(alone: &[Observed], threaded: &[Observed]) -> bool {
    let results_alone: BTreeSet<_> = alone.iter().map(question_and_result).collect();
    let has_only_lawful_results = threaded.iter().all(|observed| {
        depends_on_shared_position(observed)
            || results_alone.contains(&question_and_result(observed))
    });
    has_only_lawful_results && enumerated_entries(alone) == enumerated_entries(threaded)
}

/// What a call asked, and the parts of its result that threads must not change.
fn question_and_result(observed: &Observed) -> impl Ord + '_ {
    let Observed { call, seen, .. } = observed;
    // Descriptors belong to the whole process, so they are not checked while threads run.
    let flaws = seen.flaws - Flaws::WROTE_OUTPUT - Flaws::CLOSED_DESCRIPTOR;
    (call.function, &call.name, call.id, seen.ending, seen.status, seen.pointer, &seen.value, flaws)
}

/// Whether the call is an ERANGE or an intact entry from an enumeration or a stream. Which of
/// those a thread gets depends on the other threads: after ERANGE, it may be offered a later entry.
fn depends_on_shared_position(observed: &Observed) -> bool {
    let gave_intact_entry = observed.seen.value.entry().is_some() && observed.seen.flaws.is_empty();
    observed.call.function.is_enumeration()
        && (Outcome::of(observed) == Outcome::BufferTooSmall || gave_intact_entry)
}

/// The entries that enumerations and streams gave among `calls`, sorted.
fn enumerated_entries(calls: &[Observed]) -> Vec<&Entry> {
    let mut entries: Vec<_> = calls
        .iter()
        .filter(|observed| observed.call.function.is_enumeration())
        .filter_map(|observed| observed.seen.value.entry())
        .collect();
    entries.sort();
    entries
}

/// Whether `observed` is a call of the same function as `call`, with the same key.
fn is_call_of(observed: &Observed, call: &Call) -> bool {
    observed.call.function == call.function && observed.call.has_key_of(call)
}

/// The uid or gid of the entry that the call gave.
fn entry_id(observed: &Observed) -> Option<u32> {
    Some(observed.seen.value.entry()?.ids[0])
}

/// The results that the first two threads' calls have alone, if both are lookups in one database
/// and their answers differ. Only then can one thread be seen to get the other's answer.
pub fn rivals<'a>(plan: &Rounds, alone: &'a [Observed]) -> Option<[&'a Observed; 2]> {
    let lookup_alone = |action: &Action| {
        let last = alone.iter().rfind(|observed| is_call_of(observed, &action.call));
        last.filter(|observed| observed.call.function.is_lookup())
    };
    let [first, second] = plan.pair()? else { return None };
    let first = lookup_alone(first)?;
    let second = lookup_alone(second)?;
    let same_database = first.call.function.db() == second.call.function.db();
    (same_database && entry_id(first) != entry_id(second)).then_some([first, second])
}

/// Whether, in a stepped round, one of the [`rivals`] got the other's entry, or its own entry with
/// the other's return value.
pub fn threads_cross(event: &Event) -> bool {
    let Event::Threads { plan, alone, seen, stepped: true } = event else { return false };
    let Some([first, second]) = rivals(plan, alone) else { return false };
    let got_answer_of = |own: &Observed, other: &Observed| {
        let mut own_calls = seen.iter().filter(|threaded| is_call_of(threaded, &own.call));
        own_calls.any(|threaded| match entry_id(other) {
            Some(id) => entry_id(threaded) == Some(id),
            None => {
                threaded.seen.pointer == own.seen.pointer
                    && threaded.seen.status == other.seen.status
                    && threaded.seen.status != own.seen.status
            }
        })
    };
    got_answer_of(first, second) || got_answer_of(second, first)
}
