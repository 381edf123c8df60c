//! One whole check: the baseline's witnesses, the cases, the baseline's verdict, and the causes.

use std::collections::BTreeSet;

use super::assess::{Assessment, BaselineOptions, assess};
use super::cases::{CaseOutcome, SuiteRunner};
use super::clock::{Deadline, TimeLimit};
use super::runner::{Budget, Experiments};
use super::target::OpenTarget;
use crate::baseline::{
    Acceptance, Baseline, LoadedBaseline, Progress, RunSoFar, SavedFunctions, Update,
};
use crate::explain::{CaseFinding, CaseId, CauseRecord, RunnerPool};
use crate::generate::{self, corpus};
use crate::model::case::Case;
use crate::model::error::Result;
use crate::model::libc::Facts;
use crate::model::policy::Policy;
use crate::model::symptom::FailureKind;

/// The share of the time that the cases may take. The rest is for explaining.
const SHARE_FOR_CASES: f64 = 0.6;

/// What to run.
#[derive(Default)]
pub struct Plan {
    pub cases: Vec<Case>,
    /// Whether those are all the built-in cases.
    pub is_whole_suite: bool,
    /// After how long a check that has failed stops.
    pub time: Option<TimeLimit>,
    /// Whether to make a baseline under which the run would pass.
    pub saves: bool,
    pub policy: Policy,
    /// Findings from elsewhere, which have been held to the baseline and found new.
    pub new_findings: Vec<CaseFinding>,
}

pub struct SuiteResult {
    pub assessment: Assessment,
    pub cases: Vec<CaseOutcome>,
    /// The causes of the baseline that have been fixed, wholly or in part.
    pub progress: Vec<Progress>,
    /// Whether the time ran out before all was explained.
    pub is_cut_short: bool,
    /// The baseline to save, if the plan asked for one.
    pub updated: Option<Baseline>,
}

/// Those built-in cases, as they apply to the target, whose ids are `wanted`.
pub fn built_in_cases(facts: &Facts, wanted: impl Fn(CaseId) -> bool) -> Result<Vec<Case>> {
    let mut cases = generate::built_in_for(corpus::built_in("")?, "", facts);
    cases.retain(|case| wanted(CaseId::of(case)));
    Ok(cases)
}

impl OpenTarget {
    /// Runs the witnesses of those causes of the baseline that are `wanted`.
    pub fn run_witnesses(
        &mut self,
        baseline: &mut LoadedBaseline,
        wanted: impl Fn(&CauseRecord) -> bool + Sync,
    ) -> Result<()> {
        baseline.compare_functions(&self.libc.facts);
        // What is known to hang need not be waited for as long. A lock that a cancelled thread has
        // left behind is seen at once, and says nothing of how long a call may take.
        for cause in
            baseline.causes().iter().filter(|cause| cause.symptom().kind == FailureKind::Hang)
        {
            if !cause.circumstances().iter().any(|needed| needed.is_cancellation()) {
                let timeouts = &self.pool.first().timeouts;
                cause.seen_in.iter().for_each(|&function| timeouts.note_hang(function));
            }
        }
        baseline.run_witnesses(&mut self.experiments(Budget::Unlimited), wanted)
    }

    pub fn experiments(&mut self, budget: Budget) -> Experiments<'_> {
        Experiments::new(&mut self.pool, self.libc.dialect, budget)
    }
}

