//! Threads, and calls that are made many times.

use super::answer::{Check, right};
use super::call::{Keep, not_found, result};
use super::spell::{bare, text};
use super::world::{World, stream_name};
use crate::model::case::{Action, Call, Rounds};
use crate::model::entry::id_names;
use crate::model::function::Shape;
use crate::model::show;

/// Whether the threads share a stream and nothing else. Such a race is wide enough to need no help.
pub fn share_a_stream(plan: &Rounds) -> bool {
    plan.actions.iter().all(|it| it.call.function.shape() == Shape::Read)
}

fn is_stepped(plan: &Rounds) -> bool {
    plan.pair().is_some() && !share_a_stream(plan)
}

impl World<'_> {
    pub fn rewind(&mut self, action: &Action) {
        let function = action.call.function;
        match function.shape() {
            Shape::Read => {
                self.source.line(format!("rewind({});", stream_name(action.call.stream)))
            }
            Shape::Next => self.pass(
                &Call::of(function.db(), Shape::Rewind, false).by(action.call.route.way).into(),
            ),
            _ => {}
        }
    }

    /// A thread's function. A walk counts its entries, and any other call its wrong answers.
    fn job(&mut self, name: &str, action: &Action, plan: &Rounds) {
        let (function, stepped) = (action.call.function, is_stepped(plan));
        let is_handed = function.is_walk() && plan.actions.len() == 1;
        let argument = if stepped {
            "second"
        } else if is_handed {
            "only_first"
        } else {
            "unused"
        };
        match function.is_walk() {
            true => self.source.global("entries", "_Atomic long long entries, ids"),
            false => self.source.global("wrong", "_Atomic long wrong"),
        }
        let outer = self.source.begin(format!("static void *{name}(void *{argument})"));
        self.prepare(action, true);
        let round = self.source.open(match (function.is_walk(), stepped) {
            (true, _) => "for (;;)",
            (_, true) => "for (int i = 0; i < 500 || (second && steps > 0); i++)",
            _ => "for (int i = 0; i < 500; i++)",
        });
        if stepped {
            self.source.line("if (second) await_turn();");
        }
        self.invoke(action, Keep::Result);
        if function.is_walk() {
            self.source.line(format!("if ({}) return {argument};", bare(&not_found(function))));
            self.source.line("entries++;");
            self.source.line(format!(
                "ids += {}->{};",
                result(function),
                id_names(function.db())[0]
            ));
            if is_handed {
                self.source.line("if (only_first) return NULL;");
            }
            self.source.close(round);
        } else {
            let check = match function.shape() {
                Shape::Put => Check { any_of: vec![right("!status", "")], observed: Vec::new() },
                _ => self.answer_check(action, self.answers(action), Keep::Result),
            };
            self.source.line(format!("wrong += !({});", check.condition()));
            self.source.close(round);
            self.source.line(format!("return {argument};"));
        }
        self.source.end(outer);
    }

    pub fn threads(&mut self, plan: &Rounds) {
        let (count, stepped) = (plan.actions.len(), is_stepped(plan));
        let mut names: Vec<String> = Vec::new();
        let lines: Vec<_> =
            plan.actions.iter().filter_map(|it| Some(it.call.entry.as_ref()?.line())).collect();
        if !lines.is_empty() {
            self.need_sink();
        }
        self.set_fault(&plan.actions[0], true);
        for (index, action) in plan.actions.iter().enumerate() {
            match plan.actions[..index].iter().position(|earlier| earlier == action) {
                Some(earlier) => names.push(names[earlier].clone()),
                None => {
                    let name = self.source.new_global("thread");
                    self.job(&name, action, plan);
                    names.push(name);
                }
            }
        }
        let mut walks: Vec<_> =
            plan.actions.iter().filter(|it| it.call.function.is_walk()).collect();
        let cursor = |it: &&Action| {
            (it.call.function.shape() == Shape::Read, it.call.function.db(), it.call.stream)
        };
        walks.sort_by_key(cursor);
        walks.dedup_by_key(|it| cursor(it));
        if count == 1 {
            self.source.line(format!("{}(NULL);", names[0]));
        }
        let rounds = if stepped { "FREE_ROUNDS + 1" } else { "20" };
        let outer = self.source.open(format!("for (int round = 0; round < {rounds}; round++)"));
        self.source.line(format!(
            "alarm({});",
            if stepped {
                "round == FREE_ROUNDS ? 120 : 20"
            } else if count == 1 {
                "5"
            } else {
                "20"
            }
        ));
        walks.iter().for_each(|walk| self.rewind(walk));
        if !walks.is_empty() {
            self.source.line("entries = ids = 0;");
            if count == 1 {
                self.source.line(format!("{}(&round);", names[0]));
            }
        }
        if stepped {
            let jobs = show::joined(names.iter().map(|name| format!("{{.work = {name}}}")), ", ");
            self.source.line(format!(
                "together((struct job[]){{{jobs}}}, {count}, round == FREE_ROUNDS);"
            ));
        } else {
            let job = match names.iter().all(|name| *name == names[0]) {
                true => names[0].clone(),
                false => format!("(void *(*[])(void *)){{{}}}[i]", names.join(", ")),
            };
            let each = format!("for (int i = 0; i < {count}; i++)");
            self.source.line(format!("pthread_t threads[{count}];"));
            self.source.line(format!("{each} if (pthread_create(&threads[i], NULL, {job}, NULL)) return perror(\"threads\"), 2;"));
            self.source.line(format!("{each} pthread_join(threads[i], NULL);"));
        }
        if walks.iter().any(|walk| walk.grow || walk.call.size >= 1024) {
            let contents: Vec<_> = walks.iter().map(|walk| self.content(walk)).collect();
            // A module may give its own entries beside those that are staged.
            let own = walks.iter().flat_map(|walk| {
                let (db, module) =
                    (walk.call.function.db(), self.module.filter(|it| !it.module.has_own_data()));
                module
                    .into_iter()
                    .flat_map(move |it| it.own_entries(db).take(it.listed[db as usize]))
            });
            let ids = || {
                contents
                    .iter()
                    .flat_map(|it| it.records())
                    .map(|it| it.1)
                    .chain(own.clone())
                    .map(|it| it.ids[0] as usize)
            };
            let [entries, ids] = [ids().count(), ids().sum()].map(|it| it * self.copies);
            let words = format!("{entries} entries whose ids add up to {ids}");
            let any_of = vec![right(format!("entries == {entries} && ids == {ids}"), words)];
            let observed = ["%lld and %lld", "entries", "ids"].map(String::from).into();
            self.assert(&Check { any_of, observed }, false);
        }
        if !lines.is_empty() {
            let size = 2 + lines.iter().map(Vec::len).sum::<usize>();
            let differs = lines
                .iter()
                .map(|line| format!("strcmp(line, {})", text(&[&line[..], b"\n"].concat())));
            self.source.line("rewind(sink);");
            self.source.line(format!(
                "for (char line[{size}]; fgets(line, sizeof line, sink);) wrong += {};",
                show::joined(differs, " && ")
            ));
        }
        if plan.actions.iter().any(|it| !it.call.function.is_walk()) {
            let observed = ["%ld wrong", "wrong"].map(String::from).into();
            self.assert(
                &Check { any_of: vec![right("!wrong", "only right answers")], observed },
                false,
            );
        }
        self.source.close(outer);
    }

    /// One round of a soak, in which the answers do not matter.
    pub fn round(&mut self, actions: &[Action]) {
        for action in actions {
            if action.all && action.call.function.shape() == Shape::Read {
                self.rewind(action);
            }
            if self.is_troubled(action) {
                self.source.line("errno = 0;");
            }
            self.pass(action);
        }
    }

    pub fn leak_check(&mut self, plan: &Rounds) -> Check {
        self.prepare_all(&plan.actions);
        self.source.line("long before = 0;");
        let outer = self.source.open("for (int round = 0; round < 40000; round++)");
        self.source.line("if (round == 10000) before = address_space();");
        self.round(&plan.actions);
        self.source.close(outer);
        self.source.line("long more = address_space() - before;");
        let observed = ["%ld KiB more after 30000 rounds", "more"].map(String::from).into();
        Check { any_of: vec![right("more < 200", "steady memory")], observed }
    }
}
