//! Which libc a dialect imitates, and the constants of that libc.

use super::switch::Switches;
use crate::login::L_CUSERID;

/// Whose behaviour to follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Family {
    /// pwgrp's own behaviour, which skips every malformed line.
    Posix,
    /// The GNU C library's `files` service.
    Glibc,
    /// musl.
    Musl,
}

/// A family, and what varies within it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    /// Whose behaviour to follow.
    pub family: Family,
    /// What varies by version or distribution.
    pub switches: Switches,
    /// The size of a pointer and of a `long`, in bytes.
    pub word: usize,
}

impl Dialect {
    /// The family on this machine's word size, with every switch off.
    pub const fn new(family: Family) -> Self {
        Self { family, switches: Switches::NONE, word: size_of::<usize>() }
    }

    /// `sysconf` for the first buffer size to try. -1 is no limit.
    pub fn size_hint(self) -> i64 {
        if self.family == Family::Glibc { 1024 } else { -1 }
    }

    /// `L_cuserid`
    pub fn cuserid_size(self) -> usize {
        match self.family {
            Family::Posix => L_CUSERID,
            Family::Glibc => 9,
            Family::Musl => 20,
        }
    }

    /// `sysconf` for `_SC_LOGIN_NAME_MAX`.
    pub fn login_name_max(self) -> i64 {
        256
    }
}
