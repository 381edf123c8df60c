//! Finds out which sandbox mechanism works on this machine.

use std::process::Stdio;
use std::sync::OnceLock;

use super::purpose::Mechanism;
use super::role::Role;
use crate::model::error::{Context, Error, Result};
use crate::model::module::Module;
use crate::model::show;

impl Mechanism {
    /// The environment variable that forces a mechanism: `namespace` or `seccomp`.
    pub const VARIABLE: &str = "PWCONFORM_SANDBOX";

    /// Whether the mechanism works here, or why not. It is tried once, in a process of its own,
    /// because a namespace that is granted without its mounts cannot be left again.
    pub fn works(self) -> Result<(), String> {
        static TRIED: [OnceLock<Result<(), String>>; 2] = [const { OnceLock::new() }; 2];
        let attempt = || {
            let output = Role::Try(self)
                .command()
                .and_then(|mut command| command.stdin(Stdio::null()).output());
            let output =
                output.map_err(|error| format!("cannot start this program again: {error}"))?;
            let said = show::printable(output.stderr.trim_ascii());
            let why = if said.is_empty() { output.status.to_string() } else { said };
            if output.status.success() { Ok(()) } else { Err(why) }
        };
        TRIED[self as usize].get_or_init(attempt).clone()
    }

    /// Fails for a module whose feed command or daemon would write to the machine.
    pub fn can_stage(self, module: Option<&Module>) -> Result<()> {
        if self == Self::Namespace || module.is_none_or(|module| !module.runs_commands()) {
            return Ok(());
        }
        if module.is_some_and(|module| module.daemon().is_some()) {
            return Err(Error::Sandbox(
                "`daemon=` needs the namespace sandbox, since under seccomp the daemon would use this machine's files and sockets\n\
                 Allow user namespaces (sysctl kernel.apparmor_restrict_unprivileged_userns=0), or start the daemon yourself and use own-data, which cannot stop it or cut its replies.".into(),
            ));
        }
        Err(Error::Sandbox(
            "a feed command needs the namespace sandbox, since under seccomp it would write this machine's files\n\
             Allow user namespaces (sysctl kernel.apparmor_restrict_unprivileged_userns=0), or use own-data.".into(),
        ))
    }

    /// The fastest mechanism that works here, unless the environment forces one.
    pub fn choose() -> Result<Self> {
        if let Some(folder) = std::env::var_os("TMPDIR").filter(|folder| !folder.is_empty()) {
            tempfile::tempfile_in(&folder)
                .context(format!("cannot use TMPDIR, which is {}", show::path(folder.as_ref())))?;
        }
        let choices = match std::env::var(Self::VARIABLE).unwrap_or_default().as_str() {
            "" => &[Self::Namespace, Self::Seccomp][..],
            "namespace" => &[Self::Namespace],
            "seccomp" => &[Self::Seccomp],
            _ => {
                return Err(Error::Usage(format!(
                    "{} must be `namespace` or `seccomp`",
                    Self::VARIABLE
                )));
            }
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
