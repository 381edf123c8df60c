//! The seccomp sandbox: a supervisor that answers a program's opens with the staged files, and
//! injects faults.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use rustix::fs::{Mode, OFlags};
use serde::{Deserialize, Serialize};

use super::filter::{self, Syscall};
use super::held::HeldCall;
use super::purpose::ProcessChange;
use super::stage::StageDir;
use super::sys::{self, Listener, Reply};
use crate::model::case::DEFAULT_UID;
use crate::model::function::{BOTH, Db};

/// A command from the harness to the supervisor. The executor passes it on by opening a path that
/// spells it, which keeps it in order with the calls and needs nothing of the probe but `open`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub enum Signal {
    /// Ends the fault. The open fails with [`Signal::INJECTED`] if an error was injected, or else
    /// with [`Signal::SHORTENED`] if a read was cut short.
    #[default]
    Calm,
    /// Fail open number `open` or read number `read` (0 is none) with `errno`, and give at most
    /// `most` bytes a read (0 is no limit).
    Fault { open: u32, read: u32, errno: i32, most: u32 },
    /// Fail each attempt to make a Unix socket.
    FailSocket { errno: i32 },
    /// Fail each attempt to connect to nscd.
    FailConnect { errno: i32 },
    /// Send SIGUSR2 to the thread that makes this read.
    Cancel { read: u32 },
    /// What getuid and geteuid return from now on.
    Ids(u32, u32),
}

impl Signal {
    const PREFIX: &str = "/.pwconform-signal/";
    /// The errno with which the supervisor says that it injected the fault.
    pub const INJECTED: i32 = libc::EEXIST;
    /// The errno with which it says that it only cut a read short.
    pub const SHORTENED: i32 = libc::EISDIR;

    /// The path that spells this command.
    pub fn path(self) -> String {
        format!("{}{}", Self::PREFIX, serde_json::to_string(&self).unwrap_or_default())
    }
}

/// Each short read is a round trip to the supervisor, and a large file read that way to its end
/// could pass for a hang.
const MOST_SHORT_READS: u32 = 512;

/// Reads are followed only on descriptors below this, which bounds how many files are kept open.
const MOST_FOLLOWED_FDS: i32 = 64;

/// The first argument of `socketcall` for `socket` and for `connect`.
const SOCKETCALL_SOCKET: u64 = 1;
const SOCKETCALL_CONNECT: u64 = 3;

/// Answers the system calls that the filter holds.
pub struct Supervisor {
    pub listener: Rc<Listener>,
    stage: StageDir,
    /// Whether the login files are staged too.
    login: bool,
    /// What getuid and geteuid return.
    ids: (u32, u32),
    change: ProcessChange,
    /// The command that is in force.
    fault: Signal,
    /// How many opens and reads of staged files there have been since that command.
    opens: u32,
    reads: u32,
    /// The errno with which the next command is answered.
    outcome: i32,
    /// Each staged file that was handed to the program, by its descriptor there.
    handed: HashMap<u64, File>,
}

/// The staged file that stands in for a path.
struct Staged {
    path: PathBuf,
    /// Whether faults apply. They spare nsswitch.conf: without it a libc would fall back on
    /// whatever services the machine has.
    faulty: bool,
}

impl Supervisor {
    pub fn new(listener: Listener, stage: StageDir, login: bool, change: ProcessChange) -> Self {
        let uid = if let ProcessChange::Uid(uid) = change { uid } else { DEFAULT_UID };
        Self {
            listener: listener.into(),
            change,
            stage,
            login,
            ids: (uid, uid),
            fault: Signal::Calm,
            opens: 0,
            reads: 0,
            outcome: libc::ENOENT,
            handed: HashMap::new(),
        }
    }

    /// Answers one held call.
    pub fn answer(&mut self) {
        // Receiving fails if the caller was killed while it waited.
        let Ok(notice) = self.listener.receive() else { return };
        let held = HeldCall::new(self.listener.clone(), &notice);
        let call = filter::classify(notice.data.arch, notice.data.nr);
        self.reply(call, &held);
    }

