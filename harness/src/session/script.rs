//! Turns steps into operations, and the executor's records into events.

use std::sync::Arc;

use super::channel::{Channel, bytes_of};
use super::{Patience, ask, sweep};
use crate::case::{Action, Call, Content, Descriptor, Fault, File, Rounds, Stage, Step, StreamSource};
use crate::entry::{Entry, Field};
use crate::error::Result;
use crate::function::{BOTH, Function, Shape};
use crate::rules::{generous_size, threads_agree};
use crate::sandbox::{Signal, system_path};
use crate::transcript::{Ending, Event, Flaws, Observed, Pointer, Run, Seen, Value};
use crate::wire::{Op, Record, code, status};

/// What the records of an operation mean.
enum Meaning {
    Stage(Stage),
    Call(Call, Option<Fault>),
    /// A fault is set for the action that follows.
    Armed,
    /// Says whether the fault struck.
    Calm,
    Reread,
    /// With what the actions gave when made alone.
    Threads(Rounds, Arc<[Observed]>),
    Thread(Call),
    Soak(Rounds),
}

/// One run in the making.
pub struct Script<'a> {
    pub channel: &'a mut Channel,
    patience: &'a Patience,
    /// Functions to leave out, having crashed in an earlier run.
    left_out: &'a [Function],
    /// By operation number, in order.
    meanings: Vec<(usize, Meaning)>,
    pub events: Run,
    pub skipped: Vec<String>,
    pub dead: bool,
    sources: [Option<StreamSource>; 2],
    has_sink: bool,
    /// The first event of the last action that had an injected fault.
    action_start: usize,
    /// Bounds on the size and the lines of anything that a call may read.
    bytes: usize,
    lines: usize,
}

impl<'a> Script<'a> {
    pub fn new(channel: &'a mut Channel, patience: &'a Patience, left_out: &'a [Function], files: &[Arc<Content>; 2]) -> Self {
        let (meanings, events, skipped, sources) = Default::default();
        let mut script = Self { channel, patience, left_out, meanings, events, skipped, dead: false, sources, has_sink: false, action_start: 0, bytes: 0, lines: 0 };
        for content in files {
            script.may_read(&content.bytes);
            script.channel.put_file(content.db, &File::Content(content.clone()), true);
        }
        script.channel.put_login(&Arc::default());
        script
    }

    fn may_read(&mut self, bytes: &[u8]) {
        self.bytes += bytes.len();
        self.lines += memchr::memchr_iter(b'\n', bytes).count() + 1;
    }

    /// A size with which no call has an excuse for ERANGE.
    pub fn generous(&self) -> u64 {
        generous_size(self.bytes)
    }

    pub fn step(&mut self, step: &Step) -> Result<()> {
        match step {
            _ if self.dead => {}
            Step::Call(action) => self.action(action),
            Step::Stage(stage) => self.stage(stage),
            Step::Sweep(call) => sweep::run(self, call)?,
            Step::Ask => {
                let steps = ask::steps(&BOTH.map(|db| self.channel.file(db)), self.channel.login());
                steps.iter().try_for_each(|step| self.step(step))?;
            }
            Step::Reread => self.queue(Op::new(code::REREAD, &[]), Meaning::Reread),
            Step::Threads(plan) => self.threads(plan)?,
            Step::Soak(plan) if self.can_repeat(plan) => self.soak(plan)?,
            Step::Soak(_) | Step::Restart => {}
        }
        Ok(())
    }

    fn queue(&mut self, op: Op<'_>, meaning: Meaning) {
        self.meanings.push((self.channel.push(op), meaning));
    }

    fn need_sink(&mut self) {
        if !self.has_sink {
            self.stage(&Stage::Sink { full: false });
        }
    }

