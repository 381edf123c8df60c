//! What a program stages: files, streams and a login.

use std::sync::Arc;

use super::source::Source;
use super::spell::{literal, text};
use crate::model::case::{
    Case, Content, DEFAULT_UID, Daemon, Descriptor, Fault, File, Login, NAME_VARIABLES, Stage,
    Step, StreamSource, UtmpKind, Way,
};
use crate::model::function::{Db, Function, Shape, db_name};
use crate::model::libc::Libc;
use crate::model::module::ModuleInfo;
use crate::model::show;
use crate::model::symptom::BrokenRule;

/// How the libc comes to see the case's files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Staging {
    /// Through streams alone.
    Streams,
    /// Each is mounted over the machine's.
    Covers,
    /// In a folder that is mounted over /etc, where they can change.
    Folder,
    /// At the paths of an NSS module.
    Module,
}

/// A program in the making, and what its statements so far have staged.
pub struct World<'a> {
    pub source: Source,
    pub case: &'a Case,
    pub module: Option<&'a ModuleInfo>,
    /// What the program looks for.
    pub broken: BrokenRule,
    pub staging: Staging,
    pub files: [File; 2],
    /// What each stream reads, if that can be known.
    pub streams: [Option<File>; 2],
    opened: [bool; 2],
    pub login: Arc<Login>,
    pub daemon: Daemon,
    pub big_endian: bool,
    may_read_nsswitch: bool,
    pub sink_is_full: bool,
    /// How many times over a stream holds its file.
    pub copies: usize,
    /// The exit status for a right answer.
    pub passes: u8,
}

pub fn stream_name(stream: u8) -> &'static str {
    ["stream", "second_stream"][usize::from(stream)]
}

fn has_call(case: &Case, wanted: impl Fn(Shape) -> bool) -> bool {
    case.actions().any(|it| wanted(it.call.function.shape()))
}

fn needs_interception(case: &Case) -> bool {
    case.actions().any(|it| it.fault.is_some_and(Fault::is_supervised))
        || case.steps.iter().filter_map(Step::login).any(|login| login.uid != login.euid)
}

fn opens_itself(shape: Shape) -> bool {
    !matches!(shape, Shape::Read | Shape::Put | Shape::Sysconf)
}

impl<'a> World<'a> {
    pub fn new(libc: &'a Libc, case: &'a Case, broken: BrokenRule) -> Self {
        let changes = case
            .steps
            .iter()
            .any(|it| matches!(it, Step::Stage(Stage::File { .. } | Stage::Daemon { .. })));
        let module = libc.facts.module.as_deref();
        let staging = match () {
            _ if module.is_some() => Staging::Module,
            _ if !changes && !has_call(case, opens_itself) => Staging::Streams,
            _ if has_call(case, |it| matches!(it, Shape::Login | Shape::Cuserid)) => {
                Staging::Folder
            }
            _ if changes || needs_interception(case) => Staging::Folder,
            _ => Staging::Covers,
        };
        Self {
            source: Source::default(),
            case,
            module,
            broken,
            staging,
            files: libc
                .facts
                .own_data()
                .map_or(&case.files, |it| &it.own)
                .clone()
                .map(File::Content),
            streams: [None, None],
            opened: [false; 2],
            login: Arc::default(),
            daemon: Daemon::default(),
            big_endian: libc.facts.big_endian,
            may_read_nsswitch: !matches!(&*libc.name, "musl" | "dietlibc"),
            sink_is_full: false,
            copies: 1,
            passes: 0,
        }
    }

    pub fn is_intercepted(&self) -> bool {
        needs_interception(self.case)
    }

    /// All that a call may read: the case's files, and the entries that a module has by itself.
    pub fn contents(&self) -> impl Iterator<Item = &Arc<Content>> {
        self.case.contents().chain(self.module.iter().flat_map(|it| &it.own))
    }

    pub fn size(&self) -> usize {
        self.case.size()
            + self.module.iter().flat_map(|it| &it.own).map(|it| it.bytes.len()).sum::<usize>()
    }

    /// Ends the program with status 2 if `failure` holds.
    pub fn need(&mut self, failure: impl std::fmt::Display, what: &str) {
        self.source.line(format!("if ({failure}) return perror(\"{what}\"), 2;"));
    }

    fn write(&mut self, path: &str, bytes: &[u8]) {
        let helper = if self.staging == Staging::Covers { "cover" } else { "put" };
        self.source.line(format!(
            "{helper}({}, {}, {});",
            literal(path.as_bytes()),
            text(bytes),
            bytes.len()
        ));
    }

