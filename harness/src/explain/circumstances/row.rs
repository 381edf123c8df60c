//! What a circumstance is.

use crate::explain::edit::Fields;
use crate::judge::Finding;
use crate::model::case::{Action, Case, Content, Login};
use crate::model::function::{Function, Shape};
use crate::model::rule::Rule;

pub struct Row {
    pub id: &'static str,
    /// To follow "when".
    pub words: &'static str,
    pub kind: Kind,
    pub test: Test,
    /// The measure from which a case has it. More than 1 for a size.
    pub least: usize,
    /// Whether it is a malformed reply of nscd's.
    pub is_bad_reply: bool,
    /// The rule that a wrong answer breaks if it needs this.
    pub rule: fn(&Finding) -> Option<Rule>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// How the calls are made, and what they meet.
    Setting,
    /// What was called before.
    History,
    Login,
    OddLine,
    SpecialByte,
    /// Anything else about the files and the keys.
    Data,
}

/// How to measure it in a case, and how to take it away. The `usize` given is the measure to get
/// below.
pub enum Test {
    Line(fn(&Fields<'_>) -> usize, fn(&mut Fields<'_>)),
    /// The text of a line's id fields. Each such field becomes a plain number.
    IdField(fn(&[u8]) -> bool),
    /// Each such id is renumbered, in lines and in keys.
    Id(fn(u32) -> usize),
    /// Each such byte of a field or a key becomes a letter.
    Byte(fn(u8) -> bool),
    /// Names, members and keys.
    Name(fn(&[u8]) -> usize, fn(&[u8], usize) -> Vec<u8>),
    /// Measured line by line, and taken from the case as a whole.
    Size(fn(&Fields<'_>) -> usize, fn(&mut Case, usize)),
    File(fn(&Content) -> usize, fn(&Content, usize, &Finding) -> Vec<u8>),
    /// Calls, given the size that is ample for each.
    Calls(Which, fn(&Action, u64) -> usize, fn(&mut Action, u64)),
    /// Each earlier call that stands so to the last is left out.
    Earlier(Relation),
    /// The last step is threads, or a soak. Its calls are made in turn instead, twice.
    Plan {
        threads: bool,
    },
    Login(fn(&Login) -> bool, fn(&mut Login)),
    Whole(fn(&Case) -> bool, fn(&mut Case)),
}

#[derive(Clone, Copy)]
pub enum Which {
    Earlier,
    All,
}

/// How an earlier call stands to the last one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    Walk,
    Rewind,
    Other,
}

impl Relation {
    /// `last` is `None` if the last step reads results again.
    pub fn of(earlier: Function, last: Option<Function>) -> Self {
        match (earlier.shape(), last.filter(|last| last.db() == earlier.db())) {
            (shape, Some(last))
                if earlier.is_walk() && (!last.is_walk() || last.shape() == shape) =>
            {
                Self::Walk
            }
            (Shape::Rewind | Shape::Close, Some(last)) if last.shape() != Shape::Read => {
                Self::Rewind
            }
            _ => Self::Other,
        }
    }
}
