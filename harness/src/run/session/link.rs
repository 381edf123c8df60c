//! Carries requests to an executor and answers back. The executor is either a worker in a sandbox,
//! or part of this process.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Stdio};
use std::sync::Arc;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::timeouts::Timeouts;
use crate::model::error::{Context, Error, Result};
use crate::model::show;
use crate::model::transcript::Event;
use crate::run::executor::Executor;
use crate::run::sandbox::{Launch, Mechanism, Purpose, Ready, Role};
use crate::run::target::Program;
use crate::run::wire::{Answer, RECORD_HEADER_SIZE};

/// A request starts with its length, in this many bytes.
pub const LENGTH_SIZE: usize = size_of::<u32>();

/// How long a worker may be silent. No call may take that long, so the worker's own watchdog
/// always reports a hang first.
const SILENCE_SECONDS: i64 = 300;
/// How long a worker may take over its first answer.
const START_SECONDS: i64 = 30;

/// This is far more than any case can ask for, and less than garbage usually claims.
const MAX_BLOB_SIZE: usize = 1 << 29;

/// The connection to one executor.
pub enum Link {
    Worker(Worker),
    InProcess(Box<Executor<'static>>),
}

impl Link {
    /// Sends a request, which starts with its length, and returns the records of the answer.
    ///
    /// The memory that they take is subtracted from `budget`. If that reaches 0, the rest of the
    /// answer is left unread.
    pub fn exchange(&mut self, request: &[u8], budget: &mut usize) -> Result<Vec<Answer>> {
        match self {
            Self::Worker(worker) => worker.exchange(request, budget).map_err(|error| {
                let what = match error.kind() {
                    io::ErrorKind::InvalidData => "does not speak the probe's protocol",
                    io::ErrorKind::TimedOut => "does not answer",
                    io::ErrorKind::ConnectionAborted => "was given up for lack of time",
                    _ if worker.has_answered => "ended unexpectedly",
                    _ => "did not start, or is not a probe",
                };
                Error::Target(format!(
                    "the target's worker {what}{}",
                    worker.stop_and_read_stderr()
                ))
            }),
            Self::InProcess(executor) => {
                let mut records = Vec::new();
                let ops = &request[LENGTH_SIZE..];
                executor.serve(ops, &mut |record| records.extend_from_slice(record));
                let mut unread = &records[..];
                read_answers(budget, |bytes| unread.read_exact(bytes))
                    .context("cannot read the executor's answer")
            }
        }
    }
}

/// An executor in another process, reached through pipes.
pub struct Worker {
    /// The process that builds the sandbox and starts the executor in it.
    launcher: Child,
    output: BufReader<ChildStdout>,
    has_answered: bool,
    timeouts: Arc<Timeouts>,
}

impl Worker {
    /// Starts `program` in a sandbox, and returns the worker with the sandbox's description.
    pub fn start(
        program: &Program,
        timeouts: Arc<Timeouts>,
        mechanism: Mechanism,
        injects_faults: bool,
    ) -> Result<(Self, Ready)> {
        let role = Role::Launch(Launch {
            mechanism,
            purpose: Purpose::Worker { faults: injects_faults },
            command: program.command.clone(),
            environment: program.environment.clone(),
            module: program.module.clone(),
        });
        let spawn = || {
            role.command()?
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
        };
        let mut launcher = spawn().context("cannot start a worker")?;
        let output = launcher
            .stdout
            .take()
            .ok_or(io::ErrorKind::BrokenPipe)
            .context("cannot reach a worker")?;
        let output = BufReader::with_capacity(1 << 16, output);
        let mut worker = Self { launcher, output, has_answered: false, timeouts };
        let mut line = String::new();
        if worker.output.read_line(&mut line).is_ok()
            && let Ok(ready) = serde_json::from_str(&line)
        {
            return Ok((worker, ready));
        }
        Err(Error::Sandbox(format!("the sandbox did not start{}", worker.stop_and_read_stderr())))
    }

    /// Ends the worker, and returns what it and its launcher printed, ready to follow a message.
    fn stop_and_read_stderr(&mut self) -> String {
        drop(self.launcher.stdin.take());
        let mut printed = Vec::new();
        if let Some(stderr) = self.launcher.stderr.take() {
            let _a_part_is_useful_too = stderr.take(1 << 20).read_to_end(&mut printed);
        }
        show::output(&printed)
    }

    /// Waits until there is something to read. The deadline is checked once a second.
    fn wait_for_output(&self) -> io::Result<()> {
        let mut output = [PollFd::new(self.output.get_ref(), PollFlags::IN)];
        let one_second = Timespec { tv_sec: 1, tv_nsec: 0 };
        let seconds = if self.has_answered { SILENCE_SECONDS } else { START_SECONDS };
        for _ in 0..seconds {
            if self.timeouts.has_given_up() {
                return Err(io::ErrorKind::ConnectionAborted.into());
            }
            if poll(&mut output, Some(&one_second)) != Ok(0) {
                return Ok(());
            }
        }
        Err(io::ErrorKind::TimedOut.into())
    }

    /// Fills `bytes` from the worker's output.
    fn receive(&mut self, mut bytes: &mut [u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            if self.output.buffer().is_empty() {
                self.wait_for_output()?;
            }
            match self.output.read(bytes)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => bytes = &mut bytes[count..],
            }
        }
        Ok(())
    }

    fn exchange(&mut self, request: &[u8], budget: &mut usize) -> io::Result<Vec<Answer>> {
        self.launcher.stdin.as_mut().ok_or(io::ErrorKind::BrokenPipe)?.write_all(request)?;
        let answers = read_answers(budget, |bytes| self.receive(bytes))?;
        self.has_answered = true;
        Ok(answers)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // The launcher sees the pipe close, ends the worker and cleans up.
        drop(self.launcher.stdin.take());
        let _status_tells_nothing = self.launcher.wait();
    }
}

/// Reads records up to the last of an answer, or until they have used up `budget`.
fn read_answers(
    budget: &mut usize,
    mut receive: impl FnMut(&mut [u8]) -> io::Result<()>,
) -> io::Result<Vec<Answer>> {
    let mut answers = Vec::with_capacity(64);
    loop {
        let mut header = [0; RECORD_HEADER_SIZE];
        receive(&mut header)?;
        let (mut answer, blob_size) = Answer::decode_header(&header)
            .filter(|&(_, blob_size)| blob_size <= MAX_BLOB_SIZE)
            .ok_or(io::ErrorKind::InvalidData)?;
        *budget = budget.saturating_sub(blob_size + size_of::<Event>());
        if *budget == 0 {
            return Ok(answers);
        }
        answer.blob = vec![0; blob_size];
        receive(&mut answer.blob)?;
        let is_last = answer.status().is_last();
        answers.push(answer);
        if is_last {
            return Ok(answers);
        }
    }
}
