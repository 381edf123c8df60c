//! Which circumstances a case has, and the case without one.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::row::{Kind, Relation, Row, Test, Which};
use super::table::ROWS;
use super::whole::read_by;
use crate::explain::edit::{self, Fields, plain_id};
use crate::judge::Finding;
use crate::model::case::{Action, Call, Case, Content, DEFAULT_UID, Edge, Stage, Step};
use crate::model::function::{Function, Shape};
use crate::model::libc::Facts;
use crate::model::module::{FIRST_ID, SLACK};
use crate::model::rule::Rule;

/// How much of each circumstance a case has.
#[derive(Clone, Debug)]
pub struct Measures([usize; ROWS.len()]);

/// A circumstance, and for a size how much of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Circumstance {
    row: usize,
    pub least: usize,
}

/// Room that leaves a libc no cause to ask for more: bytes, and gids.
struct Ample([u64; 2]);

impl Ample {
    fn of(case: &Case) -> Self {
        let lines = || case.contents().map(|content| content.lines());
        let longest = lines().flatten().map(|line| line.span.len()).max().unwrap_or(0);
        // A libc may list a group once for each time that it names the user.
        let listed = case.actions().rfind(|it| it.call.function == Function::GETGROUPLIST);
        let repeats = listed.and_then(|it| it.call.name.as_deref()).map_or(0, |name| {
            let member = [b",", name].concat();
            let times = |it: &[u8]| {
                let is_whole =
                    |at: &usize| matches!(it.get(at + member.len()), None | Some(b',' | b'\n'));
                memchr::memmem::find_iter(it, &member).filter(is_whole).count()
            };
            case.contents().map(|it| times(&it.bytes)).max().unwrap_or(0)
        });
        let count = lines().map(<[_]>::len).max().unwrap_or(0) + repeats;
        let least = if case.is_for_module() { 2 * SLACK as usize } else { 1024 };
        Self(
            [(10 * longest).next_power_of_two().max(least), (count + 8).max(32)]
                .map(|it| it as u64),
        )
    }

    fn room(&self, action: &Action) -> u64 {
        match action.call.function {
            Function::GETGROUPLIST if action.call.edge == Edge::None => self.0[1],
            Function::GETGROUPLIST => action.call.size,
            function if function.is_sized() => self.0[0],
            _ => action.call.size,
        }
    }
}

/// Whether a call depends on the worker's own uid, which is then no ordinary id.
fn pins_uid(case: &Case) -> bool {
    case.actions().any(|it| matches!(it.call.function.shape(), Shape::Login | Shape::Cuserid))
}

/// Whether a step before the last is such a call. A call that the breach is held to is none.
fn is_related(step: &Step, relation: Relation, case: &Case, finding: &Finding) -> bool {
    let last = (case.steps.last() != Some(&Step::Reread)).then_some(finding.call.function);
    let is_basis = |it: &Call| {
        let is_other_lookup = it.function.is_lookup()
            && it.function.shape() == finding.call.function.shape()
            && !it.has_key_of(&finding.call);
        Some(it.function) == finding.mismatch.basis && !is_other_lookup
    };
    let mut calls = step.actions().iter().map(|action| &action.call);
    calls.any(|it| !is_basis(it) && Relation::of(it.function, last) == relation)
}

/// The call that would close the enumeration to which a lookup is held, if that is open. The
/// enumeration cannot go, but an open one may be what spoils the lookup.
fn closing(relation: Relation, case: &Case, finding: &Finding) -> Option<Call> {
    let applies = relation == Relation::Walk && finding.call.function.is_lookup();
    let db = finding.mismatch.basis.filter(|it| applies && it.shape() == Shape::Next)?.db();
    let turns = |it: &Function| it.db() == db && matches!(it.shape(), Shape::Next | Shape::Close);
    let last = case.actions().map(|it| it.call.function).rfind(turns)?;
    let close = Call { route: finding.call.route, ..Call::of(db, Shape::Close, false) };
    (last.shape() == Shape::Next).then_some(close)
}

