//! One guarded call.

use std::ffi::{c_char, c_int};
use std::io;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::cancel;
use super::descriptors::{Descriptors, OUTPUT};
use super::exhaustion::MemoryExhaustion;
use super::frame::{Frame, invoke};
use super::library::Library;
use super::memory::{
    Buffer, GUARD, GUARD_BYTE, Mapping, Readable, Reader, intact, page, protect, struct_size,
};
use super::module::Direct;
use super::process::Heartbeat;
use super::stepping::StepRole;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::transcript::{FILL_BYTE, Flaws};
use crate::run::wire::{Op, Record, condition, place, pointer, route, status};

/// How often getgrouplist may ask for more room in one action.
const MOST_RETRIES: u32 = 8;

/// One thread's side of a call.
pub struct Caller<'a> {
    pub library: &'a Library,
    pub heartbeat: &'a Heartbeat,
    /// The two input streams and the output stream, as `FILE *`.
    pub files: [usize; 3],
    /// Holds the caller's struct between guards, alone on its page.
    pub frame: Mapping,
    /// How many more calls find the frame protected. See `threads::run`.
    pub pauses: u32,
    pub part: StepRole,
    /// The most bytes that are read of one result: a few times all that the process has been sent.
    pub most: usize,
    /// In a hasty case: what has been readable, and is taken to be so still.
    pub persistent_mode: Option<Readable>,
    /// Whether the descriptors are left for the next operation to look at.
    pub defers: bool,
    buffer: Buffer,
    /// Holds the name of a fenced call.
    name: Buffer,
    statics: [usize; 5],
    arguments: Arguments,
    blob: Vec<u8>,
    out: Vec<u8>,
}

/// A writable copy of a call's strings, with the struct that `put*ent` is given.
#[derive(Default)]
pub struct Arguments {
    text: Vec<u8>,
    /// A pointer to each string, then null pointers.
    table: Vec<usize>,
}

impl Arguments {
    pub fn fill(&mut self, op: &Op<'_>) {
        self.text.clear();
        op.strings.iter().for_each(|string| self.text.extend_from_slice(string));
        self.table.clear();
        self.table.extend(Self::pointers(self.text.as_mut_ptr() as usize, op));
    }

    fn pointers(start: usize, op: &Op<'_>) -> impl Iterator<Item = usize> {
        let step =
            |next: &mut usize, string: &&[u8]| Some(std::mem::replace(next, *next + string.len()));
        op.strings.iter().scan(start, step).chain([0; 5])
    }

    fn unchanged(&self, op: &Op<'_>) -> bool {
        self.text.iter().eq(op.strings.iter().copied().flatten())
            && self.table.iter().copied().eq(Self::pointers(self.text.as_ptr() as usize, op))
    }

    /// Builds the struct for `put*ent` at the start of `frame`.
    pub fn build(&mut self, db: Db, op: &Op<'_>, frame: &mut [u8]) {
        let at = |index: usize| self.table[index] as *mut c_char;
        let (name, password, gecos, dir, shell) = (at(0), at(1), at(2), at(3), at(4));
        let (pw_uid, pw_gid, gr_mem) = (op.id, op.id2, self.table[3..].as_mut_ptr().cast());
        let frame = frame[..struct_size(db)].as_mut_ptr();
        // SAFETY: the frame has just been cut to the size of the struct.
        unsafe {
            match db {
                Db::Passwd => frame.cast::<libc::passwd>().write_unaligned(libc::passwd {
                    pw_name: name,
                    pw_passwd: password,
                    pw_uid,
                    pw_gid,
                    pw_gecos: gecos,
                    pw_dir: dir,
                    pw_shell: shell,
                }),
                Db::Group => frame.cast::<libc::group>().write_unaligned(libc::group {
                    gr_name: name,
                    gr_passwd: password,
                    gr_gid: op.id,
                    gr_mem,
                }),
            }
        }
    }
}

