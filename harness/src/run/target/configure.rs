//! Works out the flags for building the probe, as a configure script would.
//!
//! Small test programs show what the libc has, and the answers become `-DHAVE_name` flags. Where
//! the user's command defines such a macro, that stands.

use std::collections::HashMap;

use super::compiler::Compiler;
use super::linkage::{self, Symbols};
use crate::model::error::Result;
use crate::model::function::{Function, db_name};
use crate::model::members::OptionalMembers;
use crate::model::provider::Provider;
use crate::model::show;

/// What the probe can do without, beside the functions under test.
const FEATURES: [&str; 3] = ["threads", "cancel", "syscall"];

/// What the test programs have shown.
pub struct Configuration {
    /// The flags for compiling the probe.
    pub flags: Vec<String>,
    pub provider: Provider,
    /// Why the probe has no threads, if it has none.
    pub no_threads: Option<String>,
}

/// Runs the test programs. This may add words to the compiler's command. [`linkage::examine`]
/// says what `own_only` means.
pub fn configure(compiler: &mut Compiler<'_>, own_only: bool) -> Result<Configuration> {
    let trivial = compiler.compile("int main(void) { return 0; }\n", &[])?;
    if !trivial.status.success() {
        return Err(compiler.failure("build a C program", &trivial));
    }
    let mut flags = Flags::new(compiler)?;
    let no_threads = configure_threads(compiler, &mut flags)?;
    flags.have("syscall", compiler.links(USES_SYSCALL, &flags.words)?);

    let linkage = linkage::examine(compiler, &flags.symbols(), &flags.words, own_only)?;
    for function in Function::all() {
        let mut is_present = linkage.functions.contains(&function);
        // A function of the same name with another signature, such as dietlibc's fgetpwent_r,
        // does not count.
        if is_present && let Some(program) = program_that_redeclares(function) {
            is_present = compiler.links(&program, &flags.words)?;
        }
        flags.have(function.name(), is_present);
    }
    let members: Vec<_> = OptionalMembers::all().names().collect();
    let has_all = compiler.links(&program_that_uses(&members), &flags.words)?;
    for member in members.chunks(1) {
        flags
            .have(&member[0], has_all || compiler.links(&program_that_uses(member), &flags.words)?);
    }
    Ok(Configuration { flags: flags.words, provider: linkage.provider, no_threads })
}

/// The flags so far.
struct Flags {
    words: Vec<String>,
    /// The macros that the user's command defines, of those that bear on the probe.
    users_macros: HashMap<String, String>,
}

impl Flags {
    fn new(compiler: &Compiler<'_>) -> Result<Self> {
        let functions = || Function::all().map(Function::name);
        let switches =
            functions().chain(FEATURES).map(String::from).chain(OptionalMembers::all().names());
        let switches = switches.map(|name| format!("HAVE_{name}"));
        let names: Vec<_> = switches.chain(functions().map(String::from)).collect();
        Ok(Self { words: Vec::new(), users_macros: compiler.macros(&names)? })
    }

    fn have(&mut self, name: &str, is_present: bool) {
        if !self.users_macros.contains_key(&format!("HAVE_{name}")) {
            self.words.push(format!("-DHAVE_{name}={}", u8::from(is_present)));
        }
    }

    fn is_turned_off(&self, name: &str) -> bool {
        self.users_macros.get(&format!("HAVE_{name}")).is_some_and(|value| value == "0")
    }

    /// The functions that the user has not turned off.
    fn symbols(&self) -> Symbols {
        let symbol = |name: &str| self.users_macros.get(name).map_or(name, String::as_str).into();
        let wanted = Function::all().filter(|function| !self.is_turned_off(function.name()));
        wanted.map(|function| (function, symbol(function.name()))).collect()
    }
}

/// Tries threads with `-pthread` and without, and then their cancellation. Returns why there are no
/// threads, if there are none.
fn configure_threads(compiler: &Compiler<'_>, flags: &mut Flags) -> Result<Option<String>> {
    if flags.is_turned_off("threads") {
        return Ok(Some("the command has -DHAVE_threads=0".into()));
    }
    let with_pthread = compiler.compile(USES_THREADS, &["-pthread".into()])?;
    if with_pthread.status.success() {
        flags.words.push("-pthread".into());
    }
    let has_threads = with_pthread.status.success() || compiler.links(USES_THREADS, &[])?;
    flags.have("threads", has_threads);
    flags.have("cancel", has_threads && compiler.links(USES_CANCELLATION, &flags.words)?);

    let lines = with_pthread.stderr.split(|&byte| byte == b'\n').filter(|line| !line.is_empty());
    Ok((!has_threads).then(|| show::joined(lines.take(3).map(show::printable), " | ")))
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

/// A program that compiles only if the structs have these members.
fn program_that_uses(members: &[String]) -> String {
    let size = |member: &String| {
        let entry = if member.starts_with("pw_") { "passwd" } else { "group" };
        format!("sizeof ((struct {entry} *)0)->{member}")
    };
    format!(
        "#ifndef _GNU_SOURCE\n#define _GNU_SOURCE 1\n#endif\n#include <grp.h>\n#include <pwd.h>\n\
         int main(void) {{ return {}; }}\n",
        show::joined(members.iter().map(size), " + ")
    )
}
