//! A model of the actions of nsswitch.conf, from nsswitch.conf(5) and the glibc manual.
//!
//! It turns several services into the one file that would give the same answer, so that the rules
//! for files apply. Where those texts can be read in two ways, both answers are lawful.

use std::sync::Arc;

use crate::model::case::ServiceAction::{Continue, Merge, Return};
use crate::model::case::ServiceStatus::{NotFound, Success, TryAgain, Unavail};
use crate::model::case::{
    Behaviour, Call, Content, Database, File, Login, LoginUid, Service, ServiceStatus, Services,
    Source,
};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, Shape};

/// The right outcomes of one call.
#[derive(Clone, Debug, Default)]
pub struct Lawful {
    /// The call may answer as if its file were any one of these. With none, it must fail.
    pub contents: Vec<Arc<Content>>,
    /// Whether the call may report that a service has failed. An enumeration may do so only after
    /// its last entry.
    pub may_fail: bool,
    /// Whether the manuals leave the outcome undefined. The other fields then mean nothing.
    pub is_undefined: bool,
}

impl Lawful {
    fn allow(&mut self, db: Db, entries: Vec<Entry>) {
        let content = Content::from_records(db, entries, true);
        if !self.contents.contains(&content) {
            self.contents.push(content);
        }
    }
}

/// The right outcomes of `call`, where `file` is what the service `files` reads. It is `None` if no
/// line that the case has staged bears on the call.
pub fn lawful(services: &Services, file: &File, login: &Login, call: &Call) -> Option<Lawful> {
    let db = call.function.db();
    let mut model = Model { services, file, db, lawful: Lawful::default() };
    let sources = services.sources(db.into());
    match call.function.shape() {
        Shape::ByName | Shape::ById | Shape::Getpw => model.look_up(sources?, call, None, None),
        Shape::Rewind | Shape::Next | Shape::Close => model.enumerate(sources?),
        Shape::GroupList => {
            let own_line = services.sources(Database::Initgroups);
            model.list_groups(own_line.or(sources)?, own_line.is_some(), call, Vec::new());
        }
        Shape::Cuserid => model.name_user(sources?, login.euid),
        Shape::Login => {
            let LoginUid::Is(uid) = login.loginuid else { return None };
            model.name_user(sources?, uid);
        }
        Shape::Read | Shape::Put | Shape::Sysconf => return None,
    }
    Some(model.lawful)
}

/// Why a service gives no entries.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Failure {
    /// It was called, and failed with this status.
    Reported(ServiceStatus),
    /// It has no module, no entry point or no file. That counts as UNAVAIL, but a libc need not
    /// pass it on as an error.
    Missing,
}

impl Failure {
    fn status(self) -> ServiceStatus {
        match self {
            Self::Reported(status) => status,
            Self::Missing => Unavail,
        }
    }
}

/// Follows one line of nsswitch.conf, and collects each outcome that it may lead to.
struct Model<'a> {
    services: &'a Services,
    file: &'a File,
    db: Db,
    lawful: Lawful,
}

