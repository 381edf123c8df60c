//! Cuts a failing case down to the fewest calls, lines and bytes that still show its symptom.
//!
//! A smaller case may have no circumstance that the larger one lacked. So shrinking cannot drift
//! to another bug that needs, say, an odd line.

use std::cell::Cell;
use std::collections::BTreeSet;

use super::circumstances::{Circumstance, settle_files, with_shorter_nsswitch};
use super::edit::{self, Fields};
use super::experiment::still_fails;
use super::failing_case::FailingCase;
use super::runner::Runner;
use crate::model::case::{self, Action, Call, Case, Content, Fault, Step};
use crate::model::error::Result;

/// If a list has this many items, and `MOST_FAILED_CUTS` of them in a row cannot be removed, the
/// finding is taken to need its length.
const LONG_LIST: usize = 24;
const MOST_FAILED_CUTS: usize = 4;

/// A group with more members than this has them numbered, and not simplified one by one.
const MANY_MEMBERS: usize = 8;

// Only the end of a long case is simplified in detail: this many of each thing.
const LAST_LINES: usize = 4;
const LAST_ENTRIES: usize = 2;
const LAST_STEPS: usize = 8;
const LARGEST_IDS: usize = 6;

/// Tries ever smaller cases, and keeps the smallest that shows the finding.
pub struct Shrinker<'a> {
    pub runner: &'a mut dyn Runner,
    /// The smallest case so far that shows the finding.
    pub best: FailingCase,
}

