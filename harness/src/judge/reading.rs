//! Whether an entry is a fair reading of a line.
//!
//! POSIX defines no file format. A record must be read exactly. An odd line may be skipped or
//! read leniently, so long as nothing is made up.

use memchr::memmem;

use super::finding::{Mismatch, mismatch};
use crate::model::case::{Content, is_space, trim};
use crate::model::entry::{Entry, Field, id_names};
use crate::model::function::Db;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};

/// How an entry compares with the line that it seems to come from.
pub struct Reading {
    pub line: usize,
    /// Whether it has the line's name, rather than only its ids.
    pub by_name: bool,
    /// `None` if it is exactly the line's record.
    pub mismatch: Option<Mismatch>,
}

impl Reading {
    pub fn is_fair(&self) -> bool {
        self.mismatch.as_ref().is_none_or(|mismatch| !mismatch.broken.rule.verdict().fails())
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
            return Some(Reading { line, by_name: true, mismatch: None });
        }
        let rest = after_name(text, entry.name());
        // A record whose name was damaged is still known by its ids.
        if rest.is_none() && record.is_none_or(|record| record.ids != entry.ids) {
            continue;
        }
        let mismatch = match record {
            Some(record) => compare(record, entry, text),
            None => read_odd_line(text, entry),
        };
        let reading =
            Reading { line, by_name: rest.is_some(), mismatch: mismatch.map(|it| it.at(line)) };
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

/// The parts that an entry's pointer fields are, in encoded order.
pub fn parts(db: Db) -> &'static [Output] {
    match db {
        Db::Passwd => &[Output::Name, Output::Password, Output::Gecos, Output::Dir, Output::Shell],
        Db::Group => &[Output::Name, Output::Password, Output::Members],
    }
}

fn id_part(db: Db, index: usize) -> Output {
    if (db, index) == (Db::Passwd, 0) { Output::Uid } else { Output::Gid }
}

/// What there is to say of `entry` as a reading of an odd line.
fn read_odd_line(line: &[u8], entry: &Entry) -> Option<Mismatch> {
    const SKIPPED: &str = "the line skipped";
    if is_comment(line) {
        return Some(mismatch(
            Rule::CommentIgnored.by(Output::Entry, FailureKind::Commented),
            SKIPPED,
            entry,
        ));
    }
    let mut fields =
        after_name(line, entry.name()).unwrap_or_default().split(|&byte| byte == b':').skip(2);
    for (index, (name, id)) in id_names(entry.db).iter().zip(entry.ids).enumerate() {
        let field = fields.next().unwrap_or_default();
        if !spells(field, id) {
            let digits = trim(field).strip_prefix(b"-").unwrap_or(trim(field));
            let how = match digits {
                _ if str::from_utf8(trim(field)).is_ok_and(|text| text.parse::<u32>().is_ok()) => {
                    FailureKind::Altered
                }
                [_, ..] if digits.iter().all(u8::is_ascii_digit) => FailureKind::Wrapped,
                _ => FailureKind::Invented,
            };
            let observed = format!("{name} = {id} for {}", show::quoted(field));
            let expected = match how {
                FailureKind::Altered => {
                    format!("{name} = {}, or {SKIPPED}", show::tame(trim(field)))
                }
                _ => SKIPPED.into(),
            };
            return Some(mismatch(
                Rule::IdNotInvented.by(id_part(entry.db, index), how),
                expected,
                observed,
            ));
        }
    }
    let last_member =
        entry.members().last().map(|it| (("a member", Field::Text(it)), &Output::Members));
    let mut strings = entry.named_fields().zip(parts(entry.db)).chain(last_member);
    Some(match strings.find(|((_, field), _)| memmem::find(line, field.bytes()).is_none()) {
        Some(((name, field), &part)) => mismatch(
            Rule::FieldExact.by(part, FailureKind::Altered),
            format!("{name} = {}, or {SKIPPED}", show::quoted(as_written(line, part))),
            format!("{name} = {field}"),
        ),
        None => mismatch(Rule::OddLineRead.by(Output::Entry, FailureKind::Lenient), SKIPPED, entry),
    })
}

