//! From many breaches to a few causes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pwgrp::engine::Dialect;

use super::cause::{Block, Cause};
use super::circumstances::Kind;
use super::diagnose::{Diagnosis, diagnose};
use super::merge::{are_variants, is_case_of, is_offshoot, is_other_way};
use super::sequel::{is_echo, is_passed_on, sequels};
use super::settle::{Triage, is_listed, is_plainly, may_explain, settle, settle_as, triage};
use super::shrink::Shrinker;
use super::spread::variants;
use super::trial::{Lab, Match, Suspect, Trial};
use crate::judge::Foresight;
use crate::model::error::Result;
use crate::model::rule::Rule;
use crate::model::symptom::Symptom;
use crate::run::pool::Pool;

/// What the search for new causes may spend. After that, breaches are grouped by symptom alone.
const BUDGET: usize = 120_000;

pub struct Explanation {
    /// The known causes, in their order, and then the new ones.
    pub blocks: Vec<Block>,
    /// For each new cause, its witness as it ran.
    pub witnesses: Vec<Trial>,
    /// For each suspect, the index of its block.
    pub of: Vec<usize>,
    /// The new causes that had all the time that they needed.
    pub unhurried: Vec<usize>,
}

impl Explanation {
    pub fn new_causes(&self) -> impl Iterator<Item = Cause> {
        let blocks = &self.blocks[self.blocks.len() - self.witnesses.len()..];
        let cause =
            |(block, shown): (&Block, &Trial)| Cause::new(block.clone(), false, shown.clone());
        blocks.iter().zip(&self.witnesses).map(cause)
    }
}

/// Suspects with the same symptom, function and circumstances. The first stands for them all.
struct Group {
    members: Vec<usize>,
    /// Whether it is a baseline's witness that now fails in another way.
    barred: bool,
}

/// A group that no cause has claimed yet.
struct Open {
    group: usize,
    trial: Trial,
    how: Match,
    /// Whether the trial has been seen to show a second time.
    confirmed: bool,
}

