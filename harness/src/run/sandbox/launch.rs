//! Builds a sandbox, runs one program in it, and cleans up however that ends.
//!
//! A worker's launcher is a process of its own that watches the harness's pipe. If the harness
//! dies, even by SIGKILL, the launcher ends the worker and removes the stage.

use std::ffi::OsString;
use std::fs;
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use rustix::fs::{Mode, OFlags};
use rustix::process::{getegid, getpid};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use tempfile::TempDir;

use super::filter::Syscall;
use super::purpose::{Launch, Mechanism, Purpose, Ready, Twist};
use super::stage::StageDir;
use super::supervisor::Supervisor;
use super::sys::{self, Relay};
use super::wait::{Wait, supervised};
use super::{daemon, limits, module, namespace};
use crate::model::case::{DEFAULT_UID, NAME_VARIABLES};
use crate::model::error::{Context, Error, Result};
use crate::model::function::{BOTH, Db};
use crate::model::module::Module;
use crate::model::show;

/// Leaks have a rule of their own, which a large quarantine would trip.
const SANITIZER: &str = "detect_leaks=0:allocator_may_return_null=1:quarantine_size_mb=1";

/// Opens a pseudo-terminal for as long as this process lives, and gives its path.
fn terminal() -> io::Result<String> {
    let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
    grantpt(&master)?;
    unlockpt(&master)?;
    let name = ptsname(&master, Vec::new())?.to_string_lossy().into_owned();
    let held =
        rustix::fs::open(&name, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
    // Somebody must read what a libc logs there, or the libc would seem to hang.
    std::thread::Builder::new()
        .spawn(move || (io::copy(&mut fs::File::from(master), &mut io::sink()), held))?;
    Ok(name)
}

/// In memory if possible, unless the user has chosen a place.
fn temporary_stage() -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    builder.prefix("pwconform-");
    let in_memory =
        std::env::var_os("TMPDIR").is_none().then(|| builder.tempdir_in("/dev/shm").ok()).flatten();
    in_memory.map_or_else(|| builder.tempdir(), Ok)
}

/// The lines of the machine's nsswitch.conf that concern other databases, such as hosts.
fn other_services() -> String {
    let ours = |line: &str| {
        ["passwd", "group", "initgroups"].iter().any(|name| line.trim_start().starts_with(name))
    };
    let text = fs::read_to_string("/etc/nsswitch.conf").unwrap_or_default();
    text.split_inclusive('\n').filter(|line| !ours(line)).collect()
}

/// The folders that a fuzz target's arguments name, which it has to write in.
fn folders_among(arguments: &[OsString]) -> Vec<PathBuf> {
    let values = arguments.iter().filter_map(|word| word.to_str()?.rsplit('=').next());
    values
        .filter_map(|value| Path::new(value).canonicalize().ok())
        .filter(|path| path.is_dir())
        .collect()
}

/// Runs the program and gives its exit status. `files` are passwd and group for a user's
/// program, `None` being absent. The process must have one thread.
///
/// If a signal ends a user's program, the same signal ends this process.
pub fn launch(what: &Launch, files: Option<[Option<Vec<u8>>; 2]>) -> Result<i32> {
    let status = run(what, files)?;
    if let (Purpose::Program(_), Some(signal)) = (what.purpose, status.signal()) {
        sys::die_of(signal);
    }
    Ok(status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0)))
}

