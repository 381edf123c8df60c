//! Which causes are only the wreckage of one that damages memory, or that leaves a function useless.

use std::collections::BTreeSet;

use super::pair::{Pair, ids, overlap};
use crate::explain::cause::Block;
use crate::explain::circumstances::{Kind, Need};
use crate::explain::particular::has_bulk_of;
use crate::model::function::Function;
use crate::model::symptom::{FailureKind, Output, Symptom, SymptomClass};

/// Whether it comes of memory that is not what the libc takes it for.
fn is_wild(symptom: Symptom) -> bool {
    (symptom.class() == SymptomClass::Memory && symptom.kind != FailureKind::Outside)
        || symptom.kind == FailureKind::Null
        || symptom.output == Output::Argument
}

/// Whether `block` is what becomes of the garbage that `source` leaves with no special input, or of
/// the damage that makes it crash in so many ways that they are a matter of luck.
pub fn is_debris(&Pair { block, source, first, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = (block.broken.symptom, source.broken.symptom);
    let is_damage = is_wild(symptom)
        || symptom.is_race()
        || symptom.kind == FailureKind::Hang
        || symptom.output == Output::Kept
        || block.when.is_empty()
        || block.has_history();
    let suffers = |it: &Function| source.seen_in.iter().any(|own| it.may_suffer_from(*own));
    let is_reached = block.functions.iter().all(suffers);
    let is_answer = symptom.class() == SymptomClass::Answer;
    let is_always = source.when.iter().any(Vec::is_empty);
    match own.kind {
        FailureKind::Signal | FailureKind::Wrecked => {
            (is_always || source.when.len() >= 3)
                && (is_damage
                    || source.symptoms.contains(&symptom)
                    || (is_answer && has_bulk_of(&first[0].witness, source)))
                && (overlap(block, source, true) || !block.seen_in.is_disjoint(&source.seen_in))
        }
        // A pointer that is not set is NULL or whatever was there.
        FailureKind::Null | FailureKind::Wild if !is_always => {
            matches!(symptom.kind, FailureKind::Null | FailureKind::Wild)
                && symptom.output == own.output
                && block.needs() == source.needs()
                && overlap(block, source, true)
        }
        FailureKind::Null => {
            let is_its = symptom.output == own.output || block.needs().is_empty();
            is_reached && symptom.is_bad_pointer() && is_its
        }
        FailureKind::Unterminated => is_always && is_reached && (is_answer || is_damage),
        // A pointer that misses its field finds zeros, or storage that another call writes.
        FailureKind::Outside => {
            let is_emptied =
                symptom.kind == FailureKind::Empty && block.needs_nothing() && is_reached;
            source.is_unconditional()
                && ((is_emptied && overlap(block, source, false))
                    || (symptom.output == Output::Kept && suffers(&first[0].witness.function())))
        }
        FailureKind::Wild => {
            let is_its =
                symptom.output == own.output || block.functions.iter().all(|it| it.is_derived());
            is_reached && ((is_answer && is_its) || is_damage)
        }
        _ => false,
    }
}

/// Whether `block` needs all of a way to `source`, and shows stray memory: one of them is wild, or
/// odd data gives an answer that depends on earlier calls.
pub fn shares_trigger(&Pair { block, source, first, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = (block.broken.symptom, source.broken.symptom);
    let is_answer =
        |it: Symptom| it.class() == SymptomClass::Answer || it.kind == FailureKind::Hang;
    let is_wild = |it: Symptom| is_wild(it) || it.output == Output::Kept;
    let leads = |way: &Vec<Need>| {
        // A size, an earlier call or a failure is met in too many places to say as much.
        let is_odd = way.iter().any(|it| it.kind() > Kind::Login && !it.is_length());
        let only_data = block.needs().iter().all(|it| it.kind() > Kind::Login || it.is_among(way));
        let is_telling = way.iter().any(|it| it.kind() != Kind::History)
            || (!way.is_empty() && block.needs().len() == way.len());
        way.iter().all(|it| it.is_among(block.needs()) && !it.is_provocation())
            && match is_wild(symptom) || is_wild(own) {
                true => is_odd || (is_telling && only_data),
                false => is_odd && block.has_history() && !source.has_history(),
            }
    };
    let [one, other] = first.map(|it| it.witness.function());
    let are_forms = one.shape() == other.shape() && one.is_related(other);
    // What is wild comes by luck in all but the way of its witness.
    let ways = if is_answer(own) { &source.when[..] } else { &source.when[..1] };
    [symptom, own].into_iter().all(|it| is_wild(it) || is_answer(it))
        && ways.iter().any(leads)
        && (are_forms || !(&block.functions | &block.seen_in).is_disjoint(&source.functions))
}

/// Whether `block` shows after the very calls that by themselves lead `source` to a crash.
pub fn follows_damage(&Pair { block, source, .. }: &Pair<'_>) -> bool {
    let earlier = |it: &Block| -> BTreeSet<_> {
        let calls = it.witness.actions().rev().skip(1).map(|it| it.call.function);
        calls.map(|it| Function::of(it.db(), it.shape(), false)).collect()
    };
    source.broken.symptom.kind == FailureKind::Signal
        && source.needs().len() > 1
        && source.needs().iter().all(|it| it.kind() == Kind::History)
        && earlier(source).is_subset(&earlier(block))
}

/// Whether its functions give no answer even to the plainest call, alone or with nscd running.
fn never_answers(block: &Block) -> bool {
    let symptom = block.broken.symptom;
    let is_total = match symptom.output {
        Output::Entry | Output::Group => symptom.is_loss() || symptom.kind == FailureKind::Unasked,
        Output::Count => symptom.kind == FailureKind::Short,
        output => output == Output::Process,
    };
    is_total && (block.is_unconditional() || ids(block) == ["nscd"].into())
}

/// Whether `block` is in functions that never answer, so that nothing else can be told of them
/// until that is mended. If it leaves its own useless too, they need only be related. A write out
/// of bounds is too grave to stand behind a wrong answer.
pub fn is_eclipsed(&Pair { block, source, first, .. }: &Pair<'_>) -> bool {
    let (symptom, useless) = (block.broken.symptom, &first[1].block);
    let is_related = |it: &Function| {
        // The lookups of one database share their client of nscd.
        let shares = it.is_derived() || (it.is_lookup() && !useless.needs().is_empty());
        source.functions.iter().any(|own| it.is_related(*own) || (shares && it.db() == own.db()))
    };
    let is_useless = never_answers(block) || (symptom.is_bad_pointer() && block.is_unconditional());
    never_answers(useless)
        && useless.needs().iter().all(|&it| first[0].witness.measures.has(it))
        && !symptom.is_write()
        && match is_useless {
            true => block.functions.iter().any(is_related),
            false => {
                [&block.functions, &block.seen_in].iter().any(|it| it.is_subset(&source.functions))
            }
        }
}
