//! pwgrp's own behaviour. errno changes only on an error, and a call needs only the room that its
//! own entry takes.

use super::behaviour::{
    Answer, Behaviour, Caller, line_of, look_up_user, name_of, record_errno, within_size,
};
use super::variant::Dialect;
use crate::errno::Errno;
use crate::scan::{LineSource, scan};
use crate::search::{self, Key};
use crate::syntax::{self, Draft, Fields, Kind};
use crate::world::{Source, World};
use crate::{heap, login, pack};

/// The `posix` dialect.
pub(super) struct Posix(pub Dialect);

impl Posix {
    /// Gives the entry to the caller, or fails with ERANGE if it does not fit.
    fn deliver(&self, fields: &Fields<'_>, caller: &mut Caller<'_>) -> Result<(), Errno> {
        match caller.room {
            Some(room) if room.size < pack::need(fields, room.address, self.0.word) => {
                Err(Errno::RANGE)
            }
            _ => (caller.deliver)(fields),
        }
    }

    fn find(
        &self,
        world: &impl World,
        kind: Kind,
        key: Key<'_>,
        caller: &mut Caller<'_>,
    ) -> Answer {
        let file = world.open(Source::Database(kind))?;
        let found = scan(file, |file| {
            search::find(file, kind, key, |fields| self.deliver(fields, caller))
        })?;
        Ok(found.transpose()?.is_some())
    }

    /// Delivers the next record of `stream`, skipping lines that are not records.
    fn take(&self, kind: Kind, stream: &mut dyn LineSource, caller: &mut Caller<'_>) -> Answer {
        loop {
            let line = stream.peek()?;
            if line.is_empty() {
                return Ok(false);
            }
            let (length, parsed) = (line.len(), syntax::parse(kind, line));
            if let Ok(fields) = &parsed {
                // An entry that does not fit stays in the stream for the next call.
                self.deliver(fields, caller)?;
                stream.consume(length);
                return Ok(true);
            }
            stream.consume(length);
        }
    }
}

impl<W: World> Behaviour<W> for Posix {
    fn lookup(&self, world: &W, kind: Kind, key: Key<'_>, caller: &mut Caller<'_>) -> Answer {
        let answer = self.find(world, kind, key, caller);
        record_errno(caller.errno, answer)
    }

    fn read(&self, kind: Kind, stream: &mut dyn LineSource, caller: &mut Caller<'_>) -> Answer {
        let answer = self.take(kind, stream, caller);
        record_errno(caller.errno, answer)
    }

    fn put(&self, draft: &Draft<'_>) -> Result<Vec<u8>, Errno> {
        draft.unwritable_field().map_or_else(|| draft.join(), |_| Err(Errno::INVAL))
    }

    fn getpw(&self, world: &W, uid: u32, errno: &mut Errno) -> Option<Vec<u8>> {
        let line = look_up_user(self, world, uid, None, errno, line_of).ok()?;
        record_errno(errno, line.ok_or(Errno::NOENT)).ok()
    }

    fn group_list(&self, world: &W, user: &[u8], base: u32, errno: &mut Errno) -> Option<Vec<u32>> {
        let list = match world.open(Source::Database(Kind::Group)).map_err(Errno::from) {
            Ok(file) => {
                scan(file, |file| search::group_list(file, user, base)).map_err(Errno::from)
            }
            Err(Errno::NOENT) => heap::copied(&[base]),
            Err(error) => Err(error),
        };
        record_errno(errno, list).ok()
    }

    fn login(&self, world: &W, size: Option<usize>, errno: &mut Errno) -> Result<Vec<u8>, Errno> {
        // No buffer can be asked to hold a name that LOGIN_NAME_MAX does not allow.
        let bound = Some(self.0.login_name_max() as usize);
        let name = login::find(world)
            .and_then(|name| within_size(name, bound).or(Err(Errno(libc::ENAMETOOLONG))));
        record_errno(errno, name.and_then(|name| within_size(name, size)))
    }

    fn cuserid(&self, world: &W, size: Option<usize>, errno: &mut Errno) -> Option<Vec<u8>> {
        let name =
            look_up_user(self, world, world.effective_uid(), None, errno, name_of).ok().flatten();
        // A name cut to fit could be somebody else's.
        name.and_then(|name| record_errno(errno, within_size(name, size)).ok())
            .or(size.map(|_| Vec::new()))
    }
}
