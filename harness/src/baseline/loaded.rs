//! The baseline that applies to a run: a file of the user's, or what ships for the libc.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::answers::AnswerId;
use super::file::Baseline;
use super::functions::FunctionChanges;
use super::kept_descriptors::with_kept_told_from_leaked;
use super::witnesses::{WitnessStatus, run_witnesses};
use crate::explain::{CauseRecord, RunnerPool};
use crate::generate::corpus;
use crate::judge::PredictionMatch;
use crate::model::error::Result;
use crate::model::libc::{Facts, Libc};
use crate::model::show;

/// Which baseline the user has chosen.
#[derive(Clone, Debug, Default)]
pub enum BaselineSource {
    #[default]
    Shipped,
    File(PathBuf),
    None,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Origin {
    #[default]
    User,
    /// It ships for this version of the libc.
    Shipped,
    /// It is what ships for the libc's other versions. A cause counts only if its witness fails.
    Borrowed,
}

#[derive(Default)]
pub struct LoadedBaseline {
    /// What to call it in a report. `None` if no baseline applies.
    pub name: Option<String>,
    pub file: Baseline,
    origin: Origin,
    /// How the target's functions differ from those that it was saved with.
    pub functions: FunctionChanges,
    /// For each cause, what its witnesses do on the target.
    pub witnesses: Vec<WitnessStatus>,
    /// Causes that ship only for the libc's other versions. Distributions backport changes, so a
    /// build of this version may have them. Each joins `file` if its witness fails.
    of_other_versions: Vec<CauseRecord>,
    /// The index of the cause of each recorded answer.
    pub(super) recorded: HashMap<AnswerId, usize>,
}

/// The words of a shipped baseline's name, such as `glibc-2.36-32-bit`, but for the version.
fn without_version(name: &str) -> impl Iterator<Item = &str> {
    name.split('-').filter(|word| !word.contains('.'))
}

impl BaselineSource {
    /// Reads the user's files at once, so that a bad one is refused before any work is done. The
    /// result is `None` if what ships for the libc applies, which [`LoadedBaseline::shipped`] loads.
    ///
    /// `replaced` is the file that the run will save to. The run is held to that as well, since what
    /// it holds is kept.
    pub fn read(&self, replaced: Option<&Path>) -> Result<Option<LoadedBaseline>> {
        let (mut file, path) = match (self, replaced) {
            (Self::File(path), _) => (Baseline::load(path)?, Some(&**path)),
            (Self::Shipped, None) => return Ok(None),
            _ => (Baseline::default(), replaced),
        };
        if let Some(replaced) = replaced {
            Baseline::can_be_saved(replaced)?;
            file.extend(Baseline::load_for_replacing(replaced)?);
        }
        Ok(Some(LoadedBaseline::new(path.map(show::path), file)))
    }

    /// Reads it for a run that saves nothing.
    pub fn load(&self, libc: &Libc) -> Result<LoadedBaseline> {
        self.read(None)?.map_or_else(|| LoadedBaseline::shipped(libc), Ok)
    }
}

impl LoadedBaseline {
    pub fn new(name: Option<String>, file: Baseline) -> Self {
        Self::with_origin(name, file, Origin::User)
    }

    fn with_origin(name: Option<String>, file: Baseline, origin: Origin) -> Self {
        let mut recorded = HashMap::new();
        // Answers whose block has been deleted get no entry here, and so are withdrawn.
        for (index, cause) in file.causes.iter().enumerate() {
            recorded.extend(file.answers.of_cause(&cause.id).map(|answer| (answer, index)));
        }
        let witnesses = file.causes.iter().map(|_| WitnessStatus::default()).collect();
        Self {
            name,
            file,
            origin,
            functions: FunctionChanges::default(),
            witnesses,
            of_other_versions: Vec::new(),
            recorded,
        }
    }

    /// What ships for this version of the libc, or if nothing does, for all its other versions.
    pub fn shipped(libc: &Libc) -> Result<Self> {
        if let Some((name, bytes)) = corpus::baselines().find(|(name, _)| *name == libc.slug) {
            let file = Baseline::parse(name, bytes)?;
            return Self::with_other_versions(name, file);
        }
        let prefix = format!("{}-", libc.name);
        let mut all = Baseline::default();
        for (name, bytes) in corpus::baselines().filter(|(name, _)| name.starts_with(&prefix)) {
            let file = Baseline::parse(name, bytes)?;
            // Causes with one id stay apart until it is known whose witness fails here.
            all.causes.extend(file.causes);
            all.answers.extend(&file.answers);
        }
        if all.causes.is_empty() {
            return Ok(Self::default());
        }
        let name = format!("built in, from other builds of {}", libc.name);
        Ok(Self::with_origin(Some(name), all, Origin::Borrowed))
    }

