//! Two causes that may be one, and what the relations between them have in common.

use std::collections::BTreeSet;

use crate::explain::cause::Block;
use crate::explain::circumstances::{Kind, Need};
use crate::explain::diagnose::Diagnosis;
use crate::model::function::{Function, Shape};
use crate::model::symptom::{Symptom, SymptomClass};

/// `block` may be a part of `source`.
pub struct Pair<'a> {
    pub block: &'a Block,
    pub source: &'a Block,
    /// The two as they were diagnosed, before they absorbed others.
    pub first: [&'a Diagnosis; 2],
    /// Whether either's witness shows the other.
    pub kin: bool,
    pub known: &'a [Block],
    /// The known causes and the new.
    pub all: &'a [Block],
}

impl Pair<'_> {
    pub fn symptoms(&self) -> (Symptom, Symptom) {
        (self.block.broken.symptom, self.source.broken.symptom)
    }

    /// Whether `source` can have had a hand in `block`'s witness: that has all of some way to it, or
    /// shows it. One failure may stand in for another, and a bad pointer says nothing of its origin.
    pub fn is_in_reach(&self) -> bool {
        let ((symptom, own), source) = (self.symptoms(), self.source);
        let has = |need: &Need| self.first[0].witness.measures.has(*need);
        source.when.iter().any(|way| way.iter().all(has))
            || source.symptoms.contains(&symptom)
            || (symptom.output == own.output && symptom.class() != SymptomClass::Answer)
            || symptom.is_bad_pointer()
            || (source.needs().iter().any(|it| it.is_failure() || it.is_cancellation())
                && self.block.needs().iter().any(|it| it.kind() == Kind::Setting))
    }

    /// Whether a known cause that `by` accepts has gone wrong in `block`'s witness too.
    pub fn is_led(&self, block: &Block, by: &dyn Fn(&Block) -> bool) -> bool {
        let is_met = |needs: &Vec<Need>| {
            !needs.is_empty() && needs.iter().all(|need| need.is_among(block.needs()))
        };
        self.known.iter().any(|it| {
            it.when.iter().any(is_met)
                && (!block.seen_in.is_disjoint(&it.seen_in) || overlap(block, it, true))
                && by(it)
        })
    }
}

/// Whether a function of one is a function of the other. With `twins`, so is its twin in the other
/// database, and its `_r` form, on which the plain one is often built.
pub fn overlap(one: &Block, other: &Block, twins: bool) -> bool {
    let are_twins = |a: &Function, b: &Function| {
        a.shape() == b.shape()
            && a.shape() != Shape::Sysconf
            && (a.is_reentrant() == b.is_reentrant() || a.db() == b.db())
    };
    one.functions
        .iter()
        .any(|a| other.functions.iter().any(|b| a == b || (twins && are_twins(a, b))))
}

/// The circumstances of its witness, whatever their sizes.
pub fn ids(block: &Block) -> BTreeSet<&'static str> {
    block.needs().iter().map(|need| need.id()).collect()
}

pub fn needs_all_of(block: &Block, other: &Block) -> bool {
    other.needs().iter().all(|need| need.is_among(block.needs()))
}

/// The functions that its witness calls.
pub fn called(block: &Block) -> BTreeSet<Function> {
    block.witness.actions().map(|it| it.call.function).collect()
}
