//! The loop that turns many findings into a few causes.
//!
//! ```text
//! for each finding, simplest first:
//!     if a cause covers it: attach it
//!     else: reduce it, and try the witness in the other functions.
//!           This gives an id: a new cause, or more of a cause that has that id already.
//! ```

use std::collections::{BTreeMap, BTreeSet};

use super::blame::blamed_functions;
use super::case_finding::CaseFinding;
use super::cause::{Cause, CauseRecord};
use super::covers::{Coverage, find_cover, find_cover_of_reproduced};
use super::experiment::reproduce;
use super::failing_case::{FailingCase, showing_functions};
use super::needed_data::needed_data;
use super::reduce::{Reduced, reduce};
use super::runner::{Runner, RunnerPool, Task};
use super::shrink::Shrinker;
use super::spread::add_other_functions;
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::rule::Verdict;

/// How many findings are checked for a covering cause in parallel. It is fixed, so that the result
/// does not depend on the number of CPUs.
const BATCH: usize = 48;

/// Of findings with the same case, function and symptom, only this many are ranked by simplicity.
/// The rest go last.
const MOST_RANKED_PER_GROUP: usize = 3;

pub struct Explanation {
    pub causes: Vec<Cause>,
    /// For each finding, the index of its cause.
    pub cause_of: Vec<usize>,
}

/// Explains `findings`. None is attached to one of the `known` causes, but their circumstances are
/// removed where that is possible, so that a new finding does not shrink into a known one.
pub fn find_causes(
    pool: &mut impl RunnerPool,
    findings: &[&CaseFinding],
    known: &[CauseRecord],
) -> Result<Explanation> {
    let mut search = Search {
        known,
        causes: Vec::new(),
        records: Vec::new(),
        tried_as_witness: BTreeSet::new(),
    };
    let mut cause_of = vec![None; findings.len()];

    for batch in simplest_first(pool, findings)?.chunks(BATCH) {
        if pool.is_exhausted() {
            break;
        }
        let coverages =
            pool.map(batch, |runner, &index| find_cover(runner, &search.records, findings[index]))?;
        for (&index, coverage) in batch.iter().zip(coverages) {
            cause_of[index] = match coverage {
                Coverage::Covered(cause) => Some(cause),
                Coverage::NotCovered(failing) if !pool.is_exhausted() => {
                    pool.with_runner(|runner| search.explain(runner, findings[index], *failing))?
                }
                Coverage::NotCovered(_) | Coverage::NotReproduced => None,
            };
            if let Some(cause) = cause_of[index]
                && search.understates(cause, findings[index])
                && !pool.is_exhausted()
            {
                pool.with_runner(|runner| search.try_as_witness(runner, cause, findings[index]))?;
            }
        }
    }

    let mut causes = pool.map(&search.causes, |runner, cause| {
        let needed_data = needed_data(runner, &cause.record, &cause.shown)?;
        Ok(Cause { needed_data, ..cause.clone() })
    })?;
    let left = (0..findings.len()).filter(|&index| cause_of[index].is_none());
    for (cause, members) in group_by_symptom(pool, findings, left.collect())? {
        for index in members {
            cause_of[index] = Some(causes.len());
        }
        causes.push(cause);
    }
    Ok(Explanation { causes, cause_of: cause_of.into_iter().flatten().collect() })
}

/// The indexes of the wrong answers in the order in which to explain them. One finding of each
/// kind comes first, so that a run whose budget ends early has still looked at every kind.
fn simplest_first(pool: &mut impl RunnerPool, findings: &[&CaseFinding]) -> Result<Vec<usize>> {
    // Measuring a case takes time, so a few findings stand for those of one case that are alike.
    let mut alike = BTreeMap::<_, usize>::new();
    let (mut measured, mut others) = (Vec::new(), Vec::new());
    for (index, found) in
        findings.iter().enumerate().filter(|(_, found)| found.finding.rule().can_fail_run())
    {
        let count = alike
            .entry((found.case_id, found.finding.function(), found.finding.symptom()))
            .or_default();
        *count += 1;
        if *count <= MOST_RANKED_PER_GROUP { measured.push(index) } else { others.push(index) }
    }
    let mut keyed = pool.map(&measured, |_, &index| {
        let whole = findings[index].failing_case();
        let simplest = match whole.without_earlier_calls() {
            Some(case) => FailingCase::new(case, whole.finding.clone()),
            None => whole.clone(),
        };
        let circumstances: Vec<_> =
            simplest.amounts().present().map(|present| present.id()).collect();
        let functions = whole.functions();
        let complexity = (functions.len(), circumstances.len());
        let kind = (functions, whole.symptom().to_string(), circumstances);
        Ok((complexity, kind, (whole.case.steps.len(), whole.case.size()), index))
    })?;
    keyed.sort();

    let mut counts = BTreeMap::new();
    let mut order = Vec::new();
    for (_, kind, _, index) in keyed {
        let earlier_of_its_kind = counts.entry(kind).or_insert(0);
        order.push((*earlier_of_its_kind, index));
        *earlier_of_its_kind += 1;
    }
    order.sort_by_key(|&(earlier_of_its_kind, _)| earlier_of_its_kind);
    Ok(order.into_iter().map(|(_, index)| index).chain(others).collect())
}

