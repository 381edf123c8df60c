//! What a libc holds between calls and shares between threads: descriptors, static results, memory.

use super::finding::mismatch;
use super::state::ModelState;
use crate::model::case::{Call, Rounds};
use crate::model::function::{Function, Shape};
use crate::model::outcome::threads_agree;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Kept, Observed, Value};

#[derive(Default)]
pub struct Held {
    descriptors: u8,
    inheritable: u8,
    /// How many of them each enumeration opened.
    enumerations: [u8; 2],
    statics: [Option<Static>; 5],
}

/// A plain call's result that must still be readable.
struct Static {
    from: Call,
    value: Value,
}

impl Held {
    pub fn note(&mut self, state: &mut ModelState<'_>, it: &Observed) {
        self.descriptors(state, it);
        match it.call.function.static_slot() {
            // The manual pages promise nothing for a stream's result against its own database.
            Some(slot @ ..2) => self.statics[slot + 2] = None,
            // getlogin(3) lets cuserid overwrite the name.
            None if it.call.function == Function::CUSERID => self.statics[4] = None,
            _ => {}
        }
        if let Some(slot) = it.call.function.static_slot() {
            self.statics[slot] =
                Some(Static { from: it.call.clone(), value: it.seen.value.clone() });
        }
    }

    /// Whether the call finds that the libc has leaked every descriptor that the process may have.
    /// Then nothing works.
    pub fn has_run_out(&self, it: &Observed) -> bool {
        let errno = if it.errno_kept() { it.seen.status } else { it.seen.errno };
        self.descriptors >= 8 && it.fault.is_none() && errno == libc::EMFILE
    }

    pub fn forget_results(&mut self) {
        self.statics = Default::default();
    }

    fn descriptors(&mut self, state: &mut ModelState<'_>, it: &Observed) {
        let (function, now) = (it.call.function, it.seen.held);
        let before = std::mem::replace(&mut self.descriptors, now);
        let inherits =
            std::mem::replace(&mut self.inheritable, it.seen.inheritable) < it.seen.inheritable;
        let db = function.db() as usize;
        // A count does not say whose descriptor has gone, unless it is the call's duty to close it.
        let duty = if function.shape() == Shape::Close { self.enumerations[db] } else { 0 };
        let foreign = before.saturating_sub(now).saturating_sub(duty);
        self.enumerations[1 - db] = self.enumerations[1 - db].saturating_sub(foreign);
        let own = &mut self.enumerations[db];
        let leaked = |rule: Rule| rule.by(Output::Descriptor, FailureKind::Leaked);
        let leak = || {
            mismatch(
                leaked(Rule::NoDescriptorLeak),
                "no more descriptors than before",
                "one more descriptor",
            )
        };
        let found = match function.shape() {
            Shape::Next | Shape::Rewind if *own > 0 && now > before => Some(leak()),
            Shape::Next | Shape::Rewind => {
                *own = own.saturating_add(now).saturating_sub(before);
                None
            }
            Shape::Close => (now.saturating_add(std::mem::take(own)) > before)
                .then(|| mismatch(leaked(Rule::EndCloses), "its descriptor closed", "still open")),
            _ => {
                *own = own.saturating_sub(before.saturating_sub(now));
                (now > before).then(leak)
            }
        };
        let inherited = Rule::CloseOnExec.by(Output::Descriptor, FailureKind::Inherited);
        let found =
            found.or(inherits.then(|| mismatch(inherited, "FD_CLOEXEC set", "FD_CLOEXEC clear")));
        found.into_iter().for_each(|found| state.report(&it.call, found));
    }

    pub fn reread(&mut self, state: &mut ModelState<'_>, now: &[Kept]) {
        for Kept { slot, value } in now {
            if let Some(held) =
                self.statics.get_mut(*slot).and_then(|held| held.take_if(|it| it.value != *value))
            {
                let (from, broken) =
                    (held.from.function, Rule::ResultKept.by(Output::Kept, FailureKind::Altered));
                let found = mismatch(
                    broken,
                    format!("still {}", held.value),
                    format!("the result of {from} changed"),
                );
                state.report(&held.from, found.against(from));
            }
        }
    }
}

/// A race shows differently each time, so the breach says only that there is one, and whether
/// threads that take turns in step get each other's answers.
pub fn threads(
    state: &mut ModelState<'_>,
    plan: &Rounds,
    alone: &[Observed],
    seen: &[Observed],
    crossed: bool,
) {
    let call = &plan.actions[0].call;
    let (rule, expected) = match call.function.is_walk() {
        true => (Rule::ThreadsSharePosition, "each entry once"),
        false => (Rule::ThreadSafe, "what each call gives alone"),
    };
    if !threads_agree(alone, seen) {
        let how = match plan.actions.len() {
            1 => FailureKind::Handed,
            _ if crossed => FailureKind::Crossed,
            _ => FailureKind::Race,
        };
        let observed = match how {
            FailureKind::Crossed => "one thread gets what is due to another".into(),
            _ => format!("not so with {}", show::count(plan.actions.len(), "thread")),
        };
        state.report(call, mismatch(rule.by(Output::Threads, how), expected, observed));
    }
}

/// A stream that is never closed takes memory with it, and a damaged heap is no measure.
pub fn soak(state: &mut ModelState<'_>, plan: &Rounds, memory_grew: bool) {
    if memory_grew && !state.has_leak_or_damage {
        let calls = show::joined(plan.actions.iter().map(|action| &action.call), ", ");
        let (broken, observed) = (
            Rule::NoMemoryGrowth.by(Output::Memory, FailureKind::Leaked),
            format!("memory grows with each round of {calls}"),
        );
        state.report(&plan.actions[0].call, mismatch(broken, "steady memory", observed));
    }
}
