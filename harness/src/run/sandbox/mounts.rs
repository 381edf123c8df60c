//! Covers a folder of a private mount namespace, and lets its entries show through.

use std::ffi::OsString;
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{fs, io};

use rustix::mount::{MountFlags, mount, mount_bind_recursive};

/// Only a file smaller than this is copied.
const SMALL_FILE: u64 = 1 << 20;

/// Puts `what`, a path or the name of an operation, before the message of an error.
pub fn at<T>(what: impl AsRef<Path>, result: Result<T, impl Into<io::Error>>) -> io::Result<T> {
    result.map_err(|error| {
        let error: io::Error = error.into();
        io::Error::new(
            error.kind(),
            format!("{}: {error}", crate::model::show::path(what.as_ref())),
        )
    })
}

/// The entries of a folder, which is held open so that they can be reached once it is covered.
pub struct Entries {
    folder: fs::File,
    names: Vec<OsString>,
    /// How many more bytes of small files are copied rather than mounted, so that they can be
    /// written.
    pub copies: u64,
}

impl Entries {
    /// Lists the entries of `folder`, leaving out those named in `except`.
    pub fn of(folder: &Path, except: &[&str]) -> io::Result<Self> {
        let names = at(folder, fs::read_dir(folder))?.flatten().map(|entry| entry.file_name());
        let names = names.filter(|name| !except.iter().any(|excepted| name == *excepted)).collect();
        Ok(Self { folder: at(folder, fs::File::open(folder))?, names, copies: 0 })
    }

    /// Makes each appear in `folder`. One that cannot be mounted, having vanished or being out of
    /// this user's reach, is left out.
    pub fn restore(mut self, folder: &Path) -> io::Result<()> {
        let covered = PathBuf::from(format!("/proc/self/fd/{}", self.folder.as_raw_fd()));
        for name in self.names {
            let (old, path) = (covered.join(&name), folder.join(name));
            let Ok(found) = fs::symlink_metadata(&old) else { continue };
            if found.is_symlink() {
                fs::read_link(old).map_or(Ok(()), |target| symlink(target, path))?;
                continue;
            }
            if found.is_file()
                && found.len() < self.copies.min(SMALL_FILE)
                && fs::copy(&old, &path).is_ok()
            {
                self.copies -= found.len();
                continue;
            }
            if found.is_dir() {
                fs::create_dir(&path)?
            } else {
                fs::write(&path, "")?
            }
            if mount_bind_recursive(old, &path).is_err() {
                fs::remove_dir(&path).or_else(|_| fs::remove_file(&path))?;
            }
        }
        Ok(())
    }
}

/// Mounts an empty tmpfs on `folder`.
pub fn cover(folder: &Path) -> io::Result<()> {
    at(
        format!("mount on {}", folder.display()),
        mount("pwconform", folder, "tmpfs", MountFlags::empty(), c"mode=755"),
    )
}
