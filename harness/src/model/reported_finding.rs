//! A broken rule, as it is reported.

use serde::Serialize;

use super::rule::{Rule, Verdict};

/// One rule that one function broke in one case.
///
/// Every string is printable text: bytes from files and from the libc are escaped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ReportedFinding {
    /// The rule's id, such as `miss-keeps-errno`.
    pub rule: &'static str,
    /// The function at fault.
    pub function: &'static str,
    /// The case's name.
    pub case: String,
    /// How much it matters.
    pub verdict: Verdict,
    /// Whether the baseline has it.
    pub known: bool,
    /// Whether it would fail the run, but for `--fail-on` or `--allow`.
    pub allowed: bool,
    /// What should have happened.
    pub expected: String,
    /// What happened instead.
    pub observed: String,
    /// What the function does wrong, in words that follow its name.
    pub summary: &'static str,
    /// The call that showed it.
    pub call: String,
    /// What the call could see that bears on it, each with a label such as `passwd` or `login`.
    pub input: Vec<(&'static str, String)>,
    /// The id of its cause, such as `last-line-kept/no-final-newline`.
    pub cause: String,
    /// The rule whose id is in `rule`.
    #[serde(skip)]
    pub(crate) broken_rule: Rule,
}

impl ReportedFinding {
    /// Whether it fails the run: it is no lawful difference, the baseline does not have it, and it
    /// is not allowed.
    pub fn is_new(&self) -> bool {
        self.broken_rule.can_fail_run() && !self.known && !self.allowed
    }
}
