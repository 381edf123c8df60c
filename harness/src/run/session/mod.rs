//! Runs cases on a target. Everything that calls a libc goes through a [`Session`].
//!
//! From the top down:
//!
//! | Module | Its job |
//! |---|---|
//! | `runs` | Decides which runs a case takes: again after a crash, and once for each fault |
//! | `workers` | Starts workers, and chooses the one that can stage a run |
//! | `builder` | Turns one run's steps into operations, and their records into events |
//! | `channel` | Queues operations for one worker, and remembers what is staged in it |
//! | `link` | Moves the bytes |

mod ask;
mod ask_again;
mod ask_module;
mod builder;
mod channel;
mod crash;
mod descriptor_growth;
mod link;
mod module_discovery;
mod nsswitch_use;
mod requirements;
mod runs;
mod sanitizer;
mod self_test;
mod series;
mod services;
mod target_kind;
mod timeouts;
mod workers;

pub use runs::{Isolation, fatal_call};
pub use timeouts::{CallClass, TimeIsUp};
pub use workers::Session;
