//! Chooses what the last call of a witness is held to.

use super::answer::Answer;
use super::enumeration::{Listing, moves_same_cursor};
use super::oracle::Oracle;
use super::property::{Presence, Property};
use crate::model::case::{Action, Fault, Stage, Step};
use crate::model::function::Shape;
use crate::model::symptom::{Output, SymptomClass};

/// What a right outcome of a call is.
#[derive(Clone, Debug, PartialEq)]
pub enum Expectation {
    /// The call only has to return.
    Returns,
    /// The call gives one of these answers.
    Answer(Vec<Answer>),
    /// The enumeration that starts at step `first_step`, taken to its end, gives one of `any_of`.
    Enumeration { first_step: usize, any_of: Vec<Listing> },
    /// The call has this property. If `presence` is known, it must be so too, lest a library pass
    /// by giving nothing at all.
    Property { property: Property, presence: Option<Presence> },
    /// The call is made in a thread that is cancelled. This property holds once the thread is gone.
    AfterCancellation(Property),
}

fn is_cancelled(action: &Action) -> bool {
    action.fault.is_some_and(Fault::cancels)
}

/// Returns whether the step takes the enumeration or the stream of `action` back to its start.
fn restarts(step: &Step, action: &Action) -> bool {
    let reads_stream = action.call.function.shape() == Shape::Read;
    match step {
        Step::Stage(Stage::Open { stream, .. } | Stage::Seek { stream }) => {
            reads_stream && *stream == action.call.stream
        }
        Step::Call(Action { call, .. }) => {
            let rewinds = matches!(call.function.shape(), Shape::Rewind | Shape::Close);
            !reads_stream
                && rewinds
                && !call.rewinds_in_child()
                && call.function.db() == action.call.function.db()
        }
        _ => false,
    }
}

/// Returns whether the step leaves it open what an enumeration that is under way gives next.
fn disturbs_enumeration(step: &Step) -> bool {
    matches!(step, Step::Stage(Stage::File { .. })) || step.actions().iter().any(is_cancelled)
}

/// Returns `last` as if it met an earlier outage of the daemon itself, if it may find a connection
/// that this has left dead.
fn after_outage(before: &[Step], last: &Action) -> Action {
    let uses_connection = |step: &&Step| match step {
        _ if last.call.function.is_enumeration() => restarts(step, last),
        step => step.actions().iter().any(|action| action.call.function == last.call.function),
    };
    let outage = |step: &Step| step.actions().first()?.fault.filter(|fault| fault.is_outage());
    let latest = before.iter().rposition(|step| outage(step).is_some());
    let unnoticed =
        latest.filter(|&at| !before[at + 1..].iter().any(|step| uses_connection(&step)));
    Action { fault: last.fault.or(unnoticed.and_then(|at| outage(&before[at]))), ..last.clone() }
}

