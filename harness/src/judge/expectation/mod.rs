//! Says, as data, what a right outcome of a call is.
//!
//! An [`Oracle`] follows what a case stages, and [`Oracle::expect`] gives the [`Expectation`] for
//! a witness's last call. `report::c` prints that as the assertion of a reproducer.

mod answer;
mod enumeration;
mod last_call;
mod oracle;
mod property;
mod services;

pub use answer::Answer;
pub use enumeration::{Entries, Listing, moves_same_cursor};
pub use last_call::Expectation;
pub use oracle::Oracle;
pub use property::{Descriptors, Presence, Property};
