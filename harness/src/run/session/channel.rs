//! One sandbox with its executor, and what is staged in it.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use super::link::Link;
use crate::model::case::{Daemon, Descriptor, File, Flaw, Login, Manner};
use crate::model::entry::Field;
use crate::model::error::{Error, Result};
use crate::model::function::{BOTH, Db};
use crate::model::libc::{Abilities, Facts};
use crate::model::module::ModuleInfo;
use crate::model::show;
use crate::run::sandbox::{Mechanism, Ready, Signal, StageDir};
use crate::run::target::{Headers, Program};
use crate::run::wire::{self, Answer, Op, code, status, write};

pub struct Channel {
    link: Link,
    pub ready: Ready,
    pub mechanism: Mechanism,
    pub facts: Facts,
    pub headers: Option<Arc<Headers>>,
    pub no_threads: Option<String>,
    /// The files that a module's feed command last ran on, if that is known.
    fed: Option<[File; 2]>,
    /// The queued operations that run it.
    feeds: Vec<usize>,
    /// Operations not yet sent, after four bytes for their length.
    request: Vec<u8>,
    queued: u32,
    /// If set, gathers every operation that is sent.
    pub tape: Option<Vec<u8>>,
    files: [File; 2],
    /// What utmp, the loginuid and the supervisor hold. `None` if that is not known.
    login_files: Option<Arc<Login>>,
    /// What the process's terminal, descriptors and environment are.
    login: Arc<Login>,
    /// Whether nscd's socket may lead anywhere.
    has_daemon: bool,
    /// Whether the present process has called the libc.
    used: bool,
    /// Whether the queued request starts by greeting a process that replaces another.
    greets: bool,
    /// The modification time given to files.
    seconds: u32,
    microseconds: u32,
    /// How many more bytes the present run's answers may take.
    allowance: usize,
    /// Whether they took more. The rest was not read, so the worker is of no further use.
    pub flooded: bool,
    /// Whether an exchange has failed, with the same result.
    pub broken: bool,
}

pub fn bytes_of(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// The memory that one run's answers may take, beside a few times what it sends.
const ALLOWANCE: usize = 192 << 20;

/// How long staging may take, in ticks.
const STAGING_PATIENCE: u32 = 60_000 / wire::TICK_MS;

/// The process that a run gets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Start {
    Fresh,
    /// The present one.
    Reset,
    /// The same, looking less often at its descriptors and its memory.
    Persistent,
}

impl Channel {
    pub fn open(link: Link, ready: Ready, mechanism: Mechanism, program: &Program) -> Result<Self> {
        let (facts, login, files) =
            (Facts::default(), Arc::default(), [File::Missing, File::Missing]);
        let mut channel = Self {
            link,
            ready,
            mechanism,
            facts,
            headers: program.headers.clone(),
            no_threads: program.no_threads.clone(),
            fed: None,
            feeds: Vec::new(),
            request: vec![0; 4],
            queued: 0,
            tape: None,
            files,
            login_files: None,
            login,
            has_daemon: false,
            used: false,
            greets: false,
            seconds: 1_000_000_000,
            microseconds: 0,
            allowance: ALLOWANCE,
            flooded: false,
            broken: false,
        };
        channel.hello();
        let answer = channel.send()?;
        let Answer { record, blob } = answer
            .first()
            .ok_or(Error::Target("the target does not speak the probe's protocol".into()))?;
        if record.status != status::RETURNED
            || record.returned != wire::VERSION as i32
            || !matches!(record.size, 4 | 8)
        {
            return Err(Error::Target("the target is not this release's probe; build it again from `pwconform probe-source`".into()));
        }
        let mut identity = Field::decode(blob).map(|field| show::tame(field.bytes()));
        channel.facts = Facts {
            identity: [(); 2].map(|()| identity.next().unwrap_or_default()),
            word: record.size as usize,
            big_endian: record.pointer == 1,
            utmp_size: record.ids[0].min(4096) as usize,
            cuserid_size: record.ids[1] as usize,
            abilities: Abilities::from_bits_truncate(record.descriptors),
            functions: record.flaws,
            has_headers: program.headers.is_some(),
            module: program.module.clone().map(|it| ModuleInfo::new(it).into()),
        };
        Ok(channel)
    }

    fn hello(&mut self) {
        let (scratch, report) = (self.ready.stage.scratch(), self.ready.stage.report());
        self.push(Op::new(code::HELLO, &[bytes_of(&scratch), bytes_of(&report)]));
    }

    /// Queues an operation, and gives its number in the request.
    pub fn push(&mut self, mut op: Op<'_>) -> usize {
        if op.timeouts == 0 {
            op.timeouts = STAGING_PATIENCE;
        }
        op.encode(&mut self.request);
        self.queued += 1;
        self.queued as usize - 1
    }

