//! [`Errno`]: a C error number, and its conversions from and to `io::Error`.
#![forbid(unsafe_code)]

use std::io;

/// A C error number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub i32);

impl Errno {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const INVAL: Self = Self(libc::EINVAL);
    pub(crate) const IO: Self = Self(libc::EIO);
    pub(crate) const NOENT: Self = Self(libc::ENOENT);
    pub(crate) const NOMEM: Self = Self(libc::ENOMEM);
    pub(crate) const NOTTY: Self = Self(libc::ENOTTY);
    pub(crate) const NXIO: Self = Self(libc::ENXIO);
    pub(crate) const OVERFLOW: Self = Self(libc::EOVERFLOW);
    pub(crate) const RANGE: Self = Self(libc::ERANGE);
    pub(crate) const SPIPE: Self = Self(libc::ESPIPE);
}

impl From<io::Error> for Errno {
    fn from(error: io::Error) -> Self {
        match (error.raw_os_error(), error.kind()) {
            (Some(number), _) => Self(number),
            (None, io::ErrorKind::OutOfMemory) => Self::NOMEM,
            (None, io::ErrorKind::FileTooLarge) => Self::OVERFLOW,
            (None, _) => Self::IO,
        }
    }
}

impl From<Errno> for io::Error {
    fn from(errno: Errno) -> Self {
        Self::from_raw_os_error(errno.0)
    }
}
