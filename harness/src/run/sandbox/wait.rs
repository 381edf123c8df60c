//! Waits for a sandboxed program, answering its system calls and passing signals on meanwhile.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::process::{Child, ExitStatus};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::thread;
use std::time::Instant;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, PidfdFlags, Signal, kill_process, pidfd_open};

use super::filter::{self, Syscall};
use super::limits;
use super::supervisor::Supervisor;
use super::sys::{Listener, Relay};

/// Runs `work` in a thread under the filter. A filter binds only its own thread and what that
/// starts, so this one stays free to answer.
pub fn supervised<T: Send + 'static>(
    wanted: impl Fn(Syscall) -> bool,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<(Listener, Receiver<io::Result<T>>)> {
    if !filter::is_supported() {
        return Err(io::Error::other("not implemented for this architecture"));
    }
    let mut program = filter::program(wanted);
    let ((tell, listener), (finish, done)) = (mpsc::channel(), mpsc::channel());
    thread::Builder::new().spawn(move || {
        let listener = Listener::install(&mut program);
        let installed = listener.is_ok();
        if tell.send(listener).is_ok() && installed && finish.send(work()).is_ok() {
            // A child that asks to die with its parent dies with the thread that started it.
            loop {
                thread::park();
            }
        }
    })?;
    Ok((listener.recv().map_err(io::Error::other)??, done))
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
    /// Waits up to `millis` for something to happen. Gives whether `exited` became readable or
    /// the time ran out, and whether the harness has gone.
    fn step(&mut self, exited: Option<&OwnedFd>, millis: i64) -> (bool, bool) {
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
        (!asked || !ended.is_empty(), !gone.is_empty())
    }

    pub fn until_done<T>(&mut self, done: Receiver<io::Result<T>>) -> io::Result<T> {
        loop {
            match done.try_recv() {
                Ok(result) => return result,
                Err(TryRecvError::Empty) => self.step(None, 1),
                Err(_) => return Err(io::Error::other("the filtered thread failed")),
            };
        }
    }

    pub fn until_exit(&mut self, mut child: Child) -> io::Result<ExitStatus> {
        let pid = Pid::from_child(&child);
        let exited = pidfd_open(pid, PidfdFlags::empty()).ok();
        let mut looked = Instant::now();
        loop {
            if self.is_worker && looked.elapsed().as_millis() >= 20 {
                limits::police(pid);
                limits::reap_orphans(pid);
                looked = Instant::now();
            }
            let (look, gone) = self.step(exited.as_ref(), 25);
            let signal = Signal::from_named_raw(self.stop.swap(0, Ordering::Relaxed) as i32);
            if let Some(signal) = if self.is_worker && (gone || signal.is_some()) {
                Some(Signal::KILL)
            } else {
                signal
            } {
                kill_process(pid, signal)?;
            }
            self.relay.iter().for_each(|relay| relay.pass_on(pid));
            if let Some(status) = look.then(|| child.try_wait()).transpose()?.flatten() {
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
            Ok(it) => it,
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
