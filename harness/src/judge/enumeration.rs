//! The rules for a libc's enumerations (`get*ent`) and streams (`fget*ent`). They track where each
//! one stands in its file, and so which entry must come next.

use std::sync::Arc;

use super::agreement::Agreement;
use super::buffer_size::{expected_answer, judge_erange};
use super::conventions::{ErrnoCheck, require_errno_unchanged, wrong_status_for_no_entry};
use super::finding::mismatch;
use super::reading::{Reading, attribute};
use super::state::{ModelState, kind_of_loss};
use crate::model::case::{Call, Content, File, Stage, StreamSource};
use crate::model::entry::Entry;
use crate::model::function::{Db, Shape};
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::symptom::{BrokenRule, FailureKind, Output};
use crate::model::transcript::{Flaws, Observed};

/// How many lines may be searched for the misplaced entries of one enumeration or stream. After
/// that it is no longer judged, which bounds the time that a large file takes.
const MOST_LINES_SEARCHED: usize = 300_000;

/// An entry that comes at most this many events after it was skipped is reordered, and not lost.
const MOST_EVENTS_LATE: usize = 2;

const ENTRY_SKIPPED: BrokenRule = Rule::EnumerationComplete.by(Output::Entry, FailureKind::Missing);

/// How much the judge knows of a position.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Tracking {
    #[default]
    Known,
    /// The position is not known, but each entry must still be one of the file's.
    Unknown,
    /// The position may be in the middle of a line, or the file has changed. Nothing is required
    /// until reading starts again.
    Disturbed,
}

/// Where one enumeration or stream stands.
#[derive(Clone, Default)]
struct Position {
    /// The file being read. It is `None` while an enumeration is closed.
    file: Option<File>,
    /// What a stream was opened on. It is `None` for an enumeration.
    source: Option<StreamSource>,
    /// The index of the first line that has not been read.
    line: usize,
    tracking: Tracking,
    has_ended: bool,
    has_failed: bool,
    has_failed_since_last_entry: bool,
    gave_wrong_answer: bool,
    lines_searched: usize,
    /// The entries given so far. They are kept only if the file has odd lines.
    entries: Vec<Entry>,
}

/// The positions of the passwd and group enumerations, and of the two streams.
#[derive(Default)]
pub struct Enumerations {
    databases: [Position; 2],
    streams: [Position; 2],
}

impl Enumerations {
    fn position(&self, call: &Call) -> &Position {
        match call.function.shape() {
            Shape::Read => &self.streams[usize::from(call.stream)],
            _ => &self.databases[call.function.db() as usize],
        }
    }

    fn position_mut(&mut self, call: &Call) -> &mut Position {
        match call.function.shape() {
            Shape::Read => &mut self.streams[usize::from(call.stream)],
            _ => &mut self.databases[call.function.db() as usize],
        }
    }

    /// Follows a change to the files or the streams. `written` is what `put*ent` has written.
    pub fn stage(&mut self, stage: &Stage, files: &[File; 2], written: &[u8]) {
        match *stage {
            Stage::File { db, in_place, .. } => {
                let enumeration = &mut self.databases[db as usize];
                if enumeration.file.is_some() {
                    enumeration.tracking = Tracking::Disturbed;
                }
                if in_place {
                    self.disturb_streams(StreamSource::File(db));
                }
            }
            Stage::Open { stream, source } => {
                let file = match source {
                    StreamSource::File(db) => files[db as usize].clone(),
                    StreamSource::Pipe(db) => File::Content(files[db as usize].or_empty(db)),
                    StreamSource::Written => {
                        File::Content(Content::new(Db::Passwd, written.into()))
                    }
                };
                self.streams[usize::from(stream)] =
                    Position { file: Some(file), source: Some(source), ..Position::default() };
            }
            Stage::Seek { stream } => self.streams[usize::from(stream)].seek_to_start(),
            Stage::Sink { .. } => self.disturb_streams(StreamSource::Written),
            Stage::Services(_) | Stage::Login(_) | Stage::CloseAll | Stage::Daemon { .. } => {}
        }
    }

