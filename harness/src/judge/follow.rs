//! Follows one run event by event, and puts each to the rules of its subject.

use super::agreement::Agreement;
use super::breach::Breach;
use super::grouplist::GroupLists;
use super::login::Logins;
use super::lookup::Lookups;
use super::module::ModuleRules;
use super::put::Sink;
use super::resources::{self, Held};
use super::scene::Scene;
use super::walk::Walks;
use super::{contract, lawful, login};
use crate::model::case::{Case, Descriptor, File, Login, Stage, StreamSource};
use crate::model::function::Shape;
use crate::model::libc::Facts;
use crate::model::outcome::{Outcome, threads_cross};
use crate::model::transcript::{Ending, Event, Flaws, Observed};

/// What the rules have to remember.
#[derive(Default)]
struct Memory {
    walks: Walks,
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
) -> Vec<Breach> {
    let (mut scene, mut memory) = (Scene::new(case, facts), Memory::default());
    for (index, event) in run.iter().enumerate() {
        if event.observed().is_some_and(|it| memory.held.has_run_out(it)) {
            break;
        }
        (scene.event, scene.heeded, scene.wrong, scene.reading) =
            (index, wanted(index), false, None);
        match event {
            Event::Stage(stage) => memory.stage(&mut scene, stage),
            Event::Call(it) => memory.call(&mut scene, it),
            Event::Reread(now) => memory.held.reread(&mut scene, now),
            Event::Threads { plan, alone, seen, .. } => {
                for action in &plan.actions {
                    memory.walks.lose(&action.call);
                    memory.module.lose(&action.call);
                }
                memory.held.forget_results();
                // Calls that go wrong alone have been spoken of, and are no yardstick.
                let wrong = memory.last_wrong.and_then(|event| run[event].observed());
                let crossed = threads_cross(event);
                if crossed || wrong.is_none_or(|wrong| !alone.contains(wrong)) {
                    resources::threads(&mut scene, plan, alone, seen, crossed);
                }
            }
            Event::Repeating(_) => scene.harmed = false,
            Event::Soak { plan, memory_grew } => {
                memory.held.forget_results();
                resources::soak(&mut scene, plan, *memory_grew);
            }
        }
        memory.last_wrong = scene.wrong.then_some(index).or(memory.last_wrong);
        // That array is on the heap, so what the process does from here on is chance.
        if event.observed().is_some_and(|it| it.seen.flaws.contains(Flaws::ARRAY_OVERRUN)) {
            break;
        }
    }
    scene.breaches
}

impl Memory {
    fn stage(&mut self, scene: &mut Scene<'_>, stage: &Stage) {
        match stage {
            Stage::File { db, file, .. } => {
                scene.files[*db as usize] = file.clone();
                (self.lookups, self.lists) = Default::default();
                self.agreement.forget(*db);
                self.module.file_changes(*db);
            }
            // A descriptor that was closed may be the libc's by now, and was then left as it is.
            Stage::Login(login) if self.took_closed => {
                let descriptors = login
                    .descriptors
                    .map(|it| if it == Descriptor::Closed { it } else { Descriptor::Null });
                scene.login = Login { descriptors, ..Login::clone(login) }.into();
            }
            Stage::Login(login) => scene.login = login.clone(),
            Stage::Daemon { content, swapped } => {
                scene.daemon.load(content, *swapped);
                // A libc may ask now and not later, so one answer is no yardstick for the next.
                scene.faulted = true;
            }
            Stage::Sink { full } => self.sink.reopen(*full),
            Stage::Open { .. } | Stage::Seek { .. } => {}
        }
        self.walks.stage(stage, &scene.files, &self.sink.written);
    }

    fn call(&mut self, scene: &mut Scene<'_>, it: &Observed) {
        self.took_closed |=
            it.seen.held > 0 && scene.login.descriptors.contains(&Descriptor::Closed);
        scene.faulted |= it.struck().is_some();
        scene.reading = self.walks.content(&it.call);
        match it.seen.ending {
            Ending::Returned => {}
            Ending::Cancelled | Ending::Spared => {
                contract::cancellation(scene, it);
                self.held.note(scene, it);
                self.held.forget_results();
                return self.walks.abandon(scene, &it.call);
            }
            Ending::Declared(true) => return,
            _ => return contract::ending(scene, it),
        }
        let sound = contract::memory(scene, it, self.walks.is_disturbed(&it.call));
        self.held.note(scene, it);
        if let Some(module) = &scene.facts.module {
            self.module.call(scene, module, it, sound);
            scene.after_erange |= Outcome::of(it) == Outcome::Short;
            return;
        }
        let errno_is_judged =
            match it.asked && !it.had_bad_reply() && it.call.function.may_ask_daemon() {
                true => self.answer_of_daemon(scene, it, sound),
                false => self.answer(scene, it, sound),
            };
        if !scene.wrong {
            contract::conventions(scene, it);
        }
        if !scene.wrong && !errno_is_judged {
            contract::errno(scene, it);
        }
        scene.after_erange |= Outcome::of(it) == Outcome::Short;
    }

    /// Holds the answer to whichever lawful source it fits, or else to the first.
    fn answer_of_daemon(&mut self, scene: &mut Scene<'_>, it: &Observed, sound: bool) -> bool {
        let db = it.call.function.db();
        let file = scene.file(db);
        let sources =
            lawful::sources(&scene.daemon.content(db), &file.or_empty(db)).map(File::Content);
        let fits = |source: &&File| {
            let mut trial = scene.blank();
            trial.files[db as usize] = File::clone(source);
            Self::default().answer(&mut trial, it, sound);
            !trial.wrong
        };
        let source = sources.iter().find(fits).unwrap_or(&sources[0]).clone();
        (scene.files[db as usize], scene.reading) = (source, Some(file.or_empty(db)));
        let errno_is_judged = Self::default().answer(scene, it, sound);
        scene.files[db as usize] = file;
        // Those lines were the source's.
        let own = scene.breaches.iter_mut().filter(|it| it.event == scene.event);
        own.for_each(|it| it.complaint.line = None);
        errno_is_judged
    }

    /// Gives whether errno has been judged too.
    fn answer(&mut self, scene: &mut Scene<'_>, it: &Observed, sound: bool) -> bool {
        match it.call.function.shape() {
            Shape::Next | Shape::Read => {
                return self.walks.next(scene, &mut self.agreement, it, sound);
            }
            Shape::Rewind | Shape::Close => return self.walks.rewind(scene, it),
            _ if !sound => {}
            Shape::ByName | Shape::ById | Shape::Getpw => {
                return self.lookups.judge(scene, &mut self.agreement, it);
            }
            Shape::Put => {
                self.walks.disturb(StreamSource::Written);
                self.sink.put(scene, it);
            }
            Shape::GroupList => self.lists.judge(scene, it),
            Shape::Login => self.logins.getlogin(scene, it),
            Shape::Cuserid => login::cuserid(scene, it),
            Shape::Sysconf => self.logins.sysconf(scene, it),
        }
        false
    }
}
