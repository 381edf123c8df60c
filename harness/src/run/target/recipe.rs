//! The commands that build and run a reproducer on each kind of target, from any folder.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::binary::{is_musl_loader, loader_of};
use super::program::Program;
use super::words::around_source;
use crate::model::libc::Recipe;
use crate::model::show;

/// Quotes one word for a shell. If it is a relative path, or an option whose value is one, the path
/// is made absolute.
fn word(text: &str) -> String {
    let flag = ["-L", "-I", "-B"].into_iter().find(|flag| text.starts_with(flag));
    let value_start = flag.map(str::len).or(text.find('=').map(|at| at + 1)).unwrap_or(0);
    let (head, path) = text.split_at(value_start);
    let is_path = Path::new(path).exists() && (path.contains(['/', '.']) || !head.is_empty());
    match std::path::absolute(path) {
        Ok(absolute) if is_path => show::shell_word(&format!("{head}{}", show::path(&absolute))),
        _ => show::shell_word(text),
    }
}

/// The words for a shell, each followed by a space.
fn line<'a>(words: impl IntoIterator<Item = &'a String>) -> String {
    words.into_iter().map(|text| word(text) + " ").collect()
}

/// Builds with `compiler`, and runs with the words of `runner` before the program.
pub fn of(compiler: &[String], runner: &[String]) -> Recipe {
    let (before, after) = around_source(compiler);
    Recipe {
        compile: format!("{}repro.c {}-o repro", line(before), line(after)),
        run: format!("{}./repro", line(runner)),
    }
}

/// Builds with `cc`, and runs with these variables, except those that are pwconform's own.
pub fn with_environment(environment: &[(String, OsString)]) -> Recipe {
    let own = environment.iter().filter(|(name, _)| !name.starts_with("PWCONFORM"));
    let set = own.map(|(name, value)| format!("{name}={} ", word(&value.to_string_lossy())));
    Recipe { run: set.collect::<String>() + "./repro", ..of(&["cc".into()], &[]) }
}

/// Runs with pwgrp's drop-in library preloaded. That is looked for beside this program, and
/// otherwise left to the loader to find.
pub fn on_drop_in() -> Recipe {
    const NAME: &str = "libpwgrp_c.so";
    let program = std::env::current_exe().unwrap_or_default();
    let places = [program.with_file_name(NAME), program.with_file_name("deps").join(NAME)];
    let library = places.into_iter().find(|path| path.exists()).unwrap_or(NAME.into());
    with_environment(&[("LD_PRELOAD".into(), library.into())])
}

/// Runs as the probe of `program` is run. If `compiler` is not known, it is guessed from the loader
/// that the probe names.
pub fn like(program: &Program, compiler: Option<&[String]>) -> Recipe {
    let mut runner: Vec<_> =
        program.command.iter().map(|word| show::printable(word.as_bytes())).collect();
    runner.pop();
    if let Some(compiler) = compiler {
        return of(compiler, &runner);
    }
    let own_loader = std::env::current_exe().ok().and_then(|path| loader_of(&path));
    let own_name = own_loader.as_deref().and_then(Path::file_name);
    let compiler = match program.command.last().and_then(|probe| loader_of(Path::new(probe))) {
        Some(loader) if loader.file_name() == own_name => "${CC:-cc}",
        Some(loader) if is_musl_loader(&loader) => "${CC:-musl-gcc}",
        _ => "${CC:?set it to the compiler that built the probe}",
    };
    Recipe { compile: format!("{compiler} repro.c -o repro"), ..of(&["cc".into()], &runner) }
}

/// The same for a probe that was linked elsewhere with a library of the user's.
pub fn with_unknown_libraries(program: &Program) -> Recipe {
    let recipe = like(program, None);
    let libraries = "${LIBS:?set it to the libraries that the probe was linked with}";
    Recipe { compile: format!("{} {libraries}", recipe.compile), ..recipe }
}
