//! Opens a target, runs cases on it, and runs the experiments that `explain` and `baseline` ask
//! for. The budget and the clock live here alone.

#![forbid(unsafe_code)]

mod assess;
mod boundaries;
mod cases;
mod check;
pub mod clock;
pub mod detect;
mod examine;
mod recheck;
mod runner;
mod target;

pub use assess::{Assessment, BaselineOptions, ExplainedFinding, assess};
pub use boundaries::Boundary;
pub use cases::CaseOutcome;
pub use check::{Plan, SuiteResult, run_suite};
pub use recheck::{Recheck, RecheckState, recheck};
pub use runner::{Budget, Experiments, SessionRunner};
pub use target::OpenTarget;
