//! Runs the suite on one target.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::baseline::{BaselineSource, LoadedBaseline};
use crate::explain::RunnerPool;
use crate::generate::{self, corpus};
use crate::model::case::Case;
use crate::model::error::{Error, Result};
use crate::model::libc::Libc;
use crate::model::policy::Policy;
use crate::model::rule::Verdict;
use crate::model::show;
use crate::report::{CommandHints, Report};
use crate::run::target::Target;
use crate::suite::clock::TimeLimit;
use crate::suite::{Budget, OpenTarget, Plan, run_suite};

/// `pwconform check`, as a library call. See the [crate's example](crate).
#[derive(Clone, Debug, Default)]
pub struct Check {
    target: Target,
    /// The argument of [`Self::functions`]. [`Self::run`] parses it into `target`.
    functions: Option<String>,
    filter: String,
    pub(super) baseline: BaselineSource,
    /// The arguments of [`Self::fail_on`] and [`Self::allow`]. [`Self::run`] parses them into `policy`.
    fail_on: Option<Verdict>,
    allowed_rules: Vec<String>,
    pub(super) policy: Policy,
    files: Vec<PathBuf>,
    /// Where to write a baseline of what is found.
    pub(super) save: Option<PathBuf>,
    /// Whether reproducers will be written. If so, each witness is also tried with `fget*ent`, whose
    /// reproducer needs no sandbox.
    pub(super) for_reproducers: bool,
    /// Whether snapshots may be asked for, and so the boundaries are measured.
    for_snapshots: bool,
    /// After how long a check that has failed stops.
    pub(super) time: Option<TimeLimit>,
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

    /// Judges these functions: `"all"`, or names with commas between them. The default is those
    /// that the target's library defines if it links one, and otherwise all.
    #[must_use]
    pub fn functions(self, list: impl Into<String>) -> Self {
        Self { functions: Some(list.into()), ..self }
    }

    /// Accepts what this baseline file records. A cause of it that has been fixed fails the run, so
    /// that the file stays up to date.
    #[must_use]
    pub fn baseline(self, path: impl Into<PathBuf>) -> Self {
        Self { baseline: BaselineSource::File(path.into()), ..self }
    }

    /// Accepts no finding.
    #[must_use]
    pub fn no_baseline(self) -> Self {
        Self { baseline: BaselineSource::None, ..self }
    }

    /// The mildest verdict that fails the run: [`Verdict::Hazard`], which is the default, or
    /// [`Verdict::Violation`]. What is milder is still reported, as allowed.
    #[must_use]
    pub fn fail_on(self, verdict: Verdict) -> Self {
        Self { fail_on: Some(verdict), ..self }
    }

    /// Keeps the findings of the rule with this id from failing the run. They are still reported,
    /// as allowed.
    #[must_use]
    pub fn allow(mut self, rule: impl Into<String>) -> Self {
        self.allowed_rules.push(rule.into());
        self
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
        let policy = Policy::new(self.fail_on.unwrap_or(Verdict::Hazard), &self.allowed_rules)?;
        let mut check = Self { for_snapshots: true, policy, ..self.clone() };
        if let Some(list) = &self.functions {
            check.target.selection = list.parse()?;
        }
        check.run_with(&|_, _| {})
    }

    /// `progress` hears how many cases are done, and how many there are.
    pub(super) fn run_with(&self, progress: &(dyn Fn(usize, usize) + Sync)) -> Result<Report> {
        let cases = self.cases()?;
        let baseline = self.baseline.read(self.save.as_deref())?;
        let mut target = OpenTarget::open(&self.target)?;
        let mut baseline = baseline.map_or_else(|| LoadedBaseline::shipped(&target.libc), Ok)?;
        let is_whole_suite = self.files.is_empty() && self.filter.is_empty();
        let plan = Plan {
            cases: self.fit(cases, &target.libc)?,
            is_whole_suite,
            time: self.time,
            saves: self.save.is_some(),
            policy: self.policy.clone(),
            new_findings: Vec::new(),
        };
        let mut result = run_suite(&mut target, &mut baseline, plan, progress)?;
        let is_idle = result.cases.iter().all(|case| case.calls == 0 && case.not_run.is_empty());
        if is_idle && !target.libc.facts.left_out.is_empty() {
            return Err(Error::Usage("these cases call only functions that are left out".into()));
        }

        if let (Some(path), Some(updated)) = (&self.save, &result.updated) {
            updated.save(path)?;
        }
        target.experiments(Budget::Unlimited).examine(&mut result.assessment.causes)?;
        if self.for_reproducers {
            let causes = &mut result.assessment.causes;
            *causes = target.experiments(Budget::Unlimited).map(causes, |runner, cause| {
                let mut cause = cause.clone();
                cause.try_streams(runner).map(|()| cause)
            })?;
        }
        let has_boundaries =
            self.for_snapshots && is_whole_suite && target.libc.facts.module.is_none();
        let boundaries = if has_boundaries { target.boundaries()? } else { Vec::new() };
        Ok(Report { boundaries, ..Report::new(target.libc, &baseline, result, self.hints()) })
    }

    /// The words with which a report spells out commands for the same target, baseline and cases.
    pub(super) fn hints(&self) -> CommandHints {
        let word = |path: &Path| show::shell_word(&path.to_string_lossy());
        let baseline_file = match &self.baseline {
            BaselineSource::File(path) => Some(&**path),
            _ => self.save.as_deref(),
        };
        CommandHints {
            target: show::shell_word(&self.target.to_string()) + &self.target.selection.to_string(),
            baseline: baseline_file.map(word),
            no_baseline: matches!(self.baseline, BaselineSource::None),
            policy: self.policy.clone(),
            filter: (!self.filter.is_empty()).then(|| show::shell_word(&self.filter)),
            case_files: self.files.iter().map(|path| word(path)).collect(),
            saved_to: self.save.as_deref().map(word),
        }
    }

    /// The built-in cases or the user's, less those that the filter leaves out.
    fn cases(&self) -> Result<Vec<Case>> {
        let mut cases = match &self.files[..] {
            [] => corpus::built_in(&self.filter)?,
            files => files.iter().map(|path| corpus::find(path)).collect::<Result<_>>()?,
        };
        let mut names = HashSet::new();
        cases.retain(|case| case.name.contains(&self.filter) && names.insert(case.name.clone()));
        let names_module_case =
            self.files.is_empty() && generate::names_a_module_case(&self.filter);
        if cases.is_empty() && !names_module_case {
            let filter = show::printable(self.filter.as_bytes());
            return Err(Error::Usage(format!("no case has `{filter}` in its name")));
        }
        Ok(cases)
    }

    /// The cases in the form in which they apply to the target.
    fn fit(&self, cases: Vec<Case>, libc: &Libc) -> Result<Vec<Case>> {
        let names_only_module_cases = cases.is_empty();
        let cases = match self.files.is_empty() {
            true => generate::built_in_for(cases, &self.filter, &libc.facts),
            false => cases.iter().filter_map(|case| generate::adapted(case, &libc.facts)).collect(),
        };
        if cases.is_empty() {
            let hint = if names_only_module_cases {
                ": the `module/` cases need an `nss:` target, and the `daemon/` cases one with `daemon=`"
            } else {
                ""
            };
            let libc = &libc.label;
            return Err(Error::Usage(format!("none of these cases applies to {libc}{hint}")));
        }
        Ok(cases)
    }
}
