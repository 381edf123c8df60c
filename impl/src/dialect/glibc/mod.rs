//! A model of glibc with `files` in nsswitch.conf, made from its observed behaviour. Each quirk
//! named here is described in `docs/dialects.md`.

mod line;

use super::behaviour::{
    Answer, Behaviour, Caller, Cursor, ensure_open, line_of, look_up_user, name_of, open,
    record_errno, within_size,
};
use super::switch::Switch;
use super::variant::Dialect;
use crate::errno::Errno;
use crate::heap;
use crate::login;
use crate::pack::Room;
use crate::scan::LineSource;
use crate::search::Key;
use crate::syntax::{Draft, Fields, Kind, until};
use crate::world::World;

/// The glibc dialect.
pub(super) struct Glibc(pub Dialect);

/// The buffer with which getpw and cuserid look a user up (quirk helpers-use-1024).
const HELPER_BUFFER: Option<usize> = Some(1024);

/// The size at which glibc's growing buffers start.
const FIRST_BUFFER: usize = 1024;

/// The static buffer of getlogin: a name from utmp and its terminator.
const LOGIN_BUFFER: usize = 33;

impl Glibc {
    /// Reads on to the first entry that `wanted` accepts. Sets `leftover_errno` to the errno that
    /// glibc
    /// leaves behind while it skips the lines before that entry.
    fn scan(
        &self,
        kind: Kind,
        stream: &mut dyn LineSource,
        caller: &mut Caller<'_>,
        leftover_errno: &mut Option<Errno>,
        wanted: impl Fn(&Fields<'_>) -> bool,
    ) -> Answer {
        let size = caller.room.map(|room| room.size);
        if size.is_some_and(|size| size < 3) {
            return Err(Errno::RANGE);
        }
        let seekable = stream.seekable();
        // Quirk size-cut-to-int.
        let piece = match size.map(|size| size as i32) {
            None => usize::MAX,
            Some(cut @ 2..) => cut as usize - 1,
            Some(_) if stream.has_met_end() => return Ok(false),
            Some(_) if !seekable => return Err(Errno::SPIPE),
            Some(_) => {
                return match *caller.errno {
                    Errno::NOENT => Ok(false),
                    Errno::NONE | Errno::RANGE => Err(Errno::INVAL),
                    stale => Err(stale),
                };
            }
        };
        // Quirk pipe-loses-long-line.
        let too_long = |stream: &mut dyn LineSource, read: usize| {
            stream.consume(if seekable { 0 } else { read });
            if seekable { Errno::RANGE } else { Errno::SPIPE }
        };
        loop {
            if !seekable {
                *leftover_errno = Some(Errno::SPIPE);
            }
            let raw = stream.peek()?;
            let raw = &raw[..raw.len().min(piece)];
            let length = raw.len();
            if length == 0 {
                return Ok(false);
            }
            // Quirk every-line-must-fit.
            if size.is_some_and(|size| length + 2 > size) {
                return Err(too_long(stream, length));
            }
            let text = line::text(self.0, raw);
            let fields =
                text.as_ref().and_then(|text| line::parse(self.0, kind, text, leftover_errno));
            if text.is_some() && fields.is_none() {
                *leftover_errno = Some(Errno::INVAL);
            }
            if let Some(fields) = fields {
                if caller
                    .room
                    .is_some_and(|room| !self.members_fit(&fields, line::stored(self.0, raw), room))
                {
                    return Err(too_long(stream, length));
                }
                if wanted(&fields) {
                    (caller.deliver)(&fields)?;
                    stream.consume(length);
                    return Ok(true);
                }
            }
            stream.consume(length);
        }
    }

    /// Reads the next entry. A non-reentrant call retries in a static buffer that `grow` enlarges,
    /// and leaves ERANGE in errno (quirk plain-walk-leaves-erange).
    fn read_next(
        &self,
        kind: Kind,
        stream: &mut dyn LineSource,
        caller: &mut Caller<'_>,
        leftover_errno: &mut Option<Errno>,
        grow: fn(usize) -> usize,
    ) -> Answer {
        if caller.room.is_some() {
            return self.scan(kind, stream, caller, leftover_errno, |_| true);
        }
        loop {
            caller.room = Some(Room { size: caller.storage.max(FIRST_BUFFER), address: 0 });
            let answer = self.scan(kind, stream, caller, leftover_errno, |_| true);
            caller.room = None;
            if answer != Err(Errno::RANGE) {
                return answer;
            }
            *caller.errno = Errno::RANGE;
            caller.storage = grow(caller.storage.max(FIRST_BUFFER));
        }
    }

    /// Whether a group's member array fits in the buffer after the `text` bytes of its line (quirk
    /// members-after-line).
    fn members_fit(&self, fields: &Fields<'_>, text: usize, room: Room) -> bool {
        let word = self.0.word;
        let start = room.address % word;
        let array = (start + text + 1).next_multiple_of(word) - start;
        fields.kind == Kind::Passwd || array + (fields.members().count() + 2) * word <= room.size
    }

    /// Finds the login name through the kernel's loginuid (quirk login-by-loginuid). Returns `None`
    /// where glibc goes on to the terminal.
    fn login_by_uid<W: World>(
        &self,
        world: &W,
        errno: &mut Errno,
    ) -> Option<Result<Vec<u8>, Errno>> {
        let strict = self.0.switches.has(Switch::UnknownLoginUidFails);
        let uid = match record_errno(errno, login::login_uid(world).map_err(Errno::from)) {
            Err(error)
                if strict && matches!(error.0, libc::EMFILE | libc::ENFILE | libc::ENOMEM) =>
            {
                return Some(Err(error));
            }
            other => other.ok()??,
        };
        match uid {
            u32::MAX if self.0.switches.has(Switch::UnsetLoginUidFallsBack) => None,
            u32::MAX => Some(record_errno(errno, Err(Errno::NXIO))),
            uid => {
                let name = look_up_user(self, world, uid, None, errno, name_of)
                    .and_then(|name| name.ok_or(Errno::NOENT));
                Some(name).filter(|name| name.is_ok() || strict)
            }
        }
    }

    /// Finds the login name in utmp, by the terminal on standard input (quirk
    /// login-by-descriptor-0).
    fn login_by_terminal(
        world: &impl World,
        is_non_reentrant: bool,
        errno: &mut Errno,
    ) -> Result<Vec<u8>, Errno> {
        let terminal = record_errno(errno, world.terminal(0).map_err(Errno::from))?;
        // Quirks login-sets-errno and login-takes-getty.
        *errno = Errno::NOENT;
        let session =
            || login::session(world, &terminal.line, &[libc::USER_PROCESS, libc::LOGIN_PROCESS]);
        let name = record_errno(errno, session().or_else(|_| session()).map_err(Errno::from))?;
        if name.is_none() && !is_non_reentrant {
            *errno = Errno(libc::ESRCH);
        }
        name.ok_or(Errno::NOENT)
    }
}

impl<W: World> Behaviour<W> for Glibc {
    fn lookup(&self, world: &W, kind: Kind, key: Key<'_>, caller: &mut Caller<'_>) -> Answer {
        // Quirk compat-hidden-from-lookups.
        let wanted = |fields: &Fields<'_>| key.matches(fields) && !line::is_compat(fields.name());
        let answer = open(world, kind)
            .and_then(|mut file| self.scan(kind, &mut file, caller, &mut None, wanted));
        // Quirk lookup-zeroes-errno.
        *caller.errno = answer.err().unwrap_or(Errno::NONE);
        answer
    }

