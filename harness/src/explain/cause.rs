//! What a maintainer would fix in one commit.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::circumstances::{Kind, Need};
use super::trial::{FailingCase, is_joint};
use crate::judge::{Finding, mismatch};
use crate::model::case::{Call, Case, Step};
use crate::model::citation::Citation;
use crate::model::function::{Function, Shape};
use crate::model::rule::{Rule, Verdict};
use crate::model::show;
use crate::model::symptom::{BrokenRule, FailureKind, Output, Symptom, SymptomClass};

/// A cause as a baseline holds it.
#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    pub id: String,
    pub note: String,
    /// That of the witness.
    pub broken: BrokenRule,
    /// Every way in which it has shown.
    pub symptoms: BTreeSet<Symptom>,
    /// Sets of circumstances, of which any one brings it about. One empty set is always. No set
    /// means that no experiment could tell.
    pub when: Vec<Vec<Need>>,
    /// What a witness with no circumstances needs all the same, if that has been tried. No baseline
    /// holds these.
    pub particulars: Option<Vec<&'static str>>,
    /// Those that are at fault.
    pub functions: BTreeSet<Function>,
    /// Those whose answers show it.
    pub seen_in: BTreeSet<Function>,
    /// For some of those, further settings that it has never shown without.
    pub only: BTreeMap<Function, Vec<Need>>,
    pub witness: Case,
    pub expected: String,
    pub observed: String,
}

#[derive(Clone)]
pub struct Cause {
    pub block: Block,
    pub known: bool,
    /// The witness, as it fails now.
    pub shown: FailingCase,
    /// The same through a stream function, if one shows it and that has been tried.
    pub streamed: Option<FailingCase>,
}

impl Cause {
    pub fn new(block: Block, known: bool, shown: FailingCase) -> Self {
        Self { block, known, shown, streamed: None }
    }

    pub fn citation(&self) -> Citation {
        self.block.citation(self.block.broken.rule, &self.shown.finding, &self.shown.case.steps)
    }
}

/// An entry of a baseline that no longer fails.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Stale {
    pub rule: &'static str,
    pub function: &'static str,
    /// The cause's id, or in format 1 the case's name.
    pub case: String,
    pub observed: String,
}

/// The rule that a breach breaks, once it is known what it needs.
pub fn rule_for(finding: &Finding, needs: &[Need]) -> Rule {
    let BrokenRule { rule, symptom } = finding.mismatch.broken;
    let open = symptom.class() == SymptomClass::Answer && rule.counts();
    needs.iter().filter(|_| open).find_map(|need| need.rule(finding)).unwrap_or(rule)
}

impl Block {
    pub fn new(witness: &FailingCase, needs: Option<Vec<Need>>) -> Self {
        let rule = rule_for(&witness.finding, needs.as_deref().unwrap_or_default());
        let functions: BTreeSet<_> = witness.functions().into_iter().collect();
        Self {
            id: String::new(),
            note: String::new(),
            broken: BrokenRule { rule, symptom: witness.symptom() },
            symptoms: [witness.symptom()].into(),
            when: needs.into_iter().collect(),
            particulars: None,
            seen_in: functions.clone(),
            functions,
            only: BTreeMap::new(),
            witness: witness.case.clone(),
            expected: witness.finding.mismatch.expected.clone(),
            observed: witness.finding.mismatch.observed.clone(),
        }
    }

    /// The witness with what it once gave, for a target on which it cannot be seen.
    pub fn recorded(&self) -> FailingCase {
        let (mut calls, last) =
            (self.witness.actions().map(|it| &it.call), self.witness.steps.last());
        let call = match last {
            Some(Step::Reread) => calls.find(|it| it.function.static_slot().is_some()),
            _ => calls.rfind(|it| self.seen_in.contains(&it.function)),
        };
        let call = call.cloned().unwrap_or(Call::new(Function::SYSCONF));
        let mismatch = mismatch(self.broken, &self.expected, &self.observed);
        let finding = Finding { event: 0, call, content: None, after_erange: false, mismatch };
        FailingCase::new(self.witness.clone(), finding)
    }