impl<'a> Caller<'a> {
    pub fn new(library: &'a Library, heartbeat: &'a Heartbeat) -> io::Result<Self> {
        let frame = Mapping::new(1, libc::MAP_PRIVATE)?;
        let (buffer, name, arguments, blob, out) = Default::default();
        Ok(Self {
            library,
            heartbeat,
            files: [0; 3],
            frame,
            pauses: 0,
            part: StepRole::None,
            most: library.least_read(),
            persistent_mode: None,
            defers: false,
            buffer,
            name,
            statics: [0; 5],
            arguments,
            blob,
            out,
        })
    }

    /// Makes the call, with its retries and repeats. Threads pass no `descriptors`.
    pub fn perform(
        &mut self,
        index: u32,
        op: &Op<'_>,
        mut descriptors: Option<&mut Descriptors>,
        commit: &mut dyn FnMut(&[u8]),
    ) {
        let Some(function) = Function::from_code(op.code) else { return };
        let (mut size, mut left, limit) = (op.size, op.repeat, u64::from(op.grow_to));
        let mut retries = 0..MOST_RETRIES;
        while left > 0 {
            let mut record = Record { size, ..Record::new(index, status::RETURNED) };
            self.blob.clear();
            let is_amid = self.persistent_mode.is_some() && (2..op.repeat).contains(&left);
            if let Err(status) =
                self.once(function, op, descriptors.as_deref_mut(), is_amid, &mut record)
            {
                record.status = status;
            }
            self.out.clear();
            record.encode(&self.blob, &mut self.out);
            commit(&self.out);
            let needed = u64::from(record.ids[0]);
            match (function == Function::GETGROUPLIST, record.returned) {
                _ if record.status != status::RETURNED => return,
                (true, ..0) if needed > size && needed <= limit && retries.next().is_some() => {
                    size = needed
                }
                (false, libc::ERANGE) if size < limit => size = (2 * size).max(1),
                (_, 0) if record.pointer == pointer::SET => left -= 1,
                _ => return,
            }
        }
    }

