//! The text report: each new cause as a compiler would print it, and then a summary.

use std::collections::BTreeMap;
use std::fmt;

use super::hints::CommandHints;
use super::layout::{
    BOLD, COLUMNS, FAILURE, GOOD_NEWS, NOTICE, Row, block, function_list, style, with_commas,
    wrapped,
};
use super::outcome::Report;
use super::{fixes, scope};
use crate::explain::Cause;
use crate::model::function::Function;
use crate::model::impact::Impact;
use crate::model::rule::Verdict;
use crate::model::show;

/// A function with more new causes than this has the less severe ones shown a line each.
const MOST_IN_FULL: usize = 3;

/// A headline and labelled rows.
pub fn diagnostic(verdict: Verdict, id: &str, headline: &str, rows: &[(&str, String)]) -> String {
    block(style(verdict), verdict.name(), id, headline, rows)
}

/// The same for what is no finding.
pub fn note(id: &str, headline: &str, rows: &[(&str, String)]) -> String {
    block(NOTICE, "note", id, headline, rows)
}

/// A cause in full. With `hints` it ends with the command that says more.
pub fn cause(cause: &Cause, hints: Option<&CommandHints>) -> String {
    cause_with(cause, None, hints)
}

fn cause_with(cause: &Cause, further_row: Option<Row>, hints: Option<&CommandHints>) -> String {
    let worst = cause.worst_form();
    let mut rows = worst.located_rows();
    rows.push(("also in", function_list(&worst.other_function_names())));
    rows.extend(further_row);
    rows.extend(cause.record.note.lines().map(|line| ("note", line.into())));
    rows.extend(hints.map(|hints| ("more", hints.explain(cause))));
    let headline = worst.summary() + if cause.known { " (known)" } else { "" };
    diagnostic(cause.citation().verdict, &cause.record.id, &headline, &rows)
}

fn one_line(cause: &Cause) -> String {
    let verdict = cause.citation().verdict;
    let style = style(verdict);
    format!(
        "{style}{}[{}]{style:#}: {}\n",
        verdict.name(),
        cause.record.id,
        cause.worst_form().summary()
    )
}

/// `2 violations, 1 hazard`
fn tally(causes: &[&Cause]) -> String {
    let count = |verdict| causes.iter().filter(|cause| cause.citation().verdict == verdict).count();
    let mut parts = vec![
        show::count(count(Verdict::Violation), "violation"),
        show::count(count(Verdict::Hazard), "hazard"),
    ];
    if count(Verdict::Difference) > 0 {
        parts.push(show::count(count(Verdict::Difference), "departure") + " from the dialect");
    }
    parts.join(", ")
}

/// Which of the new causes to show in full: all, but where one function has many. Of those, the
/// severe ones and the first of the others.
fn shown_in_full(causes: &[(Function, Impact)]) -> Vec<bool> {
    let is_in_full = |(index, &(function, impact)): (usize, &(Function, Impact))| {
        let is_mild_sibling =
            |&(other, impact): &(Function, Impact)| other == function && !impact.is_severe();
        impact.is_severe()
            || causes.iter().filter(|(other, _)| *other == function).count() <= MOST_IN_FULL
            || !causes[..index].iter().any(is_mild_sibling)
    };
    causes.iter().enumerate().map(is_in_full).collect()
}

/// For each impact, how many of `all` have it, and one of them. `source` says what accepts them.
fn table(kind: &str, source: &str, all: &[&Cause], verbose: bool) -> String {
    let more = match all.len() {
        _ if verbose => String::new(),
        1 => "; --verbose shows it in full".to_owned(),
        count => format!("; --verbose lists all {count}"),
    };
    let mut text = format!("{BOLD}{kind} causes{BOLD:#} ({source}{more})\n");
    for impact in Impact::WORST_FIRST {
        let causes: Vec<_> = all.iter().filter(|cause| cause.record.impact() == impact).collect();
        let start = format!("  {:8} {:3}   ", impact.name(), causes.len());
        // The example is the cause that reaches the most functions, of those whose title fits.
        let fits = |cause: &Cause| start.len() + cause.title().len() <= COLUMNS;
        let example =
            causes.iter().rev().max_by_key(|cause| (fits(cause), cause.record.functions.len()));
        if let Some(example) = example {
            text += &format!(
                "{start}{}\n",
                if fits(example) { example.title() } else { example.summary() }
            );
        }
    }
    text
}

