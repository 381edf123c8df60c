//! The C probe: its source as one file, and builds of it, which are kept in a cache.
//!
//! Building it works like a configure script. Small test programs show what the libc has, and the
//! answers become `-DHAVE_name` flags.

use std::collections::BTreeSet;
use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::{env, io};

use rustix::fs::{FlockOperation, flock};

use super::words::{find_program, is_library};
use crate::model::error::{Context, Error, Result};
use crate::model::function::{Function, db_name};
use crate::model::show;

/// Pairs the name of each of the probe's files with its text.
macro_rules! with_text {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../../probe/", $name)))),*] };
}

/// The files that `probe.c` includes.
const HEADERS: &[(&str, &str)] = with_text!(
    "protocol.h",
    "functions.h",
    "kernel.h",
    "wire.h",
    "memory.h",
    "crash.h",
    "descriptors.h",
    "stepping.h",
    "conditions.h",
    "call.h",
    "repeat.h",
    "threads.h",
    "stage.h"
);

/// How the file names of known libcs start.
const LIBC_FILE_PREFIXES: [&str; 5] = ["libc.", "libc-", "ld-musl", "dietlibc.", "libuClibc"];

/// The probe as one self-contained C file.
pub fn source() -> String {
    let mut source = include_str!("../../../probe/probe.c").to_owned();
    for (name, text) in HEADERS {
        source = source.replace(&format!("#include \"{name}\"\n"), &format!("\n{text}"));
    }
    source
}

/// A probe, and what building it has shown.
pub struct Built {
    pub path: PathBuf,
    /// The files other than the libc that define any of the functions, if there are such.
    pub origin: Option<String>,
    /// The compiler's errors for a program with threads, if it refused that.
    pub no_threads: Option<String>,
}

impl Built {
    fn in_folder(folder: &Path) -> Self {
        let note =
            |name| fs::read_to_string(folder.join(name)).ok().filter(|text| !text.is_empty());
        Self { path: folder.join("probe"), origin: note("origin"), no_threads: note("no-threads") }
    }
}

/// Builds the probe with the command `compiler`, or finds it in the cache. A build is reused only
/// while the compiler and every file that it linked are unchanged.
pub fn build(compiler: &[String]) -> Result<Built> {
    let names_a_file = compiler.iter().any(|word| word.contains('/') || Path::new(word).exists());
    let working_folder = names_a_file.then(|| env::current_dir().unwrap_or_default());
    let program = find_program(&compiler[0]);
    let key = format!("2 {compiler:?} {working_folder:?} {program:?} {}", source());
    let folder = cache_folder()?.join(format!("{:016x}", show::hash(key.as_bytes())));
    let cache_error = format!("cannot use the cache at {}", show::path(&folder));
    let lock =
        fs::create_dir_all(&folder).and_then(|()| File::open(&folder)).context(&cache_error)?;
    flock(&lock, FlockOperation::LockExclusive).context(&cache_error)?;

    let probe = folder.join("probe");
    let stamps_file = folder.join("inputs");
    let old_stamps = fs::read_to_string(&stamps_file).unwrap_or_default();
    let inputs = old_stamps.lines().filter_map(|line| Some(line.split_once(' ')?.1));
    if !probe.exists() || old_stamps.is_empty() || old_stamps != stamps(inputs) {
        let new_stamps = Builder { compiler, folder: &folder }.build_probe()?;
        fs::rename(folder.join("output"), &probe).context(&cache_error)?;
        fs::write(stamps_file, new_stamps).context(&cache_error)?;
    }
    Ok(Built::in_folder(&folder))
}

/// Splits a compiler command at the place for the source file: before the first library, since the
/// linker drops a library that comes before the code that needs it.
pub fn around_source(compiler: &[String]) -> (&[String], &[String]) {
    let Some(library) = (1..compiler.len()).find(|&index| is_library(&compiler[index])) else {
        return (compiler, &[]);
    };
    // An option stays with its value.
    let is_value = ["-include", "-Xlinker", "-specs", "-T"].contains(&&*compiler[library - 1]);
    compiler.split_at(if is_value { library - 1 } else { library })
}

/// Finds or makes the cache. Only this user may write to it, since programs are run from it.
fn cache_folder() -> Result<PathBuf> {
    let uid = rustix::process::geteuid().as_raw();
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache_home =
        variable("XDG_CACHE_HOME").or_else(|| variable("HOME").map(|home| home.join(".cache")));
    let preferred = cache_home.map(|folder| folder.join("pwconform"));
    let fallback = env::temp_dir().join(format!("pwconform-cache-{uid}"));
    let is_private = |folder: &PathBuf| {
        DirBuilder::new().recursive(true).mode(0o700).create(folder).is_ok()
            && fs::symlink_metadata(folder)
                .is_ok_and(|found| found.uid() == uid && found.mode() & 0o022 == 0)
    };
    preferred
        .into_iter()
        .chain([fallback])
        .find(is_private)
        .ok_or(Error::Target("no folder to keep the probe in; set XDG_CACHE_HOME".into()))
}

