//! A model of musl, made from its observed behaviour. Each quirk named here is described in
//! `docs/dialects.md`.

use super::behaviour::{
    Answer, Behaviour, Caller, look_up_user, name_of, open, record_errno, within_size,
};
use super::variant::Dialect;
use crate::errno::Errno;
use crate::heap;
use crate::scan::LineSource;
use crate::search::Key;
use crate::syntax::{Draft, Fields, Kind, Split, until};
use crate::world::World;

/// The musl dialect.
pub(super) struct Musl(pub Dialect);

/// The part of a line that has not been read yet.
struct Rest<'a>(&'a [u8]);

impl<'a> Rest<'a> {
    /// The field before the next colon, which must be there.
    fn text(&mut self) -> Option<&'a [u8]> {
        let field = until(b':', self.0);
        self.0 = self.0.get(field.len() + 1..)?;
        Some(field)
    }

    /// Takes the next field as an id (quirks empty-id-is-zero and id-wraps).
    fn id(&mut self) -> Option<u32> {
        self.text()?.iter().try_fold(0u32, |value, &byte| {
            Some(value.wrapping_mul(10).wrapping_add(char::from(byte).to_digit(10)?))
        })
    }
}

/// Splits `line` into fields, or returns `None` if musl skips it.
fn parse(kind: Kind, line: &[u8]) -> Option<Fields<'_>> {
    // Quirk last-byte-dropped.
    let (_, line) = line.split_last()?;
    // Quirks first-byte-is-name and nul-ends-fields.
    let mut rest = Rest(until(0, line.get(1..)?));
    let name = until(0, &line[..1 + rest.text()?.len()]);
    let (password, id) = (rest.text()?, rest.id()?);
    // Quirk shell-takes-rest, and for members, empty-members-kept and comma-after-comma.
    Some(match kind {
        Kind::Group => Fields::group(name, Some(password), id, rest.0, Split::SkipAfterComma),
        Kind::Passwd => {
            let ids = [id, rest.id()?];
            Fields::user([name, password, rest.text()?, rest.text()?, rest.0].map(Some), ids)
        }
    })
}

/// Whether musl writes past its member array on this group file. It counts members up to a NUL but,
/// when the NUL follows a comma, stores them past it (quirk nul-after-comma-overflows).
pub(super) fn overflows(file: &[u8]) -> bool {
    memchr::memmem::find_iter(file, b",\0").any(|at| until(b'\n', &file[at + 2..]).contains(&b','))
}

/// Quirk room-follows-line-buffer: the size of a buffer that has held every line so far.
///
/// The file arrives in blocks of 1024 bytes. The buffer grows to two bytes more than it must
/// hold, and by half again when that happens at the edge of a block or at the end of the file.
#[derive(Default)]
struct LineBuffer {
    size: usize,
    position: usize,
}

impl LineBuffer {
    const BLOCK: usize = 1024;

    /// Grows the buffer as reading `line` would.
    fn hold(&mut self, line: &[u8]) {
        let ended = line.ends_with(b"\n");
        let mut held = self.position.wrapping_neg() % Self::BLOCK;
        while held < line.len() {
            self.reach(held, true);
            // A newline that is alone in the next block fits without growing the buffer.
            if held + 1 == line.len() && ended && held + 1 < self.size {
                break;
            }
            held += Self::BLOCK;
        }
        self.reach(line.len(), !ended);
        self.position += line.len();
    }

    /// Grows the buffer, if need be, to hold `held` bytes. `generous` adds half again.
    fn reach(&mut self, held: usize, generous: bool) {
        if held >= self.size {
            self.size = held + 2 + if generous { (held + 2) / 2 } else { 0 };
        }
    }
}

impl Musl {
    fn find(
        &self,
        world: &impl World,
        kind: Kind,
        key: Key<'_>,
        caller: &mut Caller<'_>,
    ) -> Answer {
        let mut file = open(world, kind)?;
        let mut buffer = LineBuffer::default();
        while let line @ [_, ..] = file.peek()? {
            buffer.hold(line);
            if let Some(fields) = parse(kind, line).filter(|fields| key.matches(fields)) {
                let array = match kind {
                    Kind::Passwd => 0,
                    Kind::Group => (fields.pieces() + 1) * self.0.word + 32,
                };
                if caller.room.is_some_and(|room| room.size < buffer.size + array) {
                    return Err(Errno::RANGE);
                }
                return (caller.deliver)(&fields).map(|()| true);
            }
            let length = line.len();
            file.consume(length);
        }
        Ok(false)
    }

    /// Calls `visit` with each entry until it returns true.
    fn each(
        kind: Kind,
        stream: &mut dyn LineSource,
        mut visit: impl FnMut(&Fields<'_>) -> Answer,
    ) -> Answer {
        while let line @ [_, ..] = stream.peek()? {
            let done = parse(kind, line).map_or(Ok(false), |fields| visit(&fields))?;
            let length = line.len();
            stream.consume(length);
            if done {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl<W: World> Behaviour<W> for Musl {
    fn lookup(&self, world: &W, kind: Kind, key: Key<'_>, caller: &mut Caller<'_>) -> Answer {
        let answer = self.find(world, kind, key, caller);
        record_errno(caller.errno, answer)
    }

    fn read(&self, kind: Kind, stream: &mut dyn LineSource, caller: &mut Caller<'_>) -> Answer {
        let answer = Self::each(kind, stream, |fields| (caller.deliver)(fields).map(|()| true));
        record_errno(caller.errno, answer)
    }

    /// Quirk put-checks-nothing.
    fn put(&self, draft: &Draft<'_>) -> Result<Vec<u8>, Errno> {
        draft.join()
    }

    /// Quirk five-functions-absent.
    fn getpw(&self, _: &W, _: u32, errno: &mut Errno) -> Option<Vec<u8>> {
        record_errno(errno, Err(Errno(libc::ENOSYS))).ok()
    }

    fn group_list(&self, world: &W, user: &[u8], base: u32, errno: &mut Errno) -> Option<Vec<u32>> {
        let mut gids = record_errno(errno, heap::copied(&[base])).ok()?;
        let read = open(world, Kind::Group).and_then(|mut file| {
            Self::each(Kind::Group, &mut file, |group| {
                // Quirk grouplist-repeats-base.
                if group.has_member(user) {
                    heap::extend(&mut gids, &[group.ids[0]])?;
                }
                Ok(false)
            })
        });
        matches!(record_errno(errno, read), Ok(_) | Err(Errno::NOENT)).then_some(gids)
    }

    /// Quirk login-is-logname.
    fn login(&self, world: &W, size: Option<usize>, _: &mut Errno) -> Result<Vec<u8>, Errno> {
        within_size(world.logname().ok_or(Errno::NXIO)?, size)
    }

    /// Quirk cuserid-limits.
    fn cuserid(&self, world: &W, size: Option<usize>, errno: &mut Errno) -> Option<Vec<u8>> {
        let name = look_up_user(
            self,
            world,
            world.effective_uid(),
            Some(256 * self.0.word),
            errno,
            name_of,
        );
        name.ok().flatten().filter(|name| name.len() < 20).or(size.map(|_| Vec::new()))
    }
}
