//! Converts the record of one call into the transcript's `Observed`.

use crate::model::case::Call;
use crate::model::entry::{Entry, Field};
use crate::model::function::{BOTH, Db, Shape};
use crate::model::transcript::{CallResult, Ending, Kept, Observed, Pointer, Status, Value};
use crate::run::sandbox::DEADLOCKED;
use crate::run::wire::{Answer, CallReply, StaticResult};

/// What `call` did, according to its record.
pub fn observe(call: &Call, answer: Answer) -> Observed {
    let reply = answer.call();
    let size = if call.function.is_sized() { reply.size } else { call.size };
    observed(as_made(call, size), seen(call, ending(&answer), &reply, answer.blob))
}

/// Blames `call` for the death that `answer` reports, although the record is not that call's own.
pub fn observe_death(call: &Call, answer: &Answer) -> Observed {
    without_record(as_made(call, call.size), ending(answer))
}

/// A call about which nothing is known but how it ended.
pub fn without_record(call: Call, ending: Ending) -> Observed {
    let seen = CallResult { ending, errno: call.errno, ..CallResult::default() };
    observed(call, seen)
}

/// What a static result holds now.
pub fn observe_static(result: StaticResult<'_>) -> Kept {
    /// The last slot is getlogin's. The others hold a user and a group by turns.
    const LOGIN_SLOT: usize = 4;
    let StaticResult { slot, ids, fields } = result;
    let value =
        if slot < LOGIN_SLOT { entry(BOTH[slot % 2], ids, fields.to_vec()) } else { text(fields) };
    Kept { slot, value }
}

/// Cuts each string of `value` to `limit` bytes.
///
/// A string that is longer than all the input is garbage. Where the executor stops reading it
/// depends on what else its process was sent, and that must not show in a transcript.
pub fn truncate_strings(value: &mut Value, limit: usize) {
    match value {
        Value::Text(text) => text.truncate(limit),
        Value::Entry(entry) if entry.encoded.len() > limit => {
            let fields = entry.fields().map(|field| match field {
                Field::Text(text) => Field::Text(&text[..text.len().min(limit)]),
                other => other,
            });
            *entry = Entry::new(entry.db, entry.ids, fields);
        }
        _ => {}
    }
}

/// `call` with the size and the offset that it really had. A fenced buffer ends at a page
/// boundary, so its size decides its offset.
pub fn as_made(call: &Call, size: u64) -> Call {
    let is_fenced = call.fenced && call.function.is_reentrant();
    let offset = if is_fenced { (size.wrapping_neg() % 16) as u8 } else { call.offset };
    Call { size, offset, ..call.clone() }
}

fn observed(call: Call, seen: CallResult) -> Observed {
    Observed {
        call,
        step: 0,
        again: false,
        fault: None,
        met_fault: false,
        asked: false,
        growth: None,
        seen,
    }
}

/// The sandbox kills a deadlocked process with a signal of its own, which counts as a hang.
fn ending(answer: &Answer) -> Ending {
    match answer.ending() {
        Ending::Signalled(signal) if signal == DEADLOCKED.as_raw() => Ending::Hung,
        ending => ending,
    }
}

fn seen(call: &Call, ending: Ending, reply: &CallReply, blob: Vec<u8>) -> CallResult {
    let side_effects = CallResult {
        ending,
        errno: call.errno,
        flaws: reply.flaws,
        held: reply.descriptors.held,
        inheritable: reply.descriptors.inheritable,
        ..CallResult::default()
    };
    if ending != Ending::Returned {
        return side_effects;
    }
    CallResult {
        status: reply.returned,
        errno: reply.errno,
        pointer: reply.pointer,
        value: value(call, reply, blob),
        nss: call.route.is_direct().then_some(Status(reply.nss_status)),
        ..side_effects
    }
}

fn value(call: &Call, reply: &CallReply, blob: Vec<u8>) -> Value {
    let function = call.function;
    let has_result =
        reply.returned == 0 && matches!(reply.pointer, Pointer::Set | Pointer::Elsewhere);
    match function.shape() {
        _ if function.yields_entry() && has_result => entry(function.db(), reply.ids, blob),
        Shape::Getpw | Shape::Login | Shape::Cuserid => text(&blob),
        Shape::GroupList => Value::Groups {
            count: reply.group_count(),
            gids: blob.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect(),
        },
        Shape::Put => Value::Written(blob),
        _ => Value::None,
    }
}

/// An empty blob stands for a struct that could not be read.
fn entry(db: Db, ids: [u32; 2], encoded: Vec<u8>) -> Value {
    if encoded.is_empty() { Value::Unreadable } else { Value::Entry(Entry { db, ids, encoded }) }
}

fn text(blob: &[u8]) -> Value {
    match Field::decode(blob).next() {
        Some(Field::Text(text)) => Value::Text(text.to_vec()),
        Some(_) => Value::Unreadable,
        None => Value::None,
    }
}
