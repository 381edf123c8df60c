//! Finds and removes the circumstances that are about what the files hold.

use std::collections::{BTreeSet, HashSet};

use crate::explain::edit::{self, Fields, shortened};
use crate::judge::Finding;
use crate::model::case::{Case, Content, is_space};
use crate::model::function::{Db, Shape};
use crate::model::module::FIRST_ID;

/// The databases that some call of the case may read.
pub fn databases_read(case: &Case) -> BTreeSet<Db> {
    let called = case.actions().map(|action| action.call.function);
    let reading =
        called.filter(|function| !matches!(function.shape(), Shape::Put | Shape::Sysconf));
    reading.map(|function| function.db()).collect()
}

pub fn has_empty_file(case: &Case) -> bool {
    let read = databases_read(case);
    case.actions().any(|action| action.call.function.shape() != Shape::Login)
        && case.contents().any(|content| content.bytes.is_empty() && read.contains(&content.db))
}

/// Puts one ordinary entry in each empty file that the case reads.
pub fn fill_empty_files(case: &mut Case) {
    let read = databases_read(case);
    // A module cannot be asked to serve a system id.
    let id = if case.is_for_module() { FIRST_ID + 9 } else { 9 };
    for content in case.contents_mut() {
        if content.bytes.is_empty() && read.contains(&content.db) {
            let line = match content.db {
                Db::Passwd => format!("y:x:{id}:{id}:g:/h:/bin/sh\n"),
                Db::Group => format!("y:x:{id}:w\n"),
            };
            *content = Content::new(content.db, line.into());
        }
    }
}

/// The bytes of the lines whose index `is_kept` accepts.
fn kept_lines(content: &Content, is_kept: impl Fn(&usize) -> bool) -> Vec<u8> {
    let lines = content.bytes.split_inclusive(|&byte| byte == b'\n').enumerate();
    lines.filter(|(index, _)| is_kept(index)).flat_map(|(_, line)| line).copied().collect()
}

/// The first `count` distinct numbers of `preferred`.
fn first_distinct(preferred: impl Iterator<Item = usize>, count: usize) -> BTreeSet<usize> {
    let mut chosen = BTreeSet::new();
    for index in preferred {
        if chosen.len() >= count {
            break;
        }
        chosen.insert(index);
    }
    chosen
}

/// The file with fewer than `limit` lines. It keeps those that are likeliest to matter to the
/// finding, and then those from the start.
pub fn fewer_entries(content: &Content, limit: usize, finding: &Finding) -> Vec<u8> {
    let lines = content.lines();
    let looked_up =
        content.records().find(|(_, record)| finding.call.wants(record)).map(|(line, _)| line);
    let longest = (0..lines.len()).max_by_key(|&line| lines[line].span.len());
    let last = lines.len().checked_sub(1);
    let likeliest = [finding.mismatch.line, looked_up, longest, last].into_iter().flatten();
    let preferred = likeliest.chain(content.odd_lines(0..usize::MAX)).chain(0..limit);
    let kept =
        first_distinct(preferred.filter(|&line| line < lines.len()), limit.saturating_sub(1));
    kept_lines(content, |line| kept.contains(line))
}

/// The indexes of the lines whose name or id an earlier record has.
pub fn duplicates(content: &Content) -> HashSet<usize> {
    let mut names = HashSet::new();
    let mut ids = HashSet::new();
    let mut lines = HashSet::new();
    for (line, record) in content.records() {
        let has_new_name = names.insert(record.name());
        let has_new_id = ids.insert(record.ids[0]);
        if !has_new_name || !has_new_id {
            lines.insert(line);
        }
    }
    lines
}

pub fn without_duplicates(content: &Content) -> Vec<u8> {
    let duplicates = duplicates(content);
    kept_lines(content, |line| !duplicates.contains(line))
}

/// Cuts each member list down to the number that `most` gives for its line. It keeps the members
/// that the case asks about, then the last, and then those from the start.
fn drop_members(case: &mut Case, keep_length: bool, most: impl Fn(&Fields<'_>) -> usize) {
    let keys: HashSet<Vec<u8>> = edit::names(case).map(<[u8]>::to_vec).collect();
    edit::each_line(case, keep_length, |line| {
        let count = line.members.len();
        let asked_about = (0..count).filter(|&index| keys.contains(&*line.members[index]));
        let preferred = asked_about.chain(count.checked_sub(1)).chain(0..count);
        let kept = first_distinct(preferred, most(line));
        line.members = kept.into_iter().map(|index| line.members[index].clone()).collect();
    });
}

/// Leaves each group fewer than `limit` members. A long line is padded to the length that it had.
pub fn fewer_members(case: &mut Case, limit: usize) {
    drop_members(case, true, |_| limit - 1);
}

/// Makes each line shorter than `limit` bytes: each field and the indent get a tenth of that, and
/// the member list half.
pub fn shorter_lines(case: &mut Case, limit: usize) {
    let field_limit = (limit / 10).max(3);
    edit::each_text(case, false, |text, _| shortened(text, field_limit));
    edit::each_line(case, false, |line| {
        line.indent = &line.indent[..line.indent.len().min(field_limit)]
    });
    drop_members(case, false, |line| {
        match line.members.iter().map(|member| member.len() + 1).max() {
            Some(widest) if line.length() >= limit => (limit / 2 / widest).max(1),
            _ => usize::MAX,
        }
    });
}

pub fn drop_line(line: &mut Fields<'_>) {
    line.dropped = true;
}

pub fn has_nul(line: &Fields<'_>) -> bool {
    line.fields.iter().chain(&line.members).any(|text| text.contains(&0))
}

/// Turns each NUL into a digit, which is valid in any field.
pub fn replace_nuls(line: &mut Fields<'_>) {
    for byte in line.fields.iter_mut().chain(&mut line.members).flat_map(|text| text.to_mut()) {
        if *byte == 0 {
            *byte = b'7';
        }
    }
}

pub fn add_missing_fields(line: &mut Fields<'_>) {
    const FILLERS: [&str; 7] = ["", "x", "7", "7", "", "", ""];
    let missing = &FILLERS[line.fields.len()..line.record_field_count()];
    line.fields.extend(missing.iter().map(|text| text.as_bytes().into()));
}

pub fn is_group_without_members(line: &Fields<'_>) -> bool {
    // A libc may trim white space, and then a blank name is no member.
    let all_are_blank = line.members.iter().all(|name| name.iter().copied().all(is_space));
    line.db == Db::Group && line.fields.len() >= line.record_field_count() && all_are_blank
}

/// Whether a field other than the name, an id or the member list is empty.
pub fn has_empty_field(line: &Fields<'_>) -> bool {
    line.texts().any(|(index, text)| index != edit::NAME && text.is_empty())
}

pub fn fill_empty_fields(line: &mut Fields<'_>) {
    for (index, text) in line.texts_mut() {
        if index != edit::NAME && text.is_empty() {
            *text = b"x".into();
        }
    }
}

pub fn is_digits(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(u8::is_ascii_digit)
}
