//! The one algorithm: take each circumstance away in turn, run again, and keep those without
//! which the symptom goes. Then shrink, and see which functions share the fault.

use std::collections::BTreeSet;

use super::cause::Block;
use super::circumstances::{Kind, Need};
use super::particular::particulars;
use super::settle::settle;
use super::shrink::Shrinker;
use super::spread::variants;
use super::trial::{FailingCase, Lab, Match, is_joint};
use crate::judge::Finding;
use crate::model::case::{Call, Step};
use crate::model::error::Result;
use crate::model::function::{BOTH, Function, Shape};
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output, Symptom, SymptomClass};
use crate::model::transcript::Event;

/// What one cause may spend on shrinking, and again on trying other functions. See [`Lab::spent`].
const BUDGET: usize = 1500;

pub struct Diagnosis {
    pub block: Block,
    pub witness: FailingCase,
    /// The earlier causes that the witness shows in other functions.
    pub kin: BTreeSet<usize>,
    /// `Exact` if only its very symptom tells it from a known cause.
    pub how: Match,
    /// Whether it is a descriptor that goes when the enumerations are closed.
    pub holds_walk: bool,
}

fn holds_walk(lab: &mut Lab<'_>, witness: &FailingCase) -> Result<bool> {
    let Symptom { output: part, kind: how, .. } = witness.symptom();
    if (part, how) != (Output::Descriptor, FailureKind::Leaked) || witness.case.is_for_module() {
        return Ok(false);
    }
    let mut case = witness.case.clone();
    let close = |db| Step::Call(Call::new(Function::of(db, Shape::Close, false)).into());
    case.steps.extend(BOTH.map(close));
    let run = lab.run_of(&case)?;
    let last = run.last().and_then(Event::observed);
    Ok(last.is_some_and(|it| it.seen.held == 0 && !it.seen.ending.is_fatal()))
}

/// Whether calls of two kinds on the other database serve as well as the witness's one earlier call.
/// Then that does no harm: the last call reads what it finds on the stack or the heap.
fn any_call_will_do(lab: &mut Lab<'_>, witness: &FailingCase, limit: usize) -> Result<bool> {
    let calls = witness.case.steps.iter().enumerate().filter(|it| !it.1.actions().is_empty());
    let [(step, earlier), _] = calls.collect::<Vec<_>>()[..] else { return Ok(false) };
    let (own, mut shapes) = (earlier.actions()[0].call.function, Vec::new());
    for function in Function::all().filter(|it| it.db() != own.db()) {
        for case in variants(witness, step, function).into_iter().take(1) {
            if !shapes.contains(&function.shape())
                && lab.has(function)
                && !lab.is_out_of(limit)
                && lab.shows(witness, Match::Exact, case)?.is_some()
            {
                shapes.push(function.shape());
            }
        }
    }
    Ok(shapes.len() >= 2)
}

/// The last call with none before it, if it gives a bad pointer so too. Then the earlier calls decide
/// only what garbage that is.
fn wild_alone(lab: &mut Lab<'_>, witness: &FailingCase) -> Result<Option<FailingCase>> {
    let applies = witness.follows_calls() && witness.symptom().class() == SymptomClass::Memory;
    let Some(case) = applies.then(|| witness.alone()).flatten() else { return Ok(None) };
    let rank = |it: &Finding, _| it.mismatch.broken.symptom.is_bad_pointer().then_some(0);
    Ok(lab.observe(case, rank)?.ok().flatten())
}

/// The circumstances without which the symptom goes. The trial is left without the others.
fn take_away(it: &mut Shrinker<'_, '_>) -> Result<Vec<Need>> {
    let mut kept = Vec::new();
    for need in Need::all() {
        if !it.best.measures.has(need) || !it.lab.controls(need) {
            continue;
        }
        let case = need.taken_from(&it.best.case, &it.best.finding, None);
        let left = FailingCase::new(case, it.best.finding.clone());
        // An experiment says nothing if this stays, or if something that is needed goes with it.
        if left.measures.has(need)
            || !kept.iter().all(|&kept| left.measures.has(it.best.measures.tier(kept)))
        {
            continue;
        }
        match it.lab.shows(&it.best, it.how, left.case)? {
            Some(smaller) => it.best = smaller,
            None => kept.push(need),
        }
    }
    Ok(kept)
}

