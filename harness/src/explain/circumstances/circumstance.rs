//! The type [`Circumstance`], and the questions that other code asks about one.

use std::fmt;

use super::definition::{Condition, Definition, Kind};
use super::table::DEFINITIONS;
use crate::judge::Finding;
use crate::model::case::Case;
use crate::model::libc::Facts;
use crate::model::rule::Rule;

/// A circumstance of the table. If it is a size, this also says how large.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Circumstance {
    /// Its place in the table.
    pub(super) index: usize,
    /// The smallest amount at which a case has it. It is 1, except for sizes.
    pub least: usize,
}

/// The circumstances that code refers to. A name that the table lacks does not compile.
impl Circumstance {
    pub const THREADS: Self = Self::named("threads");
    pub const MANY_CALLS: Self = Self::named("many-calls");
    pub const AFTER_FAILURE: Self = Self::named("after-failure");
    pub const NO_MEMORY: Self = Self::named("no-memory");
    pub const CANCELLED: Self = Self::named("cancelled");
    pub const CANCEL_DISABLED: Self = Self::named("cancel-disabled");
    pub const REUSED_DESCRIPTORS: Self = Self::named("reused-descriptors");
    pub const ALIASED_KEY: Self = Self::named("aliased-key");
    pub const NSCD: Self = Self::named("nscd");
    pub const SERVICES: Self = Self::named("services");
    pub const MERGE: Self = Self::named("merge");
    pub const CHANGED_FILE: Self = Self::named("changed-file");
    pub const PIPE: Self = Self::named("pipe");
    pub const NEGATIVE_COUNT: Self = Self::named("negative-count");
    pub const NULL_ARRAY: Self = Self::named("null-array");
    pub const NO_SETENT: Self = Self::named("no-setent");
    pub const MISALIGNED: Self = Self::named("misaligned");
    pub const LARGE_BUFFER: Self = Self::named("large-buffer");
    pub const SMALL_BUFFER: Self = Self::named("small-buffer");
    pub const PRESET_ERRNO: Self = Self::named("preset-errno");
    pub const NO_FINAL_NEWLINE: Self = Self::named("no-final-newline");
    pub const COMMENT: Self = Self::named("comment");
    pub const EMPTY_MEMBER: Self = Self::named("empty-member");
    pub const EMPTY_FILE: Self = Self::named("empty-file");
    pub const LONG_LINE: Self = Self::named("long-line");
    pub const EMPTY_KEY: Self = Self::named("empty-key");
    pub const LARGE_ID: Self = Self::named("large-id");
    pub const DUPLICATE: Self = Self::named("duplicate");
    pub const UPPER_CASE: Self = Self::named("upper-case");

    const fn named(id: &str) -> Self {
        let mut index = 0;
        while !DEFINITIONS[index].id.as_bytes().eq_ignore_ascii_case(id.as_bytes()) {
            index += 1;
        }
        Self { index, least: DEFINITIONS[index].least }
    }
}

impl Circumstance {
    /// Every circumstance at its smallest size, in the order of the table.
    pub fn all() -> impl Iterator<Item = Self> {
        DEFINITIONS
            .iter()
            .enumerate()
            .map(|(index, definition)| Self { index, least: definition.least })
    }

    pub(super) fn definition(self) -> &'static Definition {
        &DEFINITIONS[self.index]
    }

    pub fn id(self) -> &'static str {
        self.definition().id
    }

    /// The words that follow "when" in a report.
    pub fn words(self) -> &'static str {
        self.definition().words
    }

    fn kind(self) -> Kind {
        self.definition().kind
    }

    /// Whether it is the same circumstance as `other`, whatever the sizes.
    pub fn is(self, other: Self) -> bool {
        self.index == other.index
    }

    /// Whether it is that some call comes before the last.
    pub fn is_earlier_call(self) -> bool {
        self.kind() == Kind::History
    }

    /// Whether it is about how the calls are made, or what they meet.
    pub fn is_setting(self) -> bool {
        self.kind() == Kind::Setting
    }

    /// Whether it is a property of the files or the keys.
    pub fn is_data(self) -> bool {
        matches!(self.kind(), Kind::Data | Kind::OddLine | Kind::SpecialByte)
    }

    /// Whether an experiment on this target can remove it. A module's own data stays as it is.
    pub fn can_be_removed(self, facts: &Facts) -> bool {
        facts.own_data().is_none()
            || matches!(self.kind(), Kind::Setting | Kind::History)
            || self.is(Self::EMPTY_KEY)
    }

    /// Whether it is data to which no manual page gives a meaning.
    pub fn is_undefined(self) -> bool {
        self.kind() == Kind::OddLine || self.is(Self::EMPTY_MEMBER)
    }

    /// Whether it is a malformed reply from nscd.
    pub fn is_bad_reply(self) -> bool {
        self.definition().is_bad_reply
    }

    /// Whether it is one feature of nsswitch.conf or of a service, and not that there are any.
    pub fn is_feature_of_services(self) -> bool {
        self.definition().is_about_services && !self.is(Self::SERVICES)
    }

    pub fn is_cancellation(self) -> bool {
        self.is(Self::CANCELLED) || self.is(Self::CANCEL_DISABLED)
    }

    /// Whether it is an amount of data.
    pub fn is_length(self) -> bool {
        matches!(self.definition().condition, Condition::Size(..) | Condition::Name(..))
            && self.definition().least > 1
    }

    /// The rule that a wrong answer breaks if it needs this circumstance, if that decides it.
    pub fn rule(self, finding: &Finding) -> Option<Rule> {
        (self.definition().rule)(finding)
    }

    /// Reads what `Display` writes.
    pub fn parse(word: &str) -> Option<Self> {
        let (id, least) = word.split_once(">=").unwrap_or((word, "1"));
        let named = Self::all().find(|named| named.id() == id)?;
        let least = least.parse::<u32>().ok().filter(|&least| least == 1 || named.least > 1)?;
        Some(Self { least: named.least.max(least as usize), ..named })
    }

    /// The indexes of the earlier steps that make up this circumstance.
    pub fn steps(self, case: &Case, finding: &Finding) -> Vec<usize> {
        match self.definition().condition {
            Condition::Earlier(relation) => relation.steps(case, finding).collect(),
            _ => Vec::new(),
        }
    }
}

/// The circumstance as a baseline holds it: `pipe`, `long-line>=768`.
impl fmt::Display for Circumstance {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.least {
            1 => write!(out, "{}", self.id()),
            least => write!(out, "{}>={least}", self.id()),
        }
    }
}
