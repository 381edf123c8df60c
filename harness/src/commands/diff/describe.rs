//! Describes a libc's reading of a line, in words that cannot give a password away.

use memchr::memmem;

use super::flaw::field_count;
use super::read::{Lookup, Read};
use crate::model::entry::{Entry, id_names};
use crate::model::function::Db;
use crate::model::secret::looks_like_hash;
use crate::model::show;

/// Describes readings of one line.
pub struct Describer<'a> {
    db: Db,
    /// The entry that the line spells, if it is well-formed.
    record: Option<&'a Entry>,
    /// The password field, if the line has the right number of fields.
    password: Option<&'a [u8]>,
    /// The fields and members that look like hashes. A libc may give a piece of one.
    hashes: Vec<&'a [u8]>,
}

impl<'a> Describer<'a> {
    pub fn new(db: Db, text: &'a [u8], record: Option<&'a Entry>) -> Self {
        let fields: Vec<_> = text.splitn(8, |&byte| byte == b':').collect();
        let numeric =
            |field: &[u8]| field.iter().all(|byte| byte.is_ascii_digit() || b" +-".contains(byte));
        let in_place =
            fields.len() == field_count(db) && !fields[0].is_empty() && numeric(fields[2]);
        let hashes = text.split(|byte| b":,".contains(byte)).filter(|field| looks_like_hash(field));
        let hashes = hashes.take(8).collect();
        Self { db, record, password: in_place.then(|| fields[1]), hashes }
    }

    /// `text` in quotes, or `None` if it might hold a password.
    fn text(&self, text: &[u8]) -> Option<String> {
        let has_piece = |hash: &&[u8]| {
            hash.chunks_exact(4).take(64).any(|piece| memmem::find(text, piece).is_some())
        };
        // A libc that shifts fields could move the password into another. Placeholders such as
        // `x` and `*` are no secret, and would match everything.
        self.password
            .filter(|password| password.len() < 3 || memmem::find(text, password).is_none())
            .filter(|_| !looks_like_hash(text) && !self.hashes.iter().any(has_piece))
            .map(|_| show::quoted(text))
    }

    /// An id with its name, or `None` if the fields are out of place. Id 0 is always shown.
    fn id(&self, name: &str, id: u32) -> Option<String> {
        (self.password.is_some() || id == 0).then(|| format!("{name} {id}"))
    }

    fn entry(&self, entry: &Entry) -> String {
        let noun = if self.db == Db::Passwd { "user" } else { "group" };
        let mut words = vec![
            self.text(entry.name()).map_or(format!("a {noun}"), |name| format!("{noun} {name}")),
        ];
        words.extend(
            id_names(self.db)
                .iter()
                .zip(entry.ids)
                .filter_map(|(name, id)| self.id(&name["pw_".len()..], id)),
        );
        let differs = |index: usize| {
            self.record.is_some_and(|record| record.field(index) != entry.field(index))
        };
        if differs(1) {
            words.push("another password".into());
        }
        let shown =
            |label: &str, text: &[u8]| self.text(text).map(|text| format!("{label} {text}"));
        match self.db {
            Db::Passwd => {
                let fields = [(2, "gecos"), (3, "home"), (4, "shell")]
                    .into_iter()
                    .filter(|&(index, _)| index == 4 || differs(index));
                words.extend(fields.filter_map(|(index, label)| shown(label, entry.field(index))));
            }
            Db::Group => {
                // Show the first member that the line does not have in that place, or else the
                // last.
                let mut expected = self.record.into_iter().flat_map(Entry::members);
                let unexpected = entry.members().find(|&member| Some(member) != expected.next());
                let example = unexpected.or(entry.members().last());
                words.push(show::count(entry.members().count(), "member"));
                words.extend(example.and_then(|member| shown("among them", member)));
            }
        }
        words.extend(
            entry.fields().any(|field| field.text().is_none()).then(|| "with null fields".into()),
        );
        words.join(", ")
    }

    /// Describes one libc's reading. `reference` is the reference's.
    pub fn read(&self, read: &Read, reference: &Read) -> String {
        let mut words =
            vec![read.entry.as_ref().map_or("skips the line".into(), |entry| self.entry(entry))];
        words.extend(read.death.iter().map(|death| format!("dies here ({death})")));
        if !read.invented.is_empty() {
            let root = if read.invented.iter().any(|entry| entry.ids[0] == 0) {
                ", with id 0"
            } else {
                ""
            };
            words.push(format!("then makes up {} more{root}", read.invented.len()));
        }
        if let Some(((member, gids), _)) =
            read.grants.iter().zip(&reference.grants).find(|(own, reference)| own != reference)
        {
            let member = self.text(member).unwrap_or("a member".into());
            words.push(match gids.first() {
                Some(&gid) => format!(
                    "getgrouplist puts {member} in {}",
                    self.id("gid", gid).unwrap_or("a group".into())
                ),
                None => format!("getgrouplist leaves {member} out"),
            });
        }
        let found_something = |lookup: &&Lookup| lookup.is_own || lookup.line.is_some();
        words.extend(read.lookups.iter().filter(found_something).map(|lookup| self.lookup(lookup)));
        words.join("; ")
    }

    fn lookup(&self, lookup: &Lookup) -> String {
        let key = match &lookup.call.name {
            Some(name) => self.text(name).unwrap_or("its name".into()),
            None if self.password.is_some() || lookup.call.id == 0 => lookup.call.id.to_string(),
            None => "its id".into(),
        };
        let answer = match lookup.line {
            Some(line) if !lookup.is_own => format!("line {}", line + 1),
            _ => "this line".into(),
        };
        format!("{}({key}) gives {answer}", lookup.call.function)
    }
}
