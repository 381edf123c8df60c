//! Makes one call inside guards, and reports what it did.
//!
//! A call has three phases: `prepare` lays out its memory, `invoke_guarded` makes it, and then the
//! guards, the descriptors and the result are inspected.

use std::ffi::c_int;
use std::io;

use super::arguments::Arguments;
use super::descriptors::{Descriptors, Files, OUTPUT_STREAM};
use super::frame::{Frame, Returned};
use super::library::Library;
use super::memory::{
    Buffer, GUARD_BYTE, Mapping, Region, STRUCT_GUARD, is_intact, page, protect, struct_size,
};
use super::process::Heartbeat;
use super::reader::{ReadableBlocks, Reader};
use super::stepping::StepRole;
use super::{conditions, context, crash};
use crate::model::case::Context;
use crate::model::entry::Field;
use crate::model::function::{Function, Shape};
use crate::model::transcript::{FILL_BYTE, Flaws, Pointer};
use crate::run::wire::{CallOp, CallReply, Condition, Placement, Reply, StaticResult, Status};

/// How often getgrouplist may ask for more room in one operation.
const MAX_GROUP_LIST_RETRIES: u32 = 8;

/// Before a reentrant call, `*result` points this far into the struct's page, where nothing is.
const UNTOUCHED_OFFSET: usize = 2048;

const READ_WRITE: c_int = libc::PROT_READ | libc::PROT_WRITE;

/// The memory and the settings with which one thread makes calls.
pub struct Caller<'a> {
    pub library: &'a Library,
    pub heartbeat: &'a Heartbeat,
    pub files: Files,
    /// Holds the caller's `struct passwd` or `struct group` between guards, and nothing else.
    pub struct_page: Mapping,
    /// How many more calls find `struct_page` protected, which pauses them. See `preempt.rs`.
    pub pauses_left: u32,
    pub step_role: StepRole,
    /// The most bytes that are read of one result: a few times all that the process has been sent.
    pub read_limit: usize,
    /// Whether the check of the descriptors is left to the next operation.
    pub defers_descriptor_check: bool,
    /// Set in persistent mode, where memory that was readable once is assumed to stay so.
    known_readable: Option<ReadableBlocks>,
    buffer: Buffer,
    /// Holds the name of a call with `Placement::FencedEnd`.
    fenced_name: Buffer,
    /// By `Function::static_slot`, the last function that returned a static result, and its address.
    static_results: [Option<(Function, usize)>; 5],
    /// The function of the last call and the static result that it returned, if it returned one.
    last_result: Option<(Function, usize)>,
    /// For an operation with `Placement::AliasedKey`, the address of its name in that result.
    aliased_name: Option<usize>,
    arguments: Arguments,
    /// The blob and the encoded record of the present call, kept to reuse their memory.
    blob: Vec<u8>,
    record: Vec<u8>,
}

/// A call whose memory has been laid out.
struct Prepared {
    /// The address of the function.
    address: usize,
    frame: Frame,
    /// The buffer or the array of gids, if the function takes one.
    buffer: Option<Region>,
    /// For `put*ent`, a copy of the struct that it is given.
    given_struct: Option<Vec<u8>>,
}

/// Whether the function stores an entry in a struct of the caller's.
fn fills_struct(function: Function) -> bool {
    function.is_reentrant() && function.yields_entry()
}

impl<'a> Caller<'a> {
    pub fn new(library: &'a Library, heartbeat: &'a Heartbeat) -> io::Result<Self> {
        Ok(Self {
            library,
            heartbeat,
            files: Files::default(),
            struct_page: Mapping::new(page(), libc::MAP_PRIVATE)?,
            pauses_left: 0,
            step_role: StepRole::None,
            read_limit: library.initial_read_limit(),
            defers_descriptor_check: false,
            known_readable: None,
            buffer: Buffer::default(),
            fenced_name: Buffer::default(),
            static_results: Default::default(),
            last_result: None,
            aliased_name: None,
            arguments: Arguments::default(),
            blob: Vec::new(),
            record: Vec::new(),
        })
    }

    pub fn is_in_persistent_mode(&self) -> bool {
        self.known_readable.is_some()
    }

    /// The `FILE *` that the call would read or write, or 0 if that stream is not open.
    pub fn file_for(&self, call: &CallOp<'_>) -> usize {
        match call.function.shape() {
            Shape::Put => self.files[OUTPUT_STREAM],
            _ => self.files[usize::from(call.stream)],
        }
    }

