//! Makes the copies that a module's `file=` asks for.

use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::{fs, io};

use rustix::mount::{UnmountFlags, mount_bind, unmount};

use super::mounts::at;
use super::stage::StageDir;
use crate::model::module_environment::CopiedFile;

/// The copies are kept in memory, and each worker has its own.
const MOST_BYTES: u64 = 256 << 20;

/// Copies a file or a folder with its modes, and takes its size from `room`. Links inside a folder
/// stay links, and sockets, pipes and devices are left out.
fn copy(source: &Path, path: &Path, room: &mut u64) -> io::Result<()> {
    let found = at(source, fs::symlink_metadata(source))?;
    if found.is_symlink() {
        symlink(fs::read_link(source)?, path)?;
    } else if found.is_file() {
        let too_large = format!("the copies would take over {} MiB", MOST_BYTES >> 20);
        *room = at(source, room.checked_sub(found.len()).ok_or(io::Error::other(too_large)))?;
        at(source, fs::copy(source, path))?;
    } else if found.is_dir() {
        fs::create_dir(path)?;
        for entry in at(source, fs::read_dir(source))? {
            let entry = entry?;
            copy(&entry.path(), &path.join(entry.file_name()), room)?;
        }
        // The owner must be able to remove the copy.
        let mode = found.permissions().mode() | 0o700;
        fs::set_permissions(path, PermissionsExt::from_mode(mode))?;
    }
    Ok(())
}

/// Copies each source into the stage, which is where the supervisor looks for it.
pub fn make(stage: &mut StageDir, files: &[CopiedFile]) -> io::Result<()> {
    let mut room = MOST_BYTES;
    for (index, file) in files.iter().enumerate() {
        let in_stage = stage.root.join(format!("copy-{index}"));
        copy(&file.source, &in_stage, &mut room)?;
        stage.copies.push(CopiedFile { path: file.path.clone(), source: in_stage });
    }
    Ok(())
}

/// Makes each copy appear at its path in the namespace. Its parent must be private already.
pub fn place(stage: &StageDir) -> io::Result<()> {
    for CopiedFile { path, source } in &stage.copies {
        while unmount(path, UnmountFlags::DETACH | UnmountFlags::NOFOLLOW).is_ok() {}
        let _may_be_absent = fs::remove_file(path);
        if source.is_dir() {
            at(path, fs::create_dir_all(path))?;
            at(path, mount_bind(source, path))?;
        } else {
            at(path, fs::File::create_new(path))?;
            at(path, fs::copy(source, path))?;
        }
    }
    Ok(())
}
