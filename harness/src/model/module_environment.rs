//! What an NSS module is given in the sandbox besides a case's files: `file=` and `daemon=`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// The files and the daemon that a module needs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Environment {
    pub files: Vec<CopiedFile>,
    /// The shell command that starts the daemon.
    pub daemon: Option<String>,
    /// The folders that start empty, so that the state and the sockets of a daemon that the machine
    /// runs are out of sight.
    pub emptied: Vec<PathBuf>,
}

/// A file or a folder, of which the sandbox has a copy at `path`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CopiedFile {
    pub path: PathBuf,
    pub source: PathBuf,
}

/// What a daemon finds in `/etc/passwd` and `/etc/group`, unless the module has its own data.
pub const ROOT_ONLY: [&str; 2] = ["root:x:0:0:root:/root:/bin/sh\n", "root:x:0:\n"];

/// The daemon's own nsswitch.conf. With the module's, it would wait for answers from itself.
pub const DAEMON_NSSWITCH: &str = "passwd: files\ngroup: files\nhosts: files\n";
