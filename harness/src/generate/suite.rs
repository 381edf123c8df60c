//! Chooses the cases that apply to one target, and adapts them if it is an NSS module.

use std::collections::HashSet;

use super::cases::BATCH_TOPIC;
use super::module::{self, OWN_DATA};
use super::outages;
use super::own_entries::{self, OWN_ENTRIES};
use crate::model::case::{Case, Edge, Step};
use crate::model::error::{Error, Result};
use crate::model::libc::{Facts, Libc};
use crate::model::show;

/// The case as the target can be held to it. `None` if it has nothing to ask of a module.
pub fn adapted(case: &Case, facts: &Facts) -> Option<Case> {
    facts.module.as_ref().map_or_else(|| Some(case.clone()), |info| module::fit(case, info))
}

/// Whether `filter` chooses one of the cases that are made for a module once it has been opened.
pub fn names_a_module_case(filter: &str) -> bool {
    OWN_DATA.contains(filter) || OWN_ENTRIES.contains(filter) || !outages::cases(filter).is_empty()
}

/// The built-in `cases`, whose names hold `filter`, less those that the target has no use for.
pub fn built_in_for(mut cases: Vec<Case>, filter: &str, facts: &Facts) -> Vec<Case> {
    cases.retain(|case| {
        facts.has_headers || case.actions().all(|action| action.call.edge != Edge::Declaration)
    });
    let Some(info) = &facts.module else { return cases };
    if OWN_ENTRIES.contains(filter) {
        cases.splice(..0, own_entries::case(info));
    }
    if info.module.has_own_data() && OWN_DATA.contains(filter) {
        cases.insert(0, Case::new(OWN_DATA, b"", b"", vec![Step::Ask]));
    }
    if info.module.daemon().is_some() {
        cases.extend(outages::cases(filter));
    }
    // Each change of a file costs a run of the feed command, and generated cases have many changes,
    // so only every fifth is kept.
    if info.module.feed().is_some() {
        cases.retain(|case| !case.name.starts_with(BATCH_TOPIC) || case.name.ends_with(['0', '5']));
    }
    // Cases that differed only in their odd lines are now the same.
    let mut seen = HashSet::new();
    let is_new = |case: &Case| {
        let files = case.files.each_ref().map(|content| show::hash(&content.bytes));
        seen.insert((files, show::joined(&case.steps, "\n")))
    };
    cases.iter().filter_map(|case| adapted(case, facts)).filter(is_new).collect()
}

/// Like [`adapted`], for a command that is given one case: it is an error if that does not apply.
pub fn adapted_or_refused(case: &Case, libc: &Libc) -> Result<Case> {
    adapted(case, &libc.facts)
        .ok_or_else(|| Error::Usage(format!("{} does not apply to {}", case.name, libc.label)))
}
