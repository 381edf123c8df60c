//! getlogin, getlogin_r, cuserid, and the limits that sysconf gives.

use std::sync::Arc;

use super::finding::{Mismatch, mismatch};
use super::reading::damage;
use super::state::ModelState;
use crate::model::case::{Content, Descriptor, ERRNO_SENTINEL, Login, LoginUid};
use crate::model::function::{Db, Function, SYSCONF_NAMES};
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::show::quoted;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Observed, Pointer, Value};

/// What passwd says the name of a uid is.
struct Names {
    content: Option<Arc<Content>>,
    uid: Option<u32>,
}

impl Names {
    fn of(state: &ModelState<'_>, uid: Option<u32>) -> Self {
        Self { content: state.file(Db::Passwd).content().cloned(), uid }
    }

    fn all(&self) -> impl Iterator<Item = &[u8]> {
        let records = self.content.iter().flat_map(|content| content.records());
        records.filter(|(_, it)| Some(it.ids[0]) == self.uid).map(|(_, it)| it.name())
    }

    /// Whether an odd line may give the uid another name. Lookups answer for how that is read.
    fn is_open(&self) -> bool {
        self.uid.is_some() && self.content.as_ref().is_some_and(|content| !content.is_well_formed())
    }
}

#[derive(Default)]
pub struct Logins {
    /// What sysconf has given for LOGIN_NAME_MAX.
    name_max: Option<usize>,
}

impl Logins {
    pub fn getlogin(&self, state: &mut ModelState<'_>, it: &Observed) {
        let login = state.login.clone();
        let by_uid =
            Names::of(state, if let LoginUid::Is(uid) = login.loginuid { Some(uid) } else { None });
        let found = match &it.seen.value {
            Value::Text(name) => wrong_name(&login, name, &by_uid).or_else(|| {
                let limit = self.name_max.filter(|&limit| name.len() >= limit)?;
                let broken = Rule::LoginNameMax.by(Output::Limit, FailureKind::Exceeded);
                Some(
                    mismatch(broken, format!("under {limit} bytes"), quoted(name))
                        .against(Function::SYSCONF),
                )
            }),
            _ => no_name(&login, it, &by_uid),
        };
        found.into_iter().for_each(|found| state.report(&it.call, found));
        let silent =
            it.seen.value == Value::None && it.errno_kept() && it.call.errno == ERRNO_SENTINEL;
        if silent && it.call.function == Function::GETLOGIN && !state.wrong {
            let broken = Rule::LoginFailureSetsErrno.by(Output::Errno, FailureKind::Untouched);
            state.report(&it.call, mismatch(broken, "NULL and an error number", it.outcome()));
        }
    }

    pub fn sysconf(&mut self, state: &mut ModelState<'_>, it: &Observed) {
        let (value, for_login) = (it.seen.status, it.call.id == 2);
        if for_login {
            self.name_max = usize::try_from(value).ok().filter(|&limit| limit >= 9);
        }
        let (broken, expected) = match value {
            -1 if it.errno_kept() => return,
            9.. if for_login => return,
            _ if for_login => (
                Rule::LoginNameMax.by(Output::Limit, FailureKind::Short),
                "9 or more, or -1 with errno unchanged",
            ),
            1.. => (Rule::SizeHintUnlimited.by(Output::Limit, FailureKind::Invented), "-1"),
            _ => (
                Rule::SizeHintValid.by(
                    Output::Limit,
                    if value == 0 { FailureKind::Zero } else { FailureKind::Wrong },
                ),
                "a positive size, or -1 with errno unchanged",
            ),
        };
        let errno = if value < 0 { format!(", {}", it.errno_text()) } else { String::new() };
        let observed = format!("{} = {value}{errno}", SYSCONF_NAMES[it.call.id as usize]);
        state.report(&it.call, mismatch(broken, expected, observed));
    }
}

