//! Finds out which circumstances a case has, and how much of each.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::ample_sizes::AmpleSizes;
use super::circumstance::Circumstance;
use super::contents::databases_read;
use super::definition::Condition;
use super::table::DEFINITIONS;
use crate::explain::edit::{self, Fields, parse_id};
use crate::judge::Finding;
use crate::model::case::{Case, Content, DEFAULT_UID, Step};
use crate::model::entry::id_names;
use crate::model::function::Shape;
use crate::model::module::FIRST_ID;

/// A file of this many bytes is measured only once, since many findings and experiments share it.
const CACHED_FILE_BYTES: usize = 2048;

/// The ids of a module's entries start high, so there an id is large only from this value.
const LARGE_ID_IN_MODULE: usize = 4 * FIRST_ID as usize;

/// For each circumstance of the table, the largest amount of it that occurs in a case.
#[derive(Clone, Debug)]
pub struct Amounts([usize; DEFINITIONS.len()]);

/// Whether some call's answer depends on the uid of the process. That uid is then no ordinary id,
/// since it cannot be renumbered.
pub fn depends_on_own_uid(case: &Case) -> bool {
    case.actions()
        .any(|action| matches!(action.call.function.shape(), Shape::Login | Shape::Cuserid))
}

fn largest(amounts: impl Iterator<Item = usize>) -> usize {
    amounts.max().unwrap_or(0)
}

/// How much of a circumstance one line has. `None` if it is not measured line by line.
fn amount_in_line(condition: &Condition, line: &Fields<'_>) -> Option<usize> {
    Some(match *condition {
        Condition::Line(measure, _) | Condition::Size(measure, _) => measure(line),
        Condition::IdField(is_odd) => line.ids().any(is_odd).into(),
        // Whether the uid of the process counts depends on the calls, so `Amounts::of` adds it.
        Condition::Id(measure) => {
            let ids = line.ids().filter_map(parse_id);
            largest(ids.filter(|id| ![DEFAULT_UID, u32::MAX].contains(id)).map(measure))
        }
        Condition::Name(measure, _) => {
            let names = line.texts().filter(|(index, _)| *index == edit::NAME);
            largest(names.map(|(_, name)| measure(name)))
        }
        _ => return None,
    })
}

impl Amounts {
    const NONE: Self = Self([0; DEFINITIONS.len()]);

    /// Measures `case`, whose last step shows `finding`.
    pub fn of(case: &Case, finding: &Finding) -> Self {
        let mut amounts = Self::NONE;
        let mut ids: BTreeSet<_> = edit::ids(case).collect();
        let read = databases_read(case);
        let own_uid_field = format!(":{DEFAULT_UID}:");
        for content in case.contents().filter(|content| read.contains(&content.db)) {
            amounts.merge(&Self::of_file(content));
            if memchr::memmem::find(&content.bytes, own_uid_field.as_bytes()).is_some() {
                ids.insert(DEFAULT_UID);
            }
        }
        for entry in case.actions().filter_map(|action| action.call.entry.as_ref()) {
            amounts.add_lines([Fields::of_entry(entry)].into_iter());
            ids.extend(&entry.ids[..id_names(entry.db).len()]);
        }
        if depends_on_own_uid(case) {
            ids.remove(&DEFAULT_UID);
        }
        amounts.add_steps(case, finding, &ids);

        let largest_id = &mut amounts.0[Circumstance::LARGE_ID.index];
        if *largest_id < LARGE_ID_IN_MODULE && case.is_for_module() {
            *largest_id = 0;
        }
        amounts
    }

    fn of_file(content: &Arc<Content>) -> Self {
        static CACHE: Mutex<Vec<(Weak<Content>, Amounts)>> = Mutex::new(Vec::new());
        let lock_cache = || CACHE.lock().unwrap_or_else(PoisonError::into_inner);
        let key = Arc::downgrade(content);
        let is_cached = content.bytes.len() >= CACHED_FILE_BYTES;
        if is_cached
            && let Some((_, cached)) = lock_cache().iter().find(|(file, _)| file.ptr_eq(&key))
        {
            return cached.clone();
        }

        let mut amounts = Self::NONE;
        amounts.add_lines(edit::lines(content));
        amounts.add(|condition| match condition {
            Condition::File(measure, _) => measure(content),
            _ => 0,
        });
        if is_cached {
            let mut cache = lock_cache();
            cache.retain(|(file, _)| file.strong_count() > 0);
            cache.push((key, amounts.clone()));
        }
        amounts
    }

