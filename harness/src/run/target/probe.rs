//! The C probe: its source, and builds of it kept in a cache.

use std::collections::BTreeSet;
use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::{env, io};

use rustix::fs::{FlockOperation, flock};

use super::words::{find_program, is_library};
use crate::model::error::{Context, Error, Result};
use crate::model::function::Function;
use crate::model::show;

macro_rules! parts {
    ($($name:literal),*) => { [$((concat!("#include \"", $name, "\"\n"), include_str!(concat!("../../../probe/", $name)))),*] };
}

/// The probe as one file.
pub fn source() -> String {
    let parts = parts!(
        "functions.h",
        "wire.h",
        "memory.h",
        "descriptors.h",
        "kernel.h",
        "stepping.h",
        "conditions.h",
        "call.h",
        "repeat.h",
        "threads.h",
        "stage.h"
    );
    let inline =
        |whole: String, (line, part): (&str, &str)| whole.replace(line, &format!("\n{part}"));
    parts.into_iter().fold(include_str!("../../../probe/probe.c").to_owned(), inline)
}

/// A folder of this user's alone, since programs are run from it.
fn cache() -> Result<PathBuf> {
    let uid = rustix::process::geteuid().as_raw();
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let home =
        variable("XDG_CACHE_HOME").or_else(|| variable("HOME").map(|home| home.join(".cache")));
    let places = home
        .map(|home| home.join("pwconform"))
        .into_iter()
        .chain([env::temp_dir().join(format!("pwconform-cache-{uid}"))]);
    let private = |folder: &PathBuf| {
        DirBuilder::new().recursive(true).mode(0o700).create(folder).is_ok()
            && fs::symlink_metadata(folder)
                .is_ok_and(|found| found.uid() == uid && found.mode() & 0o022 == 0)
    };
    places
        .into_iter()
        .find(private)
        .ok_or(Error::Target("no folder to keep the probe in; set XDG_CACHE_HOME".into()))
}

/// A line for each file, which changes when the file does.
fn stamps<'a>(paths: impl Iterator<Item = &'a str>) -> String {
    let stamp = |path: &str| {
        let found = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
        Some(format!("{}.{}-{} {path}\n", found.ctime(), found.ctime_nsec(), found.len()))
    };
    paths.filter_map(stamp).collect()
}

struct Build<'a> {
    compiler: &'a [String],
    folder: PathBuf,
}

/// A compiler command as the words that go before a source file, and those from its first library
/// on, which the linker would drop if they did.
pub fn around_source(compiler: &[String]) -> (&[String], &[String]) {
    let first = compiler
        .iter()
        .skip(1)
        .position(|word| is_library(word))
        .map_or(compiler.len(), |at| at + 1);
    // The value of an option stays with it.
    let is_value = ["-include", "-Xlinker", "-specs", "-T"].contains(&&*compiler[first - 1]);
    compiler.split_at(first - usize::from(is_value && first < compiler.len()))
}

/// A probe, and what building it has shown.
pub struct Built {
    pub path: PathBuf,
    /// The files other than the libc that define any of the functions, if there are such.
    pub origin: Option<String>,
    /// What the compiler said of a program with threads, if it refused that.
    pub no_threads: Option<String>,
}

impl Built {
    fn in_folder(folder: &Path) -> Self {
        let note = |name| fs::read_to_string(folder.join(name)).ok().filter(|it| !it.is_empty());
        Self { path: folder.join("probe"), origin: note("origin"), no_threads: note("no-threads") }
    }
}

/// Builds the probe, or finds it built.
/// A build is used again only while the compiler and every file that it linked are unchanged.
pub fn build(compiler: &[String]) -> Result<Built> {
    let place = env::current_dir().unwrap_or_default();
    let relative =
        compiler.iter().any(|word| word.contains('/') || Path::new(word).exists()).then_some(place);
    let key = format!("2 {compiler:?} {relative:?} {:?} {}", find_program(&compiler[0]), source());
    let folder = cache()?.join(format!("{:016x}", show::hash(key.as_bytes())));
    let action = format!("cannot use the cache at {}", show::path(&folder));
    let lock = fs::create_dir_all(&folder).and_then(|()| File::open(&folder)).context(&action)?;
    flock(&lock, FlockOperation::LockExclusive).context(&action)?;

    let (probe, inputs) = (folder.join("probe"), folder.join("inputs"));
    let known = fs::read_to_string(&inputs).unwrap_or_default();
    if probe.exists()
        && !known.is_empty()
        && known == stamps(known.lines().filter_map(|line| Some(line.split_once(' ')?.1)))
    {
        return Ok(Built::in_folder(&folder));
    }
    let build = Build { compiler, folder };
    let linked = build.probe()?;
    fs::rename(build.folder.join("output"), &probe)
        .and_then(|()| fs::write(inputs, linked))
        .context(&action)?;
    Ok(Built::in_folder(&build.folder))
}