/// `None` for a test that does not go line by line.
fn in_line(test: &Test, line: &Fields<'_>) -> Option<usize> {
    Some(match *test {
        Test::Line(has, _) | Test::Size(has, _) => has(line),
        Test::IdField(has) => line.ids().any(has).into(),
        Test::Id(has) => {
            let ids = line.ids().filter_map(plain_id);
            ids.filter(|id| ![DEFAULT_UID, u32::MAX].contains(id)).map(has).max().unwrap_or(0)
        }
        Test::Name(has, _) => {
            let names = line.texts().filter(|(index, _)| *index == 0);
            names.map(|(_, name)| has(name)).max().unwrap_or(0)
        }
        _ => return None,
    })
}

impl Measures {
    fn raise(&mut self, measure: impl Fn(&Test) -> usize) {
        self.0.iter_mut().zip(ROWS).for_each(|(most, row)| *most = measure(&row.test).max(*most));
    }

    /// The worker's own uid is left to `of`.
    fn lines<'a>(&mut self, lines: impl Iterator<Item = Fields<'a>>) {
        let (mut rows, mut bytes) = (Vec::from_iter(0..ROWS.len()), [false; 256]);
        for line in lines {
            line.texts().flat_map(|(_, text)| text).for_each(|&it| bytes[usize::from(it)] = true);
            rows.retain(|&row| {
                let measure = in_line(&ROWS[row].test, &line);
                measure.inspect(|&it| self.0[row] = self.0[row].max(it)).is_some()
            });
        }
        let bytes = || (0..=u8::MAX).filter(|&it| bytes[usize::from(it)]);
        self.raise(|test| matches!(test, Test::Byte(has) if bytes().any(has)).into());
    }

    /// A large file is measured once, since many breaches and experiments share it.
    fn of_file(content: &Arc<Content>) -> Self {
        static KNOWN: Mutex<Vec<(Weak<Content>, Measures)>> = Mutex::new(Vec::new());
        let known = || KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        let (key, is_large) = (Arc::downgrade(content), content.bytes.len() >= 2048);
        if is_large && let Some((_, measures)) = known().iter().find(|it| it.0.ptr_eq(&key)) {
            return measures.clone();
        }
        let mut measures = Self([0; ROWS.len()]);
        measures.lines(edit::lines(content));
        measures.raise(|test| if let Test::File(has, _) = test { has(content) } else { 0 });
        if is_large {
            let mut known = known();
            known.retain(|it| it.0.strong_count() > 0);
            known.push((key, measures.clone()));
        }
        measures
    }

    /// `finding` is at the last step of `case`.
    pub fn of(case: &Case, finding: &Finding) -> Self {
        let (mut measures, read) = (Self([0; ROWS.len()]), read_by(case).collect::<Vec<_>>());
        let (mut ids, pinned) = (edit::ids(case).collect::<BTreeSet<_>>(), pins_uid(case));
        for content in case.contents().filter(|content| read.contains(&content.db)) {
            measures
                .0
                .iter_mut()
                .zip(Self::of_file(content).0)
                .for_each(|(most, it)| *most = it.max(*most));
            ids.extend(memchr::memmem::find(&content.bytes, b":1001:").map(|_| DEFAULT_UID));
        }
        for entry in case.actions().filter_map(|action| action.call.entry.as_ref()) {
            measures.lines([Fields::of_entry(entry)].into_iter());
            ids.extend(&entry.ids[..2 - entry.db as usize]);
        }
        ids.retain(|&id| !(pinned && id == DEFAULT_UID));
        let (names, ample) = (edit::names(case).collect::<BTreeSet<_>>(), Ample::of(case));
        let (last, earlier) = case.steps.split_last().unwrap_or((&Step::Restart, &[]));
        measures.raise(|test| match *test {
            Test::Id(has) => ids.iter().copied().map(has).max().unwrap_or(0),
            Test::Byte(has) => names.iter().any(|name| name.iter().copied().any(has)).into(),
            Test::Name(has, _) => names.iter().copied().map(has).max().unwrap_or(0),
            Test::Calls(which, has, _) => {
                let steps = if let Which::Earlier = which { earlier } else { &case.steps };
                steps
                    .iter()
                    .flat_map(Step::actions)
                    .map(|it| has(it, ample.room(it)))
                    .max()
                    .unwrap_or(0)
            }
            Test::Earlier(relation) => {
                let has_step = earlier.iter().any(|step| is_related(step, relation, case, finding));
                (has_step || closing(relation, case, finding).is_some()).into()
            }
            Test::Plan { threads: true } => matches!(last, Step::Threads(_)).into(),
            Test::Plan { threads: false } => matches!(last, Step::Soak(_)).into(),
            Test::Login(has, _) => case.steps.iter().filter_map(Step::login).any(has).into(),
            Test::Whole(has, _) => has(case).into(),
            _ => 0,
        });
        // A module's ids start high.
        let largest_id = &mut measures.0[Circumstance::LARGE_ID.row];
        if *largest_id < 4 * FIRST_ID as usize && case.is_for_module() {
            *largest_id = 0;
        }
        measures
    }

    pub fn has(&self, need: Circumstance) -> bool {
        self.0[need.row] >= need.least
    }

    pub fn present(&self) -> impl Iterator<Item = Circumstance> {
        Circumstance::all().filter(|&need| self.has(need))
    }

    /// The need as this case has it. A size is rounded down to 3 times a power of two: limits lie
    /// at powers of two and round numbers, and move by a few bytes with the shape of a line.
    pub fn rounded(&self, need: Circumstance) -> Circumstance {
        let rounded = (self.0[need.row] / 3).checked_ilog2().map_or(0, |bits| 3 << bits);
        Circumstance {
            least: if need.row().least > 1 { rounded.max(need.row().least) } else { 1 },
            ..need
        }
    }
}

