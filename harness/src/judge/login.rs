//! The rules for getlogin, getlogin_r and cuserid, and for the limits that sysconf gives.

use std::sync::Arc;

use super::finding::{Mismatch, mismatch};
use super::reading::kind_of_damage;
use super::state::ModelState;
use super::wording::with_buffer_size;
use crate::model::case::{Call, Content, Descriptor, ERRNO_SENTINEL, Login, LoginUid};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, SYSCONF_NAMES};
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::show::quoted;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Observed, Pointer, Value};

/// `_POSIX_LOGIN_NAME_MAX`, the least LOGIN_NAME_MAX that POSIX allows.
const LEAST_LOGIN_NAME_MAX: i32 = 9;

/// The reference's LOGIN_NAME_MAX. Its getlogin gives no name of this length or more.
const REFERENCE_LOGIN_NAME_MAX: usize = 256;

/// Whether a call of sysconf asks for LOGIN_NAME_MAX, rather than for a buffer size.
pub fn asks_for_login_name_max(call: &Call) -> bool {
    SYSCONF_NAMES[call.id as usize] == "_SC_LOGIN_NAME_MAX"
}

/// The entries that passwd has for one uid.
struct UsersOfUid {
    passwd: Option<Arc<Content>>,
    uid: Option<u32>,
}

impl UsersOfUid {
    fn new(state: &ModelState<'_>, uid: Option<u32>) -> Self {
        Self { passwd: state.file(Db::Passwd).content().cloned(), uid }
    }

    /// The entries, each with the index of its line.
    fn records(&self) -> impl Iterator<Item = (usize, &Entry)> {
        let records = self.passwd.iter().flat_map(|passwd| passwd.records());
        records.filter(|(_, user)| Some(user.ids[0]) == self.uid)
    }

    fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.records().map(|(_, user)| user.name())
    }

    fn first_name(&self) -> Option<&[u8]> {
        self.names().next()
    }

    /// Whether an odd line may give the uid some other name. The rules for lookups judge how such
    /// a line is read.
    fn may_have_other_name(&self) -> bool {
        self.uid.is_some() && self.passwd.as_ref().is_some_and(|passwd| !passwd.is_well_formed())
    }
}

/// What the rules for getlogin remember.
#[derive(Default)]
pub struct Logins {
    /// The valid LOGIN_NAME_MAX that sysconf gave, if it has given one.
    login_name_max: Option<usize>,
}

impl Logins {
    /// Judges getlogin or getlogin_r.
    pub fn judge_getlogin(&self, state: &mut ModelState<'_>, observed: &Observed) {
        let call = &observed.call;
        let loginuid = match state.login.loginuid {
            LoginUid::Is(uid) => Some(uid),
            LoginUid::Unset | LoginUid::Absent => None,
        };
        let users = UsersOfUid::new(state, loginuid);
        let found = match &observed.seen.value {
            Value::Text(name) => {
                wrong_name(&state.login, name, &users).or_else(|| self.name_too_long(name))
            }
            _ => missing_name(&state.login, observed, &users),
        };
        state.report_any(call, found);

        let fails_silently = observed.seen.value == Value::None
            && observed.errno_is_unchanged()
            && call.errno == ERRNO_SENTINEL;
        if fails_silently && call.function == Function::GETLOGIN && !state.answer_is_wrong {
            let broken = Rule::LoginFailureSetsErrno.by(Output::Errno, FailureKind::Untouched);
            state.report(call, mismatch(broken, "NULL, with errno set", observed.outcome()));
        }
    }

    fn name_too_long(&self, name: &[u8]) -> Option<Mismatch> {
        let limit = self.login_name_max.filter(|&limit| name.len() >= limit)?;
        let broken = Rule::LoginNameMax.by(Output::Limit, FailureKind::Exceeded);
        let expected = format!("a name of under {limit} bytes, which is LOGIN_NAME_MAX");
        Some(mismatch(broken, expected, quoted(name)).against(Function::SYSCONF))
    }

    pub fn judge_sysconf(&mut self, state: &mut ModelState<'_>, observed: &Observed) {
        let call = &observed.call;
        let value = observed.seen.status;
        let is_login_name_max = asks_for_login_name_max(call);
        if is_login_name_max {
            self.login_name_max = (value >= LEAST_LOGIN_NAME_MAX).then_some(value as usize);
        }
        // This is how sysconf says that there is no limit.
        if value == -1 && observed.errno_is_unchanged() {
            return;
        }
        let any_size = "a positive size, or -1 with errno unchanged";
        let (rule, kind, expected) = match value {
            LEAST_LOGIN_NAME_MAX.. if is_login_name_max => return,
            _ if is_login_name_max => {
                (Rule::LoginNameMax, FailureKind::Short, "9 or more, or -1 with errno unchanged")
            }
            1.. => (Rule::SizeHintUnlimited, FailureKind::Invented, "-1, for no fixed size"),
            0 => (Rule::SizeHintValid, FailureKind::Zero, any_size),
            _ => (Rule::SizeHintValid, FailureKind::Wrong, any_size),
        };
        let mut got = format!("{} = {value}", SYSCONF_NAMES[call.id as usize]);
        if value < 0 {
            got = format!("{got}, {}", observed.errno_text());
        }
        state.report(call, mismatch(rule.by(Output::Limit, kind), expected, got));
    }
}

