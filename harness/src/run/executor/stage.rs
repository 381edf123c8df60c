//! The operations that need no state: writing and fetching files, the feed command and the greeting.
#![deny(unsafe_code)]

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use super::crash::CAN_DUMP;
use super::library::Library;
use super::raw_fd::{FD_SCRATCH, open_at, path_of};
use crate::model::function::Function;
use crate::model::libc::Abilities;
use crate::run::wire::{FeedFailure, Fetched, FileWrite, Greeting, Reply, VERSION, WriteMode};

/// How many bytes are reported from the start of a fetched file.
const FETCH_LIMIT: u64 = 4096;

/// How many bytes are reported from the end of a failed feed command's output.
const FEED_OUTPUT_LIMIT: u64 = 2048;

/// Carries out `Op::Write`. An earlier case may have left a file or an empty directory at the path.
pub fn write_file(write: FileWrite<'_>) -> io::Result<()> {
    let path = path_of(write.path);
    let remove = || {
        let _may_be_absent = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
    };
    match write.mode {
        WriteMode::InPlace => create(path, write),
        WriteMode::Rename => {
            let temporary = path_of(write.temporary_path);
            create(temporary, write)?;
            let _may_be_a_file = fs::remove_dir(path);
            fs::rename(temporary, path)
        }
        WriteMode::Remove => {
            remove();
            Ok(())
        }
        WriteMode::Directory => {
            remove();
            fs::create_dir(path)
        }
        WriteMode::Symlink => {
            remove();
            std::os::unix::fs::symlink(path_of(write.data), path)
        }
    }
}

/// Gives the file at `path` the data and the modification time of `write`.
fn create(path: &Path, write: FileWrite<'_>) -> io::Result<()> {
    let mut file = match File::create(path) {
        Err(_) if fs::remove_dir(path).is_ok() => File::create(path)?,
        created => created?,
    };
    file.write_all(write.data)?;
    let mtime = Duration::from_secs(write.mtime_seconds.into())
        + Duration::from_micros(write.mtime_microseconds.into());
    file.set_modified(SystemTime::UNIX_EPOCH + mtime)
}

/// Runs an NSS module's feed command, and appends a record to `out` if it fails.
pub fn feed(index: u32, command: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
    let mut log = File::from(rustix::fs::memfd_create("feed", rustix::fs::MemfdFlags::CLOEXEC)?);
    let mut shell = Command::new("sh");
    shell.arg("-c").arg(path_of(command)).stdin(Stdio::null());
    // If the command starts a daemon, that must not be killed with this process's group.
    shell.process_group(0);
    let status = shell.stdout(log.try_clone()?).stderr(log.try_clone()?).status()?;
    if status.success() {
        return Ok(());
    }
    let exit_status = status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0));
    let mut output = Vec::new();
    log.seek(SeekFrom::Start(log.metadata()?.len().saturating_sub(FEED_OUTPUT_LIMIT)))?;
    log.take(FEED_OUTPUT_LIMIT).read_to_end(&mut output)?;
    Reply::FeedFailed(FeedFailure { exit_status, output: &output }).encode(index, out);
    Ok(())
}

/// Opens the scratch file, and returns the greeting.
pub fn greet<'a>(library: &'a Library, scratch: &[u8]) -> io::Result<Reply<'a>> {
    open_at(FD_SCRATCH, scratch, true)?;
    let present = Function::all().filter(|&function| library.address(function).is_some());
    Ok(Reply::Greeting(Greeting {
        version: VERSION,
        pointer_size: size_of::<usize>() as u64,
        big_endian: cfg!(target_endian = "big"),
        utmp_size: pwgrp::engine::UTMP_RECORD as u32,
        cuserid_size: library.cuserid_size as u32,
        abilities: Abilities::FENCES
            | Abilities::CONDITIONS
            | Abilities::CANCELS
            | Abilities::CONTEXTS
            | Abilities::EDGES
            | if CAN_DUMP { Abilities::CRASH_DUMPS } else { Abilities::empty() }
            | Abilities::COUNTS_MANY_DESCRIPTORS,
        functions: present.map(|function| 1 << function.index()).sum(),
        identity: library.identity.each_ref().map(String::as_bytes),
    }))
}

/// Appends to `out` a record with the start of the file at `path`.
pub fn fetch(index: u32, path: &[u8], out: &mut Vec<u8>) {
    let mut bytes = Vec::new();
    let read =
        File::open(path_of(path)).and_then(|file| file.take(FETCH_LIMIT).read_to_end(&mut bytes));
    let errno = read.err().map_or(0, |error| error.raw_os_error().unwrap_or(libc::EIO));
    Reply::Fetched(Fetched { errno, bytes: &bytes }).encode(index, out);
}
