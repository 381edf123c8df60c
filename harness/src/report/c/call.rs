//! One call as C, with the variables that it needs.

use super::spell::{bare, text};
use super::world::{World, stream_name, wrapper};
use crate::model::case::{Action, Call, Edge, Fault, Way, generous_size};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, SYSCONF_NAMES, Shape, db_name};
use crate::model::module::SLACK;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output, SymptomClass};

/// The bytes on each side of a buffer or a struct whose bounds are watched.
pub const GUARD: u64 = 4000;

/// What the statements after a call can read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keep {
    Nothing,
    /// The pointer that `result` names, and `status`.
    Result,
    /// Those, and errno as `error`.
    Errno,
}

/// The variable that a function's entry or name ends up in.
pub fn result(function: Function) -> &'static str {
    match function.shape() {
        _ if function.yields_entry() => ["pw", "gr"][function.db() as usize],
        _ => "name",
    }
}

pub fn has_status(function: Function) -> bool {
    function.static_slot().is_none()
        && !matches!(function.shape(), Shape::Cuserid | Shape::Rewind | Shape::Close)
}

/// The condition that the call gave an entry or a name.
pub fn found(function: Function) -> String {
    match (has_status(function), function.yields_entry()) {
        (true, true) => format!("!status && {}", result(function)),
        (true, false) => "!status".into(),
        (false, _) if function == Function::CUSERID => "name && *name".into(),
        (false, _) => result(function).into(),
    }
}

/// The condition that it did not.
pub fn not_found(function: Function) -> String {
    match found(function) {
        found if found == "!status" => "status".into(),
        found if found.starts_with("!status") => format!("(status || !{})", result(function)),
        found if found.contains(' ') => format!("!({found})"),
        found => format!("!{found}"),
    }
}

