//! The result of a check.

use crate::explain::{CaseOutcome, Cause, Stale};
use crate::model::libc::Libc;
use crate::model::reported_finding::ReportedFinding;

/// What a [`Check`](crate::Check) found. It displays as the text that the command prints.
pub struct Report {
    pub(crate) libc: Libc,
    /// What to call the baseline, if one applied.
    pub(crate) baseline: Option<String>,
    /// Those of the command line that chose the target, the baseline and the cases.
    pub(crate) options: String,
    /// Worst first.
    pub(crate) causes: Vec<Cause>,
    pub(crate) findings: Vec<ReportedFinding>,
    /// Entries of the baseline file that no longer fail.
    pub(crate) stale: Vec<Stale>,
    pub(crate) cases: Vec<CaseOutcome>,
}

impl Report {
    /// True if there is no new finding, and no entry of a baseline file has gone stale.
    pub fn passed(&self) -> bool {
        self.stale.is_empty() && !self.findings.iter().any(ReportedFinding::is_new)
    }

    /// Every finding, worst consequence first, known ones and harmless ones included.
    pub fn findings(&self) -> &[ReportedFinding] {
        &self.findings
    }

    /// Each case of which a part could not be staged on this machine, and the reason.
    pub fn not_run(&self) -> impl Iterator<Item = (&str, &str)> {
        self.cases.iter().flat_map(|case| case.not_run.iter().map(|why| (&*case.name, &**why)))
    }

    /// The libc that was tested, such as `glibc 2.36`.
    pub fn libc(&self) -> String {
        self.libc.label.clone()
    }
}
