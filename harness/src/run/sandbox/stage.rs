//! The stage: the folder that holds the files which a target sees in the place of the machine's.

use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use crate::model::function::{BOTH, Db, db_name};
use crate::model::module_environment::CopiedFile;

/// Where each staged file is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StageDir {
    pub(super) root: PathBuf,
    /// Where a case's two files are written.
    pub(super) databases: [PathBuf; 2],
    /// Where the target looks for them.
    pub(super) seen_at: [Option<PathBuf>; 2],
    /// What a module's `file=` provides. Each source is in the stage.
    pub(super) copies: Vec<CopiedFile>,
}

impl StageDir {
    pub(super) fn new(root: PathBuf) -> Self {
        let databases = BOTH.map(|db| root.join("etc").join(db_name(db)));
        Self {
            root,
            databases,
            copies: Vec::new(),
            seen_at: BOTH.map(|db| Some(Path::new("/etc").join(db_name(db)))),
        }
    }

    /// The path at which the target reads the database, if it reads it at all.
    pub fn seen_at(&self, db: Db) -> Option<&Path> {
        self.seen_at[db as usize].as_deref()
    }

    /// The file that stands in for the machine's own. For a module this is not [`Self::database`].
    pub(super) fn system(&self, db: Db) -> PathBuf {
        self.etc().join(db_name(db))
    }

    pub(super) fn etc(&self) -> PathBuf {
        self.root.join("etc")
    }

    /// Where a case's file is written.
    pub fn database(&self, db: Db) -> PathBuf {
        self.databases[db as usize].clone()
    }

    /// Where a file is written before it is renamed over a database.
    pub fn spare(database: &Path) -> PathBuf {
        database.with_file_name(".pwconform-new")
    }

    pub fn utmp(&self) -> PathBuf {
        self.root.join("utmp")
    }

    pub fn loginuid(&self) -> PathBuf {
        self.root.join("loginuid")
    }

    /// What `put*ent` writes.
    pub fn output(&self) -> PathBuf {
        self.root.join("output")
    }

    /// A file that the executor writes to, to learn whether a pointer is readable.
    pub fn scratch(&self) -> PathBuf {
        self.root.join("scratch")
    }

    /// Where a sanitizer writes.
    pub fn report(&self) -> PathBuf {
        self.root.join("report")
    }

    /// What the libc finds at nscd's socket: nothing, or a link to `daemon_socket` or elsewhere.
    pub fn nscd(&self) -> PathBuf {
        self.root.join("nscd")
    }

    pub fn daemon_socket(&self) -> PathBuf {
        self.root.join("socket")
    }

    /// The entries that the daemon serves.
    pub fn daemon_data(&self, db: Db) -> PathBuf {
        self.root.join(format!("nscd-{}", db_name(db)))
    }

    /// How the daemon is to encode its next reply, as JSON.
    pub fn daemon_encoding(&self) -> PathBuf {
        self.root.join("nscd-manner")
    }

    /// Exists once the daemon has been asked, and is not empty if its reply was bad.
    pub fn daemon_log(&self) -> PathBuf {
        self.root.join("nscd-log")
    }

    /// Where a request to a module's launcher is written.
    pub fn control_request(&self) -> PathBuf {
        self.root.join("control-request")
    }

    /// The named pipe from which the response is read.
    pub fn control_response(&self) -> PathBuf {
        self.root.join("control-response")
    }

    pub fn nsswitch(&self) -> PathBuf {
        self.etc().join("nsswitch.conf")
    }

    /// Writes the initial files. nsswitch.conf names `service` for passwd and group, and then has
    /// the lines in `others`.
    pub(super) fn fill(
        &self,
        databases: &[Vec<u8>; 2],
        service: &str,
        others: &str,
    ) -> io::Result<()> {
        fs::create_dir_all(self.etc())?;
        BOTH.iter().try_for_each(|&db| fs::write(self.system(db), &databases[db as usize]))?;
        fs::write(self.nsswitch(), format!("passwd: {service}\ngroup: {service}\n{others}"))?;
        fs::write(self.utmp(), "")?;
        fs::write(self.loginuid(), u32::MAX.to_string())
    }
}

/// The path at which a libc looks for a database.
pub fn system_path(db: Db) -> &'static Path {
    Path::new(match db {
        Db::Passwd => "/etc/passwd",
        Db::Group => "/etc/group",
    })
}
