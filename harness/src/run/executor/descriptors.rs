//! The caller's descriptors and streams, and the check of which descriptors the libc holds.
//!
//! Any open descriptor that the executor did not open itself is taken to be the libc's.

use std::ffi::CStr;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsRawFd, IntoRawFd};
use std::ptr;

use super::high_fds::HighFdTracker;
use super::process::exit;
use super::raw_fd::{
    FD_CAPTURE_READ, FD_CAPTURE_WRITE, FD_NULL, FD_TERMINAL, checked, close, duplicate, open_at,
    path_of,
};
use super::reused_fds::ReusedFds;
use crate::model::case::NAME_VARIABLES;
use crate::model::function::Function;
use crate::model::transcript::Flaws;
use crate::run::wire::{CallReply, HeldDescriptors, StandardFd, StreamInput, Terminal};

/// The descriptors below this are checked after every call. For the rest, see `high_fds.rs`.
const LOW_FDS: usize = 16;

/// Streams 0 and 1 are read by `fget*ent`, and this one is written by `put*ent`.
pub const OUTPUT_STREAM: usize = 2;
const STREAM_COUNT: usize = 3;

/// The `FILE *` of each stream, or 0 for one that is not open.
pub type Files = [usize; STREAM_COUNT];

#[derive(Clone, Copy, Default)]
struct Stream {
    /// A `FILE *`, or 0.
    file: usize,
    fd: i32,
    /// The process that writes to a pipe whose data does not fit in the kernel's buffer, or 0.
    writer: libc::pid_t,
}

/// The streams, and what is known about the process's descriptors.
pub struct Descriptors {
    /// A bit for each low descriptor that is the caller's.
    own: u32,
    streams: [Stream; STREAM_COUNT],
    /// How much of the output stream has been reported. `None` if it cannot be read back.
    reported_output: Option<i64>,
    /// What descriptor 2 is a copy of, unless a case makes it something else.
    stderr: i32,
    high_fds: HighFdTracker,
    reused: ReusedFds,
    /// The result of the last check.
    held: HeldDescriptors,
}

/// What one `poll` shows.
struct Polled {
    /// A bit for each low descriptor that is open.
    open: u32,
    /// Whether something has been written to the captured standard output or error.
    has_output: bool,
}

fn poll_low_fds() -> Polled {
    let mut fds: [_; LOW_FDS + 1] =
        std::array::from_fn(|fd| libc::pollfd { fd: fd as i32, events: 0, revents: 0 });
    fds[LOW_FDS] = libc::pollfd { fd: FD_CAPTURE_READ, events: libc::POLLIN, revents: 0 };
    // SAFETY: the count is that of the array.
    unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as _, 0) };
    let open = fds[..LOW_FDS].iter().filter(|polled| polled.revents & libc::POLLNVAL == 0);
    Polled {
        open: open.map(|polled| bit(polled.fd)).sum(),
        has_output: fds[LOW_FDS].revents & libc::POLLIN != 0,
    }
}

/// The bit for a low descriptor, and 0 for any other.
fn bit(fd: i32) -> u32 {
    if (0..LOW_FDS as i32).contains(&fd) { 1 << fd } else { 0 }
}

impl Descriptors {
    pub fn new(stderr: i32) -> Self {
        let polled = poll_low_fds();
        let descriptors = Self {
            own: polled.open,
            streams: Default::default(),
            reported_output: None,
            stderr,
            high_fds: HighFdTracker::new(LOW_FDS),
            reused: ReusedFds::default(),
            held: HeldDescriptors::default(),
        };
        if polled.has_output {
            descriptors.discard_output();
        }
        descriptors
    }

    /// Whether standard output and error are captured. They are in a worker, and not in a process
    /// that has other work to do, such as a cargo-fuzz target.
    fn captures_output(&self) -> bool {
        self.stderr == FD_CAPTURE_WRITE
    }

    /// Forgets what has been captured so far.
    pub fn discard_output(&self) {
        if self.captures_output() {
            let mut block = [0u8; 512];
            // SAFETY: the length is that of the block.
            while unsafe { libc::read(FD_CAPTURE_READ, block.as_mut_ptr().cast(), block.len()) } > 0
            {
            }
        }
    }

    pub fn files(&self) -> Files {
        self.streams.map(|stream| stream.file)
    }

    pub fn before_call(&mut self, function: Function, persistent_mode: bool) {
        self.high_fds.before_call(function, persistent_mode, self.held.held);
    }

