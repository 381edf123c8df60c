//! Which causes are not new: a baseline, held to the target, and a run's suspects held to that.

use std::collections::BTreeSet;
use std::path::PathBuf;

use pwgrp::engine::Dialect;

use super::baseline::Baseline;
use super::cause::{Block, Cause, Stale, rule_for};
use super::circumstances::{Kind, Need};
use super::echo;
use super::inquiry::{Standing, explain};
use super::particular::particulars;
use super::survey::Survey;
use super::trial::{FailingCase, Lab, Suspect};
use crate::generate::corpus;
use crate::judge::{Finding, PredictionMatch};
use crate::model::case::{Case, Step};
use crate::model::error::Result;
use crate::model::function::Function;
use crate::model::libc::Libc;
use crate::model::rule::{Rule, Verdict};
use crate::model::show;
use crate::model::symptom::{FailureKind, SymptomClass};
use crate::run::pool::Pool;

/// Which baseline applies.
#[derive(Clone, Debug, Default)]
pub enum Choice {
    #[default]
    Shipped,
    File(PathBuf),
    None,
}

#[derive(Default)]
pub struct Known {
    /// What to call it in a report.
    pub name: Option<String>,
    pub baseline: Baseline,
    /// Whether it is what ships for the libc, which is never stale.
    pub shipped: bool,
    /// Whether a cause that the target's dialect predicts is known too.
    pub excuses_quirks: bool,
    /// From this index the blocks are those of other builds, and count only if they hold here.
    borrowed: usize,
    has_met_cases: bool,
    /// For each block, what its witness does now.
    health: Vec<Health>,
}

enum Health {
    Same(FailingCase),
    Changed(FailingCase),
    Gone,
    NotRun,
}

/// A breach with its cause.
pub struct Ruling {
    pub suspect: Suspect,
    /// An index into the causes.
    pub cause: usize,
    pub rule: Rule,
    pub verdict: Verdict,
    pub blamed: Function,
}

pub struct Judgement {
    /// Worst first.
    pub causes: Vec<Cause>,
    pub rulings: Vec<Ruling>,
    pub stale: Vec<Stale>,
    /// Whether a cause is new that more time could not show to be a known one.
    pub is_damning: bool,
}

impl Choice {
    /// Reads a baseline file at once, so that a bad one is refused before any work is done.
    pub fn read(&self) -> Result<impl FnOnce(&Libc) -> Result<Known> + use<>> {
        let known = match self {
            Self::Shipped => None,
            Self::File(path) => Some(Known::of(Some(show::path(path)), Baseline::load(path)?)),
            Self::None => Some(Known::default()),
        };
        Ok(|libc: &Libc| known.map_or_else(|| Known::shipped(libc), Ok))
    }
}

impl Known {
    pub fn of(name: Option<String>, baseline: Baseline) -> Self {
        Self { name, borrowed: baseline.blocks.len(), baseline, ..Self::default() }
    }

    /// What ships for this libc's version, or if nothing does, for all its other builds.
    fn shipped(libc: &Libc) -> Result<Self> {
        let is_its =
            |name: &str| !libc.name.is_empty() && name.starts_with(&format!("{}-", libc.name));
        let mut all: Vec<_> = corpus::baselines().filter(|(name, _)| is_its(name)).collect();
        all.sort_by_key(|(name, _)| *name != libc.slug);
        let mut known = Self { shipped: true, excuses_quirks: !all.is_empty(), ..Self::default() };
        for (name, bytes) in all {
            let baseline = Baseline::parse(name, bytes)?;
            if name == libc.slug {
                return Ok(Self {
                    shipped: true,
                    excuses_quirks: true,
                    ..Self::of(Some(format!("built in, {name}")), baseline)
                });
            }
            known.name = Some(format!("built in, from other builds of {}", libc.name));
            known.baseline.blocks.extend(baseline.blocks);
        }
        Ok(known)
    }

    /// Whether a known fault is one that the target's dialect does not have.
    pub fn departs_from_dialect(&self) -> bool {
        self.health.iter().any(
            |it| matches!(it, Health::Same(trial) if trial.prediction_match == PredictionMatch::Contradicted),
        )
    }

    /// The case without the data that a known hang needs.
    pub fn without_hangs(&self, mut case: Case) -> Case {
        for (block, health) in self.baseline.blocks.iter().zip(&self.health) {
            let is_data =
                |it: &&Need| matches!(it.kind(), Kind::Data | Kind::OddLine | Kind::SpecialByte);
            if let (Health::Same(trial), FailureKind::Hang) = (health, block.broken.symptom.kind) {
                for needs in &block.when {
                    let has_all = || needs.iter().all(|need| need.may_be_in(&case, &trial.finding));
                    if let Some(need) = needs.iter().find(is_data).filter(|_| has_all()) {
                        case = need.taken_from(&case, &trial.finding, None);
                    }
                }
            }
        }
        case
    }

