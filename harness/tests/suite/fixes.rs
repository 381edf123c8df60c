//! Tests of a libc author's workflow: fix a cause, `recheck` it, and update the baseline.

use std::fs;

use serde_json::json;

use crate::support::{Outcome, Scratch, check, check_json, host_is_glibc, pwconform};

const ID: &str = "field-exact/separator";

/// A library that cuts the gecos field at a comma wherever `test` holds, and its saved baseline.
struct Project {
    scratch: Scratch,
    baseline: String,
}

impl Project {
    fn new() -> Self {
        let scratch = Scratch::new();
        let project = Self { baseline: scratch.path("baseline"), scratch };
        check(
            &project.target("LOOKUP(c)"),
            &["--filter", "fields/", "--save-baseline", &project.baseline],
        )
        .exits(0);
        project
    }

    fn target(&self, test: &str) -> String {
        self.scratch.with_fault(&format!(
            "real(c); if (PW(c) && ({test})) *strchrnul(PW(c)->pw_gecos, ',') = 0;"
        ))
    }

    fn check(&self, test: &str, more: &[&str]) -> Outcome {
        check(
            &self.target(test),
            &[&["--filter", "fields/", "--baseline", &self.baseline], more].concat(),
        )
    }

    fn recheck(&self, test: &str, ids: &[&str]) -> Outcome {
        let target = self.target(test);
        pwconform([&["recheck", "--baseline", &self.baseline, "--target", &target], ids].concat())
    }
}

#[test]
fn a_fixed_cause_is_reported_with_the_command_that_updates_the_baseline() {
    if !host_is_glibc() {
        return;
    }
    let project = Project::new();
    project.recheck("LOOKUP(c)", &[ID]).exits(1).prints(&format!("remains[{ID}]"));
    project.recheck("0", &[ID]).exits(0).prints(&format!("fixed[{ID}]"));
    project.recheck("0", &[]).exits(1).prints("1 fixed, 0 partly fixed");
    project.recheck("0", &["field-exact/separate"]).refuses(&["has no cause", ID]);

    let text = project
        .check("0", &[])
        .exits(1)
        .prints(&format!("fixed[{ID}]"))
        .prints("out of date")
        .stdout;
    assert!(
        text.contains(&format!("--save-baseline {}\n", project.baseline))
            && !text.contains("partly"),
        "{text}"
    );
    project.check("0", &["--save-baseline", &project.baseline]).exits(0);
    assert!(!fs::read_to_string(&project.baseline).unwrap().contains(ID));
    project.check("0", &[]).exits(0);
    project.check("LOOKUP(c)", &[]).exits(1);
}

#[test]
fn a_cause_that_is_fixed_in_its_witnesss_function_alone_is_partly_fixed() {
    if !host_is_glibc() {
        return;
    }
    let project = Project::new();
    project
        .recheck("c->shape == ID", &[ID])
        .exits(1)
        .prints("partly fixed[")
        .prints("getpwuid, getpwuid_r");
    let json = project.check("c->shape == ID", &["--format", "json"]).exits(1).json();
    assert_eq!(json["stale"], json!([]));
    assert_eq!(json["partly_fixed"][0]["functions"], json!(["getpwuid", "getpwuid_r"]));

    project.check("c->shape == ID", &["--save-baseline", &project.baseline]).exits(0);
    assert!(
        fs::read_to_string(&project.baseline)
            .unwrap()
            .contains("\nfunctions getpwuid getpwuid_r\n")
    );
    project.check("c->shape == ID", &[]).exits(0);
    project.check("LOOKUP(c)", &[]).exits(1);
}

#[test]
fn a_cause_whose_witness_still_fails_is_partly_fixed_and_fails_no_check() {
    if host_is_glibc() {
        Project::new()
            .check("c->shape == NAME", &[])
            .exits(0)
            .prints("partly fixed[")
            .prints("getpwnam, getpwnam_r\n");
    }
}

#[test]
fn a_fix_of_the_witnesss_own_input_does_not_pass_a_recheck() {
    if host_is_glibc() {
        Project::new()
            .recheck("LOOKUP(c) && strlen(PW(c)->pw_gecos) > 2", &[ID])
            .exits(1)
            .prints("case      fields/");
    }
}

#[test]
fn what_the_fuzzer_finds_can_be_added_to_a_baseline() {
    if !host_is_glibc() {
        return;
    }
    let scratch = Scratch::new();
    let (target, baseline) =
        (scratch.faulty("parsing/gecos-cut-at-comma"), scratch.path("baseline"));
    check(&target, &["basics/miss", "--save-baseline", &baseline]).exits(0);
    let out = scratch.path("out");
    let fuzz = |more: &[&str]| {
        let words = [
            "fuzz",
            "--target",
            &target,
            "--baseline",
            &baseline,
            "--seed",
            "1",
            "--runs",
            "200",
            "--out",
            &out,
        ];
        pwconform(words.iter().chain(more))
    };
    fuzz(&[]).exits(1).prints(ID);
    let text =
        fuzz(&["--save-baseline", &baseline]).exits(0).prints(ID).prints("newly accepted").stdout;
    assert!(!text.contains("FAILED"), "{text}");
    fuzz(&[]).exits(0);
    check_json(&target, &["basics/miss", "--baseline", &baseline]).exits(0);
}
