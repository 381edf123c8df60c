//! What a dialect says each call of a run will give. It runs pwgrp on a model of the world, in
//! memory, with no system call. `docs/dialects.md` states what cannot be predicted, and why.

mod world;

use std::cell::Cell;
use std::sync::Arc;

use pwgrp::engine::{
    Behaviour, Caller, Cursor, Dialect, Draft, Errno, Family, Fields, Key, LineSource, Room,
    Scanner,
};

use self::world::{Model, OpenFile, Stream};
use crate::model::case::{Call, Case, Content, Descriptor, Edge, Fault, File, Stage, StreamSource};
use crate::model::entry::{Entry, Field};
use crate::model::function::{Db, Function, Shape};
use crate::model::libc::provides;
use crate::model::transcript::{Ending, Event, Flaws, Observed, Pointer, Seen, Value};

pub enum Prediction {
    Exactly(Seen),
    /// The event is no call, or what it gives depends on more than the dialect models.
    Unknown,
    /// The libc has damaged its own memory through a known quirk, and may now do anything.
    Undefined,
}

impl Prediction {
    pub fn seen(&self) -> Option<&Seen> {
        if let Self::Exactly(seen) = self { Some(seen) } else { None }
    }
}

/// A prediction for each event. `reused` says that the process may have run other cases before.
pub fn run(dialect: Dialect, case: &Case, run: &[Event], reused: bool) -> Vec<Prediction> {
    let files = case.files.clone().map(File::Content);
    let mut state = State {
        dialect,
        world: Model { files, login: Arc::default(), taken: [None; 2], fault: Cell::new(None) },
        cursors: Default::default(),
        streams: Default::default(),
        unsure: [false; 2],
        written: Vec::new(),
        full: false,
        storage: [0; Function::COUNT],
        storage_unsure: reused,
        undefined: false,
        blind: false,
    };
    let next = |event| match state.event(event) {
        _ if state.undefined => Prediction::Undefined,
        seen => seen.map_or(Prediction::Unknown, Prediction::Exactly),
    };
    run.iter().map(next).collect()
}

struct State {
    dialect: Dialect,
    world: Model,
    cursors: [Cursor<Model>; 2],
    streams: [Option<Stream>; 2],
    /// Enumerations whose position or buffered bytes are not known, until they are closed.
    unsure: [bool; 2],
    written: Vec<u8>,
    full: bool,
    /// The least that each plain function's static buffer has grown to.
    storage: [usize; Function::COUNT],
    /// Whether calls that were not followed may have grown those further.
    storage_unsure: bool,
    undefined: bool,
    /// Whether something has happened that no dialect models: nscd, failing memory, cancellation.
    blind: bool,
}

impl State {
    fn event(&mut self, event: &Event) -> Option<Seen> {
        match event {
            Event::Stage(stage) => self.stage(stage),
            Event::Call(observed) => return self.observed(observed),
            Event::Threads { plan, .. } | Event::Soak { plan, .. } => {
                plan.actions.iter().for_each(|action| self.lose(&action.call))
            }
            Event::Reread(_) | Event::Repeating(_) => {}
        }
        None
    }

    fn disturb(&mut self, source: StreamSource) {
        self.streams
            .iter_mut()
            .flatten()
            .filter(|stream| stream.source == source)
            .for_each(|stream| stream.unsure = true);
    }

    /// Gives up on the position that `call` moves.
    fn lose(&mut self, call: &Call) {
        self.storage_unsure = true;
        match (call.function.shape(), &mut self.streams[usize::from(call.stream)]) {
            (Shape::Next | Shape::Rewind, _) => self.unsure[call.function.db() as usize] = true,
            (Shape::Read, Some(stream)) => stream.unsure = true,
            _ => {}
        }
    }

    fn stage(&mut self, stage: &Stage) {
        match *stage {
            Stage::File { db, ref file, in_place } => {
                if in_place {
                    // Old and new bytes may now meet in one line.
                    let reading = self.cursors[db as usize].is_some()
                        || self
                            .streams
                            .iter()
                            .flatten()
                            .any(|it| it.source == StreamSource::File(db));
                    self.undefined |= reading
                        && file.bytes().contains(&0)
                        && self.dialect.is_undefined_on(db, b",\0,");
                    self.unsure[db as usize] |= self.cursors[db as usize].is_some();
                    self.disturb(StreamSource::File(db));
                }
                self.world.files[db as usize] = file.clone();
            }
            Stage::Daemon { .. } => self.blind = true,
            Stage::Login(ref login) => self.world.login = login.clone(),
            Stage::Open { stream, source } => {
                let file = match source {
                    StreamSource::File(db) => self.world.files[db as usize].clone(),
                    StreamSource::Pipe(db) => File::Content(Content::new(
                        db,
                        self.world.files[db as usize].bytes().to_vec(),
                    )),
                    StreamSource::Written => {
                        File::Content(Content::new(Db::Passwd, self.written.clone()))
                    }
                };
                let lines = Box::new(Scanner::new(OpenFile { file: file.clone(), position: 0 }));
                self.streams[usize::from(stream)] =
                    Some(Stream { lines, file, source, unsure: false });
            }
            Stage::Seek { stream } => {
                if let Some(stream) = &mut self.streams[usize::from(stream)] {
                    stream.unsure |= !stream.seekable() || stream.lines.rewind().is_err();
                }
            }
            Stage::Sink { full } => {
                self.full = full;
                if !full {
                    self.written.clear();
                    self.disturb(StreamSource::Written);
                }
            }
        }
    }