/// Groups the suspects at `indexes`, simplest first, so that the most general cause is found first.
fn groups(pool: &mut Pool, suspects: &[Suspect], indexes: &[usize]) -> Result<Vec<Group>> {
    let keys = pool.map(indexes, |_, &index| {
        let trial = suspects[index].trial();
        let rows: Vec<_> = trial.measures.present().map(|it| trial.measures.tier(it)).collect();
        let (before, functions) =
            (trial.case.actions().rev().nth(1).map(|it| it.call.function), trial.functions());
        let distinct = functions.iter().collect::<BTreeSet<_>>().len();
        Ok((
            (distinct, rows.len(), functions, trial.symptom(), rows, before),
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

struct Inquiry<'a> {
    pool: &'a mut Pool,
    dialect: Option<Dialect>,
    suspects: &'a [Suspect],
    groups: Vec<Group>,
    /// How many of `blocks` were known.
    known: usize,
    /// Whether a known cause must list this very symptom.
    strict: bool,
    blocks: Vec<Block>,
    found: Vec<Diagnosis>,
    /// For each block, the one that it is part of, or itself.
    parents: Vec<usize>,
    of: Vec<usize>,
    /// The suspects that did not show a second time.
    left: Vec<usize>,
    spent: usize,
    /// How many of `blocks` there were before the time ran out.
    unhurried: usize,
}

/// How some suspects stand to a baseline.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// It was saved from their very cases.
    Met,
    Unmet,
    /// They have been held to it one by one, and found new.
    Vetted,
}

/// Explains `suspects`, of which the last `barred` cannot be known.
pub fn explain(
    pool: &mut Pool,
    dialect: Option<Dialect>,
    suspects: &[Suspect],
    barred: usize,
    known: &[Block],
    standing: Standing,
) -> Result<Explanation> {
    let (strict, vetted) = (standing == Standing::Met, standing == Standing::Vetted);
    let (mut of, mut doubtful, mut harmless) = (vec![0; suspects.len()], Vec::new(), Vec::new());
    for (index, it) in suspects.iter().enumerate().take(suspects.len() - barred) {
        match known.iter().position(|block| is_plainly(block, &it.breach, it.steps().last())) {
            _ if !it.breach.complaint.symptom.rule.counts() => harmless.push(index),
            Some(block) => of[index] = block,
            None => doubtful.push(index),
        }
    }
    let mut groups = groups(pool, suspects, &doubtful)?;
    groups.extend(
        (suspects.len() - barred..suspects.len())
            .map(|index| Group { members: vec![index], barred: true }),
    );
    let triaged = pool.map(&groups, |session, group| match suspects[group.members[0]].trial() {
        trial if group.barred => Ok(Triage::New(trial.into(), Match::Exact)),
        // With no time for experiments, what a known cause may explain is not called new.
        trial if known.is_empty() || session.patience.is_late() => {
            let likely = known.iter().position(|block| !vetted && may_explain(block, &trial));
            Ok(likely.map_or(Triage::New(trial.into(), Match::Alike), Triage::Known))
        }
        trial => triage(&mut Lab::new(session, dialect), &trial, known, strict),
    })?;
    let (blocks, parents) = (known.to_vec(), (0..known.len()).collect());
    let mut it = Inquiry {
        pool,
        dialect,
        suspects,
        groups,
        known: known.len(),
        strict,
        blocks,
        found: Vec::new(),
        parents,
        of,
        left: Vec::new(),
        spent: 0,
        unhurried: 0,
    };
    let mut open = Vec::new();
    for (group, triage) in triaged.into_iter().enumerate() {
        match triage {
            Triage::Known(block) => it.assign(group, block),
            Triage::New(trial, how) => open.push(Open {
                group,
                trial: trial.without_run(),
                how,
                confirmed: !known.is_empty(),
            }),
            Triage::Once => it.left.extend(&it.groups[group].members),
        }
    }
    // What has been stripped of known circumstances may be simpler than it was.
    open.sort_by_cached_key(|it| {
        let settings =
            it.trial.measures.present().filter(|need| need.kind() != Kind::History).count();
        (
            it.trial.symptom().rule == Rule::DialectPredicts,
            it.trial.functions().into_iter().collect::<BTreeSet<_>>().len(),
            settings,
        )
    });
    while !open.is_empty() && it.spent < BUDGET && !it.pool.first().patience.is_late() {
        if it.discover(open.remove(0))? {
            open = it.claim(open)?;
        }
    }
    it.merge();
    let left = open
        .iter()
        .flat_map(|open| &it.groups[open.group].members)
        .chain(&it.left)
        .chain(&harmless);
    it.by_symptom(left.copied().collect())?;
    it.join_sequels();
    Ok(it.finish())
}

impl Inquiry<'_> {
    fn first(&self, group: usize) -> Trial {
        self.suspects[self.groups[group].members[0]].trial()
    }

    fn assign(&mut self, group: usize, block: usize) {
        self.groups[group].members.iter().for_each(|&suspect| self.of[suspect] = block);
        if block >= self.known {
            let trial = self.first(group);
            self.blocks[block].credit(&trial);
        }
    }

    fn add(&mut self, found: Diagnosis, parent: Option<usize>) -> usize {
        self.parents.push(parent.unwrap_or(self.blocks.len()));
        self.blocks.push(found.block.clone());
        self.found.push(found);
        self.unhurried =
            if self.pool.first().patience.is_late() { self.unhurried } else { self.blocks.len() };
        self.blocks.len() - 1
    }

    /// False if the trial does not show again.
    fn discover(&mut self, Open { group, trial, how, confirmed }: Open) -> Result<bool> {
        let (original, known) = (self.first(group), self.known);
        let strict = self.strict || original.sign().is_write();
        let mut lab = Lab::new(self.pool.first(), self.dialect);
        let Some(trial) = (if confirmed { Some(trial) } else { lab.confirm(&trial)? }) else {
            self.left.extend(&self.groups[group].members);
            return Ok(false);
        };
        let foresight = trial.foresight;
        let mut found = diagnose(&mut lab, trial, how, &self.blocks)?;
        // What needs nothing is named for the worst rule that it breaks, whichever showed first.
        let is_worse = |it: &&Suspect| {
            let rule = it.breach.complaint.symptom.rule;
            rule < found.block.symptom.rule && is_plainly(&found.block, &it.breach, None)
        };
        let key = |it: &&Suspect| {
            (it.breach.complaint.symptom.rule, it.breach.call.function, it.steps().len())
        };
        if let Some(worse) = self.suspects.iter().filter(is_worse).min_by_key(key)
            && let Some(trial) = lab.confirm(&worse.trial())?
        {
            let mut other = diagnose(&mut lab, trial, Match::Exact, &self.blocks)?;
            if other.block.needs().is_empty() {
                other.block.absorb(&found.block);
                found = Diagnosis { is_variant: found.is_variant, ..other };
            }
        }
        let smallest = Trial { foresight, ..found.witness.clone() };
        // In its smallest form it may turn out to be a cause that was there already.
        let mut parent = settle(&mut lab, &mut found.witness.clone(), &self.blocks[known..])?
            .map(|index| index + known);
        if parent.is_none() && how == Match::Alike {
            let like = settle(&mut lab, &mut found.witness.clone(), &self.blocks[..known])?;
            parent = like.filter(|&index| {
                is_listed(&original, &smallest, &self.blocks[..known], index, strict)
            });
            // A new symptom has shrunk into a known one, which must not stand for it.
            if like != parent && smallest.sign() != original.sign() {
                self.spent += lab.spent;
                let (trial, how) = (original, Match::Exact);
                return self.discover(Open { group, trial, how, confirmed: false });
            }
        }
        let mut spread = false;
        // A known cause may reach a function that its baseline's cases did not lead it to. But if
        // its own witness shows there now, it has spread.
        for &index in
            found.kin.iter().filter(|&&index| index < known && !strict && how == Match::Alike)
        {
            let block = &self.blocks[index];
            if parent.is_none() && is_case_of(&found.block, block, true) {
                let like = Trial { case: block.witness.clone(), ..found.witness.clone() };
                for case in variants(&like, like.case.steps.len() - 1, like.function()) {
                    spread |= lab.shows(&found.witness, Match::Alike, case)?.is_some();
                }
                parent = (!spread).then_some(index);
            }
        }
        // No run can list every function and every odd line that a cause will ever show with.
        if parent.is_none()
            && !strict
            && how == Match::Alike
            && foresight != Foresight::Contradicted
            && !spread
        {
            let all = &self.blocks[..known];
            parent = all.iter().position(|block| is_offshoot(&found.block, block, all));
        }
        self.spent += lab.spent;
        let block = self.add(found, parent);
        self.assign(group, block);
        Ok(true)
    }

    /// Gives the newest cause those groups that belong to it, and returns the rest.
    fn claim(&mut self, open: Vec<Open>) -> Result<Vec<Open>> {
        let (dialect, spent, blocks) =
            (self.dialect, AtomicUsize::new(0), &self.blocks[self.known..]);
        let Some(newest) = blocks.last() else { return Ok(open) };
        let settled = self.pool.map(&open, |session, it| {
            // A function that has a new fault is bound to depart from its dialect.
            if it.trial.symptom().rule == Rule::DialectPredicts
                && newest.symptom.rule != Rule::DialectPredicts
            {
                let departs =
                    newest.shows_in(&it.trial) || newest.functions.contains(&it.trial.function());
                return Ok((departs.then_some(blocks.len() - 1), None));
            }
            if !may_explain(newest, &it.trial) || session.patience.is_late() {
                return Ok((None, None));
            }
            let (mut lab, mut trial) = (Lab::new(session, dialect), it.trial.clone());
            if !it.confirmed && !is_plainly(newest, &trial.breach, trial.case.steps.last()) {
                let Some(confirmed) = lab.confirm(&trial)? else { return Ok((None, None)) };
                trial = confirmed;
            }
            let index = settle_as(&mut lab, &mut trial, blocks, it.how)?;
            spent.fetch_add(lab.spent, Relaxed);
            Ok((index, Some(trial.without_run())))
        })?;
        self.spent += spent.into_inner();
        let mut rest = Vec::new();
        for (it, (index, smaller)) in open.into_iter().zip(settled) {
            match index {
                Some(index) => self.assign(it.group, self.known + index),
                None => rest.push(Open {
                    confirmed: it.confirmed || smaller.is_some(),
                    trial: smaller.unwrap_or(it.trial),
                    ..it
                }),
            }
        }
        Ok(rest)
    }

    fn root(&self, block: usize) -> usize {
        if self.parents[block] == block { block } else { self.root(self.parents[block]) }
    }

    fn roots(&self) -> Vec<usize> {
        (self.known..self.blocks.len()).filter(|&block| self.parents[block] == block).collect()
    }

    fn join(&mut self, block: usize, parent: usize) {
        let (part, root) = (self.blocks[block].clone(), self.root(parent));
        self.parents[block] = root;
        if root >= self.known {
            self.blocks[root].absorb(&part);
            // Of two like witnesses that need the same, the one in the family's first function stays.
            let (own, other) = (&self.found[root - self.known], &self.found[block - self.known]);
            let ids =
                |it: &Diagnosis| it.block.needs().iter().map(|need| need.id()).collect::<Vec<_>>();
            let is_alike = own.witness.sign().family() == other.witness.sign().family();
            if is_alike
                && ids(own) == ids(other)
                && other.witness.function() < own.witness.function()
            {
                self.found[root - self.known].witness = other.witness.clone();
                let Block { symptom, witness, expected, observed, .. } =
                    self.found[block - self.known].block.clone();
                self.blocks[root] =
                    Block { symptom, witness, expected, observed, ..self.blocks[root].clone() };
            }
        }
    }

    fn merge(&mut self) {
        for block in self.known..self.blocks.len() {
            if self.parents[block] != block {
                self.join(block, self.parents[block]);
            }
        }
        for joint_only in [true, false] {
            for block in self.roots().into_iter().rev().filter(|_| !joint_only) {
                let kin = |one: usize, other| {
                    self.found[one - self.known].kin.iter().any(|&it| self.root(it) == other)
                };
                let witness = |it: usize| &self.found[it - self.known].witness;
                let (mut others, one) = (self.roots(), &self.blocks[block]);
                others.retain(|&other| other != block);
                let leads_to =
                    |&&other: &&usize| is_passed_on(one, &self.blocks[other], witness(other));
                let general = |&&other: &&usize| {
                    let two = &self.blocks[other];
                    is_case_of(one, two, kin(block, other) || kin(other, block))
                        || is_other_way(one, two, &self.blocks[..self.known])
                        || is_echo(one, witness(block), two, &self.blocks)
                };
                if let Some(&parent) = others.iter().find(leads_to).or(others.iter().find(general))
                {
                    self.join(block, parent);
                }
            }
            for block in self.roots() {
                let mut others = self.roots();
                // What each has absorbed since may hide how alike they were.
                let first = |it: usize| &self.found[it - self.known].block;
                others.retain(|&other| {
                    other > block
                        && (are_variants(&self.blocks[block], &self.blocks[other])
                            || are_variants(first(block), first(other)))
                });
                if others.len() >= 2
                    && self.parents[block] == block
                    && (!joint_only || self.blocks[block].culprits().is_some())
                {
                    others.into_iter().for_each(|other| self.join(other, block));
                }
            }
        }
    }

    fn join_sequels(&mut self) {
        let mut roots = self.roots();
        roots.retain(|&it| self.blocks[it].symptom.rule.counts());
        let of = |&it: &usize| (self.blocks[it].clone(), self.found[it - self.known].is_variant);
        let joins = sequels(&roots.iter().map(of).collect::<Vec<_>>());
        joins.iter().for_each(|&(block, source)| self.join(roots[block], roots[source]));
        // What a cause has absorbed may lead to more.
        if !joins.is_empty() {
            self.join_sequels();
        }
    }

    /// Harmless differences, and breaches that no experiment has explained, get a cause for each
    /// symptom, which claims no circumstances.
    fn by_symptom(&mut self, mut suspects: Vec<usize>) -> Result<()> {
        let (all, dialect, mut alike) =
            (self.suspects, self.dialect, BTreeMap::<Symptom, Vec<_>>::new());
        suspects.sort_by_key(|&it| {
            (
                all[it].breach.content.as_ref().map_or(0, |it| it.bytes.len() / 256),
                all[it].breach.call.function,
                it,
            )
        });
        suspects
            .into_iter()
            .for_each(|it| alike.entry(all[it].breach.complaint.symptom).or_default().push(it));
        let alike: Vec<_> = alike.into_values().collect();
        let witnesses = self.pool.map(&alike, |session, alike| {
            let (mut lab, trial) = (Lab::new(session, dialect), all[alike[0]].trial());
            let Some(best) =
                (if trial.symptom().rule.counts() { None } else { lab.confirm(&trial)? })
            else {
                return Ok(trial);
            };
            let mut shrinker =
                Shrinker { limit: lab.spent + 30, lab: &mut lab, best, how: Match::Exact };
            shrinker.coarsely().map(|()| shrinker.best)
        })?;
        for (alike, witness) in alike.into_iter().zip(witnesses) {
            let mut block = Block::new(&witness, None);
            block.functions.extend(alike.iter().map(|&it| all[it].breach.call.function));
            block.seen_in = block.functions.clone();
            let block = self
                .add(Diagnosis { block, witness, kin: BTreeSet::new(), is_variant: false }, None);
            alike.into_iter().for_each(|suspect| self.of[suspect] = block);
        }
        Ok(())
    }

    fn finish(self) -> Explanation {
        let mut roots = self.roots();
        roots.sort_by_key(|&root| {
            (
                self.blocks[root].symptom.rule,
                self.blocks[root].functions.clone(),
                self.blocks[root].when.clone(),
            )
        });
        let mut blocks = self.blocks[..self.known].to_vec();
        for &root in &roots {
            let (block, natural) = (&self.blocks[root], self.blocks[root].natural_id());
            // Where two causes would have one id, the later also names a function.
            let named = format!(
                "{natural}/{}",
                block.functions.first().map_or("", |function| function.name())
            );
            let ids = [natural, named.clone()]
                .into_iter()
                .chain((2..).map(|number| format!("{named}-{number}")));
            let id = ids
                .into_iter()
                .find(|id| blocks.iter().all(|block| block.id != *id))
                .unwrap_or_default();
            blocks.push(Block { id, ..block.clone() });
        }
        let place = |&block: &usize| {
            let root = self.root(block);
            roots.iter().position(|&it| it == root).map_or(root, |place| self.known + place)
        };
        let witnesses =
            roots.iter().map(|root| self.found[root - self.known].witness.clone()).collect();
        let unhurried = roots.iter().filter(|&&root| root < self.unhurried).map(place).collect();
        Explanation { of: self.of.iter().map(place).collect(), blocks, witnesses, unhurried }
    }
}
