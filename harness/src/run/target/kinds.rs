//! [`Target`]: parses the forms of `--target`, and finds or builds the program for each.

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::str::FromStr;

use pwgrp::engine::Family;

use super::binary::loader_of;
use super::headers::Headers;
use super::program::{Program, version_after};
use super::words::find_program;
use super::{module, platform, probe, recipe, rootfs};
use crate::model::case::{family_name, family_named};
use crate::model::error::{Context, Error, Result};
use crate::model::libc::Recipe;
use crate::model::module::Source;
use crate::model::module_environment::Environment;
use crate::model::platform::Platform;
use crate::model::provider::{Provider, Selection};
use crate::model::show;
use crate::run::sandbox::{Role, raise_descriptor_limit};

/// A libc or an NSS module to test, in the words of `--target`.
///
/// | Text | What runs |
/// |---|---|
/// | `host` | The libc that this program is linked to |
/// | `reference`, `reference:glibc`, `reference:musl` | pwgrp, in that dialect |
/// | `preload:LIB.so` | The host libc with that library preloaded |
/// | `cc:COMMAND` | The C probe, built with that compiler command |
/// | `exec:COMMAND` | A probe already built, with any runner in front |
/// | `rootfs:DIR` | The libc of an unpacked image, through its own loader |
/// | `nss:LIB.so passwd=PATH group=PATH [feed="COMMAND"]` | An NSS module, with each case's files at those paths |
/// | `nss:LIB.so own-data [passwd-key=KEY]... [group-key=KEY]...` | An NSS module, on whatever data it has |
/// | Either of those, with `[daemon="COMMAND"] [file=PATH=SOURCE]...` | The same, with its daemon and copies of files in the sandbox |
/// | `musl`, `dietlibc`, `nss-wrapper` | Those libraries, where installed |
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    text: String,
    kind: Kind,
    /// The value of `--functions`.
    pub(crate) selection: Selection,
}

/// The form of a target, with its arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Kind {
    Host,
    Reference(Family),
    Preload(PathBuf),
    Cc(Vec<String>),
    Exec(Vec<String>),
    Rootfs(PathBuf),
    Module(PathBuf, Source, Environment),
    Musl,
    Dietlibc,
    NssWrapper,
}

impl FromStr for Target {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let shown = show::printable(text.as_bytes());
        let unknown = || {
            Error::Target(format!(
                "unknown target `{shown}`; the targets are host, reference, reference:glibc, \
                 reference:musl, musl, dietlibc, nss-wrapper, preload:LIB.so, cc:COMMAND, \
                 exec:COMMAND, rootfs:DIR and nss:LIB.so"
            ))
        };
        let words = |command| {
            let words = shlex::split(command).filter(|words| !words.is_empty());
            words.ok_or_else(|| {
                Error::Target(format!("target `{shown}` needs a command, with its quotes closed"))
            })
        };
        let kind = match text.split_once(':') {
            None if text == "host" => Kind::Host,
            None if text == "reference" => Kind::Reference(Family::Posix),
            None if text == "musl" => Kind::Musl,
            None if text == "dietlibc" => Kind::Dietlibc,
            None if text == "nss-wrapper" => Kind::NssWrapper,
            Some(("reference", dialect)) => {
                Kind::Reference(family_named(dialect).ok_or_else(unknown)?)
            }
            Some(("preload", path)) if !path.is_empty() => Kind::Preload(path.into()),
            Some(("rootfs", path)) if !path.is_empty() => Kind::Rootfs(path.into()),
            Some(("cc", command)) => Kind::Cc(words(command)?),
            Some(("exec", command)) => Kind::Exec(words(command)?),
            Some(("nss", rest)) => {
                let words = words(rest)?;
                let refuse = |why: String| {
                    Error::Target(format!("target `{shown}`: {}", show::printable(why.as_bytes())))
                };
                let (source, environment) = module::options(&words[1..]).map_err(refuse)?;
                Kind::Module(words[0].clone().into(), source, environment)
            }
            _ => return Err(unknown()),
        };
        Ok(Self { text: text.to_owned(), kind, selection: Selection::ByTarget })
    }
}

impl Default for Target {
    fn default() -> Self {
        Self { text: "host".into(), kind: Kind::Host, selection: Selection::ByTarget }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&show::printable(self.text.as_bytes()))
    }
}

/// Builds the probe with `compiler`, and returns the program that runs it.
fn compiled(compiler: &[String], selection: &Selection) -> Result<Program> {
    let headers = Some(Headers::new(compiler).into());
    let probe::Built { path, compiler, provider, no_threads, .. } =
        probe::build(compiler, selection)?;
    Ok(Program { headers, compiler, provider, no_threads, ..Program::running(vec![path.into()]) })
}

/// Where libnss_wrapper is installed, if it is.
fn nss_wrapper() -> Option<PathBuf> {
    let multiarch = format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
    let folders = [&multiarch, "/usr/lib64", "/usr/lib", "/usr/local/lib"];
    folders
        .iter()
        .map(|folder| Path::new(folder).join("libnss_wrapper.so"))
        .find(|path| path.exists())
}

