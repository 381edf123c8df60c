//! Carries out the operations of a request.

use std::io;

use super::call::Caller;
use super::descriptors::Descriptors;
use super::library::Library;
use super::process::{self, Heartbeat};
use super::repeat::{self, Numbered};
use super::{stage, threads};
use crate::model::function::{Function, Shape};
use crate::run::wire::{Op, Record, code, status};

pub struct Executor<'a> {
    pub(super) caller: Caller<'a>,
    descriptors: Descriptors,
}

/// Whether it is a call that has no cause to keep or close a descriptor.
fn holds_nothing(op: &Op<'_>) -> bool {
    let is_of_walk =
        |it: Function| matches!(it.shape(), Shape::Next | Shape::Rewind | Shape::Close);
    op.condition == 0 && Function::from_code(op.code).is_some_and(|it| !is_of_walk(it))
}

impl<'a> Executor<'a> {
    /// `stderr` is what descriptor 2 is while a case has no other use for it.
    pub fn new(library: &'a Library, heartbeat: &'a Heartbeat, stderr: i32) -> io::Result<Self> {
        library.load().map_err(io::Error::other)?;
        Ok(Self { caller: Caller::new(library, heartbeat)?, descriptors: Descriptors::new(stderr) })
    }

    /// Answers one request. `commit` takes records as soon as they are whole.
    pub fn serve(&mut self, mut request: &[u8], commit: &mut dyn FnMut(&[u8])) {
        self.caller.most = self.caller.most.saturating_add(4 * request.len());
        let mut ops = (0..).zip(std::iter::from_fn(|| Op::decode(&mut request))).peekable();
        let (mut out, mut blob) = (Vec::new(), Vec::new());
        while let Some((index, op)) = ops.next() {
            self.caller.heartbeat.begin(index, &op, 0);
            if op.code < code::HELLO {
                self.caller.defers = self.caller.persistent_mode.is_some()
                    && holds_nothing(&op)
                    && ops.peek().is_some_and(|(_, next)| holds_nothing(next));
                self.caller.perform(index, &op, Some(&mut self.descriptors), commit);
                self.caller.defers = false;
                continue;
            }
            let nested = if let code::THREADS | code::SOAK = op.code { op.id } else { 0 };
            let nested: Vec<_> = ops.by_ref().take(nested as usize).collect();
            let mut record = Record::new(index, status::RETURNED);
            match self.control(&op, &nested, &mut record, &mut blob, &mut out) {
                Ok(false) => {}
                Ok(true) => record.encode(&blob, &mut out),
                Err(error) => {
                    let errno = error.raw_os_error().unwrap_or(libc::EIO);
                    Record { errno, ..Record::new(index, status::BROKEN) }.encode(&[], &mut out);
                }
            }
            commit(&out);
            out.clear();
            blob.clear();
        }
        // A damaged heap may end the process at any free, which must come before the answer ends.
        Record::new(0, status::DONE).encode(&[], &mut out);
        let mut done = [0; Record::HEADER];
        done.copy_from_slice(&out);
        drop((out, blob));
        commit(&done);
    }

    /// Anything but a single call. True if `record` and `blob` are an answer.
    pub(super) fn control(
        &mut self,
        op: &Op<'_>,
        nested: &[Numbered<'_>],
        record: &mut Record,
        blob: &mut Vec<u8>,
        out: &mut Vec<u8>,
    ) -> io::Result<bool> {
        let Self { caller, descriptors } = self;
        match op.code {
            code::HELLO => stage::hello(caller.library, op, record, blob)?,
            code::FETCH => stage::fetch(op, record, blob),
            code::FEED => return stage::feed(op, record, blob),
            code::THREADS => {
                threads::run(caller, op, nested, record, out);
                descriptors.hush();
            }
            code::SOAK => repeat::soak(caller, descriptors, nested, op.repeat, record, out),
            code::WRITE => stage::file(op)?,
            code::OPEN => descriptors.open(op)?,
            code::SEEK => descriptors.seek(op),
            code::SINK => descriptors.sink(op)?,
            code::TERMINAL => descriptors.terminal(op)?,
            code::REREAD => caller.reread(record.op, out),
            code::RESET => {
                caller.reset();
                caller.persistent_mode = (op.id == 1).then(Default::default);
                descriptors.reset();
            }
            _ => process::exit(0),
        }
        let files = descriptors.files();
        caller.files = files;
        Ok(matches!(op.code, code::HELLO | code::FETCH | code::THREADS | code::SOAK))
    }
}
