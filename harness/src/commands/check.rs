//! Runs the suite on one target.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use super::output::note;
use super::save;
use crate::explain::{Baseline, Choice, Lab, Subject, Surveyor};
use crate::generate::{self, corpus};
use crate::model::case::Case;
use crate::model::error::{Error, Result};
use crate::model::show;
use crate::report::{Report, reported_finding};
use crate::run::session::Deadline;
use crate::run::target::Target;

/// The share of the time that the cases may take. The rest is for explaining.
const FOR_CASES: f64 = 0.6;

/// `pwconform check`, as a library call. See the [crate's example](crate).
#[derive(Clone, Debug, Default)]
pub struct Check {
    target: Target,
    filter: String,
    pub(super) baseline: Choice,
    files: Vec<PathBuf>,
    /// Where to write a baseline of what is found.
    pub(super) save: Option<PathBuf>,
    /// Whether reproducers will be written, and so streams are tried.
    pub(super) for_programs: bool,
    /// After how long a check that has failed stops.
    pub(super) time: Option<Duration>,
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

    /// Accepts the causes in this file. One whose witness no longer fails fails the run.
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
    pub(super) fn run_with(&self, progress: &(dyn Fn(usize, usize) + Sync)) -> Result<Report> {
        let (cases, whole) = (self.cases()?, self.files.is_empty() && self.filter.is_empty());
        let mut deadline = self.time.filter(|_| self.save.is_none()).map(Deadline::of_own_time);
        let known = self.baseline.read()?;
        self.save.as_deref().map_or(Ok(()), Baseline::can_be_saved)?;
        let Subject { libc, mut pool } = Subject::open(&self.target)?;
        let cases = match self.files.is_empty() {
            true => generate::built_in_for(cases, &self.filter, &libc.facts),
            false => cases.iter().filter_map(|case| generate::fitted(case, &libc.facts)).collect(),
        };
        if cases.is_empty() {
            return Err(Error::Usage(format!("none of these cases applies to {}", libc.label)));
        }
        let mut known = known(&libc)?;
        match whole {
            true => known.verify(&mut pool, libc.dialect)?,
            false => known.verify_for_some(&mut pool, libc.dialect, self.files.is_empty())?,
        }
        progress(0, cases.len());
        let (mut surveyor, timeouts) =
            (Surveyor::new(&cases, libc.dialect), pool.first().timeouts.clone());
        let (survey, mut judged) = loop {
            timeouts.finish_by(deadline.as_ref().map(|it| it.share(FOR_CASES)));
            let survey = surveyor.go_on(&mut pool, &|done| progress(done, cases.len()))?;
            timeouts.finish_by(deadline.take());
            let (suspects, standing) = (survey.suspects.clone(), known.standing(&survey));
            let judged = known.judge(&mut pool, libc.dialect, suspects, standing, whole)?;
            // A target that has not failed gets all the time that it takes.
            if timeouts.is_late() && judged.is_damning {
                note("the time ran out before all was explained; `--time 0` goes on to the end");
            }
            if judged.is_damning || (survey.is_whole && !timeouts.is_late()) {
                break (survey, judged);
            }
        };
        if let Some(path) = &self.save {
            save::baseline(path, &libc, &mut pool, &known, &survey, whole, &judged)?;
        }
        judged.stale.extend(
            known.baseline.old.iter().flat_map(|old| old.stale(&survey.cases, &survey.suspects)),
        );
        if self.for_programs {
            judged.causes = pool.map(&judged.causes, |session, cause| {
                let mut cause = cause.clone();
                cause.try_streams(&mut Lab::new(session, libc.dialect)).map(|()| cause)
            })?;
        }
        let mut findings: Vec<_> = judged
            .rulings
            .iter()
            .map(|it| reported_finding(it, &judged.causes[it.cause]))
            .collect();
        let mut distinct = HashSet::new();
        findings.retain(|it| {
            distinct
                .insert([it.rule, it.function, &it.case, &it.cause, &it.observed].map(String::from))
        });
        findings.sort_by_key(|finding| finding.rank);
        Ok(Report {
            libc,
            baseline: known.name,
            options: self.options(),
            causes: judged.causes,
            findings,
            stale: judged.stale,
            cases: survey.cases,
        })
    }

    /// The words that give `explain` the same target, baseline and cases.
    pub(super) fn options(&self) -> String {
        let word = |path: &PathBuf| show::shell_word(&path.to_string_lossy());
        let words = [
            Some(format!("--target {}", show::shell_word(&self.target.to_string()))),
            match &self.baseline {
                Choice::Shipped => None,
                Choice::File(path) => Some(format!("--baseline {}", word(path))),
                Choice::None => Some("--no-baseline".into()),
            },
            (!self.filter.is_empty())
                .then(|| format!("--filter {}", show::shell_word(&self.filter))),
        ];
        let files = self.files.iter().map(word);
        words.into_iter().flatten().chain(files).map(|word| format!(" {word}")).collect()
    }

    fn cases(&self) -> Result<Vec<Case>> {
        let mut cases = match &self.files[..] {
            [] => corpus::built_in(&self.filter)?,
            files => files.iter().map(|path| corpus::find(path)).collect::<Result<_>>()?,
        };
        let mut names = HashSet::new();
        cases.retain(|case| case.name.contains(&self.filter) && names.insert(case.name.clone()));
        if cases.is_empty() && !generate::OWN_DATA.contains(&self.filter) {
            return Err(Error::Usage(format!(
                "no case has `{}` in its name",
                show::tame(self.filter.as_bytes())
            )));
        }
        Ok(cases)
    }
}
