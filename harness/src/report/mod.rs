//! Causes give text, JSON, JUnit, TAP, HTML, snapshots and C. Nothing here runs anything.

#![forbid(unsafe_code)]

mod advice;
mod argument;
pub mod bug_report;
pub mod c;
mod cause;
mod escape;
mod finding;
pub mod fixes;
mod hints;
pub mod html;
mod layout;
mod local_paths;
mod machine;
mod markdown;
mod outcome;
pub mod reproducer;
pub mod scope;
mod site;
mod snapshot;
pub mod text;
pub mod trace;
mod witness;

pub use hints::CommandHints;
pub use machine::FORMAT_VERSION;
pub use outcome::Report;
