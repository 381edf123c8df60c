//! [`Reader`]: reads records from anything that implements `Read`.
#![forbid(unsafe_code)]

use std::io::{self, Read};
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::path::PathBuf;

use crate::error::Error;
use crate::record::{Gid, Group, Record};
use crate::scan::{LineSource, Scanner};
use crate::search::{self, Key};
use crate::syntax::{self, SkipReason};

/// `fgetpwent`, `fgetgrent`: an iterator over the records of a file, in order.
///
/// It buffers for itself, and ends after its first error.
pub struct Reader<T, R> {
    scanner: Scanner<R>,
    path: Option<PathBuf>,
    number: u64,
    ended: bool,
    record: PhantomData<fn() -> T>,
}

/// One line of a file, numbered from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Line<T> {
    /// The line is a record.
    #[non_exhaustive]
    Record {
        /// The line's number.
        number: u64,
        /// What it holds.
        record: T,
    },
    /// Lookups and enumeration pass over the line.
    #[non_exhaustive]
    Skipped {
        /// The line's number.
        number: u64,
        /// Why it is no record.
        reason: SkipReason,
    },
}

/// An iterator over every line of a file, skipped ones too. See [`Reader::lines`].
pub struct Lines<T, R>(Reader<T, R>);

impl<T: Record, R: Read> Reader<T, R> {
    /// Reads from where `reader` stands.
    pub fn new(reader: R) -> Self {
        Self::named(reader, None)
    }

    /// Like `new`, with the path that errors are to name.
    pub(crate) fn named(reader: R, path: Option<PathBuf>) -> Self {
        Self { scanner: Scanner::new(reader), path, number: 0, ended: false, record: PhantomData }
    }

    /// The first remaining record with this name.
    pub fn by_name(self, name: impl AsRef<[u8]>) -> Result<Option<T>, Error> {
        self.lookup(Key::Name(name.as_ref()))
    }

    /// The first remaining record with this id.
    pub fn by_id(self, id: T::Id) -> Result<Option<T>, Error> {
        self.lookup(Key::Id(id.into()))
    }

    /// Yields skipped lines as well as records, to learn which were skipped and why.
    pub fn lines(self) -> Lines<T, R> {
        Lines(self)
    }

    fn lookup(mut self, key: Key<'_>) -> Result<Option<T>, Error> {
        search::find(&mut self.scanner, T::KIND, key, T::from_fields)
            .map_err(|error| self.error(error))
    }

    fn next_line(&mut self) -> Option<Result<Line<T>, Error>> {
        if self.ended {
            return None;
        }
        let line = match self.scanner.peek() {
            Ok(line) if !line.is_empty() => line,
            other => {
                self.ended = true;
                return other.err().map(|error| Err(self.error(error)));
            }
        };
        self.number += 1;
        let (number, length) = (self.number, line.len());
        let line = match syntax::parse(T::KIND, line) {
            Ok(fields) => Line::Record { number, record: T::from_fields(&fields) },
            Err(reason) => Line::Skipped { number, reason },
        };
        self.scanner.consume(length);
        Some(Ok(line))
    }

    fn error(&self, source: io::Error) -> Error {
        if source.kind() == io::ErrorKind::FileTooLarge && source.raw_os_error().is_none() {
            return Error::LineTooLong { path: self.path.clone(), offset: self.scanner.offset() };
        }
        Error::io(self.path.as_deref(), source)
    }
}

impl<R: Read> Reader<Group, R> {
    /// `base`, then each other remaining group that lists `user`, once, in file order.
    pub fn group_list(mut self, user: impl AsRef<[u8]>, base: Gid) -> Result<Vec<Gid>, Error> {
        match search::group_list(&mut self.scanner, user.as_ref(), base.0) {
            Ok(gids) => Ok(gids.into_iter().map(Gid).collect()),
            Err(error) => Err(self.error(error)),
        }
    }
}

impl<T: Record, R: Read> Iterator for Reader<T, R> {
    type Item = Result<T, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.next_line()? {
                Ok(Line::Record { record, .. }) => return Some(Ok(record)),
                Ok(Line::Skipped { .. }) => {}
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

impl<T: Record, R: Read> Iterator for Lines<T, R> {
    type Item = Result<Line<T>, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_line()
    }
}

impl<T: Record, R: Read> FusedIterator for Reader<T, R> {}
impl<T: Record, R: Read> FusedIterator for Lines<T, R> {}