/// The causes found so far.
struct Search<'a> {
    known: &'a [CauseRecord],
    causes: Vec<Cause>,
    /// The record of each of `causes`.
    records: Vec<CauseRecord>,
    /// The causes, by index, that have been offered a finding in this function as their witness.
    tried_as_witness: BTreeSet<(usize, Function)>,
}

impl Search<'_> {
    /// Gives the index of the cause of a finding that `failing` has reproduced. `None` if the
    /// experiments contradict each other.
    fn explain(
        &mut self,
        runner: &mut dyn Runner,
        found: &CaseFinding,
        failing: FailingCase,
    ) -> Result<Option<usize>> {
        // An earlier finding of the same batch may have given its cause.
        let mut failing = match find_cover_of_reproduced(runner, &self.records, failing)? {
            Coverage::Covered(index) => return Ok(Some(index)),
            Coverage::NotCovered(failing) => *failing,
            Coverage::NotReproduced => return Ok(None),
        };
        if let Coverage::NotCovered(without_known) =
            find_cover_of_reproduced(runner, self.known, failing.clone())?
        {
            failing = *without_known;
        }
        let Some(Reduced { witness, circumstances }) = reduce(runner, failing)? else {
            return Ok(None);
        };

        let mut cause = Cause::new(CauseRecord::new(&witness, circumstances), witness);
        cause.record.symptoms.insert(found.finding.symptom());
        let known = self.known.iter().find(|known| known.id == cause.record.id);
        add_other_functions(runner, &mut cause, known)?;
        cause.record.functions = blamed_functions(runner, &cause.record, &cause.shown)?;
        Ok(Some(self.add(cause)))
    }

    /// Whether the cause with this index is a hazard, though a page forbids this finding of it.
    fn understates(&self, index: usize, found: &CaseFinding) -> bool {
        let cause = &self.causes[index];
        let verdict =
            || cause.record.citation(cause.record.rule, &found.finding, found.steps()).verdict;
        cause.record.rule.verdict() == Verdict::Violation
            && !self.tried_as_witness.contains(&(index, found.finding.function()))
            && cause.citation().verdict == Verdict::Hazard
            && verdict() == Verdict::Violation
    }

    /// Reduces a finding that the cause with this index covers, and offers it as the witness.
    fn try_as_witness(
        &mut self,
        runner: &mut dyn Runner,
        index: usize,
        found: &CaseFinding,
    ) -> Result<()> {
        self.tried_as_witness.insert((index, found.finding.function()));
        if let Some(failing) = reproduce(runner, &found.failing_case())?
            && let Some(Reduced { witness, circumstances }) = reduce(runner, failing)?
        {
            let record = CauseRecord::new(&witness, circumstances);
            if record.id == self.records[index].id {
                let mut cause = Cause::new(record, witness);
                cause.record.functions = blamed_functions(runner, &cause.record, &cause.shown)?;
                self.add(cause);
            }
        }
        Ok(())
    }

    fn add(&mut self, cause: Cause) -> usize {
        match self.records.iter().position(|record| record.id == cause.record.id) {
            Some(index) => {
                self.causes[index].merge(&cause);
                self.records[index] = self.causes[index].record.clone();
                index
            }
            None => {
                self.records.push(cause.record.clone());
                self.causes.push(cause);
                self.causes.len() - 1
            }
        }
    }
}

/// Makes a cause, which claims no circumstances, for each rule and symptom among the findings at
/// `indexes`. Gives each with the indexes of its findings.
fn group_by_symptom(
    pool: &mut impl RunnerPool,
    findings: &[&CaseFinding],
    mut indexes: Vec<usize>,
) -> Result<Vec<(Cause, Vec<usize>)>> {
    // The first of a group is its example, and that should be short.
    indexes.sort_by_key(|&index| {
        let finding = &findings[index].finding;
        (
            finding.content.as_ref().map_or(0, |content| content.bytes.len() / 256),
            finding.function(),
        )
    });
    let mut groups = BTreeMap::<_, Vec<usize>>::new();
    for index in indexes {
        let finding = &findings[index].finding;
        groups.entry((finding.rule().id(), finding.symptom().slug())).or_default().push(index);
    }

    pool.map(&groups.into_values().collect::<Vec<_>>(), |runner, members| {
        let mut example = findings[members[0]].failing_case();
        if !example.finding.rule().can_fail_run()
            && let Some(best) = reproduce(runner, &example)?
        {
            runner.begin(Task::ShrinkExample);
            let mut shrinker = Shrinker { runner, best };
            shrinker.coarsely()?;
            example = shrinker.best;
        }
        let mut record = CauseRecord::without_experiments(&example);
        let functions: BTreeSet<_> = members
            .iter()
            .flat_map(|&index| {
                showing_functions(&findings[index].finding, findings[index].steps().last())
            })
            .collect();
        record.functions.extend(&functions);
        record.seen_in = functions;
        Ok((Cause::new(record, example), members.clone()))
    })
}
