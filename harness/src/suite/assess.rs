//! Gives each finding its cause: the baseline's if that accepts it, or else one found by experiment.

use std::collections::{BTreeSet, HashSet};

use crate::baseline::{Acceptance, LoadedBaseline};
use crate::explain::{
    CaseFinding, Cause, CauseRecord, RunnerPool, find_causes, needed_data, rule_for,
};
use crate::model::case::Step;
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::policy::Policy;
use crate::model::rule::{Rule, Verdict};

/// A finding, and what its cause says of it.
pub struct ExplainedFinding {
    pub found: CaseFinding,
    /// An index into [`Assessment::causes`].
    pub cause: usize,
    pub acceptance: Acceptance,
    /// The rule that it breaks, now that its circumstances are known.
    pub rule: Rule,
    pub verdict: Verdict,
    /// The function at fault, which may be one that was called earlier.
    pub blamed: Function,
    /// Whether it is new, and the user's policy keeps it from failing the run.
    pub is_allowed: bool,
}

pub struct Assessment {
    /// The worst impact first.
    pub causes: Vec<Cause>,
    pub findings: Vec<ExplainedFinding>,
}

impl ExplainedFinding {
    pub fn new(
        found: CaseFinding,
        acceptance: Acceptance,
        index: usize,
        cause: &CauseRecord,
    ) -> Self {
        // A finding that compares two calls keeps the rule for those two, whichever the witness has.
        let is_comparison = found.finding.mismatch.compared_with.is_some();
        let rule = match cause.is_from_format_2 || is_comparison {
            true => rule_for(&found.finding, cause.circumstances()),
            false => cause.rule,
        };
        let verdict = cause.citation(rule, &found.finding, found.steps()).verdict;
        let own = found.finding.function();
        // For `result-kept`, blame the call that overwrote the result, not the one that returned it.
        let own_first = Some(own).filter(|_| cause.rule != Rule::ResultKept);
        let actions = found.steps().iter().rev().flat_map(Step::actions);
        let mut candidates =
            own_first.into_iter().chain(actions.map(|action| action.call.function));
        let blamed = candidates.find(|function| cause.functions.contains(function)).unwrap_or(own);
        Self { found, cause: index, acceptance, rule, verdict, blamed, is_allowed: false }
    }

    pub fn is_known(&self) -> bool {
        self.acceptance != Acceptance::New
    }
}

impl Assessment {
    /// Marks the new findings that `policy` allows.
    pub fn apply(&mut self, policy: &Policy) {
        for finding in &mut self.findings {
            let is_new = finding.rule.can_fail_run() && !finding.is_known();
            finding.is_allowed = is_new && policy.allows(finding.rule, finding.verdict);
        }
    }

    /// The ids of the causes that have new findings, all of which are allowed.
    pub fn allowed_causes(&self) -> BTreeSet<String> {
        let ids = |is_allowed: bool| -> BTreeSet<_> {
            let new = self.findings.iter().filter(|finding| !finding.is_known());
            let wanted = new.filter(|finding| finding.is_allowed == is_allowed);
            wanted.map(|finding| self.causes[finding.cause].record.id.clone()).collect()
        };
        &ids(true) - &ids(false)
    }
}

/// How the causes of the baseline take part, by their indexes.
#[derive(Default)]
pub struct BaselineOptions {
    /// Those that are being explained afresh for a save, and so count as not there.
    pub redone: Vec<usize>,
    /// Whether one whose witness fails is listed even if it has no finding.
    pub lists_all: bool,
}

