//! [`Writer`]: writes records to anything that implements `Write`.
#![forbid(unsafe_code)]

use std::io::Write;

use crate::error::Error;
use crate::heap;
use crate::record::Record;

/// Writes records, a line each. It does not buffer.
#[derive(Debug)]
pub struct Writer<W>(W);

impl<W: Write> Writer<W> {
    /// Writes from where `writer` stands.
    pub fn new(writer: W) -> Self {
        Self(writer)
    }

    /// `putpwent`, `putgrent`: writes one record, or refuses one that would not read back.
    ///
    /// References: Linux `putpwent(3)` and `putgrent(3)`.
    pub fn write<T: Record>(&mut self, record: &T) -> Result<(), Error> {
        let draft = record.draft();
        if let Some(field) = draft.unwritable_field() {
            return Err(Error::Unwritable { field });
        }
        let line = draft.join().and_then(|mut line| heap::extend(&mut line, b"\n").map(|()| line));
        let written = line.map_err(Into::into).and_then(|line| self.0.write_all(&line));
        written.map_err(|error| Error::io(None, error))
    }

    /// Gives the writer back.
    pub fn into_inner(self) -> W {
        self.0
    }
}
