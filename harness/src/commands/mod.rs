//! The commands, a file or a folder each, and the command line.

mod arguments;
mod check;
mod cli;
mod diff;
mod explain;
mod fuzz;
mod output;
mod recheck;
mod repro;
mod scenario;

pub use check::Check;
pub use cli::main;
pub use fuzz::{init, run};
