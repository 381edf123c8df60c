//! A transcript gives breaches: by the rules, and by what a dialect predicts.
//!
//! All of it is pure. It says what is wrong with an answer, and never why.
#![forbid(unsafe_code)]

mod agreement;
mod contract;
pub mod expectation;
mod finding;
mod follow;
mod grouplist;
pub mod lawful;
mod login;
mod lookup;
mod module;
mod predict;
mod prediction_match;
mod put;
mod reading;
mod resources;
mod state;
mod walk;

pub use finding::{Finding, mismatch};
pub use follow::judge;
pub use module::Echoes;
pub use prediction_match::{PredictionMatch, Predictions};
pub use reading::attribute;