impl Oracle<'_> {
    /// Returns the right outcome of `last`, when the steps `before` come between now and that call.
    pub fn expect(&self, before: &[Step], last: &Action) -> Expectation {
        let last = &after_outage(before, last);
        let function = last.call.function;
        let at_last = self.after(before);
        if is_cancelled(last) {
            return at_last.expect_after_cancellation(last);
        }

        // If `last` enumerates, these say where its enumeration was opened and first advanced.
        let after_restart = before.iter().rposition(|step| restarts(step, last)).map(|at| at + 1);
        let advances =
            |step: &Step| step.actions().iter().any(|action| moves_same_cursor(action, last));
        let first_advance =
            (after_restart.unwrap_or(0)..before.len()).find(|&at| advances(&before[at]));
        let first_step = first_advance.unwrap_or(before.len());
        // The first call on a file of one line at most can be judged by itself, as a lookup is.
        let stands_alone = !function.is_enumeration()
            || (first_advance.is_none()
                && !last.all
                && !self.allowances.any_order
                && at_last.content(last).lines().len() <= 1);

        if let Some(property) = at_last.property(last) {
            let presence =
                if function.yields_entry() && stands_alone { at_last.presence(last) } else { None };
            return Expectation::Property { property, presence };
        }
        let is_disturbed = function.is_enumeration()
            && before[after_restart.unwrap_or(first_step)..].iter().any(disturbs_enumeration);
        let is_about_answer = self.broken.symptom.class() == SymptomClass::Answer;
        let has_no_answer =
            matches!(function.shape(), Shape::Rewind | Shape::Close | Shape::Sysconf);
        if (is_disturbed && !is_about_answer) || has_no_answer || at_last.file(last).is_none() {
            Expectation::Returns
        } else if stands_alone {
            Expectation::Answer(at_last.answers(last))
        } else {
            let (earlier, during) = before.split_at(first_step);
            let any_of = self.after(earlier).listings(during, last);
            Expectation::Enumeration { first_step, any_of }
        }
    }

    fn expect_after_cancellation(&self, action: &Action) -> Expectation {
        if let Some(descriptors) = self.descriptors(action.call.function) {
            Expectation::AfterCancellation(Property::Descriptors(descriptors))
        } else if self.broken.symptom.output == Output::Cancellation {
            let must_return = action.fault == Some(Fault::CancelDisabled);
            Expectation::AfterCancellation(Property::CancellationStateKept { must_return })
        } else {
            Expectation::Returns
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::judge::expectation::{Descriptors, Entries};
    use crate::model::case::{parse, read_record};
    use crate::model::entry::Entry;
    use crate::model::function::Db;
    use crate::model::libc::Facts;
    use crate::model::rule::Rule;
    use crate::model::symptom::{BrokenRule, FailureKind};

    const ALTERED: BrokenRule = Rule::FieldExact.by(Output::Shell, FailureKind::Altered);
    const ANN: &str = "ann:x:1:1::/:/bin/sh";
    const BO: &str = "bo:x:2:2::/:/bin/sh";

    /// Returns the expectation for the last of `steps`, with `ANN` and `BO` in passwd.
    fn expectation(broken: BrokenRule, steps: &str) -> Expectation {
        let text = format!("pwconform-case 1\npasswd {ANN}\npasswd {BO}\n{steps}\n");
        let case = parse("test", "test.case", text.as_bytes()).unwrap();
        let Some((Step::Call(last), before)) = case.steps.split_last() else {
            panic!("the last step is not a call");
        };
        Oracle::new(&Facts::default(), &case, broken).expect(before, last)
    }

    fn user(line: &str) -> Entry {
        read_record(Db::Passwd, line.as_bytes()).unwrap()
    }

    #[test]
    fn a_lookup_must_give_its_entry() {
        let answers = vec![Answer::Entry(user(BO))];
        assert_eq!(expectation(ALTERED, "getpwuid 2"), Expectation::Answer(answers));
    }

    #[test]
    fn a_reentrant_miss_must_return_zero() {
        let answers = vec![Answer::NoEntry { status: 0 }];
        assert_eq!(expectation(ALTERED, "getpwuid_r 3"), Expectation::Answer(answers));
    }

    #[test]
    fn a_small_buffer_allows_erange_unless_erange_is_the_finding() {
        let answers = vec![Answer::Entry(user(ANN)), Answer::Returns(libc::ERANGE)];
        assert_eq!(expectation(ALTERED, "getpwuid_r 1 size=64"), Expectation::Answer(answers));

        let refused = Rule::ErangeMonotonic.by(Output::Entry, FailureKind::RefusesEnoughRoom);
        let answers = vec![Answer::Entry(user(ANN))];
        assert_eq!(expectation(refused, "getpwuid_r 1 size=64"), Expectation::Answer(answers));
    }

    #[test]
    fn a_failing_read_allows_an_error_but_not_a_miss() {
        let answers = vec![Answer::Entry(user(ANN)), Answer::Error { errno_before: libc::EDOM }];
        let expected = Expectation::Answer(answers);
        assert_eq!(expectation(ALTERED, "getpwuid 1 fault=read:1:EIO"), expected);
    }

    #[test]
    fn an_enumeration_is_judged_from_its_last_rewind() {
        let listing = Listing { entries: Entries::Exactly(vec![user(ANN), user(BO)]), end: None };
        let expected = Expectation::Enumeration { first_step: 2, any_of: vec![listing] };
        assert_eq!(expectation(ALTERED, "getpwent\nsetpwent\ngetpwent\ngetpwent"), expected);
    }

    #[test]
    fn a_miss_that_must_keep_errno_must_still_be_a_miss() {
        let broken = Rule::MissKeepsErrno.by_setting(Output::Errno, libc::ENOENT);
        let property = Property::ErrnoKeptOnMiss(libc::EDOM);
        let expected = Expectation::Property { property, presence: Some(Presence::NotFound) };
        assert_eq!(expectation(broken, "getpwuid 3"), expected);
    }

    #[test]
    fn an_enumeration_may_keep_one_descriptor_until_it_is_closed() {
        let leaked = Rule::FieldExact.by(Output::Descriptor, FailureKind::Leaked);
        let at_most = |count| Expectation::Property {
            property: Property::Descriptors(Descriptors::AtMost(count)),
            presence: None,
        };
        assert_eq!(expectation(leaked, "getpwent"), at_most(1));
        assert_eq!(expectation(leaked, "getpwent\nendpwent"), at_most(0));
    }
}
