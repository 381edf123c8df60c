//! Finds a target's dialect and switches by asking it questions, never from a version string.

use pwgrp::engine::{Dialect, Family, Switch};

use crate::generate::corpus;
use crate::judge::Predictions;
use crate::model::case::{Case, Step};
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::libc::provides;
use crate::model::transcript::{Seen, Transcript, Value};
use crate::run::session::{Isolation, Session};

/// The corpus case on which each switch shows.
const QUESTIONS: [(Switch, &str); 4] = [
    (Switch::LargeIdClamped, "dialect/large-id"),
    (Switch::IndentLeavesNoTail, "dialect/indented-last-line"),
    (Switch::UnsetLoginUidFallsBack, "dialect/unset-loginuid"),
    (Switch::UnknownLoginUidFails, "dialect/unknown-loginuid"),
];

/// The share of calls, in percent, on which `same` holds between prediction and observation.
fn agreement(
    dialect: Dialect,
    case: &Case,
    transcript: &Transcript,
    same: fn(&Seen, &Seen) -> bool,
) -> usize {
    let (mut agreed, mut asked) = (0, 0);
    for run in &transcript.runs {
        let predictions = Predictions::new(Some(dialect), case, run, false);
        for (index, event) in run.iter().enumerate() {
            if let Some((observed, predicted)) = event.observed().zip(predictions.predicted(index))
            {
                agreed += usize::from(same(&observed.seen, predicted));
                asked += 1;
            }
        }
    }
    100 * agreed / asked.max(1)
}

/// Whether the two found something or did not. This much survives most faults, and a libc with
/// a fault is still that libc.
fn alike(one: &Seen, other: &Seen) -> bool {
    one.ending == other.ending && (one.value == Value::None) == (other.value == Value::None)
}

pub fn dialect(session: &mut Session) -> Result<Option<Dialect>> {
    let mut case = corpus::named("dialect/family")?;
    // A process for each call, so that a crash or a stale cache spoils only that one.
    case.steps = case.steps.iter().flat_map(|step| [step.clone(), Step::Restart]).collect();
    let transcript = session.run(&case, Isolation::Fresh)?;
    let facts = session.facts().clone();
    let score = |family, same| {
        agreement(Dialect { word: facts.word, ..Dialect::new(family) }, &case, &transcript, same)
    };
    let same_functions =
        |family| Function::all().all(|function| facts.has(function) == provides(family, function));
    let family = match () {
        _ if score(Family::Posix, Seen::eq) == 100 => Family::Posix,
        _ if score(Family::Musl, alike) >= 90 && same_functions(Family::Musl) => Family::Musl,
        _ if facts.identity[0] == "glibc"
            && score(Family::Glibc, alike) > score(Family::Posix, alike).max(69) =>
        {
            Family::Glibc
        }
        _ => return Ok(None),
    };
    tuned(session, family).map(Some)
}

/// The family's dialect, with each switch set the way that better predicts the target.
pub fn tuned(session: &mut Session, family: Family) -> Result<Dialect> {
    let mut dialect = Dialect { word: session.facts().word, ..Dialect::new(family) };
    for (switch, question) in QUESTIONS.into_iter().filter(|_| family == Family::Glibc) {
        let case = corpus::named(question)?;
        let transcript = session.run(&case, Isolation::Fresh)?;
        let switched = Dialect { switches: dialect.switches.with(switch), ..dialect };
        let score =
            |dialect| agreement(dialect, &case, &transcript, |one, other| one.value == other.value);
        if score(switched) > score(dialect) {
            dialect = switched;
        }
    }
    Ok(dialect)
}

/// The dialect that the case names, or else the target's `own`.
pub fn for_case(
    session: &mut Session,
    own: Option<Dialect>,
    case: &Case,
) -> Result<Option<Dialect>> {
    match case.dialect {
        Some(family) if own.is_none_or(|own| own.family != family) => {
            tuned(session, family).map(Some)
        }
        _ => Ok(own),
    }
}