    /// Makes the call with its retries and repeats, and passes a record for each to `commit`.
    /// Threads pass no `descriptors`, since it cannot be told which of them opened one.
    pub fn perform(
        &mut self,
        index: u32,
        call: &CallOp<'_>,
        mut descriptors: Option<&mut Descriptors>,
        commit: &mut dyn FnMut(&[u8]),
    ) {
        let Condition::Context(context) = call.condition else {
            return self.perform_here(index, call, descriptors, commit);
        };
        let mut make_call = |is_reported: bool| {
            if is_reported {
                self.perform_here(index, call, descriptors.as_deref_mut(), commit);
            } else {
                self.perform_here(index, call, None, &mut |_| {});
            }
            // The library's destructors are still to run, and may hang.
            self.heartbeat.begin(index, call.timeout_ticks, call.size);
        };
        let has_run = match context {
            Context::NewThread => context::in_new_thread(&mut || make_call(true)),
            Context::ThreadExit => context::at_thread_exit(&mut make_call),
            Context::Child => context::in_child(&mut || make_call(true)),
            // `Executor` has called exit already.
            Context::Main | Context::AtExit => return make_call(true),
        };
        // A static result may belong to the thread that has ended.
        self.static_results = Default::default();
        self.last_result = None;
        if !has_run {
            let reply = CallReply { status: Status::Skipped, ..CallReply::new(call.size) };
            self.record.clear();
            Reply::Call(&reply, &[]).encode(index, &mut self.record);
            commit(&self.record);
        }
    }

    /// The address of the call's name in the last static result, if it is to be taken from there.
    fn find_aliased_name(&mut self, call: &CallOp<'_>) -> Option<usize> {
        let (function, result) =
            self.last_result.take().filter(|_| call.placement == Placement::AliasedKey)?;
        let mut reader = Reader::new(None, self.read_limit, &mut self.blob);
        reader.find_name(function, result, call.strings.first()?)
    }

    /// Does what [`Self::perform`] says in the present thread.
    fn perform_here(
        &mut self,
        index: u32,
        call: &CallOp<'_>,
        mut descriptors: Option<&mut Descriptors>,
        commit: &mut dyn FnMut(&[u8]),
    ) {
        self.aliased_name = self.find_aliased_name(call);
        let size_limit = u64::from(call.grow_to);
        let mut size = call.size;
        let mut repeats_left = call.repeat;
        let mut retries = 0;
        while repeats_left > 0 {
            let is_mid_enumeration = (2..call.repeat).contains(&repeats_left);
            let reply =
                self.call_once(index, call, size, descriptors.as_deref_mut(), is_mid_enumeration);
            self.record.clear();
            Reply::Call(&reply, &self.blob).encode(index, &mut self.record);
            commit(&self.record);

            if reply.status != Status::Returned {
                return;
            } else if call.function == Function::GETGROUPLIST {
                let needed = u64::try_from(reply.group_count()).unwrap_or(0);
                let wants_more = reply.returned < 0 && size < needed && needed <= size_limit;
                if !wants_more || retries == MAX_GROUP_LIST_RETRIES {
                    return;
                }
                retries += 1;
                size = needed;
            } else if reply.returned == libc::ERANGE && size < size_limit {
                size = (2 * size).max(1);
            } else if reply.returned == 0 && reply.pointer == Pointer::Set {
                repeats_left -= 1;
            } else {
                return;
            }
        }
    }

    /// Makes one call with a buffer of `size`. The reply's blob is left in `self.blob`.
    fn call_once(
        &mut self,
        index: u32,
        call: &CallOp<'_>,
        size: u64,
        mut descriptors: Option<&mut Descriptors>,
        is_mid_enumeration: bool,
    ) -> CallReply {
        let function = call.function;
        let mut reply = CallReply::new(size);
        self.blob.clear();
        let mut prepared = match self.prepare(call, size) {
            Ok(prepared) => prepared,
            Err(status) => return CallReply { status, ..reply },
        };
        let count_before = prepared.frame.count;
        if let Some(descriptors) = &mut descriptors {
            descriptors.before_call(function, self.is_in_persistent_mode());
        }

        self.heartbeat.begin(index, call.timeout_ticks, size);
        self.invoke_guarded(call, &mut prepared, &mut reply);

        if reply.status != Status::Returned {
            self.static_results = Default::default();
            if let Some(descriptors) = descriptors {
                descriptors.check(&mut reply);
                if function.shape() == Shape::Put {
                    descriptors.take_written(&mut Vec::new());
                }
            }
            return reply;
        }
        reply.flaws |= self.check_guards(call, &prepared);
        let wants_more_gids = function.shape() == Shape::GroupList
            && reply.returned < 0
            && prepared.frame.count > count_before;
        if wants_more_gids && self.buffer.has_unfilled_gid() {
            reply.flaws |= Flaws::ARRAY_UNFILLED;
        }
        reply.pointer = self.classify_result(function, &prepared);
        if let Some(descriptors) = &mut descriptors {
            self.check_descriptors(call, descriptors, is_mid_enumeration, &mut reply);
        }
        if let Some(slot) = function.static_slot() {
            let result = prepared.frame.result;
            self.static_results[slot] = (result != 0).then_some((function, result));
        }
        let is_static = prepared.buffer.is_none() && prepared.frame.result != 0;
        self.last_result = is_static.then_some((function, prepared.frame.result));
        self.read_result(function, &prepared, &mut reply);
        if let Some(descriptors) = descriptors
            && function.shape() == Shape::Put
        {
            descriptors.take_written(&mut self.blob);
        }
        reply
    }

