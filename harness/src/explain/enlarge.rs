//! Tries larger forms of a witness whose wrong answer may come of memory corruption.
//!
//! A witness is as small as it can be, and a small overflow only garbles the data next to it. The
//! same overflow on more data crashes, and that is what a report should say first.

use std::collections::BTreeSet;

use super::cause::{Cause, CauseRecord};
use super::covers::{Removal, remove_each};
use super::edit::{self, NAME};
use super::experiment::run_last_step;
use super::failing_case::FailingCase;
use super::runner::{Runner, Task};
use super::variants::variants;
use crate::model::case::{Case, Step};
use crate::model::error::Result;
use crate::model::function::{Db, Function, Shape};
use crate::model::impact::Impact;
use crate::model::symptom::{FailureKind, Symptom};

/// Adds this many members or bytes to the lines of a case.
type Growth = fn(&mut Case, usize);

const GROWTHS: [Growth; 2] = [add_members, lengthen_fields];

/// How many members or bytes are added. The first amount overflows a small allocation, and the
/// second also runs past the spare memory that an allocator keeps.
const AMOUNTS: [usize; 2] = [1000, 30_000];

/// Each line of a witness grows, so one with more lines than this is large enough already.
const MOST_LINES: usize = 4;

fn add_members(case: &mut Case, count: usize) {
    edit::each_line(case, false, |line| {
        if line.db == Db::Group && !line.members.is_empty() {
            line.members.extend((1..=count).map(|number| format!("m{number}").into_bytes().into()));
        }
    });
}

/// Names stay as they are, so that each key still finds its entry.
fn lengthen_fields(case: &mut Case, count: usize) {
    edit::each_line(case, false, |line| {
        for (_, text) in line.texts_mut().filter(|(index, _)| *index != NAME) {
            text.to_mut().extend(vec![b'x'; count]);
        }
    });
}

/// A process that is killed for the memory that it takes has not crashed.
fn is_crash(symptom: Symptom) -> bool {
    !symptom.is_out_of_memory()
        && matches!(
            symptom.kind,
            FailureKind::Signal | FailureKind::Reported | FailureKind::Corrupted
        )
}

/// Whether the symptom could come from memory corruption, although its impact is not `Memory` yet:
/// the answer is garbled, or the process aborts, as it does when its allocator finds damage.
fn may_be_corruption(symptom: Symptom) -> bool {
    use FailureKind::*;
    let is_garbled = matches!(symptom.kind, WrongKey | Invented | Altered | Empty | Zero);
    symptom.impact() != Impact::Memory
        && (is_crash(symptom) || (is_garbled && symptom.output.is_answer()))
}

/// Runs the case, and gives it back if its last step crashes in `function`.
fn crashes(runner: &mut dyn Runner, case: Case, function: Function) -> Result<Option<FailingCase>> {
    Ok(run_last_step(runner, case)?.best(|finding| {
        (is_crash(finding.symptom()) && finding.function() == function).then_some(0)
    }))
}

impl Cause {
    /// Enlarges one of the witnesses, and if it then crashes, returns a cause that shows the crash.
    /// That cause has the same id, and lists this cause's witnesses in `also_shown`.
    pub(super) fn enlarged(&self, runner: &mut dyn Runner) -> Result<Option<Self>> {
        // With no circumstance to remove, nothing could tie a crash to this cause.
        if self.record.circumstances().is_empty() || self.record.impact() == Impact::Memory {
            return Ok(None);
        }
        let is_suspect = |witness: &&FailingCase| {
            let line_count: usize = witness.case.contents().map(|file| file.lines().len()).sum();
            may_be_corruption(witness.symptom())
                && matches!(witness.case.steps.last(), Some(Step::Call(_)))
                && line_count <= MOST_LINES
        };
        let Some(witness) = self.witnesses().find(is_suspect) else { return Ok(None) };

        runner.begin(Task::TryOtherFunctions);
        let mut widest = Vec::new();
        for grow in GROWTHS {
            for amount in AMOUNTS {
                let mut case = witness.case.clone();
                grow(&mut case, amount);
                if case == witness.case || runner.must_stop() {
                    continue;
                }
                let larger = FailingCase::new(case, witness.finding.clone());
                let crashing = self.crashes_in_each_function(runner, &larger)?;
                if crashing.len() > widest.len() {
                    widest = crashing;
                }
            }
        }
        let functions: BTreeSet<_> = widest.iter().map(FailingCase::function).collect();
        let is_worse = |crash: &&FailingCase| !self.record.symptoms.contains(&crash.symptom());
        let worse = widest.iter().filter(is_worse);
        let lead = worse.min_by_key(|crash| (crash.symptom().impact().rank(), crash.function()));
        let Some(lead) = lead else { return Ok(None) };

        let mut circumstances = self.record.circumstances().to_vec();
        for added in lead.amounts().present().filter(|&added| !witness.amounts().has(added)) {
            // Only the first size circumstance that the crash needs is added. The others follow
            // from it: more members also make a longer line.
            if matches!(remove_each(runner, lead, &[added], None)?, Removal::Goes) {
                circumstances.push(added);
                break;
            }
        }
        let mut record = CauseRecord::new(lead, circumstances);
        record.id.clone_from(&self.record.id);
        record.note.clone_from(&self.record.note);
        record.symptoms.extend(widest.iter().map(FailingCase::symptom));
        record.functions = functions.union(&self.record.functions).copied().collect();
        record.seen_in = functions;
        Ok(Some(Self {
            known: self.known,
            also_shown: self.witnesses().cloned().collect(),
            ..Self::new(record, lead.clone())
        }))
    }

    /// Tries `larger` in each function of its database, and returns the crashes that go away when
    /// the cause's circumstances are removed. It starts with the witness's own function and with
    /// getpwnam or getgrnam, which cannot fail with ERANGE, and gives up if neither crashes.
    fn crashes_in_each_function(
        &self,
        runner: &mut dyn Runner,
        larger: &FailingCase,
    ) -> Result<Vec<FailingCase>> {
        let own = larger.function();
        let first = [own, Function::of(own.db(), Shape::ByName, false)];
        let others =
            Function::all().filter(|other| other.db() == own.db() && !first.contains(other));
        let mut found: Vec<FailingCase> = Vec::new();
        for (index, function) in first.into_iter().chain(others).enumerate() {
            if runner.must_stop() || (index == first.len() && found.is_empty()) {
                break;
            }
            if !runner.facts().has(function) || (index > 0 && function == own) {
                continue;
            }
            // The first two keys are the finding's own and that of its line.
            for mut case in variants(larger, larger.last_step(), function).into_iter().take(2) {
                if let Some(Step::Call(action)) = case.steps.last_mut() {
                    action.grow = function.is_sized();
                }
                let Some(crash) = crashes(runner, case, function)? else { continue };
                let removal = remove_each(runner, &crash, self.record.circumstances(), None)?;
                found.extend(matches!(removal, Removal::Goes).then_some(crash));
                break;
            }
        }
        Ok(found)
    }
}
