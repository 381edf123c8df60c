//! Reads the arguments, the memory and the descriptors of a program whose system call is held.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::LazyLock;

use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};

use super::filter;
use super::namespace::processes;
use super::sys::Listener;

/// Where a caller's memory is read. In a namespace that is not `/proc`.
static PROCESSES: LazyLock<PathBuf> = LazyLock::new(processes);

/// A system call that the kernel holds until the supervisor replies.
pub struct HeldCall {
    listener: Rc<Listener>,
    /// The kernel's id for the notification.
    pub id: u64,
    /// The id of the calling thread.
    pub pid: u32,
    pub arguments: [u64; 6],
    /// The size of a pointer in the calling program.
    word: usize,
}

impl HeldCall {
    pub fn new(listener: Rc<Listener>, notice: &libc::seccomp_notif) -> Self {
        let word = filter::word_size(notice.data.arch);
        let mask = if word == 4 { u32::MAX.into() } else { u64::MAX };
        let arguments = notice.data.args.map(|value| value & mask);
        Self { listener, id: notice.id, pid: notice.pid, arguments, word }
    }

    /// Gives `value` only if the call is still held. Otherwise its pid may be another process's by
    /// now, or its memory may have changed.
    pub fn if_still_held<T>(&self, value: T) -> io::Result<T> {
        if self.listener.still_holds(self.id) {
            Ok(value)
        } else {
            Err(io::Error::from_raw_os_error(libc::ESRCH))
        }
    }

    /// The program's memory, as a file to write to.
    pub fn memory(&self) -> io::Result<File> {
        self.if_still_held(
            File::options().read(true).write(true).open(format!("/proc/{}/mem", self.pid))?,
        )
    }

    /// The `length` bytes at `address`, or fewer if the mapping ends.
    pub fn bytes(&self, address: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        let memory = File::open(PROCESSES.join(format!("{}/mem", self.pid)))?;
        let count = self.if_still_held(memory)?.read_at(&mut bytes, address)?;
        bytes.truncate(count);
        self.if_still_held(bytes)
    }

    /// The `count` little-endian words at `address`. Those past the end of the mapping are 0.
    pub fn words(&self, address: u64, count: usize) -> io::Result<Vec<u64>> {
        let word =
            |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
        let mut words: Vec<_> =
            self.bytes(address, count * self.word)?.chunks(self.word).map(word).collect();
        words.resize(count, 0);
        Ok(words)
    }

    /// The C string at `address`.
    pub fn path(&self, address: u64) -> io::Result<PathBuf> {
        let mut bytes = self.bytes(address, 256)?;
        if !bytes.contains(&0) {
            bytes = self.bytes(address, libc::PATH_MAX as usize)?;
        }
        Ok(OsStr::from_bytes(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into())
    }

    /// Whether descriptor `fd` is still the very open file that `file` is, since the number may
    /// have been closed and used again. If so, a flag set on the one shows on the other.
    pub fn shares(&self, fd: u64, file: &File) -> bool {
        let Ok(flags) = fcntl_getfl(file) else { return false };
        let theirs = fcntl_setfl(file, flags | OFlags::APPEND).ok().and_then(|()| self.flags(fd));
        fcntl_setfl(file, flags).is_ok()
            && theirs.is_some_and(|flags| flags.contains(OFlags::APPEND))
    }

    /// The flags of the program's descriptor `fd`.
    pub fn flags(&self, fd: u64) -> Option<OFlags> {
        let text = fs::read_to_string(format!("/proc/{}/fdinfo/{fd}", self.pid)).ok()?;
        let octal = text.split_once("flags:")?.1.split_whitespace().next()?;
        u32::from_str_radix(octal, 8).ok().map(OFlags::from_bits_retain)
    }

    /// The folder that a relative path in argument `index` starts from.
    pub fn base(&self, index: usize, at: bool) -> PathBuf {
        match at.then(|| self.arguments[index - 1] as i32) {
            Some(fd @ 0..) => format!("/proc/{}/fd/{fd}", self.pid).into(),
            _ => format!("/proc/{}/cwd", self.pid).into(),
        }
    }
}
