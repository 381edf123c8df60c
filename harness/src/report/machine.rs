//! A report for programs: JSON, JUnit XML and TAP.

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};
use serde_json::json;

use super::outcome::Report;
use crate::baseline::Progress;
use crate::explain::{Cause, Circumstance, FailingCase};
use crate::model::case::family_name;
use crate::model::error::{Context, Result};
use crate::model::module::ModuleInfo;
use crate::model::reported_finding::ReportedFinding;
use crate::model::rule::Verdict;
use crate::model::show;

/// The `format_version` of every JSON output. Keys may be added without changing it.
pub const FORMAT_VERSION: u32 = 1;

/// One line of a test runner's output.
struct Test {
    name: String,
    /// A line for each thing that fails it.
    failures: Vec<String>,
    /// A line for each known finding.
    notes: Vec<String>,
    skipped: Option<String>,
}

fn line(it: &ReportedFinding) -> String {
    format!(
        "{}[{}]: {} {}; {}: expected {}, observed {}",
        it.verdict.name(),
        it.cause,
        it.function,
        it.summary,
        it.call,
        it.expected,
        it.observed
    )
}

fn witness(witness: &FailingCase) -> serde_json::Value {
    json!({
        "impact": witness.symptom().impact(),
        "symptom": witness.symptom().to_string(),
        "witness": witness.case.to_string(),
        "expected": witness.finding.mismatch.expected,
        "observed": witness.finding.mismatch.observed,
    })
}

fn cause(cause: &Cause) -> serde_json::Value {
    let ids = |circumstances: &Vec<Circumstance>| {
        circumstances.iter().map(|needed| needed.id()).collect()
    };
    let circumstances: Vec<Vec<_>> = cause.record.when.iter().map(ids).collect();
    let citation = cause.citation();
    json!({
        "id": cause.record.id,
        "rule": cause.record.rule.id(),
        "verdict": citation.verdict,
        "source": citation.source,
        "impact": cause.shown.symptom().impact(),
        "known": cause.known,
        "functions": cause.function_names(),
        "summary": cause.summary(),
        "symptom": cause.shown.symptom().to_string(),
        "circumstances": circumstances,
        "witness": cause.shown.case.to_string(),
        "expected": cause.shown.finding.mismatch.expected,
        "observed": cause.shown.finding.mismatch.observed,
        "other_witnesses": cause.also_shown.iter().map(witness).collect::<Vec<_>>(),
        "note": cause.record.note,
    })
}

/// An entry of `stale`, if the cause is fixed.
fn fixed(progress: &Progress) -> Option<serde_json::Value> {
    progress.remains.is_none().then(|| {
        json!({
            "rule": progress.rule.id(),
            "function": progress.function.name(),
            "case": progress.id,
            "observed": progress.observed,
        })
    })
}

fn partly_fixed(progress: &Progress) -> Option<serde_json::Value> {
    let remains = progress.remains.as_ref()?;
    let functions: Vec<_> = remains.functions.iter().map(|function| function.name()).collect();
    Some(json!({
        "id": progress.id,
        "functions": functions,
        "example": remains.example,
        "witness_gone": progress.is_stale,
    }))
}

fn module(it: &ModuleInfo) -> serde_json::Value {
    let [users, groups] = it.own.each_ref().map(|own| own.lines().len());
    json!({ "name": it.module.name, "entry_points": it.module.entry_points, "own_users": users, "own_groups": groups })
}

impl Report {
    pub(crate) fn json(&self) -> String {
        let not_run: Vec<_> = self
            .not_run()
            .map(|(case, reason)| json!({ "case": case, "reason": reason }))
            .collect();
        let whole = json!({
            "format_version": FORMAT_VERSION,
            "target": self.libc.target,
            "libc": self.libc(),
            "dialect": self.libc.dialect.map(|dialect| family_name(dialect.family)),
            "sandbox": self.libc.sandbox,
            "baseline": self.baseline_name,
            "module": self.libc.facts.module.as_deref().map(module),
            "cases": self.cases.len(),
            "passed": self.passed(),
            "causes": self.causes.iter().map(cause).collect::<Vec<_>>(),
            "findings": self.findings,
            "stale": self.progress.iter().filter_map(fixed).collect::<Vec<_>>(),
        "partly_fixed": self.progress.iter().filter_map(partly_fixed).collect::<Vec<_>>(),
            "not_run": not_run,
        });
        format!("{whole:#}\n")
    }

    /// A test for each case, one for each absent function, and one if the baseline is stale.
    fn tests(&self) -> Vec<Test> {
        let mut tests = Vec::new();
        for case in &self.cases {
            let lines = |known| {
                self.findings
                    .iter()
                    .filter(|it| it.case == case.name && it.rank.counts() && it.known == known)
                    .map(line)
                    .collect()
            };
            let absent = case.functions.iter().all(|&function| !self.libc.facts.has(function));
            let skipped = case
                .not_run
                .first()
                .map(|why| format!("not run: {why}"))
                .or(absent.then(|| "unsupported".into()));
            tests.push(Test {
                name: case.name.clone(),
                failures: lines(false),
                notes: lines(true),
                skipped,
            });
        }
        for it in self.findings.iter().filter(|it| it.verdict == Verdict::Unsupported) {
            tests.push(Test {
                name: format!("functions/{}", it.function),
                failures: Vec::new(),
                notes: Vec::new(),
                skipped: Some("unsupported".into()),
            });
        }
        let stale = self.progress.iter().filter(|progress| progress.is_stale).map(|progress| {
            let Progress { id, function, observed, .. } = progress;
            let state = if progress.remains.is_some() { "partly fixed" } else { "fixed" };
            format!("{state}[{id}]: {function} no longer shows it (was: {observed})")
        });
        let is_of_witness =
            |finding: &&ReportedFinding| finding.is_new() && finding.case.starts_with("baseline/");
        let failures: Vec<_> =
            stale.chain(self.findings.iter().filter(is_of_witness).map(line)).collect();
        if !failures.is_empty() {
            tests.push(Test {
                name: "baseline/up-to-date".into(),
                failures,
                notes: Vec::new(),
                skipped: None,
            });
        }
        tests
    }

    pub(crate) fn junit(&self) -> Result<String> {
        let mut suite = TestSuite::new(self.libc());
        for test in self.tests() {
            let (mut status, message) = match (test.failures.first(), test.skipped) {
                (Some(first), _) => {
                    (TestCaseStatus::non_success(NonSuccessKind::Failure), first.clone())
                }
                (None, Some(why)) => (TestCaseStatus::skipped(), why),
                (None, None) => (TestCaseStatus::success(), String::new()),
            };
            status.set_message(message).set_description(test.failures.join("\n"));
            let mut case = TestCase::new(&*test.name, status);
            case.set_classname(test.name.rsplit_once('/').map_or("pwconform", |split| split.0));
            if !test.notes.is_empty() {
                case.set_system_out(format!("known:\n{}", test.notes.join("\n")));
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
            text += &match test.skipped {
                _ if !test.failures.is_empty() => format!("not ok {number} - {name}\n"),
                Some(why) => format!("ok {number} - {name} # SKIP {why}\n"),
                None => format!("ok {number} - {name}\n"),
            };
            text.extend(test.failures.iter().map(|line| format!("# {line}\n")));
            text.extend(
                (!test.notes.is_empty())
                    .then(|| format!("# {}\n", show::count(test.notes.len(), "known finding"))),
            );
        }
        text
    }
}