    /// Stops judging the streams that are open on `source`, which has changed.
    pub fn disturb_streams(&mut self, source: StreamSource) {
        for stream in &mut self.streams {
            if stream.source == Some(source) {
                stream.tracking = Tracking::Disturbed;
            }
        }
    }

    /// Takes note that `call` was made an unknown number of times.
    pub fn forget_position(&mut self, call: &Call) {
        let position = self.position_mut(call);
        if call.function.is_enumeration() && position.tracking == Tracking::Known {
            position.tracking = Tracking::Unknown;
        }
    }

    /// Takes note that `call` may have stopped anywhere, even in the middle of a line.
    pub fn interrupt(&mut self, state: &ModelState<'_>, call: &Call) {
        match call.function.shape() {
            Shape::Put => self.disturb_streams(StreamSource::Written),
            Shape::Next | Shape::Read | Shape::Rewind | Shape::Close => {
                let position = self.position_mut(call);
                position.file.get_or_insert_with(|| state.file(call.function.db()));
                position.tracking = Tracking::Disturbed;
            }
            _ => {}
        }
    }

    /// Whether `call` continues from a position where it may read any bytes.
    pub fn is_disturbed(&self, call: &Call) -> bool {
        call.function.is_enumeration() && self.position(call).tracking == Tracking::Disturbed
    }

    /// The open file that `call` continues to read, split into lines of the call's database.
    pub fn open_content(&self, call: &Call) -> Option<Arc<Content>> {
        if !call.function.is_enumeration() {
            return None;
        }
        let content = self.position(call).file.as_ref()?.content()?;
        Some(as_database(content, call.function.db()))
    }

    /// Judges `set*ent` or `end*ent`, after which the enumeration is at its start.
    pub fn judge_rewind(&mut self, state: &mut ModelState<'_>, observed: &Observed) -> ErrnoCheck {
        let call = &observed.call;
        let file = state.file(call.function.db());
        let closes = call.function.shape() == Shape::Close;
        *self.position_mut(call) =
            Position { file: (!closes).then(|| file.clone()), ..Position::default() };
        let must_succeed = observed.injected().is_none() && (closes || file.content().is_some());
        if must_succeed {
            return require_errno_unchanged(state, observed, Rule::RewindKeepsErrno);
        }
        // The libc may put off opening the file, and so succeed. If it fails, errno must say why.
        if !observed.errno_is_unchanged() {
            state.accept_failure(observed, &file, observed.seen.errno);
        }
        ErrnoCheck::Pending
    }

    /// Judges `get*ent`, `fget*ent` or their `_r` forms, and advances the position.
    pub fn judge_next(
        &mut self,
        state: &mut ModelState<'_>,
        agreement: &mut Agreement,
        observed: &Observed,
        is_intact: bool,
    ) -> ErrnoCheck {
        let db = observed.call.function.db();
        let position = self.position_mut(&observed.call);
        let file = position.open_as(db, state);
        let content = file.or_empty(db);
        state.open_content = Some(content.clone());
        if !is_intact {
            position.tracking = Tracking::Disturbed;
        }

        let mut errno_check = ErrnoCheck::Pending;
        if position.tracking != Tracking::Disturbed {
            if let Some(entry) = observed.seen.value.entry() {
                position.judge_entry(state, observed, &content, entry);
                position.judge_stream_offset(state, observed);
            } else {
                errno_check = position.judge_no_entry(state, agreement, observed, &file, &content);
            }
        }
        position.gave_wrong_answer |= state.answer_is_wrong;
        errno_check
    }
}

/// The bytes of `content` as lines of `db`. A stream on one file can be read as either database.
fn as_database(content: &Arc<Content>, db: Db) -> Arc<Content> {
    if content.db == db { content.clone() } else { Content::new(db, content.bytes.clone()) }
}

impl Position {
    fn seek_to_start(&mut self) {
        let old = std::mem::take(self);
        let is_pipe = matches!(old.source, Some(StreamSource::Pipe(_)));
        if is_pipe || old.tracking == Tracking::Disturbed {
            self.tracking = Tracking::Disturbed;
        }
        self.file = old.file;
        self.source = old.source;
    }

