//! Which diagnoses are one cause, going by what their experiments showed.

use std::collections::BTreeSet;

use super::cause::Block;
use super::circumstances::{Kind, Need};
use super::trial::is_joint;
use crate::model::function::{Function, Shape};
use crate::model::rule::Rule;
use crate::model::symptom::{Family, How, Part, Sign};

/// Whether a function of one is a function of the other. With `twins`, so is its twin in the other
/// database, and its `_r` form, on which the plain one is often built.
pub fn overlap(one: &Block, other: &Block, twins: bool) -> bool {
    let are_twins = |a: &Function, b: &Function| {
        a.shape() == b.shape()
            && a.shape() != Shape::Sysconf
            && (a.is_reentrant() == b.is_reentrant() || a.db() == b.db())
    };
    one.functions
        .iter()
        .any(|a| other.functions.iter().any(|b| a == b || (twins && are_twins(a, b))))
}

/// The circumstances of its witness, whatever their sizes.
pub fn ids(block: &Block) -> BTreeSet<&'static str> {
    block.needs().iter().map(|need| need.id()).collect()
}

/// Whether it comes of a pointer that leads nowhere. Who first follows that is a matter of luck.
pub fn is_bad_pointer(sign: Sign) -> bool {
    matches!(sign.how, How::Null | How::Wild | How::Signal)
}

/// Whether `block` is `general` again, or a special case of it: it needs all that `general` does,
/// in a function that they share. `kin` says that either's witness shows the other.
pub fn is_case_of(block: &Block, general: &Block, kin: bool) -> bool {
    let shares_sign = !block.signs.is_disjoint(&general.signs);
    let alike = block.symptom.sign.family() == general.symptom.sign.family();
    let is_derived = block.symptom.sign.family() == Family::Answer
        && block.functions.iter().all(|it| it.is_derived());
    let same_functions = shares_sign && block.functions == general.functions;
    let has = |wanted: &Need| {
        wanted.is_among(block.needs())
            || (same_functions && block.needs().iter().any(|it| it.id() == wanted.id()))
    };
    let same_size = |wanted: &Need| {
        block.needs().iter().all(|it| it.id() != wanted.id() || it.least <= 2 * wanted.least)
    };
    let twins = general.needs().iter().all(same_size)
        && (shares_sign || block.symptom.rule == general.symptom.rule);
    !block.when.is_empty()
        && !general.when.is_empty()
        && if general.needs().is_empty() && !(kin && is_derived) { shares_sign } else { alike }
        && general.needs().iter().all(has)
        && block.culprits().is_some() == general.culprits().is_some()
        && (kin || overlap(block, general, twins))
}

/// Whether `block` has a symptom of the `known` cause, and needs all that it does. Where its symptom
/// is known with several kinds of odd line, any kind will do, and where it needs two kinds at once,
/// one may be another. Where it crashes or hangs in a certain setting, the data decides only
/// whether that shows.
pub fn is_offshoot(block: &Block, known: &Block, all: &[Block]) -> bool {
    let is_odd = |need: &Need| need.kind() == Kind::OddLine;
    let alike = all.iter().filter(|it| it.symptom.sign == known.symptom.sign);
    let any_odd =
        alike.flat_map(|it| &it.when).filter(|needs| needs.iter().any(is_odd)).count() > 1;
    let echoes = block.needs().iter().any(|it| it.id() == "preset-errno");
    let in_company = |needs: &[Need]| {
        let odd = |needs: &[Need]| needs.iter().copied().filter(is_odd).collect::<BTreeSet<_>>();
        let (own, theirs) = (odd(block.needs()), odd(needs));
        own.len() >= 2 && theirs.len() == 2 && !own.is_disjoint(&theirs)
    };
    let has = |wanted: &Need, needs: &[Need]| {
        wanted.is_among(block.needs())
            || (is_odd(wanted)
                && (in_company(needs) || (any_odd && block.needs().iter().any(is_odd))))
    };
    let sign = block.symptom.sign;
    let is_wild = sign.family() == Family::Memory || sign.how == How::Hang;
    // Functions of different kinds may share a parser, and little else.
    let parses = is_wild || block.needs().iter().any(is_odd);
    let is_kin = |one: &Function, other: &Function| {
        let reads =
            |it: &Function| !matches!(it.shape(), Shape::Login | Shape::Put | Shape::Sysconf);
        one.shape() == other.shape() || (parses && reads(one) && reads(other))
    };
    // Which of these a stray access gets depends on what is mapped there.
    let strays =
        |it: &Sign| it.how == How::Signal && [libc::SIGSEGV, libc::SIGBUS].contains(&it.number);
    !is_joint(sign)
        && known.signs.iter().any(|it| {
            let same_number = echoes || it.number == sign.number || (strays(it) && strays(&sign));
            it.how == sign.how && same_number && it.resembles(sign)
        })
        && block.seen_in.iter().any(|it| known.seen_in.iter().any(|other| is_kin(it, other)))
        && known.when.iter().any(|needs| {
            let by_layout = is_wild && needs.iter().any(|it| it.kind() < Kind::Login);
            let mut wanted =
                needs.iter().filter(|it| !by_layout || it.kind() < Kind::Login).peekable();
            wanted.peek().is_some() && wanted.all(|it| has(it, needs))
        })
}

