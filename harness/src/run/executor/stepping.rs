//! Finds races by single-stepping one thread.
//!
//! The *stepper* makes its call an instruction at a time. Before each instruction that it has not
//! run before, it lets the *partner* thread make a whole call. That exposes a race between two
//! neighbouring instructions, with no need for the scheduler to switch threads just there.
//!
//! This needs a trap flag that a program may set for itself, so it works only on x86-64.

use std::ffi::{c_int, c_long, c_void};
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};

use rustix::io::Errno;
use rustix::thread::futex;

use super::process::{Heartbeat, keeping_errno, pin_to_cpu};
use crate::run::wire::STEP_WINDOW;

/// What a thread does in a single-stepped round.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StepRole {
    /// The round is not single-stepped.
    None,
    Stepper,
    /// Makes one call each time that it is offered a turn.
    Partner,
}

/// What the partner is doing: one of the five values below. Both threads wait on it as a futex.
static PARTNER_STATE: AtomicU32 = AtomicU32::new(ROUND_OVER);
const NOT_STARTED: u32 = 0;
/// It waits for a turn.
const IDLE: u32 = 1;
/// It has been offered a turn, and has not woken yet.
const OFFERED: u32 = 2;
const CALLING: u32 = 3;
/// Both threads run freely.
const ROUND_OVER: u32 = 4;

/// The most instructions of one call that are stepped.
const MAX_STEPS: u32 = 20_000;
/// During the first `POLLED_STEPS` steps, a partner that is in a call is given time to poll for a
/// lock once in every `POLL_INTERVAL` steps.
const POLLED_STEPS: u32 = 1280;
const POLL_INTERVAL: u32 = 64;

/// How many more of the stepper's calls are stepped.
static CALLS_LEFT: AtomicU32 = AtomicU32::new(0);
/// How many more instructions of the present call are stepped.
static STEPS_LEFT: AtomicU32 = AtomicU32::new(0);
/// The only window in which the partner gets turns, counted from 1. 0 stands for all of them.
static ONLY_WINDOW: AtomicU32 = AtomicU32::new(0);
static DISTINCT_INSTRUCTIONS: AtomicU32 = AtomicU32::new(0);
/// How many steps of that window have found the partner in a call.
static WINDOW_WAITS: AtomicU32 = AtomicU32::new(0);
/// Whether the last instruction was a futex call, which may have unblocked the partner.
static AFTER_FUTEX_CALL: AtomicBool = AtomicBool::new(false);
/// The instructions that have been seen. The low bits of an address choose its slot.
static VISITED: [AtomicUsize; 1 << 14] = [const { AtomicUsize::new(0) }; 1 << 14];
/// Each step counts as progress, since stepping makes a call thousands of times slower.
static HEARTBEAT: AtomicPtr<Heartbeat> = AtomicPtr::new(ptr::null_mut());

fn wake_waiters() {
    // Waking fails only on a bad address.
    futex::wake(&PARTNER_STATE, futex::Flags::PRIVATE, i32::MAX as u32).ok();
}

/// Changes the partner's state if it is `from`, and wakes the other thread.
fn change_state(from: u32, to: u32) {
    if PARTNER_STATE.compare_exchange(from, to, SeqCst, SeqCst).is_ok() {
        wake_waiters();
    }
}

/// Waits while the partner is in `state`, for at most `millis` if that is given.
fn wait_while(state: u32, millis: Option<i64>) {
    let timeout = millis.map(|millis| futex::Timespec { tv_sec: 0, tv_nsec: millis * 1_000_000 });
    while PARTNER_STATE.load(SeqCst) == state {
        let waited = futex::wait(&PARTNER_STATE, futex::Flags::PRIVATE, state, timeout.as_ref());
        if waited == Err(Errno::TIMEDOUT) {
            return;
        }
    }
}

/// Prepares a round, or returns false if this machine cannot single-step. It must be called before
/// the round's threads start, and `heartbeat` must outlive them.
pub fn begin(heartbeat: &Heartbeat, enumerates: bool, window: u32) -> bool {
    if cfg!(not(all(target_arch = "x86_64", target_pointer_width = "64"))) {
        return false;
    }
    HEARTBEAT.store(ptr::from_ref(heartbeat).cast_mut(), SeqCst);
    for slot in &VISITED {
        slot.store(0, Relaxed);
    }
    // The first call of an enumeration opens the file, and the second takes the usual path.
    CALLS_LEFT.store(if enumerates { 2 } else { 1 }, SeqCst);
    ONLY_WINDOW.store(window, SeqCst);
    DISTINCT_INSTRUCTIONS.store(0, SeqCst);
    WINDOW_WAITS.store(0, SeqCst);
    PARTNER_STATE.store(NOT_STARTED, SeqCst);
    true
}

/// Whether the calls were long enough to have the window that was asked for.
pub fn reached_window() -> bool {
    DISTINCT_INSTRUCTIONS.load(SeqCst).div_ceil(STEP_WINDOW) >= ONLY_WINDOW.load(SeqCst)
}

/// Lets every thread run freely.
pub fn end() {
    if PARTNER_STATE.swap(ROUND_OVER, SeqCst) != ROUND_OVER {
        wake_waiters();
    }
}

fn is_over() -> bool {
    PARTNER_STATE.load(SeqCst) == ROUND_OVER
}

impl StepRole {
    /// Pins a stepper or a partner to `cpu`. Turns pass far faster on one CPU than between two.
    pub fn pin_to(self, cpu: usize) {
        if self != Self::None {
            // A refusal costs only speed.
            pin_to_cpu(cpu).ok();
        }
    }

