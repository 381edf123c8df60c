//! The safe API for questions about the running process.
#![forbid(unsafe_code)]

use crate::errno::Errno;
use crate::error::Error;
use crate::ffi::system::System;
use crate::login;

/// `getlogin`: the name used at login, or `None` if this process belongs to no login.
///
/// It finds the controlling terminal through descriptors 0, 1 and 2 and that terminal's name in
/// utmp, so two names on one uid stay apart. Failing that, it looks the kernel's loginuid up in
/// passwd. It never reads `LOGNAME` or `USER`.
///
/// References: POSIX.1-2024, `getlogin`.
pub fn login_name() -> Result<Option<Vec<u8>>, Error> {
    match login::find(&System) {
        Ok(name) => Ok(Some(name)),
        Err(Errno::NOENT | Errno::NOTTY | Errno::NXIO) => Ok(None),
        Err(errno) => Err(Error::io(None, errno.into())),
    }
}
