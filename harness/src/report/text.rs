//! Causes as a compiler would print them.

use std::collections::BTreeMap;
use std::fmt::{self, Write};

use anstyle::{AnsiColor, Style};

use super::outcome::Report;
use crate::explain::Cause;
use crate::model::rule::Verdict;
use crate::model::show;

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
    block(style(verdict), verdict.name(), rule, headline, rows)
}

/// The same for what is no finding.
pub fn note(id: &str, headline: &str, rows: &[(&str, String)]) -> String {
    block(style(Verdict::Difference), "note", id, headline, rows)
}

fn block(style: Style, kind: &str, id: &str, headline: &str, rows: &[(&str, String)]) -> String {
    let mut text = format!("{style}{kind}[{id}]{style:#}{BOLD}: {headline}{BOLD:#}\n");
    let width = rows.iter().map(|row| row.0.len()).max().unwrap_or(0).max(9);
    for (label, value) in rows.iter().filter(|row| !row.1.is_empty()) {
        let _infallible = writeln!(text, "  {DIM}{label:width$}{DIM:#} {value}");
    }
    text + "\n"
}

/// How many of the ways to a cause a report spells out. `explain` has them all.
const MOST_WAYS: usize = 3;

/// A cause in full. `options` are those that lead `explain` to it, each after a space.
pub fn cause(cause: &Cause, options: Option<&str>) -> String {
    let (block, mut rows) = (&cause.block, cause.rows_with(MOST_WAYS));
    rows.extend(block.note.lines().map(|line| ("note", line.into())));
    rows.extend(options.map(|options| ("more", explain_command(cause, options))));
    let headline = cause.summary() + if cause.known { " (known)" } else { "" };
    diagnostic(cause.citation().verdict, &block.id, &headline, &rows)
}

pub fn explain_command(cause: &Cause, options: &str) -> String {
    format!("pwconform explain {}{options}", cause.block.id)
}

fn line(cause: &Cause) -> String {
    let (verdict, others) = (cause.citation().verdict, cause.block.functions.len() - 1);
    let style = style(verdict);
    let notes = [
        cause.known.then(|| "known".into()),
        (others > 0).then(|| show::count(others, "more function")),
        cause.block.note.lines().next().map(|line| line.trim_end_matches('.').into()),
    ];
    let notes = show::joined(notes.into_iter().flatten(), "; ");
    let notes = if notes.is_empty() { notes } else { format!(" {DIM}({notes}){DIM:#}") };
    format!("{style}{}[{}]{style:#}: {}{notes}\n", verdict.name(), cause.block.id, cause.summary())
}

fn tally(causes: &[&Cause]) -> String {
    let of = |verdict| causes.iter().filter(|it| it.citation().verdict == verdict).count();
    let unexplained = Some(of(Verdict::Difference)).filter(|&count| count > 0);
    let counts = [
        show::count(of(Verdict::Violation), "violation"),
        show::count(of(Verdict::Hazard), "hazard"),
    ];
    show::joined(
        counts.into_iter().chain(unexplained.map(|it| show::count(it, "unexplained difference"))),
        ", ",
    )
}

impl Report {
    /// New causes in full, then a line for each known one, or with `verbose` all in full.
    pub(crate) fn text(&self, verbose: bool) -> String {
        let (counted, harmless): (Vec<_>, Vec<_>) =
            self.causes.iter().partition(|it| it.block.broken.rule.counts());
        let (known, new): (Vec<&Cause>, Vec<_>) = counted.into_iter().partition(|it| it.known);
        let (differences, absent): (Vec<&Cause>, Vec<_>) = harmless
            .into_iter()
            .partition(|it| it.block.broken.rule.verdict() == Verdict::Difference);
        let full = |it: &&Cause| cause(it, Some(&self.options));
        let mut text: String = new.iter().map(full).collect();
        if verbose {
            text.extend(known.iter().chain(&differences).map(full));
        } else if new.is_empty() {
            text.extend(known.iter().map(|it| line(it)));
        } else {
            // Beside new causes, a line each would bury them.
            text.extend(known.iter().filter(|_| known.len() <= 8).map(|it| line(it)));
        }
        for cause in absent {
            let style = style(Verdict::Unsupported);
            text += &format!(
                "{style}unsupported{style:#}: {}\n",
                show::joined(&cause.block.functions, ", ")
            );
        }
        text += &self.leftovers();
        let counts = [
            show::count(self.cases.len(), "case"),
            show::count(self.cases.iter().map(|case| case.calls).sum(), "call"),
            show::count(differences.len(), "lawful difference"),
        ];
        text += &format!("{}: {}\n", self.libc(), counts.join(", "));
        text.extend(self.libc.facts.module.iter().map(|it| format!("{it}\n")));
        if let Some(name) = &self.baseline {
            let more =
                if verbose || known.is_empty() { "" } else { "; --verbose shows them in full" };
            text += &format!("known: {} (baseline: {name}){more}\n", tally(&known));
        }
        let (style, verdict) = match self.passed() {
            true => (AnsiColor::Green.on_default().bold(), "ok: nothing new".into()),
            false if new.is_empty() => {
                (style(Verdict::Violation), "FAILED: the baseline is out of date".into())
            }
            false => (style(Verdict::Violation), format!("FAILED: {}", tally(&new))),
        };
        text + &format!("{style}{verdict}{style:#}\n")
    }

    /// Stale baseline entries, and what was not run.
    fn leftovers(&self) -> String {
        let mut groups: BTreeMap<String, Vec<&str>> = BTreeMap::new();
        for it in &self.stale {
            let what = format!(
                "stale[{}]: the baseline has it for {}, but it no longer occurs",
                it.rule, it.function
            );
            groups.entry(what).or_default().push(&it.case);
        }
        for (case, why) in self.not_run() {
            groups.entry(format!("not run: {why}")).or_default().push(case);
        }
        let line = |(what, mut cases): (String, Vec<&str>)| {
            cases.dedup();
            let more = if cases.len() > 1 {
                format!(" and {} more", cases.len() - 1)
            } else {
                String::new()
            };
            format!("{BOLD}{what}{BOLD:#} ({}{more})\n", cases[0])
        };
        groups.into_iter().map(line).collect()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", anstream::adapter::strip_str(&self.text(false)))
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