    /// Notes in `reply` how many descriptors the libc holds, whether it has closed one of the
    /// caller's, and whether it has printed anything.
    pub fn check(&mut self, reply: &mut CallReply) {
        reply.flaws |= self.reused.check(|closed| self.own &= !bit(closed));
        let Polled { open, has_output } = poll_low_fds();
        if has_output && self.captures_output() {
            reply.flaws |= Flaws::WROTE_OUTPUT;
            self.discard_output();
        }
        if self.own & !open != 0 {
            reply.flaws |= Flaws::CLOSED_DESCRIPTOR;
            for stream in self.streams.iter_mut().filter(|stream| bit(stream.fd) & !open != 0) {
                stream.file = 0;
            }
            self.own &= open;
        }
        self.held = HeldDescriptors::default();
        let low_held = (0..LOW_FDS as i32).filter(|&fd| open & !self.own & bit(fd) != 0);
        for fd in low_held.chain(self.high_fds.after_call()) {
            self.held.held += 1;
            // SAFETY: F_GETFD only reads a flag.
            if unsafe { libc::fcntl(fd, libc::F_GETFD) } & libc::FD_CLOEXEC == 0 {
                self.held.inheritable += 1;
            }
        }
        reply.descriptors = self.held;
    }

    /// Repeats the result of the last check, to save its system calls. If this call did change
    /// something, the next check shows it.
    pub fn assume_unchanged(&mut self, reply: &mut CallReply) {
        if self.high_fds.is_scanning() { self.check(reply) } else { reply.descriptors = self.held }
    }

    /// Closes each descriptor that the libc holds, and gives its number to a socket of the caller's.
    pub fn close_all(&mut self) -> io::Result<()> {
        let low_held = poll_low_fds().open & !self.own;
        let mut fds: Vec<_> = (0..LOW_FDS as i32).filter(|&fd| low_held & bit(fd) != 0).collect();
        fds.extend(self.high_fds.after_call());
        self.own |= low_held;
        self.high_fds = HighFdTracker::new(LOW_FDS);
        self.held = HeldDescriptors::default();
        self.reused.take(&fds)
    }

    fn close_stream(&mut self, index: usize) {
        let stream = std::mem::take(&mut self.streams[index]);
        if stream.file != 0 {
            // SAFETY: the stream came from fdopen, and has just been forgotten.
            unsafe { libc::fclose(stream.file as *mut _) };
            self.own &= !bit(stream.fd);
        }
        if stream.writer > 0 {
            // SAFETY: the writer is a child that has not been waited for.
            unsafe {
                libc::kill(stream.writer, libc::SIGKILL);
                libc::waitpid(stream.writer, ptr::null_mut(), 0);
            }
        }
    }

    /// Makes `file` the stream at `index`. It is moved off descriptors 0 to 2, which a login may
    /// close or replace.
    fn adopt(&mut self, index: usize, file: impl IntoRawFd, mode: &CStr) -> io::Result<()> {
        let mut fd = file.into_raw_fd();
        if fd < 3 {
            // SAFETY: the descriptor is open.
            let moved = checked(unsafe { libc::fcntl(fd, libc::F_DUPFD, 3) })?;
            close(fd);
            fd = moved;
        }
        // SAFETY: the descriptor is open and the mode is a C string.
        let file = unsafe { libc::fdopen(fd, mode.as_ptr()) } as usize;
        self.streams[index].file = file;
        self.streams[index].fd = fd;
        self.own |= bit(fd);
        if file == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }

    /// Opens an input stream. If a file cannot be opened, the stream stays closed, and the calls
    /// that would read it are skipped.
    pub fn open_input(&mut self, stream: u8, input: StreamInput<'_>) -> io::Result<()> {
        let index = usize::from(stream);
        self.close_stream(index);
        match input {
            StreamInput::File { path } => {
                File::open(path_of(path)).map_or(Ok(()), |file| self.adopt(index, file, c"r"))
            }
            StreamInput::Pipe { data } => self.open_pipe(index, data),
        }
    }

    /// Opens a pipe that holds `data`. A child process writes the part that does not fit at once.
    fn open_pipe(&mut self, index: usize, data: &[u8]) -> io::Result<()> {
        let (reader, mut writer) = io::pipe()?;
        rustix::io::ioctl_fionbio(&writer, true)?;
        let rest = &data[writer.write(data).unwrap_or(0)..];
        if !rest.is_empty() {
            // SAFETY: the child makes only system calls, and leaves through `_exit`.
            let pid = checked(unsafe { libc::fork() })?;
            if pid == 0 {
                for fd in (0..=FD_TERMINAL).filter(|&fd| fd != writer.as_raw_fd()) {
                    close(fd);
                }
                let _reader_may_leave =
                    rustix::io::ioctl_fionbio(&writer, false).map(|()| writer.write_all(rest));
                exit(0);
            }
            self.streams[index].writer = pid;
        }
        drop(writer);
        self.adopt(index, reader, c"r")
    }

    pub fn rewind(&self, stream: u8) {
        let file = self.streams[usize::from(stream)].file;
        if file != 0 {
            // SAFETY: the stream is open.
            unsafe { libc::rewind(file as *mut _) };
        }
    }

