//! Finds the distribution, the package and the architecture that a target comes from.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::binary::Machine;
use super::rootfs::resolve;
use crate::model::platform::Platform;
use crate::model::show;

/// Describes the system under `root`. `library` is the file with the code under test, and `program`
/// is any program built for the same machine. With no `root`, only the architecture is known.
pub fn of(root: Option<&Path>, library: Option<&Path>, program: &Path) -> Platform {
    let printable = |text: String| show::printable(text.as_bytes());
    Platform {
        distribution: root.and_then(distribution).map(printable),
        package: root.zip(library).and_then(|(root, file)| package(root, file)).map(printable),
        architecture: Machine::of(program).map(|machine| machine.uname().into()),
    }
}

/// Reads a file of the system under `root`.
fn read(root: &Path, path: &str) -> Option<String> {
    let path = resolve(root, Path::new(path)).filter(|path| path.is_file())?;
    Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned())
}

fn distribution(root: &Path) -> Option<String> {
    let release = read(root, "etc/os-release").or_else(|| read(root, "usr/lib/os-release"))?;
    let value = release.lines().find_map(|line| line.strip_prefix("PRETTY_NAME="))?;
    Some(shlex::split(value)?.join(" "))
}

/// The name and version of the package that has installed `file`.
fn package(root: &Path, file: &Path) -> Option<String> {
    let real = file.canonicalize().ok()?;
    let inside = real.strip_prefix(root.canonicalize().ok()?).ok()?;
    // Where /lib is a link to /usr/lib, a package may list the file under either.
    let names = [Some(inside), inside.strip_prefix("usr").ok()];
    names.into_iter().flatten().map(|name| Path::new("/").join(name)).find_map(|path: PathBuf| {
        from_apk(root, &path)
            .or_else(|| from_dpkg(root, &path))
            .or_else(|| from_rpm(root, &path))
            .or_else(|| from_pacman(root, &path))
    })
}

/// The first line that a package manager prints, if it is installed and succeeds.
fn ask(program: &str, arguments: &[&dyn AsRef<OsStr>]) -> Option<String> {
    let output =
        Command::new(program).args(arguments).env("LC_ALL", "C").stdin(Stdio::null()).output();
    let printed = output.ok().filter(|output| output.status.success())?.stdout;
    String::from_utf8_lossy(&printed).lines().next().map(String::from)
}

fn from_dpkg(root: &Path, path: &Path) -> Option<String> {
    let database = format!("--admindir={}", root.join("var/lib/dpkg").display());
    let owner = ask("dpkg-query", &[&database, &"--search", &path])?;
    let (name, _) = owner.split_once(": ")?;
    ask("dpkg-query", &[&database, &"--showformat=${Package} ${Version}", &"--show", &name])
}

fn from_rpm(root: &Path, path: &Path) -> Option<String> {
    let format = "%{NAME} %{VERSION}-%{RELEASE}\n";
    // rpm would create a database in an image that has none.
    resolve(root, Path::new("var/lib/rpm"))?;
    ask("rpm", &[&"--root", &root, &"--query", &"--queryformat", &format, &"--file", &path])
}

fn from_pacman(root: &Path, path: &Path) -> Option<String> {
    let line =
        (root == Path::new("/")).then(|| ask("pacman", &[&"--query", &"--owns", &path]))??;
    Some(line.split_once(" is owned by ")?.1.into())
}

/// apk's database has a paragraph for each package: its name and version, and each of its folders
/// followed by the files in that. It is read here, since the host of an Alpine image lacks apk.
fn from_apk(root: &Path, path: &Path) -> Option<String> {
    read(root, "lib/apk/db/installed")?.split("\n\n").find_map(|paragraph| {
        let value = |key| paragraph.lines().find_map(|line| line.strip_prefix(key));
        let mut folder = PathBuf::new();
        let has_file = paragraph.lines().any(|line| {
            if let Some(name) = line.strip_prefix("F:") {
                folder = Path::new("/").join(name);
            }
            line.strip_prefix("R:").is_some_and(|name| folder.join(name) == path)
        });
        has_file.then(|| Some(format!("{} {}", value("P:")?, value("V:")?)))?
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_gives_its_own_distribution_and_package() {
        let root = tempfile::tempdir().unwrap();
        let database = "P:zlib\nV:1.3\nF:lib\nR:libz.so\n\nP:musl\nV:1.2.5-r9\nF:lib\nR:ld.so\n";
        let files = [
            ("usr/lib/os-release", "NAME=x\nPRETTY_NAME=\"Alpine Linux v3.21\"\n"),
            ("lib/apk/db/installed", database),
            ("lib/ld.so", ""),
            ("lib/mine.so", ""),
        ];
        for (name, text) in files {
            fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
            fs::write(root.path().join(name), text).unwrap();
        }
        // This must not lead to the machine's own file.
        fs::create_dir(root.path().join("etc")).unwrap();
        std::os::unix::fs::symlink("/usr/lib/os-release", root.path().join("etc/os-release"))
            .unwrap();

        let platform = |name| of(Some(root.path()), Some(&root.path().join(name)), Path::new(""));
        assert_eq!(platform("lib/ld.so").distribution.unwrap(), "Alpine Linux v3.21");
        assert_eq!(platform("lib/ld.so").package.unwrap(), "musl 1.2.5-r9");
        assert_eq!(platform("lib/mine.so").package, None);
    }
}
