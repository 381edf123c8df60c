//! The kinds of generated case.

/// What kind of case to make. Each but `Any` has a cargo-fuzz target of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Profile {
    /// Any passwd file, through the functions that read it.
    Passwd,
    /// Any group file, through the functions that read it.
    Group,
    /// Streams, pipes, and put-then-get round trips.
    Streams,
    /// Well-formed files, with calls interleaved and files changed between them.
    Sequences,
    /// Login states.
    Login,
    /// The input itself as both files, on the reference alone.
    Raw,
    /// All of it, but for `Nscd` and `Services`.
    Any,
    /// Lookups that a staged nscd answers, well or badly.
    Nscd,
    /// Several services, with actions between them in nsswitch.conf.
    Services,
}
