//! Checks that no rule goes without tests.

use super::{enumeration, every_call, grouplist, login, lookup, module, put};
use crate::model::rule::Rule::{self, *};

/// The rules that the judge never reports. It reports a more basic rule, such as `entry-found`, and
/// `explain` names one of these once experiments have shown which circumstance the finding needs.
const ASSIGNED_BY_EXPLAIN: &[Rule] = &[
    AliasedKeyKept,
    BadReplyRefused,
    ChangeSeen,
    DaemonAnswerKept,
    EarlierCallsHarmless,
    ErangeKeepsEntry,
    ErangeWhenShort,
    ForkKeepsPosition,
    LargeBufferWorks,
    LastLineKept,
    LookupKeepsPosition,
    NsswitchFollowed,
    OddLineContained,
    PipeReadable,
    RecoversAfterError,
    RewindRestarts,
    ShortReadsHandled,
];

#[test]
fn every_rule_has_a_wrong_and_a_lawful_transcript_unless_explain_assigns_it() {
    let tested = [
        enumeration::RULES,
        every_call::RULES,
        grouplist::RULES,
        login::RULES,
        lookup::RULES,
        module::RULES,
        put::RULES,
    ]
    .concat();
    for rule in Rule::ALL {
        match (tested.contains(rule), ASSIGNED_BY_EXPLAIN.contains(rule)) {
            (false, false) => panic!("{} has no entry in any `rule_tests!`", rule.id()),
            (true, true) => panic!("the judge does report {}", rule.id()),
            _ => {}
        }
    }
}