    /// The statements that main starts with. With `watched` the calls may crash or hang.
    pub fn set_up(&mut self, watched: bool) {
        let (case, asks_login) = (self.case, has_call(self.case, |it| it == Shape::Login));
        if watched || asks_login {
            self.fork(watched);
        }
        let is_read = |it: &&Arc<Content>| {
            case.actions().map(|action| action.call.function).any(|function| {
                function.db() == it.db && (opens_itself(function.shape()) || function.is_walk())
            }) || !it.bytes.is_empty()
        };
        let files: Vec<_> = case.files.iter().filter(is_read).collect();
        match self.staging {
            Staging::Streams => {}
            Staging::Module => self.module.into_iter().for_each(|it| self.stage_module(it)),
            Staging::Covers => {
                self.need("unshare(CLONE_NEWUSER | CLONE_NEWNS)", "unshare");
                self.need("mount(\"\", \"/var/run\", \"tmpfs\", 0, NULL)", "cannot hide nscd");
                if self.may_read_nsswitch {
                    let lines = files.iter().map(|it| format!("{}: files\n", db_name(it.db)));
                    let (path, lines) = ("\"/etc/nsswitch.conf\"", lines.collect::<String>());
                    let lines = format!("{}, {}", literal(lines.as_bytes()), lines.len());
                    self.source.line(format!("if (!access({path}, F_OK)) cover({path}, {lines});"));
                }
            }
            Staging::Folder => {
                let last = case.steps.iter().rev().find_map(Step::login);
                self.source.line(format!("isolate({});", last.map_or(DEFAULT_UID, |it| it.euid)));
            }
        }
        for content in files
            .into_iter()
            .filter(|_| matches!(self.staging, Staging::Covers | Staging::Folder))
            .collect::<Vec<_>>()
        {
            self.write(&format!("/etc/{}", db_name(content.db)), &content.bytes);
        }
        if needs_interception(case) {
            self.source.line("intercept();");
        }
        let mut early = case.steps.iter().take_while(|step| {
            step.actions().iter().all(|action| action.call.function.shape() != Shape::Login)
        });
        if asks_login && early.all(|step| step.login().is_none()) {
            self.stage_login(&Login::default());
        }
    }

    fn fork(&mut self, watched: bool) {
        let why = match watched {
            true => "A child makes the calls, so that a crash or a hang is reported.",
            false => "Only a child can start a session.",
        };
        self.source.line(format!("int ending; /* {why} */"));
        let outer = self.source.open("if (fork() && wait(&ending) > 0)");
        let died = "printf(\"expected a return, got signal %d\\n\", WTERMSIG(ending));";
        self.source.line(format!("if (!WIFEXITED(ending)) {died}"));
        self.source.line(match self.passes {
            0 => "return WIFEXITED(ending) && WEXITSTATUS(ending) <= 2 ? WEXITSTATUS(ending) : 1;"
                .into(),
            passes => {
                format!("return WEXITSTATUS(ending) == 2 ? 2 : WEXITSTATUS(ending) != {passes};")
            }
        });
        self.source.close(outer);
        if watched {
            self.source.line("alarm(5);");
        }
    }

    /// Whether streams must be at file scope.
    fn has_threads(&self) -> bool {
        self.case.steps.iter().any(|step| matches!(step, Step::Threads(_)))
            || self.case.actions().any(|it| it.fault.is_some_and(Fault::cancels))
    }

    pub fn stage(&mut self, stage: &Stage) {
        if matches!(stage, Stage::Sink { .. }) && self.has_threads() && !self.source.has("sink") {
            self.source.global("sink", "FILE *sink");
            self.sink_is_full = true;
        }
        match stage {
            Stage::File { db, file, in_place } => self.change(*db, file, *in_place),
            Stage::Login(login) => {
                self.stage_login(login);
                self.login = login.clone();
            }
            Stage::Daemon { content, swapped } => {
                if !self.daemon.is_running() {
                    self.source.line("play_nscd();");
                }
                self.daemon.load(content, *swapped);
            }
            Stage::Open { stream, source } => self.open(*stream, *source),
            Stage::Seek { stream } => {
                self.source.line(format!("rewind({});", stream_name(*stream)))
            }
            Stage::Sink { full: true } => {
                self.source.assign("FILE *", "sink", "fopen(\"/dev/full\", \"w\")");
                self.need("!sink || setvbuf(sink, NULL, _IONBF, 0)", "/dev/full");
                self.sink_is_full = true;
            }
            Stage::Sink { .. } if self.source.has("sink") && !self.sink_is_full => {
                self.need("fseek(sink, 0, SEEK_SET) || ftruncate(fileno(sink), 0)", "ftruncate");
            }
            Stage::Sink { .. } => {
                self.source.assign("FILE *", "sink", "tmpfile()");
                self.need("!sink", "tmpfile");
                self.sink_is_full = false;
            }
        }
    }