    /// The stepper starts stepping here, and the partner waits here for its turn.
    pub fn before_call(self) {
        match self {
            Self::Stepper if !is_over() => {
                wait_while(NOT_STARTED, None);
                STEPS_LEFT.store(MAX_STEPS, SeqCst);
                // SAFETY: `on_trap` handles the signal.
                unsafe { libc::syscall(libc::SYS_tkill, libc::gettid(), libc::SIGTRAP) };
            }
            Self::Partner => {
                change_state(NOT_STARTED, IDLE);
                change_state(CALLING, IDLE);
                wait_while(IDLE, None);
                // Waking the stepper for this change would double the cost of a turn.
                PARTNER_STATE.compare_exchange(OFFERED, CALLING, SeqCst, SeqCst).ok();
            }
            _ => {}
        }
    }

    /// The stepper stops stepping here, and ends the round after its last stepped call.
    pub fn after_call(self) {
        if self == Self::Stepper && !is_over() {
            STEPS_LEFT.store(0, SeqCst);
            if CALLS_LEFT.fetch_sub(1, SeqCst) == 1 {
                end();
            }
        }
    }

    /// Whether a thread that has made its calls is needed for more turns.
    pub fn has_more_turns(self) -> bool {
        self == Self::Partner && PARTNER_STATE.load(SeqCst) == CALLING
    }
}

/// Gives the partner a turn, unless the instruction at `address` has been seen before.
fn offer_turn(address: usize) {
    if AFTER_FUTEX_CALL.swap(false, SeqCst) {
        wait_while(CALLING, Some(100));
    }
    // A partner that polls for its lock is woken by no futex call, and needs time to find it free.
    let steps_left = STEPS_LEFT.load(SeqCst);
    if steps_left.is_multiple_of(POLL_INTERVAL) && MAX_STEPS - steps_left < POLLED_STEPS {
        wait_while(CALLING, Some(3));
    }
    // In a window it gets that time after every step, so that it can follow an unlock at once.
    if ONLY_WINDOW.load(SeqCst) != 0
        && PARTNER_STATE.load(SeqCst) == CALLING
        && WINDOW_WAITS.fetch_add(1, SeqCst) < 2 * STEP_WINDOW
    {
        wait_while(CALLING, Some(3));
    }
    if PARTNER_STATE.load(SeqCst) != IDLE
        || VISITED[address % VISITED.len()].swap(address, SeqCst) == address
    {
        return;
    }
    let window = DISTINCT_INSTRUCTIONS.fetch_add(1, SeqCst) / STEP_WINDOW + 1;
    let only_window = ONLY_WINDOW.load(SeqCst);
    if only_window != 0 && window != only_window {
        if window > only_window {
            STEPS_LEFT.store(0, SeqCst);
        }
        return;
    }
    change_state(IDLE, OFFERED);
    while PARTNER_STATE.load(SeqCst) == OFFERED {
        wait_while(OFFERED, Some(1));
    }
    // A partner that takes longer is probably waiting for a lock that this thread holds.
    wait_while(CALLING, Some(2));
}

/// Whether the trap flag could kill a process after this system call: because SIGTRAP is then
/// blocked or has lost its handler, or because a child inherits the flag.
fn ends_stepping(number: c_long) -> bool {
    // The libc crate has these two only on some architectures.
    const SYS_FORK: c_long = 57;
    const SYS_VFORK: c_long = 58;
    matches!(
        number,
        libc::SYS_rt_sigprocmask
            | libc::SYS_rt_sigaction
            | libc::SYS_clone
            | libc::SYS_clone3
            | SYS_FORK
            | SYS_VFORK
    )
}

/// The handler of SIGTRAP. It runs after each instruction of the stepper, and keeps the trap flag
/// set for as long as steps are left.
pub extern "C" fn on_trap(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // Offsets in the kernel's ucontext for x86-64, in words.
    const RAX: usize = 18;
    const RIP: usize = 21;
    const FLAGS: usize = 22;
    const TRAP_FLAG: usize = 1 << 8;
    const SYSCALL_OPCODE: [u8; 2] = [0x0f, 0x05];
    // SAFETY: the signal is raised only on x86-64, where the kernel passes such a context.
    let registers = unsafe { &mut *context.cast::<[usize; FLAGS + 1]>() };
    // SAFETY: the caller of `begin` keeps the heartbeat alive.
    unsafe { &*HEARTBEAT.load(SeqCst) }.progress.fetch_add(1, SeqCst);

    let number = registers[RAX] as c_long;
    let code = registers[RIP] as *const u8;
    let is_notable_system_call = (number == libc::SYS_futex || ends_stepping(number))
        // SAFETY: the first byte at RIP is about to be run, and so is the second if the first is 0x0f.
        && unsafe { *code == SYSCALL_OPCODE[0] && *code.add(1) == SYSCALL_OPCODE[1] };
    let steps_left = STEPS_LEFT.load(SeqCst);
    if steps_left == 0 || is_over() || (is_notable_system_call && ends_stepping(number)) {
        registers[FLAGS] &= !TRAP_FLAG;
        return;
    }
    STEPS_LEFT.store(steps_left - 1, SeqCst);
    registers[FLAGS] |= TRAP_FLAG;
    keeping_errno(|| offer_turn(registers[RIP]));
    AFTER_FUTEX_CALL.store(is_notable_system_call, SeqCst);
}
