//! Causes give text, JSON, JUnit, TAP, HTML, snapshots and C. Nothing here runs anything.

#![forbid(unsafe_code)]

mod advice;
pub mod bug_report;
pub mod c;
mod cause;
mod finding;
pub mod fixes;
mod hints;
pub mod html;
mod layout;
mod machine;
mod outcome;
pub mod scope;
mod snapshot;
pub mod text;
pub mod trace;
mod witness;

pub use hints::CommandHints;
pub use machine::FORMAT_VERSION;
pub use outcome::Report;
