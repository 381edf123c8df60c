//! Writes what a call is made to meet: failing reads, little memory, cancellation, nscd's replies.

use super::results::Keep;
use super::syntax::expr::{Expr, call, exprs, field, ne};
use super::syntax::helpers::{CALL_AND_CANCEL, EXHAUST_MEMORY};
use super::writer::Writer;
use crate::model::case::{Action, Call, Fault, Flaw, LoginUid, ReplyEncoding, RequestType};
use crate::model::function::{Db, Shape};
use crate::model::show;

/// Returns a call of setrlimit.
pub fn set_limit(resource: &str, soft: &str, hard: &str) -> Expr {
    let items = vec![field("rlim_cur", soft), field("rlim_max", hard)];
    call("setrlimit", exprs![resource, Expr::Braces { prefix: "&(struct rlimit)".into(), items }])
}

impl Writer<'_> {
    /// Sets up the action's fault, and nscd's reply if nscd is running.
    pub fn begin_fault(&mut self, action: &Action) {
        if self.oracle.daemon.is_running() {
            self.script_daemon(action);
        }
        let error = |errno| field("error", show::errno(errno));
        match action.fault {
            Some(Fault::Limit) => self.forbid_new_descriptors(),
            Some(Fault::Daemon(outage)) => self.subject.begin_outage(&mut self.source, outage),
            Some(Fault::Memory { spare }) => {
                self.source.run(EXHAUST_MEMORY, exprs![format!("{spare} /* bytes to spare */")]);
            }
            Some(Fault::Open { nth, errno }) => {
                self.inject(vec![field("failing_open", nth), error(errno)]);
            }
            Some(Fault::Read { nth, errno, most }) => {
                let mut settings = vec![field("failing_read", nth), error(errno)];
                settings.extend((most > 0).then(|| field("longest_read", most)));
                self.inject(settings);
            }
            Some(Fault::Socket { errno }) => {
                self.inject(vec![field("failing_call", "SYS_socket"), error(errno)]);
            }
            Some(Fault::Connect { errno }) => {
                self.inject(vec![field("failing_call", "SYS_connect"), error(errno)]);
            }
            Some(Fault::Short { most }) => self.inject(vec![field("longest_read", most)]),
            Some(Fault::Cancel { read: read @ 1.. }) => {
                self.inject(vec![field("failing_read", read)]);
            }
            _ => {}
        }
    }

    pub fn end_fault(&mut self, action: &Action) {
        match action.fault {
            Some(Fault::Limit) => self.source.statement("setrlimit(RLIMIT_NOFILE, &usual_limit)"),
            Some(Fault::Memory { .. }) => {
                self.source.statement("setrlimit(RLIMIT_DATA, &usual_data_limit)");
            }
            Some(Fault::Daemon(outage)) if !self.is_last_action(action) => {
                self.subject.end_outage(&mut self.source, outage)
            }
            Some(fault) if fault.is_supervised() => self.inject(exprs![0]),
            _ => {}
        }
    }

    /// Returns whether the case ends with this action, and has no other like it.
    fn is_last_action(&self, action: &Action) -> bool {
        self.case.actions().rev().skip(1).all(|earlier| earlier.fault != action.fault)
    }

    /// Tells `parts/intercept_system_calls.c` what to do from now on.
    fn inject(&mut self, settings: Vec<Expr>) {
        self.source.set("fault", Expr::Braces { prefix: "(struct fault)".into(), items: settings });
    }

    fn forbid_new_descriptors(&mut self) {
        self.source.include("sys/resource.h");
        self.source.declare("usual_limit", "struct rlimit usual_limit");
        self.source.fail_setup_if(ne("getrlimit(RLIMIT_NOFILE, &usual_limit)", 0), "getrlimit");
        let forbid = set_limit("RLIMIT_NOFILE", "0", "usual_limit.rlim_max");
        self.source.fail_setup_if(ne(forbid, 0), "setrlimit");
    }

    /// Returns what a libc would ask nscd for this call, and the key.
    fn question(&self, call: &Call) -> Option<(RequestType, Vec<u8>)> {
        let by_name = |question| Some((question, call.name().to_vec()));
        let by_id = |question, id: u32| Some((question, id.to_string().into_bytes()));
        let login = &self.oracle.login;
        match (call.function.shape(), call.function.db()) {
            (Shape::ByName, Db::Passwd) => by_name(RequestType::UserByName),
            (Shape::ByName, Db::Group) => by_name(RequestType::GroupByName),
            (Shape::ById | Shape::Getpw, Db::Passwd) => by_id(RequestType::UserById, call.id),
            (Shape::ById, Db::Group) => by_id(RequestType::GroupById, call.id),
            (Shape::GroupList, _) => by_name(RequestType::GroupsOfUser),
            (Shape::Cuserid, _) => by_id(RequestType::UserById, login.euid),
            (Shape::Login, _) => match login.loginuid {
                LoginUid::Is(uid) => by_id(RequestType::UserById, uid),
                LoginUid::Unset | LoginUid::Absent => None,
            },
            _ => None,
        }
    }

    /// Tells `parts/start_fake_nscd.c` which request to expect, and what to reply.
    fn script_daemon(&mut self, action: &Action) {
        let Some((question, key)) = self.question(&action.call) else { return };
        let flaw = match action.fault {
            Some(Fault::Reply(flaw)) => Some(flaw),
            _ => None,
        };
        if let Some(flaw) = flaw {
            self.source.comment(&format!("Here {}.", flaw.describe()));
        }
        if flaw == Some(Flaw::Refused) {
            self.remove_file("/var/run/nscd/socket");
            return self.write_file("/var/run/nscd/socket", "socket", b"");
        }
        let daemon = &self.oracle.daemon;
        let encoding =
            ReplyEncoding { big_endian: self.libc.facts.big_endian != daemon.swapped, flaw };
        let reply = encoding.reply(&daemon.content(question.db()), question, &key);
        self.source.comment("A request is a 32-bit version, type and key length, then the key.");
        self.write_file("/etc/request", "request", &encoding.request(question, &key));
        self.source
            .comment("A reply is a 32-bit version, found flag, lengths and ids, then strings.");
        self.write_file("/etc/reply", "reply", &reply);
        if self.case.actions().count() > 1 {
            self.remove_file("/etc/asked");
        }
    }

    /// Makes the call in a thread that is cancelled.
    pub fn cancelled_call(&mut self, action: &Action) {
        if let Some(entry) = &action.call.entry {
            self.ensure_sink();
            // Building the entry may take malloc, in which some libcs act on the cancellation.
            let value = self.entry_argument(entry);
            self.source.global("entry_to_write", "void *entry_to_write");
            self.source.set("entry_to_write", value);
        }
        let name = self.source.fresh_name("call");
        self.source.begin_function("", "static void ", &name, exprs!["void"]);
        self.declare_arguments(action);
        self.call(action, Keep::Nothing);
        self.source.end_function();

        let moment = match action.fault {
            Some(Fault::CancelDisabled) => "WHILE_DISABLED",
            Some(Fault::Cancel { read: 0 }) => "BEFORE_THE_CALL",
            _ => "ON_SIGUSR2",
        };
        self.begin_fault(action);
        self.source.run(CALL_AND_CANCEL, exprs![name, moment]);
        self.end_fault(action);
        if action.call.function.shape() == Shape::Put {
            self.source.comment("These calls hang if the thread has left the stream locked.");
            self.source.statement(r#"fwrite("\n\n", 1, 2, sink)"#);
            self.source.statement("fflush(sink)");
            self.source.comment("A static libc may link the threaded forms only of what is named.");
            self.source.statement(r#"(void)!write(STDOUT_FILENO, "", 0)"#);
        }
    }
}
