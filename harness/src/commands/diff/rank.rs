//! The order in which `diff` shows the rules that a libc's reading of a line breaks.

use std::cmp::Ordering;

use crate::model::rule::Rule::{self, *};

/// The rules that lookups, getgrouplist and one enumeration can break. The first that a line
/// breaks gives its problem a headline and a place in the output.
const WORST_FIRST: &[Rule] = &[
    // A wrong identity.
    IdNotInvented,
    CommentIgnored,
    KeyMatches,
    EntryNotInvented,
    IdExact,
    FirstDuplicateWins,
    // A crash, or harm to memory.
    NoCrash,
    NoHang,
    WritesInBounds,
    PointersValid,
    StorageInBuffer,
    MembersAligned,
    ArgumentsUnchanged,
    NoNullField,
    ResultKept,
    // Lost or altered data.
    ErrorReported,
    GroupListErrorReported,
    RecoversAfterError,
    EntryFound,
    OddLineContained,
    LastLineKept,
    FieldExact,
    MembersExact,
    GroupListExact,
    MemberOrder,
    EnumerationComplete,
    EnumerationOrder,
    RewindRestarts,
    LookupKeepsPosition,
    EndStaysEnd,
    EarlierCallsHarmless,
    ErangeKeepsEntry,
    ErangeWhenShort,
    ErangeEnds,
    ReentrantFormAgrees,
    LookupAgreesWithEnumeration,
    StreamAgreesWithDatabase,
    GroupListCount,
    GroupListPartial,
    // A lawful difference.
    OddLineRead,
    TextAsWritten,
    GroupListOrder,
];

/// A rule that sorts by its place in [`WORST_FIRST`]. Any other rule comes last, by its id.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RankedRule(pub Rule);

impl RankedRule {
    fn rank(self) -> (usize, &'static str) {
        (WORST_FIRST.iter().take_while(|&&worse| worse != self.0).count(), self.0.id())
    }
}

impl Ord for RankedRule {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank())
    }
}

impl PartialOrd for RankedRule {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
