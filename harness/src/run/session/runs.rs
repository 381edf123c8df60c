//! The processes that one case takes: again after a crash, and once for each fault.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::builder::RunBuilder;
use super::channel::Start;
use super::sanitizer;
use super::series::each_fault;
use super::timeouts::CallClass;
use super::workers::Session;
use crate::model::case::{Action, Case, Fault, Step};
use crate::model::error::Result;
use crate::model::libc::Abilities;
use crate::model::outcome::{rivals, threads_agree, threads_cross};
use crate::model::transcript::{Ending, Event, Observed, Run, Transcript, Value};

/// Whether a case needs a process to itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Isolation {
    /// A new process: nothing can leak from an earlier case.
    Fresh,
    /// The last case's process, with enumerations ended. For speed only: whatever is found this
    /// way must be found again in a fresh one, and harm to descriptors may show some calls late.
    Reused,
}

impl Session {
    pub fn run(&mut self, case: &Case, isolation: Isolation) -> Result<Transcript> {
        let transcript =
            Transcript { reused: isolation == Isolation::Reused, ..Default::default() };
        let mut runs = Runs { session: self, case, transcript, first_step: 0 };
        for steps in case.steps.split(|step| *step == Step::Restart) {
            if !steps.is_empty() {
                runs.section(steps)?;
            }
            runs.first_step += steps.len() + 1;
        }
        runs.transcript.not_run.sort();
        runs.transcript.not_run.dedup();
        Ok(runs.transcript)
    }

    /// The steps of a case that needs one process, once.
    pub fn run_once(&mut self, case: &Case) -> Result<Transcript> {
        let transcript = Transcript { reused: !self.has_worker(), ..Default::default() };
        let mut runs = Runs { session: self, case, transcript, first_step: 0 };
        runs.once(&case.steps, &[])?;
        Ok(runs.transcript)
    }

    /// Runs the case in the present process, and gives the operations that this took.
    pub fn record(&mut self, case: &Case) -> Result<Vec<u8>> {
        self.plain.tape = Some(Vec::new());
        self.run(case, Isolation::Reused)?;
        self.plain.put_login(&Arc::default());
        self.plain.send()?;
        Ok(self.plain.tape.take().unwrap_or_default())
    }
}

/// How far into a call threads are tried a window at a time.
const MOST_WINDOWS: u32 = 64;

/// See the fields of [`RunBuilder`].
#[derive(Clone, Copy)]
enum Mode {
    Plain,
    Careful,
    Window(u32),
}

/// Whether the run ends in a race between two lookups that has not crossed their answers.
fn may_hide_crossing(run: &Run) -> bool {
    let Some(event @ Event::Threads { plan, alone, seen, .. }) = run.last() else { return false };
    rivals(plan, alone).is_some() && !threads_agree(alone, seen) && !threads_cross(event)
}

struct Runs<'a> {
    session: &'a mut Session,
    case: &'a Case,
    transcript: Transcript,
    /// The index in the case of the first step after the last `restart`.
    first_step: usize,
}

