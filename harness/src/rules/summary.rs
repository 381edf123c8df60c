//! Summaries that several modules give. Findings are grouped by these words, so each stands once.

pub const STALE: &str = "answers from the file as it was before a change";
pub const NO_ERANGE: &str = "does not say ERANGE when the buffer is too small";
pub const ERANGE_MOVES: &str = "loses its place when it returns ERANGE";
pub const LAST_LINE_LOST: &str = "loses a last line that has no newline";
pub const LAST_LINE_CUT: &str = "loses the end of a last line that has no newline";
pub const ODD_LINE_SPREADS: &str = "loses a record of a file that also has an odd line";
pub const INVENTED: &str = "returns an entry that no line spells";
pub const SUCCESS_SETS_ERRNO: &str = "changes errno when it succeeds";