impl Shrinker<'_> {
    /// Applies `change` to the best case, and keeps the result if it still shows the finding.
    /// Returns whether it does.
    pub fn attempt(&mut self, change: impl FnOnce(&mut Case)) -> Result<bool> {
        self.attempt_from(&self.best.case.clone(), change)
    }

    /// Like [`Self::attempt`], but applies `change` to `base`.
    fn attempt_from(&mut self, base: &Case, change: impl FnOnce(&mut Case)) -> Result<bool> {
        if self.runner.must_stop() {
            return Ok(false);
        }
        let mut case = base.clone();
        change(&mut case);
        if case == self.best.case {
            return Ok(true);
        }
        match still_fails(self.runner, &self.best, case)? {
            Some(smaller)
                if !self.adds_circumstance(&smaller) && can_be_read_back(&smaller.case) =>
            {
                self.best = smaller;
                Ok(true)
            }
            _ => Ok(false),
        }
    }

    fn adds_circumstance(&self, smaller: &FailingCase) -> bool {
        // An ample buffer becomes a large one as the lines shrink, and is then removed in turn.
        smaller.amounts().present().any(|circumstance| {
            !self.best.amounts().has(circumstance) && !circumstance.is(Circumstance::LARGE_BUFFER)
        })
    }

    /// Removes as many of `items` as it can. `put` writes a list of items into a case.
    ///
    /// It bisects for the shortest prefix that still shows the finding. The last item of that
    /// prefix is needed, so it keeps that one and goes on with those before it. Where a long list
    /// has to stay long, its start stays as it was.
    fn shrink_list<T: Clone>(
        &mut self,
        items: &[T],
        put: impl Fn(&mut Case, Vec<T>),
    ) -> Result<()> {
        let base = self.best.case.clone();
        let mut undecided = items.len();
        let mut needed = Vec::new();
        let mut failed_cuts = 0;
        while undecided > 0 && (failed_cuts < MOST_FAILED_CUTS || undecided < LONG_LIST) {
            let mut prefix_is_enough = |length: usize| {
                self.attempt_from(&base, |case| put(case, [&items[..length], &needed].concat()))
            };
            if prefix_is_enough(0)? {
                break;
            }
            let mut shortest = undecided;
            if undecided > 1 && prefix_is_enough(undecided - 1)? {
                failed_cuts = 0;
                shortest -= 1;
                let mut low = 1;
                while low < shortest {
                    let middle = (low + shortest) / 2;
                    if prefix_is_enough(middle)? { shortest = middle } else { low = middle + 1 }
                }
            } else {
                failed_cuts += 1;
            }
            undecided = shortest - 1;
            needed.insert(0, items[undecided].clone());
        }
        Ok(())
    }

    /// Removes steps, lines and members.
    pub fn coarsely(&mut self) -> Result<()> {
        self.shrink_steps()?;
        self.shrink_nsswitch()?;
        self.shrink_files()?;
        self.shrink_member_lists()
    }

    fn shrink_steps(&mut self) -> Result<()> {
        let steps = self.best.case.steps.clone();
        let last = steps.len() - 1;
        self.shrink_list(&steps[..last], |case, kept| drop(case.steps.splice(..last, kept)))?;
        self.drop_earlier_calls_by_function()?;
        if let Step::Soak(plan) = &steps[last] {
            self.shrink_list(&plan.actions, |case, kept| {
                if let Some(Step::Soak(plan)) = case.steps.last_mut() {
                    plan.actions = kept;
                }
            })?;
        }
        Ok(())
    }

    /// Drops all the earlier calls of one function after another. A finding that needs many earlier
    /// calls may need those of a few functions only, and then the others are not to blame.
    fn drop_earlier_calls_by_function(&mut self) -> Result<()> {
        let called = self.best.case.actions().map(|action| action.call.function);
        for function in called.collect::<BTreeSet<_>>() {
            if self.best.case.steps.len() <= LONG_LIST {
                break;
            }
            let calls_function =
                |step: &Step| step.actions().iter().any(|action| action.call.function == function);
            self.attempt(|case| {
                let last = case.steps.pop();
                case.steps.retain(|step| !calls_function(step));
                case.steps.extend(last);
            })?;
        }
        Ok(())
    }

    /// Removes services and actions from nsswitch.conf, for as long as one can go.
    fn shrink_nsswitch(&mut self) -> Result<()> {
        let mut untried = with_shorter_nsswitch(&self.best.case);
        while let Some(shorter) = untried.pop() {
            if self.attempt(|case| *case = shorter)? {
                untried = with_shorter_nsswitch(&self.best.case);
            }
        }
        Ok(())
    }

    fn shrink_files(&mut self) -> Result<()> {
        let contents: Vec<_> = self.best.case.contents().cloned().collect();
        for (index, content) in contents.iter().enumerate() {
            let lines: Vec<_> = content.bytes.split_inclusive(|&byte| byte == b'\n').collect();
            self.shrink_list(&lines, |case, kept| {
                if let Some(file) = case.contents_mut().nth(index) {
                    *file = Content::new(content.db, kept.concat());
                }
            })?;
        }
        Ok(())
    }

    fn shrink_member_lists(&mut self) -> Result<()> {
        let base = self.best.case.clone();
        for line in last_lines(&base).filter(|line| line.members.len() > 1) {
            let mut members: Vec<_> = line.members.iter().map(|member| member.to_vec()).collect();
            if members.len() > MANY_MEMBERS {
                // A case file spells a run of numbered members in a few bytes.
                let numbered: Vec<_> =
                    (1..=members.len()).map(|number| format!("m{number}").into_bytes()).collect();
                if self.attempt(|case| replace_members(case, &members, &numbered))? {
                    members = numbered;
                }
            }
            self.shrink_list(&members, |case, kept| replace_members(case, &members, &kept))?;
        }
        Ok(())
    }

    /// Simplifies the options of calls, then texts, and then ids.
    pub fn finely(&mut self) -> Result<()> {
        self.attempt(settle_files)?;
        for step in (0..self.best.case.steps.len()).rev().take(LAST_STEPS) {
            for simplify in CALL_SIMPLIFICATIONS {
                self.attempt(|case| case.steps[step].actions_mut().iter_mut().for_each(simplify))?;
            }
        }
        let base = self.best.case.clone();
        self.simplify_texts(&base)?;
        self.simplify_ids(&base)
    }

    fn simplify_texts(&mut self, base: &Case) -> Result<()> {
        let lines: Vec<_> = last_lines(base).collect();
        let fields = lines.iter().flat_map(|line| {
            // A group with many members has only its name and its password simplified.
            let members = if line.members.len() > MANY_MEMBERS { 0 } else { MANY_MEMBERS };
            line.texts().take(2 + members)
        });
        let mut tried = BTreeSet::new();
        for (index, text) in fields.chain(edit::names(base).map(|name| (edit::NAME, name))) {
            if !text.is_empty() && tried.insert(text) {
                self.simplify_text(index, text)?;
            }
        }
        Ok(())
    }

    /// Makes `text` the usual one for the field with this index, or else as short and as uniform as
    /// it can be.
    fn simplify_text(&mut self, index: usize, text: &[u8]) -> Result<()> {
        /// A text up to this long is cut as it is, and not first made one repeated letter.
        const SHORT_TEXT: usize = 4;
        let usual = usual_text(&self.best.case, index, text);
        if self.attempt(|case| replace_text(case, text, usual))? {
            return Ok(());
        }
        let uniform = vec![b'n'; text.len()];
        let is_uniform =
            text.len() > SHORT_TEXT && self.attempt(|case| replace_text(case, text, &uniform))?;
        let text = if is_uniform { &uniform } else { text };
        self.shrink_list(text, |case, kept| replace_text(case, text, &kept))
    }

    fn simplify_ids(&mut self, base: &Case) -> Result<()> {
        /// An id at most this far above the first is small enough.
        const SMALL_ID_RANGE: u32 = 8;
        for id in edit::all_ids(base).into_iter().rev().take(LARGEST_IDS) {
            if id > edit::first_id(base) + SMALL_ID_RANGE {
                self.attempt(|case| edit::renumber(case, false, |other| other == id))?;
            }
        }
        Ok(())
    }
}

