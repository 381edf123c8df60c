//! The matrix: one self-contained page, a row for each cause and a column for each libc.

use std::collections::{BTreeMap, BTreeSet};

use minijinja::{Environment, context};
use serde::Serialize;

use super::layout;
use super::outcome::Report;
use crate::explain::Cause;
use crate::model::error::{Context, Result};
use crate::model::function::Function;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::Symptom;

const UNSUPPORTED: &str = "unsupported";
const NOT_RUN: &str = "not run";
const PASS: &str = "pass";

/// All that a cell can say. `meanings` in the template follows this order.
const LABELS: [&str; 6] = ["violation", "hazard", "difference", UNSUPPORTED, NOT_RUN, PASS];

/// A row of the matrix: a cause, or a rule that no libc breaks.
#[derive(Serialize)]
struct MatrixRow {
    id: String,
    /// The id, in characters that need no escaping in a link or a CSS selector.
    anchor: String,
    title: String,
    /// The names of the functions that it is about, separated by spaces.
    functions: String,
    cells: Vec<Cell>,
}

/// What one libc does in one row.
#[derive(Default, Serialize)]
struct Cell {
    label: &'static str,
    /// A letter that tells the row's distinct symptoms apart, if there are several.
    answer: Option<char>,
    /// What opening the cell shows. It is empty if the libc does not have the cause.
    details: Vec<layout::Row>,
    /// The reproducer in C, if the cause is a wrong answer.
    program: String,
}

/// Whether the cases that test `rule` could not be run on this libc.
fn is_untested(report: &Report, rule: Rule) -> bool {
    let skipped = |topic: &str| report.not_run().any(|(case, _)| case.starts_with(topic));
    match rule {
        Rule::ErrorReported
        | Rule::GroupListErrorReported
        | Rule::RecoversAfterError
        | Rule::ShortReadsHandled => skipped("faults/"),
        Rule::ThreadSafe | Rule::ThreadsSharePosition => skipped("threads/"),
        Rule::NoMemoryGrowth => skipped("soak/"),
        // A 32-bit process has no room for so large a buffer.
        Rule::LargeBufferWorks => report.libc.facts.word == 4,
        _ => rule.id().starts_with("login-") && skipped("login/terminal"),
    }
}

/// The cell of a libc that has no finding in the row.
fn cell_without_cause(report: &Report, rule: Rule, functions: &BTreeSet<Function>) -> Cell {
    let label = if !functions.iter().any(|&function| report.libc.facts.has(function)) {
        UNSUPPORTED
    } else if is_untested(report, rule) {
        NOT_RUN
    } else {
        PASS
    };
    Cell { label, ..Cell::default() }
}

/// The cell of a libc that has the row's cause. `symptoms` are those of all libcs in the row.
fn cell_with_cause(report: &Report, cause: &Cause, symptoms: &BTreeSet<Symptom>) -> Cell {
    let rule = cause.record.rule;
    let citation = cause.citation();
    let mut details = vec![("libc", format!("{}: {}", report.libc(), cause.summary()))];
    if rule != Rule::FunctionPresent {
        let also_in = ("also in", cause.other_function_names().join(", "));
        let rows = cause.rows().into_iter().chain([also_in]);
        details.extend(rows.filter(|(_, text)| !text.is_empty()));
    }
    details.extend(cause.record.note.lines().map(|line| ("note", line.into())));
    details.push(("rule", rule.about().statement.into()));
    details.push(("source", citation.source));
    details.push(("more", report.hints.explain(cause)));

    let lettered =
        symptoms.iter().zip('A'..).find(|(symptom, _)| **symptom == cause.shown.symptom());
    Cell {
        label: citation.verdict.name(),
        answer: lettered.map(|(_, letter)| letter).filter(|_| symptoms.len() > 1),
        details,
        program: if rule.can_fail_run() { cause.program(&report.libc) } else { String::new() },
    }
}

/// The row with this id. For each of `reports`, `causes` has that libc's cause, if it has one.
fn matrix_row(reports: &[Report], rule: Rule, id: &str, causes: &[Option<&Cause>]) -> MatrixRow {
    let found: Vec<&Cause> = causes.iter().flatten().copied().collect();
    let functions: BTreeSet<_> = if found.is_empty() {
        Function::all().filter(|&function| rule.covers(function)).collect()
    } else {
        found.iter().flat_map(|cause| cause.record.functions.clone()).collect()
    };
    let symptoms = found.iter().map(|cause| cause.shown.symptom()).collect();
    let cells = reports.iter().zip(causes).map(|(report, cause)| match cause {
        Some(cause) => cell_with_cause(report, cause, &symptoms),
        None => cell_without_cause(report, rule, &functions),
    });
    let title = match found.first() {
        Some(cause) if rule != Rule::FunctionPresent => cause.title(),
        _ => rule.about().statement.into(),
    };
    MatrixRow {
        id: id.into(),
        anchor: id.replace(['/', '+'], "_"),
        title,
        cells: cells.collect(),
        functions: show::joined(functions, " "),
    }
}

/// A row for each cause, the worst first, and then one for each rule that no libc breaks.
fn matrix_rows(reports: &[Report]) -> Vec<MatrixRow> {
    let in_no_libc = vec![None; reports.len()];
    let mut by_id = BTreeMap::new();
    for (column, report) in reports.iter().enumerate() {
        for cause in &report.causes {
            let (_, by_libc) = by_id
                .entry(&*cause.record.id)
                .or_insert_with(|| (cause.record.rule, in_no_libc.clone()));
            by_libc[column] = Some(cause);
        }
    }
    // A cause may have a worse impact in one libc than in another.
    let mut causes: Vec<_> = by_id.into_iter().collect();
    causes.sort_by_key(|(_, (_, by_libc))| {
        by_libc.iter().flatten().map(|cause| cause.record.rank()).min()
    });
    let mut rows = Vec::new();
    for (id, (rule, by_libc)) in causes {
        rows.push(matrix_row(reports, rule, id, &by_libc));
    }

    for &rule in Rule::ALL {
        let mut findings = reports.iter().flat_map(|report| &report.findings);
        // No built-in case names a dialect, so that rule is not tested here.
        if rule != Rule::DialectPredicts && !findings.any(|finding| finding.broken_rule == rule) {
            rows.push(matrix_row(reports, rule, rule.id(), &in_no_libc));
        }
    }
    rows
}

/// The whole page, with a column for each of `reports`.
pub fn page(reports: &[Report]) -> Result<String> {
    let rows = matrix_rows(reports);
    let column = |(index, report): (usize, &Report)| {
        let counts =
            LABELS.map(|label| rows.iter().filter(|row| row.cells[index].label == label).count());
        let shares_its_name =
            reports.iter().filter(|other| other.libc() == report.libc()).count() > 1;
        let name = if shares_its_name { report.libc.target.clone() } else { report.libc() };
        context! { name, cases => report.cases.len(), counts }
    };
    let columns: Vec<_> = reports.iter().enumerate().map(column).collect();
    let functions: Vec<_> = Function::all().map(Function::name).collect();
    let version = env!("CARGO_PKG_VERSION");
    let values = context! { rows, columns, functions, labels => LABELS, version };
    // minijinja escapes the values because the template's name ends in `.html`.
    let page =
        Environment::new().render_named_str("matrix.html", include_str!("matrix.html"), values);
    page.map_err(std::io::Error::other).context("cannot fill in the page")
}
