//! Recognises programs and libraries among the words of a command.

use std::path::PathBuf;

/// The file that a shell would run for `name`.
pub fn find_program(name: &str) -> Option<PathBuf> {
    if name.contains('/') {
        return Some(name.into()).filter(|path: &PathBuf| path.is_file());
    }
    std::env::split_paths(&std::env::var_os("PATH")?)
        .map(|folder| folder.join(name))
        .find(|path| path.is_file())
}

/// Whether a word of a compiler command is for the linker.
pub fn is_library(word: &str) -> bool {
    let name = file_name(word);
    let is_linker_option = word.starts_with("-l") || word.starts_with("-Wl,");
    let is_file = !word.starts_with('-') && !word.contains('=');
    let has_library_name =
        [".a", ".so", ".o"].iter().any(|end| name.ends_with(end)) || name.contains(".so.");
    is_linker_option || (is_file && has_library_name)
}

/// Whether a word of a compiler command is a C source file.
pub fn is_source(word: &str) -> bool {
    word.ends_with(".c") && !word.starts_with('-') && !word.contains('=')
}

pub fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Whether a file has the name of a known libc.
pub fn is_libc_name(name: &str) -> bool {
    ["libc.", "libc-", "ld-musl", "dietlibc.", "libuClibc"]
        .iter()
        .any(|start| name.starts_with(start))
}

/// The libraries, objects and sources that a compiler command gives by path, less the start-up
/// files and the compiler's own runtime.
pub fn given_files(compiler: &[String]) -> impl Iterator<Item = &str> {
    const TOOLCHAIN_PREFIXES: [&str; 5] = ["crt", "Scrt", "rcrt", "libgcc", "libclang_rt."];
    compiler.iter().skip(1).map(String::as_str).filter(|word| {
        (is_source(word) || (is_library(word) && !word.starts_with('-')))
            && !TOOLCHAIN_PREFIXES.iter().any(|start| file_name(word).starts_with(start))
    })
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
