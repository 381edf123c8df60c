//! Checks the faulty fixtures against a baseline saved without their faults. The baseline must hide
//! none of them.

use std::collections::BTreeSet;

use rstest::rstest;
use serde_json::Value;

use crate::faults::Demand;
use crate::support::{
    Outcome, Scratch, check, check_json, counts, has_seccomp, host_is_glibc, in_package, installed,
    on_each_core, sample, tell,
};

/// Returns the case, call and observed answer of each violation or hazard. They come from the JSON
/// output, so they do not depend on the baseline's hashes.
fn wrong_answers(findings: &[Value]) -> BTreeSet<[String; 3]> {
    let key = |finding: &Value| ["case", "call", "observed"].map(|key| finding[key].to_string());
    findings.iter().filter(|finding| counts(finding)).map(key).collect()
}

/// Whether the run passed although it has a wrong answer that the run `before` lacks. Whether two
/// threads collide is a matter of chance, so races are left out.
fn hides_a_fault(outcome: &Outcome, before: &[Value]) -> bool {
    let mut findings = outcome.findings();
    findings.retain(|finding| !finding["rule"].as_str().unwrap().starts_with("thread"));
    outcome.code == 0 && !wrong_answers(&findings).is_subset(&wrong_answers(before))
}

fn target(scratch: &Scratch, libc: &str, fixture: &str) -> String {
    match libc {
        "host" => scratch.faulty(fixture),
        _ => scratch.over_dietlibc(fixture, in_package(&format!("tests/faults/{fixture}.c"))),
    }
}

/// Runs a sample of the fixtures, each on the cases that its first line names, and one fixture on
/// the whole suite.
#[rstest]
#[ignore = "a long sweep"]
fn a_baseline_hides_no_fixture(#[values("host", "dietlibc")] libc: &str) {
    if !(installed(libc) && host_is_glibc() && has_seccomp()) {
        return;
    }
    let scratch = Scratch::new();
    let control = target(&scratch, libc, "control/none");
    let baseline = scratch.path("baseline");
    // Start from the shipped baseline. It is what saving would write, and `snapshots.rs` checks it
    // against the libc.
    let shipped = if libc == "host" { "glibc-2.36" } else { "dietlibc-0.34" };
    std::fs::copy(in_package(&format!("corpus/baselines/{shipped}.baseline")), &baseline).unwrap();
    let before = check_json(&control, &["--save-baseline", &baseline]).exits(0).findings();

    for (count, is_whole_suite) in [(12, false), (1, true)] {
        let is_caught = on_each_core(&sample(Demand::faulty(), count), |demand| {
            let filter = if is_whole_suite { "" } else { &demand.filter };
            let faulty = target(&scratch, libc, &demand.name);
            let outcome = check_json(&faulty, &["--baseline", &baseline, "--filter", filter]);
            assert!(!hides_a_fault(&outcome, &before), "{} is hidden", demand.name);
            // Only on the host must every fault be caught: dietlibc lacks some functions, and
            // already has some of these faults.
            assert!(outcome.code == 1 || libc != "host", "{} is not caught", demand.name);
            outcome.code == 1
        });
        let caught = is_caught.iter().filter(|&&is_caught| is_caught).count();
        let cases = if is_whole_suite { "the whole suite" } else { "their own cases" };
        tell(&format!("{caught} of {} fixtures over {libc} failed {cases}", is_caught.len()));
    }
}

/// The second fixture is preloaded on top of the first. Both come from the same folder, so that
/// they affect some function in common.
#[test]
#[ignore = "a long sweep"]
fn a_baseline_of_one_fixture_does_not_hide_a_second() {
    if !(host_is_glibc() && has_seccomp()) {
        return;
    }
    let scratch = Scratch::new();
    let probe = scratch.compile("probe", "cc -O1 -pthread", in_package("probe/probe.c"));
    let folder = |demand: &Demand| demand.name.split('/').next().unwrap().to_owned();
    let mut fixtures = Demand::faulty();
    fixtures.retain(|demand| !demand.name.starts_with("threads/") && !demand.name.contains("hang"));
    let mut pairs = Vec::new();
    for family in fixtures.chunk_by(|one, other| folder(one) == folder(other)) {
        for (index, second) in family.iter().enumerate() {
            pairs.push((&family[(index + 1) % family.len()], second));
        }
    }

    let is_caught = on_each_core(&sample(pairs, 6), |(first, second)| {
        let own = Scratch::new();
        let library = |demand: &Demand| own.faulty(&demand.name).replace("preload:", "");
        let with =
            |libraries: &[String]| format!("exec:env LD_PRELOAD={} {probe}", libraries.join(":"));
        let (baseline, filter) = (own.path("baseline"), &second.filter);
        let before = check_json(
            &with(&[library(first)]),
            &["--save-baseline", &baseline, "--filter", filter],
        )
        .exits(0);
        let both = with(&[library(second), library(first)]);
        let outcome = check_json(&both, &["--baseline", &baseline, "--filter", filter]);
        assert!(
            !hides_a_fault(&outcome, &before.findings()),
            "{} hides {}",
            first.name,
            second.name
        );
        outcome.code == 1
    });
    let caught = is_caught.iter().filter(|&&is_caught| is_caught).count();
    tell(&format!("the second fault changed an answer in {caught} of {} pairs", is_caught.len()));
    assert!(caught > 0);
}

#[test]
#[ignore = "a long sweep"]
fn each_witness_shows_its_cause_when_it_is_run_as_printed() {
    let scratch = Scratch::new();
    for demand in sample(Demand::faulty(), 8).iter().filter(|_| host_is_glibc() && has_seccomp()) {
        let target = scratch.faulty(&demand.name);
        for cause in check_json(&target, &["--filter", &demand.filter]).new_causes() {
            let witness = scratch.write("witness.case", cause["witness"].as_str().unwrap());
            check(&target, &["--no-baseline", "--verbose", &witness])
                .exits(1)
                .prints(&format!("[{}", cause["rule"].as_str().unwrap()));
        }
    }
}
