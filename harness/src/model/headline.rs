//! The headline of each symptom: the words that follow a function's name in a report.
//!
//! A headline says the worst thing that happens, once, and holds none of a case's data.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use super::symptom::{FailureKind, Output, Symptom};

impl Symptom {
    /// The words that follow a function's name, such as `crashes (SIGSEGV)`.
    pub fn summary(self) -> &'static str {
        // The public API gives a `&'static str`, so each headline is built once and never freed.
        static BUILT: Mutex<BTreeMap<Symptom, &str>> = Mutex::new(BTreeMap::new());
        let mut built = BUILT.lock().unwrap_or_else(PoisonError::into_inner);
        built.entry(self).or_insert_with(|| match special_headline(self) {
            Some(headline) => headline,
            None => general_headline(self).leak(),
        })
    }

    /// Whether the headline already says when the symptom shows, so that a title would repeat
    /// itself by adding "when ...".
    pub fn names_its_circumstance(self) -> bool {
        use FailureKind::*;
        match self.kind {
            Commented | Hidden | Later | FromLoginUid | FromEnvironment | Forged | Overridden
            | Race | Crossed | HandedOver | Exceeded | Undeclared | PastLimit => true,
            Untouched => self.output == Output::Array,
            _ => false,
        }
    }
}

/// The headline of a symptom for which [`general_headline`] would be vague or clumsy.
fn special_headline(symptom: Symptom) -> Option<&'static str> {
    use {FailureKind as Kind, Output::*};
    Some(match (symptom.output, symptom.kind) {
        (Entry, Kind::WrongKey) => "returns an entry for another name or id",
        (Entry, Kind::Reordered) => "returns entries out of file order",
        (Entry, Kind::Invented) => "returns an entry that is not in the file",
        (Entry, Kind::RefusesEnoughRoom) => "returns ERANGE although a smaller buffer was enough",
        (Entry, Kind::Unreadable) => "returns a bad pointer",
        (Name, Kind::Altered) => "returns the wrong name",
        (Uid, Kind::Altered) => "returns the wrong uid",
        (Uid, Kind::Invented) => "invents a uid",
        (Uid, Kind::Zero) => "returns uid 0 instead of the entry's uid",
        (Gid, Kind::Altered) => "returns the wrong gid",
        (Gid, Kind::Invented) => "invents a gid",
        (Gid, Kind::Zero) => "returns gid 0 instead of the entry's gid",
        (Members, Kind::Reordered) => "returns members out of file order",
        (Members, Kind::Misaligned) => "returns a misaligned member array",
        (Members, Kind::Tidied) => "has its own reading of white space or empty names in members",
        (Shell, Kind::Tidied) => "strips a carriage return from the shell",

        (Group, Kind::Missing) => "leaves out a group that the user is in",
        (Group, Kind::Invented) => "grants a group that the user is not in",
        (Group, Kind::Commented) => "grants a group from a commented-out line",
        (Group, Kind::Reordered) => "lists groups in another order, or more than once",
        (Group, Kind::Lenient) => "has its own reading of a malformed line or member",
        (Base, Kind::Missing) => "leaves out the base group",
        (Count, Kind::Short) => "returns -1 without storing the count needed",
        (Count, Kind::Wrong) => "reports success with more groups than the array holds",
        (Count, Kind::Disagrees) => "gives different counts for the same user",
        (Array, Kind::Untouched) => "does not fill a short array with the groups that fit",
        (Array, Kind::Altered) => "changes or drops groups that were already in the array",

        (Login, Kind::Missing) => "does not find the login name",
        (Login, Kind::Invented) => "invents a login name",
        (Login, Kind::Altered) => "returns the wrong login name",
        (Limit, Kind::Short) => "gives a LOGIN_NAME_MAX below 9",
        (Limit, Kind::Exceeded) => "returns a name longer than LOGIN_NAME_MAX allows",
        (Limit, Kind::Invented) => "suggests a fixed buffer size",
        (Limit, Kind::Zero) => "suggests a buffer size of 0",
        (Limit, Kind::Wrong) => "gives an error or a negative number as the buffer size",

        (Line, Kind::Altered) => "writes a line that differs from the entry",
        (Line, Kind::Cut) => "fails, but still writes output",
        (Line, Kind::Tidied) => "writes a malformed entry instead of refusing it",
        (Status, Kind::Zero) => "reports success although the line was not written",

        (Status, Kind::Negative) => "returns a negative value instead of an error number",
        (Status, Kind::Wrong) => "returns the wrong value",
        (Result, Kind::Altered) => "points *result at something other than the caller's struct",
        (Result, Kind::Wrong) => "fails without setting *result to NULL",
        (Errno, Kind::Untouched) => "fails without setting errno",
        (Errno, Kind::Wrong) => "reports another error number than the one it met",
        (NssStatus, Kind::Invented) => "returns a value that is not an NSS status",
        (NssStatus, Kind::Altered) => "returns NSS_STATUS_RETURN, which is for glibc's own use",
        (NssStatus, Kind::Wrong) => "returns a failure status although nothing failed",
        (Errnop, Kind::Untouched) => "fails without setting *errnop",
        (Errnop, Kind::Zero) => "fails with 0 in *errnop",
        (Errnop, Kind::Negative) => "fails with a negative number in *errnop",
        (Errnop, Kind::Wrong) => "returns NOTFOUND without ENOENT in *errnop",

        (Struct, Kind::Past) => "writes outside the caller's struct",
        (Kept, Kind::Altered) => "overwrites the result of an earlier non-reentrant call",
        (Cancellation, Kind::Altered) => "changes the thread's cancellation state",
        _ => return None,
    })
}

