//! The `threads` step: several actions at the same time, each in a thread of its own.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::queue::{Mode, Pending, RunBuilder};
use crate::model::case::{Action, Rounds};
use crate::model::error::Result;
use crate::model::function::Shape;
use crate::model::outcome::threads_agree;
use crate::model::transcript::{Event, Observed, Value};
use crate::run::wire::{Op, Threads};

/// The most distinct lines that are kept of what threads wrote with `put*ent`.
const MAX_WRITTEN_LINES: usize = 64;

/// What all the rounds of one `threads` step share.
struct Race<'a> {
    plan: &'a Rounds,
    /// What the actions gave when each was made alone.
    alone: Arc<[Observed]>,
    /// The index in `events` of the first event of a round.
    start: usize,
}

/// How the threads of one round run.
#[derive(Clone, Copy, PartialEq)]
enum Schedule {
    /// Two threads take turns, an instruction at a time.
    SingleStep,
    /// The threads run freely, and each repeats its action this often.
    Free { repeats: u32 },
}

impl RunBuilder<'_> {
    /// Runs a single-stepped round, and then free ones. The rounds stop at the first that goes
    /// wrong, and only the last is kept.
    pub(super) fn threads(&mut self, plan: &Rounds) -> Result<()> {
        let alone = self.run_each_alone(plan)?.into();
        if !self.may_make_all(&plan.actions)
            || !plan.actions.iter().all(|action| self.channel.facts.has(action.call.function))
        {
            return Ok(());
        }
        let mut functions = plan.actions.iter().map(|action| action.call.function);
        if let Some(function) = functions.find(|function| {
            function.shape() == Shape::Next && self.rewinder(function.db()).is_none()
        }) {
            self.skipped.push(format!("threads that call {function}: no function can rewind it"));
            return Ok(());
        }
        let race = Race { plan, alone, start: self.events.len() };
        if let Some(pair) = plan.pair() {
            let agreed = self.run_round(&race, pair, Schedule::SingleStep)?;
            if !agreed || matches!(self.mode, Mode::OneWindow(_)) {
                return Ok(());
            }
        }
        // Narrow races are what needs so many rounds, and single-stepping has covered those.
        let was_stepped =
            matches!(self.events[race.start..].last(), Some(Event::Threads { stepped: true, .. }));
        let rounds = if was_stepped { plan.rounds.div_ceil(4) } else { plan.rounds };
        // Threads repeat lookups by themselves, but an enumeration has to be rewound each time.
        if plan.actions.iter().any(|action| action.all) {
            for _ in 0..rounds {
                if !self.run_round(&race, &plan.actions, Schedule::Free { repeats: 1 })? {
                    break;
                }
            }
        } else {
            self.run_round(&race, &plan.actions, Schedule::Free { repeats: rounds })?;
        }
        Ok(())
    }

    /// Makes each distinct action in the main thread, so that threads are blamed only for what
    /// they cause. Returns the calls.
    fn run_each_alone(&mut self, plan: &Rounds) -> Result<Vec<Observed>> {
        let mut alone = Vec::new();
        for (index, action) in plan.actions.iter().enumerate() {
            let function = action.call.function;
            let is_duplicate = plan.actions[..index].iter().any(|earlier| {
                earlier == action || (action.all && earlier.call.function == function)
            });
            if self.has_died || is_duplicate {
                continue;
            }
            self.rewind(&action.call);
            self.flush()?;
            let start = self.events.len();
            self.action(action);
            self.rewind(&action.call);
            self.flush()?;
            let calls = self.calls_since(start);
            alone.extend(calls.filter(|observed| observed.call.function == function).cloned());
        }
        Ok(alone)
    }

    /// Runs one round, whose events replace those of the round before. Returns whether the threads
    /// got the answers that their actions got alone.
    fn run_round(
        &mut self,
        race: &Race<'_>,
        actions: &[Action],
        schedule: Schedule,
    ) -> Result<bool> {
        if self.events.len() > race.start {
            for action in &race.plan.actions {
                self.rewind(&action.call);
            }
            self.flush()?;
            self.discard_events_since(race.start);
        }
        if !self.has_died {
            let in_main_thread = self.start_enumeration(actions, &race.alone)?;
            self.queue_round(race, actions, schedule);
            self.flush()?;
            self.read_back_puts(actions)?;
            if !self.has_died
                && let Some(Event::Threads { seen, .. }) = self.events.last_mut()
            {
                seen.splice(..0, in_main_thread);
            }
        }
        Ok(match self.events.last() {
            Some(Event::Threads { seen, .. }) => threads_agree(&race.alone, seen),
            _ => false,
        })
    }

    fn queue_round(&mut self, race: &Race<'_>, actions: &[Action], schedule: Schedule) {
        let threads = Threads {
            count: actions.len() as u32,
            rounds: if let Schedule::Free { repeats } = schedule { repeats } else { 1 },
            single_step: schedule == Schedule::SingleStep,
            window: if let Mode::OneWindow(window) = self.mode { window } else { 0 },
        };
        self.queue(Op::Threads(threads), Pending::Threads(race.plan.clone(), race.alone.clone()));
        for action in actions {
            let call = self.call_op(action);
            self.queue(Op::Call(call), Pending::ThreadCall(action.call.clone()));
        }
    }

    /// If the round is one thread that enumerates, the main thread takes the first entry, so that
    /// the other has to continue from there. Returns the main thread's calls.
    fn start_enumeration(
        &mut self,
        actions: &[Action],
        alone: &[Observed],
    ) -> Result<Vec<Observed>> {
        let start = self.events.len();
        if let [action @ Action { all: true, .. }] = actions
            && alone.iter().any(|observed| observed.seen.value.entry().is_some())
        {
            self.action(&Action { all: false, ..action.clone() });
            self.flush()?;
        }
        let calls = self.calls_since(start).cloned().collect();
        self.discard_events_since(start);
        Ok(calls)
    }

    /// Replaces the `put*ent` calls of the last round with one call for each distinct line that
    /// they wrote. Threads do not report what they write, so one more put is made in the main
    /// thread, and its record brings all of it.
    fn read_back_puts(&mut self, actions: &[Action]) -> Result<()> {
        let put = actions.iter().find(|action| action.call.function.shape() == Shape::Put);
        let Some(put) = put.filter(|_| !self.has_died) else { return Ok(()) };
        let start = self.events.len();
        self.action(put);
        self.flush()?;
        let [.., Event::Threads { alone, seen, .. }, Event::Call(last_put)] = &mut self.events[..]
        else {
            return Ok(());
        };
        let Value::Written(written) = &last_put.seen.value else { return Ok(()) };
        // If a put does not write exactly one line even when alone, lines say nothing about calls.
        let written = if alone.iter().all(writes_one_line) { &written[..] } else { &[] };
        let lines: BTreeSet<_> = written.split_inclusive(|&byte| byte == b'\n').collect();

        // A put is kept as it is if it returned something that no call returned alone.
        seen.retain(|observed| {
            observed.call.function.shape() != Shape::Put
                || alone.iter().all(|usual| usual.seen.status != observed.seen.status)
        });
        for line in lines.into_iter().take(MAX_WRITTEN_LINES) {
            let value = Value::Written(line.to_vec());
            let writer = alone.iter().find(|observed| observed.seen.value == value);
            let mut observed = writer.unwrap_or(last_put).clone();
            observed.seen.value = value;
            seen.push(observed);
        }
        self.events.truncate(start);
        Ok(())
    }
}

/// False only for a `put*ent` that wrote something other than one whole line.
fn writes_one_line(observed: &Observed) -> bool {
    let Value::Written(text) = &observed.seen.value else { return true };
    text.strip_suffix(b"\n").is_some_and(|line| !line.contains(&b'\n'))
}
