//! Reads the text format that case files and baselines share: a first line with a version, and then
//! lines that each start with a keyword.

use std::fs::File;
use std::io::Read;
use std::os::fd::AsFd;
use std::path::Path;

use crate::model::error::{Context, Error, Result};
use crate::model::show;

/// The largest file that is read from a user.
pub const MOST_BYTES: u64 = 64 << 20;

/// Reads a user's file, or refuses one that is too large without reading it all.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    let action = format!("cannot read {}", show::path(path));
    let file = File::open(path).context(&action)?;
    read_from(file, action)
}

/// Reads all of standard input, with the same limit as [`read`].
pub fn read_standard_input() -> Result<Vec<u8>> {
    let action = "cannot read standard input";
    read_from(std::io::stdin().as_fd().try_clone_to_owned().context(action)?.into(), action.into())
}

fn read_from(file: File, action: String) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let stated = file.metadata().context(&action)?.len();
    if stated > MOST_BYTES
        || file.take(MOST_BYTES + 1).read_to_end(&mut bytes).context(&action)? as u64 > MOST_BYTES
    {
        return Err(Error::Usage(format!("{action}: it is larger than the limit of 64 MiB")));
    }
    Ok(bytes)
}

/// `UTF-16` or `UTF-32`, if the first bytes show that the text is in that encoding.
pub fn wide_encoding(bytes: &[u8]) -> Option<&'static str> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Some("UTF-32"),
        [1..=255, 0, 0, 0, 1..=255, 0, 0, 0, ..] | [0, 0, 0, 1..=255, 0, 0, 0, 1..=255, ..] => {
            Some("UTF-32")
        }
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Some("UTF-16"),
        [1..=255, 0, 1..=255, 0, 1..=255, 0, ..] | [0, 1..=255, 0, 1..=255, 0, 1..=255, ..] => {
            Some("UTF-16")
        }
        _ => None,
    }
}

/// Checks the encoding, and that the first line is `header` with a version up to `newest`. Then
/// calls `take` with the version, the keyword and the rest of each later line, passing over blank
/// lines and comments. An error of `take` is given the file's name and the line's number.
///
/// Returns the number of the last line that was read.
pub fn parse(
    file: &str,
    bytes: &[u8],
    header: &str,
    newest: u32,
    mut take: impl FnMut(u32, &str, &str) -> Result<(), String>,
) -> Result<usize> {
    let fail = |line, cause| Error::Input { file: file.to_owned(), line, cause };
    if let Some(encoding) = wide_encoding(bytes) {
        return Err(fail(1, format!("the file is {encoding}; save it as UTF-8")));
    }
    let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
    let (mut version, mut last) = (None, None);
    for (number, line) in (1..).zip(bytes.split(|&byte| byte == b'\n')) {
        let line = str::from_utf8(line.trim_ascii()).map_err(|error| {
            let byte = line.trim_ascii()[error.valid_up_to()];
            let fix = format!("save the file as UTF-8, or write the byte as \\x{byte:02x}");
            fail(number, format!("byte 0x{byte:02x} is not UTF-8; {fix}"))
        })?;
        if line.contains('\r') {
            let cause = "a carriage return stands inside the line; end lines with LF or CRLF";
            return Err(fail(number, cause.into()));
        }
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let (keyword, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
        let rest = rest.trim_ascii();
        let taken = match (version, rest.parse::<u32>()) {
            (Some(version), _) => take(version, keyword, rest),
            (_, Ok(stated)) if keyword == header && (1..=newest).contains(&stated) => {
                version = Some(stated);
                Ok(())
            }
            (_, Ok(stated)) if keyword == header => Err(format!(
                "format version {stated} is unknown; this release reads up to version {newest}"
            )),
            _ => Err(format!("expected `{header} {newest}` as the first line")),
        };
        taken.map_err(|cause| fail(number, show::printable(cause.as_bytes())))?;
        last = Some(number);
    }
    last.ok_or_else(|| fail(1, format!("the file is empty; expected `{header} {newest}`")))
}
