//! Which wrong answers are a fault's doing.

use std::collections::HashSet;

use super::outcome::Outcome;
use super::{Breach, Rule, grouplist, lookup, walk};
use crate::function::{Function, Shape};
use crate::transcript::{Event, Observed, Run, Value};

/// What a case's runs with no fault got wrong.
#[derive(Default)]
pub struct Control {
    pub rules: HashSet<(Rule, Function)>,
    /// For walks, the function and the entry that was due, since a fault can change which rule speaks.
    pub answers: HashSet<(Function, String)>,
}

impl Control {
    pub fn answer(breach: &Breach, run: &Run) -> Option<(Function, String)> {
        let called = run[breach.place.1]
            .observed()
            .filter(|it| it.call.function.is_walk() && breach.rule.is_about_content())?;
        Some((called.call.function, breach.expected.clone()))
    }

    fn has(&self, breach: &Breach, run: &Run) -> bool {
        self.rules.contains(&(breach.rule, breach.function))
            || Self::answer(breach, run).is_some_and(|answer| self.answers.contains(&answer))
    }
}

/// A wrong answer during or after a fault, where the control was right, is the fault's doing.
pub fn blame_fault(breach: Breach, run: &Run, first: usize, control: &Control) -> Breach {
    if breach.place.1 < first || !breach.rule.is_about_content() || control.has(&breach, run) {
        return breach;
    }
    let calls = || run[first..=breach.place.1].iter().rev().filter_map(Event::observed);
    // An error is a likelier cause than short reads, even if it came earlier.
    let struck = || calls().filter_map(Observed::struck);
    let Some(fault) = struck().find(|fault| fault.errno().is_some()).or(struck().next()) else {
        return breach;
    };
    // A walk that has failed before may be suffering from that, whatever strikes now.
    let failed = |it: &Observed| {
        it.call.function.is_walk()
            && it.injected().is_some()
            && Outcome::of(it) != Outcome::Short
            && it.seen.value == Value::None
    };
    let restarts = |it: &&Observed| {
        matches!(it.call.function.shape(), Shape::Close | Shape::Rewind)
            && it.call.function.db() == breach.function.db()
            && breach.function.shape() == Shape::Next
    };
    let earlier = calls().skip(1).take_while(|it| !restarts(it)).find(|it| {
        breach.function.is_walk() && it.call.function.db() == breach.function.db() && failed(it)
    });
    let fault = earlier.and_then(|it| it.fault).map_or(fault, |earlier| earlier.0);
    let during = calls().next().filter(|it| earlier.is_none() && it.fault == Some((fault, true)));
    let empty = during.is_some_and(|it| it.seen.value == Value::None);
    let (rule, summary, observed) = match (during, breach.function.shape()) {
        _ if fault.errno().is_none() => (
            Rule::ShortReadsHandled,
            "gives a wrong answer when reads are short",
            "a wrong answer when",
        ),
        (None, _) => (
            Rule::RecoversAfterError,
            "skips, repeats or invents an entry after a failure has passed",
            "a wrong answer after",
        ),
        (_, Shape::GroupList) => {
            (Rule::GroupListErrorReported, grouplist::HIDES_ERROR, "a shorter list when")
        }
        (_, Shape::Next | Shape::Read) if empty => {
            (Rule::ErrorReported, walk::HIDES_ERROR, "the end when")
        }
        _ if empty => (Rule::ErrorReported, lookup::HIDES_ERROR, "a miss when"),
        _ => (
            Rule::ErrorReported,
            "gives a wrong answer instead of reporting a failure",
            "a wrong answer when",
        ),
    };
    let expected = format!(
        "{}{}",
        if during.is_some() && fault.errno().is_some() { "an error, or " } else { "" },
        breach.expected
    );
    Breach {
        rule,
        summary,
        expected,
        observed: format!("{observed} {}: {}", fault.describe(), breach.observed),
        ..breach
    }
}
