//! [`Database`]: looks records up in a passwd or group file that is named by its path.
#![forbid(unsafe_code)]

use std::fs::File;
use std::marker::PhantomData;
use std::path::PathBuf;

use crate::error::Error;
use crate::reader::Reader;
use crate::record::{Gid, Group, Record};
use crate::world::Source;

/// A passwd file (`Database<User>`) or a group file (`Database<Group>`).
///
/// Every call opens the file anew, so a change is seen at once.
#[derive(Clone, Debug)]
pub struct Database<T> {
    path: PathBuf,
    record: PhantomData<fn() -> T>,
}

impl<T: Record> Database<T> {
    /// `/etc/passwd` or `/etc/group`.
    pub fn system() -> Self {
        Self::at(Source::Database(T::KIND).path())
    }

    /// The file at `path`.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), record: PhantomData }
    }

    /// `getpwnam`, `getgrnam`: the first record with this name.
    ///
    /// References: POSIX.1-2024, `getpwnam` and `getgrnam`.
    pub fn by_name(&self, name: impl AsRef<[u8]>) -> Result<Option<T>, Error> {
        self.entries()?.by_name(name)
    }

    /// `getpwuid`, `getgrgid`: the first record with this id.
    ///
    /// References: POSIX.1-2024, `getpwuid` and `getgrgid`.
    pub fn by_id(&self, id: T::Id) -> Result<Option<T>, Error> {
        self.entries()?.by_id(id)
    }

    /// `getpwent`, `getgrent`: every record, in file order.
    ///
    /// References: POSIX.1-2024, `endpwent` and `endgrent`.
    pub fn entries(&self) -> Result<Reader<T, File>, Error> {
        let file = File::open(&self.path).map_err(|error| Error::io(Some(&self.path), error))?;
        Ok(Reader::named(file, Some(self.path.clone())))
    }
}

impl Database<Group> {
    /// `getgrouplist`: `base`, then each other group that lists `user`, once, in file order.
    ///
    /// References: Linux `getgrouplist(3)`.
    pub fn group_list(&self, user: impl AsRef<[u8]>, base: Gid) -> Result<Vec<Gid>, Error> {
        self.entries()?.group_list(user, base)
    }
}
