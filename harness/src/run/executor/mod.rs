//! The Rust executor: it makes the calls that the harness asks for through FFI, inside guards, and
//! reports what it saw. It judges nothing.
//!
//! `server` is the worker process, `dispatch` carries out one request, and `call` makes one call.
//! The C probe in `harness/probe` does the same job for a libc that this program is not linked to,
//! and a test checks that the two give the same transcripts.
#![allow(unsafe_code)]

mod arguments;
mod call;
mod cancel;
mod conditions;
mod context;
mod crash;
mod descriptors;
mod dispatch;
mod exhaustion;
mod frame;
mod high_fds;
mod library;
mod memory;
mod module;
mod outbox;
mod preempt;
mod process;
mod raw_fd;
mod reader;
mod repeat;
mod reused_fds;
pub mod server;
mod stage;
mod stepping;
mod threads;
mod unguarded;

pub use dispatch::Executor;
pub use library::{Library, is_loaded};
pub use module::LoadedModule;
pub use process::{Heartbeat, exit, pin_to_cpu};