/// Whether the two are the same fault but for which odd line or special byte brings it about, or
/// for which function races or leaks. Harm that is no wrong answer depends on luck, so there any
/// circumstances will do, but for those that lead into code of its own. Two such may be two bugs. Three or more are taken for one.
pub fn are_variants(one: &Block, other: &Block) -> bool {
    let only = |block: &Block, other: &Block| {
        let mut own = block.needs().iter().filter(|need| !ids(other).contains(need.id()));
        own.next().filter(|_| own.next().is_none()).map(|need| need.kind())
    };
    let kinds = (only(one, other), only(other, one));
    let is_odd = |kind| matches!(kind, Some(Kind::OddLine | Kind::SpecialByte));
    let same_kind = is_odd(kinds.0)
        && is_odd(kinds.1)
        && (kinds.0 == kinds.1 || one.functions == other.functions);
    let (sign, others) = (one.symptom.sign, other.symptom.sign);
    let nested =
        one.functions.is_subset(&other.functions) || other.functions.is_subset(&one.functions);
    let provoked = |it: &Block| it.needs().iter().copied().find(|need| need.is_provocation());
    let by_luck = sign.family() == Family::Memory
        || matches!(sign.how, How::Hang | How::Null | How::Disagrees);
    let is_output = (sign.part, sign.how) == (Part::Descriptor, How::Written);
    match () {
        _ if is_joint(sign) => sign == others && ids(one) == ids(other),
        // One logger speaks of whatever has gone wrong.
        _ if is_output => sign == others && overlap(one, other, false),
        _ if by_luck => {
            (sign == others || (is_bad_pointer(sign) && is_bad_pointer(others)))
                && overlap(one, other, false)
                && provoked(one) == provoked(other)
        }
        _ => sign == others && same_kind && nested,
    }
}

