//! What must hold of a call apart from its answer: errno, `*result`, bounds and descriptors.

use super::answer::Answer;
use super::oracle::Oracle;
use crate::model::case::{Action, Fault, Stage, Step};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Db, Function, SYSCONF_NAMES, Shape};
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};

/// `_POSIX_LOGIN_NAME_MAX`, the least value that POSIX allows for `LOGIN_NAME_MAX`.
const LEAST_LOGIN_NAME_MAX: i64 = 9;

/// Whether a call gives an entry or a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Found,
    NotFound,
}

/// What a call must do with the process's descriptors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Descriptors {
    /// It writes nothing to standard output or standard error.
    NoOutput,
    /// It closes none of the caller's.
    NoneClosed,
    /// It keeps none open that exec would pass on.
    NoneInherited,
    /// It keeps at most this many open.
    AtMost(usize),
}

/// Something that must be true after a call.
#[derive(Clone, Debug, PartialEq)]
pub enum Property {
    /// errno is not 0.
    ErrnoNotZero,
    /// errno still has this value.
    ErrnoKept(i32),
    /// errno still has this value after a miss, or at the end of an enumeration.
    ErrnoKeptOnMiss(i32),
    /// After a failure, errno is neither 0 nor what it was before.
    ErrnoSetOnFailure {
        errno_before: i32,
    },
    /// The call reports this error, as its return value if it is an `_r` function.
    ErrorReported(i32),
    /// `*result` is NULL, or the caller's struct with a return value of 0.
    ResultSet,
    /// cuserid returns the buffer that it was given.
    ReturnsBuffer,
    /// The entry that was passed in is still this one.
    EntryUnchanged(Entry),
    /// The name that was passed in is still this one.
    NameUnchanged(Vec<u8>),
    NoWriteOutsideBuffer,
    NoWriteOutsideStruct,
    /// Each string and array of the result lies in the buffer, or else is a constant if allowed.
    StorageInBuffer {
        allows_constants: bool,
    },
    /// `gr_mem` is aligned for pointers.
    MembersAligned,
    /// The stream stands at the start of a line.
    StreamAtLineStart,
    /// getgrouplist has filled its array, although that is too short for all the groups.
    ArrayFilled,
    /// The login name is shorter than `LOGIN_NAME_MAX`.
    NameWithinLimit,
    /// sysconf returns -1 and keeps errno, or else a limit of at least `least` if that is given.
    Limit {
        errno_before: i32,
        least: Option<i64>,
    },
    Descriptors(Descriptors),
    /// The socket that took the library's descriptor numbers at `close-all` is as it was.
    ReusedDescriptorsUntouched,
    /// The thread's cancellation state is as it was. With `must_return` it is not cancelled either.
    CancellationStateKept {
        must_return: bool,
    },
    /// initgroups_dyn has respected the size, the limit and the first gids of its array.
    NssArrayIntact,
    /// An entry point returns one of the four statuses.
    NssStatusValid,
    /// An entry point reports no failure, other than a buffer that is too small.
    NssNoFailure,
    /// An entry point stores ENOENT in `*errnop` on a miss.
    NssMissStoresEnoent,
    /// An entry point stores an error in `*errnop` when it fails.
    NssFailureStoresError,
}

impl Property {
    /// Returns the only outcome that the property speaks of, or `None` if it speaks of all.
    pub fn applies_when(&self) -> Option<Presence> {
        match self {
            Self::ErrnoKeptOnMiss(_) | Self::ErrnoSetOnFailure { .. } => Some(Presence::NotFound),
            Self::MembersAligned | Self::StreamAtLineStart | Self::NameWithinLimit => {
                Some(Presence::Found)
            }
            _ => None,
        }
    }
}

