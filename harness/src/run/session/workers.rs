//! The workers that one thread of the harness talks to.

use std::sync::Arc;

use super::channel::Channel;
use super::link::{Link, Worker};
use super::self_test::{can_cancel, prove};
use super::timeouts::{CallClass, Timeouts};
use crate::model::case::{Edge, Fault, Stage, Step};
use crate::model::error::Result;
use crate::model::libc::{Abilities, Facts};
use crate::run::executor::Executor;
use crate::run::sandbox::{Mechanism, Ready};
use crate::run::target::Program;
use crate::run::wire::{Op, code};

pub struct Session {
    /// `None` in a process that calls the libc itself.
    pub(super) program: Option<Arc<Program>>,
    pub timeouts: Arc<Timeouts>,
    /// Calls that are not made, because their like has hung often enough.
    pub avoided: Vec<CallClass>,
    /// Whether the first hang ends a case.
    pub persistent_mode: bool,
    /// Whether threads can be cancelled, once that has been tried.
    cancels: Option<bool>,
    pub(super) plain: Channel,
    /// A second worker, whose opens, reads and uids a supervisor answers. Started on demand.
    supervised: Option<Channel>,
}

impl Session {
    pub fn start(
        program: Arc<Program>,
        timeouts: Arc<Timeouts>,
        mechanism: Mechanism,
    ) -> Result<Self> {
        let plain = connect(&program, &timeouts, mechanism, false)?;
        Ok(Self {
            program: Some(program),
            timeouts,
            avoided: Vec::new(),
            persistent_mode: false,
            cancels: None,
            plain,
            supervised: None,
        })
    }

    /// For a process that is already inside the sandbox that `ready` describes.
    pub fn in_process(
        executor: Executor<'static>,
        ready: Ready,
        mechanism: Mechanism,
        program: &Program,
    ) -> Result<Self> {
        let mut plain =
            Channel::open(Link::InProcess(Box::new(executor)), ready, mechanism, program)?;
        let timeouts = Arc::default();
        prove(&mut plain, &timeouts, program)?;
        Ok(Self {
            program: None,
            timeouts,
            avoided: Vec::new(),
            persistent_mode: false,
            cancels: None,
            plain,
            supervised: None,
        })
    }

    pub fn facts(&self) -> &Facts {
        &self.plain.facts
    }

    /// False in a process that calls the libc itself.
    pub fn has_worker(&self) -> bool {
        self.program.is_some()
    }

    /// Another session on the same target, unless this one calls the libc itself.
    pub fn sibling(&self) -> Option<Result<Self>> {
        Some(Self::start(self.program.clone()?, self.timeouts.clone(), self.plain.mechanism))
    }

    /// Replaces any worker that has broken down, or was cut off for saying too much.
    fn revive(&mut self) -> Result<()> {
        self.supervised.take_if(|channel| channel.flooded || channel.broken);
        if let Some(program) =
            self.program.as_ref().filter(|_| self.plain.flooded || self.plain.broken)
        {
            self.plain = connect(program, &self.timeouts, self.plain.mechanism, false)?;
        }
        Ok(())
    }

    /// Makes the next case start in a new process, even if it asks to reuse one.
    pub fn renew(&mut self) -> Result<()> {
        self.revive()?;
        for channel in std::iter::once(&mut self.plain).chain(&mut self.supervised) {
            let _a_broken_one_is_replaced = channel.renew();
        }
        self.revive()
    }

    /// Hands the process back as it was found: no enumeration, no stream, no login, and standard
    /// error in its place. For a process that has other work to do between cases.
    pub fn rest(&mut self) -> Result<()> {
        self.plain.put_login(&Arc::default());
        self.plain.push(Op::new(code::RESET, &[]));
        self.plain.send().map(drop)
    }

    /// What the steps need of the target or the machine, and cannot have.
    fn lack(&mut self, steps: &[Step]) -> Result<Option<String>> {
        let has = |wanted: fn(Fault) -> bool| {
            steps.iter().flat_map(Step::actions).filter_map(|it| it.fault).any(wanted)
        };
        let (cancels, starves) =
            (has(Fault::cancels), has(|it| matches!(it, Fault::Memory { .. })));
        let serves = steps.iter().any(|it| matches!(it, Step::Stage(Stage::Daemon { .. })));
        let fences = steps.iter().flat_map(Step::actions).any(|it| it.call.fenced_start);
        if cancels && self.cancels.is_none() {
            self.cancels = Some(self.has_worker() && can_cancel(&mut self.plain)?);
        }
        let abilities = self.plain.facts.abilities;
        let calls = || {
            steps.iter().flat_map(Step::actions).map(|it| &it.call).chain(
                steps
                    .iter()
                    .filter_map(|it| if let Step::Sweep(call) = it { Some(call) } else { None }),
            )
        };
        let module = self.plain.facts.module.as_ref().map(|it| &it.module);
        Ok(Some(match &self.plain.ready.no_daemon {
            _ if module.is_none() && calls().any(|it| it.route.is_to_module()) => "calls of an NSS module: the target is none".into(),
            _ if module.is_some() && calls().any(|it| !it.route.is_to_module()) => "calls of a libc: the target is an NSS module".into(),
            _ if module.is_some_and(|it| it.feed().is_some()) && has(Fault::is_supervised) => {
                "injected faults: the module reads what the feed command has made".into()
            }
            _ if calls().any(|it| matches!(it.edge, Edge::NullArray | Edge::NegativeCount)) && !abilities.contains(Abilities::EDGES) => {
                "a null array and a negative count: build the probe again from `pwconform probe-source`".into()
            }
            _ if (starves || serves || fences) && !abilities.contains(Abilities::CONDITIONS) => {
                "nscd, failing memory and fences: build the probe again from `pwconform probe-source`".into()
            }
            _ if cancels && self.cancels == Some(false) => {
                "cancellation: the target's probe cannot cancel a thread".into()
            }
            _ if starves && abilities.contains(Abilities::SANITIZED) => {
                "failing memory: a sanitizer needs memory of its own".into()
            }
            Some(why) if serves => format!("nscd: there is no socket for it ({why})"),
            _ => return Ok(None),
        }))
    }

    /// The channel that can stage `steps`, or why there is none.
    pub(super) fn channel(&mut self, steps: &[Step]) -> Result<Result<&mut Channel, String>> {
        self.revive()?;
        let logins = || steps.iter().filter_map(Step::login);
        if logins().any(|login| login.needs_terminals()) && self.plain.ready.terminals.is_none() {
            return Ok(Err("logins on a terminal: this machine gives no pseudo-terminal".into()));
        }
        if let Some(why) = self.lack(steps)? {
            return Ok(Err(why));
        }
        let injects = steps
            .iter()
            .flat_map(Step::actions)
            .any(|it| it.fault.is_some_and(Fault::is_supervised));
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
                Ok(Ok(empty.insert(connect(program, &self.timeouts, Mechanism::Seccomp, true)?)))
            }
        }
    }
}

fn connect(
    program: &Program,
    timeouts: &Arc<Timeouts>,
    mechanism: Mechanism,
    faults: bool,
) -> Result<Channel> {
    mechanism.can_stage(program.module.as_ref())?;
    let (worker, ready) = Worker::start(program, timeouts.clone(), mechanism, faults)?;
    let mut channel = Channel::open(Link::Worker(worker), ready, mechanism, program)?;
    prove(&mut channel, timeouts, program)?;
    Ok(channel)
}
