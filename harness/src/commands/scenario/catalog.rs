//! The scenarios of `pwconform run`. Each has one awkward thing, and it happens to the user who
//! runs the program.

use rustix::process::{getegid, geteuid};

use crate::model::error::{Error, Result};
use crate::model::show;
use crate::run::sandbox::ProcessChange;

/// What a scenario stages: the two files, and a change to the process.
pub struct Staging {
    /// `None` if there is no such file.
    pub passwd: Option<Vec<u8>>,
    pub group: Vec<u8>,
    pub change: ProcessChange,
}

const GECOS: &[u8] = b"Ada Lovelace";

/// Who runs the program.
#[derive(Clone, Copy)]
struct CurrentUser {
    name: &'static str,
    uid: u32,
    gid: u32,
}

impl CurrentUser {
    /// The names and ids of the users, or the groups, that are not the caller's.
    fn others(self, own_id: u32) -> impl Iterator<Item = (&'static str, u32)> {
        [("root", 0), ("ada", 1001), ("bo", 1002)]
            .into_iter()
            .filter(move |&(name, id)| name != self.name && id != own_id)
    }

    fn other_users(self) -> Vec<u8> {
        self.others(self.uid)
            .flat_map(|(name, id)| {
                format!("{name}:x:{id}:{id}:{name}:/home/{name}:/bin/sh\n").into_bytes()
            })
            .collect()
    }

    fn other_groups(self) -> Vec<u8> {
        let others: String =
            self.others(self.gid).map(|(name, id)| format!("{name}:x:{id}:\n")).collect();
        format!("{others}crew:x:4050:ada,bo\n").into_bytes()
    }

