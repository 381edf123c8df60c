//! Counts the descriptors that a target holds between calls, and tells a leaked descriptor from one
//! that is kept open for reuse.
//!
//! A leak is growth. A call that leaves a descriptor open is repeated in a process of its own, and
//! the descriptors are counted again.

use std::sync::Arc;

use super::case::{Action, Call, Content, Fault, File, Stage, Step};
use super::function::{BOTH, Db, Function, Shape};

/// How often a call is repeated. The count may rise in the first half, as a pool of connections
/// fills, and must stay level in the second.
pub const REPEATS: u32 = 64;

/// Steps that make more calls than this in all are repeated fewer times.
const MOST_REPEATED_CALLS: usize = 2048;

/// The fewest times that steps are repeated, however costly they are.
const LEAST_REPEATS: u32 = 4;

/// Descriptors that a call has left open, and that no open enumeration accounts for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Surplus {
    /// The call opened this many.
    Opened(u8),
    /// end*ent left this many open.
    NotClosed(u8),
}

/// What came of repeating a call that had left a descriptor open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Growth {
    pub repeats: u32,
    /// Whether the steps that led up to the call were repeated with it.
    pub with_earlier_steps: bool,
    /// How many descriptors the target held before the repeats, and after them.
    pub before: u8,
    pub after: u8,
    /// Whether `after` has reached the highest count that the executor can report.
    pub is_at_limit: bool,
    /// Whether the count was still rising in the second half of the repeats, or is at the limit.
    pub is_leak: bool,
}

/// Follows how many descriptors the target holds. A transcript has only these counts, and not the
/// descriptors' numbers.
#[derive(Default)]
pub struct HeldCount {
    /// The count after the last call.
    pub held: u8,
    /// How many of them the enumeration of each database opened.
    held_by_enumeration: [u8; 2],
}

impl HeldCount {
    /// Records that `now` descriptors are held after a call of `function`. Returns the descriptors
    /// that the call has left open, other than those that an open enumeration needs.
    pub fn after_call(&mut self, function: Function, now: u8) -> Option<Surplus> {
        let before = std::mem::replace(&mut self.held, now);
        let opened = now.saturating_sub(before);
        let closed = before.saturating_sub(now);
        let [passwd, group] = &mut self.held_by_enumeration;
        let (own, other) = match function.db() {
            Db::Passwd => (passwd, group),
            Db::Group => (group, passwd),
        };

        // The counts do not say whose descriptor was closed. Unless end*ent had to close it, it may
        // have been that of the other database's enumeration.
        let due_to_close = if function.shape() == Shape::Close { *own } else { 0 };
        *other = other.saturating_sub(closed.saturating_sub(due_to_close));

        match function.shape() {
            Shape::Next | Shape::Rewind if *own > 0 && opened > 0 => Some(Surplus::Opened(opened)),
            Shape::Next | Shape::Rewind => {
                *own = own.saturating_add(now).saturating_sub(before);
                None
            }
            Shape::Close => {
                *own = 0;
                let left_open = now.saturating_add(due_to_close).saturating_sub(before);
                (left_open > 0).then_some(Surplus::NotClosed(left_open))
            }
            _ => {
                *own = own.saturating_sub(closed);
                (opened > 0).then_some(Surplus::Opened(opened))
            }
        }
    }
}

/// Returns steps that repeat `steps` in the same process, which started with `files`. They restore
/// the changed files and close the open enumerations first, and rewind each stream instead of
/// opening it again.
pub fn once_more(files: &[Arc<Content>; 2], steps: &[Step]) -> Vec<Step> {
    let mut round = Vec::new();
    for db in BOTH {
        let changes_file =
            |step: &Step| matches!(step, Step::Stage(Stage::File { db: own, .. }) if *own == db);
        if steps.iter().any(changes_file) {
            let file = File::Content(files[db as usize].clone());
            round.push(Step::Stage(Stage::File { db, file, in_place: false }));
        }
        let calls = steps.iter().flat_map(Step::actions).map(|action| &action.call);
        let last_move = calls.rev().find(|call| {
            call.function.db() == db && matches!(call.function.shape(), Shape::Next | Shape::Close)
        });
        if let Some(next) = last_move.filter(|call| call.function.shape() == Shape::Next) {
            round.push(Call::of(db, Shape::Close, false).by(next.route.way).once());
        }
    }
    round.extend(steps.iter().filter_map(|step| match *step {
        Step::Stage(Stage::Open { stream, .. }) => Some(Step::Stage(Stage::Seek { stream })),
        Step::Stage(Stage::Login(_) | Stage::Daemon { .. } | Stage::Sink { .. }) => None,
        _ => Some(step.clone()),
    }));
    round
}

/// How often `round` is repeated. It is an even number.
pub fn repeats_of(round: &[Step], input_bytes: usize) -> u32 {
    /// A call that reads this many bytes costs about as much as one more call.
    const BYTES_PER_CALL: usize = 256;
    let cost = |step: &Step| match step {
        Step::Call(Action { fault: Some(Fault::Memory { .. }), .. }) => MOST_REPEATED_CALLS / 8,
        Step::Threads(plan) | Step::Soak(plan) => plan.rounds as usize * plan.actions.len(),
        // A change of a file may take a run of a module's feed command.
        Step::Stage(Stage::File { .. }) => MOST_REPEATED_CALLS / 16,
        _ => 1 + input_bytes / BYTES_PER_CALL,
    };
    let affordable = MOST_REPEATED_CALLS / round.iter().map(cost).sum::<usize>().max(1);
    (affordable as u32).clamp(LEAST_REPEATS, REPEATS) / 2 * 2
}
