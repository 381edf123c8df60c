//! An NSS module under test: how `--target` describes it, and what calling it has shown.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::case::{Call, Case, Content};
use super::entry::{Entry, id_names};
use super::function::{BOTH, Db, Function, Shape};
use super::module_environment::Environment;
use super::show;

/// Modules may pass over the ids below this, which are the system's.
pub const FIRST_ID: u32 = 1000;

/// The size of a gid array so large that no case makes `initgroups_dyn` grow it.
pub const AMPLE_GROUPS: usize = 1 << 17;

/// A generous bound on how much more buffer than its entry takes a module may ask for.
pub const SLACK: u64 = 16384;

/// An NSS module, as its `--target` and its exported symbols describe it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Module {
    /// The service's name, as in `_nss_NAME_getpwnam_r`.
    pub name: String,
    pub library: PathBuf,
    pub source: Source,
    pub environment: Environment,
    /// The entry points that it exports for the databases under test, without `_nss_NAME_`.
    pub entry_points: Vec<String>,
    /// Where files may be made, inside the sandbox only. Outer ones come first.
    pub folders: Vec<PathBuf>,
    /// Where the feed command runs.
    pub home: PathBuf,
}

/// Where a module's entries come from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    /// Each case's files appear at `paths`, and then `feed` runs.
    Staged { paths: [Option<PathBuf>; 2], feed: Option<String> },
    /// The module answers from data of its own. `keys` are names, or ids if they are all digits,
    /// that the user says it knows.
    Own { keys: [Vec<String>; 2] },
}

impl Module {
    /// Where the module reads a case's file for `db`.
    pub fn path(&self, db: Db) -> Option<&PathBuf> {
        let Source::Staged { paths, .. } = &self.source else { return None };
        paths[db as usize].as_ref()
    }

    /// The command that turns the staged files into the module's own format.
    pub fn feed(&self) -> Option<&str> {
        let Source::Staged { feed, .. } = &self.source else { return None };
        feed.as_deref()
    }

    /// The command that starts the module's daemon.
    pub fn daemon(&self) -> Option<&str> {
        self.environment.daemon.as_deref()
    }

    /// Whether a command of the user's runs in the sandbox. The machine is then read-only, and it
    /// is that command which reads a case's files.
    pub fn runs_commands(&self) -> bool {
        self.feed().is_some() || self.daemon().is_some()
    }

    pub fn has_own_data(&self) -> bool {
        matches!(self.source, Source::Own { .. })
    }

    /// The symbol behind `function`, if it is exported.
    pub fn symbol(&self, function: Function) -> Option<String> {
        let wanted = function.nss_form()?.entry_point();
        let is_exported = self.entry_points.iter().any(|exported| exported == wanted);
        is_exported.then(|| format!("_nss_{}_{wanted}", self.name))
    }

    /// Whether calls of `function` reach it. A module need not export set*ent or end*ent.
    pub fn serves(&self, function: Function) -> bool {
        match function.shape() {
            Shape::Rewind | Shape::Close => {
                self.serves(Function::of(function.db(), Shape::Next, true))
            }
            _ => self.symbol(function).is_some(),
        }
    }

    /// What is staged for a file of these bytes. Many tools make nothing of an empty input, so a
    /// feed command always gets one entry, which then counts as the module's own.
    pub fn staged<'a>(&self, db: Db, bytes: &'a [u8]) -> &'a [u8] {
        const FILLERS: [&str; 2] =
            ["pwconform-filler:x:48878:48878:f:/:/bin/sh\n", "pwconform-filler:x:48878:\n"];
        if bytes.is_empty() && self.feed().is_some() {
            FILLERS[db as usize].as_bytes()
        } else {
            bytes
        }
    }
}

/// A module, and what experiments before the first case have shown of it.
#[derive(Debug)]
pub struct ModuleInfo {
    pub module: Module,
    /// The entries that it supplies with nothing staged. For a module with its own data, these are
    /// all the entries that are known.
    pub own: [Arc<Content>; 2],
    /// How many of those, from the first, an enumeration gives.
    pub listed: [usize; 2],
    /// The lookups that the user's keys stand for.
    pub keys: Vec<Call>,
    /// Whether it enumerates each database.
    pub enumerates: [bool; 2],
    /// Whether glibc's functions lead to it.
    pub is_reached: bool,
    /// The Unix sockets through which it gets its daemon's replies.
    pub daemon_sockets: Vec<PathBuf>,
}

