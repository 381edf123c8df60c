//! Builds and runs a reproducer as its reader would: by the line that ends its opening comment.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::thread;
use std::time::Duration;

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use crate::model::platform::ReproducerRun;
use crate::model::show;

/// How long the compiler and the program may each take. A program that expects a hang sets a much
/// shorter alarm of its own.
const MOST_SECONDS: u32 = 60;
const POLLS_PER_SECOND: u32 = 100;

/// How many bytes are kept from the start of what a command prints.
const OUTPUT_LIMIT: u64 = 4096;

/// Runs `program`, which is C source, in a temporary folder.
pub fn run(program: &str) -> ReproducerRun {
    build_and_run(program).unwrap_or_else(|error| ReproducerRun::NotRun(error.to_string()))
}

fn build_and_run(program: &str) -> io::Result<ReproducerRun> {
    let line = program.split_once(" */\n").and_then(|(comment, _)| comment.lines().last());
    let commands = line.and_then(|line| line.split_once(" && "));
    let (build, run) = commands.ok_or_else(|| io::Error::other("it has no build line"))?;
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("repro.c"), program)?;

    let (built, messages) = shell(build, folder.path())?;
    if !built.is_some_and(|status| status.success()) {
        let is_telling = |line: &&str| line.contains("error") || line.contains("undefined");
        let why = messages.lines().find(is_telling).or(messages.lines().next()).unwrap_or_default();
        return Ok(ReproducerRun::NotRun(format!("it does not build here ({why})")));
    }
    let (ended, output) = shell(run, folder.path())?;
    let first_line = output.lines().next().unwrap_or_default();
    Ok(match ended.map(|status| (status, status.code())) {
        Some((_, Some(0))) => ReproducerRun::Passed,
        Some((_, Some(1))) => ReproducerRun::Failed(output),
        Some((_, Some(2))) => {
            ReproducerRun::NotRun(format!("it cannot set up here ({first_line})"))
        }
        Some((status, _)) => ReproducerRun::Other(format!("ended with {status}")),
        None => ReproducerRun::Other(format!("did not end within {MOST_SECONDS} seconds")),
    })
}

/// Runs a command, and then ends whatever it has left running. Gives its status, which is `None`
/// if it took too long, and the start of what it printed.
fn shell(command: &str, folder: &Path) -> io::Result<(Option<ExitStatus>, String)> {
    let log_path = folder.join("output");
    let log = File::create(&log_path)?;
    let mut child = Command::new("sh")
        .args(["-c", &format!("ulimit -c 0; {command}")])
        .current_dir(folder)
        .env("LC_ALL", "C")
        .stdin(Stdio::null())
        .stdout(log.try_clone()?)
        .stderr(log)
        .process_group(0)
        .spawn()?;
    let pid = Pid::from_child(&child);
    // The child is not reaped yet, so that its pid still names its own group below.
    let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    let has_ended = (0..MOST_SECONDS * POLLS_PER_SECOND).any(|_| {
        thread::sleep(Duration::from_secs(1) / POLLS_PER_SECOND);
        matches!(waitid(WaitId::Pid(pid), peek), Ok(Some(_)))
    });
    let _may_be_empty = kill_process_group(pid, Signal::KILL);
    let status = child.wait()?;

    let mut output = Vec::new();
    File::open(log_path)?.take(OUTPUT_LIMIT).read_to_end(&mut output)?;
    let lines = output.trim_ascii_end().split(|&byte| byte == b'\n').map(show::printable);
    Ok((has_ended.then_some(status), show::joined(lines, "\n")))
}
