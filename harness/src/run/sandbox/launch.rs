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
use rustix::process::{getegid, getpid, umask};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use tempfile::TempDir;

use super::filter::Syscall;
use super::purpose::{Launch, Mechanism, ProcessChange, Purpose, Ready};
use super::services;
use super::stage::StageDir;
use super::supervisor::Supervisor;
use super::sys::{self, Relay};
use super::wait::{Wait, supervised};
use super::{control, daemon, limits, module, namespace};
use crate::model::case::{DEFAULT_UID, NAME_VARIABLES};
use crate::model::error::{Context, Error, Result};
use crate::model::function::{BOTH, Db};
use crate::model::module::Module;
use crate::model::show;

/// Options for a target that is built with AddressSanitizer. Leaks have a rule of their own, which
/// a large quarantine of freed memory would trip.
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

/// Makes a temporary folder for the stage: in memory if possible, unless the user has set TMPDIR.
fn temporary_stage() -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    builder.prefix("pwconform-");
    if std::env::var_os("TMPDIR").is_none()
        && let Ok(in_memory) = builder.tempdir_in("/dev/shm")
    {
        return Ok(in_memory);
    }
    builder.tempdir()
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

/// The users and groups that a user's program is given.
pub struct StagedData {
    /// passwd and group, where `None` is no file.
    pub files: [Option<Vec<u8>>; 2],
    /// The users and the groups that nscd serves, if it is to run.
    pub directory: Option<[Vec<u8>; 2]>,
}

/// Runs the program in a sandbox, and returns its exit status. The process must have one thread.
///
/// If a signal ends a user's program, the same signal ends this process.
pub fn launch(what: &Launch, data: Option<StagedData>) -> Result<i32> {
    let status = run(what, data)?;
    if let (Purpose::Program(_), Some(signal)) = (what.purpose, status.signal()) {
        sys::die_of(signal);
    }
    Ok(status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0)))
}

/// What follows from a launch's purpose, for the steps that build its sandbox.
struct Setup<'a> {
    what: &'a Launch,
    /// Whether the program is a user's own, and not a worker or a fuzz target.
    is_users: bool,
    change: ProcessChange,
    /// Whether the loginuid is staged, and the environment names no user.
    stages_login: bool,
    /// Whether the program sees the machine's nsswitch.conf lines for other databases.
    keeps_other_services: bool,
    /// Whether this process plays nscd for a user's program.
    serves_directory: bool,
    /// The uid and gid that the program has, if they are not the user's.
    ids: Option<[u32; 2]>,
}

impl<'a> Setup<'a> {
    fn new(what: &'a Launch, serves_directory: bool) -> Self {
        let is_users = matches!(what.purpose, Purpose::Program(_));
        let change =
            if let Purpose::Program(change) = what.purpose { change } else { ProcessChange::None };
        let needs_machine = is_users || what.module.as_ref().is_some_and(Module::has_own_data);
        let ids = match change {
            ProcessChange::Uid(uid) => Some([uid, getegid().as_raw()]),
            // Daemons expect to be root, and their clients may check that they are.
            _ if what.module.as_ref().is_some_and(|module| module.daemon().is_some()) => {
                Some([0; 2])
            }
            _ if needs_machine => None,
            _ => Some([DEFAULT_UID; 2]),
        };
        let stages_login = !is_users || change == ProcessChange::Detached;
        Self {
            what,
            is_users,
            change,
            stages_login,
            keeps_other_services: needs_machine,
            serves_directory,
            ids,
        }
    }

    fn is_namespace(&self) -> bool {
        self.what.mechanism == Mechanism::Namespace
    }

    /// Whether this process becomes the program, having nothing to do while it runs.
    fn execs(&self) -> bool {
        self.is_namespace() && !self.stages_login && !self.serves_directory
    }

