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
    let name = word.rsplit('/').next().unwrap_or(word);
    let is_linker_option = word.starts_with("-l") || word.starts_with("-Wl,");
    let is_file = !word.starts_with('-') && !word.contains('=');
    let has_library_name =
        [".a", ".so", ".o"].iter().any(|end| name.ends_with(end)) || name.contains(".so.");
    is_linker_option || (is_file && has_library_name)
}
