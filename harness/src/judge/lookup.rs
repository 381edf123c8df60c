//! Lookups by name and by id, getpw, and what they share with walks: room.

use std::borrow::Cow;

use super::agreement::Agreement;
use super::contract::errno_must_stay;
use super::finding::{Mismatch, mismatch};
use super::reading::{Reading, attribute};
use super::state::{ModelState, key_text, lack, wrong_status};
use crate::model::case::{Call, Content, File, generous_size};
use crate::model::entry::Entry;
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Observed, Value};

/// The record that a call ought to give, with its line.
pub type Due<'a> = Option<(usize, &'a Entry)>;

/// The last lookup that succeeded, by buffer offset.
#[derive(Default)]
pub struct Lookups([Option<Call>; 16]);

/// The line of getpw as an entry, cut as leniently as it can be.
fn from_line(line: &[u8]) -> Entry {
    let mut fields = line.strip_suffix(b"\n").unwrap_or(line).splitn(7, |&byte| byte == b':');
    let [name, password, uid, gid, gecos, dir, shell] =
        [(); 7].map(|()| fields.next().unwrap_or_default());
    let id =
        |text| str::from_utf8(text).ok().and_then(|text| text.parse().ok()).unwrap_or(u32::MAX);
    Entry::user([name, password, gecos, dir, shell], id(uid), id(gid))
}

impl Lookups {
    /// Gives whether errno has been judged too.
    pub fn judge(
        &mut self,
        state: &mut ModelState<'_>,
        agreement: &mut Agreement,
        it: &Observed,
    ) -> bool {
        let (call, function, outcome) = (&it.call, it.call.function, Outcome::of(it));
        let entry = match &it.seen.value {
            Value::Text(line) => Some(Cow::Owned(from_line(line))),
            value => value.entry().map(Cow::Borrowed),
        };
        let file = state.file(function.db());
        let content = file.or_empty(function.db());
        let due = content.records().find(|(_, record)| call.wants(record));
        let last = &mut self.0[usize::from(call.offset)];
        let sufficed =
            |last: &Call| last.size < call.size && *last == call.clone().sized(last.size);
        let mut missed = false;
        match (outcome, entry.as_deref(), due) {
            (_, Some(entry), _) => {
                found(it, &content, due, entry)
                    .into_iter()
                    .for_each(|found| state.report(call, found));
                *last = Some(call.clone());
            }
            (Outcome::Short, ..)
                if !state.daemon.is_running()
                    && call.size < generous_size(content.bytes.len())
                    && last.as_ref().is_some_and(sufficed) =>
            {
                let found = mismatch(
                    Rule::ErangeMonotonic.by(Output::Entry, FailureKind::Fussy),
                    "the entry",
                    "ERANGE",
                );
                state.report(call, found.at(due.map(|(line, _)| line)).against(function));
            }
            (Outcome::Short, ..) => short(state, it, &content, due),
            (Outcome::Failed(errno), ..) if state.may_fail(it, &file, errno) => {}
            _ if file == File::Directory => state.hides_directory(it),
            _ if file == File::Missing => {}
            (.., Some((line, record))) => {
                let observed = format!("{} for {}", it.outcome(), key_text(it));
                let broken = Rule::EntryFound.by(Output::Entry, lack(outcome));
                state.report(call, mismatch(broken, owed(state, it, record), observed).at(line));
            }
            // Refusing a file that has odd lines is honest, and costs this lookup nothing.
            _ => {
                missed = it.injected().is_none()
                    && (!outcome.may_be_refusal() || content.is_well_formed())
            }
        }
        if function.is_lookup() && matches!(outcome, Outcome::Found | Outcome::Absent) {
            agreement.lookup(state, it, &content);
        }
        missed &= !call.route.is_to_module();
        if missed && function.is_reentrant() && it.seen.status > 0 {
            let broken = wrong_status(Rule::MissReturnsZero, it);
            state.report(call, mismatch(broken, "0 and no entry", it.outcome()));
        }
        missed
            && function.is_lookup()
            && !function.is_reentrant()
            && errno_must_stay(state, it, Rule::MissKeepsErrno)
    }
}

fn found(it: &Observed, content: &Content, due: Due<'_>, entry: &Entry) -> Option<Mismatch> {
    if due.is_some_and(|(_, record)| record == entry) {
        return None;
    }
    let none = if it.injected().is_some() { "an error, or a miss" } else { "a miss" };
    let (line, expected) =
        (due.map(|(line, _)| line), due.map_or(none.into(), |(_, it)| it.to_string()));
    let record = content.records().find(|(_, record)| *record == entry).map(|(line, _)| line);
    let reading =
        attribute(content, content.odd_lines(0..line.unwrap_or(usize::MAX)).chain(line), entry);
    let fair = reading.as_ref().is_some_and(Reading::is_fair);
    let broken = match reading {
        _ if !it.call.wants(entry) && (record.is_some() || fair || reading.is_none()) => {
            let (broken, observed) = (
                Rule::KeyMatches.by(Output::Entry, FailureKind::Unasked),
                format!("{entry} for {}", key_text(it)),
            );
            // An odd line may or may not be read as the entry.
            let expected = match due.is_some() || content.is_well_formed() {
                true => expected,
                false => format!("an entry for {}, or a miss", key_text(it)),
            };
            return Some(mismatch(broken, expected, observed).at(record));
        }
        _ if record.is_some() && !fair => {
            Rule::FirstDuplicateWins.by(Output::Entry, FailureKind::Later)
        }
        Some(reading) => return reading.mismatch,
        None => Rule::EntryNotInvented.by(Output::Entry, FailureKind::Invented),
    };
    Some(mismatch(broken, expected, entry).at(line))
}

fn room(state: &ModelState<'_>, it: &Observed, record: &Entry) -> u64 {
    record.room(it.call.offset.into(), state.facts.word) as u64
}

/// What the call should have given, when `record` was due.
pub fn owed(state: &ModelState<'_>, it: &Observed, record: &Entry) -> String {
    match () {
        _ if it.call.function.is_reentrant() && it.call.size < room(state, it, record) => {
            if it.call.route.is_direct() {
                "NSS_STATUS_TRYAGAIN, *errnop = ERANGE"
            } else {
                "ERANGE"
            }
            .into()
        }
        _ if it.injected().is_some() => format!("an error, or {record}"),
        _ => record.to_string(),
    }
}

/// ERANGE came back. More room should give what is `due`.
pub fn short(state: &mut ModelState<'_>, it: &Observed, content: &Content, due: Due<'_>) {
    let needed = due.map_or(0, |(_, record)| room(state, it, record));
    // A bad reply may claim any length.
    let found = if it.call.size >= generous_size(content.bytes.len()) && !it.had_bad_reply() {
        let expected = due.map_or("an answer".into(), |(_, record)| record.to_string());
        mismatch(
            Rule::ErangeEnds.by(Output::Entry, FailureKind::Insatiable),
            expected,
            it.seen.answer(it.call.function),
        )
    } else if it.fault.is_none() && it.call.size >= needed && !it.call.route.is_to_module() {
        let broken = Rule::ErangeThreshold.by(Output::Buffer, FailureKind::Roomy);
        mismatch(
            broken,
            format!("{needed} bytes are enough"),
            format!("ERANGE with {}", it.call.size),
        )
    } else {
        return;
    };
    state.report(&it.call, found.at(due.map(|(line, _)| line)));
}
