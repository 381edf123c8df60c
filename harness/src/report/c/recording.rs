//! Writes programs that hold a libc to given answers: those of a run, or a dialect's predictions.

use pwgrp::engine::Dialect;

use super::check::Check;
use super::results::{Keep, returns_void};
use super::syntax::expr::{all, eq};
use super::writer::Writer;
use crate::explain::FailingCase;
use crate::judge::Predictions;
use crate::judge::expectation::Answer;
use crate::model::case::{Action, Case, Step};
use crate::model::libc::Libc;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{CallResult, Ending, Event, Run};

/// Returns a program that fails on any answers but those of `run`.
pub fn recording(libc: &Libc, case: &Case, run: &Run) -> String {
    let mut about = format!("The calls of {}, held to what {} gives.", case.name, libc.label);
    if run.iter().any(|event| matches!(event, Event::Reread(_) | Event::Soak { .. })) {
        about += " Results are not read again, and a soak makes one round.";
    }
    let answers = run.iter().map(|event| event.observed().map(|observed| &observed.seen));
    replay(libc, case, run.iter().zip(answers), Keep::Result, &about)
}

/// Returns a program that fails unless the witness's call gives what its dialect predicts.
pub fn prediction_program(libc: &Libc, witness: &FailingCase, about: &str) -> String {
    let case = &witness.case;
    // The libc's own dialect knows its version, so it is preferred if it is of the case's family.
    let own_dialect = libc.dialect.filter(|dialect| Some(dialect.family) == case.dialect);
    let dialect = own_dialect.or(case.dialect.map(Dialect::new));
    let predictions = Predictions::new(dialect, case, &witness.run, false);
    let last = witness.finding.event;
    let answers = (0..=last).map(|event| predictions.predicted(event).filter(|_| event == last));
    replay(libc, case, witness.run.iter().zip(answers), Keep::ResultAndErrno, about)
}

/// Returns the step that repeats an event, if a program can repeat it.
fn step_for(event: &Event) -> Option<Step> {
    match event {
        Event::Stage(stage) => Some(Step::Stage(stage.clone())),
        Event::Call(observed) if observed.seen.ending != Ending::Unsupported => {
            Some(Step::Call(Action {
                fault: observed.fault_that_struck(),
                ..observed.call.clone().into()
            }))
        }
        Event::Threads { plan, .. } => Some(Step::Threads(plan.clone())),
        _ => None,
    }
}

/// Returns a program that repeats the events, and asserts the answer that comes with each.
/// `keep` says whether errno is part of an answer.
fn replay<'a>(
    libc: &Libc,
    case: &Case,
    events: impl Iterator<Item = (&'a Event, Option<&'a CallResult>)>,
    keep: Keep,
    about: &str,
) -> String {
    let (steps, answers): (Vec<_>, Vec<_>) =
        events.filter_map(|(event, seen)| Some((step_for(event)?, seen))).unzip();
    let case = Case { steps, ..case.clone() };
    // There is no finding. This symptom asks for no margins or other means of watching a call.
    let any_wrong_answer = Rule::FieldExact.by(Output::Entry, FailureKind::Altered);
    let mut writer = Writer::new(libc, &case, any_wrong_answer);
    writer.set_up(false);
    for (step, seen) in case.steps.iter().zip(answers) {
        match (step, seen) {
            (Step::Threads(plan), _) => writer.checked_threads(plan),
            (Step::Call(action), Some(seen)) if seen.ending == Ending::Returned => {
                writer.assert_recorded(action, seen, keep);
            }
            _ => writer.unchecked_steps(std::slice::from_ref(step)),
        }
    }
    writer.return_success();
    writer.finish(about)
}

impl Writer<'_> {
    /// Makes the call, and asserts that it gives what was `seen`.
    fn assert_recorded(&mut self, action: &Action, seen: &CallResult, keep: Keep) {
        let function = action.call.function;
        if keep == Keep::Result && returns_void(function) {
            return self.unchecked_call(action);
        }
        let check =
            self.in_context(action, |writer| Some(writer.recorded_check(action, seen, keep)));
        if let Some(check) = check {
            self.assert(&check);
        }
        self.source.paragraph();
    }

    /// Makes the call, and returns the check that it gives what was `seen`.
    fn recorded_check(&mut self, action: &Action, seen: &CallResult, keep: Keep) -> Check {
        let answer = Answer::recorded(action.call.function, seen);
        let mut check = self.call_for_answer(action, &[answer], keep);
        if keep == Keep::ResultAndErrno {
            let errno = show::errno(seen.errno);
            for alternative in &mut check.any_of {
                alternative.condition = all([alternative.condition.clone(), eq("error", &errno)]);
                alternative.words += &format!(" with errno {errno}");
            }
        }
        check
    }
}
