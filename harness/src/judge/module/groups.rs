//! The rules for initgroups_dyn, the entry point behind getgrouplist.

use std::collections::BTreeSet;

use super::own_entries::OwnEntries;
use crate::judge::finding::{Mismatch, mismatch};
use crate::judge::grouplist::{GroupLists, wrong_list};
use crate::judge::state::ModelState;
use crate::model::case::{Call, Content};
use crate::model::function::Db;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Flaws, Observed, Status, Value};

pub fn judge(
    state: &mut ModelState<'_>,
    group_lists: &mut GroupLists,
    own: &OwnEntries,
    observed: &Observed,
) {
    let call = &observed.call;
    if let Some(found) = misused_array(observed) {
        let is_damaged = found.broken.rule.can_fail_run();
        state.report(call, found);
        // The gids in a damaged array cannot be trusted, so they are not judged.
        if is_damaged {
            return;
        }
    }
    let observed = &without_added_base(observed);
    let Value::Groups { gids, .. } = &observed.seen.value else { return };
    let file = state.file(Db::Group);
    let content = file.or_empty(Db::Group);
    let limit = Some(usize::from(call.route.limit)).filter(|&limit| limit > 0);
    let due = groups_due(call, &content);
    let optional = own.optional_gids(state, call);
    let exceeds_limit = limit.is_some_and(|limit| due.union(&optional).count() > limit);

    if observed.seen.nss.is_some_and(Status::is_failure) {
        if !exceeds_limit && !state.accept_failure(observed, &file, observed.seen.errno) {
            let broken = Rule::GroupListExact.by(Output::Group, FailureKind::Refused);
            state.report(call, mismatch(broken, "the user's groups", observed.outcome()));
        }
        return;
    }
    // A module with its own data may have groups that it does not enumerate.
    let may_add_groups = state.allowances.own_data;
    if !may_add_groups && !exceeds_limit && optional.is_empty() {
        group_lists.judge(state, observed);
    } else if observed.seen.status >= 0 {
        let has_reached_limit = limit.is_some_and(|limit| gids.len() >= limit);
        let is_lawful = |found: &Mismatch| match found.broken.symptom.kind {
            FailureKind::Missing => has_reached_limit,
            _ => may_add_groups,
        };
        // Each optional gid is compared as if the module had done with it what the file says.
        let mut gids = gids.clone();
        gids.retain(|gid| due.contains(gid) || !optional.contains(gid));
        let left_out: Vec<_> =
            due.intersection(&optional).filter(|gid| !gids.contains(gid)).collect();
        gids.extend(left_out);
        state.report_any(call, wrong_list(call, &content, &gids).filter(|found| !is_lawful(found)));
    }
}

/// The call as if the module had left out the base group. That it did not has a finding already.
fn without_added_base(observed: &Observed) -> Observed {
    let mut observed = observed.clone();
    let seen = &mut observed.seen;
    if let Value::Groups { count, gids } = &mut seen.value
        && seen.flaws.contains(Flaws::ARRAY_HAS_BASE)
        && let Some(added) = gids.iter().skip(1).position(|&gid| gid == observed.call.id)
    {
        gids.remove(added + 1);
        *count -= 1;
        seen.status -= i32::from(seen.status > 0);
    }
    observed
}

/// The user's gids, with the base group.
fn groups_due(call: &Call, content: &Content) -> BTreeSet<u32> {
    let mut gids = BTreeSet::from([call.id]);
    for (_, group) in content.records() {
        if group.members().any(|member| member == call.name()) {
            gids.insert(group.ids[0]);
        }
    }
    gids
}

/// The worst thing that the call did wrong with the array that it appends to.
fn misused_array(observed: &Observed) -> Option<Mismatch> {
    let call = &observed.call;
    let flaws = observed.seen.flaws;
    Some(if flaws.contains(Flaws::ARRAY_OVERRUN) {
        mismatch(
            Rule::WritesInBounds.by(Output::Array, FailureKind::Past),
            "*start <= *size, and *size gids fit in the allocation at *groupsp",
            "*start exceeds *size, *size exceeds the allocation, or a gid is written past it",
        )
    } else if flaws.contains(Flaws::ARRAY_ALTERED) {
        mismatch(
            Rule::InitgroupsKeepsArray.by(Output::Array, FailureKind::Altered),
            "the gids that were in the array before the call are still there",
            "a gid that was in the array before the call is changed or dropped",
        )
    } else if flaws.contains(Flaws::ARRAY_PAST_LIMIT) {
        // `Route::limit` counts the base group, which is in the array already.
        let allowed = show::count(call.route.limit.saturating_sub(1).into(), "more gid");
        mismatch(
            Rule::InitgroupsKeepsLimit.by(Output::Array, FailureKind::PastLimit),
            "*start and *size stay within the limit",
            format!("*size grows past the limit, which allows {allowed}"),
        )
    } else if flaws.contains(Flaws::ARRAY_HAS_BASE) {
        mismatch(
            Rule::InitgroupsLeavesOut.by(Output::Array, FailureKind::Excluded),
            format!("gid {}, the group that the caller passes, is not added", call.id),
            format!("gid {} is added to the array", call.id),
        )
    } else {
        return None;
    })
}
