//! Any bytes as a C expression: a string literal, or calls that build long repetitive text.

use super::expr::{Expr, call_helper, exprs};
use super::helpers::{FORMATTED, REPEAT};
use crate::model::case::numbered;

/// The bytes that end a word: a line, a member in either notation, or a gid.
const WORD_ENDS: &[u8] = b"\n,] ";

/// A run of one byte is built by `repeat` if it is at least this long.
const LEAST_REPEATED_BYTES: usize = 128;

/// A run of numbered words is built by `repeat` if it is at least this long.
const LEAST_NUMBERED_BYTES: usize = 160;

/// The most numbers that `repeat` can put in one word.
const MOST_NUMBERS: usize = 6;

/// Escapes bytes for a literal. Octal escapes are used, since hexadecimal ones swallow the digits
/// that follow. A question mark could start a trigraph.
fn escaped(bytes: &[u8]) -> String {
    let escape = |&byte: &u8| match byte {
        b'\n' => "\\n".into(),
        b'"' | b'\\' | b'?' => format!("\\{}", char::from(byte)),
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    };
    bytes.iter().map(escape).collect()
}

/// Returns a string literal in one piece, for a macro.
pub fn quoted(bytes: &[u8]) -> String {
    format!("\"{}\"", escaped(bytes))
}

/// Returns a string literal that can be broken between its words, and after a NUL.
pub fn literal(bytes: impl AsRef<[u8]>) -> Expr {
    let words = bytes.as_ref().split_inclusive(|byte| WORD_ENDS.contains(byte) || *byte == 0);
    Expr::Literal(words.map(escaped).collect())
}

/// Doubles each `%`, so that printf prints the bytes as they are.
pub fn escape_percent(bytes: &[u8]) -> Vec<u8> {
    bytes.split(|&byte| byte == b'%').collect::<Vec<_>>().join(&b"%%"[..])
}

/// A stretch of text that `repeat(count, format)` builds.
struct Repetition {
    format: Vec<u8>,
    count: usize,
    /// The number of bytes that it stands for.
    length: usize,
}

/// Returns the numbered words, such as `m1,m2,m3,`, that `bytes` start with, if there are many.
fn numbered_words(bytes: &[u8]) -> Option<Repetition> {
    let (between_numbers, count, length) =
        WORD_ENDS.iter().find_map(|&end| numbered(bytes, end))?;
    if length < LEAST_NUMBERED_BYTES || between_numbers.len() > MOST_NUMBERS + 1 {
        return None;
    }
    let parts: Vec<_> = between_numbers.into_iter().map(escape_percent).collect();
    Some(Repetition { format: parts.join(&b"%d"[..]), count, length })
}

/// Returns the run of one byte that `bytes` start with, if it is long.
fn repeated_byte(bytes: &[u8]) -> Option<Repetition> {
    let length = bytes.iter().take_while(|&&byte| byte == bytes[0]).count();
    let format = escape_percent(&bytes[..1]);
    (length >= LEAST_REPEATED_BYTES).then_some(Repetition { format, count: length, length })
}

/// Returns an expression for the bytes: a literal, or calls that build their long repetitions.
pub fn text(bytes: &[u8]) -> Expr {
    let mut format = Vec::new();
    let mut arguments = Vec::new();
    let mut has_repetition = false;
    let mut at = 0;
    while at < bytes.len() {
        let rest = &bytes[at..];
        let starts_word = at == 0 || bytes[at - 1] == b':' || WORD_ENDS.contains(&bytes[at - 1]);
        let words = if starts_word { numbered_words(rest) } else { None };
        let repetition = words.or_else(|| repeated_byte(rest));
        if let Some(repetition) = repetition.filter(|found| !found.format.contains(&0)) {
            let repeat = call_helper(REPEAT, exprs![repetition.count, literal(repetition.format)]);
            if repetition.length == bytes.len() {
                return repeat;
            }
            format.extend(b"%s");
            arguments.push(repeat);
            has_repetition = true;
            at += repetition.length;
        } else if rest[0] == 0 {
            format.extend(b"%c");
            arguments.push("'\\0'".into());
            at += 1;
        } else {
            format.extend(escape_percent(&rest[..1]));
            at += 1;
        }
    }
    if !has_repetition {
        return literal(bytes);
    }
    arguments.insert(0, literal(format));
    call_helper(FORMATTED, arguments)
}