/// What an odd line has in the place of a string, or of the last member.
fn as_written(line: &[u8], part: Output) -> &[u8] {
    let places = [
        (Output::Password, 1),
        (Output::Members, 3),
        (Output::Gecos, 4),
        (Output::Dir, 5),
        (Output::Shell, 6),
    ];
    let place = places.iter().find(|it| it.0 == part).map_or(0, |it| it.1);
    let field = line.split(|&byte| byte == b':').nth(place).unwrap_or_default();
    field.rsplit(|&byte| byte == b',' && part == Output::Members).next().unwrap_or_default()
}

/// How `wrong` stands to `right`.
pub fn damage(right: &[u8], wrong: &[u8]) -> FailureKind {
    match wrong {
        [] => FailureKind::Empty,
        _ if right.starts_with(wrong) => FailureKind::Cut,
        _ => FailureKind::Altered,
    }
}

/// What there is to say of `entry` as a reading of `record`, whose line is `text`.
fn compare(record: &Entry, entry: &Entry, text: &[u8]) -> Option<Mismatch> {
    let db = record.db;
    if let Some(index) =
        (0..id_names(db).len()).find(|&index| record.ids[index] != entry.ids[index])
    {
        let [expected, observed] =
            [record, entry].map(|it| format!("{} = {}", id_names(db)[index], it.ids[index]));
        let how = if entry.ids[index] == 0 { FailureKind::Zero } else { FailureKind::Altered };
        return Some(mismatch(Rule::IdExact.by(id_part(db, index), how), expected, observed));
    }
    let mut pairs = record.named_fields().zip(entry.fields()).zip(parts(db));
    // A null field has its own rule, and for an empty one that is all there is to say.
    if let Some((((name, right), wrong), &part)) =
        pairs.find(|(((_, right), wrong), _)| right.bytes() != wrong.bytes())
    {
        let broken = match part {
            Output::Shell if right.bytes().strip_suffix(b"\r") == wrong.text() => {
                Rule::TextAsWritten.by(part, FailureKind::Tidied)
            }
            _ => Rule::FieldExact.by(part, damage(right.bytes(), wrong.bytes())),
        };
        return Some(mismatch(broken, format!("{name} = {right}"), format!("{name} = {wrong}")));
    }
    if db == Db::Passwd || record.members().eq(entry.members()) {
        return None;
    }
    let [right, wrong] = [record, entry].map(|it| it.members().collect::<Vec<_>>());
    let list = text.rsplit(|&byte| byte == b':').next().unwrap_or_default();
    let pieces = if list.is_empty() { 0 } else { list.split(|&byte| byte == b',').count() };
    fn tidy<'a>(members: &[&'a [u8]]) -> Vec<&'a [u8]> {
        members.iter().map(|member| trim(member)).filter(|member| !member.is_empty()).collect()
    }
    fn sorted<'a>(members: &[&'a [u8]]) -> Vec<&'a [u8]> {
        let mut members = members.to_vec();
        members.sort();
        members
    }
    let untidy = tidy(&right).len() < pieces || right.iter().any(|member| trim(member) != *member);
    let (rule, how) = match () {
        _ if untidy && wrong.len() <= pieces && tidy(&right) == tidy(&wrong) => {
            (Rule::TextAsWritten, FailureKind::Tidied)
        }
        _ if wrong.len() == right.len() && sorted(&right) == sorted(&wrong) => {
            (Rule::MemberOrder, FailureKind::Reordered)
        }
        _ if wrong.len() < right.len()
            || wrong.len() == right.len()
                && list
                    .strip_prefix(&wrong.join(&b',')[..])
                    .is_some_and(|rest| !rest.is_empty()) =>
        {
            (Rule::MembersExact, FailureKind::Cut)
        }
        _ => (Rule::MembersExact, FailureKind::Altered),
    };
    let index = right.iter().zip(&wrong).take_while(|(right, wrong)| right == wrong).count();
    let [expected, observed] = [right, wrong].map(|members| {
        let member = Field::from(members.get(index).copied());
        format!("gr_mem[{index}] = {member}, of {}", show::count(members.len(), "member"))
    });
    Some(mismatch(rule.by(Output::Members, how), expected, observed))
}
