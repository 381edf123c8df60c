//! A passwd or group file, and the records that it is known to hold.
//!
//! The reading here shares no code with pwgrp, so that each can judge the other.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use memchr::memchr_iter;

use crate::model::entry::Entry;
use crate::model::function::Db;
use crate::model::members::OptionalMembers;
use crate::model::show;

/// What stands at a database's path.
#[derive(Clone, Debug, PartialEq)]
pub enum File {
    Content(Arc<Content>),
    Missing,
    Directory,
}

impl File {
    pub fn content(&self) -> Option<&Arc<Content>> {
        if let Self::Content(content) = self { Some(content) } else { None }
    }

    /// The content, or an empty one if there is no file to read.
    pub fn or_empty(&self, db: Db) -> Arc<Content> {
        self.content().cloned().unwrap_or_else(|| Content::new(db, Vec::new()))
    }

    /// The same file, as a libc reads it whose structs lack these members.
    pub fn without(&self, absent: OptionalMembers) -> Self {
        self.content()
            .map_or_else(|| self.clone(), |content| Self::Content(content.without(absent)))
    }

    pub fn bytes(&self) -> &[u8] {
        self.content().map_or(b"", |content| &content.bytes)
    }
}

/// The bytes of a passwd or group file. Its lines are parsed when they are first asked for.
pub struct Content {
    pub db: Db,
    pub bytes: Vec<u8>,
    /// The members that are empty in its records, whatever their lines say.
    absent: OptionalMembers,
    lines: OnceLock<Vec<Line>>,
    well_formed: OnceLock<bool>,
}

/// One line of a [`Content`].
#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    /// Where the line is in the file, without its newline.
    pub span: Range<usize>,
    /// `None` for an *odd* line: one that is not a well-formed record, and that a libc may skip or
    /// read leniently.
    pub record: Option<Entry>,
}

impl Content {
    pub fn new(db: Db, bytes: Vec<u8>) -> Arc<Self> {
        Self::with_absent(db, bytes, OptionalMembers::empty())
    }

    fn with_absent(db: Db, bytes: Vec<u8>, absent: OptionalMembers) -> Arc<Self> {
        Arc::new(Self { db, bytes, absent, lines: OnceLock::new(), well_formed: OnceLock::new() })
    }

    /// The same file, as a libc reads it whose structs lack these members.
    pub fn without(self: &Arc<Self>, absent: OptionalMembers) -> Arc<Self> {
        match self.absent == absent {
            true => self.clone(),
            false => Self::with_absent(self.db, self.bytes.clone(), absent),
        }
    }

    /// Writes well-formed records out. They are kept as ground truth, and nothing is parsed.
    pub fn from_records(db: Db, records: Vec<Entry>, final_newline: bool) -> Arc<Self> {
        let mut bytes = Vec::new();
        let mut write = |record: Entry| {
            let start = bytes.len();
            record.write_line(&mut bytes);
            bytes.push(b'\n');
            Line { span: start..bytes.len() - 1, record: Some(record) }
        };
        let lines: Vec<_> = records.into_iter().map(&mut write).collect();
        if !final_newline {
            bytes.pop();
        }
        let absent = OptionalMembers::empty();
        Arc::new(Self { db, bytes, absent, lines: lines.into(), well_formed: true.into() })
    }

    pub fn lines(&self) -> &[Line] {
        self.lines.get_or_init(|| {
            let unended = self.lacks_final_newline().then_some(self.bytes.len());
            let mut start = 0;
            let line = |end| {
                let span = std::mem::replace(&mut start, end + 1)..end;
                let mut record = read_record(self.db, &self.bytes[span.clone()]);
                if !self.absent.is_empty() {
                    record = record.map(|record| self.absent.blank(&record));
                }
                Line { record, span }
            };
            memchr_iter(b'\n', &self.bytes).chain(unended).map(line).collect()
        })
    }

    /// The bytes of the line with this index, without its newline.
    pub fn text(&self, line: usize) -> &[u8] {
        &self.bytes[self.lines()[line].span.clone()]
    }

    /// Each record with the index of its line.
    pub fn records(&self) -> impl Iterator<Item = (usize, &Entry)> + Clone {
        self.records_from(0)
    }

    /// Like `records`, from the line with this index on.
    pub fn records_from(&self, line: usize) -> impl Iterator<Item = (usize, &Entry)> + Clone {
        let lines = self.lines().iter().enumerate().skip(line);
        lines.filter_map(|(index, line)| Some((index, line.record.as_ref()?)))
    }

    /// The indexes of the odd lines within `range`.
    pub fn odd_lines(&self, range: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        let lines = self.lines();
        (range.start..range.end.min(lines.len())).filter(|&index| lines[index].record.is_none())
    }

    /// Whether every line is a record.
    pub fn is_well_formed(&self) -> bool {
        *self.well_formed.get_or_init(|| self.lines().iter().all(|line| line.record.is_some()))
    }

    pub fn lacks_final_newline(&self) -> bool {
        self.bytes.last().is_some_and(|&byte| byte != b'\n')
    }

    /// Whether this is the last line, and has no newline.
    pub fn is_unended(&self, line: usize) -> bool {
        line + 1 == self.lines().len() && self.lacks_final_newline()
    }
}

impl PartialEq for Content {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}

impl fmt::Debug for Content {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "\"{}\"", show::clipped(&self.bytes, 400))
    }
}

/// White space as the C locale has it, which unlike Rust's includes the vertical tab.
pub fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

/// `text` without white space at either end.
pub fn trim(text: &[u8]) -> &[u8] {
    let start = text.iter().position(|&byte| !is_space(byte)).unwrap_or(text.len());
    let end = text.iter().rposition(|&byte| !is_space(byte)).map_or(start, |last| last + 1);
    &text[start..end]
}

/// The record that a line spells, if it is one by the definition in `docs/dialects.md`.
pub fn read_record(db: Db, line: &[u8]) -> Option<Entry> {
    let first = *line.first()?;
    if b"#+-:".contains(&first) || is_space(first) || line.contains(&0) || line.contains(&b'\n') {
        return None;
    }
    let id = |text: &[u8]| {
        let digits = str::from_utf8(text).ok().filter(|text| !text.starts_with('+'))?;
        digits.parse().ok().filter(|&id| id != u32::MAX)
    };
    let fields: Vec<_> = line.splitn(8, |&byte| byte == b':').collect();
    match (db, &fields[..]) {
        (Db::Passwd, &[name, password, uid, gid, gecos, dir, shell]) => {
            Some(Entry::user([name, password, gecos, dir, shell], id(uid)?, id(gid)?))
        }
        (Db::Group, &[name, password, gid, list]) => {
            let members = list.split(|&byte| byte == b',').filter(|member| !member.is_empty());
            Some(Entry::group(name, password, id(gid)?, members))
        }
        _ => None,
    }
}
