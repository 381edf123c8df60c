//! A call with hardly any memory left. The memory is really used up, so that any allocator fails.

use std::ffi::c_void;
use std::hint::black_box;
use std::ptr;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::memory::Mapping;

/// Larger than any block that an allocator sets aside for one size alone.
const PADDING: usize = 2048;

/// While it lasts, nothing but the libc under test may allocate.
pub struct MemoryExhaustion {
    /// Each block starts with the address of the one before.
    hoard: *mut c_void,
    limit: Rlimit,
}

impl MemoryExhaustion {
    /// Leaves about `spare` bytes in the allocator, and as many for it to map. `None` where a
    /// limit has no effect, as under an emulator.
    pub fn begin(spare: usize) -> Option<Self> {
        let mut it = Self { hoard: ptr::null_mut(), limit: getrlimit(Resource::Data) };
        // SAFETY: the block is freed once, below, and never used.
        let block = black_box(unsafe { libc::malloc(spare + PADDING) });
        let is_limited = it.refuses_page(1);
        let halves = (11..=20).rev().map(|bits| 1 << bits);
        for size in halves.chain((8..=1048).rev().step_by(16)).filter(|_| is_limited) {
            while it.take(size) {}
        }
        // SAFETY: the block came from malloc.
        unsafe { libc::free(block) };
        it.take(PADDING);
        let raise = |used: u64, bits: u32| {
            if it.refuses_page(used + (1 << bits)) { used + (1 << bits) } else { used }
        };
        // A refusal costs far less than a mapping, so the highest bit is sought from below.
        let bits = (12..44).find(|&bits| !it.refuses_page(1 << bits)).unwrap_or(44);
        let used = (12..bits).rev().fold(0, raise);
        it.set_limit(used + spare as u64);
        is_limited.then_some(it)
    }

    fn set_limit(&self, bytes: u64) -> bool {
        setrlimit(Resource::Data, Rlimit { current: Some(bytes), ..self.limit }).is_ok()
    }

    fn refuses_page(&self, limit: u64) -> bool {
        self.set_limit(limit) && Mapping::new(0, libc::MAP_PRIVATE).is_err()
    }

    fn take(&mut self, size: usize) -> bool {
        // SAFETY: a block from malloc is aligned, and each size has room for a pointer.
        unsafe {
            let block = black_box(libc::malloc(size));
            if !block.is_null() {
                block.cast::<*mut c_void>().write(std::mem::replace(&mut self.hoard, block));
            }
            !block.is_null()
        }
    }
}

impl Drop for MemoryExhaustion {
    fn drop(&mut self) {
        let _as_it_was = setrlimit(Resource::Data, self.limit);
        while !self.hoard.is_null() {
            // SAFETY: each block came from malloc, and starts with the next.
            unsafe {
                let next = self.hoard.cast::<*mut c_void>().read();
                libc::free(std::mem::replace(&mut self.hoard, next));
            }
        }
    }
}
