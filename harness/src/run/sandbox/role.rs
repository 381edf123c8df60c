//! Helper processes are this same program, started again with a role. `before_main.rs` takes it up.

use std::process::Command;
use std::{env, io};

use serde::{Deserialize, Serialize};

use super::purpose::{Launch, Mechanism};
use super::stage::StageDir;
use crate::model::module::Module;

/// The environment variable that holds the role, as JSON.
pub const VARIABLE: &str = "PWCONFORM_ROLE";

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
    /// Runs this command of a module's daemon, and ends all that it starts.
    Keeper(String, StageDir),
    /// Asks a module for this key, of a group if the flag is set, or else whether it answers.
    Probe(Module, Option<(bool, String)>),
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
}
