//! Turns the executor's records into events.

use super::queue::{Pending, Queued, RunBuilder};
use crate::model::case::{Action, Call, Fault, Stage};
use crate::model::entry::{Entry, Field};
use crate::model::error::Result;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::secret;
use crate::model::transcript::{
    Ending, Event, Flaws, Kept, Observed, Pointer, Seen, Status, Value,
};
use crate::run::sandbox::{DEADLOCKED, Signal};
use crate::run::wire::{Answer, Record, route, status};

impl RunBuilder<'_> {
    /// Sends what is queued, and adds what happened to `events`.
    pub fn flush(&mut self) -> Result<()> {
        let queued_items = std::mem::take(&mut self.queued_items);
        if self.dead {
            self.channel.start_over();
            return Ok(());
        }
        let (mut passed, mut together, mut last_op) = (0, Vec::new(), usize::MAX);
        for Answer { record, blob } in self.channel.send()? {
            let op = if record.status == status::DONE { usize::MAX } else { record.op as usize };
            let end = queued_items.partition_point(|it| it.op <= op);
            for Queued { pending, .. } in &queued_items[passed.min(end)..end] {
                match pending {
                    Pending::Step(index) => self.step_being_read = *index,
                    Pending::Stage(stage) => self.events.push(Event::Stage(stage.clone())),
                    Pending::Answered(call, ending) => {
                        let seen = Seen { ending: *ending, errno: call.errno, ..Seen::default() };
                        self.push_call(plainly(call.clone(), seen))
                    }
                    Pending::Soak(plan) => self.events.push(Event::Repeating(plan.clone())),
                    Pending::Reread => self.events.push(Event::Reread(Vec::new())),
                    _ => {}
                }
            }
            let again = std::mem::replace(&mut last_op, op) == op;
            passed = passed.max(end);
            let pending = queued_items[..end].last().filter(|it| it.op == op).map(|it| &it.pending);
            self.dead = record.is_last() && record.status != status::DONE;
            self.timed_out = record.status == status::HUNG;
            match pending {
                Some(Pending::Call(_, Some(Fault::Memory { .. })))
                    if record.status == status::SKIPPED =>
                {
                    self.skipped
                        .push("failing memory: a limit on it has no effect on the target".into())
                }
                Some(Pending::Call(call, _) | Pending::Thread(call))
                    if record.status == status::SKIPPED =>
                {
                    // With an ordinary buffer, only its stream can be lacking.
                    let why = match call.function.shape() {
                        Shape::Read | Shape::Put if call.size < 1 << 24 => {
                            "its stream could not be opened, or the libc has closed it"
                        }
                        _ => "there is no address space for its buffer",
                    };
                    self.skipped.push(format!("a call of {}: {why}", call.function));
                }
                Some(Pending::Call(call, fault)) => {
                    let (fault, mut it) = (*fault, self.observe(call, &record, blob));
                    clip(&mut it.seen.value, self.bytes + 1024);
                    let is_sure = |it: Fault| !it.is_supervised() && !matches!(it, Fault::Reply(_));
                    let touched = fault.is_some_and(|fault| is_sure(fault) || self.dead);
                    self.push_call(Observed { again, fault, touched, ..it });
                }
                Some(Pending::Thread(call)) if !self.dead => {
                    together.push(self.observe(call, &record, blob))
                }
                _ if self.dead => self.died(&queued_items[..end], &record),
                Some(Pending::Threads(..)) if record.status == status::SKIPPED => {
                    self.skipped.push(match &self.channel.no_threads {
                        Some(said) => format!("threads: the probe cannot link them ({said})"),
                        None => "threads: the target cannot start any".into(),
                    })
                }
                Some(Pending::Threads(plan, alone)) => {
                    let mut seen = std::mem::take(&mut together);
                    seen.sort_by(|one: &Observed, other| order(one).cmp(&order(other)));
                    self.events.push(Event::Threads {
                        plan: plan.clone(),
                        alone: alone.clone(),
                        seen,
                        stepped: record.returned == 1,
                    });
                }
                Some(Pending::Soak(_)) if record.status == status::SKIPPED => self
                    .skipped
                    .push("memory growth: /proc/self/smaps_rollup or statm cannot be read".into()),
                Some(Pending::Soak(plan)) => {
                    // Two pages at least, and more than the smallest allocation in every other round.
                    let memory_grew = record.returned >= 8
                        && record.returned as u64 * 1024 >= u64::from(plan.rounds) * 8;
                    self.events.push(Event::Soak { plan: plan.clone(), memory_grew });
                }
                Some(&Pending::Sought(stream)) => {
                    self.events.push(Event::Stage(Stage::Seek { stream }))
                }
                Some(Pending::Armed) => self.action_start = self.events.len(),
                Some(Pending::Calm) => self.struck(record.errno),
                Some(Pending::Asked) => self.asked(record.errno == 0, !blob.is_empty()),
                Some(Pending::Reread) => self.reread(&record, blob),
                _ => {}
            }
        }
        if self.channel.flooded {
            self.dead = true;
            self.skipped.push("the rest of a case whose answers took too much memory".into());
        }
        Ok(())
    }

    fn push_call(&mut self, observed: Observed) {
        self.events.push(Event::Call(Observed { step: self.step_being_read, ..observed }));
    }

    /// A module's own data may be real, so its passwords go no further than this.
    fn observe(&self, call: &Call, record: &Record, blob: Vec<u8>) -> Observed {
        let mut it = observe(call, record, blob);
        if let (Value::Entry(entry), Some(_)) = (&mut it.seen.value, self.channel.facts.own_data())
        {
            *entry = secret::hide(entry);
        }
        it
    }

    /// Marks the calls of the action that has just ended with what really happened to them.
    fn struck(&mut self, answer: i32) {
        for event in self.events.iter_mut().skip(self.action_start) {
            if let Event::Call(Observed { fault: Some(fault), touched, .. }) = event {
                *touched = matches!(answer, Signal::STRUCK | Signal::SHORTENED);
                if let (Fault::Read { most, .. }, Signal::SHORTENED) = (*fault, answer) {
                    *fault = Fault::Short { most };
                }
            }
        }
    }

    fn asked(&mut self, asked: bool, was_bad: bool) {
        for event in self.events.iter_mut().skip(self.action_start) {
            if let Event::Call(it) = event {
                it.asked = asked;
                it.touched |= was_bad;
            }
        }
    }

    /// The worker broke down when `action` had been sent by itself.
    pub fn wrecked(&mut self, action: &Action) {
        let mut it = observe(
            &action.call,
            &Record { size: action.call.size, ..Record::new(0, status::HUNG) },
            Vec::new(),
        );
        (it.seen.ending, it.fault, it.touched) = (Ending::Wrecked, action.fault, true);
        self.push_call(it);
    }

    fn reread(&mut self, record: &Record, blob: Vec<u8>) {
        let slot = record.size as usize;
        let value = if slot < 4 { entry(BOTH[slot % 2], record, blob) } else { text(&blob) };
        if let Some(Event::Reread(held)) = self.events.last_mut() {
            held.push(Kept { slot, value });
        }
    }

    /// The process died among threads, or between calls from damage that the last one did.
    fn died(&mut self, queued_items: &[Queued], record: &Record) {
        let head = queued_items
            .iter()
            .rev()
            .map(|it| &it.pending)
            .find(|pending| !matches!(pending, Pending::Thread(_)));
        let last = self.events.iter().rev().find_map(Event::observed).map(|last| last.call.clone());
        self.events.push(match head {
            Some(Pending::Threads(plan, alone)) => {
                let call = &plan.actions[0].call;
                let seen = vec![observe(call, &Record { size: call.size, ..*record }, Vec::new())];
                Event::Threads { plan: plan.clone(), alone: alone.clone(), seen, stepped: false }
            }
            _ => {
                let call = last.unwrap_or(Call::of(BOTH[0], Shape::Close, false));
                let observed = observe(&call, &Record { size: call.size, ..*record }, Vec::new());
                Event::Call(Observed { step: self.step_being_read, ..observed })
            }
        });
    }
}

