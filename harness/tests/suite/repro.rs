//! Reproducers are compiled and run: each must show its fault, and must not on the reference.
//! They share no code with the harness, so this is a second witness to what the baselines hold.

use std::fs;
use std::process::Command;

use rstest::rstest;

use crate::drop_in::library;
use crate::faults::Demand;
use crate::support::{
    LIBCS, Outcome, Scratch, allows, has_seccomp, have, host_is_glibc, in_package, installed,
    is_recorded_system, leave_out, on_each_core, pwconform, tell, whole_suite,
};

const STRICT: &str = "-Wall -Wextra -Werror";

/// A program that needs a namespace must stop where there is none.
pub fn due(program: &str, code: i32) -> i32 {
    let declines = program.contains("unshare(") && !allows("namespace");
    if declines {
        tell("namespaces are refused here, so a reproducer could only decline to run");
    }
    if declines { 2 } else { code }
}

/// Runs a command line beside `program`, which is `repro.c`.
fn beside(program: &str, line: &str) -> Outcome {
    let scratch = Scratch::new();
    scratch.write("repro.c", program);
    let line = line.replacen(" repro.c", &format!(" {STRICT} repro.c"), 1);
    Outcome::of(
        Command::new("timeout").args(["60", "sh", "-c", &line]).current_dir(scratch.path("")),
    )
}

/// Pastes the line that ends the program's opening comment.
pub fn as_its_header_says(program: &str) -> Outcome {
    beside(program, program.split_once(" */").unwrap().0.lines().last().unwrap())
}

/// The reproducer in the bug report for a cause.
pub fn reproducer(target: &str, id: &str, more: &[&str]) -> String {
    let report =
        pwconform(["explain", id, "--target", target, "--format", "markdown"].iter().chain(more))
            .exits(0);
    report.stdout.split_once("```c\n").unwrap().1.rsplit_once("```").unwrap().0.into()
}

fn preloading(program: &str, library: &str) -> Outcome {
    beside(program, &format!("cc repro.c -o repro -pthread && LD_PRELOAD='{library}' ./repro"))
}

/// The program, if it fails on its own target and passes on the drop-in.
fn proven(name: &str, program: &str, is_about_data: bool) -> Result<String, String> {
    let (wrong, lines) = (as_its_header_says(program), program.lines().count());
    let right = preloading(program, library().to_str().unwrap());
    let holds = [wrong.code, right.code] == [due(program, 1), due(program, 0)]
        && (wrong.code == 2 || wrong.stdout.contains("expected "))
        && (lines <= 60 || !is_about_data);
    let told = |it: Outcome| format!("exit {}: {}{}", it.code, it.stdout, it.stderr);
    holds.then(|| program.into()).ok_or_else(|| {
        format!("{name}, {lines} lines\n{}\n{}\n{program}", told(wrong), told(right))
    })
}

/// `block` is a cause as a baseline holds it.
fn of_cause(target: &str, block: &str) -> Result<String, String> {
    let id = block.lines().next().unwrap();
    let program = reproducer(target, id, &[]);
    let witness = block.lines().filter_map(|line| line.strip_prefix("witness "));
    let is_data =
        |line: &&str| ["passwd ", "group ", "open "].iter().any(|it| line.starts_with(it));
    let (data, steps): (Vec<_>, Vec<_>) = witness.partition(is_data);
    let is_staged = |step: &str| ["fault=", "threads", "soak"].iter().any(|it| step.contains(it));
    let is_about_data = !data.is_empty() && matches!(steps[..], [step] if !is_staged(step));
    proven(&format!("{id} in {target}"), &program, is_about_data)
}

