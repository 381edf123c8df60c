//! Finds slips that come of editing a file by hand: syntax that these files do not have, and
//! characters that cannot be seen. No message quotes the line, which may hold a password.

use std::collections::HashSet;

use crate::model::case::{Content, trim};
use crate::model::entry::Entry;
use crate::model::function::Db;

/// The no-break spaces of Unicode: the usual one, the figure space and the narrow one.
const NO_BREAK_SPACES: [char; 3] = ['\u{a0}', '\u{2007}', '\u{202f}'];

/// The no-break space of Latin-1.
const LATIN_1_NO_BREAK_SPACE: u8 = 0xa0;

const GECOS: &str = "gecos";

pub struct Slip {
    pub id: &'static str,
    pub words: String,
    pub fix: &'static str,
}

/// The slips on the line with this index. `users` are the names that the passwd file defines.
pub fn slips(
    content: &Content,
    line: usize,
    users: &HashSet<&[u8]>,
) -> impl Iterator<Item = Slip> + use<> {
    let text = content.text(line);
    let record = content.lines()[line].record.as_ref();
    let slips = [
        backslash(text),
        record.and_then(|_| remark(content.db, text)),
        record.and_then(|record| member_separator(record, users)),
        no_break_space(content.db, text),
    ];
    slips.into_iter().flatten()
}

fn field_names(db: Db) -> &'static [&'static str] {
    match db {
        Db::Passwd => &["name", "password", "uid", "gid", GECOS, "home", "shell"],
        Db::Group => &["name", "password", "gid", "member list"],
    }
}

fn backslash(text: &[u8]) -> Option<Slip> {
    trim(text).ends_with(b"\\").then(|| Slip {
        id: "trailing-backslash",
        words: "the line ends in a backslash, which does not join it to the next".into(),
        fix: "write the entry on one line, however long",
    })
}

fn remark(db: Db, text: &[u8]) -> Option<Slip> {
    let last_field = text.rsplit(|&byte| byte == b':').next()?;
    let name = field_names(db).last()?;
    last_field.contains(&b'#').then(|| Slip {
        id: "trailing-remark",
        words: format!("a # starts no remark here, so what follows it is part of the {name}"),
        fix: "delete the remark, and the white space before it",
    })
}

fn member_separator(record: &Entry, users: &HashSet<&[u8]>) -> Option<Slip> {
    if record.db != Db::Group {
        return None;
    }
    // A member that is a known user is skipped, since a user's name may hold a space. Text after a
    // `#` is skipped too, since `remark` reports it.
    for member in record.members().filter(|member| !users.contains(member)) {
        let before_remark = member.split(|&byte| byte == b'#').next()?;
        let name = trim(before_remark.strip_suffix(b"\\").unwrap_or(before_remark));
        let separator = name.iter().find_map(|byte| match byte {
            b' ' => Some("a space"),
            b'\t' => Some("a tab"),
            b';' => Some("a semicolon"),
            _ => None,
        });
        if let Some(separator) = separator {
            return Some(Slip {
                id: "member-separator",
                words: format!("{separator} does not separate members, so it is part of one name"),
                fix: "separate members with a comma and nothing else",
            });
        }
        if before_remark.len() < member.len() {
            break;
        }
    }
    None
}

/// Finds a no-break space. One in the gecos field or in a comment line is harmless, and is ignored.
fn no_break_space(db: Db, text: &[u8]) -> Option<Slip> {
    if text.is_ascii() || trim(text).starts_with(b"#") {
        return None;
    }
    let has_one = |field: &[u8]| {
        field.utf8_chunks().any(|chunk| {
            chunk.valid().contains(NO_BREAK_SPACES)
                || chunk.invalid().contains(&LATIN_1_NO_BREAK_SPACE)
        })
    };
    let names = field_names(db);
    let mut fields = text.splitn(names.len(), |&byte| byte == b':').zip(names);
    let (_, name) = fields.find(|&(field, &name)| name != GECOS && has_one(field))?;
    Some(Slip {
        id: "no-break-space",
        words: format!("the {name} holds a no-break space, which no libc takes for white space"),
        fix: "delete it; such characters come of pasting from a web page or a document",
    })
}
