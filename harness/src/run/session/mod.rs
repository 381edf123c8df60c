//! Runs cases on a target. Everything that calls a libc goes through a [`Session`].

mod acquaint;
mod ask;
mod ask_module;
mod channel;
mod deadline;
mod link;
mod patience;
mod proof;
mod runs;
mod sanitizer;
mod script;
mod series;
mod workers;

pub use deadline::Deadline;
pub use patience::Like;
pub use runs::{Isolation, fatality};
pub use workers::Session;
