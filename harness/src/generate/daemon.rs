//! Turns a generated case into one whose lookups a staged nscd answers, well or badly.

use super::database;
use super::entropy::Entropy;
use crate::model::case::{Action, Case, Content, Fault, Flaw, Stage, Step};
use crate::model::function::BOTH;

fn flaw(entropy: &mut Entropy<'_>) -> Flaw {
    // Any 32-bit number will do as a false length or count, unless it is plausible.
    let number = i32::from_le_bytes([(); 4].map(|()| entropy.byte()));
    let value = if (0..Flaw::HUGE).contains(&number) { -1 - number } else { number };
    let nth = entropy.below(8) as u32;
    let bytes = entropy.below(256) as u32;
    entropy.pick(&[
        Flaw::Cut(bytes),
        Flaw::Length { nth, value },
        Flaw::Length { nth, value: 0 },
        Flaw::Count(value),
        Flaw::Unterminated(nth),
        Flaw::Version(number & i32::MAX),
        Flaw::Swapped,
        Flaw::Disabled,
        Flaw::OtherKey,
        Flaw::Refused,
    ])
}

/// Gives the case's files to the daemon, puts other files or empty ones in their place, and gives
/// about half of the lookups a bad reply.
pub fn serve(entropy: &mut Entropy<'_>, case: &mut Case) {
    case.steps
        .retain(|step| matches!(step, Step::Call(action) if action.call.function.may_ask_daemon()));
    for step in &mut case.steps {
        if let (Step::Call(Action { fault, .. }), 1) = (step, entropy.below(2)) {
            *fault = Some(Fault::Reply(flaw(entropy)));
        }
    }
    for db in BOTH {
        let on_disk = if entropy.below(2) == 1 {
            database::well_formed(entropy, db)
        } else {
            Content::new(db, Vec::new())
        };
        let content = std::mem::replace(&mut case.files[db as usize], on_disk);
        case.steps.insert(0, Step::Stage(Stage::Daemon { content, swapped: false }));
    }
}
