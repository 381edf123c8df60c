//! Runs cases on a target. Everything that calls a libc goes through [`Session::run`].

mod ask;
mod channel;
mod link;
mod proof;
mod runs;
mod script;
mod sweep;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub use ask::{c_string, near_ids, near_names, wrapped_id};
pub use channel::Facts;
pub use runs::INJECTED;

use self::channel::Channel;
use self::link::{Link, Worker};
use self::proof::prove;
use self::runs::{Runs, fault_of};
use crate::case::{Case, Fault, Stage, Step};
use crate::error::Result;
use crate::executor::Executor;
use crate::function::Function;
use crate::sandbox::{Mechanism, Ready};
use crate::target::Program;
use crate::transcript::Transcript;
use crate::wire::{Op, TICK_MS, code};

/// How long calls may take. Once a function has hung twice it gets far less, so that a libc
/// that hangs in every case is still judged in minutes.
#[derive(Default)]
pub struct Patience([AtomicU32; Function::COUNT]);

impl Patience {
    fn ticks(&self, function: Function, buffer: u64, file_bytes: usize) -> u32 {
        let millis = if self.0[function.index()].load(Relaxed) < 2 { 5000 } else { 100 };
        // A libc may clear its whole buffer, and may be slow on large files.
        (millis + (buffer >> 18) as u32 + (file_bytes >> 11) as u32) / TICK_MS
    }
}

/// Whether a case needs a process to itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Isolation {
    /// A new process: nothing can leak from an earlier case.
    Fresh,
    /// The last case's process, with enumerations ended. For speed only: whatever is found this
    /// way must be found again in a fresh one.
    Reused,
}

pub struct Session {
    /// `None` in a process that calls the libc itself.
    program: Option<Arc<Program>>,
    patience: Arc<Patience>,
    plain: Channel,
    /// A second worker, whose opens, reads and uids a supervisor answers. Started on demand.
    supervised: Option<Channel>,
}

impl Session {
    pub fn start(
        program: Arc<Program>,
        patience: Arc<Patience>,
        mechanism: Mechanism,
    ) -> Result<Self> {
        let plain = connect(&program, &patience, mechanism, false)?;
        Ok(Self { program: Some(program), patience, plain, supervised: None })
    }

    /// For a process that is already inside the sandbox that `ready` describes.
    pub fn in_process(
        executor: Executor<'static>,
        ready: Ready,
        mechanism: Mechanism,
    ) -> Result<Self> {
        let mut plain = Channel::open(Link::InProcess(Box::new(executor)), ready, mechanism)?;
        let patience = Arc::default();
        prove(&mut plain, &patience)?;
        Ok(Self { program: None, patience, plain, supervised: None })
    }

    pub fn facts(&self) -> &Facts {
        &self.plain.facts
    }

    /// Makes the next case start in a new process, even if it asks to reuse one.
    pub fn renew(&mut self) -> Result<()> {
        std::iter::once(&mut self.plain).chain(&mut self.supervised).try_for_each(Channel::renew)
    }

    /// Hands the process back as it was found: no enumeration, no stream, no login, and standard
    /// error in its place. For a process that has other work to do between cases.
    pub fn rest(&mut self) -> Result<()> {
        self.plain.put_login(&Arc::default());
        self.plain.push(Op::new(code::RESET, &[]));
        self.plain.send().map(drop)
    }

    pub fn run(&mut self, case: &Case, isolation: Isolation) -> Result<Transcript> {
        let mut transcript =
            Transcript { reused: isolation == Isolation::Reused, ..Transcript::default() };
        for section in
            case.steps.split(|step| *step == Step::Restart).filter(|section| !section.is_empty())
        {
            let mut runs = Runs { session: self, case, isolation, transcript: &mut transcript };
            match section.iter().any(|step| fault_of(step).is_some()) {
                true => runs.with_faults(section)?,
                false => runs.past_crashes(section)?,
            }
        }
        transcript.not_run.dedup();
        Ok(transcript)
    }

    /// Runs the case in the present process, and gives the operations that this took.
    pub fn record(&mut self, case: &Case) -> Result<Vec<u8>> {
        self.plain.tape = Some(Vec::new());
        self.run(case, Isolation::Reused)?;
        self.plain.put_login(&Arc::default());
        self.plain.send()?;
        Ok(self.plain.tape.take().unwrap_or_default())
    }

    /// The channel that can stage `steps`, or why there is none.
    fn channel(&mut self, steps: &[Step]) -> Result<Result<&mut Channel, String>> {
        let logins = || {
            steps.iter().filter_map(|step| {
                if let Step::Stage(Stage::Login(login)) = step { Some(login) } else { None }
            })
        };
        if logins().any(|login| login.needs_terminals()) && self.plain.ready.terminals.is_none() {
            return Ok(Err("logins on a terminal: this machine gives no pseudo-terminal".into()));
        }
        let injects = steps.iter().filter_map(fault_of).any(|fault| fault != Fault::Limit);
        if !injects
            && (self.plain.mechanism == Mechanism::Seccomp
                || logins().all(|login| login.has_default_ids()))
        {
            return Ok(Ok(&mut self.plain));
        }
        let refused = |why| {
            Ok(Err(format!(
                "injected faults and other uids: they need seccomp user notification ({why})"
            )))
        };
        let Some(program) = &self.program else {
            return refused("not in a process that calls the libc itself".into());
        };
        match (&mut self.supervised, Mechanism::Seccomp.works()) {
            (_, Err(why)) => refused(why),
            (Some(channel), _) => Ok(Ok(channel)),
            (empty, _) => {
                Ok(Ok(empty.insert(connect(program, &self.patience, Mechanism::Seccomp, true)?)))
            }
        }
    }
}

fn connect(
    program: &Program,
    patience: &Patience,
    mechanism: Mechanism,
    faults: bool,
) -> Result<Channel> {
    let (worker, ready) = Worker::start(program, mechanism, faults)?;
    let mut channel = Channel::open(Link::Worker(worker), ready, mechanism)?;
    prove(&mut channel, patience)?;
    Ok(channel)
}
