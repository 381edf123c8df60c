//! Writes the end of a reproducer that, after its failure, calls another function of the same
//! library to show that it gets the same input right.

use super::answer::{keep_for, observed_numbers};
use super::check::{Check, observation};
use super::results::{Keep, found};
use super::syntax::expr::{call, choice};
use super::syntax::strings::{escape_percent, literal};
use super::writer::Writer;
use crate::explain::Contrast;
use crate::model::show;

impl Writer<'_> {
    /// Ends the program as `assert_and_end` does, but after a failure also makes the other call and
    /// prints what that gives.
    pub fn assert_and_contrast(&mut self, check: &Check, contrast: &Contrast) {
        let status = self.success_status();
        self.source.paragraph();
        self.source.when(check.condition(), format!("return {status}"));
        self.print_failure(check);

        self.source.paragraph();
        self.source.comment("The same library gets the same input right in this call.");
        let action = &contrast.action;
        let function = action.call.function;
        let observed = if contrast.observed.seen.value.entry().is_some() {
            let answers = self.oracle.answers(action);
            self.call_for_answer(action, &answers, keep_for(function, &answers)).observed
        } else {
            let keep = if action.fault.is_some() { Keep::ResultAndErrno } else { Keep::Result };
            self.call_for_answer(action, &[], keep);
            let entry = choice(found(function), literal("an entry"), literal("no entry"));
            let numbers = observed_numbers(action, keep);
            [observation("%s", vec![entry])].into_iter().chain(numbers).collect()
        };
        self.hide_real_data();
        let mut format = escape_percent(format!("but {} gives ", action.call).as_bytes());
        format.extend(show::joined(observed.iter().map(|part| &part.format), ", ").bytes());
        format.push(b'\n');
        let arguments = observed.into_iter().flat_map(|part| part.arguments);
        self.source
            .statement(call("printf", [literal(format)].into_iter().chain(arguments).collect()));
        self.source.statement("return 1");
    }
}
