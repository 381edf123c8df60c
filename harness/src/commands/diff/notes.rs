//! Finds *notes*: things that every libc reads alike, and that may still be mistakes.

use std::collections::{HashMap, HashSet};

use super::input::Input;
use super::typing;
use crate::model::case::{Call, Content};
use crate::model::function::{Db, Shape};
use crate::model::secret::looks_like_hash;
use crate::model::show;

/// One possible mistake in a file.
pub struct Note {
    pub id: &'static str,
    pub file: String,
    pub db: Db,
    /// The line's number, from 1. `None` if the note is about the whole file.
    pub line: Option<usize>,
    /// What is wrong.
    pub words: String,
    pub fix: &'static str,
    /// The lookup that says which entry wins, if two compete.
    pub question: Option<Call>,
    /// What the libcs answer to that.
    pub winner: String,
}

/// A name for a message, unless it could be a password hash.
fn name(text: &[u8]) -> String {
    if looks_like_hash(text) { "that looks like a hash".into() } else { show::quoted(text) }
}

/// The notes on all the files, in the order of their lines.
pub fn of(files: &[Input]) -> Vec<Note> {
    let records = |db| {
        let contents = files.iter().map(|file| &*file.content);
        contents.filter(move |content| content.db == db).flat_map(Content::records)
    };
    let gids = records(Db::Group).map(|(_, group)| group.ids[0]).collect();
    let users = records(Db::Passwd).map(|(_, user)| user.name()).collect();
    let mut notes = Vec::new();
    for file in files {
        let start = notes.len();
        notes.extend(on_whole_file(file));
        notes.extend(on_entries(file, &users, &gids));
        for index in 0..file.content.lines().len() {
            notes.extend(typing::slips(&file.content, index, &users).map(|slip| Note {
                line: Some(index + 1),
                ..Note::new(file, slip.id, slip.words, slip.fix)
            }));
        }
        notes[start..].sort_by_key(|note| note.line);
    }
    notes
}

impl Note {
    /// A note on the whole of `file`.
    fn new(file: &Input, id: &'static str, words: String, fix: &'static str) -> Self {
        let db = file.content.db;
        let file = file.name.clone();
        Self { id, file, db, line: None, words, fix, question: None, winner: String::new() }
    }
}

fn on_whole_file(file: &Input) -> Vec<Note> {
    let mut notes = Vec::new();
    if file.content.bytes.trim_ascii().is_empty() {
        let words = "the file is empty, so every lookup misses".into();
        notes.push(Note::new(file, "empty-file", words, "restore it; root at least needs a line"));
    }
    if let Some(mode) = file.mode.filter(|mode| mode & libc::S_IROTH == 0) {
        let words = format!("its mode is {mode:03o}, so lookups fail for other users");
        notes.push(Note::new(file, "not-world-readable", words, "chmod 644"));
    }
    notes
}

/// `users` and `gids` are those that the files define. An empty set is not checked against.
fn on_entries(file: &Input, users: &HashSet<&[u8]>, gids: &HashSet<u32>) -> Vec<Note> {
    let db = file.content.db;
    let mut notes = Vec::new();
    let mut first_lines = HashMap::new();
    let mut first_lines_of_uids = HashMap::new();
    for (index, entry) in file.content.records() {
        let line = index + 1;
        let shown = name(entry.name());
        let mut note = |id, words, fix, question| {
            notes.push(Note { line: Some(line), question, ..Note::new(file, id, words, fix) });
        };
        let first = *first_lines.entry(entry.name()).or_insert(line);
        if first != line {
            let words = format!("the name {shown} is on line {first} too");
            let question = Call::of(db, Shape::ByName, false).named(entry.name());
            note("duplicate-name", words, "rename or delete one of the two", Some(question));
        }
        if entry.name().iter().all(u8::is_ascii_digit) {
            let words = format!(
                "the name {shown} is all digits, which container runtimes and other tools take for an id"
            );
            note("numeric-name", words, "start the name with a letter", None);
        }
        if db == Db::Group {
            let is_unknown =
                |member: &&[u8]| !users.is_empty() && !users.contains(member.trim_ascii());
            if let Some(member) = entry.members().find(is_unknown).map(name) {
                let words = format!("group {shown} lists the member {member}, which is no user");
                note("no-such-member", words, "add the user, or remove the member", None);
            }
            continue;
        }
        let [uid, gid] = entry.ids;
        let first = *first_lines_of_uids.entry(uid).or_insert(line);
        if first != line {
            let words = format!("user {shown} has uid {uid}, as line {first} has");
            let (id, fix) = match uid {
                0 => ("second-root", "give it a uid of its own, unless it is meant to be root"),
                _ => ("duplicate-uid", "give it a uid of its own; the two own each other's files"),
            };
            note(id, words, fix, Some(Call::of(db, Shape::ById, false).with_id(uid)));
        }
        if entry.field(1).is_empty() {
            let words =
                format!("user {shown} has an empty password field, and may log in without one");
            note("empty-password", words, "write x or * there", None);
        }
        if !gids.is_empty() && !gids.contains(&gid) {
            let words = format!("user {shown} has gid {gid}, which no group has");
            note("no-primary-group", words, "add the group, or change the gid", None);
        }
    }
    notes
}
