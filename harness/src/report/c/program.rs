//! Writes the reproducer for a finding: the witness's steps, and a check of the last one.

use super::check::Check;
use super::declaration::declaration_program;
use super::fault::set_limit;
use super::recording::prediction_program;
use super::threads::only_reads_streams;
use super::writer::Writer;
use crate::explain::{Contrast, FailingCase};
use crate::judge::Finding;
use crate::model::case::{Action, Case, Fault, Step};
use crate::model::function::Function;
use crate::model::libc::Libc;
use crate::model::rule::Rule;
use crate::model::symptom::{BrokenRule, FailureKind, Output, Symptom};
use crate::model::transcript::MOST_MEMORY;

/// A stream that threads share is made this long, so that they meet on one CPU too.
const SHARED_STREAM_SIZE: usize = 4 << 20;

/// Returns a program that exits 0 if the witness's last step has a right outcome, and 1 if not.
/// `title` says what is wrong. With a `contrast`, a failure also shows that.
pub fn general_program(
    libc: &Libc,
    witness: &FailingCase,
    title: &str,
    contrast: Option<&Contrast>,
) -> String {
    let about = format!("{title}. Seen on {}.", libc.label);
    let case = &witness.case;
    let rule = witness.finding.rule();
    let symptom = witness.symptom();
    if rule == Rule::DialectPredicts {
        return prediction_program(libc, witness, &about);
    }
    if symptom.kind == FailureKind::Undeclared {
        return declaration_program(libc, witness.function(), &about);
    }

    let mut writer = Writer::new(libc, case, BrokenRule { rule, symptom });
    if threads_share_a_stream(case) && writer.subject.uses_only_streams() {
        writer.stream_copies = SHARED_STREAM_SIZE / (case.size() + 1) + 1;
    }
    writer.set_up(may_crash_or_hang(case, symptom));
    if symptom.is_out_of_memory() {
        writer.limit_memory();
    }
    let check = match (symptom.output, symptom.kind) {
        (Output::Descriptor, FailureKind::Leaked) => Some(writer.descriptor_leak_check(witness)),
        _ => writer.witness_check(&witness.finding),
    };
    match (check, contrast) {
        (Some(check), Some(contrast)) => writer.assert_and_contrast(&check, contrast),
        (Some(check), None) => writer.assert_and_end(&check),
        (None, _) => {
            writer.source.paragraph();
            writer.source.comment("All is right if the program gets this far.");
            writer.return_success();
        }
    }
    writer.finish(&about)
}

fn threads_share_a_stream(case: &Case) -> bool {
    let Some(Step::Threads(plan)) = case.steps.last() else { return false };
    plan.actions.len() > 1 && only_reads_streams(plan)
}

/// Returns whether the calls, or reading their results, may kill the process or never end.
fn may_crash_or_hang(case: &Case, symptom: Symptom) -> bool {
    let is_harsh = |fault: Fault| fault.cancels() || matches!(fault, Fault::Memory { .. });
    let damages_array = symptom.output == Output::Array && symptom.kind != FailureKind::Untouched;
    matches!(symptom.output, Output::Process | Output::Threads | Output::Kept)
        || symptom.kind == FailureKind::Unreadable
        || damages_array
        || case.actions().any(|action| action.fault.is_some_and(is_harsh))
}

/// Returns the case's steps that make no call, and then the call of `function` with the least
/// room. Of two counts that disagree, that call's is the one to check.
fn with_only_the_tightest_call(case: &Case, function: Function) -> Vec<Step> {
    let calls = case.actions().filter(|action| action.call.function == function);
    let tightest = calls.min_by_key(|action| action.call.size);
    let mut steps: Vec<_> =
        case.steps.iter().filter(|step| step.actions().is_empty()).cloned().collect();
    steps.extend(tightest.map(|action| Step::Call(Action { grow: false, ..action.clone() })));
    steps
}

impl Writer<'_> {
    /// Keeps a call that allocates without end from taking the machine's memory.
    fn limit_memory(&mut self) {
        self.source.include("sys/resource.h");
        let bytes = format!("({} * 1024 * 1024)", MOST_MEMORY >> 20);
        let limit = self.source.constant("MAX_MEMORY", bytes, "No call should need this much.");
        self.source.statement(set_limit("RLIMIT_DATA", limit, limit));
    }

    /// Writes all of the case's steps. Returns the check that ends the program, if one is left.
    fn witness_check(&mut self, finding: &Finding) -> Option<Check> {
        let steps = &self.case.steps;
        let function = finding.function();
        let disagrees = finding.symptom().kind == FailureKind::Disagrees;
        match steps.split_last()? {
            (Step::Reread, _) => self.kept_result_check(steps, function),
            _ if disagrees && function.yields_entry() => {
                self.agreement_check(steps, finding.mismatch.compared_with)
            }
            (Step::Threads(plan), before) => {
                self.unchecked_steps(before);
                self.checked_threads(plan);
                None
            }
            (Step::Soak(plan), before) => {
                self.unchecked_steps(before);
                if self.symptom.output == Output::Memory {
                    return Some(self.leak_check(plan));
                }
                self.checked_soak(plan, function);
                None
            }
            _ if disagrees => {
                self.last_call_check(&with_only_the_tightest_call(self.case, function))
            }
            _ => self.last_call_check(steps),
        }
    }
}
