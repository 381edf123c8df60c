//! What `pwconform explain` prints: one cause in full, or one rule, as text or as Markdown.

use super::advice;
use super::layout::Row;
use super::text::{diagnostic, note};
use super::witness::witness_rows;
use crate::explain::{Cause, Change, Experiment};
use crate::model::function::Function;
use crate::model::libc::Libc;
use crate::model::rule::Rule;
use crate::model::show;

/// A cause, with all that has been found out about it.
pub struct BugReport {
    /// The target, or the libc that the cause was recorded from.
    pub libc: Libc,
    pub cause: Cause,
    /// Why the witness is shown as the baseline recorded it and not as it ran, if it is.
    pub absence: Option<String>,
    pub experiments: Vec<Experiment>,
    /// Other libcs by name, each with what it does with the simplest witness.
    pub others: Vec<(String, String)>,
}

/// A row for each line. Only the first bears the label.
fn section(
    label: &'static str,
    lines: impl IntoIterator<Item = String>,
) -> impl Iterator<Item = Row> {
    [label].into_iter().chain(std::iter::repeat("")).zip(lines)
}

/// Escapes printable text, so that Markdown shows it unchanged.
fn escaped(text: &str) -> String {
    let is_alphanumeric = |character: char| character.is_ascii_alphanumeric();
    let mut markdown = String::new();
    for (index, character) in text.char_indices() {
        // An underscore inside a word, as in `getpwnam_r`, starts no emphasis.
        let is_inside_word = character == '_'
            && text[..index].ends_with(is_alphanumeric)
            && text[index + 1..].starts_with(is_alphanumeric);
        if "\\`*_<>[]|&".contains(character) && !is_inside_word {
            markdown.push('\\');
        }
        markdown.push(character);
    }
    markdown
}

/// A Markdown code block, whose fence is longer than any run of backticks in `text`.
fn code_block(language: &str, text: &str) -> String {
    let longest = text.split(|character| character != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest.max(2) + 1);
    format!("{fence}{language}\n{}\n{fence}\n", text.trim_end())
}

impl BugReport {
    /// A line for each experiment.
    fn experiment_lines(&self) -> Vec<String> {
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

    /// The report for a terminal.
    pub fn text(&self) -> String {
        let Self { cause, libc, .. } = self;
        let citation = cause.citation();
        let mut rows = vec![("libc", libc.label.clone())];
        rows.extend(cause.rows().into_iter().filter(|(label, _)| *label != "also"));
        rows.extend(self.absence.iter().map(|why| ("recorded", why.clone())));
        rows.push(("functions", cause.function_names().join(", ")));
        rows.extend(section("tried", self.experiment_lines()));
        rows.push(("rule", cause.record.rule.about().statement.into()));
        rows.push(("source", citation.source));
        rows.extend(section(
            "elsewhere",
            self.others.iter().map(|(libc, behaviour)| format!("{libc}: {behaviour}")),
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

    /// The report for a bug tracker, with a reproducer in C.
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
            lines.iter().map(|line| format!("- {}\n", escaped(line))).collect::<String>()
        };
        let others: String =
            self.others.iter().map(|(libc, behaviour)| format!("{libc}: {behaviour}\n")).collect();
        let statement = escaped(cause.record.rule.about().statement);
        let sections = [
            ("Input", code_block("", &input)),
            ("Expected", code_block("", &mismatch.expected)),
            ("Observed", code_block("", &mismatch.observed)),
            ("Why it is wrong", format!("{statement}\n\nSource: {}.\n", escaped(&citation.source))),
            ("Scope", list(Self::scope(&cause))),
            ("Notes", list(cause.record.note.lines().map(String::from).collect())),
            (
                "Other libcs on this input",
                if others.is_empty() { others } else { code_block("", &others) },
            ),
            ("Reproducer", code_block("c", &cause.program(&self.libc))),
        ];

        let mut text = format!("# {}\n\nVersion: {}\n", escaped(&cause.title()), escaped(&version));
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

/// Describes a rule. `known` has a line for each cause that breaks it, naming a libc that has it.
pub fn rule(rule: Rule, known: &[String], markdown: bool) -> String {
    let about = rule.about();
    let covered = Function::all().filter(|&function| rule.covers(function));
    let limits = rule.limits();
    let mut rows = vec![("source", rule.source())];
    if !limits.is_empty() {
        rows.push(("but", format!("only a hazard {limits}")));
    }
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
        rows.iter().map(|(label, text)| format!("- {label}: {}\n", escaped(text))).collect();
    format!("# {} ({})\n\n{}\n\n{rows}", about.id, about.verdict.name(), escaped(about.statement))
}
