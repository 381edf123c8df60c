//! Finds the place in the library at which a witness crashes, or writes outside its buffer.

use super::failing_case::FailingCase;
use super::runner::Runner;
use crate::model::case::{Case, Step};
use crate::model::crash::{Crash, Frame, Place, Side};
use crate::model::error::Result;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Ending, Event};

/// What running a witness again has shown of where it goes wrong.
#[derive(Clone, Default)]
pub struct Site {
    /// How it crashes, if it does.
    pub crash: Option<Crash>,
    /// Its write outside the caller's buffer, if it makes one.
    pub overrun: Option<Overrun>,
}

#[derive(Clone)]
pub struct Overrun {
    pub side: Side,
    /// How that write crashes when the buffer has a fence on that side.
    pub at_fence: Option<Crash>,
}

impl Site {
    /// The crash that a report points at: the witness's own, or else that of its write at a fence.
    pub fn backtrace(&self) -> Option<&Crash> {
        self.crash.as_ref().or_else(|| self.overrun.as_ref()?.at_fence.as_ref())
    }

    /// The innermost frame of [`Self::backtrace`] that is in the library under test.
    pub fn location(&self) -> Option<&Frame> {
        self.backtrace()?.location()
    }
}

/// Runs the witness again, if its symptom is a death or a write outside the buffer.
pub fn locate(runner: &mut dyn Runner, witness: &FailingCase) -> Result<Site> {
    use FailureKind::*;
    let symptom = witness.symptom();
    let crash = match (symptom.output, symptom.kind) {
        (Output::Process, Signal | Reported) if !symptom.is_out_of_memory() => {
            runner.crash_in(&witness.case)?
        }
        (Output::Threads, _) if witness.run.last().is_some_and(is_crash_in_threads) => {
            runner.crash_in(&witness.case)?
        }
        _ => None,
    };
    let seen_side = match (symptom.output, symptom.kind) {
        (Output::Buffer, Before) => Some(Side::Before),
        (Output::Buffer, Past) => Some(Side::Past),
        _ => crash.as_ref().and_then(|crash| crash.overwritten),
    };
    let overrun = match seen_side {
        Some(side) => Some(Overrun { side, at_fence: crash_at_fence(runner, witness, side)? }),
        // A process that exits leaves no guards to look at, so only a fence can show its write.
        None if symptom.kind == Exit => {
            let at_fence = crash_at_fence(runner, witness, Side::Past)?;
            let is_write = |crash: &Crash| crash.access.is_some_and(|at| at.is_write == Some(true));
            at_fence
                .filter(is_write)
                .map(|crash| Overrun { side: Side::Past, at_fence: Some(crash) })
        }
        None => None,
    };
    Ok(Site { crash, overrun })
}

fn is_crash_in_threads(event: &Event) -> bool {
    let Event::Threads { seen, .. } = event else { return false };
    seen.iter().any(|call| matches!(call.seen.ending, Ending::Signalled(_) | Ending::Reported))
}

/// Runs the witness with a fence on `side` of its last call's buffer. Returns the crash if the call
/// touches that fence, unless the processor says that the access was a read.
fn crash_at_fence(
    runner: &mut dyn Runner,
    witness: &FailingCase,
    side: Side,
) -> Result<Option<Crash>> {
    let Some(case) = with_fence(&witness.case, side) else { return Ok(None) };
    Ok(runner.crash_in(&case)?.filter(|crash| {
        let access = crash.access.filter(|access| access.is_write != Some(false));
        access.is_some_and(|access| access.place == Place::Buffer(side))
    }))
}

fn with_fence(case: &Case, side: Side) -> Option<Case> {
    let mut case = case.clone();
    let Step::Call(action) = case.steps.last_mut()? else { return None };
    let call = &mut action.call;
    (call.fenced_start, call.fenced) = (side == Side::Before, side == Side::Past);
    call.offset = 0;
    call.function.is_sized().then_some(case)
}
