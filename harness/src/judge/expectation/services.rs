//! The right answers of a call that goes through several services.

use super::oracle::Oracle;
use crate::judge::services::{Lawful, lawful};
use crate::model::case::Action;

impl Oracle<'_> {
    /// Returns what nsswitch.conf makes right for the action. It is `None` if the action is held to
    /// the files.
    pub(super) fn through_services(&self, action: &Action) -> Option<Lawful> {
        let function = action.call.function;
        let file = &self.files[function.db() as usize];
        lawful(&self.services, file, &self.login, &action.call)
            .filter(|_| self.facts.follows_nsswitch(function))
    }
}
