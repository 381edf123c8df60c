//! The caller's descriptors and streams, and the count of those that the libc holds.

use std::ffi::{CStr, OsStr};
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsRawFd, IntoRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::high_fds::HighFdTracker;
use crate::model::case::NAME_VARIABLES;
use crate::model::function::Function;
use crate::model::transcript::Flaws;
use crate::run::wire::{Op, Record};

const WATCHED: usize = 16;

// The executor's own descriptors lie above those that are watched.
pub const FD_IN: i32 = 200;
pub const FD_OUT: i32 = 201;
pub const FD_NULL: i32 = 202;
pub const FD_SCRATCH: i32 = 203;
const FD_TERMINAL: i32 = 204;
/// The two ends of the pipe that stands for standard output and error.
pub const FD_NOISE: i32 = 206;
const FD_HEARD: i32 = 207;

/// The index of the stream that `put*ent` writes.
pub const OUTPUT: usize = 2;

#[derive(Clone, Copy, Default)]
struct Stream {
    /// A `FILE *`, or 0.
    file: usize,
    fd: i32,
    /// The process that fills a pipe too long for the kernel's buffer.
    feeder: libc::pid_t,
}

pub struct Descriptors {
    /// A bit for each watched descriptor that is the caller's.
    own: u32,
    streams: [Stream; 3],
    /// How much of the output has been reported. `None` if it cannot be read back.
    written: Option<i64>,
    stderr: i32,
    high_fds: HighFdTracker,
    /// What the last count came to.
    held: u32,
}

pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

fn checked(result: i32) -> io::Result<i32> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

fn close(fd: i32) {
    // SAFETY: the executor passes only descriptors that no Rust value owns.
    unsafe { libc::close(fd) };
}

pub fn duplicate(from: i32, to: i32) -> io::Result<()> {
    // SAFETY: `to` is a standard descriptor or one of the executor's; no Rust value owns it.
    checked(unsafe { libc::dup2(from, to) }).map(drop)
}

/// Opens `path` as descriptor `fd`.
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

/// Makes descriptors 1 and 2 a pipe, so that output on them is noticed.
pub fn listen_to_output() -> io::Result<()> {
    let (reader, writer) = io::pipe()?;
    rustix::io::ioctl_fionbio(&reader, true).and(rustix::io::ioctl_fionbio(&writer, true))?;
    duplicate(reader.as_raw_fd(), FD_HEARD)?;
    [FD_NOISE, 1, 2].into_iter().try_for_each(|fd| duplicate(writer.as_raw_fd(), fd))
}

/// A bit for each watched descriptor that is open, and whether there is output in the pipe.
fn look() -> (u32, bool) {
    let mut fds: [_; WATCHED + 1] =
        std::array::from_fn(|fd| libc::pollfd { fd: fd as i32, events: 0, revents: 0 });
    (fds[WATCHED].fd, fds[WATCHED].events) = (FD_HEARD, libc::POLLIN);
    // SAFETY: the count is that of the array.
    unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as _, 0) };
    let open = fds[..WATCHED].iter().map(|fd| u32::from(fd.revents & libc::POLLNVAL == 0) << fd.fd);
    (open.sum(), fds[WATCHED].revents & libc::POLLIN != 0)
}

fn open_mask() -> u32 {
    look().0
}

fn bit(fd: i32) -> u32 {
    if (0..WATCHED as i32).contains(&fd) { 1 << fd } else { 0 }
}

impl Descriptors {
    pub fn new(stderr: i32) -> Self {
        let high_fds = HighFdTracker::new(WATCHED);
        let it = Self {
            own: open_mask(),
            streams: Default::default(),
            written: None,
            stderr,
            high_fds,
            held: 0,
        };
        it.hush();
        it
    }

    /// Forgets the output so far.
    pub fn hush(&self) {
        let mut block = [0u8; 512];
        // SAFETY: the length is that of the block.
        let mut read = || unsafe { libc::read(FD_HEARD, block.as_mut_ptr().cast(), block.len()) };
        while self.stderr == FD_NOISE && read() > 0 {}
    }

    pub fn before(&mut self, function: Function, persistent_mode: bool) {
        self.high_fds.before(function, persistent_mode);
    }