impl Build<'_> {
    fn compile(&self, source: &str, flags: &[String]) -> Result<Output> {
        let (input, output) = (self.folder.join("source.c"), self.folder.join("output"));
        let run = || -> io::Result<Output> {
            fs::write(&input, source)?;
            let (before, after) = around_source(self.compiler);
            let level = self.compiler.iter().all(|word| !word.starts_with("-O")).then_some("-O1");
            let mut command = Command::new(&before[0]);
            command.args(&before[1..]).args(level).arg(&input).args(after).args(flags);
            command.arg("-o").arg(&output).env("TMPDIR", &self.folder).env("LC_ALL", "C").output()
        };
        run().context(format!(
            "cannot run the compiler `{}`",
            show::tame(self.compiler[0].as_bytes())
        ))
    }

    fn links(&self, source: &str, flags: &[String]) -> Result<bool> {
        Ok(self.compile(source, flags)?.status.success())
    }

    fn failure(&self, what: &str, output: &Output) -> Error {
        let compiler = show::tame(self.compiler.join(" ").as_bytes());
        Error::Target(format!("`{compiler}` cannot build {what}:{}", show::output(&output.stderr)))
    }

    fn note(&self, name: &str, text: &str) -> Result<()> {
        fs::write(self.folder.join(name), text)
            .context(format!("cannot use the cache at {}", show::path(&self.folder)))
    }

    /// Has the linker say where each of `functions` is defined, and gives the files that are no libc.
    fn origin(&self, functions: &[Function], flags: &[String]) -> Result<String> {
        let ours = functions.iter().filter(|it| **it != Function::SYSCONF);
        let traces: Vec<_> =
            flags.iter().cloned().chain(ours.map(|it| format!("-Wl,-y,{it}"))).collect();
        let output = self.compile(&references(functions), &traces)?;
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let files = said.lines().filter_map(|line| {
            line.split_once("definition of ")?.0.rsplit_once(':')?.0.split('(').next()
        });
        let names: BTreeSet<_> = files.filter_map(|file| file.rsplit(['/', ' ']).next()).collect();
        let is_libc = |name: &str| {
            ["libc.", "libc-", "ld-musl", "dietlibc.", "libuClibc"]
                .iter()
                .any(|it| name.starts_with(it))
        };
        // What the compiler made of a source file has no lasting name.
        let is_named = |name: &str| {
            !name.ends_with(".o") || self.compiler.iter().any(|word| word.ends_with(name))
        };
        let names = names
            .into_iter()
            .filter(|name| !is_libc(name))
            .map(|name| if is_named(name) { name } else { "its own sources" });
        Ok(show::tame(show::joined(names.collect::<BTreeSet<_>>(), " + ").as_bytes()))
    }

    /// Halves the list until it knows which functions link.
    fn present(&self, functions: &[Function], flags: &[String]) -> Result<Vec<Function>> {
        if self.links(&references(functions), flags)? {
            return Ok(functions.to_vec());
        }
        let (first, second) = functions.split_at(functions.len() / 2);
        if first.is_empty() {
            Ok(Vec::new())
        } else {
            Ok([self.present(first, flags)?, self.present(second, flags)?].concat())
        }
    }

    /// Leaves the probe in `output`, and gives the stamps of what it was made from. They are
    /// empty if the linker will not say, and then the build is never used again.
    fn probe(&self) -> Result<String> {
        let trivial = self.compile(&references(&[]), &[])?;
        if !trivial.status.success() {
            return Err(self.failure("a C program", &trivial));
        }
        let mut flags = vec!["-pthread".to_owned(), "-DHAVE_threads=1".into()];
        let (threads, mut refusal) = (self.compile(THREADS, &flags)?, String::new());
        let mut has_threads = threads.status.success();
        if !has_threads {
            has_threads = self.links(THREADS, &[])?;
            flags = vec![format!("-DHAVE_threads={}", u8::from(has_threads))];
            let said =
                threads.stderr.split(|&byte| byte == b'\n').filter(|line| !line.is_empty()).take(3);
            refusal = show::joined(said.filter(|_| !has_threads).map(show::tame), " | ");
        }
        self.note("no-threads", &refusal)?;
        let can_cancel = has_threads && self.links(CANCEL, &flags)?;
        flags.push(format!("-DHAVE_cancel={}", u8::from(can_cancel)));
        flags.push(format!("-DHAVE_syscall={}", u8::from(self.links(SYSCALL, &flags)?)));
        let present = self.present(&Function::all().collect::<Vec<_>>(), &flags)?;
        self.note("origin", &self.origin(&present, &flags)?)?;
        for function in Function::all() {
            // A namesake with another signature, such as dietlibc's fgetpwent_r, is not the function.
            let same =
                || prototype(function).map_or(Ok(true), |source| self.links(&source, &flags));
            let have = present.contains(&function) && same()?;
            flags.push(format!("-DHAVE_{function}={}", u8::from(have)));
        }
        let traced = self.compile(&source(), &[&flags[..], &["-Wl,--trace".into()]].concat())?;
        if traced.status.success() && !traced.stdout.is_empty() {
            let compiler = find_program(&self.compiler[0]).unwrap_or_default();
            let (listed, compiler) =
                (String::from_utf8_lossy(&traced.stdout), compiler.to_string_lossy());
            let files = listed.lines().map(|line| line.split('(').next().unwrap_or(line));
            return Ok(stamps(
                files.chain([&*compiler]).chain(self.compiler.iter().map(String::as_str)),
            ));
        }
        let plain = self.compile(&source(), &flags)?;
        if plain.status.success() {
            Ok(String::new())
        } else {
            Err(self.failure("the probe", &plain))
        }
    }
}

