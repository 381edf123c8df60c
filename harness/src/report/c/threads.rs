//! Writes calls that threads make at once, and the checks of what the threads get.

use super::answer::{keep_for, needs_got};
use super::buffer::Storage;
use super::check::{Check, observation};
use super::results::{Keep, entry_pointer, not_found, returns_void};
use super::syntax::expr::{Expr, all, eq, exprs, field, not, same_text};
use super::syntax::helpers::{RACE_THREADS, RUN_THREADS};
use super::syntax::strings::text;
use super::writer::Writer;
use crate::judge::expectation::moves_same_cursor;
use crate::model::case::{Action, Call, Rounds};
use crate::model::entry::id_names;
use crate::model::function::Shape;

/// How often the threads are started, unless they are stepped.
const ROUNDS: u32 = 20;

/// How often a thread repeats a call that does not enumerate, in each round.
const CALLS_PER_ROUND: u32 = 500;

/// How long a round may take before it counts as a hang: one with a single thread, one with
/// several, and one in which a thread is single-stepped.
const HANDOVER_SECONDS: u32 = 5;
const ROUND_SECONDS: u32 = 20;
const STEPPED_ROUND_SECONDS: u32 = 120;

/// With a smaller buffer that does not grow, an enumeration may stop early with ERANGE.
const USUAL_BUFFER_SIZE: u64 = 1024;

/// How the threads are made to meet.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Schedule {
    /// There is one action. The main thread starts it, and another thread carries it on.
    Handover,
    /// The threads run freely.
    Free,
    /// They run freely at first. In a last round, one of them is single-stepped.
    Stepped,
}

impl Schedule {
    fn of(plan: &Rounds) -> Self {
        if plan.actions.len() == 1 {
            Self::Handover
        } else if plan.pair().is_some() && !only_reads_streams(plan) {
            Self::Stepped
        } else {
            Self::Free
        }
    }
}

/// Returns whether the threads share streams and nothing else. Such a race is wide enough to
/// happen by chance.
pub fn only_reads_streams(plan: &Rounds) -> bool {
    plan.actions.iter().all(|action| action.call.function.shape() == Shape::Read)
}

/// Returns one action for each enumeration or stream that the threads advance.
fn distinct_enumerations(plan: &Rounds) -> Vec<&Action> {
    let mut enumerations: Vec<&Action> = Vec::new();
    for action in plan.actions.iter().filter(|action| action.call.function.is_enumeration()) {
        if !enumerations.iter().any(|earlier| moves_same_cursor(earlier, action)) {
            enumerations.push(action);
        }
    }
    enumerations
}

