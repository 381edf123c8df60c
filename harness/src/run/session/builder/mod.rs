//! Builds one run: a case's steps become operations, and their records become events.
//!
//! [`RunBuilder`] is defined in `queue.rs`, and each of the other files adds methods to it.

mod events;
mod observe;
mod outage;
mod queue;
mod soak;
mod steps;
mod sweep;
mod threads;

pub use queue::{Mode, RunBuilder};
