//! Repeats each call that has left a descriptor open, to learn whether their number grows.

use std::sync::Arc;

use super::builder::RunBuilder;
use super::channel::{Channel, Start};
use super::timeouts::Timeouts;
use crate::model::case::{Action, Content, Fault, Step};
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::held::{Growth, HeldCount, once_more, repeats_of};
use crate::model::libc::Abilities;
use crate::model::outcome::Outcome;
use crate::model::transcript::{Ending, Event, Observed, replay};

/// An executor's count of descriptors stops at this number, or soon after it.
const MOST_COUNTED: u8 = 200;

/// Where the count stops in an old probe, which scans only the low descriptors after a function's
/// first call.
const MOST_COUNTED_BY_OLD_PROBES: u8 = 10;

/// Repeats the calls of one run that have left a descriptor open.
pub struct GrowthTest<'a> {
    pub channel: &'a mut Channel,
    pub timeouts: &'a Timeouts,
    /// The files that the run started with.
    pub files: &'a [Arc<Content>; 2],
    /// Whether the run's process had run other cases. Its descriptors may then have been counted a
    /// few calls after they were opened.
    pub is_reused: bool,
}

/// The calls that left a descriptor open, each with the index of its event.
fn with_surplus(run: &[Event]) -> impl Iterator<Item = (usize, &Observed)> {
    let mut count = HeldCount::default();
    let calls = run.iter().enumerate().filter_map(|(at, event)| Some((at, event.observed()?)));
    calls.filter(move |(_, observed)| {
        is_counted(observed)
            && count.after_call(observed.call.function, observed.seen.held).is_some()
    })
}

fn is_counted(observed: &Observed) -> bool {
    !observed.call.context.ends_process()
        && matches!(
            observed.seen.ending,
            Ending::Returned | Ending::Cancelled | Ending::ReturnedBeforeCancel
        )
}

/// Whether the result of repeating `measured` can be reused for `other`. Both must have the same
/// function, fault and outcome. A leak, or a death during the repeats, then always carries over. A
/// level count does only if both hold as many descriptors, since a higher count may start a leak.
fn stands_for(measured: &Observed, other: &Observed) -> bool {
    let kind = |call: &Observed| (call.call.function, call.fault, Outcome::of(call));
    kind(measured) == kind(other)
        && (measured.growth.is_none_or(|growth| growth.is_leak)
            || measured.seen.held == other.seen.held)
}

/// Sends what is queued, and returns how many descriptors were held after the last call. `None` if
/// the process has died.
fn held_now(builder: &mut RunBuilder<'_>) -> Result<Option<u8>> {
    builder.flush()?;
    let mut latest_first = builder.events.iter().rev().filter_map(Event::observed);
    let last = latest_first.find(|observed| is_counted(observed));
    Ok((!builder.has_died).then(|| last.map_or(0, |observed| observed.seen.held)))
}

/// Makes `steps` so many times, and returns how many descriptors are held after that.
fn run_rounds(builder: &mut RunBuilder<'_>, steps: &[Step], rounds: u32) -> Result<Option<u8>> {
    for _ in 0..rounds {
        steps.iter().try_for_each(|step| builder.step(step))?;
    }
    held_now(builder)
}

/// Repeats `round`, and counts the descriptors before, halfway and after. With `blamed`, growth
/// below the limit is a leak only if that function leaves a descriptor open in the second half.
/// Returns `None` if the process dies.
fn measure(
    builder: &mut RunBuilder<'_>,
    round: &[Step],
    repeats: u32,
    blamed: Option<Function>,
) -> Result<Option<Growth>> {
    let Some(before) = held_now(builder)? else { return Ok(None) };
    let Some(halfway) = run_rounds(builder, round, repeats / 2)? else { return Ok(None) };
    let second_half = builder.events.len();
    let Some(after) = run_rounds(builder, round, repeats / 2)? else { return Ok(None) };

    let counts_all = builder.channel.facts.abilities.contains(Abilities::COUNTS_MANY_DESCRIPTORS);
    let is_at_limit = after >= if counts_all { MOST_COUNTED } else { MOST_COUNTED_BY_OLD_PROBES };
    let has_part = blamed.is_none_or(|function| {
        with_surplus(&builder.events)
            .any(|(at, observed)| at >= second_half && observed.call.function == function)
    });
    let is_leak = is_at_limit || (after > halfway && has_part);
    Ok(Some(Growth { repeats, with_earlier_steps: false, before, after, is_at_limit, is_leak }))
}

impl GrowthTest<'_> {
    /// Sets [`Observed::growth`] in each call of `run` that has left a descriptor open.
    pub fn annotate(&mut self, run: &mut [Event]) -> Result<()> {
        let suspects: Vec<_> = with_surplus(run).map(|(at, call)| (at, call.clone())).collect();
        let mut measured: Vec<Observed> = Vec::new();
        for (at, suspect) in suspects {
            let growth = match measured.iter().find(|earlier| stands_for(earlier, &suspect)) {
                Some(earlier) => earlier.growth,
                None => {
                    let growth = self.repeat(&run[..=at], &suspect)?;
                    measured.push(Observed { growth, ..suspect });
                    growth
                }
            };
            if let Event::Call(observed) = &mut run[at] {
                observed.growth = growth;
            }
        }
        Ok(())
    }

    /// Begins a run, and makes `steps` in it.
    fn after(&mut self, steps: &[Step]) -> Result<RunBuilder<'_>> {
        self.channel.begin(if self.is_reused { Start::Reset } else { Start::Fresh })?;
        let mut builder = RunBuilder::new(self.channel, self.timeouts, self.files);
        run_rounds(&mut builder, steps, 1)?;
        Ok(builder)
    }

    /// Repeats `suspect`, which is the last of `events`. If that alone opens no more descriptors,
    /// it may take the earlier steps to do so, such as a change of the file. Then all are repeated.
    fn repeat(&mut self, events: &[Event], suspect: &Observed) -> Result<Option<Growth>> {
        let (steps, _) = replay(events);
        let call = [Step::Call(Action { fault: suspect.fault, ..suspect.call.clone().into() })];
        let round = once_more(self.files, &steps);
        // A final soak is replaced by one call, since a soak that leaks would use up every
        // descriptor before the counting starts.
        let first_time = match steps.split_last() {
            Some((Step::Soak(_), before)) => [before, &call].concat(),
            _ => steps,
        };

        // A cancelled call may leave a lock behind. The sandbox sees that at once if the main thread
        // waits for it, but a further thread that is to be cancelled would use up its timeout.
        if suspect.fault.is_some_and(Fault::cancels) {
            let not_cancelled = [suspect.call.clone().once()];
            if run_rounds(&mut self.after(&first_time)?, &not_cancelled, 1)?.is_none() {
                return Ok(None);
            }
        }
        let blamed = Some(suspect.call.function).filter(|_| !self.is_reused);
        let input_bytes = self.files[suspect.call.function.db() as usize].bytes.len();
        let mut builder = self.after(&first_time)?;
        let alone = measure(&mut builder, &call, repeats_of(&call, input_bytes), None)?;
        if alone.is_none_or(|growth| growth.is_leak) || round == call {
            return Ok(alone);
        }
        let together = measure(&mut builder, &round, repeats_of(&round, input_bytes), blamed)?;
        let leak = together.filter(|growth| growth.is_leak);
        Ok(leak.map(|growth| Growth { with_earlier_steps: true, ..growth }).or(alone))
    }
}
