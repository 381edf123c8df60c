//! Finds out by experiment whether a libc reads nsswitch.conf, and so whether a case's services can
//! be tested on it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::builder::RunBuilder;
use super::channel::{Channel, Start};
use super::timeouts::Timeouts;
use crate::model::case::{
    Call, Case, Content, DEFAULT_UID, Database, Login, LoginUid, Nsswitch, NsswitchLine, Service,
    ServiceChange, Source, Stage, Step, trim,
};
use crate::model::error::Result;
use crate::model::function::{Function, Shape};
use crate::model::libc::{Abilities, NsswitchUse};
use crate::model::transcript::{Observed, Value};

/// The name of the marker user and of its group. It is short enough for cuserid.
const MARKER: &[u8] = b"pwcmark";

/// Why the steps of one run of `case` cannot be judged on this target, if they stage services.
/// `is_fresh` says that the run gets a new process.
pub fn refusal(
    channel: &mut Channel,
    timeouts: &Timeouts,
    case: &Case,
    steps: &[Step],
    is_fresh: bool,
) -> Result<Option<String>> {
    let is_change = |step: &Step| matches!(step, Step::Stage(Stage::Services(_)));
    if !steps.iter().any(is_change) {
        return Ok(None);
    }
    let reloads = match nsswitch_use(channel, timeouts)? {
        NsswitchUse::Ignored => return Ok(None),
        NsswitchUse::Untestable(why) => return Ok(Some(format!("services: {why}"))),
        NsswitchUse::Followed { reloads, .. } => reloads,
    };
    let is_nsswitch =
        |step: &Step| matches!(step, Step::Stage(Stage::Services(ServiceChange::Nsswitch(_))));
    let is_staging = |step: &&Step| matches!(step, Step::Stage(_));
    let changes_nsswitch = !is_fresh || steps.iter().skip_while(is_staging).any(is_nsswitch);
    let is_beyond_model = |step: &Step| {
        matches!(step, Step::Stage(Stage::Daemon { .. }))
            || step.actions().iter().any(|action| action.fault.is_some())
    };
    let why = if changes_nsswitch && !reloads {
        "a changed nsswitch.conf: the libc reads it once in each process, as it may"
    } else if steps.iter().any(is_beyond_model) {
        "services: they cannot be combined with a fault or with nscd"
    } else if !case.contents().all(|content| has_one_reading(content)) {
        "services: their case must have only well-formed lines, and no empty or padded member"
    } else {
        return Ok(None);
    };
    Ok(Some(why.into()))
}

/// Whether every libc, and the module of the services, must read each line in the same way.
fn has_one_reading(content: &Content) -> bool {
    content.is_well_formed()
        && content.records().all(|(line, record)| {
            let text = content.text(line);
            record.line() == text
                && trim(text) == text
                && record.members().all(|member| trim(member) == member)
        })
}

/// What the target makes of nsswitch.conf. The first worker that needs to know tries it out.
pub fn nsswitch_use(channel: &mut Channel, timeouts: &Timeouts) -> Result<NsswitchUse> {
    let known = channel.facts.nsswitch_use.clone();
    if let Some(found) = known.get() {
        return Ok(found.clone());
    }
    let found = Experiment { channel, timeouts }.run()?;
    Ok(known.get_or_init(|| found).clone())
}

struct Experiment<'a> {
    channel: &'a mut Channel,
    timeouts: &'a Timeouts,
}

