//! The functions that a baseline was saved with, and how a target differs from those.

use std::collections::BTreeSet;
use std::fmt;

use super::format1::function_named;
use crate::explain::CauseRecord;
use crate::model::function::Function;
use crate::model::libc::Facts;
use crate::model::provider::tested;
use crate::model::show;

/// What a baseline's `has`, `supplies` and `left-out` lines say. A file may lack them all.
#[derive(Clone, Default)]
pub struct SavedFunctions {
    /// The functions that the target had.
    had: BTreeSet<Function>,
    /// Whether `had` came from the user's library. If so, a function that only the libc still
    /// defines counts as gone.
    is_library: bool,
    /// The functions that were left out of every run that has been saved to this baseline.
    left_out: BTreeSet<Function>,
}

/// How the functions of a target differ from those of a baseline.
#[derive(Default)]
pub struct FunctionChanges {
    /// The baseline's target had these, and this one does not. That fails a check.
    pub gone: BTreeSet<Function>,
    /// The baseline has judged these, and this run does not.
    newly_left_out: BTreeSet<Function>,
}

/// The functions that the target has. With `by_library`, and if the target has a library of the
/// user's, only the functions that this library defines count.
fn provided(facts: &Facts, by_library: bool) -> BTreeSet<Function> {
    let library = facts.provider.library().filter(|_| by_library);
    let is_provided = |function: &Function| {
        facts.is_present(*function)
            && library.is_none_or(|library| library.functions.contains(function))
    };
    tested(&Function::all().filter(is_provided).collect())
}

impl SavedFunctions {
    pub fn parse_line(&mut self, keyword: &str, rest: &str) -> Result<(), String> {
        let functions = rest.split_whitespace().map(function_named).collect::<Result<_, _>>()?;
        if keyword == "left-out" {
            self.left_out = functions;
        } else {
            self.had = functions;
            self.is_library = keyword == "supplies";
        }
        Ok(())
    }

    pub fn changes(&self, facts: &Facts) -> FunctionChanges {
        let mut gone = &self.had - &provided(facts, self.is_library);
        // A probe built for the user's library may not link the libc's functions. Those are left
        // out of the run, and must not be reported as gone from the libc.
        let is_in_question = |function| self.is_library || !facts.left_out.contains(&function);
        gone.retain(|&function| facts.selection.admits(function) && is_in_question(function));
        let newly_left_out = &(&facts.left_out - &self.left_out) - &gone;
        FunctionChanges { gone, newly_left_out }
    }

    /// The function lists to save in a new baseline of the target that `facts` describes.
    pub fn of(facts: &Facts) -> Self {
        Self {
            had: provided(facts, true),
            is_library: facts.provider.library().is_some(),
            left_out: facts.left_out.clone(),
        }
    }

    /// The function lists to save when this baseline is updated from the target that `facts`
    /// describes. A function that is gone stays listed unless `accepts_losses` is set.
    pub fn updated(&self, facts: &Facts, accepts_losses: bool) -> Self {
        let gone = self.changes(facts).gone;
        let is_kept =
            |function: &&Function| !(accepts_losses && facts.selection.admits(**function));
        let mut updated = Self::of(facts);
        updated.had.extend(self.had.iter().filter(is_kept));
        updated.left_out = &updated.left_out & &(&self.left_out | &gone);
        updated
    }
}

impl fmt::Display for SavedFunctions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keyword = if self.is_library { "supplies" } else { "has" };
        for (keyword, functions) in [(keyword, &self.had), ("left-out", &self.left_out)] {
            if !functions.is_empty() {
                writeln!(out, "{keyword} {}", show::joined(functions, " "))?;
            }
        }
        Ok(())
    }
}

/// Whether the cause shows in one of `functions`, or one of its witnesses calls one.
fn involves(cause: &CauseRecord, functions: &BTreeSet<Function>) -> bool {
    let actions = cause.witnesses.iter().flat_map(|witness| witness.case.actions());
    let called = actions.map(|action| &action.call.function);
    cause.functions.iter().chain(&cause.seen_in).chain(called).any(|own| functions.contains(own))
}

impl FunctionChanges {
    /// Whether this run leaves out functions that the baseline has judged. Cases then make fewer
    /// calls, so a recorded answer may vanish, or a new one appear, with no change in the target.
    pub fn is_narrower(&self) -> bool {
        !self.newly_left_out.is_empty()
    }

    /// Whether this run cannot tell if the cause is fixed.
    pub fn leaves_out(&self, cause: &CauseRecord) -> bool {
        involves(cause, &self.newly_left_out)
    }

    /// Whether the cause may have gone only because a function has.
    pub fn removes(&self, cause: &CauseRecord) -> bool {
        involves(cause, &self.gone)
    }
}
