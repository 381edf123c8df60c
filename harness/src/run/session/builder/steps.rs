//! Chooses what to do for each kind of step.

use super::queue::{Mode, Pending, RunBuilder};
use crate::model::case::{Rounds, Step};
use crate::model::error::{Error, Result};
use crate::model::function::BOTH;
use crate::run::wire::Op;

impl RunBuilder<'_> {
    /// Runs `steps`, the first of which has index `first_index` in its case.
    pub fn run_all(&mut self, first_index: usize, steps: &[Step]) -> Result<()> {
        self.prepare_for_cuts(steps);
        let mut run = || {
            for (index, step) in (first_index..).zip(steps) {
                self.mark(Pending::Step(index));
                self.step(step)?;
            }
            self.flush()
        };
        match (run(), self.last_action.take()) {
            // A daemon that does not start is no fault of the last call's.
            (Err(error @ Error::Sandbox(_)), _) => Err(error),
            (Err(_), Some(action)) if self.mode == Mode::StepByStep => {
                self.blame_for_broken_worker(&action);
                Ok(())
            }
            (result, _) => result,
        }
    }

    /// The plan without the functions that are left out. `None` if no action remains.
    fn judged(&self, plan: &Rounds) -> Option<Rounds> {
        let mut plan = plan.clone();
        plan.actions.retain(|action| self.is_judged(action));
        (!plan.actions.is_empty()).then_some(plan)
    }

    /// Queues one step. A step whose calls depend on earlier answers also sends them.
    pub fn step(&mut self, step: &Step) -> Result<()> {
        if !matches!(step, Step::Call(_)) {
            self.channel.need_daemon();
        }
        match step {
            _ if self.has_died => {}
            Step::Call(action) => self.action(action),
            Step::Stage(stage) => self.stage(stage),
            Step::Sweep(call) => self.sweep(call)?,
            Step::Ask => {
                let files =
                    BOTH.map(|db| self.channel.services.current.after(self.channel.file(db)));
                for step in self.channel.target_kind().ask_steps(&files, self.channel.login()) {
                    self.step(&step)?;
                }
            }
            Step::Reread => self.queue(Op::Reread, Pending::Reread),
            Step::Threads(plan) => self.judged(plan).map_or(Ok(()), |plan| self.threads(&plan))?,
            Step::Soak(plan) => self.judged(plan).map_or(Ok(()), |plan| self.soak(&plan))?,
            Step::Restart => {}
        }
        if self.mode == Mode::StepByStep { self.flush() } else { Ok(()) }
    }
}
