//! Builders for hand-made transcripts:
//!
//! ```text
//! passwd(&[ADA, BO]).then(call("getpwnam").name("ada").gives(ADA))
//! ```

use std::path::PathBuf;
use std::sync::Arc;

use pwgrp::engine::Dialect;

use crate::judge::events::judge;
use crate::judge::finding::Finding;
use crate::judge::prediction_match::Predictions;
use crate::model::case::{
    Action, Call, Case, ERRNO_SENTINEL, Fault, File, Login, Rounds, Stage, StreamSource, Way,
    read_record,
};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, SYSCONF_NAMES};
use crate::model::held::{Growth, REPEATS};
use crate::model::libc::Facts;
use crate::model::module::{Module, ModuleInfo, Source};
use crate::model::rule::Rule;
use crate::model::supplied::PrivateGroups;
use crate::model::transcript::{
    CallResult, Ending, Event, Flaws, Kept, Observed, Pointer, Status, Value,
};

pub const ADA: &str = "ada:x:1001:100:Ada:/home/ada:/bin/sh";
pub const BO: &str = "bo:x:1002:100:Bo:/home/bo:/bin/sh";
pub const STAFF: &str = "staff:x:2001:ada,bo";
pub const WHEEL: &str = "wheel:x:2002:ada";

/// A run on a passwd file with these lines.
pub fn passwd(lines: &[&str]) -> TestRun {
    TestRun::new(lines, &[])
}

/// A run on a group file with these lines.
pub fn group(lines: &[&str]) -> TestRun {
    TestRun::new(&[], lines)
}

/// The files, the target and the events of one process.
pub struct TestRun {
    case: Case,
    facts: Facts,
    dialect: Option<Dialect>,
    events: Vec<Event>,
    /// The index of the first event whose findings the test is about.
    first_judged: usize,
}

impl TestRun {
    fn new(passwd: &[&str], group: &[&str]) -> Self {
        let text =
            |lines: &[&str]| lines.iter().map(|line| format!("{line}\n")).collect::<String>();
        Self {
            case: Case::new("test", text(passwd).as_bytes(), text(group).as_bytes(), Vec::new()),
            facts: Facts { word: 8, cuserid_size: 9, ..Facts::default() },
            dialect: None,
            events: Vec::new(),
            first_judged: 0,
        }
    }

    /// Makes the target an NSS module that reads the run's files.
    pub fn on_module(mut self) -> Self {
        let module = Module {
            name: "test".into(),
            library: PathBuf::new(),
            source: Source::Staged { paths: [None, None], feed: None },
            environment: Default::default(),
            entry_points: Vec::new(),
            untested_entry_points: Vec::new(),
            folders: Vec::new(),
            home: PathBuf::new(),
        };
        self.facts.module = Some(Arc::new(ModuleInfo::new(module)));
        self
    }

    /// Lets the module make private groups as it has made `group` for `user`.
    pub fn with_private_groups_like(mut self, user: &str, group: &str) -> Self {
        let user = read_record(Db::Passwd, user.as_bytes()).unwrap();
        let group = read_record(Db::Group, group.as_bytes()).unwrap();
        let info = Arc::get_mut(self.facts.module.as_mut().unwrap()).unwrap();
        info.private_groups = PrivateGroups::shown_by(&user, &group);
        self
    }

    /// Requires the run to be as `dialect` predicts.
    pub fn in_dialect(self, dialect: Dialect) -> Self {
        Self { dialect: Some(dialect), ..self }
    }

    /// Makes the events so far mere preparation, whose findings the test does not look at.
    pub fn ignore_findings_so_far(self) -> Self {
        Self { first_judged: self.events.len(), ..self }
    }

    fn event(mut self, event: Event) -> Self {
        self.events.push(event);
        self
    }

    pub fn then(self, call: TestCall) -> Self {
        self.event(Event::Call(call.0))
    }

    pub fn stage(self, stage: Stage) -> Self {
        self.event(Event::Stage(stage))
    }

    pub fn login(self, login: Login) -> Self {
        self.stage(Stage::Login(Arc::new(login)))
    }

    /// Puts a directory in the place of the file of `db`.
    pub fn directory(self, db: Db) -> Self {
        self.stage(Stage::File { db, file: File::Directory, in_place: false })
    }

    pub fn open_passwd_stream(self) -> Self {
        self.stage(Stage::Open { stream: 0, source: StreamSource::File(Db::Passwd) })
    }

    /// Reads the static result of `call`'s function again, and finds `call`'s value there.
    pub fn reread(self, call: TestCall) -> Self {
        let slot = call.0.call.function.static_slot().unwrap();
        self.event(Event::Reread(vec![Kept { slot, value: call.0.seen.value }]))
    }

    /// Two threads make the first of the calls. `alone` is what one thread got beforehand.
    pub fn threads(self, alone: Vec<TestCall>, threaded: Vec<TestCall>) -> Self {
        let action = Action::from(alone[0].0.call.clone());
        self.event(Event::Threads {
            plan: Rounds { rounds: 1, actions: vec![action; 2] },
            alone: alone.into_iter().map(|call| call.0).collect(),
            seen: threaded.into_iter().map(|call| call.0).collect(),
            stepped: false,
        })
    }

    pub fn soak_that_grows(self, call: TestCall) -> Self {
        self.soak(call, true)
    }

    pub fn soak_that_stays_level(self, call: TestCall) -> Self {
        self.soak(call, false)
    }

