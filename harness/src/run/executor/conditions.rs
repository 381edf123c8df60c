//! Makes a call with no descriptor or no memory left, or in a thread that is being cancelled.
#![deny(unsafe_code)]

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::cancel;
use super::exhaustion::MemoryExhaustion;
use crate::model::transcript::Flaws;
use crate::run::wire::{Condition, Status};

/// Runs `call` under `condition`. Returns how it ended, and what it did wrong to its thread.
/// `call` must hold nothing that needs to be dropped, because a cancellation unwinds through it.
pub fn run(condition: Condition, call: &mut dyn FnMut()) -> (Status, Flaws) {
    match condition {
        Condition::Normal | Condition::Context(_) => call(),
        Condition::NoDescriptors => {
            let limit = getrlimit(Resource::Nofile);
            // Lowering the soft limit, and raising it to where it was, cannot fail.
            setrlimit(Resource::Nofile, Rlimit { current: Some(0), ..limit }).ok();
            call();
            setrlimit(Resource::Nofile, limit).ok();
        }
        Condition::LowMemory { spare } => match MemoryExhaustion::begin(spare as usize) {
            Some(_exhaustion) => call(),
            None => return (Status::Skipped, Flaws::empty()),
        },
        Condition::Cancel(when) => return cancel::run(when, call),
    }
    (Status::Returned, Flaws::empty())
}
