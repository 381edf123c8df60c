//! Asks a module a question in a new process, to learn whether its daemon answers or which paths it
//! tries. Nothing that it gives is judged.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use crate::model::function::{BOTH, Db};
use crate::model::module::{Module, Source};
use crate::model::transcript::Status;
use crate::run::executor::LoadedModule;
use crate::run::sandbox::role::Role;

/// A name that no module has, so that no cache of entries can answer for the daemon.
pub const ABSENT_NAME: &str = "pwconform-absent";

/// The probe tries to open this once the module is loaded. A trace starts there.
pub const LOADED_MARKER: &str = "/.pwconform-loaded";

/// What the probe prints if the module has answered.
const ANSWERED: &[u8] = b"pwconform: answered\n";

/// The body of the probe's process. It looks `key` up. With no key, it checks that the module
/// answers.
pub fn run(module: &Module, key: Option<(bool, String)>) -> io::Result<()> {
    let loaded = LoadedModule::new(module).map_err(io::Error::other)?;
    let _never_exists = fs::File::open(LOADED_MARKER);
    if let Some((is_group, key)) = key {
        loaded.probe(if is_group { Db::Group } else { Db::Passwd }, &key);
        return Ok(());
    }
    let first = BOTH.into_iter().find_map(|db| loaded.probe(db, ABSENT_NAME));
    // A daemon may listen before it has loaded its data. So a module with its own data must also
    // find the first key that the user has given for each database.
    let finds_keys = |db: Db| match &module.source {
        Source::Own { keys } => keys[db as usize]
            .first()
            .is_none_or(|key| loaded.probe(db, key).is_none_or(|status| status == Status::SUCCESS)),
        _ => true,
    };
    if !first.is_some_and(Status::is_failure) && BOTH.into_iter().all(finds_keys) {
        rustix::io::write(io::stdout(), ANSWERED)?;
    }
    Ok(())
}

/// The command that starts a probe.
pub fn command(module: &Module, key: Option<(Db, &str)>) -> io::Result<Command> {
    let key = key.map(|(db, key)| (db == Db::Group, key.to_owned()));
    let mut command = Role::Probe(module.clone(), key).command()?;
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    Ok(command)
}

/// Whether the probe still runs. The launcher's main thread may have reaped it, so its status
/// cannot be relied on.
pub fn is_running(probe: &mut Child) -> bool {
    matches!(probe.try_wait(), Ok(None))
}

/// Kills the probe if it still runs.
pub fn end(mut probe: Child) {
    if is_running(&mut probe) {
        let _may_have_exited = probe.kill().and_then(|()| probe.wait());
    }
}

/// Whether the module gives a miss or an entry within `patience`, and finds the user's keys.
pub fn answers(module: &Module, patience: Duration) -> io::Result<bool> {
    let output =
        fs::File::from(rustix::fs::memfd_create("probe", rustix::fs::MemfdFlags::CLOEXEC)?);
    let mut probe = command(module, None)?.stdout(output.try_clone()?).spawn()?;
    let began = Instant::now();
    while is_running(&mut probe) && began.elapsed() < patience {
        thread::sleep(Duration::from_millis(1));
    }
    end(probe);
    // The module may have printed too.
    let mut last = [0; ANSWERED.len()];
    let start = output.metadata()?.len().saturating_sub(last.len() as u64);
    rustix::io::pread(&output, &mut last, start)?;
    Ok(last == ANSWERED)
}
