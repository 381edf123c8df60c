//! Goes through the events of one run, and hands each to the rules that apply to it.

use std::sync::Arc;

use super::descriptors::Descriptors;
use super::finding::Finding;
use super::libc_rules::LibcRules;
use super::module::ModuleRules;
use super::services::ServiceRules;
use super::state::ModelState;
use super::static_results::StaticResults;
use super::target::TargetRules;
use super::{ending, memory, repeated};
use crate::model::case::{Case, Descriptor, Login, OpenEnumerations, Rounds, Stage};
use crate::model::libc::Facts;
use crate::model::outcome::{Outcome, threads_cross};
use crate::model::transcript::{Ending, Event, Flaws, Observed};

/// The findings at those events of `run` whose index is `wanted`.
pub fn judge(
    case: &Case,
    run: &[Event],
    facts: &Facts,
    wanted: impl Fn(usize) -> bool,
) -> Vec<Finding> {
    let target: Box<dyn TargetRules> = match &facts.module {
        Some(module) => Box::new(ModuleRules::new(module.clone())),
        None if case.service_changes().next().is_some() => Box::new(ServiceRules::default()),
        None => Box::new(LibcRules::default()),
    };
    let mut judge = RunJudge {
        state: target.initial_state(case, facts),
        target,
        descriptors: Descriptors::default(),
        static_results: StaticResults::default(),
        may_hold_standard_descriptor: false,
        last_wrong_call: None,
        open_enumerations: OpenEnumerations::default(),
    };
    for (index, event) in run.iter().enumerate() {
        let observed = event.observed();
        if observed.is_some_and(|call| judge.descriptors.are_exhausted_at(call)) {
            break;
        }
        // To close the descriptor of an open enumeration is the program's error.
        if matches!(event, Event::Stage(Stage::CloseAll)) && judge.open_enumerations.any() {
            break;
        }
        judge.state.begin_event(index, wanted(index));
        judge.event(event);
        // The array of initgroups_dyn is on the heap, so after an overrun anything may happen.
        if observed.is_some_and(|call| call.seen.flaws.contains(Flaws::ARRAY_OVERRUN)) {
            break;
        }
    }
    judge.state.findings
}

/// Everything that the rules remember during one run.
struct RunJudge<'a> {
    state: ModelState<'a>,
    target: Box<dyn TargetRules>,
    descriptors: Descriptors,
    static_results: StaticResults,
    /// Whether the libc has held a descriptor while one of 0, 1 and 2 was closed, and so may have
    /// been given that number.
    may_hold_standard_descriptor: bool,
    /// The last call whose answer was wrong.
    last_wrong_call: Option<&'a Observed>,
    open_enumerations: OpenEnumerations,
}

impl<'a> RunJudge<'a> {
    fn event(&mut self, event: &'a Event) {
        match event {
            Event::Stage(stage) => self.stage(stage),
            Event::Call(observed) => self.call(observed),
            Event::Reread(now) => self.static_results.judge_reread(&mut self.state, now),
            Event::Threads { plan, alone, seen, .. } => {
                self.threads(plan, alone, seen, threads_cross(event));
            }
            Event::Repeating(_) => self.state.has_leak_or_damage = false,
            Event::Soak { plan, memory_grew } => {
                self.static_results.forget_all();
                repeated::judge_soak(&mut self.state, plan, *memory_grew);
            }
        }
        if self.state.answer_is_wrong {
            self.last_wrong_call = event.observed();
        }
    }

    fn stage(&mut self, stage: &Stage) {
        match stage {
            Stage::File { db, file, .. } => {
                self.state.files[*db as usize] = file.without(self.state.facts.absent_members)
            }
            Stage::Login(login) if self.may_hold_standard_descriptor => {
                self.state.login = without_terminals(login);
            }
            Stage::Login(login) => self.state.login = login.clone(),
            Stage::Daemon { content, swapped } => {
                self.state.daemon.load(content, *swapped);
                // A libc may ask nscd for one call and not for the next.
                self.state.answers_may_vary = true;
            }
            Stage::Services(_)
            | Stage::CloseAll
            | Stage::Sink { .. }
            | Stage::Open { .. }
            | Stage::Seek { .. } => {}
        }
        self.target.stage(&self.state, stage);
    }

    fn call(&mut self, observed: &Observed) {
        let state = &mut self.state;
        let call = &observed.call;
        self.may_hold_standard_descriptor |=
            observed.seen.held > 0 && state.login.descriptors.contains(&Descriptor::Closed);
        state.answers_may_vary |= observed.fault_that_struck().is_some();
        state.open_content = self.target.open_content(call);
        self.open_enumerations.note(call);
        match observed.seen.ending {
            // The process's descriptors, static results and enumerations end with it.
            Ending::Returned if call.context.ends_process() => {
                let is_intact = memory::judge(state, observed, false);
                if !call.rewinds_in_child() {
                    self.target.judge_call(state, observed, is_intact);
                }
            }
            Ending::Returned => {
                let is_intact = memory::judge(state, observed, self.target.may_read_garbage(call));
                self.descriptors.judge(state, observed);
                self.static_results.record(observed);
                self.target.judge_call(state, observed, is_intact);
                state.after_erange |= Outcome::of(observed) == Outcome::BufferTooSmall;
            }
            Ending::Cancelled | Ending::ReturnedBeforeCancel => {
                ending::judge_cancellation(state, observed);
                self.descriptors.judge(state, observed);
                self.static_results.forget_all();
                self.target.called_in_cancelled_thread(state, call);
            }
            _ => ending::judge(state, observed),
        }
    }

    /// `crossed` says whether one thread got the answer to another thread's call.
    fn threads(&mut self, plan: &Rounds, alone: &[Observed], threaded: &[Observed], crossed: bool) {
        for action in &plan.actions {
            self.target.called_in_threads(&action.call);
            self.open_enumerations.note(&action.call);
        }
        self.static_results.forget_all();
        // A call that is wrong in one thread has its finding already, and is no basis to compare.
        let is_wrong_alone = self.last_wrong_call.is_some_and(|wrong| alone.contains(wrong));
        if crossed || !is_wrong_alone {
            repeated::judge_threads(&mut self.state, plan, alone, threaded, crossed);
        }
    }
}

/// `login` with no terminal on descriptors 0 to 2. The executor leaves a descriptor alone once the
/// libc has taken it, so the judge cannot count on a terminal being put there.
fn without_terminals(login: &Login) -> Arc<Login> {
    let descriptors = login.descriptors.map(|descriptor| match descriptor {
        Descriptor::Closed => Descriptor::Closed,
        _ => Descriptor::Null,
    });
    Arc::new(Login { descriptors, ..login.clone() })
}
