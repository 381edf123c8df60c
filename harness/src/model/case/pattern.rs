//! How a case file spells bytes: escapes, and `{300,m%}` for a long run.

use std::fmt::Write;

use crate::model::show;

/// The most that one file or string may spell.
pub const MOST: usize = 64 << 20;

/// About the memory that `text` takes once it is spelled out, known without doing so. A line and a
/// member each cost more than their bytes.
pub fn cost(text: &str) -> usize {
    let plain = |text: &str| {
        text.len()
            + 32 * text.matches(',').count()
            + 96 * (text.matches("\\n").count() + text.matches("\\x0").count())
    };
    let run = |text: &str| {
        let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
        let end = rest.match_indices('}').map(|it| it.0).find(|&at| !rest[..at].ends_with('\\'));
        let body = &rest[..end.unwrap_or(rest.len())];
        let body = body.strip_prefix('*').unwrap_or(body);
        digits
            .parse::<usize>()
            .unwrap_or(0)
            .saturating_mul(plain(body) + digits.len() * body.matches('%').count())
    };
    let starts = text.match_indices('{').map(|it| it.0);
    let starts = starts
        .filter(|&at| text[..at].bytes().rev().take_while(|&it| it == b'\\').count() % 2 == 0);
    let mut total = text.len();
    for at in starts {
        total = total.saturating_add(run(&text[at + 1..]));
        if total > 16 * MOST || !text[at..].contains('}') {
            break;
        }
    }
    total
}

/// The bytes that `text` spells.
pub fn expand(text: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    while let Some((&first, after)) = rest.split_first() {
        rest = match first {
            b'{' => repeat(after, &mut bytes)?,
            _ => one(rest, &mut bytes)?,
        };
    }
    Ok(bytes)
}

/// The bytes of a line of a file: `text` and a newline, unless `text` ends in `\c`.
pub fn expand_line(text: &str) -> Result<Vec<u8>, String> {
    let escapes = |text: &str| text.bytes().rev().take_while(|&byte| byte == b'\\').count();
    match text.strip_suffix("\\c").filter(|start| escapes(start) % 2 == 0) {
        Some(start) => expand(start),
        None => expand(text).map(|bytes| [&bytes[..], b"\n"].concat()),
    }
}

fn one<'a>(text: &'a [u8], bytes: &mut Vec<u8>) -> Result<&'a [u8], String> {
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

fn repeat<'a>(text: &'a [u8], bytes: &mut Vec<u8>) -> Result<&'a [u8], String> {
    let (digits, rest) =
        text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let count = str::from_utf8(digits).ok().and_then(|digits| digits.parse::<usize>().ok());
    let (Some(count), [joint @ (b'*' | b','), rest @ ..]) = (count, rest) else {
        return Err(
            "a run is `{COUNT*TEXT}` or `{COUNT,TEXT}`; write `\\{` for the character".into()
        );
    };
    let (mut rest, mut pieces, mut piece) = (rest, Vec::new(), Vec::new());
    while let [] | [..=b'|' | b'~'.., ..] = rest {
        rest = match rest {
            [b'%', after @ ..] => {
                pieces.push(std::mem::take(&mut piece));
                after
            }
            [b'{', ..] => return Err("runs do not nest".into()),
            _ => one(rest, &mut piece)?,
        };
    }
    pieces.push(piece);
    let too_much = || Err(format!("this spells more than {} MiB", MOST >> 20));
    if let [piece] = &pieces[..] {
        let comma = &b","[..usize::from(*joint == b',' && count > 0)];
        let piece = [piece, comma].concat();
        if bytes.len().saturating_add(count.saturating_mul(piece.len().max(1))) > MOST + 1 {
            return too_much();
        }
        bytes.extend(piece.repeat(count));
        bytes.truncate(bytes.len() - comma.len());
        return Ok(&rest[1..]);
    }
    let mut number = String::new();
    for index in 1..=count {
        if bytes.len() > MOST || count > MOST {
            return too_much();
        }
        bytes.extend((index > 1 && *joint == b',').then_some(b','));
        number.clear();
        let _cannot_fail = write!(number, "{index}");
        for (at, piece) in pieces.iter().enumerate() {
            bytes.extend_from_slice(if at > 0 { number.as_bytes() } else { b"" });
            bytes.extend_from_slice(piece);
        }
    }
    Ok(&rest[1..])
}

/// Pieces that each end in `joint` and differ only in their number, from 1, at the start of
/// `bytes`: the text between the numbers, how many pieces, and how many bytes they take.
pub fn numbered(bytes: &[u8], joint: u8) -> Option<(Vec<&[u8]>, usize, usize)> {
    let length = memchr::memchr(joint, &bytes[..bytes.len().min(200)])? + 1;
    let (first, mut second) = (&bytes[..length], bytes.get(length..2 * length)?.iter());
    let parts: Vec<_> = first.split(|&byte| (second.next(), byte) == (Some(&b'2'), b'1')).collect();
    let (mut count, mut rest) = (0, bytes);
    while let Some(after) = rest.strip_prefix(&parts.join((count + 1).to_string().as_bytes())[..]) {
        (count, rest) = (count + 1, after);
    }
    (count >= 6).then_some((parts, count, bytes.len() - rest.len()))
}

/// Text that [`expand`] turns back into `bytes`.
pub fn spell(bytes: &[u8]) -> String {
    let letters = |bytes: &[u8]| show::escaped(bytes).replace('{', "\\{").replace('}', "\\}");
    let inner = |bytes: &[u8]| letters(bytes).replace('%', "\\%");
    let (mut text, mut rest, mut starts_piece) = (String::new(), bytes, true);
    while let Some(&first) = rest.first() {
        let run = |joint| numbered(rest, joint);
        let same = rest.iter().take_while(|&&byte| byte == first).count();
        let (spelled, length) = match starts_piece.then(|| run(b'\n').or_else(|| run(b','))) {
            Some(Some((parts, count, length))) => {
                let parts: Vec<_> = parts.into_iter().map(inner).collect();
                (format!("{{{count}*{}}}", parts.join("%")), length)
            }
            _ if same >= 12 => (format!("{{{same}*{}}}", inner(&[first])), same),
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
