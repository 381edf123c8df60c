//! Moves entries between [`Fields`] and C's `struct passwd` and `struct group`, and wraps each call
//! so that errno, cancellation and panics are handled in one place.

use std::ffi::{CStr, c_char, c_int};
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{ptr, slice};

use super::state::{self, Slot, Storage};
use super::system::{self, System};
use crate::dialect::{Answer, Behaviour, Caller, Family};
use crate::errno::Errno;
use crate::heap;
use crate::pack::{self, Room};
use crate::scan::LineSource;
use crate::syntax::{self, Draft, Fields, Kind};

/// The chosen dialect's functions, on the running system.
pub(super) type Library<'a> = &'a dyn Behaviour<System>;

/// Runs one call. errno ends up as `body` leaves its copy, whatever the system calls inside did
/// to the real one. A panic becomes `failure` with EIO.
pub(super) fn boundary<T>(failure: T, body: impl FnOnce(Library<'_>, &mut Errno) -> T) -> T {
    let mut errno = Errno(system::errno());
    let _uncancellable = system::Uncancellable::new();
    let call = AssertUnwindSafe(|| state::dialect().with(|library| body(library, &mut errno)));
    let (value, errno) = catch_unwind(call).map_or((failure, Errno::IO), |value| (value, errno));
    system::set_errno(errno.0);
    value
}

/// The bytes of a C string, or `None` for a null pointer.
///
/// # Safety
/// `text` is null, or a C string that lasts for `'a`.
pub(super) unsafe fn bytes<'a>(text: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: the caller guarantees a C string, and it is not null.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_bytes())
}

/// `struct passwd` or `struct group`.
pub(super) trait CEntry: Sized {
    const KIND: Kind;
    fn new(text: [*mut c_char; 5], ids: [u32; 2], members: *mut *mut c_char) -> Self;
    /// The struct's fields, for `put*ent` to write.
    ///
    /// # Safety
    /// Every pointer in the struct is null or valid.
    unsafe fn draft(&self) -> Result<Draft<'_>, Errno>;
}

impl CEntry for libc::passwd {
    const KIND: Kind = Kind::Passwd;

    fn new(text: [*mut c_char; 5], [pw_uid, pw_gid]: [u32; 2], _: *mut *mut c_char) -> Self {
        let [pw_name, pw_passwd, pw_gecos, pw_dir, pw_shell] = text;
        Self { pw_name, pw_passwd, pw_uid, pw_gid, pw_gecos, pw_dir, pw_shell }
    }

    unsafe fn draft(&self) -> Result<Draft<'_>, Errno> {
        let text = [self.pw_name, self.pw_passwd, self.pw_gecos, self.pw_dir, self.pw_shell];
        // SAFETY: the caller guarantees that each field is null or a C string.
        let text = text.map(|field| unsafe { bytes(field) });
        Ok(Draft { kind: Kind::Passwd, text, ids: [self.pw_uid, self.pw_gid], members: Vec::new() })
    }
}

impl CEntry for libc::group {
    const KIND: Kind = Kind::Group;

    fn new(text: [*mut c_char; 5], ids: [u32; 2], gr_mem: *mut *mut c_char) -> Self {
        Self { gr_name: text[0], gr_passwd: text[1], gr_gid: ids[0], gr_mem }
    }

    unsafe fn draft(&self) -> Result<Draft<'_>, Errno> {
        let slots = (0..).take_while(|_| !self.gr_mem.is_null());
        // SAFETY: the array is valid, and is read only as far as its null pointer.
        let members = slots.map_while(|at| unsafe { bytes(self.gr_mem.add(at).read_unaligned()) });
        // SAFETY: the caller guarantees that each field is null or a C string.
        let text = unsafe { [bytes(self.gr_name), bytes(self.gr_passwd), None, None, None] };
        Ok(Draft {
            kind: Kind::Group,
            text,
            ids: [self.gr_gid, 0],
            members: heap::collected(members)?,
        })
    }
}

/// Packs the entry's strings into `buffer`, and returns a struct that points at them.
#[inline(always)]
fn place<T: CEntry>(fields: &Fields<'_>, buffer: &mut [MaybeUninit<u8>]) -> Result<T, Errno> {
    let placed = pack::pack(fields, buffer)?;
    let base = buffer.as_mut_ptr().cast::<c_char>();
    let text = placed.text.map(|at| at.map_or(ptr::null_mut(), |at| base.wrapping_add(at)));
    Ok(T::new(text, fields.ids, base.wrapping_add(placed.members).cast()))
}

/// Makes `storage` at least `size` bytes long.
#[inline(always)]
pub(super) fn reserve(storage: &mut Vec<MaybeUninit<u8>>, size: usize) -> Result<(), Errno> {
    if storage.len() < size {
        storage.try_reserve_exact(size.max(256) - storage.len()).or(Err(Errno::NOMEM))?;
        storage.resize(size.max(256), MaybeUninit::uninit());
    }
    Ok(())
}

