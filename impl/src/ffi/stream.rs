//! A `FILE *` as a source of lines.

use std::io;

use libc::FILE;
use memchr::memchr;

use super::system;
use crate::scan::{LineSource, MAX_LINE};

unsafe extern "C" {
    fn flockfile(file: *mut FILE);
    fn funlockfile(file: *mut FILE);
}

/// What glibc has read ahead. Its `getc_unlocked` macro reads these two pointers of a `FILE`, so
/// they are part of its ABI.
#[cfg(target_env = "gnu")]
#[repr(C)]
struct ReadAhead {
    flags: libc::c_int,
    next: *const u8,
    end: *const u8,
}

/// A locked `FILE`. When it is dropped, what was peeked and not consumed goes back into the stream.
pub(super) struct Stream {
    file: *mut FILE,
    /// The bytes that have been taken from the stream and not yet consumed.
    line: Vec<u8>,
}

impl Stream {
    /// # Safety
    /// `file` is an open stream that outlives the value.
    pub unsafe fn lock(file: *mut FILE) -> Self {
        // SAFETY: the caller guarantees that the stream is open.
        unsafe { flockfile(file) };
        Self { file, line: Vec::new() }
    }

    /// Adds to the line what one `fgets` gives. False at the end of the file.
    fn extend(&mut self) -> io::Result<bool> {
        let start = self.line.len();
        let size = start.clamp(256, 1 << 20);
        self.line.try_reserve(size)?;
        // fgets does not say how much it read, and the data may hold NULs. It writes at most one
        // newline, so in a chunk filled with newlines the first one marks the end of the data.
        self.line.resize(start + size, b'\n');
        let chunk = &mut self.line[start..];
        system::set_errno(0);
        // SAFETY: the chunk has `size` bytes and the stream is open.
        let read =
            !unsafe { libc::fgets(chunk.as_mut_ptr().cast(), size as i32, self.file) }.is_null();
        let errno = system::errno();
        let length = match memchr(b'\n', chunk) {
            Some(at) if !read => at,
            Some(at) if chunk.get(at + 1) == Some(&0) => at + 1,
            Some(at) => at.saturating_sub(1),
            None => size - 1,
        };
        self.line.truncate(start + length);
        // SAFETY: the stream is open.
        if read || unsafe { libc::feof(self.file) } != 0 {
            return Ok(read);
        }
        Err(io::Error::from_raw_os_error(if errno == 0 { libc::EIO } else { errno }))
    }
}

impl LineSource for Stream {
    #[cfg(target_env = "gnu")]
    #[inline(always)]
    fn read_ahead(&self) -> &[u8] {
        // SAFETY: the stream is open and locked, and the bytes between the two pointers are its
        // unread input.
        unsafe {
            let ReadAhead { next, end, .. } = self.file.cast::<ReadAhead>().read();
            match next < end && self.line.is_empty() {
                true => std::slice::from_raw_parts(next, (end.addr() - next.addr()).min(MAX_LINE)),
                false => &[],
            }
        }
    }

    fn peek(&mut self) -> io::Result<&[u8]> {
        if let Some(end) = memchr(b'\n', self.read_ahead()) {
            return Ok(&self.read_ahead()[..=end]);
        }
        while !self.line.ends_with(b"\n") && self.line.len() <= MAX_LINE && self.extend()? {}
        if self.line.len() > MAX_LINE {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        Ok(&self.line)
    }

    #[inline(always)]
    fn consume(&mut self, count: usize) {
        #[cfg(target_env = "gnu")]
        if self.line.is_empty() {
            // SAFETY: the stream is open and locked, and the pointer stays within its unread input.
            unsafe {
                let ahead = &mut *self.file.cast::<ReadAhead>();
                ahead.next = ahead
                    .next
                    .wrapping_add(count.min(ahead.end.addr().saturating_sub(ahead.next.addr())));
            }
            return;
        }
        self.line.drain(..count.min(self.line.len()));
    }

    fn has_met_end(&mut self) -> bool {
        // SAFETY: the stream is open.
        self.line.is_empty() && unsafe { libc::feof(self.file) } != 0
    }

    fn seekable(&mut self) -> bool {
        // SAFETY: the stream is open.
        unsafe { libc::ftello(self.file) >= 0 }
    }
}

impl Drop for Stream {
    #[inline(always)]
    fn drop(&mut self) {
        let back = -(self.line.len() as libc::off_t);
        // SAFETY: the stream is open, and locked by `lock`.
        unsafe {
            // A pipe cannot seek, and takes the line back through ungetc instead.
            if back != 0 && !(self.seekable() && libc::fseeko(self.file, back, libc::SEEK_CUR) == 0)
            {
                let mut bytes = self.line.iter().rev();
                bytes.all(|&byte| libc::ungetc(byte.into(), self.file) != libc::EOF);
            }
            funlockfile(self.file);
        }
    }
}
