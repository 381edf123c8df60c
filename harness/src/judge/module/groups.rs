//! initgroups_dyn.

use std::collections::HashSet;

use crate::judge::finding::mismatch;
use crate::judge::grouplist::{GroupLists, compare};
use crate::judge::state::ModelState;
use crate::model::function::Db;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Flaws, Observed, Status, Value};

/// False if the array is too damaged to say what is in it.
fn array(state: &mut ModelState<'_>, it: &Observed) -> bool {
    use {FailureKind::*, Rule::*};
    let flaws = [
        (
            Flaws::ARRAY_OVERRUN,
            WritesInBounds,
            Past,
            "*start within *size, and that within the allocation",
            "one beyond the other",
        ),
        (
            Flaws::ARRAY_ALTERED,
            InitgroupsKeepsArray,
            Altered,
            "the earlier groups still there",
            "one changed or dropped",
        ),
        (
            Flaws::ARRAY_PAST_LIMIT,
            InitgroupsKeepsLimit,
            Overfilled,
            "*start and *size within the limit",
            "one above it",
        ),
        (
            Flaws::ARRAY_HAS_BASE,
            InitgroupsLeavesOut,
            Excluded,
            "the given group left out",
            "it is added",
        ),
    ];
    let Some((_, rule, how, expected, observed)) =
        flaws.into_iter().find(|flaw| it.seen.flaws.contains(flaw.0))
    else {
        return true;
    };
    state.report(&it.call, mismatch(rule.by(Output::Array, how), expected, observed));
    false
}

pub fn judge(state: &mut ModelState<'_>, lists: &mut GroupLists, it: &Observed) {
    let (Value::Groups { gids, .. }, true) = (&it.seen.value, array(state, it)) else { return };
    let (file, limit) = (state.file(Db::Group), usize::from(it.call.route.limit));
    let content = file.or_empty(Db::Group);
    let listing =
        content.records().filter(|(_, group)| group.members().any(|name| name == it.call.name()));
    let due: HashSet<_> = listing.map(|(_, group)| group.ids[0]).chain([it.call.id]).collect();
    let is_cut = limit > 0 && due.len() > limit;
    if it.seen.nss.is_some_and(Status::is_failure) {
        if !is_cut && !state.may_fail(it, &file, it.seen.errno) {
            let broken = Rule::GroupListExact.by(Output::Group, FailureKind::Refused);
            state.report(&it.call, mismatch(broken, "the user's groups", it.outcome()));
        }
        return;
    }
    // Its own data may hold groups that it does not enumerate.
    let may_add = state.facts.own_data().is_some();
    if !may_add && !is_cut {
        return lists.judge(state, it);
    }
    let is_full = limit > 0 && gids.len() >= limit;
    let found = compare(it, &content, gids).filter(|found| match found.broken.symptom.kind {
        _ if it.seen.status < 0 => false,
        FailureKind::Missing => !is_full,
        _ => !may_add,
    });
    found.into_iter().for_each(|found| state.report(&it.call, found));
}
