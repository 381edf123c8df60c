//! `pwconform fuzz`. Runs are counted rather than timed, so the results do not depend on the load.

use std::fs;
use std::path::PathBuf;

use rstest::rstest;

use crate::faults::Demand;
use crate::support::{
    Outcome, Scratch, host_is_glibc, in_package, installed, pwconform, sample, whole_suite,
    with_fake_clock,
};

fn fuzz(target: &str, out: &str, more: &[&str]) -> Outcome {
    pwconform(["fuzz", "--target", target, "--seed", "1", "--out", out].iter().chain(more))
}

fn saved(folder: &str) -> Vec<(String, String)> {
    let mut files: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .flatten()
        .map(|file| file.path().to_str().unwrap().to_owned())
        .collect();
    files.sort();
    files.into_iter().map(|path| (fs::read_to_string(&path).unwrap(), path)).collect()
}

#[rstest]
fn is_quiet_on(#[values("host", "musl", "reference")] target: &str) {
    let scratch = Scratch::new();
    if installed(target) {
        fuzz(target, &scratch.path("out"), &["--runs", "3000"])
            .exits(0)
            .prints("3000 cases")
            .prints("% found an entry), 0 findings");
        assert!(!PathBuf::from(scratch.path("out")).exists());
    }
}

#[test]
#[ignore = "a long sweep"]
fn catches_the_faults_that_need_unusual_data_and_check_replays_them() {
    let mut demands = Demand::faulty();
    demands.retain(|demand| demand.is_about_data && host_is_glibc());
    for demand in sample(demands, 6) {
        let scratch = Scratch::new();
        let (target, out) = (scratch.faulty(&demand.name), scratch.path("out"));
        // Most faults show within a few hundred cases. All must show within 12,288, which take a
        // few seconds.
        let is_caught = |runs: &&str| fuzz(&target, &out, &["--runs", runs]).code == 1;
        assert!(["256", "2048", "12288"].iter().any(is_caught), "{} is not caught", demand.name);
        for (text, path) in saved(&out) {
            pwconform(["check", "--target", &target, &path]).exits(1);
            assert_eq!(pwconform(["check", &path]).code, 0, "the host has it too:\n{text}");
        }
    }
}

#[test]
fn a_finding_is_shrunk_to_one_line_and_one_call_and_the_seed_decides_it() {
    let scratch = Scratch::new();
    let target = scratch.faulty("parsing/gecos-cut-at-comma");
    let run = |jobs: &str| {
        fuzz(&target, &scratch.path(jobs), &["--runs", "500", "--jobs", jobs])
            .exits(1)
            .prints("hazard[field-exact/");
        saved(&scratch.path(jobs)).into_iter().map(|file| file.0).collect::<Vec<_>>()
    };
    let cases = run("1");
    assert_eq!(cases, run("3"));
    let case = cases.iter().find(|case| case.contains("the gecos field")).unwrap();
    let lines: Vec<_> = case.lines().skip_while(|line| !line.is_empty()).skip(1).collect();
    assert!(lines.len() <= 3 && lines[0].starts_with("passwd ") && lines[0].len() < 30, "{case}");
}

/// Follows the documented recipe: fuzz each libc against a baseline that `check --save-baseline`
/// has saved. `PWCONFORM_WHOLE_SUITE=1` runs five seeds of 20,000 cases.
#[rstest]
#[case("host", "glibc-2.36")]
#[case("musl", "musl-1.2.3")]
#[ignore = "a long sweep"]
fn a_baseline_that_check_saved_serves_the_fuzzer(#[case] target: &str, #[case] shipped: &str) {
    let scratch = Scratch::new();
    let shipped = fs::read(in_package(&format!("corpus/baselines/{shipped}.baseline"))).unwrap();
    let (baseline, out) = (scratch.write("baseline", shipped), scratch.path("out"));
    if installed(target) {
        pwconform(["check", "--target", target, "--save-baseline", &baseline]).exits(0);
        let runs = if whole_suite() { "20000" } else { "3000" };
        for seed in sample(vec!["9021", "1", "2", "3", "4"], 1) {
            let arguments =
                ["--baseline", &baseline, "--out", &out, "--runs", runs, "--seed", seed];
            pwconform(["fuzz", "--target", target].iter().chain(&arguments)).exits(0);
        }
    }
}

