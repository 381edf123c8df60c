//! The test that every worker passes before its first case. It shows that the target reads the
//! staged files, and not the machine's own.

use std::sync::Arc;

use super::builder::RunBuilder;
use super::channel::{Channel, Start};
use super::module_discovery::discover;
use super::timeouts::Timeouts;
use crate::model::case::{Action, Call, Case, Fault};
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::function::{BOTH, Function, Shape};
use crate::model::libc::Abilities;
use crate::model::show;
use crate::model::transcript::Ending;
use crate::run::target::Program;

/// The name and the id of an entry that no real machine has.
const MARKER_NAME: &[u8] = b"pwconform-marker";
const MARKER_ID: u32 = 48879;

/// Stages a marker entry, and checks that the target finds it. For an NSS module, this also learns
/// its `ModuleInfo`.
pub fn run(channel: &mut Channel, timeouts: &Timeouts, program: &Program) -> Result<()> {
    let passwd = b"pwconform-marker:x:48879:48879:m:/:/bin/sh\n";
    let marker = Case::new("", passwd, b"pwconform-marker:x:48879:m\n", Vec::new());
    check_sandbox(channel, timeouts, &marker)?;
    let Some(module) = &program.module else {
        return check_libc_finds_marker(channel, timeouts, &marker);
    };
    let info = match program.module_info.get() {
        Some(info) => info.clone(),
        None => Arc::new(discover(channel, timeouts, module)?),
    };
    channel.facts.module = Some(program.module_info.get_or_init(|| info).clone());
    Ok(())
}

/// Checks that the target's paths lead to the staged files, and that staging them has not changed
/// the machine's own.
fn check_sandbox(channel: &mut Channel, timeouts: &Timeouts, marker: &Case) -> Result<()> {
    channel.begin(Start::Fresh)?;
    // A new builder queues the writing of the files.
    RunBuilder::new(channel, timeouts, &marker.files);
    let stage = channel.ready.stage.clone();
    for db in BOTH {
        let Some(path) = stage.seen_at(db) else { continue };
        let fetch = channel.fetch(path);
        let staged = &marker.files[db as usize].bytes;
        let answers = channel.send()?;
        let sees_staged_file = answers
            .iter()
            .any(|answer| answer.op() == Some(fetch) && answer.fetched().bytes.starts_with(staged));
        if !sees_staged_file || channel.real_file_contains(path, MARKER_NAME) {
            let mechanism = channel.mechanism.name();
            return Err(Error::Sandbox(format!(
                "the {mechanism} sandbox failed its proof: {} is not the staged file",
                show::path(path)
            )));
        }
    }
    Ok(())
}

/// One function that finds the marker is enough. The others may be broken, and that is for the
/// rules to report. If the user's library has taken the libc's place, only its functions count.
fn check_libc_finds_marker(
    channel: &mut Channel,
    timeouts: &Timeouts,
    marker: &Case,
) -> Result<()> {
    let is_marker = |entry: &Entry| entry.name() == MARKER_NAME || entry.ids[0] == MARKER_ID;
    let mut functions = match channel.facts.provider.replacement() {
        Some(library) => library.functions.clone(),
        None => Function::all().collect(),
    };
    functions.retain(|function| function.is_lookup() || function.shape() == Shape::Next);
    // Functions that only crash or hang read no wrong file, and have findings to show.
    let mut has_answered = false;
    for function in functions {
        let call = Call::new(function).with_id(MARKER_ID);
        let call = if function.shape() == Shape::ByName { call.named(MARKER_NAME) } else { call };
        channel.begin(Start::Fresh)?;
        let mut builder = RunBuilder::new(channel, timeouts, &marker.files);
        builder.step(&call.growing())?;
        builder.flush()?;
        if builder.calls_since(0).filter_map(|call| call.seen.value.entry()).any(is_marker) {
            return Ok(());
        }
        has_answered |= !builder.calls_since(0).any(|call| call.seen.ending.is_fatal());
    }
    if !has_answered {
        return Ok(());
    }
    let why = "no function of the target finds a marker entry staged in /etc/passwd and /etc/group, \
               so it cannot be judged on them";
    Err(Error::Sandbox(why.into()))
}

/// Whether the target can cancel a thread that is in none of the functions under test. Only then
/// can a failure after a cancellation be blamed on the function that the thread was in.
pub fn can_cancel(channel: &mut Channel) -> Result<bool> {
    if !channel.facts.abilities.contains(Abilities::CANCELS) {
        return Ok(false);
    }
    channel.begin(Start::Fresh)?;
    let timeouts = Timeouts::default();
    let empty = Case::new("", b"", b"", Vec::new());
    let mut builder = RunBuilder::new(channel, &timeouts, &empty.files);
    builder.action(&Action {
        fault: Some(Fault::CancelDisabled),
        ..Call::new(Function::SYSCONF).into()
    });
    builder.flush()?;
    Ok(builder.calls_since(0).any(|call| call.seen.ending == Ending::ReturnedBeforeCancel))
}