/// Explains the findings that no cause of the baseline has accepted.
pub fn assess(
    pool: &mut impl RunnerPool,
    baseline: &LoadedBaseline,
    mut findings: Vec<(CaseFinding, Acceptance)>,
    known: &BaselineOptions,
) -> Result<Assessment> {
    drop_repeated_contradictions(&mut findings);
    let open = findings.iter().filter(|(_, acceptance)| acceptance.cause().is_none());
    let open: Vec<_> = open.map(|(found, _)| found).collect();
    let kept =
        baseline.causes().iter().enumerate().filter(|(index, _)| !known.redone.contains(index));
    let kept: Vec<_> = kept.map(|(_, record)| record.clone()).collect();
    let explanation = find_causes(pool, &open, &kept)?;

    let mut found_ids =
        explanation.cause_of.iter().map(|&index| &explanation.causes[index].record.id);
    let mut ids = Vec::new();
    for (_, acceptance) in &findings {
        let id = acceptance.cause().map(|index| &baseline.causes()[index].id);
        ids.push(id.or_else(|| found_ids.next()).cloned().unwrap_or_default());
    }

    let mut causes = explanation.causes;
    for cause in known_causes(pool, baseline, &findings, known)? {
        match causes.iter_mut().find(|found| found.record.id == cause.record.id) {
            Some(found) => found.record.note = cause.record.note,
            None => causes.push(cause),
        }
    }
    causes.sort_by(|one, other| one.record.rank().cmp(&other.record.rank()));

    let mut explained = Vec::new();
    for ((found, acceptance), id) in findings.into_iter().zip(ids) {
        let index = causes.iter().position(|cause| cause.record.id == id).unwrap_or_default();
        // If a known cause has new answers, its record in `causes` was built from them alone, and may
        // lack the old answers' functions. So an accepted finding uses the baseline's record.
        let known_record = acceptance.cause().map(|index| &baseline.causes()[index]);
        let record = known_record.unwrap_or(&causes[index].record);
        explained.push(ExplainedFinding::new(found, acceptance, index, record));
    }
    for (index, cause) in
        causes.iter_mut().enumerate().filter(|(_, cause)| cause.record.rule.can_fail_run())
    {
        let mut own: Vec<_> =
            explained.iter_mut().filter(|finding| finding.cause == index).collect();
        settle_whether_known(baseline, cause, &mut own);
    }
    Ok(Assessment { causes, findings: explained })
}

/// An answer that breaks a rule in a new way is bound to contradict the dialect too, and that would
/// report it twice.
fn drop_repeated_contradictions(findings: &mut Vec<(CaseFinding, Acceptance)>) {
    let is_contradiction = |found: &CaseFinding| found.finding.rule() == Rule::DialectPredicts;
    let place =
        |found: &CaseFinding| (found.case_id, found.finding.event, found.finding.function());
    let breaks_rule = findings.iter().filter(|(found, acceptance)| {
        *acceptance == Acceptance::New
            && found.finding.rule().can_fail_run()
            && !is_contradiction(found)
    });
    let places: HashSet<_> = breaks_rule.map(|(found, _)| place(found)).collect();
    findings.retain(|(found, _)| !(is_contradiction(found) && places.contains(&place(found))));
}

/// The causes of the baseline that this run has seen.
fn known_causes(
    pool: &mut impl RunnerPool,
    baseline: &LoadedBaseline,
    findings: &[(CaseFinding, Acceptance)],
    known: &BaselineOptions,
) -> Result<Vec<Cause>> {
    let mut causes = Vec::new();
    for (index, (record, status)) in baseline.causes().iter().zip(&baseline.witnesses).enumerate() {
        let first_finding =
            findings.iter().find(|(_, acceptance)| acceptance.cause() == Some(index));
        let cause = match (status.failing.split_first(), first_finding) {
            _ if known.redone.contains(&index) => continue,
            (Some((worst, others)), _) if first_finding.is_some() || known.lists_all => {
                Cause { also_shown: others.to_vec(), ..Cause::new(record.clone(), worst.clone()) }
            }
            (None, Some((found, _))) => Cause::new(record.clone(), found.failing_case()),
            _ => continue,
        };
        causes.push(cause);
    }
    pool.map(&causes, |runner, cause| {
        let has_been_run = !cause.shown.run.is_empty();
        let needed_data =
            if has_been_run { needed_data(runner, &cause.record, &cause.shown)? } else { None };
        Ok(Cause { needed_data, ..cause.clone() })
    })
}

/// A cause is known if all its findings are.
fn settle_whether_known(
    baseline: &LoadedBaseline,
    cause: &mut Cause,
    findings: &mut [&mut ExplainedFinding],
) {
    let listed: Vec<_> =
        findings.iter().map(|finding| (&finding.found, finding.rule, finding.blamed)).collect();
    let is_in_format_1 = baseline.format_1_accepts(&listed);
    for finding in findings.iter_mut() {
        if cause.record.is_unexplained() && finding.acceptance.cause().is_none() {
            finding.acceptance = Acceptance::New;
        } else if is_in_format_1 && !finding.is_known() {
            finding.acceptance = Acceptance::KnownWithoutCause;
        }
    }
    cause.known = findings.iter().all(|finding| finding.is_known());
}
