//! Experiments on an NSS module before its first case. They find out whether it enumerates,
//! whether glibc reaches it, and which entries it supplies by itself.

use std::collections::HashSet;

use super::ask_again::{ask, enumeration, questions_about, roomy_call, run_alone};
use super::channel::Channel;
use super::timeouts::Timeouts;
use crate::model::case::{Call, Case, Content, Step, Way};
use crate::model::entry::{Entry, Field};
use crate::model::error::{Error, Result};
use crate::model::function::{BOTH, Db, Function, Shape, db_name};
use crate::model::module::{Module, ModuleInfo, Source, may_be_supplied};
use crate::model::outcome::Outcome;
use crate::model::show;
use crate::model::supplied::PrivateGroups;
use crate::model::transcript::Observed;

/// The keys for which modules are known to supply entries, and then those of the filler entry that
/// a feed command is given in place of an empty file.
const LIKELY_KEYS: &str =
    "root nobody nogroup daemon bin wheel 0 1 2 99 65534 65535 pwconform-filler 48878";

/// Keys that no real entry has. A module that knows them supplies an entry for any name, or for a
/// whole range of ids.
const ARBITRARY_KEYS: &str = "pwconform-any 61001 100001 1000001";

/// Of a module's own entries, so many from each end are looked at more closely.
const FROM_EACH_END: usize = 4;

/// Runs the experiments. Fails if the module finds nothing that it could be judged on.
pub fn discover(channel: &mut Channel, timeouts: &Timeouts, module: &Module) -> Result<ModuleInfo> {
    let mut info = ModuleInfo::new(module.clone());
    // The channel notes the passwords that these experiments meet.
    if let Some(first) = &channel.facts.module {
        info.learned = first.learned.clone();
    }
    let mut discovery =
        Discovery { channel, timeouts, module, first_failure: None, missed: Vec::new() };
    // What needs the same files is done together, since each change takes a run of a feed command.
    let markers = marker_case();
    for db in BOTH {
        let Some(path) = module.path(db) else { continue };
        discovery.check_staged_entries(&mut info, db, &show::path(path))?;
        for (_, marker) in markers.files[db as usize].records().take(1) {
            discovery.learn_extra_room(&mut info, &markers, marker)?;
        }
    }
    if BOTH.into_iter().all(|db| module.path(db).is_some()) {
        info.private_groups = discovery.find_private_groups()?;
    }
    // A module's own data may change because it is asked for, as a cache fills. So it is read twice.
    for _ in 0..if module.has_own_data() { 2 } else { 1 } {
        info.keys.clear();
        for db in BOTH {
            discovery.learn(&mut info, db)?;
        }
    }
    if module.has_own_data() && info.own.iter().all(|own| own.lines().is_empty()) {
        return Err(discovery.why_no_own_entry()?);
    }
    info.daemon_sockets = discovery.channel.daemon_sockets.clone();
    Ok(info)
}

/// A lookup by id if `key` is all digits, and otherwise by name.
fn lookup(db: Db, key: &str, way: Way) -> Call {
    match key.parse().ok().filter(|_| !key.starts_with('+')) {
        Some(id) => roomy_call(db, Shape::ById, way).with_id(id),
        None => roomy_call(db, Shape::ByName, way).named(key.as_bytes()),
    }
}

/// The first few and the last few of the module's own entries.
fn outermost(info: &ModuleInfo, db: Db) -> Vec<Entry> {
    let mut entries: Vec<_> = info.own_entries(db).cloned().collect();
    if entries.len() > 2 * FROM_EACH_END {
        entries.drain(FROM_EACH_END..entries.len() - FROM_EACH_END);
    }
    entries
}

/// The lookups that would find private groups of the module's own users.
fn private_group_lookups(info: &ModuleInfo) -> Vec<Step> {
    let call = |shape| roomy_call(Db::Group, shape, Way::Direct);
    let lookups = |user: &Entry| {
        let by_id = user.ids.map(|id| call(Shape::ById).with_id(id));
        [call(Shape::ByName).named(user.name())].into_iter().chain(by_id).map(Call::growing)
    };
    outermost(info, Db::Passwd).iter().flat_map(lookups).collect()
}

