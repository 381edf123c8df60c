//! What each kind of step does.

use super::queue::{Pending, Queued, RunBuilder};
use super::sweep;
use crate::model::case::Step;
use crate::model::error::Result;
use crate::model::function::BOTH;
use crate::run::session::{ask, ask_module};
use crate::run::wire::{Op, code};

impl RunBuilder<'_> {
    /// Queues the case's step at `index`.
    pub fn numbered_step(&mut self, index: usize, step: &Step) -> Result<()> {
        self.queued_items.push(Queued { op: self.channel.queued(), pending: Pending::Step(index) });
        self.step(step)
    }

    pub fn step(&mut self, step: &Step) -> Result<()> {
        match step {
            _ if self.dead => {}
            Step::Call(action) => self.action(action),
            Step::Stage(stage) => self.stage(stage),
            Step::Sweep(call) => sweep::run(self, call)?,
            Step::Ask => {
                let files = BOTH.map(|db| self.channel.file(db));
                let steps = match &self.channel.facts.module {
                    Some(module) => ask_module::steps(&files, module),
                    None => ask::steps(&files, self.channel.login()),
                };
                steps.iter().try_for_each(|step| self.step(step))?;
            }
            Step::Reread => self.queue(Op::new(code::REREAD, &[]), Pending::Reread),
            Step::Threads(plan) => self.threads(plan)?,
            Step::Soak(plan) if self.can_repeat(plan) => self.soak(plan)?,
            Step::Soak(_) | Step::Restart => {}
        }
        if self.careful { self.flush() } else { Ok(()) }
    }
}
