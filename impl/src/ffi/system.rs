//! The running system as a [`World`].

use std::ffi::{CStr, OsStr, c_int};
use std::fs::File;
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::heap;
use crate::syntax::{Kind, until};
use crate::world::{Source, Terminal, World};

static FOLLOWS_ENVIRONMENT: AtomicBool = AtomicBool::new(false);

/// Lets `PWGRP_PASSWD` and `PWGRP_GROUP` choose the files, except in a set-id program.
#[inline]
pub fn follow_environment() {
    if !follows_environment() {
        FOLLOWS_ENVIRONMENT.store(true, Ordering::Relaxed);
    }
}

fn follows_environment() -> bool {
    FOLLOWS_ENVIRONMENT.load(Ordering::Relaxed)
}

/// The real files, terminals and ids of this process.
pub(crate) struct System;

impl World for System {
    type File = File;

    fn open(&self, source: Source) -> io::Result<File> {
        let variable = match source {
            Source::Database(Kind::Passwd) => c"PWGRP_PASSWD",
            Source::Database(Kind::Group) => c"PWGRP_GROUP",
            _ => return File::open(source.path()),
        };
        // SAFETY: getauxval only reads the auxiliary vector.
        if follows_environment() && unsafe { libc::getauxval(libc::AT_SECURE) } == 0 {
            // SAFETY: the name is a C string. `std::env` would allocate on every call.
            let path = unsafe { libc::getenv(variable.as_ptr()) };
            // SAFETY: getenv gives null or a C string, which lasts until the environment
            // changes, and changing it while another thread reads it is already undefined.
            let path = (!path.is_null()).then(|| unsafe { CStr::from_ptr(path) });
            if let Some(path) = path.filter(|path| !path.is_empty()) {
                return File::open(OsStr::from_bytes(path.to_bytes()));
            }
        }
        File::open(source.path())
    }

    fn terminal(&self, fd: i32) -> io::Result<Terminal> {
        let mut path = [0u8; 256];
        // SAFETY: the length given is that of the array.
        match unsafe { libc::ttyname_r(fd, path.as_mut_ptr().cast(), path.len()) } {
            0 => {}
            errno => return Err(io::Error::from_raw_os_error(errno)),
        }
        let path = until(0, &path);
        // SAFETY: neither call takes a pointer.
        let controlling = unsafe { libc::tcgetsid(fd) == libc::getsid(0) };
        Ok(Terminal {
            line: heap::copied(path.strip_prefix(b"/dev/").unwrap_or(path))?,
            controlling,
        })
    }

    fn has_controlling_terminal(&self) -> bool {
        let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
        File::options().read(true).custom_flags(flags).open("/dev/tty").is_ok()
    }

    fn effective_uid(&self) -> u32 {
        // SAFETY: geteuid takes nothing and cannot fail.
        unsafe { libc::geteuid() }
    }

    fn logname(&self) -> Option<Vec<u8>> {
        std::env::var_os("LOGNAME").map(OsStringExt::into_vec)
    }
}

/// Keeps the thread from being cancelled until it is dropped. Cancellation would unwind Rust's
/// frames, which is undefined. The field is the earlier cancellation state.
pub(super) struct Uncancellable(c_int);

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, old: *mut c_int) -> c_int;
}

impl Uncancellable {
    pub fn new() -> Self {
        const DISABLE: c_int = 1;
        let mut old = 0;
        // SAFETY: the pointer is to a local integer.
        unsafe { pthread_setcancelstate(DISABLE, &mut old) };
        Self(old)
    }
}

impl Drop for Uncancellable {
    fn drop(&mut self) {
        // SAFETY: the pointer is to a local integer. A pending cancellation waits for the next
        // cancellation point, since these functions may not be called with asynchronous ones on.
        unsafe { pthread_setcancelstate(self.0, &mut 0) };
    }
}

pub(super) fn errno() -> i32 {
    // SAFETY: the pointer is to this thread's errno, which lasts as long as the thread.
    unsafe { *libc::__errno_location() }
}

pub(super) fn set_errno(value: i32) {
    // SAFETY: the pointer is to this thread's errno, which lasts as long as the thread.
    unsafe { *libc::__errno_location() = value }
}

/// Runs `work`, and puts errno back as it was.
#[inline(always)]
pub(super) fn keeping_errno<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: the pointer is to this thread's errno, which lasts as long as the thread.
    let (place, before) = unsafe {
        let place = libc::__errno_location();
        (place, *place)
    };
    let value = work();
    // SAFETY: as above.
    unsafe { *place = before };
    value
}
