//! Adapts a case that was written for a libc into one that an NSS module can be held to.
//!
//! Its files become well-formed, with ids from 1000 and no duplicates. Its calls go straight to the
//! entry points, and then again, in a new process, through glibc.

use std::collections::HashSet;
use std::sync::Arc;

use crate::model::case::{
    Action, Call, Case, Content, Edge, Fault, File, Rounds, Route, Series, Stage, Step, Way,
};
use crate::model::entry::{Entry, Field};
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::module::{FIRST_ID, ModuleInfo};
use crate::model::show;

/// The largest files that a feed command is given, and that also go through glibc.
const MOST_BYTES: usize = 1 << 17;

/// The most members of groups that a feed command is given, each of whom is staged as a user too.
const MOST_MEMBERS: usize = 4096;

/// A module with more entries of its own than this is enumerated only by `ask`.
const MOST_ENUMERATED: usize = 200;

/// The name of the case that puts a module's own data through every function.
pub const OWN_DATA: &str = "module/own-data";

/// Moves an id out of the system's range, which a module may pass over.
fn out_of_system_range(id: u32) -> u32 {
    if id < FIRST_ID { id + 2 * FIRST_ID } else { id }
}

fn count_members(content: &Content) -> usize {
    content.records().flat_map(|(_, entry)| entry.members()).collect::<HashSet<_>>().len()
}

/// Adapts `case` to `module`. Returns `None` if nothing of the case applies to that module.
pub fn fit(case: &Case, module: &ModuleInfo) -> Option<Case> {
    if case.is_for_module() {
        return Some(case.clone());
    }
    let adapter = ModuleAdapter { case, module };
    let is_large = case.size() > MOST_BYTES;
    if !case.steps.iter().all(|step| adapter.can_stage(step)) || (adapter.has_feed() && is_large) {
        return None;
    }
    if adapter.has_feed() && case.contents().any(|content| count_members(content) > MOST_MEMBERS) {
        return None;
    }
    let mut ways = vec![Way::Direct];
    if module.is_reached && !is_large && case.actions().all(|action| action.fault.is_none()) {
        ways.push(Way::Through);
    }
    // A section is the steps of one process.
    let mut sections = Vec::new();
    for way in ways {
        for steps in case.steps.split(|step| *step == Step::Restart) {
            let section = adapter.section(steps, way);
            let makes_call = section.iter().any(|step| !matches!(step, Step::Stage(_)));
            // Sections for a non-reentrant call and for its `_r` form become the same.
            if makes_call && !sections.contains(&section) {
                sections.push(section);
            }
        }
    }
    let steps = sections.join(&Step::Restart);
    let files = case.files.each_ref().map(|content| adapter.content(content));
    (!steps.is_empty()).then(|| Case { files, steps, dialect: None, ..case.clone() })
}

/// Adapts the parts of one case to one module.
struct ModuleAdapter<'a> {
    case: &'a Case,
    module: &'a ModuleInfo,
}

