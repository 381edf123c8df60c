//! A case is data: two files, and steps that call the libc or change what it sees.

mod content;
mod context;
mod daemon;
mod fault;
mod login;
mod nsswitch;
mod parse;
mod pattern;
mod print;
mod route;
mod service;
mod service_room;
mod services;
mod steps;

pub use content::*;
pub use context::Context;
pub use daemon::*;
pub use fault::*;
pub use login::*;
pub use nsswitch::*;
pub use parse::{Parser, parse};
pub use pattern::numbered;
pub use route::*;
pub use service::*;
pub use service_room::ServiceRoom;
pub use services::*;
pub use steps::*;

#[cfg(test)]
mod properties;