    fn soak(self, call: TestCall, memory_grew: bool) -> Self {
        let plan = Rounds { rounds: 1000, actions: vec![call.0.call.clone().into()] };
        let started = self.event(Event::Repeating(plan.clone())).then(call);
        started.event(Event::Soak { plan, memory_grew })
    }

    pub fn findings(&self) -> Vec<Finding> {
        let is_wanted = |event| event >= self.first_judged;
        let mut findings = judge(&self.case, &self.events, &self.facts, is_wanted);
        let predictions = Predictions::new(self.dialect, &self.case, &self.events, false);
        findings.extend(predictions.contradiction());
        findings
    }

    #[track_caller]
    pub fn assert_breaks_only(&self, rule: Rule) {
        let findings = self.findings();
        let rules: Vec<_> = findings.iter().map(Finding::rule).collect();
        assert_eq!(rules, [rule], "{findings:#?}");
    }

    #[track_caller]
    pub fn assert_is_lawful(&self) {
        let findings = self.findings();
        assert!(findings.is_empty(), "{findings:#?}");
    }
}

/// A call of the function with this name. Until more is said, it returns 0 or NULL, gives no data,
/// and leaves errno alone.
pub fn call(function: &str) -> TestCall {
    TestCall(Observed {
        call: Call::new(Function::named(function).unwrap()),
        step: 0,
        again: false,
        fault: None,
        met_fault: false,
        asked: false,
        growth: None,
        seen: CallResult { errno: ERRNO_SENTINEL, ..CallResult::default() },
    })
}

/// A call of sysconf for the constant with this name.
pub fn sysconf(name: &str) -> TestCall {
    let index = SYSCONF_NAMES.iter().position(|known| *known == name).unwrap();
    call("sysconf").id(index as u32)
}

/// A call and its result.
pub struct TestCall(Observed);

/// The arguments and the conditions of the call.
impl TestCall {
    pub fn name(mut self, name: &str) -> Self {
        self.0.call.name = Some(name.as_bytes().into());
        self
    }

    pub fn id(mut self, id: u32) -> Self {
        self.0.call.id = id;
        self
    }

    pub fn size(mut self, size: u64) -> Self {
        self.0.call.size = size;
        self
    }

    /// The entry that `put*ent` is given.
    pub fn entry(mut self, entry: Entry) -> Self {
        self.0.call.entry = Some(Arc::new(entry));
        self
    }

    /// The limit that initgroups_dyn is given.
    pub fn limit(mut self, limit: u16) -> Self {
        self.0.call.route.limit = limit;
        self
    }

    pub fn meets(mut self, fault: Fault) -> Self {
        self.0.fault = Some(fault);
        self.0.met_fault = true;
        self
    }

    pub fn asks_nscd(mut self) -> Self {
        self.0.asked = true;
        self
    }
}

/// The result of the call.
impl TestCall {
    /// It gives the entry that this well-formed line stands for.
    pub fn gives(self, line: &str) -> Self {
        let entry = read_record(self.0.call.function.db(), line.as_bytes()).unwrap();
        self.gives_entry(entry)
    }

    pub fn gives_entry(self, entry: Entry) -> Self {
        self.pointer(Pointer::Set).value(Value::Entry(entry))
    }

    pub fn gives_name(self, name: &str) -> Self {
        self.pointer(Pointer::Set).value(Value::Text(name.into()))
    }

    /// getgrouplist stores these gids and their count, and returns the count.
    pub fn gives_groups(self, gids: &[u32]) -> Self {
        let count = gids.len() as i32;
        self.returns(count).value(Value::Groups { count, gids: gids.into() })
    }

    /// getgrouplist returns -1, and stores this count.
    pub fn needs_groups(self, count: i32) -> Self {
        self.returns(-1).value(Value::Groups { count, gids: Vec::new() })
    }

    pub fn writes(self, text: &str) -> Self {
        self.value(Value::Written(text.into()))
    }

    pub fn value(mut self, value: Value) -> Self {
        self.0.seen.value = value;
        self
    }

    pub fn pointer(mut self, pointer: Pointer) -> Self {
        self.0.seen.pointer = pointer;
        self
    }

    pub fn returns(mut self, status: i32) -> Self {
        self.0.seen.status = status;
        self
    }

    /// It sets errno, or a module's `*errnop`.
    pub fn errno(mut self, errno: i32) -> Self {
        self.0.seen.errno = errno;
        self
    }

    /// It goes straight to a module's entry point, which returns `status`.
    pub fn nss(mut self, status: Status) -> Self {
        self.0.call.route.way = Way::Direct;
        self.0.seen.nss = Some(status);
        self
    }

    pub fn ends(mut self, ending: Ending) -> Self {
        self.0.seen.ending = ending;
        self
    }

    pub fn flaw(mut self, flaw: Flaws) -> Self {
        self.0.seen.flaws |= flaw;
        self
    }

    /// The libc has this many descriptors open afterwards.
    pub fn holds(mut self, descriptors: u8) -> Self {
        self.0.seen.held = descriptors;
        self
    }

    /// Repeating the call leaves this many descriptors open. One for each repeat is a leak.
    pub fn holds_after_repeats(mut self, after: u8) -> Self {
        self.0.growth = Some(Growth {
            repeats: REPEATS,
            with_earlier_steps: false,
            before: self.0.seen.held,
            after,
            is_at_limit: false,
            is_leak: u32::from(after) > REPEATS,
        });
        self
    }

    /// None of the descriptors that it holds has FD_CLOEXEC.
    pub fn without_cloexec(mut self) -> Self {
        self.0.seen.inheritable = self.0.seen.held;
        self
    }
}
