//! Makes the baseline that `--save-baseline` writes, from the old one and a run.
//!
//! A cause that the run found as it was recorded keeps its block, and so does one that the run
//! could not test. Any other is explained afresh from its findings, and is gone if it has none.

use std::collections::BTreeSet;

use super::accept::Acceptance;
use super::answers::RecordedAnswers;
use super::file::Baseline;
use super::loaded::LoadedBaseline;
use super::progress::{Progress, RunSoFar};
use super::witnesses::answers_of_witnesses;
use crate::explain::{CaseFinding, CaseId, CauseRecord, RunnerPool};
use crate::model::error::Result;

/// A baseline in the making.
pub struct Update {
    baseline: Baseline,
    /// The causes of the old baseline that are explained afresh, with their indexes there.
    redone: Vec<(usize, CauseRecord)>,
    /// The old baseline's answers, of which those in cases that have not run are kept.
    old_answers: RecordedAnswers,
    whole_cases: BTreeSet<CaseId>,
}

impl Update {
    /// Decides which blocks stay as they are. `is_whole_suite` says that every built-in case has run.
    pub fn plan(
        old: &LoadedBaseline,
        run: &RunSoFar<'_>,
        progress: &[Progress],
        is_whole_suite: bool,
    ) -> Self {
        let mut baseline = Baseline::default();
        let mut redone = Vec::new();
        for (index, (cause, status)) in old.causes().iter().zip(&old.witnesses).enumerate() {
            let progress = progress.iter().find(|progress| progress.id == cause.id);
            let is_fixed = progress.is_some_and(|progress| progress.remains.is_none());
            // A block is redone only if every case with its answers has run. When a witness changes,
            // those cases run whatever the filter. Format 2 does not list them.
            let is_redone = match cause.is_from_format_2 {
                _ if status.not_run.is_some() => false,
                true => is_whole_suite || is_fixed,
                false => status.is_outdated() || (is_whole_suite && progress.is_some()),
            };
            match is_redone {
                true => redone.push((index, cause.clone())),
                false => baseline.causes.push(cause.clone()),
            }
        }
        Self {
            baseline,
            redone,
            old_answers: old.file.answers.clone(),
            whole_cases: run.whole_cases.keys().copied().collect(),
        }
    }

    /// The indexes in the old baseline of the causes that are explained afresh.
    pub fn redone(&self) -> impl Iterator<Item = usize> {
        self.redone.iter().map(|(index, _)| *index)
    }

    /// Marks the findings of redone causes as known without a cause, so that they are explained again.
    /// Adds their witnesses' findings, since a cause from the fuzzer may show in no case of the run.
    pub fn detach_redone_causes(
        &self,
        old: &LoadedBaseline,
        findings: &mut Vec<(CaseFinding, Acceptance)>,
    ) {
        for (_, acceptance) in findings.iter_mut() {
            if acceptance.cause().is_some_and(|index| self.redone().any(|redone| redone == index)) {
                *acceptance = Acceptance::KnownWithoutCause;
            }
        }
        for (index, _) in &self.redone {
            let status = &old.witnesses[*index];
            let remaining = status.unchanged.iter().chain(&status.elsewhere);
            findings.extend(remaining.map(|found| (found.clone(), Acceptance::KnownWithoutCause)));
        }
    }

    /// Completes the baseline. `findings` has each wrong answer of the run with its cause, and
    /// `cases` the cases on which those are to be the only known answers.
    pub fn finish<'a>(
        self,
        pool: &mut impl RunnerPool,
        findings: impl Iterator<Item = (&'a CaseFinding, &'a CauseRecord)>,
        cases: impl Iterator<Item = CaseId>,
    ) -> Result<Baseline> {
        let Self { mut baseline, redone, old_answers, whole_cases } = self;
        baseline.answers.cases = old_answers.cases.iter().copied().chain(cases).collect();

        let mut added = BTreeSet::new();
        // For each cause that is redone, the id that its witness has now.
        let mut successors: Vec<(&CauseRecord, String)> = Vec::new();
        for (found, cause) in findings.filter(|(_, cause)| !cause.is_unexplained()) {
            if added.insert(&cause.id) {
                baseline.add_cause(cause);
            }
            if baseline.answers.cases.contains(&found.case_id) {
                baseline.answers.insert(&cause.id, [(found.case_id, found.answer.preferred)]);
            }
            let witnessed = found.case_name().strip_prefix("baseline/");
            let predecessor = redone.iter().find(|(_, old)| Some(&*old.id) == witnessed);
            successors.extend(predecessor.map(|(_, old)| (old, cause.id.clone())));
        }
        let same_ids = redone.iter().map(|(_, old)| (old, old.id.clone()));
        // Each id of the old baseline, with the id that takes over its answers.
        let mut heirs: Vec<_> =
            baseline.causes.iter().map(|cause| (cause.id.clone(), cause.id.clone())).collect();
        for (old, id) in same_ids.chain(successors) {
            baseline.add_note(&id, &old.note);
            heirs.push((old.id.clone(), id));
        }

        // Keep the old answers of cases that did not run in full, and all those of a race, which may
        // not have shown this time.
        for (old_id, id) in heirs {
            let Some(cause) = baseline.cause(&id) else { continue };
            let is_race = cause.symptom().is_race();
            // A block that is kept may have a witness that cannot run here.
            let is_kept = redone.iter().all(|(_, old)| old.id != old_id);
            let witnesses: Vec<_> =
                cause.witnesses.iter().map(|witness| CaseId::of(&witness.case)).collect();
            let kept_answers = old_answers.of_cause(&old_id).filter(|(case, _)| match old_answers
                .cases
                .contains(case)
            {
                true => is_race || !whole_cases.contains(case),
                false => is_kept && witnesses.contains(case),
            });
            baseline.answers.insert(&id, kept_answers);
        }
        let of_witnesses = pool.map(&baseline.causes, answers_of_witnesses)?;
        for (cause, answers) in baseline.causes.iter().zip(of_witnesses) {
            baseline.answers.insert(&cause.id, answers);
        }
        baseline.causes.sort_by(|one, other| one.rank().cmp(&other.rank()));
        Ok(baseline)
    }
}
