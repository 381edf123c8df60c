//! Turns steps into operations.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::model::case::{
    Action, Call, Content, Daemon, Descriptor, Edge, Fault, File, Rounds, Route, Stage,
    StreamSource, generous_size,
};
use crate::model::entry::Field;
use crate::model::function::{BOTH, Function, Shape};
use crate::model::libc::Abilities;
use crate::model::transcript::{Ending, Observed, Run};
use crate::run::sandbox::{Signal, system_path};
use crate::run::session::channel::{Channel, bytes_of};
use crate::run::session::timeouts::{CallClass, Timeouts};
use crate::run::wire::{Op, code, condition, place, route};

/// What the records of an operation mean.
pub(super) enum Pending {
    /// The case's step with this index starts with the operation that follows.
    Step(usize),
    Stage(Stage),
    /// A call that the executor has no part in. Like a stage, it goes with the operation that follows.
    Answered(Call, Ending),
    Call(Call, Option<Fault>),
    /// A fault is set for the action that follows.
    Armed,
    /// Says whether the fault struck.
    Calm,
    /// Says whether the daemon was asked, and whether its reply was bad.
    Asked,
    Reread,
    /// With what the actions gave when made alone.
    Threads(Rounds, Arc<[Observed]>),
    Thread(Call),
    Soak(Rounds),
    /// A round of a soak has taken this stream back to its start.
    Sought(u8),
}

pub(super) struct Queued {
    /// The operation's number in its request.
    pub op: usize,
    pub pending: Pending,
}

/// One run in the making.
pub struct RunBuilder<'a> {
    pub channel: &'a mut Channel,
    timeouts: &'a Timeouts,
    /// Calls to leave out, having crashed in an earlier run of this case.
    pub left_out: &'a [CallClass],
    pub avoided: &'a [CallClass],
    /// By operation number, in order.
    pub(super) queued_items: Vec<Queued>,
    pub events: Run,
    /// The index of the step whose records are being turned into events.
    pub(super) step_being_read: usize,
    pub skipped: Vec<String>,
    pub dead: bool,
    /// Whether it died of a hang that had to be waited for.
    pub timed_out: bool,
    /// Whether a call so far has had its thread cancelled.
    pub cancels: bool,
    sources: [Option<StreamSource>; 2],
    has_sink: bool,
    daemon: Daemon,
    /// Whether each action is sent by itself, to learn which one breaks the worker.
    pub careful: bool,
    pub last_action: Option<Action>,
    /// If not 0, threads make only their stepped round, and take turns only in this window.
    pub window: u32,
    /// The first event of the last action that had an injected fault.
    pub(super) action_start: usize,
    /// Bounds on the size and the lines of anything that a call may read.
    pub(super) bytes: usize,
    lines: usize,
}

impl<'a> RunBuilder<'a> {
    pub fn new(
        channel: &'a mut Channel,
        timeouts: &'a Timeouts,
        files: &[Arc<Content>; 2],
    ) -> Self {
        let (queued_items, events, skipped, sources) = Default::default();
        let mut builder = Self {
            channel,
            timeouts,
            left_out: &[],
            avoided: &[],
            queued_items,
            events,
            step_being_read: 0,
            skipped,
            dead: false,
            timed_out: false,
            cancels: false,
            sources,
            has_sink: false,
            daemon: Daemon::default(),
            careful: false,
            last_action: None,
            window: 0,
            action_start: 0,
            bytes: 0,
            lines: 0,
        };
        for content in files {
            builder.may_read(&content.bytes);
            builder.channel.put_file(content.db, &File::Content(content.clone()), true);
        }
        if let Some(module) = builder.channel.facts.module.clone() {
            module.own.iter().for_each(|own| builder.may_read(&own.bytes));
            builder.channel.feed();
        }
        builder.channel.put_login(&Arc::default());
        builder
    }

