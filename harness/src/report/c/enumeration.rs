//! Collects the entries of an enumeration, and prints its right results as a check.

use super::answer::{alternative, got_equals, keep_for, observed_numbers};
use super::check::{Alternative, Check, observation};
use super::describe::listing_text;
use super::results::{Keep, entry_pointer, found, not_found, returns_number};
use super::syntax::expr::{Expr, all, any, call, call_helper, choice, eq, exprs};
use super::syntax::helpers::{APPEND, LISTS_EACH_ONCE};
use super::syntax::strings::{literal, text};
use super::writer::Writer;
use crate::judge::expectation::{Entries, Listing, moves_same_cursor};
use crate::model::case::{Action, Step};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function};
use crate::model::show;

/// Returns the condition and the words for one right result of an enumeration by `function`.
fn listing_alternative(function: Function, listing: &Listing) -> Alternative {
    let lines = |entries: &[Entry]| text(&listing_text(entries));
    let mut parts = Vec::new();
    let mut conditions = Vec::new();
    match &listing.entries {
        Entries::Exactly(entries) => parts.push(got_equals(&listing_text(entries))),
        Entries::AnyOrder { required, optional } => parts.push(Alternative::new(
            call_helper(LISTS_EACH_ONCE, exprs!["got", lines(required), lines(optional)]),
            format!("each entry once ({} in all)", required.len()),
        )),
        Entries::StartOf(lists) => conditions.push(any(lists
            .iter()
            .map(|entries| eq(call("strncmp", exprs!["got", lines(entries), "strlen(got)"]), 0)))),
        Entries::Any => {}
    }
    parts.extend(listing.end.as_ref().map(|end| alternative(function, end)));
    let words = show::joined(parts.iter().map(|part| &part.words), ", then ");
    Alternative::new(all(parts.into_iter().map(|part| part.condition).chain(conditions)), words)
}

impl Writer<'_> {
    /// Adds the entry that a call has just given to `got`, as a line.
    fn append_line(&mut self, db: Db) {
        let append = self.append_entry(db, entry_pointer(db));
        self.source.statement(append);
        self.source.run(APPEND, exprs!["got", literal("\n")]);
    }

    /// Makes the call once, and adds its entry to `got` if it gives one.
    pub fn collect_one(&mut self, action: &Action) {
        self.declare_arguments(action);
        self.fill_memory(action);
        self.begin_fault(action);
        self.call(action, Keep::Result);
        self.source.open("if", found(action.call.function));
        self.append_line(action.call.function.db());
        self.source.close();
        self.end_fault(action);
    }

    /// Repeats the call until the enumeration ends, and adds its entries to `got`. With `only_if`,
    /// it adds only those for which that condition holds. The last call's results stay in scope.
    pub fn collect_all(&mut self, action: &Action, keep: Keep, only_if: Option<Expr>) {
        let function = action.call.function;
        self.declare_arguments(action);
        self.declare_entry_pointer(function.db());
        if returns_number(function) {
            self.source.declare("status", "int status = 0");
        }
        if keep == Keep::ResultAndErrno {
            self.source.declare("error", "int error = 0");
        }
        self.fill_memory(action);
        self.begin_fault(action);
        self.open_enumeration_loop();
        self.call(action, keep);
        self.source.when(not_found(function), "break");
        if let Some(condition) = only_if {
            self.source.open("if", condition);
            self.append_line(function.db());
            self.source.close();
        } else {
            self.append_line(function.db());
        }
        self.source.close();
        self.end_fault(action);
    }

    /// Writes `steps`, takes the enumeration of `last` to its end, and returns the check that all
    /// of its calls together gave one of `listings`.
    pub fn enumeration_check(
        &mut self,
        steps: &[Step],
        last: &Action,
        listings: &[Listing],
    ) -> Check {
        let function = last.call.function;
        self.clear_got();
        for step in steps {
            match step {
                Step::Call(action) if moves_same_cursor(action, last) && action.all => {
                    self.collect_all(action, Keep::Result, None);
                }
                Step::Call(action) if moves_same_cursor(action, last) => self.collect_one(action),
                _ => self.unchecked_steps(std::slice::from_ref(step)),
            }
        }
        let keep = keep_for(function, listings.iter().filter_map(|listing| listing.end.as_ref()));
        self.collect_all(last, keep, None);
        let shown = choice("*got", "got", literal("nothing"));
        let mut observed = vec![observation(self.got_format(), vec![shown])];
        observed.extend(observed_numbers(last, keep));
        let any_of =
            listings.iter().map(|listing| listing_alternative(function, listing)).collect();
        Check { any_of, observed }
    }
}
