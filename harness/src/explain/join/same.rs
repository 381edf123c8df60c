//! Causes with like symptoms that are one.

use super::pair::{Pair, called, ids, overlap};
use crate::explain::cause::Block;
use crate::explain::circumstances::{Kind, Need};
use crate::explain::trial::{FailingCase, is_joint};
use crate::model::function::{Db, Function};
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output, Symptom, SymptomClass};

/// Whether one does to a passwd entry what the other does to the same place of a group: the first
/// id, or the last field.
fn harm_one_place(one: &Block, other: &Block) -> bool {
    let place = |it: &Block| match (it.functions.first()?.db(), it.broken.symptom.output) {
        (Db::Passwd, Output::Uid) | (Db::Group, Output::Gid) => {
            Some((Output::Uid, it.broken.symptom.kind))
        }
        (_, Output::Shell | Output::Members) => Some((Output::Shell, it.broken.symptom.kind)),
        _ => None,
    };
    place(one).is_some() && place(one) == place(other)
}

/// Whether `block` shows as a cause that needs no circumstance does. The other symptoms of that
/// one count only in the functions that it has reached, and not if it needs particular data.
fn has_symptom_of(block: &Block, always: &Block) -> bool {
    let (symptom, own) = (block.broken.symptom, always.broken.symptom);
    let reached = &always.seen_in | &always.functions;
    let is_within = block.seen_in.iter().all(|it| reached.iter().any(|own| it.is_related(*own)));
    let shares = always.symptoms.contains(&symptom)
        || block.symptoms.contains(&own)
        || harm_one_place(block, always);
    match () {
        _ if block.needs().is_empty() => shares,
        _ if always.is_unconditional() => symptom == own || (shares && is_within),
        _ => symptom == own && is_within,
    }
}

/// Whether `block` is `general` again, or a special case of it: it needs all that `general` does,
/// in a function that they share. `kin` says that either's witness shows the other.
pub fn is_case_of(block: &Block, general: &Block, kin: bool) -> bool {
    let shares_sign =
        !block.symptoms.is_disjoint(&general.symptoms) || harm_one_place(block, general);
    let alike = block.broken.symptom.class() == general.broken.symptom.class();
    let is_derived = block.broken.symptom.class() == SymptomClass::Answer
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
        && (shares_sign || block.broken.rule == general.broken.rule);
    !block.when.is_empty()
        && !general.when.is_empty()
        && if general.needs().is_empty() && !(kin && is_derived) {
            has_symptom_of(block, general)
        } else {
            alike
        }
        && general.needs().iter().all(has)
        && block.culprits().is_some() == general.culprits().is_some()
        && (kin || overlap(block, general, twins))
}

/// Whether the two are the same fault but for which odd line or special byte brings it about, or
/// for which function races or leaks. Harm that is no wrong answer depends on luck, so there any
/// circumstances will do, but for those that lead into code of its own.
fn are_variants(one: &Block, other: &Block) -> bool {
    let only = |block: &Block, other: &Block| {
        let mut own = block.needs().iter().filter(|need| !ids(other).contains(need.id()));
        own.next().filter(|_| own.next().is_none()).map(|need| need.kind())
    };
    let kinds = (only(one, other), only(other, one));
    let is_odd = |kind| matches!(kind, Some(Kind::OddLine | Kind::SpecialByte));
    let same_kind = is_odd(kinds.0)
        && is_odd(kinds.1)
        && (kinds.0 == kinds.1 || one.functions == other.functions);
    let (symptom, others) = (one.broken.symptom, other.broken.symptom);
    let nested =
        one.functions.is_subset(&other.functions) || other.functions.is_subset(&one.functions);
    let provoked = |it: &Block| it.needs().iter().copied().find(|need| need.is_provocation());
    let by_luck = symptom.class() == SymptomClass::Memory
        || matches!(symptom.kind, FailureKind::Hang | FailureKind::Null | FailureKind::Disagrees);
    let is_output = (symptom.output, symptom.kind) == (Output::Descriptor, FailureKind::Written);
    match () {
        _ if is_joint(symptom) => symptom == others && ids(one) == ids(other),
        // One logger speaks of whatever has gone wrong.
        _ if is_output => symptom == others && overlap(one, other, false),
        _ if by_luck => {
            (symptom == others || (symptom.is_bad_pointer() && others.is_bad_pointer()))
                && overlap(one, other, false)
                && provoked(one) == provoked(other)
        }
        _ => {
            // What is left of an earlier line is made up, or the right value altered, by luck.
            let is_stray =
                |it: Symptom| matches!(it.kind, FailureKind::Invented | FailureKind::Altered);
            let stray = symptom.output == others.output && is_stray(symptom) && is_stray(others);
            (symptom == others || stray) && same_kind && nested
        }
    }
}