impl Writer<'_> {
    /// Writes rounds in which each action has a thread of its own, and checks each round.
    pub fn checked_threads(&mut self, plan: &Rounds) {
        let schedule = Schedule::of(plan);
        let enumerations = distinct_enumerations(plan);
        if plan.actions.iter().any(|action| action.call.entry.is_some()) {
            self.ensure_sink();
        }
        self.begin_fault(&plan.actions[0]);
        let workers = self.define_workers(plan, schedule);
        if schedule == Schedule::Handover {
            self.source.statement(format!("{}(NULL)", workers[0]));
        }

        self.open_thread_rounds(schedule);
        for action in &enumerations {
            self.restart_enumeration(action);
        }
        if !enumerations.is_empty() {
            self.source.statement("entry_count = 0");
            self.source.statement("id_sum = 0");
            if schedule == Schedule::Handover {
                self.source.comment("This thread takes the first entry, and a new one the rest.");
                self.source.statement(format!("{}(&round)", workers[0]));
            }
        }
        let job = |name: &String| Expr::Braces {
            prefix: String::new(),
            items: vec![field("work", name)],
        };
        let jobs = Expr::Braces { prefix: String::new(), items: workers.iter().map(job).collect() };
        self.source.set("struct job jobs[]", jobs);
        let count = "sizeof jobs / sizeof *jobs";
        if schedule == Schedule::Stepped {
            self.source.run(RACE_THREADS, exprs!["jobs", count, "in_step"]);
        } else {
            self.source.run(RUN_THREADS, exprs!["jobs", count]);
        }

        if enumerations.iter().any(|action| action.grow || action.call.size >= USUAL_BUFFER_SIZE) {
            self.assert_totals(&enumerations);
        }
        self.count_mixed_lines(plan);
        if plan.actions.iter().any(|action| !action.call.function.is_enumeration()) {
            let seen = observation("%ld wrong", exprs!["wrong_answers"]);
            self.assert(&Check::new(eq("wrong_answers", 0), "only right answers", seen));
        }
        self.source.close();
    }

    /// Opens the loop of rounds, and sets the alarm for each.
    fn open_thread_rounds(&mut self, schedule: Schedule) {
        let seconds = if schedule == Schedule::Handover { HANDOVER_SECONDS } else { ROUND_SECONDS };
        self.source.constant("ROUND_SECONDS", seconds, "A longer round counts as a hang.");
        if schedule == Schedule::Stepped {
            let why = "The same for the round that is single-stepped.";
            self.source.constant("STEPPED_SECONDS", STEPPED_ROUND_SECONDS, why);
            self.source.open_loop("round", "FREE_ROUNDS + 1");
            self.source.assign("int ", "in_step", eq("round", "FREE_ROUNDS"));
            self.source.statement("alarm(in_step ? STEPPED_SECONDS : ROUND_SECONDS)");
        } else {
            let why = "Each round gives the threads a new chance to meet.";
            let rounds = self.source.constant("THREAD_ROUNDS", ROUNDS, why);
            self.source.open_loop("round", rounds);
            self.source.statement("alarm(ROUND_SECONDS)");
        }
    }

    fn restart_enumeration(&mut self, action: &Action) {
        let call = &action.call;
        if call.function.shape() == Shape::Read {
            self.rewind_stream(call.stream);
        } else {
            let rewind = Call::of(call.function.db(), Shape::Rewind, false).by(call.route.way);
            self.unchecked_call(&rewind.into());
        }
    }

    /// Defines a thread function for each distinct action. Returns their names, action by action.
    fn define_workers(&mut self, plan: &Rounds, schedule: Schedule) -> Vec<String> {
        let mut names: Vec<String> = Vec::new();
        for (index, action) in plan.actions.iter().enumerate() {
            if let Some(same) = plan.actions[..index].iter().position(|earlier| earlier == action) {
                names.push(names[same].clone());
                continue;
            }
            let name = self.source.fresh_name("worker");
            if action.call.function.is_enumeration() {
                self.define_enumerating_worker(&name, action, schedule);
            } else {
                self.define_repeating_worker(&name, action, schedule);
            }
            names.push(name);
        }
        names
    }

    fn begin_worker(&mut self, about: &str, name: &str, parameter: &str, action: &Action) {
        let parameters = exprs![format!("void *{parameter}")];
        self.source.begin_function(about, "static void *", name, parameters);
        self.declare_arguments_in(action, Storage::PerThread);
    }

    fn define_enumerating_worker(&mut self, name: &str, action: &Action, schedule: Schedule) {
        let db = action.call.function.db();
        let parameter = match schedule {
            Schedule::Handover => "stops_after_one",
            Schedule::Free => "unused",
            Schedule::Stepped => "is_second",
        };
        self.source.global("entry_count", "_Atomic long long entry_count");
        self.source.global("id_sum", "_Atomic long long id_sum");
        self.begin_worker(
            "Takes entries until none is left, and counts them.",
            name,
            parameter,
            action,
        );
        self.source.open("for", ";;");
        if schedule == Schedule::Stepped {
            self.source.when("is_second", "await_turn()");
        }
        self.call(action, Keep::Result);
        self.source.when(not_found(action.call.function), format!("return {parameter}"));
        self.source.statement("entry_count++");
        self.source.statement(format!("id_sum += {}->{}", entry_pointer(db), id_names(db)[0]));
        if schedule == Schedule::Handover {
            self.source.when(parameter, "return NULL");
        }
        self.source.close();
        self.source.end_function();
    }

    fn define_repeating_worker(&mut self, name: &str, action: &Action, schedule: Schedule) {
        let function = action.call.function;
        let answers = self.oracle.answers(action);
        let parameter = if schedule == Schedule::Stepped { "is_second" } else { "unused" };
        self.source.global("wrong_answers", "_Atomic long wrong_answers");
        self.source.constant("CALLS", CALLS_PER_ROUND, "How often a thread calls in each round.");
        self.begin_worker(
            "Repeats one call, and counts its wrong answers.",
            name,
            parameter,
            action,
        );
        if function.shape() != Shape::Put && needs_got(function, &answers) {
            self.declare_got_for_thread();
        }
        if schedule == Schedule::Stepped {
            self.source.open("for", "int i = 0; i < CALLS || (is_second && steps_left > 0); i++");
            self.source.when("is_second", "await_turn()");
        } else {
            self.source.open_loop("i", "CALLS");
        }
        let keep = keep_for(function, &answers);
        self.call(action, keep);
        if function.shape() == Shape::Put {
            // What it has written is checked once all threads have ended.
            self.source.when(not_found(function), "wrong_answers++");
        } else if !returns_void(function) {
            let check = self.answer_check(action, &answers, keep);
            self.source.when(not(check.condition()), "wrong_answers++");
        }
        self.source.close();
        self.source.statement(format!("return {parameter}"));
        self.source.end_function();
    }

    /// Asserts that the threads have got each entry once between them.
    fn assert_totals(&mut self, enumerations: &[&Action]) {
        let totals = self.oracle.totals(enumerations);
        let times_copies = |total: usize| match self.stream_copies {
            1 => total.to_string(),
            _ => format!("{total}LL * COPIES"),
        };
        let words = format!(
            "{} entries whose ids add up to {}",
            totals.entries * self.stream_copies,
            totals.id_sum * self.stream_copies
        );
        let condition = all([
            eq("entry_count", times_copies(totals.entries)),
            eq("id_sum", times_copies(totals.id_sum)),
        ]);
        let seen = observation("%lld and %lld", exprs!["entry_count", "id_sum"]);
        self.assert(&Check::new(condition, words, seen));
    }

    /// Counts each line in the sink that no thread was given to write as a wrong answer.
    fn count_mixed_lines(&mut self, plan: &Rounds) {
        let entries = plan.actions.iter().filter_map(|action| action.call.entry.as_ref());
        let lines: Vec<_> = entries.map(|entry| [entry.line(), vec![b'\n']].concat()).collect();
        if lines.is_empty() {
            return;
        }
        let size = lines.iter().map(Vec::len).sum::<usize>() + 1;
        self.source.comment("Each line must be one that a thread was given. This holds them all.");
        self.source.declare("line", format!("char line[{size}]"));
        self.source.statement("rewind(sink)");
        self.source.open("while", "fgets(line, sizeof line, sink)");
        let is_mixed = all(lines.iter().map(|line| not(same_text("line", text(line)))));
        self.source.when(is_mixed, "wrong_answers++");
        self.source.close();
    }
}
