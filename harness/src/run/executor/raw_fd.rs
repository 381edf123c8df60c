//! The descriptor numbers that the executor reserves, and operations on descriptors by number.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

// The executor's own descriptors have high numbers, so that the low ones are left to the libc.
pub const FD_REQUESTS: i32 = 200;
pub const FD_REPLIES: i32 = 201;
pub const FD_NULL: i32 = 202;
/// A file to which a byte is written in order to learn whether that byte is readable.
pub const FD_SCRATCH: i32 = 203;
/// The controlling terminal, if a case has set one.
pub const FD_TERMINAL: i32 = 204;
/// The real standard error of a process that is not a worker, such as a cargo-fuzz target.
pub const FD_SAVED_STDERR: i32 = 205;
/// The two ends of the pipe that captures a worker's standard output and error.
pub const FD_CAPTURE_WRITE: i32 = 206;
pub const FD_CAPTURE_READ: i32 = 207;
/// `/proc/self/maps`, once crashes are being caught.
pub const FD_MAPS: i32 = 208;
/// The two ends of the socket that takes the libc's descriptor numbers at `close-all`.
pub const FD_SOCKET: i32 = 209;
pub const FD_SOCKET_PEER: i32 = 210;

pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Turns the -1 of a failed system call into its error.
pub fn checked(result: i32) -> io::Result<i32> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// One of the reserved descriptors, as a file that is never closed.
pub fn borrow(fd: i32) -> ManuallyDrop<File> {
    // SAFETY: the descriptor stays open for the life of the process, and is never dropped.
    ManuallyDrop::new(unsafe { File::from_raw_fd(fd) })
}

pub fn close(fd: i32) {
    // SAFETY: the executor passes only descriptors that no Rust value owns.
    unsafe { libc::close(fd) };
}

pub fn duplicate(from: i32, to: i32) -> io::Result<()> {
    // SAFETY: `to` is a standard descriptor or a reserved one, and no Rust value owns it.
    checked(unsafe { libc::dup2(from, to) }).map(drop)
}

/// Opens `path` for reading and writing, as descriptor `fd`.
pub fn open_at(fd: i32, path: &[u8], create: bool) -> io::Result<()> {
    let mut options = File::options();
    options.read(true).write(true).create(create).custom_flags(libc::O_NOCTTY);
    let opened = options.open(path_of(path))?.into_raw_fd();
    if opened != fd {
        duplicate(opened, fd)?;
        close(opened);
    }
    Ok(())
}

/// Makes descriptors 1 and 2 a pipe, so that anything that the libc prints is noticed.
pub fn capture_output() -> io::Result<()> {
    let (reader, writer) = io::pipe()?;
    rustix::io::ioctl_fionbio(&reader, true)?;
    rustix::io::ioctl_fionbio(&writer, true)?;
    duplicate(reader.as_raw_fd(), FD_CAPTURE_READ)?;
    [FD_CAPTURE_WRITE, 1, 2].into_iter().try_for_each(|fd| duplicate(writer.as_raw_fd(), fd))
}