/// The entries that the calls returned.
fn entries(calls: &[Observed]) -> impl Iterator<Item = &Entry> {
    calls.iter().filter_map(|observed| observed.seen.value.entry())
}

fn has_entry(calls: &[Observed]) -> bool {
    entries(calls).next().is_some()
}

/// Whether a call crashed or hung. That does not stop the discovery: the cases will report it.
fn has_fatal_call(calls: &[Observed]) -> bool {
    calls.iter().any(|observed| observed.seen.ending.is_fatal())
}

/// A case with three marker users, and three marker groups that have the member `m`.
fn marker_case() -> Case {
    let lines = |rest: &str| -> String {
        (1..=3).map(|number| format!("pwconform-marker{number}:x:4887{number}:{rest}\n")).collect()
    };
    Case::new("", lines("48871:m:/:/bin/sh").as_bytes(), lines("m").as_bytes(), Vec::new())
}

/// The lookups that should find an entry of [`marker_case`].
fn marker_lookups(db: Db, way: Way) -> Vec<Step> {
    let mut calls = vec![lookup(db, "pwconform-marker2", way), lookup(db, "48872", way)];
    if db == Db::Group {
        calls.push(Call::new(Function::GETGROUPLIST).by(way).named(b"m"));
    }
    calls.into_iter().map(Call::growing).collect()
}

/// Whether a call found an entry of [`marker_case`].
fn found_marker(calls: &[Observed]) -> bool {
    let is_marker = |entry: &Entry| {
        entry.name().starts_with(b"pwconform-m") || (48871..=48873).contains(&entry.ids[0])
    };
    let lists_a_group = |observed: &Observed| {
        observed.call.function == Function::GETGROUPLIST && observed.seen.status > 1
    };
    entries(calls).any(is_marker) || calls.iter().any(lists_a_group)
}

struct Discovery<'a> {
    channel: &'a mut Channel,
    timeouts: &'a Timeouts,
    module: &'a Module,
    /// The first call that gave UNAVAIL or TRYAGAIN, for a reason other than its buffer.
    first_failure: Option<Observed>,
    /// The lookups that have found nothing in the module's own data, and need not be made again.
    missed: Vec<Step>,
}

