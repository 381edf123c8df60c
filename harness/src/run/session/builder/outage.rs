//! Makes a module's daemon fail during an action.

use super::queue::{Pending, RunBuilder};
use crate::model::case::{Fault, Outage, Step};
use crate::run::sandbox::Request;

impl RunBuilder<'_> {
    /// If any step cuts a reply, relays the module's connections from the start of the run. The
    /// module may keep a connection open, and only a relayed one can be cut.
    pub(super) fn prepare_for_cuts(&mut self, steps: &[Step]) {
        let mut actions = steps.iter().flat_map(Step::actions);
        if actions.any(|action| matches!(action.fault, Some(Fault::Daemon(Outage::Cut(_))))) {
            self.channel.control(Request::Relay);
        }
    }

    /// Puts the daemon, if there is one, in the state that an action with this fault must find.
    pub(super) fn begin_outage(&mut self, fault: Option<Fault>) {
        if let Some(Fault::Daemon(Outage::Stopped | Outage::Restarted)) = fault {
            self.channel.stop_daemon();
        }
        if fault != Some(Fault::Daemon(Outage::Stopped)) {
            self.channel.need_daemon();
        }
        if let Some(Fault::Daemon(Outage::Cut(bytes))) = fault {
            let op = self.channel.control(Request::Cut(bytes));
            self.mark_at(op, Pending::FaultArmed);
        }
    }

    pub(super) fn end_outage(&mut self, fault: Option<Fault>) {
        if let Some(Fault::Daemon(Outage::Cut(_))) = fault {
            let op = self.channel.control(Request::EndCut);
            self.mark_at(op, Pending::CutReport);
        }
    }
}
