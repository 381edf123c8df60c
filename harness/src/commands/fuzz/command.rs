//! `pwconform fuzz`.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use clap::ValueEnum;

use super::campaign::{Campaign, Gathered};
use super::fuzzer::Fuzzer;
use crate::baseline::LoadedBaseline;
use crate::commands::arguments::FuzzArguments;
use crate::commands::check::Check;
use crate::commands::output::{note, print, with_progress};
use crate::explain::{CaseFinding, Cause};
use crate::generate::{self, Profile};
use crate::model::case::{Case, family_name, family_named};
use crate::model::error::{Context, Error, Result};
use crate::model::{document, show};
use crate::report::{CommandHints, fixes, scope, text};
use crate::run::pool::{self, Pool};
use crate::run::sandbox::Mechanism;
use crate::run::session::Isolation;
use crate::suite::clock::Deadline;
use crate::suite::{Budget, OpenTarget, Plan, detect, run_suite};

const DEFAULT_SECONDS: u32 = 60;
/// How long past its time a run may go on explaining.
const GRACE: Duration = Duration::from_secs(2);

/// What the generated cases have shown.
struct Outcome {
    findings: Vec<CaseFinding>,
    /// What was run.
    heading: String,
    /// Lines about what was not.
    remarks: String,
}

pub fn command(arguments: FuzzArguments) -> Result<u8> {
    let policy = arguments.policy.parse()?;
    let baseline = arguments.baseline.source().read(arguments.save_baseline.as_deref())?;
    if arguments.out.exists() && !arguments.out.is_dir() {
        let out = show::path(&arguments.out);
        return Err(Error::Usage(format!("cannot save findings in {out}: it is not a folder")));
    }
    let is_open_ended = arguments.runs.is_none() && arguments.artifact.is_none();
    let seconds = arguments.time.or(is_open_ended.then_some(DEFAULT_SECONDS));
    let deadline = seconds.map(|seconds| Deadline::after(Duration::from_secs(seconds.into())));

    let mut target = OpenTarget::open(&arguments.target.parse()?)?;
    target.finish_by(deadline.as_ref().map(|deadline| deadline.extended_by(GRACE)));
    let mut baseline = baseline.map_or_else(|| LoadedBaseline::shipped(&target.libc), Ok)?;
    if let Some(name) = &arguments.dialect {
        let tuned = |family| detect::tuned(target.pool.first(), family);
        target.libc.dialect = family_named(name).map(tuned).transpose()?;
    }
    target.run_witnesses(&mut baseline, |_| true)?;
    let mut fuzzer = Fuzzer::new(target.libc.clone(), baseline);
    fuzzer.allowed.policy = policy;
    fuzzer.requires_predictions |= arguments.dialect.is_some();

    let outcome = match &arguments.artifact {
        Some(path) => replay(&fuzzer, &mut target.pool, path, arguments.profile)?,
        None => campaign(&fuzzer, &mut target.pool, &arguments, deadline)?,
    };
    report(&arguments, &mut target, fuzzer, outcome)
}

/// Explains the findings, saves them, and prints the report. Gives the exit status.
fn report(
    arguments: &FuzzArguments,
    target: &mut OpenTarget,
    mut fuzzer: Fuzzer,
    outcome: Outcome,
) -> Result<u8> {
    let mut check = Check::new(arguments.target.parse()?);
    check.baseline = arguments.baseline.source();
    check.save = arguments.save_baseline.clone();
    check.policy = fuzzer.allowed.policy.clone();
    let hints = check.hints();
    let old_format = fixes::old_format_remark(fuzzer.baseline.file.oldest_format(), &hints);

    let explaining = || "explaining what was found".into();
    let (mut causes, saved) =
        with_progress(Duration::from_secs(10), &explaining, || match &arguments.save_baseline {
            None => Ok((fuzzer.causes(&mut target.pool, outcome.findings)?, None)),
            Some(path) => add_to_baseline(target, &mut fuzzer, outcome.findings, path, &hints),
        })?;
    if !causes.is_empty() && target.is_late() {
        note(
            "the time ran out before all was explained; `pwconform check` on a saved case goes on with that",
        );
    }
    target.experiments(Budget::Unlimited).examine(&mut causes)?;
    for cause in &causes {
        let case_file = save_case(&arguments.out, &fuzzer, cause)?;
        print(&text::cause(cause, Some(&check.clone().case_file(case_file).hints())))?;
    }

    let count = show::count(causes.len(), "finding");
    let (verdict, status) = match saved {
        Some(saved) => (saved, 0),
        None if causes.is_empty() => ("ok: nothing new".into(), 0),
        None => (format!("FAILED: {count}, saved in {}", show::path(&arguments.out)), 1),
    };
    let old_format = old_format.map(|remark| remark + "\n").unwrap_or_default();
    let allowed = scope::allowed_text(&fuzzer.allowed.policy, &fuzzer.allowed.ids());
    let remarks = scope::text(&target.libc.facts) + &outcome.remarks + &allowed;
    print(&format!("{}, {count}\n{remarks}{old_format}{verdict}\n", outcome.heading))?;
    Ok(status)
}

