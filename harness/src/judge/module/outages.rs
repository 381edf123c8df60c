//! Decides which failures of a module are excused after its daemon has come back from an outage.
//!
//! The module may hold dead connections, and cannot know until it uses them. So each entry point
//! may fail once, and an enumeration that was open may fail until it is rewound. A miss is never
//! excused.

use std::borrow::Cow;
use std::collections::HashSet;

use crate::model::case::{Fault, Outage};
use crate::model::function::{Function, Shape};
use crate::model::outcome::Outcome;
use crate::model::transcript::{Observed, Status};

#[derive(Default)]
pub struct Outages {
    /// The entry points that have not used their connection since the last outage.
    may_fail_once: HashSet<Function>,
    /// For each database, whether an outage has struck since its enumeration was last rewound.
    has_struck_enumeration: [bool; 2],
}

impl Outages {
    /// Records a call. If an earlier outage excuses its failure, returns a copy that is marked as
    /// having met a daemon fault, so that the rules allow the failure. Otherwise returns the call.
    pub fn as_met<'a>(&mut self, observed: &'a Observed) -> Cow<'a, Observed> {
        if !self.excuses(observed) {
            return Cow::Borrowed(observed);
        }
        let fault = Some(Fault::Daemon(Outage::Restarted));
        Cow::Owned(Observed { fault, met_fault: true, ..observed.clone() })
    }

    fn excuses(&mut self, observed: &Observed) -> bool {
        let function = observed.call.function.nss_form().unwrap_or(observed.call.function);
        let has_struck = &mut self.has_struck_enumeration[function.db() as usize];
        if matches!(function.shape(), Shape::Rewind | Shape::Close) {
            *has_struck = false;
        }
        let is_excused = *has_struck && function.is_enumeration();
        if matches!(observed.fault_that_struck(), Some(Fault::Daemon(_))) {
            self.may_fail_once = Function::all().collect();
            self.has_struck_enumeration = [true; 2];
            return false;
        }
        // A module may refuse a buffer before it asks its daemon.
        if Outcome::of(observed) == Outcome::BufferTooSmall {
            return false;
        }
        let is_first_use = self.may_fail_once.remove(&function);
        (is_excused || is_first_use) && observed.seen.nss.is_some_and(Status::is_failure)
    }
}
