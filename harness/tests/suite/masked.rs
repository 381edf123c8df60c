//! Tests of faults added to dietlibc, in functions where they could be mistaken for its known
//! causes.

use rstest::rstest;
use serde_json::json;

use crate::support::{Outcome, Scratch, in_package, installed, pwconform};

fn run(command: &str, target: &str, more: &[&str]) -> Outcome {
    pwconform([command, "--target", target].iter().chain(more))
}

/// These faults resemble dietlibc's known causes, which also truncate answers and leave strings
/// unterminated in a small buffer.
#[test]
#[ignore = "a long sweep"]
fn a_baseline_of_other_cases_hides_new_faults_from_neither_check_nor_fuzz() {
    let cuts_gecos = "if (PW(c) && PW(c)->pw_gecos) *strchrnul(PW(c)->pw_gecos, ',') = 0;";
    let writes_past_buffer =
        "if (IS(c, \"getgrgid_r\") && c->status && c->size < 16) c->buffer[c->size] = 0;";
    let scratch = Scratch::new();
    if !installed("dietlibc") {
        return;
    }
    let source = scratch.fault_source(&format!("real(c); {cuts_gecos} {writes_past_buffer}"));
    let (target, out) = (scratch.over_dietlibc("probe", source), scratch.path("out"));
    let baseline = in_package("corpus/baselines/dietlibc-0.34.baseline");
    let baseline = baseline.to_str().unwrap();
    let options = ["--baseline", baseline, "--seed", "1", "--runs", "1000", "--out", &out];
    let fuzzed = run("fuzz", &target, &options).exits(1).stdout;
    for (filter, id) in [
        ("fields/", "field-exact/separator"),
        ("buffers/small-group", "writes-in-bounds/small-buffer"),
    ] {
        let options = ["--baseline", baseline, "--format", "json", "--filter", filter];
        let ids = run("check", &target, &options).exits(1).new_ids();
        assert!(ids.iter().any(|new| new == id), "{ids:?}");
        assert!(fuzzed.contains(id), "no `{id}` in:\n{fuzzed}");
    }
}

/// dietlibc never returns ERANGE, so retrying never grows a buffer enough to hold a long entry.
#[test]
fn a_fault_that_needs_a_long_entry_is_reached() {
    let scratch = Scratch::new();
    if installed("dietlibc") {
        let fault = r#"real(c); if (IS(c, "getpwnam_r") && PW(c) && strlen(PW(c)->pw_gecos) > 4096) abort();"#;
        let target = scratch.over_dietlibc("probe", scratch.fault_source(fault));
        let options = ["--format", "json", "--filter", "edges/ample"];
        assert_eq!(run("check", &target, &options).exits(1).new_ids(), ["no-crash/long-line"]);
    }
}

/// Even without the added fault, each of these dietlibc functions has a race in which it loses
/// entries or crashes.
#[rstest]
#[case("static-key", "threads/getgrnam_r", "getgrnam_r gives one thread the answer")]
#[case("static-struct", "threads/getpwuid_r", "getpwuid_r gives one thread the answer")]
#[case("read-after-unlock", "threads/getgrgid_r", "getgrgid_r gives one thread the answer")]
#[case("status-in-static", "threads/refusals-group", "getgrnam_r gives one thread the answer")]
#[case(
    "cursor-per-thread",
    "threads/handover",
    "getpwent_r gives wrong answers when threads take turns"
)]
#[ignore = "a long sweep"]
fn a_known_race_does_not_hide_another(#[case] name: &str, #[case] case: &str, #[case] words: &str) {
    let scratch = Scratch::new();
    if cfg!(target_arch = "x86_64") && installed("dietlibc") {
        let baseline = scratch.path("baseline");
        let check = |name: &str, flag| {
            let target = scratch.over_dietlibc(name, in_package(&format!("tests/faults/{name}.c")));
            run("check", &target, &[flag, &baseline, "--format", "json", "--filter", case])
        };
        check("control/none", "--save-baseline").exits(0);
        assert!(!std::fs::read_to_string(&baseline).unwrap().contains("threads:crossed"));
        let causes = check(&format!("threads/{name}"), "--baseline").exits(1).new_causes();
        let cause = causes.iter().find(|cause| cause["summary"].as_str().unwrap().contains(words));
        assert_eq!(
            cause.map(|cause| &cause["functions"]),
            Some(&json!([words.split(' ').next()])),
            "{causes:#?}"
        );
    }
}