    fn give_up(&mut self, function: Function, storage: usize) -> Option<Seen> {
        (self.storage[function.index()], self.storage_unsure) = (storage, true);
        None
    }

    /// Whether the call may read a file on which the libc's behaviour is undefined.
    fn risky(&self, call: &Call) -> bool {
        let (db, stream) = (call.function.db(), self.streams[usize::from(call.stream)].as_ref());
        let undefined = |file: &File| self.dialect.is_undefined_on(db, file.bytes());
        match call.function.shape() {
            Shape::Put | Shape::Close | Shape::Rewind => false,
            Shape::Read => stream.is_some_and(|stream| {
                undefined(&stream.file)
                    || (stream.unsure && undefined(&self.world.files[db as usize]))
            }),
            _ => undefined(&self.world.files[db as usize]),
        }
    }

    fn observed(&mut self, observed: &Observed) -> Option<Seen> {
        let (call, db) = (&observed.call, observed.call.function.db() as usize);
        if call.edge != Edge::None {
            return None;
        }
        if !provides(self.dialect.family, call.function) {
            return Some(Seen {
                ending: Ending::Unsupported,
                errno: call.errno,
                ..Seen::default()
            });
        }
        self.undefined |= self.risky(call);
        self.blind |=
            observed.fault.is_some_and(|it| it.cancels() || matches!(it, Fault::Memory { .. }));
        if self.blind {
            return None;
        }
        let struck = observed.struck();
        let single = !call.function.is_sized()
            && !call.function.is_walk()
            && call.function.shape() != Shape::Login;
        match struck {
            Some(Fault::Open { nth, errno }) if single && errno != libc::EINTR => {
                self.world.fault.set(Some((nth - 1, errno)))
            }
            // musl's getlogin opens nothing, so no fault can touch it.
            Some(_)
                if self.dialect.family == Family::Musl && call.function.shape() == Shape::Login => {
            }
            Some(_) => {
                self.lose(call);
                return None;
            }
            None => {}
        }
        let storage = self.storage[call.function.index()];
        let was_open = self.cursors[db].is_some();
        let mut seen = self.dialect.with(|library| self.call(library, call))?;
        if was_open != self.cursors[db].is_some() {
            let free = |fd: &usize| {
                self.world.login.descriptors[*fd] == Descriptor::Closed
                    && !self.world.taken.contains(&Some(*fd))
            };
            self.world.taken[db] = (0..3).find(free).filter(|_| !was_open);
        }
        // A buffer that had grown already does not grow now, and so leaves errno alone.
        if self.storage_unsure
            && self.storage[call.function.index()] > storage
            && seen.errno == libc::ERANGE
            && observed.errno_kept()
        {
            seen.errno = call.errno;
        }
        self.world.fault.set(None);
        match call.function.shape() {
            Shape::Close => self.unsure[db] = false,
            // glibc's rewind keeps the file open, and so keeps whatever is unsure about it.
            Shape::Rewind if self.dialect.family != Family::Glibc => self.unsure[db] = false,
            Shape::Login
                if self.dialect.family == Family::Glibc
                    && self.unsure.contains(&true)
                    && self.world.login.descriptors[0] == Descriptor::Closed =>
            {
                return None;
            }
            Shape::Next | Shape::Rewind if self.unsure[db] => {
                return self.give_up(call.function, storage);
            }
            Shape::Read if self.streams[usize::from(call.stream)].as_ref()?.unsure => {
                return self.give_up(call.function, storage);
            }
            _ => {}
        }
        // A size that is cut to an `int` has lines read in pieces. Not every run looks at the stream.
        if self.dialect.family == Family::Glibc && i32::try_from(call.size).is_err() {
            seen.flaws = observed.seen.flaws & Flaws::MID_LINE;
        }
        // Descriptors are predicted too, unless an enumeration has been lost track of.
        let open = self.cursors.iter().flatten().count() as u8;
        seen.held = if self.unsure.contains(&true) { observed.seen.held } else { open };
        Some(seen)
    }

