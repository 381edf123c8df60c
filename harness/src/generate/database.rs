//! Generates passwd and group files: well-formed ones, ones a few edits away from that, and raw
//! bytes.

use std::sync::Arc;

use super::entropy::Entropy;
use super::words::{self, insert_punctuation, letters};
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
fn text(entropy: &mut Entropy<'_>) -> Vec<u8> {
    let mut text = if entropy.wide_chance(4) {
        entropy.pick(&words::FIELDS).to_vec()
    } else if entropy.wide_chance(6) {
        letters(entropy.non_boundary_size(entropy.scale), entropy.below(26))
    } else {
        usual_text(entropy)
    };
    if entropy.wide_chance(4) {
        insert_punctuation(entropy, &mut text);
    }
    text
}

fn usual_text(entropy: &mut Entropy<'_>) -> Vec<u8> {
    match entropy.below(8) {
        0 => letters(entropy.size(12, entropy.scale), entropy.below(26)),
        1 => (0..=entropy.below(4))
            .map(|_| entropy.byte())
            .filter(|byte| !b":\n\0".contains(byte))
            .collect(),
        _ => entropy.pick(&TEXTS).to_vec(),
    }
}

/// A name that is valid in a record and in a member list. It is often close to one of `others`.
pub fn name(entropy: &mut Entropy<'_>, others: &[Entry]) -> Vec<u8> {
    let mut name = match entropy.below(8) {
        _ if entropy.wide_chance(5) => entropy.pick(&words::NAMES).to_vec(),
        _ if entropy.wide_chance(4) => {
            letters(entropy.non_boundary_size(entropy.scale), entropy.below(26))
        }
        0 | 1 if !others.is_empty() => {
            let other = others[entropy.below(others.len())].name();
            if entropy.chance(4) { other.to_vec() } else { entropy.pick(&near_names(other)) }
        }
        2 => vec![b'n'; entropy.near_boundary(entropy.scale)],
        3 => text(entropy),
        4 | 5 => entropy.pick(&NAMES[..3]).to_vec(),
        _ => entropy.pick(&NAMES).to_vec(),
    };
    if entropy.wide_chance(4) {
        insert_punctuation(entropy, &mut name);
    }
    name.retain(|byte| !b":,".contains(byte));
    if name.first().is_none_or(|&first| b"#+-".contains(&first) || is_space(first)) {
        name.insert(0, b'n');
    }
    name
}

/// An unusual member: a name that no user could have, or `taken`, which is already on the line.
fn odd_member(entropy: &mut Entropy<'_>, taken: &[u8]) -> Vec<u8> {
    match entropy.below(4) {
        0 => taken.to_vec(),
        _ => [&[entropy.pick(b"#+-@%!*")], &name(entropy, &[])[..]].concat(),
    }
}

/// The members of the group called `group`: numbered ones, with a few others among them.
fn members(entropy: &mut Entropy<'_>, group: &[u8]) -> Vec<Vec<u8>> {
    let count = if entropy.wide_chance(4) {
        entropy.non_boundary_size(entropy.scale / 4)
    } else if entropy.chance(3) {
        entropy.size(4, entropy.scale / 4)
    } else {
        entropy.below(4)
    };
    let mut members: Vec<_> = (0..count).map(|index| format!("m{index}").into_bytes()).collect();
    for _ in 0..count.min(3) {
        members[entropy.index(count)] = name(entropy, &[]);
    }
    if count > 0 && entropy.wide_chance(4) {
        let at = entropy.index(count);
        let taken = if entropy.chance(2) { group } else { &members[at.saturating_sub(1)] };
        members[at] = odd_member(entropy, taken);
    }
    members
}

/// Builds a record, given the padding to add to one of its fields.
type Padded = Box<dyn Fn(&[u8]) -> Entry>;

/// A well-formed record, to follow `others`.
pub fn record(entropy: &mut Entropy<'_>, db: Db, others: &[Entry]) -> Entry {
    let own_name = name(entropy, others);
    let password = if entropy.chance(3) { text(entropy) } else { b"x".to_vec() };
    let id = match others.last().filter(|_| entropy.chance(6)) {
        Some(other) if entropy.chance(2) => other.ids[0],
        Some(other) => entropy.pick(&near_ids(other.ids[0])).min(u32::MAX - 1),
        None => entropy.id(),
    };
    let build: Padded = if db == Db::Passwd {
        let gid = entropy.id();
        let [gecos, dir, shell] = [(); 3].map(|()| text(entropy));
        Box::new(move |pad| {
            Entry::user([&own_name, &password, &[&gecos, pad].concat(), &dir, &shell], id, gid)
        })
    } else {
        let members = members(entropy, &own_name);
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
    if entropy.chance(8) {
        let length = if entropy.wide_chance(3) {
            entropy.non_boundary_size(entropy.scale)
        } else {
            entropy.near_boundary(entropy.scale)
        };
        build(&vec![b'p'; length.saturating_sub(unpadded.line().len())])
    } else {
        unpadded
    }
}

/// The records of a well-formed file.
fn records(entropy: &mut Entropy<'_>, db: Db) -> Vec<Entry> {
    let mut records = Vec::new();
    let drawn = if entropy.chance(24) { 0 } else { 1 + entropy.below(4) };
    for _ in 0..drawn {
        records.push(record(entropy, db, &records));
    }
    // A long file is the drawn records among many plain ones, which all list one user.
    let count = if entropy.scale > 70 && entropy.chance(3) {
        let most = (entropy.scale / 4).min(4096);
        if entropy.wide_chance(3) {
            entropy.non_boundary_size(most)
        } else {
            entropy.near_boundary(most)
        }
    } else {
        return records;
    };
    let member = entropy.pick(&NAMES[..3]);
    let first_id = entropy.pick(&[2000, 65000, 1 << 31]);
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
        all.insert(entropy.index(all.len() + 1), record);
    }
    all
}

