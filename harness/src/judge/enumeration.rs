//! Enumerations and streams: where each one stands, and what must come next.

use std::sync::Arc;

use super::agreement::Agreement;
use super::contract::errno_must_stay;
use super::finding::{Finding, mismatch};
use super::lookup::{owed, short};
use super::reading::{Reading, attribute};
use super::state::{ModelState, lack, wrong_status};
use crate::model::case::{Call, Content, File, Stage, StreamSource};
use crate::model::entry::Entry;
use crate::model::function::{Db, Shape};
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::symptom::{BrokenRule, FailureKind, Output};
use crate::model::transcript::{Flaws, Observed};

/// How many lines one walk may have searched for entries that are out of place.
const MOST_SEARCHED: usize = 300_000;

const SKIPS: BrokenRule = Rule::EnumerationComplete.by(Output::Entry, FailureKind::Missing);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Track {
    #[default]
    Known,
    /// The position is not known, but entries must still be real ones.
    Unknown,
    /// The file changed under it. Nothing is promised until it starts again.
    Disturbed,
}

#[derive(Clone, Default)]
struct Position {
    /// What it reads. `None` while an enumeration is closed.
    file: Option<File>,
    source: Option<StreamSource>,
    /// The first line not yet passed.
    line: usize,
    track: Track,
    ended: bool,
    has_failed: bool,
    /// Whether it has failed since it last gave an entry.
    just_failed: bool,
    /// Whether any of its answers has been wrong.
    gave_wrong_answer: bool,
    searched: usize,
    /// Each entry so far, if the file has odd lines.
    listed: Vec<Entry>,
}

/// The two enumerations, then the two streams.
#[derive(Default)]
pub struct Enumerations {
    positions: [Position; 4],
}

fn index_of(call: &Call) -> usize {
    if call.function.shape() == Shape::Read {
        2 + usize::from(call.stream)
    } else {
        call.function.db() as usize
    }
}

impl Enumerations {
    pub fn stage(&mut self, stage: &Stage, files: &[File; 2], written: &[u8]) {
        match *stage {
            Stage::File { db, in_place, .. } => {
                let enumeration = &mut self.positions[db as usize];
                if enumeration.file.is_some() {
                    enumeration.track = Track::Disturbed;
                }
                if in_place {
                    self.disturb(StreamSource::File(db));
                }
            }
            Stage::Open { stream, source } => {
                let bytes = |db: Db, bytes: &[u8]| File::Content(Content::new(db, bytes.to_vec()));
                let file = match source {
                    StreamSource::Pipe(db) if files[db as usize].content().is_none() => {
                        bytes(db, b"")
                    }
                    StreamSource::File(db) | StreamSource::Pipe(db) => files[db as usize].clone(),
                    StreamSource::Written => bytes(Db::Passwd, written),
                };
                self.positions[2 + usize::from(stream)] =
                    Position { file: Some(file), source: Some(source), ..Position::default() };
            }
            Stage::Seek { stream } => {
                let old = std::mem::take(&mut self.positions[2 + usize::from(stream)]);
                let lost = old.track == Track::Disturbed
                    || matches!(old.source, Some(StreamSource::Pipe(_)));
                let track = if lost { Track::Disturbed } else { Track::Known };
                self.positions[2 + usize::from(stream)] =
                    Position { file: old.file, source: old.source, track, ..Position::default() };
            }
            Stage::Sink { .. } => self.disturb(StreamSource::Written),
            Stage::Login(_) | Stage::Daemon { .. } => {}
        }
    }

    pub fn disturb(&mut self, source: StreamSource) {
        self.positions
            .iter_mut()
            .filter(|position| position.source == Some(source))
            .for_each(|position| position.track = Track::Disturbed);
    }

    /// Calls that were not all recorded have moved this walk.
    pub fn lose(&mut self, call: &Call) {
        let position = &mut self.positions[index_of(call)];
        if call.function.is_walk() && position.track == Track::Known {
            position.track = Track::Unknown;
        }
    }