/// Whether `block` is `other` reached by another way. They get the same part of the contract wrong
/// in the same functions, or two functions spoil each other's results, or `block` shows only where
/// a `known` cause has gone wrong first, and so may have brought about what `other` needs.
pub fn is_other_way(block: &Block, other: &Block, known: &[Block]) -> bool {
    let (sign, others) = (block.symptom.sign, other.symptom.sign);
    let is_led = |block: &Block, by: &dyn Fn(&Block) -> bool| {
        let leads = |it: &&Block| {
            let is_met = |needs: &Vec<Need>| {
                !needs.is_empty() && needs.iter().all(|need| need.is_among(block.needs()))
            };
            it.when.iter().any(is_met)
                && (!block.seen_in.is_disjoint(&it.seen_in) || overlap(block, it, true))
        };
        known.iter().filter(leads).any(by)
    };
    // These say little of their own: they are what any harm may come to.
    let is_sequel = is_bad_pointer(sign)
        || sign.how == How::Disagrees
        || (sign.how <= How::Hidden
            && others.how <= How::Hidden
            && block.needs().iter().all(|it| it.kind() == Kind::Setting));
    let follows = match () {
        _ if is_led(block, &|it| is_sequel || it.symptom.rule == block.symptom.rule) => {
            !is_led(other, &|_| true) || sign == others
        }
        _ => sign == others && is_led(block, &|it| it.symptom.sign.family() != sign.family()),
    };
    let is_contract = matches!(block.symptom.sign.part, Part::Errno | Part::Status | Part::Result);
    let called =
        |it: &Block| it.witness.actions().map(|it| it.call.function).collect::<BTreeSet<_>>();
    if block.symptom.rule == Rule::ThreadsSharePosition
        && other.symptom.sign.family() == Family::Answer
    {
        // Threads are held to what the calls give in turn, and that is wrong already.
        let in_turn = other.needs().iter().all(|it| it.kind() == Kind::History);
        return in_turn
            && !other.needs().is_empty()
            && block.functions.is_subset(&(&other.functions | &other.seen_in));
    }
    // With nothing to tell them apart, a part that is lost here and made up there is one mistake.
    let is_plain =
        |it: &Block| it.when == [Vec::new()] && it.symptom.sign.family() == Family::Answer;
    if is_plain(block) && is_plain(other) && sign.part == others.part {
        let basic = |it: &Block| -> Vec<_> {
            it.functions.iter().copied().filter(|it| !it.is_derived()).collect()
        };
        let is_same = block.functions == other.functions
            || (!basic(block).is_empty() && basic(block) == basic(other));
        return is_same && sign.is_loss() && !others.is_loss();
    }
    // A leak cannot be put through other functions, but lookups of one database share their code.
    if sign.part == Part::Memory && sign == others {
        let looks_up = |it: &Function| {
            it.is_lookup()
                && other.functions.iter().any(|own| own.is_lookup() && own.db() == it.db())
        };
        return block.needs() == other.needs() && block.functions.iter().any(looks_up);
    }
    // A walk meets a changed file only once it has started again.
    if (block.symptom.rule, other.symptom.rule) == (Rule::ChangeSeen, Rule::RewindRestarts) {
        return called(block).iter().any(|it| !it.is_walk() && other.functions.contains(it));
    }
    // Whatever makes an entry point fail shows how it tells of a failure, and whatever opens
    // a walk shows that it is not closed.
    let same_way = (is_contract && block.functions == other.functions)
        || (matches!(sign.part, Part::Errnop | Part::NssStatus) && overlap(block, other, true))
        || (block.symptom.rule == Rule::EndCloses && overlap(block, other, false))
        || (sign.part == Part::Kept && called(block) == called(other));
    // A number that depends on the circumstances is passed on from whatever failed below.
    let passes_on = !block.needs().is_empty()
        && !other.needs().is_empty()
        && (block.symptom.rule, sign.part, sign.how)
            == (other.symptom.rule, others.part, others.how);
    !block.when.is_empty()
        && !other.when.is_empty()
        && (((block.symptom == other.symptom || passes_on) && same_way)
            || (follows && overlap(block, other, false)))
}

impl Block {
    pub fn absorb(&mut self, other: &Self) {
        self.signs.extend(&other.signs);
        // Calls that only a special case needs beforehand are not at fault here.
        let history =
            |it: &Self| it.needs().iter().filter(|need| need.kind() == Kind::History).count();
        let special = history(other) > history(self) && self.culprits().is_none();
        self.functions.extend(if special { &other.seen_in } else { &other.functions });
        self.seen_in.extend(&other.seen_in);
        for needs in &other.when {
            let covers = |own: &&mut Vec<Need>| {
                own.iter().all(|own| needs.iter().any(|it| it.id() == own.id()))
            };
            match self.when.iter_mut().find(covers) {
                Some(own) => {
                    for own in own {
                        *own = needs
                            .iter()
                            .filter(|it| it.id() == own.id())
                            .fold(*own, |own, it| own.min(*it));
                    }
                }
                None => self.when.push(needs.clone()),
            }
        }
    }
}
