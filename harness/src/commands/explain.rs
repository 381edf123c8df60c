//! `pwconform explain`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::arguments::{ExplainArguments, TextOrMarkdown};
use super::check::Check;
use super::output::note;
use crate::baseline::{Baseline, LoadedBaseline};
use crate::explain::{Cause, FailingCase, Runner, needed_data, run_last_step};
use crate::generate::corpus;
use crate::model::error::{Error, Result};
use crate::model::function::Shape;
use crate::model::rule::{Rule, Verdict};
use crate::model::show;
use crate::model::symptom::{Output, SymptomClass};
use crate::model::transcript::Event;
use crate::report::Report;
use crate::report::bug_report::{self, BugReport, OtherLibc};
use crate::report::reproducer::Reproducer;
use crate::run::reproducer;
use crate::run::target::Target;
use crate::suite::{OpenTarget, SessionRunner};

const NOT_TRIED: &str = "not tried";

/// Runs a check, and shows its progress.
type RunCheck<'a> = &'a dyn Fn(&Check) -> Result<Report>;

/// A cause that has been asked for.
struct Found {
    cause: Cause,
    /// If the target does not show the cause, the libc that its baseline was saved from.
    recorded_on: Option<String>,
}

fn shipped_baselines() -> Result<Vec<Baseline>> {
    corpus::baselines().map(|(name, bytes)| Baseline::parse(name, bytes)).collect()
}

pub fn text(arguments: &ExplainArguments, run_check: RunCheck<'_>) -> Result<String> {
    let is_markdown = arguments.format == TextOrMarkdown::Markdown;
    let baseline = arguments.baseline.source().read(None)?;
    let named_target: Target = arguments.target.parse()?;
    if let Some(rule) = Rule::named(&arguments.id) {
        let mut causes = Vec::new();
        for shipped in shipped_baselines()? {
            let of_rule = shipped.causes.iter().filter(|cause| cause.rule == rule);
            causes.extend(of_rule.map(|cause| format!("{} in {}", cause.id, shipped.target)));
        }
        causes.sort();
        return Ok(bug_report::rule(rule, &causes, is_markdown));
    }

    let mut target = OpenTarget::open(&named_target)?;
    let baseline = baseline.map_or_else(|| LoadedBaseline::shipped(&target.libc), Ok)?;
    let Found { mut cause, recorded_on } = find(arguments, &mut target, baseline.file, run_check)?;
    let OpenTarget { mut libc, mut pool } = target;

    let is_shown = recorded_on.is_none();
    let runner = &mut SessionRunner::new(pool.first(), libc.dialect);
    if is_shown {
        cause.examine(runner)?;
    }
    let mut worst = cause.worst_form().clone();
    let mut experiments = Vec::new();
    let (mut contrast, mut milder) = (None, None);
    if is_shown {
        experiments = worst.experiments(runner)?;
        worst.try_streams(runner)?;
        if worst.citation().verdict == Verdict::Hazard && worst.streamed.is_none() {
            contrast = worst.contrast(runner)?;
        }
        // A report on a crash or a bad pointer needs a program that shows just that.
        let needs_sandbox = worst.with_simplest_witness().shown.function().shape() != Shape::Read;
        if needs_sandbox
            && contrast.is_none()
            && worst.shown.symptom().class() == SymptomClass::Answer
        {
            milder = worst.milder_in_stream(runner)?;
        }
    }

    let absence =
        (!is_shown).then(|| format!("as its baseline has it; {} does not fail so", libc.label));
    let platform = named_target.platform(&libc.facts.provider)?;
    let own_label = is_shown.then(|| libc.label.clone());
    libc.label = recorded_on.filter(|label| !label.is_empty()).unwrap_or(libc.label);
    let mut candidates = Reproducer::candidates(&worst, &libc, contrast.as_ref(), milder.as_ref());
    let mut reproducer = if is_shown { first_that_fails(candidates) } else { candidates.remove(0) };
    if reproducer.cause.shown.case != worst.shown.case {
        reproducer.cause.locate(runner)?;
    }
    if is_markdown && !reproducer.failed_as_it_should() {
        note(&reproducer.verdict());
    }

    let witness = if is_markdown { &reproducer.subject(&cause).shown } else { &worst.shown };
    let others = match witness.case.is_for_module() {
        true => Vec::new(),
        false => on_other_libcs(witness, own_label.as_deref()),
    };
    let report =
        BugReport { libc, cause, absence, experiments, contrast, others, platform, reproducer };
    Ok(if is_markdown { report.markdown() } else { report.text() })
}

