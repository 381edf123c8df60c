//! Keeps passwords and their hashes out of what is printed about a user's real data.

use std::collections::HashSet;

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

/// A password of fewer bytes than this, such as `x` or `*`, is no secret and would match anything.
const SHORTEST_SECRET: usize = 3;

/// A field that shares so many bytes in a row with a password holds a part of it.
const PIECE: usize = 8;

/// The passwords that a module has given.
#[derive(Debug, Default)]
pub struct Passwords {
    /// Each run of [`PIECE`] bytes of a password, and each shorter password whole.
    pieces: HashSet<Vec<u8>>,
    /// The shorter starts and ends of the passwords, which a field that is cut or overrun may hold.
    ends: HashSet<Vec<u8>>,
}

impl Passwords {
    pub fn add(&mut self, password: &[u8]) {
        if password.len() < SHORTEST_SECRET {
            return;
        }
        let longest = password.len().min(PIECE);
        self.pieces.extend(password.windows(longest).map(Vec::from));
        for length in SHORTEST_SECRET..longest {
            let ends = [&password[..length], &password[password.len() - length..]];
            self.ends.extend(ends.map(Vec::from));
        }
    }

    /// Three bytes at the end of a longer field would match too many by chance.
    fn are_in(&self, text: &[u8]) -> bool {
        let has_piece = |length| text.windows(length).any(|piece| self.pieces.contains(piece));
        let ends_in_part = |length| self.ends.contains(&text[text.len().saturating_sub(length)..]);
        (SHORTEST_SECRET..=PIECE).any(has_piece) || (SHORTEST_SECRET + 1..PIECE).any(ends_in_part)
    }

    /// The entry with [`HIDDEN`] in the place of its password, and of any other field that holds a
    /// part of a known password or looks like a hash. A name that the user has given stays.
    pub fn hide(&self, entry: &Entry, is_name_public: bool) -> Entry {
        let fields = entry.fields().enumerate().map(|(index, field)| match field {
            _ if index == 0 && is_name_public => field,
            Field::Text(text) if index == 1 || self.are_in(text) || looks_like_hash(text) => {
                Field::Text(HIDDEN)
            }
            other => other,
        });
        Entry::new(entry.db, entry.ids, fields)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_part_of_a_known_password_is_hidden_in_another_entry() {
        let mut passwords = Passwords::default();
        for password in ["x", "opensesame-today", "pw12"] {
            passwords.add(password.as_bytes());
        }
        let is_hidden = |gecos: &str| {
            let entry = Entry::user([b"bo", b"x", gecos.as_bytes(), b"/h", b"/s"], 1, 1);
            passwords.hide(&entry, false).field(2) == HIDDEN
        };
        let secrets = ["day", "Botoday", "a sesame-to b", "Bo open", "a pw12 b", "abJnggxhB/yWI"];
        assert_eq!(secrets.into_iter().find(|gecos| !is_hidden(gecos)), None);
        assert_eq!(["Max", "Bo Friday", ""].into_iter().find(|gecos| is_hidden(gecos)), None);
    }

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