impl ModuleAdapter<'_> {
    fn has_feed(&self) -> bool {
        self.module.module.feed().is_some()
    }

    /// Whether the module reads a case's file for `db`.
    fn is_staged(&self, db: Db) -> bool {
        self.module.module.path(db).is_some()
    }

    /// Whether a module can be held to this step. Only faults of files and of its daemon apply: nscd and cancellation
    /// are glibc's business, and so is the allocator's behaviour when memory runs out. A feed
    /// command or a daemon cannot do without a file.
    fn can_stage(&self, step: &Step) -> bool {
        let is_file_fault = |fault: Fault| {
            fault.is_io() || matches!(fault, Fault::Short { .. } | Fault::Each(Series::Files))
        };
        match step {
            Step::Stage(Stage::Daemon { .. } | Stage::Services(_)) => false,
            Step::Stage(Stage::File { file, .. }) => {
                file.content().is_some() || !self.module.module.runs_commands()
            }
            _ => {
                let mut faults = step.actions().iter().filter_map(|action| action.fault);
                faults.all(|fault| is_file_fault(fault) || fault.is_outage())
            }
        }
    }

    /// The records of `content` that the module may be asked to serve, each name and id once.
    fn content(&self, content: &Content) -> Arc<Content> {
        let mut names = HashSet::new();
        let mut ids = HashSet::new();
        let mut records = Vec::new();
        for (_, record) in content.records().filter(|_| self.is_staged(content.db)) {
            let record = self.record(record);
            if self.module.admits(&record)
                && !names.contains(record.name())
                && ids.insert(record.ids[0])
            {
                names.insert(record.name().to_vec());
                records.push(record);
            }
        }
        let final_newline = self.has_feed() || !content.lacks_final_newline();
        Content::from_records(content.db, records, final_newline)
    }

    /// The record with its ids moved. For a feed command it also loses its password and any
    /// repeated member, since other formats keep passwords apart and members as a set. Some do
    /// not take `/` for a home, so that is replaced.
    fn record(&self, record: &Entry) -> Entry {
        let is_group = record.db == Db::Group;
        let ids = [
            out_of_system_range(record.ids[0]),
            if is_group { 0 } else { out_of_system_range(record.ids[1]) },
        ];
        let mut members = HashSet::new();
        let fields = record.fields().enumerate().filter_map(|(index, field)| match index {
            1 if self.has_feed() => Some(Field::Text(b"x")),
            3.. if self.has_feed() && is_group => members.insert(field.bytes()).then_some(field),
            3 if self.has_feed() && field.bytes() == b"/" => Some(Field::Text(b"/h")),
            _ => Some(field),
        });
        Entry::new(record.db, ids, fields)
    }

    /// The entry of the module's own data that stands in for record number `position` of the case's
    /// file. Different cases start at different entries.
    fn own_entry(&self, db: Db, position: usize) -> Option<&Entry> {
        let lines = self.module.own[db as usize].lines();
        if !self.module.module.has_own_data() || lines.is_empty() {
            return None;
        }
        let start = (show::hash(self.case.name.as_bytes()) % 9973) as usize;
        lines[(start + position) % lines.len()].record.as_ref()
    }

    /// The call with its key adapted. An id moves as those of the files do. For a module with its
    /// own data, a key that the case's file has becomes one that the module has.
    fn with_adapted_key(&self, call: &Call) -> Call {
        let db = call.function.db();
        let mut call = call.clone();
        let has_key = |entry: &Entry| match call.function {
            Function::GETGROUPLIST => entry.members().any(|member| member == call.name()),
            _ => call.wants(entry),
        };
        let position = self.case.files[db as usize].records().position(|(_, entry)| has_key(entry));
        let entry = position.and_then(|position| self.own_entry(db, position));
        match (call.function.shape(), entry) {
            (Shape::ByName, Some(entry)) => call.name = Some(entry.name().into()),
            (Shape::ById, Some(entry)) => call.id = entry.ids[0],
            (Shape::GroupList, Some(entry)) => {
                call.name = entry.members().next().map(Into::into).or(call.name)
            }
            (Shape::ById | Shape::GroupList, None) if call.id > 0 || position.is_some() => {
                call.id = out_of_system_range(call.id)
            }
            _ => {}
        }
        call
    }

    /// The action as it goes `way` to the module, or `None` if it does not apply.
    fn action(&self, action: &Action, way: Way) -> Option<Action> {
        let function = action.call.function;
        let mut action = Action { call: self.with_adapted_key(&action.call), ..action.clone() };
        let is_long = self.module.own[function.db() as usize].lines().len() > MOST_ENUMERATED;
        if !self.module.has(function)
            || action.call.edge != Edge::None
            || action.call.size > 1 << 24
            || (is_long && function.is_enumeration())
        {
            return None;
        }
        let is_direct = way == Way::Direct;
        let is_grouplist = function == Function::GETGROUPLIST;
        let is_non_reentrant = function.yields_entry() && !function.is_reentrant();
        if is_direct && (is_non_reentrant || is_grouplist) {
            let Call { name, id, errno, context, .. } = action.call;
            action.call = Call { name, id, errno, context, ..Call::new(function.nss_form()?) };
            action.grow = true;
        }
        // A buffer that is meant to be enough has to be so for this module too.
        let call = &mut action.call;
        if call.function.is_reentrant() && call.size >= Call::new(call.function).size {
            call.size += self.module.extra_room;
        }
        action.call.route = Route { full: is_direct && is_grouplist, ..Route::by(way) };
        // Only the staged files can be made to fail.
        if self.module.module.runs_commands() || !self.is_staged(function.db()) {
            action.fault =
                action.fault.map(|fault| if fault.is_outage() { fault } else { Fault::Limit });
        }
        Some(action)
    }

    /// Adapts repeated actions. If they run `at_once`, each enumeration is kept only once, since
    /// glibc lets one thread at a time into a module's enumeration.
    fn rounds(&self, plan: &Rounds, at_once: bool) -> Option<Rounds> {
        let mut enumerated = HashSet::new();
        let actions = plan.actions.iter().filter_map(|action| self.action(action, Way::Direct));
        let may_join = |action: &Action| {
            !at_once
                || !action.call.function.is_enumeration()
                || enumerated.insert(action.call.function)
        };
        let actions: Vec<_> = actions.filter(may_join).collect();
        let least = if at_once { plan.actions.len().min(2) } else { 1 };
        (actions.len() >= least).then_some(Rounds { rounds: plan.rounds, actions })
    }

    /// The step as it goes `way` to the module, or `None` if it does not apply.
    fn step(&self, step: &Step, way: Way) -> Option<Step> {
        Some(match step {
            Step::Call(action) => Step::Call(self.action(action, way)?),
            Step::Stage(Stage::File { db, file, in_place }) if self.is_staged(*db) => {
                let file = match file {
                    File::Content(content) => File::Content(self.content(content)),
                    // glibc's getgrouplist has no way to pass a module's failure on.
                    File::Directory if way == Way::Through => File::Missing,
                    other => other.clone(),
                };
                Step::Stage(Stage::File { db: *db, file, in_place: *in_place })
            }
            Step::Stage(Stage::CloseAll) => step.clone(),
            _ if way == Way::Through => return None,
            Step::Sweep(call) if call.function.is_reentrant() => {
                Step::Sweep(self.action(&call.clone().into(), way)?.call)
            }
            Step::Sweep(call) => Step::Call(self.action(&call.clone().into(), way)?),
            Step::Threads(plan) => Step::Threads(self.rounds(plan, true)?),
            // A module with a feed command tends to be slow.
            Step::Soak(_) if self.has_feed() && self.case.size() > 1024 => {
                return None;
            }
            Step::Soak(plan) => Step::Soak(self.rounds(plan, false)?),
            Step::Ask if !self.module.module.has_own_data() || self.case.name == OWN_DATA => {
                Step::Ask
            }
            _ => return None,
        })
    }

    /// Adapts the steps of one process, and finishes each enumeration that they leave half done. A
    /// module may give its entries in any order, so only a whole enumeration shows that one was
    /// lost.
    fn section(&self, steps: &[Step], way: Way) -> Vec<Step> {
        let mut steps: Vec<_> = steps.iter().filter_map(|step| self.step(step, way)).collect();
        for db in BOTH {
            let moves_cursor = |action: &&Action| {
                let function = action.call.function;
                function.db() == db
                    && !action.call.rewinds_in_child()
                    && matches!(function.shape(), Shape::Next | Shape::Rewind | Shape::Close)
            };
            let calls = steps.iter().filter(|step| matches!(step, Step::Call(_)));
            let last = calls.flat_map(Step::actions).rfind(moves_cursor);
            if last.is_some_and(|action| action.call.function.is_enumeration() && !action.all) {
                steps.push(Call::of(db, Shape::Next, true).by(way).until_the_end());
            }
        }
        steps
    }
}
