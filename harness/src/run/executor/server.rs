//! The worker: a child process that answers requests, and a parent that is its watchdog.
//!
//! When the child dies or hangs, the parent reports that and forks another. The parent never calls
//! the libc under test, so each child starts with that libc in its initial state.

use std::ffi::c_int;
use std::io::{self, Read};
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::context;
use super::dispatch::Executor;
use super::library::Library;
use super::memory::Mapping;
use super::outbox::Outbox;
use super::process::{Heartbeat, errno, exit};
use super::raw_fd::{
    self, FD_CAPTURE_WRITE, FD_NULL, FD_REPLIES, FD_REQUESTS, FD_SAVED_STDERR, capture_output,
    checked, duplicate, open_at,
};
use crate::run::wire::{Death, RECORD_HEADER_SIZE, Reply, Status, TICK_MS};

/// A child leaves this as the heartbeat's timeout to tell its parent that the harness has gone.
const NO_MORE_REQUESTS: u32 = u32::MAX;

/// Serves standard input and output until the harness closes them. The process must have only one
/// thread.
pub fn serve(library: &Library) -> io::Result<()> {
    let shared = Mapping::new(size_of::<Heartbeat>(), libc::MAP_SHARED)?;
    // SAFETY: the mapping is aligned, outlives the reference, and all zeros are valid atomics.
    let heartbeat = unsafe { &*(shared.start as *const Heartbeat) };
    let mut outbox = Outbox::new()?;
    // Each child inherits this. It is not on the heap, because if the libc damages the heap, the
    // child must not die with a request half read.
    let mut inbox = Mapping::new(1 << 16, libc::MAP_PRIVATE)?;
    if library.needs_loading() {
        try_loading(library)?;
    }
    duplicate(0, FD_REQUESTS)?;
    duplicate(1, FD_REPLIES)?;
    open_at(FD_NULL, b"/dev/null", false)?;
    duplicate(FD_NULL, 0)?;
    capture_output()?;
    start_ticking();
    loop {
        // SAFETY: this process has one thread, so the child may go on running Rust.
        let pid = checked(unsafe { libc::fork() })?;
        if pid == 0 {
            let _input_has_ended = answer_requests(library, heartbeat, &mut inbox, &mut outbox);
            heartbeat.timeout_ticks.store(NO_MORE_REQUESTS, Relaxed);
            exit(0);
        }
        let death = watch(pid, heartbeat);
        if heartbeat.timeout_ticks.swap(0, Relaxed) == NO_MORE_REQUESTS {
            return Ok(());
        }
        let mut record = Vec::with_capacity(RECORD_HEADER_SIZE);
        Reply::Died(death).encode(heartbeat.op.load(Relaxed), &mut record);
        outbox.commit(&record);
        outbox.flush();
    }
}

/// Prepares a process that calls the libc itself, with no worker, as a cargo-fuzz target does.
/// Returns a descriptor that keeps the present standard error.
pub fn prepare_in_process() -> io::Result<i32> {
    detach();
    open_at(FD_NULL, b"/dev/null", false)?;
    duplicate(FD_NULL, 0)?;
    duplicate(2, FD_SAVED_STDERR)?;
    Ok(FD_SAVED_STDERR)
}

/// Makes this process a session leader, so that it can take and give up controlling terminals.
fn detach() {
    // SAFETY: ignoring a signal installs no code.
    unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) };
    let _already_a_leader = rustix::process::setsid();
}

/// The child's main loop. It returns only with an error, which is normally the end of its input.
fn answer_requests(
    library: &Library,
    heartbeat: &Heartbeat,
    inbox: &mut Mapping,
    outbox: &mut Outbox,
) -> io::Result<()> {
    // SAFETY: restoring the default action installs no code.
    unsafe { libc::signal(libc::SIGALRM, libc::SIG_DFL) };
    detach();
    context::register_exit_handler();
    let mut executor = Executor::new(library, heartbeat, FD_CAPTURE_WRITE)?;
    let mut input = raw_fd::borrow(FD_REQUESTS);
    loop {
        let mut length = [0; 4];
        input.read_exact(&mut length)?;
        let length = u32::from_le_bytes(length) as usize;
        if inbox.length < length {
            *inbox = Mapping::new(length, libc::MAP_PRIVATE)?;
        }
        let request = &mut inbox.bytes()[..length];
        input.read_exact(request)?;
        executor.serve(request, &mut |records| {
            heartbeat.timeout_ticks.store(0, Relaxed);
            outbox.commit(records);
        });
        outbox.flush();
    }
}

/// Starts the timer that interrupts the parent's `waitpid` once a tick.
fn start_ticking() {
    extern "C" fn tick(_: c_int) {}
    let period = libc::timeval { tv_sec: 0, tv_usec: (TICK_MS * 1000) as _ };
    let timer = libc::itimerval { it_interval: period, it_value: period };
    // SAFETY: a zeroed sigaction is valid, the handler does nothing, and the timer is initialised.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = tick as *const () as usize;
        libc::sigaction(libc::SIGALRM, &action, ptr::null_mut());
        libc::syscall(libc::SYS_setitimer, libc::ITIMER_REAL, &timer, 0usize);
    }
}

/// Waits for the child to end, and kills it if an operation passes its timeout. Then kills whatever
/// the child has started.
fn watch(pid: libc::pid_t, heartbeat: &Heartbeat) -> Death {
    let mut last_progress = heartbeat.progress.load(Relaxed);
    let mut idle_ticks = 0;
    let mut hung = false;
    let mut wait_status = 0;
    // SAFETY: the status is a local integer.
    while unsafe { libc::waitpid(pid, &mut wait_status, 0) } < 0 && errno() == libc::EINTR {
        let timeout_ticks = heartbeat.timeout_ticks.load(Relaxed);
        let progress = heartbeat.progress.load(Relaxed);
        if timeout_ticks > 0 && progress == last_progress {
            idle_ticks += 1;
        } else {
            idle_ticks = 0;
        }
        last_progress = progress;
        if idle_ticks > timeout_ticks {
            hung = true;
            // SAFETY: the child has not been waited for, so the pid is still its own.
            unsafe { libc::kill(pid, libc::SIGKILL) };
        }
    }
    // SAFETY: kill takes two integers. The child led this group, which holds what it has started.
    unsafe { libc::kill(-pid, libc::SIGKILL) };
    let size = heartbeat.size.load(Relaxed);
    if libc::WIFSIGNALED(wait_status) {
        let status = if hung { Status::Hung } else { Status::Signalled };
        Death { status, code: libc::WTERMSIG(wait_status), size }
    } else {
        Death { status: Status::Exited, code: libc::WEXITSTATUS(wait_status), size }
    }
}

/// Checks that an NSS module loads. A child tries it, and prints the reason for a failure.
fn try_loading(library: &Library) -> io::Result<()> {
    // SAFETY: this process has one thread, so the child may go on running Rust.
    let pid = checked(unsafe { libc::fork() })?;
    if pid == 0 {
        // Standard output carries the protocol, so the module must not print there.
        let redirected = duplicate(2, 1).map_err(|error| error.to_string());
        if let Err(why) = redirected.and_then(|()| library.load()) {
            eprintln!("{why}");
            exit(1);
        }
        exit(0);
    }
    let mut wait_status = 0;
    // SAFETY: the status is a local integer.
    unsafe { libc::waitpid(pid, &mut wait_status, 0) };
    if wait_status == 0 {
        Ok(())
    } else if libc::WIFSIGNALED(wait_status) {
        Err(io::Error::other("the module crashes while it is loaded"))
    } else {
        Err(io::Error::other("the module cannot be loaded"))
    }
}
