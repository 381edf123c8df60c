//! Finds the name used at login, from utmp and from the kernel's loginuid.
#![forbid(unsafe_code)]

use std::io::{self, Read};
use std::mem::offset_of;

use crate::errno::Errno;
use crate::heap;
use crate::scan::scan;
use crate::search::{self, Key};
use crate::syntax::{Fields, Kind, until};
use crate::world::{Source, Terminal, UTMP_RECORD, World};

/// `L_cuserid`: the size of the buffer that [`cuserid`](crate::ffi::cuserid) is given.
pub const L_CUSERID: usize = if cfg!(target_env = "musl") { 20 } else { 9 };

/// The name, or why there is none: ENXIO without a controlling terminal, ENOTTY if none of
/// descriptors 0 to 2 is on it, ENOENT if nobody is logged in on it.
pub(crate) fn find(world: &impl World) -> Result<Vec<u8>, Errno> {
    let terminal = controlling_terminal(world)?;
    if let Some(terminal) = &terminal
        && let Some(name) = absent_is_none(session(world, &terminal.line, &[libc::USER_PROCESS]))?
        && !name.is_empty()
    {
        return Ok(name);
    }
    if let Some(uid) = absent_is_none(login_uid(world))?.filter(|&uid| uid != u32::MAX)
        && let Some(name) = absent_is_none(user_name(world, uid))?
    {
        return Ok(name);
    }
    Err(match terminal {
        Some(_) => Errno::NOENT,
        None if world.has_controlling_terminal() => Errno::NOTTY,
        None => Errno::NXIO,
    })
}

/// The controlling terminal, if one of descriptors 0 to 2 is on it.
fn controlling_terminal(world: &impl World) -> Result<Option<Terminal>, Errno> {
    for fd in 0..3 {
        match world.terminal(fd).map_err(Errno::from) {
            Ok(terminal) if terminal.controlling => return Ok(Some(terminal)),
            Err(Errno::NOMEM) => return Err(Errno::NOMEM),
            _ => {}
        }
    }
    Ok(None)
}

/// Treats a missing file as holding no answer. Any other failure may hide an answer, and so stays
/// an error.
fn absent_is_none<T>(result: io::Result<Option<T>>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other,
    }
}

/// The user of the first utmp record for `line` whose type is one of `types`.
pub(crate) fn session(
    world: &impl World,
    line: &[u8],
    types: &[libc::c_short],
) -> io::Result<Option<Vec<u8>>> {
    /// The size of `ut_line` and of `ut_user`.
    const FIELD_SIZE: usize = 32;
    let mut file = world.open(Source::Utmp)?;
    let mut record = [0; UTMP_RECORD];
    loop {
        match file.read_exact(&mut record) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
            other => other?,
        }
        let text = |offset: usize| until(0, &record[offset..offset + FIELD_SIZE]);
        if types.contains(&libc::c_short::from_ne_bytes([record[0], record[1]]))
            && text(offset_of!(libc::utmpx, ut_line)) == line
        {
            return Ok(Some(heap::copied(text(offset_of!(libc::utmpx, ut_user)))?));
        }
    }
}

/// The kernel's loginuid. `u32::MAX` means that it was never set.
pub(crate) fn login_uid(world: &impl World) -> io::Result<Option<u32>> {
    let mut text = Vec::new();
    text.try_reserve(64)?;
    world.open(Source::LoginUid)?.take(16).read_to_end(&mut text)?;
    Ok(str::from_utf8(&text).ok().and_then(|text| text.trim_end().parse().ok()))
}

/// The name of the first user with this uid.
pub(crate) fn user_name(world: &impl World, uid: u32) -> io::Result<Option<Vec<u8>>> {
    let file = world.open(Source::Database(Kind::Passwd))?;
    let name = |user: &Fields<'_>| heap::copied(user.name());
    Ok(scan(file, |file| search::find(file, Kind::Passwd, Key::Id(uid), name))?.transpose()?)
}
