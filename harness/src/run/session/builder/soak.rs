//! The `soak` step: the same actions many times over, to find leaks.

use super::queue::{Pending, RunBuilder};
use crate::model::case::{Action, Call, Rounds};
use crate::model::error::Result;
use crate::model::function::{Function, Shape};
use crate::model::transcript::{Ending, Event};
use crate::run::wire::Op;

/// A target that holds more descriptors than this after a soak is leaking them.
const MOST_KEPT_DESCRIPTORS: u8 = 64;

const THREADS_USE_UP_MEMORY: &str =
    "leaks in short-lived threads: memory grows even with threads that make no lookup";

impl RunBuilder<'_> {
    /// An allocator may touch new pages for a while before it reuses old ones. So growth counts
    /// only if it continues through a second, far longer soak.
    pub(super) fn soak(&mut self, plan: &Rounds) -> Result<()> {
        // Where threads use up memory, more of them would only pass the bound on it.
        let starts_threads =
            plan.actions.iter().any(|action| action.call.context.is_in_new_thread());
        let is_futile =
            starts_threads && self.skipped.iter().any(|why| why == THREADS_USE_UP_MEMORY);
        if is_futile || !self.may_make_all(&plan.actions) {
            return Ok(());
        }
        if plan.actions.iter().any(|action| action.call.function.shape() == Shape::Put) {
            self.ensure_output_stream();
        }
        self.flush()?;
        self.soak_once(plan)?;
        if !self.last_soak_grew() || self.has_died {
            return Ok(());
        }

        let end = self.events.len();
        let mut memory_grew = false;
        // If descriptors leak, a longer soak would only use them all up.
        let leaks_descriptors = self.piles_up_descriptors(plan)?;
        if !leaks_descriptors && self.idle_threads_use_up_memory(plan)? {
            self.skipped.push(THREADS_USE_UP_MEMORY.into());
            self.events.truncate(end);
        } else if !leaks_descriptors && !self.has_died {
            let rounds = plan.rounds.max(self.channel.target_kind().long_soak_rounds());
            self.soak_once(&Rounds { rounds, ..plan.clone() })?;
            memory_grew = self.last_soak_grew();
        }
        // The longer soak's events are kept only if one of its calls was fatal, so that a
        // transcript does not depend on whether the allocator happened to raise the suspicion.
        if memory_grew || !self.has_died {
            self.events.truncate(end);
        }
        self.events[end - 1] = Event::Soak { plan: plan.clone(), memory_grew };
        Ok(())
    }

    fn last_soak_grew(&self) -> bool {
        matches!(self.events.last(), Some(Event::Soak { memory_grew: true, .. }))
    }

    /// Whether the soak that has just ended has left very many descriptors open. Only its first
    /// rounds are recorded, so a few more are made to get the count.
    fn piles_up_descriptors(&mut self, plan: &Rounds) -> Result<bool> {
        let start = self.events.len();
        self.soak_once(&Rounds { rounds: 1, ..plan.clone() })?;
        Ok(self.calls_since(start).any(|call| call.seen.held > MOST_KEPT_DESCRIPTORS))
    }

    /// Whether memory also grows when the plan's new threads call only sysconf, as it does under
    /// qemu-user. The growth then comes from the threads, and would hide a leak in the calls.
    fn idle_threads_use_up_memory(&mut self, plan: &Rounds) -> Result<bool> {
        let contexts = plan.actions.iter().map(|action| action.call.context);
        let idle_calls = contexts
            .filter(|context| context.is_in_new_thread())
            .map(|context| Call { context, ..Call::new(Function::SYSCONF) }.into());
        // It is short, since under an emulator each thread can cost 300 KiB.
        let control = Rounds { rounds: plan.rounds.div_ceil(4), actions: idle_calls.collect() };
        if control.actions.is_empty() || self.has_died {
            return Ok(false);
        }
        // Growth in the first soak alone may be the allocator's.
        self.soak_once(&control)?;
        if self.last_soak_grew() && !self.has_died {
            self.soak_once(&control)?;
        }
        Ok(self.last_soak_grew())
    }

    fn soak_once(&mut self, plan: &Rounds) -> Result<()> {
        self.with_daemon(plan.actions[0].fault, |builder| builder.queue_soak(plan));
        let start = self.events.len();
        self.flush()?;
        // A process that is killed for its size in a soak has leaked, and has not crashed.
        if let [.., Event::Repeating(_), last] = &mut self.events[start..]
            && last.observed().is_some_and(|observed| observed.seen.ending == Ending::OUT_OF_MEMORY)
        {
            *last = Event::Soak { plan: plan.clone(), memory_grew: true };
            self.skipped.push("what follows a leak that passes the bound on memory".into());
        }
        Ok(())
    }

    fn queue_soak(&mut self, plan: &Rounds) {
        // A stream that is read to its end is rewound first in each round.
        let needs_rewind =
            |action: &Action| action.all && action.call.function.shape() == Shape::Read;
        let rewinds = plan.actions.iter().filter(|action| needs_rewind(action)).count();
        let count = (plan.actions.len() + rewinds) as u32;
        self.queue(Op::Soak { count, rounds: plan.rounds }, Pending::Soak(plan.clone()));
        for action in &plan.actions {
            if needs_rewind(action) {
                let stream = action.call.stream;
                self.queue(Op::Rewind { stream }, Pending::SoakRewind(stream));
            }
            let call = self.call_op(action);
            self.queue(Op::Call(call), Pending::Call(action.call.clone(), action.fault));
        }
    }
}
