//! A user or a group as a caller sees it, broken pointers included.

use std::fmt;
use std::io::Write;

use memchr::memchr;

use crate::model::function::Db;
use crate::model::show;

/// What one `char *` leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field<'a> {
    Text(&'a [u8]),
    Null,
    /// A pointer to memory that cannot be read.
    Unreadable,
}

impl<'a> Field<'a> {
    /// Appends the wire form: a tag, the bytes, a NUL.
    #[inline]
    pub fn encode(self, out: &mut Vec<u8>) {
        match self {
            Self::Text(text) => {
                out.reserve(text.len() + 2);
                out.push(b's');
                out.extend_from_slice(text);
            }
            Self::Null => out.push(b'n'),
            Self::Unreadable => out.push(b'w'),
        }
        out.push(0);
    }

    /// The fields that [`Field::encode`] wrote.
    pub fn decode(mut encoded: &'a [u8]) -> impl Iterator<Item = Self> + Clone {
        std::iter::from_fn(move || {
            let (&tag, rest) = encoded.split_first()?;
            let end = memchr(0, rest)?;
            encoded = &rest[end + 1..];
            Some(match tag {
                b's' => Self::Text(&rest[..end]),
                b'n' => Self::Null,
                _ => Self::Unreadable,
            })
        })
    }

    pub fn text(self) -> Option<&'a [u8]> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The text, which is empty for a null or unreadable pointer.
    pub fn bytes(self) -> &'a [u8] {
        self.text().unwrap_or_default()
    }
}

impl<'a> From<Option<&'a [u8]>> for Field<'a> {
    fn from(text: Option<&'a [u8]>) -> Self {
        text.map_or(Self::Null, Self::Text)
    }
}

impl fmt::Display for Field<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => out.write_str(&show::quoted(text)),
            Self::Null => out.write_str("NULL"),
            Self::Unreadable => out.write_str("an unreadable pointer"),
        }
    }
}

/// A `struct passwd` or a `struct group`, with what its pointers lead to.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Entry {
    pub db: Db,
    /// A user's uid and gid, or a group's gid and 0.
    pub ids: [u32; 2],
    /// Encoded fields, in one allocation however many members there are. A user has five. A
    /// group has its name, its password, an empty field that stands for `gr_mem`, and members.
    pub encoded: Vec<u8>,
}

/// The C names of the pointer fields, in encoded order.
pub fn field_names(db: Db) -> &'static [&'static str] {
    match db {
        Db::Passwd => &["pw_name", "pw_passwd", "pw_gecos", "pw_dir", "pw_shell"],
        Db::Group => &["gr_name", "gr_passwd", "gr_mem"],
    }
}

/// The C names of the id fields, in the order of [`Entry::ids`].
pub fn id_names(db: Db) -> &'static [&'static str] {
    match db {
        Db::Passwd => &["pw_uid", "pw_gid"],
        Db::Group => &["gr_gid"],
    }
}

impl Entry {
    pub fn new<'a>(db: Db, ids: [u32; 2], fields: impl IntoIterator<Item = Field<'a>>) -> Self {
        let mut encoded = Vec::with_capacity(112);
        fields.into_iter().for_each(|field| field.encode(&mut encoded));
        Self { db, ids, encoded }
    }

    /// A user. `text` is the name, password, gecos, dir and shell.
    pub fn user(text: [&[u8]; 5], uid: u32, gid: u32) -> Self {
        Self::new(Db::Passwd, [uid, gid], text.map(Field::Text))
    }

    pub fn group<'a>(
        name: &'a [u8],
        password: &'a [u8],
        gid: u32,
        members: impl IntoIterator<Item = &'a [u8]>,
    ) -> Self {
        let fields = [name, password, b""].into_iter().chain(members);
        Self::new(Db::Group, [gid, 0], fields.map(Field::Text))
    }

    pub fn fields(&self) -> impl Iterator<Item = Field<'_>> + Clone {
        Field::decode(&self.encoded)
    }

    /// The pointers of the struct itself, with their names.
    pub fn named_fields(&self) -> impl Iterator<Item = (&'static str, Field<'_>)> {
        field_names(self.db).iter().copied().zip(self.fields())
    }

    /// The text of the field at `index`, in the order of [`field_names`].
    pub fn field(&self, index: usize) -> &[u8] {
        self.fields().nth(index).map_or(b"", Field::bytes)
    }

    pub fn name(&self) -> &[u8] {
        self.field(0)
    }

    pub fn members(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.fields().skip(field_names(self.db).len()).map(Field::bytes)
    }

    /// The fields joined by colons, with no check and no newline.
    pub fn line(&self) -> Vec<u8> {
        let mut line = Vec::with_capacity(self.encoded.len() + 22);
        self.write_line(&mut line);
        line
    }

    /// Appends [`Entry::line`] to `line`.
    pub fn write_line(&self, line: &mut Vec<u8>) {
        for (index, field) in self.fields().enumerate() {
            match (self.db, index) {
                (_, 0) | (Db::Group, 3) => {}
                (Db::Passwd, 2) => drop(write!(line, ":{}:{}:", self.ids[0], self.ids[1])),
                (Db::Group, 2) => drop(write!(line, ":{}:", self.ids[0])),
                (Db::Group, 4..) => line.push(b','),
                _ => line.push(b':'),
            }
            line.extend_from_slice(field.bytes());
        }
    }

    /// The smallest buffer that holds the strings, their terminators and an aligned member array,
    /// if it starts `offset` bytes past an aligned address and a pointer has `word` bytes.
    pub fn room(&self, offset: usize, word: usize) -> usize {
        let fields = self.fields().count();
        let text = self.encoded.len() - fields;
        match self.db {
            Db::Passwd => text,
            Db::Group => offset.wrapping_neg() % word + fields.saturating_sub(2) * word + text - 1,
        }
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&show::quoted(&self.line()))
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?} {}", self.ids, show::quoted(&self.encoded))
    }
}
