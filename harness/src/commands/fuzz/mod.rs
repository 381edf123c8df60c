//! Generated cases against a target: quiet on what is understood, loud on the rest.

mod allowed;
mod bench;
mod campaign;
mod command;
mod fuzzer;
mod in_process;
mod known_harm;

pub use bench::bench;
pub use command::command;
pub use in_process::{init, run};
