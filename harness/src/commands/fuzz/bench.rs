//! What a fuzz case costs, beside a loop that only writes its files and makes its calls.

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
use crate::run::executor::{Executor, Heartbeat, Library, keep_to, server};
use crate::run::sandbox::{Launch, Mechanism, Purpose, Ready, Role};
use crate::run::session::{Isolation, Session};
use crate::run::target::Program;
use crate::run::target::Target;
use crate::run::wire::Op;
use crate::suite::OpenTarget;

const SEED: u64 = 1;
const CASES: u64 = 4096;
const ROUNDS: usize = 7;

fn per_case(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e6 / CASES as f64
}

/// Keeps to one CPU, so that time on the clock is the work of the harness and the worker both.
pub fn bench() -> Result<String> {
    if let Ok(ready) = env::var(Ready::VARIABLE) {
        return bare_loop(
            serde_json::from_str(&ready).context("cannot read the sandbox's description")?,
        )
        .map(|time| time.to_string());
    }
    keep_to(rustix::thread::sched_getcpu()).context("cannot keep to one CPU")?;
    let OpenTarget { libc, mut pool } = OpenTarget::open(&Target::default())?;
    let fuzzer = Fuzzer::new(libc.clone(), BaselineSource::Shipped.load(&libc)?);
    // The bare loop calls the libc itself, so it is this program again, inside a sandbox.
    let command =
        vec![env::current_exe().context("cannot find this program")?.into(), "bench-fuzz".into()];
    let bare = Role::Launch(Launch {
        mechanism: Mechanism::Namespace,
        purpose: Purpose::InProcess,
        command,
        environment: Vec::new(),
        module: None,
    });

    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..ROUNDS {
        let start = Instant::now();
        Campaign { seed: SEED, runs: Some(CASES), ..Campaign::default() }
            .run(&fuzzer, &mut pool, 1)?;
        times[0].push(per_case(start));
        let output = bare
            .command()
            .and_then(|mut command| command.stderr(Stdio::inherit()).output())
            .context("cannot start the bare loop")?;
        times[1].push(
            String::from_utf8_lossy(&output.stdout)
                .trim()
                .parse()
                .or(Err(Error::Sandbox("the bare loop failed".into())))?,
        );
    }
    let [fuzzing, looping] = times.map(|mut times: Vec<f64>| {
        times.sort_by(f64::total_cmp);
        times[ROUNDS / 2]
    });
    let heading = format!("{}: {CASES} cases, median of {ROUNDS} rounds, on one CPU", libc.label);
    Ok(format!(
        "{heading}\nfuzz case {fuzzing:7.1} us\nbare loop {looping:7.1} us\nratio     {:7.2}",
        fuzzing / looping
    ))
}

/// Learns every call of the cases beforehand, retries included, and then times only making them.
fn bare_loop(ready: Ready) -> Result<f64> {
    let report = rustix::io::fcntl_dupfd_cloexec(std::io::stdout(), 100)
        .context("cannot keep standard output")?;
    let stderr = server::prepare_in_process().context("cannot detach from the terminal")?;
    let (library, heartbeat): (&Library, &Heartbeat) =
        (Box::leak(Box::new(Library::host())), Box::leak(Box::default()));
    let executor = || Executor::new(library, heartbeat, stderr).context("cannot map memory");
    let mut session =
        Session::in_process(executor()?, ready, Mechanism::Namespace, &Program::default())?;
    let mut tape = Vec::new();
    for case in (0..CASES).map(|index| generate::seeded(SEED, index, false)) {
        let runs = session.run(&case, Isolation::Reused)?.runs;
        session.rest()?;
        let single = |event| match event {
            Event::Call(it) => Event::Call(Observed { again: false, ..it }),
            other => other,
        };
        let steps = replay(&runs.into_iter().flatten().map(single).collect::<Vec<_>>()).0;
        tape.extend(session.record(&Case { steps, ..case })?);
    }
    session.rest()?;
    let mut rest = &tape[..];
    let ops: Vec<_> = std::iter::from_fn(|| Op::decode(&mut rest)).collect();
    let (mut executor, start) = (executor()?, Instant::now());
    executor.bare(&ops).context("the bare loop failed")?;
    let time = per_case(start);
    rustix::stdio::dup2_stdout(report).context("cannot restore standard output")?;
    Ok(time)
}
