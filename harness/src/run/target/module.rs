//! `nss:LIB.so ...`: its words, and what the library exports.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path, PathBuf};

use super::binary::{Binary, Machine};
use crate::model::error::{Context, Error, Result};
use crate::model::function::{BOTH, Function, db_name};
use crate::model::module::{Module, Source};
use crate::model::show;

const FORMS: &str = "the forms are `nss:LIB.so passwd=PATH group=PATH [feed=\"COMMAND\"]` and \
    `nss:LIB.so own-data [passwd-key=KEY]... [group-key=KEY]...`";

/// Where feed commands usually write. Those that exist are made private.
const USUAL_FOLDERS: [&str; 6] =
    ["/tmp", "/var/lib", "/var/lib/misc", "/var/cache", "/var/db", "/run/userdb"];

/// The words after the library.
pub fn source(words: &[String]) -> Result<Source, String> {
    let (mut paths, mut feed, mut keys, mut is_own) =
        ([None, None], None, [Vec::new(), Vec::new()], false);
    for word in words {
        let (name, value) = word.split_once('=').unwrap_or((word, ""));
        let db =
            |ending| BOTH.iter().position(|&db| name.strip_suffix(ending) == Some(db_name(db)));
        let is_repeated = match (db(""), db("-key")) {
            _ if word == "own-data" => std::mem::replace(&mut is_own, true),
            _ if value.is_empty() => return Err(format!("it does not take `{word}`; {FORMS}")),
            (Some(db), _) => paths[db].replace(PathBuf::from(value)).is_some(),
            (_, Some(_))
                if value.bytes().all(|it| it.is_ascii_digit()) && value.parse::<u32>().is_err() =>
            {
                return Err(format!("the id in `{word}` is above 4294967295"));
            }
            (_, Some(db)) => {
                keys[db].push(value.to_owned());
                false
            }
            _ if name == "feed" => feed.replace(value.to_owned()).is_some(),
            _ => return Err(format!("it does not take `{word}`; {FORMS}")),
        };
        if is_repeated {
            return Err(format!("`{name}` is given twice"));
        }
    }
    match (is_own, paths != [None, None], feed.is_some(), keys != [[""; 0]; 2]) {
        (true, false, false, _) => Ok(Source::Own { keys }),
        (false, true, _, false) => Ok(Source::Staged { paths, feed }),
        _ => Err(FORMS.into()),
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

/// The folders of the paths, and those that a feed command may want to write in.
fn folders(source: &Source, home: &Path) -> Vec<PathBuf> {
    let Source::Staged { paths, feed } = source else { return Vec::new() };
    let mut all: BTreeSet<_> = paths.iter().flatten().filter_map(|path| path.parent()).collect();
    if let Some(feed) = feed {
        let words =
            feed.split(|letter: char| !letter.is_alphanumeric() && !"/._-+".contains(letter));
        let is_open = |path: &&Path| {
            ["/usr", "/bin", "/sbin", "/lib", "/dev", "/proc", "/sys"]
                .iter()
                .all(|it| !path.starts_with(it))
        };
        let named =
            words.map(Path::new).filter(|path| path.is_absolute() && path.components().count() > 2);
        let named =
            named.filter(is_open).filter_map(|path| path.ancestors().find(|it| it.is_dir()));
        let usual = USUAL_FOLDERS.map(Path::new).into_iter().chain([home]);
        all.extend(
            named
                .chain(usual.filter(|it| it.parent().is_some()))
                .filter(|it| it.read_dir().is_ok()),
        );
    }
    all.into_iter().map(Into::into).collect()
}

pub fn inspect(library: &Path, source: &Source) -> Result<Module> {
    if !cfg!(target_env = "gnu") {
        return Err(Error::Target("NSS modules need a pwconform that is built for glibc".into()));
    }
    let (home, mut source) =
        (std::env::current_dir().context("cannot find the working folder")?, source.clone());
    if let Source::Staged { paths, .. } = &mut source {
        for path in paths.iter_mut().flatten() {
            *path = home.join(&*path).components().collect();
            let is_odd = ["/proc", "/sys"].iter().any(|it| path.starts_with(it))
                || path.components().any(|it| it == Component::ParentDir);
            if path.is_dir() || is_odd {
                return Err(Error::Target(format!(
                    "cannot stage a file at {}: give the plain path of a file",
                    show::path(path)
                )));
            }
        }
        if paths[0] == paths[1] {
            return Err(Error::Target("passwd and group need paths of their own".into()));
        }
    }
    let symbols = symbols(library)?;
    let is_wanted = |function: &Function| match &source {
        Source::Staged { paths, .. } => paths[function.db() as usize].is_some(),
        Source::Own { .. } => true,
    };
    let mut services = BTreeMap::<_, Vec<_>>::new();
    for point in Function::all()
        .filter(|it| it.entry_form() == Some(*it))
        .filter(is_wanted)
        .map(Function::entry_point)
    {
        let names = symbols.iter().filter_map(|it| it.strip_suffix(point)?.strip_suffix('_'));
        names.for_each(|name| services.entry(name).or_default().push(point.to_owned()));
    }
    let file = library.file_name().unwrap_or_default().to_string_lossy();
    let (name, entry_points) = services
        .into_iter()
        .max_by_key(|(name, points)| (file.contains(&format!("nss_{name}.")), points.len()))
        .ok_or_else(|| {
            let some = show::joined(symbols.iter().take(3).map(|it| format!("_nss_{it}")), ", ");
            Error::Target(format!(
                "{} has no entry point for the databases under test; it exports {some}",
                show::path(library)
            ))
        })?;
    let library = library.canonicalize().context(format!("cannot read {}", show::path(library)))?;
    if library.to_str().and(home.to_str()).is_none() {
        return Err(Error::Target(
            "the paths of the module and of the working folder must be UTF-8".into(),
        ));
    }
    Ok(Module {
        name: name.into(),
        library,
        folders: folders(&source, &home),
        source,
        entry_points,
        home,
    })
}
