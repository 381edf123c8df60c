//! Which rule a wrong answer breaks, once it is known to need a certain circumstance.
//!
//! Each function gives `None` to leave the finding under the rule that the judge gave it.

use crate::judge::Finding;
use crate::model::function::Shape;
use crate::model::rule::Rule::{self, *};
use crate::model::symptom::FailureKind;

pub fn with_odd_line(finding: &Finding) -> Option<Rule> {
    let loses_data = finding.symptom().is_loss() || finding.rule() == EnumerationComplete;
    loses_data.then_some(OddLineContained)
}

pub fn after_calls(finding: &Finding) -> Option<Rule> {
    (finding.rule() != EndStaysEnd).then_some(EarlierCallsHarmless)
}

pub fn after_other_call(finding: &Finding) -> Option<Rule> {
    if finding.function().is_enumeration() {
        Some(LookupKeepsPosition)
    } else {
        after_calls(finding)
    }
}

pub fn after_rewind(finding: &Finding) -> Option<Rule> {
    let is_enumeration = finding.function().shape() == Shape::Next;
    if is_enumeration { Some(RewindRestarts) } else { after_calls(finding) }
}

pub fn with_error(finding: &Finding) -> Option<Rule> {
    let is_group_list = finding.function().shape() == Shape::GroupList;
    Some(if is_group_list { GroupListErrorReported } else { ErrorReported })
}

pub fn with_large_buffer(finding: &Finding) -> Option<Rule> {
    const GIB: u64 = 1 << 30;
    (finding.call.size >= GIB).then_some(LargeBufferWorks)
}

pub fn with_small_buffer(finding: &Finding) -> Option<Rule> {
    let function = finding.function();
    // A non-reentrant call takes no buffer, so the small one was an earlier call's.
    let follows_small_buffer = finding.after_erange || !function.is_reentrant();
    if has_specific_rule(finding) {
        None
    } else if function.shape() == Shape::GroupList {
        Some(GroupListCount)
    } else if !follows_small_buffer {
        Some(ErangeWhenShort)
    } else if function.is_enumeration() {
        Some(ErangeKeepsEntry)
    } else {
        Some(EarlierCallsHarmless)
    }
}

/// Whether the finding's own rule says more than that the answer differs from the file.
fn has_specific_rule(finding: &Finding) -> bool {
    use FailureKind::{EndlessErange, RefusesEnoughRoom, WrongKey};
    matches!(finding.rule(), CuseridWhole | IdNotInvented | CommentIgnored)
        || matches!(finding.symptom().kind, WrongKey | EndlessErange | RefusesEnoughRoom)
}
