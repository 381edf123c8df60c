//! One cause in full, as text or as a bug report, and one rule.

use super::advice;
use super::layout::Row;
use super::text::{diagnostic, note};
use super::witness::witness_rows;
use crate::explain::{Cause, Change, Experiment};
use crate::model::function::Function;
use crate::model::libc::Libc;
use crate::model::rule::Rule;
use crate::model::show;

pub struct BugReport {
    /// The target, or the libc that the cause was recorded from.
    pub libc: Libc,
    pub cause: Cause,
    /// Why the witness is shown as recorded, if it is.
    pub absence: Option<String>,
    pub experiments: Vec<Experiment>,
    /// Other libcs by name, each with what it does with the plainest witness.
    pub others: Vec<(String, String)>,
}

/// Rows under one label.
fn section(
    label: &'static str,
    lines: impl IntoIterator<Item = String>,
) -> impl Iterator<Item = Row> {
    [label].into_iter().chain(std::iter::repeat("")).zip(lines)
}

/// Printable text as Markdown shows it unchanged.
fn plain(text: &str) -> String {
    let (mut out, letters) = (String::new(), text.as_bytes());
    for (at, letter) in text.char_indices() {
        let is_in_word = |at: Option<usize>| {
            at.and_then(|at| letters.get(at)).is_some_and(u8::is_ascii_alphanumeric)
        };
        let joins = letter == '_' && is_in_word(at.checked_sub(1)) && is_in_word(Some(at + 1));
        out.extend(("\\`*_<>[]|&".contains(letter) && !joins).then_some('\\'));
        out.push(letter);
    }
    out
}

/// A block of code, in a fence longer than any that it holds.
fn fenced(language: &str, text: &str) -> String {
    let longest = text.split(|letter| letter != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest.max(2) + 1);
    format!("{fence}{language}\n{}\n{fence}\n", text.trim_end())
}

impl BugReport {
    /// A line for each experiment.
    fn tried(&self) -> Vec<String> {
        let mut lines = Vec::new();
        if self.absence.is_none() {
            lines.push("as it is, in a new process: the fault shows".into());
        }
        let mut right_functions = Vec::new();
        for Experiment { change, observed } in &self.experiments {
            match (change, observed) {
                (Change::Without(circumstance), _) => {
                    let outcome = if observed.is_some() { "stays" } else { "goes" };
                    let (id, words) = (circumstance.id(), circumstance.words());
                    lines.push(format!("without {id} ({words}): the fault {outcome}"));
                }
                (Change::Through(function), Some(observed)) => {
                    lines.push(format!("through {}: wrong, {observed}", self.cause.name(*function)))
                }
                (Change::Through(function), None) => {
                    right_functions.push(self.cause.name(*function))
                }
            }
        }
        if !right_functions.is_empty() {
            lines.push(format!("through {}: no such fault", right_functions.join(", ")));
        }
        lines
    }

    pub fn text(&self) -> String {
        let Self { cause, libc, .. } = self;
        let citation = cause.citation();
        let mut rows = vec![("libc", libc.label.clone())];
        rows.extend(cause.rows().into_iter().filter(|(label, _)| *label != "also"));
        rows.extend(self.absence.iter().map(|why| ("recorded", why.clone())));
        rows.push(("functions", cause.function_names().join(", ")));
        rows.extend(section("tried", self.tried()));
        rows.push(("rule", cause.record.rule.about().statement.into()));
        rows.push(("source", citation.source));
        rows.extend(section(
            "elsewhere",
            self.others.iter().map(|(libc, does)| format!("{libc}: {does}")),
        ));
        rows.push(("callers", advice::for_cause(cause).into()));
        rows.extend(section("note", cause.record.note.lines().map(String::from)));
        let headline = cause.summary() + if cause.known { " (known)" } else { "" };

        let mut text = diagnostic(citation.verdict, &cause.record.id, &headline, &rows);
        for other in &cause.also_shown {
            let mut rows = vec![("impact", other.symptom().impact().name().into())];
            rows.extend(witness_rows(other, cause.record.circumstances()));
            text += &note("also", &cause.summary_of(other), &rows);
        }
        text + "--format markdown gives a bug report, with a C program that shows it.\n"
    }

