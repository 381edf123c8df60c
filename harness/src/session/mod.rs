//! Runs cases on a target. Everything that calls a libc goes through [`Session::run`].

mod ask;
mod channel;
mod link;
mod script;
mod sweep;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub use ask::{near_ids, near_names};
pub use channel::Facts;

use self::channel::{Channel, bytes_of};
use self::link::{Link, Worker};
use self::script::Script;
use crate::case::{Action, Call, Case, Fault, Stage, Step};
use crate::error::{Error, Result};
use crate::executor::Executor;
use crate::function::{BOTH, Function, Shape};
use crate::sandbox::{Mechanism, Ready, system_path};
use crate::target::Program;
use crate::transcript::{Ending, Event, Run, Transcript, Value};
use crate::wire::{Op, TICK_MS, code};

/// The errors that `fault=each` injects at each open and each read.
pub const INJECTED: [i32; 5] = [libc::EIO, libc::EINTR, libc::ENFILE, libc::EACCES, libc::ENOMEM];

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
    pub fn start(program: Arc<Program>, patience: Arc<Patience>, mechanism: Mechanism) -> Result<Self> {
        let plain = connect(&program, &patience, mechanism, false)?;
        Ok(Self { program: Some(program), patience, plain, supervised: None })
    }

    /// For a process that is already inside the sandbox that `ready` describes.
    pub fn in_process(executor: Executor<'static>, ready: Ready, mechanism: Mechanism) -> Result<Self> {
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
        let mut transcript = Transcript { reused: isolation == Isolation::Reused, ..Transcript::default() };
        for section in case.steps.split(|step| *step == Step::Restart).filter(|section| !section.is_empty()) {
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
        let logins = || steps.iter().filter_map(|step| if let Step::Stage(Stage::Login(login)) = step { Some(login) } else { None });
        if logins().any(|login| login.needs_terminals()) && self.plain.ready.terminals.is_none() {
            return Ok(Err("logins on a terminal: this machine gives no pseudo-terminal".into()));
        }
        let injects = steps.iter().filter_map(fault_of).any(|fault| fault != Fault::Limit);
        if !injects && (self.plain.mechanism == Mechanism::Seccomp || logins().all(|login| login.has_default_ids())) {
            return Ok(Ok(&mut self.plain));
        }
        let refused = |why| Ok(Err(format!("injected faults and other uids: they need seccomp user notification ({why})")));
        let Some(program) = &self.program else { return refused("not in a process that calls the libc itself".into()) };
        match (&mut self.supervised, Mechanism::Seccomp.works()) {
            (_, Err(why)) => refused(why),
            (Some(channel), _) => Ok(Ok(channel)),
            (empty, _) => Ok(Ok(empty.insert(connect(program, &self.patience, Mechanism::Seccomp, true)?))),
        }
    }
}

fn fault_of(step: &Step) -> Option<Fault> {
    if let Step::Call(action) = step { action.fault } else { None }
}

/// The runs of one case.
struct Runs<'a> {
    session: &'a mut Session,
    case: &'a Case,
    isolation: Isolation,
    transcript: &'a mut Transcript,
}

impl Runs<'_> {
    /// `None` if the steps cannot be staged here.
    fn once(&mut self, steps: &[Step], left_out: &[Function]) -> Result<Option<&Run>> {
        let patience = self.session.patience.clone();
        let channel = match self.session.channel(steps)? {
            Ok(channel) => channel,
            Err(why) => {
                self.transcript.not_run.push(why);
                return Ok(None);
            }
        };
        channel.begin(self.isolation == Isolation::Fresh)?;
        let mut script = Script::new(channel, &patience, left_out, &self.case.files);
        steps.iter().try_for_each(|step| script.step(step))?;
        script.flush()?;
        if let Some((function, Ending::Hung)) = fatality(&script.events) {
            patience.0[function.index()].fetch_add(1, Relaxed);
        }
        self.transcript.not_run.append(&mut script.skipped);
        self.transcript.runs.push(script.events);
        Ok(self.transcript.runs.last())
    }

    /// After a crash, runs the steps again without that function, so that it hides no other fault.
    fn past_crashes(&mut self, steps: &[Step]) -> Result<()> {
        let mut left_out = Vec::new();
        while let Some((function, ending)) = self.once(steps, &left_out)?.and_then(fatality) {
            if ending == Ending::Hung || left_out.contains(&function) {
                break;
            }
            left_out.push(function);
        }
        Ok(())
    }

    /// Runs the steps with no fault and with only their short reads, as controls, and then with their faults.
    fn with_faults(&mut self, steps: &[Step]) -> Result<()> {
        let with = |choose: &dyn Fn(usize, Fault) -> Option<Fault>| -> Vec<Step> {
            let step = |(index, step): (usize, &Step)| match step {
                Step::Call(action) => Step::Call(Action { fault: action.fault.and_then(|fault| choose(index, fault)), ..action.clone() }),
                _ => step.clone(),
            };
            steps.iter().enumerate().map(step).collect()
        };
        self.once(&with(&|_, _| None), &[])?;
        let shortened = |fault| if let Fault::Read { most: most @ 1.., .. } = fault { Some(Fault::Short { most }) } else { None };
        if steps.iter().filter_map(fault_of).any(|fault| shortened(fault).is_some()) {
            self.once(&with(&|_, fault| shortened(fault)), &[])?;
        }
        if steps.iter().filter_map(fault_of).any(|fault| fault != Fault::Each) {
            self.once(&with(&|_, fault| Some(fault).filter(|&fault| fault != Fault::Each)), &[])?;
        }
        for (place, _) in steps.iter().enumerate().filter(|(_, step)| fault_of(step) == Some(Fault::Each)) {
            let mut strikes = |fault: Fault| {
                let run = self.once(&with(&|index, _| (index == place).then_some(fault)), &[])?;
                Ok(run.into_iter().flatten().filter_map(Event::observed).any(|it| it.fault.is_some_and(|fault| fault.1)))
            };
            each_fault(&mut strikes)?;
        }
        Ok(())
    }
}

