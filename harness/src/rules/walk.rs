//! Enumerations and streams: where each one stands, and what must come next.

use std::sync::Arc;

use super::outcome::Outcome;
use super::put::Sink;
use super::reading::attribute;
use super::{Complaint, Judge, Rule, complaint, summary};
use crate::case::{Call, Content, File, Stage, StreamSource};
use crate::entry::Entry;
use crate::function::{Db, Function, Shape};
use crate::transcript::Observed;

pub const HIDES_ERROR: &str = "reports the end when the file cannot be read";

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Track {
    #[default]
    Known,
    /// The position is not known, but entries must still be real ones.
    Adrift,
    /// The file changed under it. Nothing is promised until it starts again.
    Disturbed,
}

/// What has happened to a walk since it last gave an entry, and so may have moved it.
#[derive(Clone, Default)]
struct Since {
    refused: bool,
    rewound_by: Option<Function>,
    ended: bool,
    failed: bool,
    others: Vec<Function>,
}

#[derive(Clone, Default)]
struct Position {
    /// What it reads. `None` while an enumeration is closed.
    file: Option<File>,
    source: Option<StreamSource>,
    /// The first line not yet passed.
    line: usize,
    track: Track,
    since: Since,
    /// It was open while the file changed, and has been rewound without being closed.
    stale: bool,
    /// The line that it passed over, and the place of the finding that said so.
    skipped: Option<(usize, (usize, usize))>,
    has_failed: bool,
    /// Whether it has ever asked for more room.
    retried: bool,
    /// Each entry so far, if the file has odd lines.
    listed: Vec<Entry>,
}

/// The two enumerations, then the two streams.
#[derive(Default)]
pub struct Walks {
    positions: [Position; 4],
    /// Functions that lose their place with nothing to provoke it.
    unreliable: Vec<Function>,
}

fn index_of(call: &Call) -> usize {
    if call.function.shape() == Shape::Read {
        2 + usize::from(call.stream)
    } else {
        call.function.db() as usize
    }
}

