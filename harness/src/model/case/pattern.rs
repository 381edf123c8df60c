//! How a case file spells bytes: escapes, and `{300,m%}` for a long run.

use std::fmt::Write;

use crate::model::show;

/// The most bytes that one file or string may expand to.
pub const MOST_BYTES: usize = 64 << 20;

/// The shortest run of one byte that is spelled as `{COUNT*BYTE}`.
const SHORTEST_RUN: usize = 12;

/// The fewest numbered pieces that are spelled as a run.
const FEWEST_NUMBERED: usize = 6;

/// The longest first piece of a numbered run.
const LONGEST_PIECE: usize = 200;

/// Estimates the memory that `text` takes once it is expanded, without expanding it.
pub fn cost(text: &str) -> usize {
    let mut total = text.len();
    for (at, _) in text.match_indices('{') {
        if ends_in_escape(&text[..at]) {
            continue;
        }
        total = total.saturating_add(run_cost(&text[at + 1..]));
        if total > 16 * MOST_BYTES || !text[at..].contains('}') {
            break;
        }
    }
    total
}

/// The cost of the run that `text` starts with, after its `{`.
fn run_cost(text: &str) -> usize {
    // A member and a line each take more memory than their bytes, once they are parsed.
    const MEMBER_COST: usize = 32;
    const LINE_COST: usize = 96;
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    let end = rest.match_indices('}').map(|(at, _)| at).find(|&at| !rest[..at].ends_with('\\'));
    let body = &rest[..end.unwrap_or(rest.len())];
    let body = body.strip_prefix('*').unwrap_or(body);
    let count = |pattern| body.matches(pattern).count();
    let piece_cost = body.len()
        + MEMBER_COST * count(",")
        + LINE_COST * (count("\\n") + count("\\x0"))
        + digits.len() * count("%");
    digits.parse::<usize>().unwrap_or(0).saturating_mul(piece_cost)
}

/// Whether `text` ends in a backslash that escapes whatever follows.
fn ends_in_escape(text: &str) -> bool {
    text.bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 1
}

/// The bytes that `text` spells.
pub fn expand(text: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    while let Some((&first, after)) = rest.split_first() {
        rest = match first {
            b'{' => expand_run(after, &mut bytes)?,
            _ => unescape_next(rest, &mut bytes)?,
        };
    }
    Ok(bytes)
}

/// The bytes of a line of a file: `text` and a newline, unless `text` ends in `\c`.
pub fn expand_line(text: &str) -> Result<Vec<u8>, String> {
    match text.strip_suffix("\\c").filter(|start| !ends_in_escape(start)) {
        Some(start) => expand(start),
        None => expand(text).map(|bytes| [&bytes[..], b"\n"].concat()),
    }
}

/// Appends the first byte or escape of `text` to `bytes`, and returns the rest of `text`.
fn unescape_next<'a>(text: &'a [u8], bytes: &mut Vec<u8>) -> Result<&'a [u8], String> {
    let (byte, rest) = match text {
        [b'\\', b'x', rest @ ..] => {
            let digit = |at: usize| char::from(*rest.get(at)?).to_digit(16);
            let (high, low) = digit(0).zip(digit(1)).ok_or("\\x needs two hexadecimal digits")?;
            ((high * 16 + low) as u8, &rest[2..])
        }
        [b'\\', b'n', rest @ ..] => (b'\n', rest),
        [b'\\', b'r', rest @ ..] => (b'\r', rest),
        [b'\\', b't', rest @ ..] => (b'\t', rest),
        [b'\\', b's', rest @ ..] => (b' ', rest),
        [b'\\', b'0', rest @ ..] => (0, rest),
        [b'\\', byte @ (b'\\' | b'"' | b'{' | b'}' | b'%'), rest @ ..] => (*byte, rest),
        [b'\\', rest @ ..] => {
            return Err(format!(
                "unknown escape `\\{}`",
                show::escaped(&rest[..rest.len().min(1)])
            ));
        }
        [byte, rest @ ..] => (*byte, rest),
        [] => return Err("`{` is not closed; write `\\{` for the character".into()),
    };
    bytes.push(byte);
    Ok(rest)
}

