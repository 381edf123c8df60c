//! The rules for an NSS module, which has more freedom than a libc and a contract of its own.

mod groups;
mod rules;
mod status;
mod through_glibc;
mod walk;

pub(super) use rules::ModuleRules;
pub use through_glibc::WrongEntryPoints;
