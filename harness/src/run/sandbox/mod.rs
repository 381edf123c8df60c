//! Puts a case's files where a libc looks for the machine's own.
//!
//! The files live in a *stage* folder. Nothing ever writes to the paths that the libc reads; a
//! private mount namespace, or a supervisor that answers system calls, makes those paths lead
//! to the stage. This isolates files for trusted code. It is not a security boundary.

mod before_main;
mod choice;
mod control;
mod copies;
mod daemon;
mod filter;
mod held;
mod launch;
mod limits;
mod module;
mod mounts;
mod namespace;
mod purpose;
mod role;
mod services;
mod stage;
mod supervisor;
mod sys;
mod wait;

pub use control::{Request, Response};
pub use launch::{StagedData, launch};
pub use limits::{DEADLOCKED, raise_descriptor_limit};
pub use purpose::{Launch, Mechanism, ProcessChange, Purpose, Ready};
pub use role::Role;
pub use stage::{StageDir, system_path};
pub use supervisor::Signal;
pub use sys::{Relay, die_of, without_interruption};
