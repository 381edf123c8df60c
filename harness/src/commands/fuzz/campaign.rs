//! A timed or counted run of seeded cases, on all cores.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::fuzzer::{CaseResult, Fuzzer, NewFinding};
use super::known_harm::without_known_hangs;
use crate::explain::CaseFinding;
use crate::generate;
use crate::model::case::{Call, Case, File, Stage, Step};
use crate::model::error::Result;
use crate::model::function::{Function, Shape};
use crate::model::transcript::Value;
use crate::run::pool::Pool;
use crate::run::session::{Isolation, Session};
use crate::suite::clock::{self, Deadline};

/// How many cases share a process. A batch is fixed by its number, so what a case sees does not
/// depend on how many jobs there are.
const BATCH: u64 = 128;
/// One case in so many keeps the data that a known hang needs.
const HANGS_EVERY: u64 = 64;
/// How many findings are kept for each symptom and function, if they are to be reported.
const KEPT_TO_REPORT: usize = 12;
/// The same if they are to be saved, when the rarer causes must not be left out.
const KEPT_TO_SAVE: usize = 400;

#[derive(Default)]
pub struct Campaign {
    pub seed: u64,
    pub runs: Option<u64>,
    pub deadline: Option<Deadline>,
    /// When it ends instead if it has found something, which leaves time to explain that.
    pub early_end: Option<Deadline>,
    /// Whether cases may have injected faults and other uids.
    pub supervised: bool,
    /// Whether its findings will go into a baseline.
    pub saves: bool,
    pub stop: Arc<AtomicBool>,
    pub cases: AtomicU64,
    /// The cases in which some call found an entry or a name.
    pub cases_with_hits: AtomicU64,
    pub next_batch: AtomicU64,
    pub gathered: Mutex<Gathered>,
}

/// The number of a finding's circumstances and the index of its case. The lowest is the simplest.
type Simplicity = (usize, u64, usize);

#[derive(Default)]
pub struct Gathered {
    /// For each symptom and function, the simplest findings.
    findings: BTreeMap<(String, Function), BTreeMap<Simplicity, NewFinding>>,
    /// How many cases looked wrong once and not again.
    pub not_reproduced: usize,
    /// The first of those, with its index.
    pub first_not_reproduced: Option<(u64, CaseFinding)>,
    /// For each reason, in how many cases a part could not be run.
    pub not_run: BTreeMap<String, usize>,
}

impl Gathered {
    pub fn findings(&self) -> impl Iterator<Item = &CaseFinding> {
        self.findings.values().flat_map(BTreeMap::values).map(|new| &new.found)
    }

    /// Adds what the case with this index has shown, and keeps `most` findings of each kind.
    fn add(&mut self, index: u64, result: CaseResult, most: usize) {
        for why in result.transcript.not_run {
            *self.not_run.entry(why).or_default() += 1;
        }
        for (place, new) in result.new.into_iter().enumerate() {
            let finding = &new.found.finding;
            let kind =
                (format!("{} {}", finding.rule().id(), finding.symptom()), finding.function());
            let alike = self.findings.entry(kind).or_default();
            alike.insert((new.circumstances.len(), index, place), new);
            if alike.len() > most {
                alike.pop_last();
            }
        }
        if let Some(found) = result.not_reproduced {
            self.not_reproduced += 1;
            if self.first_not_reproduced.as_ref().is_none_or(|(first, _)| index < *first) {
                self.first_not_reproduced = Some((index, found));
            }
        }
    }
}

/// One case that does what `cases` do in turn, for a fault that needs their history.
fn concatenated(cases: impl Iterator<Item = Case>) -> Option<Case> {
    cases.reduce(|mut all, next| {
        for content in next.files {
            let db = content.db;
            all.steps.push(Call::of(db, Shape::Close, false).once());
            all.steps.push(Step::Stage(Stage::File {
                db,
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

    /// Whether the case with this index is past the end of the run.
    fn is_over(&self, index: u64) -> bool {
        let has_passed = |time: &Option<Deadline>| time.as_ref().is_some_and(Deadline::has_passed);
        self.stop.load(Relaxed)
            || self.runs.is_some_and(|runs| index >= runs)
            || has_passed(&self.deadline)
            || (has_passed(&self.early_end) && !self.gathered().findings.is_empty())
    }

    /// Runs until the time or the count is up.
    pub fn run(&self, fuzzer: &Fuzzer, pool: &mut Pool, jobs: usize) -> Result<()> {
        let job = |session: &mut Session| {
            self.run_batches(fuzzer, session).inspect_err(|_| self.stop.store(true, Relaxed))
        };
        pool.in_parallel(jobs, job).map(drop)
    }

    fn case(&self, index: u64) -> Case {
        generate::seeded(self.seed, index, self.supervised)
    }

    fn run_batches(&self, fuzzer: &Fuzzer, session: &mut Session) -> Result<()> {
        loop {
            let first = self.next_batch.fetch_add(1, Relaxed) * BATCH;
            let mut first_in_process = first;
            session.renew()?;
            for index in first..first + BATCH {
                if self.is_over(index) {
                    return Ok(());
                }
                let result = self.run_case(fuzzer, session, first_in_process, index)?;
                if result.needs_new_process {
                    session.renew()?;
                    first_in_process = index + 1;
                }
                let has_hit = result
                    .transcript
                    .calls()
                    .any(|call| matches!(call.seen.value, Value::Entry(_) | Value::Text(_)));
                clock::tick();
                self.cases.fetch_add(1, Relaxed);
                self.cases_with_hits.fetch_add(has_hit.into(), Relaxed);
                self.gathered().add(
                    index,
                    result,
                    if self.saves { KEPT_TO_SAVE } else { KEPT_TO_REPORT },
                );
            }
        }
    }

    /// Runs the case with this index, in a process that has run those from `first_in_process`.
    fn run_case(
        &self,
        fuzzer: &Fuzzer,
        session: &mut Session,
        first_in_process: u64,
        index: u64,
    ) -> Result<CaseResult> {
        // Only a dialect can vouch that a libc keeps nothing from one case to the next.
        let isolation =
            if fuzzer.libc.dialect.is_some() { Isolation::Reused } else { Isolation::Fresh };
        let drawn = self.case(index);
        let case = match index % HANGS_EVERY {
            0 => drawn.clone(),
            _ => without_known_hangs(&fuzzer.baseline, drawn.clone()),
        };
        let avoids_hang = case != drawn;
        let mut result = fuzzer.run(session, case, isolation)?;
        if avoids_hang {
            result.transcript.not_run.push("data that a known hang needs".into());
        }

        // What did not show alone may need the cases that shared its process.
        if result.not_reproduced.is_some()
            && result.transcript.reused
            && let Some(all) =
                concatenated((first_in_process..=index).map(|index| self.case(index)))
        {
            let with_history = fuzzer.run(session, all, Isolation::Fresh)?.new;
            result.not_reproduced.take_if(|_| !with_history.is_empty());
            result.new.extend(with_history);
        }
        Ok(result)
    }
}