/// The circumstances that code refers to. A name that the table lacks does not compile.
impl Circumstance {
    pub const THREADS: Self = Self::named("threads");
    pub const MANY_CALLS: Self = Self::named("many-calls");
    pub const AFTER_FAILURE: Self = Self::named("after-failure");
    pub const NO_MEMORY: Self = Self::named("no-memory");
    pub const CANCELLED: Self = Self::named("cancelled");
    pub const CANCEL_DISABLED: Self = Self::named("cancel-disabled");
    pub const NSCD: Self = Self::named("nscd");
    pub const CHANGED_FILE: Self = Self::named("changed-file");
    pub const PIPE: Self = Self::named("pipe");
    pub const NEGATIVE_COUNT: Self = Self::named("negative-count");
    pub const NO_SETENT: Self = Self::named("no-setent");
    pub const MISALIGNED: Self = Self::named("misaligned");
    pub const LARGE_BUFFER: Self = Self::named("large-buffer");
    pub const SMALL_BUFFER: Self = Self::named("small-buffer");
    pub const PRESET_ERRNO: Self = Self::named("preset-errno");
    pub const NO_FINAL_NEWLINE: Self = Self::named("no-final-newline");
    pub const COMMENT: Self = Self::named("comment");
    pub const EMPTY_MEMBER: Self = Self::named("empty-member");
    pub const EMPTY_FILE: Self = Self::named("empty-file");
    pub const LONG_LINE: Self = Self::named("long-line");
    pub const EMPTY_KEY: Self = Self::named("empty-key");
    pub const LARGE_ID: Self = Self::named("large-id");

    const fn named(id: &str) -> Self {
        let mut row = 0;
        while !ROWS[row].id.as_bytes().eq_ignore_ascii_case(id.as_bytes()) {
            row += 1;
        }
        Self { row, least: ROWS[row].least }
    }
}

impl Circumstance {
    pub fn all() -> impl Iterator<Item = Self> {
        ROWS.iter().enumerate().map(|(row, it)| Self { row, least: it.least })
    }