    fn once(
        &mut self,
        function: Function,
        op: &Op<'_>,
        mut descriptors: Option<&mut Descriptors>,
        is_amid: bool,
        record: &mut Record,
    ) -> Result<(), u32> {
        let address = self.library.address(function).ok_or(status::UNSUPPORTED)?;
        let (db, shape) = (function.db(), function.shape());
        let file = self.files[if shape == Shape::Put { OUTPUT } else { op.stream as usize % 2 }];
        if file == 0 && matches!(shape, Shape::Read | Shape::Put) {
            return Err(status::SKIPPED);
        }
        let room = match shape {
            Shape::GroupList => Some(record.size * 4),
            Shape::Cuserid => (record.size > 0).then_some(self.library.cuserid_size as u64),
            _ => (function.is_reentrant() || shape == Shape::Getpw).then_some(record.size),
        };
        let placed = |wanted| op.id2 == wanted && shape != Shape::Put;
        let fenced = placed(place::FENCED);
        let offset = (!fenced).then_some(op.offset as usize % 16);
        let lent =
            room.map(|size| self.buffer.lend(size, offset).ok_or(status::SKIPPED)).transpose()?;
        let (fills_struct, end) =
            (function.is_reentrant() && function.yields_entry(), GUARD + struct_size(db));
        self.arguments.fill(op);
        let bytes = self.frame.bytes();
        bytes[..end + GUARD].fill(GUARD_BYTE);
        bytes[GUARD..end].fill(FILL_BYTE);
        let given = (shape == Shape::Put).then(|| {
            self.arguments.build(db, op, &mut bytes[GUARD..]);
            bytes[GUARD..end].to_vec()
        });
        let (entry, untouched) = (self.frame.start + GUARD, self.frame.start + 2048);
        let (buffer, size) = lent.unwrap_or_default();
        let result = if fills_struct { untouched } else { 0 };
        let name = match op.strings.first().filter(|_| fenced) {
            Some(name) => self.name.fence(name).ok_or(status::SKIPPED)?,
            None => self.arguments.table[0],
        };
        let count = if placed(place::NEGATIVE_COUNT) { -1 } else { record.size as c_int };
        let array = if placed(place::NULL_ARRAY) { 0 } else { buffer };
        let mut frame = Frame { name, entry, buffer: array, size, file, result, count };
        let (library, mut direct) = (self.library, None::<Direct>);
        if let Some(descriptors) = &mut descriptors {
            descriptors.before(function, self.persistent_mode.is_some());
        }

        self.heartbeat.begin(record.op, op, record.size);
        let walled = placed(place::FENCED_START) || placed(place::NEGATIVE_COUNT);
        let wall = lent.filter(|_| walled).map(|_| buffer - page());
        wall.inspect(|&wall| protect(wall, libc::PROT_NONE));
        let (status, changed) = self.under_conditions(op, &mut || {
            // SAFETY: errno is this thread's. The frame holds only memory that was made for this
            // call; what a faulty libc does with it costs this process, which exists for that.
            (record.returned, record.errno) = unsafe {
                *libc::__errno_location() = op.errno;
                match library.module() {
                    Some(module) if op.stream & route::DIRECT != 0 => {
                        let it = direct.insert(module.call(function, op, &mut frame));
                        (it.returned, it.errnop)
                    }
                    module => {
                        if module.is_some_and(|it| it.needs_opening(function, op)) {
                            library.turn(db, Shape::Rewind);
                            *libc::__errno_location() = op.errno;
                        }
                        (invoke(address, function, op.id, &mut frame), *libc::__errno_location())
                    }
                }
            }
        });
        wall.inspect(|&wall| protect(wall, libc::PROT_READ | libc::PROT_WRITE));
        if changed {
            record.flaws = Flaws::CHANGED_CANCELLATION.bits();
        }
        if status != status::RETURNED {
            self.statics = [0; 5];
            if let Some(descriptors) = descriptors {
                descriptors.count(record);
                if shape == Shape::Put {
                    descriptors.take_written(&mut Vec::new());
                }
            }
            return Err(status);
        }

        let bytes = self.frame.bytes();
        let mut flaws = if lent.is_some() { self.buffer.damage() } else { Flaws::empty() };
        let is_short = shape == Shape::GroupList && record.returned < 0 && frame.count > count;
        flaws.set(Flaws::ARRAY_UNFILLED, is_short && self.buffer.has_unfilled_gid());
        if let Some(it) = direct {
            record.flaws |= it.flaws.bits() | u32::from(it.status.0 as u16) << route::STATUS_SHIFT;
        }
        flaws.set(
            Flaws::WROTE_AROUND_STRUCT,
            fills_struct && !(intact(&bytes[..GUARD]) && intact(&bytes[end..][..GUARD])),
        );
        flaws.set(
            Flaws::CHANGED_ARGUMENT,
            !self.arguments.unchanged(op) || given.is_some_and(|given| given != bytes[GUARD..end]),
        );
        record.pointer = match frame.result {
            0 => pointer::NULL,
            result if fills_struct && result == untouched => pointer::UNTOUCHED,
            result if fills_struct && result != entry => pointer::ELSEWHERE,
            result if !fills_struct && lent.is_some() && result != buffer => pointer::ELSEWHERE,
            _ => pointer::SET,
        };
        if let Some(descriptors) = &mut descriptors {
            let goes_on = is_amid && record.returned == 0 && record.pointer == pointer::SET;
            if self.defers || goes_on {
                descriptors.repeat_count(record)
            } else {
                descriptors.count(record)
            }
            self.files = descriptors.files();
            let is_asked = shape == Shape::Read && op.id == 1 && self.persistent_mode.is_none();
            if is_asked && record.pointer == pointer::SET && descriptors.is_mid_line(op) {
                flaws |= Flaws::MID_LINE;
            }
        }
        if let Some(slot) = function.static_slot() {
            self.statics[slot] = frame.result;
        }
        record.flaws |= (flaws | self.read_result(function, &frame, lent, record)).bits();
        if let Some(descriptors) = descriptors.filter(|_| shape == Shape::Put) {
            descriptors.take_written(&mut self.blob);
        }
        Ok(())
    }

