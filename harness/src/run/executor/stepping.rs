//! One thread's calls made an instruction at a time, with a whole call by another thread let in
//! before each instruction that has not had one yet. That shows a race between two neighbouring
//! instructions, with no need for the scheduler to strike there.
//!
//! It needs a trap flag that a program may set for itself, and so does nothing but on x86-64.

use std::ffi::{c_int, c_long, c_void};
use std::ptr;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};

use rustix::io::Errno;
use rustix::thread::futex;

use super::process::{Heartbeat, keep_to, keeping_errno};
use crate::run::wire::WINDOW;

/// What a thread does in a stepped round.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum StepRole {
    #[default]
    None,
    Stepper,
    /// Makes one call each time that it is offered a turn.
    Partner,
}

/// Where the partner is.
static TURN: AtomicU32 = AtomicU32::new(OVER);
const ABSENT: u32 = 0;
const IDLE: u32 = 1;
const OFFERED: u32 = 2;
const CALLING: u32 = 3;
const OVER: u32 = 4;

const MOST_STEPS: u32 = 20_000;
/// For how many of them a partner that is waiting gets time to poll.
const POLLED_STEPS: u32 = 1280;

static CALLS_LEFT: AtomicU32 = AtomicU32::new(0);
static STEPS_LEFT: AtomicU32 = AtomicU32::new(0);
/// The only window in which the partner is let in, from 1. 0 is all of them.
static ONLY: AtomicU32 = AtomicU32::new(0);
/// How many distinct instructions there have been.
static DISTINCT: AtomicU32 = AtomicU32::new(0);
/// Whether the last instruction was a futex call, which may have let a blocked partner go on.
static WOKE: AtomicBool = AtomicBool::new(false);
/// Addresses that have had their turn, each in the slot of its low bits.
static VISITED: [AtomicUsize; 1 << 14] = [const { AtomicUsize::new(0) }; 1 << 14];
static WATCH: AtomicPtr<Heartbeat> = AtomicPtr::new(ptr::null_mut());

fn announce() {
    // Waking fails only on a bad address.
    futex::wake(&TURN, futex::Flags::PRIVATE, i32::MAX as u32).ok();
}

fn pass(from: u32, to: u32) {
    if TURN.compare_exchange(from, to, SeqCst, SeqCst).is_ok() {
        announce();
    }
}

/// Waits for `state` to end, for `millis` at most.
fn outwait(state: u32, millis: Option<i64>) {
    let limit = millis.map(|millis| futex::Timespec { tv_sec: 0, tv_nsec: millis * 1_000_000 });
    while TURN.load(SeqCst) == state
        && futex::wait(&TURN, futex::Flags::PRIVATE, state, limit.as_ref()) != Err(Errno::TIMEDOUT)
    {
    }
}

/// Readies a round, if this machine can step. `heartbeat` must outlive the round's threads.
pub fn begin(heartbeat: &Heartbeat, walks: bool, window: u32) -> bool {
    if cfg!(not(all(target_arch = "x86_64", target_pointer_width = "64"))) {
        return false;
    }
    WATCH.store(ptr::from_ref(heartbeat).cast_mut(), SeqCst);
    VISITED.iter().for_each(|slot| slot.store(0, SeqCst));
    // The first call of a walk opens the file, and the second shows the usual path.
    CALLS_LEFT.store(1 + u32::from(walks), SeqCst);
    ONLY.store(window, SeqCst);
    DISTINCT.store(0, SeqCst);
    TURN.store(ABSENT, SeqCst);
    true
}

/// Whether the calls were long enough to have the window that was asked for.
pub fn had_window() -> bool {
    DISTINCT.load(SeqCst).div_ceil(WINDOW) >= ONLY.load(SeqCst)
}

/// Lets every thread run freely.
pub fn end() {
    TURN.store(OVER, SeqCst);
    announce();
}

fn is_over() -> bool {
    TURN.load(SeqCst) == OVER
}

impl StepRole {
    /// Keeps this thread to `cpu`. Turns pass far faster on one CPU than between two.
    pub fn settle_on(self, cpu: usize) {
        if self != Self::None {
            // A refusal costs only speed.
            keep_to(cpu).ok();
        }
    }

