//! Which causes are only what another one leads to, though their symptoms differ.

use super::pair::{Pair, called, needs_all_of, overlap};
use crate::explain::cause::Block;
use crate::explain::circumstances::{Kind, Need};
use crate::explain::trial::Match;
use crate::model::function::{Function, Shape};
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output, SymptomClass};
use crate::model::transcript::Observed;

/// Whether a plain call seems to fail, or to hide an error, only by the errno that `source` always
/// leaves. An `_r` call does not speak through errno, unless one of `all` has it fail with -1, so what
/// shows there too is a fault of its own.
pub fn is_echo(&Pair { block, source, first, all, .. }: &Pair<'_>) -> bool {
    let witness = &first[0].witness;
    let has_own_voice = |function: &Function| {
        let is_mute = |it: &Block| {
            it.broken.symptom.kind == FailureKind::Negative
                && it.when == [Vec::new()]
                && it.seen_in.contains(function)
        };
        function.is_reentrant() && !all.iter().any(is_mute)
    };
    let (symptom, function) = (source.broken.symptom, witness.function());
    (symptom.output, symptom.kind) == (Output::Errno, FailureKind::Set)
        && source.when.iter().any(Vec::is_empty)
        && function.yields_entry()
        && !block.seen_in.iter().any(has_own_voice)
        && source.seen_in.contains(&function)
        && witness.observed().is_some_and(|it| {
            let kind = witness.symptom().kind;
            let is_told_by_errno = kind <= FailureKind::Hidden
                && (kind != FailureKind::Missing || it.injected().is_some());
            it.seen.errno == symptom.number && is_told_by_errno
        })
}

