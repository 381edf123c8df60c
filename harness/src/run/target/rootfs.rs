//! The libc of an unpacked image or package.
//!
//! The probe is compiled with this machine's headers, linked straight to that libc, and started
//! through that libc's own loader. The image needs no compiler and no development files.

use std::ffi::OsString;
use std::fs;
use std::path::{Component, Path, PathBuf};

use super::binary::Machine;
use super::probe;
use super::program::{Program, musl_identity};
use crate::model::error::{Context, Error, Result};
use crate::model::provider::Selection;
use crate::model::show;

/// The most symbolic links that are followed for one path, as in Linux.
const MOST_LINKS: usize = 40;

/// Follows links as if `root` were `/`, so that an absolute one cannot lead to this machine's libc.
pub fn resolve(root: &Path, path: &Path) -> Option<PathBuf> {
    let mut pending: Vec<PathBuf> =
        path.components().rev().map(|part| part.as_os_str().into()).collect();
    let mut inside = PathBuf::new();
    let mut links = 0;
    while let Some(part) = pending.pop() {
        match part.components().next()? {
            Component::RootDir => inside.clear(),
            Component::ParentDir => drop(inside.pop()),
            Component::Normal(name) => match fs::read_link(root.join(&inside).join(name)) {
                Ok(_) if links == MOST_LINKS => return None,
                Ok(target) => {
                    links += 1;
                    pending.extend(target.components().rev().map(|part| part.as_os_str().into()));
                }
                Err(_) => inside.push(name),
            },
            _ => {}
        }
    }
    Some(root.join(inside)).filter(|path| path.exists())
}

/// The first library for this machine whose name starts with `prefix`.
fn find(root: &Path, prefix: &str) -> Option<PathBuf> {
    let own = Machine::own();
    let triple = format!("{}-linux-gnu", std::env::consts::ARCH);
    let folders = ["lib", "usr/lib", "lib64", "usr/lib64"].map(Path::new);
    folders.iter().flat_map(|folder| [folder.join(&triple), folder.into()]).find_map(|folder| {
        let mut names: Vec<_> = fs::read_dir(resolve(root, &folder)?)
            .ok()?
            .flatten()
            .map(|entry| entry.file_name())
            .collect();
        names.sort();
        let wanted = names.iter().filter(|name| name.to_string_lossy().starts_with(prefix));
        wanted
            .filter_map(|name| resolve(root, &folder.join(name)))
            .find(|path| Machine::of(path) == own)
    })
}

/// Builds the probe against the glibc or the musl under `root`.
pub fn program(root: &Path) -> Result<Program> {
    let root = root.canonicalize().context(format!("cannot open {}", show::path(root)))?;
    let glibc_loader = find(&root, "ld-linux").or_else(|| find(&root, "ld64.so"));
    let (loader, libraries, identity) = match (glibc_loader, find(&root, "libc.so.6")) {
        (Some(loader), Some(libc)) => {
            let libraries = [Some(libc), find(&root, "libpthread.so.0"), Some(loader.clone())];
            (loader, libraries.into_iter().flatten().collect(), None)
        }
        _ => {
            let loader = find(&root, "ld-musl-").ok_or_else(|| {
                let hint = "for another machine or another libc, use cc: or exec:";
                Error::Target(format!(
                    "{} holds no glibc or musl for this machine; {hint}",
                    show::path(&root)
                ))
            })?;
            (loader.clone(), vec![loader.clone()], musl_identity(&loader))
        }
    };
    let folder = libraries[0].parent().unwrap_or(&root);
    // -DFOREIGN_LIBC: the headers are this machine's, and say nothing of the libc that is linked.
    let options = ["-nodefaultlibs", "-fno-stack-protector", "-U_FORTIFY_SOURCE", "-DFOREIGN_LIBC"];
    let mut compiler = vec!["cc".to_owned()];
    compiler.extend(options.map(String::from));
    if identity.is_some() {
        compiler.push("-DFOREIGN_MUSL".into());
    }
    compiler.extend(libraries.iter().map(|path| path.to_string_lossy().into_owned()));
    compiler.push("-lgcc".into());
    let probe::Built { path: probe, no_threads, .. } =
        probe::build(&compiler, &Selection::ByTarget)?;
    let command: Vec<OsString> =
        vec![loader.into(), "--library-path".into(), folder.into(), probe.into()];
    Ok(Program { command, identity, compiler, no_threads, ..Program::default() })
}
