//! `pwconform run`: a user's own program, on its real libc, against an awkward database.

mod all;
mod capture;
mod catalog;
mod one;
mod staging;

pub use all::run_all;
pub use catalog::list;
pub use one::run;
