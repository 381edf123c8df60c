//! The `bench-fuzz` command. It compares the time for one fuzz case with that of a *bare loop*,
//! which only writes the case's files and makes its calls.

use std::env;
use std::process::Stdio;
use std::time::Instant;

use super::campaign::Campaign;
use super::fuzzer::Fuzzer;
use crate::baseline::BaselineSource;
use crate::generate;
use crate::model::case::Case;
use crate::model::error::{Context, Error, Result};
use crate::model::transcript::{Event, Observed, replay};
use crate::run::executor::{Executor, Heartbeat, Library, pin_to_cpu, server};
use crate::run::sandbox::{Launch, Mechanism, Purpose, Ready, Role};
use crate::run::session::{Isolation, Session};
use crate::run::target::{Program, Target};
use crate::run::wire::Op;
use crate::suite::OpenTarget;

const SEED: u64 = 1;
const CASES: u64 = 4096;
const ROUNDS: usize = 7;

fn microseconds_per_case(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e6 / CASES as f64
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

/// Runs the benchmark, and returns its report.
pub fn bench() -> Result<String> {
    // The bare loop calls the libc itself, so it is this command again, run inside a sandbox.
    if let Ok(ready) = env::var(Ready::VARIABLE) {
        let ready =
            serde_json::from_str(&ready).context("cannot read the sandbox's description")?;
        return Ok(bare_loop(ready)?.to_string());
    }
    // On one CPU, the elapsed time includes the work of both the harness and the worker.
    pin_to_cpu(rustix::thread::sched_getcpu()).context("cannot keep to one CPU")?;
    let OpenTarget { libc, mut pool } = OpenTarget::open(&Target::default())?;
    let fuzzer = Fuzzer::new(libc.clone(), BaselineSource::Shipped.load(&libc)?);

    let mut fuzz_times = Vec::new();
    let mut bare_times = Vec::new();
    for _ in 0..ROUNDS {
        let start = Instant::now();
        let campaign = Campaign { seed: SEED, runs: Some(CASES), ..Campaign::default() };
        campaign.run(&fuzzer, &mut pool, 1)?;
        fuzz_times.push(microseconds_per_case(start));
        bare_times.push(bare_loop_in_sandbox()?);
    }
    let fuzz_time = median(fuzz_times);
    let bare_time = median(bare_times);
    let heading = format!("{}: {CASES} cases, median of {ROUNDS} rounds, on one CPU", libc.label);
    Ok(format!(
        "{heading}\nfuzz case {fuzz_time:7.1} us\nbare loop {bare_time:7.1} us\nratio     {:7.2}",
        fuzz_time / bare_time
    ))
}

/// Starts a process that runs [`bare_loop`], and returns the time that it prints.
fn bare_loop_in_sandbox() -> Result<f64> {
    let this_program = env::current_exe().context("cannot find this program")?;
    let role = Role::Launch(Launch {
        mechanism: Mechanism::Namespace,
        purpose: Purpose::InProcess,
        command: vec![this_program.into(), "bench-fuzz".into()],
        environment: Vec::new(),
        module: None,
    });
    let output = role
        .command()
        .and_then(|mut command| command.stderr(Stdio::inherit()).output())
        .context("cannot start the bare loop")?;
    let printed = String::from_utf8_lossy(&output.stdout);
    printed.trim().parse().or(Err(Error::Sandbox("the bare loop failed".into())))
}

/// Returns the microseconds for each case that it takes only to stage its files and make its calls.
fn bare_loop(ready: Ready) -> Result<f64> {
    // The cases' logins replace descriptor 1.
    let saved_stdout = rustix::io::fcntl_dupfd_cloexec(std::io::stdout(), 100)
        .context("cannot keep standard output")?;
    let stderr = server::prepare_in_process().context("cannot detach from the terminal")?;
    let library: &Library = Box::leak(Box::new(Library::host()));
    let heartbeat: &Heartbeat = Box::leak(Box::default());
    let new_executor = || Executor::new(library, heartbeat, stderr).context("cannot map memory");

    let mut session =
        Session::in_process(new_executor()?, ready, Mechanism::Namespace, &Program::default())?;
    let recording = record_cases(&mut session)?;
    let mut undecoded = &recording[..];
    let ops: Vec<_> = std::iter::from_fn(|| Op::decode(&mut undecoded)).collect();

    let mut executor = new_executor()?;
    let start = Instant::now();
    executor.run_unguarded(&ops).context("the bare loop failed")?;
    let time = microseconds_per_case(start);
    rustix::stdio::dup2_stdout(saved_stdout).context("cannot restore standard output")?;
    Ok(time)
}

/// Runs the cases, and returns encoded operations for all that they did. Each retry and each repeat
/// of a call is an operation of its own.
fn record_cases(session: &mut Session) -> Result<Vec<u8>> {
    let as_separate_call = |event| match event {
        Event::Call(observed) => Event::Call(Observed { again: false, ..observed }),
        other => other,
    };
    let mut recording = Vec::new();
    for case in (0..CASES).map(|index| generate::seeded(SEED, index, false)) {
        let runs = session.run(&case, Isolation::Reused)?.runs;
        session.rest()?;
        let events: Vec<_> = runs.into_iter().flatten().map(as_separate_call).collect();
        let (steps, _) = replay(&events);
        recording.extend(session.record(&Case { steps, ..case })?);
    }
    session.rest()?;
    Ok(recording)
}
