//! The harness, tested from outside: through its command and its public API.

mod baselines;
mod cli;
mod corpus;
mod diff;
mod drop_in;
mod faults;
mod fuzz;
mod matrix;
mod repro;
mod sandbox;
mod scenarios;
mod snapshots;
#[path = "../support/mod.rs"]
mod support;
mod targets;
