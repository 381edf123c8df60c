//! What a cargo-fuzz target needs: a sandbox around its own process, and one call for each input.

use std::cell::RefCell;
use std::env;
use std::ffi::OsString;
use std::mem::ManuallyDrop;

use pwgrp::engine::{Dialect, Family};

use super::fuzzer::Fuzzer;
use super::known_harm::{without_harmful_replies, without_known_service_faults};
use crate::baseline::BaselineSource;
use crate::explain::Cause;
use crate::generate::{self, Profile};
use crate::model::case::Case;
use crate::model::error::{Context, Error, Result};
use crate::model::show;
use crate::report::text;
use crate::run::executor::{Executor, Library, exit, server};
use crate::run::pool::Pool;
use crate::run::sandbox::{self, Launch, Mechanism, Purpose, Ready};
use crate::run::session::{Isolation, Session};
use crate::run::target::{Program, ServiceModule, Target};
use crate::suite::OpenTarget;

/// Names a baseline file for the host, in place of the one that ships.
const BASELINE_VARIABLE: &str = "PWCONFORM_BASELINE";

/// Holds `preload:LIB.so` or `nss:LIB.so ...`, to fuzz that library in place of the host.
const TARGET_VARIABLE: &str = "PWCONFORM_TARGET";

/// Tells the process inside the sandbox which mechanism made that sandbox.
const MECHANISM_VARIABLE: &str = "PWCONFORM_ENTERED";

/// Holds the module of the services, or why it could not be built, as JSON. It is built outside the
/// sandbox, in which the uid may not be that of the cache's owner.
const SERVICES_VARIABLE: &str = "PWCONFORM_SERVICE_MODULE";