    /// The call may have stopped anywhere, in mid-line too.
    pub fn abandon(&mut self, state: &ModelState<'_>, call: &Call) {
        let position = &mut self.positions[index_of(call)];
        match call.function.shape() {
            Shape::Put => self.disturb(StreamSource::Written),
            Shape::Next | Shape::Read | Shape::Rewind | Shape::Close => {
                position.file.get_or_insert_with(|| state.file(call.function.db()));
                position.track = Track::Disturbed;
            }
            _ => {}
        }
    }

    /// Whether the call is on a walk that may read any bytes, such as the tail of a line.
    pub fn is_disturbed(&self, call: &Call) -> bool {
        call.function.is_walk() && self.positions[index_of(call)].track == Track::Disturbed
    }

    /// What the call's walk has open, if it is on one, as lines of the call's database.
    pub fn content(&self, call: &Call) -> Option<Arc<Content>> {
        let file = self.positions[index_of(call)].file.as_ref().filter(|_| call.function.is_walk());
        let (content, db) = (file?.content()?, call.function.db());
        Some(if content.db == db {
            content.clone()
        } else {
            Content::new(db, content.bytes.clone())
        })
    }

    /// Gives whether errno has been judged too.
    pub fn rewind(&mut self, state: &mut ModelState<'_>, it: &Observed) -> bool {
        let (file, closes) =
            (state.file(it.call.function.db()), it.call.function.shape() == Shape::Close);
        let succeeds = it.injected().is_none() && (closes || file.content().is_some());
        self.positions[index_of(&it.call)] =
            Position { file: (!closes).then_some(file), ..Position::default() };
        // It may put the opening off, and so succeed. If it does fail, errno must say why.
        if !succeeds && !it.errno_kept() {
            state.may_fail(it, &state.file(it.call.function.db()), it.seen.errno);
        }
        succeeds && errno_must_stay(state, it, Rule::RewindKeepsErrno)
    }

    /// Gives whether errno has been judged too.
    pub fn next(
        &mut self,
        state: &mut ModelState<'_>,
        agreement: &mut Agreement,
        it: &Observed,
        sound: bool,
    ) -> bool {
        let (db, open) = (it.call.function.db(), self.content(&it.call));
        let position = &mut self.positions[index_of(&it.call)];
        let mut file = position.file.get_or_insert_with(|| state.file(db)).clone();
        if let Some(content) = open.filter(|_| file.content().is_some_and(|it| it.db != db)) {
            // A stream can be read as either database, but not as both in turn.
            position.track = if position.line > 0 { Track::Disturbed } else { position.track };
            file = File::Content(content);
            position.file = Some(file.clone());
        }
        let content = file.or_empty(db);
        state.reading = Some(content.clone());
        let due =
            content.records_from(position.line).next().filter(|_| position.track == Track::Known);
        let mut errno_is_judged = false;
        match (Outcome::of(it), it.seen.value.entry()) {
            _ if position.track == Track::Disturbed => {}
            _ if !sound => position.track = Track::Disturbed,
            (_, Some(entry)) => {
                position.entry(state, it, &content, entry);
                if it.seen.flaws.contains(Flaws::MID_LINE) && !state.wrong && !position.has_failed {
                    let broken = Rule::StreamLeftAtLine.by(Output::Stream, FailureKind::MidLine);
                    state.report(
                        &it.call,
                        mismatch(broken, "the stream at the start of a line", "it is inside one"),
                    );
                }
            }
            (Outcome::Short, _) => short(state, it, &content, due),
            // A stream's error stays until its owner clears it, and an enumeration's may too.
            (Outcome::Failed(errno), _)
                if position.has_failed || state.may_fail(it, &file, errno) =>
            {
                (position.has_failed, position.just_failed) = (true, true);
            }
            _ if file == File::Directory => state.hides_directory(it),
            _ if file == File::Missing || position.track == Track::Unknown => {}
            (outcome, _) => match due {
                Some((line, record)) => {
                    let broken = Rule::EnumerationComplete.by(Output::Entry, lack(outcome));
                    state.report(
                        &it.call,
                        mismatch(broken, owed(state, it, record), it.outcome()).at(line),
                    );
                    position.track = Track::Unknown;
                }
                None if it.injected().is_some()
                    || (outcome.may_be_refusal() && !content.is_well_formed()) =>
                {
                    position.track = Track::Unknown;
                }
                None => errno_is_judged = position.end(state, agreement, it, &content),
            },
        }
        position.gave_wrong_answer |= state.wrong;
        errno_is_judged
    }
}