impl Target {
    /// The Debian package to install, if this is a short name whose libc is not here.
    pub fn missing_package(&self) -> Option<&'static str> {
        match self.kind {
            Kind::Musl => find_program("musl-gcc").is_none().then_some("musl-tools"),
            Kind::Dietlibc => find_program("diet").is_none().then_some("dietlibc-dev"),
            Kind::NssWrapper => nss_wrapper().is_none().then_some("libnss-wrapper"),
            _ => None,
        }
    }

    /// The dialect of a `reference` target.
    pub(crate) fn reference(&self) -> Option<Family> {
        if let Kind::Reference(family) = self.kind { Some(family) } else { None }
    }

    /// Finds or builds the worker.
    pub(crate) fn program(&self) -> Result<Program> {
        if let Some(package) = self.missing_package() {
            return Err(Error::Target(format!(
                "{self} is not installed; on Debian and Ubuntu: apt install {package}"
            )));
        }
        raise_descriptor_limit()?;
        Ok(Program { selection: self.selection.clone(), ..self.program_of_kind()? })
    }

    fn program_of_kind(&self) -> Result<Program> {
        match &self.kind {
            Kind::Host => Program::own(&Role::Host),
            Kind::Reference(family) => Program::own(&Role::Reference(family_name(*family).into())),
            Kind::Preload(library) => Program::preloading(library),
            Kind::NssWrapper => Program::preloading(&nss_wrapper().unwrap_or_default()),
            Kind::Exec(words) => Ok(Program::running(words.iter().map(OsString::from).collect())),
            Kind::Rootfs(root) => rootfs::program(root),
            Kind::Module(library, source, environment) => {
                let module = module::inspect(library, source, environment)?;
                Ok(Program { module: Some(module.clone()), ..Program::own(&Role::Module(module))? })
            }
            Kind::Cc(compiler) => compiled(compiler, &self.selection),
            Kind::Musl => compiled(&["musl-gcc".into()], &self.selection),
            Kind::Dietlibc => {
                let said = Command::new("diet").arg("-v").output().context("cannot run diet")?;
                let identity = Some([
                    "dietlibc".into(),
                    version_after("version", &[said.stdout, said.stderr].concat()),
                ]);
                Ok(Program {
                    identity,
                    ..compiled(&["diet".into(), "gcc".into()], &self.selection)?
                })
            }
        }
    }

    /// The environment under which this very program, started again, has the target loaded. A
    /// cargo-fuzz target needs that, since it makes the calls itself.
    pub(crate) fn in_this_process(&self) -> Result<Program> {
        if !matches!(self.kind, Kind::Host | Kind::Preload(_) | Kind::NssWrapper | Kind::Module(..))
        {
            return Err(Error::Target(format!(
                "a cargo-fuzz target can load only `host`, `preload:LIB.so` or `nss:LIB.so`; for {self} use `pwconform fuzz`"
            )));
        }
        let mut program = self.program()?;
        let (role_variable, _) = Role::Host.variable();
        program.environment.retain(|(name, _)| *name != role_variable);
        Ok(program)
    }

    /// The system and the package that the code under test comes from.
    pub(crate) fn platform(&self, provider: &Provider) -> Result<Platform> {
        let program = self.program()?;
        let worker = Path::new(program.command.last().map_or("".as_ref(), OsString::as_os_str));
        let host = Some(Path::new("/"));
        let (root, library) = match &self.kind {
            Kind::Reference(_) => (host, None),
            Kind::Preload(library) => (host, Some(library.clone())),
            Kind::Module(..) => {
                (host, program.module.as_ref().map(|module| module.library.clone()))
            }
            Kind::NssWrapper => (host, nss_wrapper()),
            Kind::Dietlibc => (host, find_program("diet")),
            Kind::Rootfs(root) => (Some(&**root), program.command.first().map(PathBuf::from)),
            // A runner may take the probe to any system.
            Kind::Exec(words) if words.len() > 1 => (None, None),
            // A libc's loader is in the same package as the libc.
            Kind::Host | Kind::Musl | Kind::Cc(_) | Kind::Exec(_) => {
                (host, loader_of(worker).filter(|_| *provider == Provider::Libc))
            }
        };
        Ok(platform::of(root, library.as_deref(), worker))
    }

    /// How to build and run `repro.c` on this target, whose worker is `program`.
    pub(crate) fn recipe(&self, program: &Program, provider: &Provider) -> Recipe {
        let words = |text: &str| text.split(' ').map(String::from).collect::<Vec<_>>();
        match &self.kind {
            Kind::Host | Kind::Reference(Family::Glibc) => recipe::of(&words("cc"), &[]),
            Kind::Musl | Kind::Reference(Family::Musl) => recipe::of(&words("musl-gcc"), &[]),
            Kind::Dietlibc => recipe::of(&words("diet gcc"), &[]),
            Kind::Cc(_) => recipe::of(&program.compiler, &[]),
            Kind::Reference(Family::Posix) => recipe::on_drop_in(),
            Kind::Preload(_) | Kind::NssWrapper => recipe::with_environment(&program.environment),
            Kind::Rootfs(_) => recipe::like(program, Some(&program.compiler)),
            Kind::Exec(_) if provider.replacement().is_some() => {
                recipe::with_unknown_libraries(program)
            }
            Kind::Exec(_) => recipe::like(program, None),
            Kind::Module(..) => recipe::of(&words("cc -ldl"), &[]),
        }
    }
}