    pub fn queued(&self) -> usize {
        self.queued as usize
    }

    pub fn signal(&mut self, signal: Signal) -> usize {
        self.push(Op::new(code::FETCH, &[signal.path().as_bytes()]))
    }

    /// Sends what is queued.
    pub fn send(&mut self) -> Result<Vec<Answer>> {
        let length = (self.request.len() - 4) as u32;
        self.request[..4].copy_from_slice(&length.to_le_bytes());
        if let Some(tape) = &mut self.tape {
            tape.extend(&self.request[4..]);
        }
        self.allowance += 4 * self.request.len();
        let answer = self.link.exchange(&self.request, &mut self.allowance);
        self.flooded = self.allowance == 0;
        self.request.truncate(4);
        self.queued = 0;
        self.broken = true;
        let answer = answer?;
        let is_greeting = |it: &Answer| {
            (it.record.op, it.record.status, it.record.returned)
                == (0, status::RETURNED, wire::VERSION as i32)
        };
        if std::mem::take(&mut self.greets) && !answer.first().is_some_and(is_greeting) {
            return Err(self.out_of_step());
        }
        if let Some(broken) = answer.iter().find(|it| it.record.status == status::BROKEN) {
            return Err(Error::Io {
                action: "the worker cannot stage a case".into(),
                source: io::Error::from_raw_os_error(broken.record.errno),
            });
        }
        let feeds = std::mem::take(&mut self.feeds);
        let is_feed = |it: &&Answer| {
            it.record.status != status::DONE && feeds.contains(&(it.record.op as usize))
        };
        if let Some(Answer { record, blob }) = answer.iter().find(is_feed) {
            return Err(Error::Target(match record.status {
                status::RETURNED => format!(
                    "the feed command failed with status {}:{}\nIt can write only in the folders of the paths, in those that it names, and in the working folder.",
                    record.returned,
                    show::output(blob)
                ),
                _ => "the feed command did not end within a minute".into(),
            }));
        }
        self.broken = false;
        if answer.last().is_some_and(|it| it.record.status != status::DONE) {
            self.start_over();
        }
        Ok(answer)
    }

    /// A process that dies between requests leaves an answer too many.
    fn out_of_step(&mut self) -> Error {
        self.broken = true;
        Error::Target("a process of the target died between calls".into())
    }

    /// After a process has died, perhaps before some of the staging. What is queued was meant for
    /// that one, and must not reach the next.
    pub fn start_over(&mut self) {
        self.request.truncate(4);
        self.feeds.clear();
        (self.queued, self.login_files, self.fed) = (0, None, None);
        (self.used, self.greets, self.login) = (false, true, Arc::default());
        self.hello();
        if self.mechanism == Mechanism::Seccomp {
            self.signal(Signal::Calm);
        }
    }

    /// Has the worker fork a new process, unless the present one is still unused.
    pub fn renew(&mut self) -> Result<()> {
        if self.used && matches!(self.link, Link::Worker(_)) {
            let staged = (self.login_files.clone(), self.fed.clone());
            self.push(Op::new(code::QUIT, &[]));
            self.send()?;
            if self.used {
                return Err(self.out_of_step());
            }
            (self.login_files, self.fed) = staged;
        }
        Ok(())
    }

    /// Readies a process for a run.
    pub fn begin(&mut self, start: Start) -> Result<()> {
        if start == Start::Fresh {
            self.renew()?;
        }
        if self.used {
            let id = (start == Start::Persistent).into();
            self.push(Op { id, ..Op::new(code::RESET, &[]) });
        }
        if std::mem::take(&mut self.has_daemon) {
            self.write(&self.ready.stage.nscd(), write::REMOVE, b"");
        }
        self.used = true;
        (self.seconds, self.microseconds, self.allowance) = (self.seconds + 1, 0, ALLOWANCE);
        Ok(())
    }

    fn write(&mut self, path: &Path, mode: u32, data: &[u8]) {
        // A run's changes fall within one second, as they would in real use. The times are set
        // so that this does not depend on when the run happens to start.
        self.microseconds = (self.microseconds + 10_000) % 1_000_000;
        let spare = StageDir::spare(path);
        let op = Op::new(code::WRITE, &[bytes_of(path), data, bytes_of(&spare)]);
        self.push(Op { id: mode, id2: self.seconds, offset: self.microseconds, ..op });
    }

    pub fn put_file(&mut self, db: Db, file: &File, in_place: bool) {
        let mode = match file {
            File::Missing => write::REMOVE,
            File::Directory => write::DIRECTORY,
            File::Content(_) if in_place => write::IN_PLACE,
            File::Content(_) => write::RENAME,
        };
        let module = self.facts.module.clone();
        let bytes = module.as_ref().map_or(file.bytes(), |it| it.module.staged(db, file.bytes()));
        self.write(&self.ready.stage.database(db), mode, bytes);
        self.files[db as usize] = file.clone();
    }

