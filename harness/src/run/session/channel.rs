//! Queues operations for one executor, and remembers what has been staged in its sandbox.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io, mem};

use super::link::{LENGTH_SIZE, Link};
use super::services::StagedServices;
use super::target_kind::TargetKind;
use crate::model::case::{Daemon, Descriptor, File, Flaw, Login, ReplyEncoding, ServiceChange};
use crate::model::error::{Error, Result};
use crate::model::function::{BOTH, Db, Function};
use crate::model::libc::Facts;
use crate::model::module::ModuleInfo;
use crate::model::show;
use crate::run::sandbox::{Mechanism, Ready, Request, Response, Signal, StageDir};
use crate::run::target::{Headers, Program, ServiceModule};
use crate::run::wire::{
    Answer, CrashDump, FileWrite, Op, StandardFd, Status, Terminal, VERSION, WriteMode,
};

/// The memory that one run's answers may take, in addition to four times what the run sends.
/// Each session has this much, so parallel sessions multiply it. glibc needs under 40 MiB for the
/// largest built-in cases.
const ANSWER_BUDGET: usize = 128 << 20;

/// The process that a run gets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Start {
    /// One that has not called the libc yet.
    Fresh,
    /// The present one, with its enumerations ended and its streams closed.
    Reset,
    /// Like `Reset`, but the executor checks descriptors and memory less often.
    Persistent,
}

/// One executor in its sandbox. Operations are queued, and reach it with the next [`Self::send`].
pub struct Channel {
    link: Link,
    /// The description of the sandbox.
    pub ready: Ready,
    pub mechanism: Mechanism,
    pub facts: Facts,
    pub headers: Option<Arc<Headers>>,
    /// Why the probe was built without threads, if it was.
    pub no_threads: Option<String>,
    /// Whether a library is preloaded, which may replace some of the libc's functions.
    pub has_preload: bool,
    pub service_module: ServiceModule,
    pub services: StagedServices,

    /// Room for the request's length, followed by the queued operations.
    request: Vec<u8>,
    queued: usize,
    /// The index of each queued operation that runs a module's feed command, with its files.
    queued_feeds: Vec<(usize, [File; 2])>,
    /// The indexes of the queued operations that fetch a response of the launcher's.
    queued_responses: Vec<usize>,
    /// Whether the module's daemon may be stopped once the queued operations are done.
    daemon_may_be_stopped: bool,
    /// Whether one of them starts it.
    starts_daemon: bool,
    /// The sockets through which the module gets its daemon's replies.
    pub daemon_sockets: Vec<PathBuf>,
    /// Whether the queued request starts by greeting a process that replaces another.
    expects_greeting: bool,
    /// If this is set, every operation that is sent is appended to it.
    pub recording: Option<Vec<u8>>,
    /// Whether each run asks for a crash dump, and the last dump that has come.
    pub catches_crashes: bool,
    pub crash_dump: Option<CrashDump>,

    /// The staged passwd and group files.
    files: [File; 2],
    /// The files that a module's feed command will have run on, once what is queued has been sent.
    fed_files: Option<[File; 2]>,
    /// Those that it has really run on. What it has made outlasts a process that crashes.
    last_fed_files: Option<[File; 2]>,
    /// The login that utmp, the loginuid file and the supervisor are set to, if that is known.
    sandbox_login: Option<Arc<Login>>,
    /// The login that the process's terminal, descriptors and environment are set to.
    process_login: Arc<Login>,
    /// Whether the path of nscd's socket may lead anywhere.
    has_nscd_link: bool,
    /// Whether the present run follows another in its process.
    pub is_process_reused: bool,
    /// Whether the present process has been given a run.
    is_process_used: bool,
    /// Whether the present process has had its descriptors replaced, and can run no other case.
    has_closed_all: bool,
    /// The modification time of the last file that was written.
    mtime_seconds: u32,
    mtime_microseconds: u32,

    /// How many more bytes the present run's answers may take.
    answer_budget: usize,
    /// Whether an exchange has failed.
    is_broken: bool,
}

