//! Guarded memory, and the reading of pointers that may lead anywhere.

use std::{io, ptr, slice};

use memchr::memchr;

use super::descriptors::FD_SCRATCH;
use crate::model::entry::Field;
use crate::model::function::Db;
use crate::model::transcript::{FILL_BYTE, Flaws};

/// The bytes that are watched on each side of the struct, and of the buffer.
pub const GUARD: usize = 128;
const BUFFER_GUARD: usize = 4000;
pub const GUARD_BYTE: u8 = 0x5a;
/// A larger buffer is filled only this far, so that most of it is never touched.
const FILL_MOST: usize = 1 << 18;
const POINTER: usize = size_of::<usize>();

pub fn page() -> usize {
    rustix::param::page_size()
}

/// Anonymous pages, followed by one that cannot be touched.
pub struct Mapping {
    pub start: usize,
    pub length: usize,
}

impl Mapping {
    pub fn new(length: usize, sharing: i32) -> io::Result<Self> {
        let length = length.next_multiple_of(page());
        let flags = sharing | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping disturbs no other memory.
        let start = unsafe {
            libc::mmap(
                ptr::null_mut(),
                length + page(),
                libc::PROT_READ | libc::PROT_WRITE,
                flags,
                -1,
                0,
            )
        };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        protect(start as usize + length, libc::PROT_NONE);
        Ok(Self { start: start as usize, length })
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

pub fn intact(guard: &[u8]) -> bool {
    *guard == [GUARD_BYTE; BUFFER_GUARD][..guard.len()]
}

/// The buffer that a call is lent, between guards.
#[derive(Default)]
pub struct Buffer {
    arena: Option<Mapping>,
    at: usize,
    size: usize,
}

impl Buffer {
    /// Its address and size, or `None` if there is not that much address space. With no `offset` it
    /// ends at the page that cannot be touched, which is then its guard.
    pub fn lend(&mut self, size: u64, offset: Option<usize>) -> Option<(usize, usize)> {
        let size = usize::try_from(size).ok().filter(|&size| size < usize::MAX / 4)?;
        if self.arena.as_ref().is_none_or(|arena| arena.length < size + 4 * page()) {
            self.arena = Some(Mapping::new(size + (1 << 20), libc::MAP_PRIVATE).ok()?);
        }
        let arena = self.arena.as_mut()?;
        let at = offset.map_or(arena.length - size, |offset| page() + offset);
        let bytes = arena.bytes();
        bytes[at - BUFFER_GUARD..at].fill(GUARD_BYTE);
        bytes[at..at + size.min(FILL_MOST)].fill(FILL_BYTE);
        bytes.get_mut(at + size..at + size + BUFFER_GUARD).unwrap_or_default().fill(GUARD_BYTE);
        (self.at, self.size) = (at, size);
        Some((arena.start + at, size))
    }

    /// The address of a copy of `text` that ends where readable memory does.
    pub fn fence(&mut self, text: &[u8]) -> Option<usize> {
        let (address, _) = self.lend(text.len() as u64, None)?;
        self.arena.as_mut()?.bytes()[self.at..].copy_from_slice(text);
        Some(address)
    }

    /// Whether the first or the last of the gids that were filled is as it was lent.
    pub fn has_unfilled_gid(&mut self) -> bool {
        let bytes = self.arena.as_mut().map(Mapping::bytes).unwrap_or_default();
        let (gids, _) = bytes[self.at..][..self.size.min(FILL_MOST)].as_chunks::<4>();
        [gids.first(), gids.last()].contains(&Some(&[FILL_BYTE; 4]))
    }

    pub fn damage(&mut self) -> Flaws {
        let mut flaws = Flaws::empty();
        if let Some(bytes) = self.arena.as_mut().map(Mapping::bytes) {
            flaws.set(Flaws::WROTE_BEFORE, !intact(&bytes[self.at - BUFFER_GUARD..self.at]));
            flaws.set(
                Flaws::WROTE_AFTER,
                !bytes[self.at + self.size..].get(..BUFFER_GUARD).is_none_or(intact),
            );
        }
        flaws
    }
}

/// Blocks of 4 KiB found readable, by their number plus one, each in the slot of its low bits.
pub type Readable = [usize; 16];

/// Reads what one call returned, checking each pointer before it is followed.
pub struct Reader<'a> {
    /// The buffer in which everything ought to lie, if the call was lent one.
    pub buffer: Option<(usize, usize)>,
    pub flaws: Flaws,
    pub blob: &'a mut Vec<u8>,
    /// Whether so many bytes at an address may lie outside the buffer all the same.
    pub is_constant: &'a dyn Fn(usize, usize) -> bool,
    /// Past this many bytes, a string or a list of members is taken to have no end.
    most: usize,
    pub readable: Readable,
}

impl<'a> Reader<'a> {
    pub fn new(buffer: Option<(usize, usize)>, most: usize, blob: &'a mut Vec<u8>) -> Self {
        blob.clear();
        Self {
            buffer,
            flaws: Flaws::empty(),
            blob,
            is_constant: &|_, _| false,
            most,
            readable: [0; 16],
        }
    }

