//! Which new findings fail a run: `--fail-on` and `--allow`.

use std::collections::BTreeSet;
use std::fmt;

use super::error::{Error, Result};
use super::rule::{Rule, Verdict};
use super::show;

/// The findings that the user allows although no baseline has them. The default allows none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Policy {
    fails_on_violations_only: bool,
    allowed_rules: BTreeSet<Rule>,
}

impl Policy {
    /// `fail_on` is the mildest verdict that fails, and `allowed` are ids of rules.
    pub fn new(fail_on: Verdict, allowed: &[String]) -> Result<Self> {
        if !fail_on.fails() {
            let name = fail_on.name();
            return Err(Error::Usage(format!(
                "a run can fail on `violation` or `hazard`, not `{name}`"
            )));
        }
        Ok(Self {
            fails_on_violations_only: fail_on == Verdict::Violation,
            allowed_rules: allowed.iter().map(|id| rule_named(id)).collect::<Result<_>>()?,
        })
    }

    pub fn allows_any(&self) -> bool {
        *self != Self::default()
    }

    pub fn allows(&self, rule: Rule, verdict: Verdict) -> bool {
        self.allowed_rules.contains(&rule)
            || (self.fails_on_violations_only && verdict != Verdict::Violation)
    }
}

fn rule_named(id: &str) -> Result<Rule> {
    Rule::named(id).ok_or_else(|| {
        // The id of a cause starts with that of its rule.
        let start = id.split('/').next().unwrap_or(id);
        let ids = Rule::ALL.iter().map(|rule| rule.id());
        let nearest = ids.min_by_key(|other| strsim::levenshtein(other, start)).unwrap_or_default();
        Error::Usage(format!(
            "cannot allow `{}`: it is no rule; the nearest is {nearest}, and `pwconform rules` lists all",
            show::printable(id.as_bytes())
        ))
    })
}

/// The flags, each with a space before it.
impl fmt::Display for Policy {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.fails_on_violations_only {
            out.write_str(" --fail-on violation")?;
        }
        self.allowed_rules.iter().try_for_each(|rule| write!(out, " --allow {}", rule.id()))
    }
}
