//! The result of a check.

use std::collections::{BTreeSet, HashSet};

use super::finding::reported_finding;
use super::hints::CommandHints;
use crate::baseline::{Acceptance, LoadedBaseline, Progress};
use crate::explain::Cause;
use crate::model::function::Function;
use crate::model::libc::Libc;
use crate::model::provider::tested;
use crate::model::reported_finding::ReportedFinding;
use crate::model::rule::Verdict;
use crate::suite::{Assessment, Boundary, CaseOutcome, SuiteResult};

/// What a [`Check`](crate::Check) found. It displays as the text that the command prints.
pub struct Report {
    pub(crate) libc: Libc,
    pub(crate) hints: CommandHints,
    /// The worst impact first.
    pub(crate) causes: Vec<Cause>,
    /// The ids of those that would fail the run, but for `--fail-on` or `--allow`.
    pub(crate) allowed_ids: BTreeSet<String>,
    pub(crate) findings: Vec<ReportedFinding>,
    pub(crate) cases: Vec<CaseOutcome>,
    /// Empty unless they have been measured, for a snapshot.
    pub(crate) boundaries: Vec<Boundary>,
    /// Whether the time ran out before all was explained.
    pub(crate) is_cut_short: bool,

    /// The name of the baseline for JSON, if one applied.
    pub(crate) baseline_name: Option<String>,
    /// The same for people.
    pub(crate) baseline_description: Option<String>,
    pub(crate) baseline_format: u32,
    /// The ids of its causes.
    pub(crate) baseline_ids: BTreeSet<String>,
    /// Those that have been fixed, wholly or in part.
    pub(crate) progress: Vec<Progress>,
    /// Those whose witnesses cannot run on this machine, each with the reason.
    pub(crate) untested_causes: Vec<(String, String)>,
    /// How many more are not tested because they involve a function that is left out.
    pub(crate) causes_left_out: usize,
    /// The functions that its target had, and this one has not.
    pub(crate) gone: BTreeSet<Function>,
    /// How many known wrong answers it has not recorded one by one.
    pub(crate) answers_not_recorded: usize,
    /// How many causes the run has saved, if it has saved a baseline.
    pub(crate) saved_causes: Option<usize>,
}

/// The findings as they are reported, in the order of their causes. Those that would read the same
/// are given once.
fn reported_findings(assessment: &Assessment) -> Vec<ReportedFinding> {
    let mut distinct = HashSet::new();
    let mut explained: Vec<_> = assessment.findings.iter().collect();
    explained.retain(|explained| {
        let finding = &explained.found.finding;
        let place = (explained.found.case_name(), finding.function(), explained.blamed);
        distinct.insert((
            place,
            explained.cause,
            explained.rule,
            explained.is_known(),
            explained.is_allowed,
            &finding.mismatch.observed,
        ))
    });
    explained.sort_by_key(|explained| explained.cause);
    explained
        .iter()
        .map(|explained| reported_finding(explained, &assessment.causes[explained.cause]))
        .collect()
}

impl Report {
    pub(crate) fn new(
        libc: Libc,
        baseline: &LoadedBaseline,
        result: SuiteResult,
        hints: CommandHints,
    ) -> Self {
        let statuses =
            baseline.causes().iter().zip(&baseline.witnesses).filter(|_| !baseline.is_shipped());
        let (left_out, others): (Vec<_>, Vec<_>) =
            statuses.partition(|(cause, _)| baseline.functions.leaves_out(cause));
        let untested = others
            .into_iter()
            .filter_map(|(cause, status)| Some((cause.id.clone(), status.not_run.clone()?)));
        let not_recorded = result.assessment.findings.iter().filter(|finding| {
            matches!(finding.acceptance, Acceptance::Covered(_) | Acceptance::KnownWithoutCause)
        });
        Self {
            baseline_name: baseline.name.clone(),
            baseline_description: baseline.description(&libc),
            baseline_format: baseline.file.oldest_format(),
            baseline_ids: baseline.causes().iter().map(|cause| cause.id.clone()).collect(),
            untested_causes: untested.collect(),
            causes_left_out: left_out.len(),
            gone: baseline.functions.gone.clone(),
            answers_not_recorded: if result.updated.is_some() { 0 } else { not_recorded.count() },
            saved_causes: result.updated.map(|updated| updated.causes.len()),
            allowed_ids: result.assessment.allowed_causes(),
            findings: reported_findings(&result.assessment),
            causes: result.assessment.causes,
            cases: result.cases,
            boundaries: Vec::new(),
            progress: result.progress,
            is_cut_short: result.is_cut_short,
            libc,
            hints,
        }
    }

    /// True if there is no new finding, no entry of a baseline file has gone stale, and no function
    /// that the baseline's target had is gone.
    pub fn passed(&self) -> bool {
        self.gone.is_empty()
            && !self.progress.iter().any(|progress| progress.is_stale)
            && !self.findings.iter().any(ReportedFinding::is_new)
    }

    /// Every finding, worst consequence first, known ones and harmless ones included.
    pub fn findings(&self) -> &[ReportedFinding] {
        &self.findings
    }

    /// Each case of which a part could not be staged on this machine, and the reason.
    pub fn not_run(&self) -> impl Iterator<Item = (&str, &str)> {
        self.cases.iter().flat_map(|case| case.not_run.iter().map(|why| (&*case.name, &**why)))
    }

    /// The functions that were not judged, because the user's library does not define them or
    /// [`Check::functions`](crate::Check::functions) does not list them.
    pub fn left_out(&self) -> impl Iterator<Item = &'static str> + use<> {
        tested(&self.libc.facts.left_out).into_iter().map(|function| function.name())
    }

    /// The libc that was tested, such as `glibc 2.36`.
    pub fn libc(&self) -> String {
        self.libc.label.clone()
    }

    pub(super) fn new_causes(&self) -> impl Iterator<Item = &Cause> {
        self.causes.iter().filter(|cause| {
            cause.record.rule.can_fail_run() && !cause.known && !self.is_allowed(cause)
        })
    }

    pub(super) fn is_allowed(&self, cause: &Cause) -> bool {
        self.allowed_ids.contains(&cause.record.id)
    }

    pub(super) fn allowed_causes(&self) -> impl Iterator<Item = &Cause> {
        self.causes.iter().filter(|cause| self.is_allowed(cause))
    }

    pub(super) fn known_causes(&self) -> impl Iterator<Item = &Cause> {
        self.causes.iter().filter(|cause| cause.record.rule.can_fail_run() && cause.known)
    }

    /// The lawful differences, or the absent functions.
    pub(super) fn causes_with(&self, verdict: Verdict) -> impl Iterator<Item = &Cause> {
        self.causes.iter().filter(move |cause| {
            !cause.record.rule.can_fail_run() && cause.record.rule.verdict() == verdict
        })
    }
}
