//! The interface that every dialect implements: the 27 functions, without C's pointers.

use crate::errno::Errno;
use crate::heap;
use crate::pack::Room;
use crate::scan::{LineSource, Scanner};
use crate::search::Key;
use crate::syntax::{Draft, Fields, Kind};
use crate::world::{Source, World};

/// The result of a call that yields an entry. `Ok(true)` means that an entry was delivered, and
/// `Ok(false)` a miss or the end.
pub type Answer = Result<bool, Errno>;

/// The open file of an enumeration, or `None` while the database is closed. See `heap::boxed` for
/// why it is an array.
pub type Cursor<W> = Option<Box<[Scanner<<W as World>::File>; 1]>>;

/// The caller of a function that yields an entry.
pub struct Caller<'a> {
    /// The buffer of an `_r` call. `None` for a non-reentrant call, which has static storage.
    pub room: Option<Room>,
    /// The caller's errno, before and after.
    pub errno: &'a mut Errno,
    /// The size that a non-reentrant function's static buffer has grown to. A dialect that models
    /// this growth updates it.
    pub storage: usize,
    /// Receives the entry that was found.
    pub deliver: &'a mut dyn FnMut(&Fields<'_>) -> Result<(), Errno>,
}

/// The 27 functions. One method stands for a function's passwd and group forms, and for its
/// non-reentrant and `_r` forms.
pub trait Behaviour<W: World> {
    /// `get{pw,gr}nam`, `getpwuid`, `getgrgid` and their `_r` forms.
    fn lookup(&self, world: &W, kind: Kind, key: Key<'_>, caller: &mut Caller<'_>) -> Answer;

    /// `set{pw,gr}ent`
    fn rewind(&self, _world: &W, _kind: Kind, cursor: &mut Cursor<W>, _errno: &mut Errno) {
        *cursor = None;
    }

    /// `get{pw,gr}ent` and their `_r` forms.
    fn next(
        &self,
        world: &W,
        kind: Kind,
        cursor: &mut Cursor<W>,
        caller: &mut Caller<'_>,
    ) -> Answer {
        let scanner = record_errno(caller.errno, ensure_open(world, kind, cursor))?;
        self.read(kind, scanner, caller)
    }

    /// `fget{pw,gr}ent` and their `_r` forms.
    fn read(&self, kind: Kind, stream: &mut dyn LineSource, caller: &mut Caller<'_>) -> Answer;

    /// `put{pw,gr}ent`: the line to write, without its newline.
    fn put(&self, draft: &Draft<'_>) -> Result<Vec<u8>, Errno>;

    /// `getpw`: the line, or `None` for -1.
    fn getpw(&self, world: &W, uid: u32, errno: &mut Errno) -> Option<Vec<u8>>;

    /// `getgrouplist`: the whole list, or `None` for an error.
    fn group_list(&self, world: &W, user: &[u8], base: u32, errno: &mut Errno) -> Option<Vec<u32>>;

    /// `getlogin`, or `getlogin_r` with a buffer of `size` bytes.
    fn login(&self, world: &W, size: Option<usize>, errno: &mut Errno) -> Result<Vec<u8>, Errno>;

    /// `cuserid`, with a buffer of `size` bytes or with none. `None` is a null pointer.
    fn cuserid(&self, world: &W, size: Option<usize>, errno: &mut Errno) -> Option<Vec<u8>>;
}

/// Opens a database. It is inlined so that the scanner's block is not copied.
#[inline(always)]
pub(super) fn open<W: World>(world: &W, kind: Kind) -> Result<Scanner<W::File>, Errno> {
    Ok(Scanner::new(world.open(Source::Database(kind))?))
}

/// Returns the file of an enumeration, opening it first if it is closed.
#[inline(always)]
pub(super) fn ensure_open<'a, W: World>(
    world: &W,
    kind: Kind,
    cursor: &'a mut Cursor<W>,
) -> Result<&'a mut Scanner<W::File>, Errno> {
    match cursor {
        Some(scanner) => Ok(&mut scanner[0]),
        None => Ok(&mut cursor.insert(open_boxed(world, kind)?)[0]),
    }
}

/// Opens a database on the heap. It is not inlined, so that the scanner's block is not on the stack
/// of every call that finds the cursor open.
#[inline(never)]
fn open_boxed<W: World>(world: &W, kind: Kind) -> Result<Box<[Scanner<W::File>; 1]>, Errno> {
    open(world, kind).and_then(heap::boxed)
}

/// Stores a failure in errno, and passes the result on.
pub(super) fn record_errno<T>(errno: &mut Errno, result: Result<T, Errno>) -> Result<T, Errno> {
    result.inspect_err(|&error| *errno = error)
}

/// Returns `name`, or ERANGE if it and its terminator do not fit in `size` bytes.
pub(super) fn within_size(name: Vec<u8>, size: Option<usize>) -> Result<Vec<u8>, Errno> {
    if size.is_some_and(|size| name.len() >= size) { Err(Errno::RANGE) } else { Ok(name) }
}

/// Looks `uid` up as a libc does internally, with a buffer of `size` bytes or with no limit, and
/// returns what `pick` takes from the entry.
pub(super) fn look_up_user<W: World>(
    library: &dyn Behaviour<W>,
    world: &W,
    uid: u32,
    size: Option<usize>,
    errno: &mut Errno,
    pick: fn(&Fields<'_>) -> Result<Vec<u8>, Errno>,
) -> Result<Option<Vec<u8>>, Errno> {
    let mut picked = None;
    let deliver = &mut |fields: &Fields<'_>| {
        picked = Some(pick(fields)?);
        Ok(())
    };
    let room = size.map(|size| Room { size, address: 0 });
    library.lookup(
        world,
        Kind::Passwd,
        Key::Id(uid),
        &mut Caller { room, errno, storage: 0, deliver },
    )?;
    Ok(picked)
}

pub(super) fn name_of(fields: &Fields<'_>) -> Result<Vec<u8>, Errno> {
    heap::copied(fields.name())
}

pub(super) fn line_of(fields: &Fields<'_>) -> Result<Vec<u8>, Errno> {
    fields.line()
}
