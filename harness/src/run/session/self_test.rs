//! The marker proof, which every worker passes before its first case.

use std::sync::Arc;

use super::builder::RunBuilder;
use super::channel::{Channel, Start};
use super::module_discovery::discover;
use super::timeouts::Timeouts;
use crate::model::case::{Action, Call, Case, Fault};
use crate::model::error::{Error, Result};
use crate::model::function::{BOTH, Function, Shape};
use crate::model::libc::Abilities;
use crate::model::show;
use crate::model::transcript::{Ending, Event, Value};
use crate::run::target::Program;

/// Proves that the paths lead to a marker entry, that the machine's files do not hold it, and that
/// the target finds it. Any one function will do for the last: the others may be broken, and that
/// is for the rules to say.
pub fn prove(channel: &mut Channel, timeouts: &Timeouts, program: &Program) -> Result<()> {
    const NAME: &[u8] = b"pwconform-marker";
    const ID: u32 = 48879;
    let marker = Case::new(
        "",
        b"pwconform-marker:x:48879:48879:m:/:/bin/sh\n",
        b"pwconform-marker:x:48879:m\n",
        Vec::new(),
    );
    channel.begin(Start::Fresh)?;
    RunBuilder::new(channel, timeouts, &marker.files);
    let stage = channel.ready.stage.clone();
    for (db, path) in BOTH.into_iter().filter_map(|db| Some((db, stage.seen_at(db)?))) {
        let (fetch, staged) = (channel.fetch(path), &marker.files[db as usize].bytes);
        if !channel.send()?.iter().any(|it| it.record.op as usize == fetch && it.blob == *staged)
            || channel.leaked(path, NAME)
        {
            let mechanism = channel.mechanism.name();
            return Err(Error::Sandbox(format!(
                "the {mechanism} sandbox failed its proof: {} is not the staged file",
                show::path(path)
            )));
        }
    }
    if let Some(module) = &program.module {
        let known = program.acquaintance.get().cloned();
        let known = known.map_or_else(|| discover(channel, timeouts, module).map(Arc::new), Ok)?;
        channel.facts.module = Some(program.acquaintance.get_or_init(|| known).clone());
        return Ok(());
    }
    for function in Function::all().filter(|it| it.is_lookup() || it.shape() == Shape::Next) {
        channel.begin(Start::Fresh)?;
        let mut builder = RunBuilder::new(channel, timeouts, &marker.files);
        let call = Call::new(function).with_id(ID);
        builder.step(
            &if function.shape() == Shape::ByName { call.named(NAME) } else { call }.growing(),
        )?;
        builder.flush()?;
        let is_marker = |value: &Value| {
            value.entry().is_some_and(|entry| entry.name() == NAME || entry.ids[0] == ID)
        };
        if builder.events.iter().filter_map(Event::observed).any(|it| is_marker(&it.seen.value)) {
            return Ok(());
        }
    }
    Err(Error::Sandbox("no function of the target finds a marker entry staged in /etc/passwd and /etc/group, so it cannot be judged on them".into()))
}

/// Whether a thread of the target's can be cancelled at all, so that what goes wrong when one is
/// can be laid to the call that it was in.
pub fn can_cancel(channel: &mut Channel) -> Result<bool> {
    if !channel.facts.abilities.contains(Abilities::CANCELS) {
        return Ok(false);
    }
    channel.begin(Start::Fresh)?;
    let (timeouts, case) = (Timeouts::default(), Case::new("", b"", b"", Vec::new()));
    let mut builder = RunBuilder::new(channel, &timeouts, &case.files);
    builder.action(&Action { fault: Some(Fault::Shielded), ..Call::new(Function::SYSCONF).into() });
    builder.flush()?;
    Ok(builder.events.iter().filter_map(Event::observed).any(|it| it.seen.ending == Ending::Spared))
}