/// Whether `block` is what a function makes of the fault of one that it is built on, and needs all
/// that that one does. A plain call passes its `_r` form's error number on in errno, and suffers from
/// its wild writes and its `*result`. Any call may follow a null field.
pub fn is_passed_on(&Pair { block, source: inner, first, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = (block.broken.symptom, inner.broken.symptom);
    let is_wrapper = |it: &Function| {
        (own.is_write() || !it.is_derived())
            && inner
                .functions
                .iter()
                .any(|&inner| inner.is_reentrant() && it.may_be_built_on(inner))
    };
    let mut outer =
        block.functions.iter().filter(|it| it.yields_entry() || is_wrapper(it)).peekable();
    let wraps = outer.peek().is_some() && outer.all(is_wrapper);
    // A caller's own buffer is small for a long entry.
    let has = |need: &Need| {
        need.is_among(block.needs())
            || (wraps
                && need.id() == "small-buffer"
                && block.needs().iter().any(|it| it.is_length()))
    };
    let status = first[1].witness.observed().map(|it| it.seen.status);
    let follows = match (symptom.output, symptom.kind) {
        // Two functions may well come to ENOENT each by itself. Any other number tells of shared
        // code, even in a function that has no `_r` form.
        (Output::Errno, FailureKind::Set) => {
            block.functions.iter().any(is_wrapper)
                && (own.output == Output::Status || own.class() == SymptomClass::Answer)
                && ![0, libc::ENOENT].contains(&symptom.number)
                && status == Some(symptom.number)
        }
        (_, FailureKind::Signal) if own.kind == FailureKind::Null => !inner.needs().is_empty(),
        // A result that is not set is whatever an earlier call has left.
        _ if (own.output, own.kind, symptom.class())
            == (Output::Result, FailureKind::Untouched, SymptomClass::Answer) =>
        {
            block.seen_in.iter().all(is_wrapper) && block.has_history()
        }
        _ if symptom.is_bad_pointer() || symptom.output == Output::Kept => {
            wraps && (own.output == Output::Result || own.is_write())
        }
        _ => false,
    };
    follows && inner.when.iter().any(|way| way.iter().all(has))
}

/// Whether `block` is a lookup that always fails because `source` has its key wrong, or a place left
/// as it was in the array that `source` gets wrong.
pub fn is_other_side(&Pair { block, source, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = (block.broken.symptom, source.broken.symptom);
    let has_wrong_key = |function: &Function| {
        let key = match function.shape() {
            Shape::ByName => Output::Name,
            Shape::ById => [Output::Uid, Output::Gid][function.db() as usize],
            _ => return false,
        };
        match own.kind {
            FailureKind::Unasked => source.functions.contains(function),
            _ => own.output == key && source.functions.iter().any(|it| it.db() == function.db()),
        }
    };
    let follows = match (symptom.output, symptom.kind) {
        (Output::Entry, FailureKind::Missing) => {
            block.needs().is_empty()
                && block.witness.actions().all(|it| has_wrong_key(&it.call.function))
        }
        (Output::Array, FailureKind::Untouched) => {
            matches!(
                (own.output, own.kind),
                (Output::Group, FailureKind::Invented) | (Output::Base, FailureKind::Missing)
            )
        }
        _ => false,
    };
    follows && own.class() == SymptomClass::Answer && needs_all_of(block, source)
}

/// A part that is not set holds whatever it held before, which is wrong in many ways.
pub fn is_left_unset(it @ &Pair { block, source, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = it.symptoms();
    (own.output, own.kind) == (symptom.output, FailureKind::Untouched)
        && source.needs().is_empty()
        && block.broken.rule == source.broken.rule
        && block.functions.is_subset(&source.functions)
}

/// Whether `block` is about a descriptor that `source` has leaked.
pub fn is_about_leak(&Pair { block, source, .. }: &Pair<'_>) -> bool {
    let symptom = block.broken.symptom;
    source.broken.rule == Rule::NoDescriptorLeak
        && symptom.output == Output::Descriptor
        && (symptom.kind == FailureKind::Inherited || block.broken.rule == Rule::EndCloses)
        && needs_all_of(block, source)
        && !called(block).is_disjoint(&source.functions)
}

/// Threads are held to what the calls give in turn, and that is wrong already.
pub fn is_wrong_in_turn(&Pair { block, source, .. }: &Pair<'_>) -> bool {
    block.broken.rule == Rule::ThreadsSharePosition
        && source.broken.symptom.class() == SymptomClass::Answer
        && !source.needs().is_empty()
        && source.needs().iter().all(|it| it.kind() == Kind::History || it.is_among(block.needs()))
        && block.functions.is_subset(&(&source.functions | &source.seen_in))
        && source
            .functions
            .iter()
            .any(|it| block.functions.contains(it) || it.shape() == Shape::Rewind)
}

/// A walk meets a changed file only once it has started again.
pub fn awaits_rewind(&Pair { block, source, .. }: &Pair<'_>) -> bool {
    (block.broken.rule, source.broken.rule) == (Rule::ChangeSeen, Rule::RewindRestarts)
        && called(block).iter().any(|it| !it.is_walk() && source.functions.contains(it))
}

/// Whether a known cause has all that `block` needs, and only showed otherwise before. Then a new
/// fault in the same function has changed it.
pub fn is_changed_known(it @ &Pair { block, source, first, .. }: &Pair<'_>) -> bool {
    first[0].how == Match::Exact && overlap(block, source, true) && it.is_in_reach()
}

/// Whether `block` is a race in functions that give every caller storage which is not its own.
pub fn is_race_for_storage(it @ &Pair { block, source, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = it.symptoms();
    symptom.is_race()
        && (own.kind == FailureKind::Outside
            || (own.output, own.kind) == (Output::Result, FailureKind::Altered))
        && source.needs().is_empty()
        && block.functions.is_subset(&source.functions)
}

/// Whether `block` is a race among calls of which one spoils the next even without threads.
pub fn is_race_for_state(&Pair { block, source, first, .. }: &Pair<'_>) -> bool {
    let is_met = |it: &Need| it.kind() == Kind::History || first[0].witness.measures.has(*it);
    block.broken.symptom.kind == FailureKind::Race
        && source.broken.rule == Rule::EarlierCallsHarmless
        && source.needs().iter().all(is_met)
        && block.functions == called(source)
}

/// Whether calls that move a walk which they should leave alone, or fail to move it, also spoil its
/// last result or move the other walk. Or the walk is open where it is not meant to be, and its
/// descriptor seems leaked.
pub fn is_about_moved_walk(it @ &Pair { block, source, first, .. }: &Pair<'_>) -> bool {
    let moves =
        |it: &Block| matches!(it.broken.rule, Rule::RewindRestarts | Rule::LookupKeepsPosition);
    // What a cause has absorbed may show in the very calls that move the walk.
    let [own, movers] = first.map(|it| &it.block.functions - &it.block.seen_in);
    let movers = &movers | &(&source.functions - &source.seen_in);
    moves(source)
        && match it.symptoms().0.output {
            Output::Kept => {
                block.functions == movers && !block.seen_in.is_disjoint(&source.seen_in)
            }
            Output::Descriptor => first[0].holds_walk && !called(block).is_disjoint(&movers),
            _ => moves(block) && !own.is_empty() && own == movers,
        }
}

/// Whether `block` is the error with which `source` refuses to answer, given where no answer is due.
pub fn is_refusal_of_miss(it @ &Pair { block, source, first, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = it.symptoms();
    let is_told = |it: &Observed| [it.seen.errno, it.seen.status].contains(&symptom.number);
    symptom.kind == FailureKind::Set
        && own.kind <= FailureKind::Hidden
        && first[1].witness.observed().is_some_and(|it| symptom.number != 0 && is_told(it))
        && block.functions.is_subset(&source.functions)
        && (needs_all_of(block, source) || it.is_led(block, &|_| true))
}

/// Whether `block` is the error of closing once more what `source` closes and should not.
pub fn is_about_closing(it @ &Pair { block, source, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = it.symptoms();
    (symptom.kind, symptom.number, own.kind) == (FailureKind::Set, libc::EBADF, FailureKind::Closed)
        && block.functions.is_subset(&source.functions)
}

/// Whether functions disagree about odd lines where `source` has one of them lose entries.
pub fn is_one_sided(it @ &Pair { block, source, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = it.symptoms();
    symptom.kind == FailureKind::Disagrees
        && own.output == symptom.output
        && own.is_loss()
        && source.needs().is_empty()
        && !called(block).is_disjoint(&source.functions)
}
