//! Reads what a call returned, without crashing on a pointer that leads nowhere.

use std::slice;

use memchr::memchr;

use super::memory::{Region, page, struct_size};
use super::raw_fd::FD_SCRATCH;
use crate::model::entry::Field;
use crate::model::function::{Db, Function};
use crate::model::transcript::Flaws;

const POINTER_SIZE: usize = size_of::<usize>();

/// Memory is tested in blocks of the smallest page size, 4 KiB.
const BLOCK_BITS: u32 = 12;

/// A small cache of the blocks that have been found readable.
#[derive(Clone, Copy, Default)]
pub struct ReadableBlocks {
    /// A block's number plus one, so that 0 is an empty slot. The low bits choose the slot.
    slots: [usize; 16],
}

impl ReadableBlocks {
    /// Whether the byte at `address` can be read. On a miss the kernel is asked to write the byte
    /// to a file, which fails where reading it would crash.
    fn test(&mut self, address: usize) -> bool {
        let key = (address >> BLOCK_BITS) + 1;
        let slot = &mut self.slots[key % self.slots.len()];
        if *slot != key {
            // SAFETY: the kernel checks the address. The raw call keeps a sanitizer from doing so.
            let written = unsafe {
                libc::syscall(
                    libc::SYS_pwrite64,
                    FD_SCRATCH,
                    address,
                    1usize,
                    0usize,
                    0usize,
                    0usize,
                )
            };
            *slot = if written == 1 { key } else { 0 };
        }
        *slot == key
    }
}

/// Encodes one call's result into a blob, and checks each pointer before following it.
pub struct Reader<'a> {
    /// The buffer in which everything ought to lie, if the call was lent one.
    pub buffer: Option<Region>,
    /// What has been found wrong so far.
    pub flaws: Flaws,
    pub blob: &'a mut Vec<u8>,
    /// Takes an address and a length, and says whether those bytes may lie outside the buffer.
    pub is_constant: &'a dyn Fn(usize, usize) -> bool,
    pub known_readable: ReadableBlocks,
    /// Past this many bytes, a string or a list of members is taken to have no end.
    limit: usize,
}

impl<'a> Reader<'a> {
    /// Clears `blob`.
    pub fn new(buffer: Option<Region>, limit: usize, blob: &'a mut Vec<u8>) -> Self {
        blob.clear();
        Self {
            buffer,
            flaws: Flaws::empty(),
            blob,
            is_constant: &|_, _| false,
            known_readable: ReadableBlocks::default(),
            limit,
        }
    }

    /// Whether `length` bytes, at most a block's worth, can be read at `address`.
    fn is_readable(&mut self, address: usize, length: usize) -> bool {
        self.known_readable.test(address)
            && self.known_readable.test(address.wrapping_add(length - 1))
    }

    /// How many bytes of the buffer lie at and after `address`, if that is in the buffer.
    fn room_at(&self, address: usize) -> Option<usize> {
        self.buffer.and_then(|buffer| buffer.size.checked_sub(address.wrapping_sub(buffer.start)))
    }

    /// Returns whether the bytes can be read, and notes a flaw if they ought to lie in the buffer
    /// and do not.
    fn check_pointer(&mut self, address: usize, length: usize) -> bool {
        if self.room_at(address).is_some_and(|room| length <= room) {
            return true;
        }
        if self.buffer.is_some() && !(self.is_constant)(address, length) {
            self.flaws |= Flaws::POINTS_OUTSIDE;
        }
        self.is_readable(address, length)
    }

    /// The length of the string at `start`, or `None` if it is unreadable or has no end. A string
    /// that starts in the buffer is cut off at the buffer's end.
    fn string_length(&mut self, start: usize) -> Option<usize> {
        if let Some(room @ 1..) = self.room_at(start) {
            // SAFETY: the range lies in the buffer, which is mapped.
            let length = memchr(0, unsafe { slice::from_raw_parts(start as *const u8, room) });
            if length.is_none() {
                self.flaws |= Flaws::UNTERMINATED;
            }
            return Some(length.unwrap_or(room).min(self.limit));
        }
        let mut end = start;
        while end - start <= self.limit && self.check_pointer(end, 1) {
            let rest_of_page = page() - end % page();
            // SAFETY: the rest of this page is readable, and strnlen stops at the terminator.
            let length = unsafe { libc::strnlen(end as *const _, rest_of_page) };
            end += length;
            if length < rest_of_page {
                return Some(end - start).filter(|&length| length <= self.limit);
            }
        }
        None
    }

