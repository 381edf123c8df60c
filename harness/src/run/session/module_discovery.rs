//! What is learnt of an NSS module before its first case.

use std::collections::HashSet;

use super::builder::RunBuilder;
use super::channel::{Channel, Start};
use super::timeouts::Timeouts;
use crate::model::case::{Call, Case, Content, Step, Way};
use crate::model::entry::{Entry, Field};
use crate::model::error::{Error, Result};
use crate::model::function::{BOTH, Db, Function, Shape, db_name};
use crate::model::module::{Module, ModuleInfo, SLACK, Source};
use crate::model::show;
use crate::model::transcript::{Event, Observed};

/// The most entries that are read of a module's own data.
const MOST_OWN: usize = 50_000;

/// The keys for which modules are known to supply entries.
const USUAL: [&str; 12] =
    ["root", "nobody", "nogroup", "daemon", "bin", "wheel", "0", "1", "2", "99", "65534", "65535"];

fn call(db: Db, shape: Shape, way: Way) -> Call {
    Call::of(db, shape, true).by(way).sized(2 * SLACK)
}

fn lookup(db: Db, key: &str, way: Way) -> Call {
    match key.parse().ok().filter(|_| !key.starts_with('+')) {
        Some(id) => call(db, Shape::ById, way).with_id(id),
        None => call(db, Shape::ByName, way).named(key.as_bytes()),
    }
}

fn found(calls: &[Observed]) -> impl Iterator<Item = &Entry> {
    calls.iter().filter_map(|it| it.seen.value.entry())
}

struct Discovery<'a> {
    channel: &'a mut Channel,
    timeouts: &'a Timeouts,
    module: &'a Module,
}

