//! Prints the right answers to one call as a check.

use super::check::{Alternative, Check, Observation, observation};
use super::describe::{entry_text, gids_text};
use super::results::{
    Keep, found, not_found, result_pointer, return_variable, returns_number, returns_void,
};
use super::syntax::expr::{
    Expr, all, call_helper, choice, eq, exprs, ge, gt, le, lt, ne, not, same_text,
};
use super::syntax::helpers::COUNT_BYTE;
use super::syntax::strings::{literal, text};
use super::writer::Writer;
use crate::judge::expectation::Answer;
use crate::model::case::Action;
use crate::model::function::{Function, Shape};
use crate::model::show;

/// A message shows at most this many bytes of an expected text.
const LONGEST_EXPECTED_TEXT: usize = 72;

/// Returns the alternative that `got` holds exactly these bytes.
pub fn got_equals(bytes: &[u8]) -> Alternative {
    let lines = bytes.trim_ascii_end().split(|&byte| byte == b'\n').collect::<Vec<_>>();
    let shown = show::clipped(&lines.join(&b"; "[..]), LONGEST_EXPECTED_TEXT);
    let words = match bytes.first() {
        None => "nothing".into(),
        Some(b' ') => format!("'{shown}'"),
        Some(_) => shown,
    };
    Alternative::new(same_text("got", text(bytes)), words)
}

/// Returns the words for a call of `function` that gives nothing.
fn nothing_words(function: Function) -> &'static str {
    match function.shape() {
        Shape::Put => "a failure",
        Shape::Login | Shape::Cuserid => "no name",
        _ => "no entry",
    }
}

/// Returns a return value as C and as words: the name of an error, or else a number.
fn status_text(function: Function, status: i32) -> String {
    if function.is_reentrant() && status > 0 { show::errno(status) } else { status.to_string() }
}

fn count_in(text: &str, byte: &str) -> Expr {
    call_helper(COUNT_BYTE, exprs![text, byte])
}

/// Returns the condition and the words for one right answer of `function`.
pub fn alternative(function: Function, answer: &Answer) -> Alternative {
    let and =
        |first: Expr, rest: Alternative| Alternative::new(all([first, rest.condition]), rest.words);
    match answer {
        Answer::Entry(entry) => got_equals(&entry_text(entry)),
        Answer::Text(bytes) | Answer::Written(bytes) => and(found(function), got_equals(bytes)),
        Answer::Groups { gids, returns_count } => {
            let Alternative { condition, words } = got_equals(&gids_text(gids));
            if *returns_count {
                let words = format!("the count, and groups {words}");
                Alternative::new(all([eq("status", "count"), condition]), words)
            } else {
                Alternative::new(condition, format!("groups {words}"))
            }
        }
        &Answer::TooManyGroups { least, most } => {
            let count = if least == most {
                eq("count", most)
            } else {
                all([ge("count", least), le("count", most)])
            };
            Alternative::new(all([eq("status", -1), count]), format!("-1 with count {least}"))
        }
        &Answer::OneLine { fields, most_members } => {
            let mut conditions = vec![
                found(function),
                eq(count_in("got", "':'"), fields - 1),
                eq(count_in("got", "'\\n'"), 1),
            ];
            conditions
                .extend(most_members.map(|most| lt(count_in("strrchr(got, ':')", "','"), most)));
            Alternative::new(all(conditions), format!("one line of {fields} fields"))
        }
        Answer::Refusal(failure) => {
            let failure = alternative(function, failure);
            let words = format!("{} with nothing written", failure.words);
            Alternative::new(all([failure.condition, not("*got")]), words)
        }
        Answer::Nothing if returns_void(function) => Alternative::new(all([]), "a return"),
        Answer::Nothing => Alternative::new(not_found(function), nothing_words(function)),
        &Answer::NoEntry { status } => {
            let status = status_text(function, status);
            let condition = all([eq("status", &status), not(result_pointer(function))]);
            Alternative::new(condition, format!("no entry and return value {status}"))
        }
        &Answer::Returns(status) => {
            let status = status_text(function, status);
            let (_, variable) = return_variable(function);
            Alternative::new(eq(variable, &status), format!("return value {status}"))
        }
        Answer::Error { .. } if returns_number(function) => {
            let condition = all([gt("status", 0), ne("status", "ENOENT"), ne("status", "ERANGE")]);
            Alternative::new(condition, "an error")
        }
        &Answer::Error { errno_before } => {
            let errno_is_set = all([ne("error", 0), ne("error", show::errno(errno_before))]);
            let condition = all([not_found(function), errno_is_set, ne("error", "ENOENT")]);
            Alternative::new(condition, "an error")
        }
        Answer::WithoutDaemon(answer) => {
            let unasked = ne(r#"access("/etc/asked", F_OK)"#, 0);
            let Alternative { condition, words } = and(unasked, alternative(function, answer));
            Alternative::new(condition, format!("{words} without asking nscd"))
        }
    }
}

/// Returns which results of `function` the conditions for `answers` read.
pub fn keep_for<'a>(function: Function, answers: impl IntoIterator<Item = &'a Answer>) -> Keep {
    let is_error = |answer: &Answer| matches!(answer, Answer::Error { .. });
    let needs_errno = !returns_number(function) && answers.into_iter().any(is_error);
    if needs_errno { Keep::ResultAndErrno } else { Keep::Result }
}

