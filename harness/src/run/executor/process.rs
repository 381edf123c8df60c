//! What concerns an executor's process as a whole.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crate::run::wire::Op;

/// What the watchdog reads while a call runs, and after a process has died.
#[derive(Default)]
#[repr(C)]
pub struct Heartbeat {
    pub(super) progress: AtomicU32,
    /// 0 while no call is running.
    pub(super) timeouts: AtomicU32,
    pub(super) op: AtomicU32,
    pub(super) size: AtomicU64,
}

impl Heartbeat {
    pub(super) fn begin(&self, index: u32, op: &Op<'_>, size: u64) {
        self.op.store(index, Relaxed);
        self.size.store(size, Relaxed);
        self.progress.fetch_add(1, Relaxed);
        self.timeouts.store(op.timeouts, Relaxed);
    }
}

/// For signal handlers: the call that was interrupted may be about to read errno.
pub fn keeping_errno(work: impl FnOnce()) {
    // SAFETY: errno is this thread's.
    let errno = unsafe { *libc::__errno_location() };
    work();
    // SAFETY: errno is this thread's.
    unsafe { *libc::__errno_location() = errno };
}

pub fn exit(code: i32) -> ! {
    // SAFETY: `_exit` runs no handler and flushes nothing, which suits a forked child.
    unsafe { libc::_exit(code) }
}

/// Keeps this thread, and whatever it starts, to one CPU.
pub fn keep_to(cpu: usize) -> rustix::io::Result<()> {
    use rustix::thread::{CpuSet, sched_setaffinity};
    if cpu >= CpuSet::MAX_CPU {
        return Err(rustix::io::Errno::INVAL);
    }
    let mut one = CpuSet::new();
    one.set(cpu);
    sched_setaffinity(None, &one)
}
