//! Two ways to pause a thread in the middle of a call, so that other threads run meanwhile.
//!
//! - The page of the caller's struct is protected, and the thread sleeps when it first touches it.
//! - A timer interrupts the thread every few microseconds, and it sleeps wherever it is.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::thread;
use std::time::Duration;

use super::crash::treat_as_crash;
use super::memory::{page, protect};
use super::process::keeping_errno;

/// The most threads that one round has.
pub const MAX_THREADS: usize = 16;

/// The signal that a [`PreemptTimer`] sends.
pub const TIMER_SIGNAL: c_int = libc::SIGURG;

/// The address of each thread's `struct_page`.
pub static STRUCT_PAGES: [AtomicUsize; MAX_THREADS] = [const { AtomicUsize::new(0) }; MAX_THREADS];

thread_local! {
    /// The id of this thread's timer, for its signal handler.
    static TIMER_ID: Cell<Option<c_int>> = const { Cell::new(None) };
}

/// Sleeps for about 60 microseconds, most of which is the kernel's timer slack.
pub fn sleep_briefly() {
    thread::sleep(Duration::from_micros(10));
}

/// The handler of SIGSEGV. After a touch of a protected struct it sleeps and lets the call go on.
/// Any other fault is a real crash, and happens again without the handler.
pub extern "C" fn on_struct_touched(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid siginfo.
    let met_fault = unsafe { (*info).si_addr() } as usize / page() * page();
    keeping_errno(|| {
        if met_fault != 0 && STRUCT_PAGES.iter().any(|known| known.load(Relaxed) == met_fault) {
            sleep_briefly();
            protect(met_fault, libc::PROT_READ | libc::PROT_WRITE);
        } else {
            treat_as_crash(signal);
        }
    });
}

/// The handler of [`TIMER_SIGNAL`]. It sleeps, and sets the timer again.
pub extern "C" fn on_timer(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    // nanosleep and timer_settime are safe in a handler.
    keeping_errno(|| {
        sleep_briefly();
        PreemptTimer::arm();
    });
}

/// A timer that keeps interrupting the thread that started it, until it is dropped.
pub struct PreemptTimer(c_int);

impl PreemptTimer {
    pub fn start() -> Option<Self> {
        let mut id: c_int = 0;
        // SAFETY: a zeroed sigevent is valid, and the kernel stores one int.
        let created = unsafe {
            let mut event: libc::sigevent = std::mem::zeroed();
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_signo = TIMER_SIGNAL;
            event.sigev_notify_thread_id = libc::gettid();
            libc::syscall(libc::SYS_timer_create, libc::CLOCK_MONOTONIC, &event, &mut id) == 0
        };
        TIMER_ID.set(created.then_some(id));
        Self::arm();
        created.then(|| Self(id))
    }

    /// Sets this thread's timer to 4 to 20 microseconds. One time in 16 it is up to 400, which is
    /// long enough for a slow system call to finish.
    fn arm() {
        static TIMES_ARMED: AtomicU32 = AtomicU32::new(0);
        /// Multiplying by a prime spreads the delays over their range.
        const PRIME: u32 = 7919;
        let Some(id) = TIMER_ID.get() else { return };
        let count = TIMES_ARMED.fetch_add(1, Relaxed);
        let range = if count.is_multiple_of(16) { 400_000 } else { 16_000 };
        let nanoseconds = 4000 + count.wrapping_mul(PRIME) % range;
        let time: [libc::c_long; 4] = [0, 0, 0, nanoseconds as _];
        // SAFETY: four longs are the kernel's itimerspec, and a stale id only fails the call.
        unsafe { libc::syscall(libc::SYS_timer_settime, id, 0, &time, 0usize) };
    }
}

impl Drop for PreemptTimer {
    fn drop(&mut self) {
        // SAFETY: the timer is this value's own.
        unsafe { libc::syscall(libc::SYS_timer_delete, self.0) };
    }
}
