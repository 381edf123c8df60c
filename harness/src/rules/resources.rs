//! What a libc holds between calls and shares between threads: descriptors, static results, memory.

use std::collections::BTreeSet;

use super::outcome::Outcome;
use super::{Judge, Rule, complaint};
use crate::case::Rounds;
use crate::entry::Entry;
use crate::function::{Function, Shape};
use crate::show;
use crate::transcript::{Observed, Value};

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
    from: Function,
    value: Value,
    /// What has been called since it was last read.
    since: Vec<Function>,
}

/// Whether threads saw only what the same calls gave alone, and each entry of a walk as often.
pub fn threads_agree(alone: &[Observed], seen: &[Observed]) -> bool {
    fn key(it: &Observed) -> impl Ord + '_ {
        (
            it.call.function,
            &it.call.name,
            it.call.id,
            it.seen.ending,
            it.seen.status,
            it.seen.pointer,
            &it.seen.value,
            it.seen.flaws,
        )
    }
    fn entries(calls: &[Observed]) -> Vec<&Entry> {
        let mut entries: Vec<_> = calls
            .iter()
            .filter(|it| it.call.function.is_walk())
            .filter_map(|it| it.seen.value.entry())
            .collect();
        entries.sort();
        entries
    }
    let walks = |it: &Observed| it.call.function.is_walk();
    let known: BTreeSet<_> = alone.iter().map(key).collect();
    // A walk that asks for more room may be offered another thread's entry next.
    let excused = |it: &Observed| {
        walks(it)
            && (Outcome::of(it) == Outcome::Short
                || (it.seen.value.entry().is_some() && it.seen.flaws.is_empty()))
    };
    seen.iter().all(|it| excused(it) || known.contains(&key(it))) && entries(alone) == entries(seen)
}

impl Judge<'_> {
    pub(super) fn descriptors(&mut self, it: &Observed) {
        let (function, held) = (it.call.function, &mut self.held);
        let (before, now) = (std::mem::replace(&mut held.descriptors, it.seen.held), it.seen.held);
        let inherits =
            std::mem::replace(&mut held.inheritable, it.seen.inheritable) < it.seen.inheritable;
        let own = &mut held.enumerations[function.db() as usize];
        let when =
            || it.struck().map(|fault| format!(" when {}", fault.describe())).unwrap_or_default();
        let leak = || {
            complaint(
                Rule::NoDescriptorLeak,
                "leaves a descriptor open",
                "no more descriptors than before",
                format!("one more descriptor{}", when()),
            )
        };
        let found = match function.shape() {
            Shape::Next | Shape::Rewind if *own > 0 && now > before => Some(leak()),
            Shape::Next | Shape::Rewind => {
                *own = (*own + now).saturating_sub(before);
                None
            }
            Shape::Close => (now + std::mem::take(own) > before).then(|| {
                complaint(
                    Rule::EndCloses,
                    "leaves the database open",
                    "its descriptor closed",
                    "still open",
                )
            }),
            _ => {
                *own = own.saturating_sub(before.saturating_sub(now));
                (now > before).then(leak)
            }
        };
        let inherited = inherits.then(|| {
            complaint(
                Rule::CloseOnExec,
                "holds a descriptor that exec would pass on",
                "FD_CLOEXEC set",
                "FD_CLOEXEC clear",
            )
        });
        found.into_iter().chain(inherited).for_each(|found| self.report(function, found));
    }

    pub(super) fn note_static(&mut self, it: &Observed) {
        let function = it.call.function;
        for held in
            self.held.statics.iter_mut().flatten().filter(|held| !held.since.contains(&function))
        {
            held.since.push(function);
        }
        match function.static_slot() {
            // The manual pages promise nothing for a stream's result against its own database.
            Some(slot @ ..2) => self.held.statics[slot + 2] = None,
            // getlogin(3) lets cuserid overwrite the name.
            None if function == Function::CUSERID => self.held.statics[4] = None,
            _ => {}
        }
        if let Some(slot) = function.static_slot() {
            self.held.statics[slot] =
                Some(Static { from: function, value: it.seen.value.clone(), since: Vec::new() });
        }
    }

    pub(super) fn reread(&mut self, now: &[(usize, Value)]) {
        for (slot, value) in now {
            let Some(held) = self.held.statics.get_mut(*slot).and_then(Option::take) else {
                continue;
            };
            if held.value == *value {
                self.held.statics[*slot] = Some(Static { since: Vec::new(), ..held });
                continue;
            }
            let (blamed, summary) = match held.since[..] {
                [only] => (only, "overwrites or frees the result of an earlier plain call"),
                _ => (held.from, "has its result overwritten by calls that may not touch it"),
            };
            self.report(
                blamed,
                complaint(
                    Rule::ResultKept,
                    summary,
                    format!("still {}", held.value),
                    format!("the result of {} changed", held.from),
                ),
            );
        }
    }

    /// A race shows differently each time, so the finding says only that there is one.
    pub(super) fn threads(&mut self, plan: &Rounds, alone: &[Observed], seen: &[Observed]) {
        plan.actions.iter().for_each(|action| self.walks.lose(&action.call));
        self.held.statics = Default::default();
        let function = plan.actions[0].call.function;
        let threads = show::count(plan.actions.len(), "thread");
        if !threads_agree(alone, seen) {
            self.report(
                function,
                match function.is_walk() {
                    true => complaint(
                        Rule::ThreadsSharePosition,
                        "loses, repeats or garbles entries among threads",
                        "each entry once",
                        format!("not so with {threads}"),
                    ),
                    false => complaint(
                        Rule::ThreadSafe,
                        "goes wrong when threads call at once",
                        "what each call gives alone",
                        format!("not so with {threads}"),
                    ),
                },
            );
        }
    }

    pub(super) fn soak(&mut self, plan: &Rounds, memory_grew: bool) {
        let calls = || plan.actions.iter().map(|action| &action.call);
        self.held.statics = Default::default();
        if let Some(call) =
            calls().find(|call| call.function.is_walk()).or(calls().next()).filter(|_| memory_grew)
        {
            let observed = format!(
                "memory grows with each round of {}",
                calls().map(|call| call.to_string()).collect::<Vec<_>>().join(", ")
            );
            self.report(
                call.function,
                complaint(Rule::NoMemoryGrowth, "leaks memory", "steady memory", observed),
            );
        }
    }
}