/// A headline for any symptom, since a baseline may name any output with any kind.
fn general_headline(symptom: Symptom) -> String {
    use FailureKind::*;
    let output = noun(symptom.output);
    let number = symptom.number_text().unwrap_or_default();
    match symptom.kind {
        Missing => format!("loses {output}"),
        Refused => "returns an error instead of an answer".into(),
        Hidden => "reports no error for a file that it cannot read".into(),
        WrongKey => format!("returns {output} that was not asked for"),
        Later => "returns a later duplicate instead of the first match".into(),
        Repeated => format!("returns {output} twice"),
        Reordered => format!("returns {output} out of file order"),
        Invented => format!("invents {output}"),
        Commented => format!("returns {output} from a commented-out line"),
        Wrapped => format!("wraps or clamps {output}"),
        Zero => format!("returns 0 for {output}"),
        Empty => format!("returns an empty string for {output}"),
        Cut => format!("cuts {output} short"),
        Altered => format!("alters {output}"),
        Disagrees => format!("disagrees with another function about {output}"),
        EndlessErange => "returns ERANGE however large the buffer is".into(),
        RefusesEnoughRoom => format!("returns ERANGE although {output} fits"),
        FromLoginUid => "returns the loginuid's name instead of the name used at login".into(),
        FromEnvironment => format!("takes {output} from $LOGNAME"),
        FromOtherRecord => format!("takes {output} from the wrong utmp record"),
        Null => format!("returns NULL for {output}"),
        Unreadable => format!("returns a bad pointer for {output}"),
        Signal if symptom.is_out_of_memory() => format!("runs out of memory ({number})"),
        Signal if symptom.number == libc::SIGABRT => format!("aborts ({number})"),
        Signal => format!("crashes ({number})"),
        Exit => "exits the process".into(),
        Corrupted => "corrupts the process's memory".into(),
        Reported => "triggers a sanitizer report".into(),
        Before => format!("writes before the start of {output}"),
        Past => format!("writes past the end of {output}"),
        Outside => format!("returns a pointer outside {output}"),
        Unterminated => format!("leaves a string unterminated in {output}"),
        Hang => "hangs".into(),
        Misaligned => format!("misaligns {output}"),
        Negative => format!("gives a negative number as {output}"),
        Set if symptom.output == Output::Status => {
            format!("returns {number} to say that there is no entry")
        }
        Set => format!("sets {output} to {number}"),
        Untouched => format!("does not set {output}"),
        Wrong => format!("gets {output} wrong"),
        Short => format!("gives too low a value for {output}"),
        Forged => "lets a separator in a field forge another field, member or line".into(),
        Closed => "closes one of the caller's descriptors".into(),
        Used => "reads or writes one of the caller's descriptors".into(),
        Leaked => format!("leaks {output}"),
        KeptOpen => "keeps a descriptor open".into(),
        Inherited => "keeps a descriptor open without FD_CLOEXEC".into(),
        Overridden => "lets a thread be cancelled while cancellation is disabled".into(),
        Race => "gives wrong answers when threads call at once".into(),
        Crossed => "gives one thread the answer to another thread's call".into(),
        HandedOver => "gives wrong answers when threads take turns".into(),
        Exceeded => format!("exceeds {output}"),
        Unpredicted => format!("differs from the dialect's prediction of {output}"),
        Lenient => format!("returns {output} from a malformed line"),
        Tidied => format!("has its own reading of white space in {output}"),
        NeedsExtraRoom => "needs a larger buffer than the entry takes".into(),
        Absent => "is absent".into(),
        Undeclared => "is not declared as its manual page says".into(),
        Written => "writes to standard output or standard error".into(),
        PastLimit => format!("takes {output} past its limit"),
        Excluded => "adds the group that it was told to leave out".into(),
        MidLine => format!("leaves {output} in the middle of a line"),
    }
}

