//! Hands each call of an NSS module to the rules for its kind of function. errno is not judged,
//! since it belongs to glibc.

use std::sync::Arc;

use super::enumeration::ModuleEnumeration;
use super::outages::Outages;
use super::own_entries::OwnEntries;
use super::{groups, status};
use crate::judge::grouplist::GroupLists;
use crate::judge::lookup::Lookups;
use crate::judge::state::{Allowances, ModelState};
use crate::judge::target::TargetRules;
use crate::model::case::{Call, Case, Content, File, Stage};
use crate::model::entry::Entry;
use crate::model::function::Shape;
use crate::model::libc::Facts;
use crate::model::module::{FIRST_ID, ModuleInfo};
use crate::model::outcome::Outcome;
use crate::model::secret::HIDDEN;
use crate::model::transcript::{Observed, Status};

/// What the rules for a module remember during one run.
pub struct ModuleRules {
    info: Arc<ModuleInfo>,
    enumerations: [ModuleEnumeration; 2],
    /// For each database, whether a call on its enumeration was made in a cancelled thread.
    was_interrupted: [bool; 2],
    outages: Outages,
    own: OwnEntries,
    lookups: Lookups,
    group_lists: GroupLists,
}

impl TargetRules for ModuleRules {
    fn initial_state<'a>(&self, case: &Case, facts: &'a Facts) -> ModelState<'a> {
        let allowances = Allowances {
            // A feed command may convert the file to a format that keeps members as a set.
            any_member_order: self.info.module.feed().is_some(),
            larger_buffer: true,
            kept_descriptors: true,
            own_data: self.info.module.has_own_data(),
        };
        let files = if allowances.own_data { &self.info.own } else { &case.files };
        ModelState::new(files.clone().map(File::Content), facts, allowances)
    }

    fn stage(&mut self, _: &ModelState<'_>, stage: &Stage) {
        if let Stage::File { db, .. } = *stage {
            self.enumerations[db as usize].file_changed();
            if self.own.file_changed() {
                self.enumerations.iter_mut().for_each(ModuleEnumeration::file_changed);
            }
            self.lookups = Lookups::default();
            self.group_lists = GroupLists::default();
        }
    }

    /// A module has no streams, and its enumeration sets `ModelState::open_content` by itself.
    fn open_content(&self, _: &Call) -> Option<Arc<Content>> {
        None
    }

    fn may_read_garbage(&self, call: &Call) -> bool {
        call.function.is_enumeration() && self.was_interrupted[call.function.db() as usize]
    }

    fn judge_call(&mut self, state: &mut ModelState<'_>, observed: &Observed, is_intact: bool) {
        let observed = &*self.outages.as_met(observed);
        status::judge(state, observed);
        let function = observed.call.function;
        let enumeration = &mut self.enumerations[function.db() as usize];
        match function.shape() {
            Shape::Next => enumeration.judge_next(state, &self.own, observed),
            Shape::Rewind => enumeration.judge_rewind(state, observed),
            Shape::Close => *enumeration = ModuleEnumeration::default(),
            _ if !is_intact || state.answer_is_wrong => {}
            // A name that is hidden cannot be asked for.
            _ if observed.call.name() == HIDDEN => {}
            Shape::GroupList => groups::judge(state, &mut self.group_lists, &self.own, observed),
            _ => self.judge_lookup(state, observed),
        }
    }

    fn called_in_threads(&mut self, call: &Call) {
        if call.function.is_enumeration() {
            self.enumerations[call.function.db() as usize].forget_position();
        }
    }

    fn called_in_cancelled_thread(&mut self, _: &ModelState<'_>, call: &Call) {
        if matches!(call.function.shape(), Shape::Next | Shape::Rewind | Shape::Close) {
            self.was_interrupted[call.function.db() as usize] = true;
        }
    }
}

impl ModuleRules {
    pub fn new(info: Arc<ModuleInfo>) -> Self {
        Self {
            own: OwnEntries::new(info.clone()),
            info,
            enumerations: Default::default(),
            was_interrupted: [false; 2],
            outages: Outages::default(),
            lookups: Lookups::default(),
            group_lists: GroupLists::default(),
        }
    }

    fn judge_lookup(&mut self, state: &mut ModelState<'_>, observed: &Observed) {
        let call = &observed.call;
        let outcome = Outcome::of(observed);
        let is_excused = self.own.judge_lookup(state, observed)
            || (outcome == Outcome::Absent && self.need_not_serve(call));
        if is_excused {
            return;
        }
        self.lookups.judge(state, observed);
        if matches!(outcome, Outcome::Failed(_)) && !status::may_fail(state, observed) {
            status::report_needless_failure(state, observed, Status::NOTFOUND);
        }
    }

    /// Whether the lookup's key is one that a module may ignore, such as a system id.
    fn need_not_serve(&self, call: &Call) -> bool {
        // This entry has the call's key, and is otherwise one that any module must serve.
        let with_key = match &call.name {
            Some(name) => Entry::group(name, b"", FIRST_ID, []),
            None => Entry::group(b"a", b"", call.id, []),
        };
        !self.info.module.has_own_data()
            && (!self.info.admits(&with_key) || call.id == u32::MAX || with_key.name().is_empty())
    }
}