/// Returns a line for each of `paths` that is a file. The line changes when the file does.
fn stamps<'a>(paths: impl Iterator<Item = &'a str>) -> String {
    let stamp = |path: &str| {
        let found = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
        Some(format!("{}.{}-{} {path}\n", found.ctime(), found.ctime_nsec(), found.len()))
    };
    paths.filter_map(stamp).collect()
}

fn have_flag(name: impl std::fmt::Display, is_present: bool) -> String {
    format!("-DHAVE_{name}={}", u8::from(is_present))
}

/// Runs one compiler in one folder of the cache.
struct Builder<'a> {
    compiler: &'a [String],
    folder: &'a Path,
}

impl Builder<'_> {
    /// Leaves the probe in the file `output`, and returns the stamps of what it was made from. They
    /// are empty if the linker does not list its inputs, and then the build is never reused.
    fn build_probe(&self) -> Result<String> {
        let trivial = self.compile(&program_that_needs(&[]), &[])?;
        if !trivial.status.success() {
            return Err(self.failure("a C program", &trivial));
        }
        let flags = self.configure()?;
        let traced = self.compile(&source(), &[&flags[..], &["-Wl,--trace".into()]].concat())?;
        if traced.status.success() && !traced.stdout.is_empty() {
            let trace = String::from_utf8_lossy(&traced.stdout);
            // A member of an archive is listed as `archive(member)`.
            let linked = trace.lines().map(|line| line.split('(').next().unwrap_or(line));
            let program = find_program(&self.compiler[0]).unwrap_or_default();
            let program = program.to_string_lossy();
            let words = self.compiler.iter().map(String::as_str);
            return Ok(stamps(linked.chain([&*program]).chain(words)));
        }
        let untraced = self.compile(&source(), &flags)?;
        if untraced.status.success() {
            Ok(String::new())
        } else {
            Err(self.failure("the probe", &untraced))
        }
    }

    /// Finds out what the libc has, and returns the flags for compiling the probe.
    fn configure(&self) -> Result<Vec<String>> {
        let mut flags = self.thread_flags()?;
        flags.push(have_flag("syscall", self.links(USES_SYSCALL, &flags)?));
        let linkable = self.linkable(&Function::all().collect::<Vec<_>>(), &flags)?;
        self.write_note("origin", &self.origin(&linkable, &flags)?)?;
        for function in Function::all() {
            let mut is_present = linkable.contains(&function);
            // A function of the same name with another signature, such as dietlibc's fgetpwent_r,
            // does not count.
            if is_present && let Some(program) = program_that_redeclares(function) {
                is_present = self.links(&program, &flags)?;
            }
            flags.push(have_flag(function, is_present));
        }
        Ok(flags)
    }

    /// Tries threads with `-pthread` and without, and then their cancellation.
    fn thread_flags(&self) -> Result<Vec<String>> {
        let mut flags = vec!["-pthread".to_owned()];
        let with_pthread = self.compile(USES_THREADS, &flags)?;
        let mut has_threads = with_pthread.status.success();
        if !has_threads {
            flags.clear();
            has_threads = self.links(USES_THREADS, &flags)?;
        }
        let mut errors = String::new();
        if !has_threads {
            let lines = with_pthread.stderr.split(|&byte| byte == b'\n');
            errors = show::joined(
                lines.filter(|line| !line.is_empty()).take(3).map(show::printable),
                " | ",
            );
        }
        self.write_note("no-threads", &errors)?;
        flags.push(have_flag("threads", has_threads));
        flags.push(have_flag("cancel", has_threads && self.links(USES_CANCELLATION, &flags)?));
        Ok(flags)
    }

    /// Returns those of `functions` that link, which it finds by halving the list.
    fn linkable(&self, functions: &[Function], flags: &[String]) -> Result<Vec<Function>> {
        if self.links(&program_that_needs(functions), flags)? {
            return Ok(functions.to_vec());
        }
        let (first, second) = functions.split_at(functions.len() / 2);
        if first.is_empty() {
            Ok(Vec::new())
        } else {
            Ok([self.linkable(first, flags)?, self.linkable(second, flags)?].concat())
        }
    }

    /// Asks the linker where each of `functions` is defined, and returns the names of those files
    /// that are not a libc, joined by " + ".
    fn origin(&self, functions: &[Function], flags: &[String]) -> Result<String> {
        let mut flags = flags.to_vec();
        for function in functions.iter().filter(|&&function| function != Function::SYSCONF) {
            flags.push(format!("-Wl,-y,{function}"));
        }
        let output = self.compile(&program_that_needs(functions), &flags)?;
        let printed = [output.stdout, output.stderr].concat();
        let printed = String::from_utf8_lossy(&printed);
        let mut names = BTreeSet::new();
        for name in printed.lines().filter_map(defining_file) {
            if LIBC_FILE_PREFIXES.iter().any(|prefix| name.starts_with(prefix)) {
                continue;
            }
            // The object that the compiler makes of a source file has a temporary name.
            let is_temporary =
                name.ends_with(".o") && !self.compiler.iter().any(|word| word.ends_with(name));
            names.insert(if is_temporary { "its own sources" } else { name });
        }
        Ok(show::printable(show::joined(names, " + ").as_bytes()))
    }

    /// Compiles and links `source` into the file `output`. It is an error only if the compiler
    /// cannot be run.
    fn compile(&self, source: &str, flags: &[String]) -> Result<Output> {
        let input = self.folder.join("source.c");
        let run = || -> io::Result<Output> {
            fs::write(&input, source)?;
            let (before, after) = around_source(self.compiler);
            let mut command = Command::new(&before[0]);
            command.args(&before[1..]);
            if !self.compiler.iter().any(|word| word.starts_with("-O")) {
                command.arg("-O1");
            }
            command.arg(&input).args(after).args(flags).arg("-o").arg(self.folder.join("output"));
            command.env("TMPDIR", self.folder).env("LC_ALL", "C").output()
        };
        let program = show::printable(self.compiler[0].as_bytes());
        run().context(format!("cannot run the compiler `{program}`"))
    }

    fn links(&self, source: &str, flags: &[String]) -> Result<bool> {
        Ok(self.compile(source, flags)?.status.success())
    }

    fn failure(&self, what: &str, output: &Output) -> Error {
        let compiler = show::printable(self.compiler.join(" ").as_bytes());
        Error::Target(format!("`{compiler}` cannot build {what}:{}", show::output(&output.stderr)))
    }

    /// Stores a finding of the build beside the probe, for [`Built::in_folder`].
    fn write_note(&self, name: &str, text: &str) -> Result<()> {
        fs::write(self.folder.join(name), text)
            .context(format!("cannot use the cache at {}", show::path(self.folder)))
    }
}

