//! What holds of every call, whatever the files say: it returns, it stays in bounds, and it
//! keeps to the conventions for `*result` and errno.

use super::finding::{Mismatch, mismatch};
use super::reading::parts;
use super::state::ModelState;
use crate::model::case::Fault;
use crate::model::entry::Field;
use crate::model::function::{Function, Shape};
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{BrokenRule, FailureKind, Output, Symptom};
use crate::model::transcript::{Ending, Flaws, Observed, Pointer, Value};

/// A call that did not return.
pub fn ending(state: &mut ModelState<'_>, it: &Observed) {
    let (broken, expected) = match it.seen.ending {
        Ending::Unsupported => {
            (Rule::FunctionPresent.by(Output::Function, FailureKind::Absent), "the function")
        }
        Ending::Declared(_) => {
            let (function, broken) = (
                it.call.function,
                Rule::FunctionDeclared.by(Output::Function, FailureKind::Undeclared),
            );
            let (name, _) = function.feature().split_once(' ').unwrap_or_default();
            let expected = format!(
                "{} in <{}> under {name}",
                function.prototype(function.name()),
                function.header()
            );
            return state.report(&it.call, mismatch(broken, expected, it.seen.answer(function)));
        }
        Ending::Hung => (Rule::NoHang.by(Output::Process, FailureKind::Hang), "a return"),
        Ending::Signalled(number) => {
            let symptom = Symptom { output: Output::Process, kind: FailureKind::Signal, number };
            (BrokenRule { rule: Rule::NoCrash, symptom }, "a return")
        }
        Ending::Wrecked => (Rule::NoCrash.by(Output::Process, FailureKind::Wrecked), "a return"),
        Ending::Reported => (Rule::NoCrash.by(Output::Process, FailureKind::Reported), "a return"),
        _ => (Rule::NoCrash.by(Output::Process, FailureKind::Exit), "a return"),
    };
    state.report(&it.call, mismatch(broken, expected, it.seen.answer(it.call.function)));
}

/// A call in a thread that was to be cancelled.
pub fn cancellation(state: &mut ModelState<'_>, it: &Observed) {
    let shielded = it.fault == Some(Fault::Shielded);
    let expected = format!(
        "cancellation still {}",
        if shielded { "disabled" } else { "enabled and deferred" }
    );
    let (how, observed) = match it.seen.ending {
        Ending::Cancelled if shielded => (FailureKind::Overridden, "the thread is cancelled"),
        _ if it.seen.flaws.contains(Flaws::CHANGED_CANCELLATION) => {
            (FailureKind::Altered, "it is not")
        }
        _ => return,
    };
    let broken = Rule::CancelStateKept.by(Output::Cancellation, how);
    state.report(&it.call, mismatch(broken, expected, observed));
}

/// False if what came back is too broken to compare with the file.
/// A walk that `is_disturbed` has read nobody knows what, so its fields may be null.
pub fn memory(state: &mut ModelState<'_>, it: &Observed, is_disturbed: bool) -> bool {
    use {FailureKind::*, Rule::*};
    let seen = &it.seen;
    let flaw = |flaw, broken, expected: &str, observed: &str| {
        seen.flaws.contains(flaw).then(|| mismatch(broken, expected, observed))
    };
    let guard = |bit, part, how, observed| {
        flaw(bit, WritesInBounds.by(part, how), "guard bytes intact", observed)
    };
    let field = |wanted| {
        let entry = seen.value.entry()?;
        let named =
            entry.named_fields().zip(parts(entry.db)).find(|((_, field), _)| *field == wanted);
        let member =
            || entry.fields().any(|field| field == wanted).then_some(("a member", Output::Members));
        named.map(|((name, _), part)| (name, *part)).or_else(member)
    };
    let wild = (seen.value == Value::Wild)
        .then_some(("the result", Output::Entry))
        .or_else(|| field(Field::Wild));
    let unreadable = |(name, part)| {
        mismatch(PointersValid.by(part, Wild), "readable memory", format!("{name} is unreadable"))
    };
    let null = |(name, part)| {
        mismatch(NoNullField.by(part, Null), format!("{name} not NULL"), format!("{name} = NULL"))
    };
    // Damage in one place brings more in others. The first is the most basic.
    let damage =
        guard(Flaws::WROTE_BEFORE, Output::Buffer, Before, "bytes before the buffer changed")
            .or_else(|| {
                guard(Flaws::WROTE_AFTER, Output::Buffer, Past, "bytes after the buffer changed")
            })
            .or_else(|| {
                guard(
                    Flaws::WROTE_AROUND_STRUCT,
                    Output::Struct,
                    Past,
                    "bytes beside the struct changed",
                )
            })
            .or_else(|| wild.map(unreadable))
            .or_else(|| {
                let broken = StorageInBuffer.by(Output::Buffer, Unterminated);
                flaw(
                    Flaws::UNTERMINATED,
                    broken,
                    "a terminator in the buffer",
                    "a string that runs past its end",
                )
            })
            .or_else(|| {
                let broken = StorageInBuffer.by(Output::Buffer, Outside);
                flaw(
                    Flaws::POINTS_OUTSIDE,
                    broken,
                    "every pointer in the buffer",
                    "a pointer outside it",
                )
            });
    let sound = wild.is_none() && !seen.flaws.intersects(Flaws::UNTERMINATED | Flaws::WROTE_AFTER);
    let (misaligned, closed) = (
        MembersAligned.by(Output::Members, Misaligned),
        DescriptorsRespected.by(Output::Descriptor, Closed),
    );
    let changed = ArgumentsUnchanged.by(Output::Argument, Altered);
    let found = [
        damage,
        flaw(Flaws::MISALIGNED, misaligned, "gr_mem aligned for pointers", "gr_mem misaligned")
            .filter(|_| sound),
        flaw(
            Flaws::CLOSED_DESCRIPTOR,
            closed,
            "the caller's descriptors open",
            "one of them closed",
        ),
        flaw(
            Flaws::WROTE_OUTPUT,
            DescriptorsRespected.by(Output::Descriptor, Written),
            "no output",
            "output on descriptor 1 or 2",
        ),
        flaw(Flaws::CHANGED_ARGUMENT, changed, "the argument unchanged", "the argument changed")
            .filter(|_| !seen.flaws.contains(Flaws::ARRAY_OVERRUN)),
        field(Field::Null).filter(|_| sound && !is_disturbed).map(null),
    ];
    found.into_iter().flatten().for_each(|found| state.report(&it.call, found));
    state.wrong |= !sound;
    sound
}