    /// Lays out the buffer, the struct and the strings. The error is the status of a call that
    /// cannot be made.
    fn prepare(&mut self, call: &CallOp<'_>, size: u64) -> Result<Prepared, Status> {
        let function = call.function;
        let shape = function.shape();
        let address = self.library.address(function).ok_or(Status::Unsupported)?;
        let file = self.file_for(call);
        if file == 0 && matches!(shape, Shape::Read | Shape::Put) {
            return Err(Status::Skipped);
        }

        let buffer_size = match shape {
            Shape::GroupList => Some(size * size_of::<libc::gid_t>() as u64),
            Shape::Cuserid => (size > 0).then_some(self.library.cuserid_size as u64),
            Shape::Getpw => Some(size),
            _ => function.is_reentrant().then_some(size),
        };
        let is_fenced = call.placement == Placement::FencedEnd;
        let offset = (!is_fenced).then_some(call.offset as usize % 16);
        let buffer = match buffer_size {
            Some(bytes) => Some(self.buffer.lend(bytes, offset).ok_or(Status::Skipped)?),
            None => None,
        };

        self.arguments.copy_from(&call.strings);
        let name = match call.strings.first() {
            Some(name) if is_fenced => self.fenced_name.lend_string(name).ok_or(Status::Skipped)?,
            _ => self.aliased_name.unwrap_or(self.arguments.name()),
        };

        let struct_end = STRUCT_GUARD + struct_size(function.db());
        let memory = self.struct_page.bytes();
        memory[..struct_end + STRUCT_GUARD].fill(GUARD_BYTE);
        let entry = &mut memory[STRUCT_GUARD..struct_end];
        entry.fill(FILL_BYTE);
        let given_struct = (shape == Shape::Put).then(|| {
            self.arguments.build_entry(call, entry);
            entry.to_vec()
        });

        let region = buffer.unwrap_or_default();
        let frame = Frame {
            name,
            entry: self.struct_page.start + STRUCT_GUARD,
            buffer: if call.placement == Placement::NullArray { 0 } else { region.start },
            size: region.size,
            file,
            result: if fills_struct(function) { self.untouched_result() } else { 0 },
            count: if call.placement == Placement::NegativeCount { -1 } else { size as c_int },
        };
        Ok(Prepared { address, frame, buffer, given_struct })
    }

    /// What `*result` holds before a reentrant call.
    fn untouched_result(&self) -> usize {
        self.struct_page.start + UNTOUCHED_OFFSET
    }

    /// Makes the call with its pages protected and under its condition, and notes in `reply` how
    /// it ended and what it returned.
    fn invoke_guarded(
        &mut self,
        call: &CallOp<'_>,
        prepared: &mut Prepared,
        reply: &mut CallReply,
    ) {
        let starts_at_fence =
            matches!(call.placement, Placement::FencedStart | Placement::NegativeCount);
        let fence = prepared.buffer.filter(|_| starts_at_fence).map(|buffer| buffer.start - page());
        let pause = (self.pauses_left > 0).then_some(self.struct_page.start);
        self.pauses_left = self.pauses_left.saturating_sub(1);
        let protect_pages = |protection| {
            for page in [fence, pause].into_iter().flatten() {
                protect(page, protection);
            }
        };

        let mut returned = Returned::default();
        protect_pages(libc::PROT_NONE);
        (reply.status, reply.flaws) = conditions::run(call.condition, &mut || {
            self.step_role.before_call();
            returned = crash::watching(prepared.buffer, || {
                // SAFETY: the frame holds only memory that was made for this call. What a faulty
                // libc does with it harms only this process, which exists for that.
                unsafe { self.library.call(prepared.address, call, &mut prepared.frame) }
            });
            self.step_role.after_call();
        });
        protect_pages(READ_WRITE);

        reply.returned = returned.value;
        reply.errno = returned.errno;
        if reply.status == Status::Returned {
            reply.flaws |= returned.flaws;
            reply.nss_status = returned.nss_status;
        }
    }

