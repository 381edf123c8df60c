//! What was wrong, free of any case's data.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use super::rule::Rule;
use super::show;
use super::transcript::Ending;

/// An enum whose variants each have an id, which baselines hold, and words.
macro_rules! table {
    ($(#[$doc:meta])* $name:ident { $($variant:ident $id:literal $words:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name { $($variant),* }

        impl $name {
            const ALL: &[(Self, &str, &str)] = &[$((Self::$variant, $id, $words)),*];

            fn id(self) -> &'static str {
                Self::ALL[self as usize].1
            }

            fn words(self) -> &'static str {
                Self::ALL[self as usize].2
            }

            fn named(id: &str) -> Option<Self> {
                Self::ALL.iter().map(|row| row.0).find(|it| it.id() == id)
            }
        }
    };
}

table! {
    /// The part of a call's outcome that was wrong. Those up to `Login` are its answer.
    Output {
        Entry "entry" "an entry",
        Name "name" "a name",
        Password "password" "the password field",
        Uid "uid" "the uid",
        Gid "gid" "the gid",
        Gecos "gecos" "the gecos field",
        Dir "dir" "the home directory",
        Shell "shell" "the shell",
        Members "members" "the member list",
        Group "group" "a group of the user's",
        Base "base-group" "the base group",
        Login "login" "the login name",
        Process "process" "the process",
        Buffer "buffer" "the buffer",
        Struct "struct" "the caller's struct",
        Line "line" "the line",
        Count "count" "the count",
        Status "status" "the return value",
        Result "result" "*result",
        Errno "errno" "errno",
        Argument "argument" "an argument that it should only read",
        Kept "kept-result" "the result of an earlier plain call",
        Descriptor "descriptor" "a descriptor",
        Memory "memory" "memory",
        Threads "threads" "threads",
        Cancellation "cancellation" "the thread's cancellation state",
        Limit "limit" "a limit",
        Function "function" "the function",
        Array "array" "the caller's array",
        NssStatus "nss-status" "the status",
        Errnop "errnop" "*errnop",
        Stream "stream" "the stream",
    }
}

table! {
    /// How it was wrong. `_` stands for the part, and `#` for the number.
    FailureKind {
        Missing "missing" "loses _",
        Refused "refused" "fails where it should answer",
        Hidden "error-hidden" "reports no error where it cannot read _",
        Unasked "not-asked-for" "returns _ that was not asked for",
        Later "later-duplicate" "passes over the first of two matches for _",
        Repeated "repeated" "gives _ again",
        Reordered "reordered" "gives _ out of file order",
        Invented "made-up" "makes _ up",
        Commented "from-comment" "takes _ from a commented-out line",
        Wrapped "wrapped" "wraps or clamps _",
        Zero "zero" "gives 0 for _",
        Empty "empty" "empties _",
        Cut "cut" "cuts _ short",
        Altered "altered" "alters _",
        Disagrees "disagrees" "disagrees with another function about _",
        Insatiable "no-room-enough" "asks for more room for _ however much it has",
        Fussy "room-refused" "refuses a buffer that has room for _",
        FromLoginUid "from-loginuid" "takes _ from the loginuid's first entry",
        FromEnvironment "from-environment" "takes _ from $LOGNAME",
        FromOtherRecord "from-other-record" "takes _ from a utmp record that is not this login",
        Null "null" "returns NULL for _",
        Wild "unreadable" "returns _ as a pointer that is unreadable or has no end",
        Signal "killed" "has _ killed by #",
        Exit "exits" "makes _ exit",
        Wrecked "wrecked" "writes over other memory of _",
        Reported "sanitizer" "has a sanitizer stop _",
        Before "written-before" "writes before the start of _",
        Past "written-past" "writes past the end of _",
        Outside "pointer-outside" "returns a pointer to storage outside _",
        Unterminated "unterminated" "leaves a string unterminated in _",
        Hang "hangs" "leaves _ hanging",
        Misaligned "misaligned" "misaligns _",
        Negative "negative" "gives a negative number as _",
        Set "set" "sets _ to #",
        Untouched "untouched" "does not set _",
        Wrong "wrong" "gets _ wrong",
        Short "too-low" "stores _ too low",
        Forged "forged" "writes a separator as given, which forges part of _",
        Closed "closed" "closes _ of the caller's",
        Leaked "leaked" "leaks _",
        Inherited "inherited" "holds _ that exec would pass on",
        Overridden "overridden" "lets a thread be cancelled against _",
        Race "race" "goes wrong when _ call at once",
        Crossed "crossed" "mixes up the answers of _ that call at once",
        Handed "handed-over" "goes wrong when _ take turns",
        Exceeded "exceeded" "returns a name longer than _ allows",
        Unforeseen "unpredicted" "gives _ that the dialect does not predict",
        Lenient "from-odd-line" "takes _ from a line that is no record",
        Tidied "tidied" "treats white space or empty names in _ in its own way",
        Roomy "needs-room" "needs more of _ than the entry takes",
        Absent "absent" "is absent",
        Undeclared "undeclared" "is not declared as its page says",
        Written "written" "writes to _ of the caller's",
        Overfilled "past-limit" "takes _ past its limit",
        Excluded "group-to-leave-out" "adds the group that it should leave out to _",
        MidLine "mid-line" "leaves _ in the middle of a line",
    }
}

