//! Lists the listening sockets of this network namespace. All but the sandbox's are the daemon's.

use std::fs;
use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use crate::run::sandbox::namespace::processes;
use crate::run::sandbox::stage::StageDir;

/// How `/proc/net/unix` shows a socket that listens, and one that is a stream.
const UNIX_LISTENS: &str = "00010000";
const UNIX_STREAM: &str = "0001";

/// How `/proc/net/tcp` shows a socket that listens.
const TCP_LISTENS: &str = "0A";

/// The sockets that listen at one moment.
#[derive(Default, PartialEq)]
pub struct Listening {
    /// How many there are, of any kind.
    pub count: usize,
    /// Those that a relay can stand in for: Unix stream sockets that have a path.
    pub paths: Vec<PathBuf>,
}

fn table(name: &str) -> String {
    let bytes = fs::read(processes().join("net").join(name)).unwrap_or_default();
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Lists the listening sockets, except the sandbox's own, whose paths are in `stage`.
///
/// The kernel may leave a socket out of a table if another one closes while the table is read, as a
/// relay's does. So the tables are read until two readings agree.
pub fn listening(stage: &StageDir) -> Listening {
    until_repeated(|| read_tables(stage))
}

/// Calls `read` until it gives the same twice in a row, or ten times. Returns the last result.
fn until_repeated<T: PartialEq>(mut read: impl FnMut() -> T) -> T {
    let mut last = read();
    for _ in 1..10 {
        let next = read();
        if next == last {
            break;
        }
        last = next;
    }
    last
}

fn read_tables(stage: &StageDir) -> Listening {
    let mut listening = Listening::default();
    for line in table("unix").lines() {
        let words: Vec<_> = line.split_whitespace().collect();
        let [_, _, _, UNIX_LISTENS, kind, _, _, name @ ..] = &words[..] else { continue };
        let path = std::path::absolute(name.join(" ")).unwrap_or_default();
        if path.starts_with(&stage.root) {
            continue;
        }
        listening.count += 1;
        let has_path = fs::metadata(&path).is_ok_and(|found| found.file_type().is_socket());
        if *kind == UNIX_STREAM && has_path && !listening.paths.contains(&path) {
            listening.paths.push(path);
        }
    }
    let listens = |line: &&str| line.split_whitespace().nth(3) == Some(TCP_LISTENS);
    for (summary, name) in [("sockstat", "tcp"), ("sockstat6", "tcp6")] {
        // Even an empty table takes milliseconds to read.
        if !table(summary).contains(&format!("{}: inuse 0", name.to_uppercase())) {
            listening.count += table(name).lines().filter(listens).count();
        }
    }
    listening
}

#[cfg(test)]
mod tests {
    use super::until_repeated;

    #[test]
    fn a_reading_that_lacks_a_socket_is_not_believed_and_the_readings_end() {
        let mut counts = [0, 1, 1, 0].into_iter();
        assert_eq!(until_repeated(|| counts.next()), Some(1));
        let mut never_the_same = 1..;
        assert_eq!(until_repeated(|| never_the_same.next()), Some(10));
    }
}
