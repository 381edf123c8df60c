//! The definitions of the 27 `extern "C"` functions.

use std::ffi::{c_char, c_int};
use std::ptr;

use libc::{FILE, gid_t, group, passwd, size_t, uid_t};

use super::entry::{
    CEntry, Library, Output, boundary, bytes, keep_entry, keep_next, non_reentrant, reentrant,
    reserve, shortcut,
};
use super::state::{self, Enumeration, Slot};
use super::stream::Stream;
use super::system::{self, System};
use crate::dialect::{Answer, Caller};
use crate::errno::Errno;
use crate::heap;
use crate::search::Key;
use crate::syntax::Kind;

/// Fails with EINVAL, the answer to a null pointer.
fn invalid<T>(errno: &mut Errno) -> Result<T, Errno> {
    *errno = Errno::INVAL;
    Err(Errno::INVAL)
}

/// The body of a lookup. `key` is `None` for a null name.
fn lookup(kind: Kind, key: Option<Key<'_>>) -> impl FnOnce(Library<'_>, &mut Caller<'_>) -> Answer {
    move |library, caller| match key {
        Some(key) => library.lookup(&System, kind, key, caller),
        None => invalid(caller.errno),
    }
}

/// The body of `fget*ent` and `fget*ent_r`.
///
/// # Safety
/// `file` is null, or open until the closure has run.
unsafe fn read(kind: Kind, file: *mut FILE) -> impl FnOnce(Library<'_>, &mut Caller<'_>) -> Answer {
    move |library, caller| match file.is_null() {
        true => invalid(caller.errno),
        // SAFETY: the stream is not null, and the caller keeps it open.
        false => library.read(kind, &mut unsafe { Stream::lock(file) }, caller),
    }
}

/// `getpwent` and `getgrent`.
#[inline(always)]
fn next<T: CEntry>() -> *mut T {
    let stored = shortcut(|| {
        let Enumeration { cursor, storage } = &mut *state::enumeration(T::KIND);
        keep_next(&mut cursor.as_mut()?[0], storage)
    });
    stored.unwrap_or_else(|| {
        boundary(ptr::null_mut(), |library, errno| {
            let Enumeration { cursor, storage } = &mut *state::enumeration(T::KIND);
            keep_entry(storage, errno, |caller| library.next(&System, T::KIND, cursor, caller))
        })
    })
}

/// `fgetpwent` and `fgetgrent`.
///
/// # Safety
/// `file` is null or open.
#[inline(always)]
unsafe fn next_in<T: CEntry>(file: *mut FILE) -> *mut T {
    let slot = Slot::Stream(T::KIND);
    let stored = shortcut(|| {
        let storage = &mut (!file.is_null()).then(|| state::storage(slot))?;
        // SAFETY: the stream is not null, and the caller keeps it open.
        keep_next(&mut unsafe { Stream::lock(file) }, storage)
    });
    // SAFETY: the caller guarantees that the stream is null or open.
    stored.unwrap_or_else(|| non_reentrant(slot, unsafe { read(T::KIND, file) }))
}

/// `putpwent` and `putgrent`.
///
/// # Safety
/// `entry` is null or a valid entry, and `file` is null or open.
unsafe fn put<T: CEntry>(entry: *const T, file: *mut FILE) -> c_int {
    boundary(-1, |library, errno| {
        // SAFETY: the caller guarantees that `entry` is null or valid.
        let draft = unsafe { entry.as_ref().map(|entry| entry.draft()) };
        let line = draft.filter(|_| !file.is_null()).unwrap_or(Err(Errno::INVAL));
        let written = line.and_then(|draft| library.put(&draft)).and_then(|mut line| {
            heap::extend(&mut line, b"\n")?;
            // SAFETY: the stream is open, and the length is that of the line.
            let count = unsafe { libc::fwrite(line.as_ptr().cast(), 1, line.len(), file) };
            if count == line.len() { Ok(()) } else { Err(Errno(system::errno())) }
        });
        written.inspect_err(|&error| *errno = error).map_or(-1, |()| 0)
    })
}

