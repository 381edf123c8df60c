//! `pwconform fuzz`.

use std::io::IsTerminal;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use clap::ValueEnum;
use indicatif::ProgressBar;

use super::arguments::FuzzArguments;
use super::{note, print};
use crate::case::{Case, family_name, family_named};
use crate::error::{Context, Error, Result};
use crate::finding::Finding;
use crate::fuzz::campaign::Campaign;
use crate::fuzz::{Fuzzer, save};
use crate::generate::{self, Profile};
use crate::report::{Cause, text};
use crate::sandbox::Mechanism;
use crate::session::{Isolation, Session};
use crate::subject::Subject;
use crate::{detect, document, parallel, show};

pub fn run(arguments: FuzzArguments) -> Result<u8> {
    let known = arguments.baseline.choice().read()?;
    if arguments.out.exists() && !arguments.out.is_dir() {
        return Err(Error::Usage(format!(
            "cannot save findings in {}: it is not a folder",
            show::path(&arguments.out)
        )));
    }
    let (subject, mut session) = Subject::open(&arguments.target.parse()?)?;
    let dialect = match &arguments.dialect {
        Some(name) => {
            family_named(name).map(|family| detect::tuned(&mut session, family)).transpose()?
        }
        None => subject.dialect,
    };
    let fuzzer = Fuzzer { known: known(&subject)?, subject, dialect };
    let (suspects, summary) = match &arguments.artifact {
        Some(path) => replay(&fuzzer, &mut session, path, arguments.profile)?,
        None => campaign(&fuzzer, session, &arguments)?,
    };

    let shrink = |session: &mut Session, (case, finding): &(Case, Finding)| {
        Ok(fuzzer
            .minimal(session, case, finding)?
            .unwrap_or_else(|| (case.clone(), finding.clone())))
    };
    for (case, finding) in
        parallel::map(&fuzzer.subject, fuzzer.subject.session()?, &suspects, shrink, |_| {})?
    {
        let finding =
            Finding { case: show::path(&save(&arguments.out, &case, &finding)?), ..finding };
        print(&text::cause(
            &fuzzer.subject,
            &Cause { example: &finding, findings: vec![&finding] },
        ))?;
    }
    print(&match suspects.len() {
        0 => format!("{summary}ok: nothing new\n"),
        count => format!(
            "{summary}FAILED: {}, saved in {}\n",
            show::count(count, "finding"),
            show::path(&arguments.out)
        ),
    })?;
    Ok((!suspects.is_empty()).into())
}

type Suspects = (Vec<(Case, Finding)>, String);

fn replay(
    fuzzer: &Fuzzer,
    session: &mut Session,
    path: &Path,
    profile: Option<Profile>,
) -> Result<Suspects> {
    let (input, file) = (document::read(path)?, show::path(path));
    let by_folder = || {
        Profile::from_str(path.canonicalize().ok()?.parent()?.file_name()?.to_str()?, false).ok()
    };
    let profile = profile.or_else(by_folder).ok_or_else(|| {
        Error::Usage(format!("{file}: say which cargo-fuzz target made it, with --profile"))
    })?;
    let case = generate::from_input(profile, &input)
        .ok_or_else(|| Error::Usage(format!("{file}: the fuzz targets ignore this input")))?;
    let case = fuzzer.adopt(case);
    let (findings, _) = fuzzer.run(session, &case, Isolation::Fresh)?;
    Ok((
        findings.into_iter().map(|finding| (case.clone(), finding)).collect(),
        format!("{}: replayed {file}\n", fuzzer.subject.label()),
    ))
}

fn campaign(fuzzer: &Fuzzer, session: Session, arguments: &FuzzArguments) -> Result<Suspects> {
    let start = Instant::now();
    let clock = || {
        SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64 % 1_000_000_000)
    };
    let seconds = arguments.time.or(arguments.runs.is_none().then_some(60));
    let supervised = Mechanism::Seccomp
        .works()
        .inspect_err(|why| note(&format!("not run: injected faults and other uids ({why})")))
        .is_ok();
    let campaign = Campaign {
        seed: arguments.seed.unwrap_or_else(clock),
        runs: arguments.runs,
        deadline: seconds.map(|seconds| start + Duration::from_secs(seconds.into())),
        supervised,
        ..Campaign::default()
    };
    // The first interrupt ends the run and saves what was found. A second one does not wait.
    signal_hook::flag::register_conditional_default(libc::SIGINT, campaign.stop.clone())
        .and_then(|_| signal_hook::flag::register(libc::SIGINT, campaign.stop.clone()))
        .context("cannot watch for interrupts")?;
    let dialect = fuzzer.dialect.map_or("none", |dialect| family_name(dialect.family));
    let heading = format!("{}, dialect {dialect}, seed {}", fuzzer.subject.label(), campaign.seed);
    note(&format!("fuzzing {heading}"));

    let status = || {
        let cases = campaign.cases.load(Relaxed);
        let (rate, useful) = (
            cases as f64 / start.elapsed().as_secs_f64(),
            100 * campaign.useful.load(Relaxed) / cases.max(1),
        );
        format!(
            "{cases} cases, {rate:.0} a second, {useful}% useful, {}",
            show::count(campaign.findings(), "finding")
        )
    };
    let ended = thread::scope(|scope| {
        let (_ends_progress, done) = mpsc::channel::<()>();
        scope.spawn(|| progress(done, &status));
        campaign.run(fuzzer, session, arguments.jobs.map_or_else(parallel::cores, usize::from))
    });
    let suspects = campaign.suspects();
    match ended {
        Err(error) if suspects.is_empty() => return Err(error),
        Err(error) => note(&format!("the run was cut short: {error}")),
        Ok(()) => {}
    }
    let mut summary = format!("{heading}: {}\n", status());
    if let count @ 1.. = campaign.incomplete.load(Relaxed) {
        summary +=
            &format!("{} could not be staged in full\n", show::count(count as usize, "case"));
    }
    let unconfirmed = campaign.unconfirmed.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(it) = unconfirmed.values().next() {
        let count = show::count(unconfirmed.len(), "case");
        summary += &format!(
            "{count} looked wrong once, but not again in a fresh process; the first is {}:\n  {} {}: {}\n",
            it.case, it.call, it.summary, it.observed
        );
    }
    Ok((suspects, summary))
}

/// A live line on a terminal, and in a log a line after one second and then every ten.
fn progress(done: mpsc::Receiver<()>, status: &(impl Fn() -> String + Sync)) {
    let (line, live) = (ProgressBar::new_spinner(), std::io::stderr().is_terminal());
    for tick in 1.. {
        if done.recv_timeout(Duration::from_millis(200)) != Err(mpsc::RecvTimeoutError::Timeout) {
            break;
        } else if live {
            line.set_message(status());
        } else if tick % 50 == 5 {
            note(&status());
        }
    }
    line.finish_and_clear();
}
