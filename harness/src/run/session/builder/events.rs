//! Sends what is queued, and turns the executor's records into events.

use std::mem;

use super::observe::{
    as_made, observe, observe_death, observe_static, truncate_strings, without_record,
};
use super::queue::{Pending, Queued, RunBuilder};
use crate::model::case::{Action, Call, Context, Fault, Outage, Stage};
use crate::model::error::Result;
use crate::model::function::{Db, Function, Shape};
use crate::model::transcript::{CallResult, Ending, Event, Observed, Value};
use crate::run::sandbox::{Response, Signal};
use crate::run::session::channel::response;
use crate::run::wire::{Answer, Status};

/// Memory has grown in a soak if it rose by at least two pages, and by at least half of the
/// smallest allocation for each round.
const MIN_GROWTH_KIB: u64 = 8;
const MIN_GROWTH_BYTES_PER_ROUND: u64 = 8;

impl RunBuilder<'_> {
    /// Sends what is queued, and adds what happened to `events`.
    pub fn flush(&mut self) -> Result<()> {
        let queued = mem::take(&mut self.queued);
        if self.has_died {
            self.channel.start_over();
            return Ok(());
        }
        // How many of `queued` the executor is known to have reached.
        let mut reached = 0;
        let mut previous_op = None;
        let mut thread_calls = Vec::new();
        let first_event = self.events.len();
        for answer in self.channel.send()? {
            let op = answer.op();
            let up_to_op =
                &queued[..queued.partition_point(|item| op.is_none_or(|op| item.op <= op))];
            // The records of a soak or of threads may go back to an earlier operation.
            while let Some(item) = up_to_op.get(reached) {
                self.on_reached(&item.pending);
                reached += 1;
            }
            let is_repeat = mem::replace(&mut previous_op, op) == op;
            self.has_died = answer.status().is_death();
            self.timed_out = answer.status() == Status::Hung;

            let pending =
                up_to_op.last().filter(|item| Some(item.op) == op).map(|item| &item.pending);
            match pending {
                Some(pending) if answer.status() == Status::Skipped => self.on_skipped(pending),
                Some(Pending::Call(call, fault)) => self.on_call(call, *fault, is_repeat, answer),
                Some(Pending::Quit) => {}
                _ if self.has_died => self.on_death_outside_call(up_to_op, &answer),
                Some(pending) => self.on_answer(pending, answer, &mut thread_calls),
                None => {}
            }
        }
        self.hide_passwords_since(first_event);
        if self.channel.is_over_budget() {
            self.has_died = true;
            self.skipped.push("the rest of a case whose answers took too much memory".into());
        }
        Ok(())
    }

    /// Adds the event for something that the executor has got to, before any record of its own.
    fn on_reached(&mut self, pending: &Pending) {
        match pending {
            Pending::Step(index) => self.step_being_read = *index,
            Pending::Stage(stage) => self.events.push(Event::Stage(stage.clone())),
            Pending::Answered(call, ending) => {
                self.push_call(without_record(call.clone(), *ending))
            }
            Pending::Soak(plan) => self.events.push(Event::Repeating(plan.clone())),
            Pending::Reread => self.events.push(Event::Reread(Vec::new())),
            _ => {}
        }
    }

    /// Notes why the executor could not carry an operation out.
    fn on_skipped(&mut self, pending: &Pending) {
        self.skipped.push(match pending {
            Pending::Call(_, Some(Fault::Memory { .. })) => {
                "failing memory: a limit on it has no effect on the target".into()
            }
            Pending::Call(call, _) if call.context != Context::Main => {
                "calls in a new thread or a child process: the target cannot start one".into()
            }
            Pending::Call(call, _) | Pending::ThreadCall(call) => {
                // With a buffer of ordinary size, only the call's stream can be missing.
                let why = match call.function.shape() {
                    Shape::Read | Shape::Put if call.size < 1 << 24 => {
                        "its stream could not be opened, or the libc has closed it"
                    }
                    _ => "there is no address space for its buffer",
                };
                format!("a call of {}: {why}", call.function)
            }
            Pending::Threads(..) => match &self.channel.no_threads {
                Some(why) => format!("threads: the probe cannot link them ({why})"),
                None => "threads: the target cannot start any".into(),
            },
            Pending::Soak(_) => {
                "memory growth: /proc/self/smaps_rollup or statm cannot be read".into()
            }
            _ => return,
        });
    }

    /// Adds a call's event. `is_repeat` says that the last record was for the same operation.
    fn on_call(&mut self, call: &Call, fault: Option<Fault>, is_repeat: bool, answer: Answer) {
        let mut observed = observe(call, answer);
        truncate_strings(&mut observed.seen.value, self.input_bytes + 1024);
        // The supervisor and the fake nscd report afterwards whether the call met their fault. If
        // the process has died, no report follows, and the fault is taken to be the reason.
        let is_reported_later = |fault: Fault| {
            fault.is_supervised()
                || matches!(fault, Fault::Reply(_) | Fault::Daemon(Outage::Cut(_)))
        };
        let met_fault = fault.is_some_and(|fault| !is_reported_later(fault) || self.has_died);
        self.push_call(Observed { again: is_repeat, fault, met_fault, ..observed });
    }

    /// Handles any other record. The calls of threads are gathered in `thread_calls` until the
    /// record of their round arrives.
    fn on_answer(&mut self, pending: &Pending, answer: Answer, thread_calls: &mut Vec<Observed>) {
        match pending {
            Pending::ThreadCall(call) => thread_calls.push(observe(call, answer)),
            Pending::Threads(plan, alone) => {
                let mut seen = mem::take(thread_calls);
                seen.sort_by(|one, other| sort_key(one).cmp(&sort_key(other)));
                self.events.push(Event::Threads {
                    plan: plan.clone(),
                    alone: alone.clone(),
                    seen,
                    stepped: answer.was_single_stepped(),
                });
            }
            Pending::Soak(plan) => {
                let kib = answer.growth_kib();
                let memory_grew = kib >= MIN_GROWTH_KIB
                    && kib * 1024 >= u64::from(plan.rounds) * MIN_GROWTH_BYTES_PER_ROUND;
                self.events.push(Event::Soak { plan: plan.clone(), memory_grew });
            }
            &Pending::SoakRewind(stream) => self.events.push(Event::Stage(Stage::Seek { stream })),
            Pending::FaultArmed => self.first_armed_event = self.events.len(),
            Pending::FaultReport => self.on_fault_report(answer.fetched().errno),
            Pending::CutReport => self.on_cut_report(response(&answer) == Some(Response::WasCut)),
            Pending::DaemonLog => {
                // The log exists once nscd has been asked, and is not empty if its reply was bad.
                let log = answer.fetched();
                for observed in self.armed_calls() {
                    observed.asked = log.errno == 0;
                    observed.met_fault |= !log.bytes.is_empty();
                }
            }
            Pending::Reread => {
                if let Some(Event::Reread(results)) = self.events.last_mut() {
                    results.push(observe_static(answer.static_result()));
                }
            }
            Pending::Step(_)
            | Pending::Quit
            | Pending::Stage(_)
            | Pending::Answered(..)
            | Pending::Call(..) => {}
        }
    }

    /// The calls of the action that a fault was last armed for.
    fn armed_calls(&mut self) -> impl Iterator<Item = &mut Observed> {
        self.events.iter_mut().skip(self.first_armed_event).filter_map(|event| match event {
            Event::Call(observed) => Some(observed),
            _ => None,
        })
    }

    /// Marks those calls with what the supervisor really did to them.
    fn on_fault_report(&mut self, report: i32) {
        for observed in self.armed_calls() {
            let Some(fault) = observed.fault else { continue };
            observed.met_fault = matches!(report, Signal::INJECTED | Signal::SHORTENED);
            if let (Fault::Read { most, .. }, Signal::SHORTENED) = (fault, report) {
                observed.fault = Some(Fault::Short { most });
            }
        }
    }

    /// Marks those calls if a reply was cut, and notes an action that got no reply to cut.
    fn on_cut_report(&mut self, was_cut: bool) {
        let mut untested = None;
        for observed in self.armed_calls() {
            observed.met_fault = was_cut;
            if !was_cut && observed.fault == Some(Fault::Daemon(Outage::Cut(0))) {
                untested = Some(observed.call.callee());
            }
        }
        let why = match self.channel.daemon_sockets[..] {
            [] => "no Unix stream socket of the daemon's could be relayed",
            _ => "it answered without asking the daemon, perhaps from a cache",
        };
        self.skipped.extend(untested.map(|callee| format!("cut replies to {callee}: {why}")));
    }

    /// The process died among threads, or between two calls from damage that the first one did.
    fn on_death_outside_call(&mut self, reached: &[Queued], answer: &Answer) {
        let mut latest_first = reached.iter().rev().map(|item| &item.pending);
        let latest = latest_first.find(|pending| !matches!(pending, Pending::ThreadCall(_)));
        if let Some(Pending::Threads(plan, alone)) = latest {
            self.events.push(Event::Threads {
                plan: plan.clone(),
                alone: alone.clone(),
                seen: vec![observe_death(&plan.actions[0].call, answer)],
                stepped: false,
            });
            return;
        }
        // If there has been no call, the process died in the endpwent of a reset.
        let last_call = match self.events.iter().rev().find_map(Event::observed) {
            Some(last) => last.call.clone(),
            None => Call::of(Db::Passwd, Shape::Close, false),
        };
        self.push_call(observe_death(&last_call, answer));
    }

    /// Adds the event for an action that was sent by itself, and after which the worker broke down.
    pub(super) fn blame_for_broken_worker(&mut self, action: &Action) {
        let observed = without_record(as_made(&action.call, action.call.size), Ending::Corrupted);
        self.push_call(Observed { fault: action.fault, met_fault: true, ..observed });
    }

    fn push_call(&mut self, observed: Observed) {
        self.events.push(Event::Call(Observed { step: self.step_being_read, ..observed }));
    }

    /// A module's own data may be real, so its passwords must not reach a transcript. All are noted
    /// before any is hidden, since an entry may hold a part of the password of a later one.
    fn hide_passwords_since(&mut self, start: usize) {
        let Some(info) = self.channel.facts.own_data() else { return };
        let calls = self.events[start..].iter_mut().flat_map(|event| match event {
            Event::Call(observed) => std::slice::from_mut(observed),
            Event::Threads { seen, .. } => seen,
            _ => &mut [],
        });
        let entries = calls.filter_map(|observed| match &mut observed.seen.value {
            Value::Entry(entry) => Some(entry),
            _ => None,
        });
        let entries: Vec<_> = entries.collect();
        entries.iter().for_each(|entry| info.learned.note_password(entry));
        for entry in entries {
            *entry = info.hide(entry);
        }
    }
}

/// Orders the calls of threads, so that a transcript does not depend on which thread made which.
fn sort_key(observed: &Observed) -> (Function, &[u8], u32, u64, &CallResult) {
    let call = &observed.call;
    (call.function, call.name(), call.id, call.size, &observed.seen)
}
