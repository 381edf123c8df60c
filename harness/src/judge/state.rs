//! What the judge knows at one point of a run: the files and the login that the target sees, and
//! the findings so far.

use std::collections::HashMap;
use std::sync::Arc;

use super::finding::{Finding, Mismatch, mismatch};
use crate::model::case::{Call, Content, Daemon, File, Login, generous_size};
use crate::model::function::{Db, Function};
use crate::model::libc::Facts;
use crate::model::module::MOST_EXTRA_ROOM;
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{BrokenRule, FailureKind, Output, SymptomClass};
use crate::model::transcript::Observed;

/// What the shared rules allow a target beyond what they allow a libc.
#[derive(Clone, Copy, Default)]
pub struct Allowances {
    /// It may give a group's members in any order.
    pub any_member_order: bool,
    /// It may need a larger buffer than the entry takes.
    pub larger_buffer: bool,
    /// It may keep descriptors open between calls, as long as their number does not grow.
    pub kept_descriptors: bool,
    /// It answers from data of its own. That is no part of any case, so findings leave it out.
    pub own_data: bool,
}

/// The state that all rules share while one run is judged.
pub struct ModelState<'a> {
    pub facts: &'a Facts,
    pub allowances: Allowances,
    /// passwd and group as they are now.
    pub files: [File; 2],
    pub login: Arc<Login>,
    pub daemon: Daemon,
    /// Whether a call has met a fault or nscd has started, so that one question may lawfully get
    /// different answers.
    pub answers_may_vary: bool,
    /// Whether an earlier call returned ERANGE.
    pub after_erange: bool,
    /// Whether a call since the start of the last soak has leaked a descriptor or damaged memory.
    pub has_leak_or_damage: bool,

    /// The index of the event being judged.
    pub event: usize,
    /// Whether the caller of the judge wants the findings of this event.
    keeps_findings: bool,
    /// What this event's call reads, if that is a stream or a file that is held open.
    pub open_content: Option<Arc<Content>>,
    /// Whether this event's answer has been found wrong. A wrong answer gives only one finding.
    pub answer_is_wrong: bool,

    pub findings: Vec<Finding>,
    /// The index in `findings` of each lawful difference, of which one example is kept. Every wrong
    /// answer is kept, since a baseline accepts them one by one.
    differences: HashMap<(Function, BrokenRule), usize>,
}

impl<'a> ModelState<'a> {
    /// The state of a new process, which sees `files` and has no login.
    pub fn new(files: [File; 2], facts: &'a Facts, allowances: Allowances) -> Self {
        Self {
            facts,
            allowances,
            files,
            login: Arc::default(),
            daemon: Daemon::default(),
            answers_may_vary: false,
            after_erange: false,
            has_leak_or_damage: false,
            event: 0,
            keeps_findings: false,
            open_content: None,
            answer_is_wrong: false,
            findings: Vec::new(),
            differences: HashMap::new(),
        }
    }

    /// A state with the same files and login that keeps no findings, for trying an answer out.
    pub fn scratch_copy(&self) -> Self {
        let fresh = Self::new(self.files.clone(), self.facts, self.allowances);
        Self { login: self.login.clone(), ..fresh }
    }

    pub fn begin_event(&mut self, event: usize, keeps_findings: bool) {
        self.event = event;
        self.keeps_findings = keeps_findings;
        self.open_content = None;
        self.answer_is_wrong = false;
    }

    pub fn file(&self, db: Db) -> File {
        self.files[db as usize].clone()
    }

    /// A buffer size so large that ERANGE is wrong, for a call that reads `content`.
    pub fn ample_size(&self, content: &Content) -> u64 {
        let extra_room = if self.allowances.larger_buffer { MOST_EXTRA_ROOM } else { 0 };
        generous_size(content.bytes.len()) + extra_room
    }

