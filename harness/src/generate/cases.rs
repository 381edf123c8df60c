//! Cases from a fuzzer's bytes. There is no fuzz engine here: `pwconform fuzz`, the cargo-fuzz
//! targets and the fixed batch of `check` all draw from these generators.

use super::calls::StepBuilder;
use super::entropy::{Entropy, seeded_bytes};
use super::profile::Profile;
use super::{daemon, database, services, verbatim};
use crate::model::case::{self, Case, Content, Fault, Step};
use crate::model::function::{BOTH, Db};
use crate::model::show;

/// A case file in a fuzzer's input is passed over if it is this large.
const MOST_BYTES: usize = 1 << 17;

/// Generates a case. `given` is the bytes of its files, if they are not to be generated.
fn draw(
    name: String,
    mut entropy: Entropy<'_>,
    profile: Profile,
    supervised: bool,
    given: Option<&[u8]>,
) -> Case {
    let uses_daemon = profile == Profile::Nscd;
    let profile = if uses_daemon { Profile::Sequences } else { profile };
    let files = BOTH.map(|db| match (profile, db, given) {
        (Profile::Passwd | Profile::Login, Db::Group, _) | (Profile::Group, Db::Passwd, _) => {
            Content::new(db, Vec::new())
        }
        (_, _, Some(given)) => Content::new(db, given.to_vec()),
        (Profile::Sequences, ..) => database::well_formed(&mut entropy, db),
        _ => database::any(&mut entropy, db),
    });
    let steps = StepBuilder::generate(&mut entropy, profile, &files, supervised);
    let mut case = Case { name, about: String::new(), dialect: None, files, steps };
    if uses_daemon {
        daemon::serve(&mut entropy, &mut case);
    }
    case
}

/// Case `index` of the run with `seed`. Only a `supervised` one may have faults and other uids.
pub fn seeded(seed: u64, index: u64, supervised: bool) -> Case {
    let bytes = seeded_bytes(seed, index);
    draw(format!("seed-{seed}/{index}"), Entropy::new(&bytes), Profile::Any, supervised, None)
}

/// The case of the fixed batch, or of a seeded run, that has this name.
pub fn named(name: &str) -> Option<Case> {
    match name.strip_prefix("seed-").and_then(|rest| rest.split_once('/')) {
        Some((seed, index)) => Some(seeded(seed.parse().ok()?, index.parse().ok()?, true)),
        None => batch().find(|case| case.name == name),
    }
}

/// The case that a libFuzzer input stands for. In the profiles that allow each, the input is:
///
/// - the text of a case file, so that the corpus can seed a run;
/// - after a first byte that is 2 modulo 4, the ids and the name of one entry;
/// - after an odd first byte, a passwd or group file as it is;
/// - or else a source of choices for the generators.
pub fn from_input(profile: Profile, input: &[u8]) -> Option<Case> {
    let name = format!("input-{:016x}", show::hash(input));
    if input.starts_with(case::HEADER.as_bytes()) {
        return case::parse(&name, &name, input)
            .ok()
            .map(quick)
            .filter(|case| case.to_string().len() < MOST_BYTES && case.size() < MOST_BYTES);
    }
    if let (
        Profile::Passwd | Profile::Group | Profile::Streams | Profile::Sequences | Profile::Login,
        [first, rest @ ..],
    ) = (profile, input)
        && first % 4 == 2
    {
        return Some(verbatim::case(name, profile, rest));
    }
    if profile == Profile::Services {
        return Some(services::case(name, &mut Entropy::new(input)));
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
    // If the input is the file, the calls are drawn from its hash.
    let choices = given.map_or(input.to_vec(), |_| seeded_bytes(show::hash(input), 0));
    let mut case = draw(name, Entropy::new(&choices), profile, false, given);
    if !matches!(profile, Profile::Raw | Profile::Nscd | Profile::Login) {
        case.steps.extend(verbatim::words(profile, input));
    }
    Some(case)
}

/// The case without the steps that take long or need a supervisor.
fn quick(mut case: Case) -> Case {
    case.steps.retain(|step| match step {
        Step::Sweep(_) | Step::Threads(_) | Step::Soak(_) => false,
        Step::Call(action) => matches!(action.fault, None | Some(Fault::Reply(_))),
        _ => true,
    });
    Case { dialect: None, ..case }
}

/// What the names of the fixed-seed cases start with.
pub const BATCH_TOPIC: &str = "generated/";
/// How many fixed-seed cases there are.
const BATCH: u64 = 70;

/// The fixed-seed cases of `check`: well-formed databases, whose records are ground truth,
/// through a drawn sequence of calls and then through every function.
pub fn batch() -> impl Iterator<Item = Case> {
    (0..BATCH).map(|index| {
        let (name, bytes) = (format!("{BATCH_TOPIC}{index:02}"), seeded_bytes(0, index));
        let mut case = draw(name, Entropy::new(&bytes), Profile::Sequences, false, None);
        case.steps.extend([Step::Restart, Step::Ask]);
        case
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::model::function::Function;

    #[test]
    fn ground_truth_is_what_the_harness_and_the_reference_both_read() {
        for index in 0..500 {
            let bytes = seeded_bytes(1, index);
            for truth in BOTH.map(|db| database::well_formed(&mut Entropy::new(&bytes), db)) {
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

    #[test]
    fn calls_cover_every_function() {
        let function =
            |step| if let Step::Call(action) = step { Some(action.call.function) } else { None };
        let called: BTreeSet<_> =
            (0..100).flat_map(|index| seeded(3, index, true).steps).filter_map(function).collect();
        assert_eq!(called.len(), Function::COUNT);
    }
}
