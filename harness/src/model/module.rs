//! An NSS module under test: how `--target` describes it, and what calling it has shown.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::case::{Call, Case, Content, File};
use super::entry::{Entry, id_names};
use super::function::{BOTH, Db, Function, Shape};
use super::learned::Learned;
use super::module_environment::Environment;
use super::show;
use super::supplied::{PrivateGroups, users_for_members};

/// Modules may pass over the ids below this, which are the system's.
pub const FIRST_ID: u32 = 1000;

/// The size of a gid array so large that no case makes `initgroups_dyn` grow it.
pub const AMPLE_GROUPS: usize = 1 << 17;

/// A generous bound on how much more buffer than its entry takes a module usually asks for.
pub const SLACK: u64 = 16384;

/// The most that it may ask for.
pub const MOST_EXTRA_ROOM: u64 = 8 << 20;

/// The name of the entry that a feed command is given in place of an empty file.
pub const FILLER_NAME: &[u8] = b"pwconform-filler";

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
    /// Its other entry points, such as those for shadow. They are never called.
    pub untested_entry_points: Vec<String>,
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

    /// The users that are staged beside those of `files`. With a feed command, every member of a
    /// group is made a user.
    pub fn added_users(&self, files: &[File; 2]) -> Vec<Entry> {
        match files {
            [File::Content(passwd), File::Content(group)]
                if self.feed().is_some() && self.path(Db::Passwd).is_some() =>
            {
                users_for_members(passwd, group)
            }
            _ => Vec::new(),
        }
    }

    /// What is staged for `db` when the case has `files`. Many tools make nothing of an empty input,
    /// so a feed command always gets one entry, which then counts as the module's own.
    pub fn staged<'a>(&self, db: Db, files: &'a [File; 2]) -> Cow<'a, [u8]> {
        const FILLERS: [&str; 2] =
            ["pwconform-filler:x:48878:48878:f:/:/bin/sh\n", "pwconform-filler:x:48878:\n"];
        let mut bytes = Cow::from(files[db as usize].bytes());
        if bytes.is_empty() && self.feed().is_some() {
            bytes = FILLERS[db as usize].as_bytes().into();
        }
        let added = if db == Db::Passwd { self.added_users(files) } else { Vec::new() };
        if !added.is_empty() {
            let bytes = bytes.to_mut();
            if !bytes.ends_with(b"\n") {
                bytes.push(b'\n');
            }
            bytes.extend(&Content::from_records(db, added, true).bytes);
        }
        bytes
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
    /// The size of buffer that it wants even for a short entry, if the usual size is too small.
    pub extra_room: u64,
    /// Set if it makes private groups for staged users.
    pub private_groups: Option<PrivateGroups>,
    pub learned: Arc<Learned>,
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
            extra_room: 0,
            private_groups: None,
            learned: Arc::default(),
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

    /// The entries that it may give because of `files`, which do not hold them: the users that are
    /// staged for members, and private groups.
    pub fn derived_entries(&self, files: &[File; 2]) -> HashSet<Entry> {
        let added = self.module.added_users(files);
        let mut derived = HashSet::new();
        if let Some(private) = &self.private_groups {
            let passwd = files[Db::Passwd as usize].or_empty(Db::Passwd);
            let users = passwd.records().map(|(_, user)| user).chain(self.own_entries(Db::Passwd));
            derived.extend(users.chain(&added).map(|user| private.of(user)));
        }
        derived.extend(added);
        derived
    }

    /// The entry as it may be printed. A module's own data may be real, and hold real passwords.
    pub fn hide(&self, entry: &Entry) -> Entry {
        let Source::Own { keys } = &self.module.source else { return entry.clone() };
        let is_key = keys[entry.db as usize].iter().any(|key| key.as_bytes() == entry.name());
        self.learned.hide(entry, is_key)
    }

    /// The names of the entries of `db` whose answers have changed while it was tested.
    pub fn drifted_names(&self, db: Db) -> BTreeSet<Vec<u8>> {
        let drifted = self.learned.drifted().into_iter().filter(|entry| entry.db == db);
        drifted.map(|entry| entry.name().to_vec()).collect()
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

/// Whether an entry for an arbitrary key can be one that a module means to supply. With id 0 it is
/// more likely a struct that a miss has left half filled, and it would make anyone root.
pub fn may_be_supplied(entry: &Entry) -> bool {
    !entry.name().is_empty()
        && (entry.ids[0] != 0 || [&b"root"[..], b"wheel"].contains(&entry.name()))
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

impl ModuleInfo {
    /// The lines for the end of a report: what was tried, and what was not.
    pub fn summary(&self) -> Vec<String> {
        let mut lines = vec![self.to_string()];
        let untested = &self.module.untested_entry_points;
        if !untested.is_empty() {
            let count = show::count(untested.len(), "entry point");
            lines.push(format!("not tested: {count}: {}", show::joined(untested, ", ")));
        }
        for (db, noun) in BOTH.into_iter().zip(["user", "group"]) {
            let names = self.drifted_names(db);
            if !names.is_empty() {
                let examples = names.iter().take(3).map(|name| show::quoted(name));
                lines.push(format!(
                    "drifting data: {} changed between two askings, so those values were not compared: {}{}",
                    show::count(names.len(), noun),
                    show::joined(examples, ", "),
                    if names.len() > 3 { " and more" } else { "" },
                ));
            }
        }
        lines
    }
}

/// What was tried.
impl fmt::Display for ModuleInfo {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let functions = Function::all().filter(|&function| self.has(function)).count();
        let ways = if self.is_reached {
            format!("directly and through {} of glibc", show::count(functions, "function"))
        } else {
            "directly only, since glibc does not reach it".into()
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
        if self.private_groups.is_some() {
            write!(out, "; it makes private groups")?;
        }
        if self.extra_room > 0 {
            write!(out, "; it wants a buffer of up to {} KiB", self.extra_room >> 10)?;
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