fn wrong_name(login: &Login, name: &[u8], by_uid: &Names) -> Option<Mismatch> {
    let from_uid = by_uid.all().any(|known| known == name) || by_uid.is_open();
    let reachable = login.session().is_some() && login.descriptors.contains(&Descriptor::Terminal);
    let right = login.session().or(by_uid.all().next());
    let how = match right {
        _ if right == Some(name) || (from_uid && !reachable) => return None,
        _ if from_uid => FailureKind::FromLoginUid,
        _ if login.logname.as_deref() == Some(name) => FailureKind::FromEnvironment,
        _ if login.utmp.iter().flatten().any(|(_, user)| user == name) => {
            FailureKind::FromOtherRecord
        }
        Some(right) => damage(right, name),
        None => FailureKind::Invented,
    };
    let rule = match how {
        _ if login.session().is_some() => Rule::LoginNameRight,
        FailureKind::FromEnvironment => Rule::LoginIgnoresEnvironment,
        _ => Rule::LoginHasBasis,
    };
    Some(mismatch(
        rule.by(Output::Login, how),
        right.map_or("a failure".into(), quoted),
        quoted(name),
    ))
}

fn no_name(login: &Login, it: &Observed, by_uid: &Names) -> Option<Mismatch> {
    let session = login.session().filter(|_| login.descriptors.contains(&Descriptor::Terminal));
    // Any of these is a name that the libc may have been about to give.
    let users = login.utmp.iter().flatten().map(|(_, user)| &user[..]);
    let longest = users.chain(by_uid.all()).chain(login.logname.as_deref()).map(<[u8]>::len).max();
    let broken = match (session, Outcome::of(it)) {
        (None, _) | (_, Outcome::Short | Outcome::Failed(_)) if it.injected().is_some() => {
            return None;
        }
        // NULL is a failure, whatever errno says.
        _ if it.injected().is_some() && it.call.function == Function::GETLOGIN => return None,
        (_, Outcome::Short) if it.call.size <= longest.unwrap_or(0) as u64 || by_uid.is_open() => {
            return None;
        }
        (Some(_), Outcome::Short) => Rule::LoginSizeExact.by(Output::Login, FailureKind::Fussy),
        (Some(_), _) => Rule::LoginFound.by(Output::Login, FailureKind::Missing),
        _ if by_uid.all().next()?.len() < 256 => {
            Rule::LoginFallsBack.by(Output::Login, FailureKind::Missing)
        }
        _ => return None,
    };
    Some(mismatch(broken, quoted(session.or(by_uid.all().next())?), it.outcome()))
}

pub fn cuserid(state: &mut ModelState<'_>, it: &Observed) {
    let names = Names::of(state, Some(state.login.euid));
    let right = names.all().next();
    let given = if let Value::Text(name) = &it.seen.value { &name[..] } else { b"" };
    let broken = match right {
        _ if it.seen.pointer == Pointer::Elsewhere && !given.is_empty() => {
            Rule::CuseridRight.by(Output::Status, FailureKind::Wrong)
        }
        _ if right.unwrap_or_default() == given || names.is_open() => return,
        // cuserid has no way to tell a failure from a miss, and no room for a long name.
        Some(right)
            if given.is_empty()
                && (it.injected().is_some() || right.len() >= state.facts.cuserid_size) =>
        {
            return;
        }
        Some(_) if given.is_empty() => Rule::CuseridRight.by(Output::Entry, FailureKind::Missing),
        Some(right) if right.starts_with(given) => {
            Rule::CuseridWhole.by(Output::Name, FailureKind::Cut)
        }
        _ => Rule::CuseridRight.by(Output::Name, FailureKind::Altered),
    };
    let mut records = names.content.iter().flat_map(|content| content.records());
    let line = records.find(|(_, record)| Some(record.ids[0]) == names.uid).map(|(line, _)| line);
    let found =
        mismatch(broken, right.map_or("no name".into(), quoted), it.seen.answer(Function::CUSERID));
    state.report(&it.call, found.at(line));
}
