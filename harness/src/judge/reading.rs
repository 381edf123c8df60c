//! Which line of a file an entry comes from, and whether it is a fair reading of that line.
//!
//! POSIX defines no file format. A well-formed line, called a record, must be read exactly. Any
//! other line is odd, and may be skipped or read leniently, so long as nothing is invented. A
//! reading is fair if it keeps to that.

use memchr::memmem;

use super::finding::{Mismatch, mismatch};
use crate::model::case::{Content, is_space, trim};
use crate::model::entry::{Entry, Field, id_names};
use crate::model::function::Db;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};

/// What the reference does with an odd line.
const SKIPPED: &str = "the line skipped";

/// How many fields follow the name on a line of passwd, which has more than a line of group.
const MOST_FIELDS_AFTER_NAME: usize = 6;

/// How an entry compares with the line that it seems to come from.
pub struct Reading {
    /// The index of the line.
    pub line: usize,
    /// Whether the entry has the line's name, rather than only its ids.
    pub by_name: bool,
    /// `None` if the entry is exactly the line's record.
    pub mismatch: Option<Mismatch>,
}

impl Reading {
    /// Whether the entry is exact, or differs only in a lawful way.
    pub fn is_fair(&self) -> bool {
        self.mismatch.as_ref().is_none_or(|mismatch| !mismatch.broken.rule.verdict().fails())
    }
}

/// Which of `lines` the entry most likely comes from, and how it differs from that line. Returns
/// `None` if it shares neither its name nor its ids with any of them.
pub fn attribute(
    content: &Content,
    lines: impl Iterator<Item = usize>,
    entry: &Entry,
) -> Option<Reading> {
    let mut best = None;
    let mut best_score = None;
    for line in lines {
        let text = content.text(line);
        let record = content.lines()[line].record.as_ref();
        if record == Some(entry) {
            return Some(Reading { line, by_name: true, mismatch: None });
        }
        let rest = after_name(text, entry.name());
        let by_name = rest.is_some();
        // A record whose name was damaged is still recognised by its ids.
        if !by_name && record.is_none_or(|record| record.ids != entry.ids) {
            continue;
        }
        let mismatch = match record {
            Some(record) => compare_with_record(record, entry, text),
            None => Some(compare_with_odd_line(text, entry)),
        };
        let reading = Reading { line, by_name, mismatch: mismatch.map(|found| found.at(line)) };
        // A fair reading wins, then the one with more equal fields, then one with the line's name.
        let equal_fields = count_equal_fields(rest.unwrap_or(text), entry);
        let score = Some((reading.is_fair(), equal_fields, by_name));
        if score > best_score {
            best = Some(reading);
            best_score = score;
        }
    }
    best
}

fn fields_of(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|&byte| byte == b':')
}

/// How many fields after the name are the same on `line` and in `entry`.
fn count_equal_fields(line: &[u8], entry: &Entry) -> usize {
    let entry_line = entry.line();
    let in_entry = fields_of(&entry_line[entry.name().len()..]).skip(1);
    let on_line = fields_of(line).skip(1).take(MOST_FIELDS_AFTER_NAME);
    on_line.zip(in_entry).filter(|(on_line, in_entry)| on_line == in_entry).count()
}

/// The line from the end of its first field, if a reader could take that field for `name`. A reader
/// may drop indentation, a `#`, white space after the name, and whatever follows a NUL.
fn after_name<'a>(line: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let indent = line.iter().take_while(|&&byte| is_space(byte)).count();
    let unindented = &line[indent..];
    let uncommented = unindented.strip_prefix(b"#").map_or(line, <[u8]>::trim_ascii_start);
    [line, unindented, uncommented].into_iter().find_map(|line| {
        let rest = line.strip_prefix(name)?;
        let end_of_field = rest.iter().position(|&byte| byte == b':').unwrap_or(rest.len());
        let (dropped, rest) = rest.split_at(end_of_field);
        (trim(dropped).is_empty() || dropped[0] == 0).then_some(rest)
    })
}

pub fn is_comment(line: &[u8]) -> bool {
    trim(line).starts_with(b"#")
}

/// Whether `field` is the number `id`, allowing for white space, a plus sign and leading zeros.
pub fn spells_id(field: &[u8], id: u32) -> bool {
    let field = trim(field.split(|&byte| byte == 0).next().unwrap_or_default());
    str::from_utf8(field).ok().and_then(|text| text.parse::<i64>().ok()) == Some(id.into())
}

