//! Makes one call of pwgrp in a simulated process, and records the result as an executor would.

use pwgrp::engine::{Behaviour, Caller, Cursor, Dialect, Draft, Errno, Fields, Key, Room};

use super::world::{SimulatedWorld, Stream};
use crate::judge::login::asks_for_login_name_max;
use crate::model::case::{Call, Case, Descriptor, StreamSource};
use crate::model::entry::{Entry, Field};
use crate::model::function::{Db, Function, Shape};
use crate::model::transcript::{CallResult, Pointer, Value};

/// pwgrp's functions in one dialect.
type Library<'a> = &'a dyn Behaviour<SimulatedWorld>;

/// The state that a libc and its caller keep between calls.
pub struct SimulatedProcess {
    dialect: Dialect,
    pub world: SimulatedWorld,
    /// The enumeration of each database. It is `None` while closed.
    pub cursors: [Cursor<SimulatedWorld>; 2],
    pub streams: [Option<Stream>; 2],
    /// What `put*ent` has written.
    pub written: Vec<u8>,
    pub sink_is_full: bool,
    /// The size that each non-reentrant function's static buffer has grown to, at the least.
    pub static_buffer_sizes: [usize; Function::COUNT],
}

impl SimulatedProcess {
    pub fn new(dialect: Dialect, case: &Case) -> Self {
        Self {
            dialect,
            world: SimulatedWorld::new(case),
            cursors: Default::default(),
            streams: Default::default(),
            written: Vec::new(),
            sink_is_full: false,
            static_buffer_sizes: [0; Function::COUNT],
        }
    }

    /// The stream that `call` names, if it is open.
    pub fn stream(&self, call: &Call) -> Option<&Stream> {
        self.streams[usize::from(call.stream)].as_ref()
    }

    /// Marks the streams that are open on `source`, which has changed.
    pub fn lose_track_of_streams(&mut self, source: StreamSource) {
        for stream in self.streams.iter_mut().flatten() {
            stream.is_untracked |= stream.source == source;
        }
    }

    /// Makes the call. Returns `None` if it cannot be made, such as on a stream that is not open.
    pub fn call(&mut self, call: &Call) -> Option<CallResult> {
        let db = call.function.db() as usize;
        let was_open = self.cursors[db].is_some();
        let seen = self.dialect.with(|library| self.dispatch(library, call))?;
        match (was_open, self.cursors[db].is_some()) {
            (false, true) => self.world.taken_descriptors[db] = self.free_standard_descriptor(),
            (true, false) => self.world.taken_descriptors[db] = None,
            _ => {}
        }
        Some(seen)
    }

    /// The lowest of descriptors 0 to 2 that is free, and so would be given to the next open.
    fn free_standard_descriptor(&self) -> Option<usize> {
        (0..3).find(|&fd| {
            self.world.login.descriptors[fd] == Descriptor::Closed
                && !self.world.taken_descriptors.contains(&Some(fd))
        })
    }

    fn dispatch(&mut self, library: Library<'_>, call: &Call) -> Option<CallResult> {
        let function = call.function;
        let db = function.db();
        let size = usize::try_from(call.size).ok()?;
        let mut errno = Errno(call.errno);
        let seen = match function.shape() {
            Shape::ByName | Shape::ById | Shape::Next | Shape::Read => {
                self.get_entry(library, call, &mut errno)?
            }
            Shape::Rewind => {
                library.rewind(&self.world, db, &mut self.cursors[db as usize], &mut errno);
                CallResult::default()
            }
            Shape::Close => {
                self.cursors[db as usize] = None;
                CallResult::default()
            }
            Shape::Put => self.put_entry(library, call.entry.as_ref()?, &mut errno),
            Shape::Getpw => match library.getpw(&self.world, call.id, &mut errno) {
                Some(line) => CallResult { value: Value::Text(line), ..CallResult::default() },
                None => returning(-1),
            },
            Shape::GroupList => {
                let gids = library.group_list(&self.world, call.name(), call.id, &mut errno);
                group_list_result(gids, size)
            }
            Shape::Login if function.is_reentrant() => {
                match library.login(&self.world, Some(size), &mut errno) {
                    Ok(name) => CallResult { value: Value::Text(name), ..CallResult::default() },
                    Err(error) => returning(error.0),
                }
            }
            Shape::Login => returning_name(library.login(&self.world, None, &mut errno).ok()),
            Shape::Cuserid => {
                let buffer_size = (size > 0).then(|| self.dialect.cuserid_size());
                returning_name(library.cuserid(&self.world, buffer_size, &mut errno))
            }
            Shape::Sysconf if asks_for_login_name_max(call) => {
                returning(self.dialect.login_name_max() as i32)
            }
            Shape::Sysconf => returning(self.dialect.size_hint() as i32),
        };
        Some(CallResult { errno: errno.0, ..seen })
    }