    /// Adds a field for the string at `address`. Returns false if it is null or unreadable.
    pub fn read_string(&mut self, address: usize) -> bool {
        let field = if address == 0 {
            Field::Null
        } else if let Some(length) = self.string_length(address) {
            // SAFETY: `string_length` found all of these bytes readable.
            Field::Text(unsafe { slice::from_raw_parts(address as *const u8, length) })
        } else {
            Field::Unreadable
        };
        field.encode(self.blob);
        field.text().is_some()
    }

    /// Adds a field for `gr_mem` itself, which is empty if the list can be read, and then one for
    /// each member.
    fn read_members(&mut self, mut slot: usize) {
        if slot == 0 {
            return Field::Null.encode(self.blob);
        }
        if !self.check_pointer(slot, POINTER_SIZE) {
            return Field::Unreadable.encode(self.blob);
        }
        Field::Text(b"").encode(self.blob);
        if !slot.is_multiple_of(POINTER_SIZE) {
            self.flaws |= Flaws::MISALIGNED;
        }
        // An empty member takes one byte of the file, and two of the blob.
        while self.blob.len() / 2 <= self.limit && self.check_pointer(slot, POINTER_SIZE) {
            // SAFETY: `check_pointer` found the slot readable.
            let member = unsafe { (slot as *const usize).read_unaligned() };
            if member == 0 || !self.read_string(member) {
                return;
            }
            slot += POINTER_SIZE;
        }
        Field::Unreadable.encode(self.blob);
    }

    /// Adds the fields of the struct at `address`, and returns its ids. The blob stays empty if the
    /// struct cannot be read. `own_struct` is the caller's struct, which needs no test.
    pub fn read_entry(&mut self, db: Db, address: usize, own_struct: usize) -> [u32; 2] {
        if address != own_struct && !self.is_readable(address, struct_size(db)) {
            return [0, 0];
        }
        if db == Db::Group {
            // SAFETY: the struct is readable, and any bits are valid for its fields.
            let group = unsafe { (address as *const libc::group).read_unaligned() };
            self.read_string(group.gr_name as usize);
            self.read_string(group.gr_passwd as usize);
            self.read_members(group.gr_mem as usize);
            return [group.gr_gid, 0];
        }
        // SAFETY: the struct is readable, and any bits are valid for its fields.
        let user = unsafe { (address as *const libc::passwd).read_unaligned() };
        for field in [user.pw_name, user.pw_passwd, user.pw_gecos, user.pw_dir, user.pw_shell] {
            self.read_string(field as usize);
        }
        [user.pw_uid, user.pw_gid]
    }

    /// The address of `name` in the static result at `result`, which `function` returned: as the
    /// string itself, as the entry's name, or as one of a group's members.
    pub fn find_name(&mut self, function: Function, result: usize, name: &[u8]) -> Option<usize> {
        if !function.yields_entry() {
            return self.is_string(result, name).then_some(result);
        }
        if !self.is_readable(result, struct_size(function.db())) {
            return None;
        }
        if function.db() == Db::Passwd {
            // SAFETY: the struct is readable, and any bits are valid for its fields.
            let own_name = unsafe { (result as *const libc::passwd).read_unaligned() }.pw_name;
            return Some(own_name as usize).filter(|&own_name| self.is_string(own_name, name));
        }
        // SAFETY: the struct is readable, and any bits are valid for its fields.
        let group = unsafe { (result as *const libc::group).read_unaligned() };
        let mut candidate = group.gr_name as usize;
        for index in 0..self.limit {
            let slot = (group.gr_mem as usize).wrapping_add(index * POINTER_SIZE);
            if self.is_string(candidate, name) {
                return Some(candidate);
            } else if candidate == 0 || !self.is_readable(slot, POINTER_SIZE) {
                break;
            }
            // SAFETY: the slot has just been found readable.
            candidate = unsafe { (slot as *const usize).read_unaligned() };
        }
        None
    }

    /// Whether `address` leads to a readable string that equals `text`.
    fn is_string(&mut self, address: usize, text: &[u8]) -> bool {
        self.string_length(address) == Some(text.len())
            // SAFETY: `string_length` found all of these bytes readable.
            && unsafe { slice::from_raw_parts(address as *const u8, text.len()) } == text
    }

    /// Adds the first `count` gids of the buffer, or as many as it holds.
    pub fn read_gids(&mut self, count: usize) {
        let Some(buffer) = self.buffer else { return };
        let count = count.min(buffer.size / size_of::<u32>()).min(self.limit);
        // SAFETY: the range lies in the buffer, which is mapped and aligned.
        let gids = unsafe { slice::from_raw_parts(buffer.start as *const u32, count) };
        self.blob.extend(gids.iter().flat_map(|gid| gid.to_le_bytes()));
    }
}
