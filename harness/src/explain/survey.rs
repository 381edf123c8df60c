//! Runs cases and gathers their breaches.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use pwgrp::engine::Dialect;

use super::detect;
use super::trial::Suspect;
use crate::judge::{Echoes, Predictions, judge};
use crate::model::case::{Case, Fault};
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::Output;
use crate::model::transcript::Ending;
use crate::run::pool::Pool;
use crate::run::session::{CallClass, Isolation, Session, fatality};

/// In how many cases like calls may hang before they are left out of the rest.
const MOST_HANGS: usize = 24;

/// The most distinct observations kept for one symptom, function, case and kind of fault.
const MOST_ALIKE: usize = 8;

const OUT_OF_TIME: &str = "the time ran out, and the check had failed; `--time 0` runs it all";

#[derive(Clone)]
pub struct CaseOutcome {
    pub name: String,
    pub calls: usize,
    pub functions: BTreeSet<Function>,
    /// What could not be staged, and why.
    pub not_run: Vec<String>,
}

pub struct Survey {
    pub suspects: Vec<Suspect>,
    pub cases: Vec<CaseOutcome>,
    /// A hash of the cases, as far as they could be run.
    pub suite: u64,
    /// Whether every case had its time.
    pub is_whole: bool,
}

struct Visit {
    suspects: Vec<Suspect>,
    outcome: CaseOutcome,
    avoided: Vec<CallClass>,
    hung: BTreeSet<CallClass>,
}

#[derive(Clone, Default)]
struct Hangs(BTreeMap<CallClass, usize>);

impl Hangs {
    fn note(&mut self, visit: &Visit) {
        visit.hung.iter().for_each(|&like| *self.0.entry(like).or_default() += 1);
    }

    fn avoided(&self) -> Vec<CallClass> {
        self.0.iter().filter(|(_, count)| **count >= MOST_HANGS).map(|(like, _)| *like).collect()
    }
}

fn visit(
    session: &mut Session,
    own: Option<Dialect>,
    case: &Case,
    avoided: Vec<CallClass>,
) -> Result<Visit> {
    let dialect = detect::for_case(session, own, case)?.filter(|_| case.dialect.is_some());
    session.avoided = avoided;
    let transcript = session.run(case, Isolation::Fresh);
    let (avoided, transcript) = (std::mem::take(&mut session.avoided), transcript?);
    let (mut suspects, mut alike) = (Vec::new(), BTreeMap::<_, BTreeSet<_>>::new());
    let mut echoes = Echoes::default();
    for (process, run) in transcript.runs.iter().enumerate() {
        let mut findings = judge(case, run, session.facts(), |_| true);
        findings.extend(Predictions::new(dialect, case, run, false).contradiction());
        echoes.remove(&mut findings);
        // Each fault is another circumstance, though the words may be the same.
        let fault = run.iter().find_map(|event| event.observed()?.struck());
        let (kind, fault) = (fault.map(Fault::kind), fault.map(|fault| fault.to_string()));
        findings.retain(|it| {
            let (broken, observed) = (it.mismatch.broken, it.mismatch.observed.clone());
            let seen = alike.entry((it.call.function, broken, kind.clone())).or_default();
            // Every crash reads alike, whatever has led to it.
            let process = (broken.symptom.output == Output::Process).then_some(process);
            seen.len() < if broken.rule.counts() { MOST_ALIKE } else { 1 }
                && seen.insert((observed, fault.clone(), process))
        });
        suspects.extend(Suspect::all(case, run, findings));
    }
    let hung =
        transcript.runs.iter().filter_map(fatality).filter(|it| it.seen.ending == Ending::Hung);
    let hung = hung.map(|it| CallClass::of(&it.call, it.fault)).collect();
    let (calls, functions) =
        (transcript.calls().count(), transcript.calls().map(|it| it.call.function).collect());
    let outcome =
        CaseOutcome { name: case.name.clone(), calls, functions, not_run: transcript.not_run };
    Ok(Visit { suspects, outcome, avoided, hung })
}

