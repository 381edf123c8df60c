//! Compiles and runs reproducers. Each must fail on its faulty library and pass on the reference.
//! They share no code with the harness, so this also confirms what the baselines hold.

use std::fs;
use std::path::Path;
use std::process::Command;

use rstest::rstest;

use crate::drop_in::library;
use crate::faults::Demand;
use crate::support::{
    LIBCS, Outcome, Scratch, allows, has_seccomp, have, host_is_glibc, in_package, installed,
    is_recorded_system, leave_out, on_each_core, pwconform, sample, tell, whole_suite,
};

/// Every program must compile with these flags.
const STRICT_FLAGS: &str = "-Wall -Wextra -Werror";

/// Returns the exit status to expect from `program`: `code`, or else 2 if the program needs a
/// namespace and this machine refuses them.
pub fn due(program: &str, code: i32) -> i32 {
    let cannot_run = program.contains("unshare(") && !allows("namespace");
    if cannot_run {
        tell("namespaces are refused here, so a reproducer could only decline to run");
    }
    if cannot_run { 2 } else { code }
}

/// Saves `program` as `repro.c` in a new folder, and runs a command line there.
fn run_beside(program: &str, command: &str) -> Outcome {
    let scratch = Scratch::new();
    scratch.write("repro.c", program);
    let command = command.replacen(" repro.c", &format!(" {STRICT_FLAGS} repro.c"), 1);
    Outcome::of(
        Command::new("timeout").args(["60", "sh", "-c", &command]).current_dir(scratch.path("")),
    )
}

/// Builds and runs the program by the command that ends its opening comment.
pub fn as_its_header_says(program: &str) -> Outcome {
    let (opening_comment, _) = program.split_once(" */").unwrap();
    run_beside(program, opening_comment.lines().last().unwrap())
}

/// Returns the reproducer in the bug report for a cause.
pub fn reproducer(target: &str, id: &str, more_arguments: &[&str]) -> String {
    let arguments = ["explain", id, "--target", target, "--format", "markdown"];
    let report = pwconform(arguments.iter().chain(more_arguments)).exits(0);
    let program = report.stdout.split_once("```c\n").unwrap().1.split_once("\n```\n").unwrap().0;
    // As the report's reader would, put back the folders of the target's files.
    let words = target.split([' ', ':', '=', '"', '\'']).filter(|word| word.starts_with('/'));
    let here = std::env::current_dir().unwrap();
    words.map(Path::new).chain([&*here]).fold(format!("{program}\n"), |program, path| {
        let name = path.file_name().unwrap_or_default().display();
        program.replace(&format!("/path/to/{name}"), path.to_str().unwrap())
    })
}

/// Builds the program for the host, and runs it with `library` preloaded.
pub fn run_with_preload(program: &str, library: &str) -> Outcome {
    run_beside(program, &format!("cc repro.c -o repro -pthread && LD_PRELOAD='{library}' ./repro"))
}

/// Returns the first line that has a second statement, or a statement behind its `if` or loop.
fn crowded_line(program: &str) -> Option<&str> {
    // Lines with literals are left out, since a case's data can look like anything.
    program.lines().filter(|line| !line.contains('"')).find(|line| {
        let code = line.split("/*").next().unwrap().trim();
        let controls = ["if (", "for (", "while ("].iter().any(|head| code.starts_with(head));
        if controls { code.ends_with(';') } else { code.matches(';').count() > 1 }
    })
}

/// Checks that the program fails on its own target, passes on the drop-in, and is laid out well.
fn check_program(name: &str, program: &str) -> Result<(), String> {
    if let Some(line) = crowded_line(program) {
        return Err(format!("{name} has more than one statement in: {line}"));
    }
    let on_target = as_its_header_says(program);
    let on_drop_in = run_with_preload(program, library().to_str().unwrap());
    // The drop-in reads no nsswitch.conf, so it cannot pass a program that stages one.
    let passes_on_drop_in = on_drop_in.code == due(program, 0) || program.contains("nsswitch_conf");
    let explains_itself = on_target.code == 2 || on_target.stdout.contains("expected ");
    if on_target.code == due(program, 1) && passes_on_drop_in && explains_itself {
        return Ok(());
    }
    let describe = |run: Outcome| format!("exit {}: {}{}", run.code, run.stdout, run.stderr);
    Err(format!("{name}\n{}\n{}\n{program}", describe(on_target), describe(on_drop_in)))
}

