//! Finds out whose functions a probe calls, from its symbols and those of the libraries that it has
//! loaded. This is for probes of which the linker has told nothing.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::binary::{Binary, Linking, loader_of};
use super::words::is_libc_name;
use crate::model::function::Function;
use crate::model::provider::{Provider, UserLibrary};
use crate::model::show;

/// A shared library in the probe's process.
struct Loaded {
    name: String,
    linking: Linking,
}

fn name_of(path: &Path) -> String {
    show::path(Path::new(path.file_name().unwrap_or_default()))
}

/// `loaded` has the paths of the probe's libraries, in the order in which symbols are looked up.
/// `present` are the functions that it has.
pub fn provider(probe: &Path, loaded: &[&[u8]], present: &BTreeSet<Function>) -> Provider {
    examine(probe, loaded, present).unwrap_or(Provider::Unknown)
}

fn examine(probe: &Path, loaded: &[&[u8]], present: &BTreeSet<Function>) -> Option<Provider> {
    // In a static program, the libc's functions and the user's look alike.
    loader_of(probe)?;
    let mut binary = Binary::open(probe).ok()??;
    let program = binary.linking().ok()?;
    let read = |path: &Path| {
        let mut library =
            Binary::open(path).ok()?.filter(|one| one.machine() == binary.machine())?;
        Some(Loaded { name: name_of(path), linking: library.linking().ok()? })
    };
    // This skips the vDSO, which has a name and no path.
    let paths = loaded.iter().filter(|path| path.contains(&b'/'));
    let libraries: Option<Vec<_>> =
        paths.map(|path| read(Path::new(OsStr::from_bytes(path)))).collect();
    let libraries = libraries.unwrap_or_default();

    let libc = libraries.iter().rposition(|library| is_libc_name(&library.name));
    let is_needed = |library: &Loaded| {
        let all = libraries.iter().map(|other| &other.linking).chain([&program]);
        all.flat_map(|linking| &linking.needed).any(|path| name_of(path) == library.name)
    };
    let mut names = BTreeSet::new();
    let mut functions = BTreeSet::new();
    let mut is_preloaded = true;
    for &function in present {
        let name = function.name();
        if !program.imports.contains(name) && !program.interceptors.contains(name) {
            names.insert(name_of(probe));
            is_preloaded = false;
        } else if let Some(index) =
            libraries.iter().position(|library| library.linking.exports.contains_key(name))
            && Some(index) != libc
        {
            names.insert(libraries[index].name.clone());
            is_preloaded &= !is_needed(&libraries[index]);
        } else {
            continue;
        }
        functions.insert(function);
    }
    if functions.is_empty() {
        return libc.map(|_| Provider::Libc);
    }
    let name = show::joined(names, " + ");
    Some(Provider::Library(UserLibrary { name, functions, is_preloaded }))
}