    /// Starts to catch signals. Those for a user's program go to the relay, and others to `stop`.
    fn catch_signals(&self, stop: &Arc<AtomicUsize>) -> io::Result<Option<Relay>> {
        if self.execs() {
            return Ok(None);
        }
        if self.is_users {
            return Relay::start(self.change == ProcessChange::Detached).map(Some);
        }
        for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT, libc::SIGPIPE] {
            signal_hook::flag::register_usize(signal, stop.clone(), signal as usize)?;
        }
        Ok(None)
    }

    /// Makes the stage and writes its initial files. Without a namespace the stage is a temporary
    /// folder, which lasts until the second value is dropped.
    fn make_stage(
        &self,
        files: Option<[Option<Vec<u8>>; 2]>,
    ) -> Result<(StageDir, Option<TempDir>)> {
        // The machine's files must be read before a namespace covers them.
        let others = if self.keeps_other_services { other_services() } else { String::new() };
        let files = files.or(self.what.module.as_ref().map(module::system_files));
        let files = files.unwrap_or([Some(Vec::new()), Some(Vec::new())]);
        let (stage, folder) = if self.is_namespace() {
            (namespace::enter(self.ids).context("cannot enter a namespace")?, None)
        } else {
            let folder = temporary_stage().context("cannot make a temporary folder")?;
            let root =
                std::path::absolute(folder.path()).context("cannot find the temporary folder")?;
            (StageDir::new(root), Some(folder))
        };
        self.write_files(&stage, files, &others).context("cannot write the staged files")?;
        Ok((stage, folder))
    }

    fn write_files(
        &self,
        stage: &StageDir,
        files: [Option<Vec<u8>>; 2],
        others: &str,
    ) -> io::Result<()> {
        let absent: Vec<_> = BOTH.into_iter().filter(|&db| files[db as usize].is_none()).collect();
        let service = self.what.module.as_ref().map_or("files", |module| &module.name);
        stage.fill(&files.map(Option::unwrap_or_default), service, others)?;
        for db in absent {
            fs::remove_file(stage.database(db))?;
        }
        if self.change == ProcessChange::UnreadablePasswd {
            fs::set_permissions(stage.database(Db::Passwd), PermissionsExt::from_mode(0o000))?;
        }
        Ok(())
    }

    /// Whether the supervisor needs to see this system call.
    fn intercepts(&self, call: Syscall) -> bool {
        match call {
            Syscall::Read | Syscall::Readv | Syscall::Pread => {
                self.what.purpose == Purpose::Worker { faults: true }
            }
            Syscall::Getuid | Syscall::Geteuid => self.ids.is_some(),
            Syscall::Getgroups => matches!(self.change, ProcessChange::SupplementaryGroup(_)),
            _ => true,
        }
    }
}

/// Starts the terminals and the nscd that cases need, and returns the sandbox's [`Ready`] as JSON.
fn start_services(stage: &StageDir) -> Result<String> {
    let terminals = terminal().ok().zip(terminal().ok()).map(<[String; 2]>::from);
    let no_daemon = daemon::start(stage).err().map(|error| error.to_string());
    serde_json::to_string(&Ready { stage: stage.clone(), terminals, no_daemon })
        .context("cannot describe the stage")
}

/// Makes this process the launcher of a worker, and sets the worker's environment.
fn prepare_worker(command: &mut Command) {
    // The terminal's signals must not reach it: it ends when the harness's pipe closes.
    let _already_a_leader = rustix::process::setsid();
    let _best_effort = rustix::process::set_child_subreaper(Some(getpid()));
    limits::set();
    sys::fix_addresses();
    sys::keep_descriptors_from_children();
    let users_options = std::env::var("ASAN_OPTIONS").unwrap_or_default();
    command.env("ASAN_OPTIONS", format!("{SANITIZER}:{users_options}"));
    command.env_remove("PWGRP_PASSWD").env_remove("PWGRP_GROUP");
}