    /// Answers a call that has been received.
    pub fn reply(&mut self, call: Option<Syscall>, held: &HeldCall) {
        let reply = match call.map(|call| self.decide(call, held)) {
            Some(Ok(reply)) => reply,
            Some(Err(error)) => match error.raw_os_error() {
                // Reading an unmapped address through /proc gives EIO, where the call gives EFAULT.
                Some(libc::EIO) | None => Reply::Error(libc::EFAULT),
                Some(errno) => Reply::Error(errno),
            },
            None => Reply::Continue,
        };
        self.listener.send(held.id, reply);
    }

    /// The reply to a call. An error is the errno that the call fails with.
    fn decide(&mut self, call: Syscall, held: &HeldCall) -> io::Result<Reply> {
        let argument = held.arguments;
        let stat =
            |index: usize, to: u64, mask| match self.staged_argument(held, index, index > 0)? {
                Some(staged) => held
                    .memory()?
                    .write_all_at(&sys::stat_bytes(&staged.path, mask)?, to)
                    .map(|()| Reply::Value(0)),
                None => Ok(Reply::Continue),
            };
        Ok(match call {
            Syscall::Open { path } => self.open(held, path, argument[path + 1])?,
            Syscall::Open2 => self.open(held, 1, held.words(argument[2], 1)?[0])?,
            Syscall::Stat { path } => stat(path, argument[path + 1], None)?,
            Syscall::Statx => stat(1, argument[4], Some(argument[3] as u32))?,
            Syscall::ForeignStat { path } => self
                .staged_argument(held, path, path > 0)?
                .map_or(Reply::Continue, |_| Reply::Error(libc::ENOSYS)),
            Syscall::Access { path } => match self.staged_argument(held, path, path > 0)? {
                Some(staged) if argument[path + 1] != 0 => self
                    .may_read(&staged)
                    .and(fs::metadata(staged.path))
                    .map(|_| Reply::Value(0))?,
                Some(staged) => fs::metadata(staged.path).map(|_| Reply::Value(0))?,
                None => Reply::Continue,
            },
            Syscall::Alter { paths, at } => {
                let staged =
                    |&index: &usize| matches!(self.staged_argument(held, index, at), Ok(Some(_)));
                if paths.iter().any(staged) { Reply::Error(libc::EROFS) } else { Reply::Continue }
            }
            Syscall::Socket => self.socket(argument[0]),
            Syscall::Socketcall if argument[0] == SOCKETCALL_SOCKET => {
                self.socket(held.words(argument[1], 1)?[0])
            }
            Syscall::Connect => self.connect(held, &argument)?,
            Syscall::Socketcall if argument[0] == SOCKETCALL_CONNECT => {
                self.connect(held, &held.words(argument[1], 2)?)?
            }
            Syscall::Socketcall => Reply::Continue,
            Syscall::Read | Syscall::Readv | Syscall::Pread => self.read(call, held)?,
            Syscall::Getuid => Reply::Value(self.ids.0.into()),
            Syscall::Geteuid => Reply::Value(self.ids.1.into()),
            Syscall::Getgroups => {
                let ProcessChange::SupplementaryGroup(gid) = self.change else {
                    return Ok(Reply::Continue);
                };
                if argument[0] as i32 > 0 {
                    held.memory()?.write_all_at(&gid.to_ne_bytes(), argument[1])?;
                }
                Reply::Value(1)
            }
        })
    }

    /// Fails if the scenario forbids reading the file. Its mode is not enough, since root may read
    /// any file.
    fn may_read(&self, staged: &Staged) -> io::Result<()> {
        let is_forbidden = self.change == ProcessChange::UnreadablePasswd
            && staged.path == self.stage.database(Db::Passwd);
        if is_forbidden { Err(io::Error::from_raw_os_error(libc::EACCES)) } else { Ok(()) }
    }

