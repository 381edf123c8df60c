//! The rules for an NSS module, which has more freedom than a libc and its own calling conventions.

mod enumeration;
mod groups;
mod outages;
mod own_entries;
mod rules;
mod status;
mod through_glibc;

pub(super) use rules::ModuleRules;
pub use through_glibc::WrongEntryPoints;
