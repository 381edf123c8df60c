//! Bytes and numbers as text that is safe in a terminal and the same on every run.

use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Printable ASCII stays; everything else becomes an escape.
pub fn escaped(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for &byte in bytes {
        match byte {
            b'\\' => text.push_str("\\\\"),
            b'"' => text.push_str("\\\""),
            b'\n' => text.push_str("\\n"),
            b'\r' => text.push_str("\\r"),
            b'\t' => text.push_str("\\t"),
            b' '..=b'~' => text.push(char::from(byte)),
            _ => drop(write!(text, "\\x{byte:02x}")),
        }
    }
    text
}

/// Makes text from outside, such as a path or a compiler's message, safe to print. UTF-8 stays
/// readable; control characters and invalid bytes become escapes.
pub fn printable(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for letter in chunk.valid().chars() {
            let changes_direction =
                matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}');
            match letter.is_control() || changes_direction {
                true => text.push_str(&escaped(letter.encode_utf8(&mut [0; 4]).as_bytes())),
                false => text.push(letter),
            }
        }
        text.push_str(&escaped(chunk.invalid()));
    }
    text
}

/// The last few lines that another program printed, indented under a message.
pub fn output(bytes: &[u8]) -> String {
    let lines: Vec<_> =
        bytes.split(|&byte| byte == b'\n').filter(|line| !line.is_empty()).collect();
    lines[lines.len().saturating_sub(12)..]
        .iter()
        .map(|line| format!("\n  {}", printable(line)))
        .collect()
}

/// A path, safe to print.
pub fn path(path: &Path) -> String {
    printable(path.as_os_str().as_bytes())
}

/// Escaped, with the middle of anything longer than `most` left out.
pub fn clipped(bytes: &[u8], most: usize) -> String {
    if bytes.len() <= most {
        return escaped(bytes);
    }
    let (head, tail) = (&bytes[..most / 2], &bytes[bytes.len() - most / 4..]);
    format!("{}...{}", escaped(head), escaped(tail))
}

/// In quotes. A long value is clipped and carries its length and a hash, so that two different
/// values never read the same.
pub fn quoted(bytes: &[u8]) -> String {
    const MOST: usize = 48;
    let text = format!("\"{}\"", clipped(bytes, MOST));
    match bytes.len() {
        ..=MOST => text,
        length => format!("{text} ({length} bytes, #{})", hash(bytes) % 100_000),
    }
}

/// FNV-1a. Baselines hold its values, so it must never change.
pub fn hash(bytes: &[u8]) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step)
}

/// `1 case`, `2 cases`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The items with `joint` between them.
pub fn joined<T: ToString>(items: impl IntoIterator<Item = T>, joint: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(joint)
}

/// `word`, quoted if need be so that a shell takes it as one word.
pub fn shell_word(word: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-+.,/:=@".contains(&byte);
    match !word.is_empty() && word.bytes().all(plain) {
        true => word.to_owned(),
        false => format!("'{}'", printable(word.as_bytes()).replace('\'', "'\\''")),
    }
}

macro_rules! named {
    ($($name:ident)*) => { &[$((libc::$name, stringify!($name))),*] };
}

/// These names go into cause ids and answer hashes, so adding one needs a migration of baselines.
const ERRNOS: &[(i32, &str)] = named!(
    EPERM ENOENT ESRCH EINTR EIO ENXIO EBADF EAGAIN ENOMEM EACCES EFAULT ENODEV EISDIR EINVAL ENFILE
    EMFILE ENOTTY EFBIG ENOSPC ESPIPE EDOM ERANGE ENAMETOOLONG ENOSYS EOVERFLOW EAFNOSUPPORT ECONNREFUSED
);
const SIGNALS: &[(i32, &str)] =
    named!(SIGILL SIGTRAP SIGABRT SIGBUS SIGFPE SIGKILL SIGSEGV SIGXFSZ);

fn name_in(table: &[(i32, &str)], number: i32) -> String {
    let row = table.iter().find(|(known, _)| *known == number);
    row.map_or_else(|| number.to_string(), |(_, name)| name.to_string())
}

fn number_in(table: &[(i32, &str)], name: &str) -> Option<i32> {
    table.iter().find(|(_, known)| *known == name).map(|(number, _)| *number)
}

/// The name of an errno, such as `ENOENT`, or its number if it has none here.
pub fn errno(number: i32) -> String {
    name_in(ERRNOS, number)
}

/// The inverse of [`errno`].
pub fn errno_named(name: &str) -> Option<i32> {
    number_in(ERRNOS, name)
        .or_else(|| name.parse().ok().filter(|number| (0..4096).contains(number)))
}

/// The inverse of [`signal`].
pub fn signal_named(name: &str) -> Option<i32> {
    number_in(SIGNALS, name).or(name.parse().ok())
}

/// The name of a signal, such as `SIGSEGV`, or its number if it has none here.
pub fn signal(number: i32) -> String {
    name_in(SIGNALS, number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_control_byte_reaches_a_terminal() {
        assert_eq!(escaped(b"a\x1b[2J\xff\"\\"), r#"a\x1b[2J\xff\"\\"#);
        assert_eq!(printable("é\x1b\u{9b}\u{202e}".as_bytes()), r"é\x1b\xc2\x9b\xe2\x80\xae");
    }

    #[test]
    fn long_values_that_differ_in_the_middle_read_differently() {
        let (mut one, other) = (vec![b'a'; 500], vec![b'a'; 500]);
        one[250] = b'b';
        assert_ne!(quoted(&one), quoted(&other));
    }
}
