//! Writes one call of a function under test, with its arguments.

use super::buffer::Storage;
use super::results::{
    Keep, entry_pointer, entry_pointer_type, result_pointer, return_variable, returns_void,
    stream_variable,
};
use super::subject::{define_wrapper, enumerating_flag, wrapper_name};
use super::syntax::expr::{
    Expr, all, call, call_helper, choice, eq, exprs, field, gt, le, lt, same_text,
};
use super::syntax::helpers::{MAP_BEFORE_GUARD_PAGE, NAME_IN_GROUP};
use super::syntax::strings::text;
use super::writer::Writer;
use crate::model::case::{Action, Call, ERRNO_SENTINEL, Edge, Fault, Route, Way};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, SYSCONF_NAMES, Shape, db_name};
use crate::model::module::AMPLE_GROUPS;
use crate::model::show;
use crate::model::symptom::Output;

/// The array of initgroups_dyn starts with the base group and one from an earlier service.
const PRESET_GROUPS: i64 = 2;

/// Returns a uid or a gid as a C constant.
pub fn id_constant(id: u32) -> Expr {
    if i32::try_from(id).is_ok() { id.into() } else { format!("{id}u").into() }
}

/// Returns the last two arguments of `parts/module_initgroups_dyn.c`.
fn array_size_and_limit(route: Route) -> Vec<Expr> {
    let size = if route.full { PRESET_GROUPS } else { AMPLE_GROUPS as i64 };
    if route.limit == 0 {
        return exprs![format!("{size} /* size */"), "-1 /* no limit */"];
    }
    // A case's limit does not count the group from the earlier service.
    let limit = i64::from(route.limit) + 1;
    exprs![format!("{} /* size */", size.min(limit)), format!("{limit} /* limit */")]
}

