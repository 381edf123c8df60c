//! Stages a case's files for a libc, in the simplest way that the case allows.

use super::interface::{Subject, needs_interception, put_file, system_path, text_variable};
use crate::model::case::{Case, Content, DEFAULT_UID, Stage, Step};
use crate::model::function::{Shape, db_name};
use crate::model::libc::Libc;
use crate::report::c::syntax::expr::{Expr, eq, exprs, ne};
use crate::report::c::syntax::helpers::{
    COVER_FILE, Helper, ISOLATE_AS_USER, USER_NAMESPACES, WRITE_FILE,
};
use crate::report::c::syntax::source::Source;

/// How the libc comes to see the case's files.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Staging {
    /// Through streams alone.
    Streams,
    /// Each file is mounted over the machine's.
    BindMounts,
    /// The files are in a folder that is mounted over /etc, where they can change.
    PrivateEtc,
}

pub struct LibcSubject<'a> {
    case: &'a Case,
    staging: Staging,
    may_read_nsswitch: bool,
}

/// Returns whether functions of this shape open a database by themselves.
fn opens_database(shape: Shape) -> bool {
    !matches!(shape, Shape::Read | Shape::Put | Shape::Sysconf)
}

impl<'a> LibcSubject<'a> {
    pub fn new(libc: &Libc, case: &'a Case) -> Self {
        let shapes = || case.actions().map(|action| action.call.function.shape());
        let changes_files = case.steps.iter().any(|step| {
            matches!(
                step,
                Step::Stage(Stage::File { .. } | Stage::Daemon { .. } | Stage::Services(_))
            )
        });
        let asks_for_user = shapes().any(|shape| matches!(shape, Shape::Login | Shape::Cuserid));
        let staging = if !changes_files && !shapes().any(opens_database) {
            Staging::Streams
        } else if changes_files || asks_for_user || needs_interception(case) {
            Staging::PrivateEtc
        } else {
            Staging::BindMounts
        };
        Self { case, staging, may_read_nsswitch: !matches!(&*libc.name, "musl" | "dietlibc") }
    }

    /// Returns the case's first files, without an empty one that no call reads.
    fn needed_files(&self) -> impl Iterator<Item = &Content> {
        self.case.files.iter().map(|content| &**content).filter(|content| {
            let is_read = self.case.actions().map(|action| action.call.function).any(|function| {
                function.db() == content.db
                    && (opens_database(function.shape()) || function.is_enumeration())
            });
            is_read || !content.bytes.is_empty()
        })
    }

    fn put_files(&self, source: &mut Source, helper: Helper) {
        for content in self.needed_files() {
            let path = system_path(content.db);
            put_file(source, helper, path.as_bytes(), &text_variable(content.db), &content.bytes);
        }
    }

    fn set_up_bind_mounts(&self, source: &mut Source) {
        source.include("sched.h");
        source.include("sys/mount.h");
        source.require(USER_NAMESPACES);
        source.comment("The mounts below are seen by this process alone.");
        source.fail_setup_if(ne("unshare(CLONE_NEWUSER | CLONE_NEWNS)", 0), "unshare");
        let hide_nscd = r#"mount("", "/var/run", "tmpfs", 0, NULL)"#;
        source.fail_setup_if(ne(hide_nscd, 0), "cannot hide nscd");
        if self.may_read_nsswitch {
            let line = |content: &Content| format!("{}: files\n", db_name(content.db));
            let lines: String = self.needed_files().map(line).collect();
            source.open("if", eq(r#"access("/etc/nsswitch.conf", F_OK)"#, 0));
            put_file(source, COVER_FILE, b"/etc/nsswitch.conf", "nsswitch", lines.as_bytes());
            source.close();
        }
        self.put_files(source, COVER_FILE);
    }
}

impl Subject for LibcSubject<'_> {
    fn set_up(&self, source: &mut Source) {
        match self.staging {
            Staging::Streams => {}
            Staging::BindMounts => self.set_up_bind_mounts(source),
            Staging::PrivateEtc => {
                let last_login = self.case.steps.iter().rev().find_map(Step::login);
                let uid = last_login.map_or(DEFAULT_UID, |login| login.euid);
                source.run(ISOLATE_AS_USER, exprs![format!("{uid} /* the effective uid */")]);
                self.put_files(source, WRITE_FILE);
            }
        }
    }

    fn uses_only_streams(&self) -> bool {
        self.staging == Staging::Streams
    }
}