/// The output that each of `Entry::named_fields` is.
pub fn field_outputs(db: Db) -> &'static [Output] {
    match db {
        Db::Passwd => &[Output::Name, Output::Password, Output::Gecos, Output::Dir, Output::Shell],
        Db::Group => &[Output::Name, Output::Password, Output::Members],
    }
}

/// The entry's ids in the order of its line, each with its C name and the output that it is.
fn named_ids(entry: &Entry) -> impl Iterator<Item = (&'static str, Output, u32)> {
    let outputs: &[Output] = match entry.db {
        Db::Passwd => &[Output::Uid, Output::Gid],
        Db::Group => &[Output::Gid],
    };
    let named = id_names(entry.db).iter().zip(outputs);
    named.zip(entry.ids).map(|((&name, &output), id)| (name, output, id))
}

/// How the string `wrong` differs from the string `right`.
pub fn kind_of_damage(right: &[u8], wrong: &[u8]) -> FailureKind {
    if wrong.is_empty() {
        FailureKind::Empty
    } else if right.starts_with(wrong) {
        FailureKind::Cut
    } else {
        FailureKind::Altered
    }
}

/// What is wrong with reading an odd line as `entry`. At best it is a lawful difference.
fn compare_with_odd_line(line: &[u8], entry: &Entry) -> Mismatch {
    if is_comment(line) {
        let broken = Rule::CommentIgnored.by(Output::Entry, FailureKind::Commented);
        return mismatch(broken, SKIPPED, entry);
    }
    id_not_on_line(line, entry).or_else(|| string_not_on_line(line, entry)).unwrap_or_else(|| {
        mismatch(Rule::OddLineRead.by(Output::Entry, FailureKind::Lenient), SKIPPED, entry)
    })
}

/// The first id of `entry` that is not the number in its field of the odd `line`.
fn id_not_on_line(line: &[u8], entry: &Entry) -> Option<Mismatch> {
    // The ids follow the end of the name and the password.
    let mut id_fields = fields_of(after_name(line, entry.name()).unwrap_or_default()).skip(2);
    for (name, output, id) in named_ids(entry) {
        let field = id_fields.next().unwrap_or_default();
        if spells_id(field, id) {
            continue;
        }
        let text = trim(field);
        let digits = text.strip_prefix(b"-").unwrap_or(text);
        let is_valid_id = str::from_utf8(text).is_ok_and(|text| text.parse::<u32>().is_ok());
        let (kind, expected) = if is_valid_id {
            (FailureKind::Altered, format!("{name} = {}, or {SKIPPED}", show::printable(text)))
        } else if !digits.is_empty() && digits.iter().all(u8::is_ascii_digit) {
            (FailureKind::Wrapped, SKIPPED.into())
        } else {
            (FailureKind::Invented, SKIPPED.into())
        };
        let got = format!("{name} = {id} where the line has {}", show::quoted(field));
        return Some(mismatch(Rule::IdNotInvented.by(output, kind), expected, got));
    }
    None
}

/// The first string of `entry` that is nowhere on the odd `line`. Of the members, only the last is
/// looked for.
fn string_not_on_line(line: &[u8], entry: &Entry) -> Option<Mismatch> {
    let last_member = entry.members().last();
    let last_member =
        last_member.map(|member| (("the last member", Field::Text(member)), &Output::Members));
    let mut strings = entry.named_fields().zip(field_outputs(entry.db)).chain(last_member);
    let ((name, field), &output) =
        strings.find(|((_, field), _)| memmem::find(line, field.bytes()).is_none())?;
    let expected = format!("{name} = {}, or {SKIPPED}", show::quoted(as_written(line, output)));
    let broken = Rule::FieldExact.by(output, FailureKind::Altered);
    Some(mismatch(broken, expected, format!("{name} = {field}")))
}

/// What an odd line has in the place of a string field, or of the last member.
fn as_written(line: &[u8], output: Output) -> &[u8] {
    let field = |index| fields_of(line).nth(index).unwrap_or_default();
    match output {
        Output::Password => field(1),
        Output::Members => field(3).rsplit(|&byte| byte == b',').next().unwrap_or_default(),
        Output::Gecos => field(4),
        Output::Dir => field(5),
        Output::Shell => field(6),
        _ => field(0),
    }
}