/// Runs each program in turn, and gives the first that fails as it should. If none does, it gives
/// the last, which is closest to the witness.
fn first_that_fails(mut candidates: Vec<Reproducer>) -> Reproducer {
    loop {
        let mut candidate = candidates.remove(0);
        candidate.run = reproducer::run(&candidate.program);
        if candidate.failed_as_it_should() || candidates.is_empty() {
            return candidate;
        }
    }
}

/// Looks for the cause in the baseline, in a check, and in the other libcs' baselines.
fn find(
    arguments: &ExplainArguments,
    target: &mut OpenTarget,
    baseline: Baseline,
    run_check: RunCheck<'_>,
) -> Result<Found> {
    let id = &*arguments.id;
    let mut ids: BTreeSet<_> = baseline.causes.iter().map(|cause| cause.id.clone()).collect();
    // Cases that the user names may show new answers of a cause that the baseline has.
    let names_cases = arguments.filter.is_some() || !arguments.case_files.is_empty();
    if names_cases || !ids.contains(id) {
        for cause in causes_of_check(arguments, run_check)? {
            if cause.record.id == id && !(cause.known && ids.contains(id)) {
                return Ok(Found { cause, recorded_on: None });
            }
            ids.extend((cause.record.id != id).then_some(cause.record.id));
        }
    }
    for baseline in [baseline].into_iter().chain(shipped_baselines()?) {
        ids.extend(baseline.causes.iter().map(|cause| cause.id.clone()));
        if let Some(found) = from_baseline(target, baseline, id)? {
            return Ok(found);
        }
    }

    let rules = Rule::ALL.iter().map(|rule| rule.id());
    let mut nearest: Vec<_> = ids.iter().map(String::as_str).chain(rules).collect();
    nearest.sort_by_cached_key(|other| (!other.contains(id), strsim::levenshtein(other, id)));
    let nearest: String = nearest.iter().take(5).map(|other| format!("\n  {other}")).collect();
    let id = show::printable(id.as_bytes());
    Err(Error::Usage(format!("no cause or rule is called `{id}`; the nearest are:{nearest}")))
}

/// The causes that a check finds. If the built-in cases do not show the one that is wanted, the cases
/// that `fuzz` has saved are checked too.
fn causes_of_check(arguments: &ExplainArguments, run_check: RunCheck<'_>) -> Result<Vec<Cause>> {
    // An id that starts with no rule is a slip, and no run will find it.
    if arguments.id.split('/').next().and_then(Rule::named).is_none() {
        return Ok(Vec::new());
    }
    let mut check =
        Check::new(arguments.target.parse()?).filter(arguments.filter.clone().unwrap_or_default());
    check.baseline = arguments.baseline.source();
    let causes_in = |files: Vec<PathBuf>| -> Result<_> {
        Ok(run_check(&files.into_iter().fold(check.clone(), Check::case_file))?.causes)
    };
    let mut causes = causes_in(arguments.case_files.clone())?;
    let is_found = causes.iter().any(|cause| cause.record.id == arguments.id);
    let saved = saved_findings();
    if !is_found && arguments.case_files.is_empty() && !saved.is_empty() {
        causes.extend(causes_in(saved)?);
    }
    Ok(causes)
}

