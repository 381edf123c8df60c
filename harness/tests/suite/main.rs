//! The harness, tested from outside: through its command and its public API.

mod action;
mod baselines;
mod bounds;
mod causes;
mod cli;
mod conditions;
mod corpus;
mod daemons;
mod descriptors;
mod diff;
mod drop_in;
mod explain;
mod faults;
mod fixes;
mod fuzz;
mod guide;
mod layers;
mod masked;
mod matrix;
mod module_freedoms;
mod modules;
mod old_formats;
mod own_code;
mod planted;
mod policy;
mod real_modules;
mod repro;
mod sandbox;
mod saving;
mod scenarios;
mod snapshots;
#[path = "../support/mod.rs"]
mod support;
mod targets;
mod trust;
mod verdicts;
