//! The right results of a whole enumeration, of a database or of a stream.

use super::answer::Answer;
use super::oracle::Oracle;
use crate::judge::lawful;
use crate::model::case::{Action, File, Step};
use crate::model::entry::Entry;

/// One right result of an enumeration that has been taken to its end.
#[derive(Clone, Debug, PartialEq)]
pub struct Listing {
    pub entries: Entries,
    /// The answer of the call that ends it. `None` accepts any.
    pub end: Option<Answer>,
}

/// The entries that an enumeration gives.
#[derive(Clone, Debug, PartialEq)]
pub enum Entries {
    /// These, in this order.
    Exactly(Vec<Entry>),
    /// Each of `required` once, in any order, and no others but those of `optional`.
    AnyOrder { required: Vec<Entry>, optional: Vec<Entry> },
    /// The start of one of these lists.
    StartOf(Vec<Vec<Entry>>),
    /// Any at all.
    Any,
}

/// What threads that share enumerations must get between them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Totals {
    pub entries: usize,
    /// The sum of the users' uids and the groups' gids.
    pub id_sum: usize,
}

/// Returns whether both actions advance the same enumeration or the same stream.
pub fn moves_same_cursor(one: &Action, other: &Action) -> bool {
    let cursor = |action: &Action| {
        (action.call.function.shape(), action.call.function.db(), action.call.stream)
    };
    one.call.function.is_enumeration() && cursor(one) == cursor(other)
}

impl Oracle<'_> {
    /// Returns the right results of the enumeration that starts in `steps` and that `last` ends.
    /// It gives each entry once, and may stop early only where a call may fail.
    pub(super) fn listings(&self, steps: &[Step], last: &Action) -> Vec<Listing> {
        let mut at_end = self.clone();
        let mut meets_error = self.meets_error(last);
        for step in steps {
            match step {
                Step::Stage(stage) => at_end.apply(stage),
                Step::Call(action) if moves_same_cursor(action, last) => {
                    meets_error |= at_end.meets_error(action);
                }
                _ => {}
            }
        }
        let (complete, partial) = if self.allowances.any_order {
            meets_error |= at_end.file(last) == Some(File::Missing);
            (vec![at_end.entries_in_any_order(last)], Entries::Any)
        } else {
            let mut lists = self.accepted(lawful::listings(&self.content(last)));
            lists.iter_mut().flatten().for_each(|entry| *entry = self.absent_members.blank(entry));
            (lists.iter().cloned().map(Entries::Exactly).collect(), Entries::StartOf(lists))
        };
        let mut listings = Vec::new();
        if !at_end.reads_directory(last) {
            let may_fail = at_end.through_services(last).is_some_and(|lawful| lawful.may_fail);
            let end = (last.call.function.is_reentrant() && !may_fail).then(|| at_end.miss(last));
            let ended = |entries| Listing { entries, end: end.clone() };
            listings.extend(complete.into_iter().map(ended));
        }
        for failure in at_end.failures(last, meets_error) {
            listings.push(Listing { entries: partial.clone(), end: Some(failure) });
        }
        listings
    }

    fn entries_in_any_order(&self, action: &Action) -> Entries {
        let db = action.call.function.db() as usize;
        let mut required: Vec<_> =
            self.content(action).records().map(|(_, entry)| entry.clone()).collect();
        let optional = if self.allowances.has_own_data {
            // The rest are known only from lookups.
            required.split_off(self.allowances.own_listed[db].min(required.len()))
        } else {
            let own = self.allowances.own[db].records().map(|(_, entry)| entry.clone());
            let derived = self.derived_entries().into_iter();
            own.chain(derived.filter(|entry| entry.db == action.call.function.db())).collect()
        };
        Entries::AnyOrder { required, optional }
    }

    /// Returns the totals of these enumerations, each of which has a cursor of its own.
    pub fn totals(&self, enumerations: &[&Action]) -> Totals {
        let mut totals = Totals::default();
        for action in enumerations {
            let db = action.call.function.db() as usize;
            let content = self.content(action);
            // A module may list its own entries beside those that are staged.
            let extra =
                if self.allowances.has_own_data { 0 } else { self.allowances.own_listed[db] };
            let own = self.allowances.own[db].records().take(extra);
            for (_, entry) in content.records().chain(own) {
                totals.entries += 1;
                totals.id_sum += entry.ids[0] as usize;
            }
        }
        totals
    }
}
