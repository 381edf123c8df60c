//! Takes up the [`Role`] that this process was started with.
//!
//! That happens before `main`, so it works from any program that links this library, a test binary
//! included, and before any thread has started.

use std::env;
use std::os::unix::ffi::OsStrExt;

use pwgrp::engine::Dialect;

use super::control::{keeper, probe};
use super::launch::{self, MARKER, launch};
use super::role::{Role, VARIABLE};
use super::sys;
use crate::model::case::family_named;
use crate::run::executor::{self, Library};

impl Role {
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
            Self::Keeper(command, stage) => return Ok(keeper::run(&command, &stage).map(|()| 0)?),
            Self::Probe(module, key) => return Ok(probe::run(&module, key).map(|()| 0)?),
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
