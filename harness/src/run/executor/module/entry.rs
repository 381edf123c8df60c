//! Loads an NSS module, and calls its entry points as glibc would.

use std::ffi::{CStr, CString, c_int};
use std::mem::transmute;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::groups::call_initgroups;
use super::image::Image;
use crate::model::case::ERRNO_SENTINEL;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::module::Module;
use crate::model::transcript::{Flaws, Status};
use crate::run::executor::frame::{Frame, Returned};
use crate::run::executor::process::errno;
use crate::run::wire::CallOp;

const NSS_STATUS_TRYAGAIN: c_int = -2;
const NSS_STATUS_UNAVAIL: c_int = -1;

/// An NSS module that has been loaded into this process.
pub struct LoadedModule {
    /// The entry points in `Function` order, with 0 for one that is absent.
    pub(super) addresses: [usize; Function::COUNT],
    pub image: Image,
    /// For each database, whether set*ent has been called since end*ent last was.
    is_enumerating: [AtomicBool; 2],
}

impl LoadedModule {
    /// Loads the module as glibc would. The error is the dynamic linker's.
    pub fn new(module: &Module) -> Result<Self, String> {
        let c_string = |bytes: &[u8]| CString::new(bytes).unwrap_or_default();
        let path = c_string(module.library.as_os_str().as_bytes());
        // SAFETY: the path is a C string. The module's constructors run, in a process that exists
        // for that.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_LAZY) };
        if handle.is_null() {
            // SAFETY: after a failure, dlerror gives a C string.
            return Err(unsafe { CStr::from_ptr(libc::dlerror()) }.to_string_lossy().into_owned());
        }
        let mut addresses = [0; Function::COUNT];
        for function in Function::all() {
            if let Some(symbol) = module.symbol(function) {
                let symbol = c_string(symbol.as_bytes());
                // SAFETY: the handle is open, and the name is a C string.
                let address = unsafe { libc::dlsym(handle, symbol.as_ptr()) };
                addresses[function.index()] = address as usize;
            }
        }
        let image = Image::capture(addresses.iter().copied().max().unwrap_or(0));
        Ok(Self { addresses, image, is_enumerating: Default::default() })
    }

    /// Notes whether the call starts or ends an enumeration. Returns true if set*ent has to be
    /// called before it.
    pub fn track_enumeration(&self, call: &CallOp<'_>) -> bool {
        let is_enumerating = &self.is_enumerating[call.function.db() as usize];
        match call.function.shape() {
            Shape::Next => !is_enumerating.swap(true, Relaxed) && !call.nss.unopened,
            shape @ (Shape::Rewind | Shape::Close) => {
                is_enumerating.store(shape == Shape::Rewind, Relaxed);
                false
            }
            _ => false,
        }
    }

    /// Calls set*ent or end*ent, and returns its status. A module need not have them.
    fn rewind_or_close(&self, db: Db, shape: Shape) -> c_int {
        match self.addresses[Function::of(db, shape, false).index()] {
            0 => Status::SUCCESS.0.into(),
            // SAFETY: set*ent takes a flag, and end*ent ignores it.
            address => unsafe {
                transmute::<usize, extern "C-unwind" fn(c_int) -> c_int>(address)(0)
            },
        }
    }

    /// Calls end*ent for each enumeration that is under way.
    pub fn end_enumerations(&self) {
        for db in BOTH {
            if self.is_enumerating[db as usize].swap(false, Relaxed) {
                self.rewind_or_close(db, Shape::Close);
            }
        }
    }

    /// Calls the entry point behind `call.function`, and leaves in `frame` what that function would.
    ///
    /// # Safety
    /// The module serves the function, and every address in `frame` that it takes is valid for it.
    pub unsafe fn call(&self, call: &CallOp<'_>, frame: &mut Frame) -> Returned {
        let function = call.function;
        let db = function.db();
        let address = self.addresses[function.index()];
        let mut errnop = ERRNO_SENTINEL;
        let mut flaws = Flaws::empty();
        let Frame { name, entry, buffer, size, .. } = *frame;
        macro_rules! call_with_key {
            ($($key:expr => $type:ty)?) => {
                // SAFETY: the caller's promise. These are the entry point's types, with pointers
                // passed as addresses.
                unsafe {
                    transmute::<usize, extern "C-unwind" fn($($type,)? usize, usize, usize, *mut c_int) -> c_int>(address)($($key,)? entry, buffer, size, &mut errnop)
                }
            };
        }
        let opened = self.track_enumeration(call).then(|| self.rewind_or_close(db, Shape::Rewind));
        let status = match (function.shape(), opened) {
            // glibc goes no further with a service that it cannot open.
            (_, Some(status @ (NSS_STATUS_TRYAGAIN | NSS_STATUS_UNAVAIL))) => {
                self.is_enumerating[db as usize].store(false, Relaxed);
                errnop = match errno() {
                    ..=0 | ERRNO_SENTINEL | libc::ERANGE => libc::EIO,
                    error => error,
                };
                status
            }
            (Shape::ByName, _) => call_with_key!(name => usize),
            (Shape::ById, _) => call_with_key!(call.id => u32),
            (Shape::Next, _) => call_with_key!(),
            (Shape::GroupList, _) => {
                let status;
                // SAFETY: the caller's promise.
                (status, flaws) =
                    unsafe { call_initgroups(address, call.id, call.nss, frame, &mut errnop) };
                status
            }
            (shape, _) => self.rewind_or_close(db, shape),
        };
        let status = Status(status.clamp(i16::MIN.into(), i16::MAX.into()) as i16);
        // glibc passes errno's own address, so a module that sets errno instead of `*errnop` works.
        let error = if errnop == ERRNO_SENTINEL { errno() } else { errnop };
        let value = convert_status(function, status, error, frame);
        Returned { value, errno: errnop, nss_status: status.0, flaws }
    }
}

/// Returns what the libc's function would, given the entry point's status and error, and sets
/// `*result` and `*ngroups` to match.
fn convert_status(function: Function, status: Status, error: c_int, frame: &mut Frame) -> c_int {
    let has_entry = status == Status::SUCCESS && function.yields_entry();
    frame.result = if has_entry { frame.entry } else { 0 };
    let gid_capacity = frame.size / size_of::<libc::gid_t>();
    match (function.shape(), status) {
        (Shape::Rewind | Shape::Close, _) => 0,
        (Shape::GroupList, _) if status.is_failure() => {
            frame.count = frame.count.min(gid_capacity as c_int);
            -1
        }
        (Shape::GroupList, _) if frame.count as usize > gid_capacity => -1,
        (Shape::GroupList, _) => frame.count,
        (Shape::Next, Status::NOTFOUND | Status::RETURN) => libc::ENOENT,
        (_, Status::NOTFOUND | Status::SUCCESS) => 0,
        (_, Status::RETURN) if error == 0 => 0,
        (_, Status::TRYAGAIN) if error == libc::ERANGE => error,
        _ if error == libc::ERANGE || error <= 0 => libc::EINVAL,
        _ => error,
    }
}
