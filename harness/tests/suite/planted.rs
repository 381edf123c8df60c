//! The fixtures, each against the whole suite and a baseline of the unfaulted library.

use std::cell::LazyCell;
use std::collections::BTreeSet;

use rstest::rstest;
use serde_json::Value;

use crate::faults::Demand;
use crate::support::{
    Outcome, Scratch, counts, has_seccomp, host_is_glibc, in_package, installed,
    is_recorded_system, pwconform, tell, whole_suite,
};

/// The functions that a fixture singles out, if it does.
fn singled_out(name: &str) -> Vec<String> {
    let source = std::fs::read_to_string(in_package(&format!("tests/faults/{name}.c"))).unwrap();
    let tests = source.match_indices("IS(c, \"").filter(|(at, _)| !source[..*at].ends_with('!'));
    tests.map(|(at, test)| source[at + test.len()..].split('"').next().unwrap().into()).collect()
}

fn wrong_answers(outcome: &Outcome) -> BTreeSet<[String; 3]> {
    let key = |it: &Value| ["function", "case", "observed"].map(|key| it[key].to_string());
    outcome.findings().iter().filter(|it| counts(it)).map(key).collect()
}

/// Takes one fixture, or with `PWCONFORM_WHOLE_SUITE=1` all.
#[rstest]
#[ignore = "a long sweep"]
fn one_fault_reads_as_one_cause_over(#[values("host", "dietlibc")] libc: &str) {
    if !(installed(libc) && host_is_glibc() && has_seccomp()) {
        return;
    }
    let scratch = Scratch::new();
    let baseline = scratch.path("baseline");
    let check = |name: &str, flag, format| {
        let target = match libc {
            "host" => scratch.faulty(name),
            _ => scratch.over_dietlibc(name, in_package(&format!("tests/faults/{name}.c"))),
        };
        pwconform(["check", "--target", &target, flag, &baseline, "--format", format])
    };
    if whole_suite() || !is_recorded_system() {
        check("control/none", "--save-baseline", "json").exits(0);
    } else {
        let name = if libc == "host" { "glibc-2.36" } else { "dietlibc-0.34" };
        std::fs::copy(in_package(&format!("corpus/baselines/{name}.baseline")), &baseline).unwrap();
    }
    assert!(std::fs::read_to_string(&baseline).unwrap().lines().count() <= 800);
    let before =
        LazyCell::new(|| wrong_answers(&check("control/none", "--baseline", "json").exits(0)));
    let demands = Demand::faulty();
    let (mut caught, mut single, mut named) = (0, 0, 0);
    for Demand { name, .. } in demands.iter().step_by(if whole_suite() { 1 } else { demands.len() })
    {
        let outcome = check(name, "--baseline", "json");
        let (causes, ids) = (outcome.new_causes(), outcome.new_ids());
        // A fault that undoes a known one shows as that one's going stale.
        if causes.is_empty() && outcome.code == 1 {
            continue;
        } else if causes.is_empty() {
            // dietlibc lacks some functions, and has some of these faults by itself.
            assert!(
                libc != "host" && wrong_answers(&outcome).is_subset(&before),
                "{name} is hidden"
            );
            continue;
        }
        assert!(causes.len() <= 3, "{name}: {ids:?}");
        let blamed = causes.iter().flat_map(|it| it["functions"].as_array().unwrap());
        let (blamed, faulty): (Vec<_>, _) = (blamed.collect(), singled_out(name));
        caught += 1;
        single += usize::from(causes.len() == 1);
        named += usize::from(
            faulty.is_empty() || faulty.iter().any(|it| blamed.iter().any(|name| **name == **it)),
        );
    }
    tell(&format!("{caught} caught, {single} as one cause, {named} with the faulty function"));
    assert!(caught > 0 && 100 * single >= 85 * caught && 100 * named >= 95 * caught);
}
