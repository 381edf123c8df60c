//! The state that decides which outcomes are right: what is staged, and what the target may do.

use std::sync::Arc;

use crate::model::case::{
    Action, Call, Case, Content, Daemon, Fault, File, Login, ServiceRoom, Services, Stage, Step,
    StreamSource, generous_size,
};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Function, Shape};
use crate::model::libc::Facts;
use crate::model::members::OptionalMembers;
use crate::model::module::{MOST_EXTRA_ROOM, ModuleInfo, SLACK};
use crate::model::symptom::BrokenRule;

/// A buffer is ample for a libc if it has this many bytes, and [`AMPLE_FACTOR`] times the line's.
const LIBC_AMPLE_SIZE: u64 = 1024;

/// A member takes as little as two bytes of a line, but needs a pointer too in the buffer.
const AMPLE_FACTOR: u64 = 10;

/// What an NSS module may do and a libc may not.
#[derive(Clone)]
pub(super) struct Allowances {
    /// The entries that the target supplies by itself.
    pub own: [Arc<Content>; 2],
    /// How many of those, from the first, an enumeration gives.
    pub own_listed: [usize; 2],
    /// Whether the target answers from those alone, and reads none of the case's files.
    pub has_own_data: bool,
    /// Whether an enumeration may come in any order.
    pub any_order: bool,
    /// Whether an entry may point to constant strings outside the buffer.
    pub constant_strings: bool,
    /// The target may ask for a buffer of up to this size, however short the entry is.
    least_ample_size: u64,
    /// The module, if the target is one.
    module: Option<Arc<ModuleInfo>>,
}

impl Allowances {
    fn of(facts: &Facts) -> Self {
        match &facts.module {
            Some(info) => Self {
                own: info.own.clone(),
                own_listed: info.listed,
                has_own_data: info.module.has_own_data(),
                any_order: true,
                constant_strings: true,
                least_ample_size: 2 * (SLACK + info.extra_room),
                module: Some(info.clone()),
            },
            None => Self {
                own: BOTH.map(|db| Content::new(db, Vec::new())),
                own_listed: [0; 2],
                has_own_data: false,
                any_order: false,
                constant_strings: false,
                least_ample_size: LIBC_AMPLE_SIZE,
                module: None,
            },
        }
    }
}

/// Knows the right outcomes of calls at one point of a case. [`Oracle::apply`] moves it on.
#[derive(Clone)]
pub struct Oracle<'a> {
    pub(super) case: &'a Case,
    /// The finding in question. It decides which part of an outcome is held to what.
    pub(super) broken: BrokenRule,
    pub(super) allowances: Allowances,
    pub(super) facts: &'a Facts,
    /// The members that the target's structs lack, which are empty in every right entry.
    pub(super) absent_members: OptionalMembers,
    pub files: [File; 2],
    /// What each stream reads. It is `None` if the stream is not open, or reads what `put*ent`
    /// has written.
    streams: [Option<File>; 2],
    pub login: Arc<Login>,
    pub daemon: Daemon,
    pub(super) services: Services,
    /// Whether `put*ent` writes to a full device.
    pub sink_is_full: bool,
}

impl<'a> Oracle<'a> {
    /// Returns the oracle for the start of `case`.
    pub fn new(facts: &'a Facts, case: &'a Case, broken: BrokenRule) -> Self {
        let allowances = Allowances::of(facts);
        let files = if allowances.has_own_data { &allowances.own } else { &case.files };
        Self {
            case,
            broken,
            facts,
            files: files.clone().map(File::Content),
            allowances,
            absent_members: facts.absent_members,
            streams: [None, None],
            login: Arc::default(),
            daemon: Daemon::default(),
            services: Services::default(),
            sink_is_full: false,
        }
    }

    /// Takes note of a change to what the target can see.
    pub fn apply(&mut self, stage: &Stage) {
        match stage {
            Stage::File { db, file, .. } => self.files[*db as usize] = file.clone(),
            Stage::Login(login) => self.login = login.clone(),
            Stage::Daemon { content, swapped } => self.daemon.load(content, *swapped),
            Stage::Services(change) => self.services.apply(change),
            Stage::Open { stream, source } => {
                self.streams[usize::from(*stream)] = match *source {
                    StreamSource::File(db) | StreamSource::Pipe(db) => {
                        Some(self.files[db as usize].clone())
                    }
                    StreamSource::Written => None,
                }
            }
            Stage::Seek { .. } | Stage::CloseAll => {}
            Stage::Sink { full } => self.sink_is_full = *full,
        }
    }

