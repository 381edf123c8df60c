//! Files that users have saved must open in every later release, and their own libraries must still
//! pass on the cases of their time. Commit 333670c wrote those in `tests/formats/1`, and commit d568191 those in
//! `tests/formats/2` but for `musl-1.2.3.baseline`, which is older. They never change.
//! `2/cases.txt` lists the corpus of d568191.

use std::fs;

use rstest::rstest;
use serde_json::{Value, json};

use crate::support::{
    Scratch, check, check_json, have, in_package, installed, is_recorded_system, pwconform, sample,
    whole_suite,
};

fn old_file(name: &str) -> String {
    in_package("tests/formats").join(name).to_str().unwrap().to_owned()
}

#[test]
fn version_1_files_open_whole() {
    pwconform(["trace", &old_file("1/every-step.case"), "--target", "reference"])
        .exits(0)
        .prints(r#"getpwnam("ada") -> "ada:x:1001:1001:\xff \\{}:/:/bin/sh""#)
        .prints(r#"getgrgid(40) -> "big:x:40:m1,m2,m3""#)
        .prints("soak -> memory steady");
    let text = check(
        "reference:musl",
        &["--filter", "ids/empty", "--baseline", &old_file("1/musl.baseline")],
    )
    .exits(0)
    .prints("known causes")
    .stdout;
    assert_eq!(text.matches("saving it again makes it exact").count(), 1, "{text}");
}

#[test]
fn a_format_2_file_opens_whole() {
    let path = old_file("2/musl-1.2.3.baseline");
    check(
        "reference:musl",
        &["--filter", "syntax/no-final-newline", "--baseline", &path, "--verbose"],
    )
    .prints("no-final-newline]: getpwnam cuts the shell short (known)");
    let json = check_json("reference", &["--baseline", &path, "basics/miss"]).exits(1).json();
    assert_eq!(json["stale"].as_array().unwrap().len(), 12);
}

/// Explaining all of dietlibc or nss_wrapper takes minutes, so that is left to
/// `PWCONFORM_WHOLE_SUITE=1`.
#[rstest]
#[case("host", "glibc 2.36", "1/glibc-2.36.baseline", "")]
#[case("musl", "musl 1.2.3", "1/musl-1.2.3.baseline", "")]
#[case("dietlibc", "dietlibc 0.34", "1/dietlibc-0.34.baseline", "ids/")]
#[case("host", "glibc 2.36", "2/glibc-2.36.baseline", "")]
#[case("musl", "musl 1.2.3", "2/musl-1.2.3-joined.baseline", "")]
#[case("dietlibc", "dietlibc 0.34", "2/dietlibc-0.34.baseline", "buffers/")]
#[case("nss-wrapper", "nss-wrapper 1.1.12", "2/nss-wrapper-1.1.12.baseline", "syntax/")]
#[ignore = "a long sweep"]
fn its_own_library_passes_an_old_baseline(
    #[case] target: &str,
    #[case] libc: &str,
    #[case] file: &str,
    #[case] filter: &str,
) {
    let is_that_libc = || {
        let summary = check(target, &["basics/miss"]).stdout;
        have(
            summary.starts_with(&format!("{libc}: ")) && is_recorded_system(),
            &format!("Debian 12's {libc}"),
        )
    };
    if installed(target) && is_that_libc() {
        let filter = if whole_suite() { "" } else { filter };
        let outcome = check_json(target, &["--baseline", &old_file(file), "--filter", filter]);
        assert_nothing_new_in_old_cases(&outcome.json());
        // Format 1 also accepts what later cases show.
        if file.starts_with("1/") {
            outcome.exits(0);
        }
    }
}

fn assert_nothing_new_in_old_cases(report: &Value) {
    assert_eq!(report["stale"], json!([]));
    let findings = report["findings"].as_array().unwrap().iter();
    let new: Vec<_> = findings
        .filter(|finding| finding["verdict"] == "violation" || finding["verdict"] == "hazard")
        .filter(|finding| finding["known"] == false)
        .filter(|finding| !is_later_case(finding["case"].as_str().unwrap()))
        .collect();
    assert!(new.is_empty(), "{new:#?}");
}

/// Whether the case has been added to the corpus since format 2. It may show a fault that no
/// baseline of that time could list.
fn is_later_case(name: &str) -> bool {
    let old_cases = fs::read_to_string(old_file("2/cases.txt")).unwrap();
    in_package(&format!("corpus/{name}.case")).exists() && old_cases.lines().all(|old| old != name)
}

#[test]
#[ignore = "a long sweep"]
fn saving_converts_an_old_baseline_and_keeps_its_notes() {
    for file in sample(vec!["1/musl-1.2.3.baseline", "2/musl-1.2.3-joined.baseline"], 1) {
        assert_converts(file);
    }
}

fn assert_converts(file: &str) {
    let scratch = Scratch::new();
    let old = fs::read_to_string(old_file(file)).unwrap();
    let path = scratch.write("baseline", &old);
    if installed("musl") && have(is_recorded_system(), "Debian 12's musl") {
        let saving = check_json("musl", &["--save-baseline", &path]).exits(0);
        assert_nothing_new_in_old_cases(&saving.json());
        let new = fs::read_to_string(&path).unwrap();
        assert!(
            new.starts_with("pwconform-baseline 3\n") && !new.contains("\nformat 2\n"),
            "{new}"
        );
        assert_eq!(old.lines().find(|line| line.starts_with("note ") && !new.contains(line)), None);
        let text = check("musl", &["--baseline", &path]).exits(0).stdout;
        assert!(!text.contains("does not record") && !text.contains("saving it again"), "{text}");
    }
}

#[rstest]
#[case("1/glibc-2.36.baseline", "fixed[basics/miss]")]
#[case("2/glibc-2.36.baseline", "fixed[miss-keeps-errno/errno-0]")]
fn an_old_baseline_still_fails_on_a_new_fault_and_on_a_fixed_one(
    #[case] file: &str,
    #[case] fixed: &str,
) {
    let (scratch, old) = (Scratch::new(), old_file(file));
    check(
        &scratch.faulty("parsing/gecos-cut-at-comma"),
        &["--baseline", &old, "--filter", "generated/1"],
    )
    .exits(1)
    .prints("hazard[field-exact/separator]");
    check("reference", &["--baseline", &old, "--filter", "basics/miss"]).exits(1).prints(fixed);
}
