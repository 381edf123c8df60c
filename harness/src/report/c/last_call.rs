//! Writes the steps of a witness, and the check of the call that ends them.
//!
//! Each function here returns `None` if nothing is left to check once its statements have run.

use super::answer::keep_for;
use super::call::id_constant;
use super::check::{Check, observation};
use super::results::{Keep, entry_pointer, not_found, result_pointer, return_variable};
use super::syntax::expr::{Expr, all, call_helper, eq, exprs, not, same_text};
use super::syntax::helpers::APPEND;
use super::syntax::strings::{literal, text};
use super::writer::Writer;
use crate::judge::expectation::{Descriptors, Expectation, Presence, Property};
use crate::model::case::{Action, Call, Context, Stage, Step};
use crate::model::entry::{field_names, id_names};
use crate::model::function::{Function, Shape};

/// Returns the condition that an enumeration's entry is the first one that `lookup` asks for.
fn is_first_match(lookup: &Call) -> Expr {
    let db = lookup.function.db();
    let pointer = entry_pointer(db);
    let has_key = match &lookup.name {
        Some(name) => same_text(format!("{pointer}->{}", field_names(db)[0]), text(name)),
        None => eq(format!("{pointer}->{}", id_names(db)[0]), id_constant(lookup.id)),
    };
    all([not("*got"), has_key])
}

impl Writer<'_> {
    /// Writes the steps, and returns the check of what the oracle expects of the last.
    pub fn last_call_check(&mut self, steps: &[Step]) -> Option<Check> {
        let Some((Step::Call(last), before)) = steps.split_last() else {
            self.unchecked_steps(steps);
            return None;
        };
        match self.oracle.expect(before, last) {
            Expectation::Returns => {
                self.unchecked_steps(steps);
                None
            }
            Expectation::Answer(answers) => {
                self.unchecked_steps(before);
                self.source.paragraph();
                let keep = keep_for(last.call.function, &answers);
                self.in_context(last, |writer| Some(writer.call_for_answer(last, &answers, keep)))
            }
            Expectation::Enumeration { first_step, any_of } => {
                self.unchecked_steps(&before[..first_step]);
                self.source.paragraph();
                Some(self.enumeration_check(&before[first_step..], last, &any_of))
            }
            // A thread's descriptors are counted once it has ended.
            Expectation::Property { property: property @ Property::Descriptors(_), .. }
                if last.call.context.is_in_new_thread() =>
            {
                self.steps_before_property(before, last, &property);
                self.unchecked_call(last);
                Some(self.property_check(last, &property))
            }
            Expectation::Property { property, presence } if last.call.context != Context::Main => {
                self.unchecked_steps(before);
                self.in_context(last, |writer| {
                    writer.steps_before_property(&[], last, &property);
                    writer.last_property_check(last, &property, presence)
                })
            }
            Expectation::Property { property, presence } => {
                self.steps_before_property(before, last, &property);
                self.last_property_check(last, &property, presence)
            }
            Expectation::AfterCancellation(property) => {
                self.steps_before_property(before, last, &property);
                self.cancelled_call(last);
                Some(self.property_check(last, &property))
            }
        }
    }

    /// Writes the steps that lead up to `last`, and starts to watch what the property is about.
    fn steps_before_property(&mut self, steps: &[Step], last: &Action, property: &Property) {
        // Descriptors are counted once the caller's own are open, and before the libc has any.
        let may_open = |step: &Step| matches!(step, Step::Stage(stage) if !matches!(stage, Stage::Services(_)));
        let last_stage = steps.iter().rposition(may_open);
        let (staging, calls) = steps.split_at(last_stage.map_or(0, |at| at + 1));
        self.unchecked_steps(staging);
        self.source.paragraph();
        if let &Property::Descriptors(rule) = property {
            if rule == Descriptors::NoneClosed {
                self.open_callers_descriptors();
            }
            if last.call.function.shape() == Shape::Put {
                self.ensure_sink();
            }
            self.watch_descriptors(rule);
        }
        self.unchecked_steps(calls);
    }

    /// Makes the last call. If it goes through a whole enumeration, each call is checked.
    fn last_property_check(
        &mut self,
        last: &Action,
        property: &Property,
        presence: Option<Presence>,
    ) -> Option<Check> {
        self.declare_arguments(last);
        self.begin_fault(last);
        if !last.all {
            self.fill_memory(last);
            let check = self.call_for_property(last, property, presence);
            self.end_fault(last);
            return Some(check);
        }
        self.open_enumeration_loop();
        self.fill_memory(last);
        let check = self.call_for_property(last, property, presence);
        self.assert(&check);
        self.source.when(not_found(last.call.function), "break");
        self.source.close();
        None
    }

    /// Moves the text in `got` to the variable `first`, for comparison with a later one.
    fn set_first_aside(&mut self) {
        self.source.assign("char *", "first", "strdup(got)");
        self.source.paragraph();
        self.clear_got();
    }

    fn same_as_first_check(&self, words: String) -> Check {
        let format = format!("\"{0}\" after \"{0}\"", self.got_format());
        Check::new(same_text("got", "first"), words, observation(format, exprs!["got", "first"]))
    }

    /// Writes the steps, and returns the check that the last call gives the same entries as an
    /// earlier function did. That function is `compared_with`, or else the first that yields entries.
    pub fn agreement_check(
        &mut self,
        steps: &[Step],
        compared_with: Option<Function>,
    ) -> Option<Check> {
        let (Step::Call(last), before) = steps.split_last()? else { return None };
        let function = last.call.function;
        let mut earlier = before.iter().flat_map(Step::actions).map(|action| action.call.function);
        let compared_with =
            compared_with.or_else(|| earlier.find(|called| called.yields_entry()))?;
        self.clear_got();
        for step in before {
            match step {
                Step::Call(action)
                    if action.call.function == compared_with && compared_with.is_enumeration() =>
                {
                    let only_if = (!function.is_enumeration()).then(|| is_first_match(&last.call));
                    self.collect_all(action, Keep::Result, only_if);
                }
                Step::Call(action) if action.call.function == compared_with => {
                    self.collect_one(action)
                }
                _ => self.unchecked_steps(std::slice::from_ref(step)),
            }
        }
        self.set_first_aside();
        if function.is_enumeration() {
            self.collect_all(last, Keep::Result, None);
        } else {
            self.collect_one(last);
        }
        Some(self.same_as_first_check(format!("the same from {function} as from {compared_with}")))
    }

    /// Writes the steps, and returns the check that the static result of the last call of
    /// `function` reads the same after the calls that follow it.
    pub fn kept_result_check(&mut self, steps: &[Step], function: Function) -> Option<Check> {
        let (at, action) = steps.iter().enumerate().rev().find_map(|(at, step)| match step {
            Step::Call(action) if action.call.function == function => Some((at, action)),
            _ => None,
        })?;
        let describe_kept = if function.yields_entry() {
            self.append_entry(function.db(), "kept")
        } else {
            call_helper(APPEND, exprs!["got", literal("%s"), "kept"])
        };
        self.unchecked_steps(&steps[..at]);
        self.call(action, Keep::Result);
        let (pointer_type, _) = return_variable(function);
        self.source.assign(&pointer_type, "kept", result_pointer(function));
        self.clear_got();
        self.source.when("kept", describe_kept.clone());
        self.set_first_aside();
        self.unchecked_steps(&steps[at + 1..]);
        self.source.when("kept", describe_kept);
        Some(self.same_as_first_check("the first result unchanged".into()))
    }
}
