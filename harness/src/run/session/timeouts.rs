//! What has been learnt of a target that is slow or stuck, so that it is waited for only once.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Mutex, PoisonError};

use super::deadline::Deadline;
use crate::model::case::{Call, Fault};
use crate::model::function::Function;
use crate::run::wire::TICK_MS;

/// A buffer that a libc cannot fill within the memory that it is allowed.
const HUGE: u64 = 1 << 27;

/// Calls that are likely to end the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallClass {
    pub function: Function,
    small: bool,
    /// cuserid's null pointer, or a buffer of no bytes.
    bare: bool,
    pub huge: bool,
    faulted: bool,
}

impl CallClass {
    pub fn of(call: &Call, fault: Option<Fault>) -> Self {
        let (function, size) = (call.function, call.size);
        let small = size < Call::new(function).size;
        Self { function, small, bare: size == 0, huge: size >= HUGE, faulted: fault.is_some() }
    }
}

#[derive(Default)]
pub struct Timeouts {
    hangs: [AtomicU32; Function::COUNT],
    /// Hangs after a cancellation. They say nothing of how long a function may take otherwise.
    locks_left: AtomicU32,
    /// Whether the function writes all over its buffer, as it may.
    pub(super) fills: [AtomicBool; Function::COUNT],
    deadline: Mutex<Option<Deadline>>,
    late: AtomicBool,
    /// Whether a case that is under way at the deadline is given up, with an error.
    pub gives_up: AtomicBool,
}

impl Timeouts {
    /// From then on, no experiment starts that can be done without.
    pub fn finish_by(&self, deadline: Option<Deadline>) {
        *self.deadline.lock().unwrap_or_else(PoisonError::into_inner) = deadline;
        self.late.store(false, Relaxed);
    }

    /// Once true, it stays so until there is another deadline.
    pub fn is_late(&self) -> bool {
        let deadline = self.deadline.lock().unwrap_or_else(PoisonError::into_inner);
        let passed = deadline.as_ref().is_some_and(Deadline::has_passed);
        self.late.fetch_or(passed, Relaxed) || passed
    }

    pub fn has_given_up(&self) -> bool {
        self.gives_up.load(Relaxed) && self.is_late()
    }

    pub fn note_hang(&self, function: Function) {
        self.hangs[function.index()].fetch_add(1, Relaxed);
    }

    pub(super) fn note_lock_left(&self) {
        self.locks_left.fetch_add(1, Relaxed);
    }

    /// `cancels` says that a thread of this process has been cancelled.
    pub(super) fn ticks(&self, call: &Call, cancels: bool, file_bytes: usize) -> u32 {
        let (function, buffer) = (call.function, call.size);
        let locks_left = if cancels { self.locks_left.load(Relaxed).min(4) } else { 0 };
        let hangs = self.hangs[function.index()].load(Relaxed) + locks_left;
        let never = self.hangs.iter().all(|hangs| hangs.load(Relaxed) == 0);
        // A libc may take its time over a large buffer or a large file, under an emulator too.
        let (millis, buffer_bits, file_bits) = match hangs {
            0 if never => (5000, 16, 6),
            0 => (1000, 16, 8),
            1..4 => (400, 16, 11),
            4..32 => (100, 19, 11),
            _ => (50, 19, 11),
        };
        let for_file = (file_bytes >> file_bits).min(15_000 + (file_bytes >> 11));
        (millis + (buffer.min(4 * HUGE) >> buffer_bits) as u32 + for_file as u32) / TICK_MS
    }
}