/// Checks the program for a fixture's cause. A fault that only alters a known cause has no cause
/// of its own, so the program for its finding is checked.
fn check_fixture(fixture: &Demand) -> Result<(), String> {
    let scratch = Scratch::new();
    let target = scratch.faulty(&fixture.name);
    let run = |words: &[&str]| pwconform(words.iter().chain(&["--target", &target]));
    let findings = run(&["check", "--filter", &fixture.filter, "--format", "json"]).findings();
    // A finding in a known cause's witness belongs to no case that `repro` could be given.
    let candidates = findings.iter().filter(|finding| {
        finding["rule"] == *fixture.rule
            && !finding["case"].as_str().unwrap().starts_with("baseline/")
    });
    let finding =
        candidates.min_by_key(|finding| finding["known"] == true).ok_or(&*fixture.name)?;
    let [case, rule, function, id] =
        ["case", "rule", "function", "cause"].map(|key| finding[key].as_str().unwrap());
    let program = if finding["known"] == true {
        run(&["repro", case, "--rule", rule, "--function", function]).exits(0).stdout
    } else {
        reproducer(&target, id, &["--filter", &fixture.filter])
    };
    check_program(&fixture.name, &program)
}

/// Returns the ids of the causes in the baseline that is shipped for `target`. `snapshots.rs`
/// checks that the libc has exactly these.
fn shipped_causes(target: &str) -> Vec<String> {
    let words = ["check", "--target", target, "--filter", "basics/sysconf", "--format", "json"];
    let libc = pwconform(words).json()["libc"].as_str().unwrap().replace(' ', "-");
    let Ok(text) = fs::read_to_string(in_package(&format!("corpus/baselines/{libc}.baseline")))
    else {
        leave_out(&format!("the causes of {libc}, which has no baseline"));
        return Vec::new();
    };
    text.lines().filter_map(|line| line.strip_prefix("cause ")).map(String::from).collect()
}

/// Takes a sample of the causes and of the fixtures. `PWCONFORM_WHOLE_SUITE=1` takes all, and the
/// causes of nss_wrapper.
#[test]
#[ignore = "a long sweep"]
fn every_cause_and_fixture_has_a_program_that_fails_there_and_passes_on_the_drop_in() {
    if !have(is_recorded_system(), "Debian 12's libcs") || !has_seccomp() {
        return;
    }
    let mut causes = Vec::new();
    for target in LIBCS {
        if (target != "nss-wrapper" || whole_suite()) && installed(target) {
            causes.extend(shipped_causes(target).into_iter().map(|id| (target, id)));
        }
    }
    assert!(causes.len() > 20);
    let mut results = on_each_core(&sample(causes, 16), |(target, id)| {
        check_program(&format!("{id} in {target}"), &reproducer(target, id, &[]))
    });
    results.extend(on_each_core(&sample(Demand::faulty(), 4), check_fixture));
    let failures: Vec<_> = results.into_iter().filter_map(Result::err).collect();
    assert!(failures.is_empty(), "{} fail:\n{}", failures.len(), failures.join("\n\n"));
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
    assert!(!program.contains("unshare"), "{program}");
    assert_eq!(crowded_line(&program), None);
    if host_is_glibc() {
        scratch.with_fault(&format!("real(c); if (PW(c)) {change}"));
        run_with_preload(&program, &scratch.path("fault.so")).exits(code);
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
fn bytes_that_mean_something_in_c_stay_data() {
    let scratch = Scratch::new();
    let case = scratch.write(
        "*?.case",
        "pwconform-case 1\npasswd a*/\"??/\\\\:x:1:1:%n\\x1b\\xff1:/*:/sh\\c\ngetpwuid 1\n",
    );
    let text = pwconform(["repro", &case, "--target", "reference"]).exits(0).stdout;
    assert!(text.bytes().all(|byte| byte == b'\n' || (b' '..=b'~').contains(&byte)), "{text}");
    let line = format!("cc -trigraphs repro.c && LD_PRELOAD='{}' ./a.out", library().display());
    run_beside(&text, &line).exits(due(&text, 0));
}

#[test]
fn a_case_that_the_target_gets_right_gives_a_program_that_fails_where_it_goes_wrong() {
    let scratch = Scratch::new();
    let program =
        pwconform(["repro", "shipped/relibc-miss", "--target", "reference"]).exits(0).stdout;
    let faulty = scratch.faulty("contract/miss-is-enoent");
    run_with_preload(&program, "").exits(due(&program, 0));
    run_with_preload(&program, faulty.trim_start_matches("preload:")).exits(due(&program, 1));
}