    /// Runs a module's feed command, unless it has run on these very files.
    pub fn feed(&mut self) {
        let module = self.facts.module.clone().filter(|_| self.fed.as_ref() != Some(&self.files));
        if let Some(command) = module.as_ref().and_then(|it| it.module.feed()) {
            let op = self.push(Op::new(code::FEED, &[command.as_bytes()]));
            self.feeds.push(op);
            self.fed = Some(self.files.clone());
        }
    }

    pub fn put_daemon(&mut self, daemon: &Daemon) {
        for db in BOTH {
            self.write(
                &self.ready.stage.daemon_data(db),
                write::IN_PLACE,
                &daemon.content(db).bytes,
            );
        }
    }

    /// Readies the daemon for one action, and has it forget that it was asked.
    pub fn arm_daemon(&mut self, daemon: &Daemon, flaw: Option<Flaw>) {
        let (stage, big_endian) =
            (self.ready.stage.clone(), self.facts.big_endian != daemon.swapped);
        let manner = serde_json::to_vec(&Manner { big_endian, flaw }).unwrap_or_default();
        // A file that is no socket refuses a connection.
        let behind =
            if flaw == Some(Flaw::Refused) { stage.scratch() } else { stage.daemon_socket() };
        self.write(&stage.daemon_manner(), write::IN_PLACE, &manner);
        self.write(&stage.nscd(), write::LINK, bytes_of(&behind));
        self.write(&stage.daemon_log(), write::REMOVE, b"");
        self.has_daemon = true;
    }

    pub fn fetch(&mut self, path: &Path) -> usize {
        self.push(Op::new(code::FETCH, &[bytes_of(path)]))
    }

    /// What a sanitizer has written since this was last asked.
    pub fn take_report(&mut self) -> Result<Vec<u8>> {
        let path = self.ready.stage.report();
        let op = self.fetch(&path);
        self.write(&path, write::IN_PLACE, b"");
        let mut answers = self.send()?.into_iter();
        Ok(answers.find(|it| it.record.op as usize == op).map(|it| it.blob).unwrap_or_default())
    }

    pub fn file(&self, db: Db) -> File {
        self.files[db as usize].clone()
    }

    pub fn login(&self) -> Arc<Login> {
        self.login.clone()
    }

    pub fn put_login(&mut self, login: &Arc<Login>) {
        if self.login == *login && self.login_files.as_ref() == Some(login) {
            return;
        }
        let terminals = self.ready.terminals.clone().unwrap_or_default();
        let staged = self.login_files.replace(login.clone());
        let differs = |same: fn(&Login, &Login) -> bool| {
            !staged.as_ref().is_some_and(|staged| same(staged, login))
        };
        let (stage, size, big_endian) =
            (self.ready.stage.clone(), self.facts.utmp_size, self.facts.big_endian);
        let mut put = |path: &Path, data: Option<Vec<u8>>| match data {
            Some(data) => self.write(path, write::IN_PLACE, &data),
            None => self.write(path, write::REMOVE, b""),
        };
        if differs(|old, new| old.utmp == new.utmp) {
            let lines = [0, 1].map(|index| terminals[index].trim_start_matches("/dev/"));
            put(&stage.utmp(), login.utmp_file(lines, size, big_endian));
        }
        if differs(|old, new| old.loginuid == new.loginuid) {
            put(&stage.loginuid(), login.loginuid.file());
        }
        if self.mechanism == Mechanism::Seccomp
            && differs(|old, new| (old.uid, old.euid) == (new.uid, new.euid))
        {
            self.signal(Signal::Ids(login.uid, login.euid));
        }
        let process =
            |login: &Arc<Login>| (login.controlling, login.descriptors, login.logname.clone());
        if process(&std::mem::replace(&mut self.login, login.clone())) != process(login) {
            let [own, foreign] = terminals.each_ref().map(String::as_bytes);
            let mut strings = vec![if login.controlling { own } else { b"" }];
            strings.extend(login.descriptors.map(|descriptor| match descriptor {
                Descriptor::Null => b"",
                Descriptor::Terminal => own,
                Descriptor::Foreign => foreign,
                Descriptor::Closed => b"-",
            }));
            strings.extend(login.logname.as_deref());
            self.push(Op::new(code::TERMINAL, &strings));
        }
    }

    /// Whether the machine's own file, seen from outside the sandbox, holds `marker`.
    pub fn leaked(&self, path: &Path, marker: &[u8]) -> bool {
        matches!(self.link, Link::Worker(_))
            && fs::read(path).is_ok_and(|bytes| memchr::memmem::find(&bytes, marker).is_some())
    }
}
