//! What C keeps for the whole process: cursors, static results and settings.
#![forbid(unsafe_code)]

use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use super::system::System;
use crate::dialect::{Cursor, Dialect, Family};
use crate::syntax::Kind;

static DIALECT: OnceLock<Dialect> = OnceLock::new();
static ENVIRONMENT: AtomicBool = AtomicBool::new(false);
static CURSORS: [Mutex<Cursor<System>>; 2] = [const { Mutex::new(None) }; 2];
static STORAGE: [Mutex<Vec<MaybeUninit<u8>>>; 8] = [const { Mutex::new(Vec::new()) }; 8];
static GROWN: [AtomicUsize; 8] = [const { AtomicUsize::new(0) }; 8];

/// Makes the C-shaped functions follow `dialect`. Only the first call has an effect.
pub fn set_dialect(dialect: Dialect) {
    DIALECT.get_or_init(|| dialect);
}

/// Lets `PWGRP_PASSWD` and `PWGRP_GROUP` choose the files, except in a set-id program.
#[inline]
pub fn follow_environment() {
    if !follows_environment() {
        ENVIRONMENT.store(true, Ordering::Relaxed);
    }
}

pub(super) fn follows_environment() -> bool {
    ENVIRONMENT.load(Ordering::Relaxed)
}

pub(super) fn dialect() -> Dialect {
    DIALECT.get().copied().unwrap_or(Dialect::new(Family::Posix))
}

/// Whose static result. Each has its own, so that results last longer than C promises.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    Lookup(Kind),
    Enumeration(Kind),
    Stream(Kind),
    Login,
    Cuserid,
}

impl Slot {
    fn index(self) -> usize {
        match self {
            Self::Lookup(kind) => kind as usize,
            Self::Enumeration(kind) => 2 + kind as usize,
            Self::Stream(kind) => 4 + kind as usize,
            Self::Login => 6,
            Self::Cuserid => 7,
        }
    }
}

pub(super) fn storage(slot: Slot) -> MutexGuard<'static, Vec<MaybeUninit<u8>>> {
    STORAGE[slot.index()].lock().unwrap_or_else(PoisonError::into_inner)
}

/// See `Caller::storage`.
pub(super) fn grown(slot: Slot) -> &'static AtomicUsize {
    &GROWN[slot.index()]
}

pub(super) fn cursor(kind: Kind) -> MutexGuard<'static, Cursor<System>> {
    CURSORS[kind as usize].lock().unwrap_or_else(PoisonError::into_inner)
}
