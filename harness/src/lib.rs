//! A conformance suite and differential fuzzer for the C library's user, group and login
//! functions: `getpw*`, `getgr*`, `getlogin` and their relatives.
//!
//! Each case controls the whole world that a call sees, inside a sandbox that needs no root.
//! A libc's own `cargo test` can run the suite against its build:
//!
//! ```
//! use pwconform::{Check, Target};
//!
//! // For your libc: "cc:./build/bin/my-cc", or "preload:target/release/libmine.so".
//! let target: Target = "reference".parse()?;
//! let report = Check::new(target).filter("syntax/").no_baseline().run()?;
//! assert!(report.passed(), "{report}");
//! # Ok::<(), pwconform::Error>(())
//! ```
//!
//! Workers are the calling program itself, started again and diverted before `main`. Nothing
//! has to be installed beside it.

mod baseline;
mod case;
mod check;
mod cli;
mod corpus;
mod detect;
mod diff;
mod document;
mod entry;
mod error;
mod executor;
mod finding;
mod function;
mod fuzz;
mod generate;
mod oracle;
mod parallel;
mod predict;
mod report;
mod repro;
mod rules;
mod sandbox;
mod scenario;
mod session;
mod show;
mod shrink;
mod subject;
mod target;
mod transcript;
mod wire;

pub use check::Check;
pub use error::Error;
pub use finding::Finding;
pub use report::Report;
pub use rules::Verdict;
pub use target::Target;

/// For cargo-fuzz targets, which call the libc in their own process.
///
/// ```ignore
/// libfuzzer_sys::fuzz_target!(init: fuzzing::init(), |input: &[u8]| {
///     fuzzing::run(Profile::Passwd, input).unwrap_or_else(|finding| panic!("{finding}"));
/// });
/// ```
pub mod fuzzing {
    pub use crate::fuzz::in_process::{init, run};
    pub use crate::generate::Profile;
}

/// For this package's own command, tests and benchmarks. Not part of the public API.
#[doc(hidden)]
pub mod internal;
