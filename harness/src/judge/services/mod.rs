//! Several services: what nsswitch.conf makes right, and the rules that hold a libc to that.

mod actions;
mod rules;

pub use actions::{Lawful, lawful};
pub use rules::ServiceRules;

#[cfg(test)]
mod tests;
