//! The `sweep` step: one call, made at every buffer size and alignment that matters.

use std::collections::BTreeSet;

use super::queue::RunBuilder;
use crate::model::case::{Action, Call};
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::transcript::Value;

/// If the call needs at most this size, every smaller size is tried. Otherwise only the edges are.
const EVERY_SIZE_UP_TO: u64 = 160;

/// How many sizes are tried on each side of an edge.
const EDGE_WIDTH: u64 = 9;

/// Sizes around the points where one that is kept in 16 bits, in an `int` or in 32 bits goes wrong.
const LARGE_SIZES: [u64; 7] =
    [1 << 16, (1 << 16) + 8, 1 << 24, (1 << 31) - 1, 1 << 31, 1 << 32, (1 << 32) + 8];

/// A call's return value and its result.
type Outcome = (i32, Value);

impl RunBuilder<'_> {
    pub(super) fn sweep(&mut self, call: &Call) -> Result<()> {
        let Some(with_ample_room) = self.outcome_at(call, self.ample_size())? else {
            return Ok(());
        };
        if !self.channel.facts.has(call.function) {
            return Ok(());
        }
        let smallest = self.smallest_size_for(call, &with_ample_room)?;
        let pointer_size = self.channel.facts.word;
        let entry_size =
            with_ample_room.1.entry().map_or(smallest, |entry| entry.room(0, pointer_size) as u64);
        let mut sizes =
            BTreeSet::from_iter(0..=if smallest <= EVERY_SIZE_UP_TO { smallest } else { 4 });
        for edge in [entry_size, smallest] {
            sizes.extend(edge.saturating_sub(EDGE_WIDTH)..=edge + EDGE_WIDTH);
        }

        // An array of gids has to be aligned, and a fenced buffer's size decides where it starts.
        let counts_gids = call.function == Function::GETGROUPLIST;
        let offsets = if counts_gids || call.fenced { 0..1 } else { 0..8 };
        for offset in offsets {
            for &size in &sizes {
                if !self.has_died {
                    self.queue_at(call, size, offset);
                }
            }
        }
        for size in LARGE_SIZES {
            let is_possible = if call.route.is_to_module() {
                size < 1 << 24
            } else {
                size <= 1 << 24 || (pointer_size == 8 && !counts_gids)
            };
            if is_possible && !call.fenced && !self.has_died {
                self.queue_at(call, size, 0);
            }
        }
        Ok(())
    }

    /// Finds the smallest size at which the call gives `wanted`, by doubling and then bisecting.
    fn smallest_size_for(&mut self, call: &Call, wanted: &Outcome) -> Result<u64> {
        let mut low = 0;
        let mut high = self.ample_size();
        while low < high && !self.has_died {
            let size = (low + (high - low) / 2).min(2 * low + 64);
            if self.outcome_at(call, size)?.as_ref() == Some(wanted) {
                high = size;
            } else {
                low = size + 1;
            }
        }
        Ok(high)
    }

    /// Makes the call with one size. Returns `None` if it was left out.
    fn outcome_at(&mut self, call: &Call, size: u64) -> Result<Option<Outcome>> {
        self.flush()?;
        let start = self.events.len();
        self.queue_at(call, size, 0);
        self.flush()?;
        let first = self.calls_since(start).find(|made| made.call.function == call.function);
        Ok(first.map(|first| (first.seen.status, first.seen.value.clone())))
    }

    /// Queues the call with one size and offset. An enumeration is rewound first, and is asked
    /// again afterwards, to show whether a failure lost the entry.
    fn queue_at(&mut self, call: &Call, size: u64, offset: u8) {
        self.rewind(call);
        self.action(&Call { size, offset, ..call.clone() }.into());
        if call.function.is_enumeration() {
            // A module may enumerate in any order, so only the whole enumeration shows a loss.
            let all = call.route.is_to_module() && offset == 0;
            self.action(&Action { grow: true, all, ..call.clone().sized(1024).into() });
        }
    }
}
