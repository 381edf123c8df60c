//! What each call does, in three dialects: `posix`, which is pwgrp's own strict behaviour, and
//! models of glibc and of musl.
#![forbid(unsafe_code)]

mod behaviour;
mod dispatch;
mod glibc;
mod musl;
mod posix;
mod switch;
mod variant;

pub use behaviour::{Answer, Behaviour, Caller, Cursor};
pub use switch::{Switch, Switches};
pub use variant::{Dialect, Family};
