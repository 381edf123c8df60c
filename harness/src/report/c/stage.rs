//! Writes the steps that change what the libc sees: files, streams, and the sink of `put*ent`.

use super::results::stream_variable;
use super::subject::{put_file, system_path, text_variable};
use super::syntax::expr::{Expr, any, call, call_helper, eq, exprs, lt, ne, not};
use super::syntax::helpers::{FORMATTED, REUSE_DESCRIPTORS, START_FAKE_NSCD, WRITE_FILE};
use super::syntax::strings::literal;
use super::writer::Writer;
use crate::model::case::{Fault, File, Stage, Step, StreamSource};
use crate::model::function::Db;

/// A pipe takes fewer bytes than this without a reader.
const LEAST_PIPE_CAPACITY: usize = 4096;

impl Writer<'_> {
    pub fn stage(&mut self, stage: &Stage) {
        match stage {
            Stage::File { db, file, in_place } => self.change_file(*db, file, *in_place),
            Stage::Login(login) => self.stage_login(login),
            Stage::Daemon { .. } if self.oracle.daemon.is_running() => {}
            Stage::Daemon { .. } => self.source.run(START_FAKE_NSCD, Vec::new()),
            Stage::Services(change) => self.change_services(change),
            Stage::Open { stream, source } => self.open_stream(*stream, *source),
            Stage::CloseAll => self.source.run(REUSE_DESCRIPTORS, Vec::new()),
            Stage::Seek { stream } => self.rewind_stream(*stream),
            Stage::Sink { full } => self.open_sink(*full),
        }
        self.oracle.apply(stage);
    }

    /// Returns whether other functions than `main` make calls, so that streams must be global.
    fn has_threads(&self) -> bool {
        self.case.steps.iter().any(|step| matches!(step, Step::Threads(_)))
            || self.case.actions().any(|action| action.fault.is_some_and(Fault::cancels))
    }

    /// Writes `bytes` to `path`, by way of the variable `name`.
    pub fn write_file(&mut self, path: &str, name: &str, bytes: &[u8]) {
        put_file(&mut self.source, WRITE_FILE, path.as_bytes(), name, bytes);
    }

    fn change_file(&mut self, db: Db, file: &File, in_place: bool) {
        let path = self.subject.path(db);
        let variable = text_variable(db);
        let mut files = self.oracle.files.clone();
        files[db as usize] = file.clone();
        let bytes = &self.subject.staged_bytes(db, &files);
        let replaces_a_file = self.oracle.files[db as usize].content().is_some();
        match file {
            File::Content(_) if replaces_a_file && in_place => {
                self.write_file(&path, &variable, bytes);
            }
            File::Content(_) if replaces_a_file => {
                let new_path = format!("{path}.new");
                self.write_file(&new_path, &variable, bytes);
                let rename = call("rename", exprs![literal(new_path), literal(path)]);
                self.source.fail_setup_if(ne(rename, 0), "rename");
            }
            File::Content(_) => {
                self.remove_file(&path);
                self.write_file(&path, &variable, bytes);
            }
            File::Directory => {
                self.remove_file(&path);
                self.source.include("sys/stat.h");
                let mkdir = call("mkdir", exprs![literal(path), "0755"]);
                self.source.fail_setup_if(ne(mkdir, 0), "mkdir");
            }
            File::Missing => self.remove_file(&path),
        }
        self.subject.after_file_change(&mut self.source, db, &files);
    }

    pub fn remove_file(&mut self, path: &str) {
        self.source.statement(call("remove", exprs![literal(path)]));
    }

    pub fn rewind_stream(&mut self, stream: u8) {
        self.source.statement(format!("rewind({})", stream_variable(stream)));
    }

    fn open_stream(&mut self, stream: u8, from: StreamSource) {
        let name = stream_variable(stream);
        if std::mem::replace(&mut self.is_stream_open[usize::from(stream)], true) {
            self.source.statement(format!("fclose({name})"));
        } else if self.has_threads() {
            self.source.global(name, format!("FILE *{name}"));
        }
        let open_for_reading = |path: Expr| call("fopen", vec![path, literal("r")]);
        let opened = match from {
            StreamSource::File(db) if self.subject.uses_only_streams() => {
                return self.open_temporary_file(stream, db);
            }
            StreamSource::File(db) => open_for_reading(literal(system_path(db))),
            StreamSource::Pipe(db) => {
                self.fill_pipe(db);
                r#"fdopen(pipe_ends[0], "r")"#.into()
            }
            StreamSource::Written => {
                self.ensure_sink();
                let arguments = exprs![literal("/proc/self/fd/%d"), "fileno(sink)"];
                open_for_reading(call_helper(FORMATTED, arguments))
            }
        };
        self.source.assign("FILE *", name, opened);
        self.source.fail_setup_if(not(name), "cannot open the stream");
    }

    /// Opens a stream on a temporary file that holds the present text of `db`.
    fn open_temporary_file(&mut self, stream: u8, db: Db) {
        let name = stream_variable(stream);
        let bytes = self.oracle.files[db as usize].bytes();
        let [start, size] = self.source.data(&text_variable(db), bytes);
        self.source.assign("FILE *", name, "tmpfile()");
        let written = call("fwrite", exprs![start, 1, size.clone(), name]);
        let failure = any([not(name), ne(written, size)]);
        if self.stream_copies == 1 {
            self.source.fail_setup_if(failure, "tmpfile");
        } else {
            let why = "Makes the file long enough for threads to meet on one CPU too.";
            let copies = self.source.constant("COPIES", self.stream_copies, why);
            self.source.open_loop("copy", copies);
            self.source.fail_setup_if(failure, "tmpfile");
            self.source.close();
        }
        self.rewind_stream(stream);
    }

    /// Makes a pipe, from whose first end the present text of `db` can be read.
    fn fill_pipe(&mut self, db: Db) {
        let bytes = self.oracle.files[db as usize].bytes();
        let [start, size] = self.source.data(&text_variable(db), bytes);
        let write_fails = lt(call("write", exprs!["pipe_ends[1]", start, size]), 0);
        self.source.declare("pipe_ends", "int pipe_ends[2]");
        self.source.fail_setup_if(ne("pipe(pipe_ends)", 0), "pipe");
        if bytes.len() < LEAST_PIPE_CAPACITY {
            self.source.fail_setup_if(write_fails, "write");
        } else {
            self.source.comment("The pipe may not hold it all, so a child process writes it.");
            self.source.open("if", eq("fork()", 0));
            self.source.statement("close(pipe_ends[0])");
            self.source.statement(call("_exit", vec![write_fails]));
            self.source.close();
        }
        self.source.statement("close(pipe_ends[1])");
    }

    /// Gives `put*ent` an empty file to write to, or a device that is `full`.
    fn open_sink(&mut self, full: bool) {
        let has_file = self.source.has("sink") && !self.oracle.sink_is_full;
        if self.has_threads() && !self.source.has("sink") {
            self.source.global("sink", "FILE *sink");
        }
        if full {
            self.source.assign("FILE *", "sink", r#"fopen("/dev/full", "w")"#);
            let failure = any([not("sink"), ne("setvbuf(sink, NULL, _IONBF, 0)", 0)]);
            self.source.fail_setup_if(failure, "/dev/full");
        } else if has_file {
            let failure =
                any([ne("fseek(sink, 0, SEEK_SET)", 0), ne("ftruncate(fileno(sink), 0)", 0)]);
            self.source.fail_setup_if(failure, "ftruncate");
        } else {
            self.source.assign("FILE *", "sink", "tmpfile()");
            self.source.fail_setup_if(not("sink"), "tmpfile");
        }
    }

    /// Opens the sink, unless it is open.
    pub fn ensure_sink(&mut self) {
        if !self.source.has("sink") {
            self.stage(&Stage::Sink { full: false });
        }
    }
}
