//! Turns stages and actions into queued operations, and notes what each one's records will mean.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::model::case::{
    Action, Call, Content, Context, Daemon, Descriptor, Edge, Fault, File, Rounds, ServiceChange,
    Stage, StreamSource, generous_size,
};
use crate::model::entry::Field;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::libc::Abilities;
use crate::model::transcript::{Ending, Event, Observed, Run};
use crate::run::sandbox::{Signal, system_path};
use crate::run::session::channel::{Channel, bytes_of};
use crate::run::session::timeouts::{CallClass, Timeouts};
use crate::run::wire::{CallOp, Cancellation, Condition, NssOptions, Op, Placement, StreamInput};

/// How a run is carried out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Operations are sent in as few requests as possible.
    Batched,
    /// Each step is sent by itself, in order to learn which one breaks the worker.
    StepByStep,
    /// Threads make only their single-stepped round, and take turns only in this window of the
    /// call, counted from 1. A window is `STEP_WINDOW` of the call's instructions.
    OneWindow(u32),
}

/// Something that is queued, and that gives events once the executor has got that far.
pub(super) enum Pending {
    // These three have no operation of their own, and take effect just before the next one.
    /// The case's step with this index starts.
    Step(usize),
    Stage(Stage),
    /// A call that the harness has answered without the executor.
    Answered(Call, Ending),

    Call(Call, Option<Fault>),
    /// The supervisor or the fake nscd has been set up for the action that follows.
    FaultArmed,
    /// The supervisor says whether that action met its fault.
    FaultReport,
    /// The fake nscd's log says whether that action asked it, and whether its reply was bad.
    DaemonLog,
    /// The launcher says whether it cut a reply of the module's daemon during that action.
    CutReport,
    Reread,
    /// The process ends in good order, after a call at exit.
    Quit,
    /// A round of threads, with what their actions gave when each was made alone.
    Threads(Rounds, Arc<[Observed]>),
    /// The call of one of those threads.
    ThreadCall(Call),
    Soak(Rounds),
    /// A round of a soak rewinds this stream.
    SoakRewind(u8),
}

pub(super) struct Queued {
    /// The index of the operation in its request.
    pub op: usize,
    pub pending: Pending,
}

/// Runs steps in one process, and collects their events.
pub struct RunBuilder<'a> {
    pub channel: &'a mut Channel,
    timeouts: &'a Timeouts,
    pub mode: Mode,
    /// The calls to leave out because they crashed in an earlier run of this case.
    pub left_out: &'a [CallClass],
    /// The calls to leave out because they hung in earlier cases.
    pub avoided: &'a [CallClass],
    /// Whether even the functions that are not judged are called.
    pub calls_every_function: bool,

    /// What has been queued since the last flush, in order.
    pub(super) queued: Vec<Queued>,
    pub(super) last_action: Option<Action>,
    /// What each of the two input streams reads.
    stream_sources: [Option<StreamSource>; 2],
    has_output_stream: bool,
    /// For each database, whether `set*ent` or `get*ent` has been queued.
    has_enumerated: [bool; 2],
    daemon: Daemon,
    /// Upper bounds on the bytes and the lines of anything that a call may read.
    pub(super) input_bytes: usize,
    input_lines: usize,
    /// Whether a call that cancels its thread has been queued.
    pub has_cancelled: bool,

    pub events: Run,
    /// What was not run, each with the reason.
    pub skipped: Vec<String>,
    /// Whether the process has died. Later steps are then ignored.
    pub has_died: bool,
    /// Whether it was killed for a hang, after the whole timeout had been waited for.
    pub timed_out: bool,
    /// The index of the step whose records are being turned into events.
    pub(super) step_being_read: usize,
    /// The index in `events` of the first event after the last `Pending::FaultArmed`.
    pub(super) first_armed_event: usize,
}

impl<'a> RunBuilder<'a> {
    /// Queues the staging of a case's two files, and of the default login.
    pub fn new(
        channel: &'a mut Channel,
        timeouts: &'a Timeouts,
        files: &[Arc<Content>; 2],
    ) -> Self {
        let mut builder = Self {
            channel,
            timeouts,
            mode: Mode::Batched,
            left_out: &[],
            avoided: &[],
            calls_every_function: true,
            queued: Vec::new(),
            last_action: None,
            stream_sources: [None, None],
            has_output_stream: false,
            has_enumerated: [false; 2],
            daemon: Daemon::default(),
            input_bytes: 0,
            input_lines: 0,
            has_cancelled: false,
            events: Run::default(),
            skipped: Vec::new(),
            has_died: false,
            timed_out: false,
            step_being_read: 0,
            first_armed_event: 0,
        };
        for content in files {
            builder.count_input(&content.bytes);
            builder.channel.put_file(content.db, &File::Content(content.clone()), true);
        }
        for content in builder.channel.target_kind().own_entries() {
            builder.count_input(&content.bytes);
        }
        builder.feed();
        builder.channel.put_login(&Arc::default());
        builder
    }

