//! The steps that an `ask` step expands to on an NSS module.
//!
//! A module may enumerate in any order, so every enumeration goes to its end.

use super::ask::{Keys, first_and_last, group_lists, retries_after_erange, sample};
use crate::model::case::{Call, Content, File, Route, Step, Way};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::keys::{UNLISTED_GID, names_like_id, near_ids, near_names};
use crate::model::module::ModuleInfo;

/// A database with more lines than this is enumerated only twice.
const MAX_LINES_FOR_INTERRUPTIONS: usize = 1000;

/// Of a module's own data, keys near those of so many entries from each end are tried.
const OWN_ENTRIES_WITH_NEAR_KEYS: usize = 4;

/// Returns the steps that read `files`, or the module's own data, through every entry point.
pub fn steps(files: &[File; 2], info: &ModuleInfo) -> Vec<Step> {
    let mut steps: Vec<_> = info.keys.iter().map(|lookup| lookup.clone().growing()).collect();
    for db in BOTH {
        let file = &files[db as usize];
        let content = if info.module.has_own_data() {
            info.own[db as usize].clone()
        } else {
            file.or_empty(db)
        };
        let sample = sample(&content);
        let keys = keys(files, info, &content, &sample);
        steps.extend(keys.names.iter().map(|name| direct(db, Shape::ByName).named(name).growing()));
        steps.extend(keys.ids.iter().map(|&id| direct(db, Shape::ById).with_id(id).growing()));
        if db == Db::Group {
            direct_group_lists(&mut steps, &content, &sample);
        }
        enumerations(&mut steps, db, &sample);
        if content.lines().len() <= MAX_LINES_FOR_INTERRUPTIONS {
            interrupted_enumerations(&mut steps, db, &sample);
        }
        if info.is_reached && *file != File::Directory {
            through_glibc(&mut steps, db, &sample);
        }
    }
    steps.retain(|step| step.actions().iter().all(|action| info.has(action.call.function)));
    steps
}

/// The keys that a libc is asked for, and those that mislead a module which hands them to a server.
fn keys(files: &[File; 2], info: &ModuleInfo, content: &Content, sample: &[&Entry]) -> Keys {
    let mut keys = Keys::of(content, sample);
    let count = if info.module.has_own_data() { OWN_ENTRIES_WITH_NEAR_KEYS } else { 1 };
    for entry in sample.iter().take(count).chain(sample.iter().rev().take(count)) {
        let id = entry.ids[0];
        keys.names.extend(near_names(entry.name()).into_iter().chain(names_like_id(id)));
        keys.names.extend([b"+", b"-"].map(|sign| [sign, entry.name()].concat()));
        keys.ids.extend(near_ids(id).into_iter().chain([id.wrapping_neg(), id.wrapping_sub(1)]));
    }
    if let Some(private) = info.private_groups.as_ref().filter(|_| content.db == Db::Group) {
        let passwd = files[Db::Passwd as usize].or_empty(Db::Passwd);
        for group in first_and_last(&self::sample(&passwd)).map(|user| private.of(user)) {
            keys.names.insert(group.name().to_vec());
            keys.ids.insert(group.ids[0]);
        }
    }
    keys
}

/// A call of the entry point itself.
fn direct(db: Db, shape: Shape) -> Call {
    Call::of(db, shape, true).by(Way::Direct)
}

/// Looks `entry` up by name and by id, and lists the groups of its first member.
fn lookups(entry: &Entry, reentrant: bool, way: Way) -> Vec<Step> {
    let call = |shape| Call::of(entry.db, shape, reentrant).by(way);
    let list = |member| call(Shape::GroupList).named(member).with_id(UNLISTED_GID);
    let calls = [call(Shape::ByName).named(entry.name()), call(Shape::ById).with_id(entry.ids[0])];
    calls.into_iter().chain(entry.members().take(1).map(list)).map(Call::growing).collect()
}

/// Enumerates past the end, and then again with buffers that are too small at first.
fn enumerations(steps: &mut Vec<Step>, db: Db, sample: &[&Entry]) {
    let rewind = || direct(db, Shape::Rewind).once();
    let next = || direct(db, Shape::Next);
    steps.extend([rewind(), next().until_the_end(), next().growing(), rewind()]);
    steps.extend(retries_after_erange(next(), sample));
    steps.extend([next().until_the_end(), direct(db, Shape::Close).once()]);
}

/// Enumerates with another call after the first entry, and finally with no set*ent.
fn interrupted_enumerations(steps: &mut Vec<Step>, db: Db, sample: &[&Entry]) {
    let rewind = || direct(db, Shape::Rewind).once();
    let next = || direct(db, Shape::Next);
    let close = |db| direct(db, Shape::Close).once();
    let other_db = if db == Db::Passwd { Db::Group } else { Db::Passwd };
    let interruptions = first_and_last(sample)
        .flat_map(|entry| lookups(entry, true, Way::Direct))
        .chain([rewind(), close(db), close(other_db)]);
    for interruption in interruptions {
        steps.extend([rewind(), next().growing(), interruption, next().until_the_end(), close(db)]);
    }
    let route = Route { unopened: true, ..Route::by(Way::Direct) };
    steps.extend([Call { route, ..next() }.until_the_end(), close(db)]);
}

/// Calls initgroups_dyn for the users that a libc is asked about, and then with full arrays and
/// with limits.
fn direct_group_lists(steps: &mut Vec<Step>, content: &Content, sample: &[&Entry]) {
    let mut libc_steps = Vec::new();
    group_lists(&mut libc_steps, content, sample);
    for action in libc_steps.iter().flat_map(Step::actions).filter(|action| action.grow) {
        steps.push(action.call.clone().by(Way::Direct).growing());
    }
    let arrays = [(true, 0), (false, 1), (false, 2), (true, 2), (true, 4), (true, 6), (true, 1000)];
    for member in first_and_last(sample).flat_map(|group| group.members().take(1)) {
        let call = Call::new(Function::GETGROUPLIST).named(member).with_id(UNLISTED_GID);
        for (full, limit) in arrays {
            let route = Route { full, limit, ..Route::by(Way::Direct) };
            steps.push(Call { route, ..call.clone() }.growing());
        }
    }
}

/// A few lookups and an enumeration through glibc's functions, reentrant and not.
fn through_glibc(steps: &mut Vec<Step>, db: Db, sample: &[&Entry]) {
    for reentrant in [false, true] {
        let call = |shape| Call::of(db, shape, reentrant).by(Way::Through);
        for entry in first_and_last(sample) {
            steps.extend(lookups(entry, reentrant, Way::Through));
        }
        steps.extend([call(Shape::ByName).named(b"absent").growing(), call(Shape::Rewind).once()]);
        steps.extend([call(Shape::Next).until_the_end(), call(Shape::Close).once()]);
    }
}
