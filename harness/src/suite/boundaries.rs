//! Measures where a libc's behaviour changes on a few fixed entries, for the `boundaries` snapshot.

use super::target::OpenTarget;
use crate::model::case::{self, Case};
use crate::model::error::Result;
use crate::model::function::{BOTH, Db, Function, Shape, db_name};
use crate::model::show;
use crate::model::transcript::{Observed, Value};
use crate::run::session::{Isolation, Session};

const LARGEST_BUFFER: u64 = 256;
/// An entry of each database, with its name and its id.
const ENTRIES: [(Db, &str, &str, u32); 3] = [
    (Db::Passwd, "ada:x:1001:1001:Ada:/home/ada:/bin/sh", "ada", 1001),
    (Db::Group, "solo:x:60:", "solo", 60),
    (Db::Group, "crew:x:50:ada,bo,cy", "crew", 50),
];

/// One measurement, on the target and on the reference.
pub struct Boundary {
    /// What the rows that share it measure.
    pub heading: String,
    pub function: Function,
    pub on_target: String,
    pub on_reference: String,
}

/// One measurement, as a case of calls of one function and the way to read their outcomes.
struct Question {
    heading: String,
    function: Function,
    case: Case,
    read: fn(&[&Observed]) -> String,
}

impl OpenTarget {
    /// The smallest buffers, errno after a hit and after a miss, and the order of enumeration.
    pub fn boundaries(&mut self) -> Result<Vec<Boundary>> {
        let mut reference = Self::open(&"reference".parse()?)?;
        let mut boundaries = Vec::new();
        for question in questions()? {
            let on_target = question.ask(self.pool.first())?;
            let on_reference = question.ask(reference.pool.first())?;
            let Question { heading, function, .. } = question;
            boundaries.push(Boundary { heading, function, on_target, on_reference });
        }
        Ok(boundaries)
    }
}

impl Question {
    /// `lines` are those of a case file.
    fn new(
        heading: &str,
        function: Function,
        lines: &str,
        read: fn(&[&Observed]) -> String,
    ) -> Result<Self> {
        let case = case::parse(
            "boundaries",
            "boundaries",
            format!("{} 1\n{lines}\n", case::HEADER).as_bytes(),
        )?;
        Ok(Self { heading: heading.into(), function, case, read })
    }

    fn ask(&self, session: &mut Session) -> Result<String> {
        if !session.facts().has(self.function) {
            return Ok("absent".into());
        }
        let transcript = session.run(&self.case, Isolation::Fresh)?;
        let calls: Vec<_> =
            transcript.calls().filter(|call| call.call.function == self.function).collect();
        Ok((self.read)(&calls))
    }
}

/// The functions of `db` that return an entry.
fn entry_functions(db: Db) -> impl Iterator<Item = Function> {
    Function::all().filter(move |function| function.db() == db && function.yields_entry())
}

/// The steps that ask `function` for the entry with this name and id, or for its file's first.
fn steps(function: Function, name: &str, id: u32) -> String {
    match function.shape() {
        Shape::ByName => format!("{function} \"{name}\""),
        Shape::ById => format!("{function} {id}"),
        Shape::Read => format!("open {}\n{function}", db_name(function.db())),
        _ => format!("{}\n{function}", Function::of(function.db(), Shape::Close, false)),
    }
}

fn questions() -> Result<Vec<Question>> {
    let mut questions = Vec::new();
    for (db, line, name, id) in ENTRIES {
        for function in entry_functions(db).filter(|function| function.is_reentrant()) {
            let sizes = (0..=LARGEST_BUFFER)
                .map(|size| format!("{} size={size}", steps(function, name, id)));
            let lines = format!("{} {line}\n{}", db_name(db), show::joined(sizes, "\n"));
            questions.push(Question::new(
                &format!("smallest buffer for {line}"),
                function,
                &lines,
                smallest_buffer,
            )?);
        }
    }

    let [user, _, group] = ENTRIES;
    for (heading, is_hit) in [("errno after a hit", true), ("after a miss, or at the end", false)] {
        for (db, line, name, id) in [user, group] {
            for function in entry_functions(db) {
                let steps = match (is_hit, function.is_lookup()) {
                    (true, _) => steps(function, name, id),
                    (false, true) => steps(function, "nemo", 999),
                    (false, false) => steps(function, name, id) + " all",
                };
                questions.push(Question::new(
                    heading,
                    function,
                    &format!("{} {line}\n{steps}", db_name(db)),
                    last_outcome,
                )?);
            }
        }
    }

    for db in BOTH {
        let rest = if db == Db::Passwd { "1::/:/bin/sh" } else { "ada" };
        let entries = [("cy", 2), ("ada", 3), ("bo", 1), ("ada", 4)];
        let file =
            entries.map(|(name, id)| format!("{} {name}:x:{id}:{rest}\n", db_name(db))).concat();
        for function in entry_functions(db).filter(|function| !function.is_lookup()) {
            let lines = format!("{file}{} all", steps(function, "", 0));
            questions.push(Question::new(
                "order of enumeration of cy:2 ada:3 bo:1 ada:4",
                function,
                &lines,
                order,
            )?);
        }
    }
    Ok(questions)
}

/// The smallest size that gives what the largest does.
fn smallest_buffer(calls: &[&Observed]) -> String {
    let whole = calls.last().map(|call| &call.seen.value).filter(|value| **value != Value::None);
    match calls.iter().find(|call| Some(&call.seen.value) == whole) {
        Some(call) => show::count(call.call.size as usize, "byte"),
        None => format!("over {LARGEST_BUFFER} bytes"),
    }
}

fn last_outcome(calls: &[&Observed]) -> String {
    match calls.last() {
        Some(last) if last.seen.value.entry().is_some() => last.errno_text(),
        Some(last) => format!("{}, {}", last.seen.answer(last.call.function), last.errno_text()),
        None => "not run".into(),
    }
}

fn order(calls: &[&Observed]) -> String {
    let entries = calls.iter().filter_map(|call| call.seen.value.entry());
    show::joined(
        entries.map(|entry| format!("{}:{}", show::escaped(entry.name()), entry.ids[0])),
        " ",
    )
}