pub fn bytes_of(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// The launcher's response that `answer` has fetched.
pub fn response(answer: &Answer) -> Option<Response> {
    let has_fetched = answer.status() == Status::Returned;
    serde_json::from_slice(answer.fetched().bytes).ok().filter(|_| has_fetched)
}

/// Whether `answer` is the greeting of an executor that speaks this version of the protocol.
fn is_greeting(answer: &Answer) -> bool {
    answer.op() == Some(0)
        && answer.status() == Status::Returned
        && answer.greeting().version == VERSION
}

impl Channel {
    /// Greets the executor, and learns the target's facts from its answer.
    pub fn open(link: Link, ready: Ready, mechanism: Mechanism, program: &Program) -> Result<Self> {
        let mut channel = Self {
            link,
            ready,
            mechanism,
            facts: Facts::default(),
            headers: program.headers.clone(),
            no_threads: program.no_threads.clone(),
            has_preload: program.environment.iter().any(|(name, _)| name == "LD_PRELOAD"),
            service_module: program.service_module.built_by(&program.compiler),
            services: StagedServices::default(),
            request: vec![0; LENGTH_SIZE],
            queued: 0,
            queued_feeds: Vec::new(),
            queued_responses: Vec::new(),
            daemon_may_be_stopped: false,
            starts_daemon: false,
            daemon_sockets: Vec::new(),
            expects_greeting: false,
            recording: None,
            catches_crashes: false,
            crash_dump: None,
            files: [File::Missing, File::Missing],
            fed_files: None,
            last_fed_files: None,
            sandbox_login: None,
            process_login: Arc::default(),
            has_nscd_link: false,
            is_process_reused: false,
            is_process_used: false,
            has_closed_all: false,
            mtime_seconds: 1_000_000_000,
            mtime_microseconds: 0,
            answer_budget: ANSWER_BUDGET,
            is_broken: false,
        };
        channel.greet();
        let answers = channel.send()?;
        let answer = answers
            .first()
            .ok_or(Error::Target("the target does not speak the probe's protocol".into()))?;
        let greeting = answer.greeting();
        if !is_greeting(answer) || !matches!(greeting.pointer_size, 4 | 8) {
            let why = "the target is not this release's probe; build it again from `pwconform probe-source`";
            return Err(Error::Target(why.into()));
        }
        channel.facts = Facts {
            identity: greeting.identity.map(show::printable),
            word: greeting.pointer_size as usize,
            big_endian: greeting.big_endian,
            utmp_size: greeting.utmp_size.min(4096) as usize,
            cuserid_size: greeting.cuserid_size as usize,
            abilities: greeting.abilities,
            functions: greeting.functions,
            absent_members: answer.absent_members(),
            has_headers: program.headers.is_some(),
            nsswitch_use: program.nsswitch_use.clone(),
            module: program.module.clone().map(|module| ModuleInfo::new(module).into()),
            selection: program.selection.clone(),
            ..Facts::default()
        };
        let facts = &mut channel.facts;
        let present = Function::all().filter(|&function| facts.is_present(function)).collect();
        facts.provider = program.provider(&answer.loaded_libraries(), &present)?;
        facts.left_out = facts.selection.left_out(&facts.provider);
        Ok(channel)
    }

    pub fn target_kind(&self) -> TargetKind {
        TargetKind::of(&self.facts)
    }

    /// Whether an answer was cut off for taking too much memory.
    pub fn is_over_budget(&self) -> bool {
        self.answer_budget == 0
    }

    /// Whether the worker has to be replaced, since it may have left part of an answer unread.
    pub fn is_unusable(&self) -> bool {
        self.is_broken || self.is_over_budget()
    }

    /// Queues an operation, and returns its index in the request.
    pub fn push(&mut self, op: Op<'_>) -> usize {
        op.encode(&mut self.request);
        self.queued += 1;
        self.queued - 1
    }

    /// The index that the next queued operation will have.
    pub fn next_index(&self) -> usize {
        self.queued
    }

    fn greet(&mut self) {
        let scratch = self.ready.stage.scratch();
        let report = self.ready.stage.report();
        self.push(Op::Hello { scratch: bytes_of(&scratch), sanitizer_report: bytes_of(&report) });
    }

    /// Queues the closing and reuse of the libc's descriptors.
    pub fn close_all(&mut self) {
        self.push(Op::CloseAll);
        self.has_closed_all = true;
    }

    /// Queues a message to the supervisor, which the executor passes on by opening a path.
    pub fn signal(&mut self, signal: Signal) -> usize {
        self.push(Op::Fetch { path: signal.path().as_bytes() })
    }

    /// Queues the reading of a file inside the sandbox.
    pub fn fetch(&mut self, path: &Path) -> usize {
        self.push(Op::Fetch { path: bytes_of(path) })
    }

    /// Sends what is queued, and returns the answers. If the process dies, the last one says so.
    pub fn send(&mut self) -> Result<Vec<Answer>> {
        let (length, ops) = self.request.split_at_mut(LENGTH_SIZE);
        length.copy_from_slice(&(ops.len() as u32).to_le_bytes());
        if let Some(recording) = &mut self.recording {
            recording.extend_from_slice(ops);
        }
        self.answer_budget += 4 * self.request.len();
        let answers = self.link.exchange(&self.request, &mut self.answer_budget);
        self.request.truncate(LENGTH_SIZE);
        self.queued = 0;

        // Any error below leaves the channel broken.
        self.is_broken = true;
        let mut answers = answers?;
        self.crash_dump = CrashDump::take_from(&mut answers).or(self.crash_dump.take());
        if mem::take(&mut self.expects_greeting) && !answers.first().is_some_and(is_greeting) {
            return Err(self.out_of_step());
        }
        self.check_daemon(&answers)?;
        self.check_staging(&answers)?;
        self.is_broken = false;
        if answers.last().is_some_and(|last| last.status() != Status::Done) {
            self.start_over();
        } else {
            self.services.confirm();
        }
        self.starts_daemon = false;
        Ok(answers)
    }

    /// Fails if the module's daemon did not start, or has ended by itself.
    fn check_daemon(&mut self, answers: &[Answer]) -> Result<()> {
        let ops = mem::take(&mut self.queued_responses);
        for answer in
            answers.iter().filter(|answer| answer.op().is_some_and(|op| ops.contains(&op)))
        {
            match response(answer) {
                Some(Response::Failed(why)) => return Err(Error::Sandbox(why)),
                Some(Response::Running(sockets)) => self.daemon_sockets = sockets,
                _ => {}
            }
        }
        Ok(())
    }

    /// Queues a request to a module's launcher. Returns the operation that fetches its response.
    pub fn control(&mut self, request: Request) -> usize {
        let stage = self.ready.stage.clone();
        let request = serde_json::to_vec(&request).unwrap_or_default();
        self.write(&stage.control_request(), WriteMode::InPlace, &request);
        let op = self.fetch(&stage.control_response());
        self.queued_responses.push(op);
        op
    }

    pub fn stop_daemon(&mut self) {
        self.control(Request::Stop);
        self.daemon_may_be_stopped = true;
    }

    /// Starts the daemon if it was stopped. That may take seconds, so it is left until it is needed.
    /// The daemon may have kept what it was fed only in memory.
    pub fn need_daemon(&mut self) {
        if mem::take(&mut self.daemon_may_be_stopped) {
            self.control(Request::Start);
            self.starts_daemon = true;
            self.fed_files = None;
            self.feed();
        }
    }

    /// Returns lines to follow a message, about the paths that the module tries for `key`.
    pub fn diagnose(&mut self, db: Db, key: &str) -> Result<String> {
        let op = self.control(Request::diagnose(db, key));
        match self.send()?.iter().find(|answer| answer.op() == Some(op)).and_then(response) {
            Some(Response::Diagnosis(lines)) => Ok(lines),
            _ => Ok(String::new()),
        }
    }

    /// Fails if a file could not be staged, or the feed command failed.
    fn check_staging(&mut self, answers: &[Answer]) -> Result<()> {
        if let Some(errno) = answers.iter().find_map(Answer::staging_errno) {
            return Err(Error::Io {
                action: "the worker cannot stage a case".into(),
                source: io::Error::from_raw_os_error(errno),
            });
        }
        let feeds = mem::take(&mut self.queued_feeds);
        let is_feed = |answer: &&Answer| feeds.iter().any(|(op, _)| answer.op() == Some(*op));
        let Some(answer) = answers.iter().find(is_feed) else {
            self.note_feeds_that_ran(feeds, answers.last());
            return Ok(());
        };
        if answer.status() != Status::Returned {
            return Err(Error::Target("the feed command did not end within a minute".into()));
        }
        let failure = answer.feed_failure();
        Err(Error::Target(format!(
            "the feed command failed with status {}:{}\nIt can write only in the folders of the paths, in those that it names, and in the working folder.",
            failure.exit_status,
            show::output(failure.output)
        )))
    }

    /// Notes which of the `feeds` of a request have run, given the `last` record of its answer.
    fn note_feeds_that_ran(&mut self, feeds: Vec<(usize, [File; 2])>, last: Option<&Answer>) {
        let is_done = last.is_some_and(|last| last.status() == Status::Done);
        for (op, files) in feeds {
            match last.and_then(Answer::op) {
                _ if is_done => self.last_fed_files = Some(files),
                Some(died_at) if op < died_at => self.last_fed_files = Some(files),
                Some(_) => {}
                None => self.last_fed_files = None,
            }
        }
    }

    /// A process that dies between two requests leaves an extra answer, so that later answers no
    /// longer match their requests.
    fn out_of_step(&mut self) -> Error {
        self.is_broken = true;
        Error::Target("a process of the target died between calls".into())
    }

    /// Prepares for the process that replaces one that has died. What is queued was meant for the
    /// dead one, and is dropped. What it was to stage may be incomplete, and is forgotten.
    pub fn start_over(&mut self) {
        self.request.truncate(LENGTH_SIZE);
        self.queued = 0;
        self.queued_feeds.clear();
        self.queued_responses.clear();
        self.daemon_may_be_stopped |= mem::take(&mut self.starts_daemon);
        self.sandbox_login = None;
        self.fed_files = self.last_fed_files.clone();
        self.process_login = Arc::default();
        self.is_process_used = false;
        self.expects_greeting = true;
        self.greet();
        if self.mechanism == Mechanism::Seccomp {
            self.signal(Signal::Calm);
        }
    }

    /// Has the worker fork a new process, unless the present one is still unused.
    pub fn replace_process(&mut self) -> Result<()> {
        if !self.is_process_used || !matches!(self.link, Link::Worker(_)) {
            return Ok(());
        }
        // The process ends in good order, so what is staged outside it stays known.
        let sandbox_login = self.sandbox_login.clone();
        self.push(Op::Quit);
        self.send()?;
        if self.is_process_used {
            return Err(self.out_of_step());
        }
        self.sandbox_login = sandbox_login;
        Ok(())
    }

    /// Prepares a process for a run.
    pub fn begin(&mut self, start: Start) -> Result<()> {
        if mem::take(&mut self.has_closed_all) || start == Start::Fresh {
            self.replace_process()?;
        }
        self.is_process_reused = self.is_process_used;
        if self.is_process_used {
            self.reset(start == Start::Persistent);
        } else {
            self.remove_services();
        }
        if mem::take(&mut self.has_nscd_link) {
            self.write(&self.ready.stage.nscd(), WriteMode::Remove, b"");
        }
        if self.catches_crashes {
            self.push(Op::CatchCrashes);
        }
        if self.target_kind().has_daemon() {
            self.control(Request::Reset);
        }
        self.is_process_used = true;
        self.mtime_seconds += 1;
        self.mtime_microseconds = 0;
        self.answer_budget = ANSWER_BUDGET;
        Ok(())
    }

    /// Ends the enumerations, closes the streams and removes the services of the last run.
    pub fn reset(&mut self, persistent_mode: bool) {
        let reset = self.push(Op::Reset { persistent_mode });
        self.remove_services();
        // glibc starts an enumeration with the services that it had at the last `end*ent`.
        if self.next_index() > reset + 1 {
            self.push(Op::Reset { persistent_mode });
        }
    }

    fn write(&mut self, path: &Path, mode: WriteMode, data: &[u8]) {
        // A run's changes fall within one second, as they would in real use. The times are set
        // explicitly so that this does not depend on when the run happens to start.
        self.mtime_microseconds = (self.mtime_microseconds + 10_000) % 1_000_000;
        self.push(Op::Write(FileWrite {
            mode,
            path: bytes_of(path),
            data,
            temporary_path: bytes_of(&StageDir::spare(path)),
            mtime_seconds: self.mtime_seconds,
            mtime_microseconds: self.mtime_microseconds,
        }));
    }

    fn write_or_remove(&mut self, path: &Path, data: Option<Vec<u8>>) {
        match data {
            Some(data) => self.write(path, WriteMode::InPlace, &data),
            None => self.write(path, WriteMode::Remove, b""),
        }
    }

    /// Stages the passwd or group file. Unless `in_place`, a new file is renamed over the old one.
    pub fn put_file(&mut self, db: Db, file: &File, in_place: bool) {
        let mode = match file {
            File::Missing => WriteMode::Remove,
            File::Directory => WriteMode::Directory,
            File::Content(_) if in_place => WriteMode::InPlace,
            File::Content(_) => WriteMode::Rename,
        };
        self.files[db as usize] = file.clone();
        let files = self.files.clone();
        let bytes = self.target_kind().staged_bytes(db, &files);
        self.write(&self.ready.stage.database(db), mode, &bytes);
    }

    /// The staged passwd or group file.
    pub fn file(&self, db: Db) -> File {
        self.files[db as usize].clone()
    }

    /// Queues a module's feed command, unless it has already run on the staged files. If the module
    /// has one, returns what its passwd file holds.
    pub fn feed(&mut self) -> Option<Vec<u8>> {
        let kind = self.target_kind();
        let command = kind.feed_command()?;
        // The users that are staged depend on the groups' members.
        let passwd = kind.staged_bytes(Db::Passwd, &self.files).into_owned();
        if self.files[Db::Passwd as usize].content().is_some() {
            self.write(&self.ready.stage.database(Db::Passwd), WriteMode::InPlace, &passwd);
        }
        if self.fed_files.as_ref() != Some(&self.files) && self.daemon_may_be_stopped {
            self.need_daemon();
        } else if self.fed_files.as_ref() != Some(&self.files) {
            let op = self.push(Op::Feed { command: command.as_bytes() });
            self.queued_feeds.push((op, self.files.clone()));
            self.fed_files = Some(self.files.clone());
        }
        Some(passwd)
    }

    /// Stages a change to nsswitch.conf or to a service.
    pub fn put_services(&mut self, change: &ServiceChange) {
        let module = self.service_module.build().as_deref().ok();
        for (path, mode, data) in self.services.stage(&self.ready.stage, module, change) {
            self.write(&path, mode, &data);
        }
    }

    /// Leaves nsswitch.conf naming `files` alone, and the services as they were at first.
    fn remove_services(&mut self) {
        for (path, mode, data) in self.services.undo(&self.ready.stage) {
            self.write(&path, mode, &data);
        }
    }

    /// Stages the entries that the fake nscd serves.
    pub fn put_daemon(&mut self, daemon: &Daemon) {
        for db in BOTH {
            let path = self.ready.stage.daemon_data(db);
            self.write(&path, WriteMode::InPlace, &daemon.content(db).bytes);
        }
    }

    /// Tells the fake nscd how to answer the next action, and clears its log of requests.
    pub fn arm_daemon(&mut self, daemon: &Daemon, flaw: Option<Flaw>) {
        let stage = self.ready.stage.clone();
        let big_endian = self.facts.big_endian != daemon.swapped;
        let settings = serde_json::to_vec(&ReplyEncoding { big_endian, flaw }).unwrap_or_default();
        // Connecting to a file that is not a socket is refused.
        let socket =
            if flaw == Some(Flaw::Refused) { stage.scratch() } else { stage.daemon_socket() };
        self.write(&stage.daemon_encoding(), WriteMode::InPlace, &settings);
        self.write(&stage.nscd(), WriteMode::Symlink, bytes_of(&socket));
        self.write(&stage.daemon_log(), WriteMode::Remove, b"");
        self.has_nscd_link = true;
    }

    /// Returns what a sanitizer has written since the last time, and empties its file.
    pub fn take_sanitizer_report(&mut self) -> Result<Vec<u8>> {
        let path = self.ready.stage.report();
        let fetch = self.fetch(&path);
        self.write(&path, WriteMode::InPlace, b"");
        let answer = self.send()?.into_iter().find(|answer| answer.op() == Some(fetch));
        Ok(answer.map(|answer| answer.blob).unwrap_or_default())
    }

    /// The staged login.
    pub fn login(&self) -> Arc<Login> {
        self.process_login.clone()
    }

    /// Stages a login. Only the parts that differ from the present one are sent.
    pub fn put_login(&mut self, login: &Arc<Login>) {
        if self.sandbox_login.as_ref() != Some(login) {
            self.put_sandbox_login(login);
        }
        let old = mem::replace(&mut self.process_login, login.clone());
        if old.controlling != login.controlling
            || old.descriptors != login.descriptors
            || old.logname != login.logname
        {
            self.put_process_login(login);
        }
    }

    /// Stages utmp, the loginuid file and the uids.
    fn put_sandbox_login(&mut self, login: &Arc<Login>) {
        let old = self.sandbox_login.replace(login.clone());
        let old = old.as_deref();
        if old.is_none_or(|old| old.utmp != login.utmp) {
            let terminals = self.ready.terminals.clone().unwrap_or_default();
            let lines = terminals.each_ref().map(|path| path.trim_start_matches("/dev/"));
            let utmp = login.utmp_file(lines, self.facts.utmp_size, self.facts.big_endian);
            self.write_or_remove(&self.ready.stage.utmp(), utmp);
        }
        if old.is_none_or(|old| old.loginuid != login.loginuid) {
            self.write_or_remove(&self.ready.stage.loginuid(), login.loginuid.file());
        }
        if self.mechanism == Mechanism::Seccomp
            && old.is_none_or(|old| old.uid != login.uid || old.euid != login.euid)
        {
            self.signal(Signal::Ids(login.uid, login.euid));
        }
    }

    /// Sets the process's controlling terminal, standard descriptors and environment.
    fn put_process_login(&mut self, login: &Login) {
        let terminals = self.ready.terminals.clone().unwrap_or_default();
        let [own, foreign] = terminals.each_ref().map(String::as_bytes);
        self.push(Op::Terminal(Terminal {
            controlling: login.controlling.then_some(own),
            standard_fds: login.descriptors.map(|descriptor| match descriptor {
                Descriptor::Null => StandardFd::Initial,
                Descriptor::Terminal => StandardFd::Open { path: own },
                Descriptor::Foreign => StandardFd::Open { path: foreign },
                Descriptor::Closed => StandardFd::Closed,
            }),
            login_name: login.logname.as_deref(),
        }));
    }

    /// Whether the machine's own file at `path`, seen from outside the sandbox, holds `marker`.
    /// A process that calls the libc itself is inside the sandbox, and cannot tell.
    pub fn real_file_contains(&self, path: &Path, marker: &[u8]) -> bool {
        matches!(self.link, Link::Worker(_))
            && fs::read(path).is_ok_and(|bytes| memchr::memmem::find(&bytes, marker).is_some())
    }
}
