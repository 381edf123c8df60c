//! Runs the user's program in one scenario, or with the user's own files.

use std::ffi::OsString;
use std::path::PathBuf;

use super::worlds::Scenario;
use crate::model::document;
use crate::model::error::{Error, Result};
use crate::run::sandbox::{self, Launch, Mechanism, Purpose, Twist};

/// The sandbox that can bring `twist` about, or why there is none.
pub fn mechanism(twist: Twist) -> Result<Result<Mechanism, String>> {
    let usual = Mechanism::choose()?;
    if !twist.needs_seccomp() && twist != Twist::Detached {
        return Ok(Ok(usual));
    }
    // `Detached` prefers seccomp, since a namespace can hide the loginuid from every process only
    // by hiding the other processes' /proc too.
    Ok(match Mechanism::Seccomp.works() {
        Ok(()) => Ok(Mechanism::Seccomp),
        Err(why) if twist.needs_seccomp() => {
            Err(format!("it needs seccomp user notification ({why})"))
        }
        Err(_) => Ok(usual),
    })
}

/// Runs the program, and returns its exit status. In a namespace this process usually becomes the
/// program, and then this does not return.
pub fn run(
    scenario: Option<&str>,
    [passwd, group]: [Option<PathBuf>; 2],
    command: Vec<OsString>,
) -> Result<u8> {
    let mut world = Scenario::named(scenario.unwrap_or("ordinary"))?.world();
    world.passwd = passwd.as_deref().map(document::read).transpose()?.or(world.passwd);
    world.group = group.as_deref().map(document::read).transpose()?.unwrap_or(world.group);
    let mechanism = mechanism(world.twist)?
        .map_err(|why| Error::Sandbox(format!("cannot stage the scenario: {why}")))?;
    let launch = Launch {
        mechanism,
        purpose: Purpose::Program(world.twist),
        command,
        environment: Vec::new(),
        module: None,
    };
    sandbox::launch(&launch, Some([world.passwd, Some(world.group)])).map(|status| status as u8)
}
