//! Tests of cases that stage nsswitch.conf and further services.

use std::fs;
use std::process::Command;

use rstest::rstest;

use crate::repro::{as_its_header_says, due, reproducer};
use crate::support::{
    Outcome, Scratch, allows, check, check_json, have, host_is_glibc, installed, is_recorded_system,
};

/// Only the service has `bo`, and nsswitch.conf hides the file's `ada`.
const HIDES_THE_FILES: &str = "passwd ada:x:1:1:A:/h:/s\nservice alpha passwd bo:x:2:2:B:/h:/s\n\
    nsswitch passwd: alpha [NOTFOUND=return] files\ngetpwnam_r \"ada\"\ngetpwnam_r \"bo\"";

/// The command, with a cache of its own.
fn with_own_cache(scratch: &Scratch) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pwconform"));
    command.env("XDG_CACHE_HOME", scratch.path("cache"));
    command
}

/// The line of a trace for each call of getpwnam_r.
fn lookups(trace: &Outcome) -> Vec<&str> {
    trace.stdout.lines().filter(|line| line.contains("getpwnam_r(")).collect()
}

#[rstest]
fn a_service_answers_in_either_sandbox_and_is_gone_after_a_restart(
    #[values("namespace", "seccomp")] sandbox: &str,
) {
    let scratch = Scratch::new();
    let lines = format!(
        "{HIDES_THE_FILES}\nrestart\ngetpwnam_r \"ada\"\nnsswitch passwd: alpha\ngetpwnam_r \"bo\""
    );
    let case = scratch.case("a.case", &lines);
    if host_is_glibc() && have(allows(sandbox), sandbox) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pwconform"));
        let trace = Outcome::of(command.args(["trace", &case]).env("PWCONFORM_SANDBOX", sandbox));
        let found: Vec<_> = lookups(&trace).iter().map(|line| line.contains(":x:")).collect();
        assert_eq!(found, [false, true, true, false], "{}", trace.stdout);
    }
}

#[test]
fn the_partial_merge_of_glibc_is_found_and_its_reproducer_shows_it() {
    const ID: &str = "erange-when-short/small-buffer+merge";
    let scratch = Scratch::new();
    let lines = "group a:x:1:ad,bo\nservice alpha group a:x:1:cy,dee\n\
        nsswitch group: files [SUCCESS=merge] alpha files\ngetgrnam_r \"a\" size=64";
    let case = scratch.case("a.case", lines);
    if have(is_recorded_system(), "Debian 12's glibc") {
        let program = reproducer("host", ID, &["--no-baseline", &case]);
        let run = as_its_header_says(&program);
        assert_eq!(run.code, due(&program, 1), "{}{}\n{program}", run.stdout, run.stderr);
        // Without the service that follows the merge, the same glibc returns ERANGE.
        let sound = program.replace("alpha files", "alpha");
        assert_eq!(as_its_header_says(&sound).code, due(&sound, 0));
    }
}

#[rstest]
fn a_libc_that_ignores_nsswitch_is_held_to_the_files(#[values("reference", "musl")] target: &str) {
    let scratch = Scratch::new();
    let case = scratch.case("a.case", HIDES_THE_FILES);
    if installed(target) {
        let report = check(target, &["--no-baseline", &case]).exits(0).prints("2 calls").stdout;
        assert!(!report.contains("not run"), "{report}");
    }
}

#[test]
fn a_library_may_read_the_files_in_one_function_while_the_libc_asks_services_in_others() {
    let scratch = Scratch::new();
    let reads_only_the_file = r#"
        if (!IS(c, "getpwnam_r")) return real(c);
        FILE *file = fopen("/etc/passwd", "re");
        struct call read = *c;
        read.function = "fgetpwent_r", read.shape = READ, read.file = file;
        do real(&read); while (PW(&read) && strcmp(PW(&read)->pw_name, c->name));
        fclose(file);
        c->result = read.result, c->status = read.status == ENOENT ? 0 : read.status;
        errno = c->errno_before;"#;
    let case = scratch.case("a.case", &format!("{HIDES_THE_FILES}\ngetpwuid_r 1\ngetpwuid_r 2"));
    if host_is_glibc() {
        let report =
            check_json(&scratch.with_fault(reads_only_the_file), &["--no-baseline", &case]);
        // glibc's own getpwuid_r sets errno to 0.
        assert_eq!(report.new_ids(), ["errno-never-zeroed/errno-0"]);
    }
}

#[test]
fn nss_wrapper_is_held_to_the_files_and_the_glibc_under_it_to_the_services() {
    let scratch = Scratch::new();
    let case = scratch.case("a.case", &format!("{HIDES_THE_FILES}\ngetpw 1\ngetpw 2"));
    if installed("nss-wrapper") {
        let ids = check_json("nss-wrapper", &["--no-baseline", &case]).new_ids();
        assert!(!ids.is_empty() && ids.iter().all(|id| !id.contains("nsswitch")), "{ids:?}");
    }
}

#[test]
fn without_a_compiler_the_case_is_reported_as_not_run() {
    let scratch = Scratch::new();
    let case = scratch.case("a.case", HIDES_THE_FILES);
    if host_is_glibc() {
        let mut command = with_own_cache(&scratch);
        let report = Outcome::of(command.env("PATH", "").args(["check", &case, "basics/sysconf"]));
        let report = report.prints("not run").prints("their NSS module cannot be built");
        assert!(report.stdout.contains("`cc`"), "{}", report.stdout);
    }
}

#[test]
fn the_module_is_built_only_when_a_case_needs_it() {
    let scratch = Scratch::new();
    let builds = |case: &str| {
        Outcome::of(with_own_cache(&scratch).args(["trace", case])).exits(0);
        fs::read_dir(scratch.path("cache/pwconform")).map_or(0, Iterator::count)
    };
    assert_eq!(builds("basics/miss"), 0);
    assert_eq!(builds(&scratch.case("a.case", HIDES_THE_FILES)), 1);
}

#[test]
fn what_the_model_cannot_judge_is_reported_as_not_run() {
    let scratch = Scratch::new();
    let odd_line = scratch.case("a.case", &format!("passwd +\n{HIDES_THE_FILES}"));
    let fault = scratch.case("b.case", &format!("{HIDES_THE_FILES} fault=limit"));
    if host_is_glibc() {
        check("host", &[&odd_line, &fault, "basics/sysconf"])
            .prints("only well-formed lines")
            .prints("cannot be combined with a fault");
    }
}
