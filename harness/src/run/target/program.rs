//! [`Program`]: the command that starts a target's worker, the process that makes its calls.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, OnceLock};

use super::binary::{is_musl_loader, loader_of};
use super::headers::Headers;
use super::service_module::ServiceModule;
use super::words::{file_name, given_files};
use super::{prebuilt, preload};
use crate::model::error::{Context, Error, Result};
use crate::model::function::Function;
use crate::model::libc::NsswitchUse;
use crate::model::module::{Module, ModuleInfo};
use crate::model::provider::{Provider, Selection, TESTED_COUNT, UserLibrary};
use crate::model::show;
use crate::run::sandbox::Role;

/// How to start a target's worker, and what is known of it beforehand.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub command: Vec<OsString>,
    pub environment: Vec<(String, OsString)>,
    /// The name and version of a libc that cannot say so itself.
    pub identity: Option<[String; 2]>,
    /// The compiler command that built its probe, if that is known.
    pub compiler: Vec<String>,
    /// Whose functions it calls, as far as can be told before it runs.
    pub(super) provider: Provider,
    /// Which functions the user has asked to have judged.
    pub selection: Selection,
    /// What the linker said of threads, if it refused them.
    pub no_threads: Option<String>,
    /// The headers of its compiler, if it has one.
    pub headers: Option<Arc<Headers>>,
    /// The NSS module that it calls.
    pub module: Option<Module>,
    /// What the first worker learnt by calling that module, for the later workers to share.
    pub module_info: OnceLock<Arc<ModuleInfo>>,
    /// The NSS module that serves the services of its cases.
    pub service_module: ServiceModule,
    /// What the first worker to need it learnt about nsswitch.conf.
    pub nsswitch_use: Arc<OnceLock<NsswitchUse>>,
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
            program.provider = preload::provider(&path, name);
        }
        program.environment.push(("LD_PRELOAD".into(), preload::loadable_path(&path)?.into()));
        Ok(program)
    }

    /// A command whose last word is a probe that is already built.
    pub(super) fn running(command: Vec<OsString>) -> Self {
        // musl tells its version only through its loader, which a dynamic probe names.
        let loader = command.last().and_then(|probe| loader_of(Path::new(probe)));
        let identity =
            loader.filter(|path| is_musl_loader(path)).and_then(|path| musl_identity(&path));
        Self { command, identity, provider: Provider::Unknown, ..Self::default() }
    }

    /// Whose functions a worker calls, given the libraries that it has `loaded` and the functions
    /// that are `present`. It is an error if the libc would be judged in the place of the user's
    /// library, and the user has not asked for that.
    pub fn provider(&self, loaded: &[&[u8]], present: &BTreeSet<Function>) -> Result<Provider> {
        let is_default = self.selection == Selection::ByTarget;
        let mut provider = self.provider.clone();
        if let (Provider::Unknown, Some(probe)) = (&provider, self.command.last()) {
            let given = show::joined(given_files(&self.compiler).map(file_name), " + ");
            let name = show::printable(given.as_bytes());
            provider = match prebuilt::provider(Path::new(probe), loaded, present) {
                found if name.is_empty() => found,
                Provider::Libc => {
                    let functions = BTreeSet::new();
                    Provider::Library(UserLibrary { name, functions, is_preloaded: false })
                }
                Provider::Unknown if is_default => {
                    return Err(Error::Target(format!(
                        "the linker does not say which functions {name} defines, so the libc's \
                         might be tested in their place\n\
                         Name them with `--functions LIST`, or test all with `--functions all`."
                    )));
                }
                found => found,
            };
        }
        match provider.library() {
            Some(library) if is_default && library.supplies_nothing() => Err(refusal(library)),
            _ => Ok(provider),
        }
    }
}

/// The error for a library that supplies none of the functions.
fn refusal(library: &UserLibrary) -> Error {
    let versions = if library.is_preloaded { ", and no symbol version of its own" } else { "" };
    Error::Target(format!(
        "{} supplies none of the {TESTED_COUNT} functions, so the libc's would be tested in their place\n\
         They must be global symbols with their C names. In a shared library they need default visibility{versions}.\n\
         To test the libc's functions all the same, add `--functions all`.",
        library.name
    ))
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