/// Defines the eleven functions that passwd and group have in common.
macro_rules! database_functions {
    ($entry:ty, $id:ty, $nam:ident, $nam_r:ident, $by_id:ident, $by_id_r:ident, $set:ident,
     $next:ident, $next_r:ident, $end:ident, $fget:ident, $fget_r:ident, $put:ident) => {
        /// The first entry with this name, or null: errno is unchanged for a miss.
        ///
        /// References: POSIX.1-2024.
        pub unsafe extern "C" fn $nam(name: *const c_char) -> *mut $entry {
            // SAFETY: the name is null or a C string.
            let key = unsafe { bytes(name) }.map(Key::Name);
            non_reentrant(Slot::Lookup(<$entry>::KIND), lookup(<$entry>::KIND, key))
        }

        /// The first entry with this name, in the caller's buffer. A miss returns 0.
        ///
        /// References: POSIX.1-2024.
        pub unsafe extern "C" fn $nam_r(
            name: *const c_char,
            entry: *mut $entry,
            buffer: *mut c_char,
            size: size_t,
            result: *mut *mut $entry,
        ) -> c_int {
            let output = Output(entry, buffer, size, result);
            // SAFETY: C's contract for this function is what both callees ask.
            unsafe { reentrant(output, 0, lookup(<$entry>::KIND, bytes(name).map(Key::Name))) }
        }

        /// The first entry with this id, or null: errno is unchanged for a miss.
        ///
        /// References: POSIX.1-2024.
        pub unsafe extern "C" fn $by_id(id: $id) -> *mut $entry {
            non_reentrant(Slot::Lookup(<$entry>::KIND), lookup(<$entry>::KIND, Some(Key::Id(id))))
        }

        /// The first entry with this id, in the caller's buffer. A miss returns 0.
        ///
        /// References: POSIX.1-2024.
        pub unsafe extern "C" fn $by_id_r(
            id: $id,
            entry: *mut $entry,
            buffer: *mut c_char,
            size: size_t,
            result: *mut *mut $entry,
        ) -> c_int {
            let output = Output(entry, buffer, size, result);
            // SAFETY: C's contract for this function is what `reentrant` asks.
            unsafe { reentrant(output, 0, lookup(<$entry>::KIND, Some(Key::Id(id)))) }
        }

        /// Makes the enumeration start again, on the file as it is then.
        ///
        /// References: POSIX.1-2024.
        pub unsafe extern "C" fn $set() {
            let kind = <$entry>::KIND;
            boundary((), |library, errno| {
                library.rewind(&System, kind, &mut state::enumeration(kind).cursor, errno);
            });
        }

        /// The next entry, or null: errno is unchanged at the end.
        ///
        /// References: POSIX.1-2024.
        pub unsafe extern "C" fn $next() -> *mut $entry {
            next()
        }

        /// The next entry, in the caller's buffer. ENOENT at the end. After ERANGE the position
        /// is unchanged. All threads share the position.
        ///
        /// References: Linux `getpwent_r(3)`, `getgrent_r(3)`.
        pub unsafe extern "C" fn $next_r(
            entry: *mut $entry,
            buffer: *mut c_char,
            size: size_t,
            result: *mut *mut $entry,
        ) -> c_int {
            let output = Output(entry, buffer, size, result);
            let next = |library: Library<'_>, caller: &mut Caller<'_>| {
                let cursor = &mut state::enumeration(<$entry>::KIND).cursor;
                library.next(&System, <$entry>::KIND, cursor, caller)
            };
            // SAFETY: C's contract for this function is what `reentrant` asks.
            unsafe { reentrant(output, libc::ENOENT, next) }
        }

        /// Closes the enumeration.
        ///
        /// References: POSIX.1-2024.
        pub unsafe extern "C" fn $end() {
            boundary((), |_, _| state::enumeration(<$entry>::KIND).cursor = None);
        }

        /// The next entry of a stream, or null: errno is unchanged at the end.
        ///
        /// References: Linux `fgetpwent(3)`, `fgetgrent(3)`.
        pub unsafe extern "C" fn $fget(file: *mut FILE) -> *mut $entry {
            // SAFETY: the stream is null or open.
            unsafe { next_in(file) }
        }

        /// The next entry of a stream, in the caller's buffer. ENOENT at the end. After ERANGE
        /// the entry is still in the stream; on a pipe that needs an `ungetc` that takes a whole
        /// line back, as glibc's does.
        ///
        /// References: Linux `getpwent_r(3)`, `getgrent_r(3)`.
        pub unsafe extern "C" fn $fget_r(
            file: *mut FILE,
            entry: *mut $entry,
            buffer: *mut c_char,
            size: size_t,
            result: *mut *mut $entry,
        ) -> c_int {
            let output = Output(entry, buffer, size, result);
            // SAFETY: C's contract for this function is what both callees ask.
            unsafe { reentrant(output, libc::ENOENT, read(<$entry>::KIND, file)) }
        }

        /// Writes an entry as one line. One that would not read back gives -1 and EINVAL.
        ///
        /// References: Linux `putpwent(3)`, `putgrent(3)`.
        pub unsafe extern "C" fn $put(entry: *const $entry, file: *mut FILE) -> c_int {
            // SAFETY: C's contract for this function is what `put` asks.
            unsafe { put(entry, file) }
        }
    };
}

database_functions! {
    passwd, uid_t, getpwnam, getpwnam_r, getpwuid, getpwuid_r, setpwent,
    getpwent, getpwent_r, endpwent, fgetpwent, fgetpwent_r, putpwent
}
database_functions! {
    group, gid_t, getgrnam, getgrnam_r, getgrgid, getgrgid_r, setgrent,
    getgrent, getgrent_r, endgrent, fgetgrent, fgetgrent_r, putgrent
}

