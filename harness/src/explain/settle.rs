//! Whether a breach belongs to a cause: it has that symptom, and it goes when that cause's
//! circumstances are taken away.

use super::cause::Block;
use super::circumstances::Need;
use super::trial::{FailingCase, Lab, Match, functions};
use crate::judge::{Finding, PredictionMatch};
use crate::model::case::Step;
use crate::model::error::Result;
use crate::model::rule::Rule;

/// Whether a breach at `step` has the symptom of a cause that needs nothing, so that there is nothing to try.
pub fn is_plainly(block: &Block, finding: &Finding, step: Option<&Step>) -> bool {
    let shows = || functions(finding, step).iter().any(|it| block.seen_in.contains(it));
    block.needs().is_empty() && block.symptoms.contains(&finding.mismatch.broken.symptom) && shows()
}

/// The index of the first block that the trial belongs to with nothing to try.
pub fn plain_cause(blocks: &[Block], trial: &FailingCase) -> Option<usize> {
    blocks.iter().position(|block| is_plainly(block, &trial.finding, trial.case.steps.last()))
}

/// Each circumstance whose going would show that the trial belongs to `block`. A cause needs all
/// of a set, so the first stands for the set.
fn tests(block: &Block, trial: &FailingCase) -> Vec<Need> {
    let present =
        block.when.iter().filter(|needs| needs.iter().all(|&need| trial.measures.has(need)));
    present.filter(|_| block.is_like(trial)).filter_map(|needs| needs.first().copied()).collect()
}

pub fn may_explain(block: &Block, trial: &FailingCase) -> bool {
    is_plainly(block, &trial.finding, trial.case.steps.last()) || !tests(block, trial).is_empty()
}

/// The index of the block that the trial belongs to. If there is none, the trial is left without
/// their circumstances, so that none of them can pass for its cause.
pub fn settle(
    lab: &mut Lab<'_>,
    trial: &mut FailingCase,
    blocks: &[Block],
) -> Result<Option<usize>> {
    settle_as(lab, trial, blocks, Match::Alike)
}

/// The same, where `how` says what counts as its symptom staying.
pub fn settle_as(
    lab: &mut Lab<'_>,
    trial: &mut FailingCase,
    blocks: &[Block],
    how: Match,
) -> Result<Option<usize>> {
    let mut tried = Vec::new();
    loop {
        if let Some(index) = plain_cause(blocks, trial) {
            return Ok(Some(index));
        }
        let all = blocks
            .iter()
            .enumerate()
            .flat_map(|(index, it)| tests(it, trial).into_iter().map(move |need| (index, need)));
        // The closest fit first: the very symptom, then the most circumstances.
        let fit = |&(index, _): &(usize, Need)| {
            (
                !blocks[index].symptoms.contains(&trial.symptom()),
                usize::MAX - blocks[index].needs().len(),
            )
        };
        let Some((index, need)) = all.filter(|test| !tried.contains(test)).min_by_key(fit) else {
            return Ok(None);
        };
        tried.push((index, need));
        let case = need.taken_from(&trial.case, &trial.finding, blocks[index].culprits());
        if case != trial.case {
            match lab.shows(trial, how, case)? {
                Some(smaller) => *trial = smaller,
                None => return Ok(Some(index)),
            }
        }
    }
}

pub enum Triage {
    /// It belongs to this block.
    Known(usize),
    /// It is something else.
    New {
        trial: Box<FailingCase>,
        /// `Exact` if only its very symptom tells it from a known cause.
        how: Match,
        /// Whether it has been seen to show a second time.
        confirmed: bool,
    },
    /// It does not show a second time.
    Once,
}

/// Holds a breach to the known causes. If their baseline has met this very case (`strict`), or a
/// dialect says that the answer is new, or it is a write out of bounds, it must also be a symptom
/// that the baseline lists.
pub fn triage(
    lab: &mut Lab<'_>,
    trial: &FailingCase,
    known: &[Block],
    strict: bool,
) -> Result<Triage> {
    if let Some(index) = plain_cause(known, trial) {
        return Ok(Triage::Known(index));
    }
    let Some(confirmed) = lab.confirm(trial)? else { return Ok(Triage::Once) };
    let mut smaller = confirmed.clone();
    Ok(match settle(lab, &mut smaller, known)? {
        Some(index) if is_listed(trial, &confirmed, known, index, strict) => Triage::Known(index),
        Some(_) => Triage::New { trial: confirmed.into(), how: Match::Exact, confirmed: true },
        None => Triage::New { trial: smaller.into(), how: Match::Alike, confirmed: true },
    })
}

/// Whether the known causes must list this very symptom. `has_met` says that their baseline was
/// saved from the trial's case.
pub fn is_strict(trial: &FailingCase, has_met: bool) -> bool {
    has_met || trial.symptom().is_write()
}

/// Whether a breach that the experiment gave to block `index` passes for it. See [`triage`].
pub fn is_listed(
    original: &FailingCase,
    confirmed: &FailingCase,
    known: &[Block],
    index: usize,
    strict: bool,
) -> bool {
    let lists = |(at, block): (usize, &Block)| {
        block.symptoms.iter().any(|it| it.implies(original.symptom()))
            && block.shows_in(original)
            && block
                .only
                .get(&original.function())
                .is_none_or(|needs| original.own(needs.clone()) == *needs)
            && (at == index || may_explain(block, original) || may_explain(block, confirmed))
    };
    let departs = confirmed.prediction_match == PredictionMatch::Contradicted
        && original.broken().rule != Rule::DialectPredicts;
    !(departs || is_strict(original, strict)) || known.iter().enumerate().any(lists)
}
