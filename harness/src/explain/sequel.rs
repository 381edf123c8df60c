//! Which causes are only what another one leads to, though their symptoms differ.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::cause::Block;
use super::circumstances::{Kind, Need};
use super::merge::{is_bad_pointer, overlap};
use super::trial::Trial;
use crate::model::function::Function;
use crate::model::rule::Rule;
use crate::model::symptom::{Family, How, Part, Sign};

/// Whether a plain call seems to fail, or to hide an error, only by the errno that `other` always
/// leaves. An `_r` call does not speak through errno, unless one of `all` has it fail with -1, so what
/// shows there too is a fault of its own.
pub fn is_echo(block: &Block, witness: &Trial, other: &Block, all: &[Block]) -> bool {
    let has_own_voice = |function: &Function| {
        let is_mute = |it: &Block| {
            it.symptom.sign.how == How::Negative
                && it.when == [Vec::new()]
                && it.seen_in.contains(function)
        };
        function.is_reentrant() && !all.iter().any(is_mute)
    };
    let (sign, function) = (other.symptom.sign, witness.function());
    (sign.part, sign.how) == (Part::Errno, How::Set)
        && other.when.iter().any(Vec::is_empty)
        && function.yields_entry()
        && !block.seen_in.iter().any(has_own_voice)
        && other.seen_in.contains(&function)
        && witness.observed().is_some_and(|it| {
            let how = witness.sign().how;
            let is_told_by_errno =
                how <= How::Hidden && (how != How::Missing || it.injected().is_some());
            it.seen.errno == sign.number && is_told_by_errno
        })
}

/// Whether `block` is what a function makes of the fault of one that it is built on, and needs all
/// that `inner` does. A plain call passes its `_r` form's error number on in errno, and suffers from
/// its wild writes and its `*result`. Any call may follow a null field.
pub fn is_passed_on(block: &Block, inner: &Block, witness: &Trial) -> bool {
    let (sign, own) = (block.symptom.sign, inner.symptom.sign);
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
    let status = witness.observed().map(|it| it.seen.status);
    let follows = match (sign.part, sign.how) {
        // Two functions may well come to ENOENT each by itself.
        (Part::Errno, How::Set) => {
            wraps
                && (own.part == Part::Status || own.family() == Family::Answer)
                && ![0, libc::ENOENT].contains(&sign.number)
                && status == Some(sign.number)
        }
        (_, How::Signal) if own.how == How::Null => !inner.needs().is_empty(),
        // A result that is not set is whatever an earlier call has left.
        _ if (own.part, own.how, sign.family())
            == (Part::Result, How::Untouched, Family::Answer) =>
        {
            block.seen_in.iter().all(is_wrapper)
                && block.needs().iter().any(|it| it.kind() == Kind::History)
        }
        _ if is_bad_pointer(sign) || sign.part == Part::Kept => {
            wraps && (own.part == Part::Result || own.is_write())
        }
        _ => false,
    };
    follows && !block.when.is_empty() && !inner.when.is_empty() && inner.needs().iter().all(has)
}

/// Whether it comes of memory that is not what the libc takes it for.
fn is_wild(sign: Sign) -> bool {
    (sign.family() == Family::Memory && sign.how != How::Outside)
        || sign.how == How::Null
        || sign.part == Part::Argument
}

fn needs_all_of(block: &Block, other: &Block) -> bool {
    other.needs().iter().all(|need| need.is_among(block.needs()))
}

/// Whether `block` is what becomes of the garbage that `source` leaves with no special input, or of
/// the damage that makes it crash in so many ways that they are a matter of luck.
fn is_debris(block: &Block, source: &Block) -> bool {
    let (sign, own) = (block.symptom.sign, source.symptom.sign);
    let is_damage = is_wild(sign)
        || sign.is_race()
        || sign.how == How::Hang
        || sign.part == Part::Kept
        || block.when.is_empty()
        || block.needs().iter().any(|it| it.kind() == Kind::History);
    let is_in_answer = sign.family() == Family::Answer || is_wild(sign);
    let reaches = |function: &Function| {
        source.seen_in.iter().any(|it| it == function || function.may_be_built_on(*it))
    };
    let is_always = source.when.iter().any(Vec::is_empty);
    match own.how {
        How::Signal | How::Wrecked => {
            (is_always || source.when.len() >= 3) && is_damage && overlap(block, source, true)
        }
        _ if !is_always => false,
        How::Unterminated => is_in_answer && block.functions.iter().all(reaches),
        How::Wild => {
            let is_its = sign.part == own.part || block.functions.iter().all(|it| it.is_derived());
            (is_its || is_wild(sign)) && is_in_answer && block.functions.iter().all(reaches)
        }
        _ => false,
    }
}

