//! The steps that make many calls: threads and soaks.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::queue::{Pending, RunBuilder};
use crate::model::case::{Action, Rounds};
use crate::model::error::Result;
use crate::model::function::Shape;
use crate::model::outcome::threads_agree;
use crate::model::transcript::{Ending, Event, Observed, Value};
use crate::run::wire::{Op, code};

/// Whether the first call of a soak leaves more and more open. Then a longer run would only use
/// up the descriptors.
fn leaks_descriptors(soak: &[Event]) -> bool {
    let mut calls = soak.iter().filter_map(Event::observed);
    let Some(first) = calls.next() else { return false };
    calls.any(|it| it.call == first.call && it.seen.held > first.seen.held.saturating_add(1))
}

impl RunBuilder<'_> {
    pub(super) fn can_repeat(&mut self, plan: &Rounds) -> bool {
        plan.actions.iter().all(|action| self.may_make(action))
    }

    /// Makes each action alone first, so that only what threads cause is blamed on them.
    pub(super) fn threads(&mut self, plan: &Rounds) -> Result<()> {
        let mut alone = Vec::new();
        for (index, action) in plan.actions.iter().enumerate() {
            let shared = |earlier: &Action| {
                earlier == action || (action.all && earlier.call.function == action.call.function)
            };
            if !self.dead && !plan.actions[..index].iter().any(shared) {
                self.rewind(&action.call);
                self.flush()?;
                let start = self.events.len();
                self.action(action);
                self.rewind(&action.call);
                self.flush()?;
                alone.extend(
                    self.events[start..]
                        .iter()
                        .filter_map(Event::observed)
                        .filter(|it| it.call.function == action.call.function)
                        .cloned(),
                );
            }
        }
        if !self.can_repeat(plan)
            || !plan.actions.iter().all(|action| self.channel.facts.has(action.call.function))
        {
            return Ok(());
        }
        self.race(plan, alone.into())
    }

    /// A round in step, then free ones. Only the last is kept: the first that went wrong, if any did.
    fn race(&mut self, plan: &Rounds, alone: Arc<[Observed]>) -> Result<()> {
        let start = self.events.len();
        let round = |builder: &mut Self, id2, repeat, actions| -> Result<bool> {
            if builder.events.len() > start {
                plan.actions.iter().for_each(|action| builder.rewind(&action.call));
                builder.flush()?;
                builder.events.truncate(if builder.dead { usize::MAX } else { start });
            }
            if !builder.dead {
                let begun = builder.begin_walk(actions, &alone)?;
                let head =
                    Op { id2, repeat, offset: builder.window, ..Op::new(code::THREADS, &[]) };
                let pending = Pending::Threads(plan.clone(), alone.clone());
                builder.repeated(head, actions, pending, |it| Pending::Thread(it.call.clone()));
                builder.flush()?;
                builder.read_back(actions)?;
                if let (false, Some(Event::Threads { seen, .. })) =
                    (builder.dead, builder.events.last_mut())
                {
                    seen.splice(..0, begun);
                }
            }
            Ok(
                matches!(builder.events.last(), Some(Event::Threads { seen, .. }) if threads_agree(&alone, seen)),
            )
        };
        if let Some(pair) = plan.pair()
            && (!round(self, 1, 1, pair)? || self.window > 0)
        {
            return Ok(());
        }
        // Stepping has tried the narrow races, which are what needs so many rounds.
        let stepped =
            matches!(self.events[start..].last(), Some(Event::Threads { stepped: true, .. }));
        let rounds = plan.rounds.div_ceil(if stepped { 4 } else { 1 });
        // Threads repeat lookups by themselves, but a walk has to be rewound between rounds.
        let walks = plan.actions.iter().any(|action| action.all);
        let (times, repeat) = if walks { (rounds, 1) } else { (1, rounds) };
        for _ in 0..times {
            if !round(self, 0, repeat, &plan.actions)? {
                break;
            }
        }
        Ok(())
    }

    /// Takes the first entry of a walk that one other thread is to go on with.
    fn begin_walk(&mut self, actions: &[Action], alone: &[Observed]) -> Result<Vec<Observed>> {
        let has_entries = alone.iter().any(|it| it.seen.value.entry().is_some());
        let start = self.events.len();
        if let [action @ Action { all: true, .. }] = actions
            && has_entries
        {
            self.action(&Action { all: false, ..action.clone() });
            self.flush()?;
        }
        let begun = self.events[start..].iter().filter_map(Event::observed).cloned().collect();
        self.events.truncate(if self.dead { usize::MAX } else { start });
        Ok(begun)
    }

    /// Gives the puts of the last round of threads what they wrote, a line each. One more put
    /// brings all of it.
    fn read_back(&mut self, actions: &[Action]) -> Result<()> {
        let is_put = |it: &&Action| it.call.function.shape() == Shape::Put;
        let Some(put) = actions.iter().find(is_put).filter(|_| !self.dead) else { return Ok(()) };
        let start = self.events.len();
        self.action(put);
        self.flush()?;
        let [.., Event::Threads { alone, seen, .. }, Event::Call(last)] = &mut self.events[..]
        else {
            return Ok(());
        };
        let Value::Written(written) = &last.seen.value else { return Ok(()) };
        // What is not one line even alone cannot be told apart again.
        let is_line = |it: &Observed| match &it.seen.value {
            Value::Written(text) => {
                text.iter().position(|&byte| byte == b'\n').map(|at| at + 1) == Some(text.len())
            }
            _ => true,
        };
        let written = if alone.iter().all(is_line) { &written[..] } else { &[] };
        let lines: BTreeSet<_> = written.split_inclusive(|&byte| byte == b'\n').collect();
        let is_usual = |it: &Observed| alone.iter().any(|own| own.seen.status == it.seen.status);
        seen.retain(|it| it.call.function.shape() != Shape::Put || !is_usual(it));
        for value in lines.into_iter().map(|line| Value::Written(line.to_vec())).take(64) {
            let mut like = alone.iter().find(|it| it.seen.value == value).unwrap_or(last).clone();
            like.seen.value = value;
            seen.push(like);
        }
        self.events.truncate(start);
        Ok(())
    }

    /// An allocator may touch new pages for a while before it reuses old ones, so growth counts
    /// only if it goes on through a far longer run.
    pub(super) fn soak(&mut self, plan: &Rounds) -> Result<()> {
        if plan.actions.iter().any(|action| action.call.function.shape() == Shape::Put) {
            self.need_sink();
        }
        self.flush()?;
        let begun = self.events.len();
        self.soak_once(plan)?;
        let start = self.events.len();
        if self.memory_grew() && !self.dead {
            let memory_grew = !leaks_descriptors(&self.events[begun..]) && self.grows_on(plan)?;
            // The longer run is kept only if a call of it was fatal, so that transcripts do not
            // depend on whether the allocator raised the suspicion.
            self.events.truncate(if self.dead && !memory_grew { usize::MAX } else { start });
            self.events[start - 1] = Event::Soak { plan: plan.clone(), memory_grew };
        }
        Ok(())
    }

    fn memory_grew(&self) -> bool {
        matches!(self.events.last(), Some(Event::Soak { memory_grew: true, .. }))
    }

    fn grows_on(&mut self, plan: &Rounds) -> Result<bool> {
        // A module's call may take a hundred times as long as a libc's.
        let least = if self.channel.facts.module.is_some() { 1600 } else { 12_000 };
        self.soak_once(&Rounds { rounds: plan.rounds.max(least), ..plan.clone() })?;
        Ok(self.memory_grew())
    }

    fn soak_once(&mut self, plan: &Rounds) -> Result<()> {
        let head = Op { repeat: plan.rounds, ..Op::new(code::SOAK, &[]) };
        self.with_daemon(plan.actions[0].fault, |builder| {
            let each = |it: &Action| Pending::Call(it.call.clone(), it.fault);
            builder.repeated(head, &plan.actions, Pending::Soak(plan.clone()), each)
        });
        let start = self.events.len();
        self.flush()?;
        if let [.., Event::Repeating(_), last] = &mut self.events[start..]
            && last.observed().is_some_and(|it| it.seen.ending == Ending::OUTGROWN)
        {
            *last = Event::Soak { plan: plan.clone(), memory_grew: true };
            self.skipped.push("what follows a leak that passes the bound on memory".into());
        }
        Ok(())
    }

    fn repeated(
        &mut self,
        head: Op<'_>,
        actions: &[Action],
        pending: Pending,
        each: fn(&Action) -> Pending,
    ) {
        let soaks = head.code == code::SOAK;
        // In a soak, a stream that is read to its end is first taken back to its start.
        let seeks =
            |action: &Action| soaks && action.all && action.call.function.shape() == Shape::Read;
        let count = actions.len() + actions.iter().filter(|action| seeks(action)).count();
        self.queue(Op { id: count as u32, ..head }, pending);
        for action in actions {
            let stream = action.call.stream;
            if seeks(action) {
                self.queue(
                    Op { stream: stream.into(), ..Op::new(code::SEEK, &[]) },
                    Pending::Sought(stream),
                );
            }
            let op = self.op(action);
            self.queue(op, each(action));
        }
    }
}
