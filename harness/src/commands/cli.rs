//! The command line: exit 0 for nothing new, 1 for findings, 2 if it could not run.

use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use clap::Parser;
use serde_json::json;

use super::arguments::{CheckArguments, Cli, Command, Format, Plain};
use super::check::Check;
use super::output::{self, note, print};
use super::{diff, explain, fuzz, recheck, repro, scenario};
use crate::generate::{self, corpus};
use crate::model::error::{Context, Error, Result};
use crate::model::rule::Rule;
use crate::model::show;
use crate::report::{FORMAT_VERSION, Report, html, text, trace};
use crate::run::session::Isolation;
use crate::run::target::probe;
use crate::suite::OpenTarget;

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

fn with_progress(check: &Check) -> Result<Report> {
    let (done, all) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let status = || match (done.load(Relaxed), all.load(Relaxed)) {
        (_, 0) => "starting the target".into(),
        (done, all) if done < all => format!("{done} of {all} cases"),
        (_, all) => format!("explaining what {} showed", show::count(all, "case")),
    };
    let hear = |now, of| (done.store(now, Relaxed), all.store(of, Relaxed)).0;
    output::with_progress(Duration::from_secs(10), &status, || check.run_with(&hear))
}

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
            let targets = target.iter().map(|text| text.parse()).collect::<Result<Vec<_>>>()?;
            let comparison = diff::compare(&targets, [passwd, group])?;
            print(&if format == Plain::Json { comparison.json() } else { comparison.text() })?;
            Ok(comparison.fails(strict).into())
        }
        Command::Report { target, out } => {
            let targets = target.iter().map(|text| text.parse()).collect::<Result<Vec<_>>>()?;
            let path = out.join("index.html");
            let action = format!("cannot write {}", show::path(&path));
            std::fs::create_dir_all(&out).context(&action)?;
            let reports = targets
                .into_iter()
                .map(|target| {
                    let mut check = Check::new(target);
                    check.for_programs = true;
                    with_progress(&check)
                })
                .collect::<Result<Vec<_>>>()?;
            std::fs::write(&path, html::page(&reports)?).context(action)?;
            print(&format!("{}\n", show::path(&path))).map(|()| 0)
        }
        Command::Run { list: true, .. } => print(&scenario::list()).map(|()| 0),
        Command::Run { scenario: Some(name), program, .. } if name == "all" => {
            scenario::run_all(&program)
        }
        Command::Run { scenario, passwd, group, program, .. } => {
            scenario::run(scenario.as_deref(), [passwd, group], program)
        }
        Command::BenchFuzz => print(&(fuzz::bench()? + "\n")).map(|()| 0),
        Command::Trace { cases, target } => {
            let cases = cases.iter().map(|case| corpus::find(case)).collect::<Result<Vec<_>>>()?;
            let OpenTarget { libc, mut pool } = OpenTarget::open(&target.parse()?)?;
            for case in &cases {
                let case = &generate::fitted_or_refused(case, &libc)?;
                let heading =
                    if cases.len() > 1 { format!("case {}\n", case.name) } else { String::new() };
                print(
                    &(heading
                        + &trace::text(
                            case,
                            &pool.first().run(case, Isolation::Fresh)?,
                            libc.dialect,
                        )),
                )?;
            }
            Ok(0)
        }
        Command::Rules { format } => print(&rules(format)).map(|()| 0),
        Command::ProbeSource => print(&probe::source()).map(|()| 0),
    }
}

fn check(arguments: CheckArguments) -> Result<u8> {
    let check = Check::new(arguments.target.parse()?).filter(arguments.filter.unwrap_or_default());
    let mut check = arguments.case_files.into_iter().fold(check, Check::case_file);
    (check.baseline, check.save) = (arguments.baseline.source(), arguments.save_baseline);
    check.time = (arguments.time > 0).then(|| Duration::from_secs(arguments.time.into()));
    let report = with_progress(&check)?;
    print(&match arguments.format {
        Format::Text => report.text(arguments.verbose),
        Format::Json => report.json(),
        Format::Junit => report.junit()?,
        Format::Tap => report.tap(),
    })?;
    // The text report has these lines in it. The other formats have no place for them.
    if !matches!(arguments.format, Format::Text) {
        report.remarks().iter().for_each(|remark| note(remark));
    }
    if report.findings.is_empty() && report.cases.iter().all(|case| case.calls == 0) {
        return Err(Error::Sandbox("none of the cases could be staged on this machine".into()));
    }
    Ok((!report.passed() && check.save.is_none()).into())
}

fn rules(format: Plain) -> String {
    let all = Rule::ALL.iter().map(|rule| {
        let it = rule.about();
        json!({ "id": it.id, "verdict": it.verdict, "source": rule.source(), "statement": it.statement })
    });
    match format {
        Plain::Json => format!(
            "{:#}\n",
            json!({ "format_version": FORMAT_VERSION, "findings": [], "rules": all.collect::<Vec<_>>() })
        ),
        Plain::Text => Rule::ALL.iter().map(|&rule| described(rule)).collect(),
    }
}

fn described(rule: Rule) -> String {
    let (about, limits) = (rule.about(), rule.limits());
    let limits = if limits.is_empty() { String::new() } else { format!("only a hazard {limits}") };
    let rows = [("source", rule.source()), ("but", limits)];
    text::diagnostic(about.verdict, about.id, about.statement, &rows)
}
