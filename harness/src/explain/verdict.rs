//! The verdict on a finding, which its circumstances can lower from a violation to a hazard.

use super::circumstances::Circumstance;
use crate::judge::Finding;
use crate::model::case::{Fault, Step};
use crate::model::citation::Citation;
use crate::model::function::{Function, Shape};
use crate::model::rule::{Rule, Verdict};
use crate::model::symptom::{BrokenRule, FailureKind, Output, SymptomClass};

/// A finding, with all that its verdict depends on.
pub struct Grounds<'a> {
    pub rule: Rule,
    pub finding: &'a Finding,
    /// The steps of its case, the last of which has the finding.
    pub steps: &'a [Step],
    /// The circumstances that it needs.
    pub circumstances: &'a [Circumstance],
    /// Whether a function is one of those at fault.
    pub is_blamed: &'a dyn Fn(&Function) -> bool,
}

fn called(step: &Step) -> impl Iterator<Item = Function> {
    step.actions().iter().map(|action| action.call.function)
}

impl Grounds<'_> {
    /// The verdict, and the page that it rests on.
    pub fn citation(&self) -> Citation {
        let function = self.finding.function();
        let broken = BrokenRule { rule: self.rule, symptom: self.finding.symptom() };
        let citation = match self.finding.call.route.is_to_module() {
            true => broken.citation_in_module(function),
            false => broken.citation(function, &self.other_functions()),
        };
        let why = self.undefined_call().or_else(|| self.undefined_data());
        match why {
            Some(why) if citation.verdict == Verdict::Violation => Citation::hazard(&why),
            _ => citation,
        }
    }

    fn needs(&self, circumstance: Circumstance) -> bool {
        self.needs_any(|needed| needed.is(circumstance))
    }

    fn needs_any(&self, property: impl Fn(Circumstance) -> bool) -> bool {
        self.circumstances.iter().copied().any(property)
    }

    /// The functions that had a part in the finding, beside the one that showed it.
    fn other_functions(&self) -> Vec<Function> {
        match self.finding.symptom().output {
            Output::Threads => self.steps.last().into_iter().flat_map(called).collect(),
            Output::Kept => {
                self.steps.iter().rev().flat_map(called).filter(self.is_blamed).take(1).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Says why no page forbids the finding, if they leave open what calls made in this way do.
    fn undefined_call(&self) -> Option<String> {
        let function = self.finding.function();
        let is_unsafe = |function: &Function| !function.is_thread_safe();
        let actions = self.steps.iter().flat_map(Step::actions);
        let cancelled = actions
            .filter(|action| matches!(action.fault, Some(Fault::Cancel { .. })))
            .map(|action| action.call.function)
            .filter(|_| self.needs(Circumstance::CANCELLED));

        if self.needs(Circumstance::NEGATIVE_COUNT) {
            Some("No page gives a negative count a meaning".into())
        } else if self.needs(Circumstance::NULL_ARRAY) {
            Some("No page lets the array be null".into())
        } else if self.needs(Circumstance::ALIASED_KEY) {
            Some("POSIX lets a call overwrite the last result".into())
        } else if self.needs(Circumstance::REUSED_DESCRIPTORS) {
            Some("No page lets a program close descriptors that it did not open".into())
        } else if self.needs(Circumstance::NO_SETENT) {
            Some("The glibc manual lets such a call fail".into())
        } else if self.needs_any(Circumstance::is_cancellation)
            && let Some(other) =
                cancelled.clone().chain([function]).find(|function| !function.is_in_posix())
        {
            Some(format!("The rules of cancellation are POSIX's, which lacks {other}"))
        } else {
            let cancelled = cancelled.clone().find(is_unsafe)?;
            Some(format!(
                "{cancelled} need not be thread-safe, so POSIX leaves it undefined to cancel it \
                 (XSH 2.9.5.2)"
            ))
        }
    }

    /// Says why no page forbids the finding, if they leave open what to make of such data.
    fn undefined_data(&self) -> Option<String> {
        let function = self.finding.function();
        let symptom = self.finding.symptom();
        let is_about_file =
            symptom.class() == SymptomClass::Answer && self.rule != Rule::KeyMatches;
        let has_fixed_buffer = matches!(function.shape(), Shape::Getpw | Shape::Cuserid);
        let needs_length = self.needs_any(Circumstance::is_length);
        // The error for too little room is fixed, so another one is no lawful limit there.
        let reports_limit = symptom.kind == FailureKind::Refused
            && matches!(
                self.rule,
                Rule::EntryFound | Rule::EnumerationComplete | Rule::LargeBufferWorks
            )
            && (needs_length || self.needs(Circumstance::LARGE_BUFFER));
        let folds_case = self.rule == Rule::KeyMatches
            && self.finding.call.route.is_to_module()
            && self.needs(Circumstance::UPPER_CASE);

        if self.needs_any(Circumstance::is_bad_reply) {
            Some("No page says what to make of a bad reply".into())
        } else if is_about_file && self.needs_any(Circumstance::is_undefined) {
            Some("No page defines such a line".into())
        } else if is_about_file && has_fixed_buffer && needs_length {
            Some(format!("No page fixes a length that {function} must cope with"))
        } else if reports_limit {
            Some("No page forbids a limit on size that is reported as an error".into())
        } else if folds_case {
            Some("A directory may ignore the case of letters on purpose".into())
        } else if self.rule == Rule::CuseridRight && self.needs(Circumstance::DUPLICATE) {
            Some("The page does not say which of several names cuserid gives".into())
        } else {
            None
        }
    }
}
