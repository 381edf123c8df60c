//! The error type of the safe API.
#![forbid(unsafe_code)]

use std::io;
use std::path::{Path, PathBuf};

/// Why a file could not be read or a record could not be written. A miss is never an error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Opening, reading or writing failed.
    #[error("{}{source}", prefix(.path))]
    #[non_exhaustive]
    Io {
        /// The file, if it was opened by path.
        path: Option<PathBuf>,
        /// What the system said.
        source: io::Error,
    },
    /// A line is longer than [`MAX_LINE`](crate::MAX_LINE).
    #[error("{}the line that starts at byte {offset} is longer than 256 MiB", prefix(.path))]
    #[non_exhaustive]
    LineTooLong {
        /// The file, if it was opened by path.
        path: Option<PathBuf>,
        /// Where the line starts. Lookups do not count lines.
        offset: u64,
    },
    /// The record would not read back as it was given, so nothing was written.
    #[error("the {field} field cannot be written so that it reads back")]
    #[non_exhaustive]
    Unwritable {
        /// The first field at fault.
        field: &'static str,
    },
}

impl Error {
    pub(crate) fn io(path: Option<&Path>, source: io::Error) -> Self {
        Self::Io { path: path.map(Path::to_owned), source }
    }
}

fn prefix(path: &Option<PathBuf>) -> String {
    path.as_ref().map(|path| format!("{path:?}: ")).unwrap_or_default()
}