/// A file in which every line is a record. It may lack its final newline.
pub fn well_formed(entropy: &mut Entropy<'_>, db: Db) -> Arc<Content> {
    let records = records(entropy, db);
    Content::from_records(db, records, !entropy.chance(8))
}

/// Makes one change to a line, which usually leaves it malformed.
fn edit(entropy: &mut Entropy<'_>, db: Db, line: &mut Vec<u8>) {
    let at = entropy.index(line.len() + 1);
    match entropy.below(13) {
        0 | 1 => *line = [entropy.pick(&ODD_STARTS), line].concat(),
        2 => line.extend(entropy.pick(&ODD_ENDS)),
        3 => line.insert(at, entropy.pick(b"\0\0:, \r\n")),
        4 => line.insert(at, entropy.byte()),
        5 => line.truncate(at),
        6 => *line = entropy.pick(&ODD_LINES).to_vec(),
        7 => edit_fields(line, |fields| fields.truncate(1 + entropy.below(fields.len()))),
        8 => edit_fields(line, |fields| drop(fields.remove(entropy.below(fields.len())))),
        9 => edit_fields(line, |fields| {
            let index = entropy.below(fields.len());
            fields[index].clear();
        }),
        10 => edit_fields(line, |fields| {
            let last = fields.len() - 1;
            fields[last].insert(0, entropy.pick(b", \t"));
        }),
        _ => edit_fields(line, |fields| {
            let id = entropy.pick(&ODD_IDS);
            let index = (2 + entropy.below(id_names(db).len())).min(fields.len() - 1);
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
fn edited(entropy: &mut Entropy<'_>, db: Db) -> Vec<u8> {
    let mut lines: Vec<_> = records(entropy, db).iter().map(Entry::line).collect();
    let mut place = entropy.index(lines.len());
    for _ in 0..entropy.pick(&[1, 1, 2, 2, 3, 5]) {
        if lines.is_empty() || entropy.chance(8) {
            lines.insert(place, entropy.pick(&ODD_LINES).to_vec());
        } else {
            edit(entropy, db, &mut lines[place]);
        }
        place = if entropy.chance(3) { entropy.index(lines.len()) } else { place };
    }
    let mut bytes = lines.join(&b'\n');
    if !entropy.chance(3) {
        bytes.push(b'\n');
    }
    bytes
}

/// A short file of separators, digits and words in no order.
fn raw(entropy: &mut Entropy<'_>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for _ in 0..entropy.size(40, 100) {
        match entropy.below(12) {
            0..5 => bytes.push(b':'),
            5 => bytes.push(entropy.pick(b"\n\n\n,# +-\0\r")),
            6 => bytes.push(entropy.byte()),
            7 => bytes.extend(entropy.pick(&ODD_IDS)),
            8 | 9 => bytes.push(entropy.pick(b"0125")),
            10 => bytes.extend(entropy.pick(&NAMES)),
            _ => bytes.extend(text(entropy)),
        }
    }
    bytes
}

/// A file of any of the three kinds.
pub fn any(entropy: &mut Entropy<'_>, db: Db) -> Arc<Content> {
    match entropy.below(8) {
        0..4 => well_formed(entropy, db),
        4..7 => Content::new(db, edited(entropy, db)),
        _ => Content::new(db, raw(entropy)),
    }
}

/// An entry for `put*ent`, which may hold what no line can.
pub fn to_put(entropy: &mut Entropy<'_>, db: Db) -> Entry {
    let mut entry = record(entropy, db, &[]);
    if entropy.chance(3) {
        let mut fields: Vec<Vec<u8>> = entry.fields().map(|field| field.bytes().to_vec()).collect();
        let index = entropy.below(fields.len());
        match entropy.below(4) {
            // Field 2 of a group is the member array, which has no text. Use the reserved gid.
            _ if db == Db::Group && index == 2 => entry.ids[0] = u32::MAX,
            0 => fields[index].clear(),
            1 => fields[index].insert(0, entropy.pick(b"#+- ")),
            _ => {
                let at = entropy.index(fields[index].len() + 1);
                let separator = entropy.pick(b":\n,");
                fields[index].insert(at, separator);
                if entropy.wide_chance(3) {
                    // A second separator catches a libc that deals only with the first.
                    fields[index].extend([b'x', separator]);
                }
            }
        }
        entry = Entry::new(db, entry.ids, fields.iter().map(|field| Field::Text(field)));
    }
    entry
}
