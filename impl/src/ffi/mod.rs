//! The 27 functions with C's signatures and contracts, under Rust's symbol names.
//!
//! They read `/etc/passwd` and `/etc/group` and call none of the host's functions of the family.
//! errno changes only on an error. An `_r` call needs exactly the room that its own entry takes.
//! A null pointer where C needs an object gives EINVAL. A line past [`MAX_LINE`](crate::MAX_LINE)
//! gives EOVERFLOW, and want of memory ENOMEM. None is a cancellation point. No panic crosses the
//! boundary.
//!
//! # Safety
//!
//! Each function has the contract of its C namesake: pointers are null or valid for what the manual
//! page says, and the result of a non-reentrant call lasts until the next call of that function. A
//! lookup by name and a lookup by id in one database share their result.
#![allow(unsafe_code)]
#![allow(clippy::missing_safety_doc, reason = "the module's doc states it once for all")]

mod entry;
mod functions;
pub(crate) mod state;
mod stream;
pub(crate) mod system;

pub use functions::*;

pub use crate::login::L_CUSERID;
