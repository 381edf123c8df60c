//! A cause: a rule, and the circumstances that it takes to break it.

use std::collections::BTreeSet;

use super::circumstances::Circumstance;
use super::failing_case::{FailingCase, is_of_whole_step};
use super::locate::Site;
use super::verdict::Grounds;
use crate::judge::{Finding, mismatch};
use crate::model::case::{Call, Case, Step};
use crate::model::citation::Citation;
use crate::model::crash::without_frame;
use crate::model::function::Function;
use crate::model::impact::Impact;
use crate::model::rule::{Rule, Verdict};
use crate::model::show;
use crate::model::symptom::{BrokenRule, Symptom, SymptomClass};

/// What is known of a cause apart from any run. A baseline holds one of these in each block.
#[derive(Clone, Debug, PartialEq)]
pub struct CauseRecord {
    pub id: String,
    /// The user's own remarks.
    pub note: String,
    pub rule: Rule,
    /// The circumstances that together bring it about. There is one such list, which may be empty.
    /// Findings that no experiment explained have none, and a block of format 2 may have several.
    pub when: Vec<Vec<Circumstance>>,
    /// Every way in which it has shown.
    pub symptoms: BTreeSet<Symptom>,
    /// The functions that are at fault.
    pub functions: BTreeSet<Function>,
    /// The functions whose answers show it.
    pub seen_in: BTreeSet<Function>,
    /// One for each impact that it has, the worst first. There is always one.
    pub witnesses: Vec<Witness>,
    /// Whether it was saved in format 2, where one block may stand for several causes.
    pub is_from_format_2: bool,
}

/// A small case that shows a cause, and what it gave.
#[derive(Clone, Debug, PartialEq)]
pub struct Witness {
    pub symptom: Symptom,
    pub case: Case,
    pub expected: String,
    pub observed: String,
}

/// A cause as one run has seen it.
#[derive(Clone)]
pub struct Cause {
    pub record: CauseRecord,
    /// Whether the baseline accepts every finding of it.
    pub known: bool,
    /// The witness of its worst impact, as it fails now.
    pub shown: FailingCase,
    /// The witnesses of its other impacts.
    pub also_shown: Vec<FailingCase>,
    /// For a cause with no circumstances, what its witness needs all the same, if that was tried.
    pub needed_data: Option<Vec<&'static str>>,
    /// The witness through a stream function, if one shows it and that has been tried.
    pub streamed: Option<FailingCase>,
    /// Empty until it has been examined.
    pub details: Details,
}

/// What is found out about a cause for its report alone. None of it reaches the id, a baseline or a
/// snapshot, since it depends on how the library was built and on its heap.
#[derive(Clone, Default)]
pub struct Details {
    /// Where the witness in [`Cause::shown`] goes wrong.
    pub site: Site,
    /// The cause as a larger form of its witness shows it, if that crashes.
    pub(super) larger: Option<Box<Cause>>,
}

/// The rule that a finding breaks, now that its circumstances are known. A wrong answer that needs
/// a pipe, for example, breaks `pipe-readable` whichever field is wrong.
pub fn rule_for(finding: &Finding, circumstances: &[Circumstance]) -> Rule {
    let is_wrong_answer =
        finding.symptom().class() == SymptomClass::Answer && finding.rule().can_fail_run();
    let special = circumstances.iter().find_map(|circumstance| circumstance.rule(finding));
    special.filter(|_| is_wrong_answer).unwrap_or(finding.rule())
}

impl Witness {
    pub fn of(failing: &FailingCase) -> Self {
        Self {
            symptom: failing.symptom(),
            case: failing.case.clone(),
            expected: failing.finding.mismatch.expected.clone(),
            observed: without_frame(&failing.finding.mismatch.observed).into(),
        }
    }
}

impl CauseRecord {
    /// The cause that `witness` shows, which needs `circumstances`. Its id depends on nothing else.
    pub fn new(witness: &FailingCase, circumstances: Vec<Circumstance>) -> Self {
        let rule = rule_for(&witness.finding, &circumstances);
        let name = match &circumstances[..] {
            [] => witness.symptom().slug(),
            all => show::joined(all.iter().map(|circumstance| circumstance.id()), "+"),
        };
        // Of two functions that disagree, either may be the one that is wrong.
        let functions =
            witness.functions().into_iter().chain(witness.finding.mismatch.compared_with);
        Self {
            id: format!("{}/{name}", rule.id()),
            note: String::new(),
            rule,
            when: vec![circumstances],
            symptoms: BTreeSet::from([witness.symptom()]),
            functions: functions.collect(),
            seen_in: witness.functions(),
            witnesses: vec![Witness::of(witness)],
            is_from_format_2: false,
        }
    }

    /// Stands for the findings with the rule and symptom of `example` whose circumstances are not
    /// known: lawful differences, and wrong answers that no experiment explained.
    pub fn without_experiments(example: &FailingCase) -> Self {
        let mut record = Self { when: Vec::new(), ..Self::new(example, Vec::new()) };
        if record.rule.can_fail_run() {
            record.id += "/unexplained";
        }
        record
    }

    /// Whether it stands for wrong answers that no experiment explained.
    pub fn is_unexplained(&self) -> bool {
        self.when.is_empty() && self.rule.can_fail_run()
    }

    /// The circumstances of the witness.
    pub fn circumstances(&self) -> &[Circumstance] {
        self.when.first().map_or(&[], Vec::as_slice)
    }

    /// The symptom of the witness of its worst impact.
    pub fn symptom(&self) -> Symptom {
        self.witnesses[0].symptom
    }

