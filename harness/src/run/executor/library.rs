//! The code under test: the host's libc, the reference implementation, or an NSS module.
//!
//! The rest of the executor treats all three alike, through [`Library`].

use std::ffi::{CStr, CString, c_char, c_int, c_long};
use std::sync::OnceLock;

use pwgrp::engine::Dialect;

use super::frame::{Frame, Returned, invoke};
use super::module::LoadedModule;
use super::process::{errno, set_errno};
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::libc::provides;
use crate::model::module::Module;
use crate::run::wire::CallOp;

/// The libc crate, plus the functions that it does not declare for every libc.
mod host {
    pub use libc::*;

    unsafe extern "C" {
        pub fn fgetpwent(file: *mut FILE) -> *mut passwd;
        pub fn fgetgrent(file: *mut FILE) -> *mut group;
        pub fn getlogin_r(buffer: *mut c_char, size: size_t) -> c_int;
        pub fn cuserid(buffer: *mut c_char) -> *mut c_char;
        pub fn putpwent(entry: *const passwd, file: *mut FILE) -> c_int;
        pub fn putgrent(entry: *const group, file: *mut FILE) -> c_int;
    }
}

/// The functions that an executor calls.
pub struct Library {
    /// The addresses in `Function` order, with 0 for a function that is absent. Each has the
    /// signature of the C function of its name.
    addresses: [usize; Function::COUNT],
    /// The libc's name and version, each empty if it is not known.
    pub identity: [String; 2],
    /// `L_cuserid`.
    pub cuserid_size: usize,
    /// Each process loads the module anew, since a module's own threads do not survive a fork.
    module: Option<(Module, OnceLock<LoadedModule>)>,
}

/// Lists the addresses of the functions in the Rust module `$from`, in `Function` order. The macro
/// `$gnu` gives those of the GNU extensions, which a libc may lack.
macro_rules! addresses {
    ($from:ident, $gnu:ident, $getpw:expr, $sysconf:expr) => {{
        macro_rules! at {
            ($name:ident) => {
                $from::$name as *const () as usize
            };
        }
        [
            at!(getpwnam),
            at!(getpwnam_r),
            at!(getpwuid),
            at!(getpwuid_r),
            at!(setpwent),
            at!(getpwent),
            $gnu!(getpwent_r),
            at!(endpwent),
            at!(fgetpwent),
            $gnu!(fgetpwent_r),
            at!(putpwent),
            at!(getgrnam),
            at!(getgrnam_r),
            at!(getgrgid),
            at!(getgrgid_r),
            at!(setgrent),
            at!(getgrent),
            $gnu!(getgrent_r),
            at!(endgrent),
            at!(fgetgrent),
            $gnu!(fgetgrent_r),
            at!(putgrent),
            $getpw,
            at!(getgrouplist),
            at!(getlogin),
            at!(getlogin_r),
            at!(cuserid),
            $sysconf as *const () as usize,
        ]
    }};
}

/// The address that the dynamic linker gives `name`, or 0.
fn symbol(name: &str) -> usize {
    let Ok(name) = CString::new(name) else { return 0 };
    // SAFETY: the name is a C string.
    unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) as usize }
}

/// Whether the shared library at `path` is in this process.
pub fn is_loaded(path: &[u8]) -> bool {
    // SAFETY: the path is a C string, and RTLD_NOLOAD runs no code.
    let open =
        |path: CString| unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) };
    CString::new(path).is_ok_and(|path| !open(path).is_null())
}

/// The dialect in which this process runs the reference.
static REFERENCE: OnceLock<Dialect> = OnceLock::new();

/// Stands in for sysconf, which the reference does not have.
extern "C" fn reference_sysconf(name: c_int) -> c_long {
    let limit = |dialect: &Dialect| match name {
        libc::_SC_LOGIN_NAME_MAX => dialect.login_name_max(),
        _ => dialect.size_hint(),
    };
    REFERENCE.get().map_or(-1, limit) as c_long
}

impl Library {
    /// The libc that this program is linked to, with whatever is preloaded over it.
    pub fn host() -> Self {
        // Not every libc has these, and referring to getpw makes glibc warn at every link.
        macro_rules! looked_up {
            ($name:ident) => {
                symbol(stringify!($name))
            };
        }
        let addresses = addresses!(host, looked_up, looked_up!(getpw), libc::sysconf);
        let identity = match looked_up!(gnu_get_libc_version) {
            0 => Default::default(),
            // SAFETY: this is glibc's function, which returns a static C string.
            address => unsafe {
                let version =
                    std::mem::transmute::<usize, extern "C" fn() -> *const c_char>(address);
                ["glibc".into(), CStr::from_ptr(version()).to_string_lossy().into_owned()]
            },
        };
        Self { addresses, identity, cuserid_size: pwgrp::ffi::L_CUSERID, module: None }
    }