    /// The staged file for the path in argument `index`, if there is one. With `at`, the argument
    /// before it is a folder's descriptor.
    fn staged_argument(
        &self,
        held: &HeldCall,
        index: usize,
        at: bool,
    ) -> io::Result<Option<Staged>> {
        if held.arguments[index] == 0 {
            return Ok(None);
        }
        Ok(self.staged(&held.path(held.arguments[index])?, || held.base(index, at)))
    }

    /// The staged file for `path`, if there is one. `base` gives the folder that a relative path
    /// starts from.
    fn staged(&self, path: &Path, base: impl Fn() -> PathBuf) -> Option<Staged> {
        let identity =
            |path: &Path| fs::metadata(path).ok().map(|found| (found.dev(), found.ino()));
        let is_in = |folder: &Path| {
            path.parent().is_some_and(|parent| {
                parent == folder
                    || identity(&base().join(parent))
                        .is_some_and(|found| Some(found) == identity(folder))
            })
        };
        let is_at = |place: &Path| {
            path.file_name() == place.file_name() && place.parent().is_some_and(is_in)
        };
        if let Some(db) = BOTH.into_iter().find(|&db| self.stage.seen_at(db).is_some_and(is_at)) {
            return Some(Staged { path: self.stage.database(db), faulty: true });
        }
        for copy in &self.stage.copies {
            let inside =
                path.strip_prefix(&copy.path).ok().filter(|rest| rest.file_name().is_some());
            let staged = inside.map(|rest| copy.source.join(rest));
            if let Some(path) = staged.or_else(|| is_at(&copy.path).then(|| copy.source.clone())) {
                return Some(Staged { path, faulty: false });
            }
        }
        let (staged, folders): (_, &[&str]) = match path.file_name()?.as_bytes() {
            b"passwd" => (self.stage.system(Db::Passwd), &["/etc"]),
            b"group" => (self.stage.system(Db::Group), &["/etc"]),
            b"nsswitch.conf" => (self.stage.nsswitch(), &["/etc"]),
            b"utmp" => (self.stage.utmp(), &["/var/run", "/run"]),
            b"utmpx" => (self.stage.root.join("absent"), &["/var/run", "/run"]),
            b"loginuid" if self.login && path.starts_with("/proc") => {
                return Some(Staged { path: self.stage.loginuid(), faulty: true });
            }
            _ => return None,
        };
        let faulty = !staged.starts_with(self.stage.etc());
        folders
            .iter()
            .any(|folder| is_in(Path::new(folder)))
            .then_some(Staged { path: staged, faulty })
    }

    /// Answers an open of the path in argument `index`: a command, a staged file, or any other
    /// file.
    fn open(&mut self, held: &HeldCall, index: usize, flags: u64) -> io::Result<Reply> {
        let path = held.path(held.arguments[index])?;
        if let Some(signal) = path.as_os_str().as_bytes().strip_prefix(Signal::PREFIX.as_bytes()) {
            return Ok(self.obey(serde_json::from_slice(signal)?));
        }
        let Some(staged) = self.staged(&path, || held.base(index, index > 0)) else {
            return Ok(Reply::Continue);
        };
        self.may_read(&staged)?;
        self.opens += u32::from(staged.faulty);
        if let Signal::Fault { open, errno, .. } = self.fault
            && staged.faulty
            && open == self.opens
        {
            self.outcome = Signal::INJECTED;
            return Ok(Reply::Error(errno));
        }
        let own_flags = OFlags::from_bits_retain(flags as u32) | OFlags::CLOEXEC;
        let file =
            File::from(rustix::fs::open(&staged.path, own_flags, Mode::from_raw_mode(0o644))?);
        let fd = self.listener.hand_over(held.id, file.as_fd(), flags as i32)?;
        if staged.faulty && fd < MOST_FOLLOWED_FDS {
            self.handed.insert(fd as u64, file);
        }
        Ok(Reply::Sent)
    }

