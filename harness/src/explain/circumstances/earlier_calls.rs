//! How the earlier calls of a case relate to its last call, which shows the finding.

use crate::judge::Finding;
use crate::model::case::{Call, Case, Context, Edge, Step};
use crate::model::function::{Function, Shape};

/// What an earlier call is to the last one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    /// It read from an enumeration or a stream of the same database.
    Enumeration,
    /// It rewound or closed the enumeration of the same database.
    Rewind,
    Other,
}

impl Relation {
    /// `last` is `None` if the last step makes no call, but reads static results again.
    fn of(earlier: Function, last: Option<Function>) -> Self {
        let Some(last) = last.filter(|last| last.db() == earlier.db()) else { return Self::Other };
        let rewinds = matches!(earlier.shape(), Shape::Rewind | Shape::Close);
        if earlier.is_enumeration() && (!last.is_enumeration() || last.shape() == earlier.shape()) {
            Self::Enumeration
        } else if rewinds && last.shape() != Shape::Read {
            Self::Rewind
        } else {
            Self::Other
        }
    }

    /// The indexes of the earlier steps that make a call with this relation to the last.
    pub fn steps(self, case: &Case, finding: &Finding) -> impl Iterator<Item = usize> {
        let last = (case.steps.last() != Some(&Step::Reread)).then_some(finding.function());
        // A child's call is part of the circumstance `forked`, and the call whose result holds an
        // aliased key is part of `aliased-key`.
        let is_related = move |call: &Call| {
            call.context != Context::Child
                && !is_basis(call, finding)
                && Self::of(call.function, last) == self
        };
        let has_aliased_key =
            |step: &Step| step.actions().iter().any(|action| action.call.edge == Edge::AliasedKey);
        (0..case.steps.len().saturating_sub(1)).filter(move |&index| {
            case.steps[index].actions().iter().any(|action| is_related(&action.call))
                && !has_aliased_key(&case.steps[index + 1])
        })
    }

    /// If the finding compares a lookup with an enumeration that is still open, gives the call that
    /// closes it. The enumeration cannot be removed, but leaving it open may be what breaks the
    /// lookup.
    pub fn closing_call(self, case: &Case, finding: &Finding) -> Option<Call> {
        if self != Self::Enumeration || !finding.function().is_lookup() {
            return None;
        }
        let db = finding
            .mismatch
            .compared_with
            .filter(|compared_with| compared_with.shape() == Shape::Next)?
            .db();
        let opens_or_closes = |function: &Function| {
            function.db() == db && matches!(function.shape(), Shape::Next | Shape::Close)
        };
        let latest = case.actions().map(|action| action.call.function).rfind(opens_or_closes)?;
        let close = Call { route: finding.call.route, ..Call::of(db, Shape::Close, false) };
        (latest.shape() == Shape::Next).then_some(close)
    }
}

/// Whether the finding compares its answer with this call's. Such a call is part of the finding,
/// and so is no circumstance.
fn is_basis(call: &Call, finding: &Finding) -> bool {
    let looks_up_another_key = call.function.is_lookup()
        && call.function.shape() == finding.function().shape()
        && !call.has_key_of(&finding.call);
    Some(call.function) == finding.mismatch.compared_with && !looks_up_another_key
}
