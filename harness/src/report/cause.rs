//! A cause in words: its headline, its circumstances and its rows.

use super::c;
use super::layout::Row;
use super::witness::witness_rows;
use crate::explain::{Cause, Circumstance, FailingCase};
use crate::model::function::Function;
use crate::model::libc::Libc;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};

fn in_words(circumstances: &[Circumstance], joint: &str) -> String {
    show::joined(circumstances.iter().map(|circumstance| circumstance.words()), joint)
}

impl Cause {
    /// The function that the headline names.
    pub fn function(&self) -> Function {
        self.blamed_in(&self.shown)
    }

    /// The last function of the witness that is at fault.
    fn blamed_in(&self, witness: &FailingCase) -> Function {
        // An overwritten result is the fault of the later call, and never of its own.
        let own = Some(witness.function()).filter(|_| witness.symptom().output != Output::Kept);
        let called = witness.case.actions().rev().map(|action| action.call.function);
        let mut candidates = own.into_iter().chain(called);
        candidates
            .find(|function| self.record.functions.contains(function))
            .unwrap_or(witness.function())
    }

    /// The function's name, which in a module is that of the entry point.
    pub fn name(&self, function: Function) -> &'static str {
        self.shown.finding.call.called(function)
    }

    /// The names of the functions at fault.
    pub fn function_names(&self) -> Vec<&'static str> {
        self.record.functions.iter().map(|&function| self.name(function)).collect()
    }

    /// The same without the one that the headline names.
    pub fn other_function_names(&self) -> Vec<&'static str> {
        let mut names = self.function_names();
        names.retain(|&name| name != self.name(self.function()));
        names
    }

    /// The worst thing that happens.
    pub fn summary(&self) -> String {
        self.summary_of(&self.shown)
    }

    /// What happens in one of its witnesses.
    pub fn summary_of(&self, witness: &FailingCase) -> String {
        let symptom = witness.symptom();
        let blamed = self.name(self.blamed_in(witness));
        let own = self.name(witness.function());
        let has_services = witness.case.service_changes().next().is_some();
        let words = match (symptom.output, symptom.kind) {
            (Output::Entry, FailureKind::Invented) if has_services => {
                "returns an entry that nsswitch.conf does not lead to"
            }
            _ => symptom.summary(),
        };
        if symptom.kind == FailureKind::Absent {
            format!("{}: absent", show::joined(&self.record.functions, ", "))
        } else if blamed == own || symptom.output == Output::Kept {
            format!("{blamed} {words}")
        } else {
            format!("after {blamed}, {own} {words}")
        }
    }

    /// The summary, with the circumstances unless it names them itself.
    pub fn title(&self) -> String {
        let named_count = usize::from(self.shown.symptom().names_its_circumstance());
        match self.record.circumstances() {
            all if all.len() <= named_count => self.summary(),
            all => format!("{} when {}", self.summary(), in_words(all, " and ")),
        }
    }

    /// Its reproducer on `libc`.
    pub fn program(&self, libc: &Libc) -> String {
        let simplest = self.with_simplest_witness();
        let (witness, title) = (&simplest.shown, simplest.title());
        c::short_program(libc, witness, &title)
            .unwrap_or_else(|| c::general_program(libc, witness, &title, None))
    }

    /// Words that follow "when". `None` if no experiment has been made.
    pub fn when(&self) -> Option<String> {
        let one_way = |circumstances: &Vec<Circumstance>| match (
            &circumstances[..],
            self.needed_data.as_deref(),
        ) {
            ([], None) => "with the data below; other data was not tried".into(),
            ([], Some([])) => "always".into(),
            ([], Some(needed)) => needed.join(", and "),
            (all, _) => in_words(all, ", and "),
        };
        let ways: Vec<_> = self.record.when.iter().map(one_way).collect();
        (!ways.is_empty()).then(|| ways.join("; or "))
    }

    /// The impact, the circumstances, the witness of the worst impact, and the other impacts.
    pub fn rows(&self) -> Vec<Row> {
        let mut rows = Vec::new();
        if self.record.rule.can_fail_run() {
            rows.push(("impact", self.shown.symptom().impact().name().into()));
            let unexplained =
                "unexplained: it did not show again, or no time was left for experiments";
            rows.push(("when", self.when().unwrap_or(unexplained.into())));
        }
        rows.extend(witness_rows(&self.shown, self.record.circumstances()));
        for other in &self.also_shown {
            rows.push((
                "also",
                format!("{} ({})", self.summary_of(other), other.symptom().impact().name()),
            ));
        }
        rows
    }
}
