//! Calls an NSS module's entry points, and converts their answers to those of the libc's functions.

mod entry;
mod groups;
mod image;
mod probe;

pub use entry::LoadedModule;
