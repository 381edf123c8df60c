//! Lookups by name and by id, getpw, and what they share with walks: failures and room.

use std::borrow::Cow;
use std::sync::Arc;

use super::outcome::Outcome;
use super::reading::{Reading, attribute};
use super::{Judge, Rule, complaint, generous_size, key_text, summary};
use crate::case::{Call, Content, File};
use crate::entry::Entry;
use crate::function::Function;
use crate::show;
use crate::transcript::{Observed, Value};

pub const HIDES_ERROR: &str = "reports a miss when the file cannot be read";

/// What has been learnt of how much room lookups need.
#[derive(Default)]
pub struct Room {
    /// By buffer offset.
    last_success: [Option<Call>; 16],
    largest_refused: [u64; Function::COUNT],
}

impl Room {
    pub fn forget(&mut self) {
        self.last_success = Default::default();
    }
}

/// The line of getpw as an entry, cut as leniently as it can be.
fn from_line(line: &[u8]) -> Entry {
    let mut fields = line.strip_suffix(b"\n").unwrap_or(line).splitn(7, |&byte| byte == b':');
    let [name, password, uid, gid, gecos, dir, shell] =
        [(); 7].map(|()| fields.next().unwrap_or_default());
    let id =
        |text| str::from_utf8(text).ok().and_then(|text| text.parse().ok()).unwrap_or(u32::MAX);
    Entry::user([name, password, gecos, dir, shell], id(uid), id(gid))
}

