//! The names of the C variables that hold a call's results, and conditions on them.

use super::syntax::expr::{Expr, all, eq, not};
use crate::model::function::{Db, Function, Shape, db_name};

/// Which results of a call the statements after it can read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keep {
    Nothing,
    /// The return value, and the pointer to the entry.
    Result,
    /// Those, and errno in the variable `error`.
    ResultAndErrno,
}

/// Returns the variable that points to an entry of `db`.
pub fn entry_pointer(db: Db) -> &'static str {
    match db {
        Db::Passwd => "pw",
        Db::Group => "gr",
    }
}

/// Returns the C type of that variable.
pub fn entry_pointer_type(db: Db) -> String {
    format!("struct {} *", db_name(db))
}

/// Returns the variable that points to the entry or the name that `function` gives.
pub fn result_pointer(function: Function) -> &'static str {
    if function.yields_entry() { entry_pointer(function.db()) } else { "name" }
}

pub fn stream_variable(stream: u8) -> &'static str {
    if stream == 0 { "stream" } else { "second_stream" }
}

pub fn returns_void(function: Function) -> bool {
    matches!(function.shape(), Shape::Rewind | Shape::Close)
}

/// Returns whether `function` returns a number, and not a pointer or nothing.
pub fn returns_number(function: Function) -> bool {
    function.static_slot().is_none() && function != Function::CUSERID && !returns_void(function)
}

/// Returns the C type and the name of the variable that takes the return value.
pub fn return_variable(function: Function) -> (String, &'static str) {
    if function == Function::SYSCONF {
        ("long ".into(), "value")
    } else if returns_number(function) {
        ("int ".into(), "status")
    } else if function.yields_entry() {
        (entry_pointer_type(function.db()), result_pointer(function))
    } else {
        ("char *".into(), "name")
    }
}

/// Returns the condition that the call gave an entry or a name, or else succeeded.
pub fn found(function: Function) -> Expr {
    let pointer = Expr::from(result_pointer(function));
    if function == Function::CUSERID {
        all([pointer, "*name".into()])
    } else if !returns_number(function) {
        pointer
    } else if function.yields_entry() {
        all([eq("status", 0), pointer])
    } else {
        eq("status", 0)
    }
}

pub fn not_found(function: Function) -> Expr {
    not(found(function))
}
