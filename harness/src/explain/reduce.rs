//! Finds the circumstances that a finding needs, and the smallest case that shows it.

use super::circumstances::Circumstance;
use super::experiment::{run_last_step, still_fails};
use super::failing_case::FailingCase;
use super::runner::{Runner, Task};
use super::shrink::Shrinker;
use crate::model::case::{self, Call, Case, Step, Way};
use crate::model::error::Result;
use crate::model::function::{Function, Shape};
use crate::model::libc::Facts;

/// Shrinking, or removing one circumstance, can make another needless. So both are repeated.
const ROUNDS: usize = 3;

/// A finding at its simplest.
pub struct Reduced {
    pub witness: FailingCase,
    /// Without any one of these, the witness does not show the finding.
    pub circumstances: Vec<Circumstance>,
}

/// Reduces a finding that has been reproduced. `None` if the result does not show it when it is
/// run as printed, which happens where the libc's answer is a matter of chance.
pub fn reduce(runner: &mut dyn Runner, failing: FailingCase) -> Result<Option<Reduced>> {
    runner.begin(Task::ShrinkWitness);
    let mut shrinker = Shrinker { runner, best: failing };
    if shrinker.best.symptom().is_race() {
        return reduce_race(shrinker).map(Some);
    }

    shrinker.coarsely()?;
    let mut needed = remove_needless_circumstances(&mut shrinker)?;
    for _ in 0..ROUNDS {
        let before = shrinker.best.case.clone();
        let on_files = shrinker.best.with_streams_on_files();
        if on_files != before
            && let Some(failing) = still_fails(shrinker.runner, &shrinker.best, on_files)?
        {
            shrinker.best = failing;
        }
        shrinker.coarsely()?;
        shrinker.finely()?;
        if shrinker.best.case == before {
            break;
        }
        needed = remove_needless_circumstances(&mut shrinker)?;
    }

    let Shrinker { runner, best } = shrinker;
    let present = needed.into_iter().filter(|&circumstance| best.amounts().has(circumstance));
    let circumstances = present.map(|circumstance| best.amounts().rounded(circumstance)).collect();
    Ok(run_as_printed(runner, &best)?.map(|witness| Reduced { witness, circumstances }))
}

/// A race needs its long file and all its threads, whatever one lucky run may suggest. So only the
/// functions that have no part in it are removed.
fn reduce_race(mut shrinker: Shrinker<'_>) -> Result<Reduced> {
    for function in shrinker.best.functions().into_iter().rev() {
        shrinker.attempt(|case| {
            if let Some(Step::Threads(plan)) = case.steps.last_mut() {
                plan.actions.retain(|action| action.call.function != function);
                if let [only] = &plan.actions[..] {
                    plan.actions.push(only.clone());
                }
            }
        })?;
    }
    let Shrinker { runner, best: mut witness } = shrinker;
    if witness.run.is_empty() {
        witness.run = run_last_step(runner, witness.case.clone())?.run;
    }
    Ok(Reduced { witness, circumstances: vec![Circumstance::THREADS] })
}

/// The case without the circumstances that the finding does not need.
pub fn without_needless_circumstances(
    runner: &mut dyn Runner,
    failing: FailingCase,
) -> Result<FailingCase> {
    let mut shrinker = Shrinker { runner, best: failing };
    for _ in 0..ROUNDS {
        let before = shrinker.best.case.clone();
        remove_needless_circumstances(&mut shrinker)?;
        if shrinker.best.case == before {
            break;
        }
    }
    Ok(shrinker.best)
}

/// Removes each circumstance in turn, and puts back those without which the finding goes. Gives
/// those.
fn remove_needless_circumstances(shrinker: &mut Shrinker<'_>) -> Result<Vec<Circumstance>> {
    let mut needed: Vec<Circumstance> = Vec::new();
    for circumstance in Circumstance::all() {
        let best = &shrinker.best;
        if !best.amounts().has(circumstance)
            || !circumstance.can_be_removed(shrinker.runner.facts())
        {
            continue;
        }
        let case = circumstance.removed_from(&best.case, &best.finding, None);
        let without = FailingCase::new(case, best.finding.clone());
        // The experiment would say nothing if the circumstance were still there, or if one that is
        // needed had gone with it.
        let keeps_needed =
            needed.iter().all(|&kept| without.amounts().has(best.amounts().rounded(kept)));
        if without.amounts().has(circumstance) || !keeps_needed {
            continue;
        }
        match still_fails(shrinker.runner, best, without.case)? {
            Some(failing) => shrinker.best = failing,
            None => needed.push(circumstance),
        }
    }
    Ok(needed)
}

/// Prints the case as a case file, reads that back and runs it. Gives it if it shows the finding.
fn run_as_printed(runner: &mut dyn Runner, failing: &FailingCase) -> Result<Option<FailingCase>> {
    let text = with_implied_calls(&failing.case, runner.facts()).to_string();
    match case::parse("", "", text.as_bytes()) {
        Ok(printed) => still_fails(runner, failing, printed),
        Err(_) => Ok(None),
    }
}

/// The executor opens a module's enumeration with set*ent if the case has not. This writes those
/// calls out, so that a reader who makes just the calls that are printed sees the same.
fn with_implied_calls(case: &Case, facts: &Facts) -> Case {
    let Some(module) = &facts.module else { return case.clone() };
    let mut is_open = [false; 2];
    let mut steps = Vec::new();
    for step in &case.steps {
        if let Step::Call(action) = step {
            let Call { function, route, .. } = action.call;
            let is_open = &mut is_open[function.db() as usize];
            let rewind = Function::of(function.db(), Shape::Rewind, false);
            let is_callable = route.way == Way::Through || module.module.symbol(rewind).is_some();
            let opens = function.shape() == Shape::Next && !*is_open && !route.unopened;
            // A fault is set for the implied call too, and one step cannot say that of two calls.
            if opens && is_callable && action.fault.is_none() {
                steps.push(Call::new(rewind).by(route.way).once());
            }
            match function.shape() {
                _ if action.call.rewinds_in_child() => {}
                Shape::Next | Shape::Rewind => *is_open = true,
                Shape::Close => *is_open = false,
                _ => {}
            }
        }
        steps.push(step.clone());
    }
    Case { steps, ..case.clone() }
}
