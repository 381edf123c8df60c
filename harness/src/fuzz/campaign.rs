//! A timed or counted run of seeded cases, on all cores.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use super::{Fuzzer, is_useful};
use crate::case::{Case, File, Stage, Step};
use crate::error::Result;
use crate::finding::Finding;
use crate::rules::Rule;
use crate::session::{Isolation, Session};
use crate::transcript::Transcript;
use crate::{generate, parallel};

/// How many cases share a process. A batch is fixed by its number, so what a case sees does not
/// depend on how many jobs there are.
pub const BATCH: u64 = 64;

type Cause = (Rule, &'static str);

#[derive(Default)]
pub struct Campaign {
    pub seed: u64,
    pub runs: Option<u64>,
    pub deadline: Option<Instant>,
    /// Whether cases may have injected faults and other uids.
    pub supervised: bool,
    pub stop: std::sync::Arc<AtomicBool>,
    pub cases: AtomicU64,
    pub useful: AtomicU64,
    /// Cases of which a part could not be staged.
    pub incomplete: AtomicU64,
    /// Suspects that did the same in a fresh process, where controls showed a known cause.
    pub cleared: AtomicU64,
    /// Cases that looked wrong in a shared process, and did otherwise in a fresh one.
    pub unconfirmed: Mutex<BTreeMap<u64, Finding>>,
    pub(crate) next_batch: AtomicU64,
    /// For each cause, the first case that shows it, with its index.
    pub(crate) found: Mutex<BTreeMap<Cause, (u64, Case, Finding)>>,
}

/// One case that does what `cases` do in turn, for a fault that needs their history.
fn joined(cases: Vec<Case>) -> Option<Case> {
    cases.into_iter().reduce(|mut all, next| {
        for content in next.files {
            all.steps.push(
                crate::case::Call::of(content.db, crate::function::Shape::Close, false).once(),
            );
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
    pub fn findings(&self) -> usize {
        self.found.lock().unwrap_or_else(PoisonError::into_inner).len()
    }

    fn over(&self, index: u64) -> bool {
        self.stop.load(Relaxed)
            || self.runs.is_some_and(|runs| index >= runs)
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Runs until the time or the count is up.
    pub fn run(&self, fuzzer: &Fuzzer, first: Session, jobs: usize) -> Result<()> {
        let lane = |session: &mut Session| {
            self.lane(fuzzer, session).inspect_err(|_| self.stop.store(true, Relaxed))
        };
        parallel::lanes(&fuzzer.subject, first, jobs, lane).map(drop)
    }

    /// A case for each cause found so far, not yet shrunk.
    pub fn suspects(&self) -> Vec<(Case, Finding)> {
        let found = self.found.lock().unwrap_or_else(PoisonError::into_inner);
        found.values().map(|(_, case, finding)| (case.clone(), finding.clone())).collect()
    }

    fn case(&self, fuzzer: &Fuzzer, index: u64) -> Case {
        fuzzer.adopt(generate::seeded(self.seed, index, self.supervised))
    }

    fn lane(&self, fuzzer: &Fuzzer, session: &mut Session) -> Result<()> {
        // Only a dialect can vouch that a libc keeps nothing from one case to the next.
        let isolation =
            if fuzzer.subject.dialect.is_some() { Isolation::Reused } else { Isolation::Fresh };
        loop {
            let first = self.next_batch.fetch_add(1, Relaxed) * BATCH;
            // The first case that the present process has seen.
            let mut start = first;
            session.renew()?;
            for index in first..first + BATCH {
                if self.over(index) {
                    return Ok(());
                }
                let (findings, transcript) =
                    fuzzer.run(session, &self.case(fuzzer, index), isolation)?;
                self.cases.fetch_add(1, Relaxed);
                self.useful.fetch_add(is_useful(&transcript).into(), Relaxed);
                self.incomplete.fetch_add((!transcript.not_run.is_empty()).into(), Relaxed);
                if !findings.is_empty() {
                    findings.iter().try_for_each(|finding| {
                        self.confirm(fuzzer, session, start..=index, finding, &transcript)
                    })?;
                    session.renew()?;
                    start = index + 1;
                }
            }
        }
    }

    /// Keeps a suspect only if it shows in a fresh process: alone, or after the cases that had
    /// shared its process.
    fn confirm(
        &self,
        fuzzer: &Fuzzer,
        session: &mut Session,
        history: std::ops::RangeInclusive<u64>,
        suspect: &Finding,
        shared: &Transcript,
    ) -> Result<()> {
        let (index, found) =
            (*history.end(), || self.found.lock().unwrap_or_else(PoisonError::into_inner));
        if found().get(&suspect.cause()).is_some_and(|earlier| earlier.0 < index) {
            return Ok(());
        }
        for indexes in [index..=index, history] {
            let Some(case) = joined(indexes.map(|index| self.case(fuzzer, index)).collect()) else {
                continue;
            };
            let (findings, fresh) = fuzzer.run(session, &case, Isolation::Fresh)?;
            // With its history spelled out, the same fault may earn a more exact rule.
            if let Some(finding) =
                findings.into_iter().min_by_key(|it| it.cause() != suspect.cause())
            {
                let mut found = found();
                if found.get(&finding.cause()).is_none_or(|earlier| earlier.0 > index) {
                    found.insert(finding.cause(), (index, case, finding));
                }
                return Ok(());
            }
            let (run, event) = suspect.place;
            if fresh.runs.get(run).and_then(|run| run.get(event)) == Some(&shared.runs[run][event])
            {
                self.cleared.fetch_add(1, Relaxed);
                return Ok(());
            }
        }
        self.unconfirmed
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(index, suspect.clone());
        Ok(())
    }
}
