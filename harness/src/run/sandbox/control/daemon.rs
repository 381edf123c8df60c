//! Starts a module's daemon, waits until it answers, and stops it.

use std::io::{self, Read};
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::probe::{self, ABSENT_NAME};
use super::relay::{Cutter, Relay};
use super::sockets::{Listening, listening};
use super::trace::Tracer;
use crate::model::function::{BOTH, Function};
use crate::model::show;
use crate::run::sandbox::role::Role;

/// How long a daemon may take to answer. With the time to stop and to diagnose it, this must stay
/// below the minute that an executor waits.
const TIME_TO_START: Duration = Duration::from_secs(30);

/// How long to wait for a daemon whose module gives no sure sign that it answers.
const TIME_TO_SETTLE: Duration = Duration::from_secs(10);

/// How long one probe may take.
const PROBE_PATIENCE: Duration = Duration::from_secs(3);

/// How many bytes of the daemon's latest output are kept, and how many are shown once escaped.
const MOST_OUTPUT: usize = 900;

/// The keeper process of a running daemon. See the module `keeper`.
struct Keeper {
    process: Child,
    /// The thread that reads the daemon's output. It ends once the keeper and all the daemon's
    /// processes have closed that pipe, which is how their end is detected.
    reader: JoinHandle<()>,
}

/// What was learnt about the daemon and the module when the daemon was first started.
struct Behaviour {
    /// Whether the probe succeeds while the daemon runs.
    answers: bool,
    /// The sockets through which the module gets its replies.
    sockets: Vec<PathBuf>,
}

/// The daemon of one sandbox.
pub struct Daemon {
    command: String,
    tracer: Tracer,
    keeper: Option<Keeper>,
    output: Arc<Mutex<Vec<u8>>>,
    behaviour: Option<Behaviour>,
    /// What it listened on when it was last stopped.
    listened: Listening,
    /// Whether the module's connections are to be relayed whenever the daemon runs.
    is_relayed: bool,
    relays: Vec<Relay>,
    pub cutter: Cutter,
}

impl Daemon {
    pub fn new(command: &str, tracer: Tracer) -> Self {
        Self {
            command: command.into(),
            tracer,
            keeper: None,
            output: Arc::default(),
            behaviour: None,
            listened: Listening::default(),
            is_relayed: false,
            relays: Vec::new(),
            cutter: Cutter::default(),
        }
    }

    /// The end of what the daemon has printed, to follow a message.
    pub fn output(&self) -> String {
        let lines = show::output(&self.output.lock().unwrap_or_else(PoisonError::into_inner));
        let short_enough = |&start: &usize| lines.is_char_boundary(start);
        match (lines.len().saturating_sub(MOST_OUTPUT)..lines.len()).find(short_enough) {
            Some(start) => format!("\nThe daemon printed:{}", &lines[start..]),
            None => "\nThe daemon printed nothing.".into(),
        }
    }

    fn sockets(&self) -> Vec<PathBuf> {
        self.behaviour.as_ref().map(|known| known.sockets.clone()).unwrap_or_default()
    }

    fn has_ended(&self) -> bool {
        self.keeper.as_ref().is_some_and(|keeper| keeper.reader.is_finished())
    }

    /// Removes the relays and any pending cut, and starts the daemon if it has never run. A daemon
    /// that a case has stopped stays stopped. Returns the sockets that the module uses. Fails if
    /// the daemon has ended by itself, since the module would be blamed for that.
    pub fn reset(&mut self) -> Result<Vec<PathBuf>, String> {
        self.is_relayed = false;
        self.relays.clear();
        self.cutter.disarm();
        if self.behaviour.is_none() {
            self.start()?;
        }
        if self.keeper.is_none() {
            return Ok(self.sockets());
        }
        let paths = listening(&self.tracer.stage).paths;
        if self.has_ended() || !self.sockets().iter().all(|socket| paths.contains(socket)) {
            return Err(format!("the daemon has ended by itself{}", self.output()));
        }
        Ok(self.sockets())
    }

    /// Relays the module's connections until the next reset.
    pub fn relay(&mut self) -> Result<(), String> {
        self.is_relayed = true;
        self.relays.clear();
        if self.keeper.is_none() {
            return Ok(());
        }
        let relays = self.relays_for(&self.sockets()).collect::<io::Result<_>>();
        self.relays = relays.map_err(|why| format!("cannot relay the daemon's socket: {why}"))?;
        Ok(())
    }

    fn relays_for(&self, sockets: &[PathBuf]) -> impl Iterator<Item = io::Result<Relay>> {
        sockets.iter().enumerate().map(|(index, socket)| {
            Relay::new(socket, self.tracer.stage.root.join(format!("relay-{index}")), &self.cutter)
        })
    }

    /// Returns once every process of the daemon has ended.
    pub fn stop(&mut self) {
        let Some(mut keeper) = self.keeper.take() else { return };
        self.relays.clear();
        self.listened = listening(&self.tracer.stage);
        drop(keeper.process.stdin.take());
        let _may_have_been_reaped = keeper.process.wait();
    }