/// Returns whether a check of `answers` needs what the call gave as text, in `got`.
pub fn needs_got(function: Function, answers: &[Answer]) -> bool {
    let is_only_a_number = |answer: &Answer| match answer {
        Answer::Returns(_) | Answer::TooManyGroups { .. } => true,
        Answer::Nothing => returns_number(function) && !function.yields_entry(),
        _ => false,
    };
    !returns_void(function) && !answers.iter().all(is_only_a_number)
}

/// Returns what a message says of the numbers that a call has returned and stored.
pub fn observed_numbers(action: &Action, keep: Keep) -> Vec<Observation> {
    let function = action.call.function;
    let mut observed = Vec::new();
    if action.call.route.is_direct() {
        observed.push(observation("status %d, *errnop %d", exprs!["nss_status", "nss_error"]));
    } else if function == Function::SYSCONF {
        observed.push(observation("%ld", exprs!["value"]));
    } else if returns_number(function) {
        observed.push(observation("return value %d", exprs!["status"]));
    }
    if function == Function::GETGROUPLIST {
        observed.push(observation("count %d", exprs!["count"]));
    }
    if keep == Keep::ResultAndErrno {
        observed.push(observation("errno %d", exprs!["error"]));
    }
    observed
}

impl Writer<'_> {
    /// Makes the call under its fault, and returns the check that it gave one of `answers`.
    pub fn call_for_answer(&mut self, action: &Action, answers: &[Answer], keep: Keep) -> Check {
        let function = action.call.function;
        if function.shape() == Shape::Put && self.source.has("sink") && needs_got(function, answers)
        {
            self.source.assign("long ", "sink_offset", "ftell(sink)");
        }
        self.declare_arguments(action);
        self.fill_memory(action);
        self.begin_fault(action);
        self.call(action, keep);
        self.end_fault(action);
        self.answer_check(action, answers, keep)
    }

    /// Returns the check that the call which has just been made gave one of `answers`.
    pub fn answer_check(&mut self, action: &Action, answers: &[Answer], keep: Keep) -> Check {
        let function = action.call.function;
        let mut observed = Vec::new();
        if needs_got(function, answers) {
            self.describe_answer(action);
            let shown = match function.shape() {
                Shape::Put => choice("*got", "got", literal("nothing written")),
                Shape::GroupList => choice("*got", "got", literal("no groups")),
                _ => choice(found(function), "got", literal(nothing_words(function))),
            };
            observed.push(observation(self.got_format(), vec![shown]));
        }
        observed.extend(observed_numbers(action, keep));
        let any_of = answers.iter().map(|answer| alternative(function, answer)).collect();
        Check { any_of, observed }
    }
}
