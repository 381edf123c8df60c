//! Findings: what the judge reports when a rule is broken.

use std::sync::Arc;

use crate::model::case::{Call, Content};
use crate::model::function::Function;
use crate::model::rule::Rule;
use crate::model::symptom::{BrokenRule, Symptom};

/// One rule broken at one event of a run.
#[derive(Clone, Debug)]
pub struct Finding {
    /// The index of the event in its run.
    pub event: usize,
    /// The call that broke the rule. For threads or a soak, it is the first call of the plan.
    pub call: Call,
    /// The file that the call read.
    pub content: Option<Arc<Content>>,
    /// Whether an earlier call of this run returned ERANGE.
    pub after_erange: bool,
    /// How much more buffer than an entry takes the target is known to want.
    pub extra_room: u64,
    pub mismatch: Mismatch,
}

impl Finding {
    pub fn rule(&self) -> Rule {
        self.mismatch.broken.rule
    }

    pub fn symptom(&self) -> Symptom {
        self.mismatch.broken.symptom
    }

    pub fn function(&self) -> Function {
        self.call.function
    }
}

/// How a result differs from what a rule requires. A [`Finding`] adds where that happened.
#[derive(Clone, Debug)]
pub struct Mismatch {
    pub broken: BrokenRule,
    pub expected: String,
    /// What happened instead. The text is the same on every run, and baselines match the values
    /// in it.
    pub observed: String,
    /// The index of the line of the file that the mismatch is about.
    pub line: Option<usize>,
    /// The function whose earlier answer this one was compared with. A case that reproduces the
    /// mismatch needs those calls too.
    pub compared_with: Option<Function>,
}

/// A mismatch that is about no particular line and no earlier answer.
pub fn mismatch(broken: BrokenRule, expected: impl ToString, observed: impl ToString) -> Mismatch {
    let (expected, observed) = (expected.to_string(), observed.to_string());
    Mismatch { broken, expected, observed, line: None, compared_with: None }
}

impl Mismatch {
    /// Sets [`Self::line`].
    pub fn at(self, line: impl Into<Option<usize>>) -> Self {
        Self { line: line.into(), ..self }
    }

    /// Sets [`Self::compared_with`].
    pub fn against(self, compared_with: Function) -> Self {
        Self { compared_with: Some(compared_with), ..self }
    }
}
