//! One experiment: run a case, and see whether its last step shows a given finding.

use std::sync::Arc;

use super::failing_case::{FailingCase, is_of_whole_step};
use super::runner::Runner;
use crate::judge::{Finding, PredictionMatch, Predictions, judge};
use crate::model::case::{Case, Step};
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::symptom::{Output, Symptom};
use crate::model::transcript::{Run, replay};

/// How often a case is run before its finding is given up as not reproducible.
const TRIES: usize = 3;

/// What the last step of a case showed.
pub struct LastStep {
    pub case: Case,
    pub run: Arc<Run>,
    /// Each finding, with what the target's dialect says of it.
    pub findings: Vec<(Finding, PredictionMatch)>,
    /// Why a part of the case could not be staged. Then it proves nothing that a finding is absent.
    pub not_run: Option<String>,
}

/// Runs the case in a new process, and judges its last step.
pub fn run_last_step(runner: &mut dyn Runner, case: Case) -> Result<LastStep> {
    if !is_meaningful(runner, &case) {
        return Ok(LastStep { case, run: Arc::default(), findings: Vec::new(), not_run: None });
    }
    let execution = runner.run(&case)?;
    let run = execution.run;
    let first_event = replay(&run).1.pop().unwrap_or(0);
    let mut findings = judge(&case, &run, runner.facts(), |event| event >= first_event);

    let needs_predictions = !findings.is_empty() || case.dialect.is_some();
    let dialect = execution.dialect.filter(|_| needs_predictions);
    let predictions = Predictions::new(dialect, &case, &run, execution.reused);
    if case.dialect.is_some() {
        findings.extend(predictions.contradiction().filter(|finding| finding.event >= first_event));
    }
    let findings = findings
        .into_iter()
        .map(|finding| {
            let prediction = predictions.of(&finding);
            (finding, prediction)
        })
        .collect();
    Ok(LastStep { case, run: run.into(), findings, not_run: execution.not_run })
}

/// Whether the case makes a call, and holds only data that the target can be asked to serve.
fn is_meaningful(runner: &dyn Runner, case: &Case) -> bool {
    let repeats_nothing = |step: &Step| matches!(step, Step::Threads(plan) | Step::Soak(plan) if plan.actions.is_empty());
    let is_servable = runner.facts().module.as_ref().is_none_or(|module| module.admits_case(case));
    case.actions().next().is_some() && !case.steps.iter().any(repeats_nothing) && is_servable
}

/// Whether `shown` is `wanted`. Threads that get each other's answers show a race too.
pub fn is_same_symptom(shown: Symptom, wanted: Symptom) -> bool {
    shown == wanted || (shown.is_race() && wanted.is_race() && shown.implies(wanted))
}

impl LastStep {
    /// The finding to which `rank` gives the lowest number. It gives `None` to those not wanted.
    pub fn best(&self, rank: impl Fn(&Finding) -> Option<usize>) -> Option<FailingCase> {
        self.best_with_prediction(|finding, _| rank(finding))
    }

    fn best_with_prediction(
        &self,
        rank: impl Fn(&Finding, PredictionMatch) -> Option<usize>,
    ) -> Option<FailingCase> {
        let ranked = self.findings.iter().filter_map(|(finding, prediction)| {
            Some((rank(finding, *prediction)?, finding, *prediction))
        });
        let (_, finding, prediction) = ranked.min_by_key(|(rank, ..)| *rank)?;
        let mut failing = FailingCase::new(self.case.clone(), finding.clone());
        failing.prediction = prediction;
        failing.run = self.run.clone();
        Some(failing)
    }

    /// The finding that has the symptom of `original` in `function`. Of several, one with the same
    /// values comes first.
    pub fn like(&self, original: &FailingCase, function: Function) -> Option<FailingCase> {
        self.best_with_prediction(|finding, prediction| {
            // A departure from the dialect must not shrink into one of the dialect's quirks.
            let is_a_quirk_instead = original.prediction == PredictionMatch::Contradicted
                && prediction == PredictionMatch::Predicted;
            let is_alike = is_same_symptom(finding.symptom(), original.symptom())
                && (finding.function() == function || is_of_whole_step(finding.symptom()))
                && finding.rule().can_fail_run() == original.finding.rule().can_fail_run();
            let has_other_values = finding.mismatch.observed != original.finding.mismatch.observed;
            (is_alike && !is_a_quirk_instead).then_some(usize::from(has_other_values))
        })
    }
}

/// Runs `case`, and gives it back if it still shows the symptom of `original` in the same function.
pub fn still_fails(
    runner: &mut dyn Runner,
    original: &FailingCase,
    case: Case,
) -> Result<Option<FailingCase>> {
    Ok(run_last_step(runner, case)?.like(original, original.function()))
}

/// Shows the finding again in a new process, with as little of its case as a few tries allow: its
/// own line and call, its call on the whole file, or else every step. `None` if none shows it.
pub fn reproduce(runner: &mut dyn Runner, original: &FailingCase) -> Result<Option<FailingCase>> {
    // A race may not show twice running, and once is proof. A leak has been run twice already.
    let is_proven_leak =
        original.symptom().output == Output::Memory && !original.has_earlier_calls();
    if original.symptom().is_race() || is_proven_leak {
        let case = original.without_earlier_calls();
        let case = case.unwrap_or_else(|| original.with_streams_on_files());
        return Ok(Some(FailingCase::new(case, original.finding.clone())));
    }

    // Another line may give the same symptom for another reason, so the values must agree too.
    if let Some(case) = original.with_only_its_line()
        && let Some(failing) = still_fails(runner, original, case)?
        && failing.finding.mismatch.observed == original.finding.mismatch.observed
    {
        return Ok(Some(failing));
    }
    let simpler = [original.without_earlier_calls(), Some(original.with_streams_on_files())];
    let simpler = simpler.into_iter().flatten().filter(|case| *case != original.case);
    for case in simpler.chain(std::iter::repeat_n(&original.case, TRIES).cloned()) {
        if let Some(failing) = still_fails(runner, original, case)? {
            return Ok(Some(failing));
        }
    }
    Ok(None)
}
