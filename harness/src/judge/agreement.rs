//! Self-consistency. Odd lines have no one right reading, but a libc should keep to its own.

use std::collections::HashMap;
use std::sync::Arc;

use super::finding::mismatch;
use super::state::{ModelState, key_text};
use crate::model::case::Content;
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, Shape};
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::Observed;

/// What a function has said.
struct EarlierAnswer<T> {
    by: Function,
    what: T,
}

#[derive(PartialEq, Eq, Hash)]
struct Key {
    name: Option<Arc<[u8]>>,
    id: u32,
}

/// What the libc has said of each file so far.
#[derive(Default)]
pub struct Agreement {
    answers: [HashMap<Key, EarlierAnswer<Option<Entry>>>; 2],
    /// The first whole enumeration.
    listings: [Option<EarlierAnswer<Vec<Entry>>>; 2],
}

fn text(entry: Option<&Entry>) -> String {
    entry.map_or("no entry".into(), Entry::to_string)
}

/// glibc shows `+` and `-` lines in enumeration and hides them from lookups, by design.
fn is_compat(entry: &Entry) -> bool {
    matches!(entry.name().first(), Some(b'+' | b'-'))
}

fn can_compare(state: &ModelState<'_>, content: &Arc<Content>) -> bool {
    let current =
        state.files[content.db as usize].content().is_some_and(|now| Arc::ptr_eq(now, content));
    current && !state.answers_may_vary && !content.is_well_formed() && !state.wrong
}

impl Agreement {
    pub fn forget(&mut self, db: Db) {
        (self.answers[db as usize], self.listings[db as usize]) = Default::default();
    }

    pub fn lookup(&mut self, state: &mut ModelState<'_>, it: &Observed, content: &Arc<Content>) {
        if !can_compare(state, content) {
            return;
        }
        let (by, answer, db) = (it.call.function, it.seen.value.entry(), content.db as usize);
        let key = Key { name: it.call.name.clone(), id: it.call.id };
        let first = self.answers[db]
            .entry(key)
            .or_insert_with(|| EarlierAnswer { by, what: answer.cloned() });
        let listed = self.listings[db].as_ref().map(|said| EarlierAnswer {
            by: said.by,
            what: said.what.iter().find(|entry| it.call.wants(entry)),
        });
        let (rule, other) = match listed {
            _ if first.by != by && first.what.as_ref() != answer => (
                Rule::PlainAndReentrantAgree,
                EarlierAnswer { by: first.by, what: first.what.as_ref() },
            ),
            Some(listed) if listed.what != answer && !listed.what.is_some_and(is_compat) => {
                (Rule::LookupAgreesWithEnumeration, listed)
            }
            _ => return,
        };
        let expected = format!("{}, as from {}", text(other.what), other.by);
        let observed = format!("{} for {}", text(answer), key_text(it));
        state.report(
            &it.call,
            mismatch(rule.by(Output::Entry, FailureKind::Disagrees), expected, observed)
                .against(other.by),
        );
    }

    /// A walk has come to its end with nothing wrong.
    pub fn listing(
        &mut self,
        state: &mut ModelState<'_>,
        it: &Observed,
        content: &Arc<Content>,
        what: Vec<Entry>,
    ) {
        let (by, listing) = (it.call.function, &mut self.listings[content.db as usize]);
        if !can_compare(state, content) {
            return;
        }
        let Some(first) = listing.as_ref() else {
            *listing = (by.shape() == Shape::Next).then_some(EarlierAnswer { by, what });
            return;
        };
        let differs = |&index: &usize| first.what.get(index) != what.get(index);
        if let Some(index) = (0..first.what.len().max(what.len())).find(differs) {
            let streams = by.shape() == Shape::Read;
            let rule =
                if streams { Rule::StreamAgreesWithDatabase } else { Rule::PlainAndReentrantAgree };
            let expected = format!("{}, as from {}", text(first.what.get(index)), first.by);
            let observed = format!("{} as entry {}", text(what.get(index)), index + 1);
            state.report(
                &it.call,
                mismatch(rule.by(Output::Entry, FailureKind::Disagrees), expected, observed)
                    .against(first.by),
            );
        }
    }
}