fn run(what: &Launch, data: Option<StagedData>) -> Result<ExitStatus> {
    let (program, arguments) =
        what.command.split_first().ok_or(Error::Usage("no program to run".into()))?;
    let (files, directory) = data.map_or((None, None), |data| (Some(data.files), data.directory));
    let setup = Setup::new(what, directory.is_some());
    let stop = Arc::new(AtomicUsize::new(0));
    let relay = setup.catch_signals(&stop).context("cannot watch for signals")?;
    // The stage stands in for /etc and /run, which every user may read, whatever the umask.
    let users_mask = umask(Mode::WGRP | Mode::WOTH);
    let (mut stage, _removed_at_the_end) = setup.make_stage(files)?;
    umask(users_mask);
    if let Some(directory) = &directory {
        daemon::serve_directory(&stage, directory).context("cannot start the staged nscd")?;
    }

    let mut command = Command::new(program);
    if setup.is_users || what.module.is_some() {
        command.args(arguments);
    } else {
        services::prepare(&stage, &mut command, arguments).context("cannot stage services")?;
    }
    command.envs(what.environment.iter().cloned());
    if let Some(module) = &what.module {
        let library_path =
            module::install(&mut stage, module).context("cannot stage the module")?;
        command.env("LD_LIBRARY_PATH", library_path);
        if setup.is_namespace() {
            module::place_files(&mut stage, module, &folders_among(arguments))
                .context("cannot stage the module's files")?;
        }
    }
    if setup.is_namespace() && setup.stages_login {
        let program = Some(Path::new(program)).filter(|path| path.is_absolute());
        namespace::cover_proc(&stage, program).context("cannot stage the loginuid")?;
    }
    if let Some(module) = &what.module {
        control::start(&stage, module, what.mechanism).context("cannot listen to the harness")?;
    }
    if setup.stages_login || setup.change == ProcessChange::NoUserVariables {
        for variable in NAME_VARIABLES {
            command.env_remove(&*variable.to_string_lossy());
        }
    }

    let cannot_run = format!("cannot run {}", show::path(Path::new(program)));
    match what.purpose {
        Purpose::Worker { .. } => {
            let ready = start_services(&stage)?;
            prepare_worker(&mut command);
            writeln!(io::stdout(), "{ready}").context("cannot reach the harness")?;
        }
        Purpose::InProcess => {
            command.env(Ready::VARIABLE, start_services(&stage)?);
        }
        Purpose::Program(_) if setup.execs() => return Err(command.exec()).context(cannot_run),
        Purpose::Program(ProcessChange::Detached) => {
            if io::stdin().is_terminal() {
                command.stdin(Stdio::null());
            }
            sys::in_new_session(&mut command);
        }
        Purpose::Program(_) => {}
    }
    if let Some(relay) = &relay {
        relay.bind(&mut command);
    }

    let is_worker = matches!(what.purpose, Purpose::Worker { .. });
    let mut wait = Wait { supervisor: None, relay, stop: &stop, is_worker };
    let status = if setup.is_namespace() {
        let child = command.spawn().context(&cannot_run)?;
        if setup.stages_login {
            namespace::show_process(child.id()).context("cannot show the program in /proc")?;
        }
        wait.until_exit(child)
    } else {
        let (listener, starter) =
            supervised(|call| setup.intercepts(call), move || command.spawn())
                .context("cannot install a seccomp filter")?;
        wait.supervisor = Some(Supervisor::new(listener, stage, setup.stages_login, setup.change));
        let child = wait.until_done(starter).context(&cannot_run)?;
        wait.until_exit(child)
    };
    if is_worker {
        limits::end_descendants();
    }
    status.context("cannot wait for the program")
}

/// What [`attempt`] stages as `/etc/passwd` to test the supervisor.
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
    let supervisor = Some(Supervisor::new(listener, stage, true, ProcessChange::None));
    let mut wait = Wait { supervisor, relay: None, stop: &AtomicUsize::new(0), is_worker: false };
    match wait.until_done(starter).and_then(|child| wait.until_exit(child)) {
        Ok(status) if status.success() => Ok(()),
        Err(error) if error.kind() != io::ErrorKind::PermissionDenied => Err(error),
        _ => Err(io::Error::other(
            "the memory of a child cannot be read; kernel.yama.ptrace_scope must be below 2, and this program readable and not set-id",
        )),
    }
}