/// Whether one of them is wild, and `block` needs all that brings `source` about, and beyond that
/// only data. Earlier calls say too little, unless both need the very same, and so does a failure
/// that is met in many places.
fn shares_trigger(block: &Block, source: &Block) -> bool {
    let is_telling = source.needs().iter().any(|it| it.kind() != Kind::History)
        || (!source.needs().is_empty() && needs_all_of(source, block));
    let (sign, own) = (block.symptom.sign, source.symptom.sign);
    (is_wild(sign) || (is_wild(own) && sign.family() == Family::Answer))
        && (is_wild(own) || own.family() == Family::Answer)
        && is_telling
        && !source.needs().iter().any(|it| it.is_provocation())
        && needs_all_of(block, source)
        && block.needs().iter().all(|it| it.kind() > Kind::Login || it.is_among(source.needs()))
        && overlap(block, source, false)
}

/// Whether the same functions go wrong in the same way, with a circumstance in common or on
/// failures of different kinds.
fn is_sibling(block: &Block, other: &Block) -> bool {
    let ids = |it: &Block| it.needs().iter().map(|need| need.id()).collect::<BTreeSet<_>>();
    let hides_error = |it: &Block| it.symptom.rule == Rule::ErrorReported;
    block.functions == other.functions
        && ((block.symptom == other.symptom && !ids(block).is_disjoint(&ids(other)))
            || (hides_error(block) && hides_error(other)))
}

/// Whether `block` is about a descriptor that `source` has leaked.
fn is_about_leak(block: &Block, source: &Block) -> bool {
    let sign = block.symptom.sign;
    let mut called = block.witness.actions().map(|it| it.call.function);
    source.symptom.rule == Rule::NoDescriptorLeak
        && sign.part == Part::Descriptor
        && (sign.how == How::Inherited || block.symptom.rule == Rule::EndCloses)
        && needs_all_of(block, source)
        && called.any(|it| source.functions.contains(&it))
}

/// Whether `block` goes with `source`. `is_variant` says that a known cause has all that `block`
/// needs, and only showed otherwise before: then a new fault in the same function has changed it.
fn is_sequel(block: &Block, is_variant: bool, source: &Block) -> bool {
    !source.when.is_empty()
        && (is_debris(block, source)
            || shares_trigger(block, source)
            || is_sibling(block, source)
            || is_about_leak(block, source)
            || (is_variant && overlap(block, source, true)))
}

/// Which cause is to be joined to which, in order. Each comes with whether it is a variant. The most
/// general stands for the others. A sequel of two causes makes them one only if they break one rule.
pub fn sequels(causes: &[(Block, bool)]) -> Vec<(usize, usize)> {
    let mut order: Vec<_> = (0..causes.len()).collect();
    order.sort_by_key(|&it| {
        let (block, is_variant) = &causes[it];
        let breadth = Reverse(block.functions.len());
        (block.when.is_empty(), *is_variant, block.needs().len(), breadth, block.symptom.rule)
    });
    let (mut roots, mut joins) = (Vec::from_iter(0..causes.len()), Vec::new());
    for &block in order.iter().rev() {
        for &source in &order {
            let (own, theirs) = (roots[block], roots[source]);
            let is_free =
                own == block || causes[own].0.symptom.rule == causes[theirs].0.symptom.rule;
            if own != theirs
                && is_free
                && is_sequel(&causes[block].0, causes[block].1, &causes[source].0)
            {
                roots.iter_mut().filter(|it| **it == own).for_each(|it| *it = theirs);
                joins.push((own, theirs));
            }
        }
    }
    joins
}
