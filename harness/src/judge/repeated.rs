//! The rules for calls that are repeated, in several threads at once or many times in a soak.

use super::finding::mismatch;
use super::state::ModelState;
use crate::model::case::Rounds;
use crate::model::outcome::threads_agree;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::Observed;

/// Compares what the calls of `plan` gave in threads with what they gave `alone`. `crossed` says
/// whether one of two stepped threads got the other's answer.
///
/// A race shows differently on each run, so the finding says what kind of thing went wrong, and
/// not which entries it happened to.
pub fn judge_threads(
    state: &mut ModelState<'_>,
    plan: &Rounds,
    alone: &[Observed],
    threaded: &[Observed],
    crossed: bool,
) {
    if threads_agree(alone, threaded) || reads_drifting_data(state, plan) {
        return;
    }
    let call = &plan.actions[0].call;
    let (rule, expected, problem) = if call.function.is_enumeration() {
        let problem = "an entry is lost, repeated or altered, or a call fails";
        (Rule::ThreadsSharePosition, "each entry goes to exactly one thread", problem)
    } else {
        let problem = "a call gives a result that it never gives alone";
        (Rule::ThreadSafe, "each call gives the same result as it does alone", problem)
    };
    let (kind, got) = match plan.actions.len() {
        1 => {
            (FailureKind::HandedOver, format!("with 1 thread taking over from another, {problem}"))
        }
        _ if crossed => {
            let got = "with 2 threads at once, one gets the other's entry or return value";
            (FailureKind::Crossed, got.into())
        }
        threads => (FailureKind::Race, format!("with {threads} threads at once, {problem}")),
    };
    state.report(call, mismatch(rule.by(Output::Threads, kind), expected, got));
}

/// Whether one of the calls may meet an entry of a module's own data that changes by itself.
fn reads_drifting_data(state: &ModelState<'_>, plan: &Rounds) -> bool {
    let drifted = state.facts.own_data().map(|info| info.learned.drifted()).unwrap_or_default();
    plan.actions.iter().any(|action| {
        let function = action.call.function;
        let mut entries = drifted.iter().filter(|entry| entry.db == function.db());
        entries.any(|entry| !function.is_lookup() || action.call.wants(entry))
    })
}

/// Reports memory that grew during a soak.
pub fn judge_soak(state: &mut ModelState<'_>, plan: &Rounds, memory_grew: bool) {
    // A leaked stream takes memory with it, and a damaged heap cannot be measured. Either has its
    // own finding.
    if !memory_grew || state.has_leak_or_damage {
        return;
    }
    let calls = show::joined(plan.actions.iter().map(|action| &action.call), ", ");
    let broken = Rule::NoMemoryGrowth.by(Output::Memory, FailureKind::Leaked);
    let got = format!("memory grows with each round of {calls}");
    state.report(&plan.actions[0].call, mismatch(broken, "memory use stays level", got));
}
