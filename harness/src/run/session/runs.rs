//! Decides which runs a case takes. A run is a pass over the case's steps in one process.
//!
//! The steps are run again after a crash, without the call that crashed, and once for each fault
//! that the case asks for.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::ask_again;
use super::builder::{Mode, RunBuilder};
use super::channel::Start;
use super::descriptor_growth::GrowthTest;
use super::nsswitch_use;
use super::sanitizer;
use super::series::each_fault;
use super::timeouts::CallClass;
use super::workers::Session;
use crate::model::case::{Action, Case, Fault, Series, Step};
use crate::model::error::Result;
use crate::model::libc::Abilities;
use crate::model::outcome::{rivals, threads_agree, threads_cross};
use crate::model::transcript::{Ending, Event, Observed, Run, Transcript, Value};

/// How many windows of a call are searched for a race, one at a time.
const MAX_WINDOWS: u32 = 64;

/// After this many hangs, the rest of a series of faults is left out.
const MAX_HANGS_IN_SERIES: u32 = 2;

/// Whether a case needs a process to itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Isolation {
    /// A new process, so that nothing is left over from an earlier case.
    Fresh,
    /// The last case's process, with its enumerations ended. This is only for speed. Whatever is
    /// found this way must be found again in a fresh process, and damage to descriptors may be
    /// reported a few calls late.
    Reused,
}

impl Session {
    /// Runs a case, in as many runs as it takes.
    pub fn run(&mut self, case: &Case, isolation: Isolation) -> Result<Transcript> {
        let mut runner = CaseRunner::new(self, case, isolation == Isolation::Reused);
        for steps in case.steps.split(|step| *step == Step::Restart) {
            if !steps.is_empty() {
                runner.run_section(steps)?;
            }
            runner.first_step += steps.len() + 1;
        }
        let mut transcript = runner.transcript;
        transcript.not_run.sort();
        transcript.not_run.dedup();
        Ok(transcript)
    }

    /// Runs a case that has no `restart` and no `fault=each`, and does not go on after a crash.
    pub fn run_once(&mut self, case: &Case) -> Result<Transcript> {
        let reuses_process = !self.has_worker();
        let mut runner = CaseRunner::new(self, case, reuses_process);
        runner.run_steps(&case.steps, &[])?;
        Ok(runner.transcript)
    }

    /// Runs the case in the present process, and returns the encoded operations that were sent.
    pub fn record(&mut self, case: &Case) -> Result<Vec<u8>> {
        self.main.recording = Some(Vec::new());
        self.run(case, Isolation::Reused)?;
        self.main.put_login(&Arc::default());
        self.main.send()?;
        Ok(self.main.recording.take().unwrap_or_default())
    }
}

/// The call in which a run's process died, if it did.
pub fn fatal_call(run: &Run) -> Option<&Observed> {
    let last = match run.last()? {
        Event::Threads { seen, .. } => seen.first()?,
        event => event.observed()?,
    };
    last.seen.ending.is_fatal().then_some(last)
}

fn ended_in_hang(run: &Run) -> bool {
    fatal_call(run).is_some_and(|fatal| fatal.seen.ending == Ending::Hung)
}

/// Whether the run ends in a race between two lookups in which neither got the other's answer.
fn may_hide_swapped_answers(run: &Run) -> bool {
    let Some(event @ Event::Threads { plan, alone, seen, .. }) = run.last() else { return false };
    rivals(plan, alone).is_some() && !threads_agree(alone, seen) && !threads_cross(event)
}

/// The series that the action's `fault=each` names.
fn series_of(action: &Action) -> Option<Series> {
    if let Some(Fault::Each(series)) = action.fault { Some(series) } else { None }
}

/// Copies `steps`, with `fault=each` replaced by `fault` in the step at `position`, and by no fault
/// in the others.
fn with_fault(steps: &[Step], position: usize, fault: Option<Fault>) -> Vec<Step> {
    let mut steps = steps.to_vec();
    for (index, step) in steps.iter_mut().enumerate() {
        for action in step.actions_mut().iter_mut().filter(|action| series_of(action).is_some()) {
            action.fault = if index == position { fault } else { None };
        }
    }
    steps
}

