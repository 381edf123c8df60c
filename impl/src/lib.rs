//! A reference implementation of the C library's user, group and login functions.
//!
//! The safe API reads and writes passwd and group files at any path, or from any reader.
//! Fields are bytes and are never decoded. Nothing is cached, and memory follows the longest
//! line rather than the file. [`ffi`] holds the same logic behind C's signatures.
//!
//! ```
//! use pwgrp::{Line, Reader, SkipReason, Uid, User};
//!
//! let file = b"# staff\nada:x:1001:1001:Ada:/home/ada:/bin/sh\n";
//!
//! let ada = Reader::<User, _>::new(&file[..]).by_name("ada")?;
//! assert_eq!(ada.map(|user| user.uid), Some(Uid(1001)));
//!
//! let first = Reader::<User, _>::new(&file[..]).lines().next().transpose()?;
//! assert!(matches!(first, Some(Line::Skipped { number: 1, reason: SkipReason::Comment, .. })));
//! # Ok::<(), pwgrp::Error>(())
//! ```
//!
//! # What is a record
//!
//! A record is a line, ended by a newline or by the end of the file, with exactly 7 (passwd) or
//! 4 (group) fields and no NUL. Ids are decimal digits, at most 4294967294. A name is not empty
//! and starts with none of `#`, `+`, `-` or white space. Other lines are skipped. Empty member
//! names are dropped. The first match wins.

#[cfg(not(target_os = "linux"))]
compile_error!("pwgrp and pwconform work only on Linux");

#[cfg(target_os = "linux")]
mod database;
#[cfg(target_os = "linux")]
mod dialect;
#[cfg(target_os = "linux")]
mod errno;
#[cfg(target_os = "linux")]
mod error;
#[cfg(target_os = "linux")]
pub mod ffi;
#[cfg(target_os = "linux")]
mod heap;
#[cfg(target_os = "linux")]
mod login;
#[cfg(target_os = "linux")]
mod pack;
#[cfg(target_os = "linux")]
mod process;
#[cfg(target_os = "linux")]
mod reader;
#[cfg(target_os = "linux")]
mod record;
#[cfg(target_os = "linux")]
mod scan;
#[cfg(target_os = "linux")]
mod search;
#[cfg(target_os = "linux")]
mod separators;
#[cfg(target_os = "linux")]
mod sieve;
#[cfg(target_os = "linux")]
mod syntax;
#[cfg(target_os = "linux")]
mod world;
#[cfg(target_os = "linux")]
mod writer;

#[cfg(target_os = "linux")]
pub use database::Database;
#[cfg(target_os = "linux")]
pub use error::Error;
#[cfg(target_os = "linux")]
pub use process::login_name;
#[cfg(target_os = "linux")]
pub use reader::{Line, Lines, Reader};
#[cfg(target_os = "linux")]
pub use record::{Gid, Group, Record, Uid, User};
#[cfg(target_os = "linux")]
pub use scan::MAX_LINE;
#[cfg(target_os = "linux")]
pub use syntax::SkipReason;
#[cfg(target_os = "linux")]
pub use writer::Writer;

/// The dialects, for `pwconform` alone, which pins this crate's exact version.
/// Not part of the public API.
#[doc(hidden)]
#[cfg(target_os = "linux")]
pub mod engine {
    pub use crate::dialect::{
        Answer, Behaviour, Caller, Cursor, Dialect, Family, Switch, Switches,
    };
    pub use crate::errno::Errno;
    pub use crate::ffi::state::set_dialect;
    pub use crate::ffi::system::follow_environment;
    pub use crate::pack::Room;
    pub use crate::scan::{LineSource, Scanner};
    pub use crate::search::Key;
    pub use crate::syntax::{Draft, Fields, Kind};
    pub use crate::world::{Source, Terminal, UTMP_RECORD, World};
}
