//! The C probe: its source as one file, and builds of it, which are kept in a cache.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use rustix::fs::{FlockOperation, flock};
use serde::{Deserialize, Serialize};

use super::cache::{self, stamps};
use super::compiler::Compiler;
use super::configure::{Configuration, configure};
use super::words::find_program;
use crate::model::error::{Context, Result};
use crate::model::function::Function;
use crate::model::provider::{Provider, Selection};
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
    "reused.h",
    "stepping.h",
    "conditions.h",
    "call.h",
    "context.h",
    "repeat.h",
    "threads.h",
    "stage.h"
);

/// The probe as one self-contained C file.
pub fn source() -> String {
    let mut source = include_str!("../../../probe/probe.c").to_owned();
    for (name, text) in HEADERS {
        source = source.replace(&format!("#include \"{name}\"\n"), &format!("\n{text}"));
    }
    source
}

/// A probe, and what building it has shown. The cache keeps this beside the probe.
#[derive(Serialize, Deserialize)]
pub struct Built {
    #[serde(skip)]
    pub path: PathBuf,
    /// The user's command, with any words that it takes to link the user's own functions.
    pub compiler: Vec<String>,
    pub provider: Provider,
    /// Why the probe has no threads, if it has none.
    pub no_threads: Option<String>,
    /// The stamps of the files that it was made from. They are empty if the linker does not list
    /// its inputs, and then the build is never reused.
    inputs: String,
}

impl Built {
    fn is_current(&self) -> bool {
        let paths = self.inputs.lines().filter_map(|line| Some(line.split_once(' ')?.1));
        !self.inputs.is_empty() && self.inputs == stamps(paths)
    }
}

/// Builds the probe with the command `compiler`, so that it has the functions of `selection`.
pub fn build(compiler: &[String], selection: &Selection) -> Result<Built> {
    let built = cached_build(compiler, true)?;
    let left_out = selection.left_out(&built.provider);
    let needs_libcs_too = built.provider.replacement().is_some_and(|library| {
        Function::all().any(|one| !library.functions.contains(&one) && !left_out.contains(&one))
    });
    if needs_libcs_too { cached_build(compiler, false) } else { Ok(built) }
}

/// Builds the probe, or finds it in the cache. A build is reused only while the compiler and every
/// file that it linked are unchanged. With `own_only`, a probe for a library of the user's has just
/// that library's functions.
fn cached_build(compiler: &[String], own_only: bool) -> Result<Built> {
    let names_a_file = compiler.iter().any(|word| word.contains('/') || Path::new(word).exists());
    let working_folder = names_a_file.then(|| env::current_dir().unwrap_or_default());
    let program = find_program(&compiler[0]);
    let key = format!("3 {own_only} {compiler:?} {working_folder:?} {program:?} {}", source());
    let folder = cache::folder(|_| true)?.join(format!("{:016x}", show::hash(key.as_bytes())));
    let cache_error = format!("cannot use the cache at {}", show::path(&folder));
    let lock =
        fs::create_dir_all(&folder).and_then(|()| File::open(&folder)).context(&cache_error)?;
    flock(&lock, FlockOperation::LockExclusive).context(&cache_error)?;

    let path = folder.join("probe");
    let description = folder.join("probe.json");
    let cached = serde_json::from_slice::<Built>(&fs::read(&description).unwrap_or_default());
    if let Some(built) = cached.ok().filter(|built| path.exists() && built.is_current()) {
        return Ok(Built { path, ..built });
    }
    let mut compiler = Compiler { words: compiler.to_vec(), folder: &folder };
    let Configuration { flags, provider, no_threads } = configure(&mut compiler, own_only)?;
    let inputs = compile(&compiler, &flags)?;
    fs::rename(folder.join("output"), &path).context(&cache_error)?;
    let built = Built { path, compiler: compiler.words, provider, no_threads, inputs };
    let json = serde_json::to_vec(&built).context(&cache_error)?;
    fs::write(description, json).context(&cache_error)?;
    Ok(built)
}

/// Leaves the probe in the file `output`, and returns the stamps of what it was made from.
fn compile(compiler: &Compiler<'_>, flags: &[String]) -> Result<String> {
    let traced = compiler.compile(&source(), &[flags, &["-Wl,--trace".into()]].concat())?;
    if traced.status.success() && !traced.stdout.is_empty() {
        let trace = String::from_utf8_lossy(&traced.stdout);
        // A member of an archive is listed as `archive(member)`.
        let linked = trace.lines().map(|line| line.split('(').next().unwrap_or(line));
        let program = find_program(&compiler.words[0]).unwrap_or_default();
        let program = program.to_string_lossy();
        let words = compiler.words.iter().map(String::as_str);
        return Ok(stamps(linked.chain([&*program]).chain(words)));
    }
    let untraced = compiler.compile(&source(), flags)?;
    if untraced.status.success() {
        Ok(String::new())
    } else {
        Err(compiler.failure("build the probe", &untraced))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_printed_source_includes_none_of_the_probes_own_files() {
        assert!(!source().contains("#include \""));
    }
}
