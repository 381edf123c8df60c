//! Causes give text, JSON, JUnit, TAP, HTML, snapshots and C. Nothing here runs anything.
#![forbid(unsafe_code)]

mod advice;
pub mod bug_report;
pub mod c;
mod cause;
pub mod html;
mod machine;
mod outcome;
mod snapshot;
pub mod text;
pub mod trace;

pub use cause::reported_finding;
pub use machine::FORMAT_VERSION;
pub use outcome::Report;
