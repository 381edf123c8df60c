//! `pwconform fuzz`.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use clap::ValueEnum;

use super::campaign::Campaign;
use super::fuzzer::Fuzzer;
use crate::commands::arguments::FuzzArguments;
use crate::commands::check::Check;
use crate::commands::output::{note, print, with_progress};
use crate::explain::{Cause, Subject, Suspect, detect};
use crate::generate::{self, Profile};
use crate::model::case::{Case, family_name, family_named};
use crate::model::error::{Context, Error, Result};
use crate::model::{document, show};
use crate::report::text;
use crate::run::pool::{self, Pool};
use crate::run::sandbox::Mechanism;
use crate::run::session::{Deadline, Isolation};

/// How long past its time a run may go on explaining.
const GRACE: Duration = Duration::from_secs(2);

pub fn command(arguments: FuzzArguments) -> Result<u8> {
    let (start, known) = (Instant::now(), arguments.baseline.choice().read()?);
    let is_open_ended = arguments.runs.is_none() && arguments.artifact.is_none();
    let time =
        arguments.time.or(is_open_ended.then_some(60)).map(|it| Duration::from_secs(it.into()));
    if arguments.out.exists() && !arguments.out.is_dir() {
        return Err(Error::Usage(format!(
            "cannot save findings in {}: it is not a folder",
            show::path(&arguments.out)
        )));
    }
    let Subject { libc, mut pool } = Subject::open(&arguments.target.parse()?)?;
    if let Some(time) = time {
        pool.first().timeouts.finish_by(Some(Deadline::at(start, time + GRACE)));
    }
    let dialect = match &arguments.dialect {
        Some(name) => {
            family_named(name).map(|family| detect::tuned(pool.first(), family)).transpose()?
        }
        None => libc.dialect,
    };
    let mut known = known(&libc)?;
    known.verify(&mut pool, dialect)?;
    let mut fuzzer = Fuzzer::new(libc, dialect, known);
    fuzzer.demands |= arguments.dialect.is_some();
    let Outcome { suspects, heading, remarks } = match &arguments.artifact {
        Some(path) => replay(&fuzzer, &mut pool, path, arguments.profile)?,
        None => campaign(&fuzzer, &mut pool, &arguments, time.map(|time| start + time))?,
    };
    let explaining = || "explaining what was found".into();
    let causes =
        with_progress(Duration::from_secs(10), &explaining, || fuzzer.causes(&mut pool, suspects))?;
    if !causes.is_empty() && pool.first().timeouts.is_late() {
        note(
            "the time ran out before all was explained; `pwconform check` on a saved case goes on with that",
        );
    }
    for cause in &causes {
        let mut check =
            Check::new(arguments.target.parse()?).case_file(save(&arguments.out, &fuzzer, cause)?);
        check.baseline = arguments.baseline.choice();
        print(&text::cause(cause, Some(&check.options())))?;
    }
    let count = show::count(causes.len(), "finding");
    let verdict = match causes.len() {
        0 => "ok: nothing new".into(),
        _ => format!("FAILED: {count}, saved in {}", show::path(&arguments.out)),
    };
    print(&format!("{heading}, {count}\n{remarks}{verdict}\n"))?;
    Ok((!causes.is_empty()).into())
}

/// Writes the cause's witness into `folder`, and gives its path.
fn save(folder: &Path, fuzzer: &Fuzzer, cause: &Cause) -> Result<PathBuf> {
    let about = format!("{} ({}).", cause.summary(), fuzzer.libc.label);
    let text = Case { about, ..cause.shown.case.clone() }.to_string();
    let name = cause.block.id.replace('/', "-");
    let path = folder.join(format!("{name}-{:04x}.case", show::hash(text.as_bytes()) & 0xffff));
    let write = || std::fs::create_dir_all(folder).and_then(|()| std::fs::write(&path, text));
    write().context(format!("cannot write {}", show::path(&path)))?;
    Ok(path)
}

struct Outcome {
    suspects: Vec<Suspect>,
    /// What was run.
    heading: String,
    /// Lines about what was not.
    remarks: String,
}

