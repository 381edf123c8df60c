//! The worker: a child that answers requests, and a parent that outlives it.
//!
//! The parent never calls the libc under test, so each child starts with that libc unused.

use std::ffi::c_int;
use std::fs::File;
use std::io::{self, Read, Write};
use std::mem::ManuallyDrop;
use std::os::fd::FromRawFd;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::descriptors::{FD_IN, FD_NOISE, FD_NULL, FD_OUT, duplicate, listen_to_output, open_at};
use super::dispatch::Executor;
use super::library::Library;
use super::memory::Mapping;
use super::process::{Heartbeat, exit};
use crate::run::wire::{Record, TICK_MS, status};

/// The patience that a child leaves behind when the harness has gone.
const NO_MORE_REQUESTS: u32 = u32::MAX;

fn channel(fd: i32) -> ManuallyDrop<File> {
    // SAFETY: the descriptor stays open for the life of the process, and is never dropped.
    ManuallyDrop::new(unsafe { File::from_raw_fd(fd) })
}

/// Records not yet sent, in memory that the parent shares so that it can finish the answer of a
/// child that died. The first four bytes are the length.
struct Outbox(Mapping);

impl Outbox {
    fn used(&mut self) -> usize {
        let bytes = self.0.bytes();
        (u32::from_ne_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]) as usize).min(bytes.len() - 4)
    }

    fn set_used(&mut self, used: usize) {
        self.0.bytes()[..4].copy_from_slice(&(used as u32).to_ne_bytes());
    }

    fn flush(&mut self) {
        let used = self.used();
        send(&self.0.bytes()[4..4 + used]);
        self.set_used(0);
    }

    fn commit(&mut self, records: &[u8]) {
        if 4 + self.used() + records.len() > self.0.length {
            self.flush();
        }
        let used = self.used();
        let Some(room) = self.0.bytes().get_mut(4 + used..4 + used + records.len()) else {
            return send(records);
        };
        room.copy_from_slice(records);
        self.set_used(used + records.len());
    }
}

fn send(bytes: &[u8]) {
    if channel(FD_OUT).write_all(bytes).is_err() {
        exit(0);
    }
}

/// Makes this process a session of its own, ready to take and give up controlling terminals.
fn detach() {
    // SAFETY: ignoring a signal installs no code.
    unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) };
    let _already_a_leader = rustix::process::setsid();
}

/// Readies a process that calls the libc itself, as a cargo-fuzz target does. Returns a
/// descriptor that goes on meaning the present standard error.
pub fn prepare_in_process() -> io::Result<i32> {
    const FD_STDERR: i32 = 205;
    detach();
    open_at(FD_NULL, b"/dev/null", false)?;
    duplicate(FD_NULL, 0)?;
    duplicate(2, FD_STDERR).map(|()| FD_STDERR)
}

fn child(library: &Library, heartbeat: &Heartbeat, outbox: &mut Outbox) -> io::Result<()> {
    // SAFETY: restoring the default action installs no code.
    unsafe { libc::signal(libc::SIGALRM, libc::SIG_DFL) };
    detach();
    let mut executor = Executor::new(library, heartbeat, FD_NOISE)?;
    // Not on the heap: if that is damaged, the process must not die with a request half read.
    let mut room = Mapping::new(1 << 16, libc::MAP_PRIVATE)?;
    let (mut input, mut length) = (channel(FD_IN), [0; 4]);
    loop {
        input.read_exact(&mut length)?;
        let length = u32::from_le_bytes(length) as usize;
        if room.length < length {
            room = Mapping::new(length, libc::MAP_PRIVATE)?;
        }
        let request = &mut room.bytes()[..length];
        input.read_exact(request)?;
        executor.serve(request, &mut |records| {
            heartbeat.timeouts.store(0, Relaxed);
            outbox.commit(records);
        });
        outbox.flush();
    }
}

/// Interrupts `waitpid` once a tick.
fn start_ticking() {
    extern "C" fn tick(_: c_int) {}
    let period = libc::timeval { tv_sec: 0, tv_usec: (TICK_MS * 1000) as _ };
    let timer = libc::itimerval { it_interval: period, it_value: period };
    // SAFETY: a zeroed sigaction is valid, the handler does nothing, and the timer is initialised.
    unsafe {
        let mut ticking: libc::sigaction = std::mem::zeroed();
        ticking.sa_sigaction = tick as *const () as usize;
        libc::sigaction(libc::SIGALRM, &ticking, ptr::null_mut());
        libc::syscall(libc::SYS_setitimer, libc::ITIMER_REAL, &timer, 0usize);
    }
}

