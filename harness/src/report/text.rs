//! Findings as a compiler would print them: one for each cause, not one for each call.

use std::collections::BTreeMap;
use std::fmt::Write;

use anstyle::{AnsiColor, Style};

use super::{Cause, Report};
use crate::finding::Finding;
use crate::rules::Verdict;
use crate::show;
use crate::subject::Subject;

const BOLD: Style = Style::new().bold();
const DIM: Style = Style::new().dimmed();

pub fn style(verdict: Verdict) -> Style {
    let colour = match verdict {
        Verdict::Violation => AnsiColor::Red,
        Verdict::Hazard => AnsiColor::Yellow,
        _ => AnsiColor::Cyan,
    };
    colour.on_default().bold()
}

/// A headline and labelled rows.
pub fn diagnostic(verdict: Verdict, rule: &str, headline: &str, rows: &[(&str, String)]) -> String {
    let style = style(verdict);
    let mut text =
        format!("{style}{}[{rule}]{style:#}{BOLD}: {headline}{BOLD:#}\n", verdict.name());
    let width = rows.iter().map(|row| row.0.len()).max().unwrap_or(0).max(9);
    for (label, value) in rows.iter().filter(|row| !row.1.is_empty()) {
        let _infallible = writeln!(text, "  {DIM}{label:width$}{DIM:#} {value}");
    }
    text + "\n"
}

/// The command that prints a C program for the finding.
pub fn repro_command(subject: &Subject, finding: &Finding) -> String {
    let (case, target) =
        (show::shell_word(&finding.case), show::shell_word(&subject.target.to_string()));
    format!(
        "pwconform repro {case} --target {target} --rule {} --function {}",
        finding.rule, finding.function
    )
}

pub fn cause(subject: &Subject, cause: &Cause<'_>) -> String {
    let it = cause.example;
    let others: Vec<_> =
        cause.functions().into_iter().filter(|&function| function != it.function).collect();
    let cases = cause.cases().len();
    let scope = if cases > 1 { format!(", in {cases} cases") } else { String::new() };
    let mut rows = vec![("target", subject.label() + &scope)];
    rows.extend(it.input.iter().cloned());
    rows.extend([
        ("call", it.call.clone()),
        ("expected", it.expected.clone()),
        ("observed", it.observed.clone()),
    ]);
    rows.extend([("also in", others.join(", ")), ("reproduce", repro_command(subject, it))]);
    diagnostic(
        it.verdict,
        it.rule,
        &format!("{} {}{}", it.function, it.summary, if it.known { " (known)" } else { "" }),
        &rows,
    )
}

/// Up to this many causes are all shown in full. Past it, only the first under each of the
/// worst rules is, and the rest get a line each.
const IN_FULL: usize = 12;

pub fn report(report: &Report) -> String {
    let causes = Cause::group(&report.findings);
    let (counted, harmless): (Vec<_>, Vec<_>) =
        causes.iter().partition(|cause| cause.example.counts());
    let (known, new): (Vec<&Cause<'_>>, Vec<_>) =
        counted.into_iter().partition(|cause| cause.example.known);
    let mut text = String::new();
    for shown in [&new, &known] {
        let mut rules = std::collections::BTreeSet::new();
        let (full, brief): (Vec<&Cause<'_>>, Vec<_>) = shown.iter().partition(|cause| {
            shown.len() <= IN_FULL || (rules.len() < IN_FULL && rules.insert(cause.example.rule))
        });
        text.extend(full.into_iter().map(|found| cause(&report.subject, found)));
        text.extend(
            brief.iter().map(|cause| line(cause)).chain((!brief.is_empty()).then(|| "\n".into())),
        );
    }
    text.extend(
        harmless
            .iter()
            .filter(|cause| cause.example.verdict == Verdict::Difference)
            .map(|cause| line(cause)),
    );
    let absent: Vec<_> = harmless
        .iter()
        .filter(|cause| cause.example.verdict == Verdict::Unsupported)
        .flat_map(|cause| cause.functions())
        .collect();
    if !absent.is_empty() {
        let style = style(Verdict::Unsupported);
        text += &format!("{style}unsupported{style:#}: {}\n", absent.join(", "));
    }
    text += &leftovers(report);

    let tally = |causes: &[&Cause<'_>]| {
        let of = |verdict| causes.iter().filter(|cause| cause.example.verdict == verdict).count();
        format!(
            "{}, {}",
            show::count(of(Verdict::Violation), "violation"),
            show::count(of(Verdict::Hazard), "hazard")
        )
    };
    let calls: usize = report.cases.iter().map(|case| case.calls).sum();
    let gap = if text.is_empty() || text.ends_with("\n\n") { "" } else { "\n" };
    text += &format!(
        "{gap}{}: {}, {}\n",
        report.libc(),
        show::count(report.cases.len(), "case"),
        show::count(calls, "call")
    );
    if let Some(name) = &report.baseline {
        text += &format!("known: {} (baseline: {name})\n", tally(&known));
    }
    let unexplained = new.iter().filter(|cause| !cause.example.verdict.fails()).count();
    let (style, verdict) = match report.passed() {
        true => (AnsiColor::Green.on_default().bold(), "ok: nothing new".into()),
        false if new.is_empty() => {
            (style(Verdict::Violation), "FAILED: the baseline is out of date".into())
        }
        false if unexplained > 0 => (
            style(Verdict::Violation),
            format!(
                "FAILED: {}, {}",
                tally(&new),
                show::count(unexplained, "unexplained difference")
            ),
        ),
        false => (style(Verdict::Violation), format!("FAILED: {}", tally(&new))),
    };
    text + &format!("{style}{verdict}{style:#}\n")
}

fn line(cause: &Cause<'_>) -> String {
    let (it, style) = (cause.example, style(cause.example.verdict));
    let others = cause.functions().len() - 1;
    let notes = [
        it.known.then(|| "known".into()),
        Some(it.case.clone()),
        (others > 0).then(|| show::count(others, "more function")),
    ];
    let notes: Vec<_> = notes.into_iter().flatten().collect();
    format!(
        "{style}{}[{}]{style:#}: {} {} {DIM}({}){DIM:#}\n",
        it.verdict.name(),
        it.rule,
        it.function,
        it.summary,
        notes.join("; ")
    )
}

/// Stale baseline entries, and what was not run.
fn leftovers(report: &Report) -> String {
    let mut groups: BTreeMap<String, Vec<&str>> = BTreeMap::new();
    for entry in &report.stale {
        groups
            .entry(format!(
                "stale[{}]: the baseline has it for {}, but it no longer occurs",
                entry.rule, entry.function
            ))
            .or_default()
            .push(&entry.case);
    }
    for (case, why) in report.not_run() {
        groups.entry(format!("not run: {why}")).or_default().push(case);
    }
    let line = |(what, mut cases): (String, Vec<&str>)| {
        cases.dedup();
        let more =
            if cases.len() > 1 { format!(" and {} more", cases.len() - 1) } else { String::new() };
        format!("{BOLD}{what}{BOLD:#} ({}{more})\n", cases[0])
    };
    groups.into_iter().map(line).collect()
}