    /// Returns the oracle for the point after `steps`.
    pub(super) fn after(&self, steps: &[Step]) -> Self {
        let mut later = self.clone();
        for step in steps {
            if let Step::Stage(stage) = step {
                later.apply(stage);
            }
        }
        later
    }

    /// Returns the file that the action reads, if that can be known.
    pub(super) fn file(&self, action: &Action) -> Option<File> {
        let db = action.call.function.db();
        if let Some(lawful) = self.through_services(action) {
            let first =
                lawful.contents.first().cloned().unwrap_or_else(|| Content::new(db, Vec::new()));
            return (!lawful.is_undefined).then_some(File::Content(first));
        }
        if action.call.function.shape() != Shape::Read {
            return Some(self.files[db as usize].clone());
        }
        Some(match self.streams[usize::from(action.call.stream)].clone()? {
            // A stream may hold the other database's file, which is then parsed as this one.
            File::Content(content) if content.db != db => {
                File::Content(Content::new(db, content.bytes.clone()))
            }
            file => file,
        })
    }

    /// Returns what the action reads. It is empty if there is no file to read.
    pub(super) fn content(&self, action: &Action) -> Arc<Content> {
        self.file(action).unwrap_or(File::Missing).or_empty(action.call.function.db())
    }

    pub(super) fn reads_directory(&self, action: &Action) -> bool {
        self.file(action) == Some(File::Directory)
    }

    /// Returns whether the action meets an error, which it may then report.
    pub fn meets_error(&self, action: &Action) -> bool {
        action.fault.and_then(Fault::errno).is_some() || self.reads_directory(action)
    }

    /// Returns the choices that count as right. A rule about a lawful difference accepts only the
    /// reference's choice, which is the first.
    pub(super) fn accepted<T>(&self, mut choices: Vec<T>) -> Vec<T> {
        if !self.broken.rule.verdict().fails() {
            choices.truncate(1);
        }
        choices
    }

    /// Returns everything that a call of the case may read, the target's own entries included.
    fn all_contents(&self) -> impl Iterator<Item = &Arc<Content>> {
        self.case.contents().chain(&self.allowances.own)
    }

    fn most_lines(&self) -> usize {
        let most = self.all_contents().map(|content| content.lines().len()).max().unwrap_or(0);
        most * ServiceRoom::of(self.case).factor
    }

    /// Returns the number of bytes in the case and in the target's own entries.
    pub fn data_size(&self) -> usize {
        let own: usize = self.allowances.own.iter().map(|content| content.bytes.len()).sum();
        let derived =
            self.derived_entries().iter().map(|entry| entry.line().len() + 1).sum::<usize>();
        self.case.size() + own + derived
    }

    /// Returns the size up to which a buffer is doubled for as long as a call asks for more.
    pub fn largest_buffer(&self) -> u64 {
        let extra_room = if self.allowances.module.is_some() { MOST_EXTRA_ROOM } else { 0 };
        (generous_size(self.data_size()) + extra_room).next_power_of_two()
    }

    /// Returns the entries that a module may make of the present files, in a fixed order.
    pub(super) fn derived_entries(&self) -> Vec<Entry> {
        let module = self.allowances.module.iter();
        let mut derived: Vec<_> =
            module.flat_map(|info| info.derived_entries(&self.files)).collect();
        derived.sort();
        derived
    }

    /// Returns the entries that a module may give by itself for this lookup.
    pub(super) fn supplied_for(&self, lookup: &Call) -> Vec<Entry> {
        let Some(info) = self.allowances.module.as_ref().filter(|_| !self.allowances.has_own_data)
        else {
            return Vec::new();
        };
        let db = lookup.function.db();
        let mut supplied = self.derived_entries();
        supplied.extend(info.own_entries(db).cloned());
        supplied.retain(|entry| entry.db == db && lookup.wants(entry));
        supplied.extend(info.learned.supplied_for(lookup));
        supplied
    }

    /// Returns a number of calls within which every enumeration of the case must have ended.
    pub fn most_enumeration_calls(&self) -> usize {
        let own: usize = self.allowances.own.iter().map(|content| content.lines().len()).sum();
        self.most_lines() + own + self.derived_entries().len() + self.case.steps.len() + 1
    }

    /// Returns a size, in bytes or in gids, with which `function` has no reason to ask for more.
    pub fn ample_size(&self, function: Function) -> u64 {
        if function == Function::GETGROUPLIST {
            return self.most_lines() as u64 + 1;
        }
        let services = ServiceRoom::of(self.case);
        self.all_contents()
            .flat_map(|content| content.lines())
            .map(|line| AMPLE_FACTOR * (services.factor * line.span.len()) as u64)
            .fold(self.allowances.least_ample_size.max(services.least_buffer as u64), u64::max)
    }
}
