//! glibc only passes on what an entry point does wrong.

use std::collections::HashSet;

use crate::judge::finding::Finding;
use crate::model::case::Way;
use crate::model::function::Function;

/// The entry points that have gone wrong in one case, when called directly.
#[derive(Default)]
pub struct Echoes(HashSet<Function>);

impl Echoes {
    /// Drops the breaches of calls through glibc whose entry point is among those.
    pub fn remove(&mut self, findings: &mut Vec<Finding>) {
        let counts = |it: &&Finding| it.call.route.is_direct() && it.mismatch.broken.rule.counts();
        self.0.extend(findings.iter().filter(counts).map(|it| it.call.function));
        findings.retain(|it| {
            it.call.route.way != Way::Through
                || it.call.function.entry_form().is_none_or(|entry| !self.0.contains(&entry))
        });
    }
}
