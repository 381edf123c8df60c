//! The data of a case: [`Case`], its [`Step`]s, and the [`Call`]s that they make.

use std::sync::Arc;

use pwgrp::engine::Family;

use super::content::{Content, File};
use super::context::Context;
use super::fault::Fault;
use super::login::Login;
use super::route::{Edge, Route, Way};
use super::services::ServiceChange;
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, Shape};

/// What errno holds before a call, unless the case says otherwise. Nothing here fails with it.
pub const ERRNO_SENTINEL: i32 = libc::EDOM;

/// The first word of a case file.
pub const HEADER: &str = "pwconform-case";

/// One test: the two files that the libc sees, and the steps to take.
#[derive(Clone, Debug, PartialEq)]
pub struct Case {
    pub name: String,
    /// What the case is for, in words.
    pub about: String,
    /// If set, the target must also do exactly what this dialect predicts.
    pub dialect: Option<Family>,
    /// passwd and group, as each process first sees them.
    pub files: [Arc<Content>; 2],
    pub steps: Vec<Step>,
}

impl Case {
    pub fn new(name: impl Into<String>, passwd: &[u8], group: &[u8], steps: Vec<Step>) -> Self {
        let files =
            [Content::new(Db::Passwd, passwd.to_vec()), Content::new(Db::Group, group.to_vec())];
        Self { name: name.into(), about: String::new(), dialect: None, files, steps }
    }

    /// Every action that a step names, in order.
    pub fn actions(&self) -> impl DoubleEndedIterator<Item = &Action> {
        self.steps.iter().flat_map(Step::actions)
    }

    /// The two initial files, then each file that a step puts in their place or gives to the
    /// daemon or a service.
    pub fn contents(&self) -> impl Iterator<Item = &Arc<Content>> {
        self.files.iter().chain(self.steps.iter().filter_map(|step| match step {
            Step::Stage(Stage::File { file, .. }) => file.content(),
            Step::Stage(Stage::Daemon { content, .. }) => Some(content),
            Step::Stage(Stage::Services(ServiceChange::Entries(_, content))) => Some(content),
            _ => None,
        }))
    }

    pub fn contents_mut(&mut self) -> impl Iterator<Item = &mut Arc<Content>> {
        self.files.iter_mut().chain(self.steps.iter_mut().filter_map(|step| match step {
            Step::Stage(
                Stage::File { file: File::Content(content), .. }
                | Stage::Daemon { content, .. }
                | Stage::Services(ServiceChange::Entries(_, content)),
            ) => Some(content),
            _ => None,
        }))
    }

    /// Each change to nsswitch.conf or to a service, in order.
    pub fn service_changes(&self) -> impl Iterator<Item = &ServiceChange> {
        self.steps.iter().filter_map(|step| match step {
            Step::Stage(Stage::Services(change)) => Some(change),
            _ => None,
        })
    }

    /// The stages that leave nsswitch.conf and the services as they are after the last step.
    pub fn final_service_stages(&self) -> Vec<Stage> {
        let mut last: Vec<&ServiceChange> = Vec::new();
        for change in self.service_changes() {
            last.retain(|earlier| !change.replaces(earlier));
            last.push(change);
        }
        last.into_iter().cloned().map(Stage::Services).collect()
    }

    /// Whether its calls already say how they reach an NSS module.
    pub fn is_for_module(&self) -> bool {
        self.actions().any(|action| action.call.route.is_to_module())
    }

    /// The bytes of its files, keys and entries.
    pub fn size(&self) -> usize {
        let given = |action: &Action| {
            action.call.name().len()
                + action.call.entry.as_ref().map_or(0, |entry| entry.encoded.len())
        };
        self.contents().map(|content| content.bytes.len()).chain(self.actions().map(given)).sum()
    }
}

/// One line of a case after its files. `docs/cases.md` describes each.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    /// Makes one call, with its retries.
    Call(Action),
    /// Makes the call at every buffer size and offset that matters.
    Sweep(Call),
    /// Calls every applicable function on the files as they now are.
    Ask,
    /// Changes what the libc sees.
    Stage(Stage),
    /// Reads the static results of earlier non-reentrant calls again.
    Reread,
    /// Repeats each action in a thread of its own, all at once.
    Threads(Rounds),
    /// Repeats the actions in turn, many times over, and watches for growth in memory.
    Soak(Rounds),
    /// Goes on in a new process, with the initial files and no login.
    Restart,
}

