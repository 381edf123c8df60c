//! Readies a sandbox for the services that a case may stage.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs, io};

use super::stage::StageDir;

/// The option with which a loader that is run as a command is told where libraries are. It then
/// ignores `LD_LIBRARY_PATH`.
const LOADER_OPTION: &str = "--library-path";

impl StageDir {
    /// The folder for the module of a case's services, and for their files.
    pub fn services(&self) -> PathBuf {
        self.root.join("services")
    }
}

/// Makes the empty folder of the services. Gives `command` its `arguments`, and has its loader look
/// in that folder.
pub fn prepare(stage: &StageDir, command: &mut Command, arguments: &[OsString]) -> io::Result<()> {
    let folder = stage.services();
    fs::create_dir(&folder)?;
    let before = |paths: Option<OsString>| {
        let paths = paths.iter().filter(|paths| !paths.is_empty()).flat_map(env::split_paths);
        env::join_paths([folder.clone()].into_iter().chain(paths)).ok()
    };
    let mut arguments = arguments.to_vec();
    let option = arguments.iter().position(|word| word == LOADER_OPTION);
    // A folder with a colon in its name cannot be listed. The services are then reported as not run.
    if let Some(paths) = option.and_then(|option| arguments.get_mut(option + 1)) {
        *paths = before(Some(paths.clone())).unwrap_or(paths.clone());
    }
    let library_path = before(env::var_os("LD_LIBRARY_PATH"));
    command.envs(library_path.map(|paths| ("LD_LIBRARY_PATH", paths)));
    command.args(arguments).env("PWCONFORM_SERVICES", &folder);
    Ok(())
}