    /// Queues a module's feed command, and allows for the users that it is given beside the case's.
    fn feed(&mut self) {
        if let Some(passwd) = self.channel.feed() {
            self.count_input(&passwd);
        }
    }

    /// Notes that a call may read `bytes`.
    fn count_input(&mut self, bytes: &[u8]) {
        self.allow_for(bytes.len(), memchr::memchr_iter(b'\n', bytes).count() + 1);
    }

    /// Raises the bounds on buffers, enumerations and timeouts to suit this much more data.
    pub fn allow_for(&mut self, bytes: usize, lines: usize) {
        self.input_bytes += bytes;
        self.input_lines += lines;
    }

    /// A buffer size with which no call has an excuse for ERANGE.
    pub(super) fn ample_size(&self) -> u64 {
        generous_size(self.input_bytes) + self.channel.target_kind().most_extra_room()
    }

    /// The calls among the events from index `start` on.
    pub fn calls_since(&self, start: usize) -> impl Iterator<Item = &Observed> {
        self.events[start..].iter().filter_map(Event::observed)
    }

    /// Drops the events from index `start` on, unless they show how the process died.
    pub(super) fn discard_events_since(&mut self, start: usize) {
        if !self.has_died {
            self.events.truncate(start);
        }
    }

    /// Ties `pending` to the next operation that is queued.
    pub(super) fn mark(&mut self, pending: Pending) {
        self.mark_at(self.channel.next_index(), pending);
    }

    /// Ties `pending` to the operation `op`, after which nothing may have been marked.
    pub(super) fn mark_at(&mut self, op: usize, pending: Pending) {
        self.queued.push(Queued { op, pending });
    }

    pub(super) fn queue(&mut self, op: Op<'_>, pending: Pending) {
        self.mark(pending);
        self.channel.push(op);
    }

    /// Opens the stream that `put*ent` writes, unless the case already has.
    pub(super) fn ensure_output_stream(&mut self) {
        if !self.has_output_stream {
            self.stage(&Stage::Sink { full: false });
        }
    }

    /// Queues a change to what the libc can see.
    pub(super) fn stage(&mut self, stage: &Stage) {
        match *stage {
            Stage::File { db, ref file, in_place } => {
                self.count_input(file.bytes());
                self.channel.put_file(db, file, in_place);
                self.feed();
            }
            Stage::Login(ref login) => {
                if self.channel.login().descriptors.contains(&Descriptor::Closed) {
                    // An enumeration may have taken a descriptor number that the new login needs.
                    for db in BOTH {
                        self.action(&Call::of(db, Shape::Close, false).into());
                    }
                }
                self.channel.put_login(login);
            }
            Stage::Daemon { ref content, swapped } => {
                self.count_input(&content.bytes);
                self.daemon.load(content, swapped);
                self.channel.put_daemon(&self.daemon);
            }
            Stage::Services(ref change) => self.change_services(change),
            Stage::Open { stream, source } => self.open_stream(stream, source),
            Stage::CloseAll => self.channel.close_all(),
            Stage::Seek { stream } => {
                self.channel.push(Op::Rewind { stream });
            }
            Stage::Sink { full: false } => {
                let path = self.channel.ready.stage.output();
                self.channel.push(Op::OpenOutput { path: bytes_of(&path), is_device: false });
                self.has_output_stream = true;
            }
            Stage::Sink { full: true } => {
                self.ensure_output_stream();
                self.channel.push(Op::OpenOutput { path: b"/dev/full", is_device: true });
            }
        }
        self.mark(Pending::Stage(stage.clone()));
    }

    fn change_services(&mut self, change: &ServiceChange) {
        self.channel.put_services(change);
        match change {
            ServiceChange::Entries(_, content) => self.count_input(&content.bytes),
            // glibc starts an enumeration with the services of its last one, until `end*ent` is called.
            // That one must not be an earlier case's. These calls give no event.
            ServiceChange::Nsswitch(_) if self.channel.is_process_reused => {
                let has_enumerated = self.has_enumerated;
                for db in BOTH.into_iter().filter(|&db| !has_enumerated[db as usize]) {
                    let close = Call::of(db, Shape::Close, false).into();
                    let op = self.call_op(&close);
                    self.channel.push(Op::Call(op));
                }
            }
            ServiceChange::Nsswitch(_) | ServiceChange::Behaviour(..) => {}
        }
    }

