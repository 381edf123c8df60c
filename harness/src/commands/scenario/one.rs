//! Runs the user's program in one scenario, or with the user's own files.

use std::ffi::OsString;
use std::path::PathBuf;

use super::catalog::{CONTROL, Scenario};
use crate::model::document;
use crate::model::error::{Error, Result};
use crate::run::sandbox::{self, Launch, Mechanism, ProcessChange, Purpose};

/// The sandbox that can bring `change` about, or why there is none.
pub fn mechanism(change: ProcessChange) -> Result<Result<Mechanism, String>> {
    let usual = Mechanism::choose()?;
    if !change.needs_seccomp() && change != ProcessChange::Detached {
        return Ok(Ok(usual));
    }
    // `Detached` prefers seccomp, since a namespace can hide the loginuid from every process only
    // by hiding the other processes' /proc too.
    Ok(match Mechanism::Seccomp.works() {
        Ok(()) => Ok(Mechanism::Seccomp),
        Err(why) if change.needs_seccomp() => {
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
    let mut staging = Scenario::named(scenario.unwrap_or(CONTROL))?.staging();
    staging.passwd = passwd.as_deref().map(document::read).transpose()?.or(staging.passwd);
    staging.group = group.as_deref().map(document::read).transpose()?.unwrap_or(staging.group);
    let mechanism = mechanism(staging.change)?
        .map_err(|why| Error::Sandbox(format!("cannot stage the scenario: {why}")))?;
    // In a scenario, the variables that name the user agree with the staged entry.
    let environment = ["USER", "LOGNAME"]
        .into_iter()
        .filter(|variable| scenario.is_some() && std::env::var_os(variable).is_some())
        .map(|variable| (variable.into(), staging.name.into()))
        .collect();
    let launch = Launch {
        mechanism,
        purpose: Purpose::Program(staging.change),
        command,
        environment,
        module: None,
    };
    sandbox::launch(&launch, Some(staging.into_data())).map(|status| status as u8)
}
