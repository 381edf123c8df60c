//! Says what is unusual about a line, in plain words, and how to mend it.

use pwgrp::{Group, Line, Reader, SkipReason, User};

use crate::model::case::{Content, is_space, read_record, trim};
use crate::model::entry::Entry;
use crate::model::function::{Db, db_name};

/// What is unusual about a line.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Flaw {
    /// The flaw in words.
    pub words: String,
    /// What the user should do.
    pub fix: &'static str,
    /// The id of the finding if the line is a hazard even where all libcs agree on it.
    pub always: Option<&'static str>,
}

impl Flaw {
    /// A flaw that is reported only if libcs disagree about the line.
    fn new(words: impl ToString, fix: &'static str) -> Self {
        Self { words: words.to_string(), fix, always: None }
    }

    /// A flaw that is reported as the hazard `id` even if all libcs agree.
    fn hazard(id: &'static str, words: impl ToString, fix: &'static str) -> Self {
        Self { always: Some(id), ..Self::new(words, fix) }
    }
}

/// The id of the hazard of a malformed entry that every libc skips.
pub const LINE_IGNORED: &str = "line-ignored";

/// How many fields a well-formed line has.
pub fn field_count(db: Db) -> usize {
    match db {
        Db::Passwd => 7,
        Db::Group => 4,
    }
}

/// The flaw of a whole file in UTF-16 or UTF-32.
pub fn wide(encoding: &str) -> Flaw {
    let words = format!("the file is {encoding}, which no libc reads");
    Flaw::hazard("wide-encoding", words, "convert it to UTF-8, for example with iconv")
}

/// What is said of a line that has no flaw, when a libc misreads it all the same.
pub fn none() -> Flaw {
    Flaw::new(
        "the line is well-formed, and a libc still misreads or loses it",
        "mend the other lines named here, shorten the line, or use another libc",
    )
}

/// Why the reference skips the line, if it does.
fn skip_reason(db: Db, text: &[u8]) -> Option<SkipReason> {
    fn reason<T: pwgrp::Record>(text: &[u8]) -> Option<SkipReason> {
        match Reader::<T, _>::new(text).lines().next() {
            Some(Ok(Line::Skipped { reason, .. })) => Some(reason),
            None => Some(SkipReason::Blank),
            _ => None,
        }
    }
    if db == Db::Passwd { reason::<User>(text) } else { reason::<Group>(text) }
}

/// The flaw of the line with this index, or `None` if nothing is unusual.
pub fn of(content: &Content, line: usize) -> Option<Flaw> {
    if let Some(flaw) = of_encoding(content, line) {
        return Some(flaw);
    }
    if let Some(record) = &content.lines()[line].record {
        return of_record(content, line, record);
    }
    let text = content.text(line);
    if trim(text).is_empty() || trim(text).starts_with(b"#") {
        return odd(content.db, text);
    }
    misplaced(content, text).or_else(|| odd(content.db, text))
}

/// A byte-order mark, or a line ending that is not Unix's.
fn of_encoding(content: &Content, line: usize) -> Option<Flaw> {
    let text = content.text(line);
    let is_record = content.lines()[line].record.is_some();
    if text.starts_with(b"\xef\xbb\xbf") {
        return Some(Flaw::hazard(
            "byte-order-mark",
            "the line starts with a byte-order mark, which every libc takes for part of the name",
            "save the file as UTF-8 without a byte-order mark",
        ));
    }
    let entries = text.split(|&byte| byte == b'\r').filter(|part| part.contains(&b':')).count();
    let is_whole_file = line == 0 && content.is_unended(line);
    if (!is_record && entries > 1) || (is_whole_file && text.ends_with(b"\r")) {
        return Some(Flaw::hazard(
            "carriage-return",
            "lines end in a carriage return alone, so every libc takes them all for one line",
            "convert the file to Unix line endings, for example with tr '\\r' '\\n'",
        ));
    }
    if is_record && text.ends_with(b"\r") {
        return Some(Flaw::hazard(
            "carriage-return",
            "the line ends in a carriage return (CRLF), which becomes part of its last field",
            "convert the file to Unix line endings, for example with dos2unix",
        ));
    }
    None
}

/// What is unusual about a line that is a well-formed `record`.
fn of_record(content: &Content, line: usize, record: &Entry) -> Option<Flaw> {
    let text = content.text(line);
    let is_padded = |field: &[u8]| trim(field) != field;
    if text.last().is_some_and(|&last| is_space(last)) {
        return Some(Flaw::hazard(
            "trailing-space",
            "the line has trailing white space, which becomes part of its last field",
            "remove the spaces at the end of the line",
        ));
    }
    let home_and_shell = [record.field(3), record.field(4)];
    let has_padded_path = content.db == Db::Passwd && home_and_shell.into_iter().any(is_padded);
    if is_padded(record.name()) || has_padded_path {
        return Some(Flaw::hazard(
            "stray-space",
            "a name, home or shell starts or ends with white space, which becomes part of it",
            "remove the spaces next to the colons",
        ));
    }
    if record.members().any(is_padded) {
        return Some(Flaw::hazard(
            "stray-space",
            "a member has white space around it",
            "separate members with a comma and nothing else",
        ));
    }
    let last_field = text.rsplit(|&byte| byte == b':').next().unwrap_or_default();
    let has_members = content.db == Db::Group && !last_field.is_empty();
    if has_members && last_field.split(|&byte| byte == b',').any(<[u8]>::is_empty) {
        return Some(Flaw::new("the member list has an empty name", "remove the extra comma"));
    }
    if content.is_unended(line) {
        return Some(Flaw::new("the last line has no newline", "end the file with a newline"));
    }
    None
}

