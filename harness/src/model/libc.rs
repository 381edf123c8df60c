//! What is known of a libc under test: its name, its ABI, and which functions it has.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use bitflags::bitflags;
use pwgrp::engine::{Dialect, Family};

use super::function::Function;
use super::members::OptionalMembers;
use super::module::ModuleInfo;
use super::provider::{Provider, Selection};

/// What a target's executor reports about it when it starts.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    /// The libc's name and version. They are empty if it does not tell them.
    pub identity: [String; 2],
    /// The size of a pointer, in bytes.
    pub word: usize,
    pub big_endian: bool,
    /// The size of `struct utmp`.
    pub utmp_size: usize,
    /// `L_cuserid`
    pub cuserid_size: usize,
    pub abilities: Abilities,
    /// A bit for each function that it has.
    pub functions: u32,
    /// Whose code those are.
    pub provider: Provider,
    /// Which functions the user has asked to have judged.
    pub selection: Selection,
    /// The functions that cases do not call, as follows from those two.
    pub left_out: BTreeSet<Function>,
    /// A bit for each function that asks nscd for what the files lack, and not ahead of them. To
    /// such a function nscd is a source of entries, and not a cache that it can do without.
    pub needs_nscd: u32,
    /// The members that its structs lack.
    pub absent_members: OptionalMembers,
    /// Whether it comes with a compiler, which can say how functions are declared.
    pub has_headers: bool,
    /// Set if the target is an NSS module.
    pub module: Option<Arc<ModuleInfo>>,
    /// What it makes of nsswitch.conf, once a case has needed to know. All workers share it.
    pub nsswitch_use: Arc<OnceLock<NsswitchUse>>,
}

bitflags! {
    /// What an executor can do. A probe from an earlier release's source lacks the later ones.
    /// The bits are those of the wire protocol.
    #[derive(Clone, Copy, Debug, Default)]
    pub struct Abilities: u32 {
        /// It can end a name or a buffer where readable memory ends.
        const FENCES = 1;
        /// Fences at a buffer's start, symbolic links, and using up memory.
        const CONDITIONS = 2;
        /// It can cancel a thread.
        const CANCELS = 4;
        /// It runs under a sanitizer, whose report goes to a file.
        const SANITIZED = 8;
        /// A null array and a negative count for getgrouplist.
        const EDGES = 16;
        /// It can say where a call crashed.
        const CRASH_DUMPS = 32;
        /// It goes on counting a libc's descriptors when those have passed the low numbers.
        const COUNTS_MANY_DESCRIPTORS = 64;
        /// Aliased keys, calls in a thread, in a child and at exit, and `close-all`.
        const CONTEXTS = 128;
    }
}

impl Facts {
    /// Whether the target has the function, and it is not left out.
    pub fn has(&self, function: Function) -> bool {
        self.is_present(function) && !self.left_out.contains(&function)
    }

    /// Whether the target has the function, be it judged or not.
    pub fn is_present(&self, function: Function) -> bool {
        self.functions >> function.index() & 1 == 1
            && self.module.as_ref().is_none_or(|info| info.has(function))
    }

    /// See the field of this name.
    pub fn needs_nscd(&self, function: Function) -> bool {
        self.needs_nscd >> function.index() & 1 == 1
    }

    /// Whether the function is held to nsswitch.conf. It is, unless an experiment has shown that it
    /// reads only the files.
    pub fn follows_nsswitch(&self, function: Function) -> bool {
        match self.nsswitch_use.get() {
            Some(NsswitchUse::Ignored) => false,
            Some(NsswitchUse::Followed { ignored_by, .. }) => !ignored_by.contains(&function),
            Some(NsswitchUse::Untestable(_)) | None => true,
        }
    }

    /// The module, if it answers from data that no case controls.
    pub fn own_data(&self) -> Option<&ModuleInfo> {
        self.module.as_deref().filter(|info| info.module.has_own_data())
    }
}

/// What a libc makes of nsswitch.conf, as an experiment has shown.
#[derive(Clone, Debug)]
pub enum NsswitchUse {
    /// It reads the files, whatever nsswitch.conf says.
    Ignored,
    /// It asks the services that nsswitch.conf names.
    Followed {
        /// The functions that a library has replaced with ones that do not.
        ignored_by: BTreeSet<Function>,
        /// Whether a running process sees a change to nsswitch.conf.
        reloads: bool,
    },
    /// No service can be staged for it, for this reason.
    Untestable(String),
}

/// A target as reports name it.
#[derive(Clone, Debug)]
pub struct Libc {
    /// The words of `--target`.
    pub target: String,
    /// For people: `glibc 2.36`, `musl 1.2.3`, `glibc 2.36 32-bit`.
    pub label: String,
    /// Which libc it is, such as `glibc`. Empty if that is not known.
    pub name: String,
    /// The name of its baseline and of its folder of snapshots: `glibc-2.36`.
    pub slug: String,
    /// The name of the sandbox mechanism that it runs in.
    pub sandbox: &'static str,
    pub recipe: Recipe,
    /// The dialect that predicts it, if any does.
    pub dialect: Option<Dialect>,
    pub facts: Facts,
}

/// How to build and run `repro.c` on a libc: two commands for a shell.
#[derive(Clone, Debug)]
pub struct Recipe {
    pub compile: String,
    pub run: String,
}

/// Whether libcs of this family have the function.
pub fn provides(family: Family, function: Function) -> bool {
    family != Family::Musl
        || !(function == Function::GETPW || (function.is_enumeration() && function.is_reentrant()))
}
