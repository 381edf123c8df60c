//! Lists the files and the sockets that a module tries during one lookup.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::probe::{self, LOADED_MARKER};
use crate::model::function::Db;
use crate::model::module::Module;
use crate::model::show;
use crate::run::sandbox::filter::{self, Syscall};
use crate::run::sandbox::held::HeldCall;
use crate::run::sandbox::purpose::{Mechanism, ProcessChange};
use crate::run::sandbox::stage::StageDir;
use crate::run::sandbox::supervisor::Supervisor;
use crate::run::sandbox::sys::Reply;
use crate::run::sandbox::wait::supervised;

/// How long the lookup may take.
const PATIENCE: Duration = Duration::from_secs(5);

/// These keep the list short enough for a response.
const MOST_PATHS: usize = 10;
const MOST_BYTES: usize = 900;

/// Traces a module in the sandbox that this process has built.
#[derive(Clone)]
pub struct Tracer {
    pub stage: StageDir,
    pub module: Module,
    pub mechanism: Mechanism,
}

/// A path that the module tried, and the verb for what it did.
type Attempt = (&'static str, PathBuf);

fn attempt(call: Syscall, held: &HeldCall) -> Option<Attempt> {
    let path = |index: usize| held.path(held.arguments[index]).ok();
    match call {
        Syscall::Open { path: index } => Some(("open", path(index)?)),
        Syscall::Open2 => Some(("open", path(1)?)),
        Syscall::Stat { path: index } | Syscall::Access { path: index } => {
            Some(("find", path(index)?))
        }
        Syscall::Statx => Some(("find", path(1)?)),
        Syscall::Connect => {
            let address = held.arguments[1];
            let is_unix = held.bytes(address, 2).ok()? == (libc::AF_UNIX as u16).to_ne_bytes();
            Some(("connect to", held.path(address + 2).ok().filter(|_| is_unix)?))
        }
        _ => None,
    }
}

/// Whether the path could be a module's data, and is not a library or a file of the kernel's.
fn may_hold_data(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_library = name.ends_with(".so") || name.contains(".so.");
    let is_virtual = ["/proc", "/sys", "/dev"].iter().any(|folder| path.starts_with(folder));
    !name.is_empty() && !is_library && !is_virtual
}

impl Tracer {
    /// Lines that say what the module tries when it is asked for `key`, to follow a message.
    pub fn describe(&self, db: Db, key: &str) -> String {
        let attempts = match self.attempts(db, key) {
            Ok(attempts) if attempts.is_empty() => {
                return "\nIt tried no file, and no Unix socket that has a path.".into();
            }
            Ok(attempts) => attempts,
            Err(why) => return format!("\nListing the paths that it tried needs seccomp ({why})."),
        };
        let mut text = "\nIt tried to:".to_owned();
        for (index, (verb, path)) in attempts.iter().enumerate() {
            if index == MOST_PATHS || text.len() > MOST_BYTES {
                return text + &format!("\n  and {} more", attempts.len() - index);
            }
            text += &format!("\n  {verb} {}", show::clipped(path.as_os_str().as_bytes(), 120));
        }
        text
    }

    /// Looks up `key` in a new process, and returns each path that the module tries after it has
    /// been loaded. A path that is tried several times is listed once.
    fn attempts(&self, db: Db, key: &str) -> io::Result<Vec<Attempt>> {
        let mut command = probe::command(&self.module, Some((db, key)))?;
        let names_path = |call| {
            use Syscall::*;
            matches!(call, Open { .. } | Open2 | Stat { .. } | Statx | Access { .. } | Connect)
        };
        let (listener, started) = supervised(names_path, move || command.spawn())?;
        let mut supervisor =
            Supervisor::new(listener, self.stage.clone(), true, ProcessChange::None);
        let listener = Rc::clone(&supervisor.listener);
        let mut attempts: Vec<Attempt> = Vec::new();
        let mut is_loaded = false;
        let mut child = None;
        let began = Instant::now();
        while began.elapsed() < PATIENCE && child.as_mut().is_none_or(probe::is_running) {
            if let Ok(spawned) = started.try_recv() {
                child = Some(spawned?);
            }
            let mut waiting = [PollFd::new(&listener.0, PollFlags::IN)];
            let has_call = poll(&mut waiting, Some(&Timespec { tv_sec: 0, tv_nsec: 5_000_000 }));
            let Some(Ok(notice)) = (has_call == Ok(1)).then(|| listener.receive()) else {
                continue;
            };
            let held = HeldCall::new(listener.clone(), &notice);
            let call = filter::classify(notice.data.arch, notice.data.nr);
            match call.and_then(|call| attempt(call, &held)) {
                Some((_, path)) if path == Path::new(LOADED_MARKER) => is_loaded = true,
                Some((verb, path)) if is_loaded && may_hold_data(&path) => {
                    attempts.retain(|(_, earlier)| *earlier != path);
                    attempts.push((verb, path));
                }
                _ => {}
            }
            match self.mechanism {
                Mechanism::Namespace => listener.send(held.id, Reply::Continue),
                Mechanism::Seccomp => supervisor.reply(call, &held),
            }
        }
        if let Some(child) = child {
            probe::end(child);
        }
        if is_loaded { Ok(attempts) } else { Err(io::Error::other("no call could be read")) }
    }
}
