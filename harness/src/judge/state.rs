//! What a run has staged so far, and what has been said of it.

use std::collections::HashMap;
use std::sync::Arc;

use super::finding::{Finding, Mismatch, mismatch};
use crate::model::case::{Call, Case, Content, Daemon, File, Login};
use crate::model::function::{Db, Function};
use crate::model::libc::Facts;
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{BrokenRule, FailureKind, Output, SymptomClass};
use crate::model::transcript::Observed;

pub struct ModelState<'a> {
    pub facts: &'a Facts,
    pub files: [File; 2],
    pub login: Arc<Login>,
    pub daemon: Daemon,
    /// Whether a fault has struck in this run.
    pub answers_may_vary: bool,
    pub after_erange: bool,
    pub event: usize,
    /// Whether breaches at this event are wanted.
    pub keeps_findings: bool,
    /// What this event's call reads, if that is a stream or a file that it holds open.
    pub reading: Option<Arc<Content>>,
    /// Whether this event's answer has been found wrong. One wrong answer is one breach.
    pub wrong: bool,
    /// Whether a call since the start of the last soak has leaked a descriptor or damaged memory.
    pub has_leak_or_damage: bool,
    pub findings: Vec<Finding>,
    /// The index in `findings` of each lawful difference, of which one example is kept. Every wrong
    /// answer is kept, since a baseline accepts them one by one.
    differences: HashMap<(Function, BrokenRule), usize>,
}

impl<'a> ModelState<'a> {
    pub fn new(case: &Case, facts: &'a Facts) -> Self {
        Self {
            facts,
            files: facts.own_data().map_or(&case.files, |it| &it.own).clone().map(File::Content),
            login: Arc::default(),
            daemon: Daemon::default(),
            answers_may_vary: false,
            after_erange: false,
            event: 0,
            keeps_findings: true,
            reading: None,
            wrong: false,
            has_leak_or_damage: false,
            findings: Vec::new(),
            differences: HashMap::new(),
        }
    }

    /// The same world with nothing said of it, for trying an answer out.
    pub fn blank(&self) -> Self {
        let blank = Self::new(&Case::new("", b"", b"", Vec::new()), self.facts);
        Self {
            files: self.files.clone(),
            login: self.login.clone(),
            keeps_findings: false,
            ..blank
        }
    }

    pub fn file(&self, db: Db) -> File {
        self.files[db as usize].clone()
    }

    pub fn report(&mut self, call: &Call, mismatch: Mismatch) {
        let BrokenRule { rule, symptom } = mismatch.broken;
        // A feed command may lead to a format that keeps members as a set.
        let is_fed = || self.facts.module.as_ref().is_some_and(|it| it.module.feed().is_some());
        if rule == Rule::MemberOrder && is_fed() {
            return;
        }
        let about_answer =
            symptom.class() == SymptomClass::Answer || symptom.kind == FailureKind::Null;
        if self.wrong && (about_answer || !rule.counts()) {
            return;
        }
        self.wrong |= about_answer && rule.counts();
        self.has_leak_or_damage |=
            symptom.kind == FailureKind::Leaked || symptom.class() == SymptomClass::Memory;
        if !self.keeps_findings {
            return;
        }
        if rule.counts() {
            return self.findings.push(self.finding(call, mismatch));
        }
        match self.differences.get(&(call.function, mismatch.broken)) {
            None => {
                self.differences.insert((call.function, mismatch.broken), self.findings.len());
                self.findings.push(self.finding(call, mismatch));
            }
            // Of a sweep, the largest size refused says the most. It is the threshold less one.
            Some(&index)
                if symptom.kind == FailureKind::Roomy
                    && call.offset == 0
                    && self.findings[index].call.size < call.size =>
            {
                self.findings[index] = self.finding(call, mismatch);
            }
            Some(_) => {}
        }
    }

    fn finding(&self, call: &Call, mismatch: Mismatch) -> Finding {
        let content = self.reading.clone().or(self.file(call.function.db()).content().cloned());
        // A module's own data is no part of any case.
        let content = content.filter(|_| self.facts.own_data().is_none());
        let (event, after_erange) = (self.event, self.after_erange);
        Finding { event, call: call.clone(), content, after_erange, mismatch }
    }

    /// Whether something really went wrong, so that failing with `errno` is an honest answer.
    pub fn may_fail(&mut self, it: &Observed, file: &File, errno: i32) -> bool {
        let cause = match (it.injected(), file) {
            (Some(injected), _) => injected,
            (_, File::Directory) => libc::EISDIR,
            (_, File::Missing) => libc::ENOENT,
            _ => return false,
        };
        // No number is the right one for a bad reply.
        if errno != cause && errno > 0 && !it.had_bad_reply() {
            let broken = Rule::ErrorNumberKept.by(Output::Errno, FailureKind::Wrong);
            self.report(&it.call, mismatch(broken, show::errno(cause), show::errno(errno)));
        }
        true
    }

    pub fn hides_directory(&mut self, it: &Observed) {
        let observed = format!("{} for a directory", it.outcome());
        self.report(
            &it.call,
            mismatch(
                Rule::ErrorReported.by(Output::Entry, FailureKind::Hidden),
                "EISDIR",
                observed,
            ),
        );
    }
}

/// How a call that gave nothing did so.
pub fn lack(outcome: Outcome) -> FailureKind {
    if outcome == Outcome::Absent { FailureKind::Missing } else { FailureKind::Refused }
}

/// An `_r` call's wrong status where there was nothing to give.
pub fn wrong_status(rule: Rule, it: &Observed) -> BrokenRule {
    match Outcome::of(it) {
        Outcome::Absent => rule.by_setting(Output::Status, it.seen.status),
        _ => rule.by(Output::Entry, FailureKind::Refused),
    }
}

/// The key of a lookup, for a message.
pub fn key_text(it: &Observed) -> String {
    it.call.name.as_ref().map_or_else(|| it.call.id.to_string(), |name| show::quoted(name))
}
