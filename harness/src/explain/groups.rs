//! Suspects that are so alike that one experiment serves them all.

use std::collections::{BTreeMap, BTreeSet};

use super::trial::Suspect;
use crate::model::error::Result;
use crate::run::pool::Pool;

/// Suspects with the same symptom, function and circumstances. The first stands for them all.
pub struct Group {
    pub members: Vec<usize>,
    /// Whether it is a baseline's witness that now fails in another way.
    pub barred: bool,
}

/// Groups the suspects at `indexes`, simplest first, so that the most general cause is found first.
pub fn groups(pool: &mut Pool, suspects: &[Suspect], indexes: &[usize]) -> Result<Vec<Group>> {
    let keys = pool.map(indexes, |_, &index| {
        let trial = suspects[index].trial();
        let rows: Vec<_> = trial.measures.present().map(|it| trial.measures.tier(it)).collect();
        let (before, functions) =
            (trial.case.actions().rev().nth(1).map(|it| it.call.function), trial.functions());
        let distinct = functions.iter().collect::<BTreeSet<_>>().len();
        Ok((
            (distinct, rows.len(), functions, trial.broken(), rows, before),
            (trial.case.size(), index),
        ))
    })?;
    let mut alike: BTreeMap<_, Vec<_>> = BTreeMap::new();
    keys.into_iter().for_each(|(key, member)| alike.entry(key).or_default().push(member));
    let mut groups = Vec::new();
    for mut members in alike.into_values() {
        members.sort();
        let members: Vec<_> = members.into_iter().map(|(_, index)| index).collect();
        // Two experiments are enough for them all.
        let halves = [&members[..1], &members[1..]].into_iter().filter(|half| !half.is_empty());
        groups.extend(halves.map(|half| Group { members: half.to_vec(), barred: false }));
    }
    Ok(groups)
}
