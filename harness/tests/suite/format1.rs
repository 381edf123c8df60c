//! Files that users have saved must open in every later release. Commit 333670c wrote those in
//! `tests/formats/1`, and they never change.

use std::fs;

use rstest::rstest;

use crate::support::{
    Scratch, have, in_package, installed, is_recorded_system, pwconform, whole_suite,
};

#[test]
fn version_1_files_open_whole() {
    let [case, baseline] =
        ["every-step.case", "musl.baseline"].map(|name| in_package("tests/formats/1").join(name));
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
    .prints("(known");
}

#[rstest]
#[case("host", "glibc 2.36")]
#[case("musl", "musl 1.2.3")]
#[case("dietlibc", "dietlibc 0.34")]
#[ignore = "a long sweep"]
fn a_whole_baseline_has_nothing_stale_or_relapsed_and_converts(
    #[case] target: &str,
    #[case] libc: &str,
) {
    let is_that_libc = || {
        let outcome = pwconform(["check", "--target", target, "basics/miss"]);
        have(
            outcome.stdout.contains(&format!("{libc}: 1 case")) && is_recorded_system(),
            &format!("Debian 12's {libc}"),
        )
    };
    if installed(target) && is_that_libc() {
        let scratch = Scratch::new();
        let old = in_package(&format!("tests/formats/1/{}.baseline", libc.replace(' ', "-")));
        let path = scratch.write("baseline", fs::read(old).unwrap());
        let check = |more: &[&str]| {
            pwconform(["check", "--target", target, "--baseline", &path].iter().chain(more))
        };
        // Explaining all of dietlibc takes a minute, so that is left to the whole suite.
        let is_cut = target == "dietlibc" && !whole_suite();
        check(&["--filter", if is_cut { "ids/" } else { "" }]).exits(0);
        if target == "musl" || whole_suite() {
            let filter = if whole_suite() { "" } else { "syntax/" };
            check(&["--filter", filter, "--save-baseline", &path]).exits(0);
            assert!(fs::read_to_string(&path).unwrap().starts_with("pwconform-baseline 2\n"));
            check(&["--filter", filter]).exits(0);
        }
    }
}

#[test]
fn it_still_fails_on_a_new_fault_and_on_a_mended_one() {
    let (scratch, old) = (Scratch::new(), in_package("tests/formats/1/glibc-2.36.baseline"));
    let check = |target: &str, filter| {
        pwconform([
            "check",
            "--target",
            target,
            "--baseline",
            old.to_str().unwrap(),
            "--filter",
            filter,
        ])
    };
    check(&scratch.faulty("parsing/gecos-cut-at-comma"), "generated/1")
        .exits(1)
        .prints("hazard[field-exact/separator]");
    check("reference", "basics/miss").exits(1).prints("stale[miss-keeps-errno]");
}
