//! What C keeps for the whole process: cursors, static results and settings.
#![forbid(unsafe_code)]

use std::mem::MaybeUninit;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::system::System;
use crate::dialect::{Cursor, Dialect, Family};
use crate::syntax::Kind;

static DIALECT: OnceLock<Dialect> = OnceLock::new();

/// The open enumeration of one database. The result of its non-reentrant call is kept with it, so
/// that such a call takes one lock.
pub(super) struct Enumeration {
    pub cursor: Cursor<System>,
    pub storage: Storage,
}

/// The static result of a non-reentrant function.
pub(super) struct Storage {
    /// The latest result: the struct, and then what it points at.
    pub bytes: Vec<MaybeUninit<u8>>,
    /// The result before that one.
    pub spare: Vec<MaybeUninit<u8>>,
    /// The size that the dialect takes the static buffer to have. See `Caller::storage`.
    pub grown: usize,
}

impl Storage {
    const EMPTY: Self = Self { bytes: Vec::new(), spare: Vec::new(), grown: 0 };
}

/// Makes the C-shaped functions follow `dialect`. Only the first call has an effect.
pub fn set_dialect(dialect: Dialect) {
    DIALECT.get_or_init(|| dialect);
}

pub(super) fn dialect() -> Dialect {
    DIALECT.get().copied().unwrap_or(Dialect::new(Family::Posix))
}

/// Names a static result. Each group of functions has its own, so that results last longer than C
/// promises.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    Lookup(Kind),
    Stream(Kind),
    Login,
    Cuserid,
}

/// Locks the static result of `slot`.
pub(super) fn storage(slot: Slot) -> MutexGuard<'static, Storage> {
    static STORAGE: [Mutex<Storage>; 6] = [const { Mutex::new(Storage::EMPTY) }; 6];
    let index = match slot {
        Slot::Lookup(Kind::Passwd) => 0,
        Slot::Lookup(Kind::Group) => 1,
        Slot::Stream(Kind::Passwd) => 2,
        Slot::Stream(Kind::Group) => 3,
        Slot::Login => 4,
        Slot::Cuserid => 5,
    };
    STORAGE[index].lock().unwrap_or_else(PoisonError::into_inner)
}

/// Locks the enumeration of a database.
pub(super) fn enumeration(kind: Kind) -> MutexGuard<'static, Enumeration> {
    static ENUMERATIONS: [Mutex<Enumeration>; 2] =
        [const { Mutex::new(Enumeration { cursor: None, storage: Storage::EMPTY }) }; 2];
    ENUMERATIONS[kind as usize].lock().unwrap_or_else(PoisonError::into_inner)
}
