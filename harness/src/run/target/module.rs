//! The target `nss:LIB.so ...`: parses its options, and finds which entry points the library
//! exports.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path, PathBuf};

use super::binary::{Binary, Machine};
use super::module_environment;
use crate::model::error::{Context, Error, Result};
use crate::model::function::{BOTH, Function, db_name};
use crate::model::module::{Module, Source};
use crate::model::module_environment::Environment;
use crate::model::show;

const FORMS: &str = "the forms are `nss:LIB.so passwd=PATH group=PATH [feed=\"COMMAND\"]` and \
    `nss:LIB.so own-data [passwd-key=KEY]... [group-key=KEY]...`, each with \
    `[daemon=\"COMMAND\"] [file=PATH=SOURCE]...`";

/// Where feed commands usually write. Those that exist are made private.
const USUAL_FOLDERS: [&str; 6] =
    ["/tmp", "/var/lib", "/var/lib/misc", "/var/cache", "/var/db", "/run/userdb"];

/// Folders of the system, which stay read-only even if a feed command names them.
const SYSTEM_FOLDERS: [&str; 7] = ["/usr", "/bin", "/sbin", "/lib", "/dev", "/proc", "/sys"];

/// Parses the words after the library.
pub fn options(words: &[String]) -> Result<(Source, Environment), String> {
    let mut words = words.to_vec();
    let environment = module_environment::take_from(&mut words)?;
    Ok((source(&words)?, environment))
}

/// Parses the words that say where the module's entries come from.
fn source(words: &[String]) -> Result<Source, String> {
    let mut paths = [None, None];
    let mut feed = None;
    let mut keys = [Vec::new(), Vec::new()];
    let mut has_own_data = false;
    for word in words {
        let (name, value) = word.split_once('=').unwrap_or((word, ""));
        let db_before =
            |suffix| BOTH.into_iter().find(|&db| name.strip_suffix(suffix) == Some(db_name(db)));
        let unknown = || Err(format!("it does not take `{word}`; {FORMS}"));
        let is_repeated = if word == "own-data" {
            std::mem::replace(&mut has_own_data, true)
        } else if value.is_empty() {
            return unknown();
        } else if name == "feed" {
            feed.replace(value.to_owned()).is_some()
        } else if let Some(db) = db_before("") {
            paths[db as usize].replace(PathBuf::from(value)).is_some()
        } else if let Some(db) = db_before("-key") {
            if value.bytes().all(|byte| byte.is_ascii_digit()) && value.parse::<u32>().is_err() {
                return Err(format!("the id in `{word}` is above 4294967295"));
            }
            keys[db as usize].push(value.to_owned());
            false
        } else {
            return unknown();
        };
        if is_repeated {
            return Err(format!("`{name}` is given twice"));
        }
    }
    let has_paths = paths.iter().any(Option::is_some);
    let has_keys = keys.iter().any(|keys| !keys.is_empty());
    if has_own_data && !has_paths && feed.is_none() {
        Ok(Source::Own { keys })
    } else if has_paths && !has_own_data && !has_keys {
        Ok(Source::Staged { paths, feed })
    } else {
        Err(FORMS.into())
    }
}

/// The `_nss_*` symbols that the library defines, without that prefix.
fn symbols(library: &Path) -> Result<BTreeSet<String>> {
    let refuse = |why: &str| Error::Target(format!("{} {why}", show::path(library)));
    let binary = Binary::open(library).context(format!("cannot read {}", show::path(library)))?;
    let mut binary =
        binary.filter(Binary::is_shared_object).ok_or_else(|| refuse("is not a shared object"))?;
    let machine = binary.machine();
    if Machine::own().is_some_and(|own| own != machine) {
        return Err(refuse(&format!("is for another machine: {}", machine.name())));
    }
    let exports = binary.exports().map_err(|why| refuse(&format!("is damaged: {why}")))?;
    let is_identifier = |name: &&str| {
        name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
    };
    let names = exports.iter().filter_map(|name| name.strip_prefix("_nss_"));
    let names: BTreeSet<_> = names.filter(is_identifier).map(String::from).collect();
    if names.is_empty() {
        return Err(refuse("exports no `_nss_*` symbol, so it is not an NSS module"));
    }
    Ok(names)
}

