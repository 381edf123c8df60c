//! C functions that call an NSS module's entry points, and have the signatures of the libc's
//! functions. With them, the rest of a program treats a direct call like any other.

use crate::model::function::{Db, Function, Shape, db_name};
use crate::report::c::syntax::expr::{Expr, all, call, exprs, ne, not};
use crate::report::c::syntax::helpers::{GLIBC_STATUS, MODULE_INITGROUPS_DYN};
use crate::report::c::syntax::source::Source;

/// Returns the name of the wrapper for the entry point behind `function`.
pub fn wrapper_name(function: Function) -> String {
    format!("module_{}", function.entry_point())
}

/// Returns the name of the variable that says whether set*ent has been called.
pub fn enumerating_flag(db: Db) -> String {
    format!("is_enumerating_{}", db_name(db))
}

/// Defines the wrapper for `function`, unless it is defined already.
pub fn define_wrapper(source: &mut Source, function: Function) {
    if source.has(&wrapper_name(function)) {
        return;
    }
    source.include(function.header());
    source.add_helper(GLIBC_STATUS);
    match function.shape() {
        Shape::GroupList => source.add_helper(MODULE_INITGROUPS_DYN),
        Shape::ByName => define_getter(source, function, Some("const char *key")),
        Shape::ById => define_getter(source, function, Some("unsigned key")),
        Shape::Next => {
            define_wrapper(source, Function::of(function.db(), Shape::Rewind, false));
            define_getter(source, function, None);
        }
        _ => define_set_or_end(source, function),
    }
}

/// Defines the wrapper for set*ent or end*ent.
fn define_set_or_end(source: &mut Source, function: Function) {
    let flag = enumerating_flag(function.db());
    let entry_point = function.entry_point();
    source.global(&flag, format!("int {flag}"));
    let about = format!("Calls the module's {entry_point}, if it has one.");
    source.begin_function(&about, "static inline int ", &wrapper_name(function), exprs!["void"]);
    source.statement(format!("int (*call)(int stay_open) = ENTRY_POINT(\"{entry_point}\")"));
    source.statement("nss_status = call ? call(0) : NSS_STATUS_SUCCESS");
    source.set(&flag, i32::from(function.shape() == Shape::Rewind));
    source.statement("return glibc_status(0)");
    source.end_function();
}

/// Defines the wrapper for a lookup, which has a `key_parameter`, or for get*ent_r.
fn define_getter(source: &mut Source, function: Function, key_parameter: Option<&str>) {
    let entry_point = function.entry_point();
    let entry_type = format!("struct {} *", db_name(function.db()));
    let mut parameters: Vec<Expr> = key_parameter.into_iter().map(Expr::from).collect();
    parameters.extend(exprs![format!("{entry_type}entry"), "char *buffer", "size_t size"]);
    let with_last = |last: String| [parameters.clone(), exprs![last]].concat();

    let about = format!("Calls the module's {entry_point}, and answers as glibc would.");
    let own_parameters = with_last(format!("{entry_type}*result"));
    source.begin_function(&about, "static int ", &wrapper_name(function), own_parameters);
    source.statement(call("typedef int entry_point", with_last("int *errnop".into())));
    source.statement(format!("entry_point *call = ENTRY_POINT(\"{entry_point}\")"));
    if function.is_enumeration() {
        let flag = enumerating_flag(function.db());
        let rewind = wrapper_name(Function::of(function.db(), Shape::Rewind, false));
        source.open("if", all([not(&flag), ne(format!("{rewind}()"), 0)]));
        source.set(&flag, 0);
        source.statement("nss_error = EIO");
        source.statement("*result = NULL");
        source.statement("return EIO");
        source.close();
    }
    let key = if key_parameter.is_some() { "key, " } else { "" };
    let if_not_found = if function.is_enumeration() { "ENOENT" } else { "0" };
    source.statement("nss_error = EDOM");
    source.statement(format!("nss_status = call({key}entry, buffer, size, &nss_error)"));
    source.statement("*result = nss_status == NSS_STATUS_SUCCESS ? entry : NULL");
    source.statement(format!("return glibc_status({if_not_found})"));
    source.end_function();
}