    /// Which functions have the fault, and what it needs.
    fn scope(cause: &Cause) -> Vec<String> {
        let mut lines = vec![format!("It is in {}.", cause.function_names().join(", "))];
        let has_circumstances = !cause.record.circumstances().is_empty();
        lines.extend(cause.when().map(|when| match cause.needed_data.as_deref() {
            Some([]) if !has_circumstances => "It needs no special input.".into(),
            None if !has_circumstances => "Other data was not tried.".into(),
            _ => format!("It happens when {when}. With any part of that taken away, it does not."),
        }));
        let others = cause.also_shown.iter();
        lines.extend(others.map(|other| format!("With other input, {}.", cause.summary_of(other))));
        lines
    }

    pub fn markdown(&self) -> String {
        let cause = self.cause.with_simplest_witness();
        let mismatch = &cause.shown.finding.mismatch;
        let citation = cause.citation();
        let mut input = String::new();
        for (label, text) in witness_rows(&cause.shown, cause.record.circumstances()) {
            if !["expected", "observed"].contains(&label) {
                input += &format!("{:7} {text}\n", format!("{label}:"));
            }
        }
        let version = match &self.absence {
            Some(why) => format!("{} ({why})", self.libc.label),
            None => format!("{}, {}-bit Linux", self.libc.label, 8 * self.libc.facts.word),
        };
        let list = |lines: Vec<String>| {
            lines.iter().map(|line| format!("- {}\n", plain(line))).collect::<String>()
        };
        let others: String =
            self.others.iter().map(|(libc, does)| format!("{libc}: {does}\n")).collect();
        let statement = plain(cause.record.rule.about().statement);
        let sections = [
            ("Input", fenced("", &input)),
            ("Expected", fenced("", &mismatch.expected)),
            ("Observed", fenced("", &mismatch.observed)),
            ("Why it is wrong", format!("{statement}\n\nSource: {}.\n", plain(&citation.source))),
            ("Scope", list(Self::scope(&cause))),
            ("Notes", list(cause.record.note.lines().map(String::from).collect())),
            (
                "Other libcs on this input",
                if others.is_empty() { others } else { fenced("", &others) },
            ),
            ("Reproducer", fenced("c", &cause.program(&self.libc))),
        ];

        let mut text = format!("# {}\n\nVersion: {}\n", plain(&cause.title()), plain(&version));
        for (name, body) in sections.iter().filter(|(_, body)| !body.is_empty()) {
            text += &format!("\n## {name}\n\n{body}");
        }
        text + &format!(
            "\nFound by pwconform {}, as the {} `{}`.\n",
            env!("CARGO_PKG_VERSION"),
            citation.verdict.name(),
            cause.record.id.replace('`', "'")
        )
    }
}

/// `known` are the causes that break it, each with a libc that has it.
pub fn rule(rule: Rule, known: &[String], markdown: bool) -> String {
    let (about, covered) = (rule.about(), Function::all().filter(|&it| rule.covers(it)));
    let limits = Some(rule.limits()).filter(|it| !it.is_empty());
    let mut rows = vec![("source", rule.source())];
    rows.extend(limits.map(|limits| ("but", format!("only a hazard {limits}"))));
    rows.extend([
        ("functions", show::joined(covered, ", ")),
        ("callers", advice::for_rule(rule).into()),
    ]);
    if !markdown {
        rows.extend(section("causes", known.iter().cloned()));
        return diagnostic(about.verdict, about.id, about.statement, &rows);
    }
    rows.extend(known.iter().map(|cause| ("cause", cause.clone())));
    let rows: String =
        rows.iter().map(|(label, text)| format!("- {label}: {}\n", plain(text))).collect();
    format!("# {} ({})\n\n{}\n\n{rows}", about.id, about.verdict.name(), plain(about.statement))
}
