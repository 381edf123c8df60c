//! The processes that one case takes: again after a crash, and once for each fault.

use std::sync::atomic::Ordering::Relaxed;

use super::script::Script;
use super::{Isolation, Session};
use crate::case::{Action, Case, Fault, Step};
use crate::error::Result;
use crate::function::Function;
use crate::transcript::{Ending, Event, Run, Transcript};

/// The errors that `fault=each` injects at each open and each read.
pub const INJECTED: [i32; 5] = [libc::EIO, libc::EINTR, libc::ENFILE, libc::EACCES, libc::ENOMEM];

pub fn fault_of(step: &Step) -> Option<Fault> {
    if let Step::Call(action) = step { action.fault } else { None }
}

/// The runs of one case.
pub struct Runs<'a> {
    pub session: &'a mut Session,
    pub case: &'a Case,
    pub isolation: Isolation,
    pub transcript: &'a mut Transcript,
}

impl Runs<'_> {
    /// `None` if the steps cannot be staged here.
    fn once(&mut self, steps: &[Step], left_out: &[Function]) -> Result<Option<&Run>> {
        let patience = self.session.patience.clone();
        let channel = match self.session.channel(steps)? {
            Ok(channel) => channel,
            Err(why) => {
                self.transcript.not_run.push(why);
                return Ok(None);
            }
        };
        channel.begin(self.isolation == Isolation::Fresh)?;
        let mut script = Script::new(channel, &patience, left_out, &self.case.files);
        steps.iter().try_for_each(|step| script.step(step))?;
        script.flush()?;
        if let Some((function, Ending::Hung)) = fatality(&script.events) {
            patience.0[function.index()].fetch_add(1, Relaxed);
        }
        self.transcript.not_run.append(&mut script.skipped);
        self.transcript.runs.push(script.events);
        Ok(self.transcript.runs.last())
    }

    /// After a crash, runs the steps again without that function, so that it hides no other fault.
    pub fn past_crashes(&mut self, steps: &[Step]) -> Result<()> {
        let mut left_out = Vec::new();
        while let Some((function, ending)) = self.once(steps, &left_out)?.and_then(fatality) {
            if ending == Ending::Hung || left_out.contains(&function) {
                break;
            }
            left_out.push(function);
        }
        Ok(())
    }

    /// Runs the steps with no fault and with only their short reads, as controls, and then with their faults.
    pub fn with_faults(&mut self, steps: &[Step]) -> Result<()> {
        let with = |choose: &dyn Fn(usize, Fault) -> Option<Fault>| -> Vec<Step> {
            let step = |(index, step): (usize, &Step)| match step {
                Step::Call(action) => Step::Call(Action {
                    fault: action.fault.and_then(|fault| choose(index, fault)),
                    ..action.clone()
                }),
                _ => step.clone(),
            };
            steps.iter().enumerate().map(step).collect()
        };
        let calm = with(&|_, _| None);
        self.once(&calm, &[])?;
        // A fault can move an ERANGE threshold, and so reach an entry that the control did not.
        let roomy = |(calm, step): (&Step, &Step)| match calm {
            Step::Call(action) if fault_of(step).is_some() && action.call.function.is_lookup() => {
                Step::Call(Action { grow: action.call.function.is_sized(), ..action.clone() })
            }
            _ => calm.clone(),
        };
        let roomy: Vec<_> = calm.iter().zip(steps).map(roomy).collect();
        if roomy != calm {
            self.once(&roomy, &[])?;
        }
        let shortened = |fault| {
            if let Fault::Read { most: most @ 1.., .. } = fault {
                Some(Fault::Short { most })
            } else {
                None
            }
        };
        if steps.iter().filter_map(fault_of).any(|fault| shortened(fault).is_some()) {
            self.once(&with(&|_, fault| shortened(fault)), &[])?;
        }
        if steps.iter().filter_map(fault_of).any(|fault| fault != Fault::Each) {
            self.once(&with(&|_, fault| Some(fault).filter(|&fault| fault != Fault::Each)), &[])?;
        }
        for (place, _) in
            steps.iter().enumerate().filter(|(_, step)| fault_of(step) == Some(Fault::Each))
        {
            let mut strikes = |fault: Fault| {
                let run = self.once(&with(&|index, _| (index == place).then_some(fault)), &[])?;
                Ok(run
                    .into_iter()
                    .flatten()
                    .filter_map(Event::observed)
                    .any(|it| it.struck().is_some()))
            };
            each_fault(&mut strikes)?;
        }
        Ok(())
    }
}

/// Tries every fault, going on to the next open or read for as long as there is one.
fn each_fault(strikes: &mut dyn FnMut(Fault) -> Result<bool>) -> Result<()> {
    const MOST: u32 = 12;
    for fault in [Fault::Limit, Fault::Short { most: 15 }, Fault::Short { most: 1000 }] {
        strikes(fault)?;
    }
    let sites: [fn(u32, i32) -> Fault; 2] =
        [|nth, errno| Fault::Open { nth, errno }, |nth, errno| Fault::Read { nth, errno, most: 0 }];
    for site in sites {
        for nth in 1..=MOST {
            if !strikes(site(nth, INJECTED[0]))? {
                break;
            }
            INJECTED[1..].iter().try_for_each(|&errno| strikes(site(nth, errno)).map(drop))?;
        }
    }
    // Whatever the libc's block size, these leave it holding part of a line when the error comes.
    (2..=5).try_for_each(|nth| strikes(Fault::Read { nth, errno: libc::EIO, most: 15 }).map(drop))
}

/// The call that a run died in, and how.
fn fatality(run: &Run) -> Option<(Function, Ending)> {
    let last = match run.last()? {
        Event::Threads { seen, .. } => seen.first()?,
        event => event.observed()?,
    };
    last.seen.ending.is_fatal().then_some((last.call.function, last.seen.ending))
}
