//! Builds the files of a scenario around the user who runs the program.

use rustix::process::{getegid, geteuid};

use crate::model::show;
use crate::run::sandbox::{ProcessChange, StagedData};

/// What a scenario stages: passwd, group, the entries that nscd serves, and a process change.
pub struct Staging {
    /// The value of the environment variables that name the user, unless `change` removes them.
    pub name: &'static str,
    /// `None` if there is no such file.
    pub passwd: Option<Vec<u8>>,
    pub group: Vec<u8>,
    /// The users and the groups that nscd serves, if it runs.
    pub directory: Option<[Vec<u8>; 2]>,
    pub change: ProcessChange,
}

impl Staging {
    pub fn into_data(self) -> StagedData {
        StagedData { files: [self.passwd, Some(self.group)], directory: self.directory }
    }
}

pub const GECOS: &[u8] = b"Ada Lovelace";

/// The line of the group `crew`, up to its members.
pub const CREW: &str = "crew:x:4050:";

/// Who runs the program.
#[derive(Clone, Copy)]
pub struct CurrentUser {
    pub name: &'static str,
    pub uid: u32,
    pub gid: u32,
}

impl CurrentUser {
    pub fn get() -> Self {
        let (uid, gid) = (geteuid().as_raw(), getegid().as_raw());
        Self { name: if uid == 0 { "root" } else { "ada" }, uid, gid }
    }

    /// A member list with the caller and `ada`, who may be the same.
    pub fn with_ada(self) -> &'static str {
        if self.name == "ada" { "ada" } else { "root,ada" }
    }

    /// The names and ids of the users, or the groups, that are not the caller's.
    fn others(self, own_id: u32) -> impl Iterator<Item = (&'static str, u32)> {
        [("root", 0), ("ada", 1001), ("bo", 1002)]
            .into_iter()
            .filter(move |&(name, id)| name != self.name && id != own_id)
    }

    pub fn other_users(self) -> Vec<u8> {
        self.others(self.uid)
            .flat_map(|(name, id)| {
                format!("{name}:x:{id}:{id}:{name}:/home/{name}:/bin/sh\n").into_bytes()
            })
            .collect()
    }

    /// The groups that the caller is not in.
    pub fn foreign_groups(self) -> Vec<u8> {
        self.others(self.gid)
            .flat_map(|(name, id)| format!("{name}:x:{id}:\n").into_bytes())
            .collect()
    }

    /// The line of the caller's one supplementary group.
    pub fn crew(self) -> Vec<u8> {
        format!("{CREW}{},bo\n", self.with_ada()).into_bytes()
    }

    /// Every group but the caller's primary one.
    pub fn other_groups(self) -> Vec<u8> {
        [self.foreign_groups(), self.crew()].concat()
    }

    /// The caller's line with this name and gecos, then those of the other users.
    pub fn passwd(self, login: &[u8], gecos: &[u8]) -> Vec<u8> {
        let Self { name, uid, gid } = self;
        [
            login,
            format!(":x:{uid}:{gid}:").as_bytes(),
            gecos,
            format!(":/home/{name}:/bin/sh\n").as_bytes(),
            &self.other_users(),
        ]
        .concat()
    }

    /// The line of the caller's primary group, with `members`.
    pub fn primary_group(self, members: &str) -> String {
        format!("{}:x:{}:{members}\n", self.name, self.gid)
    }

    /// The caller's group with `members`, then the other groups.
    pub fn group(self, members: &str) -> Vec<u8> {
        [self.primary_group(members).into_bytes(), self.other_groups()].concat()
    }

    pub fn ordinary(self) -> Staging {
        self.with_gecos(GECOS)
    }

    pub fn with_gecos(self, gecos: &[u8]) -> Staging {
        Staging {
            name: self.name,
            passwd: Some(self.passwd(self.name.as_bytes(), gecos)),
            group: self.group(""),
            directory: None,
            change: ProcessChange::None,
        }
    }

    /// The ordinary scenario with another passwd file. The variables that name the user are
    /// removed, or they would go on giving the real name.
    pub fn with_passwd(self, passwd: Option<Vec<u8>>) -> Staging {
        Staging { passwd, change: ProcessChange::NoUserVariables, ..self.ordinary() }
    }

    pub fn with_group(self, group: Vec<u8>) -> Staging {
        Staging { group, ..self.ordinary() }
    }

    /// The scenario in which only nscd knows the caller's groups. It serves the primary group and
    /// `groups`. glibc takes a miss from nscd as final, so nscd also serves every user, and
    /// `groups` must include the groups of the group file.
    pub fn with_directory(self, groups: &[u8]) -> Staging {
        let users = self.passwd(self.name.as_bytes(), GECOS);
        // The primary group has two lines. A lookup gets the first, which has no members.
        // getgrouplist reads all lines, and the second puts the primary gid first in its reply.
        // Without that line glibc would append the gid, and the order of the list would change.
        let primary = self.primary_group("") + &self.primary_group(self.name);
        let groups = [primary.as_bytes(), groups].concat();
        Staging { directory: Some([users, groups]), ..self.with_group(self.foreign_groups()) }
    }

    /// The ordinary files, with lines added before and after. Each array is for passwd, then group.
    pub fn between(self, before: [&str; 2], after: [&str; 2]) -> Staging {
        let around = |at: usize, file: Vec<u8>| {
            [before[at].as_bytes(), &file, after[at].as_bytes()].concat()
        };
        let staging = self.ordinary();
        Staging {
            passwd: staging.passwd.map(|file| around(0, file)),
            group: around(1, staging.group),
            ..staging
        }
    }
}

/// A member list of `count` names.
pub fn members(count: usize) -> String {
    show::joined((1..=count).map(|number| format!("member{number}")), ",")
}

/// The line of a group with 2,000 members.
pub fn crowd() -> String {
    format!("crowd:x:4000:{}\n", members(2000))
}