/// The program for the fixture's cause. A fault that only alters a known cause has none of its own,
/// and gets the program for its finding.
fn of_fixture(demand: &Demand) -> Result<String, String> {
    let scratch = Scratch::new();
    let target = scratch.faulty(&demand.name);
    let run = |words: &[&str]| pwconform(words.iter().chain(&["--target", &target]));
    let findings = run(&["check", "--filter", &demand.filter, "--format", "json"]).findings();
    // What is new in a known cause's witness is in no case.
    let own = findings.iter().filter(|it| {
        it["rule"] == *demand.rule && !it["case"].as_str().unwrap().starts_with("baseline/")
    });
    let finding = own.min_by_key(|it| it["known"] == true).ok_or(&*demand.name)?;
    let [case, rule, function, id] =
        ["case", "rule", "function", "cause"].map(|key| finding[key].as_str().unwrap());
    let program = match finding["known"] == true {
        true => run(&["repro", case, "--rule", rule, "--function", function]).exits(0).stdout,
        false => reproducer(&target, id, &["--filter", &demand.filter]),
    };
    proven(&demand.name, &program, demand.is_about_data && !case.starts_with("login/"))
}

/// Takes every eighth fixture. `PWCONFORM_WHOLE_SUITE=1` takes all, and the causes of nss_wrapper.
#[test]
#[ignore = "a long sweep"]
fn every_cause_and_fixture_has_a_short_program_that_fails_there_and_passes_on_the_drop_in() {
    if !have(is_recorded_system(), "Debian 12's libcs") || !has_seccomp() {
        return;
    }
    let mut causes = Vec::new();
    let is_due = |it: &&str| (*it != "nss-wrapper" || whole_suite()) && installed(it);
    for target in LIBCS.into_iter().filter(is_due) {
        let words = ["check", "--target", target, "--filter", "basics/sysconf", "--format", "json"];
        let libc = pwconform(words).json()["libc"].as_str().unwrap().replace(' ', "-");
        // `snapshots.rs` holds each of these to its libc.
        match fs::read_to_string(in_package(&format!("corpus/baselines/{libc}.baseline"))) {
            Ok(text) => {
                causes.extend(text.split("\ncause ").skip(1).map(|it| (target, it.to_owned())))
            }
            Err(_) => leave_out(&format!("the causes of {libc}, which has no baseline")),
        }
    }
    let mut results = on_each_core(&causes, |(target, cause)| of_cause(target, cause));
    let step = if whole_suite() { 1 } else { 8 };
    let fixtures: Vec<_> = Demand::faulty().into_iter().step_by(step).collect();
    results.extend(on_each_core(&fixtures, of_fixture));
    let failures: Vec<_> = results.iter().filter_map(|it| it.clone().err()).collect();
    assert!(failures.is_empty(), "{} fail:\n{}", failures.len(), failures.join("\n\n"));
    // nss_wrapper has many of glibc's causes, which would count twice.
    let counts = |at: usize| causes.get(at).is_none_or(|(target, _)| *target != "nss-wrapper");
    let programs: Vec<_> = results
        .into_iter()
        .flatten()
        .enumerate()
        .filter(|it| counts(it.0))
        .map(|it| it.1)
        .collect();
    let median = |wanted: fn(&&String) -> bool| {
        let mut lengths: Vec<_> =
            programs.iter().filter(wanted).map(|it| it.lines().count()).collect();
        lengths.sort();
        lengths[lengths.len() / 2]
    };
    // A daemon, a cancelled thread or a full heap takes some 20 to 100 lines to stage.
    let plain = median(|it| {
        !["play_nscd(", "pthread_cancel(", "starve("].iter().any(|name| it.contains(name))
    });
    let all = median(|_| true);
    tell(&format!(
        "{} programs: median {all} lines, and {plain} without those stages",
        programs.len()
    ));
    assert!(causes.len() > 20 && plain <= 40);
    // Most of the long ones are for real libcs, so a sample of the fixtures has a higher median.
    assert!(all <= 40 || !whole_suite());
}

