//! Predicts the result of each call of a run, by running pwgrp in the libc's dialect on a simulated
//! system. It makes no system call. `docs/dialects.md` states what cannot be predicted, and why.

mod calls;
mod world;

use std::sync::Arc;

use pwgrp::engine::{Dialect, Family, LineSource};

use self::calls::SimulatedProcess;
use self::world::Stream;
use crate::model::case::{
    Call, Case, Content, Context, Descriptor, Edge, Fault, File, Stage, StreamSource,
};
use crate::model::function::{Db, Shape};
use crate::model::libc::provides;
use crate::model::transcript::{CallResult, Ending, Event, Flaws, Observed};

/// What a dialect says of one event.
pub enum Prediction {
    Exactly(CallResult),
    /// The event is not a call, or its result depends on more than the dialect models.
    Unknown,
    /// The libc has damaged its own memory through a known quirk, and may now do anything.
    Undefined,
}

impl Prediction {
    pub fn seen(&self) -> Option<&CallResult> {
        if let Self::Exactly(seen) = self { Some(seen) } else { None }
    }
}

/// A prediction for each event. `reused` says that the process may have run other cases before.
pub fn run(dialect: Dialect, case: &Case, run: &[Event], reused: bool) -> Vec<Prediction> {
    let mut predictor = Predictor {
        process: SimulatedProcess::new(dialect, case),
        dialect,
        enumeration_is_untracked: [false; 2],
        static_buffers_may_be_larger: reused,
        is_undefined: false,
        is_beyond_model: false,
    };
    run.iter().map(|event| predictor.predict(event)).collect()
}

/// Follows a run with a simulated process, and knows where the real one may differ from that.
struct Predictor {
    dialect: Dialect,
    process: SimulatedProcess,
    /// For each database, whether the enumeration's position or buffered bytes are not known. That
    /// lasts until it is closed.
    enumeration_is_untracked: [bool; 2],
    /// Whether calls that were not simulated may have grown the libc's static buffers.
    static_buffers_may_be_larger: bool,
    /// Whether the libc may have damaged its own memory.
    is_undefined: bool,
    /// Whether something has happened that no dialect models: nscd, failing memory, cancellation,
    /// an aliased key, or a call outside the main thread.
    is_beyond_model: bool,
}

impl Predictor {
    fn predict(&mut self, event: &Event) -> Prediction {
        let mut seen = None;
        match event {
            Event::Stage(stage) => self.stage(stage),
            Event::Call(observed) => seen = self.predict_call(observed),
            Event::Threads { plan, .. } | Event::Soak { plan, .. } => {
                for action in &plan.actions {
                    self.lose_track_of(&action.call);
                }
            }
            Event::Reread(_) | Event::Repeating(_) => {}
        }
        if self.is_undefined {
            return Prediction::Undefined;
        }
        seen.map_or(Prediction::Unknown, Prediction::Exactly)
    }

    /// Takes note that `call` was made without being simulated.
    fn lose_track_of(&mut self, call: &Call) {
        self.static_buffers_may_be_larger = true;
        match (call.function.shape(), &mut self.process.streams[usize::from(call.stream)]) {
            (Shape::Next | Shape::Rewind, _) => {
                self.enumeration_is_untracked[call.function.db() as usize] = true;
            }
            (Shape::Read, Some(stream)) => stream.is_untracked = true,
            _ => {}
        }
    }

    fn stage(&mut self, stage: &Stage) {
        match *stage {
            Stage::File { db, ref file, in_place } => {
                if in_place {
                    self.rewritten_in_place(db, file);
                }
                self.process.world.files[db as usize] = file.clone();
            }
            Stage::Daemon { .. } | Stage::Services(_) => self.is_beyond_model = true,
            // Outside an enumeration no dialect holds a descriptor.
            Stage::CloseAll => {
                self.is_beyond_model |= self.process.cursors.iter().any(Option::is_some)
            }
            Stage::Login(ref login) => self.process.world.login = Arc::clone(login),
            Stage::Open { stream, source } => {
                let files = &self.process.world.files;
                let file = match source {
                    StreamSource::File(db) => files[db as usize].clone(),
                    StreamSource::Pipe(db) => File::Content(files[db as usize].or_empty(db)),
                    StreamSource::Written => {
                        File::Content(Content::new(Db::Passwd, self.process.written.clone()))
                    }
                };
                self.process.streams[usize::from(stream)] = Some(Stream::new(file, source));
            }
            Stage::Seek { stream } => {
                if let Some(stream) = &mut self.process.streams[usize::from(stream)] {
                    stream.is_untracked |= !stream.seekable() || stream.lines.rewind().is_err();
                }
            }
            Stage::Sink { full } => {
                self.process.sink_is_full = full;
                if !full {
                    self.process.written.clear();
                    self.process.lose_track_of_streams(StreamSource::Written);
                }
            }
        }
    }

    /// Takes note that whatever has the file of `db` open may now read a mix of the old bytes and
    /// those of `new_file`.
    fn rewritten_in_place(&mut self, db: Db, new_file: &File) {
        let source = StreamSource::File(db);
        let is_enumerating = self.process.cursors[db as usize].is_some();
        let has_stream = self.process.streams.iter().flatten().any(|open| open.source == source);
        // A comma from the old bytes and a NUL from the new ones may meet in one line.
        self.is_undefined |= (is_enumerating || has_stream)
            && new_file.bytes().contains(&0)
            && self.dialect.is_undefined_on(db, b",\0,");
        self.enumeration_is_untracked[db as usize] |= is_enumerating;
        self.process.lose_track_of_streams(source);
    }

