//! Whether a cause explains a finding. It does if it lists the finding's symptom and function, and
//! the finding goes when the cause's circumstances are removed.
//!
//! Both the search for new causes and baselines decide by this, and by nothing else.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::case_finding::CaseFinding;
use super::cause::{CauseRecord, rule_for};
use super::circumstances::Circumstance;
use super::experiment::{is_same_symptom, reproduce, run_last_step};
use super::failing_case::{FailingCase, showing_functions};
use super::reduce::without_needless_circumstances;
use super::runner::Runner;
use crate::judge::Finding;
use crate::model::case::Step;
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::symptom::Output;

pub enum Coverage {
    /// The cause with this index covers the finding.
    Covered(usize),
    /// No cause does. This case still shows it, and lacks what it could of their circumstances.
    NotCovered(Box<FailingCase>),
    /// It did not show again in a new process, so no experiment can tell.
    NotReproduced,
}

/// What became of a finding when each of some circumstances was removed in turn.
pub enum Removal {
    /// It went each time.
    Goes,
    /// This case lacks one of them, and still shows it.
    Stays(Box<FailingCase>),
    /// One of them could not be removed, or the case could not be run without it.
    Inconclusive,
}

/// Whether the cause lists the symptom and the function of a finding at `step`.
fn lists(cause: &CauseRecord, finding: &Finding, step: Option<&Step>) -> bool {
    let has_symptom = finding.rule().can_fail_run()
        && cause.symptoms.iter().any(|&listed| is_same_symptom(listed, finding.symptom()));
    // Of two calls that disagree format 2 listed either, and it did not list each function whose
    // result can be overwritten.
    let is_implied_by_format_2 = || {
        let has_other_call =
            finding.mismatch.compared_with.is_some_and(|other| cause.seen_in.contains(&other));
        cause.is_from_format_2 && (has_other_call || finding.symptom().output == Output::Kept)
    };
    has_symptom
        && (!showing_functions(finding, step).is_disjoint(&cause.seen_in)
            || is_implied_by_format_2())
}

/// The same, and under the cause's rule. Format 2 put findings of several rules in one block.
fn lists_under_its_rule(cause: &CauseRecord, finding: &Finding, step: Option<&Step>) -> bool {
    lists(cause, finding, step)
        && (cause.is_from_format_2 || rule_for(finding, cause.circumstances()) == cause.rule)
}

/// False if it takes no experiment to see that none of `causes` covers the finding. Its rule is not
/// looked at, since that can depend on earlier calls which turn out not to matter.
pub fn may_cover(causes: &[CauseRecord], found: &CaseFinding) -> bool {
    causes.iter().any(|cause| lists(cause, &found.finding, found.steps().last()))
}

/// Finds the one of `causes` that covers the finding.
pub fn find_cover(
    runner: &mut dyn Runner,
    causes: &[CauseRecord],
    found: &CaseFinding,
) -> Result<Coverage> {
    if let Some(index) = cover_without_circumstances(causes, &found.finding, found.steps().last()) {
        return Ok(Coverage::Covered(index));
    }
    let Some(failing) = reproduce(runner, &found.failing_case())? else {
        return Ok(Coverage::NotReproduced);
    };
    match find_cover_of_reproduced(runner, causes, failing)? {
        // One circumstance can hide another, as calls that are repeated many times hide the earlier
        // call that matters. So the finding gets a second chance without what it does not need.
        Coverage::NotCovered(failing)
            if may_cover(causes, found) && !failing.symptom().is_race() =>
        {
            let simpler = without_needless_circumstances(runner, *failing)?;
            find_cover_of_reproduced(runner, causes, simpler)
        }
        coverage => Ok(coverage),
    }
}

/// A cause that has no circumstances leaves nothing to remove, so it covers all that it lists.
fn cover_without_circumstances(
    causes: &[CauseRecord],
    finding: &Finding,
    step: Option<&Step>,
) -> Option<usize> {
    causes.iter().position(|cause| {
        cause.when.iter().any(Vec::is_empty) && lists_under_its_rule(cause, finding, step)
    })
}

/// Does the work of [`find_cover`] for a finding that has been reproduced.
pub fn find_cover_of_reproduced(
    runner: &mut dyn Runner,
    causes: &[CauseRecord],
    mut failing: FailingCase,
) -> Result<Coverage> {
    let step = failing.case.steps.last();
    if let Some(index) = cover_without_circumstances(causes, &failing.finding, step) {
        return Ok(Coverage::Covered(index));
    }
    let mut candidates = Vec::new();
    for (index, cause) in causes.iter().enumerate() {
        if lists_under_its_rule(cause, &failing.finding, step) {
            candidates.extend(cause.when.iter().map(|circumstances| (index, circumstances)));
        }
    }
    // The cause that says the most about the finding is tried first.
    candidates.sort_by_key(|(_, circumstances)| Reverse(circumstances.len()));

    // Two causes may each be enough to bring the finding about. It then stays without the first,
    // and goes without the second as well. So what has been removed is not put back.
    for (index, circumstances) in candidates {
        let cause = &causes[index];
        // Format 2 was saved by a test of each block's first circumstance alone.
        let has_all = circumstances.iter().all(|&needed| failing.amounts().has(needed));
        let tested =
            if cause.is_from_format_2 && has_all { &circumstances[..1] } else { circumstances };
        match remove_each(runner, &failing, tested, cause.blamed_earlier_calls())? {
            Removal::Goes => return Ok(Coverage::Covered(index)),
            Removal::Stays(without) => failing = *without,
            Removal::Inconclusive => {}
        }
    }
    Ok(Coverage::NotCovered(failing.into()))
}

/// Runs the case without each of `circumstances` in turn. Of earlier calls, threads and repeated
/// calls, only those of `blamed` are removed, if that is given.
pub fn remove_each(
    runner: &mut dyn Runner,
    failing: &FailingCase,
    circumstances: &[Circumstance],
    blamed: Option<&BTreeSet<Function>>,
) -> Result<Removal> {
    if !circumstances.iter().all(|&circumstance| failing.amounts().has(circumstance)) {
        return Ok(Removal::Inconclusive);
    }
    // The calls that do the harm make up the first circumstance that is about calls. A second one,
    // such as the enumeration that they disturb, is removed whole.
    let harmful = circumstances.iter().position(|circumstance| {
        circumstance.is_earlier_call()
            || circumstance.is(Circumstance::THREADS)
            || circumstance.is(Circumstance::MANY_CALLS)
    });
    for (index, circumstance) in circumstances.iter().enumerate() {
        let blamed = blamed.filter(|_| harmful == Some(index));
        let case = circumstance.removed_from(&failing.case, &failing.finding, blamed);
        if case == failing.case {
            return Ok(Removal::Inconclusive);
        }
        let outcome = run_last_step(runner, case)?;
        if let Some(without) = outcome.like(failing, failing.function()) {
            return Ok(Removal::Stays(without.into()));
        }
        if outcome.not_run.is_some() {
            return Ok(Removal::Inconclusive);
        }
    }
    Ok(Removal::Goes)
}
