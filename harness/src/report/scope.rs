//! What a report says of its scope: whose functions were judged, and what was left out or allowed.

use std::collections::BTreeSet;

use super::layout::{FAILURE, block, wrapped};
use crate::model::function::Function;
use crate::model::libc::Facts;
use crate::model::policy::Policy;
use crate::model::provider::{TESTED_COUNT, tested};
use crate::model::show;

/// The lines of a summary that say what the user's library supplies, and what is left out.
pub fn text(facts: &Facts) -> String {
    let mut lines = Vec::new();
    if let Some(library) = facts.provider.library() {
        let count = tested(&library.functions).len();
        lines.push(format!("{} supplies {count} of the {TESTED_COUNT} functions", library.name));
    }
    let left_out = tested(&facts.left_out);
    if !left_out.is_empty() {
        lines.push(format!("left out: {}", show::joined(left_out, ", ")));
    }
    if !facts.absent_members.is_empty() {
        let names = show::joined(facts.absent_members.names(), ", ");
        lines.push(format!("absent members, which entries show as empty fields: {names}"));
    }
    lines.iter().map(|line| wrapped(line) + "\n").collect()
}

/// What is wrong with a function that the baseline's target had.
pub const GONE: &str = "the baseline's target had this function, and this one does not";

/// A block for each such function.
pub fn gone_text(gone: &BTreeSet<Function>) -> String {
    gone.iter().map(|function| block(FAILURE, "gone", function.name(), GONE, &[])).collect()
}

/// The line of a fuzz run's summary that counts the causes which `policy` has allowed.
pub fn allowed_text(policy: &Policy, ids: &BTreeSet<String>) -> String {
    if ids.is_empty() {
        return String::new();
    }
    let count = show::count(ids.len(), "cause");
    wrapped(&format!("{count} allowed by{policy}: {}", show::joined(ids, ", "))) + "\n"
}
