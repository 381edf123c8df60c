//! What `pwconform explain` prints: one cause in full, or one rule. `markdown.rs` has the form of
//! a cause that is meant for upstream.

use super::escape::escaped;
use super::layout::Row;
use super::reproducer::Reproducer;
use super::site::backtrace_lines;
use super::text::{diagnostic, note};
use super::witness::witness_rows;
use super::{advice, argument};
use crate::explain::{Cause, Change, Contrast, Experiment};
use crate::model::function::Function;
use crate::model::libc::Libc;
use crate::model::platform::Platform;
use crate::model::rule::Rule;
use crate::model::show;

/// The advice for a cause that may be a matter of security.
pub const PRIVATE_FIRST: &str =
    "This may be a security issue, so report it to the maintainers in private first.";

/// A cause, with all that has been found out about it.
pub struct BugReport {
    /// The target, or the libc that the cause was recorded from.
    pub libc: Libc,
    pub cause: Cause,
    /// Why the witness is shown as the baseline recorded it and not as it ran, if it is.
    pub absence: Option<String>,
    /// Those on the cause's worst form.
    pub experiments: Vec<Experiment>,
    pub contrast: Option<Contrast>,
    pub others: Vec<OtherLibc>,
    pub platform: Platform,
    pub reproducer: Reproducer,
}

/// What another libc does with the witness.
pub struct OtherLibc {
    pub name: String,
    pub behaviour: String,
    /// False for the reference, for a dialect's prediction, and for a libc that was not tried.
    pub is_real_and_tried: bool,
}

/// A row for each line. Only the first bears the label.
fn section(
    label: &'static str,
    lines: impl IntoIterator<Item = String>,
) -> impl Iterator<Item = Row> {
    [label].into_iter().chain(std::iter::repeat("")).zip(lines)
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
        let cause = self.cause.worst_form();
        let citation = cause.citation();
        let mut rows = vec![("libc", self.libc.label.clone())];
        rows.extend(cause.located_rows().into_iter().filter(|(label, _)| *label != "also"));
        let frames = cause.details.site.backtrace().map(backtrace_lines);
        rows.extend(section(
            "backtrace",
            frames.filter(|lines| lines.len() > 1).unwrap_or_default(),
        ));
        rows.extend(self.absence.iter().map(|why| ("recorded", why.clone())));
        rows.push(("functions", cause.function_names().join(", ")));
        rows.extend(section("tried", self.experiment_lines()));
        rows.push(("rule", cause.record.rule.about().statement.into()));
        rows.push(("source", citation.source));
        rows.extend(
            self.contrast.iter().map(|contrast| ("but", argument::contrast_words(contrast))),
        );
        rows.extend(section(
            "elsewhere",
            self.others.iter().map(|other| format!("{}: {}", other.name, other.behaviour)),
        ));
        rows.push(("callers", advice::for_cause(&self.cause).into()));
        rows.extend(self.cause.is_severe().then(|| ("report", PRIVATE_FIRST.into())));
        rows.extend(section("note", cause.record.note.lines().map(String::from)));
        let headline = cause.summary() + if cause.known { " (known)" } else { "" };

        let mut text =
            diagnostic(self.cause.citation().verdict, &cause.record.id, &headline, &rows);
        for other in &cause.also_shown {
            let mut rows = vec![("impact", other.symptom().impact().name().into())];
            rows.extend(witness_rows(other, cause.record.circumstances()));
            text += &note("also", &cause.summary_of(other), &rows);
        }
        text += "--format markdown gives a bug report, with a reproducer in C.\n";
        text + &self.reproducer.verdict() + "\n"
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
