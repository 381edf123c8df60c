//! Prepares a library for `LD_PRELOAD`, and finds out which functions it replaces.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use super::binary::Binary;
use super::cache;
use crate::model::error::{Context, Result};
use crate::model::function::Function;
use crate::model::provider::{Provider, UserLibrary};
use crate::model::show;

/// Whether `LD_PRELOAD` can hold the path. The loader splits that at spaces and colons.
fn fits_in_variable(path: &Path) -> bool {
    !path.as_os_str().as_bytes().iter().any(|byte| b" :".contains(byte))
}

/// A path of the library at the absolute `path` that `LD_PRELOAD` can hold. If need be, it leads
/// through a symbolic link in the cache.
pub fn loadable_path(path: &Path) -> Result<PathBuf> {
    if fits_in_variable(path) {
        return Ok(path.into());
    }
    let hash = show::hash(path.as_os_str().as_bytes());
    let link = cache::folder(fits_in_variable)?.join(format!("preload-{hash:016x}"));
    // With a link to its folder, the library still finds those beside it through `$ORIGIN`.
    let (destination, loadable) = match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if fits_in_variable(Path::new(name)) => {
            (folder, link.join(name))
        }
        _ => (path, link.clone()),
    };
    match symlink(destination, &link) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(loadable),
        made => made.map(|()| loadable).context(format!("cannot make {}", show::path(&link))),
    }
}

/// What the library at `path` supplies. A file that cannot be read supplies nothing, and the loader
/// will say what is wrong with it.
pub fn provider(path: &Path, name: String) -> Provider {
    let linking = Binary::open(path).ok().flatten().and_then(|mut binary| binary.linking().ok());
    let exports = linking.unwrap_or_default().exports;
    // glibc's loader passes over a symbol that has a version of the library's own.
    let replaces = |function: &Function| {
        exports.get(function.name()).is_some_and(|version| {
            !cfg!(target_env = "gnu")
                || version.as_ref().is_none_or(|name| name.starts_with("GLIBC_"))
        })
    };
    let functions = Function::all().filter(replaces).collect();
    Provider::Library(UserLibrary { name, functions, is_preloaded: true })
}
