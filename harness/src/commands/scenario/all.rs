//! `pwconform run --scenario all`: runs the program in each scenario, and prints a table.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Read, Seek, SeekFrom, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{ChildStdin, Command, ExitStatus, Stdio};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread;

use super::catalog::SCENARIOS;
use super::one::mechanism;
use crate::commands::output::print;
use crate::model::document::MOST_BYTES;
use crate::model::error::{Context, Error, Result};
use crate::model::show;
use crate::run::target::find_program;

/// How much of the end of a run's output is searched for its last line.
const TAIL_BYTES: u64 = 4096;

/// Standard input as far as it has arrived. Each run is given it from its start, without waiting
/// for an end that may never come.
#[derive(Default)]
struct Input {
    received: Mutex<Received>,
    grown: Condvar,
}

#[derive(Default)]
struct Received {
    bytes: Vec<u8>,
    has_ended: bool,
}

impl Input {
    /// Reads standard input to its end.
    fn gather(&self) {
        let mut stdin = io::stdin().take(MOST_BYTES);
        let mut block = [0; 8192];
        loop {
            let count = stdin.read(&mut block).unwrap_or(0);
            let mut received = self.received.lock().unwrap_or_else(PoisonError::into_inner);
            received.bytes.extend(&block[..count]);
            received.has_ended = count == 0;
            self.grown.notify_all();
            if count == 0 {
                return;
            }
        }
    }

    /// Copies the input to one run, as it arrives.
    fn feed(&self, mut pipe: ChildStdin) {
        let mut sent = 0;
        loop {
            let received = self.received.lock().unwrap_or_else(PoisonError::into_inner);
            let is_idle =
                |received: &mut Received| received.bytes.len() == sent && !received.has_ended;
            let received = self.grown.wait_while(received, is_idle);
            let more = received.unwrap_or_else(PoisonError::into_inner).bytes[sent..].to_vec();
            sent += more.len();
            if more.is_empty() || pipe.write_all(&more).is_err() {
                return;
            }
        }
    }
}

/// Runs the program in one scenario. Returns how it ended, and the last line that it wrote.
fn attempt(
    scenario: &str,
    command: &[OsString],
    input: Option<&Arc<Input>>,
) -> io::Result<(ExitStatus, String)> {
    let mut output = tempfile::tempfile()?;
    let mut run = Command::new(std::env::current_exe()?);
    run.args(["run", "--scenario", scenario, "--"])
        .args(command)
        .stdin(input.map_or(Stdio::inherit(), |_| Stdio::piped()));
    let mut child = run.stdout(output.try_clone()?).stderr(output.try_clone()?).spawn()?;
    if let Some((input, pipe)) = input.cloned().zip(child.stdin.take()) {
        thread::Builder::new().spawn(move || input.feed(pipe))?;
    }
    let status = child.wait()?;
    let mut end = Vec::new();
    output.seek(SeekFrom::Start(output.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
    output.take(TAIL_BYTES).read_to_end(&mut end)?;
    let last = end.trim_ascii_end().rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
    Ok((status, show::printable(last).chars().take(100).collect()))
}

/// Runs the program in every scenario. Returns the exit status: 1 if it fails in any.
pub fn run_all(command: &[OsString]) -> Result<u8> {
    let program = command.first().map(|word| word.to_string_lossy()).unwrap_or_default();
    if find_program(&program)
        .is_none_or(|path| rustix::fs::access(path, rustix::fs::Access::EXEC_OK).is_err())
    {
        return Err(Error::Usage(format!(
            "cannot run {}: there is no such program",
            show::printable(program.as_bytes())
        )));
    }
    let input = (!io::stdin().is_terminal()).then(Arc::<Input>::default);
    if let Some(input) = input.clone() {
        thread::Builder::new()
            .spawn(move || input.gather())
            .context("cannot read standard input")?;
    }
    let mut failed = Vec::new();
    let mut tried = 0;
    for scenario in &SCENARIOS {
        let result = match mechanism(scenario.staging().change)? {
            Err(why) => format!("not run: {why}"),
            Ok(_) => {
                let (status, said) = attempt(scenario.name, command, input.as_ref())
                    .context("cannot run the program")?;
                tried += 1;
                if !status.success() {
                    failed.push(scenario.name);
                }
                match (status.code(), status.signal()) {
                    (Some(0), _) => "ok".into(),
                    (Some(code), _) => format!("FAILED, exit {code}  {said}"),
                    (_, signal) => {
                        format!("FAILED, signal {}  {said}", show::signal(signal.unwrap_or(0)))
                    }
                }
            }
        };
        print(&format!("{:26} {}\n", scenario.name, result.trim_end()))?;
    }
    print(&match &failed[..] {
        [] => format!("\nok: the program succeeds in all {tried} scenarios\n"),
        ["ordinary", ..] => "\nFAILED: the program fails on the ordinary database too, so the other rows say little\n".into(),
        _ => format!("\nFAILED: in {} of {tried} scenarios\n", failed.len()),
    })?;
    Ok((!failed.is_empty()).into())
}
