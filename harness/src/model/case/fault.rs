//! The faults that a case can inject into a call: failing reads, exhausted memory, cancellation,
//! bad replies of nscd, and failures of an NSS module's daemon.

use std::fmt;

use super::daemon::Flaw;
use crate::model::show;

/// What is made to go wrong during one action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fault {
    /// No file descriptor is free: the process has reached its real limit.
    Limit,
    /// Open number `nth` of a staged file, counted from 1, fails with `errno`.
    Open { nth: u32, errno: i32 },
    /// Read number `nth` of a staged file, counted from 1, fails with `errno`. If `most` is not 0,
    /// no read gives more than `most` bytes.
    Read { nth: u32, errno: i32, most: u32 },
    /// No read gives more than `most` bytes.
    Short { most: u32 },
    /// Each attempt to make a Unix socket fails with `errno`.
    Socket { errno: i32 },
    /// Each attempt to connect to nscd fails with `errno`.
    Connect { errno: i32 },
    /// Memory is really used up, but for about `spare` bytes.
    Memory { spare: u32 },
    /// The call runs in a thread of its own, which is cancelled at read number `read`, or before
    /// the call if `read` is 0.
    Cancel { read: u32 },
    /// The thread is cancelled before the call, but has disabled cancellation.
    CancelDisabled,
    /// nscd's reply is bad.
    Reply(Flaw),
    /// The daemon of an NSS module fails it.
    Daemon(Outage),
    /// Every fault of a series in turn, each in a new process.
    Each(Series),
}

/// How the daemon of an NSS module fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Outage {
    /// It is stopped before the action, and started again after it.
    Stopped,
    /// It is stopped and started again just before the action.
    Restarted,
    /// The connection ends once the daemon has sent this many bytes during the action.
    Cut(u32),
}

/// A kind of fault, for `fault=each` and its variants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Series {
    Files,
    Memory,
    /// Failing memory again, in steps small enough to part one small allocation from the next.
    MemoryFine,
    Cancel,
    Replies,
    /// [`Outage::Cut`], at one point after another.
    Cuts,
}

impl Fault {
    /// The errors that are injected at each open and each read.
    pub const ERRORS: [i32; 5] = [libc::EIO, libc::EINTR, libc::ENFILE, libc::EACCES, libc::ENOMEM];

    /// The error that the libc meets, if any.
    pub fn errno(self) -> Option<i32> {
        match self {
            Self::Limit => Some(libc::EMFILE),
            Self::Open { errno, .. } | Self::Read { errno, .. } => Some(errno),
            Self::Socket { errno } | Self::Connect { errno } => Some(errno),
            Self::Memory { .. } => Some(libc::ENOMEM),
            Self::Reply(flaw) if flaw != Flaw::Refused => Some(libc::EIO),
            Self::Daemon(_) => Some(libc::EIO),
            _ => None,
        }
    }

    /// Whether it keeps a file from being read.
    pub fn is_io(self) -> bool {
        matches!(self, Self::Limit | Self::Open { .. } | Self::Read { .. })
    }

    /// Whether it takes an NSS module with a daemon.
    pub fn is_outage(self) -> bool {
        matches!(self, Self::Daemon(_) | Self::Each(Series::Cuts))
    }

    /// Whether it keeps the libc from getting a good reply from nscd.
    pub fn hinders_daemon(self) -> bool {
        matches!(self, Self::Socket { .. } | Self::Connect { .. } | Self::Reply(_))
    }

    /// Whether `socket` or `connect` fails with an error that does not mean "there is no nscd".
    pub fn hides_daemon(self) -> bool {
        const NO_DAEMON: [i32; 4] =
            [libc::EAFNOSUPPORT, libc::ENOENT, libc::EACCES, libc::ECONNREFUSED];
        matches!(self, Self::Socket { errno } | Self::Connect { errno } if !NO_DAEMON.contains(&errno))
    }