    /// The kernel says whether a byte can be read, where reading it would crash.
    fn readable(&mut self, address: usize) -> bool {
        let number = (address >> 12) + 1;
        // SAFETY: the kernel checks the address. The raw call keeps a sanitizer out of it.
        let probe = || unsafe {
            libc::syscall(libc::SYS_pwrite64, FD_SCRATCH, address, 1usize, 0usize, 0usize, 0usize)
        };
        let readable = self.readable[number % 16] == number || probe() == 1;
        self.readable[number % 16] = if readable { number } else { 0 };
        readable
    }

    /// How many bytes of the buffer lie at and after `address`.
    fn room_at(&self, address: usize) -> Option<usize> {
        self.buffer.and_then(|(start, size)| size.checked_sub(address.wrapping_sub(start)))
    }

    fn reach(&mut self, address: usize, length: usize) -> bool {
        if self.room_at(address).is_some_and(|room| length <= room) {
            return true;
        }
        if self.buffer.is_some() && !(self.is_constant)(address, length) {
            self.flaws |= Flaws::POINTS_OUTSIDE;
        }
        self.readable(address) && self.readable(address.wrapping_add(length - 1))
    }

    fn length_of(&mut self, start: usize) -> Option<usize> {
        if let Some(room @ 1..) = self.room_at(start) {
            // SAFETY: the range lies in the buffer, which is mapped.
            let length = memchr(0, unsafe { slice::from_raw_parts(start as *const u8, room) });
            self.flaws |= if length.is_none() { Flaws::UNTERMINATED } else { Flaws::empty() };
            return Some(length.unwrap_or(room).min(self.most));
        }
        let mut at = start;
        while at - start <= self.most && self.reach(at, 1) {
            let left = page() - at % page();
            // SAFETY: the rest of this page is readable, and strnlen stops at the terminator.
            let length = unsafe { libc::strnlen(at as *const _, left) };
            at += length;
            if length < left {
                return Some(at - start).filter(|&length| length <= self.most);
            }
        }
        None
    }

    /// False unless it is a readable string.
    pub fn string(&mut self, address: usize) -> bool {
        let field = match (address != 0).then(|| self.length_of(address)) {
            None => Field::Null,
            Some(None) => Field::Wild,
            Some(Some(length)) => {
                // SAFETY: `length_of` found all of these bytes readable.
                Field::Text(unsafe { slice::from_raw_parts(address as *const u8, length) })
            }
        };
        field.encode(self.blob);
        field.text().is_some()
    }

    fn members(&mut self, mut slot: usize) {
        if slot == 0 || !self.reach(slot, POINTER) {
            return if slot == 0 { Field::Null } else { Field::Wild }.encode(self.blob);
        }
        Field::Text(b"").encode(self.blob);
        if !slot.is_multiple_of(POINTER) {
            self.flaws |= Flaws::MISALIGNED;
        }
        while self.blob.len() / 2 <= self.most && self.reach(slot, POINTER) {
            // SAFETY: `reach` found the slot readable.
            let member = unsafe { (slot as *const usize).read_unaligned() };
            if member == 0 || !self.string(member) {
                return;
            }
            slot += POINTER;
        }
        Field::Wild.encode(self.blob);
    }

    /// Gives the ids. The blob stays empty for a struct that cannot be read.
    /// `frame` is the address of the caller's own struct.
    pub fn entry(&mut self, db: Db, address: usize, frame: usize) -> [u32; 2] {
        let last = address.wrapping_add(struct_size(db) - 1);
        if address != frame && !(self.readable(address) && self.readable(last)) {
            return [0, 0];
        }
        if db == Db::Group {
            // SAFETY: the struct is readable, and any bits are valid for its fields.
            let group = unsafe { (address as *const libc::group).read_unaligned() };
            self.string(group.gr_name as usize);
            self.string(group.gr_passwd as usize);
            self.members(group.gr_mem as usize);
            return [group.gr_gid, 0];
        }
        // SAFETY: the struct is readable, and any bits are valid for its fields.
        let user = unsafe { (address as *const libc::passwd).read_unaligned() };
        for field in [user.pw_name, user.pw_passwd, user.pw_gecos, user.pw_dir, user.pw_shell] {
            self.string(field as usize);
        }
        [user.pw_uid, user.pw_gid]
    }

    /// The first `count` gids of the buffer.
    pub fn gids(&mut self, count: usize) {
        let Some((start, size)) = self.buffer else { return };
        // SAFETY: the range lies in the buffer, which is mapped and aligned.
        let gids = unsafe {
            slice::from_raw_parts(start as *const u32, count.min(size / 4).min(self.most))
        };
        self.blob.extend(gids.iter().flat_map(|gid| gid.to_le_bytes()));
    }
}

pub fn struct_size(db: Db) -> usize {
    [size_of::<libc::passwd>(), size_of::<libc::group>()][db as usize]
}
