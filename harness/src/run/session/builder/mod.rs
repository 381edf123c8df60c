//! One run in the making: steps become operations, and their records become events.

mod events;
mod queue;
mod repeated;
mod steps;
mod sweep;

pub use queue::RunBuilder;