    /// The verdict on one of its breaches, which breaks `rule` at the last of `steps`.
    pub fn citation(&self, rule: Rule, finding: &Finding, steps: &[Step]) -> Citation {
        let (shown, symptom) = (finding.call.function, finding.mismatch.broken.symptom);
        let called = |step: &Step| step.actions().iter().map(|it| it.call.function).collect();
        let others: Vec<_> = match symptom.output {
            Output::Threads => steps.last().map(called).unwrap_or_default(),
            Output::Kept => {
                let later = steps.iter().rev().flat_map(called);
                later.filter(|it| self.functions.contains(it)).take(1).collect()
            }
            _ => Vec::new(),
        };
        let citation = match finding.call.route.is_to_module() {
            true => BrokenRule { rule, symptom }.citation_in_module(shown),
            false => BrokenRule { rule, symptom }.citation(shown, &others),
        };
        let needs = |wanted: fn(&Need) -> bool| self.needs().iter().any(wanted);
        let is_about_file = symptom.class() == SymptomClass::Answer && rule != Rule::KeyMatches;
        match () {
            _ if citation.verdict != Verdict::Violation => citation,
            _ if needs(|it| it.id() == "negative-count") => {
                Citation::hazard("No page gives a negative count a meaning")
            }
            _ if needs(|it| it.id() == "no-setent") => {
                Citation::hazard("The glibc manual lets such a call fail")
            }
            _ if needs(|it| it.is_bad_reply()) => {
                Citation::hazard("No page says what to make of a bad reply")
            }
            _ if needs(|it| it.is_cancellation()) && !shown.is_in_posix() => Citation::hazard(
                &format!("The rules of cancellation are POSIX's, which lacks {shown}"),
            ),
            _ if !is_about_file => citation,
            _ if needs(|it| it.is_undefined()) => Citation::hazard("No page defines such a line"),
            _ if needs(|it| it.is_length())
                && matches!(shown.shape(), Shape::Getpw | Shape::Cuserid) =>
            {
                Citation::hazard(&format!("No page fixes a length that {shown} must cope with"))
            }
            _ => citation,
        }
    }

    /// The circumstances of the witness.
    pub fn needs(&self) -> &[Need] {
        self.when.first().map_or(&[], Vec::as_slice)
    }

    /// Whether its witness needs an earlier call.
    pub fn has_history(&self) -> bool {
        self.needs().iter().any(|it| it.kind() == Kind::History)
    }

    /// Whether experiments have found it to need no circumstance.
    pub fn needs_nothing(&self) -> bool {
        self.when.first().is_some_and(Vec::is_empty)
    }

    /// The same, and no particular data either.
    pub fn is_unconditional(&self) -> bool {
        self.needs_nothing() && self.particulars.as_ref().is_some_and(Vec::is_empty)
    }

    /// Whether it is a hang that has to be waited for. A lock that a cancelled thread has left
    /// behind is seen at once.
    pub fn is_slow_hang(&self) -> bool {
        self.broken.symptom.kind == FailureKind::Hang
            && !self.needs().iter().any(|it| it.is_cancellation())
    }

    /// The functions at fault, if the rule is about calls other than the one that shows it.
    pub fn culprits(&self) -> Option<&BTreeSet<Function>> {
        let harms = matches!(
            self.broken.rule,
            Rule::LookupKeepsPosition | Rule::RewindRestarts | Rule::ResultKept
        );
        (harms || is_joint(self.broken.symptom)).then_some(&self.functions)
    }

    pub fn shows_in(&self, trial: &FailingCase) -> bool {
        trial.symptom().output == Output::Kept
            || trial.functions().iter().any(|it| self.seen_in.contains(it))
    }

    /// Whether it has shown in the trial's function, and in such a way.
    pub fn is_like(&self, trial: &FailingCase) -> bool {
        self.symptoms.iter().any(|it| it.class() == trial.symptom().class()) && self.shows_in(trial)
    }

    /// Notes that the trial's breach is one of this cause's.
    pub fn credit(&mut self, trial: &FailingCase) {
        if trial.broken().rule == Rule::DialectPredicts {
            return;
        }
        if !self.symptoms.iter().any(|it| it.implies(trial.symptom())) {
            self.symptoms.insert(trial.symptom());
        }
        if !is_joint(trial.symptom()) {
            let is_innocent = self.exonerates(trial.symptom(), trial.finding.mismatch.basis);
            self.seen_in.insert(trial.function());
            if self.culprits().is_none() && !self.is_delayed() && !is_innocent {
                self.functions.insert(trial.function());
            }
        }
    }

    /// The same for a trial in which an experiment has singled out `function`.
    pub fn credit_to(&mut self, function: Function, trial: &FailingCase) {
        self.credit(trial);
        if is_joint(trial.symptom()) {
            self.functions.insert(function);
            self.seen_in.insert(function);
        }
    }