    /// Whether the stream's position is after something other than a newline, with more to come.
    pub fn is_mid_line(&self, stream: u8) -> bool {
        let Stream { file, fd, .. } = self.streams[usize::from(stream)];
        if file == 0 {
            return false;
        }
        let mut last_and_next = [0u8; 2];
        // SAFETY: the stream is open, and the length is that of the array.
        let count = unsafe {
            libc::pread(fd, last_and_next.as_mut_ptr().cast(), 2, libc::ftello(file as *mut _) - 1)
        };
        count == 2 && last_and_next[0] != b'\n'
    }

    /// Opens the stream that `put*ent` writes. A device is unbuffered, so that the call itself
    /// meets any error.
    pub fn open_output(&mut self, path: &[u8], is_device: bool) -> io::Result<()> {
        self.close_stream(OUTPUT_STREAM);
        let is_file = !is_device;
        let mut options = File::options();
        options.write(true).read(is_file).create(is_file).truncate(is_file);
        self.adopt(OUTPUT_STREAM, options.open(path_of(path))?, c"w")?;
        self.reported_output = is_file.then_some(0);
        if is_device {
            let file = self.streams[OUTPUT_STREAM].file;
            // SAFETY: the stream is open and has not been used.
            unsafe { libc::setvbuf(file as *mut _, ptr::null_mut(), libc::_IONBF, 0) };
        }
        Ok(())
    }

    /// Adds to `blob` what has been written to the output stream since the last time.
    pub fn take_written(&mut self, blob: &mut Vec<u8>) {
        let Stream { file, fd, .. } = self.streams[OUTPUT_STREAM];
        let Some(reported) = self.reported_output.as_mut().filter(|_| file != 0) else { return };
        // SAFETY: the stream is open.
        unsafe { libc::fflush(file as *mut _) };
        let mut block = [0u8; 4096];
        loop {
            // SAFETY: the length is that of the block.
            let count =
                unsafe { libc::pread(fd, block.as_mut_ptr().cast(), block.len(), *reported as _) };
            let count = usize::try_from(count).unwrap_or(0);
            blob.extend_from_slice(&block[..count]);
            *reported += count as i64;
            // A short read of a regular file has reached its end.
            if count < block.len() {
                return;
            }
        }
    }

    /// Sets the controlling terminal, descriptors 0 to 2, and the variables that hold a login name.
    pub fn set_terminal(&mut self, terminal: Terminal<'_>) -> io::Result<()> {
        // SAFETY: TIOCNOTTY takes no argument, and fails harmlessly if there is no terminal.
        unsafe { libc::ioctl(FD_TERMINAL, libc::TIOCNOTTY, 0) };
        close(FD_TERMINAL);
        if let Some(path) = terminal.controlling {
            open_at(FD_TERMINAL, path, false)?;
            // SAFETY: TIOCSCTTY takes an integer.
            checked(unsafe { libc::ioctl(FD_TERMINAL, libc::TIOCSCTTY, 0) })?;
        }
        // A number that was closed may be the libc's by now, and is then left alone.
        let held_by_libc = poll_low_fds().open & !self.own;
        for (fd, wanted) in (0..).zip(terminal.standard_fds) {
            if held_by_libc & bit(fd) == 0 {
                self.set_standard_fd(fd, wanted)?;
            }
        }
        let name = terminal.login_name.map(|name| [name, b"\0"].concat());
        for variable in NAME_VARIABLES {
            // SAFETY: both strings end in a NUL, and no other thread uses the environment.
            checked(unsafe {
                match &name {
                    Some(name) => libc::setenv(variable.as_ptr(), name.as_ptr().cast(), 1),
                    None => libc::unsetenv(variable.as_ptr()),
                }
            })?;
        }
        Ok(())
    }

    fn set_standard_fd(&mut self, fd: i32, wanted: StandardFd<'_>) -> io::Result<()> {
        match wanted {
            StandardFd::Closed => {
                close(fd);
                self.own &= !bit(fd);
                return Ok(());
            }
            StandardFd::Initial if fd == 2 || (fd == 1 && self.captures_output()) => {
                duplicate(self.stderr, fd)?
            }
            StandardFd::Initial => duplicate(FD_NULL, fd)?,
            StandardFd::Open { path } => open_at(fd, path, false)?,
        }
        self.own |= bit(fd);
        Ok(())
    }

    /// Closes the streams, ready for another case.
    pub fn reset(&mut self) {
        for index in 0..STREAM_COUNT {
            self.close_stream(index);
        }
        if self.held.held > 0 {
            self.check(&mut CallReply::new(0));
        }
        // A process that has other work to do may have opened descriptors for that.
        if !self.captures_output() {
            self.own = poll_low_fds().open;
        }
    }
}
