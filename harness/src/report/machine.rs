//! A report for programs: JSON, JUnit XML and TAP.

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};
use serde_json::json;

use super::outcome::Report;
use super::scope::GONE;
use crate::baseline::Progress;
use crate::explain::{Cause, Circumstance, FailingCase};
use crate::model::case::family_name;
use crate::model::error::{Context, Result};
use crate::model::function::Db;
use crate::model::module::ModuleInfo;
use crate::model::provider::{UserLibrary, tested};
use crate::model::reported_finding::ReportedFinding;
use crate::model::rule::Verdict;
use crate::model::show;

/// The `format_version` of every JSON output. Keys may be added without changing it.
pub const FORMAT_VERSION: u32 = 1;

/// What JUnit and TAP show as one test.
struct TestResult {
    name: String,
    /// A line for each thing that fails it.
    failures: Vec<String>,
    /// A line for each known finding.
    known: Vec<String>,
    /// A line for each finding that is allowed.
    allowed: Vec<String>,
    /// Why it was skipped, if it was.
    skipped: Option<String>,
}

impl TestResult {
    fn passing(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            failures: Vec::new(),
            known: Vec::new(),
            allowed: Vec::new(),
            skipped: None,
        }
    }

    /// The lines for the known findings and for the allowed ones, where there are any.
    fn accepted(&self) -> impl Iterator<Item = (&str, &Vec<String>)> {
        let both = [("known", &self.known), ("allowed", &self.allowed)];
        both.into_iter().filter(|(_, lines)| !lines.is_empty())
    }
}

fn finding_line(finding: &ReportedFinding) -> String {
    let ReportedFinding { cause, function, summary, call, expected, observed, .. } = finding;
    let verdict = finding.verdict.name();
    format!(
        "{verdict}[{cause}]: {function} {summary}; {call}: expected {expected}, observed {observed}"
    )
}

fn witness_json(witness: &FailingCase) -> serde_json::Value {
    json!({
        "impact": witness.symptom().impact(),
        "symptom": witness.symptom().to_string(),
        "witness": witness.case.to_string(),
        "expected": witness.finding.mismatch.expected,
        "observed": witness.finding.mismatch.observed,
    })
}

fn cause_json(cause: &Cause, is_allowed: bool) -> serde_json::Value {
    let ids = |circumstances: &Vec<Circumstance>| {
        circumstances.iter().map(|circumstance| circumstance.id()).collect()
    };
    let circumstances: Vec<Vec<_>> = cause.record.when.iter().map(ids).collect();
    let citation = cause.citation();
    let worst = cause.worst_form();
    let site = &worst.details.site;
    json!({
        "id": cause.record.id,
        "rule": cause.record.rule.id(),
        "verdict": citation.verdict,
        "source": citation.source,
        "impact": worst.shown.symptom().impact(),
        "known": cause.known,
        "allowed": is_allowed,
        "functions": worst.function_names(),
        "summary": worst.summary(),
        "symptom": worst.shown.symptom().to_string(),
        "circumstances": circumstances,
        "witness": worst.shown.case.to_string(),
        "expected": worst.shown.finding.mismatch.expected,
        "observed": worst.shown.finding.mismatch.observed,
        "other_witnesses": worst.also_shown.iter().map(witness_json).collect::<Vec<_>>(),
        "location": worst.location(),
        "backtrace": site.backtrace().map(|crash| &crash.stack),
        "wrote": worst.write_before_death(),
        "note": cause.record.note,
    })
}

/// An entry of `stale`, if the cause is fixed.
fn fixed_json(progress: &Progress) -> Option<serde_json::Value> {
    progress.remains.is_none().then(|| {
        json!({
            "rule": progress.rule.id(),
            "function": progress.function.name(),
            "case": progress.id,
            "observed": progress.observed,
        })
    })
}

/// An entry of `partly_fixed`, if some of the cause remains.
fn partly_fixed_json(progress: &Progress) -> Option<serde_json::Value> {
    let remains = progress.remains.as_ref()?;
    let functions: Vec<_> = remains.functions.iter().map(|function| function.name()).collect();
    Some(json!({
        "id": progress.id,
        "functions": functions,
        "example": remains.example,
        "witness_gone": progress.is_stale,
    }))
}

fn module_json(info: &ModuleInfo) -> serde_json::Value {
    let [users, groups] = info.own.each_ref().map(|own| own.lines().len());
    json!({
        "name": info.module.name,
        "entry_points": info.module.entry_points,
        "own_users": users,
        "own_groups": groups,
        "untested_entry_points": info.module.untested_entry_points,
        "drifted_users": info.drifted_names(Db::Passwd).len(),
        "drifted_groups": info.drifted_names(Db::Group).len(),
    })
}

fn library_json(library: &UserLibrary) -> serde_json::Value {
    json!({ "name": library.name, "functions": tested(&library.functions) })
}

