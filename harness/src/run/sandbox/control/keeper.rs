//! The keeper: the process that runs a daemon's command, and inherits every process that the
//! command starts, however that detaches itself.
//!
//! It ends them all when its standard input closes, which also happens if the launcher is killed.

use std::collections::HashSet;
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::mount::{UnmountFlags, mount_bind, unmount};
use rustix::process::{Pid, Signal, WaitOptions, getpid, kill_process, set_child_subreaper, wait};

use crate::model::module_environment::DAEMON_NSSWITCH;
use crate::run::sandbox::mounts::at;
use crate::run::sandbox::stage::StageDir;
use crate::run::sandbox::{limits, sys};

/// How long a daemon has between SIGTERM and SIGKILL.
const TIME_TO_STOP: Duration = Duration::from_secs(3);

/// How often ended processes are reaped.
const REAP_INTERVAL: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };

/// Runs `command` until it is to be stopped, fails, or leaves no process. In the last two cases the
/// error says so. The process must have one thread.
pub fn run(command: &str, stage: &StageDir) -> io::Result<()> {
    enter_own_mounts(stage)?;
    let _already_a_leader = rustix::process::setsid();
    set_child_subreaper(Some(getpid()))?;
    let shell = Command::new("sh").args(["-c", command]).stdin(Stdio::null()).spawn();
    let outcome = watch(Pid::from_child(&at("sh", shell)?));
    ask_to_stop();
    limits::end_descendants();
    outcome
}

/// Gives the daemon the real `/proc`, an nsswitch.conf without the module, and sockets that no relay
/// covers.
fn enter_own_mounts(stage: &StageDir) -> io::Result<()> {
    at("unshare", sys::unshare(libc::CLONE_NEWNS))?;
    at("/proc", unmount("/proc", UnmountFlags::DETACH))?;
    let nsswitch = stage.root.join("daemon-nsswitch.conf");
    fs::write(&nsswitch, DAEMON_NSSWITCH)?;
    at("/etc/nsswitch.conf", mount_bind(nsswitch, "/etc/nsswitch.conf"))
}

/// Reaps processes until standard input closes.
fn watch(shell: Pid) -> io::Result<()> {
    let stdin = io::stdin();
    loop {
        match wait(WaitOptions::NOHANG) {
            Ok(Some((pid, status))) if pid == shell && status.exit_status() != Some(0) => {
                let status = ExitStatus::from_raw(status.as_raw());
                return Err(io::Error::other(format!("(the command ended with {status})")));
            }
            Ok(Some(_)) => continue,
            Err(Errno::CHILD) => {
                return Err(io::Error::other("(the command has ended, and left no process)"));
            }
            _ => {}
        }
        let mut input = [PollFd::from_borrowed_fd(stdin.as_fd(), PollFlags::IN)];
        if poll(&mut input, Some(&REAP_INTERVAL)) == Ok(1) {
            return Ok(());
        }
    }
}

/// Sends SIGTERM to each process once, and waits a while for all to end.
fn ask_to_stop() {
    let began = Instant::now();
    let mut asked = HashSet::new();
    while began.elapsed() < TIME_TO_STOP {
        for pid in limits::descendants(getpid()) {
            if asked.insert(pid) {
                let _may_have_exited = kill_process(pid, Signal::TERM);
            }
        }
        match wait(WaitOptions::NOHANG) {
            Ok(Some(_)) => {}
            Ok(None) => thread::sleep(Duration::from_millis(2)),
            Err(_) => return,
        }
    }
}