/// Runs the cases that it has not run yet, as far as the time allows.
pub struct Surveyor<'a> {
    cases: &'a [Case],
    dialect: Option<Dialect>,
    visits: Vec<Option<Visit>>,
    hangs: Hangs,
}

impl<'a> Surveyor<'a> {
    pub fn new(cases: &'a [Case], dialect: Option<Dialect>) -> Self {
        Self {
            cases,
            dialect,
            visits: cases.iter().map(|_| None).collect(),
            hangs: Hangs::default(),
        }
    }

    /// `progress` hears how many cases are done.
    pub fn go_on(&mut self, pool: &mut Pool, progress: &(dyn Fn(usize) + Sync)) -> Result<Survey> {
        let timeouts = pool.first().timeouts.clone();
        timeouts.gives_up.store(true, Relaxed);
        let visited = self.visit_rest(pool, progress);
        timeouts.gives_up.store(false, Relaxed);
        visited.map(|()| self.so_far())
    }

    fn visit_rest(&mut self, pool: &mut Pool, progress: &(dyn Fn(usize) + Sync)) -> Result<()> {
        let (cases, dialect) = (self.cases, self.dialect);
        let rest: Vec<_> = (0..cases.len()).filter(|&it| self.visits[it].is_none()).collect();
        let in_time = |session: &mut Session, index: usize, avoided| {
            let is_early = !session.timeouts.is_late();
            let visit = is_early.then(|| visit(session, dialect, &cases[index], avoided));
            visit.filter(|_| !session.timeouts.is_late()).transpose()
        };
        let (hangs, done) =
            (Mutex::new(self.hangs.clone()), AtomicUsize::new(cases.len() - rest.len()));
        let hangs = || hangs.lock().unwrap_or_else(PoisonError::into_inner);
        let visits = pool.map(&rest, |session, &index| {
            let avoided = hangs().avoided();
            let visit = in_time(session, index, avoided)?;
            if let Some(visit) = &visit {
                hangs().note(visit);
                progress(done.fetch_add(1, Relaxed) + 1);
            }
            Ok(visit)
        })?;
        for (index, mut it) in rest.into_iter().zip(visits) {
            // A case that started before an earlier one had hung runs again, so that timing does not show.
            if it.as_ref().is_some_and(|it| it.avoided != self.hangs.avoided()) {
                it = in_time(pool.first(), index, self.hangs.avoided())?.or(it);
            }
            it.iter().for_each(|it| self.hangs.note(it));
            self.visits[index] = it;
        }
        Ok(())
    }

    fn so_far(&self) -> Survey {
        let (mut absent, mut hashes) = (BTreeSet::new(), Vec::new());
        let (mut suspects, mut outcomes) = (Vec::new(), Vec::new());
        for (case, visit) in self.cases.iter().zip(&self.visits) {
            let outcome = visit.as_ref().map(|it| it.outcome.clone()).unwrap_or_else(|| {
                let (name, not_run) = (case.name.clone(), vec![OUT_OF_TIME.into()]);
                CaseOutcome { name, calls: 0, functions: BTreeSet::new(), not_run }
            });
            let is_news = |it: &&Suspect| {
                it.finding.mismatch.broken.rule != Rule::FunctionPresent
                    || absent.insert(it.finding.call.function)
            };
            suspects.extend(visit.iter().flat_map(|it| &it.suspects).filter(is_news).cloned());
            let files = case.contents().map(|content| show::hash(&content.bytes));
            let steps = show::joined(case.actions(), "\n") + &outcome.not_run.concat();
            hashes.extend(files.chain([show::hash(steps.as_bytes())]).flat_map(u64::to_le_bytes));
            outcomes.push(outcome);
        }
        let suite = show::hash(&[env!("CARGO_PKG_VERSION").as_bytes(), &hashes].concat());
        Survey {
            suspects,
            cases: outcomes,
            suite,
            is_whole: self.visits.iter().all(Option::is_some),
        }
    }
}

pub fn survey(pool: &mut Pool, dialect: Option<Dialect>, cases: &[Case]) -> Result<Survey> {
    Surveyor::new(cases, dialect).go_on(pool, &|_| {})
}
