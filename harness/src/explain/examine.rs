//! Gathers the details that a report adds to a cause's record: where the witness crashes, and
//! whether a larger form of the witness crashes.

use super::cause::Cause;
use super::locate::locate;
use super::runner::Runner;
use crate::model::error::Result;

impl Cause {
    /// Fills in [`Cause::details`].
    pub fn examine(&mut self, runner: &mut dyn Runner) -> Result<()> {
        let mut larger = self.enlarged(runner)?;
        if let Some(larger) = &mut larger {
            larger.locate(runner)?;
        }
        self.details.larger = larger.map(Box::new);
        self.locate(runner)
    }

    /// Finds where the witness that is shown goes wrong.
    pub fn locate(&mut self, runner: &mut dyn Runner) -> Result<()> {
        self.details.site = locate(runner, &self.shown)?;
        Ok(())
    }

    /// The form of the cause that a report shows first: the enlarged one if that crashes, or else
    /// `self`. Callers take the verdict from `self`, since the suite's findings belong to it.
    pub fn worst_form(&self) -> &Self {
        self.details.larger.as_deref().unwrap_or(self)
    }

    /// Whether the fault may be a matter of security.
    pub fn is_severe(&self) -> bool {
        self.details.larger.is_some()
            || self.details.site.overrun.is_some()
            || self.shown.symptom().impact().is_severe()
    }
}
