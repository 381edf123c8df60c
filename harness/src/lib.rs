//! A conformance suite and differential fuzzer for the C library's user, group and login
//! functions: `getpw*`, `getgr*`, `getlogin` and their relatives.
//!
//! Each case controls everything that a call can observe, inside a sandbox that needs no root.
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
//! The worker processes are copies of the calling program, which a hook takes over before `main`
//! runs. Nothing has to be installed beside the program.

mod baseline;
mod commands;
mod explain;
mod generate;
mod judge;
mod model;
mod report;
mod run;
mod suite;

pub use commands::Check;
/// The `pwconform` command. It is here for this package's own program, and is no public API.
#[doc(hidden)]
pub use commands::main;
pub use model::error::Error;
pub use model::reported_finding::ReportedFinding as Finding;
pub use model::rule::Verdict;
pub use report::Report;
pub use run::target::Target;

/// For cargo-fuzz targets, which call the libc in their own process.
///
/// ```ignore
/// libfuzzer_sys::fuzz_target!(init: fuzzing::init(), |input: &[u8]| {
///     fuzzing::run(Profile::Passwd, input).unwrap_or_else(|finding| panic!("{finding}"));
/// });
/// ```
pub mod fuzzing {
    pub use crate::commands::{init, run};
    pub use crate::generate::Profile;
}