    /// The file that a call for `db` reads here. A closed enumeration opens the current one.
    fn open_as(&mut self, db: Db, state: &ModelState<'_>) -> File {
        let file = self.file.get_or_insert_with(|| state.file(db));
        if let File::Content(content) = file
            && content.db != db
        {
            *content = as_database(content, db);
            // The judge cannot follow a stream that is read as both databases in turn.
            if self.line > 0 {
                self.tracking = Tracking::Disturbed;
            }
        }
        *file = file.without(state.facts.absent_members);
        file.clone()
    }

    /// Judges a call that gave `entry`, and moves past the line that the entry comes from.
    fn judge_entry(
        &mut self,
        state: &mut ModelState<'_>,
        observed: &Observed,
        content: &Content,
        entry: &Entry,
    ) {
        let Some(reading) = self.locate(state, observed, content, entry) else { return };
        self.line = reading.line + 1;
        self.has_ended = false;
        self.has_failed_since_last_entry = false;
        state.report_any(&observed.call, reading.mismatch);
        if !content.is_well_formed() {
            self.entries.push(entry.clone());
        }
    }

    /// Finds the line that `entry` comes from, if the call may give that line now. Otherwise this
    /// reports the entry as skipping others, as repeated or as invented, where that is certain.
    fn locate(
        &mut self,
        state: &mut ModelState<'_>,
        observed: &Observed,
        content: &Content,
        entry: &Entry,
    ) -> Option<Reading> {
        let is_known = self.tracking == Tracking::Known;
        let due = content.records_from(self.line).next();
        let due_line = due.map(|(line, _)| line);

        // The entry should come from the next record, or from an odd line before that.
        let next_lines = content.odd_lines(self.line..due_line.unwrap_or(usize::MAX));
        let in_place = attribute(content, next_lines.chain(due_line), entry);
        if in_place.as_ref().is_some_and(Reading::is_fair) {
            return in_place;
        }
        // A misreading of the next line is the likeliest story, unless another line fits fairly.
        let anywhere = self.search_whole_file(content, entry);
        let fits_another_line = anywhere.as_ref().is_some_and(Reading::is_fair);
        if is_known && in_place.is_some() && !fits_another_line {
            return in_place;
        }

        let first_line = || content.records().next().map(|(line, _)| line);
        let is_odd = |line: usize| content.lines()[line].record.is_none();
        let broken = match anywhere {
            Some(reading) if !is_known && fits_another_line => {
                self.relabel_late_entry(state, reading.line);
                return Some(reading);
            }
            // With the position unknown, the judge cannot tell what damaged a real entry.
            Some(reading) if !is_known && reading.by_name => return None,
            // Starting again is one way to recover from a failure.
            Some(reading)
                if is_known
                    && self.has_failed_since_last_entry
                    && first_line().is_some_and(|first| reading.line <= first) =>
            {
                return Some(reading);
            }
            Some(reading) if is_known && (fits_another_line || is_odd(reading.line)) => {
                self.jump_to(reading.line)
            }
            _ => {
                self.tracking = Tracking::Disturbed;
                Rule::EntryNotInvented.by(Output::Entry, FailureKind::Invented)
            }
        };
        let expected = due.map_or("no more entries".into(), |(_, record)| record.to_string());
        state.report(&observed.call, mismatch(broken, expected, entry).at(due_line));
        None
    }

    /// The line anywhere in the file that `entry` seems to come from.
    fn search_whole_file(&mut self, content: &Content, entry: &Entry) -> Option<Reading> {
        self.lines_searched += content.lines().len();
        if self.lines_searched > MOST_LINES_SEARCHED {
            self.tracking = Tracking::Disturbed;
        }
        attribute(content, 0..content.lines().len(), entry)
    }

    /// Moves past `line`, whose entry came out of turn, and returns the rule that this breaks.
    fn jump_to(&mut self, line: usize) -> BrokenRule {
        let broken = if line >= self.line {
            ENTRY_SKIPPED
        } else if self.has_ended {
            Rule::EndStaysEnd.by(Output::Entry, FailureKind::Repeated)
        } else {
            Rule::EnumerationComplete.by(Output::Entry, FailureKind::Repeated)
        };
        self.line = line + 1;
        self.tracking = Tracking::Unknown;
        broken
    }