/// The first way in which `entry` differs from `record`, whose line is `line`.
fn compare_with_record(record: &Entry, entry: &Entry, line: &[u8]) -> Option<Mismatch> {
    wrong_id(record, entry)
        .or_else(|| wrong_string(record, entry))
        .or_else(|| wrong_members(record, entry, line))
}

fn wrong_id(record: &Entry, entry: &Entry) -> Option<Mismatch> {
    let ((name, output, right), given) =
        named_ids(record).zip(entry.ids).find(|&((_, _, right), given)| right != given)?;
    let kind = if given == 0 { FailureKind::Zero } else { FailureKind::Altered };
    let broken = Rule::IdExact.by(output, kind);
    Some(mismatch(broken, format!("{name} = {right}"), format!("{name} = {given}")))
}

fn wrong_string(record: &Entry, entry: &Entry) -> Option<Mismatch> {
    let right_fields = record.named_fields().zip(field_outputs(record.db));
    for (((name, right), &output), given) in right_fields.zip(entry.fields()) {
        // NULL for an empty field counts as equal here, since it breaks a rule of its own.
        if right.bytes() == given.bytes() {
            continue;
        }
        let strips_carriage_return =
            output == Output::Shell && right.bytes().strip_suffix(b"\r") == given.text();
        let broken = if strips_carriage_return {
            Rule::TextAsWritten.by(output, FailureKind::Tidied)
        } else {
            Rule::FieldExact.by(output, kind_of_damage(right.bytes(), given.bytes()))
        };
        return Some(mismatch(broken, format!("{name} = {right}"), format!("{name} = {given}")));
    }
    None
}

fn wrong_members(record: &Entry, entry: &Entry, line: &[u8]) -> Option<Mismatch> {
    if record.db == Db::Passwd || record.members().eq(entry.members()) {
        return None;
    }
    let right: Vec<_> = record.members().collect();
    let given: Vec<_> = entry.members().collect();
    let list = line.rsplit(|&byte| byte == b':').next().unwrap_or_default();
    let (rule, kind) = if differ_only_in_tidying(&right, &given, list) {
        (Rule::TextAsWritten, FailureKind::Tidied)
    } else if sorted(&right) == sorted(&given) {
        (Rule::MemberOrder, FailureKind::Reordered)
    } else if is_cut_short(&right, &given, list) {
        (Rule::MembersExact, FailureKind::Cut)
    } else {
        (Rule::MembersExact, FailureKind::Altered)
    };
    let index = right.iter().zip(&given).take_while(|(right, given)| right == given).count();
    let describe = |members: &[&[u8]]| {
        let member = Field::from(members.get(index).copied());
        format!("gr_mem[{index}] = {member}, in a list of {}", show::count(members.len(), "member"))
    };
    Some(mismatch(rule.by(Output::Members, kind), describe(&right), describe(&given)))
}

/// Whether the file's member `list` has empty names or white space around names, and the two
/// readings of it differ only in those.
fn differ_only_in_tidying(right: &[&[u8]], given: &[&[u8]], list: &[u8]) -> bool {
    let names_in_list = if list.is_empty() { 0 } else { list.split(|&byte| byte == b',').count() };
    let is_untidy =
        tidied(right).len() < names_in_list || right.iter().any(|&member| trim(member) != member);
    is_untidy && given.len() <= names_in_list && tidied(right) == tidied(given)
}

/// Whether `given` has fewer members than `right`, or is only the start of the file's `list`.
fn is_cut_short(right: &[&[u8]], given: &[&[u8]], list: &[u8]) -> bool {
    let given_list = given.join(&b',');
    let is_start_of_list = list.len() > given_list.len() && list.starts_with(&given_list);
    given.len() < right.len() || (given.len() == right.len() && is_start_of_list)
}

/// The members without white space around them, and without those that are then empty.
fn tidied<'a>(members: &[&'a [u8]]) -> Vec<&'a [u8]> {
    members.iter().map(|member| trim(member)).filter(|member| !member.is_empty()).collect()
}

fn sorted<'a>(members: &[&'a [u8]]) -> Vec<&'a [u8]> {
    let mut members = members.to_vec();
    members.sort();
    members
}
