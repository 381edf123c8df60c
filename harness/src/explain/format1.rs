//! Baselines of format 1, which list findings by case and know nothing of causes.

use std::collections::{BTreeMap, BTreeSet};

use super::cause::Stale;
use super::survey::CaseOutcome;
use super::trial::Suspect;
use crate::generate::corpus;
use crate::model::function::Function;
use crate::model::rule::Rule;
use crate::model::show;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    rule: Rule,
    function: Function,
    observed: String,
}

#[derive(Default)]
pub struct Format1 {
    cases: BTreeMap<String, BTreeSet<Entry>>,
    /// The block being read, and whether it has no case yet.
    rule: Option<Rule>,
    observed: Option<String>,
    functions: Vec<Function>,
    pending: bool,
}

pub fn rule_named(id: &str) -> Result<Rule, String> {
    Rule::named(id).ok_or_else(|| format!("unknown rule `{id}`; `pwconform rules` lists them"))
}

pub fn function_named(name: &str) -> Result<Function, String> {
    Function::named(name).ok_or_else(|| format!("unknown function `{name}`"))
}

/// Format 1 guessed which of these a wrong answer broke, and could give it several.
fn is_about_answer(rule: Rule) -> bool {
    use Rule::*;
    rule <= CuseridWhole
        || (ErrorReported..=StreamAgreesWithDatabase).contains(&rule)
        || matches!(
            rule,
            LoginFound
                | LoginSizeExact
                | MissReturnsZero
                | EndReturnsEnoent
                | ErrorNumberReturned
                | NoNullField
        )
}

/// Whether format 1 put a guess at the cause into the words of what was observed.
fn was_reworded(rule: Rule) -> bool {
    use Rule::*;
    (ResultKept..=ShortReadsHandled).contains(&rule)
        || (RewindRestarts..=PipeReadable).contains(&rule)
        || matches!(rule, NoCrash | NoHang | NoDescriptorLeak | NoMemoryGrowth)
}

impl Format1 {
    pub fn take(&mut self, keyword: &str, rest: &str) -> Result<(), String> {
        match keyword {
            "rule" | "end" if self.pending => {
                return Err("the block before this line has no `case`".into());
            }
            "rule" => {
                (self.rule, self.observed, self.functions, self.pending) =
                    (Some(rule_named(rest)?), None, Vec::new(), true)
            }
            "observed" => self.observed = Some(show::tame(rest.as_bytes())),
            "functions" => {
                self.functions =
                    rest.split_whitespace().map(function_named).collect::<Result<_, _>>()?
            }
            "case" => {
                let block = self
                    .rule
                    .zip(self.observed.as_ref())
                    .filter(|_| !self.functions.is_empty() && !rest.is_empty());
                let (rule, observed) = block.ok_or(
                    "`case` needs a name, and `rule`, `observed` and `functions` before it",
                )?;
                let entries = self.functions.iter().map(|&function| Entry {
                    rule,
                    function,
                    observed: observed.clone(),
                });
                self.cases.entry(show::tame(rest.as_bytes())).or_default().extend(entries);
                self.pending = false;
            }
            "end" => {}
            _ => return Err(format!("unknown keyword `{keyword}`")),
        }
        Ok(())
    }

    /// Whether the file holds this breach, which is now given as `rule` in `blamed`. For a generated
    /// case a like one will do: the same rule in the same function, in the same words but for
    /// their strings and numbers.
    pub fn holds(&self, suspect: &Suspect, rule: Rule, blamed: Function) -> bool {
        let (finding, generated) = (&suspect.finding, corpus::is_generated(suspect.name()));
        let (basic, observed) = (finding.mismatch.broken.rule, &finding.mismatch.observed);
        let outline = if generated { show::outline(observed) } else { String::new() };
        let cases = self.cases.iter().filter(|(name, _)| generated || *name == suspect.name());
        cases.flat_map(|(_, entries)| entries).any(|it| {
            let same_rule = [rule, basic].contains(&it.rule);
            // Which call overwrote a result was a guess.
            ([blamed, finding.call.function].contains(&it.function)
                || rule == Rule::ResultKept && it.rule == rule)
                && (same_rule || (is_about_answer(it.rule) && is_about_answer(basic)))
                && match generated {
                    _ if it.rule == rule && was_reworded(rule) => true,
                    true => show::outline(&it.observed).contains(&outline),
                    false => it.observed.contains(observed),
                }
        })
    }

    /// The entries whose case ran whole, and broke no rule of their kind.
    pub fn stale(&self, cases: &[CaseOutcome], suspects: &[Suspect]) -> Vec<Stale> {
        let kind = |rule| Some(rule).filter(|&rule| !is_about_answer(rule));
        let counted = suspects.iter().map(|it| (it.name(), it.finding.mismatch.broken.rule));
        let broken: BTreeSet<_> = counted
            .filter(|(_, rule)| rule.counts())
            .map(|(case, rule)| (case, kind(rule)))
            .collect();
        let mut stale = Vec::new();
        for case in
            cases.iter().filter(|case| case.not_run.is_empty() && !corpus::is_generated(&case.name))
        {
            // A wrong answer is now one finding, and stands for whatever else was wrong with its call.
            let stands = |it: &&Entry| {
                [kind(it.rule), None].iter().any(|&kind| broken.contains(&(&*case.name, kind)))
            };
            stale.extend(
                self.cases.get(&case.name).into_iter().flatten().filter(|it| !stands(it)).map(
                    |it| Stale {
                        rule: it.rule.id(),
                        function: it.function.name(),
                        case: case.name.clone(),
                        observed: it.observed.clone(),
                    },
                ),
            );
        }
        stale
    }
}