    /// Runs `call` with the frame protected, in step, or as its condition asks. Gives the record's
    /// status, and whether it changed how its thread can be cancelled.
    fn under_conditions(&mut self, op: &Op<'_>, call: &mut dyn FnMut()) -> (u32, bool) {
        match op.condition {
            condition::CANCELLED..=condition::CANCELLED_LATER => {
                return cancel::run(op.condition, call);
            }
            spare @ condition::NO_MEMORY.. => {
                let Some(_famine) =
                    MemoryExhaustion::begin((spare - condition::NO_MEMORY) as usize)
                else {
                    return (status::SKIPPED, false);
                };
                call();
                return (status::RETURNED, false);
            }
            _ => {}
        }
        let pausing = self.pauses > 0;
        if pausing {
            self.pauses -= 1;
            protect(self.frame.start, libc::PROT_NONE);
        }
        let limit = (op.condition == condition::NO_DESCRIPTOR).then(|| getrlimit(Resource::Nofile));
        // Lowering the soft limit, and raising it to where it was, cannot fail.
        let set = |limit| setrlimit(Resource::Nofile, limit).ok();
        limit.map(|limit| set(Rlimit { current: Some(0), ..limit }));
        self.part.before_call();
        call();
        self.part.after_call();
        limit.map(set);
        if pausing {
            protect(self.frame.start, libc::PROT_READ | libc::PROT_WRITE);
        }
        (status::RETURNED, false)
    }

    fn read_result(
        &mut self,
        function: Function,
        frame: &Frame,
        lent: Option<(usize, usize)>,
        record: &mut Record,
    ) -> Flaws {
        let is_constant =
            |at, length| self.library.module().is_some_and(|it| it.image.is_constant(at, length));
        let mut reader = Reader::new(lent, self.most, &mut self.blob);
        (reader.is_constant, reader.readable) =
            (&is_constant, self.persistent_mode.unwrap_or_default());
        let delivered =
            record.returned == 0 && matches!(record.pointer, pointer::SET | pointer::ELSEWHERE);
        match function.shape() {
            _ if function.yields_entry() && delivered => {
                record.ids = reader.entry(function.db(), frame.result, frame.entry)
            }
            Shape::Login | Shape::Cuserid if delivered => {
                reader.buffer = lent.filter(|_| record.pointer == pointer::SET);
                reader.string(frame.result);
            }
            Shape::Login | Shape::Getpw if lent.is_some() && record.returned == 0 => {
                match frame.size {
                    0 => {
                        crate::model::entry::Field::Text(b"").encode(reader.blob);
                        reader.flaws |= Flaws::UNTERMINATED;
                    }
                    _ => drop(reader.string(frame.buffer)),
                }
            }
            Shape::GroupList => {
                record.ids[0] = frame.count as u32;
                reader.gids(if record.returned < 0 { 0 } else { frame.count.max(0) as usize });
            }
            _ => {}
        }
        self.persistent_mode = self.persistent_mode.map(|_| reader.readable);
        reader.flaws
    }

    pub fn reread(&mut self, index: u32, out: &mut Vec<u8>) {
        for (slot, &address) in self.statics.iter().enumerate().filter(|held| *held.1 != 0) {
            let mut record = Record { size: slot as u64, ..Record::new(index, status::RETURNED) };
            let mut reader = Reader::new(None, self.most, &mut self.blob);
            match slot {
                ..4 => record.ids = reader.entry(BOTH[slot % 2], address, 0),
                _ => drop(reader.string(address)),
            }
            record.encode(&self.blob, out);
        }
    }

    pub fn reset(&mut self) {
        self.library.end_enumerations();
        self.statics = [0; 5];
    }
}
