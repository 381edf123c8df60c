//! Keeps the paths of the reporter's own files out of a report for upstream.

use std::cmp::Reverse;
use std::path::Path;

use super::escape::escaped;
use crate::model::libc::Libc;

/// What stands in the place of a local folder.
pub const PLACEHOLDER: &str = "/path/to";

/// A path below one of these means the same on another machine.
const SYSTEM_FOLDERS: [&str; 11] = [
    "/bin", "/dev", "/etc", "/lib", "/lib64", "/proc", "/run", "/sbin", "/usr", "/var/lib",
    "/var/run",
];

/// The absolute paths in a command or a target: whole words, values of options, and those in a
/// quoted command within it.
fn absolute_paths(text: &str) -> Vec<String> {
    let mut paths = Vec::new();
    for word in shlex::split(text).unwrap_or_default() {
        for part in word.split(['=', ':', ',']) {
            let value = ["-L", "-I", "-B"].iter().find_map(|flag| part.strip_prefix(flag));
            let value = value.unwrap_or(part);
            let is_one_path = !value.contains(' ') || Path::new(value).exists();
            let pieces = if is_one_path { vec![value] } else { value.split(' ').collect() };
            paths.extend(pieces.into_iter().filter(|path| path.starts_with('/')).map(String::from));
        }
    }
    paths
}

/// `text` with each local path that the target or its build line names cut down to
/// `/path/to/NAME`.
pub fn without_local_paths(text: &str, libc: &Libc) -> String {
    let sources = [&libc.target, &libc.recipe.compile, &libc.recipe.run];
    let mut paths: Vec<_> = sources.into_iter().flat_map(|source| absolute_paths(source)).collect();
    if let Some(info) = &libc.facts.module {
        let own = [&info.module.library, &info.module.home];
        paths.extend(own.map(|path| path.to_string_lossy().into_owned()));
    }
    // A path of one part, such as /tmp, says nothing of its user and may be part of a case's data.
    paths.retain(|path| {
        let path = Path::new(path);
        path.components().count() > 2 && !SYSTEM_FOLDERS.iter().any(|top| path.starts_with(top))
    });
    paths.sort_by_key(|path| Reverse(path.len()));
    let home = libc.facts.module.as_ref().map(|info| &info.module.home);
    paths.iter().fold(text.to_owned(), |text, path| {
        // The working folder may be named for its user.
        let is_home = home.is_some_and(|home| home == Path::new(path));
        let name = Path::new(path).file_name().filter(|_| !is_home).unwrap_or("folder".as_ref());
        let neutral = format!("{PLACEHOLDER}/{}", name.display());
        replace_path(&replace_path(&text, path, &neutral), &escaped(path), &escaped(&neutral))
    })
}

/// Replaces `path`, except where it is the start of a longer name, as `/home/a` is in `/home/ada`.
fn replace_path(text: &str, path: &str, replacement: &str) -> String {
    let mut pieces = text.split(path);
    let mut result = pieces.next().unwrap_or_default().to_owned();
    for rest in pieces {
        // A dot may also end a sentence, so what follows it decides.
        let after_dot = rest.strip_prefix('.').unwrap_or(rest);
        let name_goes_on = !path.ends_with('/')
            && after_dot.starts_with(|next: char| next.is_alphanumeric() || "_-".contains(next));
        result += if name_goes_on { path } else { replacement };
        result += rest;
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_are_found_in_options_variables_and_inner_commands() {
        let line = r#"preload:/a/b.so cc -L/c/d -Wl,-rpath,/e/f X=/g/h feed="sh /i/j k" l/m"#;
        assert_eq!(absolute_paths(line), ["/a/b.so", "/c/d", "/e/f", "/g/h", "/i/j"]);
    }

    #[test]
    fn a_longer_name_is_another_path() {
        let text = r#"cd /home/a; "/home/ada" /home/a/x /home/a.b /home/a."#;
        assert_eq!(replace_path(text, "/home/a", "P"), r#"cd P; "/home/ada" P/x /home/a.b P."#);
    }
}
