//! Makes a case for a libc into one that an NSS module may be held to.
//!
//! Its files become well-formed, with ids from 1000 and no duplicates. Its calls go straight to the
//! entry points, and then again, in a new process, through glibc.

use std::collections::HashSet;
use std::sync::Arc;

use crate::model::case::{
    Action, Call, Case, Content, Edge, Fault, File, Rounds, Route, Series, Stage, Step, Way,
};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::module::{FIRST_ID, ModuleInfo};
use crate::model::show;

/// The largest files that a feed command is given, and that also go through glibc.
const MOST_BYTES: usize = 1 << 17;

/// With more entries of its own than this, a module is walked only by `ask`.
const MOST_WALKED: usize = 200;

/// The case that puts a module's own data through everything.
pub const OWN_DATA: &str = "module/own-data";

fn moved(id: u32) -> u32 {
    if id < FIRST_ID { id + 2 * FIRST_ID } else { id }
}

/// `None` if nothing of the case applies to this module.
pub fn fit(case: &Case, module: &ModuleInfo) -> Option<Case> {
    if case.is_for_module() {
        return Some(case.clone());
    }
    let fitter = Fitter { case, module };
    let has_feed = module.module.feed().is_some();
    if !case.steps.iter().all(|step| fitter.can_stage(step))
        || (has_feed && case.size() > MOST_BYTES)
    {
        return None;
    }
    let sections = || case.steps.split(|step| *step == Step::Restart);
    let is_calm = case.size() <= MOST_BYTES && case.actions().all(|it| it.fault.is_none());
    let through = sections()
        .filter(|_| is_calm && module.is_reached)
        .map(|steps| fitter.section(steps, Way::Through));
    let all = sections().map(|steps| fitter.section(steps, Way::Direct)).chain(through);
    let calls = |steps: &Vec<Step>| steps.iter().any(|step| !matches!(step, Step::Stage(_)));
    let mut all: Vec<_> = all.filter(calls).collect();
    // A plain call and its `_r` form have become the same.
    (1..all.len()).rev().for_each(|at| drop(all[..at].contains(&all[at]).then(|| all.remove(at))));
    let steps = all.join(&Step::Restart);
    let files = case.files.each_ref().map(|content| fitter.content(content));
    (!steps.is_empty()).then(|| Case { files, steps, dialect: None, ..case.clone() })
}

struct Fitter<'a> {
    case: &'a Case,
    module: &'a ModuleInfo,
}

