//! Checks the cause that a finding names.
//!
//! A wrong answer may come from the file or from earlier calls, and one transcript cannot always
//! tell which. So the same question is put again, alone in a new process, as a control.

use std::sync::Arc;

use super::{Breach, Rule, summary};
use crate::case::{Call, Case, Content, File, Stage, Step, StreamSource};
use crate::function::Shape;
use crate::transcript::{Event, Run, Value, stages};

/// Rules whose findings say that earlier calls are the cause.
fn blames_history(rule: Rule) -> bool {
    matches!(
        rule,
        Rule::RewindRestarts
            | Rule::LookupKeepsPosition
            | Rule::ChangeSeen
            | Rule::ErangeKeepsEntry
    )
}

/// Rules whose findings say, or imply, that the file alone is.
fn blames_file(rule: Rule) -> bool {
    rule <= Rule::GroupListExact || (Rule::EntryFound..=Rule::EnumerationOrder).contains(&rule)
}

/// Whether it says that a small buffer is the cause, where an odd line could be.
fn blames_room(breach: &Breach) -> bool {
    breach.summary == summary::NO_ERANGE
        && breach.line.as_ref().is_some_and(|line| !line.0.is_well_formed())
}

fn line_of(breach: &Breach) -> Option<usize> {
    breach.line.as_ref().map(|line| line.1)
}

/// What a stream holds, from the events up to a read of it.
fn stream_bytes(case: &Case, events: &[Event], wanted: u8) -> Option<Vec<u8>> {
    let opened = events.iter().rposition(
        |event| matches!(event, Event::Stage(Stage::Open { stream, .. }) if *stream == wanted),
    )?;
    let before = &events[..opened];
    match events[opened] {
        Event::Stage(Stage::Open { source: StreamSource::File(db), .. }) => {
            Some(case.file_after(db, before).bytes().to_vec())
        }
        Event::Stage(Stage::Open { source: StreamSource::Written, .. }) => {
            let start = before
                .iter()
                .rposition(|event| *event == Event::Stage(Stage::Sink { full: false }))?;
            let written =
                before[start..].iter().filter_map(|event| match &event.observed()?.seen.value {
                    Value::Written(bytes) => Some(&bytes[..]),
                    _ => None,
                });
            Some(written.collect::<Vec<_>>().concat())
        }
        // What goes wrong on a pipe may be the pipe's doing.
        _ => None,
    }
}

/// The control for a breach in `run`, if its cause is open to doubt.
pub fn case_for(breach: &Breach, case: &Case, run: &Run) -> Option<Case> {
    let events = &run[..=breach.place.1];
    let it = events.last()?.observed().filter(|_| {
        blames_history(breach.rule) || blames_file(breach.rule) || blames_room(breach)
    })?;
    let (function, db) = (it.call.function, it.call.function.db());
    let bytes = match function.shape() {
        Shape::Read => stream_bytes(case, events, it.call.stream)?,
        _ => case.file_after(db, events).content()?.bytes.clone(),
    };
    let room = if function.is_reentrant() { super::generous_size(bytes.len()) } else { 0 };
    let ample = || Call::new(function).sized(room).until_the_end();
    let steps = match function.shape() {
        Shape::Next => vec![ample()],
        Shape::Read => {
            vec![Step::Stage(Stage::Open { stream: 0, source: StreamSource::File(db) }), ample()]
        }
        _ if blames_room(breach) => vec![it.call.clone().sized(room).once()],
        _ => vec![it.call.clone().once()],
    };
    let mut control = Case::new("control", b"", b"", steps);
    control.files[db as usize] = Content::new(db, bytes);
    Some(control)
}

/// Corrects the cause that `breach` names, given what its control broke.
pub fn settle(breach: &mut Breach, run: &Run, control: &[Breach]) {
    let events = &run[..=breach.place.1];
    let Some(it) = events.last().and_then(Event::observed) else { return };
    let (function, struck) = (it.call.function, it.struck().is_some());
    let alone = |wanted: &dyn Fn(Rule) -> bool| control.iter().find(|other| wanted(other.rule));
    // A walk's control has an ample buffer, so it says nothing of a failure with a smaller one.
    let failed_walk = function.is_walk() && !matches!(it.seen.status, 0 | libc::ENOENT);
    let lost_alone = control.iter().find(|other| {
        matches!(other.rule, Rule::EntryFound | Rule::OddLineContained | Rule::ErangeWhenShort)
            && line_of(other) == line_of(breach)
            && it.seen.value == Value::None
    });
    if blames_room(breach) {
        if let Some(other) = lost_alone {
            (breach.rule, breach.summary) = (other.rule, other.summary);
            breach.expected.clone_from(&other.expected);
        }
    } else if blames_history(breach.rule) {
        // A walk that damages entries may still keep its place. One that loses them alone does not.
        let loses = |rule| {
            matches!(
                rule,
                Rule::OddLineContained
                    | Rule::EnumerationComplete
                    | Rule::EnumerationOrder
                    | Rule::EntryNotInvented
            )
        };
        let same_entry = control
            .iter()
            .find(|other| other.expected == breach.expected && blames_file(other.rule));
        if let Some(other) = same_entry
            .or(alone(&|rule| if function.is_walk() { loses(rule) } else { blames_file(rule) }))
        {
            *breach = Breach { place: breach.place, ..other.clone() };
        }
    } else if alone(&|rule| rule == breach.rule).or(lost_alone).is_none() && !failed_walk && !struck
    {
        let changed = stages(events)
            .any(|stage| matches!(stage, Stage::File { db, .. } if *db == function.db()));
        (breach.rule, breach.summary) = match it.seen.value {
            _ if changed && function.shape() != Shape::Read => (
                Rule::ChangeSeen,
                "goes wrong after a change to the file, as it does not in a new process",
            ),
            Value::None if function.is_lookup() => {
                (Rule::EntryFound, "misses an entry after other calls, and finds it alone")
            }
            _ => (Rule::EarlierCallsHarmless, "goes wrong after other calls, as it does not alone"),
        };
    }
}

/// A second control, for a breach that blames a missing newline: the first, with the newline.
pub fn with_newline(breach: &Breach, mut control: Case) -> Option<Case> {
    let content = control
        .files
        .get_mut(breach.function.db() as usize)
        .filter(|_| breach.rule == Rule::LastLineKept)?;
    *content = Content::new(content.db, [&content.bytes[..], b"\n"].concat());
    Some(control)
}

/// If the same goes wrong with the newline there, it is not the cause.
pub fn settle_newline(breach: &mut Breach, control: &[Breach]) {
    let same = |other: &Breach| {
        !breach.function.is_walk()
            || line_of(other) == line_of(breach)
            || other.rule == Rule::OddLineContained
    };
    if let Some(other) = control.iter().find(|other| blames_file(other.rule) && same(other)) {
        (breach.rule, breach.summary) = (other.rule, other.summary);
    }
}

impl Case {
    /// What stands at a database's path once `events` have happened.
    pub fn file_after(&self, wanted: crate::function::Db, events: &[Event]) -> File {
        let changed = stages(events).find_map(|stage| match stage {
            Stage::File { db, file, .. } if *db == wanted => Some(file.clone()),
            _ => None,
        });
        changed.unwrap_or_else(|| File::Content(Arc::clone(&self.files[wanted as usize])))
    }
}
