//! What C keeps for the whole process: cursors, static results and settings.
#![forbid(unsafe_code)]

use std::mem::MaybeUninit;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::system::System;
use crate::dialect::{Cursor, Dialect, Family};
use crate::syntax::Kind;

static DIALECT: OnceLock<Dialect> = OnceLock::new();
/// Each with the result of its plain call, so that such a call takes one lock.
static ENUMERATIONS: [Mutex<(Cursor<System>, Storage)>; 2] =
    [const { Mutex::new((None, Storage::EMPTY)) }; 2];
static STORAGE: [Mutex<Storage>; 6] = [const { Mutex::new(Storage::EMPTY) }; 6];

/// A plain function's static result.
pub(super) struct Storage {
    pub bytes: Vec<MaybeUninit<u8>>,
    /// The result before that one.
    pub spare: Vec<MaybeUninit<u8>>,
    /// See `Caller::storage`.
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

/// Whose static result. Each has its own, so that results last longer than C promises.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    Lookup(Kind),
    Stream(Kind),
    Login,
    Cuserid,
}

pub(super) fn storage(slot: Slot) -> MutexGuard<'static, Storage> {
    let index = match slot {
        Slot::Lookup(kind) => kind as usize,
        Slot::Stream(kind) => 2 + kind as usize,
        Slot::Login => 4,
        Slot::Cuserid => 5,
    };
    STORAGE[index].lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn enumeration(kind: Kind) -> MutexGuard<'static, (Cursor<System>, Storage)> {
    ENUMERATIONS[kind as usize].lock().unwrap_or_else(PoisonError::into_inner)
}