/// Waits for `pid`, killing it if a call stalls, and says how it ended. Its process group ends too.
fn outlive(pid: libc::pid_t, heartbeat: &Heartbeat) -> Record {
    let (mut progress, mut idle, mut hung, mut ending) =
        (heartbeat.progress.load(Relaxed), 0, false, 0);
    // SAFETY: the status is a local integer.
    while unsafe { libc::waitpid(pid, &mut ending, 0) } < 0
        && io::Error::last_os_error().kind() == io::ErrorKind::Interrupted
    {
        let (timeouts, now) = (heartbeat.timeouts.load(Relaxed), heartbeat.progress.load(Relaxed));
        idle =
            if timeouts > 0 && now == std::mem::replace(&mut progress, now) { idle + 1 } else { 0 };
        if idle > timeouts {
            hung = true;
            // SAFETY: the child has not been waited for, so the pid is still its own.
            unsafe { libc::kill(pid, libc::SIGKILL) };
        }
    }
    // SAFETY: kill takes two integers. The child led this group, which holds what it has started.
    unsafe { libc::kill(-pid, libc::SIGKILL) };
    let (status, returned) = match libc::WIFSIGNALED(ending) {
        true => (if hung { status::HUNG } else { status::SIGNALLED }, libc::WTERMSIG(ending)),
        false => (status::EXITED, libc::WEXITSTATUS(ending)),
    };
    Record {
        returned,
        size: heartbeat.size.load(Relaxed),
        ..Record::new(heartbeat.op.load(Relaxed), status)
    }
}

/// Loads a module in a child, which says on standard error why it cannot.
fn try_loading(library: &Library) -> io::Result<()> {
    let mut ending = 0;
    // SAFETY: this process has one thread, so the child may go on running Rust.
    match unsafe { libc::fork() } {
        ..0 => return Err(io::Error::last_os_error()),
        0 => {
            let loaded = duplicate(2, 1).map_err(|it| it.to_string()).and_then(|()| library.load());
            exit(loaded.inspect_err(|why| eprintln!("{why}")).is_err().into())
        }
        // SAFETY: the status is a local integer.
        pid => unsafe { libc::waitpid(pid, &mut ending, 0) },
    };
    match ending {
        0 => Ok(()),
        _ if libc::WIFSIGNALED(ending) => {
            Err(io::Error::other("the module crashes while it is loaded"))
        }
        _ => Err(io::Error::other("the module cannot be loaded")),
    }
}

/// Serves standard input and output until the harness closes them. The process has one thread.
pub fn serve(library: &Library) -> io::Result<()> {
    let shared = Mapping::new(size_of::<Heartbeat>(), libc::MAP_SHARED)?;
    // SAFETY: the mapping is aligned, outlives the reference, and all zeros are valid atomics.
    let heartbeat = unsafe { &*(shared.start as *const Heartbeat) };
    let mut outbox = Outbox(Mapping::new(1 << 16, libc::MAP_SHARED)?);
    if library.is_module() {
        try_loading(library)?;
    }
    duplicate(0, FD_IN)?;
    duplicate(1, FD_OUT)?;
    open_at(FD_NULL, b"/dev/null", false)?;
    duplicate(FD_NULL, 0)?;
    listen_to_output()?;
    start_ticking();
    loop {
        // SAFETY: this process has one thread, so the child may go on running Rust.
        let ending = match unsafe { libc::fork() } {
            ..0 => return Err(io::Error::last_os_error()),
            0 => {
                let _input_has_ended = child(library, heartbeat, &mut outbox);
                heartbeat.timeouts.store(NO_MORE_REQUESTS, Relaxed);
                exit(0)
            }
            pid => outlive(pid, heartbeat),
        };
        if heartbeat.timeouts.swap(0, Relaxed) == NO_MORE_REQUESTS {
            return Ok(());
        }
        let mut bytes = Vec::with_capacity(Record::HEADER);
        ending.encode(&[], &mut bytes);
        outbox.commit(&bytes);
        outbox.flush();
    }
}
