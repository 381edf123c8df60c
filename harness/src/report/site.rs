//! Where a cause goes wrong in the library, as rows and as a backtrace.

use super::layout::Row;
use crate::explain::Cause;
use crate::model::crash::{BadAccess, Crash, Place};
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};

/// A backtrace shows this many frames at most.
const MOST_FRAMES_SHOWN: usize = 12;

/// `reading address 0`, `writing past the end of the buffer`, or nothing if that says no more than
/// the signal does.
fn access_words(access: BadAccess) -> Option<String> {
    let verb = access.is_write.map(|is_write| if is_write { "writing" } else { "reading" });
    Some(match access.place {
        Place::Null(address) => format!("{} address {address}", verb.unwrap_or("accessing")),
        Place::Buffer(side) => {
            format!("{} {} the buffer", verb.unwrap_or("accessing"), side.words())
        }
        Place::Elsewhere => format!("{} a bad address", verb?),
    })
}

/// A line for each frame, the innermost first.
pub fn backtrace_lines(crash: &Crash) -> Vec<String> {
    // The frames inside a general function such as abort are the libc's own business.
    let first = crash.innermost_own.unwrap_or(0).saturating_sub(1);
    let frames = &crash.stack[first..];
    let mut lines: Vec<_> =
        frames.iter().take(MOST_FRAMES_SHOWN).map(ToString::to_string).collect();
    if frames.len() > MOST_FRAMES_SHOWN {
        lines.push("and more".into());
    }
    lines
}

impl Cause {
    /// `split_members (grp.c:82)`
    pub fn location(&self) -> Option<String> {
        self.details.site.location().map(ToString::to_string)
    }

    /// What the witness gives, with what is known of its crash.
    pub fn observed_in_full(&self) -> String {
        let mut parts = vec![self.shown.finding.mismatch.observed.clone()];
        // A sanitizer has said all this in its own words.
        if let Some(crash) = &self.details.site.crash
            && self.shown.symptom().kind != FailureKind::Reported
        {
            parts.extend(crash.access.and_then(access_words));
            parts.extend(crash.callee().map(|callee| format!("in {callee}")));
        }
        show::joined(parts, ", ")
    }

    /// If the call wrote outside its buffer and then died, says where, in words to follow "wrote".
    pub fn write_before_death(&self) -> Option<String> {
        let overrun = self
            .details
            .site
            .overrun
            .as_ref()
            .filter(|_| self.shown.symptom().output == Output::Process)?;
        let frame = overrun.at_fence.as_ref().and_then(Crash::location);
        let place = frame.map(|frame| format!(", at {frame}")).unwrap_or_default();
        Some(format!("{} the buffer before it died{place}", overrun.side.words()))
    }

    /// [`Cause::rows`], with where it goes wrong. Snapshots must not have these.
    pub fn located_rows(&self) -> Vec<Row> {
        let mut rows = Vec::new();
        for (label, text) in self.rows() {
            match label {
                "impact" => {
                    rows.push((label, text));
                    rows.extend(self.location().map(|location| ("at", location)));
                }
                "observed" => {
                    rows.push((label, self.observed_in_full()));
                    rows.extend(self.write_before_death().map(|write| ("wrote", write)));
                }
                _ => rows.push((label, text)),
            }
        }
        rows
    }
}
