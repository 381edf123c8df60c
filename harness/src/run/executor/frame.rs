//! Calls a libc function by its address, with the arguments that its signature takes.

use std::ffi::{c_int, c_long};
use std::mem::transmute;

use crate::model::function::{Function, Shape};
use crate::model::transcript::Flaws;

/// The names that sysconf is asked for, by a call's `id`.
const SYSCONF_NAMES: [c_int; 3] =
    [libc::_SC_GETPW_R_SIZE_MAX, libc::_SC_GETGR_R_SIZE_MAX, libc::_SC_LOGIN_NAME_MAX];

/// Every argument that any of the functions takes. Pointers are held as addresses.
#[derive(Clone, Copy)]
pub struct Frame {
    pub name: usize,
    /// The caller's `struct passwd` or `struct group`.
    pub entry: usize,
    /// The buffer, or getgrouplist's array.
    pub buffer: usize,
    /// The size of `buffer` in bytes.
    pub size: usize,
    pub file: usize,
    /// `*result`. A function that returns a pointer has it stored here too.
    pub result: usize,
    /// getgrouplist's `*ngroups`.
    pub count: c_int,
}

/// What a call gave back, beside what it stored through its [`Frame`].
#[derive(Clone, Copy, Default)]
pub struct Returned {
    /// The return value. For an NSS entry point, it is what the libc's function would return.
    pub value: c_int,
    /// errno, or `*errnop` for an NSS entry point.
    pub errno: c_int,
    /// What an NSS entry point itself returned.
    pub nss_status: i16,
    /// What initgroups_dyn did wrong to its array.
    pub flaws: Flaws,
}

/// Calls `function`. Returns its `int`, or 0 if it returns a pointer or nothing.
///
/// # Safety
/// `address` is that of `function`, and every address in `frame` that it takes is valid for it.
pub unsafe fn invoke(address: usize, function: Function, id: u32, frame: &mut Frame) -> c_int {
    type Ptr = *mut u8;
    let name = frame.name as Ptr;
    let entry = frame.entry as Ptr;
    let buffer = frame.buffer as Ptr;
    let size = frame.size;
    let file = frame.file as Ptr;
    let result = (&raw mut frame.result).cast();
    let count = (&raw mut frame.count).cast();
    macro_rules! call {
        ($($argument:ident: $type:ty),* => $result:ty) => {
            // SAFETY: the caller's promise. These are C's types, except that all pointers are `Ptr`,
            // which is passed in the same way.
            unsafe { transmute::<usize, extern "C-unwind" fn($($type),*) -> $result>(address)($($argument),*) }
        };
    }
    let pointer = match (function.shape(), function.is_reentrant()) {
        (Shape::ByName, true) => {
            return call!(name: Ptr, entry: Ptr, buffer: Ptr, size: usize, result: Ptr => c_int);
        }
        (Shape::ById, true) => {
            return call!(id: u32, entry: Ptr, buffer: Ptr, size: usize, result: Ptr => c_int);
        }
        (Shape::Next, true) => {
            return call!(entry: Ptr, buffer: Ptr, size: usize, result: Ptr => c_int);
        }
        (Shape::Read, true) => {
            return call!(file: Ptr, entry: Ptr, buffer: Ptr, size: usize, result: Ptr => c_int);
        }
        (Shape::Login, true) => return call!(buffer: Ptr, size: usize => c_int),
        (Shape::Put, _) => return call!(entry: Ptr, file: Ptr => c_int),
        (Shape::Getpw, _) => return call!(id: u32, buffer: Ptr => c_int),
        (Shape::GroupList, _) => return call!(name: Ptr, id: u32, buffer: Ptr, count: Ptr => c_int),
        (Shape::Sysconf, _) => {
            let name = SYSCONF_NAMES[id as usize % SYSCONF_NAMES.len()];
            return call!(name: c_int => c_long).min(c_int::MAX.into()) as c_int;
        }
        (Shape::Rewind | Shape::Close, _) => {
            call!(=> ());
            return 0;
        }
        (Shape::ByName, false) => call!(name: Ptr => Ptr),
        (Shape::ById, false) => call!(id: u32 => Ptr),
        (Shape::Next | Shape::Login, false) => call!(=> Ptr),
        (Shape::Read, false) => call!(file: Ptr => Ptr),
        (Shape::Cuserid, _) => call!(buffer: Ptr => Ptr),
    };
    frame.result = pointer as usize;
    0
}
