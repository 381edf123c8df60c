//! Runs experiments on a real target, within a budget.
//!
//! A budget is counted in runs of a small case and not in time, so that results are repeatable.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pwgrp::engine::Dialect;

use super::{clock, detect};
use crate::explain::{Execution, Runner, RunnerPool, Task};
use crate::model::case::Case;
use crate::model::crash::Crash;
use crate::model::error::Result;
use crate::model::libc::Facts;
use crate::model::transcript::{Ending, Event, Run};
use crate::run::pool::Pool;
use crate::run::session::{Session, fatal_call};

/// What all the experiments of one run may cost.
#[derive(Clone, Copy)]
pub enum Budget {
    /// Enough for a badly broken libc. What is left when it ends is shown as unexplained.
    Limited,
    /// For when every finding has to be explained, as it has to be saved.
    Unlimited,
}

const LIMITED_BUDGET: usize = 250_000;

fn budget_of(task: Task) -> usize {
    match task {
        Task::ShrinkWitness => 1500,
        Task::TryOtherFunctions => 3000,
        Task::ShrinkExample => 30,
    }
}

/// What a run has cost, in runs of a small case.
fn cost(case: &Case, run: &Run) -> usize {
    let ending = fatal_call(run).map(|last| last.seen.ending);
    let waiting = match run.last() {
        _ if matches!(ending, Some(Ending::Hung | Ending::OUT_OF_MEMORY)) => 120,
        Some(Event::Soak { memory_grew: true, .. }) => 250,
        Some(Event::Soak { .. } | Event::Threads { .. }) => 30,
        _ => 0,
    };
    let entries = run.iter().filter_map(|event| event.observed()?.seen.value.entry());
    let answer_bytes: usize = entries.map(|entry| entry.encoded.len()).sum();
    1 + waiting + (case.size() + answer_bytes / 8) / 8192 + run.len() / 100
}

/// A [`Runner`] on one session.
pub struct SessionRunner<'a> {
    session: &'a mut Session,
    dialect: Option<Dialect>,
    /// What its experiments have cost so far.
    pub spent: usize,
    /// The cost at which the present task has to stop.
    task_limit: usize,
    /// Whether an experiment that would start after the deadline is not run at all.
    only_in_time: bool,
}

impl<'a> SessionRunner<'a> {
    pub fn new(session: &'a mut Session, dialect: Option<Dialect>) -> Self {
        Self { session, dialect, spent: 0, task_limit: usize::MAX, only_in_time: false }
    }
}

impl Runner for SessionRunner<'_> {
    fn facts(&self) -> &Facts {
        self.session.facts()
    }

    fn run(&mut self, case: &Case) -> Result<Execution> {
        if self.only_in_time && self.session.timeouts.is_late() {
            let not_run = Some("the time ran out".into());
            return Ok(Execution { run: Run::new(), not_run, dialect: None, reused: false });
        }
        let dialect = detect::for_case(self.session, self.dialect, case)?;
        let mut transcript = self.session.run_once(case)?;
        clock::tick();
        let run = transcript.runs.pop().unwrap_or_default();
        let not_run = transcript.not_run.pop();
        // What could not be run may have been tried at length, and is not worth many more tries.
        self.spent += if not_run.is_some() { 100 } else { cost(case, &run) };
        Ok(Execution { run, not_run, dialect, reused: transcript.reused })
    }

    fn crash_in(&mut self, case: &Case) -> Result<Option<Crash>> {
        self.spent += 1;
        self.session.crash_in(case)
    }

    fn begin(&mut self, task: Task) {
        self.task_limit = self.spent + budget_of(task);
    }

    fn must_stop(&self) -> bool {
        self.spent >= self.task_limit || self.session.timeouts.is_late()
    }
}

/// A [`RunnerPool`] on all the sessions of a target.
pub struct Experiments<'a> {
    pool: &'a mut Pool,
    dialect: Option<Dialect>,
    budget: Budget,
    spent: AtomicUsize,
    only_in_time: bool,
}

impl<'a> Experiments<'a> {
    pub fn new(pool: &'a mut Pool, dialect: Option<Dialect>, budget: Budget) -> Self {
        Self { pool, dialect, budget, spent: AtomicUsize::new(0), only_in_time: false }
    }

    /// Makes the deadline final. A finding that is half reduced by then stays unexplained.
    pub fn only_in_time(self) -> Self {
        Self { only_in_time: true, ..self }
    }
}

impl RunnerPool for Experiments<'_> {
    fn map<I: Sync, T: Send>(
        &mut self,
        items: &[I],
        work: impl Fn(&mut dyn Runner, &I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        self.pool.map(items, |session, item| {
            let mut runner = SessionRunner::new(session, self.dialect);
            runner.only_in_time = self.only_in_time;
            let result = work(&mut runner, item);
            self.spent.fetch_add(runner.spent, Relaxed);
            result
        })
    }

    fn with_runner<T>(&mut self, work: impl FnOnce(&mut dyn Runner) -> Result<T>) -> Result<T> {
        let mut runner = SessionRunner::new(self.pool.first(), self.dialect);
        runner.only_in_time = self.only_in_time;
        let result = work(&mut runner);
        self.spent.fetch_add(runner.spent, Relaxed);
        result
    }

    fn is_exhausted(&mut self) -> bool {
        let is_spent = match self.budget {
            Budget::Limited => self.spent.load(Relaxed) >= LIMITED_BUDGET,
            Budget::Unlimited => false,
        };
        is_spent || self.pool.first().timeouts.is_late()
    }
}
