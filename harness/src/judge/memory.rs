//! The rules that hold for every call whatever the files say: it stays within the caller's memory,
//! gives valid pointers, and leaves the caller's arguments and descriptors alone.

use super::finding::{Mismatch, mismatch};
use super::reading::field_outputs;
use super::state::ModelState;
use super::wording::buffer_text;
use crate::model::entry::Field;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Flaws, Observed, Value};

/// Judges what the executor's checks around the call noticed, and the pointers in its result.
/// Returns whether the result is intact enough to be compared with the file.
///
/// A call that `may_read_garbage` may also give null fields.
pub fn judge(state: &mut ModelState<'_>, observed: &Observed, may_read_garbage: bool) -> bool {
    let call = &observed.call;
    let flaws = observed.seen.flaws;
    let unreadable = unreadable_pointer(observed);
    let is_intact =
        unreadable.is_none() && !flaws.intersects(Flaws::UNTERMINATED | Flaws::WROTE_AFTER);

    // Damage in one place causes more in others, so only the most basic is reported.
    let damage =
        write_out_of_bounds(observed).or(unreadable).or_else(|| storage_outside_buffer(observed));
    state.report_any(call, damage);

    if is_intact && flaws.contains(Flaws::MISALIGNED) {
        let broken = Rule::MembersAligned.by(Output::Members, FailureKind::Misaligned);
        let got = format!("gr_mem is not aligned to {} bytes", state.facts.word);
        state.report(call, mismatch(broken, "gr_mem is aligned for pointers", got));
    }
    judge_side_effects(state, observed);
    if is_intact && !may_read_garbage {
        state.report_any(call, null_field(observed));
    }
    state.answer_is_wrong |= !is_intact;
    is_intact
}

fn write_out_of_bounds(observed: &Observed) -> Option<Mismatch> {
    let flaws = observed.seen.flaws;
    let (output, kind, place) = if flaws.contains(Flaws::WROTE_BEFORE) {
        (Output::Buffer, FailureKind::Before, "before the start of")
    } else if flaws.contains(Flaws::WROTE_AFTER) {
        (Output::Buffer, FailureKind::Past, "past the end of")
    } else if flaws.contains(Flaws::WROTE_AROUND_STRUCT) {
        (Output::Struct, FailureKind::Past, "next to")
    } else {
        return None;
    };
    let memory = match output {
        Output::Struct => "the caller's struct".into(),
        _ => buffer_text(&observed.call),
    };
    let expected = format!("no write outside {memory}");
    let got = format!("bytes {place} {memory} are overwritten");
    Some(mismatch(Rule::WritesInBounds.by(output, kind), expected, got))
}

fn unreadable_pointer(observed: &Observed) -> Option<Mismatch> {
    let (name, output) = match observed.seen.value {
        Value::Unreadable => ("the result", Output::Entry),
        _ => first_field_that_is(Field::Unreadable, observed)?,
    };
    let expected = format!("{name} points to readable memory");
    let got = format!("{name} points to unreadable memory, or to data with no terminator");
    Some(mismatch(Rule::PointersValid.by(output, FailureKind::Unreadable), expected, got))
}

fn storage_outside_buffer(observed: &Observed) -> Option<Mismatch> {
    let flaws = observed.seen.flaws;
    let (kind, expected, problem) = if flaws.contains(Flaws::UNTERMINATED) {
        let expected = "every string ends inside the buffer";
        (FailureKind::Unterminated, expected, "a string has no terminator before the end of")
    } else if flaws.contains(Flaws::POINTS_OUTSIDE) {
        let expected = "every field of the result points into the buffer";
        (FailureKind::Outside, expected, "a field of the result points outside")
    } else {
        return None;
    };
    let got = format!("{problem} {}", buffer_text(&observed.call));
    Some(mismatch(Rule::StorageInBuffer.by(Output::Buffer, kind), expected, got))
}

fn null_field(observed: &Observed) -> Option<Mismatch> {
    let (name, output) = first_field_that_is(Field::Null, observed)?;
    let broken = Rule::NoNullField.by(output, FailureKind::Null);
    Some(mismatch(broken, format!("{name} is not NULL"), format!("{name} = NULL")))
}

/// The name and the output of the first field or member of the call's entry that is `wanted`.
fn first_field_that_is(wanted: Field<'_>, observed: &Observed) -> Option<(&'static str, Output)> {
    let entry = observed.seen.value.entry()?;
    for ((name, field), &output) in entry.named_fields().zip(field_outputs(entry.db)) {
        if field == wanted {
            return Some((name, output));
        }
    }
    let is_member = entry.fields().any(|field| field == wanted);
    is_member.then_some(("a member in gr_mem", Output::Members))
}

/// Judges what the call did to the caller's descriptors and to its read-only arguments.
fn judge_side_effects(state: &mut ModelState<'_>, observed: &Observed) {
    let call = &observed.call;
    let flaws = observed.seen.flaws;
    if flaws.contains(Flaws::CLOSED_DESCRIPTOR) {
        let broken = Rule::DescriptorsRespected.by(Output::Descriptor, FailureKind::Closed);
        let got = "a descriptor of the caller's is closed after the call";
        state.report(call, mismatch(broken, "the caller's descriptors stay open", got));
    }
    if flaws.contains(Flaws::USED_DESCRIPTOR) {
        let broken = Rule::DescriptorsRespected.by(Output::Descriptor, FailureKind::Used);
        let got = "the call reads or writes the socket that now has a number of the library's";
        state.report(call, mismatch(broken, "the caller's socket is left alone", got));
    }
    if flaws.contains(Flaws::WROTE_OUTPUT) {
        let broken = Rule::DescriptorsRespected.by(Output::Descriptor, FailureKind::Written);
        state.report(call, mismatch(broken, "no output", "the call writes to descriptor 1 or 2"));
    }
    // An overrun of initgroups_dyn's array may reach the arguments too, and has its own finding.
    if flaws.contains(Flaws::CHANGED_ARGUMENT) && !flaws.contains(Flaws::ARRAY_OVERRUN) {
        let argument = match (&call.entry, &call.name) {
            (Some(_), _) => "the entry",
            (None, Some(_)) => "the name",
            (None, None) => "the argument",
        };
        let broken = Rule::ArgumentsUnchanged.by(Output::Argument, FailureKind::Altered);
        let expected = format!("{argument} passed in is unchanged");
        let got = format!("{argument} passed in is different after the call");
        state.report(call, mismatch(broken, expected, got));
    }
}
