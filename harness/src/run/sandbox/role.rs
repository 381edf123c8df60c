//! Helper processes are this same program, started again with a role.
//!
//! The role is taken up before `main`, so it works from any program that links this library,
//! a test binary included, and before any thread has started.

use std::os::unix::ffi::OsStrExt;
use std::process::Command;
use std::{env, io};

use pwgrp::engine::Dialect;
use serde::{Deserialize, Serialize};

use super::launch::{self, MARKER, launch};
use super::purpose::{Launch, Mechanism};
use super::sys;
use crate::model::case::family_named;
use crate::model::module::Module;
use crate::run::executor::{self, Library};

/// The environment variable that holds the role, as JSON.
const VARIABLE: &str = "PWCONFORM_ROLE";

/// What a helper process does in the place of `main`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Role {
    /// Exits 0 if the mechanism works.
    Try(Mechanism),
    /// Exits 0 if `/etc/passwd` holds the marker that `Try` has staged.
    Read,
    /// Builds a sandbox, and runs a worker in it.
    Launch(Launch),
    /// Serves calls on the host libc.
    Host,
    /// Serves calls on the host libc, after checking that the library in `LD_PRELOAD` is loaded.
    Preload,
    /// Serves calls on an NSS module.
    Module(Module),
    /// Serves calls on pwgrp, in this dialect.
    Reference(String),
}

impl Role {
    /// The variable that gives a new process of this program the role.
    pub fn variable(&self) -> (String, String) {
        (VARIABLE.into(), serde_json::to_string(self).unwrap_or_default())
    }

    /// A command that starts this program in the role.
    pub fn command(&self) -> io::Result<Command> {
        let mut command = Command::new(env::current_exe()?);
        command.envs([self.variable()]);
        Ok(command)
    }

    /// Does the role's work, and returns the exit status.
    fn run(self) -> Result<i32, Box<dyn std::error::Error>> {
        let library = match self {
            Self::Try(mechanism) => {
                let reader = Self::Read.command()?;
                return Ok(
                    sys::without_interruption(|| launch::attempt(mechanism, reader)).map(|()| 0)?
                );
            }
            Self::Read => return Ok((std::fs::read("/etc/passwd")? != MARKER).into()),
            Self::Launch(what) => return Ok(launch(&what, None)?),
            Self::Host => Library::host(),
            Self::Module(module) => Library::of_module(module),
            Self::Preload => {
                let library = env::var_os("LD_PRELOAD");
                if !library.is_some_and(|path| executor::is_loaded(path.as_bytes())) {
                    return Err("the dynamic linker did not load the library".into());
                }
                Library::host()
            }
            Self::Reference(family) => {
                Library::reference(Dialect::new(family_named(&family).ok_or("unknown dialect")?))
            }
        };
        Ok(executor::server::serve(&library).map(|()| 0)?)
    }
}

/// Runs before `main` in every program that links this library.
#[used]
#[allow(unsafe_code, reason = "the section holds pointers to functions of just this type")]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = run_role_if_any;

/// Does not return if this process was started with a role.
extern "C" fn run_role_if_any() {
    let Some(role) = env::var_os(VARIABLE).filter(|_| !sys::is_set_id()) else { return };
    sys::forget_variable(VARIABLE);
    let status =
        serde_json::from_slice::<Role>(role.as_bytes()).map_err(Into::into).and_then(Role::run);
    executor::exit(status.unwrap_or_else(|error| {
        eprintln!("{error}");
        2
    }))
}
