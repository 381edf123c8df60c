//! A module's walk: each entry once, in any order, among those that it supplies itself.

use std::collections::HashMap;
use std::sync::Arc;

use super::status;
use crate::judge::finding::mismatch;
use crate::judge::lookup::{owed, short};
use crate::judge::reading::attribute;
use crate::judge::state::{ModelState, lack};
use crate::model::case::{Content, File};
use crate::model::entry::Entry;
use crate::model::function::Shape;
use crate::model::module::ModuleInfo;
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Observed, Status};

#[derive(Default)]
pub struct ModuleEnumeration {
    /// What it reads. `None` while it is closed.
    file: Option<File>,
    /// By name, the lines that it has yet to give.
    awaited: HashMap<Vec<u8>, Vec<usize>>,
    ended: bool,
    /// After a failure it may start again, or never go on.
    has_failed: bool,
    /// Whether it is no longer known what it has given, or what it reads.
    is_lost: bool,
}

impl ModuleEnumeration {
    fn open(&mut self, file: File) {
        *self = Self::default();
        for (line, record) in file.content().into_iter().flat_map(|it| it.records()) {
            self.awaited.entry(record.name().to_vec()).or_default().push(line);
        }
        self.file = Some(file);
    }

    pub fn lose(&mut self) {
        self.is_lost = self.file.is_some();
    }

    /// It may have been opened, and moved, by calls that were not all recorded.
    pub fn abandon(&mut self) {
        (self.file, self.is_lost) = (Some(File::Missing), true);
    }

    pub fn rewind(&mut self, state: &mut ModelState<'_>, it: &Observed) {
        if it.call.function.shape() == Shape::Close {
            return *self = Self::default();
        }
        let file = state.file(it.call.function.db());
        let may_fail = it.injected().is_some() || file.content().is_none();
        self.open(file);
        self.has_failed = it.seen.nss.is_some_and(Status::is_failure);
        if !may_fail {
            status::unfounded(state, it, Status::SUCCESS);
        }
    }

    pub fn next(&mut self, state: &mut ModelState<'_>, module: &ModuleInfo, it: &Observed) {
        let db = it.call.function.db();
        if self.file.is_none() {
            self.open(state.file(db));
        }
        let file = self.file.clone().unwrap_or(File::Missing);
        let content = file.or_empty(db);
        state.reading = Some(content.clone());
        // Of its own data, some entries may be for lookups alone.
        let listed =
            if module.module.has_own_data() { module.listed[db as usize] } else { usize::MAX };
        let first = |enumeration: &Self| {
            let line = enumeration
                .awaited
                .values()
                .flatten()
                .copied()
                .min()
                .filter(|&line| line < listed)?;
            Some((line, content.lines()[line].record.as_ref()?))
        };
        match (Outcome::of(it), it.seen.value.entry()) {
            _ if self.is_lost || state.wrong => self.is_lost = true,
            (_, Some(entry)) => self.entry(state, module, it, &content, entry),
            (Outcome::Short, _) => short(state, it, &content, None),
            (Outcome::Failed(errno), _) if self.has_failed || state.may_fail(it, &file, errno) => {
                self.has_failed = true
            }
            _ if self.has_failed && it.injected().is_none() => {}
            _ if file == File::Directory => state.hides_directory(it),
            _ if file == File::Missing => {}
            (outcome, _) => match first(self) {
                Some((line, record)) => {
                    let broken = Rule::EnumerationComplete.by(Output::Entry, lack(outcome));
                    state.report(
                        &it.call,
                        mismatch(broken, owed(state, it, record), it.outcome()).at(line),
                    );
                }
                None => {
                    self.ended = true;
                    status::unfounded(state, it, Status::NOTFOUND);
                }
            },
        }
        self.is_lost |= state.wrong;
    }

    fn entry(
        &mut self,
        state: &mut ModelState<'_>,
        module: &ModuleInfo,
        it: &Observed,
        content: &Arc<Content>,
        entry: &Entry,
    ) {
        let is_exact = |&line: &usize| content.lines()[line].record.as_ref() == Some(entry);
        if let Some(lines) = self.awaited.get_mut(entry.name())
            && let Some(at) = lines.iter().position(is_exact)
        {
            lines.remove(at);
            return;
        }
        if !module.module.has_own_data() && module.own_entries(entry.db).any(|own| own == entry) {
            return;
        }
        let wrong = |rule: Rule, how| {
            mismatch(rule.by(Output::Entry, how), "an entry not yet given, or the end", entry)
        };
        let found = match attribute(content, 0..content.lines().len(), entry) {
            None => wrong(Rule::EntryNotInvented, FailureKind::Invented),
            Some(reading) => {
                let name = content.lines()[reading.line].record.as_ref().map(Entry::name);
                let lines = name.and_then(|name| self.awaited.get_mut(name));
                lines.into_iter().for_each(|lines| lines.retain(|&line| line != reading.line));
                match reading.mismatch {
                    Some(found) => found,
                    None if self.has_failed => return,
                    None if self.ended => {
                        wrong(Rule::EndStaysEnd, FailureKind::Repeated).at(reading.line)
                    }
                    None => {
                        wrong(Rule::EnumerationComplete, FailureKind::Repeated).at(reading.line)
                    }
                }
            }
        };
        state.report(&it.call, found);
    }
}