    fn row(self) -> &'static Row {
        &ROWS[self.row]
    }

    pub fn id(self) -> &'static str {
        self.row().id
    }

    pub fn words(self) -> &'static str {
        self.row().words
    }

    pub fn kind(self) -> Kind {
        self.row().kind
    }

    /// Whether it is the same circumstance as `other`, whatever the sizes.
    pub fn is(self, other: Self) -> bool {
        self.row == other.row
    }

    /// Whether it is that some call comes before the last.
    pub fn is_earlier_call(self) -> bool {
        self.kind() == Kind::History
    }

    /// Whether it is about how the calls are made, or what they meet.
    pub fn is_setting(self) -> bool {
        self.kind() == Kind::Setting
    }

    /// Whether it is a property of the files or the keys.
    pub fn is_data(self) -> bool {
        matches!(self.kind(), Kind::Data | Kind::OddLine | Kind::SpecialByte)
    }

    /// Whether an experiment on this target can remove it. A module's own data stays as it is.
    pub fn can_be_removed(self, facts: &Facts) -> bool {
        facts.own_data().is_none()
            || matches!(self.kind(), Kind::Setting | Kind::History)
            || self.is(Self::EMPTY_KEY)
    }

    /// Whether it is data to which no page gives a meaning.
    pub fn is_undefined(self) -> bool {
        self.kind() == Kind::OddLine || self.is(Self::EMPTY_MEMBER)
    }

    /// Whether it is a malformed reply of nscd's.
    pub fn is_bad_reply(self) -> bool {
        self.row().is_bad_reply
    }

    pub fn is_cancellation(self) -> bool {
        self.is(Self::CANCELLED) || self.is(Self::CANCEL_DISABLED)
    }

    /// Whether it is an amount of data.
    pub fn is_length(self) -> bool {
        matches!(self.row().test, Test::Size(..) | Test::Name(..)) && self.row().least > 1
    }

    pub fn rule(self, finding: &Finding) -> Option<Rule> {
        (self.row().rule)(finding)
    }

    /// Reads what `Display` writes.
    pub fn parse(word: &str) -> Option<Self> {
        let (id, least) = word.split_once(">=").unwrap_or((word, "1"));
        let need = Self::all().find(|need| need.id() == id)?;
        let least = least.parse::<u32>().ok().filter(|&least| least == 1 || need.least > 1)?;
        Some(Self { least: need.least.max(least as usize), ..need })
    }

    /// The indexes of the earlier steps that make up this circumstance.
    pub fn steps(self, case: &Case, finding: &Finding) -> Vec<usize> {
        let Test::Earlier(relation) = self.row().test else { return Vec::new() };
        (0..case.steps.len() - 1)
            .filter(|&it| is_related(&case.steps[it], relation, case, finding))
            .collect()
    }

    /// Whether a case that has not been run, and may not spell out its calls, may have it.
    pub fn may_be_in(self, case: &Case, finding: &Finding) -> bool {
        match self.row().test {
            Test::Earlier(_) | Test::Plan { .. } => true,
            Test::Calls(..)
                if case.steps.iter().any(|it| matches!(it, Step::Ask | Step::Sweep(_))) =>
            {
                true
            }
            Test::Size(has, _) => {
                case.contents().flat_map(|it| edit::lines(it)).any(|line| has(&line) >= self.least)
            }
            _ => self.removed_from(case, finding, None) != *case,
        }
    }

    /// The case without it, and as far as can be with all else as it was. With `culprits`, only
    /// their calls go from among earlier calls, threads or a soak.
    pub fn removed_from(
        self,
        original: &Case,
        finding: &Finding,
        culprits: Option<&BTreeSet<Function>>,
    ) -> Case {
        let (mut case, least) = (original.clone(), self.least);
        let blamed =
            |action: &Action| culprits.is_none_or(|all| all.contains(&action.call.function));
        match self.row().test {
            Test::Line(has, undo) => edit::each_line(&mut case, true, |line| {
                if has(line) > 0 {
                    undo(line)
                }
            }),
            Test::IdField(has) => {
                let used = edit::all_ids(&case);
                let free = (1..).find(|id| !used.contains(id)).unwrap_or(1);
                edit::each_line(&mut case, true, |line| {
                    for id in line.ids_mut().filter(|id| has(id)) {
                        let plain = plain_id(id).filter(|&id| id != u32::MAX);
                        *id = plain.unwrap_or(free).to_string().into_bytes().into();
                    }
                })
            }
            Test::Id(has) => {
                let pinned = pins_uid(&case);
                edit::renumber(&mut case, true, |id| {
                    has(id) >= least && !(pinned && id == DEFAULT_UID)
                })
            }
            Test::Byte(has) => edit::each_text(&mut case, true, |text, _| {
                text.iter().map(|&byte| if has(byte) { b'a' + byte % 26 } else { byte }).collect()
            }),
            Test::Name(has, undo) => edit::each_text(&mut case, true, |text, is_name| {
                if is_name && has(text) >= least { undo(text, least) } else { text.to_vec() }
            }),
            Test::Size(_, undo) => undo(&mut case, least),
            Test::File(has, undo) => {
                for content in case.contents_mut().filter(|content| has(content) >= least) {
                    *content = Content::new(content.db, undo(content, least, finding));
                }
            }
            Test::Calls(which, has, undo) => {
                let (ample, end) = (
                    Ample::of(&case),
                    case.steps.len() - usize::from(matches!(which, Which::Earlier)),
                );
                let actions = case.steps[..end].iter_mut().flat_map(Step::actions_mut);
                actions
                    .filter(|it| has(it, ample.room(it)) >= least)
                    .for_each(|it| undo(it, ample.room(it)));
            }
            Test::Earlier(relation) => {
                let going = self.steps(original, finding);
                let stays = |(index, step): &(usize, Step)| {
                    going.binary_search(index).is_err() || !step.actions().iter().any(blamed)
                };
                case.steps = case
                    .steps
                    .into_iter()
                    .enumerate()
                    .filter(stays)
                    .map(|(_, step)| step)
                    .collect();
                if let Some(close) = closing(relation, &case, finding) {
                    case.steps.insert(case.steps.len() - 1, close.once());
                }
            }
            Test::Plan { .. } => match case.steps.last_mut() {
                Some(Step::Threads(plan) | Step::Soak(plan)) if culprits.is_some() => {
                    plan.actions.retain(|it| !blamed(it))
                }
                _ => {
                    let actions =
                        case.steps.pop().map(|step| step.actions().to_vec()).unwrap_or_default();
                    for action in actions.iter().cycle().take(2 * actions.len()) {
                        let seeks = action.all && action.call.function.shape() == Shape::Read;
                        let seek = Step::Stage(Stage::Seek { stream: action.call.stream });
                        case.steps.extend(
                            seeks.then_some(seek).into_iter().chain([Step::Call(action.clone())]),
                        );
                    }
                    // They end with the breach's own question, or else with its function.
                    let last_with = |wanted: &dyn Fn(&Call) -> bool| {
                        let is_own = |it: &Call| it.function == finding.call.function && wanted(it);
                        let has = |it: &Step| it.actions().iter().any(|it| is_own(&it.call));
                        case.steps.iter().rposition(has)
                    };
                    let last = last_with(&|it| it.has_key_of(&finding.call));
                    let last = last.or_else(|| last_with(&|_| true));
                    case.steps.truncate(last.map_or(0, |last| last + 1));
                }
            },
            Test::Login(has, undo) => {
                edit::logins(&mut case).filter(|login| has(login)).for_each(undo)
            }
            Test::Whole(_, undo) => undo(&mut case),
        }
        case
    }
}

/// `pipe`, `long-line>=768`.
impl fmt::Display for Circumstance {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.least {
            1 => write!(out, "{}", self.id()),
            least => write!(out, "{}>={least}", self.id()),
        }
    }
}
