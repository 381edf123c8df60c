//! Circumstances: the properties of a case that a fault may need in order to show, such as a pipe
//! or a long line. To recognize a new kind of bug, add a definition to `table`.
//!
//! `measure` says which circumstances a case has, and `remove` gives the case without one.

mod ample_sizes;
mod circumstance;
mod contents;
mod contexts;
mod definition;
mod earlier_calls;
mod measure;
mod remove;
mod rules;
mod services;
mod stages;
mod table;

pub use circumstance::Circumstance;
pub use contents::{fewer_entries, fewer_members};
pub use measure::Amounts;
pub use services::{each_nsswitch_line, with_shorter_nsswitch};
pub use stages::settle_files;
