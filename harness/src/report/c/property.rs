//! Prints what must hold of a call apart from its answer as a check.

use super::buffer::struct_variable;
use super::check::{Alternative, Check, Observation, observation};
use super::describe::entry_text;
use super::results::{
    Keep, entry_pointer, found, not_found, result_pointer, returns_number, returns_void,
    stream_variable,
};
use super::syntax::expr::{
    Expr, all, any, call_helper, choice, eq, exprs, ge, gt, le, lt, ne, not, same_text,
};
use super::syntax::helpers::{
    COUNT_DESCRIPTORS, IS_AT_LINE_START, IS_CONSTANT, IS_INSIDE, IS_UNTOUCHED, SOCKET_DAMAGE,
};
use super::syntax::strings::{literal, text};
use super::writer::Writer;
use crate::judge::expectation::{Descriptors, Presence, Property};
use crate::model::case::Action;
use crate::model::entry::field_names;
use crate::model::function::{Db, Function};
use crate::model::show;

/// How many descriptors the caller opens, for a libc that closes one which is not its own.
const CALLERS_DESCRIPTORS: u32 = 8;

fn presence_condition(function: Function, presence: Presence) -> Expr {
    match presence {
        Presence::Found => found(function),
        Presence::NotFound => not_found(function),
    }
}

/// Returns what a message says of the answer of a call whose property is checked.
fn observed_answer(function: Function) -> Option<Observation> {
    let either = |condition: Expr, yes, no| {
        observation("%s", vec![choice(condition, literal(yes), literal(no))])
    };
    if function.yields_entry() {
        Some(either(found(function), "an entry", "no entry"))
    } else if returns_void(function) || function == Function::SYSCONF {
        None
    } else if returns_number(function) {
        Some(observation("return value %d", exprs!["status"]))
    } else {
        Some(either("name".into(), "a name", "NULL"))
    }
}

/// Returns a check whose message says `if_wrong` if the condition fails. The message has to test
/// the condition again, since the check may also fail for a wrong answer.
fn yes_or_no_check(condition: Expr, words: &str, if_wrong: &str) -> Check {
    let seen = choice(condition.clone(), literal(words), literal(if_wrong));
    Check::new(condition, words, observation("%s", vec![seen]))
}

fn errno_check(condition: Expr, words: impl Into<String>) -> Check {
    Check::new(condition, words, observation("errno %d", exprs!["error"]))
}

fn nss_check(condition: Expr, words: &str) -> Check {
    let seen = observation("status %d, *errnop %d", exprs!["nss_status", "nss_error"]);
    Check::new(condition, words, seen)
}

fn is_untouched(start: String, size: &str) -> Expr {
    call_helper(IS_UNTOUCHED, exprs![start, size])
}

/// Returns a call that counts the descriptors which `rule` is about.
fn count_descriptors(rule: Descriptors) -> Expr {
    let skipped_flags = if rule == Descriptors::NoneInherited { "FD_CLOEXEC" } else { "0" };
    call_helper(COUNT_DESCRIPTORS, exprs![skipped_flags])
}

