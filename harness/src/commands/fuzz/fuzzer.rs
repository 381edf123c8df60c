//! Decides what is new.

use std::collections::BTreeSet;

use pwgrp::engine::Dialect;

use crate::explain::{Cause, Known, Lab, Standing, Suspect, Triage, may_explain, settle, triage};
use crate::generate::fitted;
use crate::judge::{Echoes, Finding, PredictionMatch, Predictions, judge};
use crate::model::case::Case;
use crate::model::error::Result;
use crate::model::libc::Libc;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::Transcript;
use crate::run::pool::Pool;
use crate::run::session::{Isolation, Session};

pub struct Fuzzer {
    pub libc: Libc,
    /// What it predicts is not new. Without one, the target is held to the rules alone.
    pub dialect: Option<Dialect>,
    /// Whether an answer that the dialect does not predict is a finding in itself.
    pub demands: bool,
    pub known: Known,
}

/// What a case showed that nothing explains.
#[derive(Default)]
pub struct Unexplained {
    /// Each with how many circumstances it has left.
    pub suspects: Vec<(usize, Suspect)>,
    /// What did not show again in a fresh process.
    pub once: Option<Suspect>,
    /// Whether experiments have used the process.
    pub experimented: bool,
}

impl Fuzzer {
    pub fn new(libc: Libc, dialect: Option<Dialect>, mut known: Known) -> Self {
        known.excuses_quirks = dialect.is_some();
        Self { libc, dialect, demands: !known.departs_from_dialect(), known }
    }

    /// Runs the case, and holds its breaches to the dialect and then to the known causes.
    pub fn run(
        &self,
        session: &mut Session,
        case: Case,
        isolation: Isolation,
    ) -> Result<(Unexplained, Transcript)> {
        let case = if self.libc.facts.module.is_some() {
            fitted(&case, &self.libc.facts)
        } else {
            Some(case)
        };
        let Some(mut case) = case else { return Ok(Default::default()) };
        case.dialect = self.dialect.map(|dialect| dialect.family).filter(|_| self.demands);
        session.persistent_mode = true;
        let (transcript, mut left) = (session.run(&case, isolation)?, Unexplained::default());
        let (mut tried, mut echoes) = (BTreeSet::new(), Echoes::default());
        for run in &transcript.runs {
            let predictions = Predictions::new(self.dialect, &case, run, transcript.reused);
            left.experimented |= predictions.spoils_process();
            if predictions.is_complete() {
                continue;
            }
            let mut findings = judge(&case, run, session.facts(), |event| {
                predictions.at(event) != PredictionMatch::Predicted
            });
            findings.retain(|it| {
                it.mismatch.broken.rule.counts() && predictions.of(it) != PredictionMatch::Predicted
            });
            findings.extend(case.dialect.and_then(|_| predictions.contradiction()));
            // Which call did that harm shows only where each one is looked at.
            let is_late = |it: &Finding| it.mismatch.broken.symptom.output == Output::Descriptor;
            if isolation == Isolation::Reused
                && session.has_worker()
                && findings.iter().any(is_late)
            {
                let (again, _) = self.run(session, case.clone(), Isolation::Fresh)?;
                left.experimented = true;
                if !again.suspects.is_empty() {
                    return Ok((Unexplained { experimented: true, ..again }, transcript));
                }
            }
            echoes.remove(&mut findings);
            for suspect in Suspect::all(&case, run, findings) {
                if session.timeouts.is_late() {
                    break;
                }
                let (trial, known) = (suspect.trial(), &self.known.baseline.blocks);
                // Breaches of one case that the same causes may explain share one experiment.
                let likely: Vec<_> = known.iter().map(|block| may_explain(block, &trial)).collect();
                if likely.contains(&true) && !tried.insert((trial.symptom(), likely)) {
                    continue;
                }
                let mut lab = Lab::new(session, self.dialect);
                // A hang costs too much to be confirmed before it is tried.
                if trial.symptom().kind == FailureKind::Hang
                    && settle(&mut lab, &mut trial.clone(), known)?.is_some()
                {
                    left.experimented = true;
                    continue;
                }
                match triage(&mut lab, &trial, known, false)? {
                    Triage::New { trial, .. }
                        if trial.prediction_match != PredictionMatch::Predicted =>
                    {
                        left.suspects.push((trial.measures.present().count(), suspect))
                    }
                    Triage::Once => left.once = left.once.or(Some(suspect)),
                    _ => {}
                }
                left.experimented |= lab.spent > 0;
            }
        }
        Ok((left, transcript))
    }

    /// The causes of `suspects` that are new.
    pub fn causes(&self, pool: &mut Pool, suspects: Vec<Suspect>) -> Result<Vec<Cause>> {
        let causes =
            self.known.judge(pool, self.dialect, suspects, Standing::Vetted, false)?.causes;
        Ok(causes.into_iter().filter(|cause| !cause.known).collect())
    }
}
