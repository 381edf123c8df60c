//! `pwconform explain`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::arguments::{ExplainArguments, Prose};
use super::check::Check;
use crate::explain::{Baseline, Cause, FailingCase, Known, Lab, Subject};
use crate::generate::corpus;
use crate::judge::Finding;
use crate::model::error::{Error, Result};
use crate::model::libc::Libc;
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::Output;
use crate::model::transcript::Event;
use crate::report::Report;
use crate::report::bug_report::{self, BugReport};
use crate::run::target::Target;

/// How a check is run, with whatever shows its progress.
type Runner<'a> = &'a dyn Fn(&Check) -> Result<Report>;

fn shipped() -> Result<Vec<Baseline>> {
    corpus::baselines().map(|(name, bytes)| Baseline::parse(name, bytes)).collect()
}

pub fn text(arguments: &ExplainArguments, run: Runner<'_>) -> Result<String> {
    let (markdown, known) =
        (arguments.format == Prose::Markdown, arguments.baseline.choice().read()?);
    let target: Target = arguments.target.parse()?;
    if let Some(rule) = Rule::named(&arguments.id) {
        let mut causes = Vec::new();
        for it in shipped()? {
            let own = it.blocks.iter().filter(|block| block.broken.rule == rule);
            causes.extend(own.map(|block| format!("{} in {}", block.id, it.target)));
        }
        causes.sort();
        return Ok(bug_report::rule(rule, &causes, markdown));
    }
    let Subject { mut libc, mut pool } = Subject::open(&target)?;
    let mut lab = Lab::new(pool.first(), libc.dialect);
    let (mut cause, recorded) = find(arguments, known(&libc)?, &mut lab, run)?;
    let absence = recorded
        .as_ref()
        .map(|_| format!("as its baseline has it; {} does not fail so", libc.label));
    let mut experiments = Vec::new();
    if recorded.is_none() {
        experiments = cause.experiments(&mut lab)?;
        cause.try_streams(&mut lab)?;
    }
    let witness = if markdown { cause.plainest().shown } else { cause.shown.clone() };
    let others = match witness.case.is_for_module() {
        true => Vec::new(),
        false => elsewhere(&witness, Some(&libc).filter(|_| recorded.is_none())),
    };
    libc.label = recorded.filter(|label| !label.is_empty()).unwrap_or(libc.label);
    let bug_report = BugReport { libc, cause, absence, experiments, others };
    Ok(if markdown { bug_report.markdown() } else { bug_report.text() })
}

/// The cause, and if the target does not show it, the libc that it was recorded from.
fn find(
    arguments: &ExplainArguments,
    known: Known,
    lab: &mut Lab<'_>,
    run: Runner<'_>,
) -> Result<(Cause, Option<String>)> {
    let id = &*arguments.id;
    let from = |known: &Known, (cause, shows): (Cause, bool)| {
        (cause, (!shows).then(|| show::tame(known.baseline.target.as_bytes())))
    };
    if let Some(found) = known.cause(lab, id)? {
        return Ok(from(&known, found));
    }
    let mut ids: BTreeSet<_> = known.baseline.blocks.into_iter().map(|block| block.id).collect();
    let mut check =
        Check::new(arguments.target.parse()?).filter(arguments.filter.clone().unwrap_or_default());
    check.baseline = arguments.baseline.choice();
    let mut places = vec![arguments.case_files.clone()];
    places.extend(Some(saved_findings()).filter(|files| !files.is_empty() && places[0].is_empty()));
    // An id that starts with no rule is a slip, and no run will find it.
    for files in places.into_iter().filter(|_| id.split('/').next().and_then(Rule::named).is_some())
    {
        let report = run(&files.into_iter().fold(check.clone(), Check::case_file))?;
        ids.extend(report.causes.iter().map(|cause| cause.block.id.clone()));
        if let Some(cause) = report.causes.into_iter().find(|cause| cause.block.id == id) {
            return Ok((cause, None));
        }
    }
    for other in shipped()?.into_iter().map(|baseline| Known::of(None, baseline)) {
        if let Some(found) = other.cause(lab, id)? {
            return Ok(from(&other, found));
        }
        ids.extend(other.baseline.blocks.into_iter().map(|block| block.id));
    }
    let mut near: Vec<_> =
        ids.iter().map(|it| &**it).chain(Rule::ALL.iter().map(|it| it.id())).collect();
    near.sort_by_cached_key(|it| (!it.contains(id), strsim::levenshtein(it, id)));
    let near: String = near.iter().take(5).map(|it| format!("\n  {it}")).collect();
    Err(Error::Usage(format!(
        "no cause or rule is called `{}`; the nearest are:{near}",
        show::tame(id.as_bytes())
    )))
}

/// The case files that `fuzz` has saved in its usual place.
fn saved_findings() -> Vec<PathBuf> {
    let files = std::fs::read_dir("findings").into_iter().flatten().flatten().map(|it| it.path());
    let cases: BTreeSet<_> =
        files.filter(|it| it.extension().is_some_and(|it| it == "case")).collect();
    cases.into_iter().collect()
}

/// What each libc at hand does with the witness, but for `own`. A dialect stands in for musl.
fn elsewhere(witness: &FailingCase, own: Option<&Libc>) -> Vec<(String, String)> {
    let mut all = Vec::new();
    for name in ["host", "musl", "dietlibc", "reference"] {
        let is_missing =
            |name: &str| name.parse::<Target>().is_ok_and(|it| it.missing_package().is_some());
        let name = if name == "musl" && is_missing(name) { "reference:musl" } else { name };
        let tried = name.parse().and_then(|target| Subject::open(&target)).and_then(|mut it| {
            let does = match own.is_some_and(|own| own.label == it.libc.label) {
                true => None,
                false => Some(does(&mut Lab::new(it.pool.first(), it.libc.dialect), witness)?),
            };
            let label = it.libc.label.replace("reference:musl", "musl, as its dialect predicts");
            Ok(does.map(|does| (label.replace("reference", "pwgrp, the reference"), does)))
        });
        match tried {
            Ok(tried) => all.extend(tried),
            Err(_) if is_missing(name) => {
                all.push((name.into(), "not tried, as it is not installed".into()))
            }
            Err(error) => all.push((
                name.into(),
                format!("not tried: {}", show::tame(error.to_string().as_bytes())),
            )),
        }
    }
    all
}

fn does(lab: &mut Lab<'_>, witness: &FailingCase) -> Result<String> {
    if let Some(absent) = witness.case.actions().find(|it| !lab.has(it.call.function)) {
        return Ok(format!("has no {}", absent.call.function));
    }
    let (symptom, case) = (witness.symptom(), witness.case.clone());
    let rank = |it: &Finding, _| {
        let broken = it.mismatch.broken;
        let is_akin =
            broken.symptom.class() == symptom.class() || broken.symptom.output <= Output::Process;
        (broken.rule.counts() && is_akin).then_some(u8::from(broken.symptom != symptom))
    };
    Ok(match lab.observe(case, rank)? {
        Err(why) => format!("not tried: {why}"),
        Ok(Some(it)) if it.symptom() == symptom => {
            format!("the same fault, {}", it.finding.mismatch.observed)
        }
        Ok(Some(it)) => format!("wrong in another way, {}", it.finding.mismatch.observed),
        Ok(None) => match lab.run_of(&witness.case)?.last() {
            Some(Event::Call(it))
                if symptom.output <= Output::Login || it.seen.value.entry().is_none() =>
            {
                format!("no such fault, {}", it.outcome())
            }
            _ => "no such fault".into(),
        },
    })
}
