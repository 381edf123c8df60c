//! Generates passwd and group files: well-formed ones, ones a few edits away from that, and raw
//! bytes.

use std::sync::Arc;

use super::dice::Dice;
use super::words::{self, letters, mark};
use crate::model::case::{Content, is_space};
use crate::model::entry::{Entry, Field, id_names};
use crate::model::function::Db;
use crate::model::keys::{near_ids, near_names};

/// Valid names. The first three are the ones that most cases share.
const NAMES: [&[u8]; 20] = [
    b"ada",
    b"bo",
    b"cy",
    b"root",
    b"nobody",
    b"a",
    b"Ada",
    b"ada.b",
    b"a-b_c",
    b"host$",
    b"1001",
    b"0",
    b"a b",
    b"a@b.c",
    b"dom\\user",
    b"j\xf6rg",
    b"\xc3\xa9va",
    b"%s%n",
    b"a#b",
    b"x",
];

/// Values for a password, a gecos, a home or a shell.
const TEXTS: [&[u8]; 26] = [
    b"",
    b"x",
    b"*",
    b"!",
    b"/",
    b"/bin/sh",
    b"/home/ada",
    b"/home/ada/",
    b"Ada L,,,",
    b"&",
    b" lead",
    b"trail ",
    b"a\tb",
    b"#",
    b"a #b",
    b"%s%n%%",
    b"a\\",
    b"\\n",
    b"\"q\"",
    b"J\xf6rg",
    b"\xe6\x97\xa5",
    b"\xff",
    b"\x1b[0m",
    b"$6$a$b/.",
    b"+",
    b"0",
];

/// Id fields that are malformed, out of range or unusually spelled.
const ODD_IDS: [&[u8]; 20] = [
    b"",
    b"-1",
    b"-0",
    b"-2",
    b"+5",
    b" 5",
    b"5 ",
    b"\t5",
    b"5a",
    b"a",
    b"0x10",
    b"010",
    b"00000000000000000000007",
    b"4294967295",
    b"4294967296",
    b"4294968297",
    b"18446744073709551616",
    b"-18446744073709551615",
    b"-4294967295",
    b"1e3",
];

/// Whole lines that are not records.
const ODD_LINES: [&[u8]; 14] = [
    b"",
    b" ",
    b"\r",
    b"#",
    b"# note",
    b"+",
    b"-",
    b"+:",
    b"+@net",
    b"+::::::",
    b"+:::",
    b"-bo:x:::",
    b":",
    b"\0",
];

/// What an edit puts at the start of a line.
const ODD_STARTS: [&[u8]; 10] =
    [b" ", b"\t", b"   ", b"\x0b", b"#", b"# ", b"+", b"-", b":", b"\xef\xbb\xbf"];

/// What an edit puts at the end of a line.
const ODD_ENDS: [&[u8]; 9] = [b"\r", b" ", b":", b",", b":more", b",,", b", ada", b"\\", b" #c"];

/// A valid value for a password, a gecos, a home or a shell.
fn text(dice: &mut Dice<'_>) -> Vec<u8> {
    let mut text = if dice.widely(4) {
        dice.pick(&words::FIELDS).to_vec()
    } else if dice.widely(6) {
        letters(dice.ordinary(dice.scale), dice.below(26))
    } else {
        usual_text(dice)
    };
    if dice.widely(4) {
        mark(dice, &mut text);
    }
    text
}

fn usual_text(dice: &mut Dice<'_>) -> Vec<u8> {
    match dice.below(8) {
        0 => letters(dice.size(12, dice.scale), dice.below(26)),
        1 => (0..=dice.below(4))
            .map(|_| dice.byte())
            .filter(|byte| !b":\n\0".contains(byte))
            .collect(),
        _ => dice.pick(&TEXTS).to_vec(),
    }
}

/// A name that is valid in a record and in a member list. It is often close to one of `others`.
pub fn name(dice: &mut Dice<'_>, others: &[Entry]) -> Vec<u8> {
    let mut name = match dice.below(8) {
        _ if dice.widely(5) => dice.pick(&words::NAMES).to_vec(),
        _ if dice.widely(4) => letters(dice.ordinary(dice.scale), dice.below(26)),
        0 | 1 if !others.is_empty() => {
            let other = others[dice.below(others.len())].name();
            if dice.chance(4) { other.to_vec() } else { dice.pick(&near_names(other)) }
        }
        2 => vec![b'n'; dice.edge(dice.scale)],
        3 => text(dice),
        4 | 5 => dice.pick(&NAMES[..3]).to_vec(),
        _ => dice.pick(&NAMES).to_vec(),
    };
    if dice.widely(4) {
        mark(dice, &mut name);
    }
    name.retain(|byte| !b":,".contains(byte));
    if name.first().is_none_or(|&first| b"#+-".contains(&first) || is_space(first)) {
        name.insert(0, b'n');
    }
    name
}

