//! Transcripts: everything that a caller could observe while a case ran.
//!
//! A transcript holds no addresses, times or pids, so equal behaviour gives equal transcripts.

use std::fmt;
use std::sync::Arc;

use bitflags::bitflags;

use crate::model::case::{Action, Call, ERRNO_SENTINEL, Fault, Rounds, Stage, Step};
use crate::model::entry::{Entry, Field};
use crate::model::function::{Function, Shape};
use crate::model::held::Growth;
use crate::model::show;

/// The byte that fills a caller's buffer and struct before a call.
pub const FILL_BYTE: u8 = 0xa5;

/// The resident size at which a process that calls the libc is killed.
pub const MOST_MEMORY: usize = 256 << 20;

/// What happened in each process that a case ran in.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Transcript {
    pub runs: Vec<Run>,
    /// The parts of the case that could not be set up on this machine, each with the reason.
    pub not_run: Vec<String>,
    /// Whether the processes may have run other cases before.
    pub reused: bool,
}

/// The events of one process, which starts with the case's files and no login.
pub type Run = Vec<Event>;

/// One thing that happened in a process.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// The harness changed something that the libc can see.
    Stage(Stage),
    Call(Observed),
    /// The static results of earlier non-reentrant calls were read again.
    Reread(Vec<Kept>),
    /// The actions of `plan` ran at once, each in a thread of its own.
    Threads {
        plan: Rounds,
        /// What the same actions gave beforehand, in one thread.
        alone: Arc<[Observed]>,
        /// What the threads got, in an order that scheduling does not affect.
        seen: Vec<Observed>,
        /// Whether the harness decided every switch between the threads, so that a second run
        /// would give the same answers.
        stepped: bool,
    },
    /// A soak begins. The calls of its first round follow, and those of any round that differed.
    Repeating(Rounds),
    /// A soak has ended.
    Soak {
        plan: Rounds,
        memory_grew: bool,
    },
}

/// What the static result of an earlier non-reentrant call holds now.
#[derive(Clone, Debug, PartialEq)]
pub struct Kept {
    /// Which static result this is, as `Function::static_slot` numbers them.
    pub slot: usize,
    pub value: Value,
}

impl Transcript {
    pub fn calls(&self) -> impl Iterator<Item = &Observed> {
        self.runs.iter().flatten().filter_map(Event::observed)
    }
}

impl Event {
    /// The call and its result, if this event is a call.
    pub fn observed(&self) -> Option<&Observed> {
        if let Self::Call(observed) = self { Some(observed) } else { None }
    }
}

/// The steps that repeat a run, with sweeps, `ask` and `fault=each` expanded into single calls.
/// The second list has the index of each step's first event.
pub fn replay(run: &[Event]) -> (Vec<Step>, Vec<usize>) {
    let mut steps = Vec::new();
    let mut first_events = Vec::new();
    let mut in_soak = false;
    for (index, event) in run.iter().enumerate() {
        let step = match (event, steps.last_mut()) {
            (Event::Soak { .. }, _) => {
                in_soak = false;
                continue;
            }
            _ if in_soak => continue,
            (Event::Call(observed), Some(Step::Call(action))) if observed.again => {
                let previous = run[index - 1].observed();
                action.grow |= observed.call.size > action.call.size;
                action.all |= previous.is_some_and(|call| call.seen.value.entry().is_some());
                continue;
            }
            (Event::Call(observed), _) => {
                Step::Call(Action { fault: observed.fault, ..observed.call.clone().into() })
            }
            (Event::Stage(stage), _) => Step::Stage(stage.clone()),
            (Event::Reread(_), _) => Step::Reread,
            (Event::Threads { plan, .. }, _) => Step::Threads(plan.clone()),
            (Event::Repeating(plan), _) => {
                in_soak = true;
                Step::Soak(plan.clone())
            }
        };
        steps.push(step);
        first_events.push(index);
    }
    (steps, first_events)
}

/// One call, the conditions that it was made under, and its result.
#[derive(Clone, Debug, PartialEq)]
pub struct Observed {
    pub call: Call,
    /// The index of the case's step that made the call. One step, such as a sweep, may make many.
    pub step: usize,
    /// Whether the call continues the action of the call before it, as a retry with a larger
    /// buffer or as the next call of an enumeration.
    pub again: bool,
    /// The fault that was set up for the call's action.
    pub fault: Option<Fault>,
    /// Whether this call really met that fault.
    pub met_fault: bool,
    /// Whether the libc sent a request to nscd during the call's action.
    pub asked: bool,
    /// If the call left a descriptor open, what came of repeating it in another process. It is also
    /// `None` if that process died.
    pub growth: Option<Growth>,
    pub seen: CallResult,
}

