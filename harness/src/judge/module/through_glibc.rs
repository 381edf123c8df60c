//! Keeps one fault of a module from being reported twice: for the direct call of its entry point,
//! and again for the call through glibc, which only passes the answer on.

use std::collections::HashSet;

use crate::judge::finding::Finding;
use crate::model::case::Way;
use crate::model::function::Function;

/// The entry points that have given a wrong answer in one case when called directly.
#[derive(Default)]
pub struct WrongEntryPoints(HashSet<Function>);

impl WrongEntryPoints {
    /// Notes the wrong answers of direct calls among `findings`, and drops the findings of calls
    /// through glibc that reach one of those entry points.
    pub fn drop_repeats(&mut self, findings: &mut Vec<Finding>) {
        for finding in findings.iter() {
            if finding.call.route.is_direct() && finding.rule().can_fail_run() {
                self.0.insert(finding.function());
            }
        }
        findings.retain(|finding| {
            let entry_point = finding.function().nss_form();
            finding.call.route.way != Way::Through
                || entry_point.is_none_or(|entry_point| !self.0.contains(&entry_point))
        });
    }
}
