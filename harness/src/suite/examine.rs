//! Finds where each new cause crashes, for the report.

use super::runner::Experiments;
use crate::explain::{Cause, RunnerPool};
use crate::model::error::Result;

impl Experiments<'_> {
    /// Calls [`Cause::examine`] on each cause that is not known and whose rule can fail a run.
    pub fn examine(&mut self, causes: &mut Vec<Cause>) -> Result<()> {
        *causes = self.map(causes, |runner, cause| {
            let mut cause = cause.clone();
            if !cause.known && cause.record.rule.can_fail_run() {
                cause.examine(runner)?;
            }
            Ok(cause)
        })?;
        Ok(())
    }
}