impl World<'_> {
    pub fn has_guards(&self) -> bool {
        matches!(self.broken.symptom.kind, FailureKind::Before | FailureKind::Past)
            && self.broken.symptom.output != Output::Array
    }

    /// A size with which a libc has no reason to ask for more room.
    pub fn ample(&self, function: Function) -> u64 {
        let lines = || self.contents().map(|content| content.lines());
        match function {
            Function::GETGROUPLIST => lines().map(<[_]>::len).max().unwrap_or(0) as u64 + 1,
            _ => lines()
                .flatten()
                .map(|it| 10 * it.span.len() as u64)
                .fold(if self.module.is_some() { 2 * SLACK } else { 1024 }, u64::max),
        }
    }

    pub fn grows(&self, action: &Action) -> bool {
        action.grow && action.call.size < self.ample(action.call.function)
    }

    /// The most room that an action is given, in bytes or in gids.
    fn room(&self, action: &Action) -> u64 {
        match action.call.function {
            Function::GETPW => self.size() as u64 + 1024,
            Function::CUSERID => 256,
            function if !self.grows(action) => action.call.size * u64::from(function.is_sized()),
            Function::GETGROUPLIST => self.ample(Function::GETGROUPLIST),
            _ => generous_size(self.size()).next_power_of_two(),
        }
    }

    /// Whether getgrouplist's array has to lie in the buffer, to be watched.
    fn is_in_buffer(&self, action: &Action) -> bool {
        action.call.function != Function::GETGROUPLIST
            || action.call.fenced
            || action.call.is_walled()
            || self.has_guards()
    }

    fn capacity(&self) -> u64 {
        let bytes = |it: &Action| match it.call.function {
            Function::GETGROUPLIST => 4 * self.room(it),
            _ => self.room(it) + u64::from(it.call.offset),
        };
        let most = self.case.actions().filter(|it| self.is_in_buffer(it)).map(bytes).max();
        most.unwrap_or(0).max(1) + u64::from(self.has_guards()) * (2 * GUARD + 1)
    }

    /// Expressions for where the call's buffer starts, and for its size in bytes.
    pub fn buffer(&self, action: &Action) -> [String; 2] {
        let call = &action.call;
        let size = match call.function {
            Function::CUSERID => "L_cuserid".into(),
            Function::GETGROUPLIST => (4 * self.room(action)).to_string(),
            _ if self.grows(action) => "size".into(),
            _ => self.room(action).to_string(),
        };
        let start = match u64::from(self.has_guards()) * GUARD + u64::from(call.offset) {
            _ if self.is_fenced(call) => format!("end - {size}"),
            0 => "buffer".into(),
            offset => format!("buffer + {offset}"),
        };
        [start, size]
    }

    /// A fence leaves no room for a guard, and no name that can be read again.
    fn is_fenced(&self, call: &Call) -> bool {
        call.fenced && !self.has_guards() && self.broken.symptom.output != Output::Argument
    }

    /// The caller's struct of an `_r` call.
    pub fn entry(&self, db: Db) -> String {
        let name = ["user", "group"][db as usize];
        if self.broken.symptom.output == Output::Struct {
            format!("{name}[1]")
        } else {
            name.into()
        }
    }

    /// Declares what the call is given. A thread has a buffer of its own.
    pub fn prepare(&mut self, action: &Action, in_thread: bool) {
        let (call, function, capacity) = (&action.call, action.call.function, self.capacity());
        if function.is_reentrant() && function.yields_entry() {
            let (kind, entry) = (db_name(function.db()), self.entry(function.db()));
            let (pointer, entry) = (result(function), entry.replace("[1]", "[3]"));
            let declaration = match self.source.has(pointer) {
                true => format!("struct {kind} {entry};"),
                false => format!("struct {kind} {entry}, *{pointer} = NULL;"),
            };
            self.source.declare(&entry, declaration);
            self.source.adopt(pointer);
        }
        if function.is_walk() && call.route.way == Way::Through {
            let rewind = Function::of(function.db(), Shape::Rewind, false);
            self.source.declare(rewind.name(), format!("{rewind}();"));
        }
        let storage = if in_thread { "" } else { "static " };
        match function.shape() {
            Shape::Put => self.need_sink(),
            Shape::GroupList if !self.is_in_buffer(action) => {
                let most = self.case.actions().filter(|it| it.call.function == function);
                let most = most.map(|it| self.room(it)).fold(1, u64::max);
                self.source.declare("groups", format!("{storage}gid_t groups[{most}];"));
            }
            Shape::Cuserid if call.size == 0 => {}
            _ if !function.is_sized()
                && !matches!(function, Function::GETPW | Function::CUSERID) => {}
            _ if self.is_fenced(call) => {
                self.source.declare("end", format!("char *end = fence({capacity});"))
            }
            _ if self.source.has("buffer") => {}
            _ if self.case.actions().any(|it| it.call.is_walled()) && !self.has_guards() => {
                self.source.assign("char *", "buffer", format!("fence_start({capacity})"))
            }
            _ if capacity > 1 << 24 => {
                let how = "PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE";
                self.source.assign(
                    "char *",
                    "buffer",
                    format!("mmap(NULL, {capacity}, {how}, -1, 0)"),
                );
                self.need("buffer == MAP_FAILED", "mmap");
            }
            _ if in_thread && capacity > 1 << 14 => {
                self.source.assign("char *", "buffer", format!("malloc({capacity})"))
            }
            _ => {
                let offsets = self.case.actions().any(|it| it.call.offset != 0);
                let aligned = if offsets || self.has_guards() { "_Alignas(16) " } else { "" };
                self.source
                    .declare("buffer", format!("{storage}{aligned}char buffer[{capacity}];"));
            }
        }
    }

    /// Outside a loop. A call that is to be cancelled has a function and variables of its own.
    pub fn prepare_all(&mut self, actions: &[Action]) {
        for action in actions.iter().filter(|it| !it.fault.is_some_and(Fault::cancels)) {
            self.prepare(action, false);
        }
    }

    /// Declares what the call gives, for a loop after which it is still read.
    pub fn declare_results(&mut self, function: Function, keep: Keep) {
        let (kind, pointer) = (db_name(function.db()), result(function));
        self.source.declare(pointer, format!("struct {kind} *{pointer} = NULL;"));
        for (name, wanted) in [("status", has_status(function)), ("error", keep == Keep::Errno)] {
            if wanted {
                self.source.declare(name, format!("int {name} = 0;"));
            }
        }
    }

    /// Fills what the call writes to, so that what it leaves as it was can be seen.
    pub fn spoil(&mut self, action: &Action) {
        let (function, symptom) = (action.call.function, self.broken.symptom);
        let matters = symptom.class() == SymptomClass::Memory || symptom.kind == FailureKind::Null;
        if (symptom.output, symptom.kind) == (Output::Array, FailureKind::Untouched) {
            return self.source.line(format!(
                "memset({}, 'Z', {});",
                if self.is_in_buffer(action) {
                    self.buffer(action)[0].clone()
                } else {
                    "groups".into()
                },
                4 * action.call.size
            ));
        }
        if !matters || !(function.is_sized() || self.has_guards()) || !self.is_in_buffer(action) {
            return;
        }
        let ([start, size], capacity) = (self.buffer(action), self.capacity());
        let filled = (capacity - u64::from(self.has_guards())).min(1 << 24);
        self.source.line(match self.is_fenced(&action.call) {
            true => format!("memset(end - {capacity}, 'Z', {capacity});"),
            false => format!("memset(buffer, 'Z', {filled});"),
        });
        if self.has_guards() && capacity > 1 << 24 && !self.grows(action) {
            self.source.line(format!("memset({start} + {size}, 'Z', {GUARD});"));
        }
        if function.yields_entry() && symptom.output != Output::Buffer {
            let entry = ["user", "group"][function.db() as usize];
            self.source.line(format!("memset(&{entry}, 'Z', sizeof {entry});"));
        }
    }

    pub fn given(&mut self, entry: &Entry) -> String {
        let writable = self.broken.symptom.output == Output::Argument;
        let field = |bytes| if writable { format!("strdup({})", text(bytes)) } else { text(bytes) };
        let mut fields: Vec<_> = entry.fields().map(|it| field(it.bytes())).collect();
        let ids = entry.ids.map(|id| format!("{id}u"));
        match entry.db {
            Db::Passwd => drop(fields.splice(2..2, ids)),
            Db::Group => {
                let members = fields.drain(2..).skip(1).chain(["NULL".into()]);
                let members = format!("(char *[]){{{}}}", show::joined(members, ", "));
                fields.extend([ids[0].clone(), members]);
            }
        }
        let (kind, pointer) = (db_name(entry.db), ["pw", "gr"][entry.db as usize]);
        let value = format!("&(struct {kind}){{{}}}", fields.join(", "));
        if !writable {
            return value;
        }
        self.source.assign(&format!("struct {kind} *"), pointer, value);
        pointer.into()
    }

    fn arguments(&mut self, action: &Action) -> Vec<String> {
        let (call, function, [start, size]) =
            (&action.call, action.call.function, self.buffer(action));
        let mut all = Vec::new();
        all.extend(call.name.as_deref().map(|name| match name.len() + 1 {
            size if self.is_fenced(call) => {
                format!("strcpy(fence({size}) - {size}, {})", text(name))
            }
            _ if self.broken.symptom.output == Output::Argument => {
                self.source.assign("char *", "key", format!("strdup({})", text(name)));
                "key".into()
            }
            _ => text(name),
        }));
        let id = format!("{}{}", call.id, if call.id > i32::MAX as u32 { "u" } else { "" });
        match function.shape() {
            Shape::ById => all.push(id),
            Shape::Getpw => all.extend([id, start.clone()]),
            Shape::GroupList => {
                if self.is_in_buffer(action) {
                    self.source.assign("gid_t *", "gids", format!("(gid_t *)({start})"));
                }
                self.source.assign(
                    "int ",
                    "count",
                    if call.edge == Edge::NegativeCount { -1 } else { call.size as i64 },
                );
                let array = if call.edge == Edge::NullArray {
                    format!("(count ? {} : NULL)", self.gids(action))
                } else {
                    self.gids(action).into()
                };
                all.extend([id, array, "&count".into()]);
                all.extend(
                    self.array_arguments(action).into_iter().filter(|_| call.route.is_direct()),
                );
            }
            Shape::Read => all.push(stream_name(call.stream).into()),
            Shape::Sysconf => all.push(SYSCONF_NAMES[call.id as usize].into()),
            Shape::Cuserid => all.push(if call.size == 0 { "NULL".into() } else { start.clone() }),
            _ => {}
        }
        if let Some(entry) = &call.entry {
            let is_made = action.fault.is_some_and(Fault::cancels);
            all.extend([if is_made { "given".into() } else { self.given(entry) }, "sink".into()]);
        } else if function.is_reentrant() && function.yields_entry() {
            let [entry, pointer] = [&self.entry(function.db()), result(function)];
            all.extend([format!("&{entry}"), start, size, format!("&{pointer}")]);
        } else if function.is_reentrant() {
            all.extend([start, size]);
        }
        all
    }

    /// The array of getgrouplist.
    pub fn gids(&self, action: &Action) -> &'static str {
        if self.is_in_buffer(action) { "gids" } else { "groups" }
    }

    /// Makes the call once, or for as long as it asks for more room.
    pub fn invoke(&mut self, action: &Action, keep: Keep) {
        let (call, function, grows) = (&action.call, action.call.function, self.grows(action));
        let callee = if call.route.is_direct() { wrapper(function) } else { function.to_string() };
        let made = format!("{callee}({})", self.arguments(action).join(", "));
        if call.route.unopened {
            self.source.line(format!(
                "walking_{} = 1; /* No set*ent is called. */",
                db_name(function.db())
            ));
        }
        // A module may pass on in *errnop whatever errno held.
        let is_passed_on = self.broken.symptom.output == Output::Errnop;
        if keep == Keep::Errno || is_passed_on || call.errno != Call::new(function).errno {
            self.source.line(format!("errno = {};", show::errno(call.errno)));
        }
        let kind = match function.shape() {
            Shape::Sysconf => "long ".into(),
            _ if has_status(function) => "int ".into(),
            _ if function.yields_entry() => format!("struct {} *", db_name(function.db())),
            _ => "char *".into(),
        };
        let variable = match function.shape() {
            Shape::Sysconf => "value",
            _ if has_status(function) => "status",
            _ => result(function),
        };
        if grows && function.is_reentrant() {
            self.source.assign("size_t ", "size", call.size);
            let more = if call.size == 0 { "size = 2 * size + !size" } else { "size *= 2" };
            if keep != Keep::Nothing {
                self.source.declare("status", "int status;");
            }
            let made = if keep == Keep::Nothing { made } else { format!("(status = {made})") };
            let most = self.room(action) / 2;
            self.source.line(format!("while ({made} == ERANGE && size <= {most}) {more};"));
        } else if keep == Keep::Nothing || matches!(function.shape(), Shape::Rewind | Shape::Close)
        {
            self.source.line(format!("{made};"));
        } else {
            self.source.assign(&kind, variable, &made);
            if grows {
                let fits = format!("count > {} && count <= {}", call.size, self.room(action));
                self.source.line(format!("if (status < 0 && {fits}) status = {made};"));
            }
        }
        if keep == Keep::Errno {
            self.source.assign("int ", "error", "errno");
        }
        if function.shape() == Shape::Put
            && !self.sink_is_full
            && !action.fault.is_some_and(Fault::cancels)
        {
            self.source.line("fflush(sink);");
        }
    }

    /// The head of a loop that is sure to reach the end of a walk, and to stop if there is none.
    pub fn walk_head(&self) -> String {
        let lines = self.contents().map(|content| content.lines().len()).max().unwrap_or(0);
        format!(
            "for (int i = 0; i < {}; i++)",
            lines
                + self.case.steps.len()
                + 1
                + self
                    .module
                    .iter()
                    .flat_map(|it| &it.own)
                    .map(|it| it.lines().len())
                    .sum::<usize>()
        )
    }

    /// An action whose answers do not matter.
    pub fn pass(&mut self, action: &Action) {
        if action.fault.is_some_and(Fault::cancels) {
            return self.cancel(action);
        }
        self.prepare(action, false);
        self.set_fault(action, true);
        if action.all {
            let outer = self.source.open(self.walk_head());
            self.invoke(action, Keep::Result);
            self.source.line(format!("if ({}) break;", bare(&not_found(action.call.function))));
            self.source.close(outer);
        } else {
            self.invoke(action, Keep::Nothing);
        }
        self.set_fault(action, false);
    }
}
