//! Puts a question to a module again before an unexpected answer is held against it.
//!
//! Each question is the first call of a new process, with nothing staged. An entry that a module
//! with staged files gives even then is its own. If a module with its own data answers such a
//! question differently from the last time, its data has drifted.

use std::collections::{BTreeSet, HashSet};

use super::builder::RunBuilder;
use super::channel::{Channel, Start};
use super::timeouts::Timeouts;
use crate::model::case::{Call, Case, File, Stage, Step, Way};
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::keys::UNLISTED_GID;
use crate::model::module::{ModuleInfo, SLACK, may_be_supplied};
use crate::model::outcome::Outcome;
use crate::model::transcript::{Ending, Event, Observed, Value};

/// The most entries that are read of a module's own data.
const MAX_OWN_ENTRIES: usize = 50_000;

/// The most lookups that are repeated after one run to see whether a module's own data has drifted.
const MOST_LOOKUPS: usize = 64;

/// A reentrant call with a buffer that should be large enough at the first try.
pub fn roomy_call(db: Db, shape: Shape, way: Way) -> Call {
    Call::of(db, shape, true).by(way).sized(2 * SLACK)
}

pub fn enumeration(db: Db) -> Step {
    roomy_call(db, Shape::Next, Way::Direct).until_the_end()
}

/// The lookups that find `entry`, and the group list of its first member.
pub fn questions_about(entry: &Entry) -> Vec<Step> {
    let call = |shape| roomy_call(entry.db, shape, Way::Direct);
    let list = |member| {
        Call::new(Function::GETGROUPLIST).by(Way::Direct).named(member).with_id(UNLISTED_GID)
    };
    let calls = [call(Shape::ByName).named(entry.name()), call(Shape::ById).with_id(entry.ids[0])];
    calls.into_iter().chain(entry.members().take(1).map(list)).map(Call::growing).collect()
}

/// Makes the step in a new process, with the files of `case`, unless the module does not serve it.
pub fn run_alone(
    channel: &mut Channel,
    timeouts: &Timeouts,
    case: &Case,
    step: &Step,
) -> Result<Vec<Observed>> {
    let Some(info) = channel.facts.module.clone() else { return Ok(Vec::new()) };
    if !step.actions().iter().all(|action| info.module.serves(action.call.function)) {
        return Ok(Vec::new());
    }
    channel.begin(Start::Fresh)?;
    let mut builder = RunBuilder::new(channel, timeouts, &case.files);
    // An enumeration stops after twice as many calls as there may be lines.
    builder.allow_for(1 << 20, if info.module.has_own_data() { MAX_OWN_ENTRIES / 2 } else { 32 });
    builder.step(step)?;
    builder.flush()?;
    Ok(builder.calls_since(0).cloned().collect())
}

/// Makes the step with nothing staged, and notes its answer for comparison with the next.
pub fn ask(
    channel: &mut Channel,
    timeouts: &Timeouts,
    info: &ModuleInfo,
    step: &Step,
) -> Result<Vec<Observed>> {
    let calls = run_alone(channel, timeouts, &Case::new("", b"", b"", Vec::new()), step)?;
    // A call that crashes or fails says nothing of the data.
    let has_answered = |last: &Observed| {
        last.seen.ending == Ending::Returned && !last.seen.nss.is_some_and(|nss| nss.is_failure())
    };
    if calls.last().is_some_and(has_answered) {
        let mut answer = BTreeSet::new();
        for observed in &calls {
            answer.extend(observed.seen.value.entry().cloned());
            if let Value::Groups { gids, .. } = &observed.seen.value {
                let groups = info.own_entries(Db::Group);
                answer.extend(groups.filter(|group| gids.contains(&group.ids[0])).cloned());
            }
        }
        info.learned.note_answer(step.to_string(), answer, |entry| info.hide(entry));
    }
    Ok(calls)
}

/// Asks again about each answer of `run` that the module's known entries do not account for.
pub fn after_run(
    channel: &mut Channel,
    timeouts: &Timeouts,
    case: &Case,
    run: &[Event],
) -> Result<()> {
    let Some(info) = channel.facts.module.clone() else { return Ok(()) };
    if info.module.has_own_data() {
        for question in questions_on_drift(&info, run) {
            ask(channel, timeouts, &info, &question)?;
        }
        return Ok(());
    }
    for lookup in unstaged_lookups(&info, case, run) {
        let question = lookup.clone().growing();
        if !info.learned.has_asked(&question.to_string()) {
            let calls =
                run_alone(channel, timeouts, &Case::new("", b"", b"", Vec::new()), &question)?;
            let entry = calls.last().and_then(|last| last.seen.value.entry());
            if let Some(entry) = entry.filter(|entry| lookup.wants(entry) && may_be_supplied(entry))
            {
                info.learned.note_supplied(entry.clone());
            }
            info.learned.note_answer(question.to_string(), BTreeSet::new(), Entry::clone);
        }
    }
    Ok(())
}

