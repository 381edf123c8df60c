//! Harmless differences, and breaches that no experiment has explained.

use std::collections::{BTreeMap, BTreeSet};

use pwgrp::engine::Dialect;

use super::cause::Block;
use super::diagnose::Diagnosis;
use super::shrink::Shrinker;
use super::trial::{Lab, Match, Suspect};
use crate::model::error::Result;
use crate::model::symptom::BrokenRule;
use crate::run::pool::Pool;

/// A cause for each symptom of the suspects at `indexes`, with those that have it. It claims no
/// circumstances.
pub fn by_symptom(
    pool: &mut Pool,
    dialect: Option<Dialect>,
    all: &[Suspect],
    mut indexes: Vec<usize>,
) -> Result<Vec<(Diagnosis, Vec<usize>)>> {
    indexes.sort_by_key(|&it| {
        let finding = &all[it].finding;
        (finding.content.as_ref().map_or(0, |it| it.bytes.len() / 256), finding.call.function, it)
    });
    let mut alike = BTreeMap::<BrokenRule, Vec<_>>::new();
    for index in indexes {
        alike.entry(all[index].finding.mismatch.broken).or_default().push(index);
    }
    pool.map(&alike.into_values().collect::<Vec<_>>(), |session, alike| {
        let (mut lab, mut witness) = (Lab::new(session, dialect), all[alike[0]].trial());
        if !witness.broken().rule.counts()
            && let Some(best) = lab.confirm(&witness)?
        {
            let mut shrinker =
                Shrinker { limit: lab.spent + 30, lab: &mut lab, best, how: Match::Exact };
            shrinker.coarsely()?;
            witness = shrinker.best;
        }
        let mut block = Block::new(&witness, None);
        block.functions.extend(alike.iter().map(|&it| all[it].finding.call.function));
        block.seen_in = block.functions.clone();
        let (kin, how) = (BTreeSet::new(), Match::Alike);
        Ok((Diagnosis { block, witness, kin, how, holds_walk: false }, alike.clone()))
    })
}