/// A call has failed with this status.
pub fn not_minus_one(status: i32) -> Mismatch {
    mismatch(Rule::FailureIsMinusOne.by(Output::Status, FailureKind::Wrong), "-1", status)
}

/// The return value of getpw, and that and `*result` of an `_r` call.
pub fn conventions(state: &mut ModelState<'_>, it: &Observed) {
    let (function, status) = (it.call.function, it.seen.status);
    if function.is_reentrant() && status < 0 {
        let broken = Rule::ErrorNumberReturned.by(Output::Status, FailureKind::Negative);
        state.report(&it.call, mismatch(broken, "0 or an error number", status));
    }
    if function == Function::GETPW && !matches!(status, 0 | -1) {
        state.report(&it.call, not_minus_one(status));
    }
    let (how, expected, observed) = match (it.seen.pointer, status) {
        _ if !(function.is_reentrant() && function.yields_entry()) => return,
        (Pointer::Null, _) | (Pointer::Set, 0) => return,
        (Pointer::Untouched, _) => {
            (FailureKind::Untouched, "NULL or the caller's struct", "untouched")
        }
        (_, 0) => (FailureKind::Altered, "the caller's struct", "elsewhere"),
        _ => (FailureKind::Wrong, "NULL", "not NULL"),
    };
    let observed = format!("*result {observed}, returning {}", show::errno(status));
    let broken = Rule::ResultPointerSet.by(Output::Result, how);
    state.report(&it.call, mismatch(broken, format!("*result = {expected}"), observed));
}

/// Holds the call to a rule that errno must stay as it was. Gives true, since that settles errno.
pub fn errno_must_stay(state: &mut ModelState<'_>, it: &Observed, rule: Rule) -> bool {
    if !it.errno_kept() && !state.wrong {
        let broken = rule.by_setting(Output::Errno, it.seen.errno);
        state.report(&it.call, mismatch(broken, "errno unchanged", it.errno_text()));
    }
    true
}

/// What is to be said of errno where no rule says that it must stay.
pub fn errno(state: &mut ModelState<'_>, it: &Observed) {
    let (function, seen) = (it.call.function, &it.seen);
    let failed = match function.shape() {
        _ if it.errno_kept() => return,
        Shape::Rewind | Shape::Close | Shape::Cuserid => true,
        Shape::Put | Shape::GroupList | Shape::Sysconf | Shape::Getpw => seen.status < 0,
        _ if function.is_reentrant() => seen.status != 0,
        _ => seen.value == Value::None,
    };
    // getpw(3) lists an errno of 0 for a miss.
    if seen.errno == 0 && !(function == Function::GETPW && failed) {
        let broken = Rule::ErrnoNeverZeroed.by_setting(Output::Errno, 0);
        state.report(&it.call, mismatch(broken, "errno not 0", it.errno_text()));
    } else if !failed && it.fault.is_none() {
        errno_must_stay(state, it, Rule::ErrnoOnlyOnError);
    }
}