    fn open_stream(&mut self, stream: u8, source: StreamSource) {
        let (file, output_path);
        let input = match source {
            StreamSource::File(db) => StreamInput::File { path: bytes_of(system_path(db)) },
            StreamSource::Pipe(db) => {
                file = self.channel.file(db);
                StreamInput::Pipe { data: file.bytes() }
            }
            StreamSource::Written => {
                self.ensure_output_stream();
                output_path = self.channel.ready.stage.output();
                StreamInput::File { path: bytes_of(&output_path) }
            }
        };
        self.stream_sources[usize::from(stream)] = Some(source);
        self.channel.push(Op::Open { stream, input });
    }

    /// Takes the enumeration or the stream that `call` reads back to its first entry.
    pub(super) fn rewind(&mut self, call: &Call) {
        let stream = call.stream;
        match (call.function.shape(), self.stream_sources[usize::from(stream)]) {
            (Shape::Next, _) => {
                let db = call.function.db();
                let rewind = self.rewinder(db).unwrap_or(Function::of(db, Shape::Rewind, false));
                self.action(&Call::new(rewind).by(call.route.way).into());
            }
            (Shape::Read, Some(source @ StreamSource::Pipe(_))) => {
                self.stage(&Stage::Open { stream, source })
            }
            (Shape::Read, _) => self.stage(&Stage::Seek { stream }),
            _ => {}
        }
    }

    /// The function that takes an enumeration back to its start, if the target has one.
    pub(super) fn rewinder(&self, db: Db) -> Option<Function> {
        let functions = [Shape::Rewind, Shape::Close].map(|shape| Function::of(db, shape, false));
        functions.into_iter().find(|&function| self.channel.facts.has(function))
    }

    /// Whether the action's function is one that cases call.
    pub(super) fn is_judged(&self, action: &Action) -> bool {
        self.calls_every_function || !self.channel.facts.left_out.contains(&action.call.function)
    }

    /// Whether the action is to be made. If not, and that has to be reported, adds to `skipped`.
    pub(super) fn may_make(&mut self, action: &Action) -> bool {
        if !self.is_judged(action) {
            return false;
        }
        let class = CallClass::of(&action.call, action.fault);
        let why = if self.avoided.contains(&class) {
            "like those that hung in earlier cases"
        } else if class.huge && self.timeouts.fills[class.function.index()].load(Relaxed) {
            "with buffers of gigabytes, which it fills, as it may"
        } else {
            return !self.left_out.contains(&class);
        };
        self.skipped.push(format!("calls of {} {why}", class.function));
        false
    }

    pub(super) fn may_make_all(&mut self, actions: &[Action]) -> bool {
        actions.iter().all(|action| self.may_make(action))
    }

    /// Queues an action: one call, with its retries, its repeats and its fault.
    pub fn action(&mut self, action: &Action) {
        let call = &action.call;
        if !self.may_make(action) {
            return;
        }
        if call.edge == Edge::Declaration {
            return self.check_declaration(call);
        }
        if call.fenced && !self.channel.facts.abilities.contains(Abilities::FENCES) {
            let why = "fenced calls: build the probe again from `pwconform probe-source`";
            self.skipped.push(why.into());
            let call = Call { fenced: false, ..call.clone() };
            return self.action(&Action { call, ..action.clone() });
        }
        if call.function.shape() == Shape::Put {
            self.ensure_output_stream();
        }
        let signal = action.fault.and_then(supervisor_signal);
        if let Some(signal) = signal {
            self.mark(Pending::FaultArmed);
            self.channel.signal(signal);
        }
        self.begin_outage(action.fault);
        self.with_daemon(action.fault, |builder| {
            let mut op = builder.call_op(action);
            // Checking the stream's position takes reads, and an injected fault would hit those.
            op.checks_position = call.function.shape() == Shape::Read && action.fault.is_none();
            builder.queue(Op::Call(op), Pending::Call(call.clone(), action.fault));
        });
        self.end_outage(action.fault);
        if signal.is_some() {
            self.mark(Pending::FaultReport);
            self.channel.signal(Signal::Calm);
        }
        if call.context == Context::AtExit {
            self.queue(Op::Quit, Pending::Quit);
        }
    }

