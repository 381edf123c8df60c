//! What differs between running a case on a libc and running it on an NSS module.

use std::borrow::Cow;
use std::sync::Arc;

use super::{ask, ask_module};
use crate::model::case::{Call, Content, File, Login, Step};
use crate::model::function::Db;
use crate::model::libc::Facts;
use crate::model::module::{MOST_EXTRA_ROOM, ModuleInfo};

/// The kind of code that a session tests.
#[derive(Clone)]
pub enum TargetKind {
    Libc,
    Module(Arc<ModuleInfo>),
}

impl TargetKind {
    pub fn of(facts: &Facts) -> Self {
        facts.module.clone().map_or(Self::Libc, Self::Module)
    }

    /// Why the target cannot be given this call, if it cannot.
    pub fn refusal(&self, call: &Call) -> Option<&'static str> {
        match (self, call.route.is_to_module()) {
            (Self::Libc, true) => Some("calls of an NSS module: the target is none"),
            (Self::Module(_), false) => Some("calls of a libc: the target is an NSS module"),
            _ => None,
        }
    }

    /// The bytes that are staged for `db` when a case has these files.
    pub fn staged_bytes<'a>(&self, db: Db, files: &'a [File; 2]) -> Cow<'a, [u8]> {
        match self {
            Self::Libc => files[db as usize].bytes().into(),
            Self::Module(info) => info.module.staged(db, files),
        }
    }

    /// The shell command that has to run after the staged files change.
    pub fn feed_command(&self) -> Option<&str> {
        match self {
            Self::Libc => None,
            Self::Module(info) => info.module.feed(),
        }
    }

    /// Whether the sandbox runs a daemon for the target.
    pub fn has_daemon(&self) -> bool {
        matches!(self, Self::Module(info) if info.module.daemon().is_some())
    }

    /// The entries that the target returns although no case holds them.
    pub fn own_entries(&self) -> &[Arc<Content>] {
        match self {
            Self::Libc => &[],
            Self::Module(info) => &info.own,
        }
    }

    /// How much more buffer than a libc the target may ask for.
    pub fn most_extra_room(&self) -> u64 {
        match self {
            Self::Libc => 0,
            Self::Module(_) => MOST_EXTRA_ROOM,
        }
    }

    /// The steps that an `ask` step expands to.
    pub fn ask_steps(&self, files: &[File; 2], login: Arc<Login>) -> Vec<Step> {
        match self {
            Self::Libc => ask::steps(files, login),
            Self::Module(info) => ask_module::steps(files, info),
        }
    }

    /// How many rounds a soak needs to confirm a leak. A module's call may take a hundred times as
    /// long as a libc's.
    pub fn long_soak_rounds(&self) -> u32 {
        match self {
            Self::Libc => 12_000,
            Self::Module(_) => 1600,
        }
    }
}
