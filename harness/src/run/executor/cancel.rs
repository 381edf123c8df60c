//! Makes a call in a thread that is being cancelled.
//!
//! Cancellation unwinds the thread, so no frame here holds anything that must be dropped.

use std::ffi::{c_int, c_void};
use std::{mem, ptr};

use crate::model::transcript::Flaws;
use crate::run::wire::{Cancellation, Status};

// The libc crate lacks these. All of Linux's libcs agree on their values.
const PTHREAD_CANCEL_ENABLE: c_int = 0;
const PTHREAD_CANCEL_DISABLE: c_int = 1;
const PTHREAD_CANCEL_DEFERRED: c_int = 0;

unsafe extern "C-unwind" {
    safe fn pthread_testcancel();
    fn pthread_cancel(thread: libc::pthread_t) -> c_int;
    fn pthread_setcancelstate(state: c_int, old: *mut c_int) -> c_int;
    fn pthread_setcanceltype(kind: c_int, old: *mut c_int) -> c_int;
}

/// What the thread is to do, and how far it got.
struct Job<'a> {
    call: &'a mut dyn FnMut(),
    when: Cancellation,
    status: Status,
    flaws: Flaws,
}

/// Cancels the calling thread. This is also the handler of SIGUSR2.
extern "C-unwind" fn cancel_self(_: c_int) {
    // SAFETY: the thread is this one, and all its frames may be unwound.
    unsafe { pthread_cancel(libc::pthread_self()) };
}

/// Returns the state that it replaces.
fn set_cancel_state(state: c_int) -> c_int {
    let mut old = 0;
    // SAFETY: the pointer is to a local integer.
    unsafe { pthread_setcancelstate(state, &mut old) };
    old
}

extern "C-unwind" fn thread_main(job: *mut c_void) -> *mut c_void {
    // SAFETY: `run` passes its job, and leaves it alone until this thread has ended.
    let job = unsafe { &mut *job.cast::<Job<'_>>() };
    let state_before = match job.when {
        Cancellation::Disabled => PTHREAD_CANCEL_DISABLE,
        Cancellation::Pending | Cancellation::OnSignal => PTHREAD_CANCEL_ENABLE,
    };
    set_cancel_state(state_before);
    if job.when != Cancellation::OnSignal {
        cancel_self(0);
    }
    (job.call)();

    let state_after = set_cancel_state(PTHREAD_CANCEL_DISABLE);
    let mut type_after = 0;
    // SAFETY: the pointer is to a local integer.
    unsafe { pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &mut type_after) };
    job.status = Status::NotCancelled;
    if state_after != state_before || type_after != PTHREAD_CANCEL_DEFERRED {
        job.flaws = Flaws::CHANGED_CANCELLATION;
    }

    // If the thread survives this too, the target cannot cancel threads at all.
    set_cancel_state(PTHREAD_CANCEL_ENABLE);
    cancel_self(0);
    pthread_testcancel();
    job.status = Status::Skipped;
    ptr::null_mut()
}

/// Runs `call` in a new thread. Returns how it ended, and a flaw if it changed the thread's
/// cancellation state or type. `call` must hold nothing that needs to be dropped.
pub fn run(when: Cancellation, call: &mut dyn FnMut()) -> (Status, Flaws) {
    type Unwinding = extern "C-unwind" fn(*mut c_void) -> *mut c_void;
    type Start = extern "C" fn(*mut c_void) -> *mut c_void;
    let mut job = Job { call, when, status: Status::Cancelled, flaws: Flaws::empty() };
    // SAFETY: the two ABIs differ only in unwinding, which the libc itself starts and ends. The job
    // outlives the thread, and a zeroed sigaction and pthread_t are valid.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = cancel_self as *const () as usize;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(libc::SIGUSR2, &action, ptr::null_mut());
        let start = mem::transmute::<Unwinding, Start>(thread_main);
        let mut thread = mem::zeroed();
        if libc::pthread_create(&mut thread, ptr::null(), start, (&raw mut job).cast()) != 0 {
            return (Status::Skipped, Flaws::empty());
        }
        libc::pthread_join(thread, ptr::null_mut());
    }
    (job.status, job.flaws)
}
