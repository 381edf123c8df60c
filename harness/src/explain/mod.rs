//! Findings give causes, by running smaller cases. Nothing else assigns blame.
//!
//! `search` has the loop. For each finding it asks `covers` whether a cause that it has already
//! found explains the finding. If none does, `reduce` finds the circumstances and a small witness,
//! `spread` tries that witness in the other functions, and `blame` finds the calls at fault.
//!
//! `examine` adds what only reports need: where a witness crashes, and a larger form that does.

#![forbid(unsafe_code)]

mod blame;
mod case_finding;
mod cause;
mod circumstances;
mod contrast;
mod covers;
mod edit;
mod enlarge;
mod evidence;
mod examine;
mod experiment;
mod failing_case;
mod locate;
mod needed_data;
mod other_database;
mod reduce;
mod runner;
mod search;
mod shrink;
mod spread;
mod variants;
mod verdict;

pub use case_finding::{CaseFinding, CaseId, CaseJudge};
pub use cause::{Cause, CauseRecord, Witness, rule_for};
pub use circumstances::Circumstance;
pub use contrast::Contrast;
pub use covers::{Coverage, find_cover, may_cover};
pub use evidence::{Change, Experiment};
pub use experiment::{is_same_symptom, reproduce, run_last_step};
pub use failing_case::FailingCase;
pub use needed_data::needed_data;
pub use reduce::{reduce, without_needless_circumstances};
pub use runner::{Execution, Runner, RunnerPool, Task};
pub use search::find_causes;
pub use spread::try_in_functions;

#[cfg(test)]
mod tests;
