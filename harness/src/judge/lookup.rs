//! The rules for lookups by name and by id, and for getpw.

use std::borrow::Cow;

use super::buffer_size::{DueRecord, expected_answer, judge_erange};
use super::conventions::{ErrnoCheck, require_errno_unchanged, wrong_status_for_no_entry};
use super::finding::{Mismatch, mismatch};
use super::reading::{Reading, attribute};
use super::state::{ModelState, kind_of_loss};
use super::wording::{key_text, with_buffer_size};
use crate::model::case::{Call, Content, Fault, File, Flaw};
use crate::model::entry::{Entry, Field};
use crate::model::members::OptionalMembers;
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Observed, Value};

/// How many values `Call::offset` can have.
const OFFSETS: usize = 16;

/// What the rules for lookups remember until a file changes.
#[derive(Default)]
pub struct Lookups {
    /// For each offset of the buffer, the last lookup that gave an entry.
    last_found: [Option<Call>; OFFSETS],
}

impl Lookups {
    /// Compares the answer of a lookup with the file. Returns whether the call gave no entry where
    /// a plain miss was due, so that [`judge_miss`] applies.
    pub fn judge(&mut self, state: &mut ModelState<'_>, observed: &Observed) -> bool {
        let call = &observed.call;
        let file = state.file(call.function.db());
        let content = file.or_empty(call.function.db());
        let due = content.records().find(|(_, record)| call.wants(record));
        if let Some(entry) = entry_given(observed, state.facts.absent_members) {
            let found = renamed_by_nscd(state, observed, &entry)
                .or_else(|| wrong_entry(observed, &content, due, &entry));
            state.report_any(call, found);
            // No later call is compared with a wrong answer.
            self.last_found[usize::from(call.offset)] =
                (!state.answer_is_wrong).then(|| call.clone());
            return false;
        }
        let outcome = Outcome::of(observed);
        match (outcome, due) {
            (Outcome::BufferTooSmall, _) => self.judge_erange(state, observed, &content, due),
            (Outcome::Failed(errno), _) if state.accept_failure(observed, &file, errno) => {}
            _ if file == File::Directory => state.report_hidden_eisdir(observed),
            _ if file == File::Missing => {}
            (_, Some((line, record))) => {
                let broken = Rule::EntryFound.by(Output::Entry, kind_of_loss(outcome));
                let expected = expected_answer(state, observed, record);
                let got = format!("{}, for {}", observed.outcome(), key_text(call));
                state.report(call, mismatch(broken, expected, got).at(line));
            }
            (_, None) => {
                // A libc may refuse a file that has odd lines. This lookup loses nothing by that.
                let is_refusal = outcome.may_be_refusal() && !content.is_well_formed();
                return observed.injected().is_none() && !is_refusal;
            }
        }
        false
    }

    /// Judges a lookup that returned ERANGE.
    fn judge_erange(
        &self,
        state: &mut ModelState<'_>,
        observed: &Observed,
        content: &Content,
        due: DueRecord<'_>,
    ) {
        let call = &observed.call;
        // nscd's answer may be longer than the file's. An ample buffer falls under another rule.
        let is_comparable = !state.daemon.is_running() && call.size < state.ample_size(content);
        match self.success_with_smaller_buffer(call).filter(|_| is_comparable) {
            Some(smaller) => {
                let broken =
                    Rule::ErangeMonotonic.by(Output::Entry, FailureKind::RefusesEnoughRoom);
                let expected = with_buffer_size("the same entry as", smaller);
                let found = mismatch(broken, expected, with_buffer_size("ERANGE", call));
                state.report(call, found.at(due.map(|(line, _)| line)).against(call.function));
            }
            None => judge_erange(state, observed, content, due),
        }
    }

    /// The last lookup that gave an entry, if it was `call` with a smaller buffer.
    fn success_with_smaller_buffer(&self, call: &Call) -> Option<&Call> {
        let last = self.last_found[usize::from(call.offset)].as_ref()?;
        (last.size < call.size && *last == call.clone().sized(last.size)).then_some(last)
    }
}

/// Judges how a libc's lookup says that there is no such entry.
pub fn judge_miss(state: &mut ModelState<'_>, observed: &Observed) -> ErrnoCheck {
    let function = observed.call.function;
    if function.is_reentrant() && observed.seen.status > 0 {
        let broken = wrong_status_for_no_entry(Rule::MissReturnsZero, observed);
        state.report(&observed.call, mismatch(broken, "0 and no entry", observed.outcome()));
    }
    if function.is_lookup() && !function.is_reentrant() {
        require_errno_unchanged(state, observed, Rule::MissKeepsErrno)
    } else {
        ErrnoCheck::Pending
    }
}

