//! The matrix: one self-contained page, a row for each behaviour and a column for each libc.

use std::collections::{BTreeMap, BTreeSet};

use minijinja::{Environment, context};
use serde::Serialize;

use super::{Cause, Report, text};
use crate::error::{Context, Result};
use crate::finding::Finding;
use crate::function::Function;
use crate::rules::{Rule, Verdict};
use crate::{corpus, parallel, repro, show};

const LABELS: [&str; 6] = ["violation", "hazard", "difference", "unsupported", "not run", "pass"];

#[derive(Serialize)]
struct Row<'a> {
    id: String,
    rule: &'static crate::rules::About,
    title: String,
    functions: String,
    cells: Vec<Cell<'a>>,
}

#[derive(Default, Serialize)]
struct Cell<'a> {
    label: &'static str,
    /// Tells the row's distinct answers apart, if there are several.
    answer: Option<char>,
    finding: Option<&'a Finding>,
    functions: String,
    cases: usize,
    command: String,
    program: String,
}

/// What a libc's cell says when it has no finding in the row.
fn quiet_label(report: &Report, rule: Rule, functions: &BTreeSet<Function>) -> &'static str {
    let needs = |topic: &str| report.not_run().any(|(case, _)| case.starts_with(topic));
    let unstaged = match rule {
        _ if (Rule::ErrorReported..=Rule::ShortReadsHandled).contains(&rule) => needs("faults/"),
        Rule::ThreadSafe | Rule::ThreadsSharePosition => needs("threads/"),
        Rule::NoMemoryGrowth => needs("soak/"),
        _ => rule.id().starts_with("login-") && needs("login/terminal"),
    };
    match () {
        _ if !functions.iter().any(|&function| report.subject.facts.has(function)) => "unsupported",
        _ if unstaged || (rule == Rule::LargeBufferWorks && report.subject.facts.word == 4) => {
            "not run"
        }
        _ => "pass",
    }
}

/// `columns` holds each libc's findings of one cause.
fn row<'a>(
    reports: &[Report],
    rule: Rule,
    summary: &str,
    columns: Vec<Vec<&'a Finding>>,
) -> Row<'a> {
    // Answers compare best on one input, so the example is one that most of the libcs share.
    let shared = |it: &Finding| {
        columns
            .iter()
            .filter(|column| {
                column.iter().any(|other| (&other.case, other.function) == (&it.case, it.function))
            })
            .count()
    };
    let all = || columns.iter().flatten().copied();
    let mut places = BTreeMap::new();
    for it in all() {
        places.entry((&it.case, it.function)).or_insert_with(|| shared(it));
    }
    let most = places.values().copied().max();
    let lead = Cause::of(
        all().filter(|it| places.get(&(&it.case, it.function)).copied() == most).collect(),
    )
    .map(|cause| cause.example);
    let functions: BTreeSet<_> = match lead {
        Some(_) => all().filter_map(|it| Function::named(it.function)).collect(),
        None => Function::all().filter(|&function| rule.covers(function)).collect(),
    };

    let mut answers = Vec::new();
    let mut cell = |(report, column): (&Report, &Vec<&'a Finding>)| {
        let Some(cause) = Cause::of(column.clone()) else {
            return Cell { label: quiet_label(report, rule, &functions), ..Cell::default() };
        };
        let alike = column.iter().copied().filter(|it| {
            lead.is_some_and(|lead| (&lead.case, lead.function) == (&it.case, it.function))
        });
        let it = alike
            .min_by_key(|it| lead.is_some_and(|lead| lead.call != it.call))
            .unwrap_or(cause.example);
        answers.extend((!answers.contains(&&it.observed)).then_some(&it.observed));
        let answer =
            answers.iter().zip('A'..).find(|known| **known.0 == it.observed).map(|known| known.1);
        let command = if it.verdict == Verdict::Unsupported {
            String::new()
        } else {
            text::repro_command(&report.subject, it)
        };
        Cell {
            label: it.verdict.name(),
            answer,
            finding: Some(it),
            functions: cause.functions().join(", "),
            cases: cause.cases().len(),
            command,
            program: String::new(),
        }
    };
    let mut cells: Vec<_> = reports.iter().zip(&columns).map(&mut cell).collect();
    cells.iter_mut().filter(|_| answers.len() < 2).for_each(|cell| cell.answer = None);
    let (id, title) = match lead {
        Some(it) if rule == Rule::FunctionPresent => {
            (format!("{}-{}", rule.id(), it.function), format!("{} {summary}", it.function))
        }
        Some(it) => (
            format!("{}-{:04x}", rule.id(), show::hash(summary.as_bytes()) & 0xffff),
            format!("{} {summary}", it.function),
        ),
        None => (rule.id().into(), rule.about().statement.into()),
    };
    Row {
        id,
        rule: rule.about(),
        title,
        functions: functions.iter().map(|function| function.name()).collect::<Vec<_>>().join(" "),
        cells,
    }
}

