//! The command line: exit 0 for nothing new, 1 for findings, 2 if it could not run.

mod arguments;
mod fuzz;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use self::arguments::{CheckArguments, Cli, Command, Format, Plain};
use crate::baseline::Baseline;
use crate::check::{Check, Choice};
use crate::error::{Context, Error, Result};
use crate::report::{FORMAT_VERSION, Report, html, text, trace};
use crate::rules::Rule;
use crate::target::probe;
use crate::{corpus, diff, repro, scenario, show};

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(code) => ExitCode::from(code),
        Err(error) => {
            note(&format!("error: {error}"));
            ExitCode::from(2)
        }
    }
}

/// Writes results. A reader that has stopped reading is no error.
fn print(text: &str) -> Result<()> {
    match anstream::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other.context("cannot write to standard output"),
    }
}

/// Writes a line to standard error, if that is possible.
fn note(text: &str) {
    let _nowhere_else_to_say_it = writeln!(io::stderr(), "{text}");
}

/// Runs the check, with a progress bar if standard error is a terminal.
fn with_progress(check: &Check) -> Result<Report> {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} cases")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(0).with_style(style);
    let report = check.run_with(&|done, all| {
        bar.set_length(all as u64);
        bar.set_position(done as u64);
    });
    bar.finish_and_clear();
    report
}

fn run(command: Command) -> Result<u8> {
    match command {
        Command::Check(arguments) => check(arguments),
        Command::Fuzz(arguments) => fuzz::run(arguments),
        Command::Repro { case, target, rule, function } => {
            let wanted = repro::Wanted::new(rule.as_deref(), function.as_deref())?;
            print(&repro::for_case(&corpus::find(&case)?, &target.parse()?, wanted)?).map(|()| 0)
        }
        Command::Diff { target, passwd, group, format } => {
            let targets = target.iter().map(|text| text.parse()).collect::<Result<Vec<_>>>()?;
            let comparison = diff::compare(&targets, [passwd, group])?;
            print(&if format == Plain::Json { comparison.json() } else { comparison.text() })?;
            Ok(comparison.has_findings().into())
        }
        Command::Report { target, out } => {
            let targets = target.iter().map(|text| text.parse()).collect::<Result<Vec<_>>>()?;
            let path = out.join("index.html");
            let action = format!("cannot write {}", show::path(&path));
            std::fs::create_dir_all(&out).context(&action)?;
            let reports = targets
                .into_iter()
                .map(|target| with_progress(&Check::new(target)))
                .collect::<Result<Vec<_>>>()?;
            std::fs::write(&path, html::page(&reports)?).context(action)?;
            print(&format!("{}\n", show::path(&path))).map(|()| 0)
        }
        Command::Run { list: true, .. } => print(&scenario::list()).map(|()| 0),
        Command::Run { scenario, passwd, group, program, .. } => {
            scenario::run(scenario.as_deref(), [passwd, group], program)
        }
        Command::Trace { case, target } => {
            print(&trace::run(&corpus::find(&case)?, &target.parse()?)?).map(|()| 0)
        }
        Command::Rules { format } => print(&rules(format)).map(|()| 0),
        Command::ProbeSource => print(&probe::source()).map(|()| 0),
    }
}

fn check(arguments: CheckArguments) -> Result<u8> {
    let check = Check::new(arguments.target.parse()?).filter(arguments.filter.unwrap_or_default());
    let check = match arguments.baseline.choice() {
        Choice::Shipped => check,
        Choice::File(path) => check.baseline(path),
        Choice::None => check.no_baseline(),
    };
    let report = with_progress(&arguments.case_files.into_iter().fold(check, Check::case_file))?;
    if let Some(path) = &arguments.save_baseline {
        let baseline = Baseline::of(report.libc(), report.findings());
        baseline.save(path)?;
        note(&format!(
            "saved {} to {}",
            show::count(baseline.accepted.len(), "finding"),
            show::path(path)
        ));
    }
    print(&match arguments.format {
        Format::Text => text::report(&report),
        Format::Json => report.json(),
        Format::Junit => report.junit()?,
        Format::Tap => report.tap(),
    })?;
    if report.cases.iter().all(|case| case.calls == 0) {
        return Err(Error::Sandbox("none of the cases could be staged on this machine".into()));
    }
    Ok((!report.passed() && arguments.save_baseline.is_none()).into())
}

fn rules(format: Plain) -> String {
    let all = Rule::ALL.iter().map(|rule| rule.about());
    match format {
        Plain::Json => format!(
            "{:#}\n",
            json!({ "format_version": FORMAT_VERSION, "findings": [], "rules": all.collect::<Vec<_>>() })
        ),
        Plain::Text => all
            .map(|rule| {
                text::diagnostic(
                    rule.verdict,
                    rule.id,
                    rule.statement,
                    &[("source", rule.source.into())],
                )
            })
            .collect(),
    }
}