    pub fn before_call(self) {
        match self {
            Self::Stepper if !is_over() => {
                outwait(ABSENT, None);
                STEPS_LEFT.store(MOST_STEPS, SeqCst);
                // SAFETY: `trapped` handles the signal.
                unsafe { libc::syscall(libc::SYS_tkill, libc::gettid(), libc::SIGTRAP) };
            }
            Self::Partner => {
                pass(ABSENT, IDLE);
                pass(CALLING, IDLE);
                outwait(IDLE, None);
                // Waking the stepper for this would double the cost of a turn.
                TURN.compare_exchange(OFFERED, CALLING, SeqCst, SeqCst).ok();
            }
            _ => {}
        }
    }

    pub fn after_call(self) {
        if self == Self::Stepper && !is_over() {
            STEPS_LEFT.store(0, SeqCst);
            if CALLS_LEFT.fetch_sub(1, SeqCst) == 1 {
                end();
            }
        }
    }

    /// Whether a thread that has made its calls is needed for more.
    pub fn goes_on(self) -> bool {
        self == Self::Partner && TURN.load(SeqCst) == CALLING
    }
}

/// Gives the partner its turn, if `address` is due one.
fn let_in(address: usize) {
    if WOKE.swap(false, SeqCst) {
        outwait(CALLING, Some(100));
    }
    // One that polls for its lock gives no such sign, and needs time to find it free.
    let left = STEPS_LEFT.load(SeqCst);
    if left.is_multiple_of(64) && MOST_STEPS - left < POLLED_STEPS {
        outwait(CALLING, Some(3));
    }
    if TURN.load(SeqCst) == IDLE
        && VISITED[address % VISITED.len()].swap(address, SeqCst) != address
    {
        let (window, only) = (DISTINCT.fetch_add(1, SeqCst) / WINDOW + 1, ONLY.load(SeqCst));
        if only != 0 && window != only {
            if window > only {
                STEPS_LEFT.store(0, SeqCst);
            }
            return;
        }
        pass(IDLE, OFFERED);
        while TURN.load(SeqCst) == OFFERED {
            outwait(OFFERED, Some(1));
        }
        // A partner that takes longer is likely to be waiting for a lock that this thread holds.
        outwait(CALLING, Some(2));
    }
}

/// Whether a process would die of the trap flag after this system call: with the signal blocked
/// or its handler gone, or as a child that inherits the flag.
fn ends_stepping(number: c_long) -> bool {
    const FORK: c_long = 57;
    const VFORK: c_long = 58;
    matches!(
        number,
        libc::SYS_rt_sigprocmask
            | libc::SYS_rt_sigaction
            | libc::SYS_clone
            | libc::SYS_clone3
            | FORK
            | VFORK
    )
}

/// Runs after each instruction of the stepper, and keeps the trap flag set while steps are left.
pub extern "C" fn trapped(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // Places in the kernel's ucontext for x86-64, in words.
    const RAX: usize = 18;
    const RIP: usize = 21;
    const FLAGS: usize = 22;
    const TRAP_FLAG: usize = 1 << 8;
    // SAFETY: this is raised only on x86-64, where the kernel passes such a context. The first byte
    // at RIP is about to be run, and so is the second if the first is 0x0f. `begin`'s caller keeps
    // the watch alive.
    let (registers, system_call) = unsafe {
        let registers = &mut *context.cast::<[usize; FLAGS + 1]>();
        let (number, code) = (registers[RAX] as c_long, registers[RIP] as *const u8);
        let matters = number == libc::SYS_futex || ends_stepping(number);
        (*WATCH.load(SeqCst)).progress.fetch_add(1, SeqCst);
        (registers, (matters && *code == 0x0f && *code.add(1) == 0x05).then_some(number))
    };
    let left = STEPS_LEFT.load(SeqCst);
    if left == 0 || is_over() || system_call.is_some_and(ends_stepping) {
        registers[FLAGS] &= !TRAP_FLAG;
        return;
    }
    STEPS_LEFT.store(left - 1, SeqCst);
    registers[FLAGS] |= TRAP_FLAG;
    keeping_errno(|| let_in(registers[RIP]));
    WOKE.store(system_call.is_some(), SeqCst);
}
