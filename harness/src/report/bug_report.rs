//! One cause in full, as text or as a bug report, and one rule.

use super::advice;
use super::cause::Row;
use super::text::diagnostic;
use crate::explain::{Cause, Change, Experiment};
use crate::model::function::Function;
use crate::model::libc::Libc;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::FailureKind;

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
    fn tried(&self) -> Vec<String> {
        let (mut lines, mut right) = (Vec::new(), Vec::new());
        for Experiment { change, observed } in &self.experiments {
            match (change, observed) {
                (Change::Without(need), None) => {
                    lines.push(format!("without {} ({}): the fault goes", need.id(), need.words()))
                }
                (Change::Without(need), Some(_)) => {
                    lines.push(format!("without {} ({}): the fault stays", need.id(), need.words()))
                }
                (Change::Through(function), Some(it)) => {
                    lines.push(format!("through {}: wrong, {it}", self.cause.name(*function)))
                }
                (Change::Through(function), None) => right.push(self.cause.name(*function)),
            }
        }
        lines.extend(
            (!right.is_empty())
                .then(|| format!("through {}: no such fault", show::joined(right, ", "))),
        );
        let first =
            self.absence.is_none().then(|| "as it is, in a new process: the fault shows".into());
        first.into_iter().chain(lines).collect()
    }

    pub fn text(&self) -> String {
        let (block, citation, mut rows) =
            (&self.cause.block, self.cause.citation(), self.cause.rows());
        rows.retain(|row| row.0 != "also in");
        rows.insert(0, ("libc", self.libc.label.clone()));
        rows.extend(self.absence.iter().map(|why| ("recorded", why.clone())));
        rows.push(("functions", self.cause.names().join(", ")));
        rows.extend(section("tried", self.tried()));
        rows.extend([
            ("rule", block.broken.rule.about().statement.into()),
            ("source", citation.source),
        ]);
        rows.extend(section(
            "elsewhere",
            self.others.iter().map(|(libc, does)| format!("{libc}: {does}")),
        ));
        rows.push(("callers", advice::for_cause(&self.cause).into()));
        rows.extend(section("note", block.note.lines().map(String::from)));
        let headline = self.cause.summary() + if self.cause.known { " (known)" } else { "" };
        let hint = "--format markdown gives a bug report, with a C program that shows it.\n";
        diagnostic(citation.verdict, &block.id, &headline, &rows) + hint
    }

    pub fn markdown(&self) -> String {
        let cause = self.cause.plainest();
        let (block, mismatch, citation) =
            (&cause.block, &cause.shown.finding.mismatch, cause.citation());
        let mut rows = cause.rows();
        rows.retain(|row| !["when", "expected", "observed", "also in"].contains(&row.0));
        let input: String = rows
            .iter()
            .map(|(label, text)| format!("{:7} {text}\n", format!("{label}:")))
            .collect();
        let basis = format!("Source: {}.", citation.source);
        let version = match &self.absence {
            Some(why) => format!("{} ({why})", self.libc.label),
            None => format!(
                "{}, {} Linux",
                self.libc.label,
                if self.libc.facts.word == 4 { "32-bit" } else { "64-bit" }
            ),
        };
        let list = |lines: Vec<String>| {
            lines.iter().map(|line| format!("- {}\n", plain(line))).collect::<String>()
        };
        let others: String =
            self.others.iter().map(|(libc, does)| format!("{libc}: {does}\n")).collect();
        let mut scope = vec![format!("It is in {}.", cause.names().join(", "))];
        scope.extend(block.when_text(usize::MAX).map(|when| match block.needs() {
            [] if block.is_unconditional() => "It needs no special input.".into(),
            [] if block.particulars.is_none() => "Other data was not tried.".into(),
            _ => format!("It happens when {when}. With any part of that taken away, it does not."),
        }));
        let observed = match cause.shown.symptom().kind {
            FailureKind::Race if cause.shown.function().is_walk() => {
                "entries are lost, repeated or garbled, differently on each run"
            }
            FailureKind::Race => "other answers, which differ from run to run",
            _ => &mismatch.observed,
        };
        let sections = [
            ("Input", fenced("", &input)),
            ("Expected", fenced("", &mismatch.expected)),
            ("Observed", fenced("", observed)),
            (
                "Why it is wrong",
                format!("{}\n\n{}\n", plain(block.broken.rule.about().statement), plain(&basis)),
            ),
            ("Scope", list(scope)),
            ("Notes", list(block.note.lines().map(String::from).collect())),
            (
                "Other libcs on this input",
                if others.is_empty() { others } else { fenced("", &others) },
            ),
            ("Reproducer", fenced("c", &cause.program(&self.libc))),
        ];
        let sections: String = sections
            .iter()
            .filter(|it| !it.1.is_empty())
            .map(|(name, text)| format!("\n## {name}\n\n{text}"))
            .collect();
        let (title, tool) = (plain(&cause.title()), env!("CARGO_PKG_VERSION"));
        let origin = format!(
            "Found by pwconform {tool}, as the {} `{}`.",
            citation.verdict.name(),
            block.id.replace('`', "'")
        );
        format!("# {title}\n\nVersion: {}\n{sections}\n{origin}\n", plain(&version))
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
