//! The memory that a call is lent, with guards around it.
//!
//! A *guard* is a run of known bytes that is checked after the call. A *fence* is a page that
//! cannot be read or written, so that touching it crashes the call.

use std::{io, ptr, slice};

use crate::model::function::Db;
use crate::model::transcript::{FILL_BYTE, Flaws};

/// The size of the guard on each side of the caller's struct.
pub const STRUCT_GUARD: usize = 128;
/// The size of the guard on each side of the buffer.
pub const BUFFER_GUARD: usize = 4000;
pub const GUARD_BYTE: u8 = 0x5a;

/// A buffer is filled with `FILL_BYTE` only this far, so that most of a huge one is never touched.
const FILL_LIMIT: usize = 1 << 18;

/// A new arena is this much larger than the buffer, so that growing buffers seldom need another.
const ARENA_SLACK: usize = 1 << 20;

pub fn page() -> usize {
    rustix::param::page_size()
}

pub fn struct_size(db: Db) -> usize {
    match db {
        Db::Passwd => size_of::<libc::passwd>(),
        Db::Group => size_of::<libc::group>(),
    }
}

/// Maps writable anonymous pages, and returns their address.
fn map(length: usize, sharing: i32) -> io::Result<usize> {
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let flags = sharing | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: a new anonymous mapping disturbs no other memory.
    let start = unsafe { libc::mmap(ptr::null_mut(), length, protection, flags, -1, 0) };
    if start == libc::MAP_FAILED { Err(io::Error::last_os_error()) } else { Ok(start as usize) }
}

/// Whether the process may have one more page of data.
pub fn can_map_page() -> bool {
    let Ok(start) = map(page(), libc::MAP_PRIVATE) else { return false };
    // SAFETY: the page has just been mapped, and nothing refers to it.
    unsafe { libc::munmap(start as *mut _, page()) };
    true
}

/// Anonymous pages, followed by a fence.
pub struct Mapping {
    pub start: usize,
    /// A whole number of pages, without the fence.
    pub length: usize,
}

impl Mapping {
    /// `sharing` is `MAP_PRIVATE` or `MAP_SHARED`.
    pub fn new(length: usize, sharing: i32) -> io::Result<Self> {
        let length = length.next_multiple_of(page());
        let start = map(length + page(), sharing)?;
        protect(start + length, libc::PROT_NONE);
        Ok(Self { start, length })
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the pages are this value's own, and zeroed pages are valid bytes.
        unsafe { slice::from_raw_parts_mut(self.start as *mut u8, self.length) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the pages are this value's own, and nothing borrows them any longer.
        unsafe { libc::munmap(self.start as *mut _, self.length + page()) };
    }
}

/// Changes the protection of one page of a [`Mapping`].
pub fn protect(address: usize, protection: i32) {
    // SAFETY: callers pass a page of a `Mapping` that no Rust reference points into.
    unsafe { libc::mprotect(address as *mut _, page(), protection) };
}

/// Whether a guard still holds only `GUARD_BYTE`.
pub fn is_intact(guard: &[u8]) -> bool {
    *guard == [GUARD_BYTE; BUFFER_GUARD][..guard.len()]
}

/// The address and the size in bytes of a buffer that has been lent.
#[derive(Clone, Copy, Default)]
pub struct Region {
    pub start: usize,
    pub size: usize,
}

/// Lends one buffer at a time, from a mapping that it reuses.
#[derive(Default)]
pub struct Buffer {
    arena: Option<Mapping>,
    /// Where in the arena the present buffer starts.
    position: usize,
    size: usize,
}

impl Buffer {
    /// Lends a filled buffer between guards, or returns `None` if there is not that much address
    /// space. The buffer starts `offset` bytes into a page. With no `offset` it ends at a fence,
    /// and has no guard after it.
    pub fn lend(&mut self, size: u64, offset: Option<usize>) -> Option<Region> {
        let size = usize::try_from(size).ok().filter(|&size| size < usize::MAX / 4)?;
        if self.arena.as_ref().is_none_or(|arena| arena.length < size + 4 * page()) {
            self.arena = Some(Mapping::new(size + ARENA_SLACK, libc::MAP_PRIVATE).ok()?);
        }
        let arena = self.arena.as_mut()?;
        let position = offset.map_or(arena.length - size, |offset| page() + offset);
        let bytes = arena.bytes();
        bytes[position - BUFFER_GUARD..position].fill(GUARD_BYTE);
        bytes[position..][..size.min(FILL_LIMIT)].fill(FILL_BYTE);
        if let Some(guard) = bytes[position + size..].get_mut(..BUFFER_GUARD) {
            guard.fill(GUARD_BYTE);
        }
        self.position = position;
        self.size = size;
        Some(Region { start: arena.start + position, size })
    }

    /// Lends a copy of `text` whose NUL is the last byte before a fence, and returns its address.
    pub fn lend_string(&mut self, text: &[u8]) -> Option<usize> {
        let region = self.lend(text.len() as u64 + 1, None)?;
        let copy = &mut self.arena.as_mut()?.bytes()[self.position..];
        copy[..text.len()].copy_from_slice(text);
        copy[text.len()] = 0;
        Some(region.start)
    }

    /// Whether the first or the last gid of the buffer's filled part still holds the fill.
    pub fn has_unfilled_gid(&mut self) -> bool {
        let bytes = self.arena.as_mut().map(Mapping::bytes).unwrap_or_default();
        let (gids, _) = bytes[self.position..][..self.size.min(FILL_LIMIT)].as_chunks::<4>();
        [gids.first(), gids.last()].contains(&Some(&[FILL_BYTE; 4]))
    }

    /// Returns a flaw for each of the two guards that has been overwritten.
    pub fn check_guards(&mut self) -> Flaws {
        let mut flaws = Flaws::empty();
        if let Some(bytes) = self.arena.as_mut().map(Mapping::bytes) {
            let before = &bytes[self.position - BUFFER_GUARD..self.position];
            let after = bytes[self.position + self.size..].get(..BUFFER_GUARD);
            flaws.set(Flaws::WROTE_BEFORE, !is_intact(before));
            flaws.set(Flaws::WROTE_AFTER, !after.is_none_or(is_intact));
        }
        flaws
    }
}
