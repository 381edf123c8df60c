//! All that the functions can see of the system, so that a model can stand in for it.
#![forbid(unsafe_code)]

use std::io::{self, Read, Seek};

use crate::syntax::Kind;

/// The size of one utmp record on this machine.
pub const UTMP_RECORD: usize = size_of::<libc::utmpx>();

/// A file that the functions read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// passwd or group.
    Database(Kind),
    /// Who is logged in on which terminal.
    Utmp,
    /// The uid that the kernel recorded at login.
    LoginUid,
}

impl Source {
    pub(crate) fn path(self) -> &'static str {
        match self {
            Self::Database(Kind::Passwd) => "/etc/passwd",
            Self::Database(Kind::Group) => "/etc/group",
            Self::Utmp => "/var/run/utmp",
            Self::LoginUid => "/proc/self/loginuid",
        }
    }
}

/// A terminal that a descriptor is open on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terminal {
    /// Its path without `/dev/`, as utmp writes it.
    pub line: Vec<u8>,
    /// Whether it is this process's controlling terminal.
    pub controlling: bool,
}

/// The running system, or a model of one.
pub trait World {
    /// An open file.
    type File: Read + Seek;
    /// Opens a file for reading, closed on exec.
    fn open(&self, source: Source) -> io::Result<Self::File>;
    /// The terminal on descriptor `fd`. ENOTTY or EBADF if there is none.
    fn terminal(&self, fd: i32) -> io::Result<Terminal>;
    /// Whether the process has a controlling terminal at all.
    fn has_controlling_terminal(&self) -> bool;
    /// `geteuid`
    fn effective_uid(&self) -> u32;
    /// `$LOGNAME`, which only the `musl` dialect reads.
    fn logname(&self) -> Option<Vec<u8>>;
}
