//! State that belongs to the executor's process or thread: its heartbeat, errno, signals and CPU.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

/// What the watchdog reads to tell whether a call has hung, and where a process was when it died.
#[derive(Default)]
#[repr(C)]
pub struct Heartbeat {
    /// Goes up with each operation, each call and each single step.
    pub(super) progress: AtomicU32,
    /// How many ticks may pass without progress. It is 0 while no operation is running.
    pub(super) timeout_ticks: AtomicU32,
    /// The index of the running operation in its request.
    pub(super) op: AtomicU32,
    /// The size that the running call was given.
    pub(super) size: AtomicU64,
}

impl Heartbeat {
    /// Notes that an operation, or one of its calls, is starting.
    pub(super) fn begin(&self, op: u32, timeout_ticks: u32, size: u64) {
        self.op.store(op, Relaxed);
        self.size.store(size, Relaxed);
        self.progress.fetch_add(1, Relaxed);
        self.timeout_ticks.store(timeout_ticks, Relaxed);
    }
}

pub fn errno() -> c_int {
    // SAFETY: the pointer is to this thread's own errno.
    unsafe { *libc::__errno_location() }
}

pub fn set_errno(value: c_int) {
    // SAFETY: the pointer is to this thread's own errno.
    unsafe { *libc::__errno_location() = value };
}

/// Runs `work` and then restores errno. A signal handler needs this, because the call that it
/// interrupted may be about to read errno.
pub fn keeping_errno(work: impl FnOnce()) {
    let saved = errno();
    work();
    set_errno(saved);
}

pub type SignalHandler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// Ends the process at once.
pub fn exit(code: i32) -> ! {
    // SAFETY: `_exit` runs no handler and flushes nothing, which suits a forked child.
    unsafe { libc::_exit(code) }
}

/// Pins this thread, and whatever it starts, to one CPU.
pub fn pin_to_cpu(cpu: usize) -> rustix::io::Result<()> {
    use rustix::thread::{CpuSet, sched_setaffinity};
    if cpu >= CpuSet::MAX_CPU {
        return Err(rustix::io::Errno::INVAL);
    }
    let mut only_this = CpuSet::new();
    only_this.set(cpu);
    sched_setaffinity(None, &only_this)
}
