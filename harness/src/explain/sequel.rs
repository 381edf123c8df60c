//! Which causes are only what another one leads to, though their symptoms differ.

use std::cmp::Reverse;

use super::cause::Block;
use super::circumstances::{Kind, Need};
use super::merge::{ids, is_bad_pointer, overlap};
use super::trial::Trial;
use crate::model::function::{Function, Shape};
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
            block.seen_in.iter().all(is_wrapper) && has_history(block)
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

fn has_history(block: &Block) -> bool {
    block.needs().iter().any(|it| it.kind() == Kind::History)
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
        || has_history(block);
    let is_reached = block.functions.iter().all(|function| {
        source.seen_in.iter().any(|it| it == function || function.may_be_built_on(*it))
    });
    let is_answer = sign.family() == Family::Answer;
    let is_always = source.when.iter().any(Vec::is_empty);
    match own.how {
        How::Signal | How::Wrecked => {
            (is_always || source.when.len() >= 3)
                && (is_damage || source.signs.contains(&sign))
                && (overlap(block, source, true) || !block.seen_in.is_disjoint(&source.seen_in))
        }
        How::Unterminated => is_always && is_reached && (is_answer || is_damage),
        How::Wild => {
            let is_its = sign.part == own.part || block.functions.iter().all(|it| it.is_derived());
            is_always && is_reached && ((is_answer && is_its) || is_damage)
        }
        _ => false,
    }
}

/// Whether `block` needs all of a way to `source`, and shows stray memory: one of them is wild, or
/// odd data gives an answer that depends on earlier calls.
fn shares_trigger(block: &Block, source: &Block) -> bool {
    let (sign, own) = (block.symptom.sign, source.symptom.sign);
    let is_answer = |it: Sign| it.family() == Family::Answer;
    let is_wild = |it: Sign| is_wild(it) || it.part == Part::Kept;
    let leads = |way: &Vec<Need>| {
        // A size, an earlier call or a failure is met in too many places to say as much.
        let is_odd = way.iter().any(|it| it.kind() > Kind::Login && !it.is_length());
        let only_data = block.needs().iter().all(|it| it.kind() > Kind::Login || it.is_among(way));
        let is_telling = way.iter().any(|it| it.kind() != Kind::History)
            || (!way.is_empty() && block.needs().len() == way.len());
        way.iter().all(|it| it.is_among(block.needs()) && !it.is_provocation())
            && match is_wild(sign) || is_wild(own) {
                true => is_odd || (is_telling && only_data),
                false => is_odd && has_history(block) && !has_history(source),
            }
    };
    // What is wild comes by luck in all but the way of its witness.
    let ways = if is_answer(own) { &source.when[..] } else { &source.when[..1] };
    [sign, own].into_iter().all(|it| is_wild(it) || is_answer(it))
        && ways.iter().any(leads)
        && !(&block.functions | &block.seen_in).is_disjoint(&source.functions)
}

/// Whether the same functions break one rule with a circumstance in common, or cope in the same way
/// with different failures. Or a plain call and its `_r` form each lose every entry in their way.
fn is_sibling(block: &Block, other: &Block) -> bool {
    let fails = |it: &Block| matches!(it.needs(), [only] if ["no-file", "unreadable", "no-memory"].contains(&only.id()));
    let loses = |it: &Block| {
        it.when == [Vec::new()] && it.symptom.sign.is_loss() && it.symptom.sign.part == Part::Entry
    };
    let is_alike = block.symptom == other.symptom || block.symptom.rule == Rule::GroupListCount;
    let is_same_rule = block.symptom.rule == other.symptom.rule;
    is_same_rule
        && match block.functions == other.functions {
            true if fails(block) && fails(other) => true,
            true if is_alike && !ids(block).is_disjoint(&ids(other)) => true,
            _ => loses(block) && loses(other) && overlap(block, other, false),
        }
}

/// Whether `block` is a lookup that always fails because `source` has its key wrong, or a place left
/// as it was in the array that `source` gets wrong.
fn is_other_side(block: &Block, source: &Block) -> bool {
    let (sign, own) = (block.symptom.sign, source.symptom.sign);
    let has_wrong_key = |function: &Function| {
        let key = match function.shape() {
            Shape::ByName => Part::Name,
            Shape::ById => [Part::Uid, Part::Gid][function.db() as usize],
            _ => return false,
        };
        match own.how {
            How::Unasked => source.functions.contains(function),
            _ => own.part == key && source.functions.iter().any(|it| it.db() == function.db()),
        }
    };
    let follows = match (sign.part, sign.how) {
        (Part::Entry, How::Missing) => {
            block.needs().is_empty()
                && block.witness.actions().all(|it| has_wrong_key(&it.call.function))
        }
        (Part::Array, How::Untouched) => (own.part, own.how) == (Part::Group, How::Invented),
        _ => false,
    };
    follows && own.family() == Family::Answer && needs_all_of(block, source)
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
            || is_other_side(block, source)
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