/// Writes `text` and a terminator to `buffer`, and returns `buffer`.
///
/// # Safety
/// `buffer` has room for `text` and a terminator.
unsafe fn copy_string(text: &[u8], buffer: *mut c_char) -> *mut c_char {
    // SAFETY: the caller guarantees the room, and `text` is this library's own, so the two do not
    // overlap.
    unsafe {
        ptr::copy_nonoverlapping(text.as_ptr(), buffer.cast(), text.len());
        buffer.add(text.len()).write(0);
    }
    buffer
}

/// Copies `text` into the static storage of `slot`. Returns null if memory runs out.
fn keep_string(slot: Slot, text: &[u8], errno: &mut Errno) -> *mut c_char {
    let storage = &mut state::storage(slot).bytes;
    if let Err(error) = reserve(storage, text.len() + 1) {
        *errno = error;
        return ptr::null_mut();
    }
    // SAFETY: the storage is longer than the text.
    unsafe { copy_string(text, storage.as_mut_ptr().cast()) }
}

/// Writes the passwd line of `uid` into `buffer`, which must be large enough: the call has no
/// way to know. A miss gives -1 and ENOENT.
///
/// References: Linux `getpw(3)`.
pub unsafe extern "C" fn getpw(uid: uid_t, buffer: *mut c_char) -> c_int {
    boundary(-1, |library, errno| {
        let line = match buffer.is_null() {
            true => invalid(errno).ok(),
            false => library.getpw(&System, uid, errno),
        };
        // SAFETY: by C's contract the buffer holds the line.
        line.map(|line| unsafe { copy_string(&line, buffer) }).map_or(-1, |_| 0)
    })
}

/// Stores `base` and every group that lists `user`. Returns the count, or -1 with the count
/// needed in `*count`. If the file cannot be read: -1, with errno set and `*count` unchanged.
///
/// References: Linux `getgrouplist(3)`.
pub unsafe extern "C" fn getgrouplist(
    user: *const c_char,
    base: gid_t,
    groups: *mut gid_t,
    count: *mut c_int,
) -> c_int {
    boundary(-1, |library, errno| {
        // SAFETY: the name is null or a C string, and the count is null or an int.
        let (Some(user), Some(count)) = (unsafe { (bytes(user), count.as_mut()) }) else {
            return invalid(errno).unwrap_or(-1);
        };
        let Some(gids) = library.group_list(&System, user, base, errno) else { return -1 };
        let room = if groups.is_null() { 0 } else { usize::try_from(*count).unwrap_or(0) };
        for (index, &gid) in gids.iter().take(room).enumerate() {
            // SAFETY: the array has `room` elements.
            unsafe { groups.add(index).write(gid) };
        }
        *count = c_int::try_from(gids.len()).unwrap_or(c_int::MAX);
        if gids.len() <= room { *count } else { -1 }
    })
}

/// The name used at login, found as [`login_name`](crate::login_name) finds it. Without one:
/// null, and ENXIO, ENOTTY or ENOENT.
///
/// References: POSIX.1-2024.
pub unsafe extern "C" fn getlogin() -> *mut c_char {
    boundary(ptr::null_mut(), |library, errno| match library.login(&System, None, errno) {
        Ok(name) => keep_string(Slot::Login, &name, errno),
        Err(_) => ptr::null_mut(),
    })
}

/// [`getlogin`] into the caller's buffer, whose size counts the terminator.
///
/// References: POSIX.1-2024.
pub unsafe extern "C" fn getlogin_r(buffer: *mut c_char, size: size_t) -> c_int {
    boundary(libc::EIO, |library, errno| {
        let name = match buffer.is_null() && size > 0 {
            true => invalid(errno),
            false => library.login(&System, Some(size), errno),
        };
        // SAFETY: `login` gives only a name that fits in `size` bytes.
        name.map(|name| unsafe { copy_string(&name, buffer) }).map_or_else(|error| error.0, |_| 0)
    })
}

/// The name of the effective uid, in `buffer` ([`L_CUSERID`](super::L_CUSERID) bytes) or in static
/// storage. If there
/// is none, or it does not fit, the buffer is left empty; without a buffer the result is null.
///
/// References: Linux `cuserid(3)`.
pub unsafe extern "C" fn cuserid(buffer: *mut c_char) -> *mut c_char {
    boundary(ptr::null_mut(), |library, errno| {
        let size = (!buffer.is_null()).then(|| state::dialect().cuserid_size());
        match library.cuserid(&System, size, errno) {
            None => ptr::null_mut(),
            Some(name) if buffer.is_null() => keep_string(Slot::Cuserid, &name, errno),
            // SAFETY: `cuserid` gives only a name that fits in `size` bytes.
            Some(name) => unsafe { copy_string(&name, buffer) },
        }
    })
}
