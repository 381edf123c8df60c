//! Makes a module's daemon fail during an action.

use super::queue::{Pending, RunBuilder};
use crate::model::case::{Fault, Outage, Step};
use crate::run::sandbox::Request;

impl RunBuilder<'_> {
    /// If a step cuts a reply, has connections relayed from the start, since a module may keep one.
    pub(super) fn prepare_for_cuts(&mut self, steps: &[Step]) {
        let mut actions = steps.iter().flat_map(Step::actions);
        if actions.any(|action| matches!(action.fault, Some(Fault::Daemon(Outage::Cut(_))))) {
            self.channel.control(Request::Relay);
        }
    }

    pub(super) fn begin_outage(&mut self, fault: Option<Fault>) {
        let Some(Fault::Daemon(outage)) = fault else { return };
        match outage {
            Outage::Stopped => self.channel.stop_daemon(),
            Outage::Restarted => {
                self.channel.stop_daemon();
                self.channel.start_daemon();
            }
            Outage::Cut(bytes) => {
                let op = self.channel.control(Request::Cut(bytes));
                self.mark_at(op, Pending::FaultArmed);
            }
        }
    }

    pub(super) fn end_outage(&mut self, fault: Option<Fault>) {
        match fault {
            Some(Fault::Daemon(Outage::Stopped)) => self.channel.start_daemon(),
            Some(Fault::Daemon(Outage::Cut(_))) => {
                let op = self.channel.control(Request::EndCut);
                self.mark_at(op, Pending::CutReport);
            }
            _ => {}
        }
    }
}
