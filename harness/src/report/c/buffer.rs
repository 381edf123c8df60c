//! The memory that a call is given: its buffer, its struct and its array of gids.
//!
//! A program has one buffer, large enough for all of its calls. To show a write out of bounds, it
//! has filled *margins* on both sides. To show a read out of bounds, it lies against a guard page.

use super::results::{entry_pointer, entry_pointer_type};
use super::syntax::expr::{Expr, call_helper, exprs};
use super::syntax::helpers::{MAP_AFTER_GUARD_PAGE, MAP_BEFORE_GUARD_PAGE, MAP_LAZILY};
use super::writer::Writer;
use crate::model::case::{Action, Call};
use crate::model::function::{Db, Function, Shape, db_name};
use crate::model::symptom::{FailureKind, Output, SymptomClass};

/// The bytes in each margin. It is a multiple of 16, so the buffer stays aligned.
const MARGIN_SIZE: u64 = 4000;

/// A larger buffer than this is mapped, and only this much of it is filled.
const LARGEST_STATIC_BUFFER: u64 = 1 << 24;

/// A larger buffer than this does not go on a thread's stack.
const LARGEST_STACK_BUFFER: u64 = 1 << 14;

/// getpw takes no size, so it gets this many bytes more than all the data.
const GETPW_SLACK: u64 = 1024;

/// No libc has a larger `L_cuserid`.
const CUSERID_ROOM: u64 = 256;

const GID_SIZE: u64 = 4;

/// Where a call's buffer is declared.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Static,
    /// The function runs in several threads at once, and each needs a buffer of its own.
    PerThread,
}

/// Returns the variable for the caller's struct of an `_r` call.
pub fn struct_variable(db: Db) -> &'static str {
    match db {
        Db::Passwd => "user",
        Db::Group => "group",
    }
}