    /// Quirk rewind-keeps-file.
    fn rewind(&self, world: &W, kind: Kind, cursor: &mut Cursor<W>, errno: &mut Errno) {
        let _ = record_errno(
            errno,
            ensure_open(world, kind, cursor).and_then(|file| Ok(file.rewind()?)),
        );
    }

    fn next(
        &self,
        world: &W,
        kind: Kind,
        cursor: &mut Cursor<W>,
        caller: &mut Caller<'_>,
    ) -> Answer {
        let file = match ensure_open(world, kind, cursor) {
            Ok(file) => file,
            // A non-reentrant call does report that it has no memory for its result.
            Err(Errno::NOMEM) if caller.room.is_none() => {
                return record_errno(caller.errno, Err(Errno::NOMEM));
            }
            // Quirk enumeration-error-is-end.
            Err(_) => return Ok(false),
        };
        let answer = self.read_next(kind, file, caller, &mut None, |size| 2 * size);
        match record_errno(caller.errno, answer) {
            Err(error) if error != Errno::RANGE => Ok(false),
            other => other,
        }
    }

    fn read(&self, kind: Kind, stream: &mut dyn LineSource, caller: &mut Caller<'_>) -> Answer {
        // Quirk plain-stream-needs-seek.
        if caller.room.is_none() && !stream.seekable() {
            return record_errno(caller.errno, Err(Errno::SPIPE));
        }
        let mut leftover_errno = None;
        let answer = self.read_next(kind, stream, caller, &mut leftover_errno, |size| size + 1024);
        // Quirk stream-sets-errno.
        match answer {
            Ok(false) => *caller.errno = Errno::NOENT,
            _ => *caller.errno = leftover_errno.unwrap_or(*caller.errno),
        }
        record_errno(caller.errno, answer)
    }

