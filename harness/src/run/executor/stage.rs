//! Writes the staged files, and answers questions about the process.
#![deny(unsafe_code)]

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use super::descriptors::{FD_SCRATCH, open_at, path_of};
use super::library::Library;
use crate::model::entry::Field;
use crate::model::function::Function;
use crate::model::libc::Abilities;
use crate::run::wire::{self, Op, Record, write};

pub fn file(op: &Op<'_>) -> io::Result<()> {
    let path = path_of(op.text(0));
    if let write::REMOVE | write::DIRECTORY | write::LINK = op.id {
        let _may_be_absent = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
        return match op.id {
            write::DIRECTORY => fs::create_dir(path),
            write::LINK => std::os::unix::fs::symlink(path_of(op.text(1)), path),
            _ => Ok(()),
        };
    }
    let to = if op.id == write::RENAME { path_of(op.text(2)) } else { path };
    let mut file = File::create(to)
        .or_else(|error| fs::remove_dir(to).or(Err(error)).and_then(|()| File::create(to)))?;
    file.write_all(op.text(1))?;
    file.set_modified(
        SystemTime::UNIX_EPOCH + Duration::new(op.id2.into(), op.offset % 1_000_000 * 1000),
    )?;
    if op.id == write::RENAME {
        let _may_be_a_file = fs::remove_dir(path);
        fs::rename(to, path)?;
    }
    Ok(())
}

/// Gives whether the command has failed.
pub fn feed(op: &Op<'_>, record: &mut Record, blob: &mut Vec<u8>) -> io::Result<bool> {
    let mut output = File::from(rustix::fs::memfd_create("feed", rustix::fs::MemfdFlags::CLOEXEC)?);
    let mut shell = Command::new("sh");
    shell.arg("-c").arg(path_of(op.text(0))).stdin(Stdio::null());
    // A daemon that it starts must not end with this process.
    shell.process_group(0);
    let status = shell.stdout(output.try_clone()?).stderr(output.try_clone()?).status()?;
    record.returned = status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0));
    output.seek(SeekFrom::Start(output.metadata()?.len().saturating_sub(2048)))?;
    output.take(2048).read_to_end(blob)?;
    Ok(!status.success())
}

pub fn hello(
    library: &Library,
    op: &Op<'_>,
    record: &mut Record,
    blob: &mut Vec<u8>,
) -> io::Result<()> {
    record.returned = wire::VERSION as i32;
    record.descriptors =
        (Abilities::FENCES | Abilities::CONDITIONS | Abilities::CANCELS | Abilities::EDGES).bits();
    record.size = size_of::<usize>() as u64;
    record.pointer = cfg!(target_endian = "big").into();
    record.ids = [pwgrp::engine::UTMP_RECORD as u32, library.cuserid_size as u32];
    record.flaws =
        Function::all().map(|f| u32::from(library.address(f).is_some()) << f.index()).sum();
    library.identity.iter().for_each(|text| Field::Text(text.as_bytes()).encode(blob));
    open_at(FD_SCRATCH, op.text(0), true)
}

pub fn fetch(op: &Op<'_>, record: &mut Record, blob: &mut Vec<u8>) {
    if let Err(error) =
        File::open(path_of(op.text(0))).and_then(|file| file.take(4096).read_to_end(blob))
    {
        record.errno = error.raw_os_error().unwrap_or(libc::EIO);
    }
}
