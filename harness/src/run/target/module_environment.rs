//! The words `file=` and `daemon=` of a module's target.

use std::path::{Component, Path, PathBuf};

use crate::model::error::{Context, Error, Result};
use crate::model::module_environment::{CopiedFile, Environment};
use crate::model::show;

/// Where daemons keep their sockets and their state.
const STATE_FOLDERS: [&str; 8] =
    ["/dev/shm", "/run", "/var/cache", "/var/db", "/var/lib", "/var/log", "/var/spool", "/var/tmp"];

/// Takes `file=` and `daemon=` out of `words`.
pub fn take_from(words: &mut Vec<String>) -> Result<Environment, String> {
    let mut environment = Environment::default();
    for word in std::mem::take(words) {
        match word.split_once('=') {
            Some(("daemon", command)) if !command.trim().is_empty() => {
                if environment.daemon.replace(command.into()).is_some() {
                    return Err("`daemon` is given twice; one command can start several".into());
                }
            }
            Some(("file", paths)) => match paths.split_once('=') {
                Some((path, source)) if !path.is_empty() && !source.is_empty() => {
                    environment.files.push(CopiedFile { path: path.into(), source: source.into() })
                }
                _ => return Err(format!("`{word}` is not of the form `file=PATH=SOURCE`")),
            },
            _ => words.push(word),
        }
    }
    Ok(environment)
}

/// Makes the paths absolute, and chooses the folders that start empty. `staged` are the paths of a
/// case's files. Fails if a copy cannot be made.
pub fn resolve(
    environment: &mut Environment,
    home: &Path,
    library: &Path,
    mut staged: Vec<PathBuf>,
) -> Result<()> {
    staged.push("/etc/nsswitch.conf".into());
    for file in &mut environment.files {
        file.path = home.join(&file.path).components().collect();
        let shown = show::path(&file.path);
        let refuse = |why: &str| Error::Target(format!("cannot put a copy at {shown}: {why}"));
        let goes_up = file.path.components().any(|part| part == Component::ParentDir);
        if goes_up || ["/proc", "/sys"].iter().any(|folder| file.path.starts_with(folder)) {
            return Err(refuse("give a plain path"));
        }
        let overlaps =
            |other: &&PathBuf| other.starts_with(&file.path) || file.path.starts_with(other);
        if let Some(other) = staged.iter().find(overlaps) {
            return Err(refuse(&format!("the sandbox already provides {}", show::path(other))));
        }
        let cannot_read = format!("cannot read {}, for {shown}", show::path(&file.source));
        file.source = file.source.canonicalize().context(cannot_read)?;
        if !file.source.is_file() && !file.source.is_dir() || file.source.to_str().is_none() {
            return Err(refuse("its source must be a file or a folder, with a UTF-8 path"));
        }
        if file.path.exists() && file.path.is_dir() != file.source.is_dir() {
            return Err(refuse("of that and its source, only one is a folder"));
        }
        staged.push(file.path.clone());
    }
    if environment.daemon.is_some() {
        let program = std::env::current_exe().context("cannot find this program")?;
        let sources = environment.files.iter().map(|file| file.source.as_path());
        let needed: Vec<_> = sources.chain([home, library, &program]).collect();
        let can_be_emptied = |folder: &PathBuf| {
            folder
                .canonicalize()
                .is_ok_and(|real| !needed.iter().any(|path| path.starts_with(&real)))
        };
        environment.emptied =
            STATE_FOLDERS.map(PathBuf::from).into_iter().filter(can_be_emptied).collect();
    }
    Ok(())
}
