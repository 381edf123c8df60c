//! Cuts a case down to the fewest calls, lines and bytes that still show a finding.

use std::sync::Arc;

use crate::case::{
    self, Action, Case, Content, ERRNO_SENTINEL, File, Login, LoginUid, Stage, Step, StreamSource,
};
use crate::entry::{Entry, Field};
use crate::error::Result;
use crate::finding::Finding;
use crate::rules::Rule;
use crate::transcript::{Event, Run};

/// The steps that repeat a run, with sweeps, `ask` and `fault=each` spelled out.
pub fn spelled_out(run: &[Event]) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    for event in run {
        match (event, steps.last_mut()) {
            // A fault counts opens and reads over all the calls of its action.
            (Event::Call(it), Some(Step::Call(action)))
                if it.fault.is_some()
                    && action.fault == it.fault.map(|fault| fault.0)
                    && action.call.function == it.call.function =>
            {
                (action.grow, action.all) =
                    (it.call.function.is_sized(), it.call.function.is_walk());
            }
            (Event::Call(it), _) => steps.push(Step::Call(Action {
                fault: it.fault.map(|fault| fault.0),
                ..it.call.clone().into()
            })),
            (Event::Stage(stage), _) => steps.push(Step::Stage(stage.clone())),
            (Event::Reread(_), _) => steps.push(Step::Reread),
            (Event::Threads { plan, .. }, _) => steps.push(Step::Threads(plan.clone())),
            (Event::Soak { plan, .. }, _) => steps.push(Step::Soak(plan.clone())),
        }
    }
    steps
}

struct Shrinker<'a> {
    best: Case,
    shows: &'a mut dyn FnMut(&Case) -> Result<bool>,
    /// Tries left. A count rather than a time, so that the result is repeatable.
    budget: usize,
}

/// The smallest case found for which `shows` holds. `run` is where `finding` was seen in `case`.
/// `bytes` false keeps lines whole, which reads better in a bug report.
pub fn shrink(
    case: &Case,
    run: &Run,
    finding: &Finding,
    bytes: bool,
    shows: &mut dyn FnMut(&Case) -> Result<bool>,
) -> Result<Case> {
    let budget = match finding.rank {
        // Each try that shows a leak runs tens of thousands of rounds.
        Rule::NoMemoryGrowth => 8,
        Rule::NoHang => 50,
        _ => 3000,
    };
    let mut shrinker = Shrinker { best: case.clone(), shows, budget };
    shrinker.attempt(|case| case.steps = spelled_out(&run[..=finding.place.1]))?;
    // A race needs a long file to show in, whatever a lucky try may suggest.
    if matches!(finding.rank, Rule::ThreadSafe | Rule::ThreadsSharePosition) {
        return Ok(shrinker.best);
    }
    loop {
        let before = shrinker.best.clone();
        shrinker.cut(|case| case.steps.clone(), |case, steps| case.steps = steps)?;
        shrinker.streams()?;
        shrinker.files(false)?;
        shrinker.arguments()?;
        if bytes {
            shrinker.files(true)?;
            shrinker.strings()?;
        }
        if shrinker.best == before {
            return Ok(before);
        }
    }
}

/// The two first files, then the content of each step.
fn content_at(case: &mut Case, slot: usize) -> Option<&mut Arc<Content>> {
    match slot.checked_sub(2).map(|step| &mut case.steps[step]) {
        None => Some(&mut case.files[slot]),
        Some(Step::Stage(Stage::File { file: File::Content(content), .. })) => Some(content),
        Some(_) => None,
    }
}

fn action_at(case: &mut Case, step: usize) -> Option<&mut Action> {
    if let Step::Call(action) = &mut case.steps[step] { Some(action) } else { None }
}

fn replaced(text: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let (mut result, mut done) = (Vec::new(), 0);
    for at in memchr::memmem::find_iter(text, old) {
        result.extend([&text[done..at], new].concat());
        done = at + old.len();
    }
    [&result, &text[done..]].concat()
}