impl ModuleInfo {
    /// What is assumed of a module before any experiment.
    pub fn new(module: Module) -> Self {
        let own = BOTH.map(|db| Content::new(db, Vec::new()));
        Self {
            module,
            own,
            listed: [0; 2],
            keys: Vec::new(),
            enumerates: [true; 2],
            is_reached: true,
            daemon_sockets: Vec::new(),
        }
    }

    /// Whether calls of `function` reach it and are answered.
    pub fn has(&self, function: Function) -> bool {
        let is_enumeration = matches!(function.shape(), Shape::Rewind | Shape::Next | Shape::Close);
        self.module.serves(function) && (!is_enumeration || self.enumerates[function.db() as usize])
    }

    pub fn own_entries(&self, db: Db) -> impl Iterator<Item = &Entry> + Clone {
        self.own[db as usize].records().map(|(_, entry)| entry)
    }

    /// Whether a module may be asked to serve this entry.
    pub fn admits(&self, entry: &Entry) -> bool {
        let is_unreserved = |id: &u32| *id >= FIRST_ID && !(65534..=65535).contains(id);
        let is_own = |own: &Entry| own.name() == entry.name() || own.ids[0] == entry.ids[0];
        entry.ids[..id_names(entry.db).len()].iter().all(is_unreserved)
            && !RESERVED.contains(&entry.name())
            && !self.own_entries(entry.db).any(is_own)
            && (self.module.feed().is_none() || is_portable(entry))
    }

    /// Whether all the case's files are ones that a module may be asked to serve.
    pub fn admits_case(&self, case: &Case) -> bool {
        case.contents().all(|content| {
            content.is_well_formed() && content.records().all(|(_, entry)| self.admits(entry))
        })
    }
}

/// Names that a module may supply itself.
const RESERVED: [&[u8]; 3] = [b"root", b"nobody", b"nogroup"];

/// Whether a short script can carry the entry into another format.
fn is_portable(entry: &Entry) -> bool {
    let is_name = |name: &[u8]| {
        (1..32).contains(&name.len())
            && name[0].is_ascii_alphabetic()
            && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(byte))
    };
    let is_text = |text: &[u8]| {
        text.trim_ascii() == text
            && text.iter().all(|byte| byte.is_ascii_alphanumeric() || b" ,./_-".contains(byte))
    };
    let is_path = |path: &[u8]| {
        let is_plain = |part: &[u8]| !matches!(part, b"" | b"." | b"..");
        path.strip_prefix(b"/")
            .is_some_and(|relative| relative.split(|&byte| byte == b'/').all(is_plain))
    };
    entry.members().chain([entry.name()]).all(|name| is_name(name) && !RESERVED.contains(&name))
        && (entry.db == Db::Group || entry.fields().skip(3).all(|field| is_path(field.bytes())))
        && entry.fields().all(|field| is_text(field.bytes()))
}

/// What was tried, for the end of a report.
impl fmt::Display for ModuleInfo {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ways = if self.is_reached {
            "directly and through glibc"
        } else {
            "directly only, since glibc does not reach it"
        };
        write!(
            out,
            "tried: {}, {ways}",
            show::count(self.module.entry_points.len(), "entry point")
        )?;
        if self.module.has_own_data() {
            let [users, groups] = self.own.each_ref().map(|content| content.lines().len());
            let (users, groups) = (show::count(users, "user"), show::count(groups, "group"));
            write!(out, "; {users} and {groups} of its own")?;
        }
        for socket in &self.daemon_sockets {
            write!(out, "; its daemon at {}", show::path(socket))?;
        }
        let silent = BOTH.into_iter().filter(|&db| {
            self.module.serves(Function::of(db, Shape::ByName, true))
                && !self.has(Function::of(db, Shape::Next, true))
        });
        silent
            .map(super::function::db_name)
            .try_for_each(|db| write!(out, "; it does not enumerate {db}"))
    }
}