impl Writer<'_> {
    /// Declares what the action is given, unless it is in scope.
    pub fn declare_arguments(&mut self, action: &Action) {
        self.declare_arguments_in(action, Storage::Static);
    }

    pub fn declare_arguments_in(&mut self, action: &Action, storage: Storage) {
        let function = action.call.function;
        self.declare_memory(action, storage);
        if function.shape() == Shape::Put {
            self.ensure_sink();
        }
        if function.is_enumeration() && action.call.route.way == Way::Through {
            // An enumeration through glibc is opened once, before its first call.
            let rewind = Function::of(function.db(), Shape::Rewind, false);
            if self.source.introduce(rewind.name()) {
                self.source.statement(format!("{rewind}()"));
            }
        }
    }

    /// Returns a pointer to the entry that `put*ent` is given.
    pub fn entry_argument(&mut self, entry: &Entry) -> Expr {
        // If the call is suspected of changing its argument, the strings must be writable.
        let is_watched = self.symptom.output == Output::Argument;
        let string =
            |bytes| if is_watched { call("strdup", vec![text(bytes)]) } else { text(bytes) };
        let mut members = match entry.db {
            Db::Passwd => vec![
                ("pw_name", string(entry.name())),
                ("pw_passwd", string(entry.field(1))),
                ("pw_uid", id_constant(entry.ids[0])),
                ("pw_gid", id_constant(entry.ids[1])),
                ("pw_gecos", string(entry.field(2))),
                ("pw_dir", string(entry.field(3))),
                ("pw_shell", string(entry.field(4))),
            ],
            Db::Group => {
                let names = entry.members().map(string).chain(["NULL".into()]).collect();
                vec![
                    ("gr_name", string(entry.name())),
                    ("gr_passwd", string(entry.field(1))),
                    ("gr_gid", id_constant(entry.ids[0])),
                    ("gr_mem", Expr::Braces { prefix: "(char *[])".into(), items: names }),
                ]
            }
        };
        members.retain(|(name, _)| !self.libc.facts.absent_members.has(name));
        let items = members.into_iter().map(|(name, value)| field(name, value)).collect();
        let value = Expr::Braces { prefix: format!("&(struct {})", db_name(entry.db)), items };
        let name = if is_watched { entry_pointer(entry.db) } else { given_variable(entry.db) };
        self.source.assign(&entry_pointer_type(entry.db), name, value);
        name.into()
    }

    /// Returns the name that is looked up.
    fn name_argument(&mut self, of: &Call) -> Expr {
        let name = text(of.name());
        if let (Edge::AliasedKey, Some(source)) = (of.edge, self.key_source) {
            self.source.comment("The name points into the result of the call above.");
            self.source.assign("const char *", "aliased", name_in_result(source, name));
            return "aliased".into();
        }
        if self.ends_at_guard_page(of) {
            self.source.assign(
                "size_t ",
                "key_size",
                format!("{} + 1 /* with the NUL */", of.name().len()),
            );
            let end = call_helper(MAP_BEFORE_GUARD_PAGE, exprs!["key_size"]);
            self.source.assign("char *", "key_end", end);
            self.source.assign("char *", "key", call("strcpy", exprs!["key_end - key_size", name]));
        } else if self.symptom.output == Output::Argument {
            self.source.assign("char *", "key", call("strdup", vec![name]));
        } else {
            return name;
        }
        "key".into()
    }

    /// Returns the arguments of getgrouplist that follow the user's name.
    fn group_list_arguments(&mut self, action: &Action) -> Vec<Expr> {
        let call = &action.call;
        if !self.has_plain_array(action) {
            let start = self.buffer_start(action);
            self.source.assign("gid_t *", "gids", format!("(gid_t *)({start})"));
        }
        let count = if call.edge == Edge::NegativeCount { -1 } else { call.size as i64 };
        self.source.assign("int ", "count", count);
        let array = match call.edge {
            Edge::NullArray => choice("count", self.array_variable(action), "NULL"),
            _ => self.array_variable(action).into(),
        };
        let mut arguments = exprs![id_constant(call.id), array, "&count"];
        if call.route.is_direct() {
            arguments.extend(array_size_and_limit(call.route));
        }
        arguments
    }

    /// Returns the call's arguments, after writing any statements that they need.
    fn arguments(&mut self, action: &Action) -> Vec<Expr> {
        let call = &action.call;
        let function = call.function;
        let start = self.buffer_start(action);
        let mut arguments = Vec::new();
        if call.name.is_some() {
            arguments.push(self.name_argument(call));
        }
        arguments.extend(match function.shape() {
            Shape::ById => exprs![id_constant(call.id)],
            Shape::Getpw => exprs![id_constant(call.id), &start],
            Shape::GroupList => self.group_list_arguments(action),
            Shape::Read => exprs![stream_variable(call.stream)],
            Shape::Sysconf => exprs![SYSCONF_NAMES[call.id as usize]],
            Shape::Cuserid if call.size == 0 => exprs!["NULL"],
            Shape::Cuserid => exprs![&start],
            _ => Vec::new(),
        });
        if let Some(entry) = &call.entry {
            let is_prepared = action.fault.is_some_and(Fault::cancels);
            let entry =
                if is_prepared { "entry_to_write".into() } else { self.entry_argument(entry) };
            arguments.extend(exprs![entry, "sink"]);
        } else if function.is_reentrant() && function.yields_entry() {
            let entry = format!("&{}", self.caller_struct(function.db()));
            let result = format!("&{}", entry_pointer(function.db()));
            arguments.extend(exprs![entry, start, self.buffer_size(action), result]);
        } else if function.is_reentrant() {
            arguments.extend(exprs![start, self.buffer_size(action)]);
        }
        arguments
    }

    /// Makes the call once, or for as long as it asks for more room.
    pub fn call(&mut self, action: &Action, keep: Keep) {
        let function = action.call.function;
        let route = action.call.route;
        self.source.include(function.header());
        if function == Function::of(Db::Passwd, Shape::Put, false) {
            // dietlibc warns against putpwent.
            self.source.ignore_warning("deprecated-declarations");
        }
        if route.is_direct() {
            // A program may make calls that its witness does not.
            define_wrapper(&mut self.source, function);
        }
        let callee = if route.is_direct() { wrapper_name(function) } else { function.to_string() };
        let invocation = call(callee, self.arguments(action));
        let has_static_result = function.static_slot().is_some() || function == Function::CUSERID;
        let has_aliased_key = self.case.actions().any(|other| other.call.edge == Edge::AliasedKey);
        self.key_source = (has_static_result && has_aliased_key).then_some(function);
        let keep =
            if keep == Keep::Nothing && self.key_source.is_some() { Keep::Result } else { keep };
        if route.unopened {
            self.source.comment("The enumeration starts without a call of set*ent.");
            self.source.set(&enumerating_flag(function.db()), 1);
        }
        self.preset_errno(&action.call, keep);
        if function.is_reentrant() && self.grows(action) {
            self.call_with_growing_buffer(action, invocation);
        } else if keep == Keep::Nothing || returns_void(function) {
            self.source.statement(invocation);
        } else {
            let (c_type, variable) = return_variable(function);
            self.source.assign(&c_type, variable, invocation.clone());
            if self.grows(action) {
                self.source
                    .comment("Asks again if the call wants more room, and the array has it.");
                let wants_more = gt("count", action.call.size);
                self.source
                    .open("if", all([lt("status", 0), wants_more, le("count", self.room(action))]));
                self.source.set("status", invocation);
                self.source.close();
            }
        }
        if keep == Keep::ResultAndErrno {
            self.source.assign("int ", "error", "errno");
        }
        let is_cancelled = action.fault.is_some_and(Fault::cancels);
        if function.shape() == Shape::Put && !self.oracle.sink_is_full && !is_cancelled {
            self.source.statement("fflush(sink)");
        }
    }

    /// Sets errno before the call, if its value can matter.
    fn preset_errno(&mut self, call: &Call, keep: Keep) {
        // A module may pass on in `*errnop` whatever errno held.
        let is_read = keep == Keep::ResultAndErrno || self.symptom.output == Output::Errnop;
        if is_read && call.errno == ERRNO_SENTINEL {
            self.source.comment("The call has no reason to set errno to this value.");
        }
        if is_read || call.errno != ERRNO_SENTINEL {
            self.source.set("errno", show::errno(call.errno));
        }
    }

    /// Repeats an `_r` call with twice the room for as long as it returns ERANGE.
    fn call_with_growing_buffer(&mut self, action: &Action, invocation: Expr) {
        let why = "The buffer grows to this size at most.";
        let largest = self.source.constant("LARGEST_SIZE", self.room(action), why);
        self.source.assign("size_t ", "size", action.call.size);
        self.source.assign("int ", "status", invocation.clone());
        self.source.open("while", all([eq("status", "ERANGE"), le("2 * size", largest)]));
        let doubled =
            if action.call.size == 0 { "size = size ? 2 * size : 1" } else { "size *= 2" };
        self.source.statement(doubled);
        self.source.set("status", invocation);
        self.source.close();
    }
}

/// Returns the copy of `name` that the result of `source` holds, or else `name` itself.
fn name_in_result(source: Function, name: Expr) -> Expr {
    let result = result_pointer(source);
    let own_name = match source.db() {
        _ if !source.yields_entry() => result.to_owned(),
        Db::Passwd => format!("{result}->pw_name"),
        Db::Group => return call_helper(NAME_IN_GROUP, exprs![result, name]),
    };
    choice(all([result.into(), same_text(&own_name, name.clone())]), own_name, name)
}

/// Returns the variable that points to the entry which `put*ent` is given.
fn given_variable(db: Db) -> &'static str {
    match db {
        Db::Passwd => "new_user",
        Db::Group => "new_group",
    }
}
