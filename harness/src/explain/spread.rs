//! Tries a witness in the other functions of both databases.

use std::collections::BTreeSet;

use super::cause::{Cause, CauseRecord, rule_for};
use super::covers::{Removal, remove_each};
use super::experiment::run_last_step;
use super::failing_case::{FailingCase, is_of_whole_step};
use super::other_database::in_other_database;
use super::reduce::{Reduced, reduce};
use super::runner::{Runner, Task};
use super::variants::variants;
use crate::model::case::Case;
use crate::model::error::Result;
use crate::model::function::{Function, Shape};

/// Adds to the cause each other function in which its witness shows it. What `known`, the
/// baseline's record of this id, lists already is left out.
pub fn add_other_functions(
    runner: &mut dyn Runner,
    cause: &mut Cause,
    known: Option<&CauseRecord>,
) -> Result<()> {
    let others = Function::all().filter(|&function| function != cause.shown.function());
    let mut shown_in = try_in_functions(runner, &cause.record, &cause.shown, others)?;
    shown_in.retain(|(function, shown)| {
        !known.is_some_and(|known| {
            known.symptoms.contains(&shown.symptom()) && known.seen_in.contains(function)
        })
    });
    for (function, shown) in shown_in {
        let mut record = CauseRecord::new(&shown, cause.record.circumstances().to_vec());
        record.functions = BTreeSet::from([function]);
        record.seen_in = BTreeSet::from([function]);
        if !cause.would_take_witness(&shown) {
            cause.merge(&Cause::new(record, shown));
        } else if let Some(Reduced { witness, circumstances }) = reduce(runner, shown)? {
            // Only now is it certain that the function needs no circumstance beside the cause's.
            let reduced = CauseRecord::new(&witness, circumstances);
            if reduced.id == cause.record.id {
                cause.merge(&Cause::new(
                    CauseRecord { witnesses: reduced.witnesses, ..record },
                    witness,
                ));
            }
        }
    }
    Ok(())
}

/// Puts the question of `witness` to each of `functions`. Gives those that break the cause's rule
/// and need the cause's circumstances to do so, each with the case that shows it.
pub fn try_in_functions(
    runner: &mut dyn Runner,
    cause: &CauseRecord,
    witness: &FailingCase,
    functions: impl Iterator<Item = Function>,
) -> Result<Vec<(Function, FailingCase)>> {
    runner.begin(Task::TryOtherFunctions);
    let mirrored = in_other_database(witness);
    // The witness's own database comes first, in case the budget ends.
    let mut functions: Vec<_> = functions.collect();
    functions.sort_by_key(|function| function.db() != witness.function().db());
    let mut found = Vec::new();
    for function in functions {
        let source = match &mirrored {
            _ if function.db() == witness.function().db() => witness,
            Some(mirrored) => mirrored,
            None => continue,
        };
        for case in cases_for(source, function) {
            if runner.must_stop() || !runner.facts().has(function) {
                break;
            }
            if let Some(shown) = shows_cause(runner, cause, function, case)? {
                found.push((function, shown));
                break;
            }
        }
    }
    Ok(found)
}

/// The cases that put the question of `source` to `function`.
fn cases_for(source: &FailingCase, function: Function) -> Vec<Case> {
    if function == source.function() {
        return vec![source.case.clone()];
    }
    // These read no file, so their question means nothing to another function.
    if matches!(source.function().shape(), Shape::Put | Shape::Sysconf) {
        return Vec::new();
    }
    variants(source, source.last_step(), function)
}

/// Runs the case, and gives it back if it shows a finding in `function` that has the cause's id.
fn shows_cause(
    runner: &mut dyn Runner,
    cause: &CauseRecord,
    function: Function,
    case: Case,
) -> Result<Option<FailingCase>> {
    let circumstances = cause.circumstances();
    let shown = run_last_step(runner, case)?.best(|finding| {
        let has_same_symptom = finding.symptom() == cause.symptom();
        let has_same_id = rule_for(finding, circumstances) == cause.rule
            && (has_same_symptom || !circumstances.is_empty());
        let is_in_function = finding.function() == function || is_of_whole_step(finding.symptom());
        (has_same_id && is_in_function).then_some(usize::from(!has_same_symptom))
    });
    let Some(shown) = shown else { return Ok(None) };

    // Of repeated calls only this function's are removed: the others must not leak without them.
    let only_function = BTreeSet::from([function]);
    let blamed = is_of_whole_step(shown.symptom()).then_some(&only_function);
    let removal = remove_each(runner, &shown, circumstances, blamed)?;
    Ok(matches!(removal, Removal::Goes).then_some(shown))
}
