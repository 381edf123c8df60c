//! Cuts a reader into lines, holding one block or one line, whichever is longer.
#![forbid(unsafe_code)]

use std::io::{self, Read, Seek};
use std::sync::Mutex;

use memchr::{memchr, memrchr};

/// The longest line that is read, newline included: 256 MiB. A longer one is an error.
pub const MAX_LINE: usize = 256 << 20;

/// Small enough for the stack of a thread made with `PTHREAD_STACK_MIN`.
const BLOCK: usize = 8192;

const CACHE_LINE: usize = 64;

/// Lines that can be looked at before they are taken, so that a call that fails loses nothing.
pub trait LineSource {
    /// The next line with its newline, if it has one. Empty at the end.
    fn peek(&mut self) -> io::Result<&[u8]>;
    /// The bytes that have been read ahead and can be had with no system call. There may be none.
    fn read_ahead(&self) -> &[u8] {
        &[]
    }
    /// Takes `count` bytes of the line last peeked, or of those read ahead.
    fn consume(&mut self, count: usize);
    /// Whether all is consumed and a read has met the end: what `feof` says.
    fn has_met_end(&mut self) -> bool;
    /// False for a pipe.
    fn seekable(&mut self) -> bool {
        true
    }
}

/// A line buffer that allocates only for a line longer than its block.
pub struct Scanner<R, B = [u8; BLOCK]> {
    reader: R,
    block: B,
    /// Replaces `block` once a line has outgrown it.
    spill: Vec<u8>,
    /// The bytes that are read but not consumed are `start..end` of the buffer.
    start: usize,
    end: usize,
    /// How many bytes have been consumed.
    offset: u64,
    met_end: bool,
}

impl<R: Read> Scanner<R> {
    /// Starts where `reader` stands.
    #[inline(always)]
    pub fn new(reader: R) -> Self {
        Self::with_block(reader, [0; BLOCK])
    }
}

/// Runs `work` on a scanner over `reader`, without allocating.
///
/// Large reads make a large file far faster to search, but a large block does not belong on a
/// thread's stack. So the process has one large block, and a caller that finds it in use takes a
/// small one on its stack.
pub(crate) fn scan<R: Read, T>(reader: R, work: impl FnOnce(&mut Scanner<R, &mut [u8]>) -> T) -> T {
    static LARGE: Mutex<[u8; 16 * BLOCK]> = Mutex::new([0; 16 * BLOCK]);
    match LARGE.try_lock() {
        Ok(mut block) => work(&mut Scanner::with_block(reader, &mut block[..])),
        Err(_) => work(&mut Scanner::with_block(reader, &mut [0; BLOCK][..])),
    }
}

impl<R: Read, B: AsRef<[u8]> + AsMut<[u8]>> Scanner<R, B> {
    #[inline(always)]
    pub(crate) fn with_block(reader: R, block: B) -> Self {
        Self { reader, block, spill: Vec::new(), start: 0, end: 0, offset: 0, met_end: false }
    }

    fn capacity(&self) -> usize {
        self.spill.len().max(self.block.as_ref().len())
    }

    /// How many bytes have been consumed.
    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }

    fn pending(&self) -> &[u8] {
        let buffer = if self.spill.is_empty() { self.block.as_ref() } else { &self.spill };
        &buffer[self.start..self.end]
    }

    /// As many whole lines as the buffer holds, and at least one. Empty at the end.
    pub(crate) fn peek_block(&mut self) -> io::Result<&[u8]> {
        self.peek_to(|bytes| memrchr(b'\n', bytes))
    }

    /// Reads until `newline` finds a position, and returns the pending bytes up to and including
    /// it.
    fn peek_to(&mut self, newline: impl Fn(&[u8]) -> Option<usize>) -> io::Result<&[u8]> {
        let mut searched = 0;
        let length = loop {
            if let Some(at) = newline(&self.pending()[searched..]) {
                break searched + at + 1;
            }
            searched = self.end - self.start;
            if searched > MAX_LINE || self.fill()? == 0 {
                break searched;
            }
        };
        // The buffer holds at most MAX_LINE + 1 bytes, and grows to that only for one line.
        if length > MAX_LINE && !self.pending()[..MAX_LINE].contains(&b'\n') {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        Ok(&self.pending()[..length])
    }

    /// Reads once more, growing the buffer if it is full. Returns how many bytes came.
    fn fill(&mut self) -> io::Result<usize> {
        if self.end - self.start == self.capacity() {
            self.grow()?;
        }
        let buffer = if self.spill.is_empty() { self.block.as_mut() } else { &mut self.spill };
        // The kernel copies faster where a byte has the same place in its cache line as in the
        // file.
        let pending = self.end - self.start;
        let slack = if buffer.len() > BLOCK + pending { CACHE_LINE } else { 1 };
        let start = (self.offset as usize).wrapping_sub(buffer.as_ptr().addr()) % slack;
        if self.start != start {
            buffer.copy_within(self.start..self.end, start);
            (self.start, self.end) = (start, start + pending);
        }
        // Reads start small and grow, so that an entry near the start costs little.
        let wanted = (self.offset as usize).saturating_add(pending).saturating_mul(16);
        let limit = self.end + wanted.max(BLOCK / 2).min(buffer.len() + 1 - slack - pending);
        loop {
            match self.reader.read(&mut buffer[self.end..limit]) {
                Ok(count) => {
                    self.end = limit.min(self.end.saturating_add(count));
                    self.met_end = count == 0;
                    return Ok(count);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn grow(&mut self) -> io::Result<()> {
        let size = (self.capacity() * 2).min(MAX_LINE + 1);
        self.spill.try_reserve_exact(size - self.spill.len())?;
        if self.spill.is_empty() {
            self.spill.extend_from_slice(self.block.as_ref());
        }
        self.spill.resize(size, 0);
        Ok(())
    }
}

impl<R: Read + Seek> Scanner<R> {
    /// Goes back to the start of the same open file.
    pub fn rewind(&mut self) -> io::Result<()> {
        (self.start, self.end, self.offset, self.met_end) = (0, 0, 0, false);
        self.reader.rewind()
    }
}

impl<R: Read, B: AsRef<[u8]> + AsMut<[u8]>> LineSource for Scanner<R, B> {
    fn peek(&mut self) -> io::Result<&[u8]> {
        match memchr(b'\n', self.pending()) {
            Some(end) if end < MAX_LINE => Ok(&self.pending()[..=end]),
            _ => self.peek_to(|bytes| memchr(b'\n', bytes)),
        }
    }

    fn read_ahead(&self) -> &[u8] {
        let pending = self.pending();
        &pending[..pending.len().min(MAX_LINE)]
    }

    fn has_met_end(&mut self) -> bool {
        self.met_end && self.start == self.end
    }

    fn consume(&mut self, count: usize) {
        let count = count.min(self.end - self.start);
        self.start += count;
        self.offset += count as u64;
    }
}