    pub fn need_sink(&mut self) {
        if !self.source.has("sink") {
            self.stage(&Stage::Sink { full: false });
        }
    }

    fn change(&mut self, db: Db, file: &File, in_place: bool) {
        let module = self.module.map(|it| &it.module);
        let path = module
            .and_then(|it| it.path(db))
            .map_or(format!("/etc/{}", db_name(db)), |it| it.to_string_lossy().into());
        let (quoted, spare) = (literal(path.as_bytes()), format!("{path}.new"));
        let bytes = module.map_or(file.bytes(), |it| it.staged(db, file.bytes()));
        let old = std::mem::replace(&mut self.files[db as usize], file.clone());
        match file {
            File::Content(_) if in_place && old.content().is_some() => self.write(&path, bytes),
            File::Content(_) if old.content().is_some() => {
                self.write(&spare, bytes);
                self.need(format!("rename({}, {quoted})", literal(spare.as_bytes())), "rename");
            }
            _ => {
                self.source.line(format!("remove({quoted});"));
                match file {
                    File::Content(_) => self.write(&path, bytes),
                    File::Directory => self.need(format!("mkdir({quoted}, 0755)"), "mkdir"),
                    File::Missing => {}
                }
            }
        }
        self.feed();
    }

    fn open(&mut self, stream: u8, from: StreamSource) {
        let name = stream_name(stream);
        if std::mem::replace(&mut self.opened[usize::from(stream)], true) {
            self.source.line(format!("fclose({name});"));
        } else if self.has_threads() {
            self.source.global(name, format!("FILE *{name}"));
        }
        let file = match from {
            StreamSource::File(db) | StreamSource::Pipe(db) => {
                Some(self.files[db as usize].clone())
            }
            StreamSource::Written => None,
        };
        let bytes = file.as_ref().map_or(&b""[..], File::bytes);
        let (data, size) = (text(bytes), bytes.len());
        let opened = match from {
            StreamSource::File(_) if self.staging == Staging::Streams => {
                self.source.assign("char *", "text", data);
                self.source.assign("FILE *", name, "tmpfile()");
                let written = format!("!{name} || fwrite(text, 1, {size}, {name}) != {size}");
                match self.copies {
                    1 => self.need(written, "tmpfile"),
                    copies => self.source.line(format!(
                        "for (int i = 0; i < {copies}; i++) if ({written}) return perror(\"tmpfile\"), 2;"
                    )),
                }
                self.source.line(format!("rewind({name});"));
                None
            }
            StreamSource::File(db) => Some(format!("fopen(\"/etc/{}\", \"r\")", db_name(db))),
            StreamSource::Pipe(_) => {
                self.source.declare("ends", "int ends[2];");
                let feed = format!("write(ends[1], {data}, {size}) < 0");
                if size < 4096 {
                    self.need(format!("pipe(ends) || {feed}"), "pipe");
                } else {
                    self.need("pipe(ends)", "pipe");
                    self.source.line(format!("if (!fork()) _exit(close(ends[0]) || {feed});"));
                }
                self.source.line("close(ends[1]);");
                Some("fdopen(ends[0], \"r\")".into())
            }
            StreamSource::Written => {
                self.need_sink();
                Some("fopen(formatted(\"/proc/self/fd/%d\", fileno(sink)), \"r\")".into())
            }
        };
        if let Some(opened) = opened {
            self.source.assign("FILE *", name, opened);
            self.need(format!("!{name}"), "cannot open the stream");
        }
        self.streams[usize::from(stream)] = file;
    }

    fn stage_login(&mut self, login: &Login) {
        if login.uid != login.euid {
            self.source.line(format!("real_uid = {};", login.uid));
        }
        let asks = has_call(self.case, |it| it == Shape::Login);
        if asks {
            self.session(login);
        }
        for (fd, descriptor) in login.descriptors.iter().enumerate() {
            if asks || *descriptor == Descriptor::Closed {
                self.source.declare("output", "int output = dup2(1, 99);");
            }
            match descriptor {
                Descriptor::Closed => self.source.line(format!("close({fd});")),
                Descriptor::Terminal if asks => self.source.line(format!("dup2(own, {fd});")),
                Descriptor::Foreign if asks => self.source.line(format!("dup2(other, {fd});")),
                _ if asks => {
                    self.source.declare("null", "int null = open(\"/dev/null\", O_RDWR);");
                    self.source.line(format!("dup2(null, {fd});"));
                }
                _ => {}
            }
        }
    }