/// Explains the findings in full, and saves their causes to `path`. Gives those that are new, and
/// the lines that say what was saved.
fn add_to_baseline(
    target: &mut OpenTarget,
    fuzzer: &mut Fuzzer,
    new_findings: Vec<CaseFinding>,
    path: &Path,
    hints: &CommandHints,
) -> Result<(Vec<Cause>, Option<String>)> {
    target.finish_by(None);
    let result = run_suite(
        target,
        &mut fuzzer.baseline,
        Plan {
            saves: true,
            policy: fuzzer.allowed.policy.clone(),
            new_findings,
            ..Plan::default()
        },
        &|_, _| {},
    )?;
    let updated = result.updated.unwrap_or_default();
    updated.save(path)?;

    let mut causes = fuzzer.new_causes(result.assessment);
    causes.retain(|cause| cause.record.rule.can_fail_run());
    let lines = fixes::progress_text(&result.progress)
        + &fixes::saved_line(updated.causes.len(), &causes, hints);
    Ok((causes, Some(lines)))
}

/// Writes the cause's witness into `folder`, and gives its path.
fn save_case(folder: &Path, fuzzer: &Fuzzer, cause: &Cause) -> Result<PathBuf> {
    let about = format!("{} ({}).", cause.summary(), fuzzer.libc.label);
    let text = Case { about, ..cause.shown.case.clone() }.to_string();
    let name = cause.record.id.replace('/', "-");
    let path = folder.join(format!("{name}-{:04x}.case", show::hash(text.as_bytes()) & 0xffff));
    let write = || std::fs::create_dir_all(folder).and_then(|()| std::fs::write(&path, text));
    write().context(format!("cannot write {}", show::path(&path)))?;
    Ok(path)
}

/// Runs the one case that a libFuzzer artifact stands for.
fn replay(
    fuzzer: &Fuzzer,
    pool: &mut Pool,
    path: &Path,
    profile: Option<Profile>,
) -> Result<Outcome> {
    let input = document::read(path)?;
    let file = show::path(path);
    let by_folder = || {
        Profile::from_str(path.canonicalize().ok()?.parent()?.file_name()?.to_str()?, false).ok()
    };
    let profile = profile.or_else(by_folder).ok_or_else(|| {
        Error::Usage(format!("{file}: say which cargo-fuzz target made it, with --profile"))
    })?;
    let case = generate::from_input(profile, &input)
        .ok_or_else(|| Error::Usage(format!("{file}: the fuzz targets ignore this input")))?;
    let new = fuzzer.run(pool.first(), case, Isolation::Fresh)?.new;
    Ok(Outcome {
        findings: new.into_iter().map(|new| new.found).collect(),
        heading: format!("{}: replayed {file}", fuzzer.libc.label),
        remarks: String::new(),
    })
}

fn seed_from_clock() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64 % 1_000_000_000)
}

fn campaign(
    fuzzer: &Fuzzer,
    pool: &mut Pool,
    arguments: &FuzzArguments,
    deadline: Option<Deadline>,
) -> Result<Outcome> {
    let start = Instant::now();
    let supervision = Mechanism::Seccomp.works();
    if let Err(why) = &supervision {
        note(&format!("not run: injected faults and other uids ({why})"));
    }
    let campaign = Campaign {
        seed: arguments.seed.unwrap_or_else(seed_from_clock),
        runs: arguments.runs,
        early_end: deadline.as_ref().map(|deadline| deadline.share(0.75)),
        deadline,
        supervised: supervision.is_ok(),
        saves: arguments.save_baseline.is_some(),
        ..Campaign::default()
    };
    // The first interrupt ends the run and saves what was found. A second one does not wait.
    signal_hook::flag::register_conditional_default(libc::SIGINT, campaign.stop.clone())
        .and_then(|_| signal_hook::flag::register(libc::SIGINT, campaign.stop.clone()))
        .context("cannot watch for interrupts")?;

    let dialect = fuzzer.libc.dialect.map_or("none", |dialect| family_name(dialect.family));
    let heading = format!("{}, dialect {dialect}, seed {}", fuzzer.libc.label, campaign.seed);
    note(&format!("fuzzing {heading}"));
    let counts = || {
        let cases = campaign.cases.load(Relaxed);
        let rate = cases as f64 / start.elapsed().as_secs_f64();
        let percent = 100 * campaign.cases_with_hits.load(Relaxed) / cases.max(1);
        format!("{cases} cases ({rate:.0} a second; {percent}% found an entry)")
    };
    let status = || {
        let waiting = show::count(campaign.gathered().findings().count(), "new wrong answer");
        format!("{}, {waiting}", counts())
    };
    let jobs = arguments.jobs.map_or_else(pool::cores, usize::from);
    let ended = with_progress(Duration::from_secs(1), &status, || campaign.run(fuzzer, pool, jobs));

    let gathered = campaign.gathered();
    let findings: Vec<_> = gathered.findings().cloned().collect();
    match ended {
        Err(error) if findings.is_empty() => return Err(error),
        Err(error) => {
            note(&format!("the run was cut short: {error}"));
            *pool = OpenTarget::open(&arguments.target.parse()?)?.pool;
        }
        Ok(()) => {}
    }
    Ok(Outcome {
        findings,
        heading: format!("{heading}: {}", counts()),
        remarks: remarks(&gathered),
    })
}

/// Lines about what was not run, and what did not show a second time.
fn remarks(gathered: &Gathered) -> String {
    let mut text = String::new();
    for (why, count) in &gathered.not_run {
        text += &format!("not run: {why} ({})\n", show::count(*count, "case"));
    }
    if let Some((_, first)) = &gathered.first_not_reproduced {
        let count = show::count(gathered.not_reproduced, "case");
        let finding = &first.finding;
        text += &format!(
            "{count} looked wrong once, but not again in a new process; the first is {}:\n  {} {}: {}\n",
            first.case_name(),
            finding.call,
            finding.symptom().summary(),
            finding.mismatch.observed
        );
    }
    text
}