/// The changes that make a call simpler, in the order in which they are tried.
const CALL_SIMPLIFICATIONS: [fn(&mut Action); 9] = [
    // Make one call, and not a whole enumeration.
    |action| action.all = false,
    // Start with the usual buffer, and grow it.
    |action| {
        action.call.size = Call::new(action.call.function).size;
        action.grow = action.call.function.is_sized();
    },
    // Do not grow a buffer of an unusual size.
    |action| action.grow &= action.call.size == Call::new(action.call.function).size,
    // Give a buffer of one byte.
    |action| {
        action.call.size = action.call.size.min(1);
        action.grow = false;
    },
    // Misalign the buffer by one byte.
    |action| action.call.offset = action.call.offset.min(1),
    // Let a read fail in the middle of the first line.
    |action| {
        if let Some(Fault::Read { .. }) = action.fault {
            action.fault = Some(Fault::Read { nth: 2, errno: libc::EIO, most: 4 });
        }
    },
    // Run out of descriptors, which is the I/O error that is easiest to bring about.
    |action| {
        if action.fault.is_some_and(Fault::is_io) {
            action.fault = Some(Fault::Limit);
        }
    },
    // Read the first stream.
    |action| action.call.stream = 0,
    // Cancel the thread, or run out of memory, at once.
    |action| match &mut action.fault {
        Some(Fault::Cancel { read }) => *read = 0,
        Some(Fault::Memory { spare }) => *spare = 0,
        _ => {}
    },
];

/// Whether the case, printed, is a valid case file.
fn can_be_read_back(case: &Case) -> bool {
    case::parse("", "", case.to_string().as_bytes()).is_ok()
}

/// The last few lines of each file, and then the last few entries to put.
fn last_lines(case: &Case) -> impl Iterator<Item = Fields<'_>> {
    let lines = case.contents().flat_map(|content| {
        edit::lines(content).rev().take(LAST_LINES).collect::<Vec<_>>().into_iter().rev()
    });
    let entries = case.actions().rev().filter_map(|action| action.call.entry.as_deref());
    lines.chain(entries.take(LAST_ENTRIES).map(Fields::of_entry))
}

/// Replaces each field, member, key and login name that equals `old`.
fn replace_text(case: &mut Case, old: &[u8], new: &[u8]) {
    edit::each_text(case, false, |text, _| if text == old { new } else { text }.to_vec());
}

/// Replaces each member list that equals `old`.
fn replace_members(case: &mut Case, old: &[Vec<u8>], new: &[Vec<u8>]) {
    edit::each_line(case, false, |line| {
        if line.members == old {
            line.members = new.iter().cloned().map(Into::into).collect();
        }
    })
}

/// Whether some field, member, key or login name of the case equals `wanted`.
fn has_text(case: &Case, wanted: &[u8]) -> bool {
    let is_found = Cell::new(false);
    edit::each_text(&mut case.clone(), false, |text, _| {
        is_found.set(is_found.get() || text == wanted);
        text.to_vec()
    });
    is_found.get()
}

/// What a witness would best have in the field with this index, which now holds `text`. For a name,
/// that is a letter that the case does not use for anything else.
fn usual_text(case: &Case, index: usize, text: &[u8]) -> &'static [u8] {
    /// In a case of this many bytes, looking for a free letter takes too long.
    const LARGE_CASE: usize = 4096;
    const BY_FIELD: [&str; 7] = ["z", "x", "", "", "g", "/h", "/bin/sh"];
    if index == edit::NAME && case.size() < LARGE_CASE {
        let mut letters = b"abcdef".chunks(1);
        letters.find(|&letter| letter == text || !has_text(case, letter)).unwrap_or(b"z")
    } else {
        BY_FIELD.get(index).unwrap_or(&"x").as_bytes()
    }
}
