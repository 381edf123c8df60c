//! Reduces AddressSanitizer's report to one line, with no address or pid in it.

/// A stack frame that names one of these is in the sanitizer, or in a function that it intercepts.
const SANITIZER_FRAMES: [&str; 4] = ["libsanitizer", "libasan", "compiler-rt", "__interceptor"];

/// Returns the kind of error, and the innermost function outside the sanitizer with its file and
/// line. Returns `None` if `report` is not a sanitizer's.
pub fn summary(report: &[u8]) -> Option<String> {
    let report = String::from_utf8_lossy(report);
    let (_, rest) = report.split_once("Sanitizer: ")?;
    let is_part_of_kind = |word: &&str| !["on", "in"].contains(word) && !word.contains("0x");
    let words: Vec<_> =
        rest.lines().next()?.split(' ').take_while(is_part_of_kind).take(3).collect();
    let kind = words.join(" ");

    // A frame reads `#1 0x4f2a in function /path/file.c:12`.
    let frames = rest.lines().filter_map(|line| line.trim().strip_prefix('#')?.split_once(" in "));
    let innermost = frames
        .map(|(_, frame)| frame)
        .find(|frame| !SANITIZER_FRAMES.iter().any(|word| frame.contains(word)));
    let location = innermost.map(location).unwrap_or_default();
    Some(format!("AddressSanitizer: {}{location}", kind.trim_end_matches(':')))
}

/// A frame without debug information has `(object+offset)` in place of its file.
fn location(frame: &str) -> String {
    match frame.split_once(' ') {
        Some((function, path)) if !path.starts_with('(') => {
            format!(" in {function} ({})", path.rsplit('/').next().unwrap_or(path))
        }
        Some((function, _)) => format!(" in {function}"),
        None => format!(" in {frame}"),
    }
}
