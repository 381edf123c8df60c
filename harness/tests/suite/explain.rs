//! Tests of `pwconform explain`, of the verdicts that it gives, and of `docs/findings.md`.

use std::collections::BTreeMap;
use std::fs;

use rstest::rstest;

use crate::support::{Outcome, Scratch, has_seccomp, host_is_glibc, in_package, pwconform};

const LAST_LINE: &str = "last-line-kept/no-final-newline";

fn explain(words: &[&str]) -> Outcome {
    pwconform(["explain"].iter().chain(words))
}

fn labels(text: &str) -> Vec<&str> {
    text.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).collect()
}

#[test]
fn a_cause_is_shown_with_its_experiments_its_source_and_advice() {
    let text = explain(&[LAST_LINE, "--target", "reference:musl"])
        .exits(0)
        .prints("without no-final-newline (the file has no final newline): the fault goes")
        .prints("through getgrnam: wrong")
        .prints("pwgrp, the reference: no such fault")
        .prints("note[also]: getpwnam ")
        .prints("End the file with a newline.")
        .stdout;
    for label in ["passwd", "expected", "observed", "functions", "rule", "source", "elsewhere"] {
        assert!(labels(&text).contains(&label), "no {label} in:\n{text}");
    }
}

#[test]
fn a_bug_report_has_each_section_and_uses_a_stream() {
    let report = explain(&[
        "id-not-invented/empty-id",
        "--target",
        "reference:musl",
        "--format",
        "markdown",
    ]);
    let text = report.exits(0).prints("# fgetpwent ").prints("Version: ").stdout;
    for section in ["Input", "Expected", "Observed", "Why it is wrong", "Reproducer"] {
        assert!(text.contains(&format!("\n## {section}\n")), "no {section} in:\n{text}");
    }
    assert!(text.contains("int main(void)") && !text.contains("unshare"), "{text}");
}

#[test]
fn the_command_under_a_new_cause_leads_to_it() {
    let scratch = Scratch::new();
    let case = scratch.write("a b.case", "pwconform-case 1\npasswd a:x:1:1:`,*:/:/s\ngetpwuid 1\n");
    if host_is_glibc() {
        let target = scratch.faulty("parsing/gecos-cut-at-comma");
        let text = pwconform(["check", "--target", &target, &case]).exits(1).stdout;
        let words = text.split_once("pwconform explain ").unwrap().1.lines().next().unwrap();
        let line = format!("'{}' explain {words}", crate::support::PROGRAM);
        Outcome::of(std::process::Command::new("sh").args(["-c", &line]))
            .exits(0)
            .prints("hazard[field-exact/separator]");
    }
}

#[test]
fn a_cause_that_only_a_baseline_holds_is_shown_as_recorded() {
    let baseline = in_package("tests/formats/2/musl-1.2.3.baseline");
    let words = [LAST_LINE, "--target", "reference", "--baseline", baseline.to_str().unwrap()];
    explain(&words).exits(0).prints("reference does not fail so").prints("musl 1.2.3");
    explain(&[&words[..], &["--format", "markdown"]].concat()).exits(0).prints("int main(void)");
}

#[test]
fn an_unknown_id_lists_the_nearest_and_a_rules_name_explains_the_rule() {
    explain(&["last-line-kep/no-final-newline"]).refuses(&["the nearest are", LAST_LINE]);
    explain(&["\x1b[2J"]).refuses(&["`\\x1b[2J`"]);
    explain(&["miss-keeps-errno"]).exits(0).prints("POSIX").prints("errno-0 in glibc 2.36");
}

/// Each fault breaks one rule in two functions. The cited page applies only to the first, so that
/// is a violation and the second is a hazard.
#[rstest]
#[case::overwritten_result(
    "static struct group *last; real(c); if (IS(c, \"getgrnam\")) last = GR(c); \
     if (IS(c, NAME) && last) last->gr_gid++;",
    "group g:x:1:a\ngetgrnam \"g\"\ngetgrouplist \"a\" 7\ngetpwuid 1\nreread",
    "result-kept",
    ["getpwuid", "getgrouplist"]
)]
#[case::long_line(
    "real(c); struct stat info; if (IS(c, NAME) && !stat(PATH(c), &info) && info.st_size > 500) \
     miss(c), c->status = -(c->shape == GETPW);",
    "passwd a:x:1:1:{600*g}:/:/s\ngetpwuid 1\ngetpw 1",
    "entry-found",
    ["getpwuid", "getpw"]
)]
fn a_violation_needs_a_page_that_binds_the_function(
    #[case] fault: &str,
    #[case] lines: &str,
    #[case] rule: &str,
    #[case] functions: [&str; 2],
) {
    let scratch = Scratch::new();
    let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
    for (function, verdict) in functions.into_iter().zip(["violation", "hazard"]) {
        if host_is_glibc() && has_seccomp() {
            let target = scratch.with_fault(&fault.replace("NAME", &format!("{function:?}")));
            let words = ["check", "--no-baseline", "--format", "json", "--target", &target, &case];
            let causes = pwconform(words).exits(1).new_causes();
            let cause = causes.iter().find(|cause| cause["rule"] == rule);
            assert_eq!(cause.map(|cause| &cause["verdict"]), Some(&verdict.into()), "{causes:#?}");
        }
    }
}

/// Maps each cause in the shipped baselines of a libc family to the first line of its note.
fn shipped(family: &str) -> BTreeMap<String, String> {
    let mut all = BTreeMap::new();
    for file in fs::read_dir(in_package("corpus/baselines")).unwrap().flatten() {
        let text = fs::read_to_string(file.path()).unwrap();
        let is_of_family = file.file_name().to_str().unwrap().starts_with(family);
        for record in text.split("\ncause ").skip(1).filter(|_| is_of_family) {
            let [id, note] = [0, 1].map(|index| record.lines().nth(index).unwrap());
            let note = note.strip_prefix("note ").unwrap_or_else(|| panic!("{id} has no note"));
            assert!(all.insert(id.into(), note.into()).is_none_or(|other| other == note), "{id}");
        }
    }
    all
}

#[rstest]
fn the_page_of_findings_is_in_step_with_the_baselines_of(#[values("glibc", "musl")] family: &str) {
    let page = fs::read_to_string(in_package("../docs/findings.md")).unwrap();
    let sections = page.split("\n## ").filter(|section| section.starts_with(family));
    let rows =
        sections.flat_map(str::lines).filter(|line| line.starts_with("| `")).flat_map(|line| {
            let cells: Vec<_> = line.split('|').map(str::trim).collect();
            let note = format!("In {}. Upstream: {}.", cells[3], cells[4]);
            cells[1].split(", ").map(move |id| (id.trim_matches('`').into(), note.clone()))
        });
    assert_eq!(rows.collect::<BTreeMap<String, _>>(), shipped(family));
}
