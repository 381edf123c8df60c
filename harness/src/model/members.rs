//! The members of `struct passwd` and `struct group` that POSIX does not require.
//!
//! The probe reports a member that the libc lacks as an empty string. The judge empties the same
//! fields in what it expects, so that only the members which exist are compared.

use bitflags::bitflags;

use super::entry::{Entry, Field};
use super::function::Db;

bitflags! {
    /// A set of those members. The bits are those of the wire protocol.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct OptionalMembers: u32 {
        const PW_PASSWD = 1;
        const PW_GECOS = 2;
        const GR_PASSWD = 4;
    }
}

impl OptionalMembers {
    /// Their names in C.
    pub fn names(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.to_ascii_lowercase())
    }

    /// Whether the member with this name in C is one of them.
    pub fn has(self, name: &str) -> bool {
        self.names().any(|own| own == name)
    }

    /// The entry with these members empty.
    pub fn blank(self, entry: &Entry) -> Entry {
        let blank = |(index, field)| match (entry.db, index) {
            (Db::Passwd, 1) if self.contains(Self::PW_PASSWD) => Field::Text(b""),
            (Db::Passwd, 2) if self.contains(Self::PW_GECOS) => Field::Text(b""),
            (Db::Group, 1) if self.contains(Self::GR_PASSWD) => Field::Text(b""),
            _ => field,
        };
        Entry::new(entry.db, entry.ids, entry.fields().enumerate().map(blank))
    }

    /// A line of `db` with the fields for these members empty.
    pub fn blank_line(self, db: Db, line: &[u8]) -> Vec<u8> {
        let is_absent = |index| match (db, index) {
            (Db::Passwd, 1) => self.contains(Self::PW_PASSWD),
            (Db::Passwd, 4) => self.contains(Self::PW_GECOS),
            (Db::Group, 1) => self.contains(Self::GR_PASSWD),
            _ => false,
        };
        // A newline in such a field starts another line, which is for the judge to see.
        let fields = line.split(|&byte| byte == b':').enumerate().map(|(index, field)| {
            if is_absent(index) && !field.contains(&b'\n') { &[] } else { field }
        });
        fields.collect::<Vec<_>>().join(&b':')
    }
}