/// A symptom less its rule, which depends on the function that shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Symptom {
    pub output: Output,
    pub kind: FailureKind,
    /// An error number or a signal, if `kind` speaks of one.
    pub number: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BrokenRule {
    pub rule: Rule,
    pub symptom: Symptom,
}

impl Rule {
    pub const fn by(self, output: Output, kind: FailureKind) -> BrokenRule {
        BrokenRule { rule: self, symptom: Symptom { output, kind, number: 0 } }
    }

    pub const fn by_setting(self, output: Output, number: i32) -> BrokenRule {
        BrokenRule { rule: self, symptom: Symptom { output, kind: FailureKind::Set, number } }
    }
}

impl Output {
    pub fn is_answer(self) -> bool {
        self <= Output::Login
    }
}

/// One bug shows through any sign of a family, as its input varies.
#[derive(PartialEq, Eq)]
pub enum SymptomClass {
    Answer,
    Memory,
    Written,
    Other(Output, FailureKind),
}

impl Symptom {
    pub fn class(self) -> SymptomClass {
        match self.kind {
            kind if (FailureKind::Wild..=FailureKind::Unterminated).contains(&kind) => {
                SymptomClass::Memory
            }
            kind if kind < FailureKind::Null && self.output <= Output::Login => {
                SymptomClass::Answer
            }
            // What has been left of a line is missing from some answer.
            FailureKind::MidLine => SymptomClass::Answer,
            FailureKind::Crossed => SymptomClass::Other(self.output, FailureKind::Race),
            _ if self.output == Output::Line => SymptomClass::Written,
            kind => SymptomClass::Other(self.output, kind),
        }
    }

    /// Whether a smaller case that shows `other` still shows this fault. Harm to one field is not
    /// harm to another, and giving nobody's name is not giving somebody else's.
    pub fn resembles(self, other: Self) -> bool {
        let misnames = |it: Self| it.output == Output::Login && it.kind != FailureKind::Missing;
        let is_field = |it: Self| (Output::Name..=Output::Members).contains(&it.output);
        self.class() == other.class()
            && misnames(self) == misnames(other)
            && (self.output == other.output || !(is_field(self) && is_field(other)))
    }

    /// Whether it says all that `other` does.
    pub fn implies(self, other: Self) -> bool {
        self == other || (self.kind, other.kind) == (FailureKind::Crossed, FailureKind::Race)
    }

    pub fn is_race(self) -> bool {
        matches!(self.kind, FailureKind::Race | FailureKind::Crossed)
    }

    /// Whether it comes of a pointer that leads nowhere. Who first follows that is a matter of luck.
    pub fn is_bad_pointer(self) -> bool {
        matches!(self.kind, FailureKind::Null | FailureKind::Wild | FailureKind::Signal)
    }

    /// Whether the process has ended as one does that passes the bound on memory.
    pub fn is_outgrown(self) -> bool {
        self.kind == FailureKind::Signal && Ending::Signalled(self.number) == Ending::OUTGROWN
    }

    pub fn is_write(self) -> bool {
        matches!(self.kind, FailureKind::Before | FailureKind::Past)
    }

    /// Whether nothing came where something was due.
    pub fn is_loss(self) -> bool {
        self.kind <= FailureKind::Refused
    }

    fn number_text(self) -> Option<String> {
        match self.kind {
            FailureKind::Set => Some(show::errno(self.number)),
            FailureKind::Signal => Some(show::signal(self.number)),
            _ => None,
        }
    }

    /// For an id: `shell-cut`, `errno-ENOENT`.
    pub fn slug(self) -> String {
        format!("{}-{}", self.output.id(), self.number_text().unwrap_or(self.kind.id().into()))
    }

    /// Words that follow a function's name. Each distinct text is made once and kept.
    pub fn summary(self) -> &'static str {
        static MADE: Mutex<BTreeMap<Symptom, &str>> = Mutex::new(BTreeMap::new());
        let number = self.number_text().unwrap_or_default();
        let make =
            || &*self.kind.words().replace('_', self.output.words()).replace('#', &number).leak();
        MADE.lock().unwrap_or_else(PoisonError::into_inner).entry(self).or_insert_with(make)
    }

    /// Reads what `Display` writes.
    pub fn parse(text: &str) -> Option<Self> {
        let mut words = text.split(':');
        let (output, kind) = (Output::named(words.next()?)?, FailureKind::named(words.next()?)?);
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

/// `shell:cut`, `errno:set:ENOENT`.
impl fmt::Display for Symptom {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.output.id(), self.kind.id())?;
        self.number_text().map_or(Ok(()), |number| write!(out, ":{number}"))
    }
}
