//! Writes the short reproducer for a witness that is one read of a stream.
//!
//! It needs no sandbox and no text form of the entry: it checks the one field that is wrong.

use super::answer::alternative;
use super::call::id_constant;
use super::check::Alternative;
use super::results::{entry_pointer, entry_pointer_type, found};
use super::syntax::comment::opening_comment;
use super::syntax::expr::{Expr, all, any, call, choice, eq, exprs, lt, not, same_text};
use super::syntax::source::Source;
use super::syntax::strings::{escape_percent, literal, text};
use crate::explain::FailingCase;
use crate::judge::expectation::{Answer, Expectation, Oracle};
use crate::model::case::{Action, Call, Edge, Stage, Step, StreamSource};
use crate::model::entry::{Entry, Field, field_names, id_names};
use crate::model::function::{Db, Function, Shape, db_name};
use crate::model::libc::Libc;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Event, Observed};

/// If the expected text is longer than this many bytes, the general reproducer is used instead.
const LONGEST_TEXT: usize = 72;

/// With no more data than this, an `_r` function has no reason to want a larger buffer.
const MOST_BYTES_FOR_FIXED_BUFFER: usize = 100;

/// A part of an entry that a program can check.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    /// The string with this index in `field_names`.
    Text(usize),
    /// The id with this index in `id_names`.
    Id(usize),
    Members,
}

impl Part {
    /// Each part of an entry of `db`. The part that `output` names comes first.
    fn all(db: Db, output: Output) -> Vec<Self> {
        use Output::*;
        let mut parts = vec![(Name, Self::Text(0)), (Password, Self::Text(1))];
        parts.extend(match db {
            Db::Passwd => vec![
                (Uid, Self::Id(0)),
                (Gid, Self::Id(1)),
                (Gecos, Self::Text(2)),
                (Dir, Self::Text(3)),
                (Shell, Self::Text(4)),
            ],
            Db::Group => vec![(Gid, Self::Id(0)), (Members, Self::Members)],
        });
        parts.sort_by_key(|(own, _)| *own != output);
        parts.into_iter().map(|(_, part)| part).collect()
    }

    fn name(self, db: Db) -> &'static str {
        match self {
            Self::Text(index) => field_names(db)[index],
            Self::Id(index) => id_names(db)[index],
            Self::Members => "members",
        }
    }

    /// The C expression for this part. It is valid only once the call has returned an entry.
    fn value(self, db: Db) -> String {
        match self {
            Self::Members => self.name(db).into(),
            _ => format!("{}->{}", entry_pointer(db), self.name(db)),
        }
    }

    fn differs(self, one: &Entry, other: &Entry) -> bool {
        match self {
            Self::Text(index) => one.fields().nth(index) != other.fields().nth(index),
            Self::Id(index) => one.ids[index] != other.ids[index],
            Self::Members => one.members().ne(other.members()),
        }
    }
}

/// The one call of a witness, and the file that it reads.
struct Read<'a> {
    action: &'a Action,
    observed: &'a Observed,
    file: &'a [u8],
}

impl<'a> Read<'a> {
    /// `None` unless the witness opens a stream on a file, and its first call, with nothing special
    /// about it, shows the finding.
    fn of(witness: &'a FailingCase) -> Option<Self> {
        let [Step::Stage(Stage::Open { source: StreamSource::File(db), .. }), Step::Call(action)] =
            &witness.case.steps[..]
        else {
            return None;
        };
        let (index, observed) =
            witness.run.iter().map(Event::observed).enumerate().find(|(_, call)| call.is_some())?;
        let file = &witness.case.files[*db as usize].bytes[..];
        let Call { function, errno, offset, fenced, fenced_start, edge, size, .. } = action.call;
        let usual = Call::new(function);
        let is_plain = (errno, offset, fenced, fenced_start) == (usual.errno, 0, false, false)
            && (edge, action.fault) == (Edge::None, None)
            && (!function.is_reentrant()
                || (size == usual.size && file.len() <= MOST_BYTES_FOR_FIXED_BUFFER));
        let is_first_read = function.shape() == Shape::Read && index == witness.finding.event;
        (is_plain && is_first_read && !file.is_empty()).then_some(Self {
            action,
            observed: observed?,
            file,
        })
    }

    fn function(&self) -> Function {
        self.action.call.function
    }

