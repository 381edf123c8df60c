//! Runs cases on a target. Everything that calls a libc goes through a [`Session`].

mod acquaint;
mod ask;
mod ask_module;
mod channel;
mod deadline;
mod link;
mod proof;
mod runs;
mod sanitizer;
mod script;
mod series;
mod timeouts;
mod workers;

pub use deadline::Deadline;
pub use runs::{Isolation, fatality};
pub use timeouts::CallClass;
pub use workers::Session;
