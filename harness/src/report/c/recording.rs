//! A program that holds a libc to answers that are given: a right run's, or a dialect's.

use pwgrp::engine::Dialect;

use super::answer::{Answers, Check, gid_text, right, spelled};
use super::call::{Keep, has_status, not_found};
use super::spell::filled;
use super::world::World;
use crate::explain::FailingCase;
use crate::judge::Predictions;
use crate::model::case::{Action, Case, Step};
use crate::model::function::Shape;
use crate::model::libc::Libc;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Ending, Event, Observed, Run, Seen, Value};

/// A program that fails on any answer but those of `run`.
pub fn recording(libc: &Libc, case: &Case, run: &Run) -> String {
    let mut about = format!("The calls of {}, held to what {} gives.", case.name, libc.label);
    if run.iter().any(|event| matches!(event, Event::Reread(_) | Event::Soak { .. })) {
        about += " Results are not read again, and a soak makes one round.";
    }
    let answers = run.iter().map(|event| event.observed().map(|it| &it.seen));
    write(libc, case, run.iter().zip(answers), Keep::Result, filled(&about))
}

/// A program that fails unless the trial's call gives what its dialect predicts.
pub fn predicted(libc: &Libc, trial: &FailingCase, about: Vec<String>) -> String {
    let own = libc.dialect.filter(|it| Some(it.family) == trial.case.dialect);
    let predictions = Predictions::new(
        own.or(trial.case.dialect.map(Dialect::new)),
        &trial.case,
        &trial.run,
        false,
    );
    let last = trial.finding.event;
    let answers = (0..=last).map(|event| predictions.predicted(event).filter(|_| event == last));
    write(libc, &trial.case, trial.run.iter().zip(answers), Keep::Errno, about)
}

fn action(it: &Observed) -> Action {
    Action { fault: it.struck(), ..it.call.clone().into() }
}

fn write<'a>(
    libc: &Libc,
    case: &Case,
    events: impl Iterator<Item = (&'a Event, Option<&'a Seen>)>,
    keep: Keep,
    about: Vec<String>,
) -> String {
    let step = |(event, seen): (&Event, _)| match event {
        Event::Stage(stage) => Some((Step::Stage(stage.clone()), None)),
        Event::Call(it) if it.seen.ending != Ending::Unsupported => {
            Some((Step::Call(action(it)), seen))
        }
        Event::Threads { plan, .. } => Some((Step::Threads(plan.clone()), None)),
        _ => None,
    };
    let (steps, answers): (Vec<_>, Vec<_>) = events.filter_map(step).unzip();
    let case = Case { steps, ..case.clone() };
    let mut world =
        World::new(libc, &case, Rule::FieldExact.by(Output::Entry, FailureKind::Altered));
    let main = world.source.begin("int main(void)");
    world.set_up(false);
    for (step, seen) in case.steps.iter().zip(answers) {
        match (step, seen) {
            (Step::Stage(stage), _) => world.stage(stage),
            (Step::Threads(plan), _) => world.threads(plan),
            (Step::Call(action), Some(seen)) if seen.ending == Ending::Returned => {
                world.exactly(action, seen, keep)
            }
            _ => step.actions().iter().for_each(|action| world.pass(action)),
        }
    }
    world.source.line("return 0;");
    world.source.end(main);
    world.finish(libc, about)
}

impl World<'_> {
    fn exactly(&mut self, action: &Action, seen: &Seen, keep: Keep) {
        let function = action.call.function;
        if keep == Keep::Result && matches!(function.shape(), Shape::Rewind | Shape::Close) {
            return self.pass(action);
        }
        self.prepare(action, false);
        if function.shape() == Shape::Put {
            self.source.assign("long ", "before", "ftell(sink)");
        }
        self.set_fault(action, true);
        self.invoke(action, keep);
        self.set_fault(action, false);
        let (status, words) = (seen.status, seen.answer(function));
        let text = match &seen.value {
            Value::Entry(entry) => Some(spelled(entry)),
            Value::Text(text) => Some(text.clone()),
            Value::Written(text) if status == 0 => Some(text.clone()),
            Value::Groups { gids, .. } if status >= 0 => {
                let gids: std::collections::BTreeSet<_> = gids.iter().copied().collect();
                Some(gid_text(&Vec::from_iter(gids)))
            }
            _ => None,
        };
        let none = match function.shape() {
            _ if has_status(function) && function.yields_entry() => {
                format!("status == {status} && {}", not_found(function))
            }
            _ if has_status(function) => format!("status == {status}"),
            _ => not_found(function),
        };
        let others = text.is_none().then(|| right(none, &words)).into_iter().collect();
        let mut check = match function.shape() {
            Shape::Sysconf => Check {
                any_of: vec![right(format!("value == {status}"), words)],
                observed: ["%ld", "value"].map(String::from).into(),
            },
            Shape::Rewind | Shape::Close => Check {
                any_of: vec![right("1", words)],
                observed: self.observed(function, None, keep),
            },
            _ => self.answer_check(
                action,
                Answers { texts: text.into_iter().collect(), others },
                keep,
            ),
        };
        for it in check.any_of.iter_mut().filter(|_| keep == Keep::Errno) {
            let errno = show::errno(seen.errno);
            *it = right(
                format!("{} && error == {errno}", it.condition),
                format!("{} with errno {errno}", it.words),
            );
        }
        self.assert(&check, false);
    }
}
