//! Makes calls in several threads at once.
//!
//! A race needs one thread to be inside a call while another runs. Leaving that to the scheduler
//! would make verdicts depend on the machine's load, so it is forced. In a single-stepped round,
//! two threads take turns (`stepping.rs`). In any other, each thread is paused often (`preempt.rs`).

use std::ffi::c_int;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::{ptr, slice, thread};

use super::call::Caller;
use super::preempt::{self, MAX_THREADS, PreemptTimer, STRUCT_PAGES, TIMER_SIGNAL};
use super::process::SignalHandler;
use super::repeat::{IndexedOp, Repeater};
use super::stepping::{self, StepRole};
use crate::run::wire::{Op, Reply, Threads};

/// How many of each thread's first calls are paused when they touch the caller's struct.
const PAUSED_CALLS: u32 = 12;

/// Installs a handler, and returns the action that it replaced.
fn install(signal: c_int, handler: SignalHandler) -> libc::sigaction {
    // SAFETY: a zeroed sigaction is valid, and the handler has the SA_SIGINFO signature.
    unsafe {
        let [mut action, mut earlier]: [libc::sigaction; 2] = std::mem::zeroed();
        action.sa_sigaction = handler as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
        // A sleep that the timer interrupts starts again, and might never end.
        libc::sigaddset(&mut action.sa_mask, TIMER_SIGNAL);
        libc::sigaction(signal, &action, &mut earlier);
        earlier
    }
}

/// Whether the operation calls its function until the entries end.
fn enumerates((_, op): &IndexedOp<'_>) -> bool {
    matches!(op, Op::Call(call) if call.repeat > 1)
}

/// Runs each of `ops` in a thread of its own. Appends the records of their calls to `out`, and
/// returns the reply for the round. `callers` is extended to have one for each thread.
pub fn run<'a>(
    main: &Caller<'a>,
    callers: &mut Vec<Caller<'a>>,
    plan: Threads,
    ops: &[IndexedOp<'_>],
    out: &mut Vec<u8>,
) -> Reply<'static> {
    while callers.len() < ops.len().min(MAX_THREADS) {
        let Ok(caller) = Caller::new(main.library, main.heartbeat) else {
            return Reply::Threads { all_ran: false, single_stepped: false };
        };
        STRUCT_PAGES[callers.len()].store(caller.struct_page.start, Relaxed);
        callers.push(caller);
    }
    let is_stepped = plan.single_step
        && ops.len() == 2
        && stepping::begin(main.heartbeat, enumerates(&ops[0]), plan.window);
    for (index, caller) in callers.iter_mut().enumerate() {
        caller.files = main.files;
        caller.read_limit = main.read_limit;
        caller.pauses_left = if is_stepped { 0 } else { PAUSED_CALLS };
        caller.step_role = match (is_stepped, index) {
            (false, _) => StepRole::None,
            (true, 0) => StepRole::Stepper,
            (true, _) => StepRole::Partner,
        };
    }

    let (signal, handler): (_, SignalHandler) = if is_stepped {
        (libc::SIGTRAP, stepping::on_trap)
    } else {
        (libc::SIGSEGV, preempt::on_struct_touched)
    };
    let earlier = install(signal, handler);
    install(TIMER_SIGNAL, preempt::on_timer);
    let all_ran = spawn_and_join(callers, ops, plan.rounds, out);
    // SAFETY: this is the action that sigaction gave back above.
    unsafe { libc::sigaction(signal, &earlier, ptr::null_mut()) };
    Reply::Threads { all_ran, single_stepped: is_stepped && stepping::reached_window() }
}

/// Starts the threads together, and waits for them. Returns false if one could not be run.
fn spawn_and_join(
    callers: &mut [Caller<'_>],
    ops: &[IndexedOp<'_>],
    rounds: u32,
    out: &mut Vec<u8>,
) -> bool {
    let all_spawned = &AtomicBool::new(false);
    let cpu = rustix::thread::sched_getcpu();
    thread::scope(|scope| {
        let mut threads = Vec::new();
        for (caller, op) in callers.iter_mut().zip(ops) {
            threads.push(thread::Builder::new().spawn_scoped(scope, move || {
                caller.step_role.pin_to(cpu);
                while !all_spawned.load(Acquire) {
                    preempt::sleep_briefly();
                }
                make_calls(caller, op, rounds)
            }));
        }
        if threads.iter().any(Result::is_err) {
            stepping::end();
        }
        all_spawned.store(true, Release);
        let mut all_ran = true;
        for thread in threads {
            match thread.map(|thread| thread.join()) {
                Ok(Ok(records)) => out.extend(records),
                _ => all_ran = false,
            }
        }
        all_ran
    })
}

/// Makes one thread's calls, and returns their records.
fn make_calls(caller: &mut Caller<'_>, op: &IndexedOp<'_>, rounds: u32) -> Vec<u8> {
    let _timer = (caller.step_role == StepRole::None).then(PreemptTimer::start);
    let mut repeater = Repeater::default();
    repeater.run(caller, None, slice::from_ref(op), rounds);
    while !enumerates(op) && caller.step_role.has_more_turns() {
        repeater.run(caller, None, slice::from_ref(op), 1);
    }
    stepping::end();
    repeater.kept
}
