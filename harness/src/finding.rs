//! A broken rule, as it is reported.

use serde::Serialize;

use crate::rules::{Rule, Verdict};

/// One rule that one function broke in one case.
///
/// Every string is printable text: bytes from files and from the libc are escaped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The rule's id, such as `miss-keeps-errno`.
    pub rule: &'static str,
    /// The function at fault.
    pub function: &'static str,
    /// The case's name.
    pub case: String,
    /// How much it matters.
    pub verdict: Verdict,
    /// Whether the baseline has it.
    pub known: bool,
    /// What should have happened.
    pub expected: String,
    /// What did.
    pub observed: String,
    /// What the function does wrong, in words that follow its name.
    pub summary: &'static str,
    /// The call that showed it.
    pub call: String,
    /// What the call could see that bears on it, each with a label such as `passwd` or `login`.
    pub input: Vec<(&'static str, String)>,
    #[serde(skip)]
    pub(crate) rank: Rule,
    #[serde(skip)]
    pub(crate) foresight: Foresight,
    /// The run, and the event within it.
    #[serde(skip)]
    pub(crate) place: (usize, usize),
}

/// What the target's dialect said of the call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Foresight {
    /// Exactly this, as a known quirk.
    Predicted,
    Contradicted,
    /// This but for errno. The answer, if wrong, is a known quirk.
    OtherErrno,
    /// There is no dialect, or the call is beyond what it predicts.
    Unknown,
}

impl Foresight {
    pub fn is_contradicted(self) -> bool {
        matches!(self, Self::Contradicted | Self::OtherErrno)
    }
}

impl Finding {
    /// Whether it can fail a run.
    pub(crate) fn counts(&self) -> bool {
        self.verdict.fails() || self.rank == Rule::DialectPredicts
    }

    /// Whether it fails the run: it can, and the baseline does not have it.
    pub fn is_new(&self) -> bool {
        self.counts() && !self.known
    }

    /// Findings with one cause have one key, whatever the function and the input.
    pub(crate) fn cause(&self) -> (Rule, &'static str) {
        (self.rank, self.summary)
    }
}