fn replay(
    fuzzer: &Fuzzer,
    pool: &mut Pool,
    path: &Path,
    profile: Option<Profile>,
) -> Result<Outcome> {
    let (input, file) = (document::read(path)?, show::path(path));
    let by_folder = || {
        Profile::from_str(path.canonicalize().ok()?.parent()?.file_name()?.to_str()?, false).ok()
    };
    let profile = profile.or_else(by_folder).ok_or_else(|| {
        Error::Usage(format!("{file}: say which cargo-fuzz target made it, with --profile"))
    })?;
    let case = generate::from_input(profile, &input)
        .ok_or_else(|| Error::Usage(format!("{file}: the fuzz targets ignore this input")))?;
    let suspects = fuzzer.run(pool.first(), case, Isolation::Fresh)?.0.suspects;
    let suspects = suspects.into_iter().map(|(_, suspect)| suspect).collect();
    Ok(Outcome {
        suspects,
        heading: format!("{}: replayed {file}", fuzzer.libc.label),
        remarks: String::new(),
    })
}

fn campaign(
    fuzzer: &Fuzzer,
    pool: &mut Pool,
    arguments: &FuzzArguments,
    deadline: Option<Instant>,
) -> Result<Outcome> {
    let start = Instant::now();
    let clock = || {
        SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64 % 1_000_000_000)
    };
    let supervised = Mechanism::Seccomp
        .works()
        .inspect_err(|why| note(&format!("not run: injected faults and other uids ({why})")))
        .is_ok();
    let campaign = Campaign {
        seed: arguments.seed.unwrap_or_else(clock),
        runs: arguments.runs,
        deadline,
        early_end: deadline.map(|end| start + end.saturating_duration_since(start) * 3 / 4),
        supervised,
        ..Campaign::default()
    };
    // The first interrupt ends the run and saves what was found. A second one does not wait.
    signal_hook::flag::register_conditional_default(libc::SIGINT, campaign.stop.clone())
        .and_then(|_| signal_hook::flag::register(libc::SIGINT, campaign.stop.clone()))
        .context("cannot watch for interrupts")?;
    let dialect = fuzzer.dialect.map_or("none", |dialect| family_name(dialect.family));
    let heading = format!("{}, dialect {dialect}, seed {}", fuzzer.libc.label, campaign.seed);
    note(&format!("fuzzing {heading}"));

    let status = || {
        let cases = campaign.cases.load(Relaxed);
        let (rate, useful) = (
            cases as f64 / start.elapsed().as_secs_f64(),
            100 * campaign.useful.load(Relaxed) / cases.max(1),
        );
        format!("{cases} cases, {rate:.0} a second, {useful}% useful")
    };
    let live = || {
        format!("{}, {}", status(), show::count(campaign.gathered().suspects().count(), "suspect"))
    };
    let jobs = arguments.jobs.map_or_else(pool::cores, usize::from);
    let ended = with_progress(Duration::from_secs(1), &live, || campaign.run(fuzzer, pool, jobs));
    let all = campaign.gathered();
    let suspects: Vec<_> = all.suspects().cloned().collect();
    match ended {
        Err(error) if suspects.is_empty() => return Err(error),
        Err(error) => {
            note(&format!("the run was cut short: {error}"));
            *pool = Subject::open(&arguments.target.parse()?)?.pool;
        }
        Ok(()) => {}
    }
    let not_run = all
        .not_run
        .iter()
        .map(|(why, count)| format!("not run: {why} ({})\n", show::count(*count, "case")));
    let once = all.first_unconfirmed.iter().map(|(_, it)| {
        let (count, mismatch) = (show::count(all.unconfirmed, "case"), &it.finding.mismatch);
        format!(
            "{count} looked wrong once, but not again in a fresh process; the first is {}:\n  {} {}: {}\n",
            it.name(), it.finding.call, mismatch.broken.symptom.summary(), mismatch.observed
        )
    });
    Ok(Outcome {
        suspects,
        heading: format!("{heading}: {}", status()),
        remarks: not_run.chain(once).collect(),
    })
}
