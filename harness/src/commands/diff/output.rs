//! Prints a [`Comparison`] as text and as JSON.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use super::compare::{Comparison, Lines};
use crate::model::show;
use crate::report::{FORMAT_VERSION, text};

/// How many notes of one kind are shown for one file.
const MOST_NOTES: usize = 5;

/// How many ranges of line numbers are listed for one problem.
const MOST_RANGES: usize = 12;

/// Line numbers as `3, 7-9, 12`, cut short after a few ranges.
fn ranges(numbers: &[usize]) -> String {
    let runs: Vec<_> = numbers.chunk_by(|left, right| left + 1 == *right).collect();
    let range = |run: &&[usize]| {
        if let [first, .., last] = run { format!("{first}-{last}") } else { run[0].to_string() }
    };
    let listed = show::joined(runs.iter().take(MOST_RANGES).map(range), ", ");
    let unlisted: usize = runs.iter().skip(MOST_RANGES).map(|run| run.len()).sum();
    if unlisted == 0 { listed } else { format!("{listed} and {unlisted} more") }
}

impl Comparison {
    pub fn text(&self) -> String {
        let mut text = String::new();
        for (problem, Lines { numbers, causes, readings }) in &self.problems {
            let mut rows: Vec<_> =
                self.labels.iter().map(String::as_str).zip(readings[0].iter().cloned()).collect();
            rows.push(("cause", show::joined(causes, ", ")));
            rows.push(("fix", problem.flaw.fix.into()));
            rows.push((
                if numbers.len() > 2 { "also lines" } else { "also line" },
                ranges(&numbers[1..]),
            ));
            text += &text::diagnostic(
                problem.verdict,
                problem.rule,
                &format!("{}:{}: {}", problem.file, numbers[0], problem.flaw.words),
                &rows,
            );
        }
        let mut shown = BTreeMap::<_, usize>::new();
        for note in &self.notes {
            let count = shown.entry((&note.file, note.id)).or_default();
            *count += 1;
            if *count <= MOST_NOTES {
                let place = note.line.map(|line| format!(":{line}")).unwrap_or_default();
                let rows = [("wins", note.winner.clone()), ("fix", note.fix.into())];
                text +=
                    &text::note(note.id, &format!("{}{place}: {}", note.file, note.words), &rows);
            }
        }
        let more = shown.into_iter().filter(|(_, count)| *count > MOST_NOTES);
        text.extend(more.map(|((file, id), count)| {
            format!("{file} has {} more of {id}; --format json lists them\n", count - MOST_NOTES)
        }));
        text.extend(self.not_run.iter().map(|why| format!("not run: {why}\n")));
        let files = self.files.join(" and ");
        let labels = self.labels.join(", ");
        let notes = if self.notes.is_empty() {
            String::new()
        } else {
            format!("; {}", show::count(self.notes.len(), "note"))
        };
        text + &match self.problems.values().map(|lines| lines.numbers.len()).sum() {
            0 if !self.not_run.is_empty() => format!(
                "incomplete: no difference was found in {files}, but not every line was checked \
                 in full{notes}\n"
            ),
            0 => format!("ok: every line of {files} means the same to {labels}{notes}\n"),
            lines => format!("{} to mend in {files}{notes}\n", show::count(lines, "line")),
        }
    }

    pub fn json(&self) -> String {
        let mut findings = Vec::new();
        for (problem, Lines { numbers, causes, readings }) in &self.problems {
            for (index, (number, words)) in numbers.iter().zip(readings).enumerate() {
                let each = || self.labels.iter().zip(words);
                let observed: Vec<_> = each()
                    .take(words.len() - 1)
                    .map(|(label, words)| format!("{label}: {words}"))
                    .collect();
                let is_own_hazard = problem.flaw.always == Some(problem.rule);
                let reference = &words[words.len() - 1];
                let expected = if is_own_hazard { "the entry as it was meant" } else { reference };
                let observed =
                    if observed.is_empty() { reference.clone() } else { observed.join(" | ") };
                let by_libc: Map<_, _> =
                    each().map(|(label, words)| (label.clone(), Value::from(&**words))).collect();
                // The last line that is described lists those that are not.
                let more_lines =
                    if index + 1 == readings.len() { &numbers[index + 1..] } else { &[] };
                findings.push(json!({
                    "rule": problem.rule,
                    "function": problem.function.name(),
                    "case": format!("{}:{number}", problem.file),
                    "verdict": problem.verdict,
                    "known": false,
                    "expected": expected,
                    "observed": observed,
                    "file": problem.file,
                    "line": number,
                    "cause": problem.flaw.words,
                    "cause_ids": causes,
                    "fix": problem.flaw.fix,
                    "readings": by_libc,
                    "more_lines": more_lines,
                }));
            }
        }
        let notes = self.notes.iter().map(|note| {
            let wins = Some(&note.winner).filter(|winner| !winner.is_empty());
            json!({
                "id": note.id,
                "file": note.file,
                "line": note.line,
                "cause": note.words,
                "wins": wins,
                "fix": note.fix,
            })
        });
        let document = json!({
            "format_version": FORMAT_VERSION,
            "libcs": self.labels,
            "findings": findings,
            "notes": notes.collect::<Vec<_>>(),
            "not_run": self.not_run,
        });
        format!("{document:#}\n")
    }
}