impl Observed {
    /// The fault that the call really met.
    pub fn fault_that_struck(&self) -> Option<Fault> {
        self.fault.filter(|_| self.met_fault)
    }

    /// The error number of the fault that the call met.
    pub fn injected(&self) -> Option<i32> {
        self.fault_that_struck()?.errno()
    }

    /// Whether the call met a faulty reply from nscd.
    pub fn had_bad_reply(&self) -> bool {
        matches!(self.fault_that_struck(), Some(Fault::Reply(_)))
    }

    /// Whether errno is the same after the call as before it.
    pub fn errno_is_unchanged(&self) -> bool {
        self.seen.errno == self.call.errno
    }
}

/// The result of one call, with its side effects.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallResult {
    pub ending: Ending,
    /// The integer returned, or 0 if the function returns a pointer or nothing.
    pub status: i32,
    pub errno: i32,
    /// `*result`, or the pointer returned.
    pub pointer: Pointer,
    pub value: Value,
    pub flaws: Flaws,
    /// How many descriptors the libc has open after the call.
    pub held: u8,
    /// How many of those lack FD_CLOEXEC.
    pub inheritable: u8,
    /// What a module's entry point returned. `errno` is then what it stored in `*errnop`, and
    /// `status` is what glibc would make of the two.
    pub nss: Option<Status>,
}

/// An `enum nss_status`, or whatever else an entry point returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Status(pub i16);

impl Status {
    pub const TRYAGAIN: Self = Self(-2);
    pub const UNAVAIL: Self = Self(-1);
    pub const NOTFOUND: Self = Self(0);
    pub const SUCCESS: Self = Self(1);
    /// There is no entry, and glibc is to ask no further service.
    pub const RETURN: Self = Self(2);

    pub fn is_valid(self) -> bool {
        (Self::TRYAGAIN..=Self::RETURN).contains(&self)
    }

    pub fn is_failure(self) -> bool {
        !matches!(self, Self::NOTFOUND | Self::SUCCESS | Self::RETURN)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::TRYAGAIN => write!(out, "NSS_STATUS_TRYAGAIN"),
            Self::UNAVAIL => write!(out, "NSS_STATUS_UNAVAIL"),
            Self::NOTFOUND => write!(out, "NSS_STATUS_NOTFOUND"),
            Self::SUCCESS => write!(out, "NSS_STATUS_SUCCESS"),
            Self::RETURN => write!(out, "NSS_STATUS_RETURN"),
            Self(other) => write!(out, "status {other}"),
        }
    }
}

/// How a call ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    #[default]
    Returned,
    /// The libc lacks the function.
    Unsupported,
    Signalled(i32),
    Exited(i32),
    Hung,
    /// The process's memory was so corrupted that it could not report the result.
    Corrupted,
    /// A sanitizer ended the process. [`CallResult::value`] holds a summary of its report.
    Reported,
    /// The calling thread was cancelled inside the call.
    Cancelled,
    /// The call returned in a thread with a pending cancellation. Its answer was not recorded.
    ReturnedBeforeCancel,
    /// No call was made. The flag is true if the header declares the function as its page says.
    Declared(bool),
}

impl Ending {
    /// A process that passes [`MOST_MEMORY`] is killed, as it would be if the kernel ran out.
    pub const OUT_OF_MEMORY: Self = Self::Signalled(libc::SIGKILL);

    /// Whether the process can make no further call.
    pub fn is_fatal(self) -> bool {
        !matches!(
            self,
            Self::Returned
                | Self::Unsupported
                | Self::Cancelled
                | Self::ReturnedBeforeCancel
                | Self::Declared(_)
        )
    }
}

/// Where `*result`, or the pointer that a function returns, points.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pointer {
    #[default]
    Null,
    /// It points to the caller's struct or buffer, or anywhere after a non-reentrant call.
    Set,
    /// It still holds the sentinel that the caller put there.
    Untouched,
    /// It should point to the caller's struct or buffer, and does not.
    Elsewhere,
}

