//! Chooses and reads the files that `diff` compares, and chooses the libcs if the user names none.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::model::case::Content;
use crate::model::error::{Error, Result};
use crate::model::function::BOTH;
use crate::model::{document, show};
use crate::run::sandbox::system_path;
use crate::run::target::Target;

/// The most lines that a file may have. `document::MOST_BYTES` limits its size.
const MOST_LINES: usize = 1_000_000;

/// One of the user's files.
pub struct Input {
    pub name: String,
    pub content: Arc<Content>,
    /// Its permission bits, if it is a regular file.
    pub mode: Option<u32>,
}

/// Reads the passwd and the group file that are given. If neither is, it reads the machine's own.
pub fn files(mut paths: [Option<PathBuf>; 2]) -> Result<Vec<Input>> {
    let is_piped = |path: &Path| path == Path::new("-");
    if paths.iter().all(|path| path.as_deref().is_some_and(is_piped)) {
        return Err(Error::Usage("only one of the two files can be standard input".into()));
    }
    if paths == [None, None] {
        paths = BOTH.map(|db| Some(system_path(db).into()));
    }
    let mut files = Vec::new();
    for (db, path) in BOTH.into_iter().zip(paths).filter_map(|(db, path)| Some((db, path?))) {
        let (name, bytes, found) = match is_piped(&path) {
            true => ("standard input".into(), document::read_standard_input()?, None),
            false => (show::path(&path), document::read(&path)?, path.metadata().ok()),
        };
        if memchr::memchr_iter(b'\n', &bytes).count() > MOST_LINES {
            return Err(Error::Usage(format!(
                "cannot compare {name}: it has more than the limit of 1,000,000 lines"
            )));
        }
        let mode =
            found.filter(|found| found.is_file()).map(|found| found.permissions().mode() & 0o777);
        files.push(Input { name, content: Content::new(db, bytes), mode });
    }
    Ok(files)
}

/// The libcs that are installed. If musl is not, its dialect stands in for it.
pub fn installed_targets() -> Result<Vec<Target>> {
    let musl: Target = "musl".parse()?;
    let dietlibc: Target = "dietlibc".parse()?;
    let musl = if musl.missing_package().is_none() { musl } else { "reference:musl".parse()? };
    let mut targets = vec![Target::default(), musl];
    if dietlibc.missing_package().is_none() {
        targets.push(dietlibc);
    }
    Ok(targets)
}