    fn stage(&mut self, stage: &Stage) {
        match *stage {
            Stage::File { db, ref file, in_place } => {
                self.may_read(file.bytes());
                self.channel.put_file(db, file, in_place);
            }
            Stage::Login(ref login) => {
                if self.channel.login().descriptors.contains(&Descriptor::Closed) {
                    // An enumeration may have taken a number that the new login needs back.
                    BOTH.into_iter().for_each(|db| self.action(&Call::of(db, Shape::Close, false).into()));
                }
                self.channel.put_login(login);
            }
            Stage::Open { stream, source } => {
                let (output, file);
                let strings: &[&[u8]] = match source {
                    StreamSource::File(db) => &[bytes_of(system_path(db))],
                    StreamSource::Pipe(db) => {
                        file = self.channel.file(db);
                        &[b"", file.bytes()]
                    }
                    StreamSource::Written => {
                        self.need_sink();
                        output = self.channel.ready.stage.output();
                        &[bytes_of(&output)]
                    }
                };
                self.sources[usize::from(stream)] = Some(source);
                self.channel.push(Op { stream: stream.into(), ..Op::new(code::OPEN, strings) });
            }
            Stage::Seek { stream } => drop(self.channel.push(Op { stream: stream.into(), ..Op::new(code::SEEK, &[]) })),
            Stage::Sink { full: false } => {
                let output = self.channel.ready.stage.output();
                self.channel.push(Op::new(code::SINK, &[bytes_of(&output)]));
                self.has_sink = true;
            }
            Stage::Sink { full: true } => {
                self.need_sink();
                self.channel.push(Op { id: 1, ..Op::new(code::SINK, &[b"/dev/full"]) });
            }
        }
        // A stage may take no operation, so it goes with the one that follows.
        self.meanings.push((self.channel.queued(), Meaning::Stage(stage.clone())));
    }

