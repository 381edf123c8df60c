//! Generates a case with several services: an nsswitch.conf, entries that the services partly
//! share, and calls on those.

use std::sync::Arc;

use super::entropy::Entropy;
use crate::model::case::{
    ActionItem, Behaviour, Call, Case, Content, Database, Nsswitch, NsswitchLine, Service,
    ServiceAction, ServiceChange, ServiceStatus, Source, Stage, Step,
};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Db, Function, Shape};

/// All services draw on these few names, so that they often have the same entry.
const NAMES: [&str; 4] = ["ada", "bo", "cy", "dee"];

/// The id of the first of `NAMES`. The others follow it.
const FIRST_ID: u32 = 1001;

/// The upper bound for the padding of an entry, for `needs=BYTES`, and for a call's buffer size.
const MOST_BYTES: usize = 2048;

pub fn case(name: String, entropy: &mut Entropy<'_>) -> Case {
    let mut changes = vec![nsswitch(entropy)];
    let files = BOTH.map(|db| entries(entropy, Service::Files, db));
    for service in Service::STAGED {
        changes
            .extend(BOTH.map(|db| ServiceChange::Entries(service, entries(entropy, service, db))));
        changes.extend(entropy.chance(4).then(|| behaviour(entropy, service)));
    }
    let mut steps: Vec<_> = changes.into_iter().map(staging).collect();
    for _ in 0..8 + entropy.below(16) {
        add_steps(entropy, &mut steps);
    }
    Case { name, about: String::new(), dialect: None, files, steps }
}

fn staging(change: ServiceChange) -> Step {
    Step::Stage(Stage::Services(change))
}

fn nsswitch(entropy: &mut Entropy<'_>) -> ServiceChange {
    let has_initgroups = entropy.chance(4);
    let databases = Database::ALL.iter().copied();
    let databases =
        databases.filter(|&database| database != Database::Initgroups || has_initgroups);
    let usual =
        Nsswitch::from_lines(databases.map(|database| line(entropy, database)).collect(), true);
    let text = usual.text();
    let respelled = match entropy.below(16) {
        12 => text.to_lowercase(),
        13 => text.replace(' ', "\t ").replace('=', " = "),
        14 => text.replace(" [", "[").replace("] ", "]").replace(": ", ":"),
        15 => format!("#passwd: beta\n\nsudoers: gamma\n  {text}"),
        _ => text.into(),
    };
    ServiceChange::Nsswitch(Arc::new(Nsswitch::parse(respelled.as_bytes()).unwrap_or(usual)))
}

fn line(entropy: &mut Entropy<'_>, database: Database) -> NsswitchLine {
    let mut unused =
        [&[Service::Files][..], &Service::STAGED, &[Service::Files, Service::Absent]].concat();
    let mut sources = Vec::new();
    for _ in 0..1 + entropy.below(4) {
        let service = unused.remove(entropy.below(unused.len()));
        let items = (0..entropy.pick(&[0, 0, 1, 1, 2])).map(|_| item(entropy, database)).collect();
        sources.push(Source { service, items });
    }
    NsswitchLine { database, sources, commented_out: Vec::new() }
}

fn item(entropy: &mut Entropy<'_>, database: Database) -> ActionItem {
    if database != Database::Passwd && entropy.chance(2) {
        let (status, action) = (ServiceStatus::Success, ServiceAction::Merge);
        return ActionItem { is_negated: false, status, action };
    }
    ActionItem {
        is_negated: entropy.chance(4),
        status: entropy.pick(ServiceStatus::ALL),
        action: entropy.pick(&[ServiceAction::Return, ServiceAction::Continue]),
    }
}

/// Some of the entries, each with text that tells which service it comes from.
fn entries(entropy: &mut Entropy<'_>, service: Service, db: Db) -> Arc<Content> {
    let mut records = Vec::new();
    for (id, name) in (FIRST_ID..).zip(NAMES) {
        if entropy.chance(2) {
            continue;
        }
        let id = if entropy.chance(16) { id + 1 } else { id };
        let padding = if entropy.chance(4) { entropy.near_boundary(MOST_BYTES) } else { 0 };
        records.push(match db {
            Db::Passwd => {
                let gecos = format!("{service}{}", "g".repeat(padding));
                Entry::user([name, "x", &gecos, "/h", "/bin/sh"].map(str::as_bytes), id, 100)
            }
            Db::Group => {
                let users = NAMES.into_iter().filter(|_| entropy.chance(2)).map(String::from);
                let others = (1..=padding / 16).map(|number| format!("{service}{number}"));
                let members: Vec<_> = users.chain(others).collect();
                Entry::group(name.as_bytes(), b"x", id, members.iter().map(String::as_bytes))
            }
        });
    }
    Content::from_records(db, records, true)
}

fn behaviour(entropy: &mut Entropy<'_>, service: Service) -> ServiceChange {
    let needs = Behaviour::Needs(entropy.near_boundary(MOST_BYTES) as u32);
    let choices = [Behaviour::Unavailable, Behaviour::Busy, needs, Behaviour::Answering];
    ServiceChange::Behaviour(service, entropy.pick(&choices))
}

/// Adds one call, or one change with the calls that must go before it.
fn add_steps(entropy: &mut Entropy<'_>, steps: &mut Vec<Step>) {
    let db = entropy.pick(&[Db::Group, Db::Passwd, Db::Group]);
    let reentrant = entropy.chance(2);
    let name = entropy.pick(&NAMES).as_bytes();
    let id = FIRST_ID + entropy.below(NAMES.len() + 1) as u32;
    let call = match entropy.below(16) {
        0..3 => Call::of(db, Shape::ByName, reentrant).named(name),
        3..6 => Call::of(db, Shape::ById, reentrant).with_id(id),
        6..9 => Call::of(db, Shape::Next, reentrant),
        9 | 10 => return steps.push(Call::of(db, Shape::Next, reentrant).until_the_end()),
        11 => Call::of(db, entropy.pick(&[Shape::Rewind, Shape::Close]), false),
        12..15 => Call::new(Function::GETGROUPLIST).named(name).with_id(id),
        _ => {
            // Nothing is promised of an enumeration that is open during a change.
            steps.extend(BOTH.map(|db| Call::of(db, Shape::Close, false).once()));
            let service = entropy.pick(&Service::STAGED);
            return steps.push(staging(match entropy.below(3) {
                0 => nsswitch(entropy),
                1 => behaviour(entropy, service),
                _ => ServiceChange::Entries(service, entries(entropy, service, db)),
            }));
        }
    };
    if !call.function.is_sized() || entropy.chance(2) {
        return steps.push(call.growing());
    }
    let call = match call.function.is_reentrant() {
        true => {
            let offset = entropy.below(8) as u8;
            Call { offset, ..call.sized(entropy.size(160, MOST_BYTES) as u64) }
        }
        false => call.sized(entropy.below(NAMES.len() + 1) as u64),
    };
    steps.push(if entropy.chance(2) { call.growing() } else { call.once() });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate::entropy::seeded_bytes;
    use crate::model::case::parse;

    #[test]
    fn every_case_survives_being_saved_and_loaded() {
        let mut merges = 0;
        for index in 0..200 {
            let case = case("name".into(), &mut Entropy::new(&seeded_bytes(4, index)));
            let text = case.to_string();
            assert_eq!(parse("name", "saved", text.as_bytes()).unwrap(), case, "{text}");
            merges += usize::from(text.contains("merge"));
        }
        assert!(merges > 50, "only {merges} cases have a merge");
    }
}
