//! Runs a case again with a signal handler in place, to learn where it crashes.

use super::runs::fatal_call;
use super::workers::Session;
use crate::model::case::Case;
use crate::model::crash::Crash;
use crate::model::error::Result;
use crate::model::libc::Abilities;
use crate::run::backtrace;

impl Session {
    /// Runs a case in a new process, and returns its crash. Returns `None` unless it crashes in a
    /// function that its last step calls, or if the executor is an old probe with no crash dumps.
    pub fn crash_in(&mut self, case: &Case) -> Result<Option<Crash>> {
        if !self.has_worker() || !self.facts().abilities.contains(Abilities::CRASH_DUMPS) {
            return Ok(None);
        }
        let Ok(channel) = self.channel_for(&case.steps)? else { return Ok(None) };
        channel.catches_crashes = true;
        channel.crash_dump = None;
        let transcript = self.run_once(case);
        let Ok(channel) = self.channel_for(&case.steps)? else { return Ok(None) };
        channel.catches_crashes = false;
        let dump = channel.crash_dump.take();

        let last_actions = case.steps.last().map_or(&[][..], |step| step.actions());
        let is_in_last_step = transcript?.runs.last().and_then(fatal_call).is_some_and(|fatal| {
            last_actions.iter().any(|action| action.call.function == fatal.call.function)
        });
        Ok(dump.filter(|_| is_in_last_step).and_then(|dump| backtrace::crash_of(&dump)))
    }
}
