//! Every relation that makes two causes one, and the order in which they are tried.

use std::cmp::Reverse;

use super::pair::Pair;
use super::{same, sequel, wreck};
use crate::explain::docket::Docket;
use crate::explain::trial::Match;

/// How much a relation says.
#[derive(Clone, Copy, PartialEq)]
enum Weight {
    /// It names the very function at fault, and so comes before any other.
    Direct,
    /// It is enough by itself.
    Strong,
    /// Two such may be two bugs. Three or more are taken for one.
    InCrowds,
    /// It is tried on what is left, until nothing more joins. A cause that has it with two others
    /// makes those one only if they break one rule.
    Last,
}

type Relation = fn(&Pair<'_>) -> bool;

const RELATIONS: &[(Weight, Relation)] = &[
    (Weight::Direct, sequel::is_passed_on),
    (Weight::Strong, |it| same::is_case_of(it.block, it.source, it.kin)),
    (Weight::Strong, same::is_other_way),
    (Weight::Strong, same::follows_known),
    (Weight::Strong, same::is_lost_and_wrong),
    (Weight::Strong, same::is_same_leak),
    (Weight::Strong, sequel::is_wrong_in_turn),
    (Weight::Strong, sequel::awaits_rewind),
    (Weight::Strong, sequel::is_echo),
    (Weight::InCrowds, same::is_variant),
    (Weight::InCrowds, same::is_other_bad_reply),
    (Weight::Last, wreck::is_debris),
    (Weight::Last, wreck::shares_trigger),
    (Weight::Last, same::is_sibling),
    (Weight::Last, same::is_same_way_out),
    (Weight::Last, sequel::is_other_side),
    (Weight::Last, same::is_implied),
    (Weight::Last, same::has_same_trigger),
    (Weight::Last, sequel::is_left_unset),
    (Weight::Last, sequel::is_race_for_storage),
    (Weight::Last, sequel::is_race_for_state),
    (Weight::Last, sequel::is_about_moved_walk),
    (Weight::Last, sequel::is_refusal_of_miss),
    (Weight::Last, sequel::is_about_closing),
    (Weight::Last, sequel::is_about_leak),
    (Weight::Last, sequel::is_changed_known),
    (Weight::Last, sequel::is_one_sided),
    (Weight::Last, wreck::follows_damage),
    (Weight::Last, wreck::is_eclipsed),
    // What a cause has absorbed may have made it the general case of another.
    (Weight::Last, |it| same::is_case_of(it.block, it.source, false)),
];

/// Whether a relation of this weight makes `block` a part of `source`. A cause that no experiment
/// has explained is the source of nothing, and is joined last.
fn holds(docket: &Docket, weight: Weight, block: usize, source: usize) -> bool {
    let first = [block, source].map(|it| docket.diagnosis(it));
    let shows = |one: usize, other| first[one].kin.iter().any(|&it| docket.root(it) == other);
    let (all, known, kin) =
        (&docket.blocks[..], docket.known(), shows(0, source) || shows(1, block));
    let pair = Pair { block: &all[block], source: &all[source], first, kin, known, all };
    block != source
        && !pair.source.when.is_empty()
        && (weight == Weight::Last || !pair.block.when.is_empty())
        && RELATIONS.iter().any(|it| it.0 == weight && it.1(&pair))
}

/// The new causes that can fail a run, and are part of no other.
fn roots(docket: &Docket) -> Vec<usize> {
    docket.roots().filter(|&it| docket.blocks[it].broken.rule.counts()).collect()
}

fn join_crowds(docket: &mut Docket, only_with_culprits: bool) {
    for source in roots(docket) {
        let mut crowd = roots(docket);
        crowd.retain(|&it| it > source && holds(docket, Weight::InCrowds, it, source));
        if crowd.len() >= 2
            && docket.root(source) == source
            && (!only_with_culprits || docket.blocks[source].culprits().is_some())
        {
            crowd.into_iter().for_each(|block| docket.join(block, source));
        }
    }
}

/// The most general stands for the others. False if nothing has joined.
fn join_last(docket: &mut Docket) -> bool {
    let mut order = roots(docket);
    order.sort_by_key(|&it| {
        let (block, is_changed) = (&docket.blocks[it], docket.diagnosis(it).how == Match::Exact);
        let breadth = Reverse(block.functions.len());
        (block.when.is_empty(), is_changed, block.needs().len(), breadth, block.broken.rule)
    });
    let pairs = order.iter().rev().flat_map(|&it| order.iter().map(move |&source| (it, source)));
    let pairs: Vec<_> = pairs.filter(|it| holds(docket, Weight::Last, it.0, it.1)).collect();
    for &(block, source) in &pairs {
        let (own, theirs) = (docket.root(block), docket.root(source));
        let rule = |it: usize| docket.blocks[it].broken.rule;
        if own != theirs && (own == block || rule(own) == rule(theirs)) {
            docket.join(own, theirs);
        }
    }
    !pairs.is_empty()
}

pub fn join_all(docket: &mut Docket) {
    docket.absorb_parts();
    // The functions of one race have to be together before that is held to anything else.
    join_crowds(docket, true);
    for block in roots(docket).into_iter().rev() {
        let source = [Weight::Direct, Weight::Strong].into_iter().find_map(|weight| {
            roots(docket).into_iter().find(|&it| holds(docket, weight, block, it))
        });
        source.into_iter().for_each(|source| docket.join(block, source));
    }
    join_crowds(docket, false);
    while join_last(docket) {}
}
