//! What the harness learns of a module's own entries while cases run. All workers share it.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::case::Call;
use super::entry::Entry;
use super::secret::Passwords;

#[derive(Debug, Default)]
pub struct Learned(Mutex<Knowledge>);

#[derive(Debug, Default)]
struct Knowledge {
    passwords: Passwords,
    /// The last answer to each question. A question is the text of a step, which is made as the
    /// first call of a new process with nothing staged.
    answers: HashMap<String, BTreeSet<Entry>>,
    /// Both the old and the new form of each entry whose answer has changed.
    drifted: BTreeSet<Entry>,
    supplied: BTreeSet<Entry>,
}

impl Learned {
    fn lock(&self) -> MutexGuard<'_, Knowledge> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Remembers the entry's password, so that [`Self::hide`] finds it in any entry.
    pub fn note_password(&self, entry: &Entry) {
        self.lock().passwords.add(entry.field(1));
    }

    /// See [`Passwords::hide`].
    pub fn hide(&self, entry: &Entry, is_name_public: bool) -> Entry {
        self.lock().passwords.hide(entry, is_name_public)
    }

    /// Whether an answer to `question` has been noted.
    pub fn has_asked(&self, question: &str) -> bool {
        self.lock().answers.contains_key(question)
    }

    /// Notes what `question` gave. Where that differs from its last answer, the data has drifted.
    /// `hide` is applied to the last answer, which may hold a password that was not known then.
    pub fn note_answer(
        &self,
        question: String,
        answer: BTreeSet<Entry>,
        hide: impl Fn(&Entry) -> Entry,
    ) {
        let last = self.lock().answers.insert(question, answer.clone());
        if let Some(last) = last.filter(|last| *last != answer) {
            let last: BTreeSet<_> = last.iter().map(hide).collect();
            self.lock().drifted.extend(last.symmetric_difference(&answer).cloned());
        }
    }

    /// The entries that have come, gone or changed between two answers to one question.
    pub fn drifted(&self) -> Vec<Entry> {
        self.lock().drifted.iter().cloned().collect()
    }

    /// Notes an entry that the module gives although nothing is staged.
    pub fn note_supplied(&self, entry: Entry) {
        self.lock().supplied.insert(entry);
    }

    pub fn is_supplied(&self, entry: &Entry) -> bool {
        self.lock().supplied.contains(entry)
    }

    /// Those of the supplied entries that the lookup asks for.
    pub fn supplied_for(&self, lookup: &Call) -> Vec<Entry> {
        let is_wanted = |entry: &&Entry| entry.db == lookup.function.db() && lookup.wants(entry);
        self.lock().supplied.iter().filter(is_wanted).cloned().collect()
    }
}
