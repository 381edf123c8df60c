//! The judge turns a transcript into findings, by the rules and by what a dialect predicts.
//!
//! [`judge`], in `events.rs`, goes through the events of one process. It applies the rules that
//! hold for every call, and hands the call to the rules for a libc (`libc_rules.rs`) or for an NSS
//! module (`module/`). Those pass it on to the file for its kind of function.
//!
//! The judge is pure. It says what is wrong with an answer, and leaves the reason to `explain`.
#![forbid(unsafe_code)]

mod agreement;
mod answer;
mod buffer_size;
mod conventions;
mod descriptors;
mod ending;
mod enumeration;
mod events;
pub mod expectation;
mod finding;
mod grouplist;
pub mod lawful;
mod libc_rules;
mod login;
mod lookup;
mod memory;
mod module;
mod predict;
mod prediction_match;
mod put;
mod reading;
mod repeated;
mod services;
mod state;
mod static_results;
mod target;
mod wording;

pub use answer::{AnswerHashes, short_hash};
pub use events::judge;
pub use finding::{Finding, mismatch};
pub use module::WrongEntryPoints;
pub use prediction_match::{PredictionMatch, Predictions};
pub use reading::attribute;

#[cfg(test)]
mod tests;