/// The fault is in fgetpwent alone, so the program needs no namespace.
#[rstest]
#[case::same_fault("PW(c)->pw_shell[3] = 0;", 1)]
#[case::half_fix("PW(c)->pw_shell = \"/bin/shh\";", 1)]
#[case::entry_lost("miss(c);", 1)]
#[case::fixed("(void)0;", 0)]
fn only_the_right_answer_passes(#[case] change: &str, #[case] code: i32) {
    let scratch = Scratch::new();
    let case = scratch.write(
        "a.case",
        "pwconform-case 1\npasswd a:x:1:1::/:/bin/sh\\c\nopen passwd\nfgetpwent\n",
    );
    let program = pwconform(["repro", &case, "--target", "reference:musl"]).exits(0).stdout;
    assert!(!program.contains("unshare") && program.lines().count() <= 30, "{program}");
    if host_is_glibc() {
        scratch.with_fault(&format!("real(c); if (PW(c)) {change}"));
        preloading(&program, &scratch.path("fault.so")).exits(code);
    }
}

#[test]
fn a_program_that_cannot_stage_its_files_exits_2() {
    let scratch = Scratch::new();
    let arguments = ["repro", "basics/miss", "--rule", "miss-keeps-errno"];
    if host_is_glibc() {
        let source = scratch.write("repro.c", pwconform(arguments).exits(0).stdout);
        let refuse = scratch.compile("refuse", "cc", in_package("tests/support/refuse.c"));
        let program = scratch.compile("repro", "cc", source);
        for call in ["unshare", "mount"] {
            Outcome::of(Command::new(&refuse).args([call, "--", &program])).exits(2);
        }
    }
}

#[rstest]
fn the_build_line_works_for(#[values("archive", "exec", "rootfs")] kind: &str) {
    let scratch = Scratch::new();
    if !host_is_glibc() || (kind != "archive" && !installed("musl")) {
        return;
    }
    let target = match kind {
        "archive" => {
            let fault = "real(c); if (PW(c) && *PW(c)->pw_shell) PW(c)->pw_shell[1] = 0;";
            let object = scratch.compile("mine.o", "cc -c", scratch.fault_source(fault));
            let archive = scratch.path("libmine.a");
            Outcome::of(Command::new("ar").args(["rcs", &archive, &object])).exits(0);
            format!("cc:cc {archive}")
        }
        "exec" => {
            let source = in_package("probe/probe.c");
            format!("exec:env {}", scratch.compile("probe", "musl-gcc -pthread", source))
        }
        _ => {
            let loader = format!("lib/ld-musl-{}.so.1", std::env::consts::ARCH);
            fs::create_dir_all(scratch.path("tree/lib")).unwrap();
            fs::copy(format!("/{loader}"), scratch.path(&format!("tree/{loader}"))).unwrap();
            format!("rootfs:{}", scratch.path("tree"))
        }
    };
    let case =
        scratch.write("a.case", "pwconform-case 1\npasswd a:x:1:1::/:/bin/sh\\c\ngetpwuid 1\n");
    let program = pwconform(["repro", &case, "--target", &target]).exits(0).stdout;
    as_its_header_says(&program).exits(due(&program, 1));
}

#[test]
fn hostile_bytes_stay_data_and_the_program_is_short() {
    let scratch = Scratch::new();
    let case = scratch.write(
        "*?.case",
        "pwconform-case 1\npasswd a*/\"??/\\\\:x:1:1:%n\\x1b\\xff1:/*:/sh\\c\ngetpwuid 1\n",
    );
    let text = pwconform(["repro", &case, "--target", "reference"]).exits(0).stdout;
    assert!(text.bytes().all(|byte| byte == b'\n' || (b' '..=b'~').contains(&byte)), "{text}");
    assert!(text.lines().count() <= 60, "{text}");
    let line = format!("cc -trigraphs repro.c && LD_PRELOAD='{}' ./a.out", library().display());
    beside(&text, &line).exits(due(&text, 0));
}

#[test]
fn a_case_that_the_target_gets_right_gives_a_program_that_fails_where_it_goes_wrong() {
    let scratch = Scratch::new();
    let program =
        pwconform(["repro", "shipped/relibc-miss", "--target", "reference"]).exits(0).stdout;
    let faulty = scratch.faulty("contract/miss-is-enoent");
    preloading(&program, "").exits(due(&program, 0));
    preloading(&program, faulty.trim_start_matches("preload:")).exits(due(&program, 1));
}
