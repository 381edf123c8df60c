//! Sets aside the findings that `--fail-on` and `--allow` allow, while fuzzing goes on.
//!
//! A run keeps only a few findings of each symptom, so allowed ones must not take their places.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::baseline::Acceptance;
use crate::explain::{
    CaseFinding, CauseRecord, Coverage, FailingCase, Runner, find_cover, may_cover, reduce,
};
use crate::model::error::Result;
use crate::model::policy::Policy;
use crate::suite::ExplainedFinding;

#[derive(Default)]
pub struct AllowedFindings {
    pub policy: Policy,
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    /// Every cause so far, allowed or not. Matching a finding to one of these takes fewer runs than
    /// reducing the finding to a cause of its own.
    causes: Arc<Vec<CauseRecord>>,
    allowed_ids: BTreeSet<String>,
}

impl AllowedFindings {
    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the policy allows `found`, which `failing` reproduces. A finding's final rule and
    /// verdict depend on its circumstances, so this runs experiments to find its cause first.
    pub fn allows(
        &self,
        runner: &mut dyn Runner,
        found: &CaseFinding,
        failing: &FailingCase,
    ) -> Result<bool> {
        if !self.policy.allows_any() {
            return Ok(false);
        }
        let Some(cause) = self.cause_of(runner, found, failing)? else { return Ok(false) };
        let explained = ExplainedFinding::new(found.clone(), Acceptance::New, 0, &cause);
        let is_allowed = self.policy.allows(explained.rule, explained.verdict);
        self.add(is_allowed.then_some(cause.id));
        Ok(is_allowed)
    }

    fn cause_of(
        &self,
        runner: &mut dyn Runner,
        found: &CaseFinding,
        failing: &FailingCase,
    ) -> Result<Option<CauseRecord>> {
        let causes = self.seen().causes.clone();
        if may_cover(&causes, found)
            && let Coverage::Covered(index) = find_cover(runner, &causes, found)?
        {
            return Ok(Some(causes[index].clone()));
        }
        let Some(reduced) = reduce(runner, failing.clone())? else { return Ok(None) };
        let cause = CauseRecord::new(&reduced.witness, reduced.circumstances);
        let mut seen = self.seen();
        let causes = Arc::make_mut(&mut seen.causes);
        match causes.iter_mut().find(|own| own.id == cause.id) {
            Some(own) => own.merge(&cause),
            None => causes.push(cause.clone()),
        }
        Ok(Some(cause))
    }

    /// Notes that the causes with these ids have been allowed.
    pub fn add(&self, ids: impl IntoIterator<Item = String>) {
        self.seen().allowed_ids.extend(ids);
    }

    /// The ids of the causes that have been allowed.
    pub fn ids(&self) -> BTreeSet<String> {
        self.seen().allowed_ids.clone()
    }
}
