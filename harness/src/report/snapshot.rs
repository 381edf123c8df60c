//! Where a libc differs from the reference, one topic at a time, short enough to review.
//!
//! The reference breaks no rule, not even a harmless one, so the findings are the differences.

use std::collections::BTreeMap;

use super::{Cause, Report};
use crate::rules::Verdict;

/// A cause that shows in more cases than this is listed with a count instead of their names.
const MOST_NAMES: usize = 8;

/// The text of each topic's snapshot.
pub fn by_topic(report: &Report) -> BTreeMap<String, String> {
    let topic = |case: &str| case.split('/').next().unwrap_or(case).to_owned();
    let mut topics: BTreeMap<_, _> =
        report.cases.iter().map(|case| (topic(&case.name), String::new())).collect();
    for (name, text) in &mut topics {
        let own = report
            .findings
            .iter()
            .filter(|it| topic(&it.case) == *name && it.verdict != Verdict::Unsupported);
        for cause in Cause::group(own) {
            let (it, cases) = (cause.example, cause.cases());
            let names: Vec<_> = cases.iter().map(|case| &case[name.len() + 1..]).collect();
            let names = if names.len() > MOST_NAMES {
                format!("{} cases", names.len())
            } else {
                names.join(", ")
            };
            *text += &format!(
                "{}[{}]: {}\n  functions {}\n  in        {names}\n",
                it.verdict.name(),
                it.rule,
                it.summary,
                cause.functions().join(" ")
            );
            *text += &format!(
                "  example   {} in {}\n  reference {}\n  this libc {}\n\n",
                it.call, it.case, it.expected, it.observed
            );
        }
        if text.is_empty() {
            *text = "the same as the reference\n".into();
        }
    }
    let absent: Vec<_> = report
        .findings
        .iter()
        .filter(|it| it.verdict == Verdict::Unsupported)
        .map(|it| it.function)
        .collect();
    topics.insert(
        "unsupported".into(),
        if absent.is_empty() { "none".into() } else { absent.join("\n") },
    );
    topics
}
