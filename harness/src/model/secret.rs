//! Keeps passwords and their hashes out of what is printed about a user's real data.

use memchr::memmem;

use super::entry::{Entry, Field};

/// Stands for a password.
pub const HIDDEN: &[u8] = b"(hidden)";

/// Whether the text holds `$id$` and a salt, as crypt writes them, or LDAP's `{SCHEME}`.
fn has_marked_hash(text: &[u8]) -> bool {
    let marked = |open, close| {
        memchr::memchr_iter(open, text).any(|at| {
            let rest = &text[at + 1..];
            let id = rest
                .iter()
                .take(24)
                .take_while(|byte| byte.is_ascii_alphanumeric() || b"-,=".contains(byte))
                .count();
            id > 0 && rest.get(id) == Some(&close) && rest.len() > id + 1
        })
    };
    marked(b'$', b'$') || marked(b'{', b'}')
}

/// Whether any part of the text could be a password hash, with a scheme's prefix or without.
pub fn looks_like_hash(text: &[u8]) -> bool {
    let is_random = |word: &[u8]| {
        let has = |kind: fn(&u8) -> bool| word.iter().any(kind);
        // Words and paths change between capitals, small letters and digits less often.
        let kind = |byte: &u8| (byte.is_ascii_uppercase(), byte.is_ascii_lowercase());
        let changes = word.windows(2).filter(|pair| kind(&pair[0]) != kind(&pair[1])).count();
        match word.len() {
            32.. if word.iter().all(u8::is_ascii_hexdigit) => has(u8::is_ascii_digit),
            // This is the length of a traditional DES hash.
            13 => has(u8::is_ascii_uppercase) && changes >= 3,
            length => length > 13 && has(u8::is_ascii_uppercase) && 3 * changes >= length,
        }
    };
    has_marked_hash(text)
        || text.split(|byte| !byte.is_ascii_alphanumeric() && !b"./+".contains(byte)).any(is_random)
}

/// The entry with [`HIDDEN`] in the place of its password, and of any other field that holds the
/// password or a hash.
pub fn hide(entry: &Entry) -> Entry {
    let password = entry.field(1);
    let holds = |text: &[u8]| password.len() >= 4 && memmem::find(text, password).is_some();
    let fields = entry.fields().enumerate().map(|(index, field)| match field {
        Field::Text(text) if index == 1 || holds(text) || has_marked_hash(text) => {
            Field::Text(HIDDEN)
        }
        other => other,
    });
    Entry::new(entry.db, entry.ids, fields)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_are_told_from_words() {
        let hashes = [
            "$6$salt$abc",
            "!$y$j9T$x",
            "abJnggxhB/yWI",
            "{SSHA}abcd",
            "x,$2b$10$a",
            "_J9..rasmBYk8r9AiWNc",
        ];
        assert_eq!(hashes.into_iter().find(|hash| !looks_like_hash(hash.as_bytes())), None);
        let words = [
            "/usr/sbin/nologin",
            "Ada Lovelace,,,",
            "host$",
            "systemd-timesync",
            "/home/Administrator",
        ];
        assert_eq!(words.into_iter().find(|word| looks_like_hash(word.as_bytes())), None);
    }
}