    /// The shipped baseline `name`, with what the libc's other versions on the same ABI add to it.
    fn with_other_versions(name: &str, mut file: Baseline) -> Result<Self> {
        let mut others = Baseline::default();
        let is_other_version =
            |other: &str| other != name && without_version(other).eq(without_version(name));
        for (other, bytes) in corpus::baselines().filter(|(other, _)| is_other_version(other)) {
            others.extend(Baseline::parse(other, bytes)?);
        }
        // A cause that both have may show in more calls in the other version.
        file.answers.extend(&others.answers);
        others.causes.retain(|cause| file.cause(&cause.id).is_none());
        let own = Self::with_origin(Some(format!("built in, {name}")), file, Origin::Shipped);
        Ok(Self { of_other_versions: others.causes, ..own })
    }

    /// Whether it is built in. Then it has to serve other distributions' builds too.
    pub fn is_shipped(&self) -> bool {
        self.origin != Origin::User
    }

    /// Whether it ships for this very version. Then its own witnesses decide nothing, and serve only
    /// to show its causes.
    pub fn is_shipped_for_this_version(&self) -> bool {
        self.origin == Origin::Shipped
    }

    /// Words for it that follow "known causes".
    pub fn description(&self, libc: &Libc) -> Option<String> {
        match self.origin {
            Origin::User => Some(format!("baseline {}", self.name.as_ref()?)),
            Origin::Shipped => Some(format!("built-in baseline {}", libc.slug)),
            Origin::Borrowed => Some(format!("built in, from other builds of {}", libc.name)),
        }
    }

    pub fn causes(&self) -> &[CauseRecord] {
        &self.file.causes
    }

    /// Notes which functions the target has lost, and which this run leaves out.
    pub fn compare_functions(&mut self, facts: &Facts) {
        self.functions =
            self.file.saved_functions().map(|saved| saved.changes(facts)).unwrap_or_default();
        // Another distribution's build may have fewer functions.
        if self.is_shipped() {
            self.functions.gone.clear();
        }
    }

    /// Runs the witnesses of the causes that are `wanted`.
    pub fn run_witnesses(
        &mut self,
        pool: &mut impl RunnerPool,
        wanted: impl Fn(&CauseRecord) -> bool + Sync,
    ) -> Result<()> {
        for cause in self.file.causes.iter_mut().filter(|cause| cause.is_from_format_2) {
            *cause = pool.with_runner(|runner| with_kept_told_from_leaked(runner, cause))?;
        }
        let is_exact = !self.is_shipped();
        self.witnesses = pool.map(&self.file.causes, |runner, cause| match wanted(cause) {
            true if self.functions.leaves_out(cause) => {
                let why = "it involves a function that is left out";
                Ok(WitnessStatus { not_run: Some(why.into()), ..WitnessStatus::default() })
            }
            true => run_witnesses(runner, cause, &self.file.answers, is_exact),
            false => Ok(WitnessStatus::default()),
        })?;
        if self.origin == Origin::Borrowed {
            self.keep_causes_that_show();
        }
        self.adopt_causes_that_show(pool)
    }

    /// Adds each cause of the libc's other versions whose witness fails here.
    fn adopt_causes_that_show(&mut self, pool: &mut impl RunnerPool) -> Result<()> {
        let causes = std::mem::take(&mut self.of_other_versions);
        let answers = &self.file.answers;
        let statuses =
            pool.map(&causes, |runner, cause| run_witnesses(runner, cause, answers, false))?;
        for (cause, status) in causes.into_iter().zip(statuses) {
            if !status.failing.is_empty() {
                let index = self.file.causes.len();
                self.recorded.extend(answers.of_cause(&cause.id).map(|answer| (answer, index)));
                self.file.causes.push(cause);
                self.witnesses.push(status);
            }
        }
        Ok(())
    }

    fn keep_causes_that_show(&mut self) {
        let mut kept =
            Baseline { answers: std::mem::take(&mut self.file.answers), ..Baseline::default() };
        let mut witnesses = Vec::new();
        for (cause, status) in self.file.causes.iter().zip(std::mem::take(&mut self.witnesses)) {
            if !status.failing.is_empty() || self.functions.leaves_out(cause) {
                witnesses.extend(kept.cause(&cause.id).is_none().then_some(status));
                kept.add_cause(&CauseRecord { note: String::new(), ..cause.clone() });
            }
        }
        // A note speaks of one build, so only the first is kept.
        for cause in &mut kept.causes {
            cause.note =
                self.file.cause(&cause.id).map(|first| first.note.clone()).unwrap_or_default();
        }
        let functions = std::mem::take(&mut self.functions);
        *self =
            Self { witnesses, functions, ..Self::with_origin(self.name.take(), kept, self.origin) };
    }

    /// Whether it accepts a fault that the target's dialect does not have.
    pub fn departs_from_dialect(&self) -> bool {
        let mut failing = self.witnesses.iter().flat_map(|status| &status.failing);
        failing.any(|witness| witness.prediction == PredictionMatch::Contradicted)
    }
}
