//! Stages a login: terminals, utmp, the loginuid, the environment and the standard descriptors.

use super::syntax::expr::{Expr, all, call, call_helper, exprs, ne};
use super::syntax::helpers::{ADD_UTMP_RECORD, FORMATTED, OPEN_TERMINAL};
use super::syntax::strings::{literal, text};
use super::writer::{Writer, asks_for_login};
use crate::model::case::{Descriptor, Login, LoginUid, NAME_VARIABLES, UtmpKind};

const STANDARD_DESCRIPTORS: [&str; 3] = ["STDIN_FILENO", "STDOUT_FILENO", "STDERR_FILENO"];

/// A descriptor that is well above those that the program and the libc open.
const SAVED_STDOUT: u32 = 99;

impl Writer<'_> {
    pub fn stage_login(&mut self, login: &Login) {
        if login.uid != login.euid {
            self.source.set("real_uid", login.uid);
        }
        // Other functions than getlogin are affected only by descriptors that are closed.
        let asks_login = self.case.steps.iter().any(asks_for_login);
        if asks_login {
            self.stage_terminals(login);
            self.stage_utmp(login);
            self.stage_loginuid(login);
            self.stage_environment(login);
            self.has_session = true;
        }
        for (fd, descriptor) in STANDARD_DESCRIPTORS.into_iter().zip(login.descriptors) {
            if asks_login || descriptor == Descriptor::Closed {
                self.redirect(fd, descriptor);
            }
        }
        self.source.paragraph();
    }

    fn redirect(&mut self, fd: &str, descriptor: Descriptor) {
        self.save_stdout();
        let target = match descriptor {
            Descriptor::Closed => return self.source.statement(format!("close({fd})")),
            Descriptor::Terminal => "own_terminal",
            Descriptor::Foreign => "other_terminal",
            Descriptor::Null => {
                self.source.include("fcntl.h");
                self.source.declare("dev_null", r#"int dev_null = open("/dev/null", O_RDWR)"#);
                "dev_null"
            }
        };
        self.source.statement(format!("dup2({target}, {fd})"));
    }

    /// Keeps a copy of standard output, for the message that a failed check prints.
    pub fn save_stdout(&mut self) {
        if !self.source.has("SAVED_STDOUT") {
            let why = "A free descriptor, which keeps standard output for the report.";
            self.source.constant("SAVED_STDOUT", SAVED_STDOUT, why);
            self.source.statement("dup2(STDOUT_FILENO, SAVED_STDOUT)");
        }
    }

    /// Undoes any redirection of standard output.
    pub fn restore_stdout(&mut self) {
        if self.source.has("SAVED_STDOUT") {
            self.source.statement("dup2(SAVED_STDOUT, STDOUT_FILENO)");
        }
    }

    fn stage_terminals(&mut self, login: &Login) {
        if !self.has_session {
            self.source.statement("setsid()");
        } else if self.oracle.login.controlling {
            self.source.include("signal.h");
            self.source.statement("signal(SIGHUP, SIG_IGN)");
            self.source.statement("ioctl(own_terminal, TIOCNOTTY, 0)");
        }
        let record_kinds = || login.utmp.iter().flatten().map(|(kind, _)| *kind);
        if login.controlling || record_kinds().any(|kind| kind != UtmpKind::Elsewhere) {
            self.open_terminal("own");
        }
        if login.descriptors.contains(&Descriptor::Foreign)
            || record_kinds().any(|kind| kind == UtmpKind::Elsewhere)
        {
            self.open_terminal("other");
        }
        if login.controlling {
            self.source.fail_setup_if(ne("ioctl(own_terminal, TIOCSCTTY, 0)", 0), "TIOCSCTTY");
        }
    }

    /// Opens `own_terminal` or `other_terminal`, unless it is open.
    fn open_terminal(&mut self, which: &str) {
        let terminal = format!("{which}_terminal");
        let line = format!("{which}_line");
        if !self.source.has(&terminal) {
            self.source.include("utmp.h");
            self.source.global(&line, format!("char {line}[UT_LINESIZE]"));
            self.source.global(&terminal, format!("int {terminal}"));
            self.source.set(&terminal, call_helper(OPEN_TERMINAL, exprs![line]));
        }
    }

    fn stage_utmp(&mut self, login: &Login) {
        let Some(records) = &login.utmp else { return self.remove_file("/var/run/utmp") };
        self.write_file("/var/run/utmp", "utmp", b"");
        for (kind, user) in records {
            let record_type = match kind {
                UtmpKind::Dead => "DEAD_PROCESS",
                UtmpKind::Getty => "LOGIN_PROCESS",
                UtmpKind::Session | UtmpKind::Elsewhere | UtmpKind::Similar => "USER_PROCESS",
            };
            let line = match kind {
                UtmpKind::Elsewhere => "other_line".into(),
                UtmpKind::Similar => {
                    self.source.comment("This terminal's name only starts like our own.");
                    call_helper(FORMATTED, exprs![literal("%s00000"), "own_line"])
                }
                UtmpKind::Session | UtmpKind::Dead | UtmpKind::Getty => "own_line".into(),
            };
            self.source.run(ADD_UTMP_RECORD, exprs![record_type, line, text(user)]);
        }
    }

    fn stage_loginuid(&mut self, login: &Login) {
        let loginuid = login.loginuid.file();
        match login.loginuid {
            LoginUid::Absent => {
                self.source.comment("An empty file stands for a kernel that has no loginuid.")
            }
            LoginUid::Unset => self.source.comment("This is (uid_t)-1, which means no loginuid."),
            LoginUid::Is(_) => {}
        }
        self.write_file("/etc/loginuid", "loginuid", loginuid.as_deref().unwrap_or_default());
        if !self.has_session {
            let mount = r#"mount("/etc/loginuid", "/proc/self/loginuid", "", MS_BIND, NULL)"#;
            let mut failure = vec![ne(mount, 0)];
            if loginuid.is_none() {
                failure.push(ne("errno", "ENOENT"));
            }
            self.source.fail_setup_if(all(failure), "loginuid");
        }
    }

    fn stage_environment(&mut self, login: &Login) {
        for variable in NAME_VARIABLES {
            let variable = literal(variable.to_bytes());
            self.source.statement(match &login.logname {
                Some(name) => call("setenv", exprs![variable, text(name), 1]),
                None => call("unsetenv", vec![variable]),
            });
        }
    }
}
