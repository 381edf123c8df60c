//! What a cargo-fuzz target needs: a sandbox around its own process, and one call for each input.

use std::cell::RefCell;
use std::env;
use std::ffi::OsString;
use std::mem::ManuallyDrop;

use pwgrp::engine::{Dialect, Family};

use super::Fuzzer;
use crate::error::{Context, Error, Result};
use crate::executor::{Executor, Library, server};
use crate::generate::{self, Profile};
use crate::sandbox::{self, Launch, Mechanism, Purpose, Ready};
use crate::session::{Isolation, Session};
use crate::subject::Subject;
use crate::target::Target;

const MECHANISM: &str = "PWCONFORM_ENTERED";

thread_local! {
    /// The reference, then the host unless the profile is `Raw`. Never dropped: the sessions hold
    /// the only pointers to the libraries, which LeakSanitizer would otherwise report at exit.
    static SIDES: RefCell<ManuallyDrop<Vec<(Fuzzer, Session)>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// Whether libFuzzer will only start other processes here, each of which enters for itself.
fn only_delegates(arguments: &[OsString]) -> bool {
    let set = |flag: &str| {
        arguments
            .iter()
            .filter_map(|word| word.to_str()?.strip_prefix(flag))
            .next_back()
            .is_some_and(|value| value != "0")
    };
    let inner = set("-merge_inner=") || set("-minimize_crash_internal_step=");
    !inner && ["-fork=", "-jobs=", "-merge=", "-minimize_crash="].into_iter().any(set)
}

fn enter() -> Result<()> {
    let mut command: Vec<_> = env::args_os().collect();
    if only_delegates(&command) {
        return Ok(());
    }
    let Ok(ready) = env::var(Ready::VARIABLE) else {
        command[0] = env::current_exe().context("cannot find this program")?.into();
        let mechanism = Mechanism::choose()?;
        let environment = vec![(MECHANISM.into(), mechanism.name().into())];
        server::exit(sandbox::launch(
            &Launch { mechanism, purpose: Purpose::InProcess, command, environment },
            None,
        )?)
    };
    let ready: Ready =
        serde_json::from_str(&ready).context("cannot read the sandbox's description")?;
    let mechanism = if env::var(MECHANISM).is_ok_and(|name| name == Mechanism::Namespace.name()) {
        Mechanism::Namespace
    } else {
        Mechanism::Seccomp
    };
    let stderr = server::prepare_in_process().context("cannot detach from the terminal")?;
    for (name, library) in
        [("reference", Library::reference(Dialect::new(Family::Posix))), ("host", Library::host())]
    {
        let executor =
            Executor::new(Box::leak(Box::new(library)), Box::leak(Box::default()), stderr)
                .context("cannot map memory")?;
        let mut session = Session::in_process(executor, ready.clone(), mechanism)?;
        let subject = Subject::in_process(&name.parse::<Target>()?, mechanism, &mut session)?;
        session.rest()?;
        let fuzzer = Fuzzer::with_defaults(subject)?;
        SIDES.with_borrow_mut(|sides| sides.push((fuzzer, session)));
    }
    Ok(())
}

/// Puts the fuzz target inside the sandbox. Call it from `fuzz_target!(init: ...)`.
///
/// The program is started again in there, so this must come before any thread. If no sandbox
/// works, it says why and exits with status 2.
pub fn init() {
    if let Err(error) = enter() {
        eprintln!("pwconform: {error}");
        server::exit(2);
    }
}

/// Runs the case that `input` stands for on the reference and then on the host libc, both in this
/// process. The error describes anything that the host's dialect and baseline do not explain.
pub fn run(profile: Profile, input: &[u8]) -> Result<(), String> {
    let Some(case) = generate::from_input(profile, input) else { return Ok(()) };
    SIDES.with_borrow_mut(|sides| {
        if sides.is_empty() {
            return Err(Error::Usage("call pwconform::fuzzing::init first".into()).to_string());
        }
        for (fuzzer, session) in sides.iter_mut().take(if profile == Profile::Raw { 1 } else { 2 }) {
            let result = fuzzer.run(session, &fuzzer.adopt(case.clone()), Isolation::Reused);
            let (findings, _) = session.rest().and(result).map_err(|error| error.to_string())?;
            if let Some(it) = findings.first() {
                let target = &fuzzer.subject.target;
                return Err(format!(
                    "{}[{}]: {} {} on {target}\n  call      {}\n  expected  {}\n  observed  {}\n\
                     To shrink it into a case file: pwconform fuzz --target {target} --artifact FILE",
                    it.verdict.name(), it.rule, it.function, it.summary, it.call, it.expected, it.observed,
                ));
            }
        }
        Ok(())
    })
}
