//! Writes reproducers: standalone C programs that assert the right outcome of a witness.
//!
//! `judge::expectation` says what is right, and this module only prints that. `short` writes the
//! program for one read of a stream. `program` and `recording` write all others, and drive a `writer::Writer`, whose methods are spread over
//! the files here by topic. `syntax` builds and lays out C, and `subject` holds what differs
//! between a libc and an NSS module.

mod answer;
mod buffer;
mod call;
mod check;
mod context;
mod contrast;
mod declaration;
mod describe;
mod descriptor_leak;
mod enumeration;
mod fault;
mod last_call;
mod login;
mod program;
mod property;
mod recording;
mod results;
mod services;
mod short;
mod soak;
mod stage;
mod steps;
mod subject;
mod syntax;
mod threads;
mod writer;

pub use program::general_program;
pub use recording::recording;
pub use short::short_program;