    /// The case without the bad replies that are known to damage the process.
    pub fn without_harmful_replies(&self, mut case: Case) -> Case {
        let harms =
            |it: &&Block| it.symptoms.iter().any(|symptom| symptom.class() == SymptomClass::Memory);
        for block in self.baseline.blocks.iter().filter(harms) {
            for need in block.when.iter().flatten().filter(|it| it.is_bad_reply()) {
                case = need.taken_from(&case, &block.recorded().finding, None);
            }
        }
        case
    }

    /// Readies it for a run of some cases. Of what ships for this very libc, the slow witnesses
    /// are left out. With `built_in` it has met these cases.
    pub fn verify_for_some(
        &mut self,
        pool: &mut Pool,
        dialect: Option<Dialect>,
        built_in: bool,
    ) -> Result<()> {
        let is_own = self.shipped && self.borrowed > 0;
        self.has_met_cases = is_own && built_in;
        let is_slow = |it: &Block| {
            it.broken.symptom.kind == FailureKind::Hang
                || it.needs().iter().any(|it| it.kind() == Kind::Setting)
        };
        self.run_witnesses(pool, dialect, |block| !(is_own && is_slow(block)))
    }

    /// Runs each witness.
    pub fn verify(&mut self, pool: &mut Pool, dialect: Option<Dialect>) -> Result<()> {
        self.run_witnesses(pool, dialect, |_| true)
    }

    fn run_witnesses(
        &mut self,
        pool: &mut Pool,
        dialect: Option<Dialect>,
        wanted: impl Fn(&Block) -> bool + Sync,
    ) -> Result<()> {
        let blocks = std::mem::take(&mut self.baseline.blocks);
        for block in blocks.iter().filter(|it| it.is_slow_hang()) {
            Lab::new(pool.first(), dialect).expect_hangs_of(&block.seen_in);
        }
        let health = pool.map(&blocks, |session, block| {
            match wanted(block) && !session.timeouts.is_late() {
                true => examine(&mut Lab::new(session, dialect), block),
                false => Ok((block.clone(), Health::NotRun)),
            }
        })?;
        for (index, (block, health)) in health.into_iter().enumerate() {
            let holds = matches!(health, Health::Same(_))
                && self.baseline.blocks.iter().all(|it| it.id != block.id);
            if index < self.borrowed || holds {
                self.baseline.blocks.push(block);
                self.health.push(health);
            }
        }
        Ok(())
    }

    /// The cause with this id, and whether its witness fails here as it was recorded to.
    pub fn cause(&self, lab: &mut Lab<'_>, id: &str) -> Result<Option<(Cause, bool)>> {
        let Some(block) = self.baseline.blocks.iter().find(|it| it.id == id) else {
            return Ok(None);
        };
        if block.is_slow_hang() {
            lab.expect_hangs_of(&block.seen_in);
        }
        Ok(Some(match examine(lab, block)? {
            (block, Health::Same(trial)) => (Cause::new(block, true, trial), true),
            _ => (Cause::new(block.clone(), true, block.recorded()), false),
        }))
    }

    /// Each block whose witness still fails, with that witness, and whether it does so in a new way.
    pub fn witnesses(&self) -> impl Iterator<Item = (&Block, Suspect, bool)> {
        self.baseline.blocks.iter().zip(&self.health).filter_map(|(block, health)| match health {
            Health::Same(trial) | Health::Changed(trial) => Some((
                block,
                trial.suspect(format!("baseline/{}", block.id)),
                matches!(health, Health::Changed(_)),
            )),
            _ => None,
        })
    }

    /// How it stands to the cases of this survey.
    pub fn standing(&self, survey: &Survey) -> Standing {
        match self.has_met_cases || self.baseline.suite == Some(survey.suite) {
            true => Standing::Met,
            false => Standing::Unmet,
        }
    }