impl Report {
    pub(crate) fn json(&self) -> String {
        let not_run: Vec<_> = self
            .not_run()
            .map(|(case, reason)| json!({ "case": case, "reason": reason }))
            .collect();
        let document = json!({
            "format_version": FORMAT_VERSION,
            "target": self.libc.target,
            "libc": self.libc(),
            "dialect": self.libc.dialect.map(|dialect| family_name(dialect.family)),
            "sandbox": self.libc.sandbox,
            "baseline": self.baseline_name,
            "module": self.libc.facts.module.as_deref().map(module_json),
            "library": self.libc.facts.provider.library().map(library_json),
            "absent_members": self.libc.facts.absent_members.names().collect::<Vec<_>>(),
            "left_out": tested(&self.libc.facts.left_out),
            "cases": self.cases.len(),
            "passed": self.passed(),
            "causes": self.causes.iter().map(|cause| cause_json(cause, self.is_allowed(cause))).collect::<Vec<_>>(),
            "findings": self.findings,
            "stale": self.progress.iter().filter_map(fixed_json).collect::<Vec<_>>(),
            "partly_fixed": self.progress.iter().filter_map(partly_fixed_json).collect::<Vec<_>>(),
            "gone": self.gone,
            "not_run": not_run,
        });
        format!("{document:#}\n")
    }

    /// A test for each case, one for each function that is absent or left out, and one if the baseline is stale.
    fn tests(&self) -> Vec<TestResult> {
        let mut tests = Vec::new();
        for case in &self.cases {
            let mut test = TestResult::passing(&case.name);
            for finding in &self.findings {
                if finding.case == case.name && finding.broken_rule.can_fail_run() {
                    let lines = if finding.known {
                        &mut test.known
                    } else if finding.allowed {
                        &mut test.allowed
                    } else {
                        &mut test.failures
                    };
                    lines.push(finding_line(finding));
                }
            }
            if let Some(why) = case.not_run.first() {
                test.skipped = Some(format!("not run: {why}"));
            } else if case.calls == 0 && !self.libc.facts.left_out.is_empty() {
                test.skipped = Some("left out".into());
            } else if case.functions.iter().all(|&function| !self.libc.facts.has(function)) {
                test.skipped = Some("unsupported".into());
            }
            tests.push(test);
        }
        for absent in self.findings.iter().filter(|finding| finding.verdict == Verdict::Unsupported)
        {
            let test = TestResult::passing(format!("functions/{}", absent.function));
            tests.push(TestResult { skipped: Some("unsupported".into()), ..test });
        }
        for function in self.left_out() {
            let test = TestResult::passing(format!("functions/{function}"));
            tests.push(TestResult { skipped: Some("left out".into()), ..test });
        }
        let failures = self.baseline_failures();
        if !failures.is_empty() {
            tests.push(TestResult { failures, ..TestResult::passing("baseline/up-to-date") });
        }
        tests
    }

    /// A line for each stale cause of the baseline, each function that is gone, and each new finding
    /// in its witnesses.
    fn baseline_failures(&self) -> Vec<String> {
        let stale = self.progress.iter().filter(|progress| progress.is_stale).map(|progress| {
            let Progress { id, function, observed, .. } = progress;
            let state = if progress.remains.is_some() { "partly fixed" } else { "fixed" };
            format!("{state}[{id}]: {function} no longer shows it (was: {observed})")
        });
        let is_of_witness =
            |finding: &&ReportedFinding| finding.is_new() && finding.case.starts_with("baseline/");
        let gone = self.gone.iter().map(|function| format!("gone[{function}]: {GONE}"));
        stale
            .chain(gone)
            .chain(self.findings.iter().filter(is_of_witness).map(finding_line))
            .collect()
    }

    pub(crate) fn junit(&self) -> Result<String> {
        let mut suite = TestSuite::new(self.libc());
        for test in self.tests() {
            let (mut status, message) = match (test.failures.first(), test.skipped.clone()) {
                (Some(first), _) => {
                    (TestCaseStatus::non_success(NonSuccessKind::Failure), first.clone())
                }
                (None, Some(why)) => (TestCaseStatus::skipped(), why),
                (None, None) => (TestCaseStatus::success(), String::new()),
            };
            status.set_message(message).set_description(test.failures.join("\n"));
            let mut case = TestCase::new(&*test.name, status);
            case.set_classname(test.name.rsplit_once('/').map_or("pwconform", |(topic, _)| topic));
            let sections: Vec<_> = test
                .accepted()
                .map(|(label, lines)| format!("{label}:\n{}", lines.join("\n")))
                .collect();
            if !sections.is_empty() {
                case.set_system_out(sections.join("\n"));
            }
            suite.add_test_case(case);
        }
        let mut report = quick_junit::Report::new("pwconform");
        report.add_test_suite(suite);
        report.to_string().map_err(std::io::Error::other).context("cannot write JUnit XML")
    }

    pub(crate) fn tap(&self) -> String {
        let tests = self.tests();
        let mut text = format!("TAP version 13\n1..{}\n", tests.len());
        for (number, test) in (1..).zip(tests) {
            let name = test.name.replace('\\', "\\\\").replace('#', "\\#");
            text += &match &test.skipped {
                _ if !test.failures.is_empty() => format!("not ok {number} - {name}\n"),
                Some(why) => format!("ok {number} - {name} # SKIP {why}\n"),
                None => format!("ok {number} - {name}\n"),
            };
            text.extend(test.failures.iter().map(|line| format!("# {line}\n")));
            for (label, lines) in test.accepted() {
                text += &format!("# {}\n", show::count(lines.len(), &format!("{label} finding")));
            }
        }
        text
    }
}
