//! Cuts a trial down to the fewest calls, lines and bytes that still show its symptom.
//!
//! A smaller case may have no circumstance that the larger lacked. So shrinking cannot wander off
//! to another bug that needs, say, an odd line.

use std::cell::Cell;
use std::collections::BTreeSet;

use super::circumstances::{Circumstance, settle_files};
use super::edit::{self, Fields};
use super::experiment::still_fails;
use super::failing_case::FailingCase;
use super::runner::Runner;
use crate::model::case::{self, Action, Call, Case, Content, Fault, Step};
use crate::model::error::Result;

/// From this many items, a list that will not be cut is taken to need its length.
const LONG: usize = 24;

pub struct Shrinker<'a> {
    pub runner: &'a mut dyn Runner,
    /// The smallest case so far that shows the finding.
    pub best: FailingCase,
}

fn rename(case: &mut Case, old: &[u8], new: &[u8]) {
    edit::each_text(case, false, |text, _| if text == old { new } else { text }.to_vec());
}

/// The last few lines of each file, then the entries to put.
fn last_lines(case: &Case) -> impl Iterator<Item = Fields<'_>> {
    let entries = case.actions().rev().filter_map(|it| it.call.entry.as_deref()).take(2);
    case.contents()
        .flat_map(|it| edit::lines(it).rev().take(4).collect::<Vec<_>>().into_iter().rev())
        .chain(entries.map(Fields::of_entry))
}