    fn may_read(&mut self, bytes: &[u8]) {
        self.bytes += bytes.len();
        self.lines += memchr::memchr_iter(b'\n', bytes).count() + 1;
    }

    /// Allows for data that no case holds.
    pub fn may_meet(&mut self, bytes: usize, lines: usize) {
        (self.bytes, self.lines) = (self.bytes + bytes, self.lines + lines);
    }

    /// A size with which no call has an excuse for ERANGE.
    pub fn generous(&self) -> u64 {
        generous_size(self.bytes)
    }

    pub(super) fn queue(&mut self, op: Op<'_>, pending: Pending) {
        self.queued_items.push(Queued { op: self.channel.push(op), pending });
    }

    pub(super) fn need_sink(&mut self) {
        if !self.has_sink {
            self.stage(&Stage::Sink { full: false });
        }
    }

    pub(super) fn stage(&mut self, stage: &Stage) {
        match *stage {
            Stage::File { db, ref file, in_place } => {
                self.may_read(file.bytes());
                self.channel.put_file(db, file, in_place);
                self.channel.feed();
            }
            Stage::Login(ref login) => {
                if self.channel.login().descriptors.contains(&Descriptor::Closed) {
                    // An enumeration may have taken a number that the new login needs back.
                    BOTH.into_iter()
                        .for_each(|db| self.action(&Call::of(db, Shape::Close, false).into()));
                }
                self.channel.put_login(login);
            }
            Stage::Daemon { ref content, swapped } => {
                self.may_read(&content.bytes);
                self.daemon.load(content, swapped);
                self.channel.put_daemon(&self.daemon);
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
            Stage::Seek { stream } => {
                self.channel.push(Op { stream: stream.into(), ..Op::new(code::SEEK, &[]) });
            }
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
        self.queued_items
            .push(Queued { op: self.channel.queued(), pending: Pending::Stage(stage.clone()) });
    }

    pub(super) fn op<'c>(&mut self, action: &'c Action) -> Op<'c> {
        let call = &action.call;
        let mut op = Op::new(call.function.index() as u32, &[]);
        op.strings.extend(call.name.as_deref());
        (op.id, op.size, op.offset, op.errno, op.stream) =
            (call.id, call.size, call.offset.into(), call.errno, call.stream.into());
        op.id2 = match call.edge {
            Edge::NegativeCount => place::NEGATIVE_COUNT,
            Edge::NullArray => place::NULL_ARRAY,
            _ if call.fenced_start => place::FENCED_START,
            _ if call.fenced => place::FENCED,
            _ => 0,
        };
        let Route { unopened, full, limit, .. } = call.route;
        let flags = [
            (call.route.is_direct(), route::DIRECT),
            (unopened, route::UNOPENED),
            (full, route::FULL),
        ];
        op.stream |= flags.iter().filter(|it| it.0).map(|it| it.1).sum::<u32>()
            | u32::from(limit) << route::LIMIT_SHIFT;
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
        self.cancels |= action.fault.is_some_and(Fault::cancels);
        op.timeouts = self.timeouts.ticks(call, self.cancels, self.bytes);
        op.condition = match action.fault {
            Some(Fault::Limit) => condition::NO_DESCRIPTOR,
            Some(Fault::Cancel { read: 0 }) => condition::CANCELLED,
            Some(Fault::Cancel { .. }) => condition::CANCELLED_LATER,
            Some(Fault::Shielded) => condition::SHIELDED,
            Some(Fault::Memory { spare }) => condition::NO_MEMORY + spare,
            _ => 0,
        };
        self.last_action = Some(action.clone());
        op
    }

    pub(super) fn may_make(&mut self, action: &Action) -> bool {
        let like = CallClass::of(&action.call, action.fault);
        let why = match () {
            _ if self.avoided.contains(&like) => "like those that have hung, in later cases",
            _ if like.huge && self.timeouts.fills[like.function.index()].load(Relaxed) => {
                "with buffers of gigabytes, which it fills, as it may"
            }
            _ => return !self.left_out.contains(&like),
        };
        self.skipped.push(format!("calls of {} {why}", like.function));
        false
    }