    /// Makes a lookup, or reads the next entry of an enumeration or a stream.
    fn get_entry(
        &mut self,
        library: Library<'_>,
        call: &Call,
        errno: &mut Errno,
    ) -> Option<CallResult> {
        let function = call.function;
        let db = function.db();
        let mut seen = CallResult::default();
        let deliver = &mut |fields: &Fields<'_>| {
            seen.pointer = Pointer::Set;
            seen.value = Value::Entry(entry_from(db, fields));
            Ok(())
        };
        let room = function
            .is_reentrant()
            .then_some(Room { size: call.size as usize, address: call.offset.into() });
        let storage = self.static_buffer_sizes[function.index()];
        let caller = &mut Caller { room, errno, storage, deliver };
        let found = match function.shape() {
            Shape::ByName => library.lookup(&self.world, db, Key::Name(call.name()), caller),
            Shape::ById => library.lookup(&self.world, db, Key::Id(call.id), caller),
            Shape::Next => library.next(&self.world, db, &mut self.cursors[db as usize], caller),
            _ => library.read(db, self.streams[usize::from(call.stream)].as_mut()?, caller),
        };
        self.static_buffer_sizes[function.index()] = caller.storage;
        if function.is_reentrant() {
            seen.status = match found {
                Ok(false) if function.is_enumeration() => libc::ENOENT,
                Ok(_) => 0,
                Err(error) => error.0,
            };
        }
        Some(seen)
    }

    fn put_entry(&mut self, library: Library<'_>, entry: &Entry, errno: &mut Errno) -> CallResult {
        let result = match library.put(&draft_from(entry)) {
            Ok(_) if self.sink_is_full => Err(Errno(libc::ENOSPC)),
            result => result,
        };
        let (status, output) = match result {
            Ok(line) => (0, [&line[..], b"\n"].concat()),
            Err(error) => {
                *errno = error;
                (-1, Vec::new())
            }
        };
        self.written.extend(&output);
        self.lose_track_of_streams(StreamSource::Written);
        CallResult { value: Value::Written(output), ..returning(status) }
    }
}

/// The result of a call that returns `status` and gives no data.
fn returning(status: i32) -> CallResult {
    CallResult { status, ..CallResult::default() }
}

/// The result of a call that returns a pointer to `name`, or NULL.
fn returning_name(name: Option<Vec<u8>>) -> CallResult {
    match name {
        Some(name) => {
            CallResult { pointer: Pointer::Set, value: Value::Text(name), ..CallResult::default() }
        }
        None => CallResult::default(),
    }
}

/// The result of getgrouplist with an array of `room` gids. `gids` is `None` after an error.
fn group_list_result(gids: Option<Vec<u32>>, room: usize) -> CallResult {
    let count = gids.as_ref().map_or(room, Vec::len) as i32;
    let (status, gids) = match gids {
        Some(gids) if gids.len() <= room => (count, gids),
        _ => (-1, Vec::new()),
    };
    CallResult { value: Value::Groups { count, gids }, ..returning(status) }
}

/// An entry of pwgrp's as a transcript holds it.
fn entry_from(db: Db, fields: &Fields<'_>) -> Entry {
    let strings = fields.text.map(Field::from);
    match db {
        Db::Passwd => Entry::new(db, fields.ids, strings),
        Db::Group => {
            let [name, password, ..] = strings;
            let gr_mem = Field::Text(b"");
            let members = fields.members().map(Field::Text);
            Entry::new(db, fields.ids, [name, password, gr_mem].into_iter().chain(members))
        }
    }
}

/// An entry as pwgrp's `put` takes it.
fn draft_from(entry: &Entry) -> Draft<'_> {
    // A group's only strings are its name and its password.
    let string_count = if entry.db == Db::Passwd { 5 } else { 2 };
    let mut strings = entry.fields().take(string_count);
    let text = std::array::from_fn(|_| strings.next().and_then(Field::text));
    Draft { kind: entry.db, text, ids: entry.ids, members: entry.members().collect() }
}