impl Model<'_> {
    fn entries_of(&self, service: Service) -> Result<Arc<Content>, Failure> {
        match (service, self.services.behaviour(service)) {
            (Service::Files, _) => self.file.content().cloned().ok_or(Failure::Missing),
            (Service::Absent, _) => Err(Failure::Missing),
            (_, Behaviour::Unavailable) => Err(Failure::Reported(Unavail)),
            (_, Behaviour::Busy) => Err(Failure::Reported(TryAgain)),
            (_, Behaviour::Answering | Behaviour::Needs(_)) => {
                Ok(self.services.entries(service, self.db))
            }
        }
    }

    fn allow_entry(&mut self, entry: Option<&Entry>) {
        self.lawful.allow(self.db, entry.into_iter().cloned().collect());
    }

    /// Follows a lookup from the first of `sources` on. `merged` is the group that `merge` has
    /// gathered so far. `passed_over` is the entry of the last service that was called, if its
    /// action was `continue`.
    fn look_up(
        &mut self,
        sources: &[Source],
        call: &Call,
        merged: Option<&Entry>,
        passed_over: Option<&Entry>,
    ) {
        let Some((source, rest)) = sources.split_first() else { return };
        // After the last service the action is always `return`.
        let action = |status| if rest.is_empty() { Return } else { source.action(status) };
        let entries = self.entries_of(source.service);
        let records = entries.iter().flat_map(|content| content.records());
        let found = records.map(|(_, record)| record).find(|record| call.wants(record));
        let failure = entries.as_ref().err().copied();
        let status = failure.map_or(NotFound, Failure::status);
        match (found, merged) {
            (Some(found), _) => {
                let Some(entry) = merged.map_or(Some(found.clone()), |group| merge(group, found))
                else {
                    self.lawful.is_undefined = true;
                    return;
                };
                match action(Success) {
                    Return => self.allow_entry(Some(&entry)),
                    Merge => self.look_up(rest, call, Some(&entry), None),
                    Continue => self.look_up(rest, call, None, Some(&entry)),
                }
            }
            // The manual says that after a merge "errors from subsequent lookups are ignored". The
            // next action may then be that for the service's own status, or that for SUCCESS.
            (None, Some(group)) => {
                for action in [action(status), action(Success)] {
                    match action {
                        Return => self.allow_entry(Some(group)),
                        Merge | Continue => self.look_up(rest, call, Some(group), None),
                    }
                }
            }
            (None, None) if action(status) != Return => {
                let passed_over = passed_over.filter(|_| failure == Some(Failure::Missing));
                self.look_up(rest, call, None, passed_over);
            }
            (None, None) => {
                self.lawful.may_fail |= failure.is_some();
                match failure {
                    None => self.allow_entry(None),
                    Some(Failure::Reported(_)) => {}
                    // A libc that cannot call this service may keep the previous service's entry.
                    Some(Failure::Missing) => {
                        self.allow_entry(None);
                        self.allow_entry(passed_over);
                    }
                }
            }
        }
    }

    /// Follows the lookup of getlogin or cuserid, which may give no name if that fails.
    fn name_user(&mut self, sources: &[Source], uid: u32) {
        self.look_up(sources, &Call::new(Function::GETPW).with_id(uid), None, None);
        if self.lawful.may_fail {
            self.allow_entry(None);
        }
    }

    /// Follows an enumeration. It gives the entries of one service after another, and merges none.
    /// The end of a service's entries is its status NOTFOUND.
    fn enumerate(&mut self, sources: &[Source]) {
        let mut listed = Vec::new();
        for (index, source) in sources.iter().enumerate() {
            let is_last = index + 1 == sources.len();
            // No text says what it means to pass over an entry of an enumeration.
            self.lawful.is_undefined |= !is_last && source.action(Success) == Continue;
            let entries = if source.service == Service::NoEnumeration {
                // Nor does any say which status a service without enumeration has.
                self.lawful.is_undefined |=
                    !is_last && source.action(NotFound) != source.action(Unavail);
                Err(Failure::Missing)
            } else {
                self.entries_of(source.service)
            };
            self.lawful.may_fail |= entries.is_err();
            let records = entries.iter().flat_map(|content| content.records());
            listed.extend(records.map(|(_, record)| record.clone()));
            if source.action(entries.err().map_or(NotFound, Failure::status)) == Return {
                break;
            }
        }
        self.lawful.allow(self.db, listed);
    }

    /// Follows getgrouplist, which keeps the `groups` of each service that it asks. `is_own_line`
    /// says that the sources are those of `initgroups`, and not those of `group`.
    fn list_groups(
        &mut self,
        sources: &[Source],
        is_own_line: bool,
        call: &Call,
        mut groups: Vec<Entry>,
    ) {
        let Some((source, rest)) = sources.split_first() else {
            return self.lawful.allow(Db::Group, groups);
        };
        let statuses = match self.entries_of(source.service) {
            Ok(content) => {
                let has_user = |group: &&Entry| group.members().any(|member| member == call.name());
                let own: Vec<_> =
                    content.records().map(|(_, group)| group).filter(has_user).collect();
                groups.extend(own.iter().copied().cloned());
                if own.iter().any(|group| group.ids[0] != call.id) {
                    vec![Success]
                } else if own.is_empty() && source.service != Service::NoInitgroups {
                    vec![NotFound]
                } else {
                    // The manuals do not say whether finding only the base group is SUCCESS, nor
                    // which status a service has when the libc enumerates it for lack of
                    // `initgroups_dyn`.
                    vec![NotFound, Success]
                }
            }
            Err(failure) => {
                self.lawful.may_fail = true;
                vec![failure.status()]
            }
        };
        let returns = |status| source.action(status) == Return;
        // On the `group` line SUCCESS never returns, since the user's groups are in all services.
        // After NOTFOUND there, nsswitch.conf(5) has the next service called "without affecting the
        // search result", so a libc may either stop or go on.
        let may_stop =
            |&status: &ServiceStatus| returns(status) && (is_own_line || status != Success);
        let may_go_on = |&status: &ServiceStatus| {
            !returns(status) || (!is_own_line && matches!(status, Success | NotFound))
        };
        if statuses.iter().any(may_go_on) {
            self.list_groups(rest, is_own_line, call, groups.clone());
        }
        if statuses.iter().any(may_stop) {
            self.lawful.allow(Db::Group, groups);
        }
    }
}

/// `first` with the members of `second` after its own, duplicates included. It is `None` if they
/// differ in name or gid, for which the manual leaves the result undefined.
fn merge(first: &Entry, second: &Entry) -> Option<Entry> {
    let members = first.members().chain(second.members());
    (first.name() == second.name() && first.ids == second.ids)
        .then(|| Entry::group(first.name(), first.field(1), first.ids[0], members))
}
