//! Finds a target's dialect, its switches and its use of nscd by asking it questions, never from a
//! version string.

use pwgrp::engine::{Dialect, Family, Switch};

use crate::generate::corpus;
use crate::judge::Predictions;
use crate::model::case::{Call, Case, Content, Stage, Step};
use crate::model::error::Result;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::libc::provides;
use crate::model::transcript::{CallResult, Run, Transcript, Value};
use crate::run::session::{Isolation, Session};

/// A target is taken for musl or glibc only if that dialect predicts the outcome of at least this
/// share of calls, in percent.
const LEAST_MUSL_AGREEMENT: usize = 90;
const LEAST_GLIBC_AGREEMENT: usize = 70;

/// For each switch of the glibc dialect, the built-in case whose answers depend on it.
const SWITCH_CASES: [(Switch, &str); 4] = [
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
    same: fn(&CallResult, &CallResult) -> bool,
) -> usize {
    let mut agreed = 0;
    let mut compared = 0;
    for run in &transcript.runs {
        let predictions = Predictions::new(Some(dialect), case, run, false);
        for (index, event) in run.iter().enumerate() {
            if let Some((observed, predicted)) = event.observed().zip(predictions.predicted(index))
            {
                agreed += usize::from(same(&observed.seen, predicted));
                compared += 1;
            }
        }
    }
    100 * agreed / compared.max(1)
}

/// Whether both calls ended alike, and both found something or neither did. Most faults leave that
/// much intact, and a libc with a fault should still be recognized.
fn have_same_outcome(one: &CallResult, other: &CallResult) -> bool {
    one.ending == other.ending && (one.value == Value::None) == (other.value == Value::None)
}

/// Runs a case that asks what the target is. A libc is the same whichever of its functions are
/// judged, so all are called.
fn ask(session: &mut Session, case: &Case) -> Result<Transcript> {
    session.calls_every_function = session.facts().provider.replacement().is_none();
    let transcript = session.run(case, Isolation::Fresh);
    session.calls_every_function = false;
    transcript
}

/// The questions that tell one family from another.
fn family_case() -> Result<Case> {
    let mut case = corpus::named("dialect/family")?;
    // Each call gets its own process, so that a crash or a stale cache affects only that call.
    case.steps = case.steps.iter().flat_map(|step| [step.clone(), Step::Restart]).collect();
    Ok(case)
}

/// Whether the dialect predicts every answer to those questions, and to a case that calls each
/// function. Then no function is likely to have been replaced.
pub fn is_exactly(session: &mut Session, dialect: Dialect) -> Result<bool> {
    for case in [family_case()?, corpus::named("basics/three-entries")?] {
        let contradicts = |run: &Run| {
            Predictions::new(Some(dialect), &case, run, false).contradiction().is_some()
        };
        if ask(session, &case)?.runs.iter().any(contradicts) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The dialect that predicts the target's answers, if any does.
pub fn dialect(session: &mut Session) -> Result<Option<Dialect>> {
    let case = family_case()?;
    let transcript = ask(session, &case)?;
    let facts = session.facts().clone();
    let score = |family, same| {
        agreement(Dialect { word: facts.word, ..Dialect::new(family) }, &case, &transcript, same)
    };
    let is_musl = || {
        score(Family::Musl, have_same_outcome) >= LEAST_MUSL_AGREEMENT
            && Function::all()
                .all(|function| facts.is_present(function) == provides(Family::Musl, function))
    };
    let is_glibc = || {
        let [name, _version] = &facts.identity;
        if name != "glibc" {
            return false;
        }
        let as_glibc = score(Family::Glibc, have_same_outcome);
        as_glibc >= LEAST_GLIBC_AGREEMENT && as_glibc > score(Family::Posix, have_same_outcome)
    };
    let family = if score(Family::Posix, CallResult::eq) == 100 {
        Family::Posix
    } else if is_musl() {
        Family::Musl
    } else if is_glibc() {
        Family::Glibc
    } else {
        return Ok(None);
    };
    tuned(session, family).map(Some)
}

/// The family's dialect, with each switch set the way that better predicts the target.
pub fn tuned(session: &mut Session, family: Family) -> Result<Dialect> {
    let mut dialect = Dialect { word: session.facts().word, ..Dialect::new(family) };
    if family != Family::Glibc {
        return Ok(dialect);
    }
    for (switch, case_name) in SWITCH_CASES {
        let case = corpus::named(case_name)?;
        let transcript = ask(session, &case)?;
        let switched = Dialect { switches: dialect.switches.with(switch), ..dialect };
        let score =
            |dialect| agreement(dialect, &case, &transcript, |one, other| one.value == other.value);
        if score(switched) > score(dialect) {
            dialect = switched;
        }
    }
    Ok(dialect)
}

/// The value for `Facts::needs_nscd`. Each function looks up an entry that only nscd has, and each
/// database is asked for an entry that its file has.
pub fn functions_that_need_nscd(session: &mut Session) -> Result<u32> {
    const IN_FILE: &[u8] = b"filed";
    let daemon = |db, line: &[u8]| {
        Step::Stage(Stage::Daemon { content: Content::new(db, line.into()), swapped: false })
    };
    let mut steps = vec![daemon(Db::Passwd, b"ada:x:7:7::/:\n"), daemon(Db::Group, b"ada:x:7:\n")];
    steps.extend(BOTH.map(|db| Call::of(db, Shape::ByName, false).named(IN_FILE).once()));
    for function in Function::all().filter(|function| function.is_lookup() || function.takes_name())
    {
        let call = Call::new(function);
        steps.push(if function.takes_name() { call.named(b"ada") } else { call.with_id(7) }.once());
    }
    let case = Case::new("nscd", b"filed:x:1:1::/:\n", b"filed:x:1:\n", steps);
    let transcript = session.run(&case, Isolation::Fresh)?;
    let asked =
        || transcript.calls().filter(|observed| observed.asked).map(|observed| &observed.call);
    let asks_first = |db| asked().any(|call| call.function.db() == db && call.name() == IN_FILE);
    let needing = asked().filter(|call| !asks_first(call.function.db()));
    Ok(needing.fold(0, |bits, call| bits | 1 << call.function.index()))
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
