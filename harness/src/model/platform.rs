//! The system that a target comes from, and what became of a reproducer on it.

/// What a bug report says of the system. Each text is printable, and `None` if it is not known.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Platform {
    /// `Debian GNU/Linux 12 (bookworm)`
    pub distribution: Option<String>,
    /// The package that holds the library, with its version: `musl 1.2.3-1`.
    pub package: Option<String>,
    /// `x86_64`
    pub architecture: Option<String>,
}

/// What happened when a reproducer was built and run. Each text is printable, but for newlines.
#[derive(Clone, Debug, PartialEq)]
pub enum ReproducerRun {
    /// It exited with status 1, and printed this.
    Failed(String),
    /// It exited with status 0.
    Passed,
    /// It ended in another way. The text completes a sentence that starts with "it".
    Other(String),
    /// It could not be built, or could not set itself up, for this reason.
    NotRun(String),
}