impl Walks {
    pub fn stage(&mut self, stage: &Stage, files: &[File; 2], sink: &Sink) {
        match *stage {
            Stage::File { db, in_place, .. } => {
                let enumeration = &mut self.positions[db as usize];
                if enumeration.file.is_some() {
                    (enumeration.track, enumeration.stale) = (Track::Disturbed, true);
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
                    StreamSource::Written => bytes(Db::Passwd, &sink.written),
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
            Stage::Login(_) => {}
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
            position.track = Track::Adrift;
        }
    }

    /// Tells every other walk that this call was made.
    pub fn note_call(&mut self, call: &Call) {
        let own = matches!(
            call.function.shape(),
            Shape::Next | Shape::Read | Shape::Rewind | Shape::Close
        )
        .then(|| index_of(call));
        for (index, position) in self.positions.iter_mut().enumerate() {
            if Some(index) != own
                && position.file.is_some()
                && !position.since.others.contains(&call.function)
            {
                position.since.others.push(call.function);
            }
        }
    }
}

impl Judge<'_> {
    pub(super) fn rewind(&mut self, it: &Observed) {
        let (function, file) = (it.call.function, self.file(it.call.function.db()));
        let closes = function.shape() == Shape::Close;
        if !it.errno_kept() && it.injected().is_none() && (closes || file.content().is_some()) {
            self.report(
                function,
                complaint(
                    Rule::RewindKeepsErrno,
                    summary::SUCCESS_SETS_ERRNO,
                    "errno unchanged",
                    it.errno_text(),
                ),
            );
        }
        let position = &mut self.walks.positions[index_of(&it.call)];
        let moved = position.line > 0
            || position.since.ended
            || position.since.rewound_by.is_some()
            || position.track != Track::Known;
        let since = Since { rewound_by: moved.then_some(function), ..Since::default() };
        *position = Position {
            file: (!closes).then_some(file),
            stale: position.stale && !closes,
            since,
            ..Position::default()
        };
    }

    pub(super) fn walk(&mut self, it: &Observed, sound: bool) {
        let db = it.call.function.db();
        let mut position = std::mem::take(&mut self.walks.positions[index_of(&it.call)]);
        let mut file = position.file.get_or_insert_with(|| self.file(db)).clone();
        if let Some(content) = file.content().filter(|content| content.db != db) {
            // A stream can be read as either database, but not as both in turn.
            position.track = if position.line > 0 { Track::Disturbed } else { position.track };
            file = File::Content(Content::new(db, content.bytes.clone()));
            position.file = Some(file.clone());
        }
        let content = file.content().cloned().unwrap_or_else(|| Content::new(db, Vec::new()));
        let next = content.records_from(position.line).next();
        let start = self.breaches.len();
        match (Outcome::of(it), it.seen.value.entry()) {
            _ if position.track == Track::Disturbed => {}
            _ if !sound => position.track = Track::Disturbed,
            (_, Some(entry)) => self.entry(it, &mut position, &content, entry),
            (Outcome::Short, _) => {
                self.short(it, &content, next.filter(|_| position.track == Track::Known));
                (position.since.refused, position.retried) = (true, true);
            }
            // A stream's error stays until its owner clears it, and an enumeration's may too.
            (Outcome::Failed(errno), _)
                if position.has_failed || self.may_fail(it, &file, errno) =>
            {
                (position.has_failed, position.since.failed) = (true, true);
            }
            _ if file == File::Directory => self.hides_directory(it, HIDES_ERROR),
            _ if file == File::Missing || position.track == Track::Adrift => {}
            (outcome, _) => self.no_entry(it, &mut position, &content, outcome),
        }
        if position.stale {
            self.blame_staleness(&mut position, start);
        }
        self.walks.positions[index_of(&it.call)] = position;
    }

    /// Whatever a walk gets wrong after a change and a rewind, it is reading the old file or a
    /// mixture of the two.
    fn blame_staleness(&mut self, position: &mut Position, start: usize) {
        let wrong = |rule: Rule| rule.is_about_content() || rule == Rule::ErrorReported;
        for breach in self.breaches[start..].iter_mut().filter(|breach| wrong(breach.rule)) {
            (breach.rule, breach.summary) =
                (Rule::ChangeSeen, "goes on with the old file after a change and a rewind");
            (breach.observed, position.track) =
                ("an answer from before the change".into(), Track::Disturbed);
        }
    }

    fn entry(
        &mut self,
        it: &Observed,
        position: &mut Position,
        content: &Arc<Content>,
        entry: &Entry,
    ) {
        let next = content.records_from(position.line).next();
        let known = position.track == Track::Known;
        let due = content
            .odd_lines(position.line..next.map_or(usize::MAX, |next| next.0))
            .chain(next.map(|next| next.0));
        let reading = attribute(content, due, entry).filter(|_| known);
        let elsewhere = || attribute(content, 0..content.lines().len(), entry);
        let reading = match reading {
            Some(reading)
                if reading.is_fair() || !elsewhere().is_some_and(|other| other.is_fair()) =>
            {
                reading
            }
            _ => match elsewhere().filter(|other| {
                other.is_fair() || !known || content.lines()[other.line].record.is_none()
            }) {
                Some(reading) if !known && reading.is_fair() => reading,
                // With the position lost, there is no telling what damaged a real entry.
                Some(reading) if !known && reading.by_name => return,
                Some(_) if !known => return self.invented(it, position, content, entry),
                // Starting again is one way to recover from a failure.
                Some(reading)
                    if position.since.failed
                        && content
                            .records()
                            .next()
                            .is_some_and(|first| first.0 >= reading.line) =>
                {
                    reading
                }
                Some(reading) => return self.misplaced(it, position, content, Some(reading.line)),
                None => return self.invented(it, position, content, entry),
            },
        };
        if let Some((_, place)) = position.skipped.filter(|skipped| skipped.0 == reading.line) {
            // It was not lost after all, only late.
            for breach in self
                .breaches
                .iter_mut()
                .filter(|breach| (breach.place, breach.rule) == (place, Rule::EnumerationComplete))
            {
                (breach.rule, breach.summary) =
                    (Rule::EnumerationOrder, "gives entries out of file order");
            }
        }
        position.line = reading.line + 1;
        position.since = Since::default();
        self.reading(it, content, reading);
        if !content.is_well_formed() {
            position.listed.push(entry.clone());
        }
    }

    fn invented(
        &mut self,
        it: &Observed,
        position: &mut Position,
        content: &Arc<Content>,
        entry: &Entry,
    ) {
        let next = content.records_from(position.line).next();
        let (rule, summary) = match position.source {
            _ if self.was_there(entry) => (Rule::ChangeSeen, summary::STALE),
            Some(StreamSource::Pipe(_)) if position.track == Track::Adrift => {
                (Rule::EntryNotInvented, "takes the rest of a long line on a pipe for an entry")
            }
            _ if position.since.refused => (
                Rule::ErangeKeepsEntry,
                "gives part of a line as an entry after a buffer was too small",
            ),
            _ => (Rule::EntryNotInvented, summary::INVENTED),
        };
        let expected = next.map_or("the end".into(), |next| next.1.to_string());
        self.report_line(
            it.call.function,
            complaint(rule, summary, expected, entry),
            next.map(|next| (content, next.0)),
        );
        position.track = Track::Disturbed;
    }

    /// The walk gave the entry of line `found`, or with `None` the end, when another was due.
    fn misplaced(
        &mut self,
        it: &Observed,
        position: &mut Position,
        content: &Arc<Content>,
        found: Option<usize>,
    ) {
        let (function, since) = (it.call.function, &position.since);
        let next = content.records_from(position.line).next();
        let provoked = !self.walks.unreliable.contains(&function) && it.injected().is_none();
        let backwards = found.is_some_and(|line| line < position.line);
        let mut blamed = function;
        let (rule, summary) = match (since.rewound_by, &since.others[..]) {
            _ if provoked
                && (since.refused
                    || (position.retried
                        && found.is_none()
                        && content.is_well_formed()
                        && !content.lacks_final_newline())) =>
            {
                blamed = Function::of(function.db(), function.shape(), true);
                (Rule::ErangeKeepsEntry, summary::ERANGE_MOVES)
            }
            (_, []) if provoked && since.ended => {
                (Rule::EndStaysEnd, "starts again by itself after the end")
            }
            (Some(rewind), []) if provoked => {
                blamed = rewind;
                (Rule::RewindRestarts, "does not take the enumeration back to its first entry")
            }
            (_, &[other]) if provoked => {
                blamed = other;
                (Rule::LookupKeepsPosition, "moves an enumeration or a stream that is under way")
            }
            (_, [_, ..]) if provoked => {
                (Rule::LookupKeepsPosition, "loses its place when other calls come between")
            }
            _ => {
                self.walks.unreliable.push(function);
                match next {
                    _ if backwards => (Rule::EnumerationComplete, "gives an entry again"),
                    Some((line, _)) if content.is_unended(line) => {
                        (Rule::LastLineKept, summary::LAST_LINE_LOST)
                    }
                    _ if !content.is_well_formed() => {
                        (Rule::OddLineContained, summary::ODD_LINE_SPREADS)
                    }
                    _ if found.is_none() => {
                        (Rule::EnumerationComplete, "stops before the last entry")
                    }
                    _ => (Rule::EnumerationComplete, "skips an entry"),
                }
            }
        };
        let expected = next.map_or("the end".into(), |next| next.1.to_string());
        let observed = if blamed == function {
            it.outcome()
        } else {
            format!("{function} gives {}", it.outcome())
        };
        self.report_line(
            blamed,
            complaint(rule, summary, expected, observed),
            next.map(|next| (content, next.0)),
        );
        position.skipped = next.filter(|_| !backwards).map(|next| (next.0, self.place));
        position.track = Track::Adrift;
    }

    fn no_entry(
        &mut self,
        it: &Observed,
        position: &mut Position,
        content: &Arc<Content>,
        outcome: Outcome,
    ) {
        let function = it.call.function;
        let next = content.records_from(position.line).next();
        let cramped = next.is_some_and(|next| self.hides_lack_of_room(it, content, next.0))
            // A walk that has said ERANGE before knows how to.
            && !position.retried;
        let mut give_up = |found: Complaint| {
            self.report_line(function, found, next.map(|next| (content, next.0)));
            (position.track, position.since.refused) =
                (Track::Adrift, it.call.function.is_reentrant());
        };
        if outcome == Outcome::Failed(libc::ESPIPE)
            && matches!(position.source, Some(StreamSource::Pipe(_)))
        {
            return give_up(match function.is_reentrant() {
                true => complaint(
                    Rule::PipeReadable,
                    "fails on a pipe, and loses data, where a file would give ERANGE",
                    "an entry or ERANGE",
                    it.outcome(),
                ),
                false => complaint(
                    Rule::PipeReadable,
                    "cannot read from a pipe",
                    "an entry or the end",
                    it.outcome(),
                ),
            });
        }
        if cramped {
            return give_up(complaint(
                Rule::ErangeWhenShort,
                summary::NO_ERANGE,
                "ERANGE",
                it.outcome(),
            ));
        }
        if let Some((_, record)) =
            next.filter(|_| matches!(outcome, Outcome::Failed(_)) && content.is_well_formed())
        {
            return give_up(complaint(
                Rule::EnumerationComplete,
                "fails where an entry is due",
                record,
                it.outcome(),
            ));
        }
        if next.is_some() {
            return self.misplaced(it, position, content, None);
        }
        if it.injected().is_some() || (outcome.may_be_refusal() && !content.is_well_formed()) {
            position.track = Track::Adrift;
            return;
        }
        if function.is_reentrant() && it.seen.status != libc::ENOENT {
            self.report(
                function,
                complaint(
                    Rule::EndReturnsEnoent,
                    "does not return ENOENT at the end",
                    "ENOENT",
                    it.outcome(),
                ),
            );
        } else if !function.is_reentrant() && !it.errno_kept() {
            // fgetpwent(3) does not say what errno is at the end.
            let rule = if function.shape() == Shape::Next {
                Rule::EndKeepsErrno
            } else {
                Rule::ErrnoOnlyOnError
            };
            self.report(
                function,
                complaint(rule, "changes errno at the end", "errno unchanged", it.errno_text()),
            );
        }
        if !position.since.ended
            && position.source != Some(StreamSource::Written)
            && !position.stale
        {
            self.listing_agrees(
                it,
                content,
                std::mem::take(&mut position.listed),
                position.retried,
            );
        }
        (position.line, position.since) =
            (content.lines().len(), Since { ended: true, ..Since::default() });
    }
}