    /// The caller's line with this name and gecos, then those of the other users.
    fn passwd(self, login: &[u8], gecos: &[u8]) -> Vec<u8> {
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

    /// The caller's group with `members`, then the other groups.
    fn group(self, members: &str) -> Vec<u8> {
        [format!("{}:x:{}:{members}\n", self.name, self.gid).into_bytes(), self.other_groups()]
            .concat()
    }

    fn ordinary(self) -> Staging {
        self.with_gecos(GECOS)
    }

    fn with_gecos(self, gecos: &[u8]) -> Staging {
        Staging {
            passwd: Some(self.passwd(self.name.as_bytes(), gecos)),
            group: self.group(""),
            change: ProcessChange::None,
        }
    }

    /// The ordinary scenario with another passwd file. The variables that name the user are
    /// removed,
    /// or they would go on giving the real name.
    fn with_passwd(self, passwd: Option<Vec<u8>>) -> Staging {
        Staging { passwd, change: ProcessChange::NoUserVariables, ..self.ordinary() }
    }

    fn with_group(self, group: Vec<u8>) -> Staging {
        Staging { group, ..self.ordinary() }
    }

    /// The ordinary files, with lines added before and after. Each array is for passwd, then group.
    fn between(self, before: [&str; 2], after: [&str; 2]) -> Staging {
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
fn members(count: usize) -> String {
    show::joined((1..=count).map(|number| format!("member{number}")), ",")
}

/// The line of a group with 2,000 members.
fn crowd() -> String {
    format!("crowd:x:4000:{},ada\n", members(2000))
}

/// A named situation for `--scenario`.
pub struct Scenario {
    pub name: &'static str,
    about: &'static str,
    make: fn(CurrentUser) -> Staging,
}

const fn scenario(
    name: &'static str,
    about: &'static str,
    make: fn(CurrentUser) -> Staging,
) -> Scenario {
    Scenario { name, about, make }
}

/// Every scenario. The first is the control.
pub const SCENARIOS: [Scenario; 19] = [
    scenario("ordinary", "Nothing is awkward.", CurrentUser::ordinary),
    scenario(
        "large-group",
        "Your group, and `crowd`, have 2,000 members: far more than the sysconf hint holds.",
        |me| me.with_group([me.group(&members(2000)), crowd().into()].concat()),
    ),
    scenario(
        "large-group-first",
        "Your group is small, but `crowd`, with 2,000 members, stands before it.",
        |me| me.between(["", &crowd()], [""; 2]),
    ),
    scenario("long-line", "Your passwd line is longer than 64 KiB.", |me| {
        me.with_gecos(&[b'g'; 70_000])
    }),
    scenario("long-group-line", "Your group's line is longer than 64 KiB.", |me| {
        me.with_group(me.group(&members(7000)))
    }),
    scenario("many-groups", "You, and `ada`, are listed in 2,000 groups.", |me| {
        let listed = if me.name == "ada" { "ada" } else { "root,ada" };
        let more: String = (1..=2000)
            .map(|number| format!("team{number}:x:{}:{listed}\n", 100_000 + number))
            .collect();
        me.between([""; 2], ["", &more])
    }),
    scenario("no-passwd", "There is no /etc/passwd.", |me| me.with_passwd(None)),
    scenario("unreadable-passwd", "You may not read /etc/passwd.", |me| Staging {
        change: ProcessChange::UnreadablePasswd,
        ..me.ordinary()
    }),
    scenario("unknown-uid", "Your uid has no entry, and USER and LOGNAME are not set.", |me| {
        me.with_passwd(Some(me.other_users()))
    }),
    scenario("unknown-gid", "Your gid has no entry.", |me| me.with_group(me.other_groups())),
    scenario(
        "unknown-supplementary-gid",
        "You are also in a group, 4999, that has no entry.",
        |me| Staging { change: ProcessChange::SupplementaryGroup(4999), ..me.ordinary() },
    ),
    scenario(
        "duplicates",
        "A later line has your name with another id, and one your id with another name.",
        |me| {
            let CurrentUser { name, uid, gid } = me;
            let users = format!(
                "{name}:x:4321:{gid}:Twin:/:/bin/sh\nalias:x:{uid}:{gid}:Alias:/:/bin/sh\n"
            );
            me.between([""; 2], [&users, &format!("{name}:x:4321:\nalias:x:{gid}:\n")])
        },
    ),
    scenario("large-uid", "Your uid is 3000000000, which is above 2^31.", |me| {
        let uid = 3_000_000_000;
        Staging {
            change: ProcessChange::Uid(uid),
            ..CurrentUser { uid, name: "ada", ..me }.ordinary()
        }
    }),
    scenario("name-with-space", "Your name is `ada lovelace`.", |me| {
        me.with_passwd(Some(me.passwd(b"ada lovelace", GECOS)))
    }),
    scenario("empty-gecos", "Your gecos is empty.", |me| me.with_gecos(b"")),
    scenario(
        "gecos-with-commas",
        "Your gecos has a room and telephone numbers after commas.",
        |me| me.with_gecos(b"Ada Lovelace,Room 1,555-0100,,"),
    ),
    scenario(
        "plus-and-comments",
        "Both files start with a comment, a commented-out entry and `+` lines.",
        |me| {
            let groups = format!("# teams\n#wheel:x:10:{}\n+\n+:::\n", me.name);
            me.between(
                ["# people\n#old:x:4001:4001::/:/bin/sh\n+\n+@staff::::::\n", &groups],
                [""; 2],
            )
        },
    ),
    scenario("not-utf8", "Your name, your gecos and your group's name are Latin-1.", |me| {
        Staging {
            group: [b"m\xfcller", &me.group("")[me.name.len()..], b"team:x:4051:j\xf6rg\n"]
                .concat(),
            ..me.with_passwd(Some(me.passwd(b"j\xf6rg", b"J\xf6rg M\xfcller")))
        }
    }),
    scenario(
        "no-terminal",
        "There is no terminal, loginuid or LOGNAME, so getlogin fails.",
        |me| Staging { change: ProcessChange::Detached, ..me.ordinary() },
    ),
];

impl Scenario {
    pub fn named(name: &str) -> Result<&'static Self> {
        SCENARIOS.iter().find(|scenario| scenario.name == name).ok_or_else(|| {
            Error::Usage(format!(
                "unknown scenario `{}`; the scenarios are:\n{}",
                show::printable(name.as_bytes()),
                list().trim_end()
            ))
        })
    }

    /// What the scenario stages for the user who runs this program.
    pub fn staging(&self) -> Staging {
        let (uid, gid) = (geteuid().as_raw(), getegid().as_raw());
        (self.make)(CurrentUser { name: if uid == 0 { "root" } else { "ada" }, uid, gid })
    }
}

/// The text of `pwconform run --list`.
pub fn list() -> String {
    let rows = SCENARIOS
        .iter()
        .map(|scenario| (scenario.name, scenario.about))
        .chain([("all", "Each of these in turn, with a table.")]);
    rows.map(|(name, about)| format!("{name:26} {about}\n")).collect()
}
