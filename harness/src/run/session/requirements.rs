//! What a run's steps need of the target and the machine, and why they may not get it.

use super::channel::Channel;
use crate::model::case::{Call, Context, Edge, Fault, Stage, Step};
use crate::model::libc::Abilities;

/// The steps of one run, seen as what they require.
#[derive(Clone, Copy)]
pub struct Requirements<'a>(pub &'a [Step]);

impl<'a> Requirements<'a> {
    fn has_fault(self, is_wanted: fn(Fault) -> bool) -> bool {
        self.0.iter().flat_map(Step::actions).filter_map(|action| action.fault).any(is_wanted)
    }

    fn action_calls(self) -> impl Iterator<Item = &'a Call> {
        self.0.iter().flat_map(Step::actions).map(|action| &action.call)
    }

    /// The calls of the actions and of the sweeps.
    fn calls(self) -> impl Iterator<Item = &'a Call> {
        let swept = self.0.iter().filter_map(|step| match step {
            Step::Sweep(call) => Some(call),
            _ => None,
        });
        self.action_calls().chain(swept)
    }

    pub fn needs_terminals(self) -> bool {
        self.0.iter().filter_map(Step::login).any(|login| login.needs_terminals())
    }

    /// Whether getuid or geteuid has to return something other than the sandbox's own uid.
    pub fn changes_uids(self) -> bool {
        self.0.iter().filter_map(Step::login).any(|login| !login.has_default_ids())
    }

    /// Whether the supervisor has to fail or shorten a system call.
    pub fn injects_faults(self) -> bool {
        self.has_fault(Fault::is_supervised)
    }

    pub fn cancels_threads(self) -> bool {
        self.has_fault(Fault::cancels)
    }

    /// Whether the steps fork, exit or close descriptors, which only a worker can afford.
    pub fn needs_own_process(self) -> bool {
        self.0.contains(&Step::Stage(Stage::CloseAll))
            || self.calls().any(|call| call.context.ends_process())
    }

    /// Returns the reason, for the list of what was not run, if the target behind `channel` cannot
    /// run the steps. `can_cancel` is whether it can cancel a thread.
    pub fn unmet_by(self, channel: &Channel, can_cancel: bool) -> Option<String> {
        let kind = channel.target_kind();
        let has = |ability| channel.facts.abilities.contains(ability);
        let exhausts_memory = self.has_fault(|fault| matches!(fault, Fault::Memory { .. }));
        let uses_nscd = self.0.iter().any(|step| matches!(step, Step::Stage(Stage::Daemon { .. })));
        let fences_start = self.action_calls().any(|call| call.fenced_start);
        let has_bad_array =
            self.calls().any(|call| matches!(call.edge, Edge::NullArray | Edge::NegativeCount));
        let has_context = self.needs_own_process()
            || self
                .calls()
                .any(|call| call.context != Context::Main || call.edge == Edge::AliasedKey);

        let why = if let Some(why) = self.calls().find_map(|call| kind.refusal(call)) {
            why
        } else if kind.feed_command().is_some() && self.injects_faults() {
            "injected faults: the module reads what the feed command has made"
        } else if kind.has_daemon() && self.injects_faults() {
            "injected faults: it is the module's daemon that reads the files"
        } else if self.has_fault(Fault::is_outage) && !kind.has_daemon() {
            "failures of a daemon: the target is not an NSS module with `daemon=`"
        } else if has_bad_array && !has(Abilities::EDGES) {
            "a null array and a negative count: build the probe again from `pwconform probe-source`"
        } else if (exhausts_memory || uses_nscd || fences_start) && !has(Abilities::CONDITIONS) {
            "nscd, failing memory and fences: build the probe again from `pwconform probe-source`"
        } else if has_context && !has(Abilities::CONTEXTS) {
            "aliased keys and the life of a process: build the probe again from `pwconform probe-source`"
        } else if self.cancels_threads() && !can_cancel {
            "cancellation: the target's probe cannot cancel a thread"
        } else if exhausts_memory && has(Abilities::SANITIZED) {
            "failing memory: a sanitizer needs memory of its own"
        } else if uses_nscd && let Some(why) = &channel.ready.no_daemon {
            return Some(format!("nscd: there is no socket for it ({why})"));
        } else {
            return None;
        };
        Some(why.into())
    }
}
