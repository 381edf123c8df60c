//! Runs cases, each in a new process, and gathers their findings.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use pwgrp::engine::Dialect;

use super::{clock, detect};
use crate::baseline::{Acceptance, LoadedBaseline};
use crate::explain::{CaseFinding, CaseId, CaseJudge};
use crate::judge::{Predictions, judge};
use crate::model::case::Case;
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::rule::Rule;
use crate::model::transcript::Ending;
use crate::run::pool::Pool;
use crate::run::session::{CallClass, Isolation, Session, fatal_call};

/// In how many cases calls of one class may hang before they are left out of the rest.
const MOST_HANGS: usize = 24;
const OUT_OF_TIME: &str = "the time ran out, and the check had failed; `--time 0` runs it all";

/// How much of a case has run.
#[derive(Clone)]
pub struct CaseOutcome {
    pub name: String,
    pub id: CaseId,
    pub calls: usize,
    pub functions: BTreeSet<Function>,
    /// What could not be staged, and why.
    pub not_run: Vec<String>,
}

struct CaseResult {
    findings: Vec<CaseFinding>,
    outcome: CaseOutcome,
    /// The classes of calls that were left out, because they had hung too often before.
    avoided: Vec<CallClass>,
    /// Those that hung in this case.
    hung: BTreeSet<CallClass>,
}

/// For each class of calls, in how many cases it has hung.
#[derive(Clone, Default)]
struct Hangs(BTreeMap<CallClass, usize>);

impl Hangs {
    fn count(&mut self, result: &CaseResult) {
        for &class in &result.hung {
            *self.0.entry(class).or_default() += 1;
        }
    }

    fn to_avoid(&self) -> Vec<CallClass> {
        self.0.iter().filter(|(_, count)| **count >= MOST_HANGS).map(|(class, _)| *class).collect()
    }
}

/// Runs a list of cases. It can stop when the time is up, and go on later.
pub struct SuiteRunner<'a> {
    cases: &'a [Case],
    dialect: Option<Dialect>,
    baseline: &'a LoadedBaseline,
    results: Vec<Option<CaseResult>>,
    hangs: Hangs,
    /// Whether no case starts once one has given a finding that is certainly new.
    pub stops_at_new_finding: bool,
}

impl<'a> SuiteRunner<'a> {
    pub fn new(cases: &'a [Case], dialect: Option<Dialect>, baseline: &'a LoadedBaseline) -> Self {
        let results = cases.iter().map(|_| None).collect();
        Self {
            cases,
            dialect,
            baseline,
            results,
            hangs: Hangs::default(),
            stops_at_new_finding: false,
        }
    }

    pub fn is_done(&self) -> bool {
        self.results.iter().all(Option::is_some)
    }

    /// Runs the cases that it has not run yet, as far as the time allows. `progress` hears how many
    /// are done.
    pub fn run(&mut self, pool: &mut Pool, progress: &(dyn Fn(usize) + Sync)) -> Result<()> {
        let timeouts = pool.first().timeouts.clone();
        timeouts.gives_up.store(true, Relaxed);
        let result = self.run_remaining(pool, progress);
        timeouts.gives_up.store(false, Relaxed);
        result
    }

    fn run_remaining(&mut self, pool: &mut Pool, progress: &(dyn Fn(usize) + Sync)) -> Result<()> {
        let remaining: Vec<_> =
            (0..self.cases.len()).filter(|&index| self.results[index].is_none()).collect();
        let done = AtomicUsize::new(self.cases.len() - remaining.len());
        let hangs_so_far = Mutex::new(self.hangs.clone());
        let hangs_so_far = || hangs_so_far.lock().unwrap_or_else(PoisonError::into_inner);
        let has_stopped = AtomicBool::new(false);
        let results = pool.map(&remaining, |session, &index| {
            if has_stopped.load(Relaxed) {
                return Ok(None);
            }
            let avoided = hangs_so_far().to_avoid();
            let result = self.run_in_time(session, index, avoided)?;
            if let Some(result) = &result {
                hangs_so_far().count(result);
                has_stopped.fetch_or(self.stops_at_new_finding && self.fails(result), Relaxed);
                progress(done.fetch_add(1, Relaxed) + 1);
            }
            Ok(result)
        })?;

        for (index, mut result) in remaining.into_iter().zip(results) {
            // A case that started before an earlier one had hung runs again, so that the result does
            // not depend on timing.
            if result.as_ref().is_some_and(|result| result.avoided != self.hangs.to_avoid()) {
                result = self.run_in_time(pool.first(), index, self.hangs.to_avoid())?.or(result);
            }
            if let Some(result) = &result {
                self.hangs.count(result);
            }
            self.results[index] = result;
        }
        Ok(())
    }