fn is_number(field: &[u8]) -> bool {
    !field.is_empty() && field.iter().all(u8::is_ascii_digit)
}

/// Recognises a line that is right for another kind of file, or entries that have run together.
fn misplaced(content: &Content, text: &[u8]) -> Option<Flaw> {
    if matches!(text.first(), Some(b'+' | b'-')) {
        return None;
    }
    let fields: Vec<_> = trim(text).splitn(64, |&byte| byte == b':').collect();
    let count = fields.len();
    let is_id = |index: usize| fields.get(index).is_some_and(|field| is_number(field));
    let is_days = |field: &&[u8]| field.is_empty() || is_number(field) || field == b"-1";
    let colons = field_count(content.db) - 1;
    if count > colons + 1 && (count - 1) % colons == 0 && is_id(2) && is_id(colons + 2) {
        let how_many = if count == 2 * colons + 1 { "two" } else { "several" };
        let words = format!("{how_many} entries are joined by a missing newline");
        let fix = "put a newline before each later name; the file probably lacked its last one \
            when they were added";
        return Some(Flaw::hazard("joined-entries", words, fix));
    }
    if count == 10 && is_id(2) && is_id(3) && fields[5..7].iter().all(is_days) {
        return Some(Flaw::hazard(
            "master-passwd",
            "this is BSD's master.passwd, which has ten fields",
            "keep fields 1 to 4 and 8 to 10, and write x for the password",
        ));
    }
    if count == 9 && fields[2..].iter().all(is_days) {
        let fix = "give the passwd or group file instead; shadow has no ids";
        return Some(Flaw::hazard("shadow-file", "this is a shadow file", fix));
    }
    if content.db == Db::Group
        && let [_, [b'!' | b'*' | b'$', ..], [], _] = fields[..]
    {
        let fix = "give the group file instead; gshadow has no ids";
        return Some(Flaw::hazard("shadow-file", "this is a shadow file, gshadow", fix));
    }
    swapped(content, text)
}

/// Recognises a line of the other database, in a file whose first lines are mostly such. One alone
/// may as well be an entry with too few or too many fields.
fn swapped(content: &Content, text: &[u8]) -> Option<Flaw> {
    const SAMPLE: usize = 9;
    let other = if content.db == Db::Passwd { Db::Group } else { Db::Passwd };
    read_record(other, trim(text))?;
    let sample = content.lines().len().min(SAMPLE);
    let of_other = (0..sample).filter_map(|line| read_record(other, trim(content.text(line))));
    (2 * of_other.count() > sample).then(|| {
        let words = format!("the files are swapped: this is a {} file", db_name(other));
        Flaw::hazard("files-swapped", words, "give passwd as --passwd, and group as --group")
    })
}

/// The flaw of any other line that is not a record: the reason for which the reference skips it.
fn odd(db: Db, text: &[u8]) -> Option<Flaw> {
    let reason =
        if trim(text).starts_with(b"#") { SkipReason::Comment } else { skip_reason(db, text)? };
    let ignored = |fix| Flaw::hazard(LINE_IGNORED, reason, fix);
    Some(match reason {
        SkipReason::Blank => Flaw::new(reason, "delete the line"),
        SkipReason::Comment => Flaw::new(
            reason,
            "delete the line: these files have no comment syntax that every libc honours",
        ),
        SkipReason::Compat => {
            Flaw::new(reason, "delete the line, unless the system uses the compat service of glibc")
        }
        SkipReason::LeadingSpace => ignored("remove the white space before the name"),
        SkipReason::EmptyName => ignored("give the entry a name, or delete the line"),
        SkipReason::Nul => ignored("remove the NUL byte"),
        SkipReason::BadId { field, .. } => {
            let index = if db == Db::Passwd && field == "gid" { 3 } else { 2 };
            if text.split(|&byte| byte == b':').nth(index).is_some_and(is_number) {
                let words = format!("the {field} is too large: the largest is 4294967294");
                let fix = "choose a smaller id; some libcs wrap this one, and other parsers may \
                    read it as 0, which is root";
                Flaw::hazard(LINE_IGNORED, words, fix)
            } else {
                ignored(
                    "write the id in decimal digits and nothing else; where a libc skips the line, \
                     other parsers may read the id as 0, which is root",
                )
            }
        }
        _ if db == Db::Passwd => ignored("write name:password:uid:gid:gecos:home:shell"),
        _ => ignored("write name:password:gid:members"),
    })
}
