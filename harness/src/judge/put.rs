//! The rules for putpwent and putgrent.

use super::conventions::not_minus_one;
use super::finding::{Mismatch, mismatch};
use super::state::ModelState;
use crate::model::case::{ERRNO_SENTINEL, read_record};
use crate::model::entry::Entry;
use crate::model::function::Db;
use crate::model::rule::Rule;
use crate::model::show::quoted;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Observed, Value};

/// The stream that `put*ent` writes to.
#[derive(Default)]
pub struct Sink {
    /// Whether the stream is on a device that is full.
    is_full: bool,
    /// What the stream's file holds.
    pub written: Vec<u8>,
}

impl Sink {
    /// Follows a switch to a full device, or to a new, empty file.
    pub fn reopen(&mut self, is_full: bool) {
        self.is_full = is_full;
        if !is_full {
            self.written.clear();
        }
    }

    pub fn judge_put(&mut self, state: &mut ModelState<'_>, observed: &Observed) {
        let Some(entry) = &observed.call.entry else { return };
        let Value::Written(written) = &observed.seen.value else { return };
        self.written.extend(written);
        // The call was not given the members that its struct lacks, and may write anything for them.
        let absent = state.facts.absent_members;
        let entry = &absent.blank(entry);
        let written = &absent.blank_line(entry.db, written);
        let line = entry.line();
        let put = Put {
            observed,
            entry,
            is_valid: read_record(entry.db, &line).as_ref() == Some(entry),
            right_output: [&line[..], b"\n"].concat(),
            written,
            device_is_full: self.is_full,
        };
        let found =
            if observed.seen.status == 0 { put.wrong_success() } else { put.wrong_failure() };
        state.report_any(&observed.call, found);
    }
}

/// One call of `put*ent`.
struct Put<'a> {
    observed: &'a Observed,
    entry: &'a Entry,
    /// Whether the entry's line reads back as the same entry.
    is_valid: bool,
    /// The entry's line and a newline.
    right_output: Vec<u8>,
    written: &'a [u8],
    device_is_full: bool,
}

impl Put<'_> {
    fn right_answer(&self) -> String {
        format!("0, wrote {}", quoted(&self.right_output))
    }

    fn answer(&self) -> String {
        self.observed.seen.answer(self.observed.call.function)
    }

    /// What is wrong with a call that returned 0.
    fn wrong_success(&self) -> Option<Mismatch> {
        let hides_error = Rule::PutErrorReported.by(Output::Status, FailureKind::Zero);
        if self.device_is_full {
            return Some(mismatch(
                hides_error,
                "returns -1, since the device is full",
                "returns 0",
            ));
        }
        let (broken, expected) = if self.is_valid {
            if self.written == self.right_output {
                return None;
            }
            (Rule::PutReadsBack.by(Output::Line, FailureKind::Altered), self.right_answer())
        } else if self.written.is_empty() {
            (hides_error, "-1, or 0 with a line written".into())
        } else if forges_nothing(self.entry, self.written) {
            (Rule::PutRefusesOdd.by(Output::Line, FailureKind::Tidied), "-1, wrote nothing".into())
        } else {
            let expected = "-1, or a line with the separator made harmless";
            (Rule::PutCannotForge.by(Output::Line, FailureKind::Forged), expected.into())
        };
        Some(mismatch(broken, expected, self.answer()))
    }

    /// What is wrong with a call that returned something other than 0.
    fn wrong_failure(&self) -> Option<Mismatch> {
        let observed = self.observed;
        let status = observed.seen.status;
        let should_return_zero = Rule::PutWritesLine.by(Output::Status, FailureKind::Wrong);
        if status > 0 && !self.is_valid && self.written.ends_with(b"\n") {
            let expected = "0, or a failure with nothing written";
            return Some(mismatch(should_return_zero, expected, observed.outcome()));
        }
        let may_have_met_fault = observed.injected().is_some() && self.written != self.right_output;
        if self.is_valid && !self.device_is_full && !may_have_met_fault {
            return Some(mismatch(should_return_zero, self.right_answer(), observed.outcome()));
        }
        // putpwent(3) promises -1 and errno. putgrent(3) promises only a value other than 0.
        if self.entry.db == Db::Passwd {
            if status != -1 {
                return Some(not_minus_one(status));
            }
            if observed.errno_is_unchanged() && observed.call.errno == ERRNO_SENTINEL {
                let broken = Rule::FailureSetsErrno.by(Output::Errno, FailureKind::Untouched);
                return Some(mismatch(broken, "-1, with errno set", observed.outcome()));
            }
        }
        if self.written.is_empty() {
            return None;
        }
        let broken = Rule::PutCannotForge.by(Output::Line, FailureKind::Cut);
        Some(mismatch(broken, "a failure with nothing written", self.answer()))
    }
}

/// Whether `written` is one line with the right number of fields and no added member, in which each
/// string of `entry` that holds no separator is unchanged.
fn forges_nothing(entry: &Entry, written: &[u8]) -> bool {
    let Some(line) = written.strip_suffix(b"\n").filter(|line| !line.contains(&b'\n')) else {
        return false;
    };
    let fields: Vec<_> = line.split(|&byte| byte == b':').collect();
    let has_separator = |text: &[u8]| text.contains(&b':') || text.contains(&b'\n');
    let are_unchanged = |strings: &[&[u8]]| {
        strings.iter().enumerate().all(|(index, &string)| {
            let original = entry.field(index);
            string == original || has_separator(original)
        })
    };
    match (entry.db, &fields[..]) {
        (Db::Passwd, &[name, password, _uid, _gid, gecos, dir, shell]) => {
            are_unchanged(&[name, password, gecos, dir, shell])
        }
        (Db::Group, &[name, password, _gid, members]) => {
            let members_written = members.split(|&byte| byte == b',').count();
            are_unchanged(&[name, password]) && members_written <= entry.members().count().max(1)
        }
        _ => false,
    }
}
