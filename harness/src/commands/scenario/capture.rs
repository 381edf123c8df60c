//! Runs the user's program in one scenario, and keeps what it writes.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufReader, IsTerminal, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;
use std::{fmt, thread};

use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};

use crate::model::document::MOST_BYTES;
use crate::model::error::{Context, Result};
use crate::model::show;
use crate::run::sandbox::{Mechanism, Relay, die_of};

/// How much of the end of a run's output is searched for its last line.
const TAIL_BYTES: u64 = 4096;

/// How much of a line that differs is shown, and how much of that comes before the difference.
const EXCERPT_BYTES: usize = 60;
const LEADING_BYTES: u64 = 30;

/// How often signals are passed on to a program that is running.
const POLL_INTERVAL: Duration = Duration::from_millis(5);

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
    /// Reads up to `MOST_BYTES` of standard input. The input ends, with a warning, at that limit
    /// or at an error.
    fn gather(&self) {
        let mut stdin = io::stdin().take(MOST_BYTES);
        let mut block = [0; 8192];
        loop {
            let count = match stdin.read(&mut block) {
                Ok(0) if stdin.limit() == 0 => {
                    eprintln!("warning: standard input is cut at {} MiB", MOST_BYTES >> 20);
                    0
                }
                Ok(count) => count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => {
                    eprintln!("warning: standard input cannot be read further: {error}");
                    0
                }
            };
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

/// The user's program, ready to be run many times on the same input.
pub struct Program<'a> {
    command: &'a [OsString],
    /// `None` if standard input is a terminal, which each run then reads for itself.
    input: Option<Arc<Input>>,
    relay: Relay,
}

/// How one run ended, and what it wrote.
pub struct Capture {
    pub status: ExitStatus,
    stdout: File,
    stderr: File,
}

impl<'a> Program<'a> {
    /// Starts to watch for signals and to read standard input. The process must have one thread.
    pub fn new(command: &'a [OsString]) -> Result<Self> {
        let relay = Relay::start(false).context("cannot watch for signals")?;
        let input = (!io::stdin().is_terminal()).then(Arc::<Input>::default);
        if let Some(input) = input.clone() {
            thread::Builder::new()
                .spawn(move || input.gather())
                .context("cannot read standard input")?;
        }
        Ok(Self { command, input, relay })
    }

    /// Runs the program in `scenario`. If `forced` is given, the sandbox uses that mechanism.
    pub fn run(&self, scenario: &str, forced: Option<Mechanism>) -> Result<Capture> {
        self.try_run(scenario, forced).context("cannot run the program")
    }

    fn try_run(&self, scenario: &str, forced: Option<Mechanism>) -> io::Result<Capture> {
        let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let mut run = Command::new(std::env::current_exe()?);
        run.args(["run", "--scenario", scenario, "--"])
            .args(self.command)
            .envs(forced.map(|mechanism| (Mechanism::VARIABLE, mechanism.name())))
            .stdin(self.input.as_ref().map_or(Stdio::inherit(), |_| Stdio::piped()));
        self.relay.bind(&mut run);
        let mut child = run.stdout(stdout.try_clone()?).stderr(stderr.try_clone()?).spawn()?;
        if let Some((input, pipe)) = self.input.clone().zip(child.stdin.take()) {
            thread::Builder::new().spawn(move || input.feed(pipe))?;
        }
        Ok(Capture { status: self.wait(child)?, stdout, stderr })
    }

    /// Waits for a run, and passes signals on to it. If one of them asked this process to end, it
    /// ends by that signal as soon as the run has.
    fn wait(&self, mut child: Child) -> io::Result<ExitStatus> {
        let pid = Pid::from_child(&child);
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        let mut ending = None;
        loop {
            let has_exited = waitid(WaitId::Pid(pid), options)?.is_some();
            ending = self.relay.pass_on(pid).or(ending);
            if has_exited {
                let status = child.wait();
                if let Some(signal) = ending {
                    die_of(signal);
                }
                return status;
            }
            thread::sleep(POLL_INTERVAL);
        }
    }
}

/// The first line in which a run's standard output differs from the control's.
pub struct Difference {
    /// Its number, from 1.
    line: usize,
    /// The line in each, or `None` where the output ends before it.
    own: Option<String>,
    control: Option<String>,
}

impl fmt::Display for Difference {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line;
        match (&self.own, &self.control) {
            (Some(own), Some(control)) => {
                write!(out, "line {line} of the output is {own}, not {control}")
            }
            (Some(own), None) => write!(out, "the output has an extra line {line}, {own}"),
            (None, control) => {
                write!(
                    out,
                    "the output lacks line {line}, {}",
                    control.as_deref().unwrap_or_default()
                )
            }
        }
    }
}

impl Capture {
    /// The last line of its standard error, or if that is empty, of its standard output.
    pub fn last_words(&self) -> io::Result<String> {
        let mut file = if self.stderr.metadata()?.len() > 0 { &self.stderr } else { &self.stdout };
        let mut end = Vec::new();
        file.seek(io::SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
        file.take(TAIL_BYTES).read_to_end(&mut end)?;
        let last = end.trim_ascii_end().rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
        Ok(show::printable(last).chars().take(100).collect())
    }

    /// Where its standard output first differs from that of `control`, if it does.
    pub fn difference_from(&self, control: &Self) -> io::Result<Option<Difference>> {
        let from_start = |mut file| Seek::rewind(&mut file).map(|()| BufReader::new(file).bytes());
        let (mut own, mut other) = (from_start(&self.stdout)?, from_start(&control.stdout)?);
        let (mut line, mut line_start, mut offset) = (1, 0, 0);
        loop {
            let byte = own.next().transpose()?;
            if byte != other.next().transpose()? {
                break;
            }
            offset += 1;
            match byte {
                None => return Ok(None),
                Some(b'\n') => (line, line_start) = (line + 1, offset),
                Some(_) => {}
            }
        }
        let excerpt = |capture: &Self| capture.excerpt(line_start, offset);
        Ok(Some(Difference { line, own: excerpt(self)?, control: excerpt(control)? }))
    }

    /// Quotes the part around `offset` of the line of standard output that starts at `line_start`.
    fn excerpt(&self, line_start: u64, offset: u64) -> io::Result<Option<String>> {
        let start = line_start.max(offset.saturating_sub(LEADING_BYTES));
        let mut block = [0; EXCERPT_BYTES + 1];
        let count = self.stdout.read_at(&mut block, start)?;
        let text = block[..count].split(|&byte| byte == b'\n').next().unwrap_or_default();
        if count == 0 {
            return Ok(None);
        }
        let before = if start > line_start { "..." } else { "" };
        let after = match text.len() {
            length if length > EXCERPT_BYTES => "...",
            length if length == count => " with no newline",
            _ => "",
        };
        let text = show::printable(&text[..text.len().min(EXCERPT_BYTES)]);
        Ok(Some(format!("{before}\"{text}\"{after}")))
    }
}
