//! How long a call may take. The wait shortens once a target has hung, so that it is paid only once.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Mutex, PoisonError};

use crate::model::case::{Call, Context, Edge, Fault};
use crate::model::function::Function;
use crate::run::wire::TICK_MS;

/// A buffer that a libc cannot fill within the memory that it is allowed.
const HUGE: u64 = 1 << 27;

/// Calls that are likely to end the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallClass {
    pub function: Function,
    has_small_buffer: bool,
    /// cuserid's null pointer, or a buffer of no bytes.
    has_no_buffer: bool,
    pub huge: bool,
    has_fault: bool,
    /// Whether it has an aliased key, or is made outside the main thread.
    is_unusual: bool,
}

impl CallClass {
    pub fn of(call: &Call, fault: Option<Fault>) -> Self {
        Self {
            function: call.function,
            has_small_buffer: call.size < Call::new(call.function).size,
            has_no_buffer: call.size == 0,
            huge: call.size >= HUGE,
            has_fault: fault.is_some(),
            is_unusual: call.context != Context::Main || call.edge == Edge::AliasedKey,
        }
    }
}

/// Says whether the time for a run is up. The sessions have no clock of their own.
pub type TimeIsUp = Box<dyn Fn() -> bool + Send>;

/// What all the sessions of one target have learnt of its speed.
#[derive(Default)]
pub struct Timeouts {
    /// How often each function has hung.
    hangs: [AtomicU32; Function::COUNT],
    /// These say nothing of how long a function may take in a process with no cancellation.
    hangs_after_cancel: AtomicU32,
    /// Whether each function writes all over its buffer, as it may.
    pub(super) fills: [AtomicBool; Function::COUNT],
    time_is_up: Mutex<Option<TimeIsUp>>,
    is_late: AtomicBool,
    /// Whether a case that is under way when the time is up is given up, with an error.
    pub gives_up: AtomicBool,
}

impl Timeouts {
    /// Once `time_is_up` holds, no experiment starts that can be done without.
    pub fn finish_when(&self, time_is_up: Option<TimeIsUp>) {
        *self.time_is_up.lock().unwrap_or_else(PoisonError::into_inner) = time_is_up;
        self.is_late.store(false, Relaxed);
    }

    /// Once true, it stays so until the next [`Timeouts::finish_when`].
    pub fn is_late(&self) -> bool {
        let time_is_up = self.time_is_up.lock().unwrap_or_else(PoisonError::into_inner);
        let is_late = time_is_up.as_ref().is_some_and(|time_is_up| time_is_up());
        self.is_late.fetch_or(is_late, Relaxed) || is_late
    }

    pub fn has_given_up(&self) -> bool {
        self.gives_up.load(Relaxed) && self.is_late()
    }

    pub fn note_hang(&self, function: Function) {
        self.hangs[function.index()].fetch_add(1, Relaxed);
    }

    pub(super) fn note_hang_after_cancel(&self) {
        self.hangs_after_cancel.fetch_add(1, Relaxed);
    }

    /// How many ticks the executor waits for the call. `cancels` says that a thread of its process
    /// has been cancelled.
    pub(super) fn ticks(&self, call: &Call, cancels: bool, file_bytes: usize) -> u32 {
        let after_cancel = if cancels { self.hangs_after_cancel.load(Relaxed).min(4) } else { 0 };
        let hangs = self.hangs[call.function.index()].load(Relaxed) + after_cancel;
        let has_never_hung = self.hangs.iter().all(|hangs| hangs.load(Relaxed) == 0);
        // A libc may take its time over a large buffer or a large file, under an emulator too. Each
        // gets a millisecond for so many bytes.
        let (base_millis, buffer_bytes_per_milli, file_bytes_per_milli) = match hangs {
            0 if has_never_hung => (5000, 1 << 16, 64),
            0 => (1000, 1 << 16, 256),
            1..4 => (400, 1 << 16, 2048),
            4..32 => (100, 1 << 19, 2048),
            _ => (50, 1 << 19, 2048),
        };
        let for_buffer = call.size.min(4 * HUGE) / buffer_bytes_per_milli;
        let for_file = (file_bytes / file_bytes_per_milli).min(15_000 + file_bytes / 2048);
        (base_millis + for_buffer as u32 + for_file as u32) / TICK_MS
    }
}
