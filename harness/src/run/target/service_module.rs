//! Builds `probe/service.c`, the NSS module that serves the services of a case.

use std::fs::{self, File};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use rustix::fs::{FlockOperation, flock};

use super::cache;
use super::compiler::Compiler;
use super::words::find_program;
use crate::model::error::{Context, Result};
use crate::model::show;

const SOURCE: &str = include_str!("../../../probe/service.c");

/// The module is linked to no libc, and takes its symbols from the libc that loads it, so it works
/// with any release of glibc. A static program fails to load it, instead of loading a second libc.
const FLAGS: [&str; 6] =
    ["-shared", "-fPIC", "-nostdlib", "-fno-stack-protector", "-U_FORTIFY_SOURCE", "-Wl,-z,now"];

/// The module for one target. It is built when a case first needs it, and all workers share it.
#[derive(Clone, Debug, Default)]
pub struct ServiceModule {
    /// The command that built the target's probe. If it is empty, `cc` builds the module.
    probe_compiler: Vec<String>,
    built: Arc<OnceLock<Result<PathBuf, String>>>,
}

impl ServiceModule {
    /// The same module, to be built by the compiler of this command.
    pub fn built_by(&self, probe_compiler: &[String]) -> Self {
        Self { probe_compiler: probe_compiler.into(), built: self.built.clone() }
    }

    /// A module that another process has built, or has failed to build.
    pub fn prebuilt(built: Result<PathBuf, String>) -> Self {
        Self { probe_compiler: Vec::new(), built: Arc::new(built.into()) }
    }

    /// The module's path, or in one line why it cannot be built.
    pub fn build(&self) -> &Result<PathBuf, String> {
        self.built.get_or_init(|| {
            build(&self.probe_compiler).map_err(|error| {
                show::joined(error.to_string().lines().take(3).map(str::trim), " ")
            })
        })
    }
}

/// Builds the module, or finds it in the cache.
fn build(probe_compiler: &[String]) -> Result<PathBuf> {
    let words = compiler_for_machine(probe_compiler);
    let program = find_program(&words[0]).unwrap_or_default();
    let stamp = cache::stamps([&*program.to_string_lossy()].into_iter());
    let key = show::hash(format!("{words:?} {FLAGS:?} {stamp} {SOURCE}").as_bytes());
    let folder = cache::folder(|_| true)?.join(format!("services-{key:016x}"));

    let cache_error = format!("cannot use the cache at {}", show::path(&folder));
    let lock =
        fs::create_dir_all(&folder).and_then(|()| File::open(&folder)).context(&cache_error)?;
    flock(&lock, FlockOperation::LockExclusive).context(&cache_error)?;
    let module = folder.join("services.so");
    if !module.exists() {
        let compiler = Compiler { words, folder: &folder };
        let output = compiler.compile(SOURCE, &FLAGS.map(String::from))?;
        if !output.status.success() {
            return Err(compiler.failure("build it", &output));
        }
        fs::rename(folder.join("output"), &module).context(&cache_error)?;
    }
    Ok(module)
}

/// The compiler of a command, with only those options that choose the machine and its headers.
fn compiler_for_machine(command: &[String]) -> Vec<String> {
    let Some((_, arguments)) = command.split_first() else { return vec!["cc".into()] };
    // A wrapper such as ccache or zig is followed by the compiler's name.
    let is_name = |word: &&String| !word.starts_with('-') && !word.contains('.');
    let (compiler, options) = command.split_at(1 + arguments.iter().take_while(is_name).count());
    let mut words = compiler.to_vec();
    let mut options = options.iter();
    while let Some(option) = options.next() {
        if ["-target", "--sysroot", "-mllvm"].contains(&option.as_str()) {
            words.extend([option].into_iter().chain(options.next()).cloned());
        } else if ["-m", "--target=", "--sysroot="].iter().any(|start| option.starts_with(start)) {
            words.push(option.clone());
        }
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_users_own_code_is_not_linked_into_the_module() {
        let words = |text: &str| text.split(' ').map(String::from).collect::<Vec<_>>();
        let command = words("ccache gcc pwd.c -m32 -static -Dx=1 libmine.a");
        assert_eq!(compiler_for_machine(&command), words("ccache gcc -m32"));
        let command = words("clang -target arm -O2 --sysroot /s pwd.c");
        assert_eq!(compiler_for_machine(&command), words("clang -target arm --sysroot /s"));
    }
}