/// Collects the runs of one case into its transcript.
struct CaseRunner<'a> {
    session: &'a mut Session,
    case: &'a Case,
    transcript: Transcript,
    /// The index in the case of the first step after the last `restart`.
    first_step: usize,
}

impl<'a> CaseRunner<'a> {
    fn new(session: &'a mut Session, case: &'a Case, reused: bool) -> Self {
        let transcript = Transcript { reused, ..Default::default() };
        Self { session, case, transcript, first_step: 0 }
    }

    /// Runs the steps between two `restart`s: first with no `fault=each`, and then with each of
    /// those faults in turn.
    fn run_section(&mut self, steps: &[Step]) -> Result<()> {
        let series_at = |(position, step): (usize, &Step)| {
            Some((position, step.actions().iter().find_map(series_of)?))
        };
        let all_series: Vec<_> = steps.iter().enumerate().filter_map(series_at).collect();
        let without_series = (!all_series.is_empty()).then(|| with_fault(steps, 0, None));
        let first_steps = without_series.as_deref().unwrap_or(steps);

        // After a crash the steps run again without calls like that one, so that it hides nothing.
        let mut left_out = Vec::new();
        while let Some(fatal) = self.run_steps(first_steps, &left_out)?.and_then(fatal_call) {
            let class = CallClass::of(&fatal.call, fatal.fault);
            if fatal.seen.ending == Ending::Hung && self.session.persistent_mode {
                return Ok(());
            }
            if left_out.contains(&class) {
                break;
            }
            left_out.push(class);
        }

        for (position, series) in all_series {
            let mut hangs = 0;
            each_fault(series, &mut |fault| {
                if hangs == MAX_HANGS_IN_SERIES {
                    return Ok(false);
                }
                let steps = with_fault(steps, position, Some(fault));
                let Some(run) = self.run_steps(&steps, &left_out)? else { return Ok(false) };
                if ended_in_hang(run) {
                    hangs += 1;
                }
                Ok(run.iter().filter_map(Event::observed).any(|observed| observed.met_fault))
            })?;
        }
        Ok(())
    }

    /// Adds one run of `steps` to the transcript, and returns it. Returns `None` if the steps
    /// cannot be staged here. Calls of the classes in `left_out` are not made.
    fn run_steps(&mut self, steps: &[Step], left_out: &[CallClass]) -> Result<Option<&Run>> {
        let ran = match self.attempt(steps, left_out, Mode::Batched) {
            // The libc may have overwritten the executor's own state. Find the call that does it.
            Err(error) if self.session.has_worker() && !self.session.timeouts.has_given_up() => {
                let ran = self.attempt(steps, left_out, Mode::StepByStep)?;
                if self.transcript.runs.last().and_then(fatal_call).is_none() {
                    self.transcript.not_run.push(format!("a first try, in which {error}"));
                }
                ran
            }
            ran => ran?,
        };
        if !ran {
            return Ok(None);
        }
        if self.transcript.runs.last().is_some_and(may_hide_swapped_answers) {
            self.search_windows(steps, left_out)?;
        }
        Ok(self.transcript.runs.last())
    }

    /// Looks for a race that gives one thread the other's answer. A race that loses entries or
    /// crashes would hide it, so the threads take turns in only one window of the call at a time.
    /// A run that shows it replaces the last run of the transcript.
    fn search_windows(&mut self, steps: &[Step], left_out: &[CallClass]) -> Result<()> {
        for window in 1..=MAX_WINDOWS {
            if self.session.timeouts.is_late()
                || !self.attempt(steps, left_out, Mode::OneWindow(window))?
            {
                break;
            }
            let run = self.transcript.runs.pop().unwrap_or_default();
            if run.last().is_some_and(threads_cross) {
                self.transcript.runs.pop();
                self.transcript.runs.push(run);
                break;
            }
            let had_window = matches!(run.last(), Some(Event::Threads { stepped: true, .. }));
            let crashed = fatal_call(&run).is_some() && !ended_in_hang(&run);
            if !had_window && !crashed {
                break;
            }
        }
        Ok(())
    }