impl Step {
    /// The calls that it names.
    pub fn actions(&self) -> &[Action] {
        match self {
            Self::Call(action) => std::slice::from_ref(action),
            Self::Threads(plan) | Self::Soak(plan) => &plan.actions,
            _ => &[],
        }
    }

    pub fn actions_mut(&mut self) -> &mut [Action] {
        match self {
            Self::Call(action) => std::slice::from_mut(action),
            Self::Threads(plan) | Self::Soak(plan) => &mut plan.actions,
            _ => &mut [],
        }
    }

    /// The login state that it sets, if it sets one.
    pub fn login(&self) -> Option<&Login> {
        if let Self::Stage(Stage::Login(login)) = self { Some(login) } else { None }
    }
}

/// Actions that are repeated, and how many times.
#[derive(Clone, Debug, PartialEq)]
pub struct Rounds {
    pub rounds: u32,
    pub actions: Vec<Action>,
}

impl Rounds {
    /// The first two actions, whose threads are interleaved step by step. `None` if there are not
    /// two, or if leaving the others out would lose an enumeration.
    pub fn pair(&self) -> Option<&[Action]> {
        let (pair, others) = self.actions.split_at_checked(2)?;
        let covered =
            |other: &Action| !other.call.function.is_enumeration() || pair.contains(other);
        others.iter().all(covered).then_some(pair)
    }
}

/// A change to what the libc can see.
#[derive(Clone, Debug, PartialEq)]
pub enum Stage {
    /// Changes a database. `in_place` keeps the inode; otherwise a new file is renamed over the
    /// old.
    File { db: Db, file: File, in_place: bool },
    /// Sets the login state.
    Login(Arc<Login>),
    /// Starts nscd, with these entries for their database. A `swapped` one speaks only the other
    /// byte order.
    Daemon { content: Arc<Content>, swapped: bool },
    /// Changes nsswitch.conf, or one of the services that it may name.
    Services(ServiceChange),
    /// Opens one of the two streams that `fget*ent` read, first closing it if it is open.
    Open { stream: u8, source: StreamSource },
    /// Seeks a stream back to its start.
    Seek { stream: u8 },
    /// Gives `put*ent` a new, empty file, or a device that is full.
    Sink { full: bool },
    /// Closes each descriptor that the libc holds, and gives its number to a socket of the program's.
    CloseAll,
}

/// What a stream reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamSource {
    /// The database's file.
    File(Db),
    /// A pipe that holds the database's bytes.
    Pipe(Db),
    /// What `put*ent` has written.
    Written,
}

/// A buffer size so large that ERANGE is wrong, for a call that reads a file of `bytes` bytes.
pub fn generous_size(bytes: usize) -> u64 {
    32 * bytes as u64 + (256 << 10)
}

/// One call with its arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    pub function: Function,
    /// The name looked up, or the user of getgrouplist.
    pub name: Option<Arc<[u8]>>,
    /// The id looked up, the base group of getgrouplist, or an index into `SYSCONF_NAMES`.
    pub id: u32,
    /// What `put*ent` is given.
    pub entry: Option<Arc<Entry>>,
    /// The size of the buffer in bytes, or of getgrouplist's array in gids. For cuserid, 0 is a
    /// null pointer.
    pub size: u64,
    /// How far the buffer starts past an aligned address.
    pub offset: u8,
    /// Whether the name and the buffer each end where readable memory does, so that reading past
    /// them crashes. `offset` then follows from the size.
    pub fenced: bool,
    /// Whether the buffer starts where readable memory does.
    pub fenced_start: bool,
    /// Which of the two streams `fget*ent` reads.
    pub stream: u8,
    /// errno before the call.
    pub errno: i32,
    pub edge: Edge,
    pub route: Route,
    pub context: Context,
}

impl Call {
    /// A call with no key, and a buffer of the usual size.
    pub fn new(function: Function) -> Self {
        let size = match function.shape() {
            Shape::GroupList => 32,
            _ if function.is_reentrant() => 1024,
            _ => 0,
        };
        Self {
            function,
            name: None,
            id: 0,
            entry: None,
            size,
            offset: 0,
            fenced: false,
            fenced_start: false,
            stream: 0,
            errno: ERRNO_SENTINEL,
            edge: Edge::None,
            route: Route::default(),
            context: Context::Main,
        }
    }

