//! Stages a case's files for an NSS module, and loads the module.

use std::borrow::Cow;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::daemon::Daemon;
use super::interface::{Subject, needs_interception, put_file, system_path, text_variable};
use super::wrappers::define_wrapper;
use crate::model::case::{Case, File, Outage, Way};
use crate::model::function::{BOTH, Db};
use crate::model::module::Module;
use crate::model::module_environment::ROOT_ONLY;
use crate::model::show;
use crate::report::c::syntax::expr::{Expr, call, exprs, ne};
use crate::report::c::syntax::helpers::{
    COPY_INTO_PLACE, ENTER_NAMESPACE, ISOLATE_NETWORK, LOAD_MODULE, MAKE_EMPTY, MAKE_PRIVATE,
    MAKE_ROOT_READ_ONLY, REPLACE_FILE,
};
use crate::report::c::syntax::source::Source;
use crate::report::c::syntax::strings::{literal, quoted};

pub struct ModuleSubject<'a> {
    pub module: &'a Module,
    pub daemon_sockets: &'a [PathBuf],
    pub case: &'a Case,
    pub has_private_groups: bool,
}

fn path_bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

impl ModuleSubject<'_> {
    fn daemon(&self) -> Option<Daemon<'_>> {
        let command = self.module.daemon()?;
        Some(Daemon { command, sockets: self.daemon_sockets, case: self.case })
    }

    fn is_called_through_glibc(&self) -> bool {
        self.case.actions().any(|action| action.call.route.way == Way::Through)
    }

    /// Returns the files to stage: those that the case reads, or all if a command or the module
    /// may read both.
    fn staged_paths(&self) -> Vec<(Db, &Path)> {
        let is_read = |db: &Db| {
            self.module.runs_commands()
                || self.has_private_groups
                || self.case.actions().any(|action| action.call.function.db() == *db)
        };
        let with_path = |db| Some((db, self.module.path(db)?.as_path()));
        BOTH.into_iter().filter(is_read).filter_map(with_path).collect()
    }

    fn define_macros(&self, source: &mut Source) {
        let library = quoted(path_bytes(&self.module.library));
        source.directive(format!("#ifndef MODULE\n#define MODULE {library}\n#endif"));
        if self.case.actions().any(|action| action.call.route.is_direct()) {
            let prefix = quoted(format!("_nss_{}_", self.module.name).as_bytes());
            source.directive(format!("#define ENTRY_POINT(name) dlsym(module, {prefix} name)"));
        }
        if let Some(daemon) = self.daemon() {
            daemon.define_macro(source);
        }
        if needs_interception(self.case) {
            let tests = self.staged_paths().into_iter().map(|(_, path)| {
                let file_name = path.file_name().unwrap_or_default();
                format!("strcmp(name, {}) == 0", quoted(file_name.as_bytes()))
            });
            source.directive(format!("#define IS_STAGED(name) ({})", show::joined(tests, " || ")));
        }
    }

    /// Makes the folders private in which the program, the feed command or the daemon writes.
    fn isolate(&self, source: &mut Source) {
        let environment = &self.module.environment;
        let staged = self.staged_paths().into_iter().map(|(_, path)| path);
        let paths: Vec<_> =
            staged.chain(environment.files.iter().map(|file| &*file.path)).collect();
        let runs_commands = self.module.runs_commands();
        if !paths.is_empty() || runs_commands || self.is_called_through_glibc() {
            source.run(ENTER_NAMESPACE, exprs!["0 /* root */"]);
        }
        if runs_commands {
            source.run(MAKE_ROOT_READ_ONLY, Vec::new());
            source.run(MAKE_PRIVATE, exprs![literal("/run")]);
        }
        if environment.daemon.is_some() {
            source.run(ISOLATE_NETWORK, Vec::new());
        }
        for folder in &environment.emptied {
            source.run(MAKE_EMPTY, exprs![literal(path_bytes(folder))]);
        }
        for folder in &self.module.folders {
            let is_needed = runs_commands || paths.iter().any(|path| path.parent() == Some(folder));
            if is_needed && !environment.emptied.contains(folder) {
                source.run(MAKE_PRIVATE, exprs![literal(path_bytes(folder))]);
            }
        }
        if environment.daemon.is_some() && !self.module.has_own_data() {
            source.run(MAKE_PRIVATE, exprs![literal("/etc")]);
            for db in BOTH {
                let (path, name) = (system_path(db), format!("root_{}", text_variable(db)));
                put_file(
                    source,
                    REPLACE_FILE,
                    path.as_bytes(),
                    &name,
                    ROOT_ONLY[db as usize].as_bytes(),
                );
            }
        }
        for file in &environment.files {
            let paths = [&file.path, &file.source].map(|path| literal(path_bytes(path)));
            source.run(COPY_INTO_PLACE, paths.into());
        }
    }

    fn run_feed(&self, source: &mut Source) {
        if let Some(command) = self.module.feed() {
            let feed = call("system", exprs![literal(command)]);
            source.fail_setup_if(ne(feed, 0), "the feed command");
        }
    }

    /// Makes glibc ask this module, and neither nscd nor any other module.
    fn configure_glibc(&self, source: &mut Source) {
        source.run(MAKE_PRIVATE, exprs![literal("/etc")]);
        source.run(MAKE_PRIVATE, exprs![literal("/var/run/nscd")]);
        source.statement(r#"umount("/var/run/nscd/socket")"#);
        let lines = format!("passwd: {0}\ngroup: {0}\n", self.module.name);
        put_file(source, REPLACE_FILE, b"/etc/nsswitch.conf", "nsswitch", lines.as_bytes());
    }
}

