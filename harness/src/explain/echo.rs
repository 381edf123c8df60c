//! Drops what glibc makes of a module's fault that a nearer call shows too, in any case of the run.

use std::collections::BTreeSet;

use super::cause::Block;
use super::trial::Suspect;
use crate::model::case::{Call, Way};
use crate::model::symptom::{Symptom, SymptomClass};

/// A module that writes out of bounds damages glibc's heap, and then any call may crash. A plain
/// function of glibc's is a loop around its `_r` form.
pub fn remove(suspects: &mut Vec<Suspect>, known: &[Block]) {
    let known =
        known.iter().filter_map(|it| Some((&it.witness.actions().last()?.call, it.broken.symptom)));
    let counted =
        suspects.iter().map(|it| &it.finding).filter(|it| it.mismatch.broken.rule.counts());
    let all: Vec<(&Call, Symptom)> =
        counted.map(|it| (&it.call, it.mismatch.broken.symptom)).chain(known).collect();
    let damages = all
        .iter()
        .any(|(call, symptom)| call.route.is_direct() && symptom.class() == SymptomClass::Memory);
    let is_sized = |(call, _): &&(&Call, Symptom)| {
        call.route.way == Way::Through && call.function.is_reentrant()
    };
    let wrong: BTreeSet<_> = all.iter().filter(is_sized).map(|(call, _)| call.function).collect();
    suspects.retain(|it| {
        let (call, symptom) = (&it.finding.call, it.finding.mismatch.broken.symptom);
        let is_wrapped = !call.function.is_reentrant()
            && call.function.entry_form().is_some_and(|it| wrong.contains(&it));
        call.route.way != Way::Through
            || !(is_wrapped || (damages && symptom.class() == SymptomClass::Memory))
    });
}
