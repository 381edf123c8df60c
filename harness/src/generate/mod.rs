//! Makes cases: from the built-in corpus, from a seed, and from a fuzzer's bytes.
//!
//! A generated case is a function of the order in which its choices are drawn. Baselines and saved
//! fuzz inputs depend on that order, so a change to it changes what they mean.
#![forbid(unsafe_code)]

mod calls;
mod cases;
pub mod corpus;
mod daemon;
mod database;
mod entropy;
mod module;
mod outages;
mod own_entries;
mod profile;
mod services;
mod suite;
mod verbatim;
mod words;

pub use cases::{from_input, seeded};
pub use profile::Profile;
pub use suite::{adapted, adapted_or_refused, built_in_for, names_a_module_case};
