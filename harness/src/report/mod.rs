//! The result of a check, and the forms that it is written in.

pub mod html;
mod machine;
pub mod snapshot;
pub mod text;
pub mod trace;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

pub use machine::FORMAT_VERSION;

use crate::baseline::Accepted;
use crate::finding::Finding;
use crate::function::Function;
use crate::subject::Subject;

/// What a [`Check`](crate::Check) found. It displays as the text that the command prints.
pub struct Report {
    pub(crate) subject: Subject,
    /// What to call the baseline, if one applied.
    pub(crate) baseline: Option<String>,
    pub(crate) findings: Vec<Finding>,
    /// Entries of the baseline file that no longer occur.
    pub(crate) stale: Vec<Accepted>,
    pub(crate) cases: Vec<CaseOutcome>,
}

pub struct CaseOutcome {
    pub name: String,
    pub calls: usize,
    pub functions: BTreeSet<Function>,
    /// What could not be staged, and why.
    pub not_run: Vec<String>,
}

impl Report {
    /// True if there is no new finding, and no entry of a baseline file has gone stale.
    pub fn passed(&self) -> bool {
        self.stale.is_empty() && !self.findings.iter().any(Finding::is_new)
    }

    /// Every finding, worst consequence first, known ones and harmless ones included.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Each case of which a part could not be staged on this machine, and the reason.
    pub fn not_run(&self) -> impl Iterator<Item = (&str, &str)> {
        self.cases.iter().flat_map(|case| case.not_run.iter().map(|why| (&*case.name, &**why)))
    }

    /// The libc that was tested, such as `glibc 2.36`.
    pub fn libc(&self) -> String {
        self.subject.label()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", anstream::adapter::strip_str(&text::report(self)))
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// Findings with one cause.
pub struct Cause<'a> {
    /// The one that is easiest to read.
    pub example: &'a Finding,
    pub findings: Vec<&'a Finding>,
}

impl<'a> Cause<'a> {
    /// In the order of the rules. New findings are kept apart from known ones.
    pub fn group(findings: impl IntoIterator<Item = &'a Finding>) -> Vec<Self> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for finding in findings {
            groups.entry((finding.cause(), finding.known)).or_default().push(finding);
        }
        groups.into_values().filter_map(Self::of).collect()
    }

    pub fn of(findings: Vec<&'a Finding>) -> Option<Self> {
        let weight = |finding: &&&Finding| {
            let made_up = finding.case.starts_with(crate::generate::BATCH_TOPIC)
                || finding.case.starts_with("dialect/");
            let input: usize = finding.input.iter().map(|input| input.1.len() + 40).sum();
            // Of two wrong ids, 0 is the one to show.
            let harmless = !finding.observed.contains("id = 0 ");
            let function = Function::named(finding.function)
                .map(|function| (function.is_reentrant(), function));
            let bare = finding.call.contains("(\"\"")
                || finding.input.iter().any(|input| input.1 == "(empty)");
            (made_up, harmless, function, bare, input + finding.call.len())
        };
        Some(Self { example: findings.iter().min_by_key(weight)?, findings })
    }

    /// In the order of the family.
    pub fn functions(&self) -> Vec<&'static str> {
        let functions: BTreeSet<_> =
            self.findings.iter().filter_map(|finding| Function::named(finding.function)).collect();
        functions.into_iter().map(Function::name).collect()
    }

    pub fn cases(&self) -> BTreeSet<&'a str> {
        self.findings.iter().map(|finding| &*finding.case).collect()
    }
}