impl Runs<'_> {
    /// `None` if the steps cannot be staged here.
    fn once(&mut self, steps: &[Step], left_out: &[CallClass]) -> Result<Option<&Run>> {
        let ran = match self.attempt(steps, left_out, Mode::Plain) {
            // The libc may have written over the executor's own state.
            Err(error) if self.session.has_worker() && !self.session.timeouts.has_given_up() => {
                let ran = self.attempt(steps, left_out, Mode::Careful)?;
                if self.transcript.runs.last().and_then(fatality).is_none() {
                    self.transcript.not_run.push(format!("a first try, in which {error}"));
                }
                ran
            }
            ran => ran?,
        };
        if ran && self.transcript.runs.last().is_some_and(may_hide_crossing) {
            self.narrow(steps, left_out)?;
        }
        Ok(self.transcript.runs.last().filter(|_| ran))
    }

    /// A race that loses entries or crashes hides any other in the same call. So the threads take
    /// turns in one window of it after another, and a run that crosses their answers replaces it.
    fn narrow(&mut self, steps: &[Step], left_out: &[CallClass]) -> Result<()> {
        for window in 1..=MOST_WINDOWS {
            if self.session.timeouts.is_late()
                || !self.attempt(steps, left_out, Mode::Window(window))?
            {
                break;
            }
            let run = self.transcript.runs.pop().unwrap_or_default();
            let goes_on = match run.last() {
                Some(event) if threads_cross(event) => {
                    self.transcript.runs.pop();
                    self.transcript.runs.push(run);
                    break;
                }
                Some(Event::Threads { stepped: true, .. }) => true,
                _ => fatality(&run).is_some_and(|it| it.seen.ending != Ending::Hung),
            };
            if !goes_on {
                break;
            }
        }
        Ok(())
    }

    fn attempt(&mut self, steps: &[Step], left_out: &[CallClass], mode: Mode) -> Result<bool> {
        let (timeouts, avoided) = (self.session.timeouts.clone(), self.session.avoided.clone());
        let start = match self.transcript.reused {
            false => Start::Fresh,
            true if self.session.persistent_mode && self.session.has_worker() => Start::Persistent,
            true => Start::Reset,
        };
        let channel = match self.session.channel(steps)? {
            Ok(channel) => channel,
            Err(why) => {
                self.transcript.not_run.push(why);
                return Ok(false);
            }
        };
        let fills = timeouts.fills.each_ref().map(|fills| fills.load(Relaxed));
        channel.begin(start)?;
        let mut builder = RunBuilder::new(channel, &timeouts, &self.case.files);
        (builder.left_out, builder.avoided) = (left_out, &avoided);
        match mode {
            Mode::Plain => {}
            Mode::Careful => builder.careful = true,
            Mode::Window(window) => builder.window = window,
        }
        let sent = (self.first_step..)
            .zip(steps)
            .try_for_each(|(index, step)| builder.numbered_step(index, step))
            .and_then(|()| builder.flush());
        match (sent, builder.last_action.take()) {
            (Err(_), Some(action)) if builder.careful => builder.wrecked(&action),
            (sent, _) => sent?,
        }
        if let Some(Event::Call(it)) = builder.events.last_mut()
            && matches!(it.seen.ending, Ending::Exited(_) | Ending::Signalled(_))
            && builder.channel.facts.abilities.contains(Abilities::SANITIZED)
            && let Some(gist) = sanitizer::gist(&builder.channel.take_report()?)
        {
            (it.seen.ending, it.seen.value) = (Ending::Reported, Value::Text(gist.into()));
        }
        if let Some(it) = fatality(&builder.events) {
            let function = it.call.function;
            match it.seen.ending {
                Ending::Hung if builder.timed_out && builder.cancels => timeouts.note_lock_left(),
                Ending::Hung if builder.timed_out => timeouts.note_hang(function),
                // Out of memory, in a buffer that was the libc's to fill.
                Ending::OUTGROWN if CallClass::of(&it.call, None).huge => {
                    timeouts.fills[function.index()].store(true, Relaxed);
                    if !fills[function.index()] {
                        return self.attempt(steps, left_out, mode);
                    }
                }
                // A libc may make room for all that a reply claims, and an emulator takes more.
                Ending::OUTGROWN if matches!(it.fault, Some(Fault::Reply(_))) => {
                    builder.events.pop();
                    builder.skipped.push(
                        "a bad reply of nscd's: it takes the target past the bound on memory"
                            .into(),
                    );
                }
                _ => {}
            }
        }
        self.transcript.not_run.append(&mut builder.skipped);
        self.transcript.runs.push(builder.events);
        Ok(true)
    }

    fn section(&mut self, steps: &[Step]) -> Result<()> {
        let series = |it: &Action| {
            if let Some(Fault::Each(series)) = it.fault { Some(series) } else { None }
        };
        // The steps with `fault=each` standing for one fault at one place, and for none elsewhere.
        let with = |place: usize, fault: Option<Fault>| {
            let mut steps = steps.to_vec();
            for (index, step) in steps.iter_mut().enumerate() {
                for action in step.actions_mut().iter_mut().filter(|it| series(it).is_some()) {
                    action.fault = fault.filter(|_| index == place);
                }
            }
            steps
        };
        let each = |place: usize| Some((place, steps[place].actions().iter().find_map(series)?));
        let places: Vec<_> = (0..steps.len()).filter_map(each).collect();
        let calm = places.first().map(|_| with(0, None));
        // After a crash the steps run again without calls like that one, so that it hides nothing.
        let mut left_out = Vec::new();
        while let Some(it) =
            self.once(calm.as_deref().unwrap_or(steps), &left_out)?.and_then(fatality)
        {
            let (like, hung) = (CallClass::of(&it.call, it.fault), it.seen.ending == Ending::Hung);
            if hung && self.session.persistent_mode {
                return Ok(());
            }
            if left_out.contains(&like) {
                break;
            }
            left_out.push(like);
        }
        for (place, series) in places {
            let mut hangs = 0;
            each_fault(series, &mut |fault| {
                let run =
                    if hangs < 2 { self.once(&with(place, Some(fault)), &left_out)? } else { None };
                hangs += usize::from(
                    run.and_then(fatality).is_some_and(|it| it.seen.ending == Ending::Hung),
                );
                Ok(run.into_iter().flatten().filter_map(Event::observed).any(|it| it.touched))
            })?;
        }
        Ok(())
    }
}

/// The call that a run died in.
pub fn fatality(run: &Run) -> Option<&Observed> {
    let last = match run.last()? {
        Event::Threads { seen, .. } => seen.first()?,
        event => event.observed()?,
    };
    last.seen.ending.is_fatal().then_some(last)
}