    /// Writes the file and the call. With `keeps_result`, the entry's pointer is a variable.
    fn write(&self, source: &mut Source, libc: &Libc, keeps_result: bool) {
        let data = text(self.file);
        let is_literal = matches!(data, Expr::Literal(_));
        if is_literal {
            source.assign("char ", "file[]", data);
        } else {
            source.assign("char *", "file", data);
        }
        let size = if !self.file.contains(&0) {
            "strlen(file)".into()
        } else if is_literal {
            "sizeof file - 1".into()
        } else {
            source.comment("strlen would stop at the NUL.");
            source.assign("size_t ", "size", self.file.len());
            "size".to_owned()
        };
        // Another libc may lack fmemopen, or read a stream through its descriptor.
        let stream = if matches!(&*libc.name, "glibc" | "musl") {
            call("fmemopen", exprs!["file", size, literal("r")])
        } else {
            source.assign("FILE *", "stream", "tmpfile()");
            let written = call("fwrite", exprs!["file", &size, 1, "stream"]);
            source.when(any([not("stream"), lt(written, 1)]), "return 2");
            source.statement("rewind(stream)");
            "stream".into()
        };

        let function = self.function();
        let (db, pointer) = (function.db(), entry_pointer(function.db()));
        let (c_type, variable, arguments) = if function.is_reentrant() {
            source.statement(format!("char buffer[{}]", self.action.call.size));
            source.statement(format!("struct {} entry, *{pointer} = NULL", db_name(db)));
            let result = format!("&{pointer}");
            ("int ".into(), "status", exprs![stream, "&entry", "buffer", "sizeof buffer", result])
        } else {
            (entry_pointer_type(db), pointer, vec![stream])
        };
        let invocation = call(function.name(), arguments);
        if keeps_result {
            source.assign(&c_type, variable, invocation);
        } else {
            source.statement(invocation);
        }
    }
}

/// Returns the short program, or `None` if the witness needs the general form.
pub fn short_program(libc: &Libc, witness: &FailingCase, title: &str) -> Option<String> {
    let read = Read::of(witness)?;
    let symptom = witness.symptom();
    let mut source = Source::with_only_the_headers(&["stdio.h", "string.h"]);
    source.include(read.function().header());
    source.begin_function("", "int ", "main", exprs!["void"]);
    if symptom.kind == FailureKind::Signal && !symptom.is_out_of_memory() {
        catch_crash(&mut source, symptom.number);
        read.write(&mut source, libc, false);
        source.statement("return 0");
    } else if symptom.output.is_answer() && symptom.kind != FailureKind::Unreadable {
        let answers = right_answers(libc, witness, &read)?;
        read.write(&mut source, libc, true);
        check_answer(&mut source, &read, &answers, symptom.output)?;
    } else {
        return None;
    }
    source.end_function();
    let command = format!("{} && {}", libc.recipe.compile, libc.recipe.run);
    let about = format!("{title}. Seen on {}.", libc.label);
    Some(
        opening_comment(
            &[&about, "Exits 1 while the bug is there, and 0 once it is fixed."],
            &command,
        ) + &source.finish(),
    )
}

/// Has the crash end the program with status 1, as any wrong outcome does.
fn catch_crash(source: &mut Source, signal: i32) {
    source.include("signal.h");
    source.include("unistd.h");
    source.begin_function("", "static void ", "report_crash", exprs!["int number"]);
    let message = literal("expected a return, got signal %d\n");
    source.statement(call("printf", exprs![message, "number"]));
    source.statement("fflush(stdout)");
    source.statement("_exit(1)");
    source.end_function();
    source.statement(format!("signal({}, report_crash)", show::signal(signal)));
}

fn right_answers(libc: &Libc, witness: &FailingCase, read: &Read<'_>) -> Option<Vec<Answer>> {
    let steps = &witness.case.steps;
    let mut oracle = Oracle::new(&libc.facts, &witness.case, witness.finding.mismatch.broken);
    let (Expectation::Answer(_) | Expectation::Enumeration { .. }) =
        oracle.expect(&steps[..1], read.action)
    else {
        return None;
    };
    let Step::Stage(open) = &steps[0] else { return None };
    oracle.apply(open);
    Some(oracle.answers(read.action))
}