    fn merge(&mut self, other: &Self) {
        for (own, &amount) in self.0.iter_mut().zip(&other.0) {
            *own = amount.max(*own);
        }
    }

    /// Raises the amount of each circumstance to what `amount_of` gives for it.
    fn add(&mut self, amount_of: impl Fn(&Condition) -> usize) {
        for (own, definition) in self.0.iter_mut().zip(DEFINITIONS) {
            *own = amount_of(&definition.condition).max(*own);
        }
    }

    fn add_lines<'a>(&mut self, lines: impl Iterator<Item = Fields<'a>>) {
        // After the first line, only the circumstances that are measured line by line remain here.
        let mut indexes = Vec::from_iter(0..DEFINITIONS.len());
        let mut has_byte = [false; 256];
        for line in lines {
            for &byte in line.texts().flat_map(|(_, text)| text) {
                has_byte[usize::from(byte)] = true;
            }
            indexes.retain(|&index| {
                let amount = amount_in_line(&DEFINITIONS[index].condition, &line);
                self.0[index] = self.0[index].max(amount.unwrap_or(0));
                amount.is_some()
            });
        }
        let bytes = || (0..=u8::MAX).filter(|&byte| has_byte[usize::from(byte)]);
        self.add(|condition| match condition {
            Condition::Byte(is_special) => bytes().any(is_special).into(),
            _ => 0,
        });
    }

    /// Adds what the calls, their keys and the stages have. `ids` are those that no line has added.
    fn add_steps(&mut self, case: &Case, finding: &Finding, ids: &BTreeSet<u32>) {
        let names: BTreeSet<_> = edit::names(case).collect();
        let ample_sizes = AmpleSizes::of(case, finding);
        self.add(|condition| match *condition {
            Condition::Id(measure) => largest(ids.iter().copied().map(measure)),
            Condition::Byte(is_special) => {
                names.iter().any(|name| name.iter().copied().any(is_special)).into()
            }
            Condition::Name(measure, _) => largest(names.iter().copied().map(measure)),
            Condition::Calls(scope, measure, _) => {
                let steps = &case.steps[..scope.step_count(&case.steps)];
                let actions = steps.iter().flat_map(Step::actions);
                largest(actions.map(|action| measure(action, ample_sizes.for_action(action))))
            }
            Condition::Earlier(relation) => {
                let has_step = relation.steps(case, finding).next().is_some();
                (has_step || relation.closing_call(case, finding).is_some()).into()
            }
            Condition::Threads => matches!(case.steps.last(), Some(Step::Threads(_))).into(),
            Condition::Soak => matches!(case.steps.last(), Some(Step::Soak(_))).into(),
            Condition::Login(is_present, _) => {
                case.steps.iter().filter_map(Step::login).any(is_present).into()
            }
            Condition::WholeCase(is_present, _) => is_present(case).into(),
            Condition::Line(..)
            | Condition::IdField(_)
            | Condition::Size(..)
            | Condition::File(..) => 0,
        });
    }

    pub fn has(&self, circumstance: Circumstance) -> bool {
        self.0[circumstance.index] >= circumstance.least
    }

    /// The circumstances that the case has, in the order of the table.
    pub fn present(&self) -> impl Iterator<Item = Circumstance> {
        Circumstance::all().filter(|&circumstance| self.has(circumstance))
    }

    /// The circumstance at the size that this case has, rounded down to 3 times a power of two.
    /// Limits lie at powers of two and round numbers, and move by a few bytes with the shape of a
    /// line, so the rounding keeps clear of them.
    pub fn rounded(&self, circumstance: Circumstance) -> Circumstance {
        let rounded = (self.0[circumstance.index] / 3).checked_ilog2().map_or(0, |bits| 3 << bits);
        let least = match circumstance.definition().least {
            1 => 1,
            smallest_size => rounded.max(smallest_size),
        };
        Circumstance { least, ..circumstance }
    }
}
