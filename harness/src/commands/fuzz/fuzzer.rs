//! Runs one generated case, and decides which of its findings are new.

use super::allowed::AllowedFindings;
use crate::baseline::{Acceptance, LoadedBaseline};
use crate::explain::{
    CaseFinding, CaseJudge, Cause, FailingCase, reproduce, without_needless_circumstances,
};
use crate::generate::adapted;
use crate::judge::{Finding, PredictionMatch, Predictions, judge};
use crate::model::case::Case;
use crate::model::error::Result;
use crate::model::libc::{Facts, Libc};
use crate::model::symptom::Output;
use crate::model::transcript::{Event, Transcript};
use crate::run::pool::Pool;
use crate::run::session::{Isolation, Session};
use crate::suite::{Assessment, BaselineOptions, Budget, Experiments, SessionRunner, assess};

pub struct Fuzzer {
    /// An answer that its dialect predicts is not new. With no dialect, only the rules judge.
    pub libc: Libc,
    /// Whether an answer that the dialect does not predict is a finding in itself.
    pub requires_predictions: bool,
    pub baseline: LoadedBaseline,
    pub allowed: AllowedFindings,
}

/// A finding that neither the dialect nor the baseline accounts for.
#[derive(Clone)]
pub struct NewFinding {
    pub found: CaseFinding,
    /// The ids of the circumstances that the case which reproduced it has.
    pub circumstances: Vec<&'static str>,
}

/// What one case has shown.
#[derive(Default)]
pub struct CaseResult {
    pub new: Vec<NewFinding>,
    /// A finding that did not show again in a new process.
    pub not_reproduced: Option<CaseFinding>,
    /// Whether the process is unfit for the next case, since experiments or a crash have used it.
    pub needs_new_process: bool,
    pub transcript: Transcript,
}

impl Fuzzer {
    pub fn new(libc: Libc, baseline: LoadedBaseline) -> Self {
        Self {
            libc,
            requires_predictions: !baseline.departs_from_dialect(),
            baseline,
            allowed: AllowedFindings::default(),
        }
    }

    /// Runs the case, and holds its findings to the dialect and then to the baseline.
    pub fn run(
        &self,
        session: &mut Session,
        case: Case,
        isolation: Isolation,
    ) -> Result<CaseResult> {
        let case = match self.libc.facts.module {
            Some(_) => adapted(&case, &self.libc.facts),
            None => Some(case),
        };
        let Some(mut case) = case else { return Ok(CaseResult::default()) };
        case.dialect =
            self.libc.dialect.map(|dialect| dialect.family).filter(|_| self.requires_predictions);
        session.persistent_mode = true;
        let transcript = session.run(&case, isolation)?;

        let mut result = CaseResult::default();
        let mut case_judge = CaseJudge::new(&case);
        for run in &transcript.runs {
            let predictions = Predictions::new(self.libc.dialect, &case, run, transcript.reused);
            result.needs_new_process |= predictions.may_corrupt_process();
            let findings = unpredicted(&case, run, session.facts(), &predictions);

            // A process that is reused has its descriptors counted only now and then, so it does not
            // show which call did harm to one.
            let harms_descriptor =
                |finding: &Finding| finding.symptom().output == Output::Descriptor;
            if isolation == Isolation::Reused
                && session.has_worker()
                && findings.iter().any(harms_descriptor)
            {
                result.needs_new_process = true;
                let new = self.run(session, case.clone(), Isolation::Fresh)?.new;
                if !new.is_empty() {
                    result.new = new;
                    break;
                }
            }
            for found in case_judge.add(run, findings) {
                if !session.timeouts.is_late() {
                    self.hold_to_baseline(session, found, &mut result)?;
                }
            }
        }
        Ok(CaseResult { transcript, ..result })
    }

    fn hold_to_baseline(
        &self,
        session: &mut Session,
        found: CaseFinding,
        result: &mut CaseResult,
    ) -> Result<()> {
        let mut runner = SessionRunner::new(session, self.libc.dialect);
        if self.baseline.accepts(&mut runner, &found)? == Acceptance::New {
            match reproduce(&mut runner, &found.failing_case())? {
                Some(failing)
                    if self.libc.dialect.is_some() && is_predicted(&mut runner, &failing)? => {}
                Some(failing) if self.allowed.allows(&mut runner, &found, &failing)? => {}
                Some(failing) => {
                    let circumstances =
                        failing.amounts().present().map(|present| present.id()).collect();
                    result.new.push(NewFinding { found, circumstances });
                }
                None => drop(result.not_reproduced.get_or_insert(found)),
            }
        }
        result.needs_new_process |= runner.spent > 0;
        Ok(())
    }

    /// Explains findings that are new.
    pub fn causes(&self, pool: &mut Pool, findings: Vec<CaseFinding>) -> Result<Vec<Cause>> {
        let findings = findings.into_iter().map(|found| (found, Acceptance::New)).collect();
        let mut experiments = Experiments::new(pool, self.libc.dialect, Budget::Limited);
        let assessment =
            assess(&mut experiments, &self.baseline, findings, &BaselineOptions::default())?;
        Ok(self.new_causes(assessment))
    }

    /// The causes that are neither known nor allowed.
    pub fn new_causes(&self, mut assessment: Assessment) -> Vec<Cause> {
        assessment.apply(&self.allowed.policy);
        let allowed = assessment.allowed_causes();
        assessment.causes.retain(|cause| !cause.known && !allowed.contains(&cause.record.id));
        self.allowed.add(allowed);
        assessment.causes
    }
}

/// Whether the dialect predicts a finding that was reproduced in a new process. It predicts nothing
/// after an injected fault, say, so it is asked again without what the finding does not need.
fn is_predicted(runner: &mut SessionRunner<'_>, failing: &FailingCase) -> Result<bool> {
    let prediction = match failing.prediction {
        PredictionMatch::Unknown if !failing.symptom().is_race() => {
            without_needless_circumstances(runner, failing.clone())?.prediction
        }
        prediction => prediction,
    };
    Ok(prediction == PredictionMatch::Predicted)
}

/// The wrong answers of a run that the dialect does not predict, and its first departure from the
/// dialect if the case demands none.
fn unpredicted(
    case: &Case,
    run: &[Event],
    facts: &Facts,
    predictions: &Predictions<'_>,
) -> Vec<Finding> {
    if predictions.is_complete() {
        return Vec::new();
    }
    let mut findings =
        judge(case, run, facts, |event| predictions.at(event) != PredictionMatch::Predicted);
    findings.retain(|finding| {
        finding.rule().can_fail_run() && predictions.of(finding) != PredictionMatch::Predicted
    });
    if case.dialect.is_some() {
        findings.extend(predictions.contradiction());
    }
    findings
}