/// Takes `libx.a` from a linker's line such as `ld: /lib/libx.a(x.o): definition of getpwnam`.
fn defining_file(line: &str) -> Option<&str> {
    let (before, _) = line.split_once("definition of ")?;
    let (file_and_member, _) = before.rsplit_once(':')?;
    file_and_member.split('(').next()?.rsplit(['/', ' ']).next()
}

const USES_THREADS: &str = "\
#include <pthread.h>
static void *run(void *argument) { return argument; }
int main(void) {
    pthread_t thread;
    return pthread_create(&thread, 0, run, 0) || pthread_join(thread, 0);
}
";

const USES_CANCELLATION: &str = "\
#include <pthread.h>
int main(void) {
    pthread_t thread;
    int old;
    pthread_setcancelstate(0, &old);
    pthread_setcanceltype(0, &old);
    pthread_testcancel();
    return pthread_create(&thread, 0, (void *(*)(void *))&old, 0) || pthread_cancel(pthread_self());
}
";

const USES_SYSCALL: &str = "\
#ifndef _GNU_SOURCE
#define _GNU_SOURCE 1
#endif
#include <sys/syscall.h>
#include <unistd.h>
int main(void) { return syscall(__NR_timer_settime) < 0; }
";

/// A program that links only if the libc has every one of `functions`.
fn program_that_needs(functions: &[Function]) -> String {
    let mut declarations = String::new();
    let mut table = String::new();
    for function in functions {
        declarations += &format!("extern void have_{function}(void) __asm__(NAME({function}));\n");
        table += &format!("have_{function}, ");
    }
    format!(
        "#define TEXT(x) #x\n#define NAME(x) TEXT(x)\n{declarations}\
         void (*volatile table[])(void) = {{{table}0}};\nint main(void) {{ return !table[0]; }}\n"
    )
}

/// For `get*ent_r` and `fget*ent_r`, a program that compiles unless the headers declare the
/// function with another signature than glibc's.
fn program_that_redeclares(function: Function) -> Option<String> {
    let entry = format!("struct {}", db_name(function.db()));
    let stream = if function.name().starts_with('f') { "FILE *, " } else { "" };
    (function.is_enumeration() && function.is_reentrant()).then(|| {
        format!(
            "#ifndef _GNU_SOURCE\n#define _GNU_SOURCE 1\n#endif\n\
             #include <stdio.h>\n#include <grp.h>\n#include <pwd.h>\n\
             int {function}({stream}{entry} *, char *, size_t, {entry} **);\n\
             int main(void) {{ return 0; }}\n"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_printed_source_includes_none_of_the_probes_own_files() {
        assert!(!source().contains("#include \""));
    }
}