/// The lookups in `run` that found an entry with the right key, although neither the case's files
/// nor the module's known entries account for it.
fn unstaged_lookups(info: &ModuleInfo, case: &Case, run: &[Event]) -> Vec<Call> {
    let mut files = case.files.clone().map(File::Content);
    let mut derived = info.derived_entries(&files);
    let mut lookups = Vec::new();
    for event in run {
        if let Event::Stage(Stage::File { db, file, .. }) = event {
            files[*db as usize] = file.clone();
            derived = info.derived_entries(&files);
        }
        let Some(Observed { call, seen, .. }) = event.observed() else { continue };
        let Some(entry) = seen.value.entry() else { continue };
        let db = entry.db;
        let has_key = |(_, record): (usize, &Entry)| call.wants(record);
        let is_staged = || {
            case.contents().any(|content| content.db == db && content.records().any(has_key))
                || info.own_entries(db).any(|own| call.wants(own))
        };
        if call.function.is_lookup()
            && call.wants(entry)
            && !derived.contains(entry)
            && !is_staged()
        {
            let lookup = roomy_call(db, call.function.shape(), Way::Direct);
            let lookup = Call { name: call.name.clone(), id: call.id, ..lookup };
            if !lookups.contains(&lookup) {
                lookups.push(lookup);
            }
        }
    }
    lookups
}

/// The questions whose answers tell whether `run` has met data that has drifted.
fn questions_on_drift(info: &ModuleInfo, run: &[Event]) -> Vec<Step> {
    let drifted = info.learned.drifted();
    let is_steady = |entry: &&Entry| {
        !drifted.iter().any(|other| other.db == entry.db && other.name() == entry.name())
    };
    let calls = || {
        run.iter().flat_map(|event| match event {
            Event::Threads { seen, .. } => seen,
            event => event.observed().map_or(&[][..], std::slice::from_ref),
        })
    };
    let mut doubted = BTreeSet::new();
    for observed in calls().filter(|call| call.seen.ending == Ending::Returned) {
        let entries = info.own_entries(observed.call.function.db());
        if !observed.call.function.is_enumeration() && observed.fault.is_none() {
            doubted.extend(entries.filter(|entry| contradicts(observed, entry)).filter(is_steady));
        }
    }
    let mut questions: Vec<_> = doubted.iter().flat_map(|entry| questions_about(entry)).collect();
    questions.truncate(MOST_LOOKUPS);
    for db in BOTH.into_iter().filter(|&db| info.enumerates[db as usize]) {
        let is_of_db = |observed: &&Observed| observed.call.function.db() == db;
        if doubted.iter().any(|entry| entry.db == db)
            || enumerates_otherwise(info, db, calls().filter(is_of_db), is_steady)
        {
            questions.push(enumeration(db));
        }
    }
    questions
}

/// Whether a lookup or a group list should have shown `entry`, and did not.
fn contradicts(observed: &Observed, entry: &Entry) -> bool {
    let Observed { call, seen, .. } = observed;
    match &seen.value {
        Value::Groups { gids, .. } => {
            let is_whole = seen.status >= 0 && call.route.limit == 0;
            is_whole
                && !gids.contains(&entry.ids[0])
                && entry.members().any(|member| member == call.name())
        }
        value => {
            call.function.is_lookup()
                && call.wants(entry)
                && value.entry() != Some(entry)
                && Outcome::of(observed) != Outcome::BufferTooSmall
        }
    }
}

/// Whether an enumeration among `calls` gave an entry that is not known, or ended without one that
/// is. Only the entries for which `is_steady` is true count.
fn enumerates_otherwise<'a>(
    info: &ModuleInfo,
    db: Db,
    calls: impl Iterator<Item = &'a Observed>,
    is_steady: impl Fn(&&Entry) -> bool,
) -> bool {
    let listed = std::cell::LazyCell::new(|| {
        let listed = info.own_entries(db).take(info.listed[db as usize]);
        listed.filter(&is_steady).collect::<HashSet<_>>()
    });
    let mut given = HashSet::new();
    for observed in calls {
        match (observed.call.function.shape(), observed.seen.value.entry()) {
            (Shape::Rewind | Shape::Close, _) => given.clear(),
            (Shape::Next, Some(entry)) if listed.contains(entry) => _ = given.insert(entry),
            (Shape::Next, Some(entry)) if is_steady(&entry) => return true,
            (Shape::Next, None)
                if Outcome::of(observed) == Outcome::Absent && given.len() < listed.len() =>
            {
                return true;
            }
            _ => {}
        }
    }
    false
}