impl Report {
    /// With `verbose`, every cause and every lawful difference is shown in full.
    pub(crate) fn text(&self, verbose: bool) -> String {
        let new: Vec<_> = self.new_causes().collect();
        let mut text = self.new_causes_text(&new, verbose);
        if verbose {
            let policy = || Some(("allowed", format!("by{}", self.hints.policy)));
            text.extend(
                self.allowed_causes().map(|cause| cause_with(cause, policy(), Some(&self.hints))),
            );
            let others = self.known_causes().chain(self.causes_with(Verdict::Difference));
            text.extend(others.map(|known| cause(known, Some(&self.hints))));
        }
        text += &fixes::progress_text(&self.progress);
        text += &scope::gone_text(&self.gone);
        text += &self.summary();
        text += &self.known_table(verbose);
        text += &self.allowed_table(verbose);
        for remark in self.baseline_remarks() {
            text += &(remark + "\n");
        }
        let (style, verdict) = match self.saved_causes {
            Some(count) => (GOOD_NEWS, fixes::saved_line(count, new, &self.hints)),
            None if self.passed() && !self.allowed_ids.is_empty() => {
                let count = show::count(self.allowed_ids.len(), "allowed cause");
                (GOOD_NEWS, format!("ok: nothing new but {count}"))
            }
            None if self.passed() => (GOOD_NEWS, "ok: nothing new".into()),
            None if new.is_empty() && !self.gone.is_empty() => {
                (FAILURE, format!("FAILED: {} gone", show::count(self.gone.len(), "function")))
            }
            None if new.is_empty() => (FAILURE, "FAILED: the baseline is out of date".into()),
            None => (FAILURE, format!("FAILED: {}", tally(&new))),
        };
        text + &format!("{style}{verdict}{style:#}\n")
    }

    /// The lines of the text report that the other formats have no place for.
    pub(crate) fn remarks(&self) -> Vec<String> {
        let mut remarks = self.baseline_remarks();
        if let Some(count) = self.saved_causes {
            let accepted = self.new_causes().filter(|cause| !cause.record.is_unexplained());
            remarks.extend(accepted.map(|cause| format!("newly accepted: {}", cause.record.id)));
            remarks.push(fixes::saved_line(count, self.new_causes(), &self.hints));
        }
        remarks
    }

    fn baseline_remarks(&self) -> Vec<String> {
        let mut remarks = Vec::new();
        if self.is_cut_short {
            remarks.push(
                "the time ran out before all was explained; `--time 0` goes on to the end".into(),
            );
        }
        for (id, why) in &self.untested_causes {
            let kept =
                if self.saved_causes.is_some() { "kept, but not tested" } else { "not tested" };
            remarks.push(wrapped(&format!("{kept}: {id}, whose witness cannot run here ({why})")));
        }
        if self.causes_left_out > 0 {
            let count = show::count(self.causes_left_out, "cause");
            remarks.push(format!(
                "not tested: {count} of the baseline, in functions that are left out"
            ));
        }
        match fixes::old_format_remark(self.baseline_format, &self.hints) {
            Some(remark) => remarks.push(remark),
            None if (self.progress.is_empty() && self.gone.is_empty())
                || self.saved_causes.is_some() => {}
            None => remarks.push(fixes::update_remark(&self.hints)),
        }
        remarks
    }

    fn new_causes_text(&self, new: &[&Cause], verbose: bool) -> String {
        // A larger form that crashes gives its cause the place of a crash.
        let mut new = new.to_vec();
        new.sort_by_key(|cause| cause.worst_form().record.rank());
        let forms = new.iter().map(|cause| cause.worst_form());
        let keys: Vec<_> = forms.map(|worst| (worst.function(), worst.record.impact())).collect();
        let (mut text, mut lines) = (String::new(), String::new());
        for (cause, is_in_full) in new.iter().zip(shown_in_full(&keys)) {
            match is_in_full || verbose {
                true => text += &self.new_cause_text(cause),
                false => lines += &one_line(cause),
            }
        }
        if !lines.is_empty() {
            text +=
                &format!("more in the same functions (--verbose shows them in full)\n{lines}\n");
        }
        text
    }