/// The condition and the words for this part of the result being as in `entry`.
fn part_equals(part: Part, entry: &Entry, may_be_null: bool) -> Option<Alternative> {
    let (name, value) = (part.name(entry.db), part.value(entry.db));
    let bytes = match part {
        Part::Id(index) => {
            let id = entry.ids[index];
            return Some(Alternative::new(eq(value, id_constant(id)), format!("{name} {id}")));
        }
        Part::Text(index) => entry.field(index).to_vec(),
        Part::Members => entry.members().flat_map(|member| [b"[", member, b"]"].concat()).collect(),
    };
    let is_set = may_be_null.then(|| Expr::from(&value));
    let condition = all(is_set.into_iter().chain([same_text(&value, literal(&bytes))]));
    let words = format!("{name} '{}'", show::printable(&bytes));
    (bytes.len() <= LONGEST_TEXT).then(|| Alternative::new(condition, words))
}

/// Writes the members to the variable `members`, each in brackets.
fn join_members(source: &mut Source, function: Function) {
    source.statement(format!("char members[{}] = \"\"", 2 * LONGEST_TEXT));
    let has_entry = if function.is_reentrant() { "status == 0 && gr" } else { "gr" };
    let (end, room) = ("members + strlen(members)", "sizeof members - strlen(members)");
    let append = call("snprintf", exprs![end, room, literal("[%s]"), "gr->gr_mem[i]"]);
    source.for_each(format!("int i = 0; {has_entry} && gr->gr_mem[i]; i++"), append);
}

/// Ends the program with a status that says whether the call gave one of `answers`. `None` if no
/// single part of the entry tells the wrong answer from all of those.
fn check_answer(
    source: &mut Source,
    read: &Read<'_>,
    answers: &[Answer],
    output: Output,
) -> Option<()> {
    let function = read.function();
    let db = function.db();
    let is_safe_to_print = |byte: &u8| b"\0\t\n".contains(byte) || (b' '..=b'~').contains(byte);
    let seen = read.observed.seen.value.entry();
    let entries = || {
        answers.iter().filter_map(|answer| match answer {
            Answer::Entry(entry) => Some(entry),
            _ => None,
        })
    };
    let tells_apart =
        |part: &Part| seen.is_none_or(|seen| entries().all(|entry| part.differs(entry, seen)));
    let part = Part::all(db, output).into_iter().find(tells_apart)?;
    let has_null = seen.is_some_and(|seen| seen.fields().any(|field| field == Field::Null));
    if !read.file.iter().all(is_safe_to_print) || (has_null && part == Part::Members) {
        return None;
    }

    if part == Part::Members {
        join_members(source, function);
    }
    let mut any_of = Vec::new();
    for answer in answers {
        any_of.push(match answer {
            Answer::Entry(entry) => {
                let Alternative { condition, words } = part_equals(part, entry, has_null)?;
                Alternative::new(all([found(function), condition]), words)
            }
            Answer::Nothing | Answer::NoEntry { .. } | Answer::Returns(_) => {
                if function.is_reentrant() {
                    source.include("errno.h");
                }
                alternative(function, answer)
            }
            _ => return None,
        });
    }
    any_of.dedup_by(|one, other| one.words == other.words);
    let expected =
        format!("expected {}, got ", show::joined(any_of.iter().map(|way| &way.words), " or "));
    source.when(any(any_of.into_iter().map(|way| way.condition)), "return 0");
    print_observed(
        source,
        function,
        &expected,
        part,
        !answers.contains(&Answer::Nothing),
        has_null,
    );
    source.statement("return 1");
    Some(())
}

/// Writes C that prints `expected`, and then `part` of the entry that the call returned. With
/// `may_be_missing` that code also handles no entry, and with `may_be_null` a null field.
fn print_observed(
    source: &mut Source,
    function: Function,
    expected: &str,
    part: Part,
    may_be_missing: bool,
    may_be_null: bool,
) {
    let (name, value) = (part.name(function.db()), part.value(function.db()));
    let printf = |rest: &str, arguments: Vec<Expr>| {
        let format = [&escape_percent(expected.as_bytes()), rest.as_bytes()].concat();
        call("printf", [vec![literal(format)], arguments].concat())
    };
    let is_id = matches!(part, Part::Id(_));
    if may_be_missing && !is_id && !may_be_null {
        let shown = choice(found(function), value, literal("no entry"));
        return source.statement(printf("'%s'\n", vec![shown]));
    }
    if may_be_missing {
        source.open("if", not(found(function)));
        source.statement(printf("no entry\n", Vec::new()));
        source.statement("return 1");
        source.close();
    }
    let shown =
        if may_be_null && !is_id { choice(&value, &value, literal("NULL")) } else { value.into() };
    let conversion = if is_id { "%u" } else { "'%s'" };
    source.statement(printf(&format!("{name} {conversion}\n"), vec![shown]));
}
