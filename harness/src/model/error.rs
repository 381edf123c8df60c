//! Why a run could not be made. The command exits 2 with one of these.

use std::fmt::Display;
use std::io;

/// Why a run could not be made. What a libc does wrong is a finding, never an error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A case file, a baseline or a user's file cannot be used.
    #[error("{file}:{line}: {cause}")]
    #[non_exhaustive]
    Input {
        /// The file, escaped for display.
        file: String,
        /// The line, from 1.
        line: usize,
        /// What is wrong there.
        cause: String,
    },
    /// The system refused something.
    #[error("{action}: {source}")]
    #[non_exhaustive]
    Io {
        /// What was being done.
        action: String,
        /// What the system said.
        source: io::Error,
    },
    /// The target is unknown, or cannot be built or started.
    #[error("{0}")]
    Target(String),
    /// No sandbox works here, or one failed its self-test.
    #[error("{0}")]
    Sandbox(String),
    /// What was asked for does not exist or makes no sense.
    #[error("{0}")]
    Usage(String),
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Says what was being done when the system refused.
pub(crate) trait Context<T> {
    fn context(self, action: impl Display) -> Result<T>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, action: impl Display) -> Result<T> {
        self.map_err(|source| Error::Io { action: action.to_string(), source: source.into() })
    }
}