fn rows(reports: &[Report]) -> Vec<Row<'_>> {
    let mut causes: BTreeMap<_, Vec<Vec<&Finding>>> = BTreeMap::new();
    for (column, report) in reports.iter().enumerate() {
        for it in &report.findings {
            let apart = (it.verdict == Verdict::Unsupported).then(|| Function::named(it.function));
            causes.entry((it.cause(), apart)).or_insert_with(|| vec![Vec::new(); reports.len()])
                [column]
                .push(it);
        }
    }
    let broken: BTreeSet<_> = causes.keys().map(|((rule, _), _)| *rule).collect();
    // No built-in case names a dialect, so that rule is not tested here.
    let kept =
        Rule::ALL.iter().filter(|rule| !broken.contains(rule) && **rule != Rule::DialectPredicts);
    let kept = kept.map(|&rule| row(reports, rule, "", vec![Vec::new(); reports.len()]));
    causes
        .into_iter()
        .map(|(((rule, summary), _), columns)| row(reports, rule, summary, columns))
        .chain(kept)
        .collect()
}

/// Fills in the C program of each violation and hazard in one column.
fn add_programs(report: &Report, rows: &mut [Row<'_>], column: usize) -> Result<()> {
    let mut cells: Vec<_> = rows
        .iter_mut()
        .map(|row| &mut row.cells[column])
        .filter(|cell| cell.finding.is_some_and(Finding::counts))
        .collect();
    let findings: Vec<_> = cells.iter().filter_map(|cell| cell.finding).collect();
    let write = |session: &mut _, it: &&Finding| match repro::for_finding(
        &report.subject,
        session,
        &corpus::named(&it.case)?,
        it,
    ) {
        // A race may not show a second time. The command is still there to try.
        Err(crate::Error::Usage(_)) => Ok(String::new()),
        other => other,
    };
    let programs =
        parallel::map(&report.subject, report.subject.session()?, &findings, write, |_| {})?;
    cells.iter_mut().zip(programs).for_each(|(cell, program)| cell.program = program);
    Ok(())
}

pub fn page(reports: &[Report]) -> Result<String> {
    let mut rows = rows(reports);
    reports
        .iter()
        .enumerate()
        .try_for_each(|(column, report)| add_programs(report, &mut rows, column))?;
    let column = |(index, report): (usize, &Report)| {
        let counts =
            LABELS.map(|label| rows.iter().filter(|row| row.cells[index].label == label).count());
        let twin = reports.iter().filter(|other| other.libc() == report.libc()).count() > 1;
        context! { name => if twin { report.subject.target.to_string() } else { report.libc() }, cases => report.cases.len(), counts }
    };
    let columns: Vec<_> = reports.iter().enumerate().map(column).collect();
    let functions: Vec<_> = Function::all().map(Function::name).collect();
    // The name's ending is what turns escaping on.
    let values = context! { rows, columns, functions, labels => LABELS, version => env!("CARGO_PKG_VERSION") };
    let page =
        Environment::new().render_named_str("matrix.html", include_str!("matrix.html"), values);
    page.map_err(std::io::Error::other).context("cannot fill in the page")
}