    /// Its worst impact.
    pub fn impact(&self) -> Impact {
        self.symptom().impact()
    }

    /// The verdict on one of its findings, which breaks `rule` at the last of `steps`.
    pub fn citation(&self, rule: Rule, finding: &Finding, steps: &[Step]) -> Citation {
        let is_blamed = &|function: &Function| self.functions.contains(function);
        Grounds { rule, finding, steps, circumstances: self.circumstances(), is_blamed }.citation()
    }

    /// The verdict on a case that shows it.
    pub fn citation_of(&self, failing: &FailingCase) -> Citation {
        self.citation(self.rule, &failing.finding, &failing.case.steps)
    }

    /// Of the witnesses of one impact, the least by this is kept: one that a page forbids, and then
    /// the one in the earliest function. It does not depend on which functions are known so far.
    fn precedence(&self, witness: &FailingCase) -> (bool, Function) {
        let grounds = Grounds {
            rule: self.rule,
            finding: &witness.finding,
            steps: &witness.case.steps,
            circumstances: self.circumstances(),
            is_blamed: &|_| true,
        };
        (grounds.citation().verdict != Verdict::Violation, witness.function())
    }

    /// What reports and baselines are sorted by: the worst impact first, and what is lawful last.
    pub fn rank(&self) -> (bool, usize, &str) {
        (!self.rule.can_fail_run(), self.impact().rank(), &self.id)
    }

    /// The functions at fault, if they are called before or beside the call that shows the harm.
    pub fn blamed_earlier_calls(&self) -> Option<&BTreeSet<Function>> {
        let is_about_other_calls = matches!(
            self.rule,
            Rule::LookupKeepsPosition | Rule::RewindRestarts | Rule::ResultKept
        );
        (is_about_other_calls || is_of_whole_step(self.symptom())).then_some(&self.functions)
    }

    /// Adds the symptoms, the functions and the witnesses of further impacts that `other` has. It is
    /// a record with the same id.
    pub fn merge(&mut self, other: &Self) {
        self.symptoms.extend(&other.symptoms);
        self.functions.extend(&other.functions);
        self.seen_in.extend(&other.seen_in);
        // Of two sizes, the smaller is enough to bring it about.
        for own in self.when.iter_mut().take(1).flatten() {
            if let Some(same) = other.circumstances().iter().find(|same| same.is(*own)) {
                own.least = own.least.min(same.least);
            }
        }
        for witness in &other.witnesses {
            let impact = witness.symptom.impact();
            if self.witnesses.iter().all(|own| own.symptom.impact() != impact) {
                self.witnesses.push(witness.clone());
            }
        }
        self.witnesses.sort_by_key(|witness| witness.symptom.impact().rank());
    }

    /// The first witness with what it once gave, for a target on which it does not fail.
    pub fn as_recorded(&self) -> FailingCase {
        let Witness { symptom, case, expected, observed } = &self.witnesses[0];
        let mut calls = case.actions().map(|action| &action.call);
        let call = match case.steps.last() {
            Some(Step::Reread) => calls.find(|call| call.function.static_slot().is_some()),
            _ => calls.rfind(|call| self.seen_in.contains(&call.function)),
        };
        let finding = Finding {
            event: 0,
            call: call.cloned().unwrap_or(Call::new(Function::SYSCONF)),
            content: None,
            after_erange: false,
            extra_room: 0,
            mismatch: mismatch(
                BrokenRule { rule: self.rule, symptom: *symptom },
                expected,
                observed,
            ),
        };
        FailingCase::new(case.clone(), finding)
    }
}

impl Cause {
    /// A cause that is not known, with one witness.
    pub fn new(record: CauseRecord, shown: FailingCase) -> Self {
        Self {
            record,
            known: false,
            shown,
            also_shown: Vec::new(),
            needed_data: None,
            streamed: None,
            details: Details::default(),
        }
    }

    /// Its verdict, and the page that this rests on. The verdict is that of its witness, also where
    /// another case is shown in the place of that, so that every command gives the same.
    pub fn citation(&self) -> Citation {
        let shown = self.record.citation_of(&self.shown);
        if self.record.witnesses.iter().any(|witness| witness.case.steps == self.shown.case.steps) {
            return shown;
        }
        let recorded = self.record.citation_of(&self.record.as_recorded());
        if recorded.verdict == shown.verdict { shown } else { recorded }
    }

    /// Each witness, the worst impact first.
    pub fn witnesses(&self) -> impl Iterator<Item = &FailingCase> {
        [&self.shown].into_iter().chain(&self.also_shown)
    }

    /// Whether `candidate` would become one of its witnesses: it has a further impact, or it takes
    /// precedence. So the witness does not depend on which finding came first.
    pub fn would_take_witness(&self, candidate: &FailingCase) -> bool {
        let impact = candidate.symptom().impact();
        let mut rivals = self.witnesses().filter(|witness| witness.symptom().impact() == impact);
        rivals.all(|rival| self.record.precedence(candidate) < self.record.precedence(rival))
    }

    /// Adds the symptoms, the functions and the better witnesses of a cause with the same id.
    pub fn merge(&mut self, other: &Self) {
        self.record.merge(&other.record);
        let mut witnesses: Vec<_> = self.witnesses().chain(other.witnesses()).cloned().collect();
        witnesses.sort_by_key(|witness| {
            (witness.symptom().impact().rank(), self.record.precedence(witness))
        });
        witnesses.dedup_by_key(|witness| witness.symptom().impact());
        self.record.witnesses = witnesses.iter().map(Witness::of).collect();
        self.shown = witnesses.remove(0);
        self.also_shown = witnesses;
    }
}
