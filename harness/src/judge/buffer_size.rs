//! The rules for ERANGE that lookups, enumerations and streams share.

use super::finding::mismatch;
use super::state::ModelState;
use super::wording::{bytes_text, with_buffer_size};
use crate::model::case::{Call, Content};
use crate::model::entry::Entry;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::Observed;

/// The record that a call should give, with the index of its line. `None` is a miss or the end.
pub type DueRecord<'a> = Option<(usize, &'a Entry)>;

/// The smallest buffer that `record` fits in, at the alignment of the call's buffer.
fn bytes_needed(state: &ModelState<'_>, call: &Call, record: &Entry) -> u64 {
    record.room(call.offset.into(), state.facts.word) as u64
}

/// What a call should have given when `record` was due, allowing for its buffer and for faults.
pub fn expected_answer(state: &ModelState<'_>, observed: &Observed, record: &Entry) -> String {
    let call = &observed.call;
    let needed = bytes_needed(state, call, record);
    if call.function.is_reentrant() && call.size < needed {
        let erange =
            if call.route.is_direct() { "NSS_STATUS_TRYAGAIN, *errnop = ERANGE" } else { "ERANGE" };
        format!("{erange}, since the entry needs {}", bytes_text(needed))
    } else if observed.injected().is_some() {
        format!("an error, or {record}")
    } else {
        record.to_string()
    }
}

/// Judges a call that returned ERANGE, where a larger buffer should give `due`.
pub fn judge_erange(
    state: &mut ModelState<'_>,
    observed: &Observed,
    content: &Content,
    due: DueRecord<'_>,
) {
    let call = &observed.call;
    let needed = due.map_or(0, |(_, record)| bytes_needed(state, call, record));
    // A bad reply from nscd may claim any length, so no buffer is sure to be enough for it.
    let is_ample = call.size >= state.ample_size(content) && !observed.had_bad_reply();
    let (broken, expected) = if is_ample {
        let expected = due.map_or("no ERANGE".into(), |(_, record)| record.to_string());
        (Rule::ErangeEnds.by(Output::Entry, FailureKind::EndlessErange), expected)
    } else if call.size >= needed && observed.fault.is_none() && !state.allowances.larger_buffer {
        let expected = match due {
            Some(_) => format!("the entry, which needs {}", bytes_text(needed)),
            None => "no ERANGE".into(),
        };
        (Rule::ErangeThreshold.by(Output::Buffer, FailureKind::NeedsExtraRoom), expected)
    } else {
        return;
    };
    // A call that returns -1 and sets errno to ERANGE counts as returning ERANGE.
    let answer = if is_ample { observed.seen.answer(call.function) } else { "ERANGE".into() };
    let got = with_buffer_size(&answer, call);
    state.report(call, mismatch(broken, expected, got).at(due.map(|(line, _)| line)));
}