    /// Whether the calling thread is cancelled.
    pub fn cancels(self) -> bool {
        matches!(self, Self::Cancel { .. } | Self::CancelDisabled)
    }

    /// Whether it needs the seccomp supervisor, which intercepts the libc's system calls.
    pub fn is_supervised(self) -> bool {
        use Fault::*;
        matches!(
            self,
            Open { .. }
                | Read { .. }
                | Short { .. }
                | Socket { .. }
                | Connect { .. }
                | Cancel { read: 1.. }
                | Each(Series::Files)
        )
    }

    /// In words, for a report.
    pub fn describe(self) -> String {
        match self {
            Self::Each(_) => "each fault in turn".into(),
            Self::Limit => "no descriptor is free".into(),
            Self::Short { most } => {
                format!("reads give {} at a time", show::count(most as usize, "byte"))
            }
            Self::Open { nth, errno } => format!("open {nth} fails with {}", show::errno(errno)),
            Self::Read { nth, errno, most: 0 } => {
                format!("read {nth} fails with {}", show::errno(errno))
            }
            Self::Read { nth, errno, most } => {
                let failure = Self::Read { nth, errno, most: 0 };
                format!("{} and {}", Self::Short { most }.describe(), failure.describe())
            }
            Self::Socket { errno } => format!("socket() fails with {}", show::errno(errno)),
            Self::Connect { errno } => {
                format!("connect() to nscd fails with {}", show::errno(errno))
            }
            Self::Memory { spare: 0 } => "no memory is left".into(),
            Self::Memory { spare } => format!("about {spare} bytes of memory are left"),
            Self::Cancel { read: 0 } => "the thread has been cancelled".into(),
            Self::Cancel { read } => format!("the thread is cancelled at read {read}"),
            Self::CancelDisabled => {
                "the thread has disabled cancellation, and been cancelled".into()
            }
            Self::Reply(flaw) => flaw.describe(),
            Self::Daemon(Outage::Stopped) => "the daemon is not running".into(),
            Self::Daemon(Outage::Restarted) => "the daemon has just been restarted".into(),
            Self::Daemon(Outage::Cut(0)) => "the daemon hangs up with no reply".into(),
            Self::Daemon(Outage::Cut(bytes)) => {
                format!("the daemon hangs up after {}", show::count(bytes as usize, "byte"))
            }
        }
    }
}

/// The fault as a case file spells it.
impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Each(Series::Files) => write!(out, "each"),
            Self::Each(Series::Memory) => write!(out, "memory:each"),
            Self::Each(Series::MemoryFine) => write!(out, "memory:fine"),
            Self::Each(Series::Cancel) => write!(out, "cancel:each"),
            Self::Each(Series::Replies) => write!(out, "reply:each"),
            Self::Limit => write!(out, "limit"),
            Self::Short { most } => write!(out, "short:{most}"),
            Self::Open { nth, errno } => write!(out, "open:{nth}:{}", show::errno(errno)),
            Self::Read { nth, errno, most: 0 } => write!(out, "read:{nth}:{}", show::errno(errno)),
            Self::Read { nth, errno, most } => {
                write!(out, "read:{nth}:{}:{most}", show::errno(errno))
            }
            Self::Socket { errno } => write!(out, "socket:{}", show::errno(errno)),
            Self::Connect { errno } => write!(out, "connect:{}", show::errno(errno)),
            Self::Memory { spare } => write!(out, "memory:{spare}"),
            Self::Cancel { read } => write!(out, "cancel:{read}"),
            Self::CancelDisabled => write!(out, "cancel:disabled"),
            Self::Reply(flaw) => write!(out, "reply:{flaw}"),
            Self::Daemon(Outage::Stopped) => write!(out, "daemon:stopped"),
            Self::Daemon(Outage::Restarted) => write!(out, "daemon:restarted"),
            Self::Daemon(Outage::Cut(bytes)) => write!(out, "daemon:cut:{bytes}"),
            Self::Each(Series::Cuts) => write!(out, "daemon:cut:each"),
        }
    }
}