/// The smallest case that shows what `trial` does, and what it needs.
pub fn reduce(
    lab: &mut Lab<'_>,
    trial: FailingCase,
    how: Match,
) -> Result<(FailingCase, Vec<Need>)> {
    let mut it = Shrinker { limit: lab.spent + BUDGET, lab, best: trial, how };
    if it.best.symptom().is_race() {
        // A race needs its long file and all its threads, whatever a lucky try may suggest.
        for function in it.best.functions().into_iter().collect::<BTreeSet<_>>().into_iter().rev() {
            it.attempt(|case| {
                if let Some(Step::Threads(plan)) = case.steps.last_mut() {
                    plan.actions.retain(|action| action.call.function != function);
                    plan.actions.extend_from_within(..usize::from(plan.actions.len() == 1));
                }
            })?;
        }
        if it.best.run.is_empty() {
            it.best.run = it.lab.run_of(&it.best.case)?.into();
        }
        let threads = it.best.measures.present().take(1).collect();
        return Ok((it.best, threads));
    }
    it.coarsely()?;
    let mut needs = take_away(&mut it)?;
    for _ in 0..3 {
        let before = it.best.case.clone();
        let case = it.best.with_plain_streams();
        if case != before
            && let Some(plainer) = it.lab.shows(&it.best, it.how, case)?
        {
            it.best = plainer;
        }
        it.coarsely()?;
        it.finely()?;
        if it.best.case == before {
            break;
        }
        needs = take_away(&mut it)?;
    }
    // A trial that was as small as can be from the start has not been run here.
    if it.best.run.is_empty()
        && let Some(again) = it.lab.shows(&it.best, it.how, it.best.case.clone())?
    {
        it.best = again;
    }
    let needs = needs.into_iter().filter(|&need| it.best.measures.has(need));
    let needs = needs.map(|need| it.best.measures.tier(need)).collect();
    Ok((it.best, needs))
}

/// `earlier` are the causes established so far, whose faults this one must not be credited with.
pub fn diagnose(
    lab: &mut Lab<'_>,
    trial: FailingCase,
    how: Match,
    earlier: &[Block],
) -> Result<Diagnosis> {
    let (mut witness, mut needs) = reduce(lab, trial, how)?;
    if how == Match::Alike
        && let Some(alone) = wild_alone(lab, &witness)?
    {
        (witness, needs) = reduce(lab, alone, Match::Exact)?;
    }
    let (block, holds_walk) = (Block::new(&witness, Some(needs)), holds_walk(lab, &witness)?);
    let mut found = Diagnosis { block, witness, kin: BTreeSet::new(), how, holds_walk };
    let limit = lab.spent + BUDGET;
    let shown = found.spread(lab, earlier, limit)?;
    found.blame(lab, limit)?;
    // Whichever function showed it first, the witness is that of the first in the family.
    let first = shown.into_iter().next().filter(|it| it.function() < found.witness.function());
    if let Some(first) = first.filter(|_| !found.block.has_history()) {
        let (witness, needs) = reduce(lab, first, Match::Exact)?;
        if needs.iter().map(|need| need.id()).eq(found.block.needs().iter().map(|need| need.id())) {
            let needs =
                needs.iter().zip(found.block.needs()).map(|(one, other)| *one.min(other)).collect();
            let Block { symptoms, functions, seen_in, .. } = found.block;
            found.block =
                Block { symptoms, functions, seen_in, ..Block::new(&witness, Some(needs)) };
            found.witness = witness;
        }
    }
    found.block.particulars = particulars(lab, &found.block, &found.witness)?;
    Ok(found)
}