impl Oracle<'_> {
    /// Returns the property that the finding is about, or `None` if it is about the answer.
    pub(super) fn property(&self, action: &Action) -> Option<Property> {
        let call = &action.call;
        let symptom = self.broken.symptom;
        Some(match (symptom.output, symptom.kind) {
            // Needing more room than the reference shows in the answer, as ERANGE.
            (_, FailureKind::NeedsExtraRoom) => return None,
            (Output::Array, FailureKind::Untouched) => Property::ArrayFilled,
            (Output::Array, _) => Property::NssArrayIntact,
            (Output::NssStatus, FailureKind::Invented | FailureKind::Altered) => {
                Property::NssStatusValid
            }
            (Output::NssStatus, _) => Property::NssNoFailure,
            (Output::Errnop, FailureKind::Wrong) => Property::NssMissStoresEnoent,
            (Output::Errnop, _) => Property::NssFailureStoresError,
            (Output::Stream, _) => Property::StreamAtLineStart,
            (Output::Errno, _) => self.errno_property(action),
            (Output::Limit, _) => self.limit_property(action),
            (Output::Descriptor, FailureKind::Closed | FailureKind::Used)
                if self.case.steps.contains(&Step::Stage(Stage::CloseAll)) =>
            {
                Property::ReusedDescriptorsUntouched
            }
            (Output::Descriptor, _) => Property::Descriptors(self.descriptors(call.function)?),
            (Output::Status, _) if call.function == Function::CUSERID => Property::ReturnsBuffer,
            (Output::Result, _) => Property::ResultSet,
            (Output::Argument, _) => match &call.entry {
                Some(entry) => Property::EntryUnchanged(self.absent_members.blank(entry)),
                None => Property::NameUnchanged(call.name().to_vec()),
            },
            (Output::Struct, _) => Property::NoWriteOutsideStruct,
            (Output::Buffer, _) if symptom.is_write() => Property::NoWriteOutsideBuffer,
            (_, FailureKind::Misaligned) => Property::MembersAligned,
            (Output::Buffer, _) => {
                Property::StorageInBuffer { allows_constants: self.allowances.constant_strings }
            }
            _ => return None,
        })
    }

    fn errno_property(&self, action: &Action) -> Property {
        let errno_before = action.call.errno;
        match (self.broken.rule, self.broken.symptom.kind) {
            (Rule::ErrnoNeverZeroed, _) => Property::ErrnoNotZero,
            (Rule::ErrorNumberKept, _) => {
                // Without an injected fault, the error comes from a directory in the file's place.
                Property::ErrorReported(action.fault.and_then(Fault::errno).unwrap_or(libc::EISDIR))
            }
            (_, FailureKind::Untouched) => Property::ErrnoSetOnFailure { errno_before },
            (Rule::EndKeepsErrno | Rule::MissKeepsErrno, _) => {
                Property::ErrnoKeptOnMiss(errno_before)
            }
            _ => Property::ErrnoKept(errno_before),
        }
    }

    fn limit_property(&self, action: &Action) -> Property {
        let call = &action.call;
        if call.function != Function::SYSCONF {
            return Property::NameWithinLimit;
        }
        let least = match SYSCONF_NAMES[call.id as usize] {
            "_SC_LOGIN_NAME_MAX" => LEAST_LOGIN_NAME_MAX,
            _ => 1,
        };
        // The reference has no limit, so any limit is a difference from it.
        let accepts_a_limit = self.broken.rule.verdict().fails();
        Property::Limit { errno_before: call.errno, least: accepts_a_limit.then_some(least) }
    }

    /// Returns what `function` must do with descriptors, if the finding is about them.
    pub fn descriptors(&self, function: Function) -> Option<Descriptors> {
        if self.broken.symptom.output != Output::Descriptor {
            return None;
        }
        // An enumeration may keep its file open until end*ent.
        let may_stay_open = |db: &Db| {
            let opens = |action: &Action| {
                let called = action.call.function;
                called.db() == *db && matches!(called.shape(), Shape::Rewind | Shape::Next)
            };
            let closes = function.db() == *db && function.shape() == Shape::Close;
            !closes && self.case.actions().any(opens)
        };
        Some(match self.broken.symptom.kind {
            FailureKind::Written => Descriptors::NoOutput,
            FailureKind::Closed => Descriptors::NoneClosed,
            FailureKind::Inherited => Descriptors::NoneInherited,
            _ => Descriptors::AtMost(BOTH.into_iter().filter(may_stay_open).count()),
        })
    }

    /// Returns whether the action must give an entry or must give none, if all right answers agree.
    pub(super) fn presence(&self, action: &Action) -> Option<Presence> {
        if self.meets_error(action) || self.file(action).is_none() {
            return None;
        }
        let answers = self.answers(action);
        let is_entry = |answer: &Answer| matches!(answer, Answer::Entry(_));
        let may_be_entry = |answer: &Answer| match answer {
            Answer::WithoutDaemon(inner) => is_entry(inner),
            _ => is_entry(answer),
        };
        if !answers.iter().any(may_be_entry) {
            Some(Presence::NotFound)
        } else if answers.iter().all(is_entry) {
            Some(Presence::Found)
        } else {
            None
        }
    }
}
