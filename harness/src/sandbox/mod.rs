//! Puts a case's files where a libc looks for the machine's own.
//!
//! The files live in a *stage* folder. Nothing ever writes to the paths that the libc reads; a
//! private mount namespace, or a supervisor that answers system calls, makes those paths lead
//! to the stage. This isolates files for trusted code. It is not a security boundary.

mod filter;
mod launch;
mod namespace;
mod role;
mod supervisor;
mod sys;

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::OnceLock;
use std::{fs, io};

pub use launch::{Launch, Purpose, Ready, launch};
pub use role::Role;
use serde::{Deserialize, Serialize};
pub use supervisor::Signal;
pub use sys::without_interruption;

use crate::error::{Error, Result};
use crate::function::{BOTH, Db, db_name};
use crate::show;

/// Forces a mechanism: `namespace` or `seccomp`.
const CHOICE: &str = "PWCONFORM_SANDBOX";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mechanism {
    Namespace,
    Seccomp,
}

impl Mechanism {
    pub fn name(self) -> &'static str {
        ["namespace", "seccomp"][self as usize]
    }

    /// Tries it once, in a process of its own, because a namespace that is granted without its
    /// mounts cannot be left again.
    pub fn works(self) -> Result<(), String> {
        static TRIED: [OnceLock<Result<(), String>>; 2] = [const { OnceLock::new() }; 2];
        let attempt = || {
            let output = Role::Try(self)
                .command()
                .and_then(|mut command| command.stdin(Stdio::null()).output());
            let output =
                output.map_err(|error| format!("cannot start this program again: {error}"))?;
            let said = show::tame(output.stderr.trim_ascii());
            let why = if said.is_empty() { output.status.to_string() } else { said };
            if output.status.success() { Ok(()) } else { Err(why) }
        };
        TRIED[self as usize].get_or_init(attempt).clone()
    }

    /// The fastest one that works here.
    pub fn choose() -> Result<Self> {
        let choices = match std::env::var(CHOICE).unwrap_or_default().as_str() {
            "" => &[Self::Namespace, Self::Seccomp][..],
            "namespace" => &[Self::Namespace],
            "seccomp" => &[Self::Seccomp],
            _ => return Err(Error::Usage(format!("{CHOICE} must be `namespace` or `seccomp`"))),
        };
        let mut refusals = String::new();
        for &mechanism in choices {
            match mechanism.works() {
                Ok(()) => return Ok(mechanism),
                Err(why) => refusals += &format!("\n  {}: {why}", mechanism.name()),
            }
        }
        Err(Error::Sandbox(format!(
            "no sandbox works here{refusals}\nEnable unprivileged user namespaces with mounts (sysctl \
             user.max_user_namespaces, kernel.apparmor_restrict_unprivileged_userns=0), or allow \
             seccomp user notification (Linux 5.9 or later)."
        )))
    }
}

/// Where each staged file is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StageDir(PathBuf);

impl StageDir {
    fn etc(&self) -> PathBuf {
        self.0.join("etc")
    }

    pub fn database(&self, db: Db) -> PathBuf {
        self.etc().join(db_name(db))
    }

    /// Where a file is written before it is renamed over a database.
    pub fn spare(&self) -> PathBuf {
        self.etc().join(".pwconform-new")
    }

    pub fn utmp(&self) -> PathBuf {
        self.0.join("utmp")
    }

    pub fn loginuid(&self) -> PathBuf {
        self.0.join("loginuid")
    }

    /// What `put*ent` writes.
    pub fn output(&self) -> PathBuf {
        self.0.join("output")
    }

    /// What the executor tests pointers against.
    pub fn scratch(&self) -> PathBuf {
        self.0.join("scratch")
    }

    fn nsswitch(&self) -> PathBuf {
        self.etc().join("nsswitch.conf")
    }

    /// Writes the first files. `others` are lines of nsswitch.conf for other databases.
    fn fill(&self, databases: &[Vec<u8>; 2], others: &str) -> io::Result<()> {
        fs::create_dir_all(self.etc())?;
        BOTH.iter().try_for_each(|&db| fs::write(self.database(db), &databases[db as usize]))?;
        fs::write(self.nsswitch(), format!("passwd: files\ngroup: files\n{others}"))?;
        fs::write(self.utmp(), "")?;
        fs::write(self.loginuid(), u32::MAX.to_string())
    }
}

/// The path at which a libc looks for a database.
pub fn system_path(db: Db) -> &'static Path {
    Path::new(["/etc/passwd", "/etc/group"][db as usize])
}
