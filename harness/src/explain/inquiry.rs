//! From many breaches to a few causes.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pwgrp::engine::Dialect;

use super::cause::{Block, Cause};
use super::circumstances::Kind;
use super::diagnose::{Diagnosis, diagnose};
use super::docket::Docket;
use super::groups::{Group, groups};
use super::join::{is_case_of, is_offshoot, join_all};
use super::leftover::by_symptom;
use super::settle::{
    Triage, is_listed, is_plainly, is_strict, may_explain, plain_cause, settle, settle_as, triage,
};
use super::spread::variants;
use super::trial::{FailingCase, Lab, Match, Suspect};
use crate::judge::PredictionMatch;
use crate::model::error::Result;
use crate::model::rule::Rule;
use crate::run::pool::Pool;
use crate::run::session::Deadline;

/// What the search for new causes may spend. After that, breaches are grouped by symptom alone.
const BUDGET: usize = 120_000;

pub struct Explanation {
    /// The known causes, in their order, and then the new ones.
    pub blocks: Vec<Block>,
    /// For each new cause, its witness as it ran.
    pub witnesses: Vec<FailingCase>,
    /// For each suspect, the index of its block.
    pub of: Vec<usize>,
    /// The new causes that had all the time that they needed.
    pub unhurried: Vec<usize>,
}

impl Explanation {
    pub fn new_causes(&self) -> impl Iterator<Item = Cause> {
        let blocks = &self.blocks[self.blocks.len() - self.witnesses.len()..];
        let cause = |(block, shown): (&Block, &FailingCase)| {
            Cause::new(block.clone(), false, shown.clone())
        };
        blocks.iter().zip(&self.witnesses).map(cause)
    }
}

/// A group that no cause has claimed yet.
struct Open {
    group: usize,
    trial: FailingCase,
    how: Match,
    /// Whether the trial has been seen to show a second time.
    confirmed: bool,
}

struct Inquiry<'a> {
    pool: &'a mut Pool,
    dialect: Option<Dialect>,
    suspects: &'a [Suspect],
    groups: Vec<Group>,
    standing: Standing,
    docket: Docket,
    of: Vec<usize>,
    /// The suspects that did not show a second time, or that nothing was left to spend on.
    left: Vec<usize>,
    spent: usize,
    /// How many blocks there were before the time ran out.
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
    let (mut of, mut doubtful, mut harmless) = (vec![0; suspects.len()], Vec::new(), Vec::new());
    for (index, it) in suspects.iter().enumerate().take(suspects.len() - barred) {
        match known.iter().position(|block| is_plainly(block, &it.finding, it.steps().last())) {
            _ if !it.finding.mismatch.broken.rule.counts() => harmless.push(index),
            Some(block) => of[index] = block,
            None => doubtful.push(index),
        }
    }
    let mut groups = groups(pool, suspects, &doubtful)?;
    groups.extend(
        (suspects.len() - barred..suspects.len())
            .map(|index| Group { members: vec![index], barred: true }),
    );
    let mut waiting: Vec<_> = (0..groups.len()).collect();
    let mut it = Inquiry {
        pool,
        dialect,
        suspects,
        groups,
        standing,
        docket: Docket::new(known),
        of,
        left: Vec::new(),
        spent: 0,
        unhurried: 0,
    };
    while !waiting.is_empty() {
        let mut open = it.triage(&mut waiting)?;
        for block in it.docket.first_new()..it.docket.blocks.len() {
            open = it.claim(open, block)?;
        }
        while !open.is_empty() && it.spent < BUDGET && !it.pool.first().timeouts.is_late() {
            if it.discover(open.remove(0))? {
                open = it.claim(open, it.docket.blocks.len() - 1)?;
            }
        }
        it.left.extend(open.iter().flat_map(|open| &it.groups[open.group].members));
    }
    let left = [&it.left[..], &harmless].concat();
    for (found, alike) in by_symptom(it.pool, dialect, suspects, left)? {
        let block = it.add(found, None);
        alike.into_iter().for_each(|suspect| it.of[suspect] = block);
    }
    join_all(&mut it.docket);
    Ok(it.finish())
}

