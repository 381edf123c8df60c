//! A case on a target gives a transcript.

mod backtrace;
pub mod executor;
pub mod pool;
pub mod reproducer;
pub mod sandbox;
pub mod session;
pub mod target;
pub mod wire;