impl Experiment<'_> {
    fn run(&mut self) -> Result<NsswitchUse> {
        let untestable = |why: &str| Ok(NsswitchUse::Untestable(why.into()));
        if self.channel.facts.module.is_some() {
            return untestable("the target is an NSS module");
        }
        if !self.channel.facts.abilities.contains(Abilities::CONDITIONS) {
            return untestable("build the probe again from `pwconform probe-source`");
        }
        let failure = self.channel.service_module.build().as_ref().err().cloned();
        // In a plain libc, the first function that finds the marker decides for all. A library that
        // replaces some of a libc's functions may differ from the rest, so there each is tried.
        let is_mixed = self.channel.has_preload || self.channel.facts.provider.library().is_some();
        let following = self.finders(&marker_in_service(), is_mixed)?;
        if let Some(&function) = following.first() {
            let ignoring = match is_mixed {
                true => self.finders(&marker_in_unnamed_files(), true)?,
                false => BTreeSet::new(),
            };
            let ignored_by = with_rewinds(&ignoring - &following);
            return Ok(NsswitchUse::Followed { ignored_by, reloads: self.reloads(function)? });
        }

        let ignoring = self.finders(&marker_in_unnamed_files(), is_mixed)?;
        let facts = &self.channel.facts;
        let mut lookups = Function::all().filter(|&other| other.is_lookup() && facts.has(other));
        let is_ignored = match is_mixed {
            true => lookups.all(|lookup| ignoring.contains(&lookup)),
            false => !ignoring.is_empty(),
        };
        match failure {
            _ if is_ignored => Ok(NsswitchUse::Ignored),
            Some(why) => untestable(&format!("their NSS module cannot be built ({why})")),
            None => untestable(
                "the libc reads nsswitch.conf but does not load their NSS module, as when it is \
                 static or for another machine",
            ),
        }
    }

    /// The functions that find the marker in `case`. Unless `all` is set, it stops at the first.
    fn finders(&mut self, case: &Case, all: bool) -> Result<BTreeSet<Function>> {
        let mut finders = BTreeSet::new();
        for function in Function::all() {
            let is_wanted = self.channel.facts.has(function) && (all || finders.is_empty());
            if let Some(call) = marker_call(function).filter(|_| is_wanted)
                && self.last_call_finds_marker(case, &[call])?
            {
                finders.insert(function);
            }
        }
        Ok(finders)
    }

    /// Whether `function` stops asking a service once nsswitch.conf no longer names it.
    fn reloads(&mut self, function: Function) -> Result<bool> {
        let call = || marker_call(function);
        let steps = [call(), Some(naming_only(Service::Files)), call()];
        let steps: Vec<_> = steps.into_iter().flatten().collect();
        Ok(!self.last_call_finds_marker(&marker_in_service(), &steps)?)
    }

    /// Runs the steps of `case` and then `more`, in a new process.
    fn last_call_finds_marker(&mut self, case: &Case, more: &[Step]) -> Result<bool> {
        self.channel.begin(Start::Fresh)?;
        let mut builder = RunBuilder::new(self.channel, self.timeouts, &case.files);
        for step in case.steps.iter().chain(more) {
            builder.step(step)?;
        }
        builder.flush()?;
        Ok(builder.calls_since(0).last().is_some_and(finds_marker))
    }
}

/// Adds `set*ent` and `end*ent` of each database whose `get*ent` is among `functions`.
fn with_rewinds(mut functions: BTreeSet<Function>) -> BTreeSet<Function> {
    for next in functions.clone().into_iter().filter(|function| function.shape() == Shape::Next) {
        let shapes = [Shape::Rewind, Shape::Close];
        functions.extend(shapes.map(|shape| Function::of(next.db(), shape, false)));
    }
    functions
}

/// The call of `function` that asks for the marker, if the function reads a database.
fn marker_call(function: Function) -> Option<Step> {
    let call = Call::new(function);
    let call = match function.shape() {
        Shape::ByName | Shape::GroupList => call.named(MARKER),
        Shape::ById | Shape::Getpw => call.with_id(DEFAULT_UID),
        Shape::Next | Shape::Login | Shape::Cuserid => call,
        Shape::Rewind | Shape::Close | Shape::Read | Shape::Put | Shape::Sysconf => return None,
    };
    Some(call.growing())
}

fn finds_marker(observed: &Observed) -> bool {
    match &observed.seen.value {
        Value::Entry(entry) => entry.name() == MARKER || entry.ids[0] == DEFAULT_UID,
        Value::Text(text) => text.starts_with(MARKER),
        Value::Groups { gids, .. } => gids.contains(&DEFAULT_UID),
        _ => false,
    }
}

/// The step that makes `service` the only one of passwd and of group.
fn naming_only(service: Service) -> Step {
    let lines = [Database::Passwd, Database::Group].map(|database| NsswitchLine {
        database,
        sources: vec![Source::plain(service)],
        commented_out: Vec::new(),
    });
    let nsswitch = Nsswitch::from_lines(lines.into(), true);
    Step::Stage(Stage::Services(ServiceChange::Nsswitch(nsswitch.into())))
}

/// A case in which the files have the marker, and nsswitch.conf does not name them.
fn marker_in_unnamed_files() -> Case {
    let name = String::from_utf8_lossy(MARKER);
    let passwd = format!("{name}:x:{DEFAULT_UID}:{DEFAULT_UID}:m:/:/bin/sh\n");
    let group = format!("{name}:x:{DEFAULT_UID}:{name}\n");
    let login = Login { loginuid: LoginUid::Is(DEFAULT_UID), ..Login::default() };
    let steps = vec![Step::Stage(Stage::Login(Arc::new(login))), naming_only(Service::Absent)];
    Case::new("", passwd.as_bytes(), group.as_bytes(), steps)
}

/// A case in which only a service has the marker.
fn marker_in_service() -> Case {
    let Case { files, mut steps, .. } = marker_in_unnamed_files();
    let entries = files.map(|content| ServiceChange::Entries(Service::Alpha, content));
    steps.extend(entries.map(|change| Step::Stage(Stage::Services(change))));
    steps.push(naming_only(Service::Alpha));
    Case::new("", b"", b"", steps)
}