    pub fn action(&mut self, action: &Action) {
        let function = action.call.function;
        if !self.may_make(action) {
            return;
        }
        if action.call.edge == Edge::Declaration {
            return self.declaration(&action.call);
        }
        if action.call.fenced && !self.channel.facts.abilities.contains(Abilities::FENCES) {
            self.skipped
                .push("fenced calls: build the probe again from `pwconform probe-source`".into());
            let call = Call { fenced: false, ..action.call.clone() };
            return self.action(&Action { call, ..action.clone() });
        }
        if function.shape() == Shape::Put {
            self.need_sink();
        }
        let signal = match action.fault {
            Some(Fault::Open { nth, errno }) => {
                Some(Signal::Fault { open: nth, read: 0, errno, most: 0 })
            }
            Some(Fault::Read { nth, errno, most }) => {
                Some(Signal::Fault { open: 0, read: nth, errno, most })
            }
            Some(Fault::Short { most }) => Some(Signal::Fault { open: 0, read: 0, errno: 0, most }),
            Some(Fault::Cancel { read: read @ 1.. }) => Some(Signal::Cancel { read }),
            _ => None,
        };
        if let Some(signal) = signal {
            self.queued_items
                .push(Queued { op: self.channel.signal(signal), pending: Pending::Armed });
        }
        self.with_daemon(action.fault, |builder| {
            let mut op = builder.op(action);
            // Seeing where a stream stands takes reads, which a fault would strike.
            if function.shape() == Shape::Read {
                op.id = action.fault.is_none().into();
            }
            builder.queue(op, Pending::Call(action.call.clone(), action.fault));
        });
        if signal.is_some() {
            self.queued_items
                .push(Queued { op: self.channel.signal(Signal::Calm), pending: Pending::Calm });
        }
    }

    fn declaration(&mut self, call: &Call) {
        let declares = self.channel.headers.as_ref().map(|it| it.declares(call.function));
        let ending = match declares.unwrap_or(Err("headers: the target has no compiler".into())) {
            _ if !self.channel.facts.has(call.function) => Ending::Unsupported,
            Ok(is_right) => Ending::Declared(is_right),
            Err(why) => return self.skipped.push(why),
        };
        self.queued_items.push(Queued {
            op: self.channel.queued(),
            pending: Pending::Answered(call.clone(), ending),
        });
    }

    /// Queues `calls` so that it will be known what the daemon, if there is one, had of them.
    pub(super) fn with_daemon(&mut self, fault: Option<Fault>, calls: impl FnOnce(&mut Self)) {
        if !self.daemon.is_running() {
            return calls(self);
        }
        let flaw = if let Some(Fault::Reply(flaw)) = fault { Some(flaw) } else { None };
        let log = self.channel.ready.stage.daemon_log();
        self.channel.arm_daemon(&self.daemon, flaw);
        self.queued_items.push(Queued { op: self.channel.fetch(&log), pending: Pending::Armed });
        calls(self);
        self.queued_items.push(Queued { op: self.channel.fetch(&log), pending: Pending::Asked });
    }

    /// Takes a walk back to its first entry.
    pub fn rewind(&mut self, call: &Call) {
        match (call.function.shape(), self.sources[usize::from(call.stream)]) {
            (Shape::Next, _) => self.action(
                &Call::of(call.function.db(), Shape::Rewind, false).by(call.route.way).into(),
            ),
            (Shape::Read, Some(source @ StreamSource::Pipe(_))) => {
                self.stage(&Stage::Open { stream: call.stream, source })
            }
            (Shape::Read, _) => self.stage(&Stage::Seek { stream: call.stream }),
            _ => {}
        }
    }
}
