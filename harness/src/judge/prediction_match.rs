//! What a dialect foresaw of a run, beside what happened.

use pwgrp::engine::{Dialect, Family};

use super::finding::{Finding, mismatch};
use super::predict::{self, Prediction};
use crate::model::case::Case;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Event, Observed, Seen};

/// What the target's dialect said of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PredictionMatch {
    /// Exactly this, as a known quirk.
    Predicted,
    Contradicted,
    /// There is no dialect, or the call is beyond what it predicts.
    Unknown,
}

pub struct Predictions<'a> {
    run: &'a [Event],
    predictions: Vec<Prediction>,
    /// The posix dialect has none, so it excuses nothing.
    has_quirks: bool,
}

impl<'a> Predictions<'a> {
    /// `reused` says that the process may have run other cases before.
    pub fn new(dialect: Option<Dialect>, case: &Case, run: &'a [Event], reused: bool) -> Self {
        let predictions = dialect.map(|it| predict::run(it, case, run, reused)).unwrap_or_default();
        Self { run, predictions, has_quirks: dialect.is_some_and(|it| it.family != Family::Posix) }
    }

    pub fn predicted(&self, event: usize) -> Option<&Seen> {
        self.predictions.get(event)?.seen()
    }

    pub fn at(&self, event: usize) -> PredictionMatch {
        match (self.predictions.get(event), self.run[event].observed()) {
            (Some(Prediction::Exactly(seen)), Some(it)) if *seen != it.seen => {
                PredictionMatch::Contradicted
            }
            (Some(Prediction::Exactly(_) | Prediction::Undefined), _) if self.has_quirks => {
                PredictionMatch::Predicted
            }
            _ => PredictionMatch::Unknown,
        }
    }

    /// A quirk is still that quirk when only errno is new, unless errno is what the breach is about.
    pub fn of(&self, finding: &Finding) -> PredictionMatch {
        let but_for_errno = |(seen, it): (&Seen, &Observed)| {
            // Under a fault, errno is what tells a failure from a miss.
            it.injected().is_none() && *seen == Seen { errno: seen.errno, ..it.seen.clone() }
        };
        let same = self
            .predicted(finding.event)
            .zip(self.run[finding.event].observed())
            .is_some_and(but_for_errno);
        let is_but_errno =
            same && self.has_quirks && finding.mismatch.broken.symptom.output != Output::Errno;
        match if is_but_errno { PredictionMatch::Predicted } else { self.at(finding.event) } {
            PredictionMatch::Predicted if self.has_new_yardstick(finding) => {
                PredictionMatch::Unknown
            }
            prediction_match => prediction_match,
        }
    }

    /// Whether the breach holds its call to an earlier answer that was not the predicted one.
    fn has_new_yardstick(&self, finding: &Finding) -> bool {
        let Some(basis) = finding.mismatch.basis else { return false };
        let mut calls =
            (0..finding.event).filter_map(|it| self.run[it].observed().zip(self.predicted(it)));
        calls.any(|(it, seen)| it.call.function == basis && it.seen.value != seen.value)
    }

    /// Whether the run may have left its process unfit for another.
    pub fn spoils_process(&self) -> bool {
        matches!(self.predictions.last(), Some(Prediction::Undefined))
    }

    /// Whether every call was predicted and no result changed, so that the rules can find nothing new.
    pub fn is_complete(&self) -> bool {
        (0..self.run.len()).all(|event| match &self.run[..=event] {
            [.., Event::Stage(_)] => true,
            [before @ .., Event::Reread(held)] => held.iter().all(|kept| {
                let mut calls = before.iter().rev().filter_map(Event::observed);
                let last = calls.find(|it| it.call.function.static_slot() == Some(kept.slot));
                last.is_some_and(|it| it.seen.value == kept.value)
            }),
            _ => self.at(event) == PredictionMatch::Predicted,
        })
    }

    /// The first call that went otherwise than predicted. The rest may be its echo.
    pub fn contradiction(&self) -> Option<Finding> {
        let event =
            (0..self.run.len()).find(|&event| self.at(event) == PredictionMatch::Contradicted)?;
        let it = self.run[event].observed()?;
        let foreseen = Observed { seen: self.predicted(event)?.clone(), ..it.clone() };
        let (one, other) = (&foreseen.seen, &it.seen);
        let (part, text): (_, fn(&Observed) -> String) = match () {
            _ if (one.ending, one.status) != (other.ending, other.status) => {
                (Output::Status, Observed::outcome)
            }
            _ if one.value != other.value => (Output::Entry, Observed::outcome),
            _ if one.errno != other.errno => (Output::Errno, Observed::errno_text),
            _ => (Output::Descriptor, |it| {
                let held = show::count(it.seen.held.into(), "descriptor");
                format!("pointer {:?}, {held}, flaws {}", it.seen.pointer, it.seen.flaws.bits())
            }),
        };
        let mismatch = mismatch(
            Rule::DialectPredicts.by(part, FailureKind::Unforeseen),
            text(&foreseen),
            text(it),
        );
        Some(Finding { event, call: it.call.clone(), content: None, after_erange: false, mismatch })
    }
}