    /// The entry of `line` has come now. If it was just reported as skipped, it was only late.
    fn relabel_late_entry(&self, state: &mut ModelState<'_>, line: usize) {
        if let Some(last) = state.findings.last_mut()
            && last.mismatch.broken == ENTRY_SKIPPED
            && last.mismatch.line == Some(line)
            && line < self.line
            && state.event - last.event <= MOST_EVENTS_LATE
        {
            last.mismatch.broken = Rule::EnumerationOrder.by(Output::Entry, FailureKind::Reordered);
        }
    }

    /// Judges where a call that gave an entry has left the caller's stream.
    fn judge_stream_offset(&self, state: &mut ModelState<'_>, observed: &Observed) {
        let is_mid_line = observed.seen.flaws.contains(Flaws::MID_LINE);
        if is_mid_line && !state.answer_is_wrong && !self.has_failed {
            let broken = Rule::StreamLeftAtLine.by(Output::Stream, FailureKind::MidLine);
            let expected = "the stream is at the start of a line after the call";
            let got = "the stream is in the middle of a line after the call";
            state.report(&observed.call, mismatch(broken, expected, got));
        }
    }

    /// Judges a call that gave ERANGE, an error or the end.
    fn judge_no_entry(
        &mut self,
        state: &mut ModelState<'_>,
        agreement: &mut Agreement,
        observed: &Observed,
        file: &File,
        content: &Arc<Content>,
    ) -> ErrnoCheck {
        let is_known = self.tracking == Tracking::Known;
        let due = content.records_from(self.line).next().filter(|_| is_known);
        let outcome = Outcome::of(observed);
        let is_refusal = outcome.may_be_refusal() && !content.is_well_formed();
        match (outcome, due) {
            (Outcome::BufferTooSmall, _) => judge_erange(state, observed, content, due),
            // A stream's error stays until its owner clears it, and an enumeration's may too.
            (Outcome::Failed(errno), _)
                if self.has_failed || state.accept_failure(observed, file, errno) =>
            {
                self.has_failed = true;
                self.has_failed_since_last_entry = true;
            }
            _ if *file == File::Directory => state.report_hidden_eisdir(observed),
            _ if *file == File::Missing || !is_known => {}
            (_, Some((line, record))) => {
                let broken = Rule::EnumerationComplete.by(Output::Entry, kind_of_loss(outcome));
                let expected = expected_answer(state, observed, record);
                let found = mismatch(broken, expected, observed.outcome());
                state.report(&observed.call, found.at(line));
                self.tracking = Tracking::Unknown;
            }
            (_, None) if observed.injected().is_some() || is_refusal => {
                self.tracking = Tracking::Unknown;
            }
            (_, None) => return self.judge_end(state, agreement, observed, content),
        }
        ErrnoCheck::Pending
    }

    /// Judges a call that rightly gave no entry, because none is left.
    fn judge_end(
        &mut self,
        state: &mut ModelState<'_>,
        agreement: &mut Agreement,
        observed: &Observed,
        content: &Arc<Content>,
    ) -> ErrnoCheck {
        let reads_database = self.source != Some(StreamSource::Written);
        if !self.has_ended && !self.gave_wrong_answer && reads_database {
            agreement.judge_listing(state, observed, content, std::mem::take(&mut self.entries));
        }
        self.line = content.lines().len();
        self.has_ended = true;

        let function = observed.call.function;
        if function.is_reentrant() {
            // A negative return value breaks another rule.
            let status = observed.seen.status;
            if status != libc::ENOENT && status >= 0 && !state.answer_is_wrong {
                let broken = wrong_status_for_no_entry(Rule::EndReturnsEnoent, observed);
                let found = mismatch(broken, "ENOENT at the end", observed.outcome());
                state.report(&observed.call, found);
            }
            ErrnoCheck::Pending
        } else if function.shape() == Shape::Next {
            require_errno_unchanged(state, observed, Rule::EndKeepsErrno)
        } else if observed.seen.errno != 0 {
            // fgetpwent(3) does not say what errno is at the end, so a change is only a difference.
            require_errno_unchanged(state, observed, Rule::ErrnoOnlyOnError)
        } else {
            ErrnoCheck::Pending
        }
    }
}
