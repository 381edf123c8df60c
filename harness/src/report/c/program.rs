//! A witness as a program: its steps in turn, and the right answer asserted of the last.

use super::answer::{Check, Right, is_text, right, spelled};
use super::call::{Keep, found, not_found, result};
use super::conditions::cancellation_check;
use super::declaration;
use super::many::share_a_stream;
use super::property::is_property;
use super::recording::predicted;
use super::spell::{bare, filled, text};
use super::world::{Staging, World};
use crate::explain::FailingCase;
use crate::judge::lawful;
use crate::model::case::{Action, Fault, File, Stage, Step};
use crate::model::entry::{field_names, id_names};
use crate::model::function::{Function, Shape, db_name};
use crate::model::libc::Libc;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output, SymptomClass};
use crate::model::transcript::MOST_MEMORY;

/// A program that exits 0 on the right answer to the trial's last step. `title` says what is wrong.
pub fn program(libc: &Libc, trial: &FailingCase, title: &str) -> String {
    let (about, symptom) = (filled(&format!("{title}. Seen on {}.", libc.label)), trial.symptom());
    if trial.finding.mismatch.broken.rule == Rule::DialectPredicts {
        return predicted(libc, trial, about);
    }
    if symptom.kind == FailureKind::Undeclared {
        return declaration::program(libc, trial.function(), about);
    }
    let (mut world, steps) =
        (World::new(libc, &trial.case, trial.finding.mismatch.broken), &trial.case.steps);
    let on_a_stream = matches!(steps.last(), Some(Step::Threads(plan)) if plan.actions.len() > 1 && share_a_stream(plan));
    if on_a_stream && world.staging == Staging::Streams {
        // Long enough that threads meet on one CPU too.
        world.copies = (4 << 20) / (trial.case.size() + 1) + 1;
    }
    // Any status could be the libc's own.
    world.passes = if symptom.kind == FailureKind::Exit { 42 } else { 0 };
    let main = world.source.begin("int main(void)");
    let is_rough = |it: Fault| it.cancels() || matches!(it, Fault::Memory { .. });
    world.set_up(
        matches!(symptom.output, Output::Process | Output::Threads | Output::Kept)
            || symptom.kind == FailureKind::Wild
            || symptom.output == Output::Array && libc.facts.module.is_some()
            || trial.case.actions().any(|it| it.fault.is_some_and(is_rough)),
    );
    if symptom.is_outgrown() {
        let most = format!("{} << 20", MOST_MEMORY >> 20);
        world.source.line(format!("setrlimit(RLIMIT_DATA, &(struct rlimit){{{most}, {most}}});"));
    }
    let (function, basis) = (trial.function(), trial.finding.mismatch.basis);
    let check = match steps.last() {
        Some(Step::Reread) => world.kept_check(steps, function),
        _ if symptom.kind == FailureKind::Disagrees && function.yields_entry() => {
            world.agreement_check(steps, basis)
        }
        Some(Step::Threads(plan)) => {
            world.steps(&steps[..steps.len() - 1]);
            world.threads(plan);
            None
        }
        Some(Step::Soak(plan)) => {
            world.steps(&steps[..steps.len() - 1]);
            match symptom.output {
                Output::Memory => Some(world.leak_check(plan)),
                _ => world.soak(&plan.actions, 3 * plan.rounds, function),
            }
        }
        // Of two counts that disagree, that of the call with the least room is held to the truth.
        _ if symptom.kind == FailureKind::Disagrees => {
            let asks = trial.case.actions().filter(|it| it.call.function == function);
            let least = asks.min_by_key(|it| it.call.size).cloned();
            let stages = steps.iter().filter(|step| step.actions().is_empty()).cloned();
            let last = least.map(|it| Step::Call(Action { grow: false, ..it }));
            world.last_check(&stages.chain(last).collect::<Vec<_>>())
        }
        _ => world.last_check(steps),
    };
    match check {
        Some(check) => world.assert(&check, true),
        None => world.source.line(format!("return {};", world.passes)),
    }
    world.source.end(main);
    world.finish(libc, about)
}

/// Whether both calls move the same enumeration or stream.
fn same_walk(one: &Action, other: &Action) -> bool {
    let place = |it: &Action| (it.call.function.shape(), it.call.function.db(), it.call.stream);
    one.call.function.is_walk() && place(one) == place(other)
}

