//! getlogin, getlogin_r and cuserid.

use std::sync::Arc;

use super::outcome::Outcome;
use super::{Judge, Rule, complaint};
use crate::case::{Content, Descriptor, ERRNO_SENTINEL, LoginUid};
use crate::function::{Db, Function};
use crate::show::quoted;
use crate::transcript::{Observed, Pointer, Value};

/// What passwd says the name of a uid is.
struct Names {
    content: Option<Arc<Content>>,
    uid: Option<u32>,
}

impl Names {
    fn all(&self) -> impl Iterator<Item = &[u8]> {
        let records = self.content.iter().flat_map(|content| content.records());
        records.filter(|record| Some(record.1.ids[0]) == self.uid).map(|record| record.1.name())
    }

    /// Whether an odd line may give the uid another name. Lookups answer for how that is read.
    fn is_open(&self) -> bool {
        self.uid.is_some() && self.content.as_ref().is_some_and(|content| !content.is_well_formed())
    }
}

impl Judge<'_> {
    fn names(&self, uid: Option<u32>) -> Names {
        Names { content: self.file(Db::Passwd).content().cloned(), uid }
    }

    pub(super) fn getlogin(&mut self, it: &Observed) {
        let login = self.login.clone();
        let by_uid =
            self.names(if let LoginUid::Is(uid) = login.loginuid { Some(uid) } else { None });
        match &it.seen.value {
            Value::Text(name) => self.login_name(it, name, &by_uid),
            _ => self.no_login_name(it, &by_uid),
        }
    }

    fn login_name(&mut self, it: &Observed, name: &[u8], by_uid: &Names) {
        let (function, login) = (it.call.function, self.login.clone());
        if let Some(limit) = self.login_name_max.filter(|&limit| name.len() >= limit) {
            let found = complaint(
                Rule::LoginNameMax,
                "returns a name that LOGIN_NAME_MAX does not allow",
                format!("under {limit} bytes"),
                quoted(name),
            );
            self.report(function, found);
        }
        let from_uid = by_uid.all().any(|known| known == name);
        let reachable = login.descriptors.contains(&Descriptor::Terminal);
        let right = login.session().or(by_uid.all().next());
        if right == Some(name)
            || (!(login.session().is_some() && reachable) && (from_uid || by_uid.is_open()))
        {
            return;
        }
        let from_utmp = login.utmp.iter().flatten().find(|record| record.1 == name);
        let from_environment = login.logname.as_deref() == Some(name);
        // A name that passwd may have given whole has not been cut, even if it starts the right one.
        let cut = function.is_reentrant()
            && !(from_uid || by_uid.is_open())
            && right
                .is_some_and(|right| right.starts_with(name) && it.call.size <= right.len() as u64);
        let (rule, summary) = match login.session() {
            _ if cut => {
                return self.report(
                    function,
                    complaint(
                        Rule::ErangeWhenShort,
                        "cuts the name short instead of returning ERANGE",
                        "ERANGE",
                        format!("0 and {}", quoted(name)),
                    ),
                );
            }
            Some(_) if from_uid || by_uid.is_open() => {
                (Rule::LoginNameRight, "names the loginuid's first entry, not who logged in")
            }
            Some(_) if from_environment && from_utmp.is_none() => {
                (Rule::LoginNameRight, "returns $LOGNAME, not who logged in")
            }
            Some(_) if from_utmp.is_some() && !from_environment => (
                Rule::LoginNameRight,
                "returns the name of another terminal, or of a record that is no login",
            ),
            Some(_) => (Rule::LoginNameRight, "returns a name other than the one used at login"),
            None if from_environment && from_utmp.is_none() => {
                (Rule::LoginIgnoresEnvironment, "returns $LOGNAME when nobody logged in under it")
            }
            None if from_utmp.is_some() && !from_environment => (
                Rule::LoginHasBasis,
                "returns the name of another terminal, or of a record that is no login",
            ),
            None => (Rule::LoginHasBasis, "returns a name that nobody logged in under"),
        };
        self.report(
            function,
            complaint(rule, summary, right.map_or("a failure".into(), quoted), quoted(name)),
        );
    }

    fn no_login_name(&mut self, it: &Observed, by_uid: &Names) {
        let (function, login) = (it.call.function, self.login.clone());
        let session = login.session().filter(|_| login.descriptors.contains(&Descriptor::Terminal));
        if function == Function::GETLOGIN && it.errno_kept() && it.call.errno == ERRNO_SENTINEL {
            self.report(
                function,
                complaint(
                    Rule::LoginFailureSetsErrno,
                    "gives no name and no reason",
                    "NULL and an error number",
                    it.outcome(),
                ),
            );
        }
        // Any of these is a name that the libc may have been about to give.
        let candidates = login
            .utmp
            .iter()
            .flatten()
            .map(|record| &record.1[..])
            .chain(by_uid.all())
            .chain(login.logname.as_deref());
        let longest = candidates.map(<[u8]>::len).max().unwrap_or(0) as u64;
        let (rule, summary) = match session {
            _ if it.injected().is_some()
                && (session.is_none() || Outcome::of(it) != Outcome::Absent) =>
            {
                return;
            }
            _ if Outcome::of(it) == Outcome::Short
                && (it.call.size <= longest || by_uid.is_open()) =>
            {
                return;
            }
            Some(_) if Outcome::of(it) == Outcome::Short => {
                (Rule::LoginSizeExact, "refuses a buffer that holds the name and its terminator")
            }
            Some(_) if login.descriptors[0] != Descriptor::Terminal => {
                (Rule::LoginFound, "does not find a login whose terminal is on descriptor 1 or 2")
            }
            Some(_) => (Rule::LoginFound, "does not find the login of the controlling terminal"),
            None if by_uid.all().next().is_some_and(|name| name.len() < 256) => {
                (Rule::LoginFallsBack, "does not use the loginuid")
            }
            None => return,
        };
        let right = session.or(by_uid.all().next()).unwrap_or_default();
        self.report(function, complaint(rule, summary, quoted(right), it.outcome()));
    }

    pub(super) fn cuserid(&mut self, it: &Observed) {
        let names = self.names(Some(self.login.euid));
        let right = names.all().next();
        let given = if let Value::Text(name) = &it.seen.value { &name[..] } else { b"" };
        let (rule, summary) = match right {
            _ if it.seen.pointer == Pointer::Elsewhere && !given.is_empty() => {
                (Rule::CuseridRight, "does not return the caller's buffer")
            }
            _ if right.unwrap_or_default() == given || names.is_open() => return,
            // cuserid has no way to tell a failure from a miss, and no room for a long name.
            Some(right)
                if given.is_empty()
                    && (it.injected().is_some() || right.len() >= self.facts.cuserid_size) =>
            {
                return;
            }
            Some(_) if given.is_empty() && it.seen.errno == libc::ERANGE => {
                (Rule::CuseridRight, "finds no name when a line is long")
            }
            Some(_) if given.is_empty() => {
                (Rule::CuseridRight, "finds no name for the effective uid")
            }
            Some(right) if right.starts_with(given) => {
                (Rule::CuseridWhole, "cuts a long name short")
            }
            _ => (Rule::CuseridRight, "returns a name that is not the effective uid's"),
        };
        let line = names.content.as_ref().and_then(|content| {
            Some((content, content.records().find(|record| Some(record.1.ids[0]) == names.uid)?.0))
        });
        self.report_line(
            Function::CUSERID,
            complaint(
                rule,
                summary,
                right.map_or("no name".into(), quoted),
                it.seen.answer(Function::CUSERID),
            ),
            line,
        );
    }
}