/// Appends the run that `text` starts with, after its `{`, and returns what follows its `}`.
fn expand_run<'a>(text: &'a [u8], bytes: &mut Vec<u8>) -> Result<&'a [u8], String> {
    let (digits, rest) =
        text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let count = str::from_utf8(digits).ok().and_then(|digits| digits.parse::<usize>().ok());
    let (Some(count), [joint @ (b'*' | b','), rest @ ..]) = (count, rest) else {
        return Err(
            "a run is `{COUNT*TEXT}` or `{COUNT,TEXT}`; write `\\{` for the character".into()
        );
    };
    // The pieces are the texts between the run's `%` signs.
    let mut pieces = Vec::new();
    let mut piece = Vec::new();
    let mut rest = rest;
    while !rest.starts_with(b"}") {
        rest = match rest {
            [b'%', after @ ..] => {
                pieces.push(std::mem::take(&mut piece));
                after
            }
            [b'{', ..] => return Err("runs do not nest".into()),
            _ => unescape_next(rest, &mut piece)?,
        };
    }
    pieces.push(piece);
    let too_much = || Err(format!("this spells more than {} MiB", MOST_BYTES >> 20));
    if let [piece] = &pieces[..] {
        let comma: &[u8] = if *joint == b',' && count > 0 { b"," } else { b"" };
        let piece = [piece, comma].concat();
        if bytes.len().saturating_add(count.saturating_mul(piece.len().max(1))) > MOST_BYTES + 1 {
            return too_much();
        }
        bytes.extend(piece.repeat(count));
        bytes.truncate(bytes.len() - comma.len());
        return Ok(&rest[1..]);
    }
    let mut number = String::new();
    for index in 1..=count {
        if bytes.len() > MOST_BYTES || count > MOST_BYTES {
            return too_much();
        }
        if index > 1 && *joint == b',' {
            bytes.push(b',');
        }
        number.clear();
        let _cannot_fail = write!(number, "{index}");
        for (at, piece) in pieces.iter().enumerate() {
            bytes.extend_from_slice(if at > 0 { number.as_bytes() } else { b"" });
            bytes.extend_from_slice(piece);
        }
    }
    Ok(&rest[1..])
}

/// Recognises a numbered run at the start of `bytes`, such as `m1,m2,m3,`: pieces that each end in
/// `joint` and differ only in their number, which counts from 1. Returns the texts around the
/// numbers in one piece, how many pieces there are, and how many bytes they take.
pub fn numbered(bytes: &[u8], joint: u8) -> Option<(Vec<&[u8]>, usize, usize)> {
    let length = memchr::memchr(joint, &bytes[..bytes.len().min(LONGEST_PIECE)])? + 1;
    let first = &bytes[..length];
    let mut second = bytes.get(length..2 * length)?.iter();
    // A number stands wherever the first piece has a 1 and the second a 2.
    let parts: Vec<_> = first.split(|&byte| (second.next(), byte) == (Some(&b'2'), b'1')).collect();
    let mut count = 0;
    let mut rest = bytes;
    while let Some(after) = rest.strip_prefix(&parts.join((count + 1).to_string().as_bytes())[..]) {
        count += 1;
        rest = after;
    }
    (count >= FEWEST_NUMBERED).then_some((parts, count, bytes.len() - rest.len()))
}

/// Text that [`expand`] turns back into `bytes`.
pub fn spell(bytes: &[u8]) -> String {
    let letters = |bytes: &[u8]| show::escaped(bytes).replace('{', "\\{").replace('}', "\\}");
    let inner = |bytes: &[u8]| letters(bytes).replace('%', "\\%");
    let mut text = String::new();
    let mut rest = bytes;
    // A numbered run is looked for only at the start of a line, a field or a member.
    let mut starts_piece = true;
    while let Some(&first) = rest.first() {
        let run = |joint| numbered(rest, joint);
        let same = rest.iter().take_while(|&&byte| byte == first).count();
        let (spelled, length) = match starts_piece.then(|| run(b'\n').or_else(|| run(b','))) {
            Some(Some((parts, count, length))) => {
                let parts: Vec<_> = parts.into_iter().map(inner).collect();
                (format!("{{{count}*{}}}", parts.join("%")), length)
            }
            _ if same >= SHORTEST_RUN => (format!("{{{same}*{}}}", inner(&[first])), same),
            _ => (letters(&[first]), 1),
        };
        text += &spelled;
        starts_piece = b":,\n".contains(&rest[length - 1]);
        rest = &rest[length..];
    }
    // Spaces at either end would be trimmed, by the parser or by an editor.
    if text.starts_with(' ') {
        text.replace_range(..1, "\\s");
    }
    if text.ends_with(' ') {
        text.replace_range(text.len() - 1.., "\\s");
    }
    text
}

/// Text that [`expand_line`] turns back into `bytes`.
pub fn spell_line(bytes: &[u8]) -> String {
    bytes.strip_suffix(b"\n").map_or_else(|| spell(bytes) + "\\c", spell)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_count_from_one() {
        assert_eq!(expand("g:{3,m%}|{2*\\%a}").unwrap(), b"g:m1,m2,m3|%a%a");
    }

    #[test]
    fn every_byte_survives_alone_and_in_a_run() {
        for byte in 0..=255 {
            for bytes in [vec![byte], vec![byte; 20], vec![b'\\', byte], vec![byte, b'\n']] {
                assert_eq!(expand_line(spell_line(&bytes).trim()).unwrap(), bytes);
            }
        }
    }

    #[test]
    fn numbered_lines_and_members_fold() {
        for text in ["{40*u%:x:2%:1::/\\n}a", "g:x:1:{40*m%,}ada"] {
            assert_eq!(spell(&expand(text).unwrap()), text);
        }
    }

    #[test]
    fn a_run_too_large_is_refused() {
        assert!(expand("{99999999999*}").unwrap_err().contains("64 MiB"));
    }
}