    /// Returns the flaws for the memory that the call changed and should not have.
    fn check_guards(&mut self, call: &CallOp<'_>, prepared: &Prepared) -> Flaws {
        let mut flaws =
            if prepared.buffer.is_some() { self.buffer.check_guards() } else { Flaws::empty() };
        let (before, rest) = self.struct_page.bytes().split_at(STRUCT_GUARD);
        let (entry, after) = rest.split_at(struct_size(call.function.db()));
        if fills_struct(call.function) && !(is_intact(before) && is_intact(&after[..STRUCT_GUARD]))
        {
            flaws |= Flaws::WROTE_AROUND_STRUCT;
        }
        let changed_struct = prepared.given_struct.as_ref().is_some_and(|given| given != entry);
        if changed_struct || !self.arguments.are_unchanged(&call.strings) {
            flaws |= Flaws::CHANGED_ARGUMENT;
        }
        flaws
    }

    /// Says where the returned pointer, or `*result`, points.
    fn classify_result(&self, function: Function, prepared: &Prepared) -> Pointer {
        let result = prepared.frame.result;
        let expected = if fills_struct(function) {
            Some(prepared.frame.entry)
        } else {
            prepared.buffer.map(|buffer| buffer.start)
        };
        if result == 0 {
            Pointer::Null
        } else if fills_struct(function) && result == self.untouched_result() {
            Pointer::Untouched
        } else if expected.is_some_and(|expected| expected != result) {
            Pointer::Elsewhere
        } else {
            Pointer::Set
        }
    }

    /// Notes in `reply` what a call that returned did to the descriptors and to its stream.
    fn check_descriptors(
        &mut self,
        call: &CallOp<'_>,
        descriptors: &mut Descriptors,
        is_mid_enumeration: bool,
        reply: &mut CallReply,
    ) {
        let persistent_mode = self.is_in_persistent_mode();
        let has_entry = reply.pointer == Pointer::Set;
        let enumeration_continues = is_mid_enumeration && reply.returned == 0 && has_entry;
        if self.defers_descriptor_check || (persistent_mode && enumeration_continues) {
            descriptors.assume_unchanged(reply);
        } else {
            descriptors.check(reply);
        }
        self.files = descriptors.files();
        if call.checks_position
            && !persistent_mode
            && has_entry
            && descriptors.is_mid_line(call.stream)
        {
            reply.flaws |= Flaws::MID_LINE;
        }
    }

    /// Reads the entry, the string or the gids that the call gave, into `reply` and `self.blob`.
    fn read_result(&mut self, function: Function, prepared: &Prepared, reply: &mut CallReply) {
        let Prepared { frame, buffer, .. } = *prepared;
        let is_constant = |address, length| self.library.is_constant(address, length);
        let mut reader = Reader::new(buffer, self.read_limit, &mut self.blob);
        reader.is_constant = &is_constant;
        reader.known_readable = self.known_readable.unwrap_or_default();
        let has_result =
            reply.returned == 0 && matches!(reply.pointer, Pointer::Set | Pointer::Elsewhere);
        match function.shape() {
            _ if function.yields_entry() && has_result => {
                reply.ids = reader.read_entry(function.db(), frame.result, frame.entry);
            }
            // getlogin and cuserid return a pointer to the name.
            Shape::Login | Shape::Cuserid if has_result => {
                reader.buffer = buffer.filter(|_| reply.pointer == Pointer::Set);
                reader.read_string(frame.result);
            }
            // getlogin_r and getpw store their text in the buffer.
            Shape::Login | Shape::Getpw if buffer.is_some() && reply.returned == 0 => {
                if frame.size == 0 {
                    Field::Text(b"").encode(reader.blob);
                    reader.flaws |= Flaws::UNTERMINATED;
                } else {
                    reader.read_string(frame.buffer);
                }
            }
            Shape::GroupList => {
                reply.set_group_count(frame.count);
                if reply.returned >= 0 {
                    reader.read_gids(frame.count.max(0) as usize);
                }
            }
            _ => {}
        }
        if let Some(known_readable) = &mut self.known_readable {
            *known_readable = reader.known_readable;
        }
        reply.flaws |= reader.flaws;
    }

    /// Appends to `out` a record with the present content of each static result.
    pub fn reread(&mut self, index: u32, out: &mut Vec<u8>) {
        for (slot, result) in self.static_results.into_iter().enumerate() {
            let Some((function, address)) = result else { continue };
            let mut reader = Reader::new(None, self.read_limit, &mut self.blob);
            let mut ids = [0, 0];
            if function.yields_entry() {
                ids = reader.read_entry(function.db(), address, 0);
            } else {
                reader.read_string(address);
            }
            Reply::StaticResult(StaticResult { slot, ids, fields: &self.blob }).encode(index, out);
        }
    }

    /// Ends the enumerations and forgets the static results, ready for another case.
    pub fn reset(&mut self, persistent_mode: bool) {
        self.library.end_enumerations();
        self.static_results = Default::default();
        self.last_result = None;
        self.known_readable = persistent_mode.then(ReadableBlocks::default);
    }
}
