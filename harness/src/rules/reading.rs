//! Whether an entry is a fair reading of a line.
//!
//! POSIX defines no file format. A record must be read exactly. An odd line may be skipped or
//! read leniently, so long as nothing is made up.

use memchr::memmem;

use super::{Complaint, Rule, complaint, summary};
use crate::case::{Content, is_space, trim};
use crate::entry::{Entry, Field, field_names, id_names};
use crate::function::Db;
use crate::show;

/// How an entry compares with the line that it seems to come from.
pub struct Reading {
    pub line: usize,
    /// Whether it has the line's name, rather than only its ids.
    pub by_name: bool,
    /// `None` if it is exactly the line's record.
    pub complaint: Option<Complaint>,
}

impl Reading {
    pub fn is_fair(&self) -> bool {
        self.complaint.as_ref().is_none_or(|complaint| !complaint.rule.verdict().fails())
    }
}

/// Which of `lines` the entry most likely comes from, and how fairly. `None` if from none.
pub fn attribute(
    content: &Content,
    lines: impl Iterator<Item = usize>,
    entry: &Entry,
) -> Option<Reading> {
    let mut best: Option<((bool, usize), Reading)> = None;
    for line in lines {
        let (text, record) = (content.text(line), content.lines()[line].record.as_ref());
        if record == Some(entry) {
            return Some(Reading { line, by_name: true, complaint: None });
        }
        let rest = after_name(text, entry.name());
        // A record whose name was damaged is still known by its ids.
        if rest.is_none() && record.is_none_or(|record| record.ids != entry.ids) {
            continue;
        }
        let complaint = match record {
            Some(record) => compare(record, entry, text, content.is_unended(line)),
            None => read_odd_line(text, entry),
        };
        let reading = Reading { line, by_name: rest.is_some(), complaint };
        let fields = rest.unwrap_or(text).split(|&byte| byte == b':').skip(1).take(6);
        let spelled = entry.line();
        let likeness = fields
            .zip(spelled[entry.name().len()..].split(|&byte| byte == b':').skip(1))
            .filter(|(a, b)| a == b)
            .count();
        let score = (reading.is_fair(), 2 * likeness + usize::from(rest.is_some()));
        if best.as_ref().is_none_or(|best| score > best.0) {
            best = Some((score, reading));
        }
    }
    best.map(|best| best.1)
}

/// The line from the end of its first field, if `name` is a reading of that field.
fn after_name<'a>(line: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let indent = line.iter().take_while(|&&byte| is_space(byte)).count();
    let uncommented = line[indent..].strip_prefix(b"#").map_or(line, <[u8]>::trim_ascii_start);
    [line, &line[indent..], uncommented].into_iter().find_map(|line| {
        let rest = line.strip_prefix(name)?;
        let (tail, rest) =
            rest.split_at(rest.iter().position(|&byte| byte == b':').unwrap_or(rest.len()));
        (trim(tail).is_empty() || tail[0] == 0).then_some(rest)
    })
}

pub fn is_comment(line: &[u8]) -> bool {
    trim(line).starts_with(b"#")
}

/// Whether `field` spells `id`, allowing for white space, a plus sign and leading zeros.
pub fn spells(field: &[u8], id: u32) -> bool {
    let field = trim(field.split(|&byte| byte == 0).next().unwrap_or_default());
    str::from_utf8(field).ok().and_then(|text| text.parse::<i64>().ok()) == Some(id.into())
}