/// A member that no user could be named, or else `taken`, a name that the line has already.
fn odd_member(dice: &mut Dice<'_>, taken: &[u8]) -> Vec<u8> {
    match dice.below(4) {
        0 => taken.to_vec(),
        _ => [&[dice.pick(b"#+-@%!*")], &name(dice, &[])[..]].concat(),
    }
}

/// The members of the group called `group`: numbered ones, with a few others among them.
fn members(dice: &mut Dice<'_>, group: &[u8]) -> Vec<Vec<u8>> {
    let count = if dice.widely(4) {
        dice.ordinary(dice.scale / 4)
    } else if dice.chance(3) {
        dice.size(4, dice.scale / 4)
    } else {
        dice.below(4)
    };
    let mut members: Vec<_> = (0..count).map(|index| format!("m{index}").into_bytes()).collect();
    for _ in 0..count.min(3) {
        members[dice.place(count)] = name(dice, &[]);
    }
    if count > 0 && dice.widely(4) {
        let at = dice.place(count);
        let taken = if dice.chance(2) { group } else { &members[at.saturating_sub(1)] };
        members[at] = odd_member(dice, taken);
    }
    members
}

/// Builds a record, given the padding to add to one of its fields.
type Padded = Box<dyn Fn(&[u8]) -> Entry>;

/// A well-formed record, to follow `others`.
pub fn record(dice: &mut Dice<'_>, db: Db, others: &[Entry]) -> Entry {
    let own_name = name(dice, others);
    let password = if dice.chance(3) { text(dice) } else { b"x".to_vec() };
    let id = match others.last().filter(|_| dice.chance(6)) {
        Some(other) if dice.chance(2) => other.ids[0],
        Some(other) => dice.pick(&near_ids(other.ids[0])).min(u32::MAX - 1),
        None => dice.id(),
    };
    let build: Padded = if db == Db::Passwd {
        let gid = dice.id();
        let [gecos, dir, shell] = [(); 3].map(|()| text(dice));
        Box::new(move |pad| {
            Entry::user([&own_name, &password, &[&gecos, pad].concat(), &dir, &shell], id, gid)
        })
    } else {
        let members = members(dice, &own_name);
        Box::new(move |pad| {
            Entry::group(
                &own_name,
                &[&password, pad].concat(),
                id,
                members.iter().map(Vec::as_slice),
            )
        })
    };
    let unpadded = build(b"");
    // Now and then the whole line ends at a boundary.
    if dice.chance(8) {
        let length = if dice.widely(3) { dice.ordinary(dice.scale) } else { dice.edge(dice.scale) };
        build(&vec![b'p'; length.saturating_sub(unpadded.line().len())])
    } else {
        unpadded
    }
}

/// The records of a well-formed file.
fn records(dice: &mut Dice<'_>, db: Db) -> Vec<Entry> {
    let mut records = Vec::new();
    let drawn = if dice.chance(24) { 0 } else { 1 + dice.below(4) };
    for _ in 0..drawn {
        records.push(record(dice, db, &records));
    }
    // A long file is the drawn records among many plain ones, which all list one user.
    let count = if dice.scale > 70 && dice.chance(3) {
        let most = (dice.scale / 4).min(4096);
        if dice.widely(3) { dice.ordinary(most) } else { dice.edge(most) }
    } else {
        return records;
    };
    let member = dice.pick(&NAMES[..3]);
    let first_id = dice.pick(&[2000, 65000, 1 << 31]);
    let filler = |index: u32| match db {
        Db::Passwd => Entry::user(
            [format!("u{index}").as_bytes(), b"x", b"", b"/", b"/bin/sh"],
            first_id + index,
            100,
        ),
        Db::Group => Entry::group(format!("g{index}").as_bytes(), b"x", first_id + index, [member]),
    };
    let mut all: Vec<_> = (0..count.saturating_sub(records.len()) as u32).map(filler).collect();
    for record in records {
        all.insert(dice.place(all.len() + 1), record);
    }
    all
}

/// A file in which every line is a record. It may lack its final newline.
pub fn well_formed(dice: &mut Dice<'_>, db: Db) -> Arc<Content> {
    let records = records(dice, db);
    Content::from_records(db, records, !dice.chance(8))
}

