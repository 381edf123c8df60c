//! Entries that a module gives because of a case's files, although those do not hold them.

use std::collections::HashSet;

use super::case::Content;
use super::entry::Entry;

/// The users that are staged for the members of groups have ids from this one.
const FIRST_MEMBER_UID: u32 = 52_000;

/// How a module makes a private group for a user. It need not make one for every user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrivateGroups {
    /// Whether the gid is the user's primary gid. Otherwise it is the uid.
    pub has_primary_gid: bool,
    password: Vec<u8>,
    lists_user: bool,
}

impl PrivateGroups {
    /// Infers how the module makes private groups, or `None` if `group` is not that of `user`.
    pub fn shown_by(user: &Entry, group: &Entry) -> Option<Self> {
        let way = Self {
            has_primary_gid: group.ids[0] != user.ids[0],
            password: group.field(1).to_vec(),
            lists_user: group.members().next().is_some(),
        };
        (way.of(user) == *group).then_some(way)
    }

    /// The private group of `user`.
    pub fn of(&self, user: &Entry) -> Entry {
        let gid = user.ids[usize::from(self.has_primary_gid)];
        Entry::group(user.name(), &self.password, gid, self.lists_user.then(|| user.name()))
    }
}

/// A user for each member in `group` whom `passwd` lacks. A relational store cannot hold a member
/// who is no user.
pub fn users_for_members(passwd: &Content, group: &Content) -> Vec<Entry> {
    let mut names: HashSet<_> = passwd.records().map(|(_, user)| user.name()).collect();
    let entries = passwd.records().chain(group.records());
    let used_ids: HashSet<_> = entries.flat_map(|(_, entry)| entry.ids).collect();
    let free_ids = (FIRST_MEMBER_UID..).filter(|id| !used_ids.contains(id));
    let members = group.records().flat_map(|(_, group)| group.members());
    members
        .filter(|member| names.insert(member))
        .zip(free_ids)
        .map(|(name, id)| Entry::user([name, b"x", b"member", b"/h", b"/bin/sh"], id, id))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::function::Db;

    #[test]
    fn each_member_who_is_no_user_becomes_one_with_a_free_id() {
        let passwd = Content::new(Db::Passwd, b"ada:x:52000:52002::/h:/s\n".to_vec());
        let group = Content::new(Db::Group, b"a:x:1001:ada,bo\nb:x:1002:bo,cy\n".to_vec());
        let users = users_for_members(&passwd, &group);
        let keys: Vec<_> = users.iter().map(|user| (user.name(), user.ids[0])).collect();
        assert_eq!(keys, [(&b"bo"[..], 52_001), (b"cy", 52_003)]);
    }

    #[test]
    fn a_group_with_another_gid_or_another_member_is_not_private() {
        let user = Entry::user([b"ada", b"x", b"", b"/h", b"/s"], 1001, 100);
        let is_private = |gid, member: &[u8]| {
            PrivateGroups::shown_by(&user, &Entry::group(b"ada", b"", gid, [member])).is_some()
        };
        assert!(is_private(1001, b"ada") && is_private(100, b"ada"));
        assert!(!is_private(0, b"ada") && !is_private(1001, b"bo"));
    }
}