/// A string longer than all the input is garbage. Where the executor stops reading it depends on
/// what else its process was sent, which must not show.
fn clip(value: &mut Value, most: usize) {
    match value {
        Value::Text(text) => text.truncate(most),
        Value::Entry(entry) if entry.encoded.len() > most => {
            let fields = entry.fields().map(|field| match field {
                Field::Text(text) => Field::Text(&text[..text.len().min(most)]),
                other => other,
            });
            *entry = Entry::new(entry.db, entry.ids, fields);
        }
        _ => {}
    }
}

fn order(it: &Observed) -> (Function, &[u8], u32, u64, &Seen) {
    (it.call.function, it.call.name(), it.call.id, it.call.size, &it.seen)
}

fn entry(db: Db, record: &Record, encoded: Vec<u8>) -> Value {
    if encoded.is_empty() {
        Value::Wild
    } else {
        Value::Entry(Entry { db, ids: record.ids, encoded })
    }
}

fn text(blob: &[u8]) -> Value {
    match Field::decode(blob).next() {
        Some(Field::Text(text)) => Value::Text(text.to_vec()),
        Some(_) => Value::Wild,
        None => Value::None,
    }
}

fn observe(call: &Call, record: &Record, blob: Vec<u8>) -> Observed {
    let function = call.function;
    let size = if function.is_sized() { record.size } else { call.size };
    let fenced = call.fenced && function.is_reentrant();
    let offset = if fenced { (size.wrapping_neg() % 16) as u8 } else { call.offset };
    let call = Call { size, offset, ..call.clone() };
    let ending = match record.status {
        status::RETURNED => Ending::Returned,
        status::SIGNALLED if record.returned == DEADLOCKED.as_raw() => Ending::Hung,
        status::SIGNALLED => Ending::Signalled(record.returned),
        status::EXITED => Ending::Exited(record.returned),
        status::HUNG => Ending::Hung,
        status::CANCELLED => Ending::Cancelled,
        status::SPARED => Ending::Spared,
        _ => Ending::Unsupported,
    };
    let (flaws, [held, inheritable, ..]) =
        (Flaws::from_bits_truncate(record.flaws), record.descriptors.to_le_bytes());
    if ending != Ending::Returned {
        let seen = Seen { ending, errno: call.errno, flaws, held, inheritable, ..Seen::default() };
        return plainly(call, seen);
    }
    let pointer = [Pointer::Null, Pointer::Set, Pointer::Untouched, Pointer::Elsewhere]
        [record.pointer as usize % 4];
    let value = match function.shape() {
        _ if function.yields_entry()
            && record.returned == 0
            && matches!(pointer, Pointer::Set | Pointer::Elsewhere) =>
        {
            entry(function.db(), record, blob)
        }
        Shape::Getpw | Shape::Login | Shape::Cuserid => text(&blob),
        Shape::GroupList => Value::Groups {
            count: record.ids[0] as i32,
            gids: blob.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect(),
        },
        Shape::Put => Value::Written(blob),
        _ => Value::None,
    };
    let seen = Seen {
        ending,
        status: record.returned,
        errno: record.errno,
        pointer,
        value,
        flaws,
        held,
        inheritable,
        nss: call.route.is_direct().then_some(Status((record.flaws >> route::STATUS_SHIFT) as i16)),
    };
    plainly(call, seen)
}

fn plainly(call: Call, seen: Seen) -> Observed {
    Observed { call, step: 0, again: false, fault: None, touched: false, asked: false, seen }
}
