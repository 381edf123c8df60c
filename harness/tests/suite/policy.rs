//! Tests of `--fail-on` and `--allow`.

use std::fs;

use pwconform::{Check, Verdict};

use crate::own_code::library;
use crate::support::{Scratch, check, check_json, host_is_glibc, pwconform, with_fake_clock};

const HAZARD: &str = "passwd a:x:1:1::/:/bin/sh\ngetpwuid 1";
const VIOLATION: &str = "getpwnam \"b\"";

/// A target that breaks `field-exact` in the case `HAZARD`, and the two rules about errno in the
/// case `VIOLATION`.
fn target(scratch: &Scratch) -> String {
    format!("preload:{}", library(scratch, "libmine.so", "-DCUT_SHELL -DZERO_ERRNO"))
}

#[test]
fn failing_on_violations_lets_a_hazard_pass_and_counts_it() {
    let scratch = Scratch::new();
    let target = target(&scratch);
    let hazard = scratch.case("hazard.case", HAZARD);
    let violation = scratch.case("violation.case", VIOLATION);
    let run = |verdict, more: &[&str]| {
        check(&target, &[&["--no-baseline", "--fail-on", verdict, &hazard], more].concat())
    };
    run("hazard", &[]).exits(1);
    run("violation", &[])
        .exits(0)
        .prints("allowed causes (--fail-on violation; --verbose shows it in full)\n  failure    1")
        .prints("ok: nothing new but 1 allowed cause");
    run("violation", &["--verbose"]).exits(0).prints("hazard[field-exact/shell-cut]");
    run("violation", &["--format", "tap"]).exits(0).prints("# 1 allowed finding");
    run("violation", &["--format", "junit"]).exits(0).prints("failures=\"0\"").prints("allowed:");
    run("violation", &[&violation]).exits(1).prints("0 hazards").prints("allowed causes");
}

#[test]
fn allowing_a_rule_allows_no_other_and_saves_none_of_it() {
    let scratch = Scratch::new();
    let (target, baseline) = (target(&scratch), scratch.path("baseline"));
    let case = scratch.case("a.case", &format!("{HAZARD}\n{VIOLATION}"));
    let run = |more: &[&str]| {
        check_json(&target, &[&[&*case, "--allow", "miss-keeps-errno"], more].concat())
    };

    let json = run(&["--no-baseline"]).exits(1).json();
    for cause in json["causes"].as_array().unwrap() {
        assert_eq!(cause["allowed"], cause["rule"] == "miss-keeps-errno", "{cause}");
    }
    run(&["--no-baseline", "--allow", "field-exact,errno-never-zeroed"]).exits(0);

    run(&["--save-baseline", &baseline]).exits(0);
    assert!(!fs::read_to_string(&baseline).unwrap().contains("miss-keeps-errno"));
    run(&["--baseline", &baseline]).exits(0);
    check(&target, &[&case, "--baseline", &baseline]).exits(1);
    run(&["--allow", "field-exact/shell-cut"]).refuses(&["the nearest is field-exact"]);
}

#[test]
fn an_allowed_finding_does_not_end_a_check_early() {
    let scratch = Scratch::new();
    let target = target(&scratch);
    let hazard = scratch.case("a.case", HAZARD);
    let others: Vec<_> =
        (0..8).map(|index| scratch.case(&format!("{index}.case"), HAZARD)).collect();
    let violation = scratch.case("z.case", VIOLATION);
    let mut arguments = vec!["check", "--target", &target, "--no-baseline", &hazard];
    arguments.extend(others.iter().chain([&violation]).map(String::as_str));
    with_fake_clock(20_000, &arguments).exits(1).prints("the time ran out");
    arguments.extend(["--fail-on", "violation"]);
    with_fake_clock(20_000, &arguments).exits(1).prints("violation[miss-keeps-errno/");
}

/// The rule of this fault is known only once an experiment has put the newline back.
#[test]
fn the_fuzzer_allows_a_rule_and_counts_its_causes() {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let (target, out) = (scratch.faulty("parsing/last-byte-dropped"), scratch.path("findings"));
    let fuzz = |more: &[&str]| {
        let arguments = ["fuzz", "--target", &target, "--seed", "1", "--runs", "40", "--out", &out];
        pwconform(arguments.iter().chain(more))
    };
    fuzz(&["--allow", "key-matches"]).exits(1).prints("[last-line-kept/no-final-newline]");
    fuzz(&["--allow", "last-line-kept,dialect-predicts"])
        .exits(0)
        .prints("allowed by --allow")
        .prints("last-line-kept/no-final-newline");
}

#[test]
fn the_rust_api_has_the_same_choices() {
    let scratch = Scratch::new();
    let check = Check::new(target(&scratch).parse().unwrap()).no_baseline();
    let check = check.case_file(scratch.case("hazard.case", HAZARD));
    assert!(!check.run().unwrap().passed());
    for lenient in [check.clone().fail_on(Verdict::Violation), check.clone().allow("field-exact")] {
        let report = lenient.run().unwrap();
        let allowed: Vec<_> = report.findings().iter().filter(|finding| finding.allowed).collect();
        assert!(report.passed() && allowed.len() == 1 && !allowed[0].is_new(), "{report}");
    }
    let report = check.clone().functions("getpwuid").run().unwrap();
    assert_eq!(report.left_out().count(), 26);
    assert!(check.clone().allow("no-such-rule").run().is_err());
    assert!(check.fail_on(Verdict::Difference).run().is_err());
}