/// Whether the step takes the walk of `last` back to its start.
fn restarts(step: &Step, last: &Action) -> bool {
    let reads = last.call.function.shape() == Shape::Read;
    match step {
        Step::Stage(Stage::Open { stream, .. } | Stage::Seek { stream }) => {
            reads && *stream == last.call.stream
        }
        Step::Call(Action { call, .. }) => {
            let rewinds = matches!(call.function.shape(), Shape::Rewind | Shape::Close);
            !reads && rewinds && call.function.db() == last.call.function.db()
        }
        _ => false,
    }
}

impl World<'_> {
    /// Steps whose answers do not matter.
    fn steps(&mut self, steps: &[Step]) {
        for alike in steps.chunk_by(|one, other| one == other && matches!(one, Step::Call(_))) {
            let (rounds, actions) = match &alike[0] {
                Step::Stage(stage) => {
                    self.stage(stage);
                    continue;
                }
                Step::Soak(plan) => (3 * plan.rounds as usize, &plan.actions[..]),
                step => (alike.len(), step.actions()),
            };
            self.prepare_all(actions);
            let outer = (rounds > 1).then(|| {
                self.source.open(format!("for (int round = 0; round < {rounds}; round++)"))
            });
            match &alike[0] {
                Step::Soak(_) => self.round(actions),
                _ => actions.iter().for_each(|action| self.pass(action)),
            }
            outer.into_iter().for_each(|outer| self.source.close(outer));
        }
    }

    /// The action, with each entry that it gives added to `got` if `wanted` holds.
    fn noted(&mut self, action: &Action, to_the_end: bool, keep: Keep, wanted: &str) {
        let (function, note) = (action.call.function, self.note(action.call.function.db()));
        self.prepare(action, false);
        self.spoil(action);
        self.set_fault(action, true);
        if to_the_end {
            self.declare_results(function, keep);
            let outer = self.source.open(self.walk_head());
            self.invoke(action, keep);
            self.source.line(format!("if ({}) break;", bare(&not_found(function))));
            self.source.line(if wanted.is_empty() {
                note
            } else {
                format!("if ({wanted}) {note}")
            });
            self.source.close(outer);
        } else {
            self.invoke(action, keep);
            self.source.line(format!("if ({}) {note}", found(function)));
        }
        self.set_fault(action, false);
    }

    /// The steps, and what must hold of the call that ends them. `None` if it has only to return.
    fn last_check(&mut self, steps: &[Step]) -> Option<Check> {
        let (Step::Call(last), before) = steps.split_last()? else {
            self.steps(steps);
            return None;
        };
        let (function, symptom) = (last.call.function, self.broken.symptom);
        let start = before.iter().rposition(|step| restarts(step, last)).map_or(0, |at| at + 1);
        let moves = |step: &Step| step.actions().iter().any(|it| same_walk(it, last));
        let first = (start..before.len()).find(|&at| moves(&before[at]));
        let cancels = |action: &Action| action.fault.is_some_and(Fault::cancels);
        let changes = |step: &Step| {
            matches!(step, Step::Stage(Stage::File { .. })) || step.actions().iter().any(cancels)
        };
        let opened = if start > 0 { start } else { first.unwrap_or(before.len()) };
        let is_open_ended = function.is_walk()
            && before[opened..].iter().any(changes)
            && symptom.class() != SymptomClass::Answer;
        if is_property(symptom, function) || is_open_ended || cancels(last) {
            return self.property_check(before, last, first.is_none());
        }
        self.steps(&before[..first.unwrap_or(before.len())]);
        let no_answer = matches!(function.shape(), Shape::Rewind | Shape::Close | Shape::Sysconf);
        if no_answer || self.file(last).is_none() {
            self.steps(&steps[first.unwrap_or(before.len())..]);
            return None;
        }
        if function.is_walk()
            && (first.is_some()
                || last.all
                || self.content(last).lines().len() > 1
                || self.module.is_some())
        {
            return Some(self.walk_check(&before[first.unwrap_or(before.len())..], last));
        }
        if function.shape() == Shape::Put && self.source.has("sink") && !self.sink_is_full {
            self.source.assign("long ", "before", "ftell(sink)");
        }
        let keep = self.keep(last, self.is_troubled(last));
        self.prepare(last, false);
        self.spoil(last);
        self.set_fault(last, true);
        self.invoke(last, keep);
        self.set_fault(last, false);
        Some(self.answer_check(last, self.answers(last), keep))
    }

    /// From its start to its end, the walk gives each entry once. It may stop short where it may fail.
    fn walk_check(&mut self, before: &[Step], last: &Action) -> Check {
        let (function, content) = (last.call.function, self.content(last));
        let mut troubled = self.is_troubled(last);
        for step in before {
            match step {
                Step::Call(action) if same_walk(action, last) => {
                    troubled |= self.is_troubled(action);
                    self.noted(action, action.all, Keep::Result, "");
                }
                _ => self.steps(std::slice::from_ref(step)),
            }
        }
        let keep = self.keep(last, troubled);
        self.noted(last, true, keep, "");
        let lines = |listing: Vec<_>| {
            listing.iter().flat_map(|it| [spelled(it), vec![b'\n']].concat()).collect()
        };
        let listings: Vec<Vec<u8>> =
            self.accepted(lawful::listings(&content)).into_iter().map(lines).collect();
        let end = self.nothing(last);
        let ends = |it: Right| match function.is_reentrant() {
            true => right(
                format!("{} && {}", it.condition, end.condition),
                format!("{}, then {}", it.words, end.words),
            ),
            false => it,
        };
        if let Some(module) = self.module {
            let whole = (self.file(last) != Some(File::Directory))
                .then(|| ends(self.listing_check(module, last)));
            let any_of = whole
                .into_iter()
                .chain(self.failures(last, troubled || self.file(last) == Some(File::Missing)))
                .collect();
            return Check {
                any_of,
                observed: self.observed(function, Some("*got ? got : \"nothing\""), keep),
            };
        }
        let whole = listings
            .iter()
            .filter(|_| self.file(last) != Some(File::Directory))
            .map(|it| ends(is_text(it)));
        let so_far = listings.iter().map(|it| format!("!strncmp(got, {}, strlen(got))", text(it)));
        let so_far = format!("({})", so_far.collect::<Vec<_>>().join(" || "));
        let so_far = if listings.len() == 1 { &so_far[1..so_far.len() - 1] } else { &so_far };
        let early = self.failures(last, troubled).into_iter();
        let early = early.map(|it| right(format!("{} && {so_far}", it.condition), it.words));
        let observed = self.observed(function, Some("*got ? got : \"nothing\""), keep);
        Check { any_of: whole.chain(early).collect(), observed }
    }

    fn property_check(&mut self, before: &[Step], last: &Action, is_first: bool) -> Option<Check> {
        let (function, symptom) = (last.call.function, self.broken.symptom);
        // Descriptors are counted once the caller's own are open, and before the libc has any.
        let staged =
            before.iter().rposition(|it| matches!(it, Step::Stage(_))).map_or(0, |at| at + 1);
        self.steps(&before[..staged]);
        if symptom.output == Output::Descriptor {
            if symptom.kind == FailureKind::Closed {
                self.source.line("for (int i = 0; i < 8; i++) if (dup(1) < 0) return 2;");
            }
            if last.call.function.shape() == Shape::Put {
                self.need_sink();
            }
            self.count_descriptors();
        }
        self.steps(&before[staged..]);
        if !is_property(symptom, function) || last.fault.is_some_and(Fault::cancels) {
            self.pass(last);
            return match symptom.output {
                Output::Descriptor => Some(self.descriptor_check(function)),
                Output::Cancellation => Some(cancellation_check(last)),
                _ => None,
            };
        }
        self.prepare(last, false);
        self.set_fault(last, true);
        let outer = last.all.then(|| self.source.open(self.walk_head()));
        self.spoil(last);
        let check = self.property(last);
        let is_first = is_first && !last.all && self.content(last).lines().len() <= 1;
        let check = self.with_outcome(last, check, is_first);
        let Some(outer) = outer else {
            self.set_fault(last, false);
            return Some(check);
        };
        self.assert(&check, false);
        self.source.line(format!("if ({}) break;", bare(&not_found(function))));
        self.source.close(outer);
        None
    }

    /// The actions many times over, with the last call of `function` checked in each round.
    fn soak(&mut self, actions: &[Action], rounds: u32, function: Function) -> Option<Check> {
        let at = actions.iter().rposition(|it| it.call.function == function).unwrap_or(0);
        self.prepare_all(actions);
        if self.broken.symptom.output == Output::Descriptor {
            self.count_descriptors();
        }
        let outer = self.source.open(format!("for (int round = 0; round < {rounds}; round++)"));
        let mut steps = Vec::new();
        for action in &actions[..=at] {
            let seeks = action.all && action.call.function.shape() == Shape::Read;
            steps.extend(seeks.then_some(Step::Stage(Stage::Seek { stream: action.call.stream })));
            steps.push(Step::Call(action.clone()));
        }
        if function.is_walk() && !is_property(self.broken.symptom, function) {
            self.note(function.db());
            self.reset("");
        }
        // Earlier lookups of the same function are as likely to be the one that goes wrong.
        for end in (0..steps.len()).filter(|_| !function.is_walk()) {
            let is_own = steps[end].actions().iter().any(|it| it.call.function == function);
            match is_own {
                true => self
                    .last_check(&steps[end..=end])
                    .into_iter()
                    .for_each(|it| self.assert(&it, false)),
                false => self.steps(&steps[end..=end]),
            }
        }
        if function.is_walk() {
            self.last_check(&steps).into_iter().for_each(|it| self.assert(&it, false));
        }
        self.round(&actions[at + 1..]);
        self.source.close(outer);
        None
    }

    /// Two functions give the same for one file. `basis` is the one that is asked first.
    fn agreement_check(&mut self, steps: &[Step], basis: Option<Function>) -> Option<Check> {
        let (Step::Call(last), before) = steps.split_last()? else { return None };
        let mut earlier = before.iter().flat_map(Step::actions).map(|it| it.call.function);
        let (function, basis) =
            (last.call.function, basis.or(earlier.find(|it| it.yields_entry()))?);
        let (pointer, db) = (result(function), function.db());
        let wanted = match &last.call.name {
            _ if function.is_walk() => String::new(),
            Some(name) => {
                format!("!*got && !strcmp({pointer}->{}, {})", field_names(db)[0], text(name))
            }
            None => format!("!*got && {pointer}->{} == {}u", id_names(db)[0], last.call.id),
        };
        for step in before {
            match step {
                Step::Call(it) if it.call.function == basis => {
                    self.noted(it, basis.is_walk(), Keep::Result, &wanted)
                }
                _ => self.steps(std::slice::from_ref(step)),
            }
        }
        self.remember();
        self.noted(last, function.is_walk(), Keep::Result, "");
        let observed = ["\"%.200s\" after \"%.200s\"", "got", "first"].map(String::from).into();
        let words = format!("the same from {function} as from {basis}");
        Some(Check { any_of: vec![right("!strcmp(got, first)", words)], observed })
    }

    fn remember(&mut self) {
        self.source.line("char *first = strdup(got);");
        self.source.line("*got = 0;");
    }

    /// The result of the last call of `function` reads the same after the calls that follow it.
    fn kept_check(&mut self, steps: &[Step], function: Function) -> Option<Check> {
        let is_own = |step: &Step| matches!(step, Step::Call(it) if it.call.function == function);
        let at = steps.iter().rposition(is_own)?;
        let action = Action { all: false, ..steps[at].actions()[0].clone() };
        let (kind, note) = match function.yields_entry() {
            true => (format!("struct {}", db_name(function.db())), self.note(function.db())),
            false => {
                self.reset("");
                ("char".into(), "snprintf(got, sizeof got, \"%s\", name);".into())
            }
        };
        let (pointer, note) =
            (result(function), note.replace(&format!("{});", result(function)), "kept);"));
        self.steps(&steps[..at]);
        self.invoke(&action, Keep::Result);
        self.source.line(format!("{kind} *kept = {pointer};"));
        self.source.line(format!("if (kept) {note}"));
        self.remember();
        self.steps(&steps[at + 1..]);
        self.source.line(format!("if (kept) {note}"));
        let observed = ["\"%.200s\" for \"%.200s\"", "got", "first"].map(String::from).into();
        Some(Check {
            any_of: vec![right("!strcmp(got, first)", "the first result unchanged")],
            observed,
        })
    }
}
