//! Symptoms: what was wrong with a call, with none of the data of the case that showed it.
//!
//! A symptom is an [`Output`] of the call and the [`FailureKind`] of that output. Baselines hold
//! their ids, so those never change. `headline.rs` has the words that reports use.

use std::fmt;

use super::rule::Rule;
use super::show;
use super::transcript::Ending;

/// Defines an enum whose variants each have an id. The order of the variants has no meaning.
macro_rules! enum_with_ids {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident $id:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name { $($(#[$variant_doc])* $variant),* }

        impl $name {
            fn id(self) -> &'static str {
                match self { $(Self::$variant => $id),* }
            }

            fn named(id: &str) -> Option<Self> {
                match id {
                    $($id => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }
    };
}

enum_with_ids! {
    /// The part of a call's result, or of the process, that was wrong.
    Output {
        /// A whole `struct passwd` or `struct group`.
        Entry "entry",
        Name "name",
        Password "password",
        Uid "uid",
        Gid "gid",
        Gecos "gecos",
        Dir "dir",
        Shell "shell",
        Members "members",
        /// One of the gids that getgrouplist stores.
        Group "group",
        /// The gid that getgrouplist is given, and must include.
        Base "base-group",
        /// The name that getlogin returns.
        Login "login",
        /// The calling process, which crashed, exited or hung.
        Process "process",
        Buffer "buffer",
        /// The struct that the caller gives to an `_r` function.
        Struct "struct",
        /// The line that `put*ent` writes.
        Line "line",
        /// `*ngroups`.
        Count "count",
        /// The integer that the function returns.
        Status "status",
        /// `*result`.
        Result "result",
        Errno "errno",
        /// A name or an entry that the function should only read.
        Argument "argument",
        /// The static result of an earlier non-reentrant call.
        Kept "kept-result",
        Descriptor "descriptor",
        Memory "memory",
        /// The answers that several threads get.
        Threads "threads",
        /// The calling thread's cancellation state.
        Cancellation "cancellation",
        /// A value that sysconf returns.
        Limit "limit",
        /// The function's presence, or its declaration.
        Function "function",
        /// The gid array of getgrouplist or initgroups_dyn.
        Array "array",
        NssStatus "nss-status",
        Errnop "errnop",
        /// The position of the caller's stream.
        Stream "stream",
    }
}

enum_with_ids! {
    /// The way in which an [`Output`] was wrong.
    FailureKind {
        /// The call reported a miss or the end, or left an item out of a list.
        Missing "missing",
        /// The call reported an error, although nothing had failed.
        Refused "refused",
        /// The file could not be read, and the call reported no error.
        Hidden "error-hidden",
        /// The entry has another name or id than the one looked up.
        WrongKey "not-asked-for",
        /// The entry matches the key, but so does an earlier one.
        Later "later-duplicate",
        Repeated "repeated",
        Reordered "reordered",
        /// Nothing in the input gives the value.
        Invented "made-up",
        /// The value comes from a line that is commented out.
        Commented "from-comment",
        /// A number that is out of range was wrapped or clamped.
        Wrapped "wrapped",
        Zero "zero",
        Empty "empty",
        /// Only the start of the right value is there.
        Cut "cut",
        Altered "altered",
        /// The answer differs from the libc's own earlier answer to the same question.
        Disagrees "disagrees",
        /// The call returned ERANGE for a buffer far larger than the file.
        EndlessErange "no-room-enough",
        /// The call returned ERANGE for a buffer that is known to be large enough.
        RefusesEnoughRoom "room-refused",
        FromLoginUid "from-loginuid",
        FromEnvironment "from-environment",
        /// The name comes from a utmp record of another login.
        FromOtherRecord "from-other-record",
        Null "null",
        /// A pointer leads to unreadable memory, or to a string with no end.
        Unreadable "unreadable",
        /// The process was killed by the signal in [`Symptom::number`].
        Signal "killed",
        Exit "exits",
        /// The process's memory was so corrupted that it could not report the result.
        Corrupted "wrecked",
        /// A sanitizer ended the process.
        Reported "sanitizer",
        /// The call wrote before the start of the caller's memory.
        Before "written-before",
        /// The call wrote past the end of the caller's memory.
        Past "written-past",
        /// A pointer leads outside the caller's buffer.
        Outside "pointer-outside",
        Unterminated "unterminated",
        Hang "hangs",
        Misaligned "misaligned",
        Negative "negative",
        /// The output was set to the error number in [`Symptom::number`].
        Set "set",
        /// The call should have set the output, and did not.
        Untouched "untouched",
        /// The value is wrong in a way that no other kind describes.
        Wrong "wrong",
        /// A number is too low.
        Short "too-low",
        /// A separator inside a field was written as it is, and starts another field or line.
        Forged "forged",
        Closed "closed",
        /// More and more is held as the call is repeated.
        /// The call read or wrote a descriptor that is the caller's.
        Used "used",
        Leaked "leaked",
        /// A descriptor stays open, but their number does not grow.
        KeptOpen "kept",
        /// A descriptor lacks FD_CLOEXEC.
        Inherited "inherited",
        /// A thread was cancelled although it had disabled cancellation.
        Overridden "overridden",
        /// Concurrent calls gave answers that the same calls do not give alone.
        Race "race",
        /// A race in which one thread got the answer to another thread's call.
        Crossed "crossed",
        /// The answers were wrong in a second thread, although no two calls were concurrent.
        HandedOver "handed-over",
        /// A name is longer than the limit that sysconf gives.
        Exceeded "exceeded",
        /// The dialect predicts something else.
        Unpredicted "unpredicted",
        /// An odd line was read, where the reference skips it.
        Lenient "from-odd-line",
        /// White space, empty names or separators were handled harmlessly, but not as the
        /// reference handles them.
        Tidied "tidied",
        /// The call returned ERANGE for a buffer that the entry would just fit in.
        NeedsExtraRoom "needs-room",
        Absent "absent",
        Undeclared "undeclared",
        /// The call wrote to standard output or standard error.
        Written "written",
        /// initgroups_dyn took the array past its limit.
        PastLimit "past-limit",
        /// initgroups_dyn added the group that it was told to leave out.
        Excluded "group-to-leave-out",
        /// The stream was left in the middle of a line.
        MidLine "mid-line",
    }
}

impl Output {
    /// Whether this is data that the caller asked for: an entry or one of its fields, a user's
    /// group, or the login name.
    pub fn is_answer(self) -> bool {
        use Output::*;
        matches!(
            self,
            Entry
                | Name
                | Password
                | Uid
                | Gid
                | Gecos
                | Dir
                | Shell
                | Members
                | Group
                | Base
                | Login
        )
    }
}

impl FailureKind {
    /// Whether this says that data is missing or wrong, rather than that a pointer, the process
    /// or a calling convention is.
    fn is_wrong_data(self) -> bool {
        use FailureKind::*;
        matches!(
            self,
            Missing
                | Refused
                | Hidden
                | WrongKey
                | Later
                | Repeated
                | Reordered
                | Invented
                | Commented
                | Wrapped
                | Zero
                | Empty
                | Cut
                | Altered
                | Disagrees
                | EndlessErange
                | RefusesEnoughRoom
                | FromLoginUid
                | FromEnvironment
                | FromOtherRecord
        )
    }

    /// Whether this is a bad pointer, a write out of bounds, or the end of the process.
    fn is_memory_error(self) -> bool {
        use FailureKind::*;
        matches!(
            self,
            Unreadable
                | Signal
                | Exit
                | Corrupted
                | Reported
                | Before
                | Past
                | Outside
                | Unterminated
        )
    }
}

/// What was wrong with a call. It names no rule, since that depends on the function that shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Symptom {
    pub output: Output,
    pub kind: FailureKind,
    /// The error number of [`FailureKind::Set`], the signal of [`FailureKind::Signal`], or else 0.
    pub number: i32,
}

/// A rule, and the symptom that shows it to be broken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BrokenRule {
    pub rule: Rule,
    pub symptom: Symptom,
}

impl Rule {
    /// This rule, broken by `output` being wrong in the way of `kind`.
    pub const fn by(self, output: Output, kind: FailureKind) -> BrokenRule {
        BrokenRule { rule: self, symptom: Symptom { output, kind, number: 0 } }
    }

    /// This rule, broken by `output` being set to the error number `number`.
    pub const fn by_setting(self, output: Output, number: i32) -> BrokenRule {
        BrokenRule { rule: self, symptom: Symptom { output, kind: FailureKind::Set, number } }
    }
}

/// A set of symptoms that one bug may show in turn, as its input varies.
#[derive(PartialEq, Eq)]
pub enum SymptomClass {
    /// The data that the caller asked for is missing or wrong.
    Answer,
    /// There is a bad pointer or a write out of bounds, or the process ended.
    Memory,
    /// The line that `put*ent` wrote is wrong.
    Written,
    /// The symptom is in a class of its own.
    Other(Output, FailureKind),
}

impl Symptom {
    pub fn class(self) -> SymptomClass {
        match self.kind {
            kind if kind.is_memory_error() => SymptomClass::Memory,
            kind if kind.is_wrong_data() && self.output.is_answer() => SymptomClass::Answer,
            // The unread rest of the line is missing from some answer.
            FailureKind::MidLine => SymptomClass::Answer,
            FailureKind::Crossed => SymptomClass::Other(self.output, FailureKind::Race),
            _ if self.output == Output::Line => SymptomClass::Written,
            kind => SymptomClass::Other(self.output, kind),
        }
    }

    /// Whether it says all that `other` does.
    pub fn implies(self, other: Self) -> bool {
        self == other || (self.kind, other.kind) == (FailureKind::Crossed, FailureKind::Race)
    }

    /// Whether it is a write outside the memory that the call was given.
    pub fn is_write(self) -> bool {
        matches!(self.kind, FailureKind::Before | FailureKind::Past)
    }

    pub fn is_race(self) -> bool {
        matches!(self.kind, FailureKind::Race | FailureKind::Crossed)
    }

    /// Whether the process was killed in the way that marks one that passed the limit on memory.
    pub fn is_out_of_memory(self) -> bool {
        self.kind == FailureKind::Signal && Ending::Signalled(self.number) == Ending::OUT_OF_MEMORY
    }

    /// Whether the call gave a miss or an error where it should have given data.
    pub fn is_loss(self) -> bool {
        matches!(self.kind, FailureKind::Missing | FailureKind::Refused)
    }

    /// The name of the error number or the signal, if the symptom has one.
    pub(super) fn number_text(self) -> Option<String> {
        match self.kind {
            FailureKind::Set => Some(show::errno(self.number)),
            FailureKind::Signal => Some(show::signal(self.number)),
            _ => None,
        }
    }

    /// The symptom as it stands in the id of a cause: `shell-cut`, `errno-ENOENT`.
    pub fn slug(self) -> String {
        format!("{}-{}", self.output.id(), self.number_text().unwrap_or(self.kind.id().into()))
    }

    /// Reads what `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        let mut words = text.split(':');
        let output = Output::named(words.next()?)?;
        let kind = FailureKind::named(words.next()?)?;
        let number = match kind {
            FailureKind::Set => {
                words.next().and_then(|word| show::errno_named(word).or(word.parse().ok()))?
            }
            FailureKind::Signal => show::signal_named(words.next()?)?,
            _ => 0,
        };
        words.next().is_none().then_some(Self { output, kind, number })
    }
}

/// The symptom as a baseline holds it: `shell:cut`, `errno:set:ENOENT`.
impl fmt::Display for Symptom {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.output.id(), self.kind.id())?;
        match self.number_text() {
            Some(number) => write!(out, ":{number}"),
            None => Ok(()),
        }
    }
}
