//! The data, and its text forms.
#![forbid(unsafe_code)]

pub mod case;
pub mod citation;
pub mod crash;
pub mod document;
pub mod entry;
pub mod error;
pub mod function;
mod header;
mod headline;
pub mod held;
pub mod impact;
pub mod keys;
pub mod learned;
pub mod libc;
pub mod members;
pub mod module;
pub mod module_environment;
pub mod outcome;
pub mod platform;
pub mod policy;
pub mod provider;
pub mod reported_finding;
pub mod rule;
pub mod secret;
pub mod show;
pub mod supplied;
pub mod symptom;
pub mod transcript;
