//! Baselines of format 1, which list findings by the name of their case and know nothing of causes.

use std::collections::{BTreeMap, BTreeSet};

use super::wording::{has_same_names, has_same_values};
use crate::explain::CaseFinding;
use crate::generate::corpus;
use crate::model::function::Function;
use crate::model::rule::Rule;
use crate::model::show;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub rule: Rule,
    pub function: Function,
    pub observed: String,
}

#[derive(Default)]
pub struct Format1 {
    cases: BTreeMap<String, BTreeSet<Entry>>,
    /// The block that is being read.
    rule: Option<Rule>,
    observed: Option<String>,
    functions: Vec<Function>,
    block_lacks_case: bool,
}

pub fn rule_named(id: &str) -> Result<Rule, String> {
    Rule::named(id).ok_or_else(|| format!("unknown rule `{id}`; `pwconform rules` lists them"))
}

pub fn function_named(name: &str) -> Result<Function, String> {
    Function::named(name).ok_or_else(|| format!("unknown function `{name}`"))
}

/// The rules about a call's answer. Format 1 guessed which of these a wrong answer broke, and could
/// give it several.
fn is_about_answer(rule: Rule) -> bool {
    use Rule::*;
    let about_identity = matches!(
        rule,
        IdNotInvented
            | CommentIgnored
            | KeyMatches
            | EntryNotInvented
            | IdExact
            | FirstDuplicateWins
    ) || matches!(rule, GroupListExact | CuseridRight | CuseridWhole);
    let about_login = matches!(
        rule,
        LoginNameRight | LoginIgnoresEnvironment | LoginHasBasis | LoginFound | LoginSizeExact
    );
    let about_fields = matches!(
        rule,
        EntryFound | OddLineContained | LastLineKept | FieldExact | MembersExact | MemberOrder
    ) || matches!(rule, NoNullField | EnumerationComplete | EnumerationOrder);
    let about_status = matches!(rule, MissReturnsZero | EndReturnsEnoent | ErrorNumberReturned);
    let about_agreement = matches!(
        rule,
        ReentrantFormAgrees | LookupAgreesWithEnumeration | StreamAgreesWithDatabase
    );
    about_identity
        || about_login
        || about_fields
        || about_status
        || about_agreement
        || names_a_circumstance(rule)
}

/// The rules about answers that are named for what the wrong answer needs.
fn names_a_circumstance(rule: Rule) -> bool {
    use Rule::*;
    matches!(rule, ErrorReported | GroupListErrorReported | RecoversAfterError | ShortReadsHandled)
        || matches!(rule, RewindRestarts | LookupKeepsPosition | EndStaysEnd | ChangeSeen)
        || matches!(rule, ErangeKeepsEntry | ErangeWhenShort | ErangeEnds | ErangeMonotonic)
        || matches!(rule, EarlierCallsHarmless | LargeBufferWorks | PipeReadable)
}

/// Whether format 1 wrote a guess at the cause in the place of what was observed.
fn has_no_observation(rule: Rule) -> bool {
    use Rule::*;
    names_a_circumstance(rule)
        || matches!(rule, ResultKept | ThreadSafe | ThreadsSharePosition)
        || matches!(rule, NoCrash | NoHang | NoDescriptorLeak | NoMemoryGrowth)
}

impl Format1 {
    /// Reads one line of the file.
    pub fn line(&mut self, keyword: &str, rest: &str) -> Result<(), String> {
        match keyword {
            "rule" | "end" if self.block_lacks_case => {
                return Err("the block before this line has no `case`".into());
            }
            "rule" => {
                self.rule = Some(rule_named(rest)?);
                self.observed = None;
                self.functions.clear();
                self.block_lacks_case = true;
            }
            "observed" => self.observed = Some(show::printable(rest.as_bytes())),
            "functions" => {
                self.functions =
                    rest.split_whitespace().map(function_named).collect::<Result<_, _>>()?
            }
            "case" => {
                let is_whole = !self.functions.is_empty() && !rest.is_empty();
                let (Some(rule), Some(observed), true) = (self.rule, &self.observed, is_whole)
                else {
                    return Err(
                        "`case` needs a name, and `rule`, `observed` and `functions` before it"
                            .into(),
                    );
                };
                let entry = |&function| Entry { rule, function, observed: observed.clone() };
                let entries = self.cases.entry(show::printable(rest.as_bytes())).or_default();
                entries.extend(self.functions.iter().map(entry));
                self.block_lacks_case = false;
            }
            "end" => {}
            _ => return Err(format!("unknown keyword `{keyword}`")),
        }
        Ok(())
    }

    /// Whether the file lists this finding, whose cause says that `blamed` breaks `rule`. Generated
    /// cases come and go, so for one of those a like finding in any case will do.
    pub fn lists(&self, found: &CaseFinding, rule: Rule, blamed: Function) -> bool {
        let finding = &found.finding;
        let is_generated = corpus::is_generated(found.case_name());
        let cases =
            self.cases.iter().filter(|(name, _)| is_generated || *name == found.case_name());
        cases.flat_map(|(_, entries)| entries).any(|entry| {
            // Which call overwrote a result was a guess.
            let has_function = [blamed, finding.function()].contains(&entry.function)
                || (rule == Rule::ResultKept && entry.rule == rule);
            let has_rule = [rule, finding.rule()].contains(&entry.rule);
            let has_like_rule = is_about_answer(entry.rule) && is_about_answer(finding.rule());
            if !has_function {
                false
            } else if entry.rule == rule && has_no_observation(rule) {
                true
            } else if is_generated {
                has_rule && has_same_names(&entry.observed, &finding.mismatch.observed)
            } else {
                (has_rule || has_like_rule)
                    && has_same_values(&entry.observed, &finding.mismatch.observed)
            }
        })
    }

    /// Whether the file may lack this finding although the library had it then: its case is newer
    /// than format 1, or the file lists other wrong answers of its function in that case. Format 1
    /// kept only the first few of those.
    pub fn may_have_left_out(&self, found: &CaseFinding) -> bool {
        let (name, finding) = (found.case_name(), &found.finding);
        let mut entries = self.cases.get(name).into_iter().flatten();
        let is_other_answer =
            |entry: &Entry| entry.function == finding.function() && is_about_answer(entry.rule);
        corpus::is_newer_than_format_1(name)
            || (!corpus::is_generated(name)
                && is_about_answer(finding.rule())
                && entries.any(is_other_answer))
    }

    /// Those entries of a case that has run whole that no longer occur. `findings` are the case's.
    pub fn gone(&self, case_name: &str, findings: &[&CaseFinding]) -> Vec<&Entry> {
        let rules: Vec<_> = findings.iter().map(|found| found.finding.rule()).collect();
        // A wrong answer is now one finding, and stands for whatever else was wrong with its call.
        let has_wrong_answer =
            rules.iter().any(|&rule| rule.can_fail_run() && is_about_answer(rule));
        if has_wrong_answer || corpus::is_generated(case_name) {
            return Vec::new();
        }
        let entries = self.cases.get(case_name).into_iter().flatten();
        entries.filter(|entry| !rules.contains(&entry.rule)).collect()
    }
}
