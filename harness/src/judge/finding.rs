//! What the rules have to say.

use std::sync::Arc;

use crate::model::case::{Call, Content};
use crate::model::function::Function;
use crate::model::rule::Rule;
use crate::model::symptom::{BrokenRule, Symptom};

/// One rule broken at one event of a run.
#[derive(Clone, Debug)]
pub struct Finding {
    pub event: usize,
    /// The call that showed it. Of threads or a soak, the first.
    pub call: Call,
    /// What that call read.
    pub content: Option<Arc<Content>>,
    /// Whether a call of this run has been refused for want of room before.
    pub after_erange: bool,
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

/// What a rule has to say, before it is known where.
#[derive(Clone, Debug)]
pub struct Mismatch {
    pub broken: BrokenRule,
    pub expected: String,
    pub observed: String,
    /// The line of the file that it is about.
    pub line: Option<usize>,
    /// The function whose earlier answer this one is held to. Such calls are part of the question.
    pub basis: Option<Function>,
}

pub fn mismatch(broken: BrokenRule, expected: impl ToString, observed: impl ToString) -> Mismatch {
    let (expected, observed) = (expected.to_string(), observed.to_string());
    Mismatch { broken, expected, observed, line: None, basis: None }
}

impl Mismatch {
    pub fn at(self, line: impl Into<Option<usize>>) -> Self {
        Self { line: line.into(), ..self }
    }

    pub fn against(self, basis: Function) -> Self {
        Self { basis: Some(basis), ..self }
    }
}