    pub fn files(&self) -> [usize; 3] {
        self.streams.map(|stream| stream.file)
    }

    /// Notes in `record` what the libc holds, and whether it closed one of the caller's.
    pub fn count(&mut self, record: &mut Record) {
        let (mask, has_output) = look();
        if has_output && self.stderr == FD_NOISE {
            record.flaws |= Flaws::WROTE_OUTPUT.bits();
            self.hush();
        }
        if self.own & !mask != 0 {
            record.flaws |= Flaws::CLOSED_DESCRIPTOR.bits();
            self.streams
                .iter_mut()
                .filter(|stream| bit(stream.fd) & !mask != 0)
                .for_each(|stream| stream.file = 0);
            self.own &= mask;
        }
        let near = (0..WATCHED as i32).filter(|&fd| mask & !self.own & bit(fd) != 0);
        for fd in near.chain(self.high_fds.after()) {
            // SAFETY: F_GETFD only reads a flag.
            let closes = unsafe { libc::fcntl(fd, libc::F_GETFD) } & libc::FD_CLOEXEC != 0;
            record.descriptors += if closes { 1 } else { 257 };
        }
        self.held = record.descriptors;
    }

    /// Takes the call to have changed nothing. If it has, the next count shows it.
    pub fn repeat_count(&mut self, record: &mut Record) {
        if self.high_fds.is_looking() { self.count(record) } else { record.descriptors = self.held }
    }

    fn close_stream(&mut self, index: usize) {
        let stream = std::mem::take(&mut self.streams[index]);
        if stream.file != 0 {
            // SAFETY: the stream came from fdopen, and has just been forgotten.
            unsafe { libc::fclose(stream.file as *mut _) };
            self.own &= !bit(stream.fd);
        }
        if stream.feeder > 0 {
            // SAFETY: the feeder is a child that has not been waited for.
            unsafe {
                libc::kill(stream.feeder, libc::SIGKILL);
                libc::waitpid(stream.feeder, std::ptr::null_mut(), 0);
            }
        }
    }

    /// Keeps streams off descriptors 0 to 2, which a login may close or replace.
    fn adopt(&mut self, index: usize, file: impl IntoRawFd, mode: &CStr) -> io::Result<()> {
        let mut fd = file.into_raw_fd();
        if fd < 3 {
            // SAFETY: the descriptor is open.
            let moved = checked(unsafe { libc::fcntl(fd, libc::F_DUPFD, 3) })?;
            close(std::mem::replace(&mut fd, moved));
        }
        // SAFETY: the descriptor is open and the mode is a C string.
        let file = unsafe { libc::fdopen(fd, mode.as_ptr()) } as usize;
        (self.streams[index].file, self.streams[index].fd) = (file, fd);
        self.own |= bit(fd);
        checked(if file == 0 { -1 } else { 0 }).map(drop)
    }

    pub fn open(&mut self, op: &Op<'_>) -> io::Result<()> {
        let index = op.stream as usize % 2;
        self.close_stream(index);
        if op.strings.len() == 1 {
            return File::open(path_of(op.text(0)))
                .map_or(Ok(()), |file| self.adopt(index, file, c"r"));
        }
        let (reader, mut writer) = io::pipe()?;
        rustix::io::ioctl_fionbio(&writer, true)?;
        let rest = &op.text(1)[writer.write(op.text(1)).unwrap_or(0)..];
        if !rest.is_empty() {
            // SAFETY: the child makes only system calls, and leaves through `_exit`.
            self.streams[index].feeder = checked(unsafe { libc::fork() })?;
            if self.streams[index].feeder == 0 {
                (0..=FD_TERMINAL).filter(|&fd| fd != writer.as_raw_fd()).for_each(close);
                let _reader_may_leave =
                    rustix::io::ioctl_fionbio(&writer, false).map(|()| writer.write_all(rest));
                super::process::exit(0);
            }
        }
        drop(writer);
        self.adopt(index, reader, c"r")
    }

    pub fn seek(&self, op: &Op<'_>) {
        if let file @ 1.. = self.streams[op.stream as usize % 2].file {
            // SAFETY: the stream is open.
            unsafe { libc::rewind(file as *mut _) };
        }
    }

