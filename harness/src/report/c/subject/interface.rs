//! The interface to the code under test, and what its two implementations share.

use std::borrow::Cow;

use crate::model::case::File;
use crate::model::case::{Case, Fault, Outage, Step};
use crate::model::function::{Db, db_name};
use crate::report::c::syntax::expr::Expr;
use crate::report::c::syntax::helpers::Helper;
use crate::report::c::syntax::source::Source;
use crate::report::c::syntax::strings::literal;

/// The code that a program tests. The defaults are those of a libc.
pub trait Subject {
    /// Writes the statements that make the subject see the case's first files, and no others.
    fn set_up(&self, source: &mut Source);

    /// Returns whether the files exist only as streams, and nothing is staged at their paths.
    fn uses_only_streams(&self) -> bool {
        false
    }

    /// Returns the path from which the subject reads a database.
    fn path(&self, db: Db) -> String {
        system_path(db)
    }

    /// Returns what is written to that path when the case has these files.
    fn staged_bytes<'a>(&self, db: Db, files: &'a [File; 2]) -> Cow<'a, [u8]> {
        files[db as usize].bytes().into()
    }

    /// Writes the statements that must follow a change to the file of `db`.
    fn after_file_change(&self, _source: &mut Source, _db: Db, _files: &[File; 2]) {}

    /// Writes the statements that make the subject's daemon fail the next call.
    fn begin_outage(&self, _source: &mut Source, _outage: Outage) {}

    /// Writes the statements that have the daemon answer again after that call.
    fn end_outage(&self, _source: &mut Source, _outage: Outage) {}

    /// Returns whether entries may hold real passwords, which a program must never print.
    fn has_real_passwords(&self) -> bool {
        false
    }

    /// Returns the shell words that must come before the command that runs the program.
    fn run_prefix(&self) -> String {
        String::new()
    }
}

/// Returns `/etc/passwd` or `/etc/group`.
pub fn system_path(db: Db) -> String {
    format!("/etc/{}", db_name(db))
}

/// Returns whether the program must answer system calls itself, to inject a fault or a real uid.
pub fn needs_interception(case: &Case) -> bool {
    case.actions().any(|action| action.fault.is_some_and(Fault::is_supervised))
        || case.steps.iter().filter_map(Step::login).any(|login| login.uid != login.euid)
}

/// Writes a call of `helper`, which puts `bytes` at `path`. They go through the variable `name`.
pub fn put_file(source: &mut Source, helper: Helper, path: &[u8], name: &str, bytes: &[u8]) {
    let [start, size]: [Expr; 2] =
        if bytes.is_empty() { [literal(""), 0.into()] } else { source.data(name, bytes) };
    source.run(helper, vec![literal(path), start, size]);
}

/// Returns the name of the variable that holds the text of a database's file.
pub fn text_variable(db: Db) -> String {
    format!("{}_text", db_name(db))
}
