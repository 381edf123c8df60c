//! Waits for a sandboxed program, answering its system calls and passing signals on meanwhile.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::process::{Child, ExitStatus};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, PidfdFlags, Signal, kill_process, pidfd_open};

use super::filter::{self, Syscall};
use super::limits;
use super::supervisor::Supervisor;
use super::sys::{Listener, Relay};

/// Runs `work` in a new thread under a filter for the `wanted` calls. Returns the filter's
/// listener, and a channel for the result of `work`. A filter binds only its own thread and what
/// that starts, so the calling thread stays free to answer.
pub fn supervised<T: Send + 'static>(
    wanted: impl Fn(Syscall) -> bool,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<(Listener, Receiver<io::Result<T>>)> {
    if !filter::is_supported() {
        return Err(io::Error::other("not implemented for this architecture"));
    }
    let mut program = filter::program(wanted);
    let (send_listener, listener) = mpsc::channel();
    let (send_result, done) = mpsc::channel();
    thread::Builder::new().spawn(move || {
        let listener = Listener::install(&mut program);
        let installed = listener.is_ok();
        if send_listener.send(listener).is_ok() && installed && send_result.send(work()).is_ok() {
            // A child that is set to die with its parent dies when the thread that started it ends,
            // so this thread must not end.
            loop {
                thread::park();
            }
        }
    })?;
    Ok((listener.recv().map_err(io::Error::other)??, done))
}

/// How often a worker's processes are checked against their limits.
const CHECK_INTERVAL: Duration = Duration::from_millis(20);

/// What one [`Wait::step`] found.
struct Polled {
    /// Whether the child has exited, or the time ran out with nothing to answer.
    may_have_exited: bool,
    /// Whether the harness has closed its end of standard input.
    harness_has_gone: bool,
}

/// Waits, answering the supervised program meanwhile.
pub struct Wait<'a> {
    /// Signals to pass on to a user's program.
    pub relay: Option<Relay>,
    pub supervisor: Option<Supervisor>,
    /// The last signal received, or 0.
    pub stop: &'a AtomicUsize,
    pub is_worker: bool,
}

impl Wait<'_> {
    /// Waits up to `millis` for something to happen, and answers a held call if there is one.
    /// `exited` is the child's pidfd.
    fn step(&mut self, exited: Option<&OwnedFd>, millis: i64) -> Polled {
        let stdin = io::stdin();
        let listener = self.supervisor.as_ref().map(|supervisor| supervisor.listener.0.as_fd());
        let watched = [
            (listener, PollFlags::IN),
            (exited.map(AsFd::as_fd), PollFlags::IN),
            (self.is_worker.then(|| stdin.as_fd()), PollFlags::empty()),
        ];
        let mut fds: Vec<_> = watched
            .iter()
            .filter_map(|&(fd, flags)| Some(PollFd::from_borrowed_fd(fd?, flags)))
            .collect();
        let _interrupted =
            poll(&mut fds, Some(&Timespec { tv_sec: 0, tv_nsec: millis * 1_000_000 }));
        let mut events = fds.iter().map(PollFd::revents);
        let [asked, ended, gone] =
            watched.map(|(fd, _)| fd.and_then(|_| events.next()).unwrap_or(PollFlags::empty()));
        let asked = asked.contains(PollFlags::IN);
        if let Some(supervisor) = self.supervisor.as_mut().filter(|_| asked) {
            supervisor.answer();
        }
        Polled { may_have_exited: !asked || !ended.is_empty(), harness_has_gone: !gone.is_empty() }
    }

    /// Waits for the result of the work that [`supervised`] started.
    pub fn until_done<T>(&mut self, done: Receiver<io::Result<T>>) -> io::Result<T> {
        loop {
            match done.try_recv() {
                Ok(result) => return result,
                Err(TryRecvError::Empty) => self.step(None, 1),
                Err(_) => return Err(io::Error::other("the filtered thread failed")),
            };
        }
    }

    /// Waits for `child` to end. A worker is killed on any signal, and when the harness has gone.
    pub fn until_exit(&mut self, mut child: Child) -> io::Result<ExitStatus> {
        let pid = Pid::from_child(&child);
        let exited = pidfd_open(pid, PidfdFlags::empty()).ok();
        let mut last_check = Instant::now();
        loop {
            if self.is_worker && last_check.elapsed() >= CHECK_INTERVAL {
                limits::enforce(pid);
                limits::reap_orphans(pid);
                last_check = Instant::now();
            }
            let polled = self.step(exited.as_ref(), 25);
            let signal = Signal::from_named_raw(self.stop.swap(0, Ordering::Relaxed) as i32);
            if self.is_worker && (polled.harness_has_gone || signal.is_some()) {
                kill_process(pid, Signal::KILL)?;
            } else if let Some(signal) = signal {
                kill_process(pid, signal)?;
            }
            if let Some(relay) = &self.relay {
                relay.pass_on(pid);
            }
            if polled.may_have_exited
                && let Some(status) = child.try_wait()?
            {
                return Ok(status);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::sandbox::sys::Reply;

    #[test]
    fn a_call_that_has_been_answered_is_no_longer_held() {
        let asks = || Ok(rustix::process::getuid().as_raw());
        let (listener, done) = match supervised(|call| call == Syscall::Getuid, asks) {
            Ok(started) => started,
            Err(why) => {
                return assert!(
                    std::env::var_os("PWCONFORM_REQUIRE_ALL").is_none(),
                    "left out: {why}"
                );
            }
        };
        let id = listener.receive().unwrap().id;
        assert!(listener.still_holds(id));
        listener.send(id, Reply::Value(7));
        assert_eq!((done.recv().unwrap().unwrap(), listener.still_holds(id)), (7, false));
    }
}
