//! All that a caller could observe. It holds no addresses, times or pids, so equal behaviour
//! gives equal transcripts.

use std::fmt;
use std::sync::Arc;

use bitflags::bitflags;

use crate::model::case::{Action, Call, ERRNO_SENTINEL, Fault, Rounds, Stage, Step};
use crate::model::entry::{Entry, Field};
use crate::model::function::{Function, Shape};
use crate::model::show;

/// What a caller's buffer and struct hold before a call.
pub const FILL_BYTE: u8 = 0xa5;

/// The resident size at which a process that calls the libc is killed.
pub const MOST_MEMORY: usize = 256 << 20;

/// What happened in each process that a case ran in.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Transcript {
    pub runs: Vec<Run>,
    /// What could not be staged here, and why.
    pub not_run: Vec<String>,
    /// Whether its processes may have run other cases before.
    pub reused: bool,
}

/// One process. It starts with the case's files and no login.
pub type Run = Vec<Event>;

#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    Stage(Stage),
    Call(Observed),
    /// Each static result that is still held.
    Reread(Vec<Kept>),
    /// What the actions gave alone, and what the threads saw, in an order that scheduling does
    /// not affect.
    Threads {
        plan: Rounds,
        alone: Arc<[Observed]>,
        seen: Vec<Observed>,
        /// Whether they took turns in step to the end, so that a second run would see the same.
        stepped: bool,
    },
    /// Comes before the calls of a soak.
    Repeating(Rounds),
    /// Follows the calls of a soak: its first round, and any round that differed.
    Soak {
        plan: Rounds,
        memory_grew: bool,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Kept {
    /// As `Function::static_slot` gives it.
    pub slot: usize,
    pub value: Value,
}

impl Transcript {
    pub fn calls(&self) -> impl Iterator<Item = &Observed> {
        self.runs.iter().flatten().filter_map(Event::observed)
    }
}

impl Event {
    pub fn observed(&self) -> Option<&Observed> {
        if let Self::Call(observed) = self { Some(observed) } else { None }
    }
}

/// The steps that repeat a run, with sweeps, `ask` and `fault=each` spelled out, and for each the
/// index of its first event.
pub fn replay(run: &[Event]) -> (Vec<Step>, Vec<usize>) {
    let (mut steps, mut starts, mut soaking) = (Vec::new(), Vec::new(), false);
    for (index, event) in run.iter().enumerate() {
        let step = match (event, steps.last_mut()) {
            (Event::Soak { .. }, _) => {
                soaking = false;
                continue;
            }
            _ if soaking => continue,
            (Event::Call(it), Some(Step::Call(action))) if it.again => {
                action.grow |= it.call.size > action.call.size;
                action.all |=
                    run[index - 1].observed().is_some_and(|it| it.seen.value.entry().is_some());
                continue;
            }
            (Event::Call(it), _) => {
                Step::Call(Action { fault: it.fault, ..it.call.clone().into() })
            }
            (Event::Stage(stage), _) => Step::Stage(stage.clone()),
            (Event::Reread(_), _) => Step::Reread,
            (Event::Threads { plan, .. }, _) => Step::Threads(plan.clone()),
            (Event::Repeating(plan), _) => {
                soaking = true;
                Step::Soak(plan.clone())
            }
        };
        steps.push(step);
        starts.push(index);
    }
    (steps, starts)
}

#[derive(Clone, Debug, PartialEq)]
pub struct Observed {
    pub call: Call,
    /// The index of the case's step that made the call. One step, such as a sweep, may make many.
    pub step: usize,
    /// Whether it carries on the action of the call before: a retry, or the next of a walk.
    pub again: bool,
    /// The fault that was set for its action.
    pub fault: Option<Fault>,
    /// Whether that fault struck.
    pub touched: bool,
    /// Whether the libc put a question to the daemon during its action.
    pub asked: bool,
    pub seen: Seen,
}

impl Observed {
    /// The fault that really touched the call.
    pub fn struck(&self) -> Option<Fault> {
        self.fault.filter(|_| self.touched)
    }

    /// The error that was made to happen during the call.
    pub fn injected(&self) -> Option<i32> {
        self.struck()?.errno()
    }

    pub fn had_bad_reply(&self) -> bool {
        matches!(self.struck(), Some(Fault::Reply(_)))
    }

    pub fn errno_kept(&self) -> bool {
        self.seen.errno == self.call.errno
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Seen {
    pub ending: Ending,
    /// The integer returned, or 0 if the function returns a pointer or nothing.
    pub status: i32,
    pub errno: i32,
    /// `*result`, or the pointer returned.
    pub pointer: Pointer,
    pub value: Value,
    pub flaws: Flaws,
    /// Descriptors that are open after the call and are not the caller's.
    pub held: u8,
    /// How many of those a new program would inherit.
    pub inheritable: u8,
    /// What a module's entry point returned. `errno` is then what it stored in `*errnop`, and
    /// `status` what glibc would make of the two.
    pub nss: Option<Status>,
}

/// An `enum nss_status`, or whatever else an entry point returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Status(pub i16);

impl Status {
    pub const TRYAGAIN: Self = Self(-2);
    pub const NOTFOUND: Self = Self(0);
    pub const SUCCESS: Self = Self(1);

    pub fn is_valid(self) -> bool {
        (Self::TRYAGAIN..=Self::SUCCESS).contains(&self)
    }

    pub fn is_failure(self) -> bool {
        !matches!(self, Self::NOTFOUND | Self::SUCCESS)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_valid() {
            true => write!(
                out,
                "NSS_STATUS_{}",
                ["TRYAGAIN", "UNAVAIL", "NOTFOUND", "SUCCESS"][(self.0 + 2) as usize]
            ),
            false => write!(out, "status {}", self.0),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    #[default]
    Returned,
    Unsupported,
    Signalled(i32),
    Exited(i32),
    Hung,
    /// The process could no longer say what happened.
    Wrecked,
    /// A sanitizer ended the process. The value is the gist of its report.
    Reported,
    /// Its thread ended in the call.
    Cancelled,
    /// It returned in a thread that was to be cancelled. The answer went with the thread.
    Spared,
    /// No call was made. Its header declares the function as its page says, or does not.
    Declared(bool),
}

impl Ending {
    /// How a process ends that has passed [`MOST_MEMORY`], as it would if the kernel ran out.
    pub const OUTGROWN: Self = Self::Signalled(libc::SIGKILL);

    pub fn is_fatal(self) -> bool {
        !matches!(
            self,
            Self::Returned | Self::Unsupported | Self::Cancelled | Self::Spared | Self::Declared(_)
        )
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pointer {
    #[default]
    Null,
    /// The caller's struct or buffer; for a plain call, any pointer.
    Set,
    /// Still the sentinel that was put there.
    Untouched,
    Elsewhere,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    #[default]
    None,
    Entry(Entry),
    /// A name, or the line of getpw.
    Text(Vec<u8>),
    /// A struct or a string that cannot be read.
    Wild,
    /// `*ngroups`, and the gids stored if the call succeeded.
    Groups {
        count: i32,
        gids: Vec<u32>,
    },
    /// What `put*ent` added to the file.
    Written(Vec<u8>),
}

impl Value {
    pub fn entry(&self) -> Option<&Entry> {
        if let Self::Entry(entry) = self { Some(entry) } else { None }
    }
}

bitflags! {
    /// What the guards around a call noticed. The bits are those of the wire protocol.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
    pub struct Flaws: u32 {
        const WROTE_BEFORE = 1;
        const WROTE_AFTER = 2;
        const WROTE_AROUND_STRUCT = 4;
        const POINTS_OUTSIDE = 8;
        const UNTERMINATED = 16;
        const MISALIGNED = 32;
        const CLOSED_DESCRIPTOR = 64;
        const CHANGED_ARGUMENT = 128;
        const CHANGED_CANCELLATION = 256;
        const WROTE_OUTPUT = 512;
        const ARRAY_UNFILLED = 1024;
        /// This and the next three are about the array of initgroups_dyn.
        const ARRAY_OVERRUN = 2048;
        const ARRAY_ALTERED = 4096;
        const ARRAY_PAST_LIMIT = 8192;
        const ARRAY_HAS_BASE = 16384;
        const MID_LINE = 32768;
    }
}

/// Gids as a report shows them.
pub fn gid_list(gids: &[u32]) -> String {
    format!("groups {}", show::quoted(show::joined(gids, " ").as_bytes()))
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => write!(out, "nothing"),
            Self::Entry(entry) => write!(out, "{entry}"),
            Self::Text(text) => write!(out, "{}", show::quoted(text)),
            Self::Wild => write!(out, "{}", Field::Wild),
            Self::Groups { count, gids } if gids.is_empty() => write!(out, "*ngroups = {count}"),
            Self::Groups { gids, .. } => write!(out, "{}", gid_list(gids)),
            Self::Written(bytes) => write!(out, "wrote {}", show::quoted(bytes)),
        }
    }
}

impl Seen {
    pub fn errnop_text(&self) -> String {
        match self.errno {
            ERRNO_SENTINEL => "*errnop not set".into(),
            errno => format!("*errnop = {}", show::errno(errno)),
        }
    }

    /// What the call gave back, errno aside.
    pub fn answer(&self, function: Function) -> String {
        match self.ending {
            Ending::Returned => {}
            Ending::Unsupported => return "the function is absent".into(),
            Ending::Signalled(signal) => return format!("killed by {}", show::signal(signal)),
            Ending::Exited(code) => return format!("the process exits with status {code}"),
            Ending::Hung => return "no return".into(),
            Ending::Wrecked => return "the process is too damaged to answer".into(),
            Ending::Reported => {
                let Value::Text(gist) = &self.value else { return String::new() };
                return show::tame(gist);
            }
            Ending::Cancelled => return "the thread is cancelled".into(),
            Ending::Spared => return "returns".into(),
            Ending::Declared(true) => return "as its page says".into(),
            Ending::Declared(false) => return "none, or one of another type".into(),
        }
        let gave = !matches!(self.value, Value::None) && self.status >= 0;
        match self.nss.filter(|_| !gave) {
            Some(status)
                if status.is_failure()
                    && !matches!(function.shape(), Shape::Rewind | Shape::Close) =>
            {
                return format!("{status}, {}", self.errnop_text());
            }
            Some(status) if status.is_failure() || function != Function::GETGROUPLIST => {
                return status.to_string();
            }
            _ => {}
        }
        match (&self.value, function.shape()) {
            (_, Shape::Rewind | Shape::Close) => "returns".into(),
            (Value::None, _) if function.is_reentrant() && self.status == 0 => {
                "0 and no entry".into()
            }
            (Value::None, _) if function.is_reentrant() => show::errno(self.status),
            (Value::None, Shape::Getpw | Shape::Sysconf) => self.status.to_string(),
            (Value::None, _) => "NULL".into(),
            (value, Shape::GroupList | Shape::Put) => format!("{}, {value}", self.status),
            (value, _) => value.to_string(),
        }
    }
}

impl Observed {
    /// `errno = EIO` or `errno unchanged`.
    pub fn errno_text(&self) -> String {
        match self.errno_kept() {
            _ if self.seen.nss.is_some() => self.seen.errnop_text(),
            true => "errno unchanged".into(),
            false => format!("errno = {}", show::errno(self.seen.errno)),
        }
    }

    /// The answer, with errno where that is how a failure is told.
    pub fn outcome(&self) -> String {
        let (function, seen) = (self.call.function, &self.seen);
        let failed = seen.value == Value::None || seen.status < 0;
        match seen.ending == Ending::Returned
            && failed
            && !function.is_reentrant()
            && seen.nss.is_none()
        {
            true => format!("{}, {}", seen.answer(function), self.errno_text()),
            false => seen.answer(function),
        }
    }
}
