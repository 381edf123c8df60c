//! A cause's reproducer, with what happened when it was run.

use super::c;
use crate::explain::{Cause, Contrast, FailingCase};
use crate::model::libc::Libc;
use crate::model::platform::ReproducerRun;
use crate::model::symptom::FailureKind;

pub struct Reproducer {
    /// The cause, with the witness that the program is made from as the one that is shown.
    pub cause: Cause,
    /// Whether that witness has a milder impact than the cause's worst.
    pub is_milder: bool,
    pub program: String,
    pub run: ReproducerRun,
}

impl Reproducer {
    /// Each program that may show the cause, the simplest first. There is at least one, and none has
    /// been run. A `milder` witness counts only if it has a short program.
    pub fn candidates(
        cause: &Cause,
        libc: &Libc,
        contrast: Option<&Contrast>,
        milder: Option<&FailingCase>,
    ) -> Vec<Self> {
        let worst = cause.streamed.iter().chain([&cause.shown]).map(|witness| (witness, false));
        let mut candidates = Vec::new();
        for (witness, is_milder) in milder.map(|witness| (witness, true)).into_iter().chain(worst) {
            let cause = Cause { shown: witness.clone(), ..cause.clone() };
            let title = cause.title();
            let general = (!is_milder).then(|| c::general_program(libc, witness, &title, contrast));
            for program in c::short_program(libc, witness, &title).into_iter().chain(general) {
                let run = ReproducerRun::NotRun("this target does not show the cause".into());
                candidates.push(Self { cause: cause.clone(), is_milder, program, run });
            }
        }
        candidates
    }

    /// The form of `cause` that a report with this program describes.
    pub fn subject<'a>(&'a self, cause: &'a Cause) -> &'a Cause {
        if self.is_milder { cause.worst_form() } else { &self.cause }
    }

    /// Whether the program exited with status 1 and said what it had expected. A sanitizer's report
    /// says that in its place. For a signal, other than for lack of memory, it must name a signal.
    pub fn failed_as_it_should(&self) -> bool {
        let ReproducerRun::Failed(output) = &self.run else { return false };
        let symptom = self.cause.shown.symptom();
        match symptom.kind {
            FailureKind::Signal if !symptom.is_out_of_memory() => output.contains("got signal"),
            FailureKind::Reported => output.contains("Sanitizer"),
            _ => output.contains("expected "),
        }
    }

    /// What happened, as a sentence.
    pub fn verdict(&self) -> String {
        let how = match &self.run {
            _ if self.failed_as_it_should() => {
                return "The reproducer was built and run, and failed as it should.".into();
            }
            ReproducerRun::NotRun(why) => return format!("The reproducer was not run: {why}."),
            ReproducerRun::Failed(_) => "exited with status 1, but for another reason",
            ReproducerRun::Passed => "exited with status 0",
            ReproducerRun::Other(how) => how,
        };
        format!("The reproducer was built and run, and did NOT fail as it should: it {how}.")
    }
}