    /// An NSS module's entry points, and those of the host's functions that lead to them.
    pub fn of_module(module: Module) -> Self {
        let mut host = Self::host();
        for function in Function::all().filter(|&function| !module.serves(function)) {
            host.addresses[function.index()] = 0;
        }
        Self { module: Some((module, OnceLock::new())), ..host }
    }

    /// The reference implementation, pwgrp. A process keeps the first dialect that it asks for.
    pub fn reference(dialect: Dialect) -> Self {
        use pwgrp::ffi as reference;
        macro_rules! linked {
            ($name:ident) => {
                reference::$name as *const () as usize
            };
        }
        let dialect = *REFERENCE.get_or_init(|| dialect);
        pwgrp::engine::set_dialect(dialect);
        let mut addresses = addresses!(reference, linked, linked!(getpw), reference_sysconf);
        for function in Function::all().filter(|&function| !provides(dialect.family, function)) {
            addresses[function.index()] = 0;
        }
        Self {
            addresses,
            identity: Default::default(),
            cuserid_size: dialect.cuserid_size(),
            module: None,
        }
    }

    pub fn address(&self, function: Function) -> Option<usize> {
        Some(self.addresses[function.index()]).filter(|&address| address != 0)
    }

    /// Whether [`Self::load`] has anything to do, and so may fail or crash.
    pub(super) fn needs_loading(&self) -> bool {
        self.module.is_some()
    }

    /// Loads the module into this process, if there is one. The error is the dynamic linker's.
    pub fn load(&self) -> Result<(), String> {
        if let Some((module, loaded)) = &self.module {
            let _already_loaded = loaded.set(LoadedModule::new(module)?);
        }
        Ok(())
    }

    fn loaded_module(&self) -> Option<&LoadedModule> {
        self.module.as_ref()?.1.get()
    }

    /// How many bytes of a result may be read before any case has been sent. It is large for a
    /// module that has its own data, since the size of a case says nothing about that.
    pub(super) fn initial_read_limit(&self) -> usize {
        let has_own_data = self.module.as_ref().is_some_and(|(module, _)| module.has_own_data());
        if has_own_data { 1 << 24 } else { 4096 }
    }

    /// Whether a result may point to these bytes although they are outside the caller's buffer.
    /// Only a module's results may, and only to constants.
    pub(super) fn is_constant(&self, address: usize, length: usize) -> bool {
        self.loaded_module().is_some_and(|module| module.image.is_constant(address, length))
    }

    /// Sets errno as `call` asks, and makes the call.
    ///
    /// # Safety
    /// `address` is that of `call.function`, and every address in `frame` that the function takes
    /// is valid for it.
    pub(super) unsafe fn call(
        &self,
        address: usize,
        call: &CallOp<'_>,
        frame: &mut Frame,
    ) -> Returned {
        set_errno(call.errno);
        if let Some(module) = self.loaded_module() {
            if call.nss.direct {
                // SAFETY: the caller's promise. Only a function that the module serves has an address.
                return unsafe { module.call(call, frame) };
            }
            if module.track_enumeration(call) {
                self.rewind_or_close(call.function.db(), Shape::Rewind);
                set_errno(call.errno);
            }
        }
        // SAFETY: the caller's promise.
        let value = unsafe { invoke(address, call.function, call.id, frame) };
        Returned { value, errno: errno(), ..Returned::default() }
    }

    /// Calls the libc's set*ent or end*ent.
    fn rewind_or_close(&self, db: Db, shape: Shape) {
        if let Some(address) = self.address(Function::of(db, shape, false)) {
            // SAFETY: both take nothing and return nothing.
            unsafe { std::mem::transmute::<usize, extern "C" fn()>(address)() }
        }
    }

    /// Calls endpwent and endgrent, or the module's entry points for them.
    pub fn end_enumerations(&self) {
        if let Some(module) = self.loaded_module() {
            return module.end_enumerations();
        }
        for db in BOTH {
            self.rewind_or_close(db, Shape::Close);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The path of the shared object that holds `address`.
    fn object_of(address: usize) -> String {
        // SAFETY: Dl_info is plain data, and dladdr fills it with a C string when it succeeds.
        unsafe {
            let mut info: libc::Dl_info = std::mem::zeroed();
            assert_ne!(libc::dladdr(address as *const _, &mut info), 0);
            CStr::from_ptr(info.dli_fname).to_string_lossy().into_owned()
        }
    }

    #[test]
    fn host_is_the_system_libc_and_the_reference_is_not() {
        let system = object_of(symbol("getppid"));
        assert!(system.contains("libc.so") || system.contains("ld-musl"), "{system}");
        let host = Library::host();
        let reference = Library::reference(Dialect::new(pwgrp::engine::Family::Posix));
        for function in Function::all() {
            assert_eq!(host.address(function).unwrap_or(0), symbol(function.name()), "{function}");
            assert!(host.address(function).is_none_or(|address| object_of(address) == system));
            assert_ne!(object_of(reference.address(function).unwrap()), system, "{function}");
        }
    }
}
