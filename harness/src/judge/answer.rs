//! Hashes that tell one wrong answer from another within a case.
//!
//! Users' baselines hold these hashes, so what goes into them must never change.

use std::collections::{HashMap, HashSet};

use super::finding::Finding;
use crate::model::case::{Call, Fault, Outage};
use crate::model::function::Function;
use crate::model::outcome::Outcome;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output, SymptomClass};
use crate::model::transcript::{Ending, Event, FILL_BYTE, Observed, Value};

/// From this size a buffer tests how a libc counts, and not how much room it needs.
const HUGE_BUFFER: u64 = 1 << 30;

/// The hashes of a wrong answer. None depends on wording, on the size or the address of the buffer,
/// or on which open, read or allocation failed. A baseline records one of them.
#[derive(Clone, Copy, Debug)]
pub struct AnswerHashes {
    /// Covers the step, the function, the key, the faults so far, the symptom and the values that
    /// came back.
    pub exact: u32,
    /// The same without the values, for an answer whose values are garbage.
    pub without_values: u32,
    /// For a wrong errno, return value or `*result`: the same in any like call of its process.
    any_key: Option<u32>,
    /// The one to record.
    pub preferred: u32,
}

/// Calls of one process that should treat errno, the return value and `*result` alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct LikeCalls {
    function: Function,
    has_value: bool,
    lacks_room: bool,
    faults_so_far: usize,
}

/// What the hashes of a run's findings share.
struct Context<'a> {
    run: &'a [Event],
    /// Each distinct fault that struck, as text, with the first event at which it did.
    faults: Vec<(usize, String)>,
}

impl AnswerHashes {
    /// The hashes of each of `findings`, which are those of `run`.
    ///
    /// Where every one of some like calls breaks a convention in the same way, as every miss sets
    /// errno in some libcs, the hash without the key is preferred. That hides nothing, since none of
    /// those calls was right. And a call that becomes a miss when a bug is fixed is then not new.
    pub fn of_each(run: &[Event], findings: &[Finding]) -> Vec<Self> {
        if findings.is_empty() {
            return Vec::new();
        }
        let context = Context { run, faults: faults_that_struck(run) };
        let mut hashes: Vec<_> = findings.iter().map(|finding| context.hashes(finding)).collect();

        let mut finding_counts = HashMap::<u32, usize>::new();
        for any_key in hashes.iter().filter_map(|hashes| hashes.any_key) {
            *finding_counts.entry(any_key).or_default() += 1;
        }
        let call_counts = context.count_like_calls(findings);
        for (hashes, finding) in hashes.iter_mut().zip(findings) {
            if let (Some(any_key), Some(like)) = (hashes.any_key, context.like_calls(finding.event))
                && finding_counts.get(&any_key) == call_counts.get(&like)
            {
                hashes.preferred = any_key;
            }
        }
        hashes
    }

    /// Each hash under which a baseline may have recorded the answer.
    pub fn all(self) -> impl Iterator<Item = u32> {
        [self.exact, self.without_values].into_iter().chain(self.any_key)
    }
}

impl Context<'_> {
    fn faults_up_to(&self, event: usize) -> impl Iterator<Item = &String> {
        self.faults.iter().filter(move |(first, _)| *first <= event).map(|(_, fault)| fault)
    }

    fn like_calls(&self, event: usize) -> Option<LikeCalls> {
        let observed = self.run[event].observed()?;
        Some(LikeCalls {
            function: observed.call.function,
            has_value: observed.seen.value != Value::None,
            lacks_room: Outcome::of(observed) == Outcome::BufferTooSmall,
            faults_so_far: self.faults_up_to(event).count(),
        })
    }

    /// Leaves out the calls whose answers are wrong, since their conventions are not judged.
    fn count_like_calls(&self, findings: &[Finding]) -> HashMap<LikeCalls, usize> {
        let is_wrong_answer = |finding: &&Finding| {
            finding.rule().can_fail_run() && finding.symptom().output.is_answer()
        };
        let wrong: HashSet<_> =
            findings.iter().filter(is_wrong_answer).map(|finding| finding.event).collect();
        let mut counts = HashMap::new();
        for event in (0..self.run.len()).filter(|event| !wrong.contains(event)) {
            if let Some(like) = self.like_calls(event) {
                *counts.entry(like).or_default() += 1;
            }
        }
        counts
    }

    fn hashes(&self, finding: &Finding) -> AnswerHashes {
        let mut calls = self.run[..=finding.event].iter().rev().filter_map(Event::observed);
        // The event of a race, a leak or an overwritten result is no call, and follows its calls.
        let step = calls.next().map_or(0, |observed| observed.step);
        let mut common = Parts::default();
        common.add(format!("{} {}", finding.function(), finding.symptom()));
        self.faults_up_to(finding.event).for_each(|fault| common.add(fault));
        let any_key = self.any_key_hash(finding, common.clone());

        let mut parts = common;
        parts.add(format!("step {step}"));
        parts.add_arguments(&finding.call);
        let without_values = parts.hash();

        // Where a fault leaves an enumeration depends on which read it struck.
        if let (Some(line), None) = (finding.mismatch.line, self.faults_up_to(finding.event).next())
        {
            parts.add(format!("line {line}"));
        }
        if let Some(observed) = self.run[finding.event].observed() {
            parts.add_values(finding, observed, calls.next());
        }
        let exact = parts.hash();
        AnswerHashes { exact, without_values, any_key, preferred: exact }
    }

    fn any_key_hash(&self, finding: &Finding, mut parts: Parts) -> Option<u32> {
        let observed = self.run[finding.event].observed()?;
        let is_convention =
            matches!(finding.symptom().output, Output::Errno | Output::Status | Output::Result);
        let like = self
            .like_calls(finding.event)
            .filter(|_| is_convention && finding.rule().can_fail_run())?;
        // The first step tells this process from the case's others.
        let first_step = self.run.iter().find_map(Event::observed)?.step;
        parts.add(format!(
            "from {first_step} {} {} {}",
            like.has_value, like.lacks_room, observed.seen.status
        ));
        Some(parts.hash())
    }
}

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
        Fault::Daemon(Outage::Cut(_)) => Fault::Daemon(Outage::Cut(0)),
        other => other,
    }
}

/// The byte strings that a hash covers, each after its length.
#[derive(Clone, Default)]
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
                if matches!(symptom.kind, FailureKind::Leaked | FailureKind::KeptOpen) {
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