    /// Records that `call` has broken a rule. Once its answer is known to be wrong, nothing more is
    /// recorded about that answer, and no lawful difference.
    pub fn report(&mut self, call: &Call, mismatch: Mismatch) {
        let BrokenRule { rule, symptom } = mismatch.broken;
        if rule == Rule::MemberOrder && self.allowances.any_member_order {
            return;
        }
        let is_about_answer =
            symptom.class() == SymptomClass::Answer || symptom.kind == FailureKind::Null;
        if self.answer_is_wrong && (is_about_answer || !rule.can_fail_run()) {
            return;
        }
        self.answer_is_wrong |= is_about_answer && rule.can_fail_run();
        self.has_leak_or_damage |=
            symptom.kind == FailureKind::Leaked || symptom.class() == SymptomClass::Memory;
        if !self.keeps_findings {
            return;
        }
        if rule.can_fail_run() {
            self.findings.push(self.finding(call, mismatch));
        } else {
            self.keep_one_example(call, mismatch);
        }
    }

    /// Reports the mismatch, if there is one.
    pub fn report_any(&mut self, call: &Call, mismatch: Option<Mismatch>) {
        if let Some(mismatch) = mismatch {
            self.report(call, mismatch);
        }
    }

    /// Keeps a lawful difference, unless an example of it in this function is kept already.
    fn keep_one_example(&mut self, call: &Call, mismatch: Mismatch) {
        let key = (call.function, mismatch.broken);
        let Some(&index) = self.differences.get(&key) else {
            self.differences.insert(key, self.findings.len());
            self.findings.push(self.finding(call, mismatch));
            return;
        };
        // The best example of a sweep is the largest size refused, one byte below the threshold.
        let is_better_example = mismatch.broken.symptom.kind == FailureKind::NeedsExtraRoom
            && call.offset == 0
            && self.findings[index].call.size < call.size;
        if is_better_example {
            self.findings[index] = self.finding(call, mismatch);
        }
    }

    fn finding(&self, call: &Call, mismatch: Mismatch) -> Finding {
        let file = &self.files[call.function.db() as usize];
        let content = self.open_content.as_ref().or(file.content());
        Finding {
            event: self.event,
            call: call.clone(),
            content: content.filter(|_| !self.allowances.own_data).cloned(),
            after_erange: self.after_erange,
            extra_room: self.facts.module.as_ref().map_or(0, |info| info.extra_room),
            mismatch,
        }
    }

    /// Whether the call was right to fail, because it met a fault or `file` cannot be read. If it
    /// was, but `errno` is not the error that it met, this reports that difference.
    pub fn accept_failure(&mut self, observed: &Observed, file: &File, errno: i32) -> bool {
        let error_met = match (observed.injected(), file) {
            (Some(injected), _) => injected,
            (None, File::Directory) => libc::EISDIR,
            (None, File::Missing) => libc::ENOENT,
            (None, File::Content(_)) => return false,
        };
        // No particular error number is the right one for a bad reply or an outage.
        let has_no_errno = observed.had_bad_reply()
            || observed.fault_that_struck().is_some_and(|fault| fault.is_outage());
        if errno != error_met && errno > 0 && !has_no_errno {
            let broken = Rule::ErrorNumberKept.by(Output::Errno, FailureKind::Wrong);
            let expected = format!("fails with {}", show::errno(error_met));
            let got = format!("fails with {}", show::errno(errno));
            self.report(&observed.call, mismatch(broken, expected, got));
        }
        true
    }

    /// Reports a call that gave a miss or the end, although its file is a directory.
    pub fn report_hidden_eisdir(&mut self, observed: &Observed) {
        let broken = Rule::ErrorReported.by(Output::Entry, FailureKind::Hidden);
        let got = format!("{}, although the file is a directory", observed.outcome());
        self.report(&observed.call, mismatch(broken, "fails with EISDIR", got));
    }
}

/// The kind of failure of a call that gave no entry where one was due.
pub fn kind_of_loss(outcome: Outcome) -> FailureKind {
    if outcome == Outcome::Absent { FailureKind::Missing } else { FailureKind::Refused }
}
