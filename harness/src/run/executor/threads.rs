//! Calls made at once in several threads, with races made to happen rather than waited for.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::time::Duration;
use std::{ptr, slice, thread};

use super::call::Caller;
use super::memory::{page, protect};
use super::process::keeping_errno;
use super::repeat::{Numbered, Rounds};
use super::stepping::{self, StepRole};
use crate::run::wire::{Op, Record, status};

static FRAMES: [AtomicUsize; 16] = [const { AtomicUsize::new(0) }; 16];

/// The kernel's timer slack makes this about 60 microseconds.
fn nap() {
    thread::sleep(Duration::from_micros(10));
}

/// Holds a thread at its first touch of the caller's struct, so that others run mid-call.
extern "C" fn pause_here(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid siginfo.
    let frame = unsafe { (*info).si_addr() } as usize / page() * page();
    keeping_errno(|| {
        if frame != 0 && FRAMES.iter().any(|known| known.load(Relaxed) == frame) {
            nap();
            protect(frame, libc::PROT_READ | libc::PROT_WRITE);
        } else {
            // SAFETY: signal is safe in a handler, as are nanosleep and mprotect above.
            unsafe { libc::signal(signal, libc::SIG_DFL) };
        }
    });
}

/// A timer that interrupts the thread that made it.
struct PreemptTimer(c_int);

impl PreemptTimer {
    fn set() -> Option<Self> {
        let mut id: c_int = 0;
        // SAFETY: a zeroed sigevent is valid, and the kernel stores one int.
        let made = unsafe {
            let mut event: libc::sigevent = std::mem::zeroed();
            (event.sigev_notify, event.sigev_signo, event.sigev_notify_thread_id) =
                (libc::SIGEV_THREAD_ID, libc::SIGURG, libc::gettid());
            libc::syscall(libc::SYS_timer_create, libc::CLOCK_MONOTONIC, &event, &mut id) == 0
        };
        PREEMPT_TIMER.set(made.then_some(id));
        Self::arm();
        made.then_some(Self(id))
    }

    /// Mostly a few microseconds ahead, and now and then long enough for a slow system call.
    fn arm() {
        static TURN: AtomicU32 = AtomicU32::new(0);
        let turn = TURN.fetch_add(1, Relaxed);
        let nanoseconds =
            4000 + turn.wrapping_mul(7919) % if turn.is_multiple_of(16) { 400_000 } else { 16_000 };
        let time: [libc::c_long; 4] = [0, 0, 0, nanoseconds as _];
        // SAFETY: four longs are the kernel's itimerspec, and a stale id only fails the call.
        PREEMPT_TIMER
            .get()
            .map(|id| unsafe { libc::syscall(libc::SYS_timer_settime, id, 0, &time, 0usize) });
    }
}

impl Drop for PreemptTimer {
    fn drop(&mut self) {
        // SAFETY: the timer is this value's own.
        unsafe { libc::syscall(libc::SYS_timer_delete, self.0) };
    }
}

thread_local! {
    static PREEMPT_TIMER: Cell<Option<c_int>> = const { Cell::new(None) };
}

/// Holds a thread at whatever instruction its tripwire found it.
extern "C" fn preempt(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    // nanosleep and timer_settime are safe in a handler.
    keeping_errno(|| {
        nap();
        PreemptTimer::arm();
    });
}

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// Installs a handler, and gives the action that it replaced.
fn handle(signal: c_int, handler: Handler) -> libc::sigaction {
    // SAFETY: a zeroed sigaction is valid, and the handler has the SA_SIGINFO signature.
    unsafe {
        let [mut action, mut earlier]: [libc::sigaction; 2] = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) =
            (handler as *const () as usize, libc::SA_SIGINFO | libc::SA_RESTART);
        // A nap that is interrupted starts again, and might never end.
        libc::sigaddset(&mut action.sa_mask, libc::SIGURG);
        libc::sigaction(signal, &action, &mut earlier);
        earlier
    }
}

/// A race needs one thread to be inside a call while another runs. Leaving that to the scheduler
/// would make verdicts depend on the load. So in a stepped round the first two threads take turns.
/// In any other, each thread's first calls are held by `pause_here`, and all along each is made to
/// `preempt` every few microseconds.
pub fn run(
    main: &Caller<'_>,
    head: &Op<'_>,
    ops: &[Numbered<'_>],
    record: &mut Record,
    out: &mut Vec<u8>,
) {
    let stepped = head.id2 == 1
        && ops.len() == 2
        && stepping::begin(main.heartbeat, ops[0].1.repeat > 1, head.offset);
    let (signal, handler): (_, Handler) = match stepped {
        true => (libc::SIGTRAP, stepping::trapped),
        false => (libc::SIGSEGV, pause_here),
    };
    let earlier = handle(signal, handler);
    handle(libc::SIGURG, preempt);
    let (go, cpu) = (&AtomicBool::new(false), rustix::thread::sched_getcpu());
    thread::scope(|scope| {
        let spawn = |(index, op): (u8, _)| {
            let mut caller = Caller::new(main.library, main.heartbeat)?;
            (caller.files, caller.most) = (main.files, main.most);
            match stepped {
                true => caller.part = [StepRole::Stepper, StepRole::Partner][usize::from(index)],
                false => caller.pauses = 12,
            }
            FRAMES[usize::from(index)].store(caller.frame.start, Relaxed);
            thread::Builder::new().spawn_scoped(scope, move || {
                caller.part.settle_on(cpu);
                while !go.load(Acquire) {
                    nap();
                }
                work(&mut caller, op, head.repeat)
            })
        };
        let started: Vec<_> = (0..16u8).zip(ops).map(spawn).collect();
        if started.iter().any(Result::is_err) {
            stepping::end();
        }
        go.store(true, Release);
        for thread in started {
            match thread.map(|thread| thread.join()) {
                Ok(Ok(kept)) => out.extend(kept),
                _ => record.status = status::SKIPPED,
            }
        }
    });
    record.returned = (stepped && stepping::had_window()).into();
    // SAFETY: this is the action that sigaction gave back above.
    unsafe { libc::sigaction(signal, &earlier, ptr::null_mut()) };
}

/// One thread's calls, and their records.
fn work(caller: &mut Caller<'_>, op: &Numbered<'_>, rounds: u32) -> Vec<u8> {
    let _tripwire = (caller.part == StepRole::None).then(PreemptTimer::set);
    let mut all = Rounds::default();
    all.run(caller, None, slice::from_ref(op), rounds);
    while op.1.repeat == 1 && caller.part.goes_on() {
        all.run(caller, None, slice::from_ref(op), 1);
    }
    stepping::end();
    all.kept
}