thread_local! {
    /// The targets that each input runs on: the reference and then the host, or else one module.
    ///
    /// They are never dropped. The sessions hold the only pointers to the libraries, which
    /// LeakSanitizer would otherwise report at exit.
    static TARGETS: RefCell<ManuallyDrop<Vec<(Fuzzer, Pool)>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// Whether libFuzzer will only start other processes here, each of which enters a sandbox of
/// its own.
fn only_starts_workers(arguments: &[OsString]) -> bool {
    let is_set = |flag: &str| {
        arguments
            .iter()
            .filter_map(|word| word.to_str()?.strip_prefix(flag))
            .next_back()
            .is_some_and(|value| value != "0")
    };
    let is_worker = is_set("-merge_inner=") || is_set("-minimize_crash_internal_step=");
    !is_worker && ["-fork=", "-jobs=", "-merge=", "-minimize_crash="].into_iter().any(is_set)
}

/// Outside the sandbox, runs this program again inside one and exits with its status. Inside, opens
/// the targets.
fn enter() -> Result<()> {
    let command: Vec<_> = env::args_os().collect();
    if only_starts_workers(&command) {
        return Ok(());
    }
    let target: Target =
        env::var(TARGET_VARIABLE).map_or(Ok(Target::default()), |text| text.parse())?;
    let program = target.in_this_process()?;
    match env::var(Ready::VARIABLE) {
        Ok(ready) => {
            let ready =
                serde_json::from_str(&ready).context("cannot read the sandbox's description")?;
            open_targets(target, program, ready)
        }
        Err(_) => restart_in_sandbox(command, program),
    }
}

/// Runs `command`, which started this process, in a sandbox. It returns only with an error.
fn restart_in_sandbox(mut command: Vec<OsString>, program: Program) -> Result<()> {
    command[0] = env::current_exe().context("cannot find this program")?.into();
    // libFuzzer would keep to inputs of a few bytes for minutes, and a case is drawn from hundreds.
    // The user's own flags come later, and override this one.
    command.insert(1, "-len_control=0".into());
    let mechanism = Mechanism::choose()?;
    mechanism.can_stage(program.module.as_ref())?;
    let services = serde_json::to_string(program.service_module.build())
        .context("cannot describe the module of the services")?;
    let Program { mut environment, module, .. } = program;
    environment.push((MECHANISM_VARIABLE.into(), mechanism.name().into()));
    environment.push((SERVICES_VARIABLE.into(), services.into()));
    let launch = Launch { mechanism, purpose: Purpose::InProcess, command, environment, module };
    exit(sandbox::launch(&launch, None)?)
}

/// Fills [`TARGETS`], in the sandbox that `ready` describes.
fn open_targets(target: Target, program: Program, ready: Ready) -> Result<()> {
    let mechanism =
        if env::var(MECHANISM_VARIABLE).is_ok_and(|name| name == Mechanism::Namespace.name()) {
            Mechanism::Namespace
        } else {
            Mechanism::Seccomp
        };
    let stderr = server::prepare_in_process().context("cannot detach from the terminal")?;
    let reference =
        ("reference".parse()?, Program::default(), Library::reference(Dialect::new(Family::Posix)));
    // A module's files are not where the reference looks.
    let targets = match program.module.clone() {
        Some(module) => vec![(target, program, Library::of_module(module))],
        None => vec![reference, (target, program, Library::host())],
    };
    for (target, program, library) in targets {
        let built =
            env::var(SERVICES_VARIABLE).ok().and_then(|text| serde_json::from_str(&text).ok());
        let service_module = built.map_or_else(ServiceModule::default, ServiceModule::prebuilt);
        let mut program = program;
        program.service_module = service_module;
        let executor =
            Executor::new(Box::leak(Box::new(library)), Box::leak(Box::default()), stderr)
                .context("cannot ready the target")?;
        let session = Session::in_process(executor, ready.clone(), mechanism, &program)?;
        let OpenTarget { libc, mut pool } =
            OpenTarget::identify(&target, &program, mechanism, session)?;
        pool.first().rest()?;
        // Witnesses are not run here: one that crashes would take the fuzzer with it.
        let file = env::var_os(BASELINE_VARIABLE).filter(|_| target.reference().is_none());
        let source = file.map_or(BaselineSource::Shipped, |path| BaselineSource::File(path.into()));
        let baseline = source.load(&libc)?;
        TARGETS.with_borrow_mut(|targets| targets.push((Fuzzer::new(libc, baseline), pool)));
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
        exit(2);
    }
}

/// Runs the case that `input` stands for on the reference and then on the host libc, both in this
/// process. The error describes anything that the host's dialect and baseline do not explain.
pub fn run(profile: Profile, input: &[u8]) -> Result<(), String> {
    let Some(case) = generate::from_input(profile, input) else { return Ok(()) };
    TARGETS.with_borrow_mut(|targets| {
        if targets.is_empty() {
            return Err(Error::Usage("call pwconform::fuzzing::init first".into()).to_string());
        }
        // Raw inputs are for the first target alone.
        let target_count = if profile == Profile::Raw { 1 } else { 2 };
        for (fuzzer, pool) in targets.iter_mut().take(target_count) {
            let causes = new_causes(fuzzer, pool, profile, &case);
            let causes = pool.first().rest().and(causes).map_err(|error| error.to_string())?;
            if let Some(cause) = causes.first() {
                return Err(describe(cause, &fuzzer.libc.target));
            }
        }
        Ok(())
    })
}

/// Runs the case on one target, and explains the findings that its baseline does not accept.
fn new_causes(
    fuzzer: &Fuzzer,
    pool: &mut Pool,
    profile: Profile,
    case: &Case,
) -> Result<Vec<Cause>> {
    if profile == Profile::Services
        && let Some(why) = pool.first().why_no_services()?
    {
        return Err(Error::Target(format!("services cannot be fuzzed: {why}")));
    }
    let mut case = without_harmful_replies(&fuzzer.baseline, case.clone());
    if case.service_changes().next().is_some() {
        case = without_known_service_faults(&fuzzer.baseline, case);
    }
    let result = fuzzer.run(pool.first(), case, Isolation::Reused)?;
    // A libc may stop asking a daemon that has failed it, and this process is never restarted.
    // So with nscd, a finding that does not show again proves nothing.
    let not_reproduced = result.not_reproduced.filter(|_| profile != Profile::Nscd);
    let findings: Vec<_> =
        result.new.into_iter().map(|new| new.found).chain(not_reproduced).collect();
    if findings.is_empty() { Ok(Vec::new()) } else { fuzzer.causes(pool, findings) }
}

/// The message for a new cause, with the command that turns the input into a case file.
fn describe(cause: &Cause, target: &str) -> String {
    let text = text::cause(cause, None);
    format!(
        "on {target}: {}These experiments shared one process. To repeat them in new ones, and save \
         a case file: pwconform fuzz --target {} --artifact FILE",
        anstream::adapter::strip_str(&text),
        show::shell_word(target)
    )
}
