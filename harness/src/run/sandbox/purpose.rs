//! The request to build a sandbox, [`Launch`], and the sandbox's answer, [`Ready`].

use std::ffi::OsString;

use serde::{Deserialize, Serialize};

use super::stage::StageDir;
use crate::model::module::Module;

/// How the machine's paths are made to lead to the stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mechanism {
    /// A private user and mount namespace.
    Namespace,
    /// A supervisor that answers system calls, through seccomp user notification.
    Seccomp,
}

impl Mechanism {
    pub fn name(self) -> &'static str {
        match self {
            Self::Namespace => "namespace",
            Self::Seccomp => "seccomp",
        }
    }
}

/// A program to run, and the sandbox to run it in.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Launch {
    pub mechanism: Mechanism,
    pub purpose: Purpose,
    pub command: Vec<OsString>,
    pub environment: Vec<(String, OsString)>,
    /// The NSS module that the program calls, if it is there for that.
    pub module: Option<Module>,
}

/// What kind of program a sandbox holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    /// An executor on standard input and output. [`Ready`] is written there first. With `faults`
    /// the supervisor sees reads too.
    Worker { faults: bool },
    /// A fuzz target that calls the libc itself. It finds [`Ready`] in its environment.
    InProcess,
    /// A user's program, under its own uid.
    Program(ProcessChange),
}

/// What a scenario changes about the process of a user's program, besides the two files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ProcessChange {
    #[default]
    None,
    /// Its environment does not name its user.
    NoUserVariables,
    /// It has no terminal and no loginuid, and its environment does not name its user.
    Detached,
    /// It may not read `/etc/passwd`.
    UnreadablePasswd,
    /// It has this uid.
    Uid(u32),
    /// It has this supplementary group, and no other.
    SupplementaryGroup(u32),
}

impl ProcessChange {
    /// Whether only the supervisor can bring it about.
    pub fn needs_seccomp(self) -> bool {
        matches!(self, Self::UnreadablePasswd | Self::SupplementaryGroup(_))
    }
}

/// What the harness needs to know of a sandbox.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ready {
    pub stage: StageDir,
    /// Two pseudo-terminals, if the machine gives any.
    pub terminals: Option<[String; 2]>,
    /// Why there is no daemon to play nscd, if there is none.
    pub no_daemon: Option<String>,
}

impl Ready {
    /// The environment variable in which a fuzz target finds this, as JSON.
    pub const VARIABLE: &str = "PWCONFORM_READY";
}
