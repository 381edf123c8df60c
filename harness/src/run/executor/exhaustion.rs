//! Leaves a call with almost no memory.
//!
//! The memory is really used up, so that this works with any allocator: a limit on the data
//! segment stops the allocator from growing, and then all its free blocks are taken.

use std::ffi::c_void;
use std::hint::black_box;
use std::ptr;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::memory::can_map_page;

/// Larger than any block that an allocator keeps in a list for one size alone. The spare block is
/// made this much larger, so that once it is freed it can be split for any size.
const PADDING: usize = 2048;

/// The memory in use is searched for between these powers of two.
const LOWEST_BIT: u32 = 12;
const HIGHEST_BIT: u32 = 44;

/// Memory is exhausted until this is dropped. Meanwhile, only the libc under test may allocate.
pub struct MemoryExhaustion {
    /// The last block that was taken. Each block starts with the address of the one before.
    taken: *mut c_void,
    original_limit: Rlimit,
}

impl MemoryExhaustion {
    /// Leaves about `spare` bytes in the allocator, and as many for it to map. Returns `None` where
    /// the limit has no effect, as under an emulator.
    pub fn begin(spare: usize) -> Option<Self> {
        let mut exhaustion =
            Self { taken: ptr::null_mut(), original_limit: getrlimit(Resource::Data) };
        // SAFETY: the block is freed once, below, and never used.
        let spare_block = black_box(unsafe { libc::malloc(spare + PADDING) });
        let limit_works = exhaustion.is_full_at(1);
        if limit_works {
            exhaustion.take_all_free_blocks();
        }
        // SAFETY: the block came from malloc.
        unsafe { libc::free(spare_block) };
        exhaustion.take(PADDING);
        exhaustion.set_limit(exhaustion.memory_in_use() + spare as u64);
        limit_works.then_some(exhaustion)
    }

    /// Takes large blocks first, and then each small size for which an allocator may have a list.
    fn take_all_free_blocks(&mut self) {
        let large_sizes = (11..=20).rev().map(|bits| 1 << bits);
        let small_sizes = (8..=1048).rev().step_by(16);
        for size in large_sizes.chain(small_sizes) {
            while self.take(size) {}
        }
    }

    /// Finds the highest limit at which no page can be mapped, one bit at a time. A refused mapping
    /// costs far less than a granted one, so the top bit is searched for from below.
    fn memory_in_use(&self) -> u64 {
        let first_free_bit = (LOWEST_BIT..HIGHEST_BIT)
            .find(|&bit| !self.is_full_at(1 << bit))
            .unwrap_or(HIGHEST_BIT);
        let mut used = 0;
        for bit in (LOWEST_BIT..first_free_bit).rev() {
            if self.is_full_at(used + (1 << bit)) {
                used += 1 << bit;
            }
        }
        used
    }

    fn set_limit(&self, bytes: u64) -> bool {
        setrlimit(Resource::Data, Rlimit { current: Some(bytes), ..self.original_limit }).is_ok()
    }

    /// Sets the limit, and returns whether one more page is then refused.
    fn is_full_at(&self, limit: u64) -> bool {
        self.set_limit(limit) && !can_map_page()
    }

    /// Allocates a block and keeps it. Returns false if there is none.
    fn take(&mut self, size: usize) -> bool {
        // SAFETY: a block from malloc is aligned, and each size has room for a pointer.
        unsafe {
            let block = black_box(libc::malloc(size));
            if !block.is_null() {
                block.cast::<*mut c_void>().write(self.taken);
                self.taken = block;
            }
            !block.is_null()
        }
    }
}

impl Drop for MemoryExhaustion {
    fn drop(&mut self) {
        let _restoring_cannot_fail = setrlimit(Resource::Data, self.original_limit);
        while !self.taken.is_null() {
            // SAFETY: each block came from malloc, and starts with the address of the one before.
            unsafe {
                let previous = self.taken.cast::<*mut c_void>().read();
                libc::free(self.taken);
                self.taken = previous;
            }
        }
    }
}