/// The baseline's cause with this id, as its witnesses fail on the target, or else as recorded.
fn from_baseline(target: &mut OpenTarget, baseline: Baseline, id: &str) -> Result<Option<Found>> {
    let Some(record) = baseline.cause(id).cloned() else { return Ok(None) };
    let saved_from = show::printable(baseline.target.as_bytes());
    let mut only = LoadedBaseline::new(None, Baseline { causes: vec![record.clone()], ..baseline });
    target.run_witnesses(&mut only, |_| true)?;

    let status = &only.witnesses[0];
    let (mut cause, recorded_on) = match status.failing.split_first() {
        Some((worst, others)) => {
            let runner = &mut SessionRunner::new(target.pool.first(), target.libc.dialect);
            let needed_data = needed_data(runner, &record, worst)?;
            (
                Cause {
                    also_shown: others.to_vec(),
                    needed_data,
                    ..Cause::new(record, worst.clone())
                },
                None,
            )
        }
        None => (Cause::new(record.clone(), record.as_recorded()), Some(saved_from)),
    };
    cause.known = status.changed.is_empty();
    Ok(Some(Found { cause, recorded_on }))
}

/// The case files that `fuzz` has saved in its usual place.
fn saved_findings() -> Vec<PathBuf> {
    let entries = std::fs::read_dir("findings").into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "case"));
    paths.sort();
    paths
}

/// What each libc on this machine does with the witness, but for the one labelled `own`.
fn on_other_libcs(witness: &FailingCase, own: Option<&str>) -> Vec<OtherLibc> {
    let is_missing =
        |name: &str| name.parse::<Target>().is_ok_and(|target| target.missing_package().is_some());
    let mut rows = Vec::new();
    for name in ["host", "musl", "dietlibc", "reference"] {
        let (name, label) = match name {
            "musl" if is_missing(name) => ("reference:musl", Some("musl, as its dialect predicts")),
            "reference" => (name, Some("pwgrp, the reference")),
            _ => (name, None),
        };
        let row = || -> Result<_> {
            let OpenTarget { libc, mut pool } = OpenTarget::open(&name.parse()?)?;
            if own == Some(&libc.label) {
                return Ok(None);
            }
            let behaviour =
                behaviour(&mut SessionRunner::new(pool.first(), libc.dialect), witness)?;
            let is_real_and_tried = label.is_none() && !behaviour.starts_with(NOT_TRIED);
            let name = label.map_or(libc.label, String::from);
            Ok(Some(OtherLibc { name, behaviour, is_real_and_tried }))
        };
        rows.extend(row().unwrap_or_else(|error| {
            let why = match is_missing(name) {
                true => format!("{NOT_TRIED}, as it is not installed"),
                false => format!("{NOT_TRIED}: {}", show::printable(error.to_string().as_bytes())),
            };
            Some(OtherLibc { name: name.into(), behaviour: why, is_real_and_tried: false })
        }));
    }
    rows
}

/// What the runner's libc does with the witness, in words.
fn behaviour(runner: &mut dyn Runner, witness: &FailingCase) -> Result<String> {
    if let Some(absent) =
        witness.case.actions().find(|action| !runner.facts().has(action.call.function))
    {
        return Ok(format!("has no {}", absent.call.function));
    }
    let wanted = witness.symptom();
    let outcome = run_last_step(runner, witness.case.clone())?;
    let wrong = outcome.best(|finding| {
        let symptom = finding.symptom();
        let is_related = symptom.class() == wanted.class()
            || symptom.output.is_answer()
            || symptom.output == Output::Process;
        (finding.rule().can_fail_run() && is_related).then_some(usize::from(symptom != wanted))
    });
    Ok(match (wrong, outcome.not_run, outcome.run.last()) {
        (Some(wrong), ..) if wrong.symptom() == wanted => {
            format!("the same fault, {}", wrong.finding.mismatch.observed)
        }
        (Some(wrong), ..) => format!("wrong in another way, {}", wrong.finding.mismatch.observed),
        (None, Some(why), _) => format!("{NOT_TRIED}: {why}"),
        (None, None, Some(Event::Call(last)))
            if wanted.output.is_answer() || last.seen.value.entry().is_none() =>
        {
            format!("no such fault, {}", last.outcome())
        }
        _ => "no such fault".into(),
    })
}
