//! What may have to hold for a fault to show. A new kind of bug is a new row of `table`.

mod measure;
mod row;
mod table;
mod whole;

pub use measure::{Circumstance, Measures};
pub use whole::{fewer_entries, fewer_members, settle_files};