/// The entry that a lookup gave, or that the line from getpw stands for.
fn entry_given(observed: &Observed, absent: OptionalMembers) -> Option<Cow<'_, Entry>> {
    match &observed.seen.value {
        Value::Text(line) => Some(Cow::Owned(absent.blank(&parse_getpw_line(line)))),
        value => value.entry().map(Cow::Borrowed),
    }
}

/// Splits any line into a user's fields. A missing field is empty, and a bad id is `u32::MAX`.
fn parse_getpw_line(line: &[u8]) -> Entry {
    let mut fields = line.strip_suffix(b"\n").unwrap_or(line).splitn(7, |&byte| byte == b':');
    let [name, password, uid, gid, gecos, dir, shell] =
        std::array::from_fn(|_| fields.next().unwrap_or_default());
    let id =
        |text| str::from_utf8(text).ok().and_then(|text| text.parse().ok()).unwrap_or(u32::MAX);
    Entry::user([name, password, gecos, dir, shell], id(uid), id(gid))
}

/// A lawful difference, if `entry` is just what nscd sent for a name, under another name. A
/// directory may know a user by several names, so nscd does that by design.
fn renamed_by_nscd(state: &ModelState<'_>, observed: &Observed, entry: &Entry) -> Option<Mismatch> {
    let call = &observed.call;
    let name = call.name.as_ref()?;
    if observed.fault_that_struck() != Some(Fault::Reply(Flaw::OtherKey)) {
        return None;
    }
    let served = state.daemon.content(call.function.db());
    let (_, record) = served.records().find(|(_, record)| call.wants(record))?;
    let is_as_sent = entry.name() == Flaw::other_name(name)
        && entry.ids == record.ids
        && entry.fields().skip(1).map(Field::text).eq(record.fields().skip(1).map(Field::text));
    let broken = Rule::DaemonNameAsAsked.by(Output::Entry, FailureKind::WrongKey);
    let expected = format!("an entry for {}, an error, or a miss", key_text(call));
    is_as_sent.then(|| mismatch(broken, expected, format!("{entry} for {}", key_text(call))))
}

/// How `entry`, which a lookup gave, differs from the record that was `due`.
fn wrong_entry(
    observed: &Observed,
    content: &Content,
    due: DueRecord<'_>,
    entry: &Entry,
) -> Option<Mismatch> {
    let call = &observed.call;
    let expected = match due {
        Some((_, record)) if record == entry => return None,
        Some((_, record)) => record.to_string(),
        None if observed.injected().is_some() => "an error, or a miss".into(),
        None => "a miss".into(),
    };
    let due_line = due.map(|(line, _)| line);
    let line_of_entry =
        content.records().find(|(_, record)| *record == entry).map(|(line, _)| line);
    // The entry may lawfully come from the due line, or from an odd line before it.
    let candidates = content.odd_lines(0..due_line.unwrap_or(usize::MAX)).chain(due_line);
    let reading = attribute(content, candidates, entry);
    let is_fair = reading.as_ref().is_some_and(Reading::is_fair);

    // An entry whose key differs because the right line was misread is reported as that misreading.
    let is_misreading = line_of_entry.is_none() && reading.is_some() && !is_fair;
    if !call.wants(entry) && !is_misreading {
        // An odd line may or may not be read as the entry that was asked for.
        let expected = if due.is_none() && !content.is_well_formed() {
            format!("an entry for {}, or a miss", key_text(call))
        } else {
            expected
        };
        let broken = Rule::KeyMatches.by(Output::Entry, FailureKind::WrongKey);
        let got = format!("{entry} for {}", key_text(call));
        return Some(mismatch(broken, expected, got).at(line_of_entry));
    }
    let broken = if line_of_entry.is_some() && !is_fair {
        Rule::FirstDuplicateWins.by(Output::Entry, FailureKind::Later)
    } else if let Some(reading) = reading {
        return reading.mismatch;
    } else {
        Rule::EntryNotInvented.by(Output::Entry, FailureKind::Invented)
    };
    Some(mismatch(broken, expected, entry).at(due_line))
}
