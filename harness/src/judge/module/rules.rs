//! Puts each call of a module to the rules of its subject. errno is glibc's, and is not judged.

use super::enumeration::ModuleEnumeration;
use super::{groups, status};
use crate::judge::agreement::Agreement;
use crate::judge::grouplist::GroupLists;
use crate::judge::lookup::Lookups;
use crate::judge::state::ModelState;
use crate::model::case::Call;
use crate::model::entry::Entry;
use crate::model::function::{Db, Shape};
use crate::model::module::{FIRST_ID, ModuleInfo};
use crate::model::outcome::Outcome;
use crate::model::secret::HIDDEN;
use crate::model::transcript::{Observed, Status};

#[derive(Default)]
pub struct ModuleRules {
    enumerations: [ModuleEnumeration; 2],
    lookups: Lookups,
    lists: GroupLists,
}

impl ModuleRules {
    pub fn file_changes(&mut self, db: Db) {
        self.enumerations[db as usize].lose();
        (self.lookups, self.lists) = Default::default();
    }

    /// Threads have made the call, and not all of that was recorded.
    pub fn lose(&mut self, call: &Call) {
        if call.function.is_walk() {
            self.enumerations[call.function.db() as usize].abandon();
        }
    }

    /// `sound` says whether the result is fit to be compared.
    pub fn call(
        &mut self,
        state: &mut ModelState<'_>,
        module: &ModuleInfo,
        it: &Observed,
        sound: bool,
    ) {
        status::judge(state, it);
        let enumeration = &mut self.enumerations[it.call.function.db() as usize];
        match it.call.function.shape() {
            Shape::Next => enumeration.next(state, module, it),
            Shape::Rewind | Shape::Close => enumeration.rewind(state, it),
            _ if !sound || state.wrong => {}
            Shape::GroupList => groups::judge(state, &mut self.lists, it),
            _ => self.lookup(state, module, it),
        }
    }

    fn lookup(&mut self, state: &mut ModelState<'_>, module: &ModuleInfo, it: &Observed) {
        let (call, db) = (&it.call, it.call.function.db());
        let own = || module.own_entries(db).filter(|own| call.wants(own));
        // There may be more of its own data than it enumerates.
        let is_own = |entry: &Entry| {
            own().any(|own| own == entry)
                || (module.module.has_own_data() && call.wants(entry) && own().next().is_none())
        };
        // It need not look for what it would never serve.
        let wanted = Entry::group(
            call.name.as_deref().unwrap_or(b"a"),
            b"",
            if call.name.is_some() { FIRST_ID } else { call.id },
            [],
        );
        let is_barred = !module.module.has_own_data()
            && (!module.admits(&wanted) || call.id == u32::MAX || wanted.name().is_empty());
        if it.seen.value.entry().is_some_and(is_own)
            || call.name() == HIDDEN
            || (is_barred && Outcome::of(it) == Outcome::Absent)
        {
            return;
        }
        self.lookups.judge(state, &mut Agreement::default(), it);
        let may_fail = it.injected().is_some() || state.file(db).content().is_none();
        if matches!(Outcome::of(it), Outcome::Failed(_)) && !may_fail {
            status::unfounded(state, it, Status::NOTFOUND);
        }
    }
}