    /// Starts the daemon unless it runs, and returns once it answers.
    pub fn start(&mut self) -> Result<(), String> {
        if self.keeper.is_some() {
            return Ok(());
        }
        let started =
            if self.behaviour.is_some() { self.start_again() } else { self.first_start() };
        match started.map_err(|why| format!("cannot start the daemon: {why}"))? {
            true if self.is_relayed => self.relay(),
            true => Ok(()),
            false => Err(self.why_no_answer()),
        }
    }

    fn why_no_answer(&self) -> String {
        let when = if self.behaviour.is_some() { " when it was started again" } else { "" };
        if self.has_ended() {
            return format!(
                "the daemon ended before it answered{when}{}\nIt runs as root, cannot change its user, and can write only in /run, /var/lib and the like, in folders that its command names, and in the working folder.",
                self.output()
            );
        }
        let module = &self.tracer.module;
        let is_served =
            |db| Function::all().any(|function| function.db() == db && module.serves(function));
        let db = BOTH[usize::from(!is_served(BOTH[0]))];
        format!(
            "the module got no answer from its daemon within {} seconds{when}{}{}",
            TIME_TO_START.as_secs(),
            self.tracer.describe(db, ABSENT_NAME),
            self.output()
        )
    }

    fn spawn(&mut self) -> io::Result<()> {
        let (mut printed, writer) = io::pipe()?;
        let mut command =
            Role::Keeper(self.command.clone(), self.tracer.stage.clone()).command()?;
        let process =
            command.stdin(Stdio::piped()).stdout(writer.try_clone()?).stderr(writer).spawn()?;
        self.output = Arc::default();
        let output = self.output.clone();
        let reader = thread::Builder::new().spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = printed.read(&mut bytes) {
                let mut output = output.lock().unwrap_or_else(PoisonError::into_inner);
                output.extend(&bytes[..count]);
                let excess = output.len().saturating_sub(MOST_OUTPUT);
                output.drain(..excess);
            }
        })?;
        self.keeper = Some(Keeper { process, reader });
        Ok(())
    }

    fn probe(&self) -> io::Result<bool> {
        probe::answers(&self.tracer.module, PROBE_PATIENCE)
    }

    /// Calls `is_ready` with the time so far until it gives something, the daemon ends, or the time
    /// is up.
    fn wait_until<T>(
        &self,
        mut is_ready: impl FnMut(Duration) -> io::Result<Option<T>>,
    ) -> io::Result<Option<T>> {
        let began = Instant::now();
        while !self.has_ended() && began.elapsed() < TIME_TO_START {
            if let Some(found) = is_ready(began.elapsed())? {
                return Ok(Some(found));
            }
            thread::sleep((began.elapsed() / 8).min(Duration::from_millis(200)));
        }
        Ok(None)
    }

    /// Starts the daemon for the first time, and returns whether it became ready. The module's
    /// status alone cannot show that, since a faulty module gives a miss with no daemon, or UNAVAIL
    /// for a miss. So the probe is also made through relays, which see which sockets carry a reply.
    fn first_start(&mut self) -> io::Result<bool> {
        let answers_alone = self.probe()?;
        self.spawn()?;
        let mut first_reply = None;
        self.behaviour = self.wait_until(|elapsed| {
            let answers = self.probe()?;
            // A socket that vanishes meanwhile is not one that the daemon serves on.
            let paths = listening(&self.tracer.stage).paths;
            let relays: Vec<_> = self.relays_for(&paths).flatten().collect();
            let answers_if_relayed = !relays.is_empty() && self.probe()?;
            let replied = relays.iter().filter(|relay| relay.has_replied());
            let mut sockets: Vec<_> = replied.map(|relay| relay.path.clone()).collect();
            let is_ready = match (answers, sockets.is_empty()) {
                (true, false) => true,
                (true, true) => !answers_alone || elapsed > TIME_TO_SETTLE,
                (false, false) => elapsed - *first_reply.get_or_insert(elapsed) > TIME_TO_SETTLE,
                (false, true) => false,
            };
            // The relay itself may upset the module, as it passes no descriptors on.
            if answers && !answers_if_relayed {
                sockets.clear();
            }
            Ok(is_ready.then_some(Behaviour { answers, sockets }))
        })?;
        Ok(self.behaviour.is_some())
    }

    /// Waits until the daemon listens and answers as it did before.
    fn start_again(&mut self) -> io::Result<bool> {
        // Remove the socket files of the last run, as a service manager would.
        for socket in &self.listened.paths {
            let _the_daemon_may_have = std::fs::remove_file(socket);
        }
        self.spawn()?;
        let must_answer = self.behaviour.as_ref().is_some_and(|known| known.answers);
        let ready = self.wait_until(|elapsed| {
            let now = listening(&self.tracer.stage);
            let listens = self.sockets().iter().all(|socket| now.paths.contains(socket))
                && (now.count >= self.listened.count || elapsed > TIME_TO_SETTLE);
            Ok((listens && (self.probe()? || !must_answer)).then_some(()))
        })?;
        Ok(ready.is_some())
    }
}