    fn put(&self, draft: &Draft<'_>) -> Result<Vec<u8>, Errno> {
        let separator = |byte: &u8| matches!(byte, b':' | b'\n');
        let name = draft.text[0].ok_or(Errno::INVAL)?;
        // Quirk put-cleans-gecos.
        let gecos = draft.text[2].unwrap_or_default().iter();
        let gecos = heap::collected(gecos.map(|byte| if separator(byte) { b' ' } else { *byte }))?;
        let mut draft = Draft { members: heap::copied(&draft.members)?, ..*draft };
        draft.text[2] = Some(&gecos);
        // Quirk put-checks-separators-only.
        if draft.text.iter().flatten().chain(&draft.members).any(|text| text.iter().any(separator))
            || draft.members.iter().any(|member| member.contains(&b','))
        {
            return Err(Errno::INVAL);
        }
        // Quirk put-drops-compat-ids.
        if line::is_compat(name) { draft.join_with_ids([b"", b""]) } else { draft.join() }
    }

    fn getpw(&self, world: &W, uid: u32, errno: &mut Errno) -> Option<Vec<u8>> {
        look_up_user(self, world, uid, HELPER_BUFFER, errno, line_of).ok()?
    }

    fn group_list(&self, world: &W, user: &[u8], base: u32, errno: &mut Errno) -> Option<Vec<u32>> {
        let mut gids = record_errno(errno, heap::copied(&[base])).ok()?;
        // Quirk grouplist-hides-errors.
        let Ok(mut file) = record_errno(errno, open(world, Kind::Group)) else { return Some(gids) };
        while let Ok(raw @ [_, ..]) = record_errno(errno, file.peek().map_err(Errno::from)) {
            // Quirk grouplist-reads-raw-lines.
            let mut leftover_errno = None;
            let fields =
                line::parse(self.0, Kind::Group, until(b'\n', until(0, raw)), &mut leftover_errno);
            // Quirk grouplist-leaves-erange.
            if leftover_errno.is_some()
                || fields
                    .is_some_and(|group| (group.members().count() + 2) * self.0.word > FIRST_BUFFER)
            {
                *errno = Errno::RANGE;
            }
            // Quirk grouplist-repeats-gids.
            let listed = fields.filter(|group| group.ids[0] != base && group.has_member(user));
            record_errno(
                errno,
                heap::extend(&mut gids, listed.map(|group| group.ids[0]).as_slice()),
            )
            .ok()?;
            let length = raw.len();
            file.consume(length);
        }
        Some(gids)
    }

    fn login(&self, world: &W, size: Option<usize>, errno: &mut Errno) -> Result<Vec<u8>, Errno> {
        let name = match self.login_by_uid(world, errno) {
            Some(name) => name?,
            None => Self::login_by_terminal(world, size.is_none(), errno)?,
        };
        // Quirk login-name-32.
        record_errno(errno, within_size(name, size.or(Some(LOGIN_BUFFER))))
    }

    fn cuserid(&self, world: &W, size: Option<usize>, errno: &mut Errno) -> Option<Vec<u8>> {
        let name = look_up_user(self, world, world.effective_uid(), HELPER_BUFFER, errno, name_of);
        let mut name = name.ok().flatten().or(size.map(|_| Vec::new()))?;
        // Quirk cuserid-cuts-name.
        name.truncate(8);
        Some(name)
    }
}
