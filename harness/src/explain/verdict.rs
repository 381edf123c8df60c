//! The verdict on a cause, which its circumstances can lower from a violation to a hazard.

use super::cause::{Cause, CauseRecord};
use super::circumstances::Circumstance;
use crate::judge::Finding;
use crate::model::case::Step;
use crate::model::citation::Citation;
use crate::model::function::{Function, Shape};
use crate::model::rule::{Rule, Verdict};
use crate::model::symptom::{BrokenRule, Output, SymptomClass};

impl Cause {
    /// Its verdict, and the page that this rests on.
    pub fn citation(&self) -> Citation {
        self.record.citation(self.record.rule, &self.shown.finding, &self.shown.case.steps)
    }
}

impl CauseRecord {
    /// The verdict on one of its findings, which breaks `rule` at the last of `steps`.
    pub fn citation(&self, rule: Rule, finding: &Finding, steps: &[Step]) -> Citation {
        let broken = BrokenRule { rule, symptom: finding.symptom() };
        let citation = match finding.call.route.is_to_module() {
            true => broken.citation_in_module(finding.function()),
            false => broken.citation(finding.function(), &self.other_functions(finding, steps)),
        };
        match self.why_no_violation(rule, finding) {
            Some(why) if citation.verdict == Verdict::Violation => Citation::hazard(&why),
            _ => citation,
        }
    }

    /// The functions that had a part in the finding, beside the one that showed it.
    fn other_functions(&self, finding: &Finding, steps: &[Step]) -> Vec<Function> {
        let called = |step: &Step| -> Vec<Function> {
            step.actions().iter().map(|action| action.call.function).collect()
        };
        match finding.symptom().output {
            Output::Threads => steps.last().map(called).unwrap_or_default(),
            Output::Kept => {
                let latest_first = steps.iter().rev().flat_map(called);
                latest_first.filter(|function| self.functions.contains(function)).take(1).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Says why no page forbids the finding, if it needs a circumstance that they leave open.
    fn why_no_violation(&self, rule: Rule, finding: &Finding) -> Option<String> {
        let function = finding.function();
        let needs =
            |property: fn(Circumstance) -> bool| self.circumstances().iter().copied().any(property);
        let is_about_file =
            finding.symptom().class() == SymptomClass::Answer && rule != Rule::KeyMatches;
        let has_fixed_buffer = matches!(function.shape(), Shape::Getpw | Shape::Cuserid);

        if needs(|needed| needed.is(Circumstance::NEGATIVE_COUNT)) {
            Some("No page gives a negative count a meaning".into())
        } else if needs(|needed| needed.is(Circumstance::NO_SETENT)) {
            Some("The glibc manual lets such a call fail".into())
        } else if needs(Circumstance::is_bad_reply) {
            Some("No page says what to make of a bad reply".into())
        } else if needs(Circumstance::is_cancellation) && !function.is_in_posix() {
            Some(format!("The rules of cancellation are POSIX's, which lacks {function}"))
        } else if is_about_file && needs(Circumstance::is_undefined) {
            Some("No page defines such a line".into())
        } else if is_about_file && has_fixed_buffer && needs(Circumstance::is_length) {
            Some(format!("No page fixes a length that {function} must cope with"))
        } else {
            None
        }
    }
}
