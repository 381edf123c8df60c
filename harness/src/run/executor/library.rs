//! Which functions the executor calls: the host's or the reference's.

use std::ffi::{CStr, CString, c_char, c_int, c_long};
use std::sync::OnceLock;

use pwgrp::engine::Dialect;

use super::module::Loaded;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::module::Module;

/// The libc crate, and what it does not declare for every libc.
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

/// The addresses of the 28 functions in `Function` order, 0 for one that is absent. Each has
/// the signature of its C namesake.
pub struct Library {
    addresses: [usize; Function::COUNT],
    /// The libc's name and version, where it will say.
    pub identity: [String; 2],
    pub cuserid_size: usize,
    /// Each process loads it anew, since a module's own threads do not survive a fork.
    module: Option<(Module, OnceLock<Loaded>)>,
}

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

static REFERENCE: OnceLock<Dialect> = OnceLock::new();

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
        // Not every libc has these, and naming getpw makes glibc warn at every link.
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

    /// The host's functions that lead to an NSS module, and its entry points.
    pub fn of_module(module: Module) -> Self {
        let mut host = Self::host();
        Function::all()
            .filter(|&it| !module.serves(it))
            .for_each(|it| host.addresses[it.index()] = 0);
        Self { module: Some((module, OnceLock::new())), ..host }
    }

    /// Loads the module into this process, if there is one. The error is the dynamic linker's.
    pub fn load(&self) -> Result<(), String> {
        let Some((module, loaded)) = &self.module else { return Ok(()) };
        Loaded::new(module).map(|it| drop(loaded.set(it)))
    }

    pub(super) fn module(&self) -> Option<&Loaded> {
        self.module.as_ref()?.1.get()
    }

    pub(super) fn is_module(&self) -> bool {
        self.module.is_some()
    }

    /// How many bytes of a result are read at the least. Nothing bounds a module's own data.
    pub(super) fn least_read(&self) -> usize {
        if self.module.as_ref().is_some_and(|it| it.0.has_own_data()) { 1 << 24 } else { 4096 }
    }

    /// pwgrp. A process keeps the first dialect that it asks for.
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
        for function in
            Function::all().filter(|&f| !crate::model::libc::provides(dialect.family, f))
        {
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

    /// Calls the libc's set*ent or end*ent.
    pub(super) fn turn(&self, db: Db, shape: Shape) {
        if let Some(address) = self.address(Function::of(db, shape, false)) {
            // SAFETY: both take nothing and return nothing.
            unsafe { std::mem::transmute::<usize, extern "C" fn()>(address)() }
        }
    }

    pub fn end_enumerations(&self) {
        match self.module() {
            Some(module) => module.end_walks(),
            None => BOTH.into_iter().for_each(|db| self.turn(db, Shape::Close)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
        let (host, reference) =
            (Library::host(), Library::reference(Dialect::new(pwgrp::engine::Family::Posix)));
        for function in Function::all() {
            assert_eq!(host.address(function).unwrap_or(0), symbol(function.name()), "{function}");
            assert!(host.address(function).is_none_or(|address| object_of(address) == system));
            assert_ne!(object_of(reference.address(function).unwrap()), system, "{function}");
        }
    }
}