/// Puts the entry into `bytes`, which grows as needed.
#[inline(always)]
fn store<T: CEntry>(
    fields: &Fields<'_>,
    bytes: &mut Vec<MaybeUninit<u8>>,
) -> Result<*mut T, Errno> {
    let header = align_of::<T>() + size_of::<T>();
    reserve(bytes, header + fields.room_bound())?;
    let entry: T = place(fields, &mut bytes[header..])?;
    let start = bytes.as_mut_ptr();
    let result = start.wrapping_add(start.addr().wrapping_neg() % align_of::<T>()).cast::<T>();
    // SAFETY: `result` is aligned, and the header has room for the padding and a `T`.
    unsafe { result.write(entry) };
    Ok(result)
}

/// Stores the next entry of `source`, if a whole record has been read ahead. This is the common
/// case of a non-reentrant enumeration. Otherwise it returns `None` and leaves `source` as it was.
#[inline(always)]
pub(super) fn keep_next<T: CEntry>(
    source: &mut impl LineSource,
    storage: &mut Storage,
) -> Option<*mut T> {
    let (fields, length) = syntax::parse_first(T::KIND, source.read_ahead())?;
    let result = store(&fields, &mut storage.bytes).ok()?;
    source.consume(length);
    Some(result)
}

/// Runs `step`, a call of [`keep_next`], if the dialect is `posix`. That meets no cancellation
/// point, so it can do without the cost of [`boundary`].
#[inline(always)]
pub(super) fn shortcut<T>(step: impl FnOnce() -> Option<*mut T>) -> Option<*mut T> {
    let step = || (state::dialect().family == Family::Posix).then(step).flatten();
    system::keeping_errno(|| catch_unwind(AssertUnwindSafe(step)).unwrap_or(None))
}

/// Makes a non-reentrant call, whose entry goes into `storage`. Returns null if there is none.
#[inline(always)]
pub(super) fn keep_entry<T: CEntry>(
    storage: &mut Storage,
    errno: &mut Errno,
    call: impl FnOnce(&mut Caller<'_>) -> Answer,
) -> *mut T {
    let Storage { bytes, spare, grown } = storage;
    let mut result = ptr::null_mut();
    let deliver = &mut |fields: &Fields<'_>| {
        // The name looked up may point into the last result, so that one is left alone.
        std::mem::swap(bytes, spare);
        store(fields, bytes).map(|stored| result = stored)
    };
    let mut caller = Caller { room: None, errno, storage: *grown, deliver };
    let _told_through_errno = call(&mut caller);
    *grown = caller.storage;
    result
}

/// Makes a non-reentrant call, whose entry goes into the static storage of `slot`.
pub(super) fn non_reentrant<T: CEntry>(
    slot: Slot,
    call: impl FnOnce(Library<'_>, &mut Caller<'_>) -> Answer,
) -> *mut T {
    boundary(ptr::null_mut(), |library, errno| {
        keep_entry(&mut state::storage(slot), errno, |caller| call(library, caller))
    })
}

/// The last four arguments of an `_r` call: the struct, the buffer, its size and the result.
pub(super) struct Output<T>(pub *mut T, pub *mut c_char, pub usize, pub *mut *mut T);

/// An `_r` call: the entry goes into the caller's buffer. `absent` is returned if there is none.
///
/// # Safety
/// Each pointer of `output` is null or valid for writing, the buffer for its whole size.
pub(super) unsafe fn reentrant<T: CEntry>(
    Output(entry, buffer, size, result): Output<T>,
    absent: c_int,
    call: impl FnOnce(Library<'_>, &mut Caller<'_>) -> Answer,
) -> c_int {
    boundary(libc::EIO, |library, errno| {
        if !result.is_null() {
            // SAFETY: the caller guarantees that a `result` that is not null can be written.
            unsafe { result.write(ptr::null_mut()) };
        }
        if entry.is_null() || result.is_null() || (buffer.is_null() && size > 0) {
            *errno = Errno::INVAL;
            return errno.0;
        }
        let deliver = &mut |fields: &Fields<'_>| {
            let used = fields.room_bound().min(size);
            if used == 0 {
                return Err(Errno::RANGE);
            }
            // SAFETY: the caller guarantees that all three can be written, and none is null.
            unsafe {
                entry.write(place(fields, slice::from_raw_parts_mut(buffer.cast(), used))?);
                result.write(entry);
            }
            Ok(())
        };
        let room = Some(Room { size, address: buffer.addr() });
        match call(library, &mut Caller { room, errno, storage: 0, deliver }) {
            Ok(true) => 0,
            Ok(false) => absent,
            Err(error) => error.0,
        }
    })
}
