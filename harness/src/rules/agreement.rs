//! Self-consistency. Odd lines have no one right reading, but a libc should keep to its own.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Judge, Rule, complaint, key_text, summary};
use crate::case::Content;
use crate::entry::Entry;
use crate::function::{Function, Shape};
use crate::transcript::Observed;

/// A name, or an id.
type Key = (Option<Arc<[u8]>>, u32);

/// What the libc has said of one file so far.
#[derive(Default)]
pub struct Memory {
    answers: HashMap<Key, (Function, Option<Entry>)>,
    /// The first whole enumeration.
    listing: Option<(Function, Vec<Entry>)>,
}

fn text(entry: Option<&Entry>) -> String {
    entry.map_or("no entry".into(), Entry::to_string)
}

/// glibc shows `+` and `-` lines in enumeration and hides them from lookups, by design.
fn is_compat(entry: &Entry) -> bool {
    matches!(entry.name().first(), Some(b'+' | b'-'))
}

impl Judge<'_> {
    fn can_compare(&self, content: &Arc<Content>) -> bool {
        let current =
            self.files[content.db as usize].content().is_some_and(|now| Arc::ptr_eq(now, content));
        current && !self.faulted && !content.is_well_formed() && !self.answer_was_wrong()
    }

    pub(super) fn lookup_agrees(&mut self, it: &Observed, content: &Arc<Content>) {
        if !self.can_compare(content) {
            return;
        }
        let (function, answer) = (it.call.function, it.seen.value.entry());
        let memory = &mut self.agreement[content.db as usize];
        let (first, earlier) = memory
            .answers
            .entry((it.call.name.clone(), it.call.id))
            .or_insert_with(|| (function, answer.cloned()));
        let listed = memory
            .listing
            .as_ref()
            .map(|(by, entries)| (*by, entries.iter().find(|entry| it.call.wants(entry))));
        let (rule, summary, by, other) = match listed {
            _ if *first != function && earlier.as_ref() != answer => (
                Rule::PlainAndReentrantAgree,
                "reads an odd line differently from its twin",
                *first,
                earlier.as_ref(),
            ),
            Some((by, listed)) if listed != answer && !listed.is_some_and(is_compat) => (
                Rule::LookupAgreesWithEnumeration,
                "reads an odd line differently from enumeration",
                by,
                listed,
            ),
            _ => return,
        };
        let found = complaint(
            rule,
            summary,
            format!("{}, as from {by}", text(other)),
            format!("{} for {}", text(answer), key_text(it)),
        );
        self.report(function, found);
    }

    /// A walk has come to its end with nothing out of place.
    pub(super) fn listing_agrees(
        &mut self,
        it: &Observed,
        content: &Arc<Content>,
        entries: Vec<Entry>,
        retried: bool,
    ) {
        let function = it.call.function;
        if !self.can_compare(content) {
            return;
        }
        let listing = &mut self.agreement[content.db as usize].listing;
        let Some((by, first)) = listing.as_ref() else {
            *listing = (function.shape() == Shape::Next).then_some((function, entries));
            return;
        };
        let Some(index) = (0..first.len().max(entries.len()))
            .find(|&index| first.get(index) != entries.get(index))
        else {
            return;
        };
        let (rule, summary) = match function.shape() {
            _ if retried && entries.len() < first.len() => {
                (Rule::ErangeKeepsEntry, summary::ERANGE_MOVES)
            }
            Shape::Read => {
                (Rule::StreamAgreesWithDatabase, "reads an odd line differently from enumeration")
            }
            _ => (Rule::PlainAndReentrantAgree, "reads an odd line differently from its twin"),
        };
        let found = complaint(
            rule,
            summary,
            format!("{}, as from {by}", text(first.get(index))),
            format!("{} as entry {}", text(entries.get(index)), index + 1),
        );
        self.report(function, found);
    }
}
