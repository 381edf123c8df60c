//! Carries out the operations of a request.

use std::io;
use std::iter::Peekable;

use super::call::Caller;
use super::descriptors::Descriptors;
use super::library::Library;
use super::process::{self, Heartbeat};
use super::repeat::{self, IndexedOp};
use super::{context, crash, stage, threads};
use crate::model::case::Context;
use crate::model::function::Shape;
use crate::run::wire::{Condition, Op, RECORD_HEADER_SIZE, Reply, STAGING_TIMEOUT_TICKS};

/// Answers requests in this process.
pub struct Executor<'a> {
    pub(super) caller: Caller<'a>,
    /// The callers of other threads. They are kept so that each round need not map memory anew.
    thread_callers: Vec<Caller<'a>>,
    descriptors: Descriptors,
}

/// Whether `op` is a call that has no reason to keep a descriptor open or to close one.
fn leaves_descriptors_alone(op: &Op<'_>) -> bool {
    let Op::Call(call) = op else { return false };
    call.condition == Condition::Normal
        && !matches!(call.function.shape(), Shape::Next | Shape::Rewind | Shape::Close)
}

impl<'a> Executor<'a> {
    /// `stderr` is duplicated to descriptor 2 whenever a case has no other use for that number.
    pub fn new(library: &'a Library, heartbeat: &'a Heartbeat, stderr: i32) -> io::Result<Self> {
        library.load().map_err(io::Error::other)?;
        Ok(Self {
            caller: Caller::new(library, heartbeat)?,
            thread_callers: Vec::new(),
            descriptors: Descriptors::new(stderr),
        })
    }

    /// Answers one request. Each record is passed to `commit` as soon as it is complete, so that it
    /// is not lost if a later call crashes.
    pub fn serve(&mut self, mut request: &[u8], commit: &mut dyn FnMut(&[u8])) {
        self.caller.read_limit = self.caller.read_limit.saturating_add(4 * request.len());
        let mut ops = (0..).zip(std::iter::from_fn(|| Op::decode(&mut request))).peekable();
        self.carry_out_all(&mut ops, commit);
    }

    fn carry_out_all<'r>(
        &mut self,
        ops: &mut Peekable<impl Iterator<Item = IndexedOp<'r>>>,
        commit: &mut dyn FnMut(&[u8]),
    ) {
        let mut out = Vec::new();
        while let Some((index, op)) = ops.next() {
            if let Op::Call(call) = &op {
                self.caller.heartbeat.begin(index, call.timeout_ticks, 0);
                if call.condition == Condition::Context(Context::AtExit) {
                    context::at_exit(&mut || {
                        self.caller.perform(index, call, Some(&mut self.descriptors), commit);
                        self.carry_out_all(ops, commit);
                    });
                }
                self.caller.defers_descriptor_check = self.caller.is_in_persistent_mode()
                    && leaves_descriptors_alone(&op)
                    && ops.peek().is_some_and(|(_, next)| leaves_descriptors_alone(next));
                self.caller.perform(index, call, Some(&mut self.descriptors), commit);
                self.caller.defers_descriptor_check = false;
                continue;
            }
            self.caller.heartbeat.begin(index, STAGING_TIMEOUT_TICKS, 0);
            let nested: Vec<_> = ops.by_ref().take(op.nested_count() as usize).collect();
            if let Err(error) = self.carry_out(index, &op, &nested, &mut out) {
                let errno = error.raw_os_error().unwrap_or(libc::EIO);
                Reply::StagingFailed { errno }.encode(index, &mut out);
            }
            commit(&out);
            out.clear();
        }
        // If the libc has damaged the heap, any `free` may crash. That has to happen before the
        // harness is told that the request is done, so the last record is sent from the stack.
        Reply::Done.encode(0, &mut out);
        let mut done = [0; RECORD_HEADER_SIZE];
        done.copy_from_slice(&out);
        drop(out);
        commit(&done);
    }

    /// Carries out any operation but a single call, and appends its records to `out`. `nested` are
    /// the operations that belong to it.
    pub(super) fn carry_out(
        &mut self,
        index: u32,
        op: &Op<'_>,
        nested: &[IndexedOp<'_>],
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        let Self { caller, thread_callers, descriptors } = self;
        match *op {
            Op::Call(_) => unreachable!("calls are made by `Caller::perform`"),
            Op::Hello { scratch, .. } => stage::greet(caller.library, scratch)?.encode(index, out),
            Op::Write(write) => stage::write_file(write)?,
            Op::Open { stream, input } => descriptors.open_input(stream, input)?,
            Op::Rewind { stream } => descriptors.rewind(stream),
            Op::OpenOutput { path, is_device } => descriptors.open_output(path, is_device)?,
            Op::Terminal(terminal) => descriptors.set_terminal(terminal)?,
            Op::Fetch { path } => stage::fetch(index, path, out),
            Op::Feed { command } => stage::feed(index, command, out)?,
            Op::Reread => caller.reread(index, out),
            Op::Threads(plan) => {
                threads::run(caller, thread_callers, plan, nested, out).encode(index, out);
                descriptors.discard_output();
            }
            Op::Soak { rounds, .. } => {
                repeat::soak(caller, descriptors, nested, rounds, out).encode(index, out)
            }
            Op::Reset { persistent_mode } => {
                caller.reset(persistent_mode);
                descriptors.reset();
            }
            Op::CatchCrashes => crash::catch_crashes()?,
            Op::CloseAll => descriptors.close_all()?,
            Op::Quit => process::exit(0),
        }
        caller.files = descriptors.files();
        Ok(())
    }
}
