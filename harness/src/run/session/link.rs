//! The way to an executor: a worker in its sandbox, or this very process.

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
use crate::run::wire::{Answer, Record};

/// Longer than any call may take: the worker's own watchdog always speaks first.
const SILENCE_SECONDS: i64 = 300;
const START_SECONDS: i64 = 30;

/// Far more than any case can ask for, and less than garbage usually claims.
const LARGEST_BLOB: usize = 1 << 29;

pub enum Link {
    Worker(Worker),
    InProcess(Box<Executor<'static>>),
}

pub struct Worker {
    launcher: Child,
    output: BufReader<ChildStdout>,
    started: bool,
    timeouts: Arc<Timeouts>,
}

impl Worker {
    pub fn start(
        program: &Program,
        timeouts: Arc<Timeouts>,
        mechanism: Mechanism,
        faults: bool,
    ) -> Result<(Self, Ready)> {
        let (command, environment) = (program.command.clone(), program.environment.clone());
        let role = Role::Launch(Launch {
            mechanism,
            purpose: Purpose::Worker { faults },
            command,
            environment,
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
        let mut worker = Self {
            launcher,
            output: BufReader::with_capacity(1 << 16, output),
            started: false,
            timeouts,
        };
        let mut line = String::new();
        match worker.output.read_line(&mut line).ok().and_then(|_| serde_json::from_str(&line).ok())
        {
            Some(ready) => Ok((worker, ready)),
            None => {
                Err(Error::Sandbox(format!("the sandbox did not start{}", worker.last_words())))
            }
        }
    }

    /// Ends the worker, and gives what it and its launcher printed.
    fn last_words(&mut self) -> String {
        drop(self.launcher.stdin.take());
        let mut said = Vec::new();
        let _whatever_came =
            self.launcher.stderr.take().map(|stderr| stderr.take(1 << 20).read_to_end(&mut said));
        show::output(&said)
    }

    /// Waits until there is something to read.
    fn await_output(&self) -> io::Result<()> {
        let (mut output, second) = (
            [PollFd::new(self.output.get_ref(), PollFlags::IN)],
            Timespec { tv_sec: 1, tv_nsec: 0 },
        );
        for _ in 0..if self.started { SILENCE_SECONDS } else { START_SECONDS } {
            if self.timeouts.has_given_up() {
                return Err(io::ErrorKind::ConnectionAborted.into());
            }
            if poll(&mut output, Some(&second)) != Ok(0) {
                return Ok(());
            }
        }
        Err(io::ErrorKind::TimedOut.into())
    }

    fn receive(&mut self, mut bytes: &mut [u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            if self.output.buffer().is_empty() {
                self.await_output()?;
            }
            match self.output.read(bytes)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => bytes = &mut bytes[count..],
            }
        }
        Ok(())
    }

    fn exchange(&mut self, request: &[u8], allowance: &mut usize) -> io::Result<Vec<Answer>> {
        self.launcher.stdin.as_mut().ok_or(io::ErrorKind::BrokenPipe)?.write_all(request)?;
        let records = read_records(allowance, |bytes| self.receive(bytes))?;
        self.started = true;
        Ok(records)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // The launcher sees the pipe close, ends the worker and cleans up.
        drop(self.launcher.stdin.take());
        let _status_tells_nothing = self.launcher.wait();
    }
}

/// Stops short, and leaves no `allowance`, if the records would take more bytes than that.
fn read_records(
    allowance: &mut usize,
    mut receive: impl FnMut(&mut [u8]) -> io::Result<()>,
) -> io::Result<Vec<Answer>> {
    let mut records = Vec::with_capacity(64);
    loop {
        let mut header = [0; Record::HEADER];
        receive(&mut header)?;
        let sane = |(record, length): &(Record, usize)| {
            record.status <= crate::run::wire::status::SPARED && *length <= LARGEST_BLOB
        };
        let (record, length) =
            Record::decode(&header).filter(sane).ok_or(io::ErrorKind::InvalidData)?;
        *allowance = allowance.saturating_sub(length + size_of::<Event>());
        if *allowance == 0 {
            return Ok(records);
        }
        let mut blob = vec![0; length];
        receive(&mut blob)?;
        records.push(Answer { record, blob });
        if record.is_last() {
            return Ok(records);
        }
    }
}

impl Link {
    /// Sends a request, length first, and gives each record of the answer with its blob.
    pub fn exchange(&mut self, request: &[u8], allowance: &mut usize) -> Result<Vec<Answer>> {
        match self {
            Self::Worker(worker) => worker.exchange(request, allowance).map_err(|error| {
                let what = match error.kind() {
                    io::ErrorKind::InvalidData => "does not speak the probe's protocol",
                    io::ErrorKind::TimedOut => "does not answer",
                    io::ErrorKind::ConnectionAborted => "was given up for lack of time",
                    _ if worker.started => "ended unexpectedly",
                    _ => "did not start, or is not a probe",
                };
                Error::Target(format!("the target's worker {what}{}", worker.last_words()))
            }),
            Self::InProcess(executor) => {
                let mut answer = Vec::new();
                executor.serve(&request[4..], &mut |records| answer.extend_from_slice(records));
                let mut rest = &answer[..];
                read_records(allowance, |bytes| rest.read_exact(bytes))
                    .context("cannot read the executor's answer")
            }
        }
    }
}