/// The name that getlogin must find: that of the login on the controlling terminal, if one of
/// descriptors 0 to 2 is on that terminal.
fn findable_session(login: &Login) -> Option<&[u8]> {
    login.session().filter(|_| login.descriptors.contains(&Descriptor::Terminal))
}

/// The user names of all utmp records.
fn names_in_utmp(login: &Login) -> impl Iterator<Item = &[u8]> {
    login.utmp.iter().flatten().map(|(_, user)| &user[..])
}

/// What is wrong with getlogin giving `name`. `users` are those of the loginuid.
fn wrong_name(login: &Login, name: &[u8], users: &UsersOfUid) -> Option<Mismatch> {
    let right = login.session().or(users.first_name());
    let is_from_loginuid = users.names().any(|user| user == name) || users.may_have_other_name();
    if right == Some(name) || (is_from_loginuid && findable_session(login).is_none()) {
        return None;
    }
    let kind = if is_from_loginuid {
        FailureKind::FromLoginUid
    } else if login.logname.as_deref() == Some(name) {
        FailureKind::FromEnvironment
    } else if names_in_utmp(login).any(|user| user == name) {
        FailureKind::FromOtherRecord
    } else {
        right.map_or(FailureKind::Invented, |right| kind_of_damage(right, name))
    };
    let rule = if login.session().is_some() {
        Rule::LoginNameRight
    } else if kind == FailureKind::FromEnvironment {
        Rule::LoginIgnoresEnvironment
    } else {
        Rule::LoginHasBasis
    };
    let expected = right.map_or("a failure, since the process has no login".into(), quoted);
    Some(mismatch(rule.by(Output::Login, kind), expected, quoted(name)))
}

/// What is wrong with getlogin giving no name. `users` are those of the loginuid.
fn missing_name(login: &Login, observed: &Observed, users: &UsersOfUid) -> Option<Mismatch> {
    let call = &observed.call;
    let session = findable_session(login);
    let outcome = Outcome::of(observed);

    // A NULL from getlogin is a failure, whatever errno says.
    let reports_failure = matches!(outcome, Outcome::BufferTooSmall | Outcome::Failed(_))
        || call.function == Function::GETLOGIN;
    if observed.injected().is_some() && (session.is_none() || reports_failure) {
        return None;
    }
    if outcome == Outcome::BufferTooSmall {
        // ERANGE is right if any name that the libc may have been about to give does not fit.
        let names = names_in_utmp(login).chain(users.names()).chain(login.logname.as_deref());
        let longest = names.map(<[u8]>::len).max().unwrap_or(0);
        if call.size <= longest as u64 || users.may_have_other_name() {
            return None;
        }
    }

    let right = session.or(users.first_name())?;
    let broken = match session {
        Some(_) if outcome == Outcome::BufferTooSmall => {
            Rule::LoginSizeExact.by(Output::Login, FailureKind::RefusesEnoughRoom)
        }
        Some(_) => Rule::LoginFound.by(Output::Login, FailureKind::Missing),
        None if right.len() < REFERENCE_LOGIN_NAME_MAX => {
            Rule::LoginFallsBack.by(Output::Login, FailureKind::Missing)
        }
        None => return None,
    };
    let got = match outcome {
        Outcome::BufferTooSmall => with_buffer_size(&observed.outcome(), call),
        _ => observed.outcome(),
    };
    Some(mismatch(broken, quoted(right), got))
}

pub fn judge_cuserid(state: &mut ModelState<'_>, observed: &Observed) {
    let users = UsersOfUid::new(state, Some(state.login.euid));
    let right = users.first_name();
    let given = match &observed.seen.value {
        Value::Text(name) => &name[..],
        _ => b"",
    };
    let ignores_buffer = observed.seen.pointer == Pointer::Elsewhere && !given.is_empty();
    let broken = match right {
        _ if ignores_buffer => Rule::CuseridRight.by(Output::Status, FailureKind::Wrong),
        _ if right.unwrap_or_default() == given || users.may_have_other_name() => return,
        Some(right) if given.is_empty() => {
            // cuserid can report neither an error nor a name that is too long, except as a miss.
            if observed.injected().is_some() || right.len() >= state.facts.cuserid_size {
                return;
            }
            Rule::CuseridRight.by(Output::Entry, FailureKind::Missing)
        }
        Some(right) if right.starts_with(given) => {
            Rule::CuseridWhole.by(Output::Name, FailureKind::Cut)
        }
        _ => Rule::CuseridRight.by(Output::Name, FailureKind::Altered),
    };
    let expected = right.map_or("no name".into(), quoted);
    let mut got = observed.seen.answer(Function::CUSERID);
    if ignores_buffer {
        got += ", but the pointer returned is not the caller's buffer";
    }
    let line = users.records().next().map(|(line, _)| line);
    state.report(&observed.call, mismatch(broken, expected, got).at(line));
}
