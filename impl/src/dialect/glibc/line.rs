//! How glibc reads the fields of one line.

use std::borrow::Cow;

use crate::dialect::switch::Switch;
use crate::dialect::variant::Dialect;
use crate::errno::Errno;
use crate::syntax::{Fields, Kind, Split, trim_start, until};

/// The text that is parsed for `line`, or `None` for a blank line or a comment.
pub(super) fn text(dialect: Dialect, line: &[u8]) -> Option<Cow<'_, [u8]>> {
    // Quirk nul-ends-line.
    let whole = until(0, line);
    // Quirk indent-skipped.
    let body = trim_start(whole);
    if body.first().is_none_or(|&byte| byte == b'#') {
        return None;
    }
    if let Some(ended) = body.strip_suffix(b"\n") {
        return Some(ended.into());
    }
    if body.len() == whole.len() || dialect.switches.has(Switch::IndentLeavesNoTail) {
        return Some(body.into());
    }
    // Quirk indent-repeats-tail.
    Some([body, &whole[body.len()..]].concat().into())
}

/// How many bytes of the caller's buffer `line` takes, not counting the terminator.
pub(super) fn stored(dialect: Dialect, line: &[u8]) -> usize {
    let whole = until(0, line);
    if dialect.switches.has(Switch::IndentLeavesNoTail) { trim_start(whole) } else { whole }.len()
}

/// Whether the name has the `+` or `-` of NIS compatibility syntax.
pub(super) fn is_compat(name: &[u8]) -> bool {
    matches!(name.first(), Some(b'+' | b'-'))
}

/// The part of a line that has not been read yet.
struct Rest<'a> {
    bytes: &'a [u8],
    dialect: Dialect,
}

impl<'a> Rest<'a> {
    /// Takes the next field, which is empty if the line has ended (quirk missing-fields-empty).
    fn text(&mut self) -> &'a [u8] {
        let field = until(b':', self.bytes);
        self.bytes = self.bytes.get(field.len() + 1..).unwrap_or_default();
        field
    }

    /// Takes the next field as an id. An empty `optional` one is 0 (quirk compat-ids-optional).
    fn id(&mut self, optional: bool, leftover_errno: &mut Option<Errno>) -> Option<u32> {
        if self.bytes.is_empty() {
            return None;
        }
        match self.text() {
            b"" if optional => Some(0),
            field => number(field, self.dialect, leftover_errno),
        }
    }
}

/// Reads an id as `strtoul` does, with leading space and a sign (quirk id-sign-and-space).
fn number(field: &[u8], dialect: Dialect, leftover_errno: &mut Option<Errno>) -> Option<u32> {
    let (negative, digits) = match trim_start(field) {
        [b'-', digits @ ..] => (true, digits),
        [b'+', digits @ ..] | digits => (false, digits),
    };
    let (digits, junk) =
        digits.split_at(digits.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let size = digits
        .iter()
        .try_fold(0u64, |value, digit| value.checked_mul(10)?.checked_add(u64::from(digit - b'0')));
    if size.is_none() {
        *leftover_errno = Some(Errno::RANGE);
    }
    if digits.is_empty() || !junk.is_empty() {
        return None;
    }
    let value = size.map_or(u64::MAX, |size| if negative { size.wrapping_neg() } else { size });
    // Quirk large-id-skipped.
    u32::try_from(value).ok().or(dialect.switches.has(Switch::LargeIdClamped).then_some(u32::MAX))
}

/// Splits `text` into fields, or returns `None` if glibc skips the line. Sets `leftover_errno` to
/// ERANGE if
/// a number on the line does not fit in 64 bits.
pub(super) fn parse<'a>(
    dialect: Dialect,
    kind: Kind,
    text: &'a [u8],
    leftover_errno: &mut Option<Errno>,
) -> Option<Fields<'a>> {
    let mut rest = Rest { bytes: text, dialect };
    let name = rest.text();
    let compat = is_compat(name);
    // Quirk compat-name-alone.
    let alone = compat && rest.bytes.is_empty();
    let password = (!alone).then(|| rest.text());
    let id = if alone { 0 } else { rest.id(compat, leftover_errno)? };
    // Quirk last-field-takes-rest, and for members, member-indent-skipped.
    Some(match kind {
        Kind::Group => Fields::group(name, password, id, rest.bytes, Split::TrimStartAndDropEmpty),
        Kind::Passwd if alone => Fields::user([Some(name), None, None, None, None], [0, 0]),
        Kind::Passwd => {
            let ids = [id, rest.id(compat, leftover_errno)?];
            Fields::user(
                [Some(name), password, Some(rest.text()), Some(rest.text()), Some(rest.bytes)],
                ids,
            )
        }
    })
}
