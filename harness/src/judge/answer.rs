//! Hashes that tell one wrong answer from another within a case.
//!
//! Users' baselines hold these hashes, so what goes into them must never change.

use super::finding::Finding;
use crate::model::case::{Call, Fault};
use crate::model::show;
use crate::model::symptom::{FailureKind, Output, SymptomClass};
use crate::model::transcript::{Ending, Event, FILL_BYTE, Observed, Value};

/// From this size a buffer tests how a libc counts, and not how much room it needs.
const HUGE_BUFFER: u64 = 1 << 30;

/// Two hashes of a wrong answer. Neither depends on wording, on the size or the address of the
/// buffer, or on which open, read or allocation failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AnswerHashes {
    /// Covers the step, the function, the key, the faults so far, the symptom and the values that
    /// came back.
    pub exact: u32,
    /// The same without the values, for an answer whose values are garbage.
    pub without_values: u32,
}

impl AnswerHashes {
    /// The hashes of each of `findings`, which are those of `run`.
    pub fn of_each(run: &[Event], findings: &[Finding]) -> Vec<Self> {
        let faults = faults_that_struck(run);
        findings.iter().map(|finding| Self::of(run, &faults, finding)).collect()
    }

    fn of(run: &[Event], faults: &[(usize, String)], finding: &Finding) -> Self {
        let mut calls = run[..=finding.event].iter().rev().filter_map(Event::observed);
        // The event of a race, a leak or an overwritten result is no call, and follows its calls.
        let step = calls.next().map_or(0, |observed| observed.step);
        let faults: Vec<_> = faults.iter().filter(|(event, _)| *event <= finding.event).collect();

        let mut parts = Parts::default();
        parts.add(format!("{step} {} {}", finding.function(), finding.symptom()));
        parts.add_arguments(&finding.call);
        for (_, fault) in &faults {
            parts.add(fault);
        }
        let without_values = parts.hash();

        // Where a fault leaves an enumeration depends on which read it struck.
        if let (Some(line), []) = (finding.mismatch.line, &faults[..]) {
            parts.add(format!("line {line}"));
        }
        if let Some(observed) = run[finding.event].observed() {
            parts.add_values(finding, observed, calls.next());
        }
        Self { exact: parts.hash(), without_values }
    }
}

/// Each distinct fault that struck, as text, with the first event at which it did.
fn faults_that_struck(run: &[Event]) -> Vec<(usize, String)> {
    let mut faults: Vec<(usize, String)> = Vec::new();
    for (event, observed) in run.iter().enumerate() {
        let Some(observed) = observed.observed() else { continue };
        let Some(fault) = observed.fault_that_struck() else { continue };
        let text = format!("{} {}", observed.step, without_position(fault));
        if faults.iter().all(|(_, earlier)| *earlier != text) {
            faults.push((event, text));
        }
    }
    faults
}

/// The fault without what one more open, read or allocation in the libc would shift.
fn without_position(fault: Fault) -> Fault {
    match fault {
        Fault::Open { errno, .. } => Fault::Open { nth: 1, errno },
        Fault::Read { errno, most, .. } => Fault::Read { nth: 1, errno, most },
        Fault::Memory { .. } => Fault::Memory { spare: 0 },
        Fault::Cancel { .. } => Fault::Cancel { read: 0 },
        other => other,
    }
}

/// The byte strings that a hash covers, each after its length.
#[derive(Default)]
struct Parts(Vec<u8>);

impl Parts {
    fn add(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.extend((bytes.as_ref().len() as u64).to_le_bytes());
        self.0.extend(bytes.as_ref());
    }

    fn hash(&self) -> u32 {
        short_hash(&self.0)
    }

    fn add_arguments(&mut self, call: &Call) {
        self.add(call.name());
        self.add(call.entry.as_ref().map(|entry| entry.line()).unwrap_or_default());
        let is_huge = call.size >= HUGE_BUFFER;
        self.add(format!("{} {} {is_huge}", call.id, call.route.is_direct()));
    }

    /// Adds the values that the finding is about. The call's other outputs have findings of their
    /// own if they are wrong, and may change freely if they are right.
    fn add_values(&mut self, finding: &Finding, observed: &Observed, before: Option<&Observed>) {
        let seen = &observed.seen;
        let symptom = finding.symptom();
        if symptom.class() == SymptomClass::Memory || seen.ending != Ending::Returned {
            return;
        }
        match symptom.output {
            Output::Descriptor => {
                let held_before = before.map_or(0, |call| call.seen.held);
                let opened = seen.held.saturating_sub(held_before);
                if symptom.kind == FailureKind::Leaked {
                    self.add([opened]);
                }
            }
            Output::Errno => self.add(show::errno(seen.errno)),
            Output::Result | Output::Argument | Output::Cancellation => {}
            Output::Members if symptom.kind == FailureKind::Misaligned => {}
            _ => self.add_answer(finding, observed),
        }
    }

    fn add_answer(&mut self, finding: &Finding, observed: &Observed) {
        let seen = &observed.seen;
        self.add(format!("{} {}", seen.status, seen.nss.map_or(0, |status| status.0)));
        // Whether errno says anything of this answer: an `_r` function returns its error.
        let tells_failure = seen.nss.is_some() || !observed.call.function.is_reentrant();
        let has_failed = seen.value == Value::None || seen.status < 0;
        if tells_failure && has_failed && !observed.errno_is_unchanged() {
            self.add(show::errno(seen.errno));
        }
        let is_cut_to_fit = observed.call.function.is_reentrant()
            && observed.call.size < Call::new(observed.call.function).size
            && matches!(finding.symptom().kind, FailureKind::Cut | FailureKind::Empty);
        match &seen.value {
            Value::None | Value::Unreadable => {}
            Value::Entry(entry) => {
                self.add(show::joined(entry.ids, " "));
                for field in entry.fields().filter(|_| !is_cut_to_fit) {
                    self.add([u8::from(field.text().is_some())]);
                    self.add(before_fill(field.bytes()));
                }
            }
            Value::Text(_) if is_cut_to_fit => {}
            Value::Text(text) | Value::Written(text) => self.add(before_fill(text)),
            Value::Groups { count, gids } => {
                // The order of a user's groups is the libc's choice.
                let mut gids = gids.clone();
                gids.sort_unstable();
                gids.dedup();
                self.add(format!("{count}: {}", show::joined(gids, " ")));
            }
        }
    }
}

/// The text up to where it runs into bytes of the buffer that the libc never wrote. How many of
/// those follow depends on the size of the buffer.
fn before_fill(text: &[u8]) -> &[u8] {
    let end = memchr::memmem::find(text, &[FILL_BYTE; 2]);
    &text[..end.map_or(text.len(), |end| end + 1)]
}

/// A hash of 32 bits, of which baselines hold many.
pub fn short_hash(bytes: &[u8]) -> u32 {
    let hash = show::hash(bytes);
    (hash ^ (hash >> 32)) as u32
}