    /// Runs `steps` in one process, and adds the run to the transcript. Returns false if they
    /// cannot be staged here.
    fn attempt(&mut self, steps: &[Step], left_out: &[CallClass], mode: Mode) -> Result<bool> {
        let timeouts = self.session.timeouts.clone();
        let avoided = self.session.avoided.clone();
        let calls_every_function = self.session.calls_every_function;
        let start = if !self.transcript.reused {
            Start::Fresh
        } else if self.session.persistent_mode && self.session.has_worker() {
            Start::Persistent
        } else {
            Start::Reset
        };
        let channel = match self.session.channel_for(steps)? {
            Ok(channel) => channel,
            Err(why) => {
                self.transcript.not_run.push(why);
                return Ok(false);
            }
        };
        let is_fresh = start == Start::Fresh;
        if let Some(why) = nsswitch_use::refusal(channel, &timeouts, self.case, steps, is_fresh)? {
            self.transcript.not_run.push(why);
            return Ok(false);
        }
        let known_to_fill = timeouts.fills.each_ref().map(|fills| fills.load(Relaxed));
        channel.begin(start)?;
        let mut builder = RunBuilder::new(channel, &timeouts, &self.case.files);
        builder.left_out = left_out;
        builder.avoided = &avoided;
        builder.calls_every_function = calls_every_function;
        builder.mode = mode;
        builder.run_all(self.first_step, steps)?;
        attach_sanitizer_report(&mut builder)?;

        if let Some(fatal) = fatal_call(&builder.events) {
            let function = fatal.call.function;
            match fatal.seen.ending {
                Ending::Hung if builder.timed_out && builder.has_cancelled => {
                    timeouts.note_hang_after_cancel()
                }
                Ending::Hung if builder.timed_out => timeouts.note_hang(function),
                // The libc ran out of memory by filling a huge buffer, which it is entitled to do.
                // The steps are run again, and such calls are left out from now on.
                Ending::OUT_OF_MEMORY if CallClass::of(&fatal.call, None).huge => {
                    timeouts.fills[function.index()].store(true, Relaxed);
                    if !known_to_fill[function.index()] {
                        return self.attempt(steps, left_out, mode);
                    }
                }
                // A libc may allocate all that a reply claims to hold, and an emulator takes more.
                Ending::OUT_OF_MEMORY if matches!(fatal.fault, Some(Fault::Reply(_))) => {
                    builder.events.pop();
                    let why = "a bad reply of nscd's: it takes the target past the bound on memory";
                    builder.skipped.push(why.into());
                }
                _ => {}
            }
        }
        self.transcript.not_run.append(&mut builder.skipped);
        let mut run = builder.events;
        let (files, is_reused) = (&self.case.files, self.transcript.reused);
        if !channel.is_unusable() {
            GrowthTest { channel, timeouts: &timeouts, files, is_reused }.annotate(&mut run)?;
            ask_again::after_run(channel, &timeouts, self.case, &run)?;
        }
        self.transcript.runs.push(run);
        Ok(true)
    }
}

/// If a sanitizer ended the run's last call, makes the summary of its report that call's value.
fn attach_sanitizer_report(builder: &mut RunBuilder<'_>) -> Result<()> {
    if let Some(Event::Call(last)) = builder.events.last_mut()
        && matches!(last.seen.ending, Ending::Exited(_) | Ending::Signalled(_))
        && builder.channel.facts.abilities.contains(Abilities::SANITIZED)
        && let Some(summary) = sanitizer::summary(&builder.channel.take_sanitizer_report()?)
    {
        last.seen.ending = Ending::Reported;
        last.seen.value = Value::Text(summary.into());
    }
    Ok(())
}
