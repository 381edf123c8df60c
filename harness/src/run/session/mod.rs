//! Runs cases on a target. Everything that calls a libc goes through a [`Session`].

mod ask;
mod ask_module;
mod builder;
mod channel;
mod deadline;
mod link;
mod module_discovery;
mod runs;
mod sanitizer;
mod self_test;
mod series;
mod timeouts;
mod workers;

pub use deadline::Deadline;
pub use runs::{Isolation, fatality};
pub use timeouts::CallClass;
pub use workers::Session;
