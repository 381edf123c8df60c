//! Lists every reading of a file that the rules accept.
//!
//! The rules look at one answer and say whether it is right. A reproducer has to judge by itself,
//! so it needs all the right answers in advance. In each list the reference's answer comes first.

use std::collections::HashSet;
use std::sync::Arc;

use super::reading::attribute;
use crate::model::case::{Call, Content, Descriptor, Login, LoginUid, is_space, trim};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function};

/// The most answers that are listed for one call.
const MAX_ANSWERS: usize = 12;

/// Returns the first [`MAX_ANSWERS`] different items, in their order.
fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) && kept.len() < MAX_ANSWERS {
            kept.push(item);
        }
    }
    kept
}

/// Returns the number of fields in a well-formed line.
pub fn field_count(db: Db) -> usize {
    match db {
        Db::Passwd => 7,
        Db::Group => 4,
    }
}

/// Returns the entries that a lenient parser might make of these fields. A missing field is empty.
fn entries_from_fields(db: Db, fields: &[&[u8]]) -> Vec<Entry> {
    let field = |index: usize| fields.get(index).copied().unwrap_or_default();
    let id = |text: &[u8]| str::from_utf8(trim(text)).ok()?.parse().ok();
    if db == Db::Passwd {
        let [name, password, uid, gid, gecos, dir, shell] = std::array::from_fn(field);
        let (Some(uid), Some(gid)) = (id(uid), id(gid)) else { return Vec::new() };
        return vec![Entry::user([name, password, gecos, dir, shell], uid, gid)];
    }
    let [name, password, gid, list] = std::array::from_fn(field);
    let Some(gid) = id(gid) else { return Vec::new() };
    let members = || list.split(|&byte| byte == b',').filter(|_| !list.is_empty());
    let without_empty_members = |tidy: fn(&[u8]) -> &[u8]| {
        Entry::group(name, password, gid, members().map(tidy).filter(|member| !member.is_empty()))
    };
    vec![
        without_empty_members(|member| member),
        without_empty_members(<[u8]>::trim_ascii_start),
        without_empty_members(trim),
        Entry::group(name, password, gid, members()),
    ]
}

/// Returns the entries that lenient parsers make of a line, whether the rules accept them or not.
fn lenient_entries(db: Db, line: &[u8]) -> Vec<Entry> {
    let line = line.split(|&byte| byte == 0).next().unwrap_or_default();
    let indent = line.iter().take_while(|&&byte| is_space(byte)).count();
    let without_return = line.strip_suffix(b"\r").unwrap_or(line);
    let mut entries = Vec::new();
    for line in [&line[indent..], line, without_return] {
        // Extra fields either stay in the last field or are dropped.
        for max_fields in [field_count(db), usize::MAX] {
            let fields: Vec<_> = line.splitn(max_fields, |&byte| byte == b':').collect();
            entries.extend(entries_from_fields(db, &fields));
        }
    }
    entries
}

/// Returns the readings of a line that the rules accept. `None` means that the line is skipped.
fn readings(content: &Content, line: usize) -> Vec<Option<Entry>> {
    let is_fair = |entry: &Entry| {
        attribute(content, line..=line, entry).is_some_and(|reading| reading.is_fair())
    };
    let strict = content.lines()[line].record.clone();
    let lenient = lenient_entries(content.db, content.text(line)).into_iter().filter(is_fair);
    distinct([strict].into_iter().chain(lenient.map(Some)))
}

/// Returns what a lookup may give. `None` is a miss.
pub fn lookup(content: &Content, call: &Call) -> Vec<Option<Entry>> {
    let first_match =
        content.records().find(|(_, record)| call.wants(record)).map(|(line, _)| line);
    let from_record = first_match.map_or(vec![None], |line| readings(content, line));
    // A lenient parser may find the key sooner, in a malformed line.
    let from_malformed_lines = content
        .odd_lines(0..first_match.unwrap_or(usize::MAX))
        .take(MAX_ANSWERS)
        .flat_map(|line| readings(content, line))
        .filter(|reading| reading.as_ref().is_some_and(|entry| call.wants(entry)));
    distinct(from_record.into_iter().chain(from_malformed_lines))
}

/// Returns the lists of entries that a whole enumeration may give.
pub fn listings(content: &Content) -> Vec<Vec<Entry>> {
    let mut listings = vec![Vec::new()];
    for line in 0..content.lines().len() {
        match &readings(content, line)[..] {
            [only] => {
                for listing in &mut listings {
                    listing.extend(only.clone());
                }
            }
            several => {
                let longer = several.iter().flat_map(|reading| {
                    listings.iter().map(move |listing| [&listing[..], reading.as_slice()].concat())
                });
                listings = distinct(longer);
            }
        }
    }
    listings
}

/// Returns the lists of gids that getgrouplist may give, each sorted and without repeats.
pub fn group_lists(content: &Content, call: &Call) -> Vec<Vec<u32>> {
    let has_user = |group: &&Entry| group.members().any(|member| member == call.name());
    distinct(listings(content).into_iter().map(|listing| {
        let granted = listing.iter().filter(has_user).map(|group| group.ids[0]);
        let mut gids: Vec<_> = granted.chain([call.id]).collect();
        gids.sort();
        gids.dedup();
        gids
    }))
}

/// Returns the names that the first entry for `uid` may have. `None` is a miss.
pub fn user_names(content: &Content, uid: u32) -> Vec<Option<Vec<u8>>> {
    let users = lookup(content, &Call::new(Function::GETPW).with_id(uid));
    distinct(users.into_iter().map(|user| Some(user?.name().to_vec())))
}

/// Returns the names that getlogin may give. `None` is a failure.
pub fn login_names(login: &Login, passwd: &Content) -> Vec<Option<Vec<u8>>> {
    let from_utmp = login.session().map(<[u8]>::to_vec);
    if from_utmp.is_some() && login.descriptors.contains(&Descriptor::Terminal) {
        return vec![from_utmp];
    }
    let from_loginuid = match login.loginuid {
        LoginUid::Is(uid) => user_names(passwd, uid),
        LoginUid::Unset | LoginUid::Absent => Vec::new(),
    };
    distinct(from_loginuid.into_iter().chain([None, from_utmp]))
}

/// Returns the three databases that a libc may answer from once it has asked nscd: the daemon's
/// entries and then the file, the file and then the daemon's entries for other ids, and the
/// daemon's entries alone.
pub fn sources(daemon: &Content, file: &Content) -> [Arc<Content>; 3] {
    let ids_in_file: HashSet<_> = file.records().map(|(_, record)| record.ids[0]).collect();
    let mut daemon_only = Vec::new();
    let mut file_first = file.bytes.clone();
    if file.lacks_final_newline() {
        file_first.push(b'\n');
    }
    for (_, record) in daemon.records() {
        let line = [record.line(), vec![b'\n']].concat();
        daemon_only.extend(&line);
        if !ids_in_file.contains(&record.ids[0]) {
            file_first.extend(&line);
        }
    }
    let daemon_first = [&daemon_only[..], &file.bytes].concat();
    [daemon_first, file_first, daemon_only].map(|bytes| Content::new(file.db, bytes))
}
