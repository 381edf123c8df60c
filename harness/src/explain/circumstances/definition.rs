//! The types in which the table defines a circumstance.

use super::earlier_calls::Relation;
use crate::explain::edit::Fields;
use crate::judge::Finding;
use crate::model::case::{Action, Case, Content, Login, Step};
use crate::model::rule::Rule;

/// One circumstance: its names, and how to find it in a case and remove it.
pub struct Definition {
    pub id: &'static str,
    /// The words that follow "when" in a report.
    pub words: &'static str,
    pub kind: Kind,
    pub condition: Condition,
    /// The smallest amount at which a case has the circumstance. It is 1, except for sizes.
    pub least: usize,
    /// Whether the circumstance is a malformed reply from nscd.
    pub is_bad_reply: bool,
    /// Whether the circumstance is about nsswitch.conf or a service that it names.
    pub is_about_services: bool,
    /// Gives the rule that a wrong answer breaks if it needs this circumstance. `None` leaves the
    /// finding under the rule that the judge gave it.
    pub rule: fn(&Finding) -> Option<Rule>,
}

/// What a circumstance is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// How the calls are made, and which errors they meet.
    Setting,
    /// Which calls come before the last.
    History,
    /// The terminal, utmp and the process's uids.
    Login,
    /// A line that is not a well-formed record.
    OddLine,
    /// An unusual byte in a field or a key.
    SpecialByte,
    /// Anything else about the files and the keys.
    Data,
}

/// Where in a case to look for a circumstance.
///
/// A variant's first function measures the circumstance: it gives a size, or else 1 or true where
/// the circumstance is present. The second, if there is one, removes it. If that takes a `usize`,
/// it must bring the size below that number.
pub enum Condition {
    /// A property of one line, or of an entry to put.
    Line(fn(&Fields<'_>) -> usize, fn(&mut Fields<'_>)),
    /// A property of the text of an id field. Removal makes each such field a valid number.
    IdField(fn(&[u8]) -> bool),
    /// A property of an id's value. Removal renumbers each such id, in lines and in keys.
    Id(fn(u32) -> usize),
    /// A property of a byte of a field or a key. Removal makes each such byte a letter.
    Byte(fn(u8) -> bool),
    /// A property of a name, a member or a key.
    Name(fn(&[u8]) -> usize, fn(&[u8], usize) -> Vec<u8>),
    /// A size that is measured line by line, and reduced in the case as a whole.
    Size(fn(&Fields<'_>) -> usize, fn(&mut Case, usize)),
    /// A property of a whole file. The second function gives the file's new bytes.
    File(fn(&Content) -> usize, fn(&Content, usize, &Finding) -> Vec<u8>),
    /// A property of a call. Both functions are also given a buffer size that is ample for it.
    Calls(CallScope, fn(&Action, u64) -> usize, fn(&mut Action, u64)),
    /// An earlier call has this relation to the last. Removal leaves each such call out.
    Earlier(Relation),
    /// The last step runs threads. Removal makes their calls one after another, twice.
    Threads,
    /// The last step is a soak. Removal makes its calls only twice.
    Soak,
    /// A property of a login state.
    Login(fn(&Login) -> bool, fn(&mut Login)),
    /// A property of the case as a whole.
    WholeCase(fn(&Case) -> bool, fn(&mut Case)),
}

/// The calls that a [`Condition::Calls`] is about.
#[derive(Clone, Copy)]
pub enum CallScope {
    BeforeLastStep,
    All,
}

impl CallScope {
    /// How many of `steps`, counted from the first, are in this scope.
    pub fn step_count(self, steps: &[Step]) -> usize {
        match self {
            Self::BeforeLastStep => steps.len().saturating_sub(1),
            Self::All => steps.len(),
        }
    }
}