impl Diagnosis {
    /// Puts the witness through every function, and gives it as each shows it.
    fn spread(
        &mut self,
        lab: &mut Lab<'_>,
        earlier: &[Block],
        limit: usize,
    ) -> Result<Vec<FailingCase>> {
        let (witness, mut shown) = (&self.witness, Vec::new());
        let (own, last) = (witness.function(), witness.case.steps.len() - 1);
        let apart = |function: Function| matches!(function.shape(), Shape::Put | Shape::Sysconf);
        for function in
            Function::all().filter(|&it| it != own && it.db() == own.db() && !apart(own))
        {
            // With no circumstance to vouch for it, only the same symptom is the same fault.
            let built_on = matches!(function.shape(), Shape::GroupList | Shape::Cuserid)
                || (own.is_derived()
                    && own.may_be_built_on(function)
                    && witness.symptom().class() == SymptomClass::Answer);
            let how = if self.block.needs().is_empty() && !built_on {
                Match::Exact
            } else {
                Match::Alike
            };
            for case in variants(witness, last, function) {
                if lab.is_out_of(limit) || !lab.has(function) {
                    break;
                }
                let Some(mut trial) = lab.shows_in(witness, function, how, case)? else { continue };
                let whole = trial.clone();
                if let Some(index) = settle(lab, &mut trial, earlier)? {
                    self.kin.insert(index);
                    continue;
                }
                let (mut as_if, is_soak) = (self.block.clone(), is_joint(whole.symptom()));
                as_if.credit_to(function, &whole);
                // Which earlier calls are at fault is not known yet, so they all go. From a soak
                // only this function's do, and its other calls must not leak without them.
                let going = Function::all().filter(|&it| !is_soak || it == function).collect();
                let control = Block { functions: going, ..as_if.clone() };
                // It has gone too if all that is left is another symptom, of an earlier cause.
                let mut rest = whole.clone();
                if settle(lab, &mut rest, &[control])?.is_some()
                    || (rest.symptom() != whole.symptom()
                        && settle(lab, &mut rest, earlier)?.is_some())
                {
                    self.block = as_if;
                    shown.extend((!is_soak).then_some(whole));
                    break;
                }
            }
        }
        Ok(shown)
    }

    /// Finds which of the calls before the last did the harm.
    fn blame(&mut self, lab: &mut Lab<'_>, limit: usize) -> Result<()> {
        let (witness, block) = (&self.witness, &mut self.block);
        let Some((last, before)) =
            witness.case.steps.split_last().filter(|_| !is_joint(witness.symptom()))
        else {
            return Ok(());
        };
        let earlier = before.iter().flat_map(Step::actions).map(|action| action.call.function);
        if block.culprits().is_some() {
            let steps = block
                .needs()
                .iter()
                .find(|need| need.kind() == Kind::History)
                .map(|need| need.steps(&witness.case, &witness.finding))
                .unwrap_or_default();
            let Some(&step) = steps.last() else { return Ok(()) };
            block.functions = steps
                .iter()
                .flat_map(|&step| before[step].actions())
                .map(|it| it.call.function)
                .collect();
            for function in Function::all().filter(|&it| Some(it) != witness.finding.mismatch.basis)
            {
                for case in variants(witness, step, function) {
                    if !lab.is_out_of(limit)
                        && lab.has(function)
                        && !block.functions.contains(&function)
                    {
                        let shown = lab.shows(witness, Match::Alike, case)?;
                        let needs_it = shown.is_some_and(|it| {
                            block.needs().iter().all(|&need| it.measures.has(need))
                        });
                        block.functions.extend(needs_it.then_some(function));
                    }
                }
            }
            // A walk that suffers where its other form does not is at fault too.
            let own = witness.function();
            let other = Function::of(own.db(), own.shape(), !own.is_reentrant());
            block.functions.extend(
                (*last != Step::Reread
                    && !witness.case.is_for_module()
                    && lab.has(other)
                    && !block.seen_in.contains(&other))
                .then_some(own),
            );
            return Ok(());
        }
        // Whatever has opened a walk, closing it is the last call's duty.
        if block.broken.rule == Rule::EndCloses {
            return Ok(());
        }
        // If it needs no earlier call, a close is left over from the experiment on the open walk.
        let is_control = |it: &Function| {
            it.shape() == Shape::Close
                && witness.symptom().kind == FailureKind::Disagrees
                && !block.has_history()
        };
        let earlier: BTreeSet<_> = earlier.filter(|it| !is_control(it)).collect();
        // Damage that shows in calls of several kinds, or in one that is given nothing, was there before.
        let mut shapes =
            block.seen_in.iter().filter(|it| !earlier.contains(it)).map(|it| it.shape());
        let several = shapes.next().is_some_and(|first| shapes.any(|shape| shape != first));
        let given_nothing = witness.function().shape() == Shape::Close
            && block.needs().iter().any(|it| it.kind() != Kind::History);
        if witness.symptom().class() == SymptomClass::Memory && !earlier.is_empty() {
            if several || given_nothing {
                block.functions.clear();
            } else if any_call_will_do(lab, witness, limit)? {
                return Ok(());
            }
        }
        block.functions.extend(earlier);
        Ok(())
    }
}