    fn op<'c>(&mut self, action: &'c Action) -> Op<'c> {
        let call = &action.call;
        let mut op = Op::new(call.function.index() as u32, &[]);
        op.strings.extend(call.name.as_deref());
        (op.id, op.size, op.offset, op.errno, op.stream) = (call.id, call.size, call.offset.into(), call.errno, call.stream.into());
        if let Some(entry) = &call.entry {
            self.may_read(&entry.encoded);
            self.bytes += 32;
            op.strings.extend(entry.fields().map(Field::bytes));
            [op.id, op.id2] = entry.ids;
        }
        if call.function == Function::GETPW {
            // getpw cannot be told a size, so it gets one that any line fits in.
            op.size = self.bytes as u64 + 1024;
        }
        op.grow_to = if action.grow { self.generous().min(1 << 30) as u32 } else { 0 };
        op.repeat = if action.all { (2 * self.lines + 8).min(1 << 27) as u32 } else { 1 };
        op.patience = self.patience.ticks(call.function, call.size, self.bytes);
        op.starve = (action.fault == Some(Fault::Limit)).into();
        op
    }

    pub fn action(&mut self, action: &Action) {
        let function = action.call.function;
        if self.left_out.contains(&function) {
            return;
        }
        if function.shape() == Shape::Put {
            self.need_sink();
        }
        let signal = match action.fault {
            Some(Fault::Open { nth, errno }) => Some(Signal::Fault { open: nth, read: 0, errno, most: 0 }),
            Some(Fault::Read { nth, errno, most }) => Some(Signal::Fault { open: 0, read: nth, errno, most }),
            Some(Fault::Short { most }) => Some(Signal::Fault { open: 0, read: 0, errno: 0, most }),
            _ => None,
        };
        if let Some(signal) = signal {
            self.meanings.push((self.channel.signal(signal), Meaning::Armed));
        }
        let op = self.op(action);
        self.queue(op, Meaning::Call(action.call.clone(), action.fault));
        if signal.is_some() {
            self.meanings.push((self.channel.signal(Signal::Calm), Meaning::Calm));
        }
    }

    /// Takes a walk back to its first entry.
    pub fn rewind(&mut self, call: &Call) {
        match (call.function.shape(), self.sources[usize::from(call.stream)]) {
            (Shape::Next, _) => self.action(&Call::of(call.function.db(), Shape::Rewind, false).into()),
            (Shape::Read, Some(source @ StreamSource::Pipe(_))) => self.stage(&Stage::Open { stream: call.stream, source }),
            (Shape::Read, _) => self.stage(&Stage::Seek { stream: call.stream }),
            _ => {}
        }
    }

    fn can_repeat(&self, plan: &Rounds) -> bool {
        plan.actions.iter().all(|action| !self.left_out.contains(&action.call.function))
    }

    /// Makes each action alone first, so that only what threads cause is blamed on them.
    fn threads(&mut self, plan: &Rounds) -> Result<()> {
        let mut alone = Vec::new();
        for (index, action) in plan.actions.iter().enumerate() {
            let shared = |earlier: &Action| earlier == action || (action.all && earlier.call.function == action.call.function);
            if !self.dead && !plan.actions[..index].iter().any(shared) {
                self.rewind(&action.call);
                self.flush()?;
                let start = self.events.len();
                self.action(action);
                self.rewind(&action.call);
                self.flush()?;
                alone.extend(self.events[start..].iter().filter_map(Event::observed).filter(|it| it.call.function == action.call.function).cloned());
            }
        }
        if !self.can_repeat(plan) || !plan.actions.iter().all(|action| self.channel.facts.has(action.call.function)) {
            return Ok(());
        }
        // Threads repeat lookups by themselves. A walk has to be rewound between rounds, and only
        // the last round is kept: the first that went wrong, if any did.
        let (walks, alone) = (plan.actions.iter().any(|action| action.all), Arc::<[Observed]>::from(alone));
        let start = self.events.len();
        for round in 0..if walks { plan.rounds } else { 1 } {
            if round > 0 {
                plan.actions.iter().for_each(|action| self.rewind(&action.call));
                self.flush()?;
                self.events.truncate(if self.dead { usize::MAX } else { start });
            }
            let once = Rounds { rounds: if walks { 1 } else { plan.rounds }, ..plan.clone() };
            if !self.dead {
                self.repeated(code::THREADS, &once, Meaning::Threads(plan.clone(), alone.clone()), Meaning::Thread);
                self.flush()?;
            }
            if !matches!(self.events.last(), Some(Event::Threads { alone, seen, .. }) if threads_agree(alone, seen)) {
                break;
            }
        }
        Ok(())
    }

    /// An allocator may touch new pages for a while before it reuses old ones, so growth counts
    /// only if it goes on through a far longer run.
    fn soak(&mut self, plan: &Rounds) -> Result<()> {
        if plan.actions.iter().any(|action| action.call.function.shape() == Shape::Put) {
            self.need_sink();
        }
        self.repeated(code::SOAK, plan, Meaning::Soak(plan.clone()), |call| Meaning::Call(call, None));
        self.flush()?;
        if let Some(Event::Soak { memory_grew: true, .. }) = self.events.last() {
            let start = self.events.len();
            let longer = Rounds { rounds: plan.rounds.max(12_000), ..plan.clone() };
            self.repeated(code::SOAK, &longer, Meaning::Soak(longer.clone()), |call| Meaning::Call(call, None));
            self.flush()?;
            let memory_grew = matches!(self.events.last(), Some(Event::Soak { memory_grew: true, .. }));
            // The longer run is kept only if it ended badly, so that transcripts do not depend
            // on whether the allocator raised the suspicion.
            self.events.truncate(if self.dead { usize::MAX } else { start });
            self.events[start - 1] = Event::Soak { plan: plan.clone(), memory_grew };
        }
        Ok(())
    }

    fn repeated(&mut self, code: u32, plan: &Rounds, meaning: Meaning, each: fn(Call) -> Meaning) {
        self.queue(Op { id: plan.actions.len() as u32, repeat: plan.rounds, ..Op::new(code, &[]) }, meaning);
        for action in &plan.actions {
            let op = self.op(action);
            self.queue(op, each(action.call.clone()));
        }
    }

    /// Sends what is queued, and adds what happened to `events`.
    pub fn flush(&mut self) -> Result<()> {
        let meanings = std::mem::take(&mut self.meanings);
        if self.dead {
            return Ok(());
        }
        let (mut passed, mut together) = (0, Vec::new());
        for (record, blob) in self.channel.send()? {
            let op = if record.status == status::DONE { usize::MAX } else { record.op as usize };
            let end = meanings.partition_point(|meaning| meaning.0 <= op);
            for (_, meaning) in &meanings[passed.min(end)..end] {
                match meaning {
                    Meaning::Stage(stage) => self.events.push(Event::Stage(stage.clone())),
                    Meaning::Reread => self.events.push(Event::Reread(Vec::new())),
                    _ => {}
                }
            }
            passed = passed.max(end);
            let meaning = meanings[..end].last().filter(|meaning| meaning.0 == op).map(|meaning| &meaning.1);
            self.dead = record.is_last() && record.status != status::DONE;
            match meaning {
                Some(Meaning::Call(call, _) | Meaning::Thread(call)) if record.status == status::SKIPPED => {
                    self.skipped.push(format!("{}: it lacks an open stream or address space", call.function));
                }
                Some(Meaning::Call(call, fault)) => {
                    let fault = fault.map(|fault| (fault, fault == Fault::Limit || self.dead));
                    self.events.push(Event::Call(Observed { fault, ..observe(call, &record, blob) }));
                }
                Some(Meaning::Thread(call)) if !self.dead => together.push(observe(call, &record, blob)),
                _ if self.dead => self.died(&meanings[..end], &record),
                Some(Meaning::Threads(..)) if record.status == status::SKIPPED => self.skipped.push("threads: the target cannot start any".into()),
                Some(Meaning::Threads(plan, alone)) => {
                    let mut seen = std::mem::take(&mut together);
                    seen.sort_by(|one: &Observed, other| order(one).cmp(&order(other)));
                    self.events.push(Event::Threads { plan: plan.clone(), alone: alone.clone(), seen });
                }
                Some(Meaning::Soak(_)) if record.status == status::SKIPPED => self.skipped.push("memory growth: /proc/self/smaps_rollup cannot be read".into()),
                Some(Meaning::Soak(plan)) => {
                    // Two pages at least, and more than the smallest allocation in every other round.
                    let memory_grew = record.returned >= 8 && record.returned as u64 * 1024 >= u64::from(plan.rounds) * 8;
                    self.events.push(Event::Soak { plan: plan.clone(), memory_grew });
                }
                Some(Meaning::Armed) => self.action_start = self.events.len(),
                Some(Meaning::Calm) => self.struck(record.errno),
                Some(Meaning::Reread) => self.reread(&record, blob),
                _ => {}
            }
        }
        Ok(())
    }

    /// Marks the calls of the action that has just ended with what really happened to them.
    fn struck(&mut self, answer: i32) {
        for event in self.events.iter_mut().skip(self.action_start) {
            if let Event::Call(Observed { fault: Some(fault), .. }) = event {
                *fault = match fault.0 {
                    Fault::Read { most, .. } if answer == Signal::SHORTENED => (Fault::Short { most }, true),
                    set => (set, matches!(answer, Signal::STRUCK | Signal::SHORTENED)),
                };
            }
        }
    }

    fn reread(&mut self, record: &Record, blob: Vec<u8>) {
        let slot = record.size as usize;
        let value = if slot < 4 { entry(BOTH[slot % 2], record, blob) } else { text(&blob) };
        if let Some(Event::Reread(held)) = self.events.last_mut() {
            held.push((slot, value));
        }
    }

    /// The process died among threads, or between calls from damage that the last one did.
    fn died(&mut self, meanings: &[(usize, Meaning)], record: &Record) {
        let head = meanings.iter().rev().map(|meaning| &meaning.1).find(|meaning| !matches!(meaning, Meaning::Thread(_)));
        let last = self.events.iter().rev().find_map(Event::observed).map(|last| last.call.clone());
        self.events.push(match head {
            Some(Meaning::Threads(plan, alone)) => {
                let call = &plan.actions[0].call;
                let seen = vec![observe(call, &Record { size: call.size, ..*record }, Vec::new())];
                Event::Threads { plan: plan.clone(), alone: alone.clone(), seen }
            }
            _ => {
                let call = last.unwrap_or(Call::of(BOTH[0], Shape::Close, false));
                Event::Call(observe(&call, &Record { size: call.size, ..*record }, Vec::new()))
            }
        });
    }
}