impl Inquiry<'_> {
    fn first(&self, group: usize) -> FailingCase {
        self.suspects[self.groups[group].members[0]].trial()
    }

    fn assign(&mut self, group: usize, block: usize) {
        self.groups[group].members.iter().for_each(|&suspect| self.of[suspect] = block);
        if block >= self.docket.first_new() {
            let trial = self.first(group);
            self.docket.blocks[block].credit(&trial);
        }
    }

    fn add(&mut self, found: Diagnosis, parent: Option<usize>) -> usize {
        let block = self.docket.add(found, parent);
        if !self.pool.first().timeouts.is_late() {
            self.unhurried = block + 1;
        }
        block
    }

    /// Holds groups to the known causes, and gives those that are new, simplest first. A libc that
    /// hangs could spend all the time here and leave none to explain the hang, so after half of
    /// what is left the other groups go on waiting.
    fn triage(&mut self, waiting: &mut Vec<usize>) -> Result<Vec<Open>> {
        let (dialect, standing, suspects) = (self.dialect, self.standing, self.suspects);
        let (groups, docket, known) = (&self.groups, &self.docket, self.docket.known());
        let halfway = self.pool.first().timeouts.halfway();
        let triaged = self.pool.map(waiting, |session, &group| {
            let trial = suspects[groups[group].members[0]].trial();
            let triage = if groups[group].barred {
                Triage::New { trial: trial.into(), how: Match::Exact, confirmed: true }
            } else if let Some(block) = plain_cause(&docket.blocks, &trial) {
                Triage::Known(block)
            } else if known.is_empty() || session.timeouts.is_late() {
                // With no time for experiments, what a known cause may explain is not called new.
                let may_be = |it: &Block| standing != Standing::Vetted && may_explain(it, &trial);
                let likely = known.iter().position(may_be);
                let new = Triage::New { trial: trial.into(), how: Match::Alike, confirmed: false };
                likely.map_or(new, Triage::Known)
            } else if halfway.as_ref().is_some_and(Deadline::has_passed) {
                return Ok(None);
            } else {
                triage(&mut Lab::new(session, dialect), &trial, known, standing == Standing::Met)?
            };
            Ok(Some(triage))
        })?;
        let mut open = Vec::new();
        for (group, triage) in std::mem::take(waiting).into_iter().zip(triaged) {
            match triage {
                Some(Triage::Known(block)) => self.assign(group, block),
                Some(Triage::New { trial, how, confirmed }) => {
                    open.push(Open { group, trial: trial.without_run(), how, confirmed })
                }
                Some(Triage::Once) => self.left.extend(&self.groups[group].members),
                None => waiting.push(group),
            }
        }
        // What has been stripped of known circumstances may be simpler than it was.
        open.sort_by_cached_key(|Open { trial, .. }| {
            (
                trial.broken().rule == Rule::DialectPredicts,
                trial.functions().into_iter().collect::<BTreeSet<_>>().len(),
                trial.measures.present().filter(|need| need.kind() != Kind::History).count(),
            )
        });
        Ok(open)
    }

    /// False if the trial does not show again.
    fn discover(&mut self, Open { group, trial, how, confirmed }: Open) -> Result<bool> {
        let (original, known) = (self.first(group), self.docket.first_new());
        let strict = is_strict(&original, self.standing == Standing::Met);
        let mut lab = Lab::new(self.pool.first(), self.dialect);
        let Some(trial) = (if confirmed { Some(trial) } else { lab.confirm(&trial)? }) else {
            self.left.extend(&self.groups[group].members);
            return Ok(false);
        };
        let prediction_match = trial.prediction_match;
        let mut found = diagnose(&mut lab, trial, how, &self.docket.blocks)?;
        // What needs nothing is named for the worst rule that it breaks, whichever showed first.
        let is_worse = |it: &&Suspect| {
            let rule = it.finding.mismatch.broken.rule;
            rule < found.block.broken.rule && is_plainly(&found.block, &it.finding, None)
        };
        let key = |it: &&Suspect| {
            (it.finding.mismatch.broken.rule, it.finding.call.function, it.steps().len())
        };
        if let Some(worse) = self.suspects.iter().filter(is_worse).min_by_key(key)
            && let Some(trial) = lab.confirm(&worse.trial())?
        {
            let mut other = diagnose(&mut lab, trial, Match::Exact, &self.docket.blocks)?;
            if other.block.needs().is_empty() {
                other.block.absorb(&found.block);
                found = Diagnosis { how, ..other };
            }
        }
        let smallest = FailingCase { prediction_match, ..found.witness.clone() };
        // In its smallest form it may turn out to be a cause that was there already.
        let mut parent = settle(&mut lab, &mut found.witness.clone(), self.docket.new_blocks())?
            .map(|index| index + known);
        if parent.is_none() && how == Match::Alike {
            let like = settle(&mut lab, &mut found.witness.clone(), self.docket.known())?;
            parent = like.filter(|&index| {
                is_listed(&original, &smallest, self.docket.known(), index, strict)
            });
            // A new symptom has shrunk into a known one, which must not stand for it.
            if like != parent && smallest.symptom() != original.symptom() {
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
            let block = &self.docket.blocks[index];
            if parent.is_none() && is_case_of(&found.block, block, true) {
                let like = FailingCase { case: block.witness.clone(), ..found.witness.clone() };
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
            && prediction_match != PredictionMatch::Contradicted
            && !spread
        {
            let all = self.docket.known();
            parent = all.iter().position(|block| is_offshoot(&found.block, block, all));
        }
        self.spent += lab.spent;
        let block = self.add(found, parent);
        self.assign(group, block);
        Ok(true)
    }

    /// Gives a new cause those groups that belong to it, and returns the rest.
    fn claim(&mut self, open: Vec<Open>, block: usize) -> Result<Vec<Open>> {
        let (dialect, spent) = (self.dialect, AtomicUsize::new(0));
        let blocks = &self.docket.blocks[self.docket.first_new()..=block];
        let newest = &self.docket.blocks[block];
        let settled = self.pool.map(&open, |session, it| {
            // A function that has a new fault is bound to depart from its dialect.
            if it.trial.broken().rule == Rule::DialectPredicts
                && newest.broken.rule != Rule::DialectPredicts
            {
                let departs =
                    newest.shows_in(&it.trial) || newest.functions.contains(&it.trial.function());
                return Ok((departs.then_some(blocks.len() - 1), None));
            }
            let is_plain = is_plainly(newest, &it.trial.finding, it.trial.case.steps.last());
            if !is_plain && (!may_explain(newest, &it.trial) || session.timeouts.is_late()) {
                return Ok((None, None));
            }
            let (mut lab, mut trial) = (Lab::new(session, dialect), it.trial.clone());
            if !it.confirmed && !is_plain {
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
                Some(index) => self.assign(it.group, self.docket.first_new() + index),
                None => rest.push(Open {
                    confirmed: it.confirmed || smaller.is_some(),
                    trial: smaller.unwrap_or(it.trial),
                    ..it
                }),
            }
        }
        Ok(rest)
    }

    fn finish(mut self) -> Explanation {
        let roots = self.docket.name_roots();
        let docket = &self.docket;
        let new: Vec<_> = roots.iter().map(|&root| docket.blocks[root].clone()).collect();
        let place = |&block: &usize| {
            let root = docket.root(block);
            roots.iter().position(|&it| it == root).map_or(root, |place| docket.first_new() + place)
        };
        Explanation {
            blocks: [docket.known(), &new].concat(),
            witnesses: roots.iter().map(|&root| docket.diagnosis(root).witness.clone()).collect(),
            of: self.of.iter().map(place).collect(),
            unhurried: roots.iter().filter(|&&root| root < self.unhurried).map(place).collect(),
        }
    }
}