impl Subject for ModuleSubject<'_> {
    fn set_up(&self, source: &mut Source) {
        self.define_macros(source);
        self.isolate(source);
        if self.is_called_through_glibc() {
            self.configure_glibc(source);
        }
        let files = self.case.files.clone().map(File::Content);
        for (db, path) in self.staged_paths() {
            let bytes = self.staged_bytes(db, &files);
            put_file(source, REPLACE_FILE, path_bytes(path), &text_variable(db), &bytes);
        }
        if self.module.runs_commands() {
            let chdir = call("chdir", exprs![literal(path_bytes(&self.module.home))]);
            source.fail_setup_if(ne(chdir, 0), "chdir");
        }
        if let Some(daemon) = self.daemon() {
            daemon.start(source);
        }
        self.run_feed(source);
        source.run(LOAD_MODULE, Vec::new());
        for action in self.case.actions().filter(|action| action.call.route.is_direct()) {
            define_wrapper(source, action.call.function);
        }
    }

    fn path(&self, db: Db) -> String {
        self.module.path(db).map_or(system_path(db), |path| path.to_string_lossy().into())
    }

    fn staged_bytes<'a>(&self, db: Db, files: &'a [File; 2]) -> Cow<'a, [u8]> {
        self.module.staged(db, files)
    }

    fn after_file_change(&self, source: &mut Source, db: Db, files: &[File; 2]) {
        let passwd = self.module.path(Db::Passwd).filter(|_| self.module.feed().is_some());
        if let Some(path) = passwd.filter(|_| db == Db::Group) {
            source.comment("Each member of a group is a user too.");
            let bytes = self.staged_bytes(Db::Passwd, files);
            put_file(source, REPLACE_FILE, path_bytes(path), &text_variable(Db::Passwd), &bytes);
        }
        self.run_feed(source);
    }

    fn begin_outage(&self, source: &mut Source, outage: Outage) {
        if self.daemon().is_some_and(|daemon| daemon.begin_outage(source, outage)) {
            self.run_feed(source);
        }
    }

    fn end_outage(&self, source: &mut Source, outage: Outage) {
        if self.daemon().is_some_and(|daemon| daemon.end_outage(source, outage)) {
            self.run_feed(source);
        }
    }

    fn has_real_passwords(&self) -> bool {
        self.module.has_own_data()
    }

    /// glibc looks for a module by its name, so the library is linked to under that name.
    fn run_prefix(&self) -> String {
        if !self.is_called_through_glibc() {
            return String::new();
        }
        let library = show::shell_word(&show::path(&self.module.library));
        format!(
            "mkdir -p repro.lib && ln -sf {library} repro.lib/libnss_{}.so.2 && \
             LD_LIBRARY_PATH=$PWD/repro.lib:$LD_LIBRARY_PATH ",
            self.module.name
        )
    }
}