fn run(what: &Launch, files: Option<[Option<Vec<u8>>; 2]>) -> Result<ExitStatus> {
    let (program, arguments) =
        what.command.split_first().ok_or(Error::Usage("no program to run".into()))?;
    let for_user = matches!(what.purpose, Purpose::Program(_));
    let twist = if let Purpose::Program(twist) = what.purpose { twist } else { Twist::None };
    let stages_login = !for_user || twist == Twist::Detached;
    let is_replaced = what.mechanism == Mechanism::Namespace && !stages_login;
    let has_own_data = what.module.as_ref().is_some_and(Module::has_own_data);
    let others = if for_user || has_own_data { other_services() } else { String::new() };
    let files = files.or(what.module.as_ref().map(module::system_files));
    let stop = Arc::new(AtomicUsize::new(0));
    let watch_signals = || {
        let heartbeat = |signal| {
            signal_hook::flag::register_usize(signal, stop.clone(), signal as usize).map(drop)
        };
        [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT, libc::SIGPIPE]
            .into_iter()
            .try_for_each(heartbeat)
    };
    let relay = match for_user {
        true => (!is_replaced).then(|| Relay::start(twist == Twist::Detached)).transpose(),
        false => watch_signals().map(|()| None),
    };
    let relay = relay.context("cannot watch for signals")?;
    let ids = match twist {
        Twist::Uid(uid) => Some([uid, getegid().as_raw()]),
        _ => (!for_user && !has_own_data).then_some([DEFAULT_UID; 2]),
    };

    let (mut stage, _removed_at_the_end) = match what.mechanism {
        Mechanism::Namespace => (namespace::enter(ids).context("cannot enter a namespace")?, None),
        Mechanism::Seccomp => {
            let folder = temporary_stage().context("cannot make a temporary folder")?;
            (
                StageDir::new(
                    std::path::absolute(folder.path())
                        .context("cannot find the temporary folder")?,
                ),
                Some(folder),
            )
        }
    };
    let files = files.unwrap_or([Some(Vec::new()), Some(Vec::new())]);
    let mut absent = BOTH.into_iter().filter(|&db| files[db as usize].is_none());
    stage
        .fill(
            &files.clone().map(Option::unwrap_or_default),
            what.module.as_ref().map_or("files", |it| &it.name),
            &others,
        )
        .and_then(|()| absent.try_for_each(|db| fs::remove_file(stage.database(db))))
        .and_then(|()| match twist {
            Twist::UnreadablePasswd => {
                fs::set_permissions(stage.database(Db::Passwd), PermissionsExt::from_mode(0o000))
            }
            _ => Ok(()),
        })
        .context("cannot write the staged files")?;
    let mut command = Command::new(program);
    command.args(arguments).envs(what.environment.iter().cloned());
    if let Some(it) = &what.module {
        command.env(
            "LD_LIBRARY_PATH",
            module::install(&mut stage, it).context("cannot stage the module")?,
        );
        if what.mechanism == Mechanism::Namespace {
            module::place_files(&mut stage, it, &folders_among(arguments))
                .context("cannot stage the module's files")?;
        }
    }
    let covers_proc = what.mechanism == Mechanism::Namespace && stages_login;
    if covers_proc {
        let program = Some(Path::new(program)).filter(|path| path.is_absolute());
        namespace::cover_proc(&stage, program).context("cannot stage the loginuid")?;
    }

    for variable in NAME_VARIABLES.into_iter().filter(|_| stages_login || twist == Twist::Nameless)
    {
        command.env_remove(&*variable.to_string_lossy());
    }
    let cannot_run = format!("cannot run {}", show::path(Path::new(program)));
    let terminals = (!for_user).then(|| terminal().ok().zip(terminal().ok())).flatten();
    let names = terminals.map(<[String; 2]>::from);
    let no_daemon =
        (!for_user).then(|| daemon::start(&stage).err()).flatten().map(|it| it.to_string());
    let ready = serde_json::to_string(&Ready { stage: stage.clone(), terminals: names, no_daemon })
        .context("cannot describe the stage")?;
    match what.purpose {
        Purpose::Worker { .. } => {
            // Out of reach of the terminal's signals: the end comes through the harness's pipe.
            let _already_a_leader = rustix::process::setsid();
            let _best_effort = rustix::process::set_child_subreaper(Some(getpid()));
            limits::set();
            sys::fix_addresses();
            sys::keep_descriptors_from_children();
            let own = std::env::var("ASAN_OPTIONS").unwrap_or_default();
            command.env("ASAN_OPTIONS", format!("{SANITIZER}:{own}"));
            command.env_remove("PWGRP_PASSWD").env_remove("PWGRP_GROUP");
            writeln!(io::stdout(), "{ready}").context("cannot reach the harness")?;
        }
        Purpose::InProcess => {
            command.env(Ready::VARIABLE, ready);
        }
        Purpose::Program(_) if is_replaced => return Err(command.exec()).context(cannot_run),
        Purpose::Program(Twist::Detached) if io::stdin().is_terminal() => {
            sys::in_new_session(command.stdin(Stdio::null()))
        }
        Purpose::Program(Twist::Detached) => sys::in_new_session(&mut command),
        Purpose::Program(_) => {}
    }
    relay.iter().for_each(|relay| relay.bind(&mut command));

    let is_worker = matches!(what.purpose, Purpose::Worker { .. });
    let mut wait = Wait { supervisor: None, relay, stop: &stop, is_worker };
    let status = if what.mechanism == Mechanism::Namespace {
        let child = command.spawn().context(&cannot_run)?;
        namespace::show_process(child.id()).and_then(|()| wait.until_exit(child))
    } else {
        let wanted = |call| match call {
            Syscall::Read | Syscall::Readv | Syscall::Pread => {
                what.purpose == Purpose::Worker { faults: true }
            }
            Syscall::Getuid | Syscall::Geteuid => ids.is_some(),
            Syscall::Getgroups => matches!(twist, Twist::StrayGroup(_)),
            _ => true,
        };
        let (listener, starter) = supervised(wanted, move || command.spawn())
            .context("cannot install a seccomp filter")?;
        wait.supervisor = Some(Supervisor::new(listener, stage, stages_login, twist));
        let child = wait.until_done(starter).context(&cannot_run)?;
        wait.until_exit(child)
    };
    if is_worker {
        limits::end_descendants();
    }
    status.context("cannot wait for the program")
}

/// What the supervisor's trial stages as `/etc/passwd`.
pub(super) const MARKER: &[u8] = b"staged";

/// Builds a sandbox, only to see whether that works. The supervisor has to read the memory of
/// another process, which the kernel may forbid, so `reader` is one that reads `/etc/passwd`.
pub(super) fn attempt(mechanism: Mechanism, mut reader: Command) -> io::Result<()> {
    if mechanism == Mechanism::Namespace {
        return namespace::cover_proc(&namespace::enter(Some([DEFAULT_UID; 2]))?, None);
    }
    let folder = temporary_stage()?;
    let stage = StageDir::new(folder.path().into());
    stage.fill(&[MARKER.into(), Vec::new()], "files", "")?;
    let (listener, starter) = supervised(|_| true, move || reader.stderr(Stdio::null()).spawn())?;
    let supervisor = Some(Supervisor::new(listener, stage, true, Twist::None));
    let mut wait = Wait { supervisor, relay: None, stop: &AtomicUsize::new(0), is_worker: false };
    match wait.until_done(starter).and_then(|child| wait.until_exit(child)) {
        Ok(status) if status.success() => Ok(()),
        Err(error) if error.kind() != io::ErrorKind::PermissionDenied => Err(error),
        _ => Err(io::Error::other(
            "the memory of a child cannot be read; kernel.yama.ptrace_scope must be below 2, and this program readable and not set-id",
        )),
    }
}
