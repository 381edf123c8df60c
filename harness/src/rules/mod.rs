//! Rules are pure functions of a case and its transcript. They know nothing of processes or files.
//!
//! A [`Judge`] follows one run event by event, keeping track of what the right answers are. Each
//! module adds the rules of one subject to it.
#![forbid(unsafe_code)]

mod agreement;
mod catalog;
mod contract;
pub mod control;
mod faults;
mod grouplist;
mod login;
mod lookup;
mod outcome;
mod put;
mod reading;
mod resources;
mod summary;
mod walk;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

pub use catalog::{About, Rule, Verdict};
pub use reading::attribute;
pub use resources::threads_agree;

use self::faults::{Control, blame_fault};
use crate::case::{Case, Content, Fault, File, Login, Stage};
use crate::entry::Entry;
use crate::function::{Db, Function, Shape};
use crate::session::Facts;
use crate::show;
use crate::transcript::{Ending, Event, Observed, Run, Transcript};

/// A buffer size with which ERANGE has no excuse, when a call reads a file of `bytes` bytes.
pub fn generous_size(bytes: usize) -> u64 {
    32 * bytes as u64 + (256 << 10)
}

/// The most distinct observations kept for one rule, function and case.
const MOST_PER_CAUSE: usize = 8;

/// One broken rule.
#[derive(Clone, Debug)]
pub struct Breach {
    pub rule: Rule,
    pub function: Function,
    /// What the function does wrong, to follow its name. The same for every input.
    pub summary: &'static str,
    pub expected: String,
    pub observed: String,
    /// The line of the file that it is about.
    pub line: Option<(Arc<Content>, usize)>,
    /// Which run, and which event of it.
    pub place: (usize, usize),
}

/// What a rule has to say, before it is known where.
pub struct Complaint {
    pub rule: Rule,
    pub summary: &'static str,
    pub expected: String,
    pub observed: String,
}

fn complaint(
    rule: Rule,
    summary: &'static str,
    expected: impl ToString,
    observed: impl ToString,
) -> Complaint {
    Complaint { rule, summary, expected: expected.to_string(), observed: observed.to_string() }
}

pub fn judge(case: &Case, transcript: &Transcript, facts: &Facts) -> Vec<Breach> {
    let mut breaches = Vec::new();
    // What goes wrong with no fault, and so is not to be blamed on one.
    let mut control = Control::default();
    // What goes wrong with short reads alone, and so is not to be blamed on an error among them.
    let mut when_short = HashSet::new();
    for (index, run) in transcript.runs.iter().enumerate() {
        let mut found = Judge::new(case, facts, index).follow(run);
        let key = |breach: &Breach| (breach.rule, breach.function);
        let struck = |(place, event): (usize, &Event)| Some((place, event.observed()?.struck()?));
        let Some((first, fault)) = run.iter().enumerate().find_map(struck) else {
            control.rules.extend(found.iter().map(key));
            control.answers.extend(found.iter().filter_map(|breach| Control::answer(breach, run)));
            breaches.extend(found);
            continue;
        };
        match fault {
            Fault::Short { .. } => when_short.extend(found.iter().map(key)),
            Fault::Read { most: 1.., .. } => {
                found.retain(|breach| !when_short.contains(&key(breach)))
            }
            _ => {}
        }
        breaches.extend(found.into_iter().map(|breach| blame_fault(breach, run, first, &control)));
    }
    let mut kept: HashMap<_, Vec<String>> = HashMap::new();
    breaches.retain(|breach| {
        let seen = kept.entry((breach.rule, breach.function, breach.summary)).or_default();
        // A crash among the other runs' faults, say, must not be crowded out by its neighbours.
        let most = if !breach.rule.verdict().fails() {
            1
        } else if transcript.runs.len() > 8 {
            usize::MAX
        } else {
            MOST_PER_CAUSE
        };
        let new = seen.len() < most && !seen.contains(&breach.observed);
        seen.extend(new.then(|| breach.observed.clone()));
        new
    });
    breaches
}

struct Judge<'a> {
    facts: &'a Facts,
    place: (usize, usize),
    breaches: Vec<Breach>,
    files: [File; 2],
    /// What each file held before.
    earlier: [Vec<Arc<Content>>; 2],
    login: Arc<Login>,
    /// Whether a fault has struck in this run.
    faulted: bool,
    walks: walk::Walks,
    room: lookup::Room,
    agreement: [agreement::Memory; 2],
    sink: put::Sink,
    held: resources::Held,
    last_count: grouplist::LastCount,
    login_name_max: Option<usize>,
}

