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

const LABELS: [&str; 6] = ["violation", "hazard", "difference", "unsupported", "not run", "pass"];

#[derive(Serialize)]
struct Row {
    id: String,
    /// The id in the letters that a link and a selector take as they are.
    anchor: String,
    title: String,
    functions: String,
    cells: Vec<Cell>,
}

#[derive(Default, Serialize)]
struct Cell {
    label: &'static str,
    /// Tells the row's distinct answers apart, if there are several.
    answer: Option<char>,
    /// Empty if the libc does not have the cause.
    rows: Vec<layout::Row>,
    program: String,
}

/// What a libc's cell says when it has no finding in the row.
fn quiet_label(report: &Report, rule: Rule, functions: &BTreeSet<Function>) -> &'static str {
    let needs = |topic: &str| report.not_run().any(|(case, _)| case.starts_with(topic));
    let unstaged = match rule {
        Rule::ErrorReported
        | Rule::GroupListErrorReported
        | Rule::RecoversAfterError
        | Rule::ShortReadsHandled => needs("faults/"),
        Rule::ThreadSafe | Rule::ThreadsSharePosition => needs("threads/"),
        Rule::NoMemoryGrowth => needs("soak/"),
        _ => rule.id().starts_with("login-") && needs("login/terminal"),
    };
    match () {
        _ if !functions.iter().any(|&function| report.libc.facts.has(function)) => "unsupported",
        _ if unstaged || (rule == Rule::LargeBufferWorks && report.libc.facts.word == 4) => {
            "not run"
        }
        _ => "pass",
    }
}

/// `causes` has each libc's cause of this id.
fn row(reports: &[Report], rule: Rule, id: &str, causes: &[Option<&Cause>]) -> Row {
    let all = || causes.iter().flatten();
    let functions: BTreeSet<_> = match all().next() {
        Some(_) => all().flat_map(|cause| cause.record.functions.clone()).collect(),
        None => Function::all().filter(|&function| rule.covers(function)).collect(),
    };
    let answers: BTreeSet<_> = all().map(|cause| cause.shown.symptom()).collect();
    let cell = |(report, cause): (&Report, &Option<&Cause>)| {
        let Some(cause) = cause else {
            return Cell { label: quiet_label(report, rule, &functions), ..Cell::default() };
        };
        let answer =
            answers.iter().zip('A'..).find(|(symptom, _)| **symptom == cause.shown.symptom());
        let mut rows = vec![("libc", format!("{}: {}", report.libc(), cause.summary()))];
        rows.extend(
            cause
                .rows()
                .into_iter()
                .filter(|(_, text)| !text.is_empty() && rule != Rule::FunctionPresent),
        );
        rows.extend(
            Some(("also in", cause.other_function_names().join(", ")))
                .filter(|(_, names)| !names.is_empty() && rule != Rule::FunctionPresent),
        );
        rows.extend(cause.record.note.lines().map(|line| ("note", line.into())));
        let citation = cause.citation();
        rows.extend([("rule", rule.about().statement.into()), ("source", citation.source)]);
        rows.push(("more", report.hints.explain(cause)));
        Cell {
            label: citation.verdict.name(),
            answer: answer.map(|(_, letter)| letter).filter(|_| answers.len() > 1),
            rows,
            program: if rule.counts() { cause.program(&report.libc) } else { String::new() },
        }
    };
    let title = match all().next() {
        Some(cause) if rule != Rule::FunctionPresent => cause.title(),
        _ => rule.about().statement.into(),
    };
    let cells = reports.iter().zip(causes).map(cell).collect();
    Row {
        id: id.into(),
        anchor: id.replace(['/', '+'], "_"),
        title,
        functions: show::joined(functions, " "),
        cells,
    }
}

pub fn page(reports: &[Report]) -> Result<String> {
    let none = vec![None; reports.len()];
    let mut by_id = BTreeMap::new();
    for (column, report) in reports.iter().enumerate() {
        for cause in &report.causes {
            by_id.entry((&*cause.record.id, cause.record.rule)).or_insert(none.clone())[column] =
                Some(cause);
        }
    }
    // A cause may have a worse impact in one libc than in another.
    let mut causes: Vec<_> = by_id.into_iter().collect();
    causes
        .sort_by_key(|(_, causes)| causes.iter().flatten().map(|cause| cause.record.rank()).min());
    // No built-in case names a dialect, so that rule is not tested here.
    let is_broken = |rule| reports.iter().flat_map(|it| &it.findings).any(|it| it.rank == rule);
    let kept = Rule::ALL.iter().filter(|&&rule| !is_broken(rule) && rule != Rule::DialectPredicts);
    let broken = causes.iter().map(|((id, rule), causes)| row(reports, *rule, id, causes));
    let rows: Vec<_> =
        broken.chain(kept.map(|&rule| row(reports, rule, rule.id(), &none))).collect();
    let column = |(index, report): (usize, &Report)| {
        let counts =
            LABELS.map(|label| rows.iter().filter(|row| row.cells[index].label == label).count());
        let twin = reports.iter().filter(|other| other.libc() == report.libc()).count() > 1;
        context! { name => if twin { report.libc.target.clone() } else { report.libc() }, cases => report.cases.len(), counts }
    };
    let columns: Vec<_> = reports.iter().enumerate().map(column).collect();
    let functions: Vec<_> = Function::all().map(Function::name).collect();
    // The name's ending is what turns escaping on.
    let values = context! { rows, columns, functions, labels => LABELS, version => env!("CARGO_PKG_VERSION") };
    let page =
        Environment::new().render_named_str("matrix.html", include_str!("matrix.html"), values);
    page.map_err(std::io::Error::other).context("cannot fill in the page")
}
