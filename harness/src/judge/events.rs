//! Follows one run event by event, and puts each to the rules of its subject.

use super::agreement::Agreement;
use super::enumeration::Enumerations;
use super::finding::Finding;
use super::grouplist::GroupLists;
use super::login::Logins;
use super::lookup::Lookups;
use super::module::ModuleRules;
use super::put::Sink;
use super::resources::{self, Held};
use super::state::ModelState;
use super::{contract, lawful, login};
use crate::model::case::{Case, Descriptor, File, Login, Stage, StreamSource};
use crate::model::function::Shape;
use crate::model::libc::Facts;
use crate::model::outcome::{Outcome, threads_cross};
use crate::model::transcript::{Ending, Event, Flaws, Observed};

/// What the rules have to remember.
#[derive(Default)]
struct RunJudge {
    enumerations: Enumerations,
    lookups: Lookups,
    agreement: Agreement,
    lists: GroupLists,
    logins: Logins,
    sink: Sink,
    held: Held,
    module: ModuleRules,
    /// Whether the libc has held a descriptor while a standard one was closed.
    took_closed: bool,
    /// The last event whose answer was wrong.
    last_wrong: Option<usize>,
}

/// The breaches at those events of `run` whose index is `wanted`.
pub fn judge(
    case: &Case,
    run: &[Event],
    facts: &Facts,
    wanted: impl Fn(usize) -> bool,
) -> Vec<Finding> {
    let (mut state, mut judge) = (ModelState::new(case, facts), RunJudge::default());
    for (index, event) in run.iter().enumerate() {
        if event.observed().is_some_and(|it| judge.held.has_run_out(it)) {
            break;
        }
        (state.event, state.keeps_findings, state.wrong, state.reading) =
            (index, wanted(index), false, None);
        match event {
            Event::Stage(stage) => judge.stage(&mut state, stage),
            Event::Call(it) => judge.call(&mut state, it),
            Event::Reread(now) => judge.held.reread(&mut state, now),
            Event::Threads { plan, alone, seen, .. } => {
                for action in &plan.actions {
                    judge.enumerations.lose(&action.call);
                    judge.module.lose(&action.call);
                }
                judge.held.forget_results();
                // Calls that go wrong alone have been spoken of, and are no yardstick.
                let wrong = judge.last_wrong.and_then(|event| run[event].observed());
                let crossed = threads_cross(event);
                if crossed || wrong.is_none_or(|wrong| !alone.contains(wrong)) {
                    resources::threads(&mut state, plan, alone, seen, crossed);
                }
            }
            Event::Repeating(_) => state.has_leak_or_damage = false,
            Event::Soak { plan, memory_grew } => {
                judge.held.forget_results();
                resources::soak(&mut state, plan, *memory_grew);
            }
        }
        judge.last_wrong = state.wrong.then_some(index).or(judge.last_wrong);
        // That array is on the heap, so what the process does from here on is chance.
        if event.observed().is_some_and(|it| it.seen.flaws.contains(Flaws::ARRAY_OVERRUN)) {
            break;
        }
    }
    state.findings
}

impl RunJudge {
    fn stage(&mut self, state: &mut ModelState<'_>, stage: &Stage) {
        match stage {
            Stage::File { db, file, .. } => {
                state.files[*db as usize] = file.clone();
                (self.lookups, self.lists) = Default::default();
                self.agreement.forget(*db);
                self.module.file_changes(*db);
            }
            // A descriptor that was closed may be the libc's by now, and was then left as it is.
            Stage::Login(login) if self.took_closed => {
                let descriptors = login
                    .descriptors
                    .map(|it| if it == Descriptor::Closed { it } else { Descriptor::Null });
                state.login = Login { descriptors, ..Login::clone(login) }.into();
            }
            Stage::Login(login) => state.login = login.clone(),
            Stage::Daemon { content, swapped } => {
                state.daemon.load(content, *swapped);
                // A libc may ask now and not later, so one answer is no yardstick for the next.
                state.answers_may_vary = true;
            }
            Stage::Sink { full } => self.sink.reopen(*full),
            Stage::Open { .. } | Stage::Seek { .. } => {}
        }
        self.enumerations.stage(stage, &state.files, &self.sink.written);
    }

    fn call(&mut self, state: &mut ModelState<'_>, it: &Observed) {
        self.took_closed |=
            it.seen.held > 0 && state.login.descriptors.contains(&Descriptor::Closed);
        state.answers_may_vary |= it.struck().is_some();
        state.reading = self.enumerations.content(&it.call);
        match it.seen.ending {
            Ending::Returned => {}
            Ending::Cancelled | Ending::Spared => {
                contract::cancellation(state, it);
                self.held.note(state, it);
                self.held.forget_results();
                return self.enumerations.abandon(state, &it.call);
            }
            Ending::Declared(true) => return,
            _ => return contract::ending(state, it),
        }
        let sound = contract::memory(state, it, self.enumerations.is_disturbed(&it.call));
        self.held.note(state, it);
        if let Some(module) = &state.facts.module {
            self.module.call(state, module, it, sound);
            state.after_erange |= Outcome::of(it) == Outcome::Short;
            return;
        }
        let errno_is_judged =
            match it.asked && !it.had_bad_reply() && it.call.function.may_ask_daemon() {
                true => self.answer_of_daemon(state, it, sound),
                false => self.answer(state, it, sound),
            };
        if !state.wrong {
            contract::conventions(state, it);
        }
        if !state.wrong && !errno_is_judged {
            contract::errno(state, it);
        }
        state.after_erange |= Outcome::of(it) == Outcome::Short;
    }

    /// Holds the answer to whichever lawful source it fits, or else to the first.
    fn answer_of_daemon(&mut self, state: &mut ModelState<'_>, it: &Observed, sound: bool) -> bool {
        let db = it.call.function.db();
        let file = state.file(db);
        let sources =
            lawful::sources(&state.daemon.content(db), &file.or_empty(db)).map(File::Content);
        let fits = |source: &&File| {
            let mut trial = state.blank();
            trial.files[db as usize] = File::clone(source);
            Self::default().answer(&mut trial, it, sound);
            !trial.wrong
        };
        let source = sources.iter().find(fits).unwrap_or(&sources[0]).clone();
        (state.files[db as usize], state.reading) = (source, Some(file.or_empty(db)));
        let errno_is_judged = Self::default().answer(state, it, sound);
        state.files[db as usize] = file;
        // Those lines were the source's.
        let own = state.findings.iter_mut().filter(|it| it.event == state.event);
        own.for_each(|it| it.mismatch.line = None);
        errno_is_judged
    }

    /// Gives whether errno has been judged too.
    fn answer(&mut self, state: &mut ModelState<'_>, it: &Observed, sound: bool) -> bool {
        match it.call.function.shape() {
            Shape::Next | Shape::Read => {
                return self.enumerations.next(state, &mut self.agreement, it, sound);
            }
            Shape::Rewind | Shape::Close => return self.enumerations.rewind(state, it),
            _ if !sound => {}
            Shape::ByName | Shape::ById | Shape::Getpw => {
                return self.lookups.judge(state, &mut self.agreement, it);
            }
            Shape::Put => {
                self.enumerations.disturb(StreamSource::Written);
                self.sink.put(state, it);
            }
            Shape::GroupList => self.lists.judge(state, it),
            Shape::Login => self.logins.getlogin(state, it),
            Shape::Cuserid => login::cuserid(state, it),
            Shape::Sysconf => self.logins.sysconf(state, it),
        }
        false
    }
}
