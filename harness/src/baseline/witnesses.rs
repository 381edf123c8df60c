//! Runs the witnesses of a baseline's causes, to see whether each still fails as it did.

use super::answers::{AnswerId, RecordedAnswers};
use super::wording::has_same_values;
use crate::explain::{
    CaseFinding, CaseId, CaseJudge, CauseRecord, FailingCase, Runner, Witness, is_same_symptom,
    run_last_step, try_in_functions,
};
use crate::judge::Finding;
use crate::model::case::Case;
use crate::model::error::Result;
use crate::model::transcript::Event;

/// A race may not show on each run.
const TRIES_FOR_A_RACE: usize = 4;

/// What the witnesses of one cause do on the target. The default is that they have not been run.
#[derive(Default)]
pub struct WitnessStatus {
    /// The witnesses that still show their symptoms, the worst impact first.
    pub failing: Vec<FailingCase>,
    /// Whether a witness no longer shows its symptom.
    pub is_any_gone: bool,
    /// Whether a witness does what it did, but that has since become a lawful difference. Nothing
    /// was fixed, so the block is not stale.
    pub is_any_lawful: bool,
    /// Why a witness cannot be run on this machine, if one cannot.
    pub not_run: Option<String>,
    /// The findings of `failing` whose values are those that the baseline has.
    pub unchanged: Vec<CaseFinding>,
    /// Those whose values are not. They are new.
    pub changed: Vec<CaseFinding>,
    /// Where the cause still shows although a witness is gone: with another symptom, or in another
    /// of its functions.
    pub elsewhere: Vec<CaseFinding>,
    /// Whatever else is wrong at the last step of a witness that is gone.
    pub instead: Vec<CaseFinding>,
}

/// One run of a witness.
struct WitnessRun {
    /// The witness, if it shows its symptom.
    failing: Option<FailingCase>,
    /// The wrong answers at its last step that have its symptom.
    own: Vec<CaseFinding>,
    /// Those that do not.
    others: Vec<CaseFinding>,
    /// Whether it shows a lawful difference that was once taken for a fault of the cause's rule.
    is_lawful: bool,
    not_run: Option<String>,
}

impl WitnessStatus {
    /// Whether the block no longer says what its witnesses do, so that a save must write it anew.
    pub fn is_outdated(&self) -> bool {
        self.is_any_gone || self.is_any_lawful || !self.changed.is_empty()
    }
}

/// Gives the findings of a run of `case`, as those of a case that is named for the cause.
fn case_findings(
    cause: &CauseRecord,
    case: &Case,
    run: &[Event],
    findings: Vec<Finding>,
) -> Vec<CaseFinding> {
    let named = Case { name: format!("baseline/{}", cause.id), ..case.clone() };
    CaseJudge::new(&named).add(run, findings)
}

fn run_witness(
    runner: &mut dyn Runner,
    cause: &CauseRecord,
    witness: &Witness,
) -> Result<WitnessRun> {
    let is_own = |finding: &Finding| {
        finding.rule().can_fail_run() && is_same_symptom(finding.symptom(), witness.symptom)
    };
    let mut tries_left = if witness.symptom.is_race() { TRIES_FOR_A_RACE } else { 1 };
    loop {
        let outcome = run_last_step(runner, witness.case.clone())?;
        let failing = outcome.best(|finding| {
            let has_other_values = !has_same_values(&witness.observed, &finding.mismatch.observed);
            is_own(finding).then_some(usize::from(has_other_values))
        });
        tries_left -= 1;
        if failing.is_none() && tries_left > 0 {
            continue;
        }
        let findings = outcome.findings.iter().map(|(finding, _)| finding.clone());
        let is_lawful =
            findings.clone().any(|finding| finding.rule().in_old_baselines() == Some(cause.rule));
        let wrong = findings.filter(|finding| finding.rule().can_fail_run()).collect();
        let all = case_findings(cause, &witness.case, &outcome.run, wrong);
        let (own, others) = all.into_iter().partition(|found| is_own(&found.finding));
        return Ok(WitnessRun { failing, own, others, is_lawful, not_run: outcome.not_run });
    }
}

/// With `is_exact`, a witness must give the values that it gave when it was saved, and one that is
/// gone is tried in the other functions of its cause.
pub fn run_witnesses(
    runner: &mut dyn Runner,
    cause: &CauseRecord,
    answers: &RecordedAnswers,
    is_exact: bool,
) -> Result<WitnessStatus> {
    let mut status = WitnessStatus::default();
    for witness in &cause.witnesses {
        let run = run_witness(runner, cause, witness)?;
        match (run.failing, run.not_run) {
            (Some(failing), _) => {
                let is_as_saved = !is_exact || is_as_saved(cause, witness, answers, &run.own);
                status.failing.push(failing);
                match is_as_saved {
                    true => status.unchanged.extend(run.own),
                    false => status.changed.extend(run.own),
                }
            }
            (None, Some(why)) => status.not_run = Some(why),
            (None, None) if run.is_lawful => status.is_any_lawful = true,
            (None, None) => {
                status.is_any_gone = true;
                status.instead.extend(run.others.into_iter().filter(|_| is_exact));
            }
        }
    }
    if status.is_any_gone && is_exact {
        let functions = cause.seen_in.iter().copied();
        for (_, shown) in try_in_functions(runner, cause, &cause.as_recorded(), functions)? {
            let findings = vec![shown.finding.clone()];
            status.elsewhere.extend(case_findings(cause, &shown.case, &shown.run, findings));
        }
    }
    Ok(status)
}

fn is_as_saved(
    cause: &CauseRecord,
    witness: &Witness,
    answers: &RecordedAnswers,
    findings: &[CaseFinding],
) -> bool {
    // Which threads meet is a matter of chance.
    if witness.symptom.is_race() {
        return true;
    }
    let case = CaseId::of(&witness.case);
    let recorded: Vec<_> = answers.of_cause(&cause.id).filter(|answer| answer.0 == case).collect();
    if recorded.is_empty() {
        // Format 2, or a block that was written by hand, has only the text to go by.
        let is_same = |found: &CaseFinding| {
            has_same_values(&witness.observed, &found.finding.mismatch.observed)
        };
        return findings.iter().any(is_same);
    }
    findings.iter().all(|found| answer_ids(found).any(|answer| recorded.contains(&answer)))
}

/// Each form in which a baseline may have recorded the finding's answer.
pub fn answer_ids(found: &CaseFinding) -> impl Iterator<Item = AnswerId> {
    found.answer.all().map(|hash| (found.case_id, hash))
}

/// The answers that the witnesses of a cause give now. Each runs twice, and where the values differ
/// they are garbage and are left out.
pub fn answers_of_witnesses(runner: &mut dyn Runner, cause: &CauseRecord) -> Result<Vec<AnswerId>> {
    let mut answers = Vec::new();
    for witness in cause.witnesses.iter().filter(|witness| !witness.symptom.is_race()) {
        let mut findings = run_witness(runner, cause, witness)?.own;
        CaseFinding::merge_second_run(&mut findings, run_witness(runner, cause, witness)?.own);
        answers.extend(findings.iter().map(|found| (found.case_id, found.answer.preferred)));
    }
    Ok(answers)
}