/// What a headline calls `output`.
fn noun(output: Output) -> &'static str {
    match output {
        Output::Entry => "an entry",
        Output::Name => "the name",
        Output::Password => "the password field",
        Output::Uid => "the uid",
        Output::Gid => "the gid",
        Output::Gecos => "the gecos field",
        Output::Dir => "the home directory",
        Output::Shell => "the shell",
        Output::Members => "the member list",
        Output::Group => "one of the user's groups",
        Output::Base => "the base group",
        Output::Login => "the login name",
        Output::Process => "the process",
        Output::Buffer => "the buffer",
        Output::Struct => "the caller's struct",
        Output::Line => "the line",
        Output::Count => "*ngroups",
        Output::Status => "the return value",
        Output::Result => "*result",
        Output::Errno => "errno",
        Output::Argument => "a read-only argument",
        Output::Kept => "the result of an earlier non-reentrant call",
        Output::Descriptor => "a descriptor",
        Output::Memory => "memory",
        Output::Threads => "the threads' answers",
        Output::Cancellation => "the thread's cancellation state",
        Output::Limit => "a limit",
        Output::Function => "the function",
        Output::Array => "the caller's array",
        Output::NssStatus => "the status",
        Output::Errnop => "*errnop",
        Output::Stream => "the stream",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn symptom(id: &str) -> Symptom {
        Symptom::parse(id).unwrap()
    }

    #[test]
    fn a_signal_is_named_by_what_it_means() {
        assert_eq!(symptom("process:killed:SIGSEGV").summary(), "crashes (SIGSEGV)");
        assert_eq!(symptom("process:killed:SIGABRT").summary(), "aborts (SIGABRT)");
        assert_eq!(symptom("process:killed:SIGKILL").summary(), "runs out of memory (SIGKILL)");
    }

    #[test]
    fn a_headline_that_mentions_a_comment_names_its_circumstance_and_a_crash_does_not() {
        let commented = symptom("group:from-comment");
        assert_eq!(commented.summary(), "grants a group from a commented-out line");
        assert!(commented.names_its_circumstance());
        assert!(!symptom("process:killed:SIGSEGV").names_its_circumstance());
    }
}
