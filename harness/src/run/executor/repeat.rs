//! Makes the same calls many times over, and measures whether memory grows meanwhile.
#![deny(unsafe_code)]

use std::fs::File;
use std::io::Read;

use super::call::Caller;
use super::descriptors::Descriptors;
use super::memory::page;
use crate::run::wire::{Op, Reply};

/// An operation with its index in the request.
pub type IndexedOp<'a> = (u32, Op<'a>);

/// The most rounds whose records are reported.
const MAX_KEPT_ROUNDS: u32 = 4;

/// Repeats operations in rounds. It keeps the records of the first round, and of the first few
/// that differ from the round before them.
#[derive(Default)]
pub struct Repeater {
    this_round: Vec<u8>,
    previous_round: Vec<u8>,
    pub kept: Vec<u8>,
    kept_rounds: u32,
}

impl Repeater {
    pub fn run(
        &mut self,
        caller: &mut Caller<'_>,
        mut descriptors: Option<&mut Descriptors>,
        ops: &[IndexedOp<'_>],
        rounds: u32,
    ) {
        for _ in 0..rounds {
            self.this_round.clear();
            for (index, op) in ops {
                match (op, descriptors.as_deref_mut()) {
                    (Op::Call(call), descriptors) => {
                        let mut commit = |record: &[u8]| self.this_round.extend_from_slice(record);
                        caller.perform(*index, call, descriptors, &mut commit);
                    }
                    (&Op::Rewind { stream }, Some(descriptors)) => {
                        descriptors.rewind(stream);
                        Reply::Rewound.encode(*index, &mut self.this_round);
                    }
                    _ => {}
                }
            }
            if self.this_round != self.previous_round {
                if self.kept_rounds < MAX_KEPT_ROUNDS {
                    self.kept_rounds += 1;
                    self.kept.extend_from_slice(&self.this_round);
                }
                self.previous_round.clone_from(&self.this_round);
            }
        }
    }
}

/// The first number after `label` in a small file.
fn number_in_file(path: &str, label: &str) -> Option<i64> {
    let mut text = [0; 2048];
    let length = File::open(path).ok()?.read(&mut text).ok()?;
    let (_, rest) = str::from_utf8(&text[..length]).ok()?.split_once(label)?;
    rest.split_whitespace().next()?.parse().ok()
}

/// The anonymous memory in use plus the address space, so that a leaked mapping counts even if it
/// was never touched.
fn memory_kib() -> Option<i64> {
    let mapped = number_in_file("/proc/self/statm", "")? * (page() / 1024) as i64;
    Some(number_in_file("/proc/self/smaps_rollup", "Anonymous:")? + mapped)
}

/// Runs three periods of `rounds` rounds, and appends the kept records to `out`. The first period
/// warms up. The reply has the smaller growth of the other two.
pub fn soak(
    caller: &mut Caller<'_>,
    descriptors: &mut Descriptors,
    ops: &[IndexedOp<'_>],
    rounds: u32,
    out: &mut Vec<u8>,
) -> Reply<'static> {
    let mut repeater = Repeater::default();
    let after_each_period = std::array::from_fn(|_| {
        repeater.run(caller, Some(descriptors), ops, rounds);
        memory_kib()
    });
    out.append(&mut repeater.kept);
    let [Some(first), Some(second), Some(third)] = after_each_period else {
        return Reply::Soak { growth_kib: None };
    };
    let growth = (second - first).min(third - second);
    Reply::Soak { growth_kib: Some(growth.clamp(0, i32::MAX.into()) as i32) }
}