/// The data that a call gave.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    #[default]
    None,
    Entry(Entry),
    /// A name, or the line of getpw.
    Text(Vec<u8>),
    /// A struct or a string that cannot be read.
    Unreadable,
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
    /// What the executor's checks around a call noticed. The bits are those of the wire protocol.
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
        /// getgrouplist left part of a short array unwritten.
        const ARRAY_UNFILLED = 1024;
        /// This and the next three are about the array of initgroups_dyn.
        const ARRAY_OVERRUN = 2048;
        const ARRAY_ALTERED = 4096;
        const ARRAY_PAST_LIMIT = 8192;
        const ARRAY_HAS_BASE = 16384;
        /// The stream was left in the middle of a line.
        const MID_LINE = 32768;
        /// The call read or wrote a descriptor whose number the program has closed and reused.
        const USED_DESCRIPTOR = 65536;
    }
}

/// Gids as a report shows them: `groups "1 2"`.
pub fn gid_list(gids: &[u32]) -> String {
    format!("groups {}", show::quoted(show::joined(gids, " ").as_bytes()))
}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => write!(out, "nothing"),
            Self::Entry(entry) => write!(out, "{entry}"),
            Self::Text(text) => write!(out, "{}", show::quoted(text)),
            Self::Unreadable => write!(out, "{}", Field::Unreadable),
            Self::Groups { count, gids } if gids.is_empty() => write!(out, "*ngroups = {count}"),
            Self::Groups { gids, .. } => write!(out, "{}", gid_list(gids)),
            Self::Written(bytes) => write!(out, "wrote {}", show::quoted(bytes)),
        }
    }
}

impl CallResult {
    /// `*errnop = EIO` or `*errnop not set`.
    pub fn errnop_text(&self) -> String {
        match self.errno {
            ERRNO_SENTINEL => "*errnop not set".into(),
            errno => format!("*errnop = {}", show::errno(errno)),
        }
    }

    /// What a call of `function` gave back, in words. It leaves errno out.
    pub fn answer(&self, function: Function) -> String {
        match self.ending {
            Ending::Returned => {
                self.nss_status_text(function).unwrap_or_else(|| self.returned_text(function))
            }
            Ending::Unsupported => "the function is absent".into(),
            Ending::Signalled(signal) => format!("killed by {}", show::signal(signal)),
            Ending::Exited(code) => format!("the process exits with status {code}"),
            Ending::Hung => "the call does not return".into(),
            Ending::Corrupted => "the process is too corrupted to report a result".into(),
            Ending::Reported => match &self.value {
                Value::Text(summary) => show::printable(summary),
                _ => String::new(),
            },
            Ending::Cancelled => "the thread is cancelled".into(),
            Ending::ReturnedBeforeCancel => "returns".into(),
            Ending::Declared(true) => "declared as its manual page says".into(),
            Ending::Declared(false) => "no declaration, or one with other types".into(),
        }
    }

    /// The status of a module's entry point, unless the data that it gave says more.
    fn nss_status_text(&self, function: Function) -> Option<String> {
        let status = self.nss?;
        if self.value != Value::None && self.status >= 0 {
            return None;
        }
        let has_errnop = !matches!(function.shape(), Shape::Rewind | Shape::Close);
        if status.is_failure() && has_errnop {
            Some(format!("{status}, {}", self.errnop_text()))
        } else if status.is_failure() || function != Function::GETGROUPLIST {
            Some(status.to_string())
        } else {
            None
        }
    }

    /// The return value and the data of a call that returned.
    fn returned_text(&self, function: Function) -> String {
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
    /// `errno = EIO` or `errno unchanged`, or the same of a module's `*errnop`.
    pub fn errno_text(&self) -> String {
        if self.seen.nss.is_some() {
            self.seen.errnop_text()
        } else if self.errno_is_unchanged() {
            "errno unchanged".into()
        } else {
            format!("errno = {}", show::errno(self.seen.errno))
        }
    }

    /// What the call gave back, in words, with errno if the call failed and reports errors there.
    pub fn outcome(&self) -> String {
        let function = self.call.function;
        let seen = &self.seen;
        let failed = seen.value == Value::None || seen.status < 0;
        let reports_in_errno = !function.is_reentrant() && seen.nss.is_none();
        if seen.ending == Ending::Returned && failed && reports_in_errno {
            format!("{}, {}", seen.answer(function), self.errno_text())
        } else {
            seen.answer(function)
        }
    }
}
