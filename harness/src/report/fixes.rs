//! What a report says of the baseline itself: causes that are fixed, and what a save has done.

use std::collections::BTreeSet;

use super::hints::CommandHints;
use super::layout::{FAILURE, GOOD_NEWS, NOTICE, block, function_list};
use crate::baseline::Progress;
use crate::explain::{CaseFinding, Cause};
use crate::model::show;
use crate::suite::{Recheck, RecheckState};

/// A block for each cause that is fixed or partly fixed.
pub fn progress_text(all: &[Progress]) -> String {
    let mut text = String::new();
    for progress in all {
        let Some(remains) = &progress.remains else {
            let headline =
                format!("{} no longer shows it (was: {})", progress.function, progress.observed);
            text += &block(GOOD_NEWS, "fixed", &progress.id, &headline, &[]);
            continue;
        };
        let headline = match remains.answers_sought {
            0 => "its witness no longer fails, but other calls do".into(),
            sought => {
                format!("{} of its {sought} recorded answers no longer occur", remains.answers_gone)
            }
        };
        let names: Vec<_> = remains.functions.iter().map(|function| function.name()).collect();
        let rows = [("left in", function_list(&names)), ("such as", remains.example.clone())];
        text += &block(NOTICE, "partly fixed", &progress.id, &headline, &rows);
    }
    text
}

pub fn update_remark(hints: &CommandHints) -> String {
    format!("to update the baseline: {}", hints.update())
}

/// What is said once of a baseline in an older format, unless this run has just converted it.
pub fn old_format_remark(format: u32, hints: &CommandHints) -> Option<String> {
    (format < 3 && hints.saved_to.is_none()).then(|| {
        format!(
            "the baseline is in format {format}, which records no answers, so a known cause can hide a new one;\n\
             saving it again makes it exact: {}",
            hints.update()
        )
    })
}

/// The last line of a run that has saved `count` causes. `new` are those that were not known.
pub fn saved_line<'a>(
    count: usize,
    new: impl IntoIterator<Item = &'a Cause>,
    hints: &CommandHints,
) -> String {
    let (unexplained, accepted): (Vec<&Cause>, Vec<_>) =
        new.into_iter().partition(|cause| cause.record.is_unexplained());
    let file = hints.saved_to.as_deref().unwrap_or_default();
    let mut line = format!(
        "saved {} to {file}, {} newly accepted",
        show::count(count, "cause"),
        accepted.len()
    );
    if !unexplained.is_empty() {
        let ids = show::joined(unexplained.iter().map(|cause| &cause.record.id), ", ");
        line += &format!(
            "\nnot saved, since no experiment explained them, so a check may fail on: {ids}"
        );
    }
    line
}

/// The rows that say which functions still give a wrong answer, and what one of them is.
fn left_rows(findings: &[CaseFinding]) -> Vec<(&'static str, String)> {
    let Some(first) = findings.first() else { return Vec::new() };
    let functions: BTreeSet<_> = findings.iter().map(|found| found.finding.function()).collect();
    let names: Vec<_> =
        functions.iter().map(|&function| first.finding.call.called(function)).collect();
    let is_witness = first.case_name().starts_with("baseline/");
    let fault = first.steps().last().and_then(|step| step.actions().first()?.fault);
    vec![
        ("left in", if names.len() > 1 { function_list(&names) } else { String::new() }),
        ("case", if is_witness { String::new() } else { first.case_name().into() }),
        ("call", first.finding.call.to_string()),
        ("fault", fault.map(|fault| fault.describe()).unwrap_or_default()),
        ("expected", first.finding.mismatch.expected.clone()),
        ("observed", first.finding.mismatch.observed.clone()),
    ]
}

/// The output of `pwconform recheck`.
pub fn recheck_text(rechecks: &[Recheck], hints: &CommandHints) -> String {
    let mut text = String::new();
    let (mut fixed, mut partly_fixed, mut remaining) = (0, 0, 0);
    for Recheck { cause, state } in rechecks {
        text += &match state {
            RecheckState::Fixed { instead } if instead.is_empty() => {
                fixed += 1;
                block(GOOD_NEWS, "fixed", &cause.id, "it no longer shows", &[])
            }
            RecheckState::Fixed { instead } => {
                fixed += 1;
                let headline =
                    "but its witness now shows another fault; `pwconform check` explains that";
                block(GOOD_NEWS, "fixed", &cause.id, headline, &left_rows(instead))
            }
            RecheckState::PartlyFixed(left) => {
                partly_fixed += 1;
                let headline = "a witness no longer fails as it did, but the cause still shows";
                block(NOTICE, "partly fixed", &cause.id, headline, &left_rows(left))
            }
            RecheckState::Remains(left) => {
                remaining += 1;
                block(FAILURE, "remains", &cause.id, "its witness still fails", &left_rows(left))
            }
            RecheckState::FunctionGone => {
                remaining += 1;
                let headline = "the target no longer has a function that it involves";
                block(FAILURE, "gone", &cause.id, headline, &[])
            }
            RecheckState::NotRun(why) => block(NOTICE, "not run", &cause.id, why, &[]),
        };
    }
    if fixed + partly_fixed > 0 {
        text += &(update_remark(hints) + "\n");
    }
    text + &format!("{fixed} fixed, {partly_fixed} partly fixed, {remaining} not fixed\n")
}