#[test]
fn what_goes_wrong_only_once_is_told_but_is_no_finding() {
    let scratch = Scratch::new();
    let fault = format!(
        "real(c); int error = errno; \
         if (PW(c) && strlen(PW(c)->pw_name) == 63 && !mkdir({:?}, 0700)) PW(c)->pw_gid++; \
         errno = error;",
        scratch.path("once")
    );
    if host_is_glibc() {
        fuzz(&scratch.with_fault(&fault), &scratch.path("out"), &["--runs", "1000"])
            .exits(0)
            .prints("1 case looked wrong once");
    }
}

#[test]
fn the_wrong_dialect_leaves_differences_unexplained() {
    let (scratch, out) = (Scratch::new(), "out");
    fuzz("reference", &scratch.path(out), &["--runs", "64", "--dialect", "musl"])
        .exits(1)
        .prints("difference[dialect-predicts/");
    let (_, case) = saved(&scratch.path(out)).remove(0);
    pwconform(["check", "--target", "reference", &case]).exits(1).prints("from the dialect");
    pwconform(["check", "--target", "reference:musl", &case]).exits(0);
}

#[test]
fn with_no_dialect_the_rules_alone_find_a_fault_and_a_baseline_accepts_the_rest() {
    let scratch = Scratch::new();
    let arguments = ["--runs", "200", "--dialect", "none", "--no-baseline"];
    fuzz("reference:musl", &scratch.path("out"), &arguments)
        .exits(1)
        .prints("hazard[last-line-kept/");
    fuzz("reference", &scratch.path("out"), &arguments).exits(0);
}

#[test]
fn a_libfuzzer_artifact_becomes_a_case_file() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("passwd")).unwrap();
    let artifact =
        scratch.write("passwd/crash-1", b"\x01bo:x:2:2::/:/s\nada:x:1:1:Ada,Room 1:/:/s\n");
    let (target, out) = (scratch.faulty("parsing/gecos-cut-at-comma"), scratch.path("out"));
    pwconform(["fuzz", "--target", &target, "--artifact", &artifact, "--out", &out]).exits(1);
    pwconform(["check", "--target", &target, &saved(&out)[0].1]).exits(1).prints("field-exact");
    pwconform(["fuzz", "--artifact", &scratch.write("loose", b"x")]).refuses(&["--profile"]);
}

/// Each case and each experiment takes 100 ms by the fake clock.
#[test]
fn a_timed_run_stops_explaining_when_its_time_is_up() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let target = scratch.with_fault("real(c); if (GR(c)) GR(c)->gr_gid++;");
        let words = [
            "fuzz",
            "--target",
            &target,
            "--seed",
            "1",
            "--jobs",
            "1",
            "--time",
            "20",
            "--no-baseline",
            "--out",
            &scratch.path("out"),
        ];
        let outcome = with_fake_clock(100, &words).exits(1).prints("/unexplained]");
        assert!(outcome.stderr.contains("the time ran out"), "{}", outcome.stderr);
    }
}

/// When cases share a process, open descriptors are counted only after a series of lookups, not
/// after each one. The leak must still be traced to the right call.
#[test]
fn a_leak_in_the_midst_of_lookups_is_blamed_on_its_own_call() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let fault = "real(c); if (IS(c, \"getgrgid\") && GR(c) && members(GR(c)) == 3) fcntl(0, F_DUPFD_CLOEXEC, 3);";
        let (target, out) = (scratch.with_fault(fault), scratch.path("out"));
        pwconform(["fuzz", "--target", &target, "--runs", "100", "--seed", "1", "--out", &out])
            .exits(1)
            .prints("getgrgid leaks a descriptor")
            .prints(", 1 finding");
    }
}
