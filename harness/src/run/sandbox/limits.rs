//! Limits a worker's processes, so that a broken libc cannot use up the machine's memory or disk,
//! or leave processes behind.

use std::time::Duration;
use std::{fs, thread};

use rustix::process::{
    Pid, Resource, Rlimit, Signal, WaitId, WaitIdOptions, WaitOptions, getpid, getrlimit,
    kill_process, setrlimit, waitid, waitpid,
};

use super::namespace::processes;
use crate::model::error::{Context, Error, Result};
use crate::model::transcript::MOST_MEMORY;

/// The signal that ends a process which is known to be deadlocked, before its timeout would.
pub const DEADLOCKED: Signal = Signal::VTALARM;

/// The indexes for [`stat`] of the parent's pid, the session, and the number of resident pages.
const STAT_PARENT: usize = 1;
const STAT_SESSION: usize = 3;
const STAT_RESIDENT: usize = 21;

/// Forbids core files and files over 128 MiB. The worker inherits both limits.
pub fn set() {
    for (resource, most) in [(Resource::Core, 0), (Resource::Fsize, 128 << 20)] {
        let _already_lower =
            setrlimit(resource, Rlimit { current: Some(most), maximum: Some(most) });
    }
}

/// Raises this process's soft limit on descriptors to what its workers need. An executor keeps its
/// own from number 200 on, and looks for the libc's up to 1023 where the limit allows.
pub fn raise_descriptor_limit() -> Result<()> {
    const LEAST: u64 = 256;
    const WANTED: u64 = 1024;
    let limit = getrlimit(Resource::Nofile);
    let reachable = limit.maximum.map_or(WANTED, |hard| hard.min(WANTED));
    if reachable < LEAST {
        return Err(Error::Sandbox(format!(
            "the hard limit on open files (ulimit -Hn) is {reachable}, and a worker needs {LEAST}"
        )));
    }
    if limit.current.is_some_and(|soft| soft < reachable) {
        setrlimit(Resource::Nofile, Rlimit { current: Some(reachable), ..limit })
            .context(format!("cannot raise the limit on open files (ulimit -n) to {reachable}"))?;
    }
    Ok(())
}

/// Field `index` of a process's `stat`, counted from the one after its name.
fn stat(pid: Pid, index: usize) -> Option<usize> {
    let text = fs::read(processes().join(format!("{}/stat", pid.as_raw_nonzero()))).ok()?;
    String::from_utf8_lossy(&text).rsplit_once(')')?.1.split_whitespace().nth(index)?.parse().ok()
}

fn children(parent: Pid) -> Vec<Pid> {
    let number = parent.as_raw_nonzero().get();
    let pid = |word: &str| Pid::from_raw(word.parse().ok()?);
    // Only some kernels keep these lists, of which each thread has one.
    let threads = fs::read_dir(processes().join(format!("{number}/task"))).into_iter().flatten();
    let lists: Vec<_> = threads
        .filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("children")).ok())
        .collect();
    if !lists.is_empty() {
        return lists.iter().flat_map(|list| list.split_whitespace()).filter_map(pid).collect();
    }
    let all = fs::read_dir(processes()).into_iter().flatten().flatten();
    let all = all.filter_map(|entry| pid(entry.file_name().to_str()?));
    all.filter(|&child| stat(child, STAT_PARENT) == Some(number as usize)).collect()
}

/// The children of `ancestor`, their children, and so on.
pub fn descendants(ancestor: Pid) -> Vec<Pid> {
    let (mut found, mut unvisited) = (Vec::new(), children(ancestor));
    while let Some(pid) = unvisited.pop() {
        unvisited.extend(children(pid));
        found.push(pid);
    }
    found
}

/// Ends the worker's descendants that have taken too much memory, with SIGKILL as the kernel would,
/// and its children that are deadlocked.
///
/// A process that calls the libc starts a session of its own, which its forks inherit. A deeper
/// descendant that is still in the worker's session is part of an `exec:` target's wrapper, and
/// may take any amount.
pub fn enforce(worker: Pid) {
    for child in children(worker) {
        for process in descendants(child) {
            if is_too_large(process) && stat(process, STAT_SESSION) != stat(worker, STAT_SESSION) {
                let _may_have_exited = kill_process(process, Signal::KILL);
            }
        }
        if is_too_large(child) {
            let _may_have_exited = kill_process(child, Signal::KILL);
        } else if is_deadlocked(child) == Some(true) {
            let _may_have_exited = kill_process(child, DEADLOCKED);
        }
    }
}

fn is_too_large(pid: Pid) -> bool {
    stat(pid, STAT_RESIDENT).is_some_and(|pages| pages * rustix::param::page_size() > MOST_MEMORY)
}

/// Reaps the processes that have ended after their parents. As a subreaper, this one inherits them.
pub fn reap_orphans(worker: Pid) {
    let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    if !matches!(waitid(WaitId::All, peek), Ok(Some(_))) {
        return;
    }
    for orphan in children(getpid()).into_iter().filter(|&child| child != worker) {
        let _may_be_running = waitpid(Some(orphan), WaitOptions::NOHANG);
    }
}

/// Whether its only thread waits, with no time limit, for a lock that is private to it.
fn is_deadlocked(pid: Pid) -> Option<bool> {
    let read = |name| {
        fs::read_to_string(processes().join(format!("{}/{name}", pid.as_raw_nonzero()))).ok()
    };
    // If the counts of context switches do not change, the process has slept all along.
    let state = || {
        let wanted = |line: &&str| {
            ["State:", "Threads:", "ctxt_switches:"].iter().any(|key| line.contains(key))
        };
        Some(read("status")?.lines().filter(wanted).collect::<Vec<_>>().join(" "))
    };
    let waits = || {
        let call = read("syscall")?;
        let [number, _, operation, _, timeout, ..] = call.split(' ').collect::<Vec<_>>()[..] else {
            return None;
        };
        let operation = i64::from_str_radix(operation.strip_prefix("0x")?, 16).ok()?;
        let is_private = operation & i64::from(libc::FUTEX_PRIVATE_FLAG) != 0;
        (number.parse() == Ok(libc::SYS_futex) && is_private && timeout == "0x0").then_some(())
    };
    // This is the cheaper file to read, and nearly always settles it.
    waits()?;
    let before =
        state().filter(|state| state.contains("State:\tS") && state.contains("Threads:\t1 "))?;
    waits()?;
    Some(state()? == before)
}

/// Kills and reaps whatever the worker left. As a subreaper, this process has inherited it all.
pub fn end_descendants() {
    while let Ok(reaped) = rustix::process::wait(WaitOptions::NOHANG) {
        if reaped.is_none() {
            for child in children(getpid()) {
                let _may_have_exited = kill_process(child, Signal::KILL);
            }
            thread::sleep(Duration::from_millis(1));
        }
    }
}
