//! `pwconform diff`: where libcs read a user's own files differently, line by line.

mod compare;
mod describe;
mod flaw;
mod input;
mod notes;
mod output;
mod rank;
mod read;
mod typing;

pub use compare::compare;
