//! Compares an observation with one that formats 1 and 2 kept as text, whatever its wording was.

use std::collections::BTreeSet;

/// The parts of an observation that are not wording.
struct Values<'a> {
    /// Quoted strings and numbers.
    data: BTreeSet<&'a str>,
    /// Names from C, such as `pw_uid`, `NULL`, `ENOENT` and `SIGSEGV`.
    names: BTreeSet<&'a str>,
}

/// The length of the quoted string that `text` starts with.
fn quoted_length(text: &str) -> usize {
    let mut bytes = text.bytes().enumerate().skip(1);
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'"' => return at + 1,
            b'\\' => drop(bytes.next()),
            _ => {}
        }
    }
    text.len()
}

impl<'a> Values<'a> {
    fn of(observation: &'a str) -> Self {
        let is_in_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
        let mut values = Self { data: BTreeSet::new(), names: BTreeSet::new() };
        // What errno holds beside a wrong answer has rules of its own.
        let mut rest = observation.split_once(", errno ").map_or(observation, |(answer, _)| answer);
        while let Some(start) = rest.find(|letter| is_in_word(letter) || letter == '"') {
            rest = &rest[start..];
            let length = match rest.starts_with('"') {
                true => quoted_length(rest),
                false => rest.find(|letter| !is_in_word(letter)).unwrap_or(rest.len()),
            };
            let word;
            (word, rest) = rest.split_at(length);
            if let Some(text) = word.strip_prefix('"') {
                // The order of a user's groups is the libc's choice.
                values.data.extend(text.trim_end_matches('"').split(' '));
            } else if word.bytes().all(|byte| byte.is_ascii_digit()) {
                values.data.insert(word);
            } else if word.contains('_') || !word.bytes().any(|byte| byte.is_ascii_lowercase()) {
                values.names.insert(word);
            }
        }
        values
    }
}

/// Whether `now` still has each value of `recorded`. Later wording may give more of them.
pub fn has_same_values(recorded: &str, now: &str) -> bool {
    let (recorded, now) = (Values::of(recorded), Values::of(now));
    recorded.data.is_subset(&now.data) && recorded.names.is_subset(&now.names)
}

/// Whether the two speak of the same fields, errors and signals, whatever their strings and numbers.
pub fn has_same_names(recorded: &str, now: &str) -> bool {
    Values::of(recorded).names.is_subset(&Values::of(now).names)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_words_around_the_same_values_match() {
        assert!(has_same_values("killed by SIGSEGV", "the process crashes (SIGSEGV)"));
        assert!(has_same_values(
            "a pointer outside it",
            "pw_gecos points 12 bytes past the buffer"
        ));
        assert!(has_same_values(r#"groups "1 2" for "b""#, r#"the gids "2 1", for "b""#));
    }

    #[test]
    fn another_value_does_not_match() {
        assert!(!has_same_values("killed by SIGSEGV", "killed by SIGABRT"));
        assert!(!has_same_values(r#"pw_uid = 1 for "-1""#, r#"pw_uid = 0 for "-1""#));
        assert!(!has_same_values(r#"pw_shell = "a\"b""#, r#"pw_shell = "a\"c""#));
        assert!(has_same_names(r#"pw_shell = "a""#, r#"pw_shell = "b""#));
        assert!(!has_same_names(r#"pw_shell = "a""#, r#"pw_gecos = "a""#));
    }
}
