//! The interface behind which stands everything that differs between judging a libc and judging
//! an NSS module.

use std::sync::Arc;

use super::state::ModelState;
use crate::model::case::{Call, Case, Content, Stage};
use crate::model::libc::Facts;
use crate::model::transcript::Observed;

/// The rules for the answers of one kind of target, with what they remember during one run.
pub trait TargetRules {
    /// The state in which a new process of `case` starts.
    fn initial_state<'a>(&self, case: &Case, facts: &'a Facts) -> ModelState<'a>;

    /// Takes note of a change to what the target sees. `state` has the change already.
    fn stage(&mut self, state: &ModelState<'_>, stage: &Stage);

    /// What `call` reads, if that is a file that was opened earlier.
    fn open_content(&self, call: &Call) -> Option<Arc<Content>>;

    /// Whether `call` continues from a position where it may read any bytes, such as the tail of
    /// a line.
    fn may_read_garbage(&self, call: &Call) -> bool;

    /// Judges a call that returned. `is_intact` says whether its data is fit to be compared with
    /// the file.
    fn judge_call(&mut self, state: &mut ModelState<'_>, observed: &Observed, is_intact: bool);

    /// Takes note that threads have made `call` any number of times.
    fn called_in_threads(&mut self, call: &Call);

    /// Takes note that `call` was made in a cancelled thread, and may have stopped anywhere.
    fn called_in_cancelled_thread(&mut self, state: &ModelState<'_>, call: &Call);
}
