//! A timed or counted run of seeded cases, on all cores.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::fuzzer::Fuzzer;
use crate::explain::Suspect;
use crate::generate;
use crate::model::case::{Call, Case, File, Stage, Step};
use crate::model::error::Result;
use crate::model::function::{Function, Shape};
use crate::model::symptom::BrokenRule;
use crate::model::transcript::Value;
use crate::run::pool::Pool;
use crate::run::session::{Isolation, Session};

/// How many cases share a process. A batch is fixed by its number, so what a case sees does not
/// depend on how many jobs there are.
const BATCH: u64 = 128;

/// One case in so many keeps what a known hang needs.
const HANGS_EVERY: u64 = 64;

/// How many suspects are kept for each symptom and function.
const MOST_ALIKE: usize = 12;

#[derive(Default)]
pub struct Campaign {
    pub seed: u64,
    pub runs: Option<u64>,
    pub deadline: Option<Instant>,
    /// When it ends instead if it has found something, which leaves time to explain that.
    pub early_end: Option<Instant>,
    /// Whether cases may have injected faults and other uids.
    pub supervised: bool,
    pub stop: Arc<AtomicBool>,
    pub cases: AtomicU64,
    /// Cases that got past parsing: some call found something.
    pub useful: AtomicU64,
    pub next_batch: AtomicU64,
    pub gathered: Mutex<Gathered>,
}

#[derive(Default)]
pub struct Gathered {
    /// The simplest of each kind, by their number of circumstances and then their case's index.
    suspects: BTreeMap<(BrokenRule, Function), BTreeMap<(usize, u64), Suspect>>,
    /// How many cases looked wrong once and not again, and the first of them with its index.
    pub unconfirmed: usize,
    pub first_unconfirmed: Option<(u64, Suspect)>,
    /// For each reason, in how many cases a part could not be run.
    pub not_run: BTreeMap<String, usize>,
}

impl Gathered {
    pub fn suspects(&self) -> impl Iterator<Item = &Suspect> {
        self.suspects.values().flat_map(BTreeMap::values)
    }
}

/// One case that does what `cases` do in turn, for a fault that needs their history.
fn joined(cases: Vec<Case>) -> Option<Case> {
    cases.into_iter().reduce(|mut all, next| {
        for content in next.files {
            all.steps.push(Call::of(content.db, Shape::Close, false).once());
            all.steps.push(Step::Stage(Stage::File {
                db: content.db,
                file: File::Content(content),
                in_place: true,
            }));
        }
        all.steps.push(Step::Stage(Stage::Login(Default::default())));
        all.steps.extend(next.steps);
        all
    })
}

impl Campaign {
    pub fn gathered(&self) -> MutexGuard<'_, Gathered> {
        self.gathered.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn over(&self, index: u64) -> bool {
        self.stop.load(Relaxed)
            || self.runs.is_some_and(|runs| index >= runs)
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
            || self
                .early_end
                .is_some_and(|end| Instant::now() >= end && !self.gathered().suspects.is_empty())
    }

    /// Runs until the time or the count is up.
    pub fn run(&self, fuzzer: &Fuzzer, pool: &mut Pool, jobs: usize) -> Result<()> {
        pool.lanes(jobs, |session| {
            self.lane(fuzzer, session).inspect_err(|_| self.stop.store(true, Relaxed))
        })
        .map(drop)
    }

    fn lane(&self, fuzzer: &Fuzzer, session: &mut Session) -> Result<()> {
        // Only a dialect can vouch that a libc keeps nothing from one case to the next.
        let isolation =
            if fuzzer.libc.dialect.is_some() { Isolation::Reused } else { Isolation::Fresh };
        let case = |index| generate::seeded(self.seed, index, self.supervised);
        loop {
            let first = self.next_batch.fetch_add(1, Relaxed) * BATCH;
            // The first case that the present process has seen.
            let mut start = first;
            session.renew()?;
            for index in first..first + BATCH {
                if self.over(index) {
                    return Ok(());
                }
                let drawn = case(index);
                let eased =
                    (index % HANGS_EVERY != 0).then(|| fuzzer.known.without_hangs(drawn.clone()));
                let eased = eased.filter(|it| *it != drawn);
                let skipped = eased.as_ref().map(|_| "what a known hang needs".to_owned());
                let (mut left, mut transcript) =
                    fuzzer.run(session, eased.unwrap_or(drawn), isolation)?;
                transcript.not_run.extend(skipped);
                self.cases.fetch_add(1, Relaxed);
                let useful = transcript
                    .calls()
                    .any(|it| matches!(it.seen.value, Value::Entry(_) | Value::Text(_)));
                self.useful.fetch_add(useful.into(), Relaxed);
                // What did not show alone may need the cases that shared its process.
                if left.once.is_some()
                    && transcript.reused
                    && let Some(all) = joined((start..=index).map(case).collect())
                {
                    let again = fuzzer.run(session, all, Isolation::Fresh)?.0.suspects;
                    left.once.take_if(|_| !again.is_empty());
                    left.suspects.extend(again);
                }
                if left.experimented {
                    session.renew()?;
                    start = index + 1;
                }
                let mut all = self.gathered();
                transcript
                    .not_run
                    .into_iter()
                    .for_each(|why| *all.not_run.entry(why).or_default() += 1);
                for (circumstances, it) in left.suspects {
                    let alike = all
                        .suspects
                        .entry((it.finding.mismatch.broken, it.finding.call.function))
                        .or_default();
                    alike.entry((circumstances, index)).or_insert(it);
                    if alike.len() > MOST_ALIKE {
                        alike.pop_last();
                    }
                }
                if let Some(once) = left.once {
                    all.unconfirmed += 1;
                    all.first_unconfirmed = all
                        .first_unconfirmed
                        .take()
                        .filter(|(first, _)| *first < index)
                        .or(Some((index, once)));
                }
            }
        }
    }
}