    /// Builds the operation for an action that is about to be queued.
    pub(super) fn call_op<'c>(&mut self, action: &'c Action) -> CallOp<'c> {
        let call = &action.call;
        let mut strings = Vec::from_iter(call.name.as_deref());
        let mut ids = [call.id, 0];
        if let Some(entry) = &call.entry {
            // The line that `put*ent` writes can be read back. It also holds the ids as text.
            self.count_input(&entry.encoded);
            self.allow_for(32, 0);
            strings.extend(entry.fields().map(Field::bytes));
            ids = entry.ids;
        }
        // getpw cannot be told a size, so it gets a buffer that any line fits in.
        let size = if call.function == Function::GETPW {
            self.input_bytes as u64 + 1024
        } else {
            call.size
        };
        self.has_cancelled |= action.fault.is_some_and(Fault::cancels);
        self.has_enumerated[call.function.db() as usize] |=
            matches!(call.function.shape(), Shape::Rewind | Shape::Next);
        self.last_action = Some(action.clone());
        CallOp {
            function: call.function,
            strings,
            id: ids[0],
            primary_gid: ids[1],
            size,
            offset: call.offset.into(),
            placement: placement(call),
            errno: call.errno,
            grow_to: if action.grow { self.ample_size().min(1 << 30) as u32 } else { 0 },
            // An enumeration that never ends is stopped well after the last line.
            repeat: if action.all { (2 * self.input_lines + 8).min(1 << 27) as u32 } else { 1 },
            timeout_ticks: self.timeouts.ticks(call, self.has_cancelled, self.input_bytes),
            stream: call.stream,
            checks_position: false,
            nss: NssOptions {
                direct: call.route.is_direct(),
                unopened: call.route.unopened,
                full_array: call.route.full,
                group_limit: call.route.limit,
            },
            condition: match call.context {
                Context::Main => action.fault.map_or(Condition::Normal, condition),
                context => Condition::Context(context),
            },
        }
    }

    /// Asks the target's compiler how the function is declared. No call is made.
    fn check_declaration(&mut self, call: &Call) {
        let declared_rightly = match &self.channel.headers {
            Some(headers) => headers.declares(call.function),
            None => Err("headers: the target has no compiler".into()),
        };
        let ending = match declared_rightly {
            _ if !self.channel.facts.has(call.function) => Ending::Unsupported,
            Ok(is_right) => Ending::Declared(is_right),
            Err(why) => return self.skipped.push(why),
        };
        self.mark(Pending::Answered(call.clone(), ending));
    }

    /// Runs `queue_calls`. If the case has started the fake nscd, that is armed before the calls,
    /// and its log is fetched after them.
    pub(super) fn with_daemon(
        &mut self,
        fault: Option<Fault>,
        queue_calls: impl FnOnce(&mut Self),
    ) {
        if !self.daemon.is_running() {
            return queue_calls(self);
        }
        let flaw = if let Some(Fault::Reply(flaw)) = fault { Some(flaw) } else { None };
        let log = self.channel.ready.stage.daemon_log();
        self.channel.arm_daemon(&self.daemon, flaw);
        self.queue(Op::Fetch { path: bytes_of(&log) }, Pending::FaultArmed);
        queue_calls(self);
        self.queue(Op::Fetch { path: bytes_of(&log) }, Pending::DaemonLog);
    }
}

fn placement(call: &Call) -> Placement {
    match call.edge {
        Edge::NegativeCount => Placement::NegativeCount,
        Edge::NullArray => Placement::NullArray,
        Edge::AliasedKey => Placement::AliasedKey,
        _ if call.fenced_start => Placement::FencedStart,
        _ if call.fenced => Placement::FencedEnd,
        _ => Placement::Normal,
    }
}

/// The executor's part in a fault.
fn condition(fault: Fault) -> Condition {
    match fault {
        Fault::Limit => Condition::NoDescriptors,
        Fault::Cancel { read: 0 } => Condition::Cancel(Cancellation::Pending),
        Fault::Cancel { .. } => Condition::Cancel(Cancellation::OnSignal),
        Fault::CancelDisabled => Condition::Cancel(Cancellation::Disabled),
        Fault::Memory { spare } => Condition::LowMemory { spare },
        _ => Condition::Normal,
    }
}

/// The supervisor's part in a fault, if it has one.
fn supervisor_signal(fault: Fault) -> Option<Signal> {
    match fault {
        Fault::Open { nth, errno } => Some(Signal::Fault { open: nth, read: 0, errno, most: 0 }),
        Fault::Read { nth, errno, most } => Some(Signal::Fault { open: 0, read: nth, errno, most }),
        Fault::Short { most } => Some(Signal::Fault { open: 0, read: 0, errno: 0, most }),
        Fault::Socket { errno } => Some(Signal::FailSocket { errno }),
        Fault::Connect { errno } => Some(Signal::FailConnect { errno }),
        Fault::Cancel { read: read @ 1.. } => Some(Signal::Cancel { read }),
        _ => None,
    }
}
