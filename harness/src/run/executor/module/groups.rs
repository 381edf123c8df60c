//! getgrouplist, made of initgroups_dyn.

use std::ffi::{c_int, c_long};
use std::mem::transmute;
use std::slice;

use crate::model::module::AMPLE_GROUPS;
use crate::model::transcript::Flaws;
use crate::run::executor::frame::Frame;
use crate::run::wire::route;

/// What an earlier service has put after the base group.
const EARLIER: u32 = 4_294_967_280;

/// Places behind the array, which a module that does not grow it may write to unharmed. With
/// many, realloc would never move the array, and that would hide other faults.
const GUARD: usize = 16;

/// Stores in `frame` what getgrouplist would. Gives the status, and what is wrong with the array.
///
/// # Safety
/// `address` is that of an initgroups_dyn, and `frame` holds a name and an array of its size.
pub unsafe fn list(
    address: usize,
    base: u32,
    manner: u32,
    frame: &mut Frame,
    errnop: *mut c_int,
) -> (c_int, Flaws) {
    type Entry = extern "C-unwind" fn(
        usize,
        u32,
        *mut c_long,
        *mut c_long,
        *mut *mut u32,
        c_long,
        *mut c_int,
    ) -> c_int;
    let limit = match manner >> route::LIMIT_SHIFT {
        0 => -1,
        limit => limit as c_long + 1,
    };
    let capacity: usize = if manner & route::FULL != 0 { 2 } else { AMPLE_GROUPS };
    let capacity = capacity.min(usize::try_from(limit).unwrap_or(usize::MAX));
    // SAFETY: the array comes from malloc, since the module may realloc it. Only as much of it is
    // read as malloc says that it has.
    unsafe {
        let first = libc::malloc(4 * (capacity + GUARD)).cast::<u32>();
        if first.is_null() {
            std::process::abort();
        }
        let written = (0..capacity.min(1024)).chain(capacity..capacity + GUARD);
        written.for_each(|at| first.add(at).write(if at == 0 { base } else { EARLIER }));
        let (mut start, mut size, mut array) = (2, capacity as c_long, first);
        let status = transmute::<usize, Entry>(address)(
            frame.name, base, &mut start, &mut size, &mut array, limit, errnop,
        );
        let room = libc::malloc_usable_size(array.cast()) / 4;
        let is_as_given = array == first && size == capacity as c_long;
        let spilt =
            is_as_given && (capacity..capacity + GUARD).any(|at| first.add(at).read() != EARLIER);
        if spilt || start > size || size > room as c_long {
            return (status, Flaws::ARRAY_OVERRUN);
        }
        let used = if start > 0 { slice::from_raw_parts(array, start as usize) } else { &[] };
        let (flaws, added) = match used.split_first_chunk() {
            Some((&held, _)) if held != [base, EARLIER] => (Flaws::ARRAY_ALTERED, &[][..]),
            Some((_, added)) if limit > 0 && size > limit => (Flaws::ARRAY_PAST_LIMIT, added),
            Some((_, added)) if added.contains(&base) => (Flaws::ARRAY_HAS_BASE, added),
            Some((_, added)) => (Flaws::empty(), added),
            None => (Flaws::ARRAY_ALTERED, &[][..]),
        };
        for (at, &gid) in [base].iter().chain(added).take(frame.size / 4).enumerate() {
            (frame.buffer as *mut u32).add(at).write(gid);
        }
        frame.count = 1 + added.len() as c_int;
        libc::free(array.cast());
        (status, flaws)
    }
}