/// What each has absorbed since may hide how alike they were.
pub fn is_variant(it: &Pair<'_>) -> bool {
    are_variants(it.source, it.block) || are_variants(&it.first[1].block, &it.first[0].block)
}

/// Whether two flaws of nscd's reply each spoil an answer that the files give by themselves. Then
/// the fault is less in a check of the reply than in heeding it.
pub fn is_other_bad_reply(&Pair { block, source, first, .. }: &Pair<'_>) -> bool {
    let is_in_files = |it: &FailingCase| {
        let call = &it.finding.call;
        it.case.files[call.function.db() as usize].records().any(|(_, record)| call.wants(record))
    };
    first
        .iter()
        .all(|it| is_in_files(&it.witness) && it.block.needs().iter().any(|it| it.is_bad_reply()))
        && overlap(block, source, true)
}

/// Whether they get the same part of the contract wrong in the same functions, or two functions
/// spoil each other's results.
pub fn is_other_way(it @ &Pair { block, source, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = it.symptoms();
    let is_same_place = match symptom.output {
        Output::Errno | Output::Status | Output::Result => block.functions == source.functions,
        // Whatever makes an entry point fail shows how it tells of a failure.
        Output::Errnop | Output::NssStatus => overlap(block, source, true),
        Output::Kept => called(block) == called(source),
        // Whatever opens a walk shows that it is not closed.
        _ => block.broken.rule == Rule::EndCloses && overlap(block, source, false),
    };
    // A number that depends on the circumstances is passed on from whatever failed below.
    let passes_on = !block.needs().is_empty()
        && !source.needs().is_empty()
        && (block.broken.rule, symptom.output, symptom.kind)
            == (source.broken.rule, own.output, own.kind);
    is_same_place && (block.broken == source.broken || passes_on)
}

/// Whether `block` shows only where a known cause has gone wrong first, and so may have brought
/// about what `source` needs.
pub fn follows_known(it @ &Pair { block, source, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = it.symptoms();
    // These say little of their own: they are what any harm may come to.
    let is_sequel = symptom.is_bad_pointer()
        || symptom.kind == FailureKind::Disagrees
        || (symptom.kind <= FailureKind::Hidden
            && own.kind <= FailureKind::Hidden
            && block.needs().iter().all(|it| it.kind() == Kind::Setting));
    let follows = match () {
        _ if it.is_led(block, &|it| is_sequel || it.broken.rule == block.broken.rule) => {
            !it.is_led(source, &|_| true) || symptom == own
        }
        _ => symptom == own && it.is_led(block, &|it| it.broken.symptom.class() != symptom.class()),
    };
    follows && overlap(block, source, false) && it.is_in_reach()
}

/// With nothing to tell them apart, a part that is lost here and made up there is one mistake.
pub fn is_lost_and_wrong(it @ &Pair { block, source, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = it.symptoms();
    let is_plain =
        |it: &Block| it.when == [Vec::new()] && it.broken.symptom.class() == SymptomClass::Answer;
    let basic = |it: &Block| -> Vec<_> {
        it.functions.iter().copied().filter(|it| !it.is_derived()).collect()
    };
    is_plain(block)
        && is_plain(source)
        && symptom.output == own.output
        && symptom.is_loss()
        && !own.is_loss()
        && (block.functions == source.functions
            || (!basic(block).is_empty() && basic(block) == basic(source)))
}

/// A leak cannot be put through other functions, but lookups of one database share their code.
pub fn is_same_leak(it @ &Pair { block, source, .. }: &Pair<'_>) -> bool {
    let (symptom, own) = it.symptoms();
    let looks_up = |it: &Function| {
        it.is_lookup() && source.functions.iter().any(|own| own.is_lookup() && own.db() == it.db())
    };
    symptom.output == Output::Memory
        && symptom == own
        && block.needs() == source.needs()
        && block.functions.iter().any(looks_up)
}

/// Whether the same functions break one rule with a circumstance in common, or cope in the same way
/// with different failures. Or a plain call and its `_r` form each lose every entry in their way.
pub fn is_sibling(&Pair { block, source: other, .. }: &Pair<'_>) -> bool {
    let fails = |it: &Block| matches!(it.needs(), [only] if only.is_failure());
    let loses = |it: &Block| {
        it.when == [Vec::new()]
            && it.broken.symptom.is_loss()
            && it.broken.symptom.output == Output::Entry
    };
    let is_alike = block.broken == other.broken || block.broken.rule == Rule::GroupListCount;
    let is_same_rule = block.broken.rule == other.broken.rule;
    is_same_rule
        && match block.functions == other.functions {
            true if fails(block) && fails(other) => true,
            true if is_alike && !ids(block).is_disjoint(&ids(other)) => true,
            _ => loses(block) && loses(other) && overlap(block, other, false),
        }
}

/// Whether a call leaks in the same way where different things lead it to the same error.
pub fn is_same_way_out(&Pair { block, source, first, .. }: &Pair<'_>) -> bool {
    let [own, theirs] = first.map(|it| it.witness.observed().map(|it| it.seen.status));
    block.broken == source.broken
        && block.broken.symptom.kind == FailureKind::Leaked
        && block.functions == source.functions
        && own.is_some_and(|status| status > 0)
        && own == theirs
}

/// The first cannot be had without the second, so that no experiment can part them.
const IMPLIED: [(&str, &str); 5] = [
    ("id-overflow", "large-id"),
    ("too-few-fields", "no-members"),
    ("too-few-fields", "empty-field"),
    ("changed-file", "after-other-call"),
    // In a walk.
    ("many-calls", "many-entries"),
];

/// Whether what `block` needs implies what `source` does. A fault that wraps an id, or that more
/// functions have, is the parser's own.
pub fn is_implied(it @ &Pair { block, source, .. }: &Pair<'_>) -> bool {
    let ((symptom, own), needs) = (it.symptoms(), ids(block));
    // A setting brings much else with it, and so says less than data does.
    let has = |id| {
        block
            .needs()
            .iter()
            .any(|it| it.id() == id && (it.kind() != Kind::Setting || symptom == own))
    };
    let implies = |(one, other)| has(one) && ids(source) == [other].into();
    IMPLIED.into_iter().any(implies)
        && (!needs.contains("many-calls") || block.seen_in.iter().all(|it| it.is_walk()))
        && symptom.class() == own.class()
        && match symptom.kind {
            FailureKind::Wrapped => false,
            FailureKind::Disagrees => !called(block).is_disjoint(&source.seen_in),
            _ => block.seen_in.is_subset(&source.seen_in),
        }
}

/// Whether the same calls go wrong in two ways on just the same data, or after the same other calls.
/// A buffer or a failure says less, since whole paths of a function serve those.
pub fn has_same_trigger(&Pair { block, source, .. }: &Pair<'_>) -> bool {
    let all = |wanted: fn(Kind) -> bool| block.needs().iter().all(|it| wanted(it.kind()));
    block.needs() == source.needs()
        && called(block) == called(source)
        && match block.needs().len() {
            0 => false,
            _ if all(|it| it > Kind::Login) => block.functions == source.functions,
            count => count > 1 && all(|it| it == Kind::History),
        }
}
