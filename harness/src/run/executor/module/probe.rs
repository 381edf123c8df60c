//! Makes one lookup in an NSS module, with no guards, only to learn its status.

use std::ffi::{CString, c_char, c_int, c_long};
use std::mem::transmute;

use super::entry::LoadedModule;
use crate::model::function::{Db, Function, Shape};
use crate::model::transcript::Status;

/// An arbitrary id. It is looked up in place of a name if the module has no lookup by name, and it
/// is the base group for `initgroups_dyn`.
const ANY_ID: u32 = 48872;

/// The buffer's size in 8-byte words. No module is expected to need more than these 16 MiB.
const BUFFER_WORDS: usize = 1 << 21;

type ByName = extern "C" fn(*const c_char, *mut u64, *mut u64, usize, *mut c_int) -> c_int;
type ById = extern "C" fn(u32, *mut u64, *mut u64, usize, *mut c_int) -> c_int;
type Rewind = extern "C" fn(c_int) -> c_int;
type Next = extern "C" fn(*mut u64, *mut u64, usize, *mut c_int) -> c_int;
type GroupList = extern "C" fn(
    *const c_char,
    u32,
    *mut c_long,
    *mut c_long,
    *mut *mut u32,
    c_long,
    *mut c_int,
) -> c_int;

impl LoadedModule {
    /// Looks up `key`, as an id if it parses as a `u32` and otherwise as a name. If the module
    /// lacks that lookup, this calls the first that it has of the other lookup, `get*ent_r` and
    /// `initgroups_dyn`. Returns `None` if it has none of them for `db`.
    pub fn probe(&self, db: Db, key: &str) -> Option<Status> {
        let find =
            |function: Function| Some(self.addresses[function.index()]).filter(|&at| at != 0);
        let exported = |shape| find(Function::of(db, shape, shape != Shape::Rewind));
        let name = CString::new(key).unwrap_or_default();
        let id = key.parse::<u32>().ok();
        let (mut entry, mut buffer) = ([0u64; 16], vec![0u64; BUFFER_WORDS]);
        let (entry, size, buffer) = (entry.as_mut_ptr(), 8 * BUFFER_WORDS, buffer.as_mut_ptr());
        let mut error = 0;
        let by_id = exported(Shape::ById);
        // SAFETY: each address is that of the entry point whose type it is given. The struct and
        // the buffer are aligned and outlive the call, and the gid array is from malloc, as
        // initgroups_dyn requires.
        let status = unsafe {
            if let Some(at) = exported(Shape::ByName).filter(|_| id.is_none() || by_id.is_none()) {
                transmute::<usize, ByName>(at)(name.as_ptr(), entry, buffer, size, &mut error)
            } else if let Some(at) = by_id {
                transmute::<usize, ById>(at)(id.unwrap_or(ANY_ID), entry, buffer, size, &mut error)
            } else if let Some(at) = exported(Shape::Next) {
                exported(Shape::Rewind).map(|rewind| transmute::<usize, Rewind>(rewind)(0));
                transmute::<usize, Next>(at)(entry, buffer, size, &mut error)
            } else {
                let at = find(Function::GETGROUPLIST).filter(|_| db == Db::Group)?;
                let (mut used, mut room) = (0, 1024);
                let mut gids = libc::calloc(room as usize, size_of::<u32>()).cast();
                let call = transmute::<usize, GroupList>(at);
                call(name.as_ptr(), ANY_ID, &mut used, &mut room, &mut gids, -1, &mut error)
            }
        };
        Some(Status(status.clamp(i16::MIN.into(), i16::MAX.into()) as i16))
    }
}
