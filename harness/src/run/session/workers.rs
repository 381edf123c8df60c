//! A session: the workers that one thread of the harness talks to.

use std::sync::Arc;

use super::channel::Channel;
use super::link::{Link, Worker};
use super::nsswitch_use::nsswitch_use;
use super::requirements::Requirements;
use super::self_test;
use super::timeouts::{CallClass, Timeouts};
use crate::model::case::Step;
use crate::model::error::Result;
use crate::model::libc::{Facts, NsswitchUse};
use crate::run::executor::Executor;
use crate::run::sandbox::{Mechanism, Ready};
use crate::run::target::Program;

/// Runs cases on one target, one at a time. `runs.rs` has the methods that do so.
pub struct Session {
    /// What a worker runs. It is `None` in a process that calls the libc itself.
    program: Option<Arc<Program>>,
    pub timeouts: Arc<Timeouts>,
    /// The calls that are not made, because similar ones have hung often enough.
    pub avoided: Vec<CallClass>,
    /// Whether cases also call the functions that are left out, as they must to identify the libc.
    pub calls_every_function: bool,
    /// Whether speed comes first, as in fuzzing. A reused process is then checked less often, and
    /// the first hang ends a case.
    pub persistent_mode: bool,
    /// Whether the target can cancel a thread, once that has been tried.
    can_cancel: Option<bool>,
    /// The worker that runs most cases.
    pub(super) main: Channel,
    /// A second worker, whose opens, reads and uids a supervisor answers. It is started on demand.
    supervised: Option<Channel>,
}

impl Session {
    /// Starts a worker for `program` in a sandbox.
    pub fn start(
        program: Arc<Program>,
        timeouts: Arc<Timeouts>,
        mechanism: Mechanism,
    ) -> Result<Self> {
        let main = connect(&program, &timeouts, mechanism, false)?;
        Ok(Self::new(Some(program), timeouts, main))
    }

    /// Makes a session that calls the libc in this process, which must already be inside the
    /// sandbox that `ready` describes.
    pub fn in_process(
        executor: Executor<'static>,
        ready: Ready,
        mechanism: Mechanism,
        program: &Program,
    ) -> Result<Self> {
        let link = Link::InProcess(Box::new(executor));
        let mut main = Channel::open(link, ready, mechanism, program)?;
        let timeouts = Arc::default();
        self_test::run(&mut main, &timeouts, program)?;
        Ok(Self::new(None, timeouts, main))
    }

    fn new(program: Option<Arc<Program>>, timeouts: Arc<Timeouts>, main: Channel) -> Self {
        Self {
            program,
            timeouts,
            avoided: Vec::new(),
            calls_every_function: false,
            persistent_mode: false,
            can_cancel: None,
            main,
            supervised: None,
        }
    }

    /// What the target has said about itself.
    pub fn facts(&self) -> &Facts {
        &self.main.facts
    }

    /// Adds a fact that takes cases to learn. Later workers and siblings keep it.
    pub fn set_needs_nscd(&mut self, functions: u32) {
        self.main.facts.needs_nscd = functions;
    }

    /// Why no case's services can be staged for the target, if they cannot.
    pub fn why_no_services(&mut self) -> Result<Option<String>> {
        Ok(match nsswitch_use(&mut self.main, &self.timeouts)? {
            NsswitchUse::Untestable(why) => Some(why),
            _ => None,
        })
    }

    /// False in a process that calls the libc itself.
    pub fn has_worker(&self) -> bool {
        self.program.is_some()
    }

    /// Starts another session on the same target, unless this one calls the libc itself.
    pub fn sibling(&self) -> Option<Result<Self>> {
        let started =
            Self::start(self.program.clone()?, self.timeouts.clone(), self.main.mechanism);
        Some(started.map(|mut sibling| {
            sibling.set_needs_nscd(self.facts().needs_nscd);
            sibling
        }))
    }

    fn replace_unusable_workers(&mut self) -> Result<()> {
        self.supervised.take_if(|channel| channel.is_unusable());
        if let Some(program) = &self.program
            && self.main.is_unusable()
        {
            let needs_nscd = self.facts().needs_nscd;
            self.main = connect(program, &self.timeouts, self.main.mechanism, false)?;
            self.set_needs_nscd(needs_nscd);
        }
        Ok(())
    }

    /// Makes the next case start in a new process, even if it asks to reuse one.
    pub fn renew(&mut self) -> Result<()> {
        self.replace_unusable_workers()?;
        for channel in std::iter::once(&mut self.main).chain(&mut self.supervised) {
            let _a_broken_one_is_replaced = channel.replace_process();
        }
        self.replace_unusable_workers()
    }

    /// Puts the process back as it was found: no enumeration, no stream, no login, and standard
    /// error in its place. This is for a process that has other work to do between cases.
    pub fn rest(&mut self) -> Result<()> {
        self.main.put_login(&Arc::default());
        self.main.reset(false);
        self.main.send().map(drop)
    }

    /// Returns the channel that can stage `steps`. The inner error is the reason why none can.
    pub(super) fn channel_for(&mut self, steps: &[Step]) -> Result<Result<&mut Channel, String>> {
        self.replace_unusable_workers()?;
        let requirements = Requirements(steps);
        if requirements.needs_terminals() && self.main.ready.terminals.is_none() {
            return Ok(Err("logins on a terminal: this machine gives no pseudo-terminal".into()));
        }
        if requirements.needs_own_process() && !self.has_worker() {
            return Ok(Err(
                "fork, exit and close-all: not in a process that calls the libc itself".into(),
            ));
        }
        if requirements.cancels_threads() && self.can_cancel.is_none() {
            self.can_cancel = Some(self.has_worker() && self_test::can_cancel(&mut self.main)?);
        }
        if let Some(why) = requirements.unmet_by(&self.main, self.can_cancel == Some(true)) {
            return Ok(Err(why));
        }
        // A main worker that is sandboxed by seccomp has a supervisor that can change its uids.
        let needs_supervised = requirements.injects_faults()
            || (requirements.changes_uids() && self.main.mechanism != Mechanism::Seccomp);
        if needs_supervised { self.supervised_channel() } else { Ok(Ok(&mut self.main)) }
    }

    fn supervised_channel(&mut self) -> Result<Result<&mut Channel, String>> {
        let refused = |why: &str| {
            format!("injected faults and other uids: they need seccomp user notification ({why})")
        };
        let Some(program) = &self.program else {
            return Ok(Err(refused("not in a process that calls the libc itself")));
        };
        if let Err(why) = Mechanism::Seccomp.works() {
            return Ok(Err(refused(&why)));
        }
        let channel = match self.supervised.take() {
            Some(channel) => channel,
            None => connect(program, &self.timeouts, Mechanism::Seccomp, true)?,
        };
        Ok(Ok(self.supervised.insert(channel)))
    }
}

/// Starts a worker, and runs the self-test on it.
fn connect(
    program: &Program,
    timeouts: &Arc<Timeouts>,
    mechanism: Mechanism,
    injects_faults: bool,
) -> Result<Channel> {
    mechanism.can_stage(program.module.as_ref())?;
    let (worker, ready) = Worker::start(program, timeouts.clone(), mechanism, injects_faults)?;
    let mut channel = Channel::open(Link::Worker(worker), ready, mechanism, program)?;
    self_test::run(&mut channel, timeouts, program)?;
    Ok(channel)
}