impl Shrinker<'_> {
    fn attempt(&mut self, change: impl FnOnce(&mut Case)) -> Result<bool> {
        let mut candidate = self.best.clone();
        change(&mut candidate);
        if self.budget == 0
            || candidate == self.best
            || case::parse("", "", candidate.to_string().as_bytes()).is_err()
        {
            return Ok(false);
        }
        self.budget -= 1;
        let shows = (self.shows)(&candidate)?;
        if shows {
            self.best = candidate;
        }
        Ok(shows)
    }

    /// Removes runs of items, long ones first.
    fn cut<T: Clone>(
        &mut self,
        get: impl Fn(&mut Case) -> Vec<T>,
        set: impl Fn(&mut Case, Vec<T>),
    ) -> Result<()> {
        let mut items = get(&mut self.best);
        let mut length = items.len();
        while length > 0 {
            // Where a long run has to stay long, trying each of its parts would use up the budget.
            let (mut start, mut misses) = (0, 0);
            while start < items.len() && misses < 48 && self.budget > 0 {
                let rest = [&items[..start], &items[(start + length).min(items.len())..]].concat();
                if self.attempt(|case| set(case, rest.clone()))? {
                    items = rest
                } else {
                    (start, misses) = (start + length, misses + 1)
                }
            }
            length /= 2;
        }
        Ok(())
    }

    /// Reads the database itself in place of a pipe, or of what puts had written.
    fn streams(&mut self) -> Result<()> {
        for step in 0..self.best.steps.len() {
            let Step::Stage(Stage::Open { stream, source }) = self.best.steps[step] else {
                continue;
            };
            let open = |db| Step::Stage(Stage::Open { stream, source: StreamSource::File(db) });
            match source {
                StreamSource::File(_) => {}
                StreamSource::Pipe(db) => drop(self.attempt(|case| case.steps[step] = open(db))?),
                StreamSource::Written => {
                    let put = |step: &Step| match step {
                        Step::Call(action) => action.call.entry.clone(),
                        _ => None,
                    };
                    let entries: Vec<_> = self.best.steps[..step].iter().filter_map(put).collect();
                    let Some(db) = entries.first().map(|entry| entry.db) else { continue };
                    let lines = entries.iter().flat_map(|entry| [entry.line(), b"\n".to_vec()]);
                    self.attempt(|case| {
                        case.files[db as usize] = Content::new(db, lines.flatten().collect());
                        case.steps[step] = open(db);
                    })?;
                }
            }
        }
        Ok(())
    }

    fn files(&mut self, bytes: bool) -> Result<()> {
        for slot in 0..2 + self.best.steps.len() {
            let pieces = |case: &mut Case| {
                let text = content_at(case, slot).map_or(&[][..], |content| &content.bytes);
                text.split_inclusive(|&byte| bytes || byte == b'\n').map(<[u8]>::to_vec).collect()
            };
            self.cut(pieces, |case, pieces: Vec<Vec<u8>>| {
                if let Some(content) = content_at(case, slot) {
                    *content = Content::new(content.db, pieces.concat());
                }
            })?;
        }
        Ok(())
    }

    fn arguments(&mut self) -> Result<()> {
        const CALLS: [fn(&mut Action); 7] = [
            |action| action.fault = None,
            |action| action.all = false,
            |action| action.grow = false,
            |action| action.call.fenced = false,
            |action| action.call.offset = 0,
            |action| action.call.errno = ERRNO_SENTINEL,
            |action| action.call.size = case::Call::new(action.call.function).size,
        ];
        const LOGINS: [fn(&mut Login); 9] = [
            |login| login.logname = None,
            |login| login.loginuid = LoginUid::Unset,
            |login| (login.uid, login.euid) = (case::DEFAULT_UID, case::DEFAULT_UID),
            |login| {
                login
                    .utmp
                    .iter_mut()
                    .for_each(|records| records.truncate(records.len().saturating_sub(1)))
            },
            |login| {
                login
                    .utmp
                    .iter_mut()
                    .for_each(|records| drop(records.drain(..records.len().min(1))))
            },
            |login| login.descriptors[2] = case::Descriptor::Null,
            |login| login.descriptors[1] = case::Descriptor::Null,
            |login| login.descriptors[0] = case::Descriptor::Null,
            |login| login.controlling = login.descriptors.contains(&case::Descriptor::Terminal),
        ];
        for step in 0..self.best.steps.len() {
            for simplify in CALLS {
                self.attempt(|case| action_at(case, step).into_iter().for_each(simplify))?;
            }
            for simplify in LOGINS {
                self.attempt(|case| {
                    if let Step::Stage(Stage::Login(login)) = &mut case.steps[step] {
                        simplify(Arc::make_mut(login));
                    }
                })?;
            }
        }
        Ok(())
    }

    /// Shortens keys together with their mentions in the files, and the entries that are put.
    fn strings(&mut self) -> Result<()> {
        for step in 0..self.best.steps.len() {
            let Some(call) = action_at(&mut self.best, step).map(|action| action.call.clone())
            else {
                continue;
            };
            let mut rename = |old: &[u8], new: &[u8], change: &dyn Fn(&mut case::Call)| {
                self.attempt(|case| {
                    action_at(case, step).into_iter().for_each(|action| change(&mut action.call));
                    for slot in 0..2 + case.steps.len() {
                        content_at(case, slot).into_iter().for_each(|content| {
                            *content = Content::new(content.db, replaced(&content.bytes, old, new))
                        });
                    }
                })
            };
            if call.name().len() > 1 {
                rename(call.name(), b"a", &|call| call.name = Some(b"a"[..].into()))?;
            }
            if call.id > 9 {
                rename(call.id.to_string().as_bytes(), b"1", &|call| call.id = 1)?;
            }
            for index in 0..2 {
                self.attempt(|case| {
                    let entry = action_at(case, step).and_then(|action| action.call.entry.as_mut());
                    if let Some(entry) = entry.filter(|entry| entry.ids[index] > 9) {
                        Arc::make_mut(entry).ids[index] = 1;
                    }
                })?;
            }
            let put = action_at(&mut self.best, step).and_then(|action| action.call.entry.clone());
            let Some(entry) = put else { continue };
            let set = |case: &mut Case, fields: Vec<Vec<u8>>| {
                let changed =
                    Entry::new(entry.db, entry.ids, fields.iter().map(|field| Field::Text(field)));
                action_at(case, step)
                    .into_iter()
                    .for_each(|action| action.call.entry = Some(Arc::new(changed.clone())));
            };
            let fields = |case: &mut Case| -> Vec<Vec<u8>> {
                let entry = action_at(case, step).and_then(|action| action.call.entry.clone());
                entry
                    .iter()
                    .flat_map(|entry| entry.fields())
                    .map(|field| field.bytes().to_vec())
                    .collect()
            };
            let fixed = crate::entry::field_names(entry.db).len();
            self.cut(
                |case| fields(case).split_off(fixed),
                |case, members| {
                    let all = [&fields(case)[..fixed], &members].concat();
                    set(case, all);
                },
            )?;
            for index in 0..fields(&mut self.best).len().min(8) {
                self.cut(
                    |case| fields(case).swap_remove(index),
                    |case, text| {
                        let mut all = fields(case);
                        all[index] = text;
                        set(case, all);
                    },
                )?;
            }
        }
        Ok(())
    }
}
