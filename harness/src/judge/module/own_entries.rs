//! Judges answers about two kinds of entry: supplied ones, which a module gives although no staged
//! file holds them, and drifted ones, which have changed in a module's own data during the test.

use std::cell::OnceCell;
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use crate::judge::buffer_size::expected_answer;
use crate::judge::finding::mismatch;
use crate::judge::state::ModelState;
use crate::judge::wording::key_text;
use crate::model::case::Call;
use crate::model::entry::Entry;
use crate::model::function::Db;
use crate::model::module::ModuleInfo;
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::secret::HIDDEN;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::Observed;

/// What is known of a module's supplied and drifted entries during one run.
pub struct OwnEntries {
    pub info: Arc<ModuleInfo>,
    drifted: Vec<Entry>,
    /// The entries that the module derives from the present files, such as private groups. They are
    /// computed when first needed.
    derived: OnceCell<HashSet<Entry>>,
    /// The last lookup that found a supplied entry since a file changed, and that entry.
    last_supplied: Option<(Call, Entry)>,
}

impl OwnEntries {
    pub fn new(info: Arc<ModuleInfo>) -> Self {
        let drifted = info.learned.drifted();
        Self { info, drifted, derived: OnceCell::new(), last_supplied: None }
    }

    /// Forgets what depends on the files. Returns whether the other database may have changed too.
    pub fn file_changed(&mut self) -> bool {
        self.derived.take();
        self.last_supplied = None;
        self.info.private_groups.is_some() || self.info.module.feed().is_some()
    }

    fn derived(&self, state: &ModelState<'_>) -> &HashSet<Entry> {
        self.derived.get_or_init(|| self.info.derived_entries(&state.files))
    }

    pub fn has_drifted(&self, db: Db, name: &[u8]) -> bool {
        self.drifted.iter().any(|entry| entry.db == db && entry.name() == name)
    }

    /// Whether a module with staged files gives `entry` by itself.
    fn is_supplied(&self, state: &ModelState<'_>, entry: &Entry) -> bool {
        !self.info.module.has_own_data()
            && (self.derived(state).contains(entry)
                || self.info.own_entries(entry.db).any(|own| own == entry)
                || self.info.learned.is_supplied(entry))
    }

    /// Whether an enumeration may give `entry` beside the lines that are due.
    pub fn may_enumerate(&self, state: &ModelState<'_>, entry: &Entry) -> bool {
        self.is_supplied(state, entry) || self.has_drifted(entry.db, entry.name())
    }

    /// The gids that a user's list may have or lack: those of groups that the module supplies, of
    /// the user's private group, and of groups that have drifted.
    pub fn optional_gids(&self, state: &ModelState<'_>, call: &Call) -> BTreeSet<u32> {
        let is_private = |group: &&Entry| group.name() == call.name();
        let lists_user = |group: &&Entry| group.members().any(|member| member == call.name());
        let is_staged = !self.info.module.has_own_data();
        let own = self.info.own_entries(Db::Group);
        own.filter(|group| is_private(group) || (is_staged && lists_user(group)))
            .chain(self.derived(state).iter().filter(is_private))
            .chain(&self.drifted)
            .filter(|entry| entry.db == Db::Group)
            .map(|group| group.ids[0])
            .collect()
    }

    /// Judges a lookup of a supplied or drifted entry. Returns true if the lookup needs no further
    /// judging, and false if the caller must compare it with the files.
    pub fn judge_lookup(&mut self, state: &mut ModelState<'_>, observed: &Observed) -> bool {
        let call = &observed.call;
        let db = call.function.db();
        let has_drifted = self.drifted.iter().any(|entry| entry.db == db && call.wants(entry));
        match (observed.seen.value.entry(), Outcome::of(observed)) {
            // A hidden name can be the right one only if the key would be hidden too.
            (Some(entry), _) if !call.wants(entry) => {
                let hides_key = |key: &Arc<[u8]>| {
                    self.info.hide(&Entry::group(key, b"", 0, [])).name() == HIDDEN
                };
                entry.name() == HIDDEN && call.name.as_ref().is_some_and(hides_key)
            }
            (Some(entry), _) if self.is_supplied(state, entry) => {
                self.last_supplied = Some((call.clone(), entry.clone()));
                true
            }
            (Some(entry), _) => has_drifted || self.is_in_own_data(call, entry),
            // A private group is made from the passwd file, which the module may fail to read.
            (None, Outcome::Failed(_)) => {
                self.info.private_groups.is_some() && state.file(Db::Passwd).content().is_none()
            }
            (None, outcome) => {
                has_drifted || (outcome == Outcome::Absent && self.report_loss(state, observed))
            }
        }
    }

    /// Whether `entry` is a right answer to `call` from a module with its own data, which may have
    /// more entries than it enumerates.
    fn is_in_own_data(&self, call: &Call, entry: &Entry) -> bool {
        let known = || self.info.own_entries(entry.db).filter(|own| call.wants(own));
        self.info.module.has_own_data()
            && (known().next().is_none() || known().any(|own| own == entry))
    }

    /// Reports a miss as a finding if the last lookup that found a supplied entry used the same
    /// function, and that entry has this call's key. Returns whether it has reported one.
    fn report_loss(&self, state: &mut ModelState<'_>, observed: &Observed) -> bool {
        let call = &observed.call;
        let Some((earlier, entry)) = &self.last_supplied else { return false };
        if earlier.function != call.function || !call.wants(entry) || observed.fault.is_some() {
            return false;
        }
        let broken = Rule::EntryFound.by(Output::Entry, FailureKind::Missing);
        let got = format!("{}, for {}", observed.outcome(), key_text(call));
        let found = mismatch(broken, expected_answer(state, observed, entry), got);
        state.report(call, found.against(call.function));
        true
    }
}