fn order(it: &Observed) -> (Function, &[u8], u32, u64, &Seen) {
    (it.call.function, it.call.name(), it.call.id, it.call.size, &it.seen)
}

fn entry(db: crate::function::Db, record: &Record, encoded: Vec<u8>) -> Value {
    if encoded.is_empty() { Value::Wild } else { Value::Entry(Entry { db, ids: record.ids, encoded }) }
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
    let call = Call { size: if function.is_sized() { record.size } else { call.size }, ..call.clone() };
    let ending = match record.status {
        status::RETURNED => Ending::Returned,
        status::SIGNALLED => Ending::Signalled(record.returned),
        status::EXITED => Ending::Exited(record.returned),
        status::HUNG => Ending::Hung,
        _ => Ending::Unsupported,
    };
    if ending != Ending::Returned {
        return Observed { seen: Seen { ending, errno: call.errno, ..Seen::default() }, call, fault: None };
    }
    let pointer = [Pointer::Null, Pointer::Set, Pointer::Untouched, Pointer::Elsewhere][record.pointer as usize % 4];
    let value = match function.shape() {
        _ if function.yields_entry() && record.returned == 0 && matches!(pointer, Pointer::Set | Pointer::Elsewhere) => {
            entry(function.db(), record, blob)
        }
        Shape::Getpw | Shape::Login | Shape::Cuserid => text(&blob),
        Shape::GroupList => {
            Value::Groups { count: record.ids[0] as i32, gids: blob.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect() }
        }
        Shape::Put => Value::Written(blob),
        _ => Value::None,
    };
    let (flaws, [held, inheritable, ..]) = (Flaws::from_bits_truncate(record.flaws), record.descriptors.to_le_bytes());
    let seen = Seen { ending, status: record.returned, errno: record.errno, pointer, value, flaws, held, inheritable };
    Observed { call, fault: None, seen }
}