/// Runs the plan. `progress` hears how many cases are done, and how many there are.
pub fn run_suite(
    target: &mut OpenTarget,
    baseline: &mut LoadedBaseline,
    mut plan: Plan,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<SuiteResult> {
    // A file of format 1 accepts only what has been explained, so that cannot be cut short. The same
    // goes for a policy, since a finding's rule and verdict depend on its circumstances.
    let must_explain_all =
        plan.saves || plan.policy.allows_any() || baseline.file.format_1.is_some();
    let deadline = plan.time.filter(|_| !must_explain_all).map(TimeLimit::start);

    let skips_slow_witnesses = baseline.is_shipped_for_this_version() && !plan.is_whole_suite;
    target.run_witnesses(baseline, |cause| !(skips_slow_witnesses && is_slow(cause)))?;
    add_cases_that_the_baseline_needs(&mut plan, baseline, &target.libc.facts)?;
    let baseline = &*baseline;

    let CasesRun { mut findings, cases } = run_cases(target, baseline, &plan, deadline, progress)?;
    findings.extend(plan.new_findings.into_iter().map(|found| (found, Acceptance::New)));
    let is_narrower = baseline.functions.is_narrower();
    let whole_cases = cases.iter().filter(|case| case.not_run.is_empty() && !is_narrower);
    let whole_cases = whole_cases.map(|case| (case.id, &*case.name)).collect();
    let run = RunSoFar { whole_cases, findings: &findings };
    let mut progress = baseline.progress(&run);
    let update = plan.saves.then(|| Update::plan(baseline, &run, &progress, plan.is_whole_suite));
    if let Some(update) = &update {
        update.detach_redone_causes(baseline, &mut findings);
    }

    let budget = if must_explain_all { Budget::Unlimited } else { Budget::Limited };
    let redone = update.iter().flat_map(Update::redone).collect();
    let known = BaselineOptions { redone, lists_all: plan.is_whole_suite };
    let mut assessment =
        assess(&mut target.experiments(budget).only_in_time(), baseline, findings, &known)?;
    assessment.apply(&plan.policy);
    // Where a cause has new answers in the place of recorded ones, nothing has been fixed.
    let has_new_answers =
        |id: &str| assessment.causes.iter().any(|cause| !cause.known && cause.record.id == id);
    progress.retain(|progress| !has_new_answers(&progress.id));
    // Nor has it where the function is gone.
    let is_removed =
        |id| baseline.file.cause(id).is_some_and(|cause| baseline.functions.removes(cause));
    let progress = progress.iter().filter(|progress| !is_removed(&progress.id)).cloned().collect();

    let updated = match update {
        Some(update) => Some(finish_update(target, baseline, update, &assessment, &cases)?),
        None => None,
    };
    let is_cut_short = target.is_late();
    Ok(SuiteResult { assessment, cases, progress, is_cut_short, updated })
}

/// Whether its witness waits for a hang, makes many calls or needs a supervisor.
fn is_slow(cause: &CauseRecord) -> bool {
    cause.symptom().kind == FailureKind::Hang
        || cause.circumstances().iter().any(|needed| needed.is_setting())
}

/// A run of some cases also needs those that tell whether a cause with a changed witness is fixed.
/// To convert a file of format 1 without loss, it needs them all.
fn add_cases_that_the_baseline_needs(
    plan: &mut Plan,
    baseline: &LoadedBaseline,
    facts: &Facts,
) -> Result<()> {
    let converts_format_1 = plan.saves && baseline.file.format_1.is_some();
    let needed = baseline.cases_of_changed_causes();
    if plan.is_whole_suite || (needed.is_empty() && !converts_format_1) {
        return Ok(());
    }
    let present: BTreeSet<_> = plan.cases.iter().map(CaseId::of).collect();
    let is_wanted = |id| !present.contains(&id) && (converts_format_1 || needed.contains(&id));
    plan.cases.extend(built_in_cases(facts, is_wanted)?);
    plan.is_whole_suite = converts_format_1;
    Ok(())
}

struct CasesRun {
    findings: Vec<(CaseFinding, Acceptance)>,
    cases: Vec<CaseOutcome>,
}

/// Runs the cases and holds their findings to the baseline. The deadline applies only once a finding
/// is new: a target that has not failed goes on past it, until it does fail or the cases end.
fn run_cases(
    target: &mut OpenTarget,
    baseline: &LoadedBaseline,
    plan: &Plan,
    mut deadline: Option<Deadline>,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<CasesRun> {
    let mut runner = SuiteRunner::new(&plan.cases, target.libc.dialect, baseline);
    progress(0, plan.cases.len());
    // Set once the cases have had their time. It is then the limit for explaining a late failure.
    let mut passed_limit: Option<TimeLimit> = None;
    loop {
        let has_deadline = deadline.is_some();
        if has_deadline {
            target.finish_by(deadline.as_ref().map(|deadline| deadline.share(SHARE_FOR_CASES)));
        }
        runner.stops_at_new_finding = passed_limit.is_some();
        runner.run(&mut target.pool, &|done| progress(done, plan.cases.len()))?;
        if has_deadline {
            target.finish_by(deadline.take());
        }

        let mut findings = runner.findings();
        if plan.saves {
            CaseFinding::merge_second_run(
                &mut findings,
                run_again(target, baseline, plan, &runner)?,
            );
        }
        let statuses = baseline.witnesses.iter();
        findings.extend(statuses.clone().flat_map(|status| &status.instead).cloned());
        let acceptances = hold_to_baseline(target, baseline, &findings)?;
        let changed = statuses
            .flat_map(|status| &status.changed)
            .map(|found| (found.clone(), Some(Acceptance::New)));
        let findings: Vec<_> = findings.into_iter().zip(acceptances).chain(changed).collect();

        let is_new = |(found, acceptance): &(CaseFinding, _)| {
            found.finding.rule().can_fail_run() && *acceptance == Some(Acceptance::New)
        };
        let has_failed = findings.iter().any(is_new);
        if has_deadline && !has_failed {
            target.finish_by(None);
            passed_limit = plan.time;
        } else if let Some(limit) = passed_limit.filter(|_| has_failed) {
            target.finish_by(Some(limit.start().share(1.0 - SHARE_FOR_CASES)));
        }
        let is_complete =
            runner.is_done() && findings.iter().all(|(_, acceptance)| acceptance.is_some());
        if has_failed || is_complete || !has_deadline {
            // What there was no time to decide is not known.
            let decided = findings
                .into_iter()
                .map(|(found, acceptance)| (found, acceptance.unwrap_or(Acceptance::New)));
            return Ok(CasesRun { findings: decided.collect(), cases: runner.outcomes() });
        }
    }
}

/// Runs the cases that had wrong answers a second time, in new workers, whose addresses and heaps
/// differ. That tells garbage from values, and gives a race a second chance to show.
fn run_again(
    target: &mut OpenTarget,
    baseline: &LoadedBaseline,
    plan: &Plan,
    first: &SuiteRunner<'_>,
) -> Result<Vec<CaseFinding>> {
    let findings = first.findings();
    let wrong = findings.iter().filter(|found| found.finding.rule().can_fail_run());
    let names: BTreeSet<_> = wrong.map(CaseFinding::case_name).collect();
    let cases: Vec<_> =
        plan.cases.iter().filter(|case| names.contains(&*case.name)).cloned().collect();
    let Some(mut pool) = target.new_workers().filter(|_| !cases.is_empty()).transpose()? else {
        return Ok(Vec::new());
    };
    let mut second = SuiteRunner::new(&cases, target.libc.dialect, baseline);
    second.run(&mut pool, &|_| {})?;
    Ok(second.findings())
}

/// The baseline's verdict on each finding. `None` where that needs an experiment and the time is up.
fn hold_to_baseline(
    target: &mut OpenTarget,
    baseline: &LoadedBaseline,
    findings: &[CaseFinding],
) -> Result<Vec<Option<Acceptance>>> {
    let mut acceptances: Vec<_> =
        findings.iter().map(|found| baseline.accepts_at_sight(found)).collect();
    let undecided: Vec<_> =
        (0..findings.len()).filter(|&index| acceptances[index].is_none()).collect();
    let decided = target.experiments(Budget::Unlimited).map(&undecided, |runner, &index| {
        if runner.must_stop() {
            Ok(None)
        } else {
            baseline.accepts(runner, &findings[index]).map(Some)
        }
    })?;
    for (index, acceptance) in undecided.into_iter().zip(decided) {
        acceptances[index] = acceptance;
    }
    Ok(acceptances)
}

fn finish_update(
    target: &mut OpenTarget,
    old: &LoadedBaseline,
    update: Update,
    assessment: &Assessment,
    cases: &[CaseOutcome],
) -> Result<Baseline> {
    let wrong = assessment.findings.iter().filter(|finding| finding.rule.can_fail_run());
    // What is allowed needs no block, which would only go stale.
    let allowed = assessment.allowed_causes();
    let with_causes = wrong.filter_map(|finding| {
        let cause = &assessment.causes[finding.cause].record;
        (!(finding.is_allowed && allowed.contains(&cause.id))).then_some((&finding.found, cause))
    });
    let cases_run = cases.iter().filter(|case| case.calls > 0).map(|case| case.id);
    let baseline =
        update.finish(&mut target.experiments(Budget::Unlimited), with_causes, cases_run)?;
    let facts = &target.libc.facts;
    let functions = match old.file.saved_functions() {
        // The fuzzer runs no case of the suite, and only adds to a baseline.
        Some(saved) => saved.updated(facts, !cases.is_empty()),
        None => SavedFunctions::of(facts),
    };
    Ok(Baseline { target: target.libc.label.clone(), functions: Some(functions), ..baseline })
}