impl Writer<'_> {
    /// Makes the call, and returns the check that it has the property and the right presence.
    pub fn call_for_property(
        &mut self,
        action: &Action,
        property: &Property,
        presence: Option<Presence>,
    ) -> Check {
        let function = action.call.function;
        if *property == Property::ResultSet {
            self.source.comment("The call must replace this pointer, which is not its struct.");
            let elsewhere = format!("&{} + 1", self.caller_struct(function.db()));
            self.source.set(result_pointer(function), elsewhere);
        }
        let reads_errno = matches!(
            property,
            Property::ErrnoNotZero
                | Property::ErrnoKept(_)
                | Property::ErrnoKeptOnMiss(_)
                | Property::ErrnoSetOnFailure { .. }
                | Property::ErrorReported(_)
                | Property::Limit { .. }
        );
        self.call(action, if reads_errno { Keep::ResultAndErrno } else { Keep::Result });

        let mut check = self.property_check(action, property);
        for alternative in &mut check.any_of {
            if let Some(scope) = property.applies_when().filter(|&scope| presence != Some(scope)) {
                let is_out_of_scope = not(presence_condition(function, scope));
                alternative.condition = any([is_out_of_scope, alternative.condition.clone()]);
            }
            if let Some(presence) = presence {
                let is_present = presence_condition(function, presence);
                alternative.condition = all([is_present, alternative.condition.clone()]);
                let entry = if presence == Presence::Found { "an entry" } else { "no entry" };
                alternative.words = format!("{entry} and {}", alternative.words);
            }
        }
        check.observed.splice(..0, observed_answer(function));
        check
    }

    /// Returns the check of a property of the call that has just been made.
    pub fn property_check(&mut self, action: &Action, property: &Property) -> Check {
        let function = action.call.function;
        match property {
            Property::ErrnoNotZero => errno_check(ne("error", 0), "errno not 0"),
            &Property::ErrnoKept(errno) | &Property::ErrnoKeptOnMiss(errno) => {
                let errno = show::errno(errno);
                errno_check(eq("error", &errno), format!("errno still {errno}"))
            }
            &Property::ErrnoSetOnFailure { errno_before } => {
                let is_set = all([ne("error", show::errno(errno_before)), ne("error", 0)]);
                errno_check(is_set, "errno set on failure")
            }
            &Property::ErrorReported(errno) => {
                let reported = if function.is_reentrant() { "status" } else { "error" };
                errno_check(eq(reported, show::errno(errno)), show::errno(errno))
            }
            Property::ResultSet => self.result_pointer_check(function.db()),
            Property::ReturnsBuffer => {
                let is_buffer = eq("name", self.buffer_start(action));
                Check::new(is_buffer, "the buffer", observation("not the buffer", Vec::new()))
            }
            Property::EntryUnchanged(entry) => {
                self.clear_got();
                let append = self.append_entry(entry.db, entry_pointer(entry.db));
                self.source.statement(append);
                let seen = observation(self.got_format(), exprs!["got"]);
                Check::new(same_text("got", text(&entry_text(entry))), "the entry unchanged", seen)
            }
            Property::NameUnchanged(name) => {
                yes_or_no_check(same_text("key", text(name)), "the name unchanged", "another name")
            }
            Property::NoWriteOutsideBuffer => self.margins_check(action),
            Property::NoWriteOutsideStruct => {
                let name = struct_variable(function.db());
                let size = format!("sizeof {name}[0]");
                let neighbours = [0, 2].map(|at| is_untouched(format!("&{name}[{at}]"), &size));
                self.source.assign("int ", "is_intact", all(neighbours));
                yes_or_no_check("is_intact".into(), "no write beside the struct", "such a write")
            }
            &Property::StorageInBuffer { allows_constants } => {
                self.storage_check(action, allows_constants)
            }
            Property::MembersAligned => {
                let excess = choice(found(function), "(size_t)gr->gr_mem % sizeof(char *)", 0);
                self.source.assign("size_t ", "misalignment", excess);
                let seen = observation("gr_mem misaligned by %zu", exprs!["misalignment"]);
                Check::new(eq("misalignment", 0), "gr_mem aligned for pointers", seen)
            }
            Property::StreamAtLineStart => yes_or_no_check(
                call_helper(IS_AT_LINE_START, exprs![stream_variable(action.call.stream)]),
                "the stream at the start of a line",
                "the stream inside a line",
            ),
            Property::ArrayFilled => {
                let array = self.array_variable(action);
                let is_written = |at| not(is_untouched(format!("&{array}[{at}]"), "sizeof(gid_t)"));
                let last = action.call.size.saturating_sub(1);
                let seen = observation("a place in the array left as it was", Vec::new());
                let words = "the groups that fit in the array";
                Check::new(all([is_written(0), is_written(last)]), words, seen)
            }
            Property::NameWithinLimit => {
                let length = format!("strlen({})", self.given_name(action));
                self.source.assign("size_t ", "name_length", choice(found(function), length, 0));
                let fits = lt("name_length", "(size_t)sysconf(_SC_LOGIN_NAME_MAX)");
                let seen = observation("length %zu", exprs!["name_length"]);
                Check::new(fits, "a name shorter than LOGIN_NAME_MAX", seen)
            }
            &Property::Limit { errno_before, least } => {
                let no_limit = all([eq("value", -1), eq("error", show::errno(errno_before))]);
                let seen = observation("%ld, errno %d", exprs!["value", "error"]);
                let mut check = Check::new(no_limit, "-1 with errno unchanged", seen);
                if let Some(least) = least {
                    check.any_of.push(Alternative::new(
                        ge("value", least),
                        format!("a limit of at least {least}"),
                    ));
                }
                check
            }
            &Property::Descriptors(rule) => self.descriptors_check(rule),
            Property::ReusedDescriptorsUntouched => {
                self.source.assign(
                    "const char *",
                    "damage",
                    call_helper(SOCKET_DAMAGE, Vec::new()),
                );
                let words = "the program's socket left alone";
                let seen = choice("damage", "damage", literal(words));
                Check::new(not("damage"), words, observation("%s", vec![seen]))
            }
            &Property::CancellationStateKept { must_return } => {
                let is_kept = if must_return {
                    eq("thread_ending", "RETURNED")
                } else {
                    ne("thread_ending", "STATE_CHANGED")
                };
                let was_cancelled = eq("thread_ending", "CANCELLED");
                let seen =
                    choice(was_cancelled, literal("a cancelled thread"), literal("another state"));
                Check::new(
                    is_kept,
                    "the cancellation state as it was",
                    observation("%s", vec![seen]),
                )
            }
            Property::NssArrayIntact => {
                let seen = choice("array_damage", "array_damage", literal("an intact array"));
                Check::new(not("array_damage"), "an intact array", observation("%s", vec![seen]))
            }
            Property::NssStatusValid => nss_check(
                all([
                    ge("nss_status", "NSS_STATUS_TRYAGAIN"),
                    le("nss_status", "NSS_STATUS_SUCCESS"),
                ]),
                "one of the four statuses",
            ),
            Property::NssNoFailure => nss_check(
                any([eq("glibc_status(0)", 0), eq("glibc_status(0)", "ERANGE")]),
                "no failure",
            ),
            Property::NssMissStoresEnoent => nss_check(
                any([ne("nss_status", "NSS_STATUS_NOTFOUND"), eq("nss_error", "ENOENT")]),
                "ENOENT in *errnop",
            ),
            Property::NssFailureStoresError => {
                let is_stored = all([gt("nss_error", 0), ne("nss_error", "EDOM")]);
                let has_not_failed = ge("nss_status", "NSS_STATUS_NOTFOUND");
                nss_check(any([has_not_failed, is_stored]), "the error in *errnop")
            }
        }
    }

    fn result_pointer_check(&self, db: Db) -> Check {
        let pointer = entry_pointer(db);
        let is_struct = eq(pointer, format!("&{}", self.caller_struct(db)));
        let if_set = choice(is_struct.clone(), literal("the struct"), literal("neither"));
        let place = choice(not(pointer), literal("NULL"), if_set);
        Check::new(
            any([not(pointer), all([eq("status", 0), is_struct])]),
            "*result NULL, or the struct with 0",
            observation("*result %s with %d", exprs![place, "status"]),
        )
    }

    fn margins_check(&mut self, action: &Action) -> Check {
        self.source.assign("const char *", "start", self.buffer_start(action));
        let before = is_untouched("start - MARGIN_SIZE".into(), "MARGIN_SIZE");
        let after = is_untouched(format!("start + {}", self.buffer_size(action)), "MARGIN_SIZE");
        self.source.assign("int ", "wrote_before", not(before));
        self.source.assign("int ", "wrote_after", not(after));
        let if_not_before =
            choice("wrote_after", literal("a write after"), literal("no write near"));
        let seen = choice("wrote_before", literal("a write before"), if_not_before);
        Check::new(
            all([not("wrote_before"), not("wrote_after")]),
            "no write outside the buffer",
            observation("%s the buffer", vec![seen]),
        )
    }

    fn storage_check(&mut self, action: &Action, allows_constants: bool) -> Check {
        let function = action.call.function;
        let or_constant = |pointer: &str, is_inside: Expr| {
            let is_constant = allows_constants.then(|| call_helper(IS_CONSTANT, exprs![pointer]));
            any([is_inside].into_iter().chain(is_constant))
        };
        let is_stored = |string: &str| {
            or_constant(string, call_helper(IS_INSIDE, exprs![string, "start", "end"]))
        };
        let strings: Vec<String> = if function.yields_entry() {
            let fields = field_names(function.db()).iter().filter(|name| **name != "gr_mem");
            fields.map(|name| format!("{}->{name}", result_pointer(function))).collect()
        } else {
            vec!["start".into()]
        };
        self.source.assign("const char *", "start", self.buffer_start(action));
        self.source.assign("const char *", "end", format!("start + {}", self.buffer_size(action)));
        self.source.assign("int ", "is_in_buffer", 1);
        self.source.open("if", found(function));
        self.source.set("is_in_buffer", all(strings.iter().map(|string| is_stored(string))));
        if function.yields_entry() && function.db() == Db::Group {
            let is_inside = all([ge("(char *)member", "start"), le("(char *)(member + 1)", "end")]);
            self.source.open("for", "char **member = gr->gr_mem; member && is_in_buffer; member++");
            self.source.set("is_in_buffer", or_constant("member", is_inside));
            self.source.when(any([not("is_in_buffer"), not("*member")]), "break");
            self.source.set("is_in_buffer", is_stored("*member"));
            self.source.close();
        }
        self.source.close();
        yes_or_no_check(
            "is_in_buffer".into(),
            "all of it in the buffer",
            "a part outside the buffer",
        )
    }

    /// Gives the caller some descriptors, which a faulty call can then close.
    pub fn open_callers_descriptors(&mut self) {
        let why = "The caller's descriptors, which no call may close.";
        let count = self.source.constant("OWN_DESCRIPTORS", CALLERS_DESCRIPTORS, why);
        self.source.open_loop("i", count);
        self.source.fail_setup_if(lt("dup(STDOUT_FILENO)", 0), "dup");
        self.source.close();
    }

    /// Notes the state of the descriptors that a later check compares with, unless it is noted.
    pub fn watch_descriptors(&mut self, rule: Descriptors) {
        if rule != Descriptors::NoOutput {
            if !self.source.has("descriptors_before") {
                self.source.assign("int ", "descriptors_before", count_descriptors(rule));
            }
        } else if !self.source.has("captured") {
            self.save_stdout();
            self.source.assign("int ", "captured", "fileno(tmpfile())");
            self.source.statement("dup2(captured, STDOUT_FILENO)");
            self.source.statement("dup2(captured, STDERR_FILENO)");
        }
    }

    fn descriptors_check(&mut self, rule: Descriptors) -> Check {
        let (condition, words) = match rule {
            Descriptors::NoOutput => {
                self.source.assign("long ", "written", "lseek(captured, 0, SEEK_END)");
                let seen = observation("%ld bytes of output", exprs!["written"]);
                return Check::new(eq("written", 0), "no output", seen);
            }
            Descriptors::NoneClosed => (
                ge("descriptors_after", "descriptors_before"),
                "the caller's descriptors open".into(),
            ),
            Descriptors::NoneInherited => (
                le("descriptors_after", "descriptors_before"),
                "no new descriptor that exec passes on".into(),
            ),
            Descriptors::AtMost(0) => {
                (le("descriptors_after", "descriptors_before"), "no descriptor left open".into())
            }
            Descriptors::AtMost(count) => (
                le("descriptors_after", format!("descriptors_before + {count}")),
                format!("at most {} left open", show::count(count, "descriptor")),
            ),
        };
        self.source.assign("int ", "descriptors_after", count_descriptors(rule));
        let arguments = exprs!["descriptors_before", "descriptors_after"];
        Check::new(condition, words, observation("%d descriptors before and %d after", arguments))
    }
}
