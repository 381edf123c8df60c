//! Turns answers into text, so that a program can compare them with strcmp and print them.
//!
//! The program writes what a call gave into its variable `got`. The functions at the top of this
//! file give the same text for the answers that are expected.

use super::results::{entry_pointer, found, returns_number};
use super::syntax::expr::{Expr, all, call, call_helper, choice, exprs, ge, le};
use super::syntax::helpers::{APPEND, DESCRIBE_GIDS, OR_NULL};
use super::syntax::strings::literal;
use super::writer::Writer;
use crate::model::case::Action;
use crate::model::entry::Entry;
use crate::model::function::{Db, Shape};
use crate::model::secret::HIDDEN;
use crate::model::show;
use crate::model::symptom::FailureKind;

/// `got` has room for this many times the data, since brackets and repeats make an answer longer.
const GOT_SIZE_FACTOR: usize = 3;

/// `got` has at least this much room, for an answer that is not made of the data.
const LEAST_GOT_SIZE: usize = 256;

/// A larger `got` than this does not go on a thread's stack.
const LARGEST_STACK_GOT: usize = 1 << 15;

/// A message shows all of `got` if that has at most this size, and otherwise only its start.
const LARGEST_PRINTED_GOT: usize = 1024;

/// Returns the text for an entry. Members stand in brackets, which tell an empty one from none.
pub fn entry_text(entry: &Entry) -> Vec<u8> {
    if entry.db == Db::Passwd {
        return entry.line();
    }
    let mut text = Entry::group(entry.name(), entry.field(1), entry.ids[0], []).line();
    for member in entry.members() {
        text.extend([b"[", member, b"]"].concat());
    }
    text
}

/// Returns the text for the entries of an enumeration, with a line for each.
pub fn listing_text(entries: &[Entry]) -> Vec<u8> {
    entries.iter().flat_map(|entry| [entry_text(entry), vec![b'\n']].concat()).collect()
}

pub fn gids_text(gids: &[u32]) -> Vec<u8> {
    show::joined(gids, " ").into_bytes()
}

impl Writer<'_> {
    fn got_size(&self) -> usize {
        (GOT_SIZE_FACTOR * self.oracle.data_size() + LEAST_GOT_SIZE).next_power_of_two()
    }

    fn define_got_size(&mut self) {
        self.source.constant("GOT_SIZE", self.got_size(), "Room for any answer, written as text.");
    }

    /// Returns the conversion with which a message prints `got`.
    pub fn got_format(&self) -> &'static str {
        if self.got_size() <= LARGEST_PRINTED_GOT { "%s" } else { "%.200s" }
    }

    /// Makes `got` empty, and declares it if need be.
    pub fn clear_got(&mut self) {
        self.define_got_size();
        if self.source.has("got") {
            self.source.statement("got[0] = '\\0'");
        } else if self.source.may_run_twice() {
            self.source.declare("got", "static char got[GOT_SIZE]");
            self.source.statement("got[0] = '\\0'");
        } else {
            self.source.declare("got", "static char got[GOT_SIZE]");
        }
    }

    /// Declares a `got` that belongs to the present thread alone.
    pub fn declare_got_for_thread(&mut self) {
        self.define_got_size();
        if self.got_size() <= LARGEST_STACK_GOT {
            self.source.declare("got", "char got[GOT_SIZE]");
        } else {
            self.source.declare("got", "char *got = malloc(GOT_SIZE)");
        }
    }

    /// Returns a call that adds the entry at `pointer` to `got`.
    pub fn append_entry(&mut self, db: Db, pointer: &str) -> Expr {
        let name = match db {
            Db::Passwd => "append_user",
            Db::Group => "append_group",
        };
        if !self.source.has(name) {
            match db {
                Db::Passwd => self.define_append_user(name),
                Db::Group => self.define_append_group(name),
            }
        }
        call(name, exprs!["got", pointer])
    }

    /// Returns what is printed for a string field, such as `pw->pw_name`.
    fn printed_field(&self, field: &str) -> Expr {
        let member = field.rsplit("->").next().unwrap_or(field);
        match self.symptom.kind {
            _ if self.libc.facts.absent_members.has(member) => literal(""),
            FailureKind::Null => call_helper(OR_NULL, exprs![field]),
            _ => field.into(),
        }
    }

    fn printed_password(&self, field: &str) -> Expr {
        if self.subject.has_real_passwords() {
            choice(field, literal(HIDDEN), literal("NULL"))
        } else {
            self.printed_field(field)
        }
    }

    fn define_append_user(&mut self, name: &str) {
        let arguments = exprs![
            "got",
            literal("%s:%s:%u:%u:%s:%s:%s"),
            self.printed_field("pw->pw_name"),
            self.printed_password("pw->pw_passwd"),
            "pw->pw_uid",
            "pw->pw_gid",
            self.printed_field("pw->pw_gecos"),
            self.printed_field("pw->pw_dir"),
            self.printed_field("pw->pw_shell"),
        ];
        let parameters = exprs!["char *got", "const struct passwd *pw"];
        self.source.begin_function("", "static void ", name, parameters);
        self.source.run(APPEND, arguments);
        self.source.end_function();
    }

    fn define_append_group(&mut self, name: &str) {
        let arguments = exprs![
            "got",
            literal("%s:%s:%u:"),
            self.printed_field("gr->gr_name"),
            self.printed_password("gr->gr_passwd"),
            "gr->gr_gid",
        ];
        let about = "Each member stands in brackets, which tell an empty member from none.";
        let parameters = exprs!["char *got", "const struct group *gr"];
        self.source.begin_function(about, "static void ", name, parameters);
        self.source.run(APPEND, arguments);
        if self.symptom.kind == FailureKind::Null {
            self.source.open("if", "!gr->gr_mem");
            self.source.run(APPEND, exprs!["got", literal("NULL")]);
            self.source.statement("return");
            self.source.close();
        }
        let append_member = call_helper(APPEND, exprs!["got", literal("[%s]"), "*member"]);
        self.source.for_each("char **member = gr->gr_mem; *member; member++", append_member);
        self.source.end_function();
    }

    /// Returns C for the name that getlogin, cuserid or getpw has given.
    pub fn given_name(&self, action: &Action) -> String {
        if returns_number(action.call.function) { self.buffer_start(action) } else { "name".into() }
    }

    /// Writes what the call has just given into `got`.
    pub fn describe_answer(&mut self, action: &Action) {
        let function = action.call.function;
        self.clear_got();
        match function.shape() {
            Shape::GroupList => {
                self.source.assign("int ", "room", self.room(action));
                let has_stored = all([ge("status", 0), ge("count", 0), le("count", "room")]);
                let arguments = exprs!["got", self.array_variable(action), "count"];
                self.source.when(has_stored, call_helper(DESCRIBE_GIDS, arguments));
            }
            Shape::Put => {
                let offset = if self.source.has("sink_offset") { "sink_offset" } else { "0" };
                let read_back = format!("pread(fileno(sink), got, GOT_SIZE - 1, {offset})");
                self.source.assign("ssize_t ", "length", read_back);
                self.source.statement("got[length > 0 ? length : 0] = '\\0'");
            }
            _ if function.yields_entry() => {
                let append = self.append_entry(function.db(), entry_pointer(function.db()));
                self.source.when(found(function), append);
            }
            _ => {
                let arguments = exprs!["got", literal("%s"), self.given_name(action)];
                self.source.when(found(function), call_helper(APPEND, arguments));
            }
        }
    }
}