/// Makes one change to a line, which usually leaves it malformed.
fn edit(dice: &mut Dice<'_>, db: Db, line: &mut Vec<u8>) {
    let at = dice.place(line.len() + 1);
    match dice.below(13) {
        0 | 1 => *line = [dice.pick(&ODD_STARTS), line].concat(),
        2 => line.extend(dice.pick(&ODD_ENDS)),
        3 => line.insert(at, dice.pick(b"\0\0:, \r\n")),
        4 => line.insert(at, dice.byte()),
        5 => line.truncate(at),
        6 => *line = dice.pick(&ODD_LINES).to_vec(),
        7 => edit_fields(line, |fields| fields.truncate(1 + dice.below(fields.len()))),
        8 => edit_fields(line, |fields| drop(fields.remove(dice.below(fields.len())))),
        9 => edit_fields(line, |fields| {
            let index = dice.below(fields.len());
            fields[index].clear();
        }),
        10 => edit_fields(line, |fields| {
            let last = fields.len() - 1;
            fields[last].insert(0, dice.pick(b", \t"));
        }),
        _ => edit_fields(line, |fields| {
            let id = dice.pick(&ODD_IDS);
            let index = (2 + dice.below(id_names(db).len())).min(fields.len() - 1);
            fields[index] = id.to_vec();
        }),
    }
}

/// Splits `line` at its colons, lets `change` alter the fields, and joins them again.
fn edit_fields(line: &mut Vec<u8>, change: impl FnOnce(&mut Vec<Vec<u8>>)) {
    let mut fields = line.split(|&byte| byte == b':').map(<[u8]>::to_vec).collect();
    change(&mut fields);
    *line = fields.join(&b':');
}

/// A well-formed file after a few edits. The edits tend to fall on one line, and on the first or
/// the last, since that is where parsers are least tested.
fn edited(dice: &mut Dice<'_>, db: Db) -> Vec<u8> {
    let mut lines: Vec<_> = records(dice, db).iter().map(Entry::line).collect();
    let mut place = dice.place(lines.len());
    for _ in 0..dice.pick(&[1, 1, 2, 2, 3, 5]) {
        if lines.is_empty() || dice.chance(8) {
            lines.insert(place, dice.pick(&ODD_LINES).to_vec());
        } else {
            edit(dice, db, &mut lines[place]);
        }
        place = if dice.chance(3) { dice.place(lines.len()) } else { place };
    }
    let mut bytes = lines.join(&b'\n');
    if !dice.chance(3) {
        bytes.push(b'\n');
    }
    bytes
}

/// A short file of separators, digits and words in no order.
fn raw(dice: &mut Dice<'_>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for _ in 0..dice.size(40, 100) {
        match dice.below(12) {
            0..5 => bytes.push(b':'),
            5 => bytes.push(dice.pick(b"\n\n\n,# +-\0\r")),
            6 => bytes.push(dice.byte()),
            7 => bytes.extend(dice.pick(&ODD_IDS)),
            8 | 9 => bytes.push(dice.pick(b"0125")),
            10 => bytes.extend(dice.pick(&NAMES)),
            _ => bytes.extend(text(dice)),
        }
    }
    bytes
}

/// A file of any of the three kinds.
pub fn any(dice: &mut Dice<'_>, db: Db) -> Arc<Content> {
    match dice.below(8) {
        0..4 => well_formed(dice, db),
        4..7 => Content::new(db, edited(dice, db)),
        _ => Content::new(db, raw(dice)),
    }
}

/// An entry for `put*ent`, which may hold what no line can.
pub fn to_put(dice: &mut Dice<'_>, db: Db) -> Entry {
    let mut entry = record(dice, db, &[]);
    if dice.chance(3) {
        let mut fields: Vec<Vec<u8>> = entry.fields().map(|field| field.bytes().to_vec()).collect();
        let index = dice.below(fields.len());
        match dice.below(4) {
            // This field stands for the member array and holds no text, so the id is changed.
            _ if db == Db::Group && index == 2 => entry.ids[0] = u32::MAX,
            0 => fields[index].clear(),
            1 => fields[index].insert(0, dice.pick(b"#+- ")),
            _ => {
                let at = dice.place(fields[index].len() + 1);
                let separator = dice.pick(b":\n,");
                fields[index].insert(at, separator);
                if dice.widely(3) {
                    // A second separator catches a libc that deals only with the first.
                    fields[index].extend([b'x', separator]);
                }
            }
        }
        entry = Entry::new(db, entry.ids, fields.iter().map(|field| Field::Text(field)));
    }
    entry
}
