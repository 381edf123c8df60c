//! What a report says of whose functions were judged, and of those that were not.

use super::layout::wrapped;
use crate::model::libc::Facts;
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
    lines.iter().map(|line| wrapped(line) + "\n").collect()
}
