//! Each case of the corpus as a test of its own.

use std::path::PathBuf;
use std::sync::LazyLock;

use pwconform::{Check, Report, Target};
use rstest::rstest;

use crate::support::{
    in_package, installed, leave_out, named_cases, short_name, trace_of_suite, whole_suite,
};

/// One run of the whole suite on the reference, which the tests of all the cases share.
static ON_REFERENCE: LazyLock<Report> = LazyLock::new(|| on_reference(""));

fn on_reference(filter: &str) -> Report {
    Check::new("reference".parse().unwrap()).no_baseline().filter(filter).run().unwrap()
}

/// Asserts that the reference has no finding at all in the cases whose names `is_wanted` accepts.
fn assert_clean(filter: &str, is_wanted: impl Fn(&str) -> bool) {
    // cargo-nextest runs each test in its own process, so under it the tests cannot share one run.
    let own = std::env::var_os("NEXTEST").map(|_| on_reference(filter));
    let report = own.as_ref().unwrap_or_else(|| &ON_REFERENCE);
    for (case, why) in report.not_run().filter(|(case, _)| is_wanted(case)) {
        leave_out(&format!("{case}: {why}"));
    }
    let findings: Vec<_> =
        report.findings().iter().filter(|finding| is_wanted(&finding.case)).collect();
    assert!(findings.is_empty(), "{findings:#?}");
}

#[rstest]
fn holds(#[files("corpus/*/*.case")] path: PathBuf) {
    let name = short_name(&path);
    assert_clean(&name, |case| case == name);
    // By default the host is skipped here, because `snapshots.rs` checks it on all cases at once.
    if whole_suite() {
        let host = Check::new(Target::default()).case_file(&path).run().unwrap();
        assert!(host.passed(), "{host}");
    }
}

#[test]
fn the_reference_agrees_with_generated_ground_truth() {
    assert_clean("generated/", |case| case.starts_with("generated/"));
}

#[test]
fn the_suite_has_each_case_of_the_corpus() {
    let summary = ON_REFERENCE.to_string();
    let count = summary.split(" cases").next().unwrap().rsplit(' ').next().unwrap();
    assert!(count.parse::<usize>().unwrap() > named_cases().len(), "{summary}");
}

/// `reference:glibc` and `reference:musl` run the dialects through FFI on real files, so this also
/// checks that the fuzzer's model of each dialect agrees with its real implementation.
#[rstest]
#[ignore = "a long sweep"]
fn the_dialect_predicts_every_call(
    #[values("host", "musl", "reference:glibc", "reference:musl")] target: &str,
) {
    if !installed(target) {
        return;
    }
    let trace = trace_of_suite(target);
    let lines: Vec<_> = trace.lines().collect();
    let wrong = lines.windows(2).find(|pair| pair[1].contains("but the dialect predicts"));
    assert_eq!(wrong, None);
    let counts =
        lines.iter().filter_map(|line| line.strip_prefix("the dialect has a prediction for "));
    let predicted: usize = counts
        .map(|rest| rest.split(' ').next().unwrap().replace(',', "").parse::<usize>().unwrap())
        .sum();
    if predicted == 0 {
        return leave_out("no dialect fits this libc");
    }
    assert!(predicted > 50_000, "only {predicted} calls were predicted");
}

#[rstest]
fn a_dialect_has_no_fault_of_its_own_when_memory_runs_out(
    #[values("reference:glibc", "reference:musl")] target: &str,
) {
    let report = Check::new(target.parse().unwrap()).filter("memory/").run().unwrap();
    assert!(report.passed(), "{report}");
}

#[test]
fn every_quirk_is_documented_with_a_case_that_shows_it() {
    let read = |path: &str| std::fs::read_to_string(in_package(path)).unwrap();
    let page = read("../docs/dialects.md");
    for (family, files) in
        [("glibc", &["glibc/mod.rs", "glibc/line.rs"][..]), ("musl", &["musl.rs"])]
    {
        let code: String =
            files.iter().map(|file| read(&format!("../impl/src/dialect/{file}"))).collect();
        let section = page
            .split(&format!("## The `{family}` dialect"))
            .nth(1)
            .unwrap()
            .split("\n## ")
            .next()
            .unwrap();
        let rows: Vec<Vec<_>> = section
            .lines()
            .filter(|line| line.starts_with("| `"))
            .map(|row| row.split('|').map(|cell| cell.trim().trim_matches('`')).collect())
            .collect();
        for named in code
            .split("Quirk ")
            .skip(1)
            .map(|rest| rest.split([' ', '.', ',', ':']).next().unwrap())
        {
            assert!(rows.iter().any(|row| row[1] == named), "{named} is not documented");
        }
        for row in rows {
            assert!(code.contains(row[1]), "{} is not in the code", row[1]);
            let trace = |target: &str| {
                crate::support::pwconform(["trace", row[3], "--target", target]).exits(0).stdout
            };
            assert_ne!(
                trace(&format!("reference:{family}")),
                trace("reference"),
                "{} does not show in {}",
                row[1],
                row[3]
            );
        }
    }
}
