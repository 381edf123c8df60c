//! [`Program`]: the command that starts a target's worker, the process that makes its calls.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, OnceLock};

use super::binary::{is_musl_loader, loader_of};
use super::headers::Headers;
use crate::model::error::{Context, Error, Result};
use crate::model::module::{Module, ModuleInfo};
use crate::model::show;
use crate::run::sandbox::Role;

/// How to start a target's worker, and what is known of it beforehand.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub command: Vec<OsString>,
    pub environment: Vec<(String, OsString)>,
    /// The name and version of a libc that cannot say so itself.
    pub identity: Option<[String; 2]>,
    /// The compiler command that built its probe for an image.
    pub compiler: Vec<String>,
    /// The file name of the preloaded library.
    pub preloaded: Option<String>,
    /// The files that were linked in to take the place of the libc's functions.
    pub origin: Option<String>,
    /// What the linker said of threads, if it refused them.
    pub no_threads: Option<String>,
    /// The headers of its compiler, if it has one.
    pub headers: Option<Arc<Headers>>,
    /// The NSS module that it calls.
    pub module: Option<Module>,
    /// What the first worker learnt by calling that module, for the later workers to share.
    pub module_info: OnceLock<Arc<ModuleInfo>>,
}

impl Program {
    /// This program, started again in `role`.
    pub(super) fn own(role: &Role) -> Result<Self> {
        let program = std::env::current_exe().context("cannot find this program")?;
        let (name, value) = role.variable();
        Ok(Self {
            command: vec![program.into()],
            environment: vec![(name, value.into())],
            ..Self::default()
        })
    }

    /// This program, started again with `library` preloaded.
    pub(super) fn preloading(library: &Path) -> Result<Self> {
        let path =
            library.canonicalize().context(format!("cannot preload {}", show::path(library)))?;
        if path.to_string_lossy().contains([' ', ':']) {
            return Err(Error::Target(format!(
                "cannot preload {}: LD_PRELOAD cannot hold a path with a space or a colon",
                show::path(&path)
            )));
        }
        let mut program = Self::own(&Role::Preload)?;
        let name = show::path(Path::new(library.file_name().unwrap_or_default()));
        if name.starts_with("libnss_wrapper") {
            let files =
                [("NSS_WRAPPER_PASSWD", "/etc/passwd"), ("NSS_WRAPPER_GROUP", "/etc/group")];
            program.environment.extend(files.map(|(name, path)| (name.into(), path.into())));
            let about =
                std::fs::read(path.with_file_name("pkgconfig/nss_wrapper.pc")).unwrap_or_default();
            program.identity = Some(["nss-wrapper".into(), version_after("Version:", &about)]);
        } else {
            program.preloaded = Some(name);
        }
        program.environment.push(("LD_PRELOAD".into(), path.into()));
        Ok(program)
    }

    /// A command whose last word is a probe that is already built.
    pub(super) fn running(command: Vec<OsString>) -> Self {
        // musl tells its version only through its loader, which a dynamic probe names.
        let loader = command.last().and_then(|probe| loader_of(Path::new(probe)));
        let identity =
            loader.filter(|path| is_musl_loader(path)).and_then(|path| musl_identity(&path));
        Self { command, identity, ..Self::default() }
    }
}

/// musl's name and version, which its loader prints when it is run with no arguments.
pub(super) fn musl_identity(loader: &Path) -> Option<[String; 2]> {
    Some(["musl".into(), version_after("Version", &Command::new(loader).output().ok()?.stderr)])
}

/// The dotted number that follows `label` in `text`, or nothing.
pub(super) fn version_after(label: &str, text: &[u8]) -> String {
    let text = String::from_utf8_lossy(text);
    let rest = text.split_once(label).map_or("", |(_, rest)| rest.trim_start());
    rest.chars().take_while(|&letter| letter.is_ascii_digit() || letter == '.').collect()
}
