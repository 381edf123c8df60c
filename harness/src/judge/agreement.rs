//! The rules that compare a libc's functions with each other.
//!
//! An odd line has no single right reading, but one libc should read it the same way in every
//! function. A well-formed file needs no such comparison, since each answer is compared with it.

use std::collections::HashMap;
use std::sync::Arc;

use super::finding::{Mismatch, mismatch};
use super::state::ModelState;
use super::wording::key_text;
use crate::model::case::Content;
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, Shape};
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::Observed;

/// The name or the id that a lookup asks for.
#[derive(PartialEq, Eq, Hash)]
struct Key {
    name: Option<Arc<[u8]>>,
    id: u32,
}

/// An answer, and the function that gave it.
struct EarlierAnswer<T> {
    function: Function,
    answer: T,
}

/// The libc's first answers about one file.
#[derive(Default)]
struct FirstAnswers {
    lookups: HashMap<Key, EarlierAnswer<Option<Entry>>>,
    /// The entries of the first enumeration that reached its end.
    enumeration: Option<EarlierAnswer<Vec<Entry>>>,
}

/// The libc's first answers about passwd and about group.
#[derive(Default)]
pub struct Agreement([FirstAnswers; 2]);

impl Agreement {
    /// Forgets the answers about a file that has changed.
    pub fn forget(&mut self, db: Db) {
        self.0[db as usize] = FirstAnswers::default();
    }

    /// Compares a lookup with the first lookup of the same key, and with the first enumeration.
    pub fn judge_lookup(&mut self, state: &mut ModelState<'_>, observed: &Observed) {
        let call = &observed.call;
        let db = call.function.db() as usize;
        let has_answer = call.function.is_lookup()
            && matches!(Outcome::of(observed), Outcome::Found | Outcome::Absent);
        let content = state.files[db].content();
        if !has_answer || !content.is_some_and(|content| can_compare(state, content)) {
            return;
        }
        let answer = observed.seen.value.entry();
        let got = || format!("{} for {}", entry_text(answer), key_text(call));
        let FirstAnswers { lookups, enumeration } = &mut self.0[db];
        let first = lookups
            .entry(Key { name: call.name.clone(), id: call.id })
            .or_insert_with(|| EarlierAnswer { function: call.function, answer: answer.cloned() });

        if first.function != call.function && first.answer.as_ref() != answer {
            let rule = Rule::ReentrantFormAgrees;
            state.report(call, disagreement(rule, first.function, first.answer.as_ref(), got()));
        } else if let Some(enumeration) = enumeration {
            let listed = enumeration.answer.iter().find(|entry| call.wants(entry));
            if listed != answer && !listed.is_some_and(is_compat_entry) {
                let rule = Rule::LookupAgreesWithEnumeration;
                state.report(call, disagreement(rule, enumeration.function, listed, got()));
            }
        }
    }

    /// Compares the `entries` of an enumeration or a stream, which has reached the end of `content`
    /// with no wrong answer, with those of the first enumeration.
    pub fn judge_listing(
        &mut self,
        state: &mut ModelState<'_>,
        observed: &Observed,
        content: &Arc<Content>,
        entries: Vec<Entry>,
    ) {
        if !can_compare(state, content) {
            return;
        }
        let function = observed.call.function;
        let is_stream = function.shape() == Shape::Read;
        let enumeration = &mut self.0[content.db as usize].enumeration;
        let Some(first) = enumeration else {
            if !is_stream {
                *enumeration = Some(EarlierAnswer { function, answer: entries });
            }
            return;
        };
        let longest = first.answer.len().max(entries.len());
        let differs = |&index: &usize| first.answer.get(index) != entries.get(index);
        let Some(index) = (0..longest).find(differs) else { return };
        let rule =
            if is_stream { Rule::StreamAgreesWithDatabase } else { Rule::ReentrantFormAgrees };
        let got = match entries.get(index) {
            Some(entry) => format!("{entry} as entry number {}", index + 1),
            None => format!("the end instead of entry number {}", index + 1),
        };
        let found = disagreement(rule, first.function, first.answer.get(index), got);
        state.report(&observed.call, found);
    }
}

/// Whether this event's answer about `content` should be the same as earlier ones.
fn can_compare(state: &ModelState<'_>, content: &Arc<Content>) -> bool {
    let current = state.files[content.db as usize].content();
    current.is_some_and(|current| Arc::ptr_eq(current, content))
        && !state.answers_may_vary
        && !content.is_well_formed()
        && !state.answer_is_wrong
}

/// Whether the entry comes from a `+` or `-` line. By design, glibc shows those in an enumeration
/// and hides them from lookups.
fn is_compat_entry(entry: &Entry) -> bool {
    matches!(entry.name().first(), Some(b'+' | b'-'))
}

fn disagreement(rule: Rule, other: Function, its_answer: Option<&Entry>, got: String) -> Mismatch {
    let expected = format!("the same as {other} gave: {}", entry_text(its_answer));
    mismatch(rule.by(Output::Entry, FailureKind::Disagrees), expected, got).against(other)
}

fn entry_text(entry: Option<&Entry>) -> String {
    entry.map_or("no entry".into(), Entry::to_string)
}