    /// Whether it takes no experiment to see that the case fails the check.
    fn fails(&self, result: &CaseResult) -> bool {
        result.findings.iter().any(|found| {
            found.finding.rule().can_fail_run()
                && self.baseline.accepts_at_sight(found) == Some(Acceptance::New)
        })
    }

    /// `None` if the time is up before the case ends.
    fn run_in_time(
        &self,
        session: &mut Session,
        index: usize,
        avoided: Vec<CallClass>,
    ) -> Result<Option<CaseResult>> {
        if session.timeouts.is_late() {
            return Ok(None);
        }
        let result = self.run_case(session, &self.cases[index], avoided);
        let is_in_time = !session.timeouts.is_late();
        clock::tick();
        if is_in_time { result.map(Some) } else { Ok(None) }
    }

    fn run_case(
        &self,
        session: &mut Session,
        case: &Case,
        avoided: Vec<CallClass>,
    ) -> Result<CaseResult> {
        let dialect = detect::for_case(session, self.dialect, case)?;
        session.avoided = avoided;
        let transcript = session.run(case, Isolation::Fresh);
        let avoided = std::mem::take(&mut session.avoided);
        let transcript = transcript?;

        let mut case_judge = CaseJudge::new(case);
        let mut all_findings = Vec::new();
        for run in &transcript.runs {
            let predict = || Predictions::new(dialect, case, run, false);
            let mut findings = judge(case, run, session.facts(), |_| true);
            if case.dialect.is_some() {
                findings.extend(predict().contradiction());
            }
            let mut findings = case_judge.add(run, findings);
            // Predicting takes time, and only a shipped baseline has a use for it.
            let is_unrecorded = |found: &CaseFinding| {
                found.finding.rule().can_fail_run() && self.baseline.recorded_cause(found).is_none()
            };
            if self.baseline.is_shipped() && findings.iter().any(is_unrecorded) {
                let predictions = predict();
                for found in &mut findings {
                    found.prediction = predictions.of(&found.finding);
                }
            }
            all_findings.extend(findings);
        }

        let fatal_calls = transcript.runs.iter().filter_map(fatal_call);
        let hung = fatal_calls.filter(|last| last.seen.ending == Ending::Hung);
        let hung = hung.map(|last| CallClass::of(&last.call, last.fault)).collect();
        let outcome = CaseOutcome {
            name: case.name.clone(),
            id: all_findings.first().map_or_else(|| CaseId::of(case), |found| found.case_id),
            calls: transcript.calls().count(),
            functions: transcript.calls().map(|observed| observed.call.function).collect(),
            not_run: transcript.not_run,
        };
        Ok(CaseResult { findings: all_findings, outcome, avoided, hung })
    }

    /// The findings so far, in the order of the cases. An absent function has only one.
    pub fn findings(&self) -> Vec<CaseFinding> {
        let mut absent = BTreeSet::new();
        let all = self.results.iter().flatten().flat_map(|result| &result.findings);
        all.filter(|found| {
            found.finding.rule() != Rule::FunctionPresent || absent.insert(found.finding.function())
        })
        .cloned()
        .collect()
    }

    pub fn outcomes(&self) -> Vec<CaseOutcome> {
        let outcome = |(case, result): (&Case, &Option<CaseResult>)| match result {
            Some(result) => result.outcome.clone(),
            None => CaseOutcome {
                name: case.name.clone(),
                id: CaseId::of(case),
                calls: 0,
                functions: BTreeSet::new(),
                not_run: vec![OUT_OF_TIME.into()],
            },
        };
        self.cases.iter().zip(&self.results).map(outcome).collect()
    }
}
