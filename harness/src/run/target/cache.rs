//! The folder in which builds of the probe are kept.

use std::env;
use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::model::error::{Error, Result};

/// Finds or makes the cache, at a path that `is_usable`. Only this user may write to it, since
/// programs are run from it.
pub fn folder(is_usable: impl Fn(&Path) -> bool) -> Result<PathBuf> {
    let uid = rustix::process::geteuid().as_raw();
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache_home =
        variable("XDG_CACHE_HOME").or_else(|| variable("HOME").map(|home| home.join(".cache")));
    let preferred = cache_home.map(|folder| folder.join("pwconform"));
    let fallback = env::temp_dir().join(format!("pwconform-cache-{uid}"));
    let is_private = |folder: &PathBuf| {
        DirBuilder::new().recursive(true).mode(0o700).create(folder).is_ok()
            && fs::symlink_metadata(folder)
                .is_ok_and(|found| found.uid() == uid && found.mode() & 0o022 == 0)
    };
    preferred
        .into_iter()
        .chain([fallback])
        .filter(|folder| is_usable(folder))
        .find(is_private)
        .ok_or(Error::Target("no folder can serve as the cache; set XDG_CACHE_HOME".into()))
}

/// Returns a line for each of `paths` that is a file. The line changes when the file does.
pub fn stamps<'a>(paths: impl Iterator<Item = &'a str>) -> String {
    let stamp = |path: &str| {
        let found = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
        Some(format!("{}.{}-{} {path}\n", found.ctime(), found.ctime_nsec(), found.len()))
    };
    paths.filter_map(stamp).collect()
}