    /// The terminals, utmp, the loginuid and the environment.
    fn session(&mut self, login: &Login) {
        let is_first = !self.source.has("output");
        if is_first {
            self.source.line("setsid();");
        } else if self.login.controlling {
            self.source.line("signal(SIGHUP, SIG_IGN), ioctl(own, TIOCNOTTY, 0);");
        }
        let records = || login.utmp.iter().flatten();
        let elsewhere = |kind: &UtmpKind| *kind == UtmpKind::Elsewhere;
        let is_on = |descriptor| login.descriptors.contains(&descriptor);
        for (name, wanted) in [
            ("own", login.controlling || records().any(|it| !elsewhere(&it.0))),
            ("other", is_on(Descriptor::Foreign) || records().any(|it| elsewhere(&it.0))),
        ] {
            if wanted {
                self.source.global(&format!("{name}_line"), format!("char {name}_line[32]"));
                self.source.global(name, format!("int {name}"));
                self.source
                    .declare(&format!("{name} "), format!("{name} = terminal({name}_line);"));
            }
        }
        if login.controlling {
            self.need("ioctl(own, TIOCSCTTY, 0)", "TIOCSCTTY");
        }
        match login.utmp {
            Some(_) => self.write("/var/run/utmp", b""),
            None => self.source.line("remove(\"/var/run/utmp\");"),
        }
        for (kind, user) in records() {
            let (code, line) = match kind {
                UtmpKind::Session => ("USER_PROCESS", "own_line"),
                UtmpKind::Dead => ("DEAD_PROCESS", "own_line"),
                UtmpKind::Getty => ("LOGIN_PROCESS", "own_line"),
                UtmpKind::Elsewhere => ("USER_PROCESS", "other_line"),
                UtmpKind::Similar => ("USER_PROCESS", "formatted(\"%s00000\", own_line)"),
            };
            self.source.line(format!("add_record({code}, {line}, {});", text(user)));
        }
        let loginuid = login.loginuid.file();
        if loginuid.is_none() {
            self.source.remark("An empty loginuid reads as a kernel that has none.");
        }
        self.write("/etc/loginuid", loginuid.as_deref().unwrap_or_default());
        if is_first {
            let absent = if loginuid.is_none() { " && errno != ENOENT" } else { "" };
            let mount = "mount(\"/etc/loginuid\", \"/proc/self/loginuid\", \"\", MS_BIND, NULL)";
            self.need(format!("{mount}{absent}"), "loginuid");
        }
        let names = show::joined(NAME_VARIABLES.map(|it| literal(it.to_bytes())), ", ");
        let change = match &login.logname {
            Some(name) => format!("setenv(*it, {}, 1)", text(name)),
            None => "unsetenv(*it)".into(),
        };
        self.source
            .line(format!("for (char **it = (char *[]){{{names}, NULL}}; *it; it++) {change};"));
    }

    /// The whole program. `about` is the first of its opening comment.
    pub fn finish(self, libc: &Libc, about: Vec<String>) -> String {
        let code = self.source.finish();
        let names = code.names();
        let needs = [
            ("unshare", "user namespaces"),
            ("terminal", "a pseudo-terminal"),
            ("intercept", "seccomp user notification"),
        ];
        let needs = needs.iter().filter(|(name, _)| names.contains(*name)).map(|it| it.1);
        let needs = match needs.collect::<Vec<_>>().join(", ") {
            needs if needs.is_empty() => "if it cannot set up".into(),
            needs => format!("without {needs}"),
        };
        let threads = if names.contains("pthread_create") { " -pthread" } else { "" };
        // glibc looks for a module by its name.
        let link = self.module.filter(|_| self.case.actions().any(|it| it.call.route.way == Way::Through)).map(|it| {
            let (library, name) = (show::shell_word(&show::path(&it.module.library)), &it.module.name);
            format!("mkdir -p repro.lib && ln -sf {library} repro.lib/libnss_{name}.so.2 && LD_LIBRARY_PATH=$PWD/repro.lib:$LD_LIBRARY_PATH ")
        });
        let build = format!(
            "{}{threads} && {}{}",
            libc.recipe.compile,
            link.unwrap_or_default(),
            libc.recipe.run
        );
        let build = format!("{build}  # exits 0 if right, 1 if wrong, 2 {needs}");
        code.under(&[about, vec![build]].concat())
    }
}

/// The name of the function around an entry point.
pub fn wrapper(function: Function) -> String {
    format!("module_{}", function.entry_point())
}