impl Discovery<'_> {
    /// Each step in a new process, so that one fault spoils no other answer.
    fn ask(
        &mut self,
        files: &Case,
        steps: impl IntoIterator<Item = Step>,
    ) -> Result<Vec<Observed>> {
        let mut calls = Vec::new();
        for step in steps.into_iter().filter(|it| self.module.serves(it.actions()[0].call.function))
        {
            self.channel.begin(Start::Fresh)?;
            let mut builder = RunBuilder::new(self.channel, self.timeouts, &files.files);
            builder.may_meet(1 << 20, if self.module.has_own_data() { MOST_OWN / 2 } else { 32 });
            builder.step(&step)?;
            builder.flush()?;
            calls.extend(builder.events.iter().filter_map(Event::observed).cloned());
        }
        Ok(calls)
    }

    /// Whether it enumerates what is staged for `db`, and whether glibc finds that.
    fn prove(&mut self, db: Db, path: &str) -> Result<(bool, bool)> {
        let lines = |rest: &str| {
            (1..=3)
                .map(|it| format!("pwconform-marker{it}:x:4887{it}:{rest}\n"))
                .collect::<String>()
        };
        let markers =
            Case::new("", lines("48871:m:/:/bin/sh").as_bytes(), lines("m").as_bytes(), Vec::new());
        let lookups = |way| {
            let list = Call::new(Function::GETGROUPLIST).by(way).named(b"m");
            let calls = [lookup(db, "pwconform-marker2", way), lookup(db, "48872", way)];
            calls.into_iter().chain((db == Db::Group).then_some(list)).map(Call::growing)
        };
        let has_marker = |calls: &[Observed]| {
            found(calls).any(|it| {
                it.name().starts_with(b"pwconform-m") || (48871..=48873).contains(&it.ids[0])
            }) || calls
                .iter()
                .any(|it| it.call.function == Function::GETGROUPLIST && it.seen.status > 1)
        };
        let walk = self.ask(&markers, [call(db, Shape::Next, Way::Direct).until_the_end()])?;
        let direct = self.ask(&markers, lookups(Way::Direct))?;
        if let Some(first) =
            direct.first().or(walk.first()).filter(|_| !has_marker(&direct) && !has_marker(&walk))
        {
            let fed = if self.module.feed().is_some() {
                ", or what the feed command makes of it,"
            } else {
                ""
            };
            return Err(Error::Target(format!(
                "the module finds none of the entries staged in {path}, so that path{fed} is probably wrong\n  {}: {}",
                first.call,
                first.outcome()
            )));
        }
        let is_reached =
            !has_marker(&direct) || has_marker(&self.ask(&markers, lookups(Way::Through))?);
        Ok((has_marker(&walk) || walk.iter().any(|it| it.seen.ending.is_fatal()), is_reached))
    }

    fn learn(&mut self, it: &mut ModuleInfo, db: Db) -> Result<()> {
        let (nothing, index) = (Case::new("", b"", b"", Vec::new()), db as usize);
        if let Some(path) = self.module.path(db) {
            let (enumerates, is_reached) = self.prove(db, &show::path(path))?;
            (it.enumerates[index], it.is_reached) = (enumerates, it.is_reached && is_reached);
        }
        let walk = self.ask(&nothing, [call(db, Shape::Next, Way::Direct).until_the_end()])?;
        let mut looked_up = self.ask(
            &nothing,
            USUAL
                .iter()
                .chain(&["pwconform-filler", "48878"])
                .map(|key| lookup(db, key, Way::Direct).growing()),
        )?;
        looked_up.retain(|it| it.seen.value.entry().is_some_and(|entry| it.call.wants(entry)));
        if let Source::Own { keys } = &self.module.source {
            it.enumerates[index] =
                found(&walk).next().is_some() || walk.iter().any(|it| it.seen.ending.is_fatal());
            for key in &keys[index] {
                let answers = self.ask(&nothing, [lookup(db, key, Way::Direct).growing()])?;
                if found(&answers).next().is_none()
                    && answers.iter().all(|it| !it.seen.ending.is_fatal())
                {
                    let said = answers
                        .last()
                        .map_or("it has no such entry point".into(), Observed::outcome);
                    return Err(Error::Target(format!(
                        "the module does not find {}-key={}: {said}",
                        db_name(db),
                        show::tame(key.as_bytes())
                    )));
                }
                it.keys.push(lookup(db, key, Way::Direct).sized(1024));
                looked_up.extend(answers);
            }
        }
        let is_whole =
            |it: &&Entry| !it.name().is_empty() && it.fields().all(|field| field != Field::Wild);
        let mut seen = HashSet::new();
        let mut own: Vec<_> =
            found(&walk).filter(is_whole).filter(|it| seen.insert(*it)).cloned().collect();
        it.listed[index] = own.len();
        // With its own data, an entry that differs from the enumerated one is for the rules to speak of.
        for entry in found(&looked_up).filter(is_whole) {
            let is_same = |it: &Entry| {
                it == entry || (self.module.has_own_data() && it.name() == entry.name())
            };
            if !own.iter().any(is_same) {
                own.push(entry.clone());
            }
        }
        if let Some(first) = own.first().filter(|_| self.module.has_own_data()) {
            let key = |way| {
                [
                    call(db, Shape::ById, way).with_id(first.ids[0]).growing(),
                    call(db, Shape::ByName, way).named(first.name()).growing(),
                ]
            };
            let [direct, through] =
                [self.ask(&nothing, key(Way::Direct))?, self.ask(&nothing, key(Way::Through))?];
            it.is_reached &= found(&direct).next().is_none() || found(&through).next().is_some();
        }
        it.own[index] = Content::from_records(db, own, true);
        Ok(())
    }
}

/// Fails if the module finds nothing that it could be judged on.
pub fn discover(channel: &mut Channel, timeouts: &Timeouts, module: &Module) -> Result<ModuleInfo> {
    let (mut discovery, mut it) =
        (Discovery { channel, timeouts, module }, ModuleInfo::new(module.clone()));
    BOTH.into_iter().try_for_each(|db| discovery.learn(&mut it, db))?;
    if module.has_own_data() && it.own.iter().all(|own| own.lines().is_empty()) {
        let why = "the module enumerates no entry; name some that it has, with passwd-key=KEY or group-key=KEY";
        return Err(Error::Target(why.into()));
    }
    Ok(it)
}