/// The folders to make private: those of the staged paths and the copies, and those that a feed
/// command or a daemon may want to write in.
fn folders(module: &Module) -> Vec<PathBuf> {
    let home = module.home.as_path();
    let copies = module.environment.files.iter().map(|file| &file.path);
    let paths = BOTH.into_iter().filter_map(|db| module.path(db)).chain(copies);
    let mut all: BTreeSet<_> = paths.filter_map(|path| path.parent()).collect();
    for command in module.feed().into_iter().chain(module.daemon()) {
        let words =
            command.split(|letter: char| !letter.is_alphanumeric() && !"/._-+".contains(letter));
        let is_system = |path: &Path| SYSTEM_FOLDERS.iter().any(|folder| path.starts_with(folder));
        let named = words
            .map(Path::new)
            .filter(|path| path.is_absolute() && path.components().count() > 2 && !is_system(path))
            .filter_map(|path| path.ancestors().find(|folder| folder.is_dir()));
        let usual = USUAL_FOLDERS.map(Path::new).into_iter().chain([home]);
        let usual = usual.filter(|folder| folder.parent().is_some());
        all.extend(named.chain(usual).filter(|folder| folder.read_dir().is_ok()));
    }
    all.into_iter().map(Into::into).collect()
}

/// Makes the staged paths absolute, and fails if a file cannot be staged at one of them.
fn resolve_paths(paths: &mut [Option<PathBuf>; 2], home: &Path) -> Result<()> {
    for path in paths.iter_mut().flatten() {
        *path = home.join(&*path).components().collect();
        let is_virtual = path.starts_with("/proc") || path.starts_with("/sys");
        let goes_up = path.components().any(|part| part == Component::ParentDir);
        if path.is_dir() || is_virtual || goes_up {
            return Err(Error::Target(format!(
                "cannot stage a file at {}: give the plain path of a file",
                show::path(path)
            )));
        }
    }
    if paths[0] == paths[1] {
        return Err(Error::Target("passwd and group need paths of their own".into()));
    }
    Ok(())
}

/// The name of the library's service, and its entry points for the databases under test. Of several
/// services, the one in the file's name is taken, or else the one with the most entry points.
fn service(library: &Path, source: &Source) -> Result<(String, Vec<String>)> {
    let symbols = symbols(library)?;
    let is_wanted = |function: &Function| match source {
        Source::Staged { paths, .. } => paths[function.db() as usize].is_some(),
        Source::Own { .. } => true,
    };
    let functions = Function::all().filter(|&function| function.nss_form() == Some(function));
    let mut services = BTreeMap::<String, Vec<String>>::new();
    for entry_point in functions.filter(is_wanted).map(Function::entry_point) {
        let suffix = format!("_{entry_point}");
        for name in symbols.iter().filter_map(|symbol| symbol.strip_suffix(&suffix)) {
            services.entry(name.into()).or_default().push(entry_point.into());
        }
    }
    let file = library.file_name().unwrap_or_default().to_string_lossy();
    let best = services
        .into_iter()
        .max_by_key(|(name, points)| (file.contains(&format!("nss_{name}.")), points.len()));
    best.ok_or_else(|| {
        let some = show::joined(symbols.iter().take(3).map(|name| format!("_nss_{name}")), ", ");
        Error::Target(format!(
            "{} has no entry point for the databases under test; it exports {some}",
            show::path(library)
        ))
    })
}

/// The library's `_nss_*` symbols other than the `tested` entry points of the service `name`. Those
/// of another service keep its name.
fn untested_entry_points(library: &Path, name: &str, tested: &[String]) -> Result<Vec<String>> {
    let prefix = format!("{name}_");
    let untested = |symbol: String| match symbol.strip_prefix(&prefix) {
        Some(own) if tested.iter().any(|tested| tested == own) => None,
        Some(own) => Some(own.to_owned()),
        None => Some(format!("_nss_{symbol}")),
    };
    Ok(symbols(library)?.into_iter().filter_map(untested).collect())
}

/// Describes the module in `library`, without loading it.
pub fn inspect(library: &Path, source: &Source, environment: &Environment) -> Result<Module> {
    if !cfg!(target_env = "gnu") {
        return Err(Error::Target("NSS modules need a pwconform that is built for glibc".into()));
    }
    let home = std::env::current_dir().context("cannot find the working folder")?;
    let mut source = source.clone();
    if let Source::Staged { paths, .. } = &mut source {
        resolve_paths(paths, &home)?;
    }
    let (name, entry_points) = service(library, &source)?;
    let untested_entry_points = untested_entry_points(library, &name, &entry_points)?;
    let library = library.canonicalize().context(format!("cannot read {}", show::path(library)))?;
    if library.to_str().is_none() || home.to_str().is_none() {
        return Err(Error::Target(
            "the paths of the module and of the working folder must be UTF-8".into(),
        ));
    }
    let environment = environment.clone();
    let mut module = Module {
        name,
        library,
        source,
        environment,
        entry_points,
        untested_entry_points,
        folders: Vec::new(),
        home,
    };
    let staged = BOTH.into_iter().filter_map(|db| module.path(db).cloned()).collect();
    module_environment::resolve(&mut module.environment, &module.home, &module.library, staged)?;
    module.folders = folders(&module);
    Ok(module)
}
