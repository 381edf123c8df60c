//! putpwent and putgrent.

use super::contract::not_minus_one;
use super::finding::{Mismatch, mismatch};
use super::state::ModelState;
use crate::model::case::{ERRNO_SENTINEL, read_record};
use crate::model::entry::Entry;
use crate::model::function::Db;
use crate::model::rule::Rule;
use crate::model::show::quoted;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Observed, Value};

/// Where `put*ent` writes.
#[derive(Default)]
pub struct Sink {
    full: bool,
    pub written: Vec<u8>,
}

impl Sink {
    pub fn reopen(&mut self, full: bool) {
        self.full = full;
        if !full {
            self.written.clear();
        }
    }

    pub fn put(&mut self, state: &mut ModelState<'_>, it: &Observed) {
        if let (Some(entry), Value::Written(written)) = (&it.call.entry, &it.seen.value) {
            self.written.extend(written);
            verdict(it, entry, written, self.full)
                .into_iter()
                .for_each(|found| state.report(&it.call, found));
        }
    }
}

/// Whether `written` is one line whose fields stand where the entry's do, with each field that
/// held no separator as it was.
fn is_harmless(entry: &Entry, written: &[u8]) -> bool {
    let Some(line) = written.strip_suffix(b"\n").filter(|line| !line.contains(&b'\n')) else {
        return false;
    };
    let fields: Vec<_> = line.split(|&byte| byte == b':').collect();
    let places: &[usize] = if entry.db == Db::Passwd { &[0, 1, 4, 5, 6] } else { &[0, 1] };
    let kept = |(index, &place): (usize, &usize)| {
        entry.field(index).iter().any(|byte| b":\n".contains(byte))
            || fields[place] == entry.field(index)
    };
    match (entry.db, &fields[..]) {
        (Db::Passwd, [_, _, _, _, _, _, _]) => places.iter().enumerate().all(kept),
        (Db::Group, [_, _, _, list]) => {
            places.iter().enumerate().all(kept)
                && list.split(|&byte| byte == b',').count() <= entry.members().count().max(1)
        }
        _ => false,
    }
}

fn verdict(it: &Observed, entry: &Entry, written: &[u8], full: bool) -> Option<Mismatch> {
    let (status, line) = (it.seen.status, entry.line());
    let valid = read_record(entry.db, &line).as_ref() == Some(entry);
    let right = || format!("0, wrote {}", quoted(&[&line[..], b"\n"].concat()));
    let observed = it.seen.answer(it.call.function);
    let silent = it.errno_kept() && it.call.errno == ERRNO_SENTINEL;
    let is_whole = written.strip_suffix(b"\n") == Some(&line);
    Some(match status {
        0 if full => {
            mismatch(Rule::PutErrorReported.by(Output::Status, FailureKind::Zero), "-1", status)
        }
        0 if valid && is_whole => return None,
        0 if valid => {
            mismatch(Rule::PutReadsBack.by(Output::Line, FailureKind::Altered), right(), observed)
        }
        1.. if !valid && written.ends_with(b"\n") => mismatch(
            Rule::PutWritesLine.by(Output::Status, FailureKind::Wrong),
            "0, or nothing written",
            it.outcome(),
        ),
        _ if valid && !full && (it.injected().is_none() || is_whole) => mismatch(
            Rule::PutWritesLine.by(Output::Status, FailureKind::Wrong),
            right(),
            it.outcome(),
        ),
        // putgrent(3) promises only a value other than 0.
        ..-1 | 1.. if entry.db == Db::Passwd => not_minus_one(status),
        -1 if silent && entry.db == Db::Passwd => mismatch(
            Rule::FailureSetsErrno.by(Output::Errno, FailureKind::Untouched),
            "-1 and an error number",
            it.outcome(),
        ),
        _ if status != 0 && written.is_empty() => return None,
        0 if written.is_empty() => mismatch(
            Rule::PutErrorReported.by(Output::Status, FailureKind::Zero),
            "-1, or a line written",
            observed,
        ),
        0 if is_harmless(entry, written) => {
            mismatch(Rule::PutRefusesOdd.by(Output::Line, FailureKind::Tidied), "-1", observed)
        }
        0 => mismatch(
            Rule::PutCannotForge.by(Output::Line, FailureKind::Forged),
            "-1, or the separator made harmless",
            observed,
        ),
        _ => mismatch(
            Rule::PutCannotForge.by(Output::Line, FailureKind::Cut),
            "nothing written",
            observed,
        ),
    })
}