    /// Explains the suspects, after [`Known::verify`]. With `whole`, a known cause is listed even
    /// if only its witness shows it.
    pub fn judge(
        &self,
        pool: &mut Pool,
        dialect: Option<Dialect>,
        mut suspects: Vec<Suspect>,
        standing: Standing,
        whole: bool,
    ) -> Result<Judgement> {
        echo::remove(&mut suspects, &self.baseline.blocks);
        let (known, before) = (&self.baseline.blocks, suspects.len());
        suspects.extend(
            self.witnesses().filter(|(.., changed)| *changed).map(|(_, suspect, _)| suspect),
        );
        let found = explain(pool, dialect, &suspects, suspects.len() - before, known, standing)?;
        let mut causes: Vec<(usize, Cause)> = (known.len()..).zip(found.new_causes()).collect();
        let mut stale = Vec::new();
        for (index, block) in known.iter().enumerate() {
            let first = found
                .of
                .iter()
                .position(|&of| of == index)
                .map(|suspect| suspects[suspect].trial());
            let by_chance =
                block.when.is_empty() || (block.broken.symptom.is_race() && first.is_some());
            if matches!(self.health.get(index), Some(Health::Gone)) && !self.shipped && !by_chance {
                let (function, case) =
                    (block.functions.first().map_or("", |it| it.name()), block.id.clone());
                stale.push(Stale {
                    rule: block.broken.rule.id(),
                    function,
                    case,
                    observed: block.observed.clone(),
                });
            }
            let shown = match self.health.get(index) {
                Some(Health::Same(trial)) if whole || first.is_some() => Some(trial.clone()),
                _ => first,
            };
            causes.extend(shown.map(|shown| (index, Cause::new(block.clone(), true, shown))));
        }
        causes.sort_by(|(_, one), (_, other)| one.block.rank().cmp(&other.block.rank()));
        let ruling = |(suspect, of): (Suspect, &usize)| {
            let (cause, block) =
                (causes.iter().position(|(index, _)| index == of).unwrap_or(0), &found.blocks[*of]);
            let called = suspect
                .steps()
                .iter()
                .rev()
                .flat_map(Step::actions)
                .map(|action| action.call.function);
            let own = suspect.finding.call.function;
            let blamed = [own]
                .into_iter()
                .filter(|_| block.broken.rule != Rule::ResultKept)
                .chain(called)
                .find(|it| block.functions.contains(it));
            let rule = match rule_for(&suspect.finding, block.needs()) {
                // Only the cause's own experiments can say that earlier calls matter.
                Rule::EarlierCallsHarmless if block.broken.rule.counts() => block.broken.rule,
                rule => rule,
            };
            let verdict = block.citation(rule, &suspect.finding, suspect.steps()).verdict;
            Ruling { cause, rule, verdict, blamed: blamed.unwrap_or(own), suspect }
        };
        let rulings: Vec<_> = suspects.into_iter().zip(&found.of).map(ruling).collect();
        let held = |it: &&Ruling| {
            self.baseline.old.as_ref().is_some_and(|old| old.holds(&it.suspect, it.rule, it.blamed))
        };
        let held: BTreeSet<_> = rulings.iter().filter(held).map(|it| it.cause).collect();
        let (places, mut causes): (Vec<_>, Vec<_>) = causes.into_iter().unzip();
        for (index, cause) in
            causes.iter_mut().enumerate().filter(|(_, cause)| cause.block.broken.rule.counts())
        {
            // An upgrade alone must not fail a run, and format 1 is older than these cases.
            let mut own = rulings.iter().filter(|it| it.cause == index);
            if self.baseline.old.is_some()
                && !held.contains(&index)
                && own.all(|it| corpus::is_newer_than_format_1(it.suspect.name()))
            {
                cause.known = true;
                cause.block.note = "Only cases newer than the baseline's format 1 show it.".into();
            }
            cause.known |= held.contains(&index)
                || (self.excuses_quirks
                    && cause.shown.prediction_match == PredictionMatch::Predicted);
        }
        let is_damning = causes.iter().zip(&places).any(|(cause, place)| {
            let is_unlike =
                self.baseline.old.is_none() && !known.iter().any(|it| it.is_like(&cause.shown));
            !cause.known
                && cause.block.broken.rule.counts()
                && (is_unlike || found.unhurried.contains(place))
        });
        Ok(Judgement { causes, rulings, stale, is_damning })
    }
}

/// The block with what no baseline holds, and what its witness does now.
fn examine(lab: &mut Lab<'_>, block: &Block) -> Result<(Block, Health)> {
    let (mut block, health) = (block.clone(), health(lab, block)?);
    if let Health::Same(witness) = &health {
        block.particulars = particulars(lab, &block, witness)?;
    }
    Ok((block, health))
}

fn health(lab: &mut Lab<'_>, block: &Block) -> Result<Health> {
    let symptom = block.broken.symptom;
    // The order of a user's groups is the libc's choice, and errno has rules of its own.
    let words = |text: &str| {
        let answer = text.split_once(", errno ").map_or(text, |(answer, _)| answer);
        answer.split([' ', '"']).map(String::from).collect::<BTreeSet<_>>()
    };
    let is_same = |it: &Finding| match it.mismatch.broken.symptom {
        shown if shown == symptom => words(&it.mismatch.observed) == words(&block.observed),
        shown => shown.implies(symptom),
    };
    let rank = |it: &Finding, _| {
        let broken = it.mismatch.broken;
        (broken.rule.counts() && broken.symptom.class() == symptom.class())
            .then(|| u8::from(!is_same(it)))
    };
    for _ in 0..if symptom.is_race() { 4 } else { 1 } {
        match lab.observe(block.witness.clone(), rank)? {
            Ok(Some(trial)) if is_same(&trial.finding) => return Ok(Health::Same(trial)),
            Ok(Some(trial)) => return Ok(Health::Changed(trial)),
            Ok(None) => {}
            Err(_) => return Ok(Health::NotRun),
        }
    }
    Ok(Health::Gone)
}
