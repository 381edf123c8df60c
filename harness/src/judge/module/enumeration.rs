//! The rules for a module's enumeration. It must give each entry of the file once, in any order,
//! and may mix in the entries that the module supplies itself.

use std::collections::HashMap;

use super::own_entries::OwnEntries;
use super::status;
use crate::judge::buffer_size::{DueRecord, expected_answer, judge_erange};
use crate::judge::finding::{Mismatch, mismatch};
use crate::judge::reading::attribute;
use crate::judge::state::{ModelState, kind_of_loss};
use crate::model::case::{Content, File};
use crate::model::entry::Entry;
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Observed, Status};

/// The state of a module's enumeration of one database. The default is a closed one.
#[derive(Default)]
pub struct ModuleEnumeration {
    /// The file being read. It is `None` while the enumeration is closed.
    file: Option<File>,
    /// The indexes of the lines that have not been given yet, by the name on the line.
    remaining: HashMap<Vec<u8>, Vec<usize>>,
    has_ended: bool,
    /// Whether a call has failed. The enumeration may then start again, or never go on.
    has_failed: bool,
    /// Whether the judge no longer knows which entries have been given, or which file is read.
    is_untracked: bool,
}

impl ModuleEnumeration {
    fn opened_on(file: File) -> Self {
        let mut remaining = HashMap::<_, Vec<_>>::new();
        if let Some(content) = file.content() {
            for (line, record) in content.records() {
                remaining.entry(record.name().to_vec()).or_default().push(line);
            }
        }
        Self { file: Some(file), remaining, ..Self::default() }
    }

    /// Stops judging an open enumeration, which may go on with the old file or the new one.
    pub fn file_changed(&mut self) {
        self.is_untracked = self.file.is_some();
    }

    /// Takes note that calls which were not all recorded may have opened and moved the enumeration.
    pub fn forget_position(&mut self) {
        self.file = Some(File::Missing);
        self.is_untracked = true;
    }

    /// Judges `set*ent`.
    pub fn judge_rewind(&mut self, state: &mut ModelState<'_>, observed: &Observed) {
        *self = Self::opened_on(state.file(observed.call.function.db()));
        self.has_failed = observed.seen.nss.is_some_and(Status::is_failure);
        if !status::may_fail(state, observed) {
            status::report_needless_failure(state, observed, Status::SUCCESS);
        }
    }

    /// Judges `get*ent_r`, or `get*ent` through glibc.
    pub fn judge_next(
        &mut self,
        state: &mut ModelState<'_>,
        own: &OwnEntries,
        observed: &Observed,
    ) {
        let db = observed.call.function.db();
        let file = self.file.clone().unwrap_or_else(|| state.file(db));
        if self.file.is_none() {
            *self = Self::opened_on(file.clone());
        }
        let content = file.or_empty(db);
        state.open_content = Some(content.clone());
        if !self.is_untracked && !state.answer_is_wrong {
            match observed.seen.value.entry() {
                Some(entry) => {
                    let wrong = self.take_entry(state, own, &content, entry);
                    state.report_any(&observed.call, wrong);
                }
                None => self.judge_no_entry(state, own, observed, &file, &content),
            }
        }
        self.is_untracked |= state.answer_is_wrong;
    }

    /// Marks the line that `entry` comes from as given, and returns what is wrong with the entry.
    fn take_entry(
        &mut self,
        state: &ModelState<'_>,
        own: &OwnEntries,
        content: &Content,
        entry: &Entry,
    ) -> Option<Mismatch> {
        let record_at = |line: usize| content.lines()[line].record.as_ref();
        if let Some(lines) = self.remaining.get_mut(entry.name())
            && let Some(index) = lines.iter().position(|&line| record_at(line) == Some(entry))
        {
            lines.remove(index);
            return None;
        }
        if own.may_enumerate(state, entry) {
            return None;
        }

        let unexpected = |rule: Rule, kind| {
            let expected = "an entry that has not been returned yet, or the end";
            mismatch(rule.by(Output::Entry, kind), expected, entry)
        };
        let Some(reading) = attribute(content, 0..content.lines().len(), entry) else {
            return Some(unexpected(Rule::EntryNotInvented, FailureKind::Invented));
        };
        if let Some(record) = record_at(reading.line)
            && let Some(lines) = self.remaining.get_mut(record.name())
        {
            lines.retain(|&line| line != reading.line);
        }
        if reading.mismatch.is_some() || self.has_failed {
            return reading.mismatch;
        }
        let rule = if self.has_ended { Rule::EndStaysEnd } else { Rule::EnumerationComplete };
        Some(unexpected(rule, FailureKind::Repeated).at(reading.line))
    }

    /// Judges a call that gave ERANGE, an error or the end.
    fn judge_no_entry(
        &mut self,
        state: &mut ModelState<'_>,
        own: &OwnEntries,
        observed: &Observed,
        file: &File,
        content: &Content,
    ) {
        match Outcome::of(observed) {
            Outcome::BufferTooSmall => judge_erange(state, observed, content, None),
            Outcome::Failed(errno)
                if self.has_failed || state.accept_failure(observed, file, errno) =>
            {
                self.has_failed = true;
            }
            _ if self.has_failed && observed.injected().is_none() => {}
            _ if *file == File::Directory => state.report_hidden_eisdir(observed),
            _ if *file == File::Missing => {}
            outcome => match self.first_remaining(own, content) {
                Some((line, record)) => {
                    let broken = Rule::EnumerationComplete.by(Output::Entry, kind_of_loss(outcome));
                    let expected = expected_answer(state, observed, record);
                    let found = mismatch(broken, expected, observed.outcome());
                    state.report(&observed.call, found.at(line));
                }
                None => {
                    self.has_ended = true;
                    status::report_needless_failure(state, observed, Status::NOTFOUND);
                }
            },
        }
    }

    /// The first record that the enumeration has yet to give.
    fn first_remaining<'a>(&self, own: &OwnEntries, content: &'a Content) -> DueRecord<'a> {
        let steady = self.remaining.iter().filter(|(name, _)| !own.has_drifted(content.db, name));
        let line = steady.flat_map(|(_, lines)| lines).copied().min()?;
        // The last entries of a module's own data may be ones that only lookups find.
        if own.info.module.has_own_data() && line >= own.info.listed[content.db as usize] {
            return None;
        }
        Some((line, content.lines()[line].record.as_ref()?))
    }
}
