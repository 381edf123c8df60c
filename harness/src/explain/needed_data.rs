//! Keeps a report from saying "always" of a fault that needs data which no circumstance describes.

use super::cause::CauseRecord;
use super::circumstances::{fewer_entries, fewer_members};
use super::edit;
use super::experiment::run_last_step;
use super::failing_case::FailingCase;
use super::runner::{Runner, Task};
use crate::model::case::{Call, Case, Content, DEFAULT_UID};
use crate::model::error::Result;
use crate::model::function::Function;

type Change = fn(&mut Case, &FailingCase);

/// Words that follow "when", and a change after which they no longer hold of the witness.
const CHANGES: [(&str, Change); 7] = [
    ("the buffer has the size below", use_default_sizes),
    ("cuserid is given a buffer", |case, _| set_cuserid_size(case, 0)),
    ("cuserid is given no buffer", |case, _| set_cuserid_size(case, 1)),
    ("the file has more than one entry", keep_one_entry),
    ("a group has more than one member", |case, _| fewer_members(case, 2)),
    ("the ids are those below (it goes when each is raised by 1)", raise_ids),
    ("the names and fields are those below (it goes when they are changed)", change_texts),
];

fn use_default_sizes(case: &mut Case, _: &FailingCase) {
    for call in edit::calls(case).filter(|call| call.function.is_sized()) {
        call.size = Call::new(call.function).size;
    }
}

fn set_cuserid_size(case: &mut Case, size: u64) {
    for call in edit::calls(case).filter(|call| call.function == Function::CUSERID) {
        call.size = size;
    }
}

fn keep_one_entry(case: &mut Case, witness: &FailingCase) {
    for content in case.contents_mut() {
        *content = Content::new(content.db, fewer_entries(content, 2, &witness.finding));
    }
}

fn raise_ids(case: &mut Case, _: &FailingCase) {
    // The worker's own uid cannot change, and no other id may become it.
    let is_movable = |id: &u32| !(DEFAULT_UID - 1..=DEFAULT_UID).contains(id);
    let ids = edit::all_ids(case).into_iter().filter(is_movable);
    edit::replace_ids(case, false, &ids.map(|id| (id, id.saturating_add(1))).collect());
}

fn change_texts(case: &mut Case, _: &FailingCase) {
    edit::each_text(case, false, |text, _| match text {
        [] => Vec::new(),
        text => [b"p", text, b"q"].concat(),
    });
}

/// For a cause with no circumstances, what its witness cannot do without all the same. `None` if
/// the cause has circumstances, or if not every change could be tried.
pub fn needed_data(
    runner: &mut dyn Runner,
    cause: &CauseRecord,
    witness: &FailingCase,
) -> Result<Option<Vec<&'static str>>> {
    let has_no_circumstances = cause.when.first().is_some_and(Vec::is_empty);
    if !has_no_circumstances || runner.facts().own_data().is_some() {
        return Ok(None);
    }
    runner.begin(Task::ShrinkWitness);
    let mut needed = Vec::new();
    for (words, change) in CHANGES {
        let mut case = witness.case.clone();
        change(&mut case, witness);
        if case == witness.case {
            continue;
        }
        if runner.must_stop() {
            return Ok(None);
        }
        // Other data may give other wrong values, and with them another symptom of the same output.
        let outcome = run_last_step(runner, case)?;
        let stays = outcome.findings.iter().any(|(finding, _)| {
            finding.rule().can_fail_run() && finding.symptom().output == witness.symptom().output
        });
        if !stays {
            needed.push(words);
        }
    }
    Ok(Some(needed))
}
