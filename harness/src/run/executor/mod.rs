//! Makes calls through FFI and reports what it saw. It judges nothing.
//!
//! This is the twin of the C probe, and a test holds the two equal.
#![allow(unsafe_code)]

mod call;
mod cancel;
mod descriptors;
mod dispatch;
mod exhaustion;
mod frame;
mod high_fds;
mod library;
mod memory;
mod module;
mod process;
mod repeat;
pub mod server;
mod stage;
mod stepping;
mod threads;
mod unguarded;

pub use dispatch::Executor;
pub use library::{Library, is_loaded};
pub use process::{Heartbeat, exit, keep_to};
