//! The rules for an NSS module, which has more freedom than a libc and its own calling conventions.

mod echo;
mod enumeration;
mod groups;
mod rules;
mod status;

pub use echo::Echoes;
pub(super) use rules::ModuleRules;
