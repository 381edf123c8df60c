//! Cases from a fuzzer's bytes. There is no fuzz engine here: `pwconform fuzz`, the cargo-fuzz
//! targets and the fixed batch of `check` all draw from these generators.
#![forbid(unsafe_code)]

mod calls;
mod database;
mod dice;
mod words;

use self::calls::Calls;
use self::dice::{Dice, entropy};
use crate::case::{self, Case, Content, Step};
use crate::function::{BOTH, Db};
use crate::show;

/// What kind of case to make. Each but `Any` has a cargo-fuzz target of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Profile {
    /// Any passwd file, through the functions that read it.
    Passwd,
    /// Any group file, through the functions that read it.
    Group,
    /// Streams, pipes, and put-then-get round trips.
    Streams,
    /// Well-formed files, with calls interleaved and files changed between them.
    Sequences,
    /// Login states.
    Login,
    /// The input itself as both files, on the reference alone.
    Raw,
    /// All of it.
    Any,
}

fn draw(
    name: String,
    mut dice: Dice<'_>,
    profile: Profile,
    supervised: bool,
    given: Option<&[u8]>,
) -> Case {
    let files = BOTH.map(|db| match (profile, db, given) {
        (Profile::Passwd | Profile::Login, Db::Group, _) | (Profile::Group, Db::Passwd, _) => {
            Content::new(db, Vec::new())
        }
        (_, _, Some(given)) => Content::new(db, given.to_vec()),
        (Profile::Sequences, ..) => database::well_formed(&mut dice, db),
        _ => database::any(&mut dice, db),
    });
    let steps = Calls::generate(&mut dice, profile, &files, supervised);
    Case { name, about: String::new(), dialect: None, files, steps }
}

/// Case `index` of the run with `seed`. Only a `supervised` one may have faults and other uids.
pub fn seeded(seed: u64, index: u64, supervised: bool) -> Case {
    let wide = index % 2 == 1;
    let bytes = entropy(seed, index, wide);
    draw(format!("seed-{seed}/{index}"), Dice::new(&bytes, wide), Profile::Any, supervised, None)
}

/// The case of the fixed batch, or of a seeded run, that has this name.
pub fn named(name: &str) -> Option<Case> {
    match name.strip_prefix("seed-").and_then(|rest| rest.split_once('/')) {
        Some((seed, index)) => Some(seeded(seed.parse().ok()?, index.parse().ok()?, true)),
        None => batch().find(|case| case.name == name),
    }
}

/// The case that a libFuzzer input stands for: the text of a case file, so that the corpus can
/// seed a run; or after an odd first byte, a file as it is; or else choices for the generators.
pub fn from_input(profile: Profile, input: &[u8]) -> Option<Case> {
    let name = format!("input-{:016x}", show::hash(input));
    if input.starts_with(case::HEADER.as_bytes()) {
        return case::parse(&name, &name, input)
            .ok()
            .map(quick)
            .filter(|case| case.to_string().len() < 1 << 17 && bytes_of(case) < 1 << 17);
    }
    let given = match (profile, input) {
        (Profile::Raw, _) => Some(input),
        (Profile::Passwd | Profile::Group | Profile::Streams, [first, rest @ ..])
            if first % 2 == 1 =>
        {
            Some(rest)
        }
        _ => None,
    };
    Some(match given {
        Some(_) => draw(
            name,
            Dice::new(&entropy(show::hash(input), 0, false), false),
            profile,
            false,
            given,
        ),
        // The first byte's low bits choose the scale, and its top bit the width.
        None => draw(name, Dice::new(input, input.first() >= Some(&0x80)), profile, false, None),
    })
}

fn bytes_of(case: &Case) -> usize {
    let changed = case.steps.iter().map(|step| match step {
        Step::Stage(case::Stage::File { file, .. }) => file.bytes().len(),
        Step::Call(action) => {
            action.call.name().len()
                + action.call.entry.as_ref().map_or(0, |entry| entry.encoded.len())
        }
        _ => 0,
    });
    changed.chain(case.files.iter().map(|content| content.bytes.len())).sum()
}

/// The case without the steps that take long or need a supervisor.
fn quick(mut case: Case) -> Case {
    case.steps.retain(|step| match step {
        Step::Sweep(_) | Step::Threads(_) | Step::Soak(_) => false,
        Step::Call(action) => action.fault.is_none(),
        _ => true,
    });
    Case { dialect: None, ..case }
}

pub const BATCH_TOPIC: &str = "generated/";
const NARROW_BATCH: u64 = 40;
const WIDE_BATCH: u64 = 30;

/// The fixed-seed cases of `check`: well-formed databases, whose records are ground truth,
/// through a drawn sequence of calls and then through every function.
pub fn batch() -> impl Iterator<Item = Case> {
    (0..NARROW_BATCH + WIDE_BATCH).map(|index| {
        let wide = index >= NARROW_BATCH;
        let mut case = draw(
            format!("{BATCH_TOPIC}{index:02}"),
            Dice::new(&entropy(0, index, wide), wide),
            Profile::Sequences,
            false,
            None,
        );
        case.steps.extend([Step::Restart, Step::Ask]);
        case
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::function::Function;

    #[test]
    fn ground_truth_is_what_the_harness_and_the_reference_both_read() {
        for index in 0..500 {
            let (bytes, wide) = (entropy(1, index, true), index % 2 == 1);
            for truth in BOTH.map(|db| database::well_formed(&mut Dice::new(&bytes, wide), db)) {
                assert_eq!(truth.lines(), Content::new(truth.db, truth.bytes.clone()).lines());
                let records = match truth.db {
                    Db::Passwd => {
                        pwgrp::Reader::<pwgrp::User, _>::new(&truth.bytes[..]).flatten().count()
                    }
                    Db::Group => {
                        pwgrp::Reader::<pwgrp::Group, _>::new(&truth.bytes[..]).flatten().count()
                    }
                };
                assert_eq!(records, truth.lines().len());
            }
        }
    }

    #[test]
    fn every_generated_case_survives_being_saved_and_loaded() {
        for index in 0..2000 {
            let case = seeded(2, index, true);
            let loaded = case::parse(&case.name, "saved", case.to_string().as_bytes());
            assert_eq!(loaded.unwrap_or_else(|error| panic!("{error}\n{case}")), case);
        }
    }

    /// Users' baselines name these cases, so the cases must stay as they are.
    #[test]
    fn the_fixed_batch_never_changes() {
        let text: String = batch().map(|case| case.to_string()).collect();
        assert_eq!(show::hash(text.as_bytes()), 0xd9ca_15cc_b3da_fef9);
    }

    #[test]
    fn calls_cover_every_function() {
        let function =
            |step| if let Step::Call(action) = step { Some(action.call.function) } else { None };
        let called: BTreeSet<_> =
            (0..100).flat_map(|index| seeded(3, index, true).steps).filter_map(function).collect();
        assert_eq!(called.len(), Function::COUNT);
    }
}