    /// A cause that the baseline has can still have new answers. The witness may look like the known
    /// fault, so one of those answers is shown too.
    fn new_cause_text(&self, cause: &Cause) -> String {
        let id = &cause.record.id;
        let mut new_answers =
            self.findings.iter().filter(|finding| finding.is_new() && finding.cause == *id);
        let Some(first) = new_answers.next().filter(|_| self.baseline_ids.contains(id)) else {
            return cause_with(cause, self.why_not_allowed(cause), Some(&self.hints));
        };
        let count = show::count(1 + new_answers.count(), "answer");
        let mut hints = self.hints.clone();
        if hints.case_files.is_empty() && !first.case.starts_with("baseline/") {
            hints.filter = Some(show::shell_word(&first.case));
        }
        let text = format!(
            "the baseline has this cause, but not {count} that it gives now, such as in {}:\n            {}: {}",
            first.case, first.call, first.observed
        );
        cause_with(cause, Some(("new", text)), Some(&hints))
    }

    /// A cause that is shown as a hazard may be a violation in another of its functions.
    fn why_not_allowed(&self, cause: &Cause) -> Option<Row> {
        let seems_allowed = self.hints.policy.allows(cause.record.rule, cause.citation().verdict);
        let mut findings = self.findings.iter().filter(|finding| finding.cause == cause.record.id);
        let failing = findings.find(|finding| seems_allowed && finding.is_new())?;
        let verdict = failing.verdict.name();
        Some(("fails", format!("as a {verdict} of {} in {}", failing.rule, failing.function)))
    }

    /// What was run, and what was not.
    fn summary(&self) -> String {
        let is_present =
            |function: &Function| *function != Function::SYSCONF && self.libc.facts.has(*function);
        let calls: usize = self.cases.iter().map(|case| case.calls).sum();
        let mut counts = vec![
            show::count(Function::all().filter(is_present).count(), "function"),
            show::count(self.cases.len(), "case"),
            format!("{} call{}", with_commas(calls), if calls == 1 { "" } else { "s" }),
        ];
        match self.causes_with(Verdict::Difference).count() {
            0 => {}
            count => counts.push(show::count(count, "lawful difference")),
        }

        let heading = wrapped(&format!("{}: {}", self.libc(), counts.join(", ")));
        let mut lines =
            Vec::from_iter(self.libc.facts.module.iter().flat_map(|info| info.summary()));
        for absent in self.causes_with(Verdict::Unsupported) {
            lines.push(format!("unsupported: {}", show::joined(&absent.record.functions, ", ")));
        }
        let mut not_run: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for (case, why) in self.not_run() {
            not_run.entry(why).or_default().push(case);
        }
        for (why, cases) in not_run {
            let more = if cases.len() > 1 {
                format!(" and {} more", cases.len() - 1)
            } else {
                String::new()
            };
            lines.push(format!("not run: {why} ({}{more})", cases[0]));
        }
        let lines: String = lines.iter().map(|line| wrapped(line) + "\n").collect();
        format!("{heading}\n{}{lines}\n", scope::text(&self.libc.facts))
    }

    fn allowed_table(&self, verbose: bool) -> String {
        let allowed: Vec<_> = self.allowed_causes().collect();
        if allowed.is_empty() {
            return String::new();
        }
        table("allowed", self.hints.policy.to_string().trim_start(), &allowed, verbose) + "\n"
    }

    fn known_table(&self, verbose: bool) -> String {
        let known: Vec<_> = self.known_causes().collect();
        let Some(baseline) = self.baseline_description.as_ref().filter(|_| !known.is_empty())
        else {
            return String::new();
        };
        let mut text = table("known", baseline, &known, verbose);
        if self.answers_not_recorded > 0 {
            let count = show::count(self.answers_not_recorded, "wrong answer");
            text += &format!("  these also cover {count} that the baseline does not record\n");
        }
        text + "\n"
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", anstream::adapter::strip_str(&self.text(false)))
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[cfg(test)]
mod tests {
    use super::Impact::*;
    use super::*;

    #[test]
    fn a_function_with_few_causes_has_them_all_in_full() {
        let causes = [Failure, Failure, Contract].map(|impact| (Function::GETPW, impact));
        assert_eq!(shown_in_full(&causes), [true; 3]);
    }

    #[test]
    fn of_many_causes_in_one_function_the_severe_ones_and_the_first_other_are_in_full() {
        let mut causes = [Memory, Identity, Identity, Failure, Failure, Contract]
            .map(|impact| (Function::GETPW, impact))
            .to_vec();
        causes.push((Function::CUSERID, Contract));
        assert_eq!(shown_in_full(&causes), [true, true, true, true, false, false, true]);
    }
}