    /// Whether the call may read a file on which the libc's behaviour is undefined.
    fn may_read_undefined_input(&self, call: &Call) -> bool {
        let db = call.function.db();
        let is_undefined_on = |file: &File| self.dialect.is_undefined_on(db, file.bytes());
        let current = &self.process.world.files[db as usize];
        match call.function.shape() {
            Shape::Put | Shape::Close | Shape::Rewind => false,
            Shape::Read => self.process.stream(call).is_some_and(|stream| {
                is_undefined_on(&stream.file) || (stream.is_untracked && is_undefined_on(current))
            }),
            _ => is_undefined_on(current),
        }
    }

    /// The result that the call should have, if the dialect can tell.
    fn predict_call(&mut self, observed: &Observed) -> Option<CallResult> {
        let call = &observed.call;
        let function = call.function;
        self.is_beyond_model |= call.edge == Edge::AliasedKey || call.context != Context::Main;
        if call.edge != Edge::None {
            return None;
        }
        if !provides(self.dialect.family, function) {
            let ending = Ending::Unsupported;
            return Some(CallResult { ending, errno: call.errno, ..CallResult::default() });
        }
        // The user may have built the probe without a function.
        if observed.seen.ending == Ending::Unsupported {
            return None;
        }
        self.is_undefined |= self.may_read_undefined_input(call);
        self.is_beyond_model |= observed.fault.is_some_and(|fault| {
            fault.cancels() || fault.hinders_daemon() || matches!(fault, Fault::Memory { .. })
        });
        if self.is_beyond_model {
            return None;
        }
        if !self.simulate_fault(observed) {
            self.lose_track_of(call);
            return None;
        }

        let size_before = self.process.static_buffer_sizes[function.index()];
        let mut seen = self.process.call(call)?;
        self.process.world.open_fault.set(None);

        // Growing a static buffer leaves ERANGE in errno. If the real buffer had grown already, the
        // real call leaves errno alone.
        let has_grown = self.process.static_buffer_sizes[function.index()] > size_before;
        if self.static_buffers_may_be_larger
            && has_grown
            && seen.errno == libc::ERANGE
            && observed.errno_is_unchanged()
        {
            seen.errno = call.errno;
        }

        self.regain_track_after(call);
        if self.continues_untracked_position(call) {
            // The real call may have read another entry, and so not have grown its buffer.
            self.process.static_buffer_sizes[function.index()] = size_before;
            self.static_buffers_may_be_larger = true;
            return None;
        }
        let is_glibc = self.dialect.family == Family::Glibc;
        let any_untracked = self.enumeration_is_untracked.contains(&true);
        // glibc's getlogin looks at descriptor 0, which an untracked enumeration may have taken.
        let input_is_closed = self.process.world.login.descriptors[0] == Descriptor::Closed;
        if is_glibc && function.shape() == Shape::Login && any_untracked && input_is_closed {
            return None;
        }
        // glibc cuts the size to an `int`, and may then read lines in pieces. Not every run checks
        // where the stream stands, so that flaw is taken from the real call.
        if is_glibc && i32::try_from(call.size).is_err() {
            seen.flaws = observed.seen.flaws & Flaws::MID_LINE;
        }
        let open_enumerations = self.process.cursors.iter().flatten().count() as u8;
        seen.held = if any_untracked { observed.seen.held } else { open_enumerations };
        Some(seen)
    }

    /// Sets up the fault that the real call met, if any. Returns false if it cannot be simulated.
    fn simulate_fault(&mut self, observed: &Observed) -> bool {
        let function = observed.call.function;
        let is_login = function.shape() == Shape::Login;
        // A failed open is predicted only where `docs/dialects.md` says so.
        let is_simple_call = !function.is_sized() && !function.is_enumeration() && !is_login;
        match observed.fault_that_struck() {
            None => true,
            Some(Fault::Open { nth, errno }) if is_simple_call && errno != libc::EINTR => {
                let fault = world::OpenFault { successes_first: nth - 1, errno };
                self.process.world.open_fault.set(Some(fault));
                true
            }
            // musl's getlogin opens nothing, so no fault changes its result.
            Some(_) => is_login && self.dialect.family == Family::Musl,
        }
    }

    /// Takes note that the position of an enumeration is known again once its file is closed.
    fn regain_track_after(&mut self, call: &Call) {
        let closes_file = match call.function.shape() {
            Shape::Close => true,
            // glibc's set*ent keeps the file open.
            Shape::Rewind => self.dialect.family != Family::Glibc,
            _ => false,
        };
        if closes_file {
            self.enumeration_is_untracked[call.function.db() as usize] = false;
        }
    }

    fn continues_untracked_position(&self, call: &Call) -> bool {
        match call.function.shape() {
            Shape::Next | Shape::Rewind => {
                self.enumeration_is_untracked[call.function.db() as usize]
            }
            Shape::Read => self.process.stream(call).is_none_or(|stream| stream.is_untracked),
            _ => false,
        }
    }
}