impl<'a> Judge<'a> {
    fn new(case: &Case, facts: &'a Facts, run: usize) -> Self {
        let (breaches, earlier, login, walks, room, agreement, sink, held, last_count) =
            Default::default();
        let files = case.files.clone().map(File::Content);
        Self {
            facts,
            place: (run, 0),
            breaches,
            files,
            earlier,
            login,
            faulted: false,
            walks,
            room,
            agreement,
            sink,
            held,
            last_count,
            login_name_max: None,
        }
    }

    fn follow(mut self, run: &Run) -> Vec<Breach> {
        for (index, event) in run.iter().enumerate() {
            self.place.1 = index;
            match event {
                Event::Stage(stage) => self.stage(stage),
                Event::Call(observed) => self.call(observed),
                Event::Reread(held) => self.reread(held),
                Event::Threads { plan, alone, seen } => self.threads(plan, alone, seen),
                Event::Soak { plan, memory_grew } => self.soak(plan, *memory_grew),
            }
        }
        self.breaches
    }

    fn stage(&mut self, stage: &Stage) {
        match stage {
            Stage::File { db, file, .. } => {
                let old = std::mem::replace(&mut self.files[*db as usize], file.clone());
                self.earlier[*db as usize].extend(old.content().cloned());
                (self.agreement[*db as usize], self.last_count) = Default::default();
                self.room.forget();
            }
            Stage::Login(login) => self.login = login.clone(),
            Stage::Sink { full } => self.sink.reopen(*full),
            Stage::Open { .. } | Stage::Seek { .. } => {}
        }
        self.walks.stage(stage, &self.files, &self.sink);
    }

    fn call(&mut self, it: &Observed) {
        self.faulted |= it.struck().is_some();
        if it.seen.ending != Ending::Returned {
            return self.ending(it);
        }
        let start = self.breaches.len();
        let sound = self.contract(it);
        self.descriptors(it);
        self.note_static(it);
        match it.call.function.shape() {
            Shape::Next | Shape::Read => self.walk(it, sound),
            Shape::Rewind | Shape::Close => self.rewind(it),
            _ if !sound => {}
            Shape::ByName | Shape::ById | Shape::Getpw => self.lookup(it),
            Shape::Put => self.put(it),
            Shape::GroupList => self.group_list(it),
            Shape::Login => self.getlogin(it),
            Shape::Cuserid => self.cuserid(it),
            Shape::Sysconf => self.sysconf(it),
        }
        self.walks.note_call(&it.call);
        self.errno(it, start);
        if it.call.size >= 1 << 31 {
            self.blame_large_buffer(it, start);
        }
    }

    /// A size past what an `int` holds has failures all its own.
    fn blame_large_buffer(&mut self, it: &Observed, start: usize) {
        let (earlier, now) = self.breaches.split_at_mut(start);
        let old = |breach: &Breach| {
            earlier
                .iter()
                .any(|other| (other.rule, other.function) == (breach.rule, breach.function))
        };
        let about_answer = |rule: Rule| {
            rule.is_about_content() || matches!(rule, Rule::EndReturnsEnoent | Rule::LoginSizeExact)
        };
        for breach in now.iter_mut().filter(|breach| about_answer(breach.rule) && !old(breach)) {
            (breach.function, breach.rule, breach.summary) =
                (it.call.function, Rule::LargeBufferWorks, "fails with a buffer of 2 GiB or more");
            breach.observed = format!("{} with {} bytes", it.outcome(), it.call.size);
        }
    }

    fn report(&mut self, function: Function, complaint: Complaint) {
        self.report_line(function, complaint, None);
    }

    fn report_line(
        &mut self,
        function: Function,
        complaint: Complaint,
        line: Option<(&Arc<Content>, usize)>,
    ) {
        let Complaint { rule, summary, expected, observed } = complaint;
        let line = line.map(|(content, line)| (content.clone(), line));
        self.breaches.push(Breach {
            rule,
            function,
            summary,
            expected,
            observed,
            line,
            place: self.place,
        });
    }

    /// Whether this event has already broken a rule about what the call found.
    fn answer_was_wrong(&self) -> bool {
        let mut here = self.breaches.iter().rev().take_while(|breach| breach.place == self.place);
        here.any(|breach| breach.rule.is_about_content() || breach.rule == Rule::NoNullField)
    }

    /// Whether the entry is one that its file held before a change.
    fn was_there(&self, entry: &Entry) -> bool {
        let earlier = &self.earlier[entry.db as usize];
        earlier.iter().any(|old| old.records().any(|record| record.1 == entry))
    }

    fn file(&self, db: Db) -> File {
        self.files[db as usize].clone()
    }
}

/// The key of a lookup, for a message.
fn key_text(it: &Observed) -> String {
    it.call.name.as_ref().map_or_else(|| it.call.id.to_string(), |name| show::quoted(name))
}
