//! Readies a sandbox for an NSS module: its files at its own paths, and glibc able to load it.

use std::ffi::OsString;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use rustix::mount::{UnmountFlags, mount_bind_recursive, unmount};

use super::mounts::{Entries, at, cover};
use super::stage::{StageDir, system_path};
use super::{copies, sys};
use crate::model::function::{BOTH, db_name};
use crate::model::module::Module;
use crate::model::module_environment::ROOT_ONLY;

/// How many bytes of a folder's small files a feed command gets writable copies of.
const MOST_COPIED: u64 = 16 << 20;

/// What to stage as `/etc/passwd` and `/etc/group`: the machine's files for a module with its own
/// data, which may read them, and otherwise empty ones. A daemon may look up its own user.
pub fn system_files(module: &Module) -> [Option<Vec<u8>>; 2] {
    let read = |db| fs::read(system_path(db)).ok().filter(|_| module.has_own_data());
    let least = |db| module.daemon().map_or("", |_| ROOT_ONLY[db as usize]);
    BOTH.map(|db| Some(read(db).unwrap_or_else(|| least(db).into())))
}

/// Links the module into the stage under the name that glibc looks for, and returns the value of
/// `LD_LIBRARY_PATH` that leads there.
pub fn install(stage: &mut StageDir, module: &Module) -> io::Result<OsString> {
    let folder = stage.root.join("module");
    fs::create_dir(&folder)?;
    symlink(&module.library, folder.join(format!("libnss_{}.so.2", module.name)))?;
    stage.databases = BOTH.map(|db| folder.join(db_name(db)));
    stage.seen_at = BOTH.map(|db| module.path(db).cloned());
    copies::make(stage, &module.environment.files)?;
    let inherited = env::var_os("LD_LIBRARY_PATH").filter(|paths| !paths.is_empty());
    let inherited = inherited.iter().flat_map(env::split_paths);
    env::join_paths([folder].into_iter().chain(inherited)).map_err(io::Error::other)
}

/// Makes `folder` a place for new files that only this namespace has. What it held stays visible,
/// and up to `copies` bytes of its small files become writable copies.
fn make_private(folder: &Path, copies: u64) -> io::Result<()> {
    let Ok(folder) = folder.canonicalize() else {
        make_private(folder.parent().ok_or(io::ErrorKind::NotFound)?, copies)?;
        return at(folder, fs::create_dir(folder));
    };
    let mut entries = Entries::of(&folder, &[])?;
    entries.copies = copies;
    cover(&folder)?;
    if folder.parent().is_some() {
        return entries.restore(&folder);
    }
    // A mount on the root is reached only by going up.
    entries.restore(Path::new("/.."))?;
    at("chroot", rustix::process::chroot("/.."))
}

/// Gives a daemon a network of its own, and hides the state and the sockets of the machine's.
fn isolate_daemon(stage: &StageDir, emptied: &[PathBuf]) -> io::Result<()> {
    at("a network namespace", sys::unshare(libc::CLONE_NEWNET | libc::CLONE_NEWIPC))?;
    at("the loopback interface", sys::enable_loopback())?;
    for folder in emptied {
        if !stage.root.starts_with(folder) {
            cover(folder)?;
            continue;
        }
        // This one is covered already. The machine's entries are links and mount points in it.
        for entry in fs::read_dir(folder)? {
            let path = entry?.path();
            if path != stage.root && !path.ends_with("nscd") && !path.ends_with("utmp") {
                while unmount(&path, UnmountFlags::DETACH | UnmountFlags::NOFOLLOW).is_ok() {}
                at(&path, fs::remove_dir(&path).or_else(|_| fs::remove_file(&path)))?;
            }
        }
    }
    Ok(())
}

/// Creates the case's files at the module's own paths, inside the namespace. If there is a feed
/// command or a daemon, the rest of the machine becomes read-only, except for the `writable` folders.
pub fn place_files(stage: &mut StageDir, module: &Module, writable: &[PathBuf]) -> io::Result<()> {
    if module.runs_commands() {
        at("a read-only mount, which needs Linux 5.12", sys::set_read_only(Path::new("/"), true))?;
        for folder in writable {
            at(folder, mount_bind_recursive(folder, folder))?;
        }
        for folder in
            ["/run", "/etc"].map(Path::new).into_iter().chain(writable.iter().map(PathBuf::as_path))
        {
            at(folder, sys::set_read_only(folder, false))?;
        }
    }
    if module.daemon().is_some() {
        isolate_daemon(stage, &module.environment.emptied)?;
    }
    for folder in &module.folders {
        make_private(folder, if module.runs_commands() { MOST_COPIED } else { 0 })?;
    }
    copies::place(stage)?;
    for (db, path) in BOTH.into_iter().filter_map(|db| Some((db, module.path(db)?))) {
        while unmount(path, UnmountFlags::DETACH | UnmountFlags::NOFOLLOW).is_ok() {}
        let _may_be_absent = fs::remove_file(path);
        at(path, fs::File::create_new(path))?;
        stage.databases[db as usize] = path.clone();
    }
    let _may_be_out_of_reach = env::set_current_dir(&module.home);
    Ok(())
}
