//! The scenarios of `pwconform run`. Each has one awkward thing, and it happens to the user who
//! runs the program.

use super::staging::{CREW, CurrentUser, GECOS, Staging, crowd, members};
use crate::model::error::{Error, Result};
use crate::model::show;
use crate::run::sandbox::ProcessChange;

/// The name of the scenario that the others are compared with.
pub const CONTROL: &str = "ordinary";

/// Whether the user's name, ids and groups are those of the control.
#[derive(Clone, Copy)]
pub enum Identity {
    Ordinary,
    Other,
}

/// A named situation for `--scenario`.
pub struct Scenario {
    pub name: &'static str,
    about: &'static str,
    /// Words that follow "A correct program".
    pub correct: &'static str,
    pub identity: Identity,
    make: fn(CurrentUser) -> Staging,
}

/// Every scenario. The first is the control.
pub const SCENARIOS: &[Scenario] = &[
    Scenario {
        name: CONTROL,
        about: "Nothing is awkward.",
        correct: "works.",
        identity: Identity::Ordinary,
        make: CurrentUser::ordinary,
    },
    Scenario {
        name: "large-group",
        about: "Your group, and `crowd`, have 2,000 members: far more than the sysconf hint holds.",
        correct: "tries a larger buffer after ERANGE.",
        identity: Identity::Ordinary,
        make: |me| me.with_group([me.group(&members(2000)), crowd().into()].concat()),
    },
    Scenario {
        name: "large-group-first",
        about: "Your group is small, but `crowd`, with 2,000 members, stands before it.",
        correct: "tries a larger buffer after ERANGE, even for a small group.",
        identity: Identity::Ordinary,
        make: |me| me.between(["", &crowd()], [""; 2]),
    },
    Scenario {
        name: "long-line",
        about: "Your passwd line is longer than 64 KiB.",
        correct: "grows its buffer until your entry fits.",
        identity: Identity::Ordinary,
        make: |me| me.with_gecos(&[b'g'; 70_000]),
    },
    Scenario {
        name: "long-group-line",
        about: "Your group's line is longer than 64 KiB.",
        correct: "grows its buffer until your group fits.",
        identity: Identity::Ordinary,
        make: |me| me.with_group(me.group(&members(7000))),
    },
    Scenario {
        name: "many-groups",
        about: "You, and `ada`, are listed in 2,000 groups.",
        correct: "asks getgrouplist again with room for them all.",
        identity: Identity::Other,
        make: |me| {
            let more: String = (1..=2000)
                .map(|number| format!("team{number}:x:{}:{}\n", 100_000 + number, me.with_ada()))
                .collect();
            me.between([""; 2], ["", &more])
        },
    },
    Scenario {
        name: "no-passwd",
        about: "There is no /etc/passwd.",
        correct: "goes on with your uid, or says \"no such user\" and exits.",
        identity: Identity::Other,
        make: |me| me.with_passwd(None),
    },
    Scenario {
        name: "unreadable-passwd",
        about: "You may not read /etc/passwd.",
        correct: "goes on with your uid, or reports the error and exits.",
        identity: Identity::Other,
        make: |me| Staging { change: ProcessChange::UnreadablePasswd, ..me.ordinary() },
    },
    Scenario {
        name: "unknown-uid",
        about: "Your uid has no entry, and USER and LOGNAME are not set.",
        correct: "goes on with your uid, or says \"no such user\" and exits.",
        identity: Identity::Other,
        make: |me| me.with_passwd(Some(me.other_users())),
    },
    Scenario {
        name: "unknown-gid",
        about: "Your gid has no entry.",
        correct: "goes on with your gid, or says \"no such group\" and exits.",
        identity: Identity::Other,
        make: |me| me.with_group(me.other_groups()),
    },
    Scenario {
        name: "unknown-supplementary-gid",
        about: "You are also in a group, 4999, that has no entry.",
        correct: "goes on, and uses the number for that group.",
        identity: Identity::Other,
        make: |me| Staging { change: ProcessChange::SupplementaryGroup(4999), ..me.ordinary() },
    },
    Scenario {
        name: "duplicates",
        about: "A later line has your name with another id, and one your id with another name.",
        correct: "takes the first line that matches.",
        identity: Identity::Ordinary,
        make: |me| {
            let CurrentUser { name, uid, gid } = me;
            let users = format!(
                "{name}:x:4321:{gid}:Twin:/:/bin/sh\nalias:x:{uid}:{gid}:Alias:/:/bin/sh\n"
            );
            me.between([""; 2], [&users, &format!("{name}:x:4321:\nalias:x:{gid}:\n")])
        },
    },
    Scenario {
        name: "large-uid",
        about: "Your uid is 3000000000, which is above 2^31.",
        correct: "keeps ids in an unsigned type of 32 bits or more.",
        identity: Identity::Other,
        make: |me| {
            let uid = 3_000_000_000;
            Staging {
                change: ProcessChange::Uid(uid),
                ..CurrentUser { uid, name: "ada", ..me }.ordinary()
            }
        },
    },
    Scenario {
        name: "name-with-space",
        about: "Your name is `ada lovelace`.",
        correct: "keeps the name whole, and quotes it for a shell.",
        identity: Identity::Other,
        make: |me| me.with_passwd(Some(me.passwd(b"ada lovelace", GECOS))),
    },
    Scenario {
        name: "empty-gecos",
        about: "Your gecos is empty.",
        correct: "does without a full name.",
        identity: Identity::Ordinary,
        make: |me| me.with_gecos(b""),
    },
    Scenario {
        name: "gecos-with-commas",
        about: "Your gecos has a room and telephone numbers after commas.",
        correct: "takes the full name from before the first comma.",
        identity: Identity::Ordinary,
        make: |me| me.with_gecos(b"Ada Lovelace,Room 1,555-0100,,"),
    },
    Scenario {
        name: "plus-and-comments",
        about: "Both files start with a comment, a commented-out entry and `+` lines.",
        correct: "skips those lines, and takes none of them for id 0.",
        identity: Identity::Ordinary,
        make: |me| {
            // The group does not list the caller, since glibc and musl would both grant it.
            let groups = "# teams\n#wheel:x:10:bo\n+\n+:::\n";
            me.between(
                ["# people\n#old:x:4001:4001::/:/bin/sh\n+\n+@staff::::::\n", groups],
                [""; 2],
            )
        },
    },
    Scenario {
        name: "not-utf8",
        about: "Your name, your gecos and your group's name are Latin-1.",
        correct: "treats names as bytes.",
        identity: Identity::Other,
        make: |me| Staging {
            group: [b"m\xfcller", &me.group("")[me.name.len()..], b"team:x:4051:j\xf6rg\n"]
                .concat(),
            ..me.with_passwd(Some(me.passwd(b"j\xf6rg", b"J\xf6rg M\xfcller")))
        },
    },
    Scenario {
        name: "no-terminal",
        about: "There is no terminal, loginuid or LOGNAME, so getlogin fails.",
        correct: "falls back on getpwuid(getuid()).",
        identity: Identity::Ordinary,
        make: |me| Staging { change: ProcessChange::Detached, ..me.ordinary() },
    },
    Scenario {
        name: "directory-user",
        about: "You and your groups exist only in a directory, which nscd serves.",
        correct: "asks the libc for you, and does not read or enumerate the files.",
        identity: Identity::Ordinary,
        make: |me| Staging {
            passwd: Some(me.other_users()),
            ..me.with_directory(&me.other_groups())
        },
    },
    Scenario {
        name: "members-not-listed",
        about: "getgrouplist gives your groups, but their member lists are empty.",
        correct: "asks getgrouplist for your groups, and does not search gr_mem.",
        identity: Identity::Ordinary,
        make: |me| {
            // The line with no members comes first, so that is the one that lookups get.
            let groups = [format!("{CREW}\n").into_bytes(), me.other_groups()].concat();
            // musl does not take nscd's word for a group that the file has, so `crew` is not there.
            let file = [me.primary_group("").into_bytes(), me.foreign_groups()].concat();
            Staging { group: file, ..me.with_directory(&groups) }
        },
    },
    Scenario {
        name: "malformed-id",
        about: "Lines before all others have a uid or gid that is empty, not a number, or past 32 bits.",
        correct: "skips those lines, and reads no such id as 0 or as yours.",
        identity: Identity::Ordinary,
        make: |me| {
            let CurrentUser { name, uid, gid } = me;
            let [wide_uid, wide_gid] = [uid, gid].map(|id| (1 << 32) + u64::from(id));
            // Some builds of glibc clamp an id past 32 bits, so those lines do not name the caller.
            let users = format!(
                "empty:x::{gid}::/:/bin/sh\nletters:x:{uid}abc:{gid}::/:/bin/sh\n\
                 wide:x:{wide_uid}:{gid}::/:/bin/sh\n{name}:x:none:{gid}::/:/bin/sh\n\
                 {name}:x:{uid}:::/:/bin/sh\n"
            );
            let groups = format!("empty:x::{name}\nletters:x:{gid}abc:\nwide:x:{wide_gid}:\n");
            me.between([&users, &groups], [""; 2])
        },
    },
    Scenario {
        name: "digits-name",
        about: "Another user's name is your uid in digits.",
        correct: "looks a uid up as a number, and never as a name.",
        identity: Identity::Ordinary,
        make: |me| {
            let other = if me.uid == 4322 { 4323 } else { 4322 };
            let user = format!("{}:x:{other}:{other}:Digits:/:/bin/sh\n", me.uid);
            me.between([&user, ""], [""; 2])
        },
    },
    Scenario {
        name: "group-named-like-user",
        about: "You are a member of a group with your name, which is not your primary group.",
        correct: "takes your primary group from pw_gid, and keeps the other too.",
        identity: Identity::Other,
        make: |me| {
            let CurrentUser { name, gid, .. } = me;
            let own = format!("{name}:x:4052:{name}\nusers:x:{gid}:\n");
            me.with_group([own.into_bytes(), me.other_groups()].concat())
        },
    },
    Scenario {
        name: "short-lines",
        about: "Lines with too few fields stand before yours.",
        correct: "skips those lines, and reads on.",
        identity: Identity::Ordinary,
        make: |me| {
            let CurrentUser { name, uid, .. } = me;
            let both = format!("stub\n{name}\n{name}:x\n");
            me.between([&format!("{both}short:x:{uid}\n"), &both], [""; 2])
        },
    },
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
        (self.make)(CurrentUser::get())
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
