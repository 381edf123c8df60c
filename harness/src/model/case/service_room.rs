//! What a case's services add to the size of an answer.

use super::service::Behaviour;
use super::services::ServiceChange;
use super::steps::Case;

/// How much more room than a file's an answer may need, when it comes from several services.
#[derive(Clone, Copy)]
pub struct ServiceRoom {
    /// The most services on one line, each of which may add to an answer. It is at least 1.
    pub factor: usize,
    /// The largest buffer that a service insists on.
    pub least_buffer: usize,
}

impl ServiceRoom {
    pub fn of(case: &Case) -> Self {
        let mut room = Self { factor: 1, least_buffer: 0 };
        for change in case.service_changes() {
            match change {
                ServiceChange::Nsswitch(nsswitch) => {
                    let counts = nsswitch.lines().iter().map(|line| line.sources.len());
                    room.factor = counts.fold(room.factor, usize::max);
                }
                ServiceChange::Behaviour(_, Behaviour::Needs(bytes)) => {
                    room.least_buffer = room.least_buffer.max(*bytes as usize);
                }
                _ => {}
            }
        }
        room
    }
}