impl Position {
    /// The line anywhere in the file that the entry seems to come from.
    fn search(&mut self, content: &Content, entry: &Entry) -> Option<Reading> {
        self.searched += content.lines().len();
        if self.searched > MOST_SEARCHED {
            self.track = Track::Disturbed;
        }
        attribute(content, 0..content.lines().len(), entry)
    }

    fn entry(
        &mut self,
        state: &mut ModelState<'_>,
        it: &Observed,
        content: &Content,
        entry: &Entry,
    ) {
        let due = content.records_from(self.line).next();
        let (line, known) = (due.map(|(line, _)| line), self.track == Track::Known);
        let near = content.odd_lines(self.line..line.unwrap_or(usize::MAX)).chain(line);
        let near = attribute(content, near, entry).filter(|reading| known || reading.is_fair());
        let far = near
            .as_ref()
            .is_none_or(|near| !near.is_fair())
            .then(|| self.search(content, entry))
            .flatten();
        let mut wrong = |broken| {
            let expected = due.map_or("the end".into(), |(_, record)| record.to_string());
            state.report(&it.call, mismatch(broken, expected, entry).at(line));
        };
        let first = || content.records().next().map(|(line, _)| line);
        let reading = match (near, far) {
            (Some(near), far) if !far.as_ref().is_some_and(Reading::is_fair) => near,
            (_, Some(far)) if !known && far.is_fair() => {
                // An entry that was passed over and comes now was not lost, only late.
                let late = |finding: &&mut Finding| {
                    finding.mismatch.broken == SKIPS
                        && finding.mismatch.line == Some(far.line)
                        && far.line < self.line
                        && state.event - finding.event <= 2
                };
                if let Some(finding) = state.findings.last_mut().filter(late) {
                    finding.mismatch.broken =
                        Rule::EnumerationOrder.by(Output::Entry, FailureKind::Reordered);
                }
                far
            }
            // With the position lost, there is no telling what damaged a real entry.
            (_, Some(far)) if !known && far.by_name => return,
            // Starting again is one way to recover from a failure.
            (_, Some(far)) if known && self.just_failed && first() >= Some(far.line) => far,
            (_, Some(far))
                if known && (far.is_fair() || content.lines()[far.line].record.is_none()) =>
            {
                wrong(match far.line < self.line {
                    true if self.ended => {
                        Rule::EndStaysEnd.by(Output::Entry, FailureKind::Repeated)
                    }
                    true => Rule::EnumerationComplete.by(Output::Entry, FailureKind::Repeated),
                    false => SKIPS,
                });
                (self.line, self.track) = (far.line + 1, Track::Unknown);
                return;
            }
            _ => {
                wrong(Rule::EntryNotInvented.by(Output::Entry, FailureKind::Invented));
                self.track = Track::Disturbed;
                return;
            }
        };
        (self.line, self.ended, self.just_failed) = (reading.line + 1, false, false);
        reading.mismatch.into_iter().for_each(|found| state.report(&it.call, found));
        if !content.is_well_formed() {
            self.listed.push(entry.clone());
        }
    }

    fn end(
        &mut self,
        state: &mut ModelState<'_>,
        agreement: &mut Agreement,
        it: &Observed,
        content: &Arc<Content>,
    ) -> bool {
        let function = it.call.function;
        if !self.ended && !self.gave_wrong_answer && self.source != Some(StreamSource::Written) {
            agreement.listing(state, it, content, std::mem::take(&mut self.listed));
        }
        (self.line, self.ended) = (content.lines().len(), true);
        if function.is_reentrant()
            && it.seen.status != libc::ENOENT
            && it.seen.status >= 0
            && !state.wrong
        {
            let broken = wrong_status(Rule::EndReturnsEnoent, it);
            state.report(&it.call, mismatch(broken, "ENOENT", it.outcome()));
        }
        match function.shape() {
            _ if function.is_reentrant() => false,
            Shape::Next => errno_must_stay(state, it, Rule::EndKeepsErrno),
            // fgetpwent(3) does not say what errno is at the end.
            _ => it.seen.errno != 0 && errno_must_stay(state, it, Rule::ErrnoOnlyOnError),
        }
    }
}
