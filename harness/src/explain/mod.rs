//! Breaches give causes, by running smaller cases. Nothing else assigns blame.
#![forbid(unsafe_code)]

mod baseline;
mod cause;
mod circumstances;
pub mod detect;
mod diagnose;
mod docket;
mod echo;
mod edit;
mod experiments;
mod format1;
mod groups;
mod inquiry;
mod join;
mod known;
mod leftover;
mod particular;
mod settle;
mod shrink;
mod spread;
mod subject;
mod survey;
mod trial;

pub use baseline::Baseline;
pub use cause::{Block, Cause, Stale};
pub use diagnose::reduce;
pub use experiments::{Change, Experiment};
pub use inquiry::Standing;
pub use known::{Choice, Judgement, Known, Ruling};
pub use settle::{Triage, may_explain, settle, triage};
pub use subject::Subject;
pub use survey::{CaseOutcome, Survey, Surveyor, survey};
pub use trial::{FailingCase, Lab, Match, Suspect};