    fn call(&mut self, library: &dyn Behaviour<Model>, call: &Call) -> Option<Seen> {
        let (function, db, size) =
            (call.function, call.function.db(), usize::try_from(call.size).ok()?);
        let (mut seen, mut errno) = (Seen::default(), Errno(call.errno));
        let text = |seen: &mut Seen, text: Option<Vec<u8>>| {
            seen.pointer = if text.is_some() && !function.is_sized() && function != Function::GETPW
            {
                Pointer::Set
            } else {
                Pointer::Null
            };
            seen.value = text.map_or(Value::None, Value::Text);
        };
        match function.shape() {
            Shape::ByName | Shape::ById | Shape::Next | Shape::Read => {
                self.entry(library, call, &mut seen, &mut errno)?
            }
            Shape::Rewind => {
                library.rewind(&self.world, db, &mut self.cursors[db as usize], &mut errno)
            }
            Shape::Close => self.cursors[db as usize] = None,
            Shape::Put => {
                let refusal = if self.full { Err(Errno(libc::ENOSPC)) } else { Ok(()) };
                let line = library
                    .put(&draft(call.entry.as_ref()?))
                    .and_then(|line| refusal.map(|()| [&line[..], b"\n"].concat()));
                (seen.status, errno) =
                    line.as_ref().map_or_else(|&error| (-1, error), |_| (0, errno));
                let line = line.unwrap_or_default();
                self.written.extend(&line);
                self.disturb(StreamSource::Written);
                seen.value = Value::Written(line);
            }
            Shape::Getpw => {
                text(&mut seen, library.getpw(&self.world, call.id, &mut errno));
                seen.status = -i32::from(seen.value == Value::None);
            }
            Shape::GroupList => {
                let gids = library.group_list(&self.world, call.name(), call.id, &mut errno);
                let count = gids.as_ref().map_or(size, Vec::len) as i32;
                let gids = gids.filter(|gids| gids.len() <= size);
                seen.status = if gids.is_some() { count } else { -1 };
                seen.value = Value::Groups { count, gids: gids.unwrap_or_default() };
            }
            Shape::Login => {
                let name =
                    library.login(&self.world, function.is_reentrant().then_some(size), &mut errno);
                seen.status = name
                    .as_ref()
                    .err()
                    .filter(|_| function.is_reentrant())
                    .map_or(0, |error| error.0);
                text(&mut seen, name.ok());
            }
            Shape::Cuserid => text(
                &mut seen,
                library.cuserid(
                    &self.world,
                    (size > 0).then(|| self.dialect.cuserid_size()),
                    &mut errno,
                ),
            ),
            Shape::Sysconf if call.id == 2 => seen.status = self.dialect.login_name_max() as i32,
            Shape::Sysconf => seen.status = self.dialect.size_hint() as i32,
        }
        Some(Seen { errno: errno.0, ..seen })
    }

    fn entry(
        &mut self,
        library: &dyn Behaviour<Model>,
        call: &Call,
        seen: &mut Seen,
        errno: &mut Errno,
    ) -> Option<()> {
        let (function, db) = (call.function, call.function.db());
        let deliver = &mut |fields: &Fields<'_>| {
            let text = fields.text.map(Field::from);
            (seen.pointer, seen.value) = (
                Pointer::Set,
                Value::Entry(match db {
                    Db::Passwd => Entry::new(db, fields.ids, text),
                    Db::Group => Entry::new(
                        db,
                        fields.ids,
                        [text[0], text[1], Field::Text(b"")]
                            .into_iter()
                            .chain(fields.members().map(Field::Text)),
                    ),
                }),
            );
            Ok(())
        };
        let room = function
            .is_reentrant()
            .then_some(Room { size: call.size as usize, address: call.offset.into() });
        let caller = &mut Caller { room, errno, storage: self.storage[function.index()], deliver };
        let answer = match function.shape() {
            Shape::ByName => library.lookup(&self.world, db, Key::Name(call.name()), caller),
            Shape::ById => library.lookup(&self.world, db, Key::Id(call.id), caller),
            Shape::Next => library.next(&self.world, db, &mut self.cursors[db as usize], caller),
            _ => library.read(db, self.streams[usize::from(call.stream)].as_mut()?, caller),
        };
        self.storage[function.index()] = caller.storage;
        seen.status = match answer {
            _ if room.is_none() => 0,
            Ok(false) if function.is_walk() => libc::ENOENT,
            Ok(_) => 0,
            Err(error) => error.0,
        };
        Some(())
    }
}

fn draft(entry: &Entry) -> Draft<'_> {
    let mut fields = entry.fields().take(if entry.db == Db::Passwd { 5 } else { 2 });
    let text = [(); 5].map(|()| fields.next().and_then(Field::text));
    Draft { kind: entry.db, text, ids: entry.ids, members: entry.members().collect() }
}
