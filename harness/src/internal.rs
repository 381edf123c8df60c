//! What the package's own command, tests and benchmarks need beyond the public API.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::PoisonError;

use crate::baseline::Baseline;
pub use crate::cli::main;
use crate::error::Result;
use crate::fuzz::campaign::{BATCH, Campaign};
use crate::fuzz::{Fuzzer, bench};
use crate::report::{Report, snapshot};
use crate::sandbox::Mechanism;
use crate::session::Isolation;
use crate::subject::Subject;
use crate::target::Target;
use crate::transcript::Event;
use crate::{corpus, predict};

/// Each topic's snapshot.
pub fn snapshots(report: &Report) -> BTreeMap<String, String> {
    snapshot::by_topic(report)
}

/// The name of the libc's baseline and of its folder of snapshots.
pub fn slug(report: &Report) -> String {
    report.subject.slug()
}

/// A line for each finding that the baseline at `path` lacks, and each entry that did not occur.
pub fn stale(report: &Report, path: &Path) -> Result<Vec<String>> {
    let (saved, now) =
        (Baseline::load(path)?.accepted, Baseline::of(String::new(), report.findings()).accepted);
    let ran = |case: &str| report.not_run().all(|not_run| not_run.0 != case);
    Ok(saved
        .symmetric_difference(&now)
        .filter(|it| ran(&it.case))
        .map(|it| format!("{it:?}"))
        .collect())
}

/// Why the namespace, and why seccomp user notification, does not work here.
pub fn refusals() -> [Option<String>; 2] {
    [Mechanism::Namespace, Mechanism::Seccomp].map(|mechanism| mechanism.works().err())
}

/// The first built-in case, races aside, on which two targets' transcripts differ, and how.
pub fn first_difference(one: &Target, other: &Target) -> Result<Option<String>> {
    let (mut one, mut other) = (Subject::open(one)?.1, Subject::open(other)?.1);
    for case in corpus::built_in("")?.iter().filter(|case| !case.name.starts_with("threads/")) {
        let (left, right) = (one.run(case, Isolation::Fresh)?, other.run(case, Isolation::Fresh)?);
        if left != right {
            let events = left.runs.iter().flatten().zip(right.runs.iter().flatten());
            return Ok(Some(format!(
                "{}: {:?}",
                case.name,
                events.into_iter().find(|(left, right)| left != right)
            )));
        }
    }
    Ok(None)
}

/// Over the built-in cases that `filter` picks: how many calls the target's dialect predicts, and
/// a line for each that it gets wrong. `None` if the target has no dialect.
pub fn predictions(target: &Target, filter: &str) -> Result<Option<(usize, Vec<String>)>> {
    let (subject, mut session) = Subject::open(target)?;
    let Some(dialect) = subject.dialect else { return Ok(None) };
    let (mut predicted, mut wrong) = (0, Vec::new());
    // Races take long, and no dialect predicts them.
    for case in corpus::built_in(filter)?.iter().filter(|case| !case.name.starts_with("threads/")) {
        let transcript = session.run(case, Isolation::Fresh)?;
        let predictions = predict::transcript(dialect, case, &transcript);
        for (event, prediction) in
            transcript.runs.iter().flatten().zip(predictions.iter().flatten())
        {
            if let (Event::Call(it), Some(seen)) = (event, prediction.seen()) {
                predicted += 1;
                wrong.extend((it.seen != *seen).then(|| {
                    format!("{}: {} gave {:?}, not {seen:?}", case.name, it.call, it.seen)
                }));
            }
        }
    }
    Ok(Some((predicted, wrong)))
}

/// Fuzzes the batch of `seed` as far as case `last`. Gives how many suspects were cleared, and how
/// many are left unexplained.
pub fn suspects(target: &Target, seed: u64, last: u64) -> Result<(u64, usize)> {
    let (subject, session) = Subject::open(target)?;
    let campaign = Campaign {
        seed,
        runs: Some(last + 1),
        supervised: true,
        next_batch: (last / BATCH).into(),
        ..Campaign::default()
    };
    campaign.run(&Fuzzer::with_defaults(subject)?, session, 1)?;
    let found = campaign.findings();
    let unconfirmed = campaign.unconfirmed.into_inner().unwrap_or_else(PoisonError::into_inner);
    Ok((campaign.cleared.into_inner(), found + unconfirmed.len()))
}

/// Times the fuzzer against a bare loop. See `benches/fuzz.rs`.
pub fn bench_fuzz() -> Result<String> {
    bench::run()
}