impl Shrinker<'_> {
    fn attempt_from(&mut self, base: &Case, change: impl FnOnce(&mut Case)) -> Result<bool> {
        if self.runner.must_stop() {
            return Ok(false);
        }
        let mut case = base.clone();
        change(&mut case);
        if case == self.best.case {
            return Ok(true);
        }
        // An ample buffer becomes a large one as the lines shrink, and is then taken away in turn.
        let adds = |it: &FailingCase| {
            it.measures()
                .present()
                .any(|it| !self.best.measures().has(it) && !it.is(Circumstance::LARGE_BUFFER))
        };
        let is_whole =
            |it: &FailingCase| case::parse("", "", it.case.to_string().as_bytes()).is_ok();
        let smaller =
            still_fails(self.runner, &self.best, case)?.filter(|it| !adds(it) && is_whole(it));
        Ok(smaller.map(|smaller| self.best = smaller).is_some())
    }

    pub fn attempt(&mut self, change: impl FnOnce(&mut Case)) -> Result<bool> {
        self.attempt_from(&self.best.case.clone(), change)
    }

    /// Finds the shortest start of `items` that will do, keeps its last item, and goes on with what
    /// is before that. Where a long run has to stay long, its start stays as it was.
    fn cut<T: Clone>(&mut self, items: &[T], set: impl Fn(&mut Case, Vec<T>)) -> Result<()> {
        let (base, mut open, mut kept, mut stubborn) =
            (self.best.case.clone(), items.len(), Vec::new(), 0);
        while open > 0 && (stubborn < 4 || open < LONG) {
            let mut will_do = |length: usize| {
                self.attempt_from(&base, |case| set(case, [&items[..length], &kept].concat()))
            };
            if will_do(0)? {
                break;
            }
            let (mut low, mut high) =
                if open > 1 && will_do(open - 1)? { (1, open - 1) } else { (open, open) };
            stubborn = if high == open { stubborn + 1 } else { 0 };
            while low < high {
                let middle = (low + high) / 2;
                if will_do(middle)? { high = middle } else { low = middle + 1 }
            }
            open = high - 1;
            kept.insert(0, items[open].clone());
        }
        Ok(())
    }

    /// Drops all the earlier calls of one function after another. What needs a long history may
    /// need it of a few functions only, and then the others are not to blame.
    fn thin_out(&mut self) -> Result<()> {
        let called = self.best.case.actions().map(|it| it.call.function);
        for function in called.collect::<BTreeSet<_>>() {
            if self.best.case.steps.len() > LONG {
                self.attempt(|case| {
                    let last = case.steps.pop();
                    case.steps
                        .retain(|it| it.actions().iter().all(|it| it.call.function != function));
                    case.steps.extend(last);
                })?;
            }
        }
        Ok(())
    }

    /// Steps, lines and members.
    pub fn coarsely(&mut self) -> Result<()> {
        let steps = self.best.case.steps.clone();
        let last = steps.len() - 1;
        self.cut(&steps[..last], |case, kept| drop(case.steps.splice(..last, kept)))?;
        self.thin_out()?;
        if let Step::Soak(plan) = &steps[last] {
            self.cut(&plan.actions, |case, kept| {
                if let Some(Step::Soak(plan)) = case.steps.last_mut() {
                    plan.actions = kept;
                }
            })?;
        }
        let contents: Vec<_> = self.best.case.contents().cloned().collect();
        for (slot, content) in contents.iter().enumerate() {
            let lines: Vec<_> = content.bytes.split_inclusive(|&byte| byte == b'\n').collect();
            self.cut(&lines, |case, kept| {
                case.contents_mut()
                    .skip(slot)
                    .take(1)
                    .for_each(|it| *it = Content::new(content.db, kept.concat()))
            })?;
        }
        let base = self.best.case.clone();
        for line in last_lines(&base).filter(|line| line.members.len() > 1) {
            let mut members: Vec<_> = line.members.iter().map(|member| member.to_vec()).collect();
            let set = |case: &mut Case, old: &[Vec<u8>], new: Vec<Vec<u8>>| {
                edit::each_line(case, false, |it| {
                    if it.members == old {
                        it.members = new.iter().cloned().map(Into::into).collect();
                    }
                })
            };
            // Numbered members fold into a few bytes of a case file.
            let numbered: Vec<_> =
                (1..=members.len()).map(|number| format!("m{number}").into_bytes()).collect();
            if members.len() > 8 && self.attempt(|case| set(case, &members, numbered.clone()))? {
                members = numbered;
            }
            self.cut(&members, |case, kept| set(case, &members, kept))?;
        }
        Ok(())
    }

    /// The options of calls, then texts and ids.
    pub fn finely(&mut self) -> Result<()> {
        const MID_LINE: Fault = Fault::Read { nth: 2, errno: libc::EIO, most: 4 };
        const SIMPLER: [fn(&mut Action); 9] = [
            |it| it.all = false,
            |it| {
                (it.call.size, it.grow) =
                    (Call::new(it.call.function).size, it.call.function.is_sized())
            },
            |it| it.grow &= it.call.size == Call::new(it.call.function).size,
            |it| (it.call.size, it.grow) = (it.call.size.min(1), false),
            |it| it.call.offset = it.call.offset.min(1),
            |it| {
                it.fault =
                    it.fault.map(|it| if let Fault::Read { .. } = it { MID_LINE } else { it })
            },
            |it| it.fault = it.fault.map(|it| if it.is_io() { Fault::Limit } else { it }),
            |it| it.call.stream = 0,
            |it| {
                it.fault = it.fault.map(|it| match it {
                    Fault::Cancel { .. } => Fault::Cancel { read: 0 },
                    Fault::Memory { .. } => Fault::Memory { spare: 0 },
                    _ => it,
                })
            },
        ];
        self.attempt(settle_files)?;
        for step in (0..self.best.case.steps.len()).rev().take(8) {
            for simplify in SIMPLER {
                self.attempt(|case| case.steps[step].actions_mut().iter_mut().for_each(simplify))?;
            }
        }
        let base = self.best.case.clone();
        let lines: Vec<_> = last_lines(&base).collect();
        let fields = lines
            .iter()
            .flat_map(|line| line.texts().take(if line.members.len() > 8 { 2 } else { 10 }));
        let mut done = BTreeSet::from([&b""[..]]);
        for (index, text) in fields.chain(edit::names(&base).map(|name| (0, name))) {
            if done.insert(text) {
                self.text(index, text)?;
            }
        }
        for id in edit::all_ids(&base)
            .into_iter()
            .rev()
            .take(6)
            .filter(|&id| id > edit::first_id(&base) + 8)
        {
            self.attempt(|case| edit::renumber(case, false, |it| it == id))?;
        }
        Ok(())
    }

    /// Makes a text the usual one for its field, or else as short and as plain as it can be.
    fn text(&mut self, index: usize, text: &[u8]) -> Result<()> {
        let is_free = |name: &&[u8]| {
            let used = Cell::new(false);
            edit::each_text(&mut self.best.case.clone(), false, |it, _| {
                used.set(used.get() || it == *name);
                it.to_vec()
            });
            *name == text || !used.get()
        };
        let usual = match index {
            0 if self.best.case.size() < 4096 => b"abcdef".chunks(1).find(is_free).unwrap_or(b"z"),
            _ => ["z", "x", "", "", "g", "/h", "/bin/sh"]
                .get(index)
                .map_or(&b"x"[..], |it| it.as_bytes()),
        };
        if self.attempt(|case| rename(case, text, usual))? {
            return Ok(());
        }
        let plain = vec![b'n'; text.len()];
        let text = if text.len() > 4 && self.attempt(|case| rename(case, text, &plain))? {
            &plain
        } else {
            text
        };
        self.cut(text, |case, kept| rename(case, text, &kept))
    }
}
