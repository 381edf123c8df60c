//! A bug report for the library's maintainers, in Markdown. It holds only what is of use to them.

use super::argument;
use super::bug_report::{BugReport, PRIVATE_FIRST};
use super::escape::{code_block, escaped};
use super::local_paths::{PLACEHOLDER, without_local_paths};
use super::site::backtrace_lines;
use super::witness::witness_rows;
use crate::explain::Cause;
use crate::model::platform::ReproducerRun;
use crate::model::show;

fn list(lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().map(|line| format!("- {}\n", escaped(&line))).collect()
}

/// The files and the calls of the witness.
fn input(cause: &Cause) -> String {
    let mut text = String::new();
    for (label, value) in witness_rows(&cause.shown, cause.record.circumstances()) {
        let value = match label {
            "expected" | "observed" | "bound" => continue,
            "first" => "the earlier steps of the reproducer".into(),
            _ => value,
        };
        text += &format!("{:7} {value}\n", format!("{label}:"));
    }
    text
}

/// What the witness gives, and where in the library that comes from.
fn observed(cause: &Cause) -> String {
    let mut lines = vec![cause.observed_in_full()];
    lines.extend(cause.location().map(|location| format!("at {location}")));
    lines.extend(cause.write_before_death().map(|write| format!("It wrote {write}.")));
    let frames = cause.details.site.backtrace().map(backtrace_lines).unwrap_or_default();
    if frames.len() > 1 {
        lines.push("\nBacktrace:".into());
        lines.extend(frames.iter().map(|frame| format!("  {frame}")));
    }
    lines.join("\n")
}

/// Which functions have the fault, what it needs, and how else it shows.
fn scope(cause: &Cause) -> Vec<String> {
    let mut lines = vec![format!("It is in {}.", cause.function_names().join(", "))];
    let needs_something = !cause.record.circumstances().is_empty()
        || cause.needed_data.as_ref().is_some_and(|needed| !needed.is_empty());
    let when = cause.when().filter(|_| needs_something);
    lines.extend(when.map(|when| format!("It happens when {when}.")));
    for other in &cause.also_shown {
        let rows = witness_rows(other, cause.record.circumstances());
        let data = rows.iter().filter(|(label, _)| ["passwd", "group"].contains(label));
        let data = show::joined(data.map(|(_, line)| line.replace("      ", " ")), " and ");
        let input = if data.is_empty() { "other input".into() } else { data };
        let observed = &other.finding.mismatch.observed;
        lines.push(format!("With {input}, {}: {observed}.", cause.summary_of(other)));
    }
    lines
}

/// The lines of a baseline's note, each cut at "Upstream:", since the maintainers know that part.
fn notes(cause: &Cause) -> Vec<String> {
    let lines =
        cause.record.note.lines().map(|line| line.split("Upstream:").next().unwrap_or(line));
    lines.map(str::trim).filter(|line| !line.is_empty()).map(String::from).collect()
}

impl BugReport {
    /// The library, and the system that it was tested on.
    fn environment(&self) -> Vec<String> {
        if let Some(why) = &self.absence {
            return vec![format!("Version: {} ({why})", self.libc.label)];
        }
        let platform = &self.platform;
        let named = [
            ("Package", &platform.package),
            ("Distribution", &platform.distribution),
            ("Architecture", &platform.architecture),
        ];
        let known = named
            .into_iter()
            .filter_map(|(name, text)| Some(format!("{name}: {}", text.as_ref()?)));
        [format!("Version: {}", self.libc.label)].into_iter().chain(known).collect()
    }

    /// The program, and what happened when it was run.
    fn reproducer_section(&self) -> String {
        let program = without_local_paths(&self.reproducer.program, &self.libc);
        let mut text = code_block("c", &program);
        if self.reproducer.is_milder {
            text.insert_str(
                0,
                "This shows the same cause in a stream function, which needs no privileges.\n\n",
            );
        }
        if program != self.reproducer.program {
            text += &format!("\n`{PLACEHOLDER}` stands for the folder that each file is in.\n");
        }
        text += &format!("\n{}\n", escaped(&self.reproducer.verdict()));
        if let ReproducerRun::Failed(output) = &self.reproducer.run {
            // Output before the first "expected" line comes from the library or a sanitizer. It is
            // dropped, since it may hold addresses.
            let own = output.lines().skip_while(|line| !line.starts_with("expected "));
            let own = show::joined(own, "\n");
            if !own.is_empty() {
                text += &format!("\n{}", code_block("", &own));
            }
        }
        text
    }

    /// The report for a bug tracker, with a reproducer in C.
    pub fn markdown(&self) -> String {
        let cause = self.reproducer.subject(&self.cause);
        let block = |text: String| if text.is_empty() { text } else { code_block("", &text) };
        let others = self.others.iter().filter(|other| other.is_real_and_tried);
        let others = others.map(|other| format!("{}: {}\n", other.name, other.behaviour));
        let why = argument::paragraphs(cause, self.contrast.as_ref());
        let sections = [
            ("Input", block(input(cause))),
            ("Expected", block(cause.shown.finding.mismatch.expected.clone())),
            ("Observed", block(observed(cause))),
            ("Why it is wrong", show::joined(why.iter().map(|text| escaped(text) + "\n"), "\n")),
            ("Scope", list(scope(cause))),
            ("Notes", list(notes(cause))),
            ("Other libcs on this input", block(others.collect())),
            ("Reproducer", self.reproducer_section()),
        ];

        let mut text = format!("# {}\n\n", escaped(&cause.title()));
        if self.cause.is_severe() {
            text += &format!("> {PRIVATE_FIRST}\n\n");
        }
        text += &list(self.environment());
        for (name, body) in sections.iter().filter(|(_, body)| !body.is_empty()) {
            text += &format!("\n## {name}\n\n{body}");
        }
        text += &format!(
            "\nFound by pwconform {}, as the {} `{}`.\n",
            env!("CARGO_PKG_VERSION"),
            self.cause.citation().verdict.name(),
            cause.record.id.replace('`', "'")
        );
        without_local_paths(&text, &self.libc)
    }
}
