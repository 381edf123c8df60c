//! The right answers of a call that goes through several services.

use super::oracle::Oracle;
use crate::judge::services::{Lawful, lawful};
use crate::model::case::Action;

impl Oracle<'_> {
    /// Returns the outcomes that nsswitch.conf allows for the action, or `None` if the action is
    /// judged against the passwd and group files alone.
    pub(super) fn through_services(&self, action: &Action) -> Option<Lawful> {
        let function = action.call.function;
        let file = &self.files[function.db() as usize];
        lawful(&self.services, file, &self.login, &action.call)
            .filter(|_| self.facts.follows_nsswitch(function))
    }
}