const CANCEL: &str = "#include <pthread.h>\nint main(void) {\npthread_t it;\nint old;\n\
    pthread_setcancelstate(0, &old); pthread_setcanceltype(0, &old); pthread_testcancel();\n\
    return pthread_create(&it, 0, (void *(*)(void *))&old, 0) || pthread_cancel(pthread_self());\n}\n";

const THREADS: &str = "#include <pthread.h>\nstatic void *run(void *it) { return it; }\n\
    int main(void) { pthread_t id; return pthread_create(&id, 0, run, 0) || pthread_join(id, 0); }\n";

const SYSCALL: &str = "#ifndef _GNU_SOURCE\n#define _GNU_SOURCE 1\n#endif\n#include <sys/syscall.h>\n#include <unistd.h>\n\
    int main(void) { return syscall(__NR_timer_settime) < 0; }\n";

/// A program that links only if every one of `functions` is there.
fn references(functions: &[Function]) -> String {
    let each = |line: fn(&Function) -> String| functions.iter().map(line).collect::<String>();
    let declarations = each(|f| format!("extern void have_{f}(void) __asm__(NAME({f}));\n"));
    let table = each(|f| format!("have_{f}, "));
    format!(
        "#define TEXT(x) #x\n#define NAME(x) TEXT(x)\n{declarations}\
         void (*volatile table[])(void) = {{{table}0}};\nint main(void) {{ return !table[0]; }}\n"
    )
}

/// A program that compiles unless the headers give a walking `_r` function another signature.
fn prototype(function: Function) -> Option<String> {
    let entry = format!("struct {}", crate::model::function::db_name(function.db()));
    let stream = if function.name().starts_with('f') { "FILE *, " } else { "" };
    (function.is_walk() && function.is_reentrant()).then(|| {
        format!(
            "#ifndef _GNU_SOURCE\n#define _GNU_SOURCE 1\n#endif\n#include <stdio.h>\n#include <grp.h>\n#include <pwd.h>\n\
             int {function}({stream}{entry} *, char *, size_t, {entry} **);\nint main(void) {{ return 0; }}\n"
        )
    })
}