impl Fitter<'_> {
    fn is_staged(&self, db: Db) -> bool {
        self.module.module.path(db).is_some()
    }

    /// nscd and cancellation are glibc's business, and so is what a module's allocator does when
    /// memory runs out. A feed command needs a file.
    fn can_stage(&self, step: &Step) -> bool {
        let is_of_files = |it: Fault| {
            it.is_io() || matches!(it, Fault::Short { .. } | Fault::Each(Series::Files))
        };
        match step {
            Step::Stage(Stage::Daemon { .. }) => false,
            Step::Stage(Stage::File { file, .. }) => {
                file.content().is_some() || self.module.module.feed().is_none()
            }
            _ => step.actions().iter().filter_map(|it| it.fault).all(is_of_files),
        }
    }

    fn content(&self, content: &Content) -> Arc<Content> {
        let (db, has_feed) = (content.db, self.module.module.feed().is_some());
        let (mut names, mut ids) = (HashSet::new(), HashSet::new());
        let records = content.records().filter(|_| self.is_staged(db)).map(|(_, record)| {
            let ids =
                [moved(record.ids[0]), if db == Db::Passwd { moved(record.ids[1]) } else { 0 }];
            // Other formats keep passwords apart, and members as a set.
            let mut members = HashSet::new();
            let fields = record.fields().enumerate().filter_map(|(index, field)| match index {
                1 if has_feed => Some(Some(&b"x"[..]).into()),
                3.. if has_feed && db == Db::Group => {
                    members.insert(field.bytes()).then_some(field)
                }
                _ => Some(field),
            });
            Entry::new(db, ids, fields)
        });
        let is_first = |it: &Entry| {
            !names.contains(it.name()) && ids.insert(it.ids[0]) && names.insert(it.name().to_vec())
        };
        let records = records.filter(|it| self.module.admits(it)).filter(is_first).collect();
        Content::from_records(db, records, has_feed || !content.lacks_final_newline())
    }

    /// For a module with its own data, a key that the case's file has becomes one of the module's.
    fn keyed(&self, call: &Call) -> Call {
        let (db, mut call) = (call.function.db(), call.clone());
        let own = &self.module.own[db as usize];
        let lists = |entry: &Entry| entry.members().any(|it| it == call.name());
        let line =
            self.case.files[db as usize].records().position(|(_, entry)| match call.function {
                Function::GETGROUPLIST => lists(entry),
                _ => call.wants(entry),
            });
        let turn = line.map(|line| line + (show::hash(self.case.name.as_bytes()) % 9973) as usize);
        let entry = turn.filter(|_| self.module.module.has_own_data() && !own.lines().is_empty());
        let entry = entry.and_then(|turn| own.lines()[turn % own.lines().len()].record.as_ref());
        match (call.function.shape(), entry) {
            (Shape::ByName, Some(entry)) => call.name = Some(entry.name().into()),
            (Shape::ById, Some(entry)) => call.id = entry.ids[0],
            (Shape::GroupList, Some(entry)) => {
                call.name = entry.members().next().map(Into::into).or(call.name)
            }
            (Shape::ById | Shape::GroupList, None) if call.id > 0 || line.is_some() => {
                call.id = moved(call.id)
            }
            _ => {}
        }
        call
    }

    fn action(&self, action: &Action, way: Way) -> Option<Action> {
        let (mut it, function) =
            (Action { call: self.keyed(&action.call), ..action.clone() }, action.call.function);
        let is_long = self.module.own[function.db() as usize].lines().len() > MOST_WALKED;
        if !self.module.has(function)
            || it.call.edge != Edge::None
            || it.call.size > 1 << 24
            || (is_long && function.is_walk())
        {
            return None;
        }
        if way == Way::Direct
            && (!function.is_reentrant() && function.yields_entry()
                || function == Function::GETGROUPLIST)
        {
            let Call { name, id, errno, .. } = it.call;
            (it.call, it.grow) =
                (Call { name, id, errno, ..Call::new(function.entry_form()?) }, true);
        }
        it.call.route = Route {
            full: way == Way::Direct && function == Function::GETGROUPLIST,
            ..Route::by(way)
        };
        // Only the staged files can be made to fail.
        if self.module.module.feed().is_some() || !self.is_staged(function.db()) {
            it.fault = it.fault.map(|_| Fault::Limit);
        }
        Some(it)
    }

    /// glibc lets one thread at a time into a module's walk.
    fn rounds(&self, plan: &Rounds, at_once: bool) -> Option<Rounds> {
        let mut walked = HashSet::new();
        let actions = plan.actions.iter().filter_map(|it| self.action(it, Way::Direct));
        let may_join = |it: &Action| {
            !at_once || !it.call.function.is_walk() || walked.insert(it.call.function)
        };
        let actions: Vec<_> = actions.filter(may_join).collect();
        let least = if at_once { plan.actions.len().min(2) } else { 1 };
        (actions.len() >= least).then_some(Rounds { rounds: plan.rounds, actions })
    }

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
            _ if way == Way::Through => return None,
            Step::Sweep(call) if call.function.is_reentrant() => {
                Step::Sweep(self.action(&call.clone().into(), way)?.call)
            }
            Step::Sweep(call) => Step::Call(self.action(&call.clone().into(), way)?),
            Step::Threads(plan) => Step::Threads(self.rounds(plan, true)?),
            // A module that needs feeding tends to be slow.
            Step::Soak(_) if self.module.module.feed().is_some() && self.case.size() > 1024 => {
                return None;
            }
            Step::Soak(plan) => Step::Soak(self.rounds(plan, false)?),
            Step::Ask if !self.module.module.has_own_data() || self.case.name == OWN_DATA => {
                Step::Ask
            }
            _ => return None,
        })
    }

    /// Entries may come in any order, so only the end of a walk shows that one was lost.
    fn section(&self, steps: &[Step], way: Way) -> Vec<Step> {
        let mut steps: Vec<_> = steps.iter().filter_map(|step| self.step(step, way)).collect();
        for db in BOTH {
            let moves = |step: &&Step| matches!(step, Step::Call(it) if it.call.function.db() == db && matches!(it.call.function.shape(), Shape::Next | Shape::Rewind | Shape::Close));
            if matches!(steps.iter().rfind(moves), Some(Step::Call(it)) if it.call.function.is_walk() && !it.all)
            {
                steps.push(Call::of(db, Shape::Next, true).by(way).until_the_end());
            }
        }
        steps
    }
}