/// Tries every fault, going on to the next open or read for as long as there is one.
fn each_fault(strikes: &mut dyn FnMut(Fault) -> Result<bool>) -> Result<()> {
    const MOST: u32 = 12;
    for fault in [Fault::Limit, Fault::Short { most: 15 }, Fault::Short { most: 1000 }] {
        strikes(fault)?;
    }
    let sites: [fn(u32, i32) -> Fault; 2] = [|nth, errno| Fault::Open { nth, errno }, |nth, errno| Fault::Read { nth, errno, most: 0 }];
    for site in sites {
        for nth in 1..=MOST {
            if !strikes(site(nth, INJECTED[0]))? {
                break;
            }
            INJECTED[1..].iter().try_for_each(|&errno| strikes(site(nth, errno)).map(drop))?;
        }
    }
    // Whatever the libc's block size, these leave it holding part of a line when the error comes.
    (2..=5).try_for_each(|nth| strikes(Fault::Read { nth, errno: libc::EIO, most: 15 }).map(drop))
}

/// The call that a run died in, and how.
fn fatality(run: &Run) -> Option<(Function, Ending)> {
    let last = match run.last()? {
        Event::Threads { seen, .. } => seen.first()?,
        event => event.observed()?,
    };
    last.seen.ending.is_fatal().then_some((last.call.function, last.seen.ending))
}

fn connect(program: &Program, patience: &Patience, mechanism: Mechanism, faults: bool) -> Result<Channel> {
    let (worker, ready) = Worker::start(program, mechanism, faults)?;
    let mut channel = Channel::open(Link::Worker(worker), ready, mechanism)?;
    prove(&mut channel, patience)?;
    Ok(channel)
}

/// Stages a marker entry, and proves that the paths lead to it, that the machine's files do not
/// hold it, and that the target finds it. Any one function will do for the last: the others may
/// be broken, and that is for the rules to say.
fn prove(channel: &mut Channel, patience: &Patience) -> Result<()> {
    const NAME: &[u8] = b"pwconform-marker";
    const ID: u32 = 48879;
    let marker = Case::new("", b"pwconform-marker:x:48879:48879:m:/:/bin/sh\n", b"pwconform-marker:x:48879:m\n", Vec::new());
    let lookups = Function::all().filter(|function| function.is_lookup() || function.shape() == Shape::Next);
    for (attempt, function) in lookups.enumerate() {
        channel.begin(true)?;
        let mut script = Script::new(channel, patience, &[], &marker.files);
        for db in BOTH.into_iter().filter(|_| attempt == 0) {
            let (path, staged) = (system_path(db), &marker.files[db as usize].bytes);
            let fetch = script.channel.push(Op::new(code::FETCH, &[bytes_of(path)]));
            let answer = script.channel.send()?;
            if !answer.iter().any(|(record, blob)| record.op as usize == fetch && blob == staged) || script.channel.leaked(path, NAME) {
                let mechanism = script.channel.mechanism.name();
                return Err(Error::Sandbox(format!("the {mechanism} sandbox failed its proof: {} is not the staged file", path.display())));
            }
        }
        let call = Call::new(function).with_id(ID);
        script.step(&if function.shape() == Shape::ByName { call.named(NAME) } else { call }.growing())?;
        script.flush()?;
        let is_marker = |value: &Value| value.entry().is_some_and(|entry| entry.name() == NAME || entry.ids[0] == ID);
        if script.events.iter().filter_map(Event::observed).any(|it| is_marker(&it.seen.value)) {
            return Ok(());
        }
    }
    Err(Error::Sandbox("no function of the target finds a marker entry staged in /etc/passwd and /etc/group, so it cannot be judged on them".into()))
}
