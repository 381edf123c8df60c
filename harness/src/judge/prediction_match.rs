//! Compares what a dialect predicts for a run with what happened.

use pwgrp::engine::{Dialect, Family};

use super::finding::{Finding, mismatch};
use super::predict::{self, Prediction};
use crate::model::case::Case;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{CallResult, Event, Kept, Observed, Pointer};

/// How a call's result compares with the prediction of the target's dialect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PredictionMatch {
    /// The dialect predicts this result, so whatever is wrong with it is a known quirk.
    Predicted,
    /// The dialect predicts another result.
    Contradicted,
    /// There is no dialect, or it does not predict this call.
    Unknown,
}

/// A run, with a dialect's prediction for each of its events.
pub struct Predictions<'a> {
    run: &'a [Event],
    /// This is empty if there is no dialect.
    predictions: Vec<Prediction>,
    /// Whether the dialect has quirks. The posix dialect has none, so it excuses no finding.
    has_quirks: bool,
}

impl<'a> Predictions<'a> {
    /// `reused` says that the process may have run other cases before.
    pub fn new(dialect: Option<Dialect>, case: &Case, run: &'a [Event], reused: bool) -> Self {
        let Some(dialect) = dialect else {
            return Self { run, predictions: Vec::new(), has_quirks: false };
        };
        let predictions = predict::run(dialect, case, run, reused);
        Self { run, predictions, has_quirks: dialect.family != Family::Posix }
    }

    /// The result that the dialect predicts for the event with this index.
    pub fn predicted(&self, event: usize) -> Option<&CallResult> {
        self.predictions.get(event)?.seen()
    }

    /// How the event with this index compares with its prediction.
    pub fn at(&self, event: usize) -> PredictionMatch {
        match (self.predictions.get(event), self.run[event].observed()) {
            (Some(Prediction::Exactly(predicted)), Some(observed))
                if *predicted != observed.seen =>
            {
                PredictionMatch::Contradicted
            }
            (Some(Prediction::Exactly(_) | Prediction::Undefined), _) if self.has_quirks => {
                PredictionMatch::Predicted
            }
            _ => PredictionMatch::Unknown,
        }
    }

    /// Whether the dialect predicts `finding`. A quirk is still the same quirk when only errno
    /// differs, unless the finding is about errno.
    pub fn of(&self, finding: &Finding) -> PredictionMatch {
        let is_same_quirk = self.has_quirks
            && finding.mismatch.broken.symptom.output != Output::Errno
            && self.matches_apart_from_errno(finding.event);
        let of_call =
            if is_same_quirk { PredictionMatch::Predicted } else { self.at(finding.event) };
        if of_call == PredictionMatch::Predicted && self.rests_on_unpredicted_answer(finding) {
            return PredictionMatch::Unknown;
        }
        of_call
    }

    /// The call at this index with its predicted result, if the event is a call and has one.
    fn call_and_prediction(&self, event: usize) -> Option<(&Observed, &CallResult)> {
        self.run[event].observed().zip(self.predicted(event))
    }

    fn matches_apart_from_errno(&self, event: usize) -> bool {
        let Some((observed, predicted)) = self.call_and_prediction(event) else { return false };
        // Under a fault errno cannot be ignored, since it tells a failure from a miss.
        observed.injected().is_none()
            && *predicted == CallResult { errno: predicted.errno, ..observed.seen.clone() }
    }

    /// Whether the finding compares its call with an earlier answer that was not the predicted one.
    fn rests_on_unpredicted_answer(&self, finding: &Finding) -> bool {
        let Some(compared_with) = finding.mismatch.compared_with else { return false };
        let mut earlier = (0..finding.event).filter_map(|event| self.call_and_prediction(event));
        earlier.any(|(observed, predicted)| {
            observed.call.function == compared_with && observed.seen.value != predicted.value
        })
    }

    /// Whether the libc may have damaged its memory, so that the process must run no other case.
    pub fn may_corrupt_process(&self) -> bool {
        matches!(self.predictions.last(), Some(Prediction::Undefined))
    }

    /// Whether every call was predicted and no static result changed, so that the rules can find
    /// nothing new.
    pub fn is_complete(&self) -> bool {
        self.run.iter().enumerate().all(|(index, event)| match event {
            Event::Stage(_) => true,
            Event::Reread(now) => now.iter().all(|kept| is_unchanged(kept, &self.run[..index])),
            _ => self.at(index) == PredictionMatch::Predicted,
        })
    }

    /// A finding for the first call whose result is not the predicted one. Later calls may differ
    /// only as a consequence.
    pub fn contradiction(&self) -> Option<Finding> {
        let event =
            (0..self.run.len()).find(|&event| self.at(event) == PredictionMatch::Contradicted)?;
        let (observed, predicted) = self.call_and_prediction(event)?;
        let seen = &observed.seen;
        let (output, describe): (_, fn(&Observed) -> String) =
            if predicted.ending != seen.ending || predicted.status != seen.status {
                (Output::Status, Observed::outcome)
            } else if predicted.value != seen.value {
                (Output::Entry, Observed::outcome)
            } else if predicted.errno != seen.errno {
                (Output::Errno, Observed::errno_text)
            } else {
                (Output::Descriptor, side_effects_text)
            };
        let broken = Rule::DialectPredicts.by(output, FailureKind::Unpredicted);
        let expected = describe(&Observed { seen: predicted.clone(), ..observed.clone() });
        Some(Finding {
            event,
            call: observed.call.clone(),
            content: None,
            after_erange: false,
            extra_room: 0,
            mismatch: mismatch(broken, expected, describe(observed)),
        })
    }
}

/// Whether a static result still holds what the last call for it among `earlier` gave.
fn is_unchanged(kept: &Kept, earlier: &[Event]) -> bool {
    let mut calls = earlier.iter().rev().filter_map(Event::observed);
    let last = calls.find(|observed| observed.call.function.static_slot() == Some(kept.slot));
    last.is_some_and(|observed| observed.seen.value == kept.value)
}

/// The parts of a call's result other than its return value, its data and errno.
fn side_effects_text(observed: &Observed) -> String {
    let seen = &observed.seen;
    let pointer = match seen.pointer {
        Pointer::Null => "is NULL",
        Pointer::Set => "is valid",
        Pointer::Untouched => "is not set",
        Pointer::Elsewhere => "points to the wrong place",
    };
    let descriptors = show::count(seen.held.into(), "descriptor");
    let mask = seen.flaws.bits();
    let mut text = format!(
        "the result pointer {pointer}, the libc holds {descriptors}, \
         and the mask of failed checks is {mask}"
    );
    if !seen.flaws.is_empty() {
        let names = show::joined(seen.flaws.iter_names().map(|(name, _)| name), ", ");
        text = format!("{text} ({names})");
    }
    text
}
