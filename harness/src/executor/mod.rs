//! Makes calls through FFI and reports what it saw. It judges nothing.
//!
//! This is the twin of the C probe, file for file, and a test holds the two equal.
#![allow(unsafe_code)]

mod bare;
mod call;
mod descriptors;
mod functions;
mod memory;
mod repeat;
pub mod server;
mod stage;
mod stepping;
mod threads;

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

pub use functions::{Library, is_loaded};

use self::call::Caller;
use self::descriptors::Descriptors;
use crate::wire::{Op, Record, code, status};

/// What the watchdog reads while a call runs, and after a process has died.
#[derive(Default)]
#[repr(C)]
pub struct Watch {
    progress: AtomicU32,
    /// 0 while no call is running.
    patience: AtomicU32,
    op: AtomicU32,
    size: AtomicU64,
}

impl Watch {
    fn begin(&self, index: u32, op: &Op<'_>, size: u64) {
        self.op.store(index, Relaxed);
        self.size.store(size, Relaxed);
        self.progress.fetch_add(1, Relaxed);
        self.patience.store(op.patience, Relaxed);
    }
}

/// For signal handlers: the call that was interrupted may be about to read errno.
fn keeping_errno(work: impl FnOnce()) {
    // SAFETY: errno is this thread's.
    let errno = unsafe { *libc::__errno_location() };
    work();
    // SAFETY: errno is this thread's.
    unsafe { *libc::__errno_location() = errno };
}

/// An operation and its place in the request.
type Numbered<'a> = (u32, Op<'a>);

pub struct Executor<'a> {
    caller: Caller<'a>,
    descriptors: Descriptors,
}

impl<'a> Executor<'a> {
    /// `stderr` is what descriptor 2 is while a case has no other use for it.
    pub fn new(library: &'a Library, watch: &'a Watch, stderr: i32) -> io::Result<Self> {
        Ok(Self { caller: Caller::new(library, watch)?, descriptors: Descriptors::new(stderr) })
    }

    /// Answers one request. `commit` takes records as soon as they are whole.
    pub fn serve(&mut self, mut request: &[u8], commit: &mut dyn FnMut(&[u8])) {
        let mut ops = (0..).zip(std::iter::from_fn(|| Op::decode(&mut request)));
        let (mut out, mut blob) = (Vec::new(), Vec::new());
        while let Some((index, op)) = ops.next() {
            self.caller.watch.begin(index, &op, 0);
            if op.code < code::HELLO {
                self.caller.perform(index, &op, Some(&mut self.descriptors), commit);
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
        Record::new(0, status::DONE).encode(&[], &mut out);
        commit(&out);
    }

    /// Anything but a single call. True if `record` and `blob` are an answer.
    fn control(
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
            code::THREADS => threads::run(caller, op, nested, record, out),
            code::SOAK => repeat::soak(caller, descriptors, nested, op.repeat, record, out),
            code::WRITE => stage::file(op)?,
            code::OPEN => descriptors.open(op)?,
            code::SEEK => descriptors.seek(op),
            code::SINK => descriptors.sink(op)?,
            code::TERMINAL => descriptors.terminal(op)?,
            code::REREAD => caller.reread(record.op, out),
            code::RESET => {
                caller.reset();
                descriptors.reset();
            }
            _ => server::exit(0),
        }
        let files = descriptors.files();
        caller.files = files;
        Ok(matches!(op.code, code::HELLO | code::FETCH | code::THREADS | code::SOAK))
    }
}
