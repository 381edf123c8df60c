//! One call at every buffer size and offset that matters.

use std::collections::BTreeSet;

use super::queue::RunBuilder;
use crate::model::case::{Action, Call};
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::transcript::{Event, Value};

/// Up to this threshold every size is tried. Past it, only the edges.
const EVERY_SIZE_UP_TO: u64 = 160;

/// Around the points where a size kept in 16 bits, in an `int` or in 32 bits goes wrong.
const LARGE: [u64; 7] =
    [1 << 16, (1 << 16) + 8, 1 << 24, (1 << 31) - 1, 1 << 31, 1 << 32, (1 << 32) + 8];

/// Queues the call from the first entry. A walk then asks again, to show what a failure cost.
fn attempt(builder: &mut RunBuilder<'_>, call: &Call, size: u64, offset: u8) {
    builder.rewind(call);
    builder.action(&Call { size, offset, ..call.clone() }.into());
    if call.function.is_walk() {
        // A module may give its entries in any order, so only its whole walk shows a loss.
        let all = call.route.is_to_module() && offset == 0;
        builder.action(&Action { grow: true, all, ..call.clone().sized(1024).into() });
    }
}

fn answer(builder: &mut RunBuilder<'_>, call: &Call, size: u64) -> Result<Option<(i32, Value)>> {
    builder.flush()?;
    let start = builder.events.len();
    attempt(builder, call, size, 0);
    builder.flush()?;
    let first = builder.events[start..]
        .iter()
        .filter_map(Event::observed)
        .find(|it| it.call.function == call.function);
    Ok(first.map(|first| (first.seen.status, first.seen.value.clone())))
}

pub fn run(builder: &mut RunBuilder<'_>, call: &Call) -> Result<()> {
    let counts_gids = call.function == Function::GETGROUPLIST;
    let ample = builder.generous();
    let Some(settled) =
        answer(builder, call, ample)?.filter(|_| builder.channel.facts.has(call.function))
    else {
        return Ok(());
    };

    // The smallest size that gives what an ample one gives: gallop up, then bisect.
    let (mut low, mut high) = (0, ample);
    while low < high && !builder.dead {
        let size = (low + (high - low) / 2).min(2 * low + 64);
        if answer(builder, call, size)?.as_ref() == Some(&settled) {
            high = size
        } else {
            low = size + 1
        }
    }
    let word = builder.channel.facts.word;
    let needed = settled.1.entry().map_or(high, |entry| entry.room(0, word) as u64);
    let mut sizes = BTreeSet::from_iter(0..=if high <= EVERY_SIZE_UP_TO { high } else { 4 });
    sizes.extend([needed, high].into_iter().flat_map(|edge| edge.saturating_sub(9)..=edge + 9));

    for offset in 0..if counts_gids || call.fenced { 1 } else { 8 } {
        for &size in &sizes {
            if !builder.dead {
                attempt(builder, call, size, offset);
            }
        }
    }
    let possible = |&size: &u64| match call.route.is_to_module() {
        true => size < 1 << 24,
        false => size <= 1 << 24 || (word == 8 && !counts_gids),
    };
    for size in LARGE.into_iter().filter(|size| possible(size) && !call.fenced) {
        if !builder.dead {
            attempt(builder, call, size, 0);
        }
    }
    Ok(())
}
