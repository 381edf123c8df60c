//! Runs the command that the command line names. The exit status is 0 for nothing new, 1 for
//! findings, and 2 if the command could not run.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use clap::Parser;
use serde_json::json;

use super::arguments::{CheckArguments, CheckFormat, Cli, Command, TextOrJson};
use super::check::Check;
use super::output::{self, note, print};
use super::{diff, explain, fuzz, recheck, repro, scenario};
use crate::generate::{self, corpus};
use crate::model::error::{Context, Error, Result};
use crate::model::rule::Rule;
use crate::model::show;
use crate::report::{FORMAT_VERSION, Report, html, text, trace};
use crate::run::session::Isolation;
use crate::run::target::{Target, probe};
use crate::suite::OpenTarget;
use crate::suite::clock::TimeLimit;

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

/// Runs the check, and shows on standard error how far it has come.
fn with_progress(check: &Check) -> Result<Report> {
    let done = AtomicUsize::new(0);
    let total = AtomicUsize::new(0);
    let status = || match (done.load(Relaxed), total.load(Relaxed)) {
        (_, 0) => "starting the target".into(),
        (done, total) if done < total => format!("{done} of {total} cases"),
        (_, total) => format!("explaining what {} showed", show::count(total, "case")),
    };
    let on_progress = |cases_done, case_count| {
        done.store(cases_done, Relaxed);
        total.store(case_count, Relaxed);
    };
    output::with_progress(Duration::from_secs(10), &status, || check.run_with(&on_progress))
}

/// Runs the command, and gives its exit status.
fn run(command: Command) -> Result<u8> {
    match command {
        Command::Check(arguments) => check(arguments),
        Command::Recheck(arguments) => recheck::command(&arguments),
        Command::Explain(arguments) => {
            print(&explain::text(&arguments, &with_progress)?).map(|()| 0)
        }
        Command::Fuzz(arguments) => fuzz::command(arguments),
        Command::Repro { case, target, rule, function } => {
            let wanted = repro::Wanted::new(rule.as_deref(), function.as_deref())?;
            print(&repro::for_case(&corpus::find(&case)?, &target.parse()?, wanted)?).map(|()| 0)
        }
        Command::Diff { target, passwd, group, strict, format } => {
            let comparison = diff::compare(&parse_targets(&target)?, [passwd, group])?;
            print(&if format == TextOrJson::Json { comparison.json() } else { comparison.text() })?;
            Ok(comparison.fails(strict).into())
        }
        Command::Report { target, out } => write_matrix(parse_targets(&target)?, &out).map(|()| 0),
        Command::Run { list: true, .. } => print(&scenario::list()).map(|()| 0),
        Command::Run { scenario: Some(name), same_output, program, .. } if name == "all" => {
            scenario::run_all(&program, same_output)
        }
        Command::Run { same_output: true, .. } => Err(Error::Usage(
            "--same-output needs --scenario all, since it compares the scenarios with each other"
                .into(),
        )),
        Command::Run { scenario, passwd, group, program, .. } => {
            scenario::run(scenario.as_deref(), [passwd, group], program)
        }
        Command::BenchFuzz => print(&(fuzz::bench()? + "\n")).map(|()| 0),
        Command::Trace { cases, target } => print_traces(&cases, &target.parse()?).map(|()| 0),
        Command::Rules { format } => print(&rules(format)).map(|()| 0),
        Command::ProbeSource => print(&probe::source()).map(|()| 0),
    }
}

fn parse_targets(texts: &[String]) -> Result<Vec<Target>> {
    texts.iter().map(|text| text.parse()).collect()
}

/// Checks each target, writes the matrix of them all into `folder`, and prints the page's path.
fn write_matrix(targets: Vec<Target>, folder: &Path) -> Result<()> {
    let path = folder.join("index.html");
    let cannot_write = format!("cannot write {}", show::path(&path));
    std::fs::create_dir_all(folder).context(&cannot_write)?;
    let mut reports = Vec::new();
    for target in targets {
        let mut check = Check::new(target);
        check.for_reproducers = true;
        reports.push(with_progress(&check)?);
    }
    std::fs::write(&path, html::page(&reports)?).context(cannot_write)?;
    print(&format!("{}\n", show::path(&path)))
}

/// Runs each case on the target, and prints its transcript.
fn print_traces(cases: &[PathBuf], target: &Target) -> Result<()> {
    let cases = cases.iter().map(|case| corpus::find(case)).collect::<Result<Vec<_>>>()?;
    let OpenTarget { libc, mut pool } = OpenTarget::open(target)?;
    for case in &cases {
        let case = &generate::adapted_or_refused(case, &libc)?;
        let heading = if cases.len() > 1 { format!("case {}\n", case.name) } else { String::new() };
        let transcript = pool.first().run(case, Isolation::Fresh)?;
        print(&(heading + &trace::text(case, &transcript, libc.dialect)))?;
    }
    Ok(())
}

fn check(arguments: CheckArguments) -> Result<u8> {
    let check = Check::new(arguments.target.parse()?).filter(arguments.filter.unwrap_or_default());
    let mut check = arguments.case_files.into_iter().fold(check, Check::case_file);
    check.baseline = arguments.baseline.source();
    check.policy = arguments.policy.parse()?;
    check.save = arguments.save_baseline;
    check.time = match arguments.time {
        None => Some(TimeLimit::Default),
        Some(0) => None,
        Some(seconds) => Some(TimeLimit::Given(Duration::from_secs(seconds.into()))),
    };
    let report = with_progress(&check)?;
    print(&match arguments.format {
        CheckFormat::Text => report.text(arguments.verbose),
        CheckFormat::Json => report.json(),
        CheckFormat::Junit => report.junit()?,
        CheckFormat::Tap => report.tap(),
    })?;
    // The text report has these lines in it. The other formats have no place for them.
    if !matches!(arguments.format, CheckFormat::Text) {
        report.remarks().iter().for_each(|remark| note(remark));
    }
    if report.findings.is_empty() && report.cases.iter().all(|case| case.calls == 0) {
        return Err(Error::Sandbox("none of the cases could be staged on this machine".into()));
    }
    Ok((!report.passed() && check.save.is_none()).into())
}

/// What `pwconform rules` prints.
fn rules(format: TextOrJson) -> String {
    match format {
        TextOrJson::Text => Rule::ALL.iter().copied().map(rule_text).collect(),
        TextOrJson::Json => {
            let rules: Vec<_> = Rule::ALL.iter().copied().map(rule_json).collect();
            let document =
                json!({ "format_version": FORMAT_VERSION, "findings": [], "rules": rules });
            format!("{document:#}\n")
        }
    }
}

fn rule_json(rule: Rule) -> serde_json::Value {
    let about = rule.about();
    json!({
        "id": about.id,
        "verdict": about.verdict,
        "source": rule.source(),
        "statement": about.statement,
    })
}

fn rule_text(rule: Rule) -> String {
    let about = rule.about();
    let limits = rule.limits();
    let limits = if limits.is_empty() { String::new() } else { format!("only a hazard {limits}") };
    let rows = [("source", rule.source()), ("but", limits)];
    text::diagnostic(about.verdict, about.id, about.statement, &rows)
}