impl Discovery<'_> {
    /// Runs those of `steps` that the module serves, with the files of `case`. Each has a new
    /// process, so that a fault in one cannot change the answer to another.
    fn run(&mut self, case: &Case, steps: impl IntoIterator<Item = Step>) -> Result<Vec<Observed>> {
        let mut calls = Vec::new();
        for step in steps {
            calls.extend(run_alone(self.channel, self.timeouts, case, &step)?);
        }
        self.note_failure(&calls);
        Ok(calls)
    }

    fn note_failure(&mut self, calls: &[Observed]) {
        let has_failed = |observed: &&Observed| {
            observed.seen.nss.is_some() && matches!(Outcome::of(observed), Outcome::Failed(_))
        };
        self.first_failure = self.first_failure.take().or(calls.iter().find(has_failed).cloned());
    }

    /// The error for a module with its own data of which no entry is known.
    fn why_no_own_entry(&mut self) -> Result<Error> {
        let why = match &self.first_failure {
            Some(failed) => format!(
                "the module gives no entry, and says that its source is unavailable\n  {}: {}",
                failed.call,
                failed.outcome()
            ),
            None => "the module enumerates no entry; name some that it has, with passwd-key=KEY or group-key=KEY".into(),
        };
        let has_users = Function::all()
            .any(|function| function.db() == Db::Passwd && self.module.serves(function));
        self.with_diagnosis(
            why,
            if has_users { Db::Passwd } else { Db::Group },
            "pwconform-marker2",
        )
    }

    /// The error that says `why`, and then which paths the module tries when it is asked for `key`.
    fn with_diagnosis(&mut self, why: String, db: Db, key: &str) -> Result<Error> {
        let tried = self.channel.diagnose(db, key)?;
        let advice = match (self.module.daemon(), self.module.feed()) {
            (None, _) => {
                "\nIf it needs a daemon or another file, add daemon=\"COMMAND\" or file=PATH=SOURCE."
            }
            (Some(_), None) if !self.module.has_own_data() => {
                "\nA daemon that does not read the files for each request needs feed=\"COMMAND\"."
            }
            _ => "",
        };
        Ok(Error::Target(why + &tried + advice))
    }

    /// The same as [`Self::run`] with nothing staged.
    /// For a module with its own data, the answers are remembered.
    fn ask(
        &mut self,
        info: &ModuleInfo,
        steps: impl IntoIterator<Item = Step>,
    ) -> Result<Vec<Observed>> {
        if !self.module.has_own_data() {
            return self.run(&Case::new("", b"", b"", Vec::new()), steps);
        }
        let mut calls = Vec::new();
        for step in steps {
            if self.missed.contains(&step) {
                continue;
            }
            let made = ask(self.channel, self.timeouts, info, &step)?;
            let is_miss = |last: &Observed| {
                last.call.function.is_lookup() && Outcome::of(last) == Outcome::Absent
            };
            if made.last().is_some_and(is_miss) && !has_fatal_call(&made) {
                self.missed.push(step);
            }
            calls.extend(made);
        }
        self.note_failure(&calls);
        Ok(calls)
    }

    /// Makes the calls with a buffer of the usual size, and notes how large that has to grow if
    /// the module refuses a size that the entry fits in.
    fn learn_extra_room(
        &mut self,
        info: &mut ModuleInfo,
        case: &Case,
        entry: &Entry,
    ) -> Result<()> {
        let call = |shape| Call::of(entry.db, shape, true).by(Way::Direct);
        let lookups =
            [call(Shape::ByName).named(entry.name()), call(Shape::ById).with_id(entry.ids[0])];
        for call in lookups.into_iter().chain([call(Shape::Next)]) {
            if let [.., refused, last] = &self.run(case, [call.growing()])?[..]
                && let Some(entry) = last.seen.value.entry()
                && entry.room(0, size_of::<usize>()) as u64 <= refused.call.size
            {
                info.extra_room = info.extra_room.max(last.call.size);
            }
        }
        Ok(())
    }

    /// Stages the marker users and no group, and sees whether the module makes groups for them.
    fn find_private_groups(&mut self) -> Result<Option<PrivateGroups>> {
        let mut case = marker_case();
        case.files[Db::Group as usize] = Content::new(Db::Group, Vec::new());
        // The first marker's gid is its uid, and the second's is not, so that one says more.
        let keys = ["pwconform-marker2", "48872", "pwconform-marker1", "48871"];
        let lookups = keys.map(|key| lookup(Db::Group, key, Way::Direct).growing());
        let calls = self.run(&case, lookups.into_iter().chain([enumeration(Db::Group)]))?;
        let users = || case.files[Db::Passwd as usize].records().map(|(_, user)| user);
        let ways = entries(&calls)
            .filter_map(|group| users().find_map(|user| PrivateGroups::shown_by(user, group)));
        Ok(ways.max_by_key(|way| way.has_primary_gid))
    }

    /// Fills in what `info` says about one database.
    fn learn(&mut self, info: &mut ModuleInfo, db: Db) -> Result<()> {
        let index = db as usize;
        let enumerated = self.ask(info, [enumeration(db)])?;
        let lookups =
            |keys: &'static str| keys.split(' ').map(|key| lookup(db, key, Way::Direct).growing());
        let mut looked_up = self.ask(info, lookups(LIKELY_KEYS))?;
        looked_up.extend(self.ask(info, lookups(ARBITRARY_KEYS))?);
        // A real directory may have any entry, and a lookup of id 0 may give any name.
        looked_up.retain(|observed| {
            self.module.has_own_data()
                || observed.call.name.is_none()
                || observed.seen.value.entry().is_some_and(may_be_supplied)
        });
        if db == Db::Group && self.module.has_own_data() {
            looked_up.extend(self.ask(info, private_group_lookups(info))?);
        }
        looked_up.retain(|observed| {
            observed.seen.value.entry().is_some_and(|entry| observed.call.wants(entry))
        });
        if let Source::Own { keys } = &self.module.source {
            info.enumerates[index] = has_entry(&enumerated) || has_fatal_call(&enumerated);
            for key in &keys[index] {
                looked_up.extend(self.look_up_given_key(info, db, key)?);
                info.keys.push(lookup(db, key, Way::Direct).sized(1024));
            }
        }

        let is_readable = |entry: &&Entry| {
            !entry.name().is_empty() && entry.fields().all(|field| field != Field::Unreadable)
        };
        let mut distinct = HashSet::new();
        let listed = entries(&enumerated).filter(is_readable);
        let mut own: Vec<_> = listed.filter(|entry| distinct.insert(*entry)).cloned().collect();
        info.listed[index] = own.len();
        for entry in entries(&looked_up).filter(is_readable) {
            // If a module with its own data answers a lookup differently from its enumeration,
            // the enumerated entry counts, and the rules report the difference.
            let is_same = |known: &Entry| {
                known == entry || (self.module.has_own_data() && known.name() == entry.name())
            };
            if !own.iter().any(is_same) {
                own.push(entry.clone());
            }
        }
        if self.module.has_own_data()
            && let Some(first) = own.first()
        {
            info.is_reached &= self.glibc_finds(db, first)?;
            self.learn_extra_room(info, &Case::new("", b"", b"", Vec::new()), first)?;
        }
        info.own[index] = Content::from_records(db, own, true);
        if self.module.has_own_data() {
            self.ask(info, outermost(info, db).iter().flat_map(questions_about))?;
        }
        Ok(())
    }

    /// Stages the markers at `path`, and notes whether the module enumerates them and whether
    /// glibc reaches them. Fails if the module finds none of them.
    fn check_staged_entries(&mut self, info: &mut ModuleInfo, db: Db, path: &str) -> Result<()> {
        let markers = marker_case();
        let enumerated = self.run(&markers, [enumeration(db)])?;
        let direct = self.run(&markers, marker_lookups(db, Way::Direct))?;
        if !found_marker(&direct)
            && !found_marker(&enumerated)
            && let Some(first) = direct.first().or(enumerated.first())
        {
            let or_feed = match self.module.feed() {
                Some(_) => ", or what the feed command makes of it,",
                None => "",
            };
            let why = format!(
                "the module finds none of the entries staged in {path}, so that path{or_feed} is probably wrong\n  {}: {}",
                first.call,
                first.outcome()
            );
            return Err(self.with_diagnosis(why, db, "pwconform-marker2")?);
        }
        info.enumerates[db as usize] = found_marker(&enumerated) || has_fatal_call(&enumerated);
        if found_marker(&direct) {
            info.is_reached &= found_marker(&self.run(&markers, marker_lookups(db, Way::Through))?);
        }
        Ok(())
    }

    /// Looks up a key from the target's `passwd-key=` or `group-key=`. Fails if it is not found.
    fn look_up_given_key(&mut self, info: &ModuleInfo, db: Db, key: &str) -> Result<Vec<Observed>> {
        let step = lookup(db, key, Way::Direct).growing();
        self.missed.retain(|missed| *missed != step);
        let calls = self.ask(info, [step])?;
        if has_entry(&calls) || has_fatal_call(&calls) {
            return Ok(calls);
        }
        let outcome = calls.last().map_or("it has no such entry point".into(), Observed::outcome);
        let shown = show::printable(key.as_bytes());
        let why = format!("the module does not find {}-key={shown}: {outcome}", db_name(db));
        Err(self.with_diagnosis(why, db, key)?)
    }

    /// False if a direct lookup finds `entry`, and one through glibc does not.
    fn glibc_finds(&mut self, db: Db, entry: &Entry) -> Result<bool> {
        let lookups = |way| {
            let by_id = roomy_call(db, Shape::ById, way).with_id(entry.ids[0]);
            let by_name = roomy_call(db, Shape::ByName, way).named(entry.name());
            [by_id.growing(), by_name.growing()]
        };
        let empty = Case::new("", b"", b"", Vec::new());
        let direct = self.run(&empty, lookups(Way::Direct))?;
        let through_glibc = self.run(&empty, lookups(Way::Through))?;
        Ok(!has_entry(&direct) || has_entry(&through_glibc))
    }
}
