//! Runs only what it takes to tell whether some causes of a baseline are fixed.

use super::cases::SuiteRunner;
use super::check::built_in_cases;
use super::runner::Budget;
use super::target::OpenTarget;
use crate::baseline::{Acceptance, LoadedBaseline};
use crate::explain::{CaseFinding, CauseRecord, Coverage, RunnerPool, find_cover, may_cover};
use crate::model::error::Result;

/// What has become of one cause.
pub struct Recheck {
    pub cause: CauseRecord,
    pub state: RecheckState,
}

pub enum RecheckState {
    /// It no longer shows. These are new wrong answers that its witnesses give instead.
    Fixed { instead: Vec<CaseFinding> },
    /// Its witnesses still fail, with these findings.
    Remains(Vec<CaseFinding>),
    /// A witness no longer fails, but these findings are still the cause's.
    PartlyFixed(Vec<CaseFinding>),
    /// A function that it involves is gone, which is no fix.
    FunctionGone,
    /// Why it cannot be tested on this machine.
    NotRun(String),
}

/// Runs the witnesses of the causes with these ids. A fix may cover a witness and little else, so
/// where one is gone, the cases that hold the cause's recorded answers run too.
pub fn recheck(
    target: &mut OpenTarget,
    baseline: &mut LoadedBaseline,
    ids: &[String],
) -> Result<Vec<Recheck>> {
    target.run_witnesses(baseline, |cause| ids.contains(&cause.id))?;
    let baseline = &*baseline;

    let mut rechecks = Vec::new();
    for (index, cause) in
        baseline.causes().iter().enumerate().filter(|(_, cause)| ids.contains(&cause.id))
    {
        let status = &baseline.witnesses[index];
        let mut left = [&status.unchanged[..], &status.changed, &status.elsewhere].concat();
        let state = match &status.not_run {
            _ if baseline.functions.removes(cause) && left.is_empty() => RecheckState::FunctionGone,
            Some(why) if left.is_empty() => RecheckState::NotRun(why.clone()),
            _ if !status.is_any_gone && !left.is_empty() => RecheckState::Remains(left),
            _ => {
                if left.is_empty() {
                    left = findings_in_its_cases(target, baseline, index)?;
                }
                match left.is_empty() {
                    true => RecheckState::Fixed {
                        instead: new_among(target, baseline, &status.instead)?,
                    },
                    false => RecheckState::PartlyFixed(left),
                }
            }
        };
        rechecks.push(Recheck { cause: cause.clone(), state });
    }
    Ok(rechecks)
}

/// Runs the built-in cases in which the cause has recorded answers. Gives the findings that are
/// among those answers, or that the cause covers.
fn findings_in_its_cases(
    target: &mut OpenTarget,
    baseline: &LoadedBaseline,
    index: usize,
) -> Result<Vec<CaseFinding>> {
    let cause = &baseline.causes()[index..=index];
    let wanted: Vec<_> =
        baseline.file.answers.of_cause(&cause[0].id).map(|(case, _)| case).collect();
    let cases = built_in_cases(&target.libc.facts, |id| wanted.contains(&id))?;
    let mut runner = SuiteRunner::new(&cases, target.libc.dialect, baseline);
    runner.run(&mut target.pool, &|_| {})?;

    let mut findings = runner.findings();
    findings.retain(|found| found.finding.rule().can_fail_run());
    let is_left = target.experiments(Budget::Unlimited).map(&findings, |runner, found| {
        Ok(match baseline.recorded_cause(found) {
            Some(recorded) => recorded == index,
            None => {
                may_cover(cause, found)
                    && matches!(find_cover(runner, cause, found)?, Coverage::Covered(_))
            }
        })
    })?;
    Ok(findings
        .into_iter()
        .zip(is_left)
        .filter_map(|(found, is_left)| is_left.then_some(found))
        .collect())
}

fn new_among(
    target: &mut OpenTarget,
    baseline: &LoadedBaseline,
    findings: &[CaseFinding],
) -> Result<Vec<CaseFinding>> {
    let acceptances = target
        .experiments(Budget::Unlimited)
        .map(findings, |runner, found| baseline.accepts(runner, found))?;
    let new =
        findings.iter().zip(acceptances).filter(|(_, acceptance)| *acceptance == Acceptance::New);
    Ok(new.map(|(found, _)| found.clone()).collect())
}
