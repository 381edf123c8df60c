//! Finds the functions at fault when a witness makes calls before the one that shows the harm.

use std::collections::BTreeSet;

use super::cause::CauseRecord;
use super::experiment::still_fails;
use super::failing_case::{FailingCase, is_of_whole_step};
use super::runner::Runner;
use super::variants::variants;
use crate::model::case::{Action, Call, Step};
use crate::model::error::Result;
use crate::model::function::{Function, Shape};
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, SymptomClass};

/// The functions at fault. `cause.functions` holds those that show the cause so far.
pub fn blamed_functions(
    runner: &mut dyn Runner,
    cause: &CauseRecord,
    witness: &FailingCase,
) -> Result<BTreeSet<Function>> {
    // Whatever has opened an enumeration, closing it is the duty of the last call.
    let blames_last_step = is_of_whole_step(witness.symptom()) || cause.rule == Rule::EndCloses;
    if blames_last_step || !witness.has_earlier_calls() {
        return Ok(cause.functions.clone());
    }
    if cause.blamed_earlier_calls().is_some() {
        return disturbing_functions(runner, cause, witness);
    }

    let earlier = earlier_functions(cause, witness);
    if witness.symptom().class() == SymptomClass::Memory {
        // Damage that shows in calls of several kinds was there before any of them.
        let victims = cause.seen_in.iter().filter(|function| !earlier.contains(function));
        let shapes: Vec<_> = victims.map(|function| function.shape()).collect();
        if shapes.iter().any(|shape| *shape != shapes[0]) {
            return Ok(earlier);
        }
    }
    if any_earlier_call_will_do(runner, witness)? {
        return Ok(cause.functions.clone());
    }
    Ok(cause.functions.union(&earlier).copied().collect())
}

/// The functions that the witness calls before its last step.
fn earlier_functions(cause: &CauseRecord, witness: &FailingCase) -> BTreeSet<Function> {
    // A lookup that disagrees with an enumeration is tried with that enumeration closed. If it still
    // disagrees, the witness keeps the end*ent only to rule the open enumeration out.
    let closes_as_control = witness.symptom().kind == FailureKind::Disagrees
        && !cause.circumstances().iter().any(|circumstance| circumstance.is_earlier_call());
    let actions = witness.case.steps[..witness.last_step()].iter().flat_map(Step::actions);
    // No experiment can leave out the set*ent that opens a module's enumeration, since the executor
    // would make it all the same. So nothing shows that it has a part.
    let mut is_open = [false; 2];
    let mut is_implied = |action: &&Action| {
        let Call { function, route, .. } = action.call;
        let is_open = &mut is_open[function.db() as usize];
        let opens = function.shape() == Shape::Rewind && !*is_open;
        match function.shape() {
            Shape::Rewind | Shape::Next => *is_open = true,
            Shape::Close => *is_open = false,
            _ => {}
        }
        opens && route.is_direct() && action.fault.is_none()
    };
    actions
        .filter(|action| !(is_implied(action) && witness.function().shape() == Shape::Next))
        .map(|action| action.call.function)
        .filter(|function| !(closes_as_control && function.shape() == Shape::Close))
        .collect()
}

/// For a rule that one call must not disturb another: each function that does the harm when it
/// stands in the place of the witness's earlier call.
fn disturbing_functions(
    runner: &mut dyn Runner,
    cause: &CauseRecord,
    witness: &FailingCase,
) -> Result<BTreeSet<Function>> {
    let circumstance = cause.circumstances().iter().find(|needed| needed.is_earlier_call());
    let steps = circumstance.map(|needed| needed.steps(&witness.case, &witness.finding));
    let steps = steps.unwrap_or_default();
    let Some(&last_harmful) = steps.last() else { return Ok(cause.functions.clone()) };

    let actions = steps.iter().flat_map(|&step| witness.case.steps[step].actions());
    let mut blamed: BTreeSet<_> = actions.map(|action| action.call.function).collect();
    for function in
        Function::all().filter(|&other| Some(other) != witness.finding.mismatch.compared_with)
    {
        for case in variants(witness, last_harmful, function) {
            if runner.must_stop() || !runner.facts().has(function) || blamed.contains(&function) {
                break;
            }
            let Some(failing) = still_fails(runner, witness, case)? else { continue };
            if cause.circumstances().iter().all(|&needed| failing.amounts().has(needed)) {
                blamed.insert(function);
            }
        }
    }

    // An enumeration that is disturbed where its `_r` or non-reentrant form is not is at fault too.
    let own = witness.function();
    let other_form = Function::of(own.db(), own.shape(), !own.is_reentrant());
    let is_comparable = witness.case.steps.last() != Some(&Step::Reread)
        && !witness.case.is_for_module()
        && runner.facts().has(other_form);
    if is_comparable && !cause.seen_in.contains(&other_form) {
        blamed.insert(own);
    }
    Ok(blamed)
}

/// Whether calls of two kinds on the other database serve as well as the witness's one earlier call.
/// Then that call does no harm. It only initialises the libc, or leaves something on the stack.
fn any_earlier_call_will_do(runner: &mut dyn Runner, witness: &FailingCase) -> Result<bool> {
    let steps = witness.case.steps.iter().enumerate();
    let calls: Vec<_> = steps.filter(|(_, step)| !step.actions().is_empty()).collect();
    let [(index, earlier), _last] = calls[..] else { return Ok(false) };
    let db = earlier.actions()[0].call.function.db();

    let mut shapes = Vec::new();
    for function in Function::all().filter(|function| function.db() != db) {
        if shapes.contains(&function.shape()) || !runner.facts().has(function) || runner.must_stop()
        {
            continue;
        }
        let Some(case) = variants(witness, index, function).into_iter().next() else { continue };
        if still_fails(runner, witness, case)?.is_some() {
            shapes.push(function.shape());
        }
    }
    Ok(shapes.len() >= 2)
}
