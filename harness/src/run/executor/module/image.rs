//! Tells constants from other memory. A module may return a pointer to a constant, although every
//! other pointer in its result must lead into the caller's buffer.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::slice;

/// The most bytes that are copied of one writable segment.
const COPY_LIMIT: usize = 1 << 20;

/// The segments of the objects that were in the process just after the module was loaded.
#[derive(Default)]
pub struct Image {
    /// Any address in the module.
    module_address: usize,
    /// The read-only segments of every object.
    read_only: Vec<Range<usize>>,
    /// The module's writable segments.
    writable: Vec<SegmentCopy>,
}

/// What a writable segment held just after the module was loaded.
struct SegmentCopy {
    start: usize,
    bytes: Vec<u8>,
}

impl Image {
    pub fn capture(module_address: usize) -> Self {
        let mut image = Self { module_address, ..Self::default() };
        // SAFETY: `add_object` takes the pointer as an `Image`, and does not keep it.
        unsafe { libc::dl_iterate_phdr(Some(add_object), (&raw mut image).cast()) };
        image
    }

    /// Whether the `length` bytes at `address` are read-only, or unchanged since the module was
    /// loaded. A length of 1 stands for the whole string that starts there.
    pub fn is_constant(&self, address: usize, length: usize) -> bool {
        self.read_only.iter().any(|range| range.contains(&address))
            || self.writable.iter().any(|copy| copy.is_unchanged(address, length) == Some(true))
    }
}

impl SegmentCopy {
    /// Returns `None` if the bytes do not lie in this copy.
    fn is_unchanged(&self, address: usize, length: usize) -> Option<bool> {
        let rest = self.bytes.get(address.checked_sub(self.start)?..)?;
        let length = if length == 1 { memchr::memchr(0, rest)? + 1 } else { length };
        let original = rest.get(..length)?;
        // SAFETY: these bytes lie in the segment that they were copied from.
        Some(original == unsafe { slice::from_raw_parts(address as *const u8, length) })
    }
}

/// The callback for `dl_iterate_phdr`, which adds one object's segments to an [`Image`].
unsafe extern "C" fn add_object(
    object: *mut libc::dl_phdr_info,
    _: usize,
    image: *mut c_void,
) -> c_int {
    // SAFETY: the loader describes one object, and passes on the pointer from `Image::capture`.
    let (object, image) = unsafe { (&*object, &mut *image.cast::<Image>()) };
    // SAFETY: the object has `dlpi_phnum` program headers.
    let headers = unsafe { slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into()) };
    let segments = headers
        .iter()
        .filter(|header| header.p_type == libc::PT_LOAD && header.p_flags & libc::PF_R != 0)
        .map(|header| {
            let start = (object.dlpi_addr as usize).wrapping_add(header.p_vaddr as usize);
            (start..start + header.p_memsz as usize, header.p_flags & libc::PF_W != 0)
        });
    let is_module = segments.clone().any(|(range, _)| range.contains(&image.module_address));
    for (range, is_writable) in segments {
        if !is_writable {
            image.read_only.push(range);
        } else if is_module {
            let length = range.len().min(COPY_LIMIT);
            // SAFETY: the segment is loaded and readable.
            let bytes = unsafe { slice::from_raw_parts(range.start as *const u8, length) };
            image.writable.push(SegmentCopy { start: range.start, bytes: bytes.to_vec() });
        }
    }
    0
}