impl Judge<'_> {
    pub(super) fn lookup(&mut self, it: &Observed) {
        let (function, outcome) = (it.call.function, Outcome::of(it));
        let entry = match &it.seen.value {
            Value::Text(line) => Some(Cow::Owned(from_line(line))),
            value => value.entry().map(Cow::Borrowed),
        };
        let file = self.file(function.db());
        let content =
            file.content().cloned().unwrap_or_else(|| Content::new(function.db(), Vec::new()));
        let right = content.records().find(|(_, record)| it.call.wants(record));
        match (outcome, entry.as_deref()) {
            (_, Some(entry)) => {
                self.found(it, &content, right, entry);
                self.room.last_success[usize::from(it.call.offset)] = Some(it.call.clone());
            }
            (Outcome::Short, _) => self.short(it, &content, right),
            (Outcome::Failed(errno), _) if self.may_fail(it, &file, errno) => {}
            _ if file == File::Directory => self.hides_directory(it, HIDES_ERROR),
            _ if file == File::Missing => {}
            _ => match right {
                Some(right) => self.not_found(it, &content, right),
                None => self.miss(it, &content, outcome),
            },
        }
        if function.is_lookup() && matches!(outcome, Outcome::Found | Outcome::Absent) {
            self.lookup_agrees(it, &content);
        }
    }

    pub(super) fn hides_directory(&mut self, it: &Observed, summary: &'static str) {
        let observed = format!("{} for a directory", it.outcome());
        self.report(it.call.function, complaint(Rule::ErrorReported, summary, "EISDIR", observed));
    }

    /// Whether something really went wrong, so that failing with `errno` is an honest answer.
    pub(super) fn may_fail(&mut self, it: &Observed, file: &File, errno: i32) -> bool {
        let cause = match (it.injected(), file) {
            (Some(injected), _) => injected,
            (_, File::Directory) => libc::EISDIR,
            (_, File::Missing) => libc::ENOENT,
            _ => return false,
        };
        if errno != cause && errno > 0 {
            let other = complaint(
                Rule::ErrorNumberKept,
                "reports a failure under another number",
                show::errno(cause),
                show::errno(errno),
            );
            self.report(it.call.function, other);
        }
        true
    }

    fn found(
        &mut self,
        it: &Observed,
        content: &Arc<Content>,
        right: Option<(usize, &Entry)>,
        entry: &Entry,
    ) {
        let function = it.call.function;
        if right.is_some_and(|right| right.1 == entry) {
            return;
        }
        let expected = right.map_or("a miss".into(), |right| right.1.to_string());
        let line = right.map(|right| (content, right.0));
        let record =
            content.records().find(|record| record.1 == entry).map(|record| (content, record.0));
        let end = right.map_or(usize::MAX, |right| right.0);
        let reading =
            attribute(content, content.odd_lines(0..end).chain(right.map(|right| right.0)), entry);
        let fair = reading.as_ref().is_some_and(Reading::is_fair);
        let (rule, summary, line) = match reading {
            _ if !it.call.wants(entry) && (record.is_some() || fair || reading.is_none()) => {
                let observed = format!("{entry} for {}", key_text(it));
                return self.report_line(
                    function,
                    complaint(
                        Rule::KeyMatches,
                        "returns an entry that was not asked for",
                        expected,
                        observed,
                    ),
                    record,
                );
            }
            _ if record.is_some() && !fair => {
                (Rule::FirstDuplicateWins, "passes over the first entry that matches", line)
            }
            _ if !fair && self.was_there(entry) => (Rule::ChangeSeen, summary::STALE, line),
            Some(reading) => return self.reading(it, content, reading),
            None => (Rule::EntryNotInvented, summary::INVENTED, line),
        };
        self.report_line(function, complaint(rule, summary, expected, entry), line);
    }

    /// Reports what is wrong with a reading. Damage done for want of room has its own rule.
    pub(super) fn reading(
        &mut self,
        it: &Observed,
        content: &Arc<Content>,
        Reading { line, complaint: found, .. }: Reading,
    ) {
        let Some(found) = found else { return };
        let record = content.lines()[line].record.as_ref();
        let cut = matches!(found.rule, Rule::FieldExact | Rule::MembersExact)
            && record.is_some_and(|record| self.lacks_room(it, record));
        let found = if cut {
            complaint(
                Rule::ErangeWhenShort,
                "returns part of an entry that does not fit",
                "ERANGE",
                "0 and a damaged entry",
            )
        } else {
            found
        };
        self.report_line(it.call.function, found, Some((content, line)));
    }

    fn lacks_room(&self, it: &Observed, record: &Entry) -> bool {
        it.call.function.is_reentrant()
            && it.call.size < record.room(it.call.offset.into(), self.facts.word) as u64
    }

    /// Whether want of room is the likeliest reason that the record on `line` did not come back.
    pub(super) fn hides_lack_of_room(&self, it: &Observed, content: &Content, line: usize) -> bool {
        let other_cause = Outcome::of(it) == Outcome::Absent
            && (content.is_unended(line) || !content.is_well_formed());
        it.injected().is_none()
            && !other_cause
            && content.lines()[line]
                .record
                .as_ref()
                .is_some_and(|record| self.lacks_room(it, record))
    }

    /// ERANGE came back. `right` is the entry that more room should give.
    pub(super) fn short(
        &mut self,
        it: &Observed,
        content: &Arc<Content>,
        right: Option<(usize, &Entry)>,
    ) {
        let (call, line) = (&it.call, right.map(|right| (content, right.0)));
        let sufficed =
            |last: &Call| last.size < call.size && *last == call.clone().sized(last.size);
        let found = if call.size >= generous_size(content.bytes.len()) {
            complaint(
                Rule::ErangeEnds,
                "asks for more room however much it has",
                right.map_or("an answer".into(), |right| right.1.to_string()),
                "ERANGE",
            )
        } else if call.function.is_lookup()
            && self.room.last_success[usize::from(call.offset)].as_ref().is_some_and(sufficed)
        {
            complaint(
                Rule::ErangeMonotonic,
                "refuses a buffer larger than one that it accepted",
                "the entry",
                "ERANGE",
            )
        } else if it.fault.is_some() || right.is_some_and(|right| self.lacks_room(it, right.1)) {
            return;
        } else {
            let summary = if right.is_some() {
                "needs more room than the entry takes"
            } else {
                "needs room though it has no entry to give"
            };
            let needed = right.map_or(0, |right| right.1.room(call.offset.into(), self.facts.word));
            // Of a sweep, the largest size refused says the most. It is the threshold less one.
            let same = |old: &super::Breach| {
                (old.rule, old.function, old.summary)
                    == (Rule::ErangeThreshold, call.function, summary)
            };
            match self.breaches.iter().rposition(same) {
                Some(_) if call.offset != 0 => return,
                Some(old) if self.room.largest_refused[call.function.index()] < call.size => {
                    drop(self.breaches.remove(old))
                }
                Some(_) => return,
                None => {}
            }
            self.room.largest_refused[call.function.index()] = call.size;
            complaint(
                Rule::ErangeThreshold,
                summary,
                format!("{needed} bytes are enough"),
                format!("ERANGE with {}", call.size),
            )
        };
        self.report_line(call.function, found, line);
    }

    fn not_found(
        &mut self,
        it: &Observed,
        content: &Arc<Content>,
        (line, record): (usize, &Entry),
    ) {
        let earlier = &self.earlier[record.db as usize];
        let is_new =
            || earlier.iter().any(|old| !old.records().any(|record| it.call.wants(record.1)));
        let (rule, summary) = match () {
            _ if it.injected().is_some() => (Rule::EntryFound, HIDES_ERROR),
            _ if self.hides_lack_of_room(it, content, line) => {
                let found =
                    complaint(Rule::ErangeWhenShort, summary::NO_ERANGE, "ERANGE", it.outcome());
                return self.report_line(it.call.function, found, Some((content, line)));
            }
            _ if it.call.function == Function::GETPW && it.seen.errno == libc::ERANGE => {
                (Rule::EntryFound, "fails on a long line, with no way to ask for more room")
            }
            _ if Outcome::of(it) == Outcome::Absent && is_new() => {
                (Rule::ChangeSeen, "misses an entry that a change has added")
            }
            _ if Outcome::of(it) == Outcome::Absent && content.is_unended(line) => {
                (Rule::LastLineKept, summary::LAST_LINE_LOST)
            }
            _ if !content.is_well_formed() => (Rule::OddLineContained, summary::ODD_LINE_SPREADS),
            _ => (Rule::EntryFound, "does not find an entry"),
        };
        let observed = format!("{} for {}", it.outcome(), key_text(it));
        self.report_line(
            it.call.function,
            complaint(rule, summary, record, observed),
            Some((content, line)),
        );
    }

    /// There is no such entry, and none came back.
    fn miss(&mut self, it: &Observed, content: &Content, outcome: Outcome) {
        let function = it.call.function;
        // Refusing a file that has odd lines is honest, and costs this lookup nothing.
        if it.injected().is_some() || (outcome.may_be_refusal() && !content.is_well_formed()) {
            return;
        }
        if function.is_reentrant() && it.seen.status != 0 {
            self.report(
                function,
                complaint(
                    Rule::MissReturnsZero,
                    "reports a miss as an error",
                    "0 and no entry",
                    it.outcome(),
                ),
            );
        } else if function.is_lookup() && !function.is_reentrant() && !it.errno_kept() {
            self.report(
                function,
                complaint(
                    Rule::MissKeepsErrno,
                    "changes errno on a miss",
                    "errno unchanged",
                    it.errno_text(),
                ),
            );
        }
    }
}
