//! Baseline files: what they accept, and that they cannot rot or be half written.

use std::fs;

use rstest::rstest;

use crate::support::{Outcome, Scratch, pwconform};

const FILTER: &str = "syntax/no-final-newline";

fn check(target: &str, flag: &str, path: &str) -> Outcome {
    pwconform(["check", "--target", target, "--filter", FILTER, flag, path])
}

fn saved(scratch: &Scratch) -> String {
    check("reference:musl", "--save-baseline", &scratch.path("saved")).exits(0);
    fs::read_to_string(scratch.path("saved")).unwrap()
}

#[test]
fn a_saved_baseline_accepts_its_findings_even_with_a_byte_order_mark_and_crlf() {
    let scratch = Scratch::new();
    let text = saved(&scratch);
    check("reference:musl", "--baseline", &scratch.path("saved")).exits(0).prints("(known)");
    check(
        "reference:musl",
        "--baseline",
        &scratch.write("windows", format!("\u{feff}{}", text.replace('\n', "\r\n"))),
    )
    .exits(0);
}

#[test]
fn a_known_finding_that_goes_wrong_in_a_new_way_is_new() {
    let scratch = Scratch::new();
    let other = saved(&scratch)
        .replace(r#"observed pw_shell = "/bin/s""#, r#"observed pw_shell = "/bin/""#);
    check("reference:musl", "--baseline", &scratch.write("other", other))
        .exits(1)
        .prints("FAILED: 0 violations, 1 hazard");
}

#[test]
fn an_entry_that_no_longer_occurs_fails_the_run_unless_its_case_was_left_out() {
    let scratch = Scratch::new();
    saved(&scratch);
    check("reference", "--baseline", &scratch.path("saved"))
        .exits(1)
        .prints("stale[last-line-kept]")
        .prints("out of date");
    pwconform([
        "check",
        "--target",
        "reference",
        "--filter",
        "basics/miss",
        "--baseline",
        &scratch.path("saved"),
    ])
    .exits(0);
}

#[test]
fn a_baseline_from_before_a_case_was_added_accepts_only_its_own_faults_there() {
    let scratch = Scratch::new();
    let run = |target: &str, flag, cases: &[&str]| {
        pwconform(["check", "--target", target, flag, &scratch.path("saved")].iter().chain(cases))
    };
    run("reference:glibc", "--save-baseline", &["basics/three-entries"]).exits(0);
    run("reference:glibc", "--baseline", &["names/well-known"]).exits(0).prints("(known)");
    run("reference:glibc", "--baseline", &["names/case"]).exits(1);
    run("reference:musl", "--baseline", &["login/name-bytes", "names/well-known"]).exits(1);
    // Once it has met one case of that addition, it is held to its exact entries in all.
    run("reference:glibc", "--save-baseline", &["basics/three-entries", "ids/pairs"]).exits(0);
    run("reference:glibc", "--baseline", &["names/well-known"]).exits(1);
}

#[test]
fn a_run_that_fails_leaves_the_old_baseline_whole() {
    let scratch = Scratch::new();
    let text = saved(&scratch);
    check("exec:false", "--save-baseline", &scratch.path("saved")).exits(2);
    assert_eq!(fs::read_to_string(scratch.path("saved")).unwrap(), text);
    assert_eq!(fs::read_dir(scratch.path("")).unwrap().count(), 1);
}

#[rstest]
#[case::not_a_baseline("{}\n", 1, "expected `pwconform-baseline 1`")]
#[case::newer("pwconform-baseline 9\nend\n", 1, "format version 9")]
#[case::cut_short("pwconform-baseline 1\ntarget x\n", 2, "cut short")]
#[case::unknown_rule("pwconform-baseline 1\nrule no-such\n", 2, "unknown rule `no-such`")]
#[case::unknown_function(
    "pwconform-baseline 1\nrule no-crash\nfunctions getpwx\n",
    3,
    "unknown function `getpwx`"
)]
#[case::no_observation(
    "pwconform-baseline 1\nrule no-crash\nfunctions getpw\ncase a\n",
    4,
    "`observed`"
)]
#[case::no_case("pwconform-baseline 1\nrule no-crash\nend\n", 3, "has no `case`")]
fn a_bad_baseline_is_named_with_its_line_and_cause(
    #[case] text: &str,
    #[case] line: usize,
    #[case] cause: &str,
) {
    let scratch = Scratch::new();
    check("host", "--baseline", &scratch.write("bad", text))
        .refuses(&[&format!("bad:{line}: "), cause]);
}

/// Files that users have saved must open in every later release. These two never change.
#[test]
fn version_1_files_open_whole() {
    let [case, baseline] = ["every-step.case", "musl.baseline"]
        .map(|name| crate::support::in_package("tests/formats/1").join(name));
    let trace =
        pwconform(["trace".as_ref(), case.as_os_str(), "--target".as_ref(), "reference".as_ref()])
            .exits(0);
    trace
        .prints(r#"getpwnam("ada") -> "ada:x:1001:1001:\xff \\{}:/:/bin/sh""#)
        .prints(r#"getgrgid(40) -> "big:x:40:m1,m2,m3""#)
        .prints("soak -> memory steady");
    pwconform([
        "check",
        "--target",
        "reference:musl",
        "--filter",
        "ids/empty",
        "--baseline",
        baseline.to_str().unwrap(),
    ])
    .exits(0)
    .prints("(known)");
}