/// What there is to say of `entry` as a reading of an odd line.
pub fn read_odd_line(line: &[u8], entry: &Entry) -> Option<Complaint> {
    const SKIPPED: &str = "the line skipped";
    if is_comment(line) {
        return Some(complaint(
            Rule::CommentIgnored,
            "takes a commented-out line for an entry",
            SKIPPED,
            entry,
        ));
    }
    let mut fields =
        after_name(line, entry.name()).unwrap_or_default().split(|&byte| byte == b':').skip(2);
    for (name, id) in id_names(entry.db).iter().zip(entry.ids) {
        let field = fields.next().unwrap_or_default();
        if !spells(field, id) {
            let digits = trim(field).strip_prefix(b"-").unwrap_or(trim(field));
            let summary = match digits {
                [] if trim(line).starts_with(b"+") || trim(line).starts_with(b"-") => {
                    "gives id 0 to a + or - line that has no id"
                }
                [] => "makes an id up for a field that is empty or missing",
                _ if str::from_utf8(trim(field)).is_ok_and(|text| text.parse::<u32>().is_ok()) => {
                    "gives an odd line an id that it does not spell"
                }
                _ if digits.iter().all(u8::is_ascii_digit) => {
                    "wraps or clamps an id that does not fit"
                }
                _ => "makes an id up for a field that is not a number",
            };
            return Some(complaint(
                Rule::IdNotInvented,
                summary,
                SKIPPED,
                format!("{name} = {id} for {}", show::quoted(field)),
            ));
        }
    }
    let last_member = entry.members().last().map(|member| ("a member", Field::Text(member)));
    let mut strings = entry.named_fields().chain(last_member);
    Some(match strings.find(|(_, field)| memmem::find(line, field.bytes()).is_none()) {
        Some((name, field)) => complaint(
            Rule::FieldExact,
            "returns bytes that an odd line does not hold",
            "bytes of the line",
            format!("{name} = {field}"),
        ),
        None => complaint(Rule::OddLineRead, "reads a line that is no record", SKIPPED, entry),
    })
}

/// What there is to say of `entry` as a reading of `record`, whose line is `text`.
fn compare(record: &Entry, entry: &Entry, text: &[u8], unended: bool) -> Option<Complaint> {
    let db = record.db;
    if let Some(index) =
        (0..id_names(db).len()).find(|&index| record.ids[index] != entry.ids[index])
    {
        let [expected, observed] =
            [record, entry].map(|it| format!("{} = {}", id_names(db)[index], it.ids[index]));
        return Some(complaint(Rule::IdExact, "returns a wrong id", expected, observed));
    }
    let cut = unended && record.line().starts_with(&entry.line());
    let pairs = field_names(db).iter().zip(record.fields().zip(entry.fields()));
    // A null field has its own rule, and for an empty one that is all there is to say.
    if let Some((name, (right, wrong))) =
        pairs.into_iter().find(|(_, (right, wrong))| right.bytes() != wrong.bytes())
    {
        let (rule, summary) = match () {
            _ if *name == "pw_shell" && right.bytes().strip_suffix(b"\r") == wrong.text() => {
                (Rule::TextAsWritten, "drops a carriage return at the end of a line")
            }
            _ if cut => (Rule::LastLineKept, summary::LAST_LINE_CUT),
            _ if right.bytes().starts_with(wrong.bytes()) => {
                (Rule::FieldExact, "cuts a field short")
            }
            _ => (Rule::FieldExact, "alters a field"),
        };
        return Some(complaint(
            rule,
            summary,
            format!("{name} = {right}"),
            format!("{name} = {wrong}"),
        ));
    }
    if db == Db::Passwd || record.members().eq(entry.members()) {
        return None;
    }
    let [right, wrong] = [record, entry].map(|it| it.members().collect::<Vec<_>>());
    let list = text.rsplit(|&byte| byte == b':').next().unwrap_or_default();
    let pieces = if list.is_empty() { 0 } else { list.split(|&byte| byte == b',').count() };
    let tidy = |members: &[&[u8]]| {
        members
            .iter()
            .map(|member| trim(member).to_vec())
            .filter(|member| !member.is_empty())
            .collect::<Vec<_>>()
    };
    let sorted = |members: &[&[u8]]| {
        let mut members: Vec<_> = members.iter().map(|member| member.to_vec()).collect();
        members.sort();
        members
    };
    let untidy = tidy(&right).len() < pieces || right.iter().any(|member| trim(member) != *member);
    let (rule, summary) = match () {
        _ if untidy && wrong.len() <= pieces && tidy(&right) == tidy(&wrong) => {
            (Rule::TextAsWritten, "keeps empty members, or trims white space from members")
        }
        _ if cut || (unended && text.starts_with(&entry.line())) => {
            (Rule::LastLineKept, summary::LAST_LINE_CUT)
        }
        _ if sorted(&right) == sorted(&wrong) => (Rule::MemberOrder, "reorders members"),
        _ if wrong.len() < right.len() => (Rule::MembersExact, "loses members"),
        _ => (Rule::MembersExact, "alters or adds members"),
    };
    let index = right.iter().zip(&wrong).take_while(|(right, wrong)| right == wrong).count();
    let [expected, observed] = [right, wrong].map(|members| {
        format!(
            "gr_mem[{index}] = {}, of {}",
            Field::from(members.get(index).copied()),
            show::count(members.len(), "member")
        )
    });
    Some(complaint(rule, summary, expected, observed))
}