    /// Whether the stream stands after something other than a newline, with more to come.
    pub fn is_mid_line(&self, op: &Op<'_>) -> bool {
        let (Stream { file, fd, .. }, mut around) =
            (self.streams[op.stream as usize % 2], [0u8; 2]);
        // SAFETY: the stream is open, and the length is that of the array.
        let got = (file != 0).then(|| unsafe {
            libc::pread(fd, around.as_mut_ptr().cast(), 2, libc::ftello(file as *mut _) - 1)
        });
        got == Some(2) && around[0] != b'\n'
    }

    pub fn sink(&mut self, op: &Op<'_>) -> io::Result<()> {
        let device = op.id == 1;
        self.close_stream(OUTPUT);
        let file = File::options()
            .write(true)
            .read(!device)
            .create(!device)
            .truncate(!device)
            .open(path_of(op.text(0)))?;
        self.adopt(OUTPUT, file, c"w")?;
        self.written = (!device).then_some(0);
        if device {
            // SAFETY: the stream is open and has not been used.
            unsafe {
                libc::setvbuf(
                    self.streams[OUTPUT].file as *mut _,
                    std::ptr::null_mut(),
                    libc::_IONBF,
                    0,
                )
            };
        }
        Ok(())
    }

    /// Adds to `blob` what has been written since it was last asked.
    pub fn take_written(&mut self, blob: &mut Vec<u8>) {
        let (Some(written), Stream { file: file @ 1.., fd, .. }) =
            (&mut self.written, self.streams[OUTPUT])
        else {
            return;
        };
        // SAFETY: the stream is open.
        unsafe { libc::fflush(file as *mut _) };
        let mut block = [0u8; 4096];
        let read = |block: &mut [u8], at| {
            // SAFETY: the length is that of the block.
            unsafe { libc::pread(fd, block.as_mut_ptr().cast(), block.len(), at) }
        };
        while let count @ 1.. = read(&mut block, *written as _) {
            blob.extend_from_slice(&block[..count as usize]);
            *written += count as i64;
        }
    }

    pub fn terminal(&mut self, op: &Op<'_>) -> io::Result<()> {
        // SAFETY: TIOCNOTTY takes no argument, and fails harmlessly if there is no terminal.
        unsafe { libc::ioctl(FD_TERMINAL, libc::TIOCNOTTY, 0) };
        close(FD_TERMINAL);
        if !op.text(0).is_empty() {
            open_at(FD_TERMINAL, op.text(0), false)?;
            // SAFETY: TIOCSCTTY takes an integer.
            checked(unsafe { libc::ioctl(FD_TERMINAL, libc::TIOCSCTTY, 0) })?;
        }
        // A number that was closed may be the libc's by now, and is then left alone.
        let taken = open_mask() & !self.own;
        for fd in (0..3).filter(|&fd| taken & bit(fd) == 0) {
            let path = op.text(1 + fd as usize);
            match path {
                b"-" => close(fd),
                b"" if fd == 2 || (fd == 1 && self.stderr == FD_NOISE) => {
                    duplicate(self.stderr, fd)?
                }
                b"" => duplicate(FD_NULL, fd)?,
                _ => open_at(fd, path, false)?,
            }
            self.own = self.own & !bit(fd) | if path == b"-" { 0 } else { bit(fd) };
        }
        for variable in NAME_VARIABLES {
            // SAFETY: decoded strings end in a NUL, and no other thread uses the environment.
            checked(unsafe {
                match op.strings.get(4) {
                    Some(name) => libc::setenv(variable.as_ptr(), name.as_ptr().cast(), 1),
                    None => libc::unsetenv(variable.as_ptr()),
                }
            })?;
        }
        Ok(())
    }

    /// Closes the streams. If the process does other work too, whatever is still open is its own.
    pub fn reset(&mut self) {
        (0..3).for_each(|index| self.close_stream(index));
        if self.held > 0 {
            self.count(&mut Record::default());
        }
        if self.stderr != FD_NOISE {
            self.own = open_mask();
        }
    }
}