impl Writer<'_> {
    fn has_margins(&self) -> bool {
        self.symptom.is_write() && self.symptom.output != Output::Array
    }

    /// Returns whether the name and the buffer each end at a guard page. That leaves no room for
    /// a margin, and no variable through which the name could be read again.
    pub fn ends_at_guard_page(&self, call: &Call) -> bool {
        call.fenced && !self.has_margins() && self.symptom.output != Output::Argument
    }

    /// Returns whether the call is repeated with more room when it asks for that.
    pub fn grows(&self, action: &Action) -> bool {
        action.grow && action.call.size < self.oracle.ample_size(action.call.function)
    }

    /// Returns the most room that the action is given, in bytes or in gids.
    pub fn room(&self, action: &Action) -> u64 {
        match action.call.function {
            Function::GETPW => self.oracle.data_size() as u64 + GETPW_SLACK,
            Function::CUSERID => CUSERID_ROOM,
            function if !function.is_sized() => 0,
            _ if !self.grows(action) => action.call.size,
            Function::GETGROUPLIST => self.oracle.ample_size(Function::GETGROUPLIST),
            _ => self.oracle.largest_buffer(),
        }
    }

    /// Returns whether getgrouplist gets a plain array. Otherwise its array lies in the buffer,
    /// where its bounds can be watched.
    pub fn has_plain_array(&self, action: &Action) -> bool {
        let call = &action.call;
        call.function == Function::GETGROUPLIST
            && !(call.fenced || call.has_guard_before() || self.has_margins())
    }

    /// Returns the variable for the array of getgrouplist.
    pub fn array_variable(&self, action: &Action) -> &'static str {
        if self.has_plain_array(action) { "groups" } else { "gids" }
    }

    /// Returns the size of the program's buffer, with its margins.
    fn capacity(&self) -> u64 {
        let bytes = |action: &Action| match action.call.function {
            Function::GETGROUPLIST => GID_SIZE * self.room(action),
            _ => self.room(action) + u64::from(action.call.offset),
        };
        let users = self.case.actions().filter(|action| !self.has_plain_array(action));
        let margins = if self.has_margins() { 2 * MARGIN_SIZE } else { 0 };
        users.map(bytes).fold(1, u64::max) + margins
    }

    /// Returns C for the size in bytes of what the call is given.
    pub fn buffer_size(&self, action: &Action) -> String {
        let room = self.room(action);
        match action.call.function {
            Function::CUSERID => "L_cuserid".into(),
            Function::GETGROUPLIST => format!("{room} * sizeof(gid_t)"),
            _ if self.grows(action) => "size".into(),
            _ if room == self.capacity() => "BUFFER_SIZE".into(),
            _ => room.to_string(),
        }
    }

    /// Returns C for the start of what the call is given.
    pub fn buffer_start(&self, action: &Action) -> String {
        if self.ends_at_guard_page(&action.call) {
            return format!("buffer_end - {}", self.buffer_size(action));
        }
        let start = if self.has_margins() { "buffer + MARGIN_SIZE" } else { "buffer" };
        match action.call.offset {
            0 => start.into(),
            offset => format!("{start} + {offset}"),
        }
    }

    /// Returns C for the caller's struct. If writes beside it are watched, it has two neighbours.
    pub fn caller_struct(&self, db: Db) -> String {
        let name = struct_variable(db);
        if self.symptom.output == Output::Struct { format!("{name}[1]") } else { name.into() }
    }

    /// Declares the pointer to an entry of `db`, unless it is in scope.
    pub fn declare_entry_pointer(&mut self, db: Db) {
        let pointer = entry_pointer(db);
        self.source.declare(pointer, format!("{}{pointer} = NULL", entry_pointer_type(db)));
    }

    /// Declares the struct, the buffer or the array that the action needs, unless it is in scope.
    pub fn declare_memory(&mut self, action: &Action, storage: Storage) {
        let function = action.call.function;
        if function.is_reentrant() && function.yields_entry() {
            let db = function.db();
            let name = struct_variable(db);
            let neighbours = match self.symptom.output {
                Output::Struct => "[3] /* The call gets the middle one. */",
                _ => "",
            };
            self.source.declare(name, format!("struct {} {name}{neighbours}", db_name(db)));
            self.declare_entry_pointer(db);
        }
        let takes_buffer = match function.shape() {
            Shape::Cuserid => action.call.size > 0,
            Shape::Getpw => true,
            _ => function.is_sized(),
        };
        if self.has_plain_array(action) {
            let calls = self.case.actions().filter(|other| other.call.function == function);
            let length = calls.map(|other| self.room(other)).fold(1, u64::max);
            let class = if storage == Storage::Static { "static " } else { "" };
            self.source.declare("groups", format!("{class}gid_t groups[{length}]"));
        } else if takes_buffer {
            self.declare_buffer(&action.call, storage);
        }
    }

    fn declare_buffer(&mut self, call: &Call, storage: Storage) {
        let name = if self.ends_at_guard_page(call) { "buffer_end" } else { "buffer" };
        if self.source.has(name) {
            return;
        }
        let capacity = self.capacity();
        let size = if self.has_margins() {
            let why = "The bytes on each side of the buffer that no call may write.";
            self.source.constant("MARGIN_SIZE", MARGIN_SIZE, why);
            let size = format!("({} + 2 * MARGIN_SIZE)", capacity - 2 * MARGIN_SIZE);
            self.source.constant("BUFFER_SIZE", size, "The most room for a call, and both margins.")
        } else {
            self.source.constant("BUFFER_SIZE", capacity, "The most room that a call is given.")
        };
        let calls = || self.case.actions().map(|action| &action.call);
        let allocation = if self.ends_at_guard_page(call) {
            call_helper(MAP_BEFORE_GUARD_PAGE, exprs![size])
        } else if calls().any(Call::has_guard_before) && !self.has_margins() {
            call_helper(MAP_AFTER_GUARD_PAGE, exprs![size])
        } else if capacity > LARGEST_STATIC_BUFFER {
            call_helper(MAP_LAZILY, exprs![size])
        } else if storage == Storage::PerThread && capacity > LARGEST_STACK_BUFFER {
            format!("malloc({size})").into()
        } else {
            let class = if storage == Storage::Static { "static " } else { "" };
            let alignment_matters = self.has_margins() || calls().any(|call| call.offset != 0);
            let alignment = if alignment_matters { "_Alignas(16) " } else { "" };
            return self.source.declare(name, format!("{class}{alignment}char buffer[{size}]"));
        };
        self.source.assign("char *", name, allocation);
    }

    fn fill(&mut self, start: &str, size: &str) {
        self.source.constant("FILL", "'Z'", "Marks the memory that a call has not written.");
        self.source.statement(format!("memset({start}, FILL, {size})"));
    }

    /// Fills what the call writes to, if the program must see which bytes the call leaves alone.
    pub fn fill_memory(&mut self, action: &Action) {
        let function = action.call.function;
        let symptom = self.symptom;
        if (symptom.output, symptom.kind) == (Output::Array, FailureKind::Untouched) {
            let start = if self.has_plain_array(action) {
                "groups".into()
            } else {
                self.buffer_start(action)
            };
            return self.fill(&start, &format!("{} * sizeof(gid_t)", action.call.size));
        }
        let matters = symptom.class() == SymptomClass::Memory || symptom.kind == FailureKind::Null;
        let has_buffer =
            (function.is_sized() || self.has_margins()) && !self.has_plain_array(action);
        if !matters || !has_buffer {
            return;
        }
        if self.ends_at_guard_page(&action.call) {
            self.fill("buffer_end - BUFFER_SIZE", "BUFFER_SIZE");
        } else if self.capacity() <= LARGEST_STATIC_BUFFER {
            self.fill("buffer", "BUFFER_SIZE");
        } else {
            let why = "Filling more of the buffer would take too much memory.";
            let size = self.source.constant("FILLED_SIZE", LARGEST_STATIC_BUFFER, why);
            self.fill("buffer", size);
            if self.has_margins() && !self.grows(action) {
                let end = format!("{} + {}", self.buffer_start(action), self.buffer_size(action));
                self.fill(&end, "MARGIN_SIZE");
            }
        }
        if function.yields_entry() && symptom.output != Output::Buffer {
            let name = struct_variable(function.db());
            self.fill(&format!("&{name}"), &format!("sizeof {name}"));
        }
    }
}