    /// Takes in another cause that has turned out to be this one.
    pub fn absorb(&mut self, other: &Self) {
        self.symptoms.extend(&other.symptoms);
        // Calls that only a special case needs beforehand are not at fault here.
        let history =
            |it: &Self| it.needs().iter().filter(|need| need.kind() == Kind::History).count();
        let special = history(other) > history(self) && self.culprits().is_none();
        // Whatever is called after memory has been damaged may suffer.
        let mut earlier = other.witness.actions().rev().skip(1).map(|it| it.call.function);
        let suffers = self.broken.symptom.class() == SymptomClass::Memory
            && history(other) > 0
            && earlier.any(|it| self.functions.contains(&it));
        if !suffers && !self.exonerates(other.broken.symptom, other.functions.iter().copied()) {
            self.functions.extend(if special { &other.seen_in } else { &other.functions });
        }
        self.seen_in.extend(&other.seen_in);
        for needs in &other.when {
            let covers = |own: &&mut Vec<Need>| {
                own.iter().all(|own| needs.iter().any(|it| it.id() == own.id()))
            };
            match self.when.iter_mut().find(covers) {
                Some(own) => {
                    for own in own {
                        *own = needs
                            .iter()
                            .filter(|it| it.id() == own.id())
                            .fold(*own, |own, it| own.min(*it));
                    }
                }
                None => {
                    // The first way is the witness's, and stays.
                    let mut further = self.when.split_off(self.when.len().min(1));
                    further.retain(|own| !needs.iter().all(|it| own.contains(it)));
                    self.when.extend(further.into_iter().chain([needs.clone()]));
                }
            }
        }
    }

    /// Of functions that disagree, one that this cause shows to be wrong leaves the others innocent.
    fn exonerates(&self, symptom: Symptom, parties: impl IntoIterator<Item = Function>) -> bool {
        symptom.kind == FailureKind::Disagrees
            && self.broken.symptom.kind != FailureKind::Disagrees
            && parties.into_iter().any(|it| self.functions.contains(&it))
    }

    /// Sets `only` from all the breaches that the cause has.
    pub fn delimit(&mut self, trials: impl Iterator<Item = FailingCase>) {
        let further = |it: &Need| {
            it.kind() == Kind::Setting && self.when.iter().flatten().all(|own| own.id() != it.id())
        };
        let mut only = BTreeMap::new();
        for trial in trials.filter(|it| !is_joint(it.symptom())) {
            let needs = only
                .entry(trial.function())
                .or_insert_with(|| Need::all().filter(further).collect::<Vec<_>>());
            *needs = trial.own(std::mem::take(needs));
        }
        only.retain(|_, needs| !needs.is_empty());
        self.only = only;
    }

    /// Whether the harm was done by a call before those that show it.
    fn is_delayed(&self) -> bool {
        self.broken.symptom.class() == SymptomClass::Memory
            && !self.functions.iter().any(|it| {
                self.witness
                    .steps
                    .last()
                    .is_some_and(|step| step.actions().iter().any(|last| last.call.function == *it))
            })
    }

    /// An id made of the rule and the circumstances, or with none of those the symptom.
    pub fn natural_id(&self) -> String {
        let in_all = |has: &dyn Fn(&Need) -> bool| self.when.iter().all(|it| it.iter().any(has));
        let is_odd = |it: &Need| matches!(it.kind(), Kind::OddLine | Kind::SpecialByte);
        let word = |need: &Need| match need.kind() {
            _ if in_all(&|it| it.id() == need.id()) || !in_all(&is_odd) => need.id(),
            Kind::OddLine => "odd-line",
            Kind::SpecialByte => "special-byte",
            _ => need.id(),
        };
        let mut words: Vec<_> = self.needs().iter().map(word).collect();
        words.dedup();
        let words = words.join("+");
        format!(
            "{}/{}",
            self.broken.rule.id(),
            if words.is_empty() { self.broken.symptom.slug() } else { words }
        )
    }

    /// To follow "when", with no more than `most` of the ways to it. `None` if that is not known.
    pub fn when_text(&self, most: usize) -> Option<String> {
        let all = |needs: &Vec<Need>| match (&needs[..], self.particulars.as_deref()) {
            ([], None) => "the call is made as below; other data was not tried".into(),
            ([], Some([])) => "always".into(),
            ([], Some(particulars)) => particulars.join(", and "),
            _ => show::joined(needs.iter().map(|need| need.words()), ", and "),
        };
        let more = self.when.len().saturating_sub(most);
        let more = (more > 0).then(|| format!("in {}", show::count(more, "other way")));
        let ways = self.when.iter().take(most).map(all).chain(more);
        (!self.when.is_empty()).then(|| show::joined(ways, "; or "))
    }

    /// What reports and baselines are sorted by: worst first.
    pub fn rank(&self) -> (Rule, &str) {
        (self.broken.rule, &self.id)
    }
}
