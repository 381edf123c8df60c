//! Stages nsswitch.conf and the files of a case's services, and takes them away again.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::model::case::{Nsswitch, Service, ServiceChange, Services};
use crate::run::sandbox::StageDir;
use crate::run::wire::WriteMode;

/// A file for the executor to write.
pub type Write = (PathBuf, WriteMode, Vec<u8>);

/// What has been staged for services in one sandbox.
#[derive(Default)]
pub struct StagedServices {
    /// What the present run has staged.
    pub current: Services,
    /// The files that it has written.
    written: BTreeSet<PathBuf>,
    /// The files of earlier runs, until they are known to have been put back.
    left_over: BTreeSet<PathBuf>,
}

impl StagedServices {
    /// The files that make `change`. `module` is the NSS module, if it has been built.
    pub fn stage(
        &mut self,
        stage: &StageDir,
        module: Option<&Path>,
        change: &ServiceChange,
    ) -> Vec<Write> {
        let mut writes = Vec::new();
        if let Some(module) = module.filter(|_| self.written.is_empty()) {
            let target = module.as_os_str().as_bytes();
            let links = Service::STAGED.map(|service| stage.services().join(service.library()));
            writes.extend(links.map(|link| (link, WriteMode::Symlink, target.to_vec())));
        }
        let (name, bytes) = change.file();
        let path = match change {
            ServiceChange::Nsswitch(_) => stage.nsswitch(),
            _ => stage.services().join(name),
        };
        self.written.insert(path.clone());
        self.current.apply(change);
        writes.push((path, WriteMode::Rename, bytes));
        writes
    }

    /// The files that undo what earlier runs have staged.
    pub fn undo(&mut self, stage: &StageDir) -> Vec<Write> {
        self.current = Services::default();
        self.left_over.append(&mut self.written);
        let undo = |path: &PathBuf| match *path == stage.nsswitch() {
            true => (path.clone(), WriteMode::Rename, Nsswitch::default().file().into()),
            false => (path.clone(), WriteMode::Remove, Vec::new()),
        };
        self.left_over.iter().map(undo).collect()
    }

    /// Takes note that the executor has written all that was queued.
    pub fn confirm(&mut self) {
        self.left_over.clear();
    }
}