    /// Obeys a command, and replies with what became of the fault before it.
    fn obey(&mut self, signal: Signal) -> Reply {
        let outcome = self.outcome;
        match signal {
            Signal::Ids(uid, euid) => self.ids = (uid, euid),
            _ => {
                self.fault = signal;
                self.opens = 0;
                self.reads = 0;
                self.outcome = libc::ENOENT;
            }
        }
        Reply::Error(outcome)
    }

    /// Answers a read. While a fault is in force, a read of a staged file may fail, be cut short,
    /// or have its thread cancelled.
    fn read(&mut self, call: Syscall, held: &HeldCall) -> io::Result<Reply> {
        let [fd, address, length, offset, ..] = held.arguments;
        let (read, errno, most) = match self.fault {
            Signal::Fault { read, errno, most, .. } => (read, Some(errno), most),
            Signal::Cancel { read } => (read, None, 0),
            _ => return Ok(Reply::Continue),
        };
        let Some(mut file) = self.handed.get(&fd).filter(|file| held.shares(fd, file)) else {
            return Ok(Reply::Continue);
        };
        self.reads += 1;
        if read == self.reads {
            self.outcome = Signal::INJECTED;
            if errno.is_none() {
                sys::signal_thread(held.if_still_held(held.pid)?, libc::SIGUSR2);
            }
            return Ok(errno.map_or(Reply::Continue, Reply::Error));
        }
        let (address, length) = match call {
            Syscall::Readv => {
                // A short read fills only the first buffer that is not empty.
                let pieces = held.words(address, 2 * length.min(16) as usize)?;
                pieces
                    .chunks(2)
                    .find(|piece| piece[1] > 0)
                    .map_or((0, 0), |piece| (piece[0], piece[1]))
            }
            _ => (address, length),
        };
        if most == 0 || length == 0 || self.reads > MOST_SHORT_READS {
            return Ok(Reply::Continue);
        }
        if self.outcome != Signal::INJECTED {
            self.outcome = Signal::SHORTENED;
        }
        let mut bytes = vec![0; length.min(most.into()) as usize];
        // The two descriptors share one file offset, so reading here advances the program's.
        let count = if call == Syscall::Pread {
            file.read_at(&mut bytes, offset)?
        } else {
            file.read(&mut bytes)?
        };
        held.memory()?.write_all_at(&bytes[..count], address)?;
        Ok(Reply::Value(count as i64))
    }

    /// Answers an attempt to make a socket of this address family.
    fn socket(&mut self, family: u64) -> Reply {
        match self.fault {
            Signal::FailSocket { errno } if family as i32 == libc::AF_UNIX => {
                self.outcome = Signal::INJECTED;
                Reply::Error(errno)
            }
            _ => Reply::Continue,
        }
    }

    /// Keeps the libc from the machine's nscd. If the case has a daemon, a socket that is
    /// connected to that takes the place of the libc's.
    fn connect(&mut self, held: &HeldCall, arguments: &[u64]) -> io::Result<Reply> {
        let (fd, address) = (arguments[0], arguments[1]);
        let is_unix = held.bytes(address, 2)? == (libc::AF_UNIX as u16).to_ne_bytes();
        if !is_unix || !held.path(address + 2)?.ends_with("nscd/socket") {
            return Ok(Reply::Continue);
        }
        if let Signal::FailConnect { errno } = self.fault {
            self.outcome = Signal::INJECTED;
            return Ok(Reply::Error(errno));
        }
        let socket = UnixStream::connect(fs::read_link(self.stage.nscd())?)?;
        let flags = held.flags(fd).ok_or(io::Error::from_raw_os_error(libc::EBADF))?;
        socket.set_nonblocking(flags.contains(OFlags::NONBLOCK))?;
        self.listener.replace(held.id, socket.as_fd(), fd as u32, flags.bits() as i32)?;
        Ok(Reply::Value(0))
    }
}
