//! Writes a baseline file.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::file::{Baseline, HEADER, VERSION};
use crate::explain::{CauseRecord, Witness};
use crate::model::case::Case;
use crate::model::error::{Context, Result};
use crate::model::show;
use crate::run::sandbox;

const LOCK_COMMENT: &str = "\
# The rest is written by pwconform: a hash of each case that this file was saved from, and of each
# wrong answer that a cause accepts. Deleting a block above withdraws its answers.";

/// The path of the file itself, if `path` is a symbolic link.
fn resolved(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|_| std::path::absolute(path))
}

impl Baseline {
    /// Fails if `save` would, as far as can be told without writing the file.
    pub fn can_be_saved(path: &Path) -> Result<()> {
        let attempt = || match path.metadata() {
            Ok(found) if found.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
            Ok(found) if !found.is_file() => {
                Ok(rustix::fs::access(path, rustix::fs::Access::WRITE_OK)?)
            }
            _ => {
                let path = resolved(path)?;
                tempfile::tempfile_in(path.parent().unwrap_or(&path)).map(drop)
            }
        };
        attempt().context(format!("cannot write {}", show::path(path)))
    }

    /// Replaces the file whole, or not at all. It keeps its mode.
    pub fn save(&self, path: &Path) -> Result<()> {
        let write = || -> io::Result<()> {
            let existing = path.metadata().ok();
            if existing.as_ref().is_some_and(|found| !found.is_file()) {
                // A device or a pipe, which a rename would replace instead of feeding.
                return std::fs::write(path, self.to_string());
            }
            let path = resolved(path)?;
            let mut file = tempfile::Builder::new()
                .prefix(".baseline-")
                .permissions(PermissionsExt::from_mode(0o666))
                .tempfile_in(path.parent().unwrap_or(&path))?;
            // The umask has narrowed the mode above, which is right only for a new file.
            if let Some(existing) = existing {
                file.as_file().set_permissions(existing.permissions())?;
            }
            file.write_all(self.to_string().as_bytes())?;
            file.as_file().sync_all()?;
            Ok(file.persist(path).map(drop)?)
        };
        sandbox::without_interruption(write).context(format!("cannot write {}", show::path(path)))
    }
}

impl Display for Baseline {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{HEADER} {VERSION}\ntarget {}", self.target)?;
        writeln!(out, "{}", show::joined(&self.functions, ""))?;
        for cause in &self.causes {
            write_cause(out, cause)?;
            writeln!(out)?;
        }
        writeln!(out, "{LOCK_COMMENT}\n{}\nend", self.answers)
    }
}

fn write_cause(out: &mut fmt::Formatter<'_>, cause: &CauseRecord) -> fmt::Result {
    writeln!(out, "cause {}", cause.id)?;
    if cause.is_from_format_2 {
        writeln!(out, "format 2")?;
    }
    for line in cause.note.lines() {
        writeln!(out, "note {line}")?;
    }
    writeln!(out, "functions {}", show::joined(&cause.functions, " "))?;
    if cause.seen_in != cause.functions {
        writeln!(out, "seen-in {}", show::joined(&cause.seen_in, " "))?;
    }

    let mut symptoms: Vec<_> = cause.symptoms.iter().collect();
    symptoms.sort_by_cached_key(|&&symptom| (symptom != cause.symptom(), symptom.to_string()));
    writeln!(out, "symptom {} {}", cause.rule.id(), show::joined(symptoms, " "))?;
    for circumstances in &cause.when {
        match &circumstances[..] {
            [] => writeln!(out, "when always")?,
            all => writeln!(out, "when {}", show::joined(all, " "))?,
        }
    }
    if cause.when.is_empty() {
        writeln!(out, "when unknown")?;
    }

    for (index, witness) in cause.witnesses.iter().enumerate() {
        if index > 0 {
            writeln!(out, "also {}", witness.symptom)?;
        }
        write_witness(out, witness)?;
    }
    Ok(())
}

fn write_witness(out: &mut fmt::Formatter<'_>, witness: &Witness) -> fmt::Result {
    let case_file = Case { about: String::new(), ..witness.case.clone() }.to_string();
    let after_header = case_file.lines().skip(1);
    for line in after_header.filter(|line| !line.is_empty()) {
        writeln!(out, "witness {line}")?;
    }
    writeln!(out, "expected {}\nobserved {}", witness.expected, witness.observed)
}
