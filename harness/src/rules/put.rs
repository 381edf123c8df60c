//! putpwent and putgrent.

use super::{Complaint, Judge, Rule, complaint};
use crate::case::{ERRNO_SENTINEL, StreamSource, read_record};
use crate::entry::Entry;
use crate::function::Db;
use crate::show::quoted;
use crate::transcript::{Observed, Value};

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

fn verdict(it: &Observed, entry: &Entry, written: &[u8], full: bool) -> Option<Complaint> {
    let (status, line) = (it.seen.status, entry.line());
    let valid = read_record(entry.db, &line).as_ref() == Some(entry);
    let right = || format!("0, wrote {}", quoted(&[&line[..], b"\n"].concat()));
    let observed = it.seen.answer(it.call.function);
    Some(match status {
        0 if full => complaint(
            Rule::PutErrorReported,
            "reports success when the device is full",
            "-1",
            status,
        ),
        // putgrent(3) promises only a value other than 0.
        ..0 if it.errno_kept() && it.call.errno == ERRNO_SENTINEL && entry.db == Db::Passwd => {
            complaint(
                Rule::FailureSetsErrno,
                "fails without setting errno",
                "-1 and an error number",
                it.outcome(),
            )
        }
        _ if full => return None,
        0 if valid && written.strip_suffix(b"\n") == Some(&line) => return None,
        0 if valid => complaint(
            Rule::PutReadsBack,
            "writes something other than the entry's line",
            right(),
            observed,
        ),
        _ if valid => complaint(
            Rule::PutWritesLine,
            "does not return 0 for a valid entry",
            right(),
            it.outcome(),
        ),
        _ if status != 0 && written.is_empty() => return None,
        0 if is_harmless(entry, written) => complaint(
            Rule::PutRefusesOdd,
            "writes an entry that does not read back as given",
            "-1",
            observed,
        ),
        0 => complaint(
            Rule::PutCannotForge,
            "writes a separator as given, which forges a field, a member or a line",
            "-1, or the separator made harmless",
            observed,
        ),
        _ => complaint(
            Rule::PutCannotForge,
            "refuses an entry after writing part of it",
            "nothing written",
            observed,
        ),
    })
}

impl Judge<'_> {
    pub(super) fn put(&mut self, it: &Observed) {
        let (Some(entry), Value::Written(written)) = (&it.call.entry, &it.seen.value) else {
            return;
        };
        self.sink.written.extend(written);
        self.walks.disturb(StreamSource::Written);
        if let Some(found) = verdict(it, entry, written, self.sink.full) {
            self.report(it.call.function, found);
        }
    }
}
