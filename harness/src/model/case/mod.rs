//! A case is data: two files, and steps that call the libc or change what it sees.

mod content;
mod context;
mod daemon;
mod fault;
mod login;
mod parse;
mod pattern;
mod print;
mod route;
mod steps;

pub use content::*;
pub use context::Context;
pub use daemon::*;
pub use fault::*;
pub use login::*;
pub use parse::{Parser, parse};
pub use pattern::numbered;
pub use route::*;
pub use steps::*;

#[cfg(test)]
mod properties;