    /// Whether both ask for the same name or id.
    pub fn has_key_of(&self, other: &Self) -> bool {
        (&self.name, self.id) == (&other.name, other.id)
    }

    /// Whether it is `set*ent` or `end*ent` in a child process, which leaves the enumeration of the
    /// case's own process where it was.
    pub fn rewinds_in_child(&self) -> bool {
        self.context == Context::Child
            && matches!(self.function.shape(), Shape::Rewind | Shape::Close)
    }

    /// A call of [`Function::of`] these arguments.
    pub fn of(db: Db, shape: Shape, reentrant: bool) -> Self {
        Self::new(Function::of(db, shape, reentrant))
    }

    /// Whether the memory before the buffer is made inaccessible. That is done for a negative count
    /// too: used as a length it may lead anywhere, and what it would overwrite depends on the
    /// machine.
    pub fn has_guard_before(&self) -> bool {
        self.fenced_start || self.edge == Edge::NegativeCount
    }

    /// A call of `putpwent` or `putgrent`.
    pub fn put(entry: Entry) -> Self {
        let call = Self::of(entry.db, Shape::Put, false);
        Self { entry: Some(Arc::new(entry)), ..call }
    }

    pub fn named(self, name: &[u8]) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    pub fn with_id(self, id: u32) -> Self {
        Self { id, ..self }
    }

    pub fn sized(self, size: u64) -> Self {
        Self { size, ..self }
    }

    pub fn by(self, way: Way) -> Self {
        Self { route: Route::by(way), ..self }
    }

    /// The name of the function or the entry point that it calls.
    pub fn callee(&self) -> &'static str {
        self.called(self.function)
    }

    /// The name that `function` has on this call's route: its own, or its NSS entry point's.
    pub fn called(&self, function: Function) -> &'static str {
        if self.route.is_direct() { function.entry_point() } else { function.name() }
    }

    /// The name looked up, or an empty one.
    pub fn name(&self) -> &[u8] {
        self.name.as_deref().unwrap_or_default()
    }

    /// Whether `entry` is one that this lookup asks for.
    pub fn wants(&self, entry: &Entry) -> bool {
        match &self.name {
            Some(name) => entry.name() == &name[..],
            None => entry.ids[0] == self.id,
        }
    }

    /// A step that makes exactly this call.
    pub fn once(self) -> Step {
        Step::Call(self.into())
    }

    /// A step that makes the call, and retries with more room for as long as it asks for more.
    pub fn growing(self) -> Step {
        Step::Call(Action { grow: self.function.is_sized(), ..self.into() })
    }

    /// A step that repeats the growing call for as long as it yields entries.
    pub fn until_the_end(self) -> Step {
        Step::Call(Action { grow: self.function.is_sized(), all: true, ..self.into() })
    }
}

/// A call, and how it is made.
#[derive(Clone, Debug, PartialEq)]
pub struct Action {
    pub call: Call,
    /// Retry with more room while the call asks for it.
    pub grow: bool,
    /// Repeat while the call yields entries.
    pub all: bool,
    pub fault: Option<Fault>,
}

impl From<Call> for Action {
    fn from(call: Call) -> Self {
        Self { call, grow: false, all: false, fault: None }
    }
}

/// Which databases have an enumeration that has begun and has not been closed.
#[derive(Default)]
pub struct OpenEnumerations([bool; 2]);

impl OpenEnumerations {
    /// Takes note that `call` has been made.
    pub fn note(&mut self, call: &Call) {
        let is_open = &mut self.0[call.function.db() as usize];
        match call.function.shape() {
            _ if call.rewinds_in_child() => {}
            Shape::Rewind | Shape::Next => *is_open = true,
            Shape::Close => *is_open = false,
            _ => {}
        }
    }

    pub fn any(&self) -> bool {
        self.0.contains(&true)
    }
}

const FAMILIES: [(&str, Family); 3] =
    [("posix", Family::Posix), ("glibc", Family::Glibc), ("musl", Family::Musl)];

/// The name of a dialect, as case files and `--target` spell it.
pub fn family_name(family: Family) -> &'static str {
    FAMILIES.iter().find(|(_, known)| *known == family).map_or("", |(name, _)| name)
}

/// The dialect that has this name.
pub fn family_named(name: &str) -> Option<Family> {
    FAMILIES.iter().find(|(known, _)| *known == name).map(|(_, family)| *family)
}
