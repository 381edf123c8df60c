//! What a call meets: failing reads, little memory, cancellation, and a daemon's replies.

use super::answer::{Answers, Check, is_text, right};
use super::call::Keep;
use super::spell::text;
use super::world::World;
use crate::judge::lawful;
use crate::model::case::{Action, Fault, Flaw, LoginUid, Manner, Question};
use crate::model::function::{Db, Shape};
use crate::model::show;

impl World<'_> {
    /// Sets the action's fault, and with `on` false ends it.
    pub fn set_fault(&mut self, action: &Action, on: bool) {
        if on && self.daemon.is_running() {
            self.script_daemon(action);
        }
        let settings = match action.fault {
            Some(Fault::Limit) if on => {
                self.source.declare("limit", "struct rlimit limit;");
                let none = "setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, limit.rlim_max})";
                return self.need(format!("getrlimit(RLIMIT_NOFILE, &limit) || {none}"), "rlimit");
            }
            Some(Fault::Limit) => return self.source.line("setrlimit(RLIMIT_NOFILE, &limit);"),
            Some(Fault::Memory { spare }) if on => {
                return self.source.line(format!("starve({spare});"));
            }
            Some(Fault::Memory { .. }) => {
                return self.source.line("setrlimit(RLIMIT_DATA, &plenty);");
            }
            Some(fault) if fault.is_supervised() && !on => "0".into(),
            Some(Fault::Open { nth, errno }) => {
                format!(".open = {nth}, .error = {}", show::errno(errno))
            }
            Some(Fault::Read { nth, errno, most }) => {
                format!(".read = {nth}, .error = {}, .most = {most}", show::errno(errno))
            }
            Some(Fault::Short { most }) => format!(".most = {most}"),
            Some(Fault::Cancel { read: read @ 1.. }) => format!(".read = {read}"),
            _ => return,
        };
        self.source.line(format!("fault = (struct faults){{{settings}}};"));
    }

    /// What a libc would ask the daemon for this action.
    fn question(&self, Action { call, .. }: &Action) -> Option<(Question, Vec<u8>)> {
        let by_uid = |uid: u32| Some((Question::UserById, uid.to_string().into()));
        match (call.function.shape(), call.function.db(), self.login.loginuid) {
            (Shape::ByName, Db::Passwd, _) => Some((Question::UserByName, call.name().into())),
            (Shape::ByName, ..) => Some((Question::GroupByName, call.name().into())),
            (Shape::ById | Shape::Getpw, Db::Passwd, _) => by_uid(call.id),
            (Shape::ById, ..) => Some((Question::GroupById, call.id.to_string().into())),
            (Shape::GroupList, ..) => Some((Question::GroupsOfUser, call.name().into())),
            (Shape::Cuserid, ..) => by_uid(self.login.euid),
            (Shape::Login, _, LoginUid::Is(uid)) => by_uid(uid),
            _ => None,
        }
    }

    fn script_daemon(&mut self, action: &Action) {
        let Some((question, key)) = self.question(action) else { return };
        let flaw = if let Some(Fault::Reply(flaw)) = action.fault { Some(flaw) } else { None };
        let manner = Manner { big_endian: self.big_endian != self.daemon.swapped, flaw };
        let reply = manner.reply(&self.daemon.content(question.db()), question, &key);
        if let Some(flaw) = flaw {
            self.source.remark(&format!("Here {}.", flaw.describe()));
        }
        if flaw == Some(Flaw::Refused) {
            return self
                .source
                .line("remove(\"/var/run/nscd/socket\"), put(\"/var/run/nscd/socket\", \"\", 0);");
        }
        for (name, bytes) in [("request", manner.request(question, &key)), ("reply", reply)] {
            self.source.line(format!("put(\"/etc/{name}\", {}, {});", text(&bytes), bytes.len()));
        }
        if self.case.actions().count() > 1 {
            self.source.line("remove(\"/etc/asked\");");
        }
    }

    /// What one call may give. For a walk that is its first, on a file of one line at most.
    pub fn answers(&self, action: &Action) -> Answers {
        let (function, file) = (action.call.function, self.content(action));
        let own = self.answers_from(action, &file);
        let is_bad = matches!(action.fault, Some(Fault::Reply(_)));
        if !self.daemon.is_running() || !function.may_ask_daemon() || is_bad {
            return own;
        }
        let mut all = Answers::default();
        for source in lawful::sources(&self.daemon.content(function.db()), &file) {
            let Answers { texts, others } = self.answers_from(action, &source);
            all.texts
                .extend(texts.into_iter().filter(|it| !all.texts.contains(it)).collect::<Vec<_>>());
            all.others.extend(
                others.into_iter().filter(|it| !all.others.contains(it)).collect::<Vec<_>>(),
            );
        }
        let texts = own.texts.iter().filter(|it| !all.texts.contains(it)).map(|it| is_text(it));
        let unasked: Vec<_> =
            texts.chain(own.others).filter(|it| !all.others.contains(it)).collect();
        all.others.extend(unasked.into_iter().map(|it| {
            right(
                format!("access(\"/etc/asked\", F_OK) && {}", it.condition),
                format!("{} without asking", it.words),
            )
        }));
        all
    }

    /// Makes the call in a thread that is cancelled.
    pub fn cancel(&mut self, action: &Action) {
        if action.call.function.shape() == Shape::Put {
            self.need_sink();
        }
        // Making the entry may take malloc, where some libcs act on the cancellation.
        if let Some(entry) = &action.call.entry {
            let value = self.given(entry);
            self.source.global("given", "void *given");
            self.source.line(format!("given = {value};"));
        }
        let name = self.source.new_global("call");
        let outer = self.source.begin(format!("static void {name}(void)"));
        self.prepare(action, false);
        self.invoke(action, Keep::Nothing);
        self.source.end(outer);
        let moment = match action.fault {
            Some(Fault::Shielded) => "DISABLED",
            Some(Fault::Cancel { read: 0 }) => "BEFORE",
            _ => "LATER",
        };
        self.set_fault(action, true);
        self.source.line(format!("cancelled({name}, {moment});"));
        self.set_fault(action, false);
        if action.call.function.shape() == Shape::Put {
            self.source.remark("A static libc may link the threaded forms only of what is named.");
            self.source
                .line(r#"fwrite("\n\n", 1, 2, sink), fflush(sink), (void)!write(1, "", 0);"#);
        }
    }
}

pub fn cancellation_check(action: &Action) -> Check {
    let kept = if action.fault == Some(Fault::Shielded) {
        "fate == RETURNED"
    } else {
        "fate != STATE_CHANGED"
    };
    let observed = ["%s", "fate == CANCELLED ? \"a cancelled thread\" : \"another state\""];
    Check {
        any_of: vec![right(kept, "the cancellation state as it was")],
        observed: observed.map(String::from).into(),
    }
}
