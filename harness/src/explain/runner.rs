//! What experiments need of a target. `suite` implements it for real ones, and the tests for a fake.

use pwgrp::engine::Dialect;

use crate::model::case::Case;
use crate::model::crash::Crash;
use crate::model::error::Result;
use crate::model::libc::Facts;
use crate::model::transcript::Run;

/// What happened when a case ran in one process.
#[derive(Default)]
pub struct Execution {
    pub run: Run,
    /// Why a part of the case could not be staged, if one could not.
    pub not_run: Option<String>,
    /// The dialect that predicts the target's answers in this case, if any does.
    pub dialect: Option<Dialect>,
    /// Whether the process may have run other cases before.
    pub reused: bool,
}

/// Work that may stop early, and so has a budget of its own.
#[derive(Clone, Copy)]
pub enum Task {
    ShrinkWitness,
    TryOtherFunctions,
    /// Shrinking the example of a lawful difference, which deserves less effort.
    ShrinkExample,
}

/// Runs experiments on one target, one at a time.
pub trait Runner {
    fn facts(&self) -> &Facts;

    /// Runs a case that spells out its calls, in a new process.
    fn run(&mut self, case: &Case) -> Result<Execution>;

    /// Runs such a case, and says where its last step crashes. `None` if it does not, or if the
    /// target cannot tell.
    fn crash_in(&mut self, _case: &Case) -> Result<Option<Crash>> {
        Ok(None)
    }

    /// Gives the experiments that follow the budget of this task.
    fn begin(&mut self, task: Task);

    /// Whether the task has used up its budget, or the time is up.
    fn must_stop(&self) -> bool;
}

/// Several runners on one target.
pub trait RunnerPool {
    /// Does `work` on each item, perhaps in parallel. The results are in the order of the items.
    fn map<I: Sync, T: Send>(
        &mut self,
        items: &[I],
        work: impl Fn(&mut dyn Runner, &I) -> Result<T> + Sync,
    ) -> Result<Vec<T>>;

    /// Does `work` with one of the runners.
    fn with_runner<T>(&mut self, work: impl FnOnce(&mut dyn Runner) -> Result<T>) -> Result<T>;

    /// Whether the whole run has used up its budget, or the time is up.
    fn is_exhausted(&mut self) -> bool;
}
