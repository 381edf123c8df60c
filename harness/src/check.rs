//! Runs the suite on one target.

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;

use pwgrp::engine::Dialect;

use crate::baseline::{Accepted, Known};
use crate::case::Case;
use crate::error::{Error, Result};
use crate::finding::Finding;
use crate::oracle::Oracle;
use crate::report::{CaseOutcome, Report};
use crate::rules::Verdict;
use crate::session::{Isolation, Session};
use crate::subject::Subject;
use crate::target::Target;
use crate::{corpus, detect, parallel, show};

/// `pwconform check`, as a library call. See the [crate's example](crate).
#[derive(Clone, Debug, Default)]
pub struct Check {
    target: Target,
    filter: String,
    baseline: Choice,
    files: Vec<PathBuf>,
}

/// Which baseline applies.
#[derive(Clone, Debug, Default)]
pub enum Choice {
    #[default]
    Shipped,
    File(PathBuf),
    None,
}

impl Choice {
    /// Reads a baseline file at once, so that a bad one is refused before any work is done.
    pub fn read(&self) -> Result<impl FnOnce(&Subject) -> Result<Known> + use<>> {
        let known = match self {
            Self::Shipped => None,
            Self::File(path) => Some(Known::from_file(path)?),
            Self::None => Some(Known::default()),
        };
        Ok(|subject: &Subject| known.map_or_else(|| Known::shipped(subject), Ok))
    }
}

impl Check {
    /// Every built-in case on `target`, with the baseline that ships for that libc, if any.
    pub fn new(target: Target) -> Self {
        Self { target, ..Self::default() }
    }

    /// Runs only the cases whose name holds `text`.
    #[must_use]
    pub fn filter(self, text: impl Into<String>) -> Self {
        Self { filter: text.into(), ..self }
    }

    /// Accepts exactly the findings in this file. An entry that no longer occurs fails the run.
    #[must_use]
    pub fn baseline(self, path: impl Into<PathBuf>) -> Self {
        Self { baseline: Choice::File(path.into()), ..self }
    }

    /// Accepts no finding.
    #[must_use]
    pub fn no_baseline(self) -> Self {
        Self { baseline: Choice::None, ..self }
    }

    /// Adds a case file. Once there is one, the built-in cases are not run.
    #[must_use]
    pub fn case_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.files.push(path.into());
        self
    }

    /// Runs the cases. An error means that they could not be run; what the libc does wrong is in
    /// the report.
    pub fn run(&self) -> Result<Report> {
        self.run_with(&|_, _| {})
    }

    /// `progress` hears how many cases are done, and how many there are.
    pub(crate) fn run_with(&self, progress: &(dyn Fn(usize, usize) + Sync)) -> Result<Report> {
        let cases = self.cases()?;
        let known = self.baseline.read()?;
        let (subject, session) = Subject::open(&self.target)?;
        let known = known(&subject)?;
        let judge = |session: &mut Session, case: &Case| assess(&subject, session, case, &known);
        let results =
            parallel::map(&subject, session, &cases, judge, |done| progress(done, cases.len()))?;

        let (mut findings, mut outcomes, mut absent) = (Vec::new(), Vec::new(), HashSet::new());
        for (found, outcome) in results {
            findings.extend(
                found
                    .into_iter()
                    .filter(|it| it.verdict != Verdict::Unsupported || absent.insert(it.function)),
            );
            outcomes.push(outcome);
        }
        findings.sort_by_key(|finding| finding.rank);
        let stale = if let Choice::File(_) = self.baseline {
            self.stale(&known, &findings, &outcomes)
        } else {
            Vec::new()
        };
        Ok(Report { subject, baseline: known.name, findings, stale, cases: outcomes })
    }

    fn cases(&self) -> Result<Vec<Case>> {
        let mut cases = match &self.files[..] {
            [] => corpus::built_in(&self.filter)?,
            files => files.iter().map(|path| corpus::find(path)).collect::<Result<_>>()?,
        };
        let mut names = HashSet::new();
        cases.retain(|case| case.name.contains(&self.filter) && names.insert(case.name.clone()));
        if cases.is_empty() {
            return Err(Error::Usage(format!(
                "no case has `{}` in its name",
                show::tame(self.filter.as_bytes())
            )));
        }
        Ok(cases)
    }

    /// Entries that should have occurred and did not. A case that was left out says nothing.
    fn stale(
        &self,
        known: &Known,
        findings: &[Finding],
        outcomes: &[CaseOutcome],
    ) -> Vec<Accepted> {
        let occurred: BTreeSet<_> = findings.iter().map(Accepted::from).collect();
        let whole = self.files.is_empty() && self.filter.is_empty();
        let was_due = |entry: &&Accepted| {
            outcomes
                .iter()
                .find(|case| case.name == entry.case)
                .map_or(whole, |case| case.not_run.is_empty())
        };
        known.exact.difference(&occurred).filter(was_due).cloned().collect()
    }
}

/// The dialect that the case names, or else the target's own.
pub fn dialect_for(
    subject: &Subject,
    session: &mut Session,
    case: &Case,
) -> Result<Option<Dialect>> {
    match case.dialect {
        Some(family) if subject.dialect.is_none_or(|own| own.family != family) => {
            detect::tuned(session, family).map(Some)
        }
        _ => Ok(subject.dialect),
    }
}

/// Runs one case in a fresh process and judges it.
pub fn assess(
    subject: &Subject,
    session: &mut Session,
    case: &Case,
    known: &Known,
) -> Result<(Vec<Finding>, CaseOutcome)> {
    let dialect = dialect_for(subject, session, case)?;
    let transcript = session.run(case, Isolation::Fresh)?;
    let mut findings = Oracle::new(case, &transcript, dialect)
        .findings(session, |finding| known.has_the_like(finding))?;
    findings.iter_mut().for_each(|finding| finding.known = known.has(finding));
    let calls = || transcript.runs.iter().flatten().filter_map(|event| event.observed());
    let functions = calls().map(|it| it.call.function).collect();
    Ok((
        findings,
        CaseOutcome {
            name: case.name.clone(),
            calls: calls().count(),
            functions,
            not_run: transcript.not_run,
        },
    ))
}
