//! Builds getgrouplist from a module's initgroups_dyn, and checks what that does to its array.

use std::ffi::{c_int, c_long};
use std::mem::transmute;
use std::slice;

use crate::model::module::AMPLE_GROUPS;
use crate::model::transcript::Flaws;
use crate::run::executor::frame::Frame;
use crate::run::wire::NssOptions;

type InitgroupsDyn = extern "C-unwind" fn(
    user: usize,
    base: u32,
    start: *mut c_long,
    size: *mut c_long,
    groups: *mut *mut u32,
    limit: c_long,
    errnop: *mut c_int,
) -> c_int;

const GID_SIZE: usize = size_of::<u32>();

/// The array starts with two gids: the base group, and this one, as if from an earlier service.
/// The same value fills the free places and the guard.
const EARLIER_GID: u32 = 4_294_967_280;
const INITIAL_GIDS: usize = 2;

/// Only so many places at the start of a large array are filled.
const FILLED_GIDS: usize = 1024;

/// The places after the array, which a module that fails to grow it can overwrite without a crash.
/// With many more, realloc would never move the array, and that would hide other faults.
const GUARD_GIDS: usize = 16;

/// Calls initgroups_dyn, and stores in `frame` what getgrouplist would. Returns the status, and
/// what the module did wrong to the array.
///
/// # Safety
/// `address` is that of an initgroups_dyn, and `frame` holds a name and an array of its size.
pub unsafe fn call_initgroups(
    address: usize,
    base: u32,
    options: NssOptions,
    frame: &mut Frame,
    errnop: *mut c_int,
) -> (c_int, Flaws) {
    // `EARLIER_GID` takes a place that the case's limit does not count.
    let limit = match options.group_limit {
        0 => -1,
        limit => limit as c_long + 1,
    };
    let capacity = if options.full_array { INITIAL_GIDS } else { AMPLE_GROUPS };
    let capacity = capacity.min(usize::try_from(limit).unwrap_or(usize::MAX));
    let mut guard = capacity..capacity + GUARD_GIDS;
    // SAFETY: the array comes from malloc, since the module may realloc it. Only as much of it is
    // read as malloc says that it has.
    unsafe {
        let original = libc::malloc(GID_SIZE * guard.end).cast::<u32>();
        if original.is_null() {
            std::process::abort();
        }
        original.write(base);
        for index in (1..capacity.min(FILLED_GIDS)).chain(guard.clone()) {
            original.add(index).write(EARLIER_GID);
        }

        let first_allocated = libc::malloc_usable_size(original.cast()) / GID_SIZE;
        let mut start = INITIAL_GIDS as c_long;
        let mut size = capacity as c_long;
        let mut array = original;
        let status = transmute::<usize, InitgroupsDyn>(address)(
            frame.name, base, &mut start, &mut size, &mut array, limit, errnop,
        );

        let allocated = libc::malloc_usable_size(array.cast()) / GID_SIZE;
        // A realloc to the array's present size gives the guard back to malloc, which may write it.
        let is_same_array =
            array == original && size == capacity as c_long && allocated == first_allocated;
        let overwrote_guard =
            is_same_array && guard.any(|index| original.add(index).read() != EARLIER_GID);
        if overwrote_guard || start > size || size > allocated as c_long {
            return (status, Flaws::ARRAY_OVERRUN);
        }
        let used = if start > 0 { slice::from_raw_parts(array, start as usize) } else { &[] };
        let (flaws, added) = match used.strip_prefix(&[base, EARLIER_GID]) {
            None => (Flaws::ARRAY_ALTERED, &[][..]),
            Some(added) if limit > 0 && size > limit => (Flaws::ARRAY_PAST_LIMIT, added),
            Some(added) if added.contains(&base) => (Flaws::ARRAY_HAS_BASE, added),
            Some(added) => (Flaws::empty(), added),
        };
        for (index, &gid) in [base].iter().chain(added).take(frame.size / GID_SIZE).enumerate() {
            (frame.buffer as *mut u32).add(index).write(gid);
        }
        frame.count = 1 + added.len() as c_int;
        libc::free(array.cast());
        (status, flaws)
    }
}
