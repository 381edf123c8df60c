//! Tests that a bug report can be sent as it is.

use std::process::Command;

use rstest::rstest;

use crate::repro::{as_its_header_says, due};
use crate::support::{
    Outcome, Scratch, allows, check, check_json, have, host_is_glibc, installed,
    is_recorded_system, pwconform,
};

const FAILED: &str = "The reproducer was built and run, and failed as it should.";
const PRIVATE: &str = "in private first";
const NUL_AFTER_COMMA: &str = "group b:x:5:a,\\x00,c\ngetgrnam_r \"b\"";

fn report(id: &str, target: &str, more: &[&str]) -> Outcome {
    let words = ["explain", id, "--target", target, "--format", "markdown"];
    pwconform(words.iter().chain(more)).exits(0)
}

/// The report for the first new cause that `lines` show.
fn report_for(scratch: &Scratch, target: &str, lines: &str) -> Outcome {
    let case = scratch.case("a.case", lines);
    let ids = check_json(target, &["--no-baseline", &case]).exits(1).new_ids();
    report(&ids[0], target, &["--no-baseline", &case])
}

fn program(report: &str) -> &str {
    report.split_once("```c\n").unwrap().1.split_once("\n```\n").unwrap().0
}

fn has_debians(libc: &str) -> bool {
    have(is_recorded_system(), "Debian 12's libcs") && installed(libc)
}

#[test]
fn musls_heap_overflow_leads_with_its_crash_in_every_group_function() {
    let scratch = Scratch::new();
    if !has_debians("musl") {
        return;
    }
    let text = report_for(&scratch, "musl", NUL_AFTER_COMMA).prints(PRIVATE).prints(FAILED).stdout;
    assert!(text.lines().next().unwrap().contains(" crashes ("), "{text}");
    // Debian's musl is stripped, and the probe's earlier calls have left their traces on the stack.
    assert!(text.contains("\nat libc.so+0x") && !text.contains("probe"), "{text}");
    let functions = "getgrnam, getgrnam_r, getgrgid, getgrgid_r, getgrent, fgetgrent, getgrouplist";
    assert!(text.contains(&format!("It is in {functions}.")), "{text}");
    assert!(text.contains("getgrnam_r returns an entry for another name"), "{text}");

    let (case, baseline) = (scratch.path("a.case"), scratch.path("musl.baseline"));
    let cause = &check_json("musl", &["--no-baseline", &case]).new_causes()[0];
    assert_eq!((&cause["id"], &cause["impact"]), (&"key-matches/nul".into(), &"memory".into()));
    // Whether an overflow crashes depends on the heap, so a baseline keeps the small witness.
    check("musl", &["--save-baseline", &baseline, &case]).exits(0);
    assert!(!std::fs::read_to_string(baseline).unwrap().contains("SIGSEGV"));
}

/// The library garbles a member of a group whose name has a capital. It also crashes on a large
/// group: for the same reason in the first case, and whatever the name in the second.
#[rstest]
#[case::same_bug("has_capital &&", true)]
#[case::another_bug("", false)]
fn a_crash_leads_only_if_it_needs_the_causes_circumstances(
    #[case] condition: &str,
    #[case] leads: bool,
) {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let target = scratch.with_fault(&format!(
        "real(c); if (!IS(c, \"getgrnam\") || !GR(c)) return; \
         char **members = GR(c)->gr_mem; int count = 0; while (members[count]) count++; \
         int has_capital = strpbrk(GR(c)->gr_name, \"ABCDEFGHIJKLMNOPQRSTUVWXYZ\") != 0; \
         if ({condition} count > 500) *(volatile int *)0 = 0; \
         if (has_capital && count) members[0][0] = '!';"
    ));
    let case = scratch.case("a.case", "group G:x:5:a\ngetgrnam \"G\"");
    let causes = check_json(&target, &[&case]).exits(1).new_causes();
    assert_eq!(causes[0]["id"], "members-exact/upper-case");
    assert_eq!(causes[0]["summary"].as_str().unwrap().contains("crashes"), leads, "{causes:#?}");
}

#[test]
fn a_report_names_the_system_and_has_nothing_that_is_not_for_upstream() {
    if !has_debians("musl") {
        return;
    }
    let query = ["--showformat=${Version}", "--show", "musl"];
    let version = Outcome::of(Command::new("dpkg-query").args(query)).exits(0).stdout;
    let text = report("id-not-invented/empty-id", "musl", &[])
        .prints(&format!("- Package: musl {version}\n"))
        .prints("- Distribution: Debian GNU/Linux 12 (bookworm)\n- Architecture: x86_64\n")
        .prints(PRIVATE)
        .prints("id 0 is root's")
        .stdout;
    for unwanted in ["Upstream", "callers rely", "not tried", "pwgrp", "it also", ":\n```"] {
        assert!(!text.contains(unwanted), "`{unwanted}` in:\n{text}");
    }
}

#[test]
fn a_report_on_a_users_library_has_no_local_path_and_claims_no_package() {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let target =
        scratch.with_fault("real(c); if (IS(c, \"fgetpwent\") && PW(c)) PW(c)->pw_dir[1] = 0;");
    let lines = "passwd a:x:1:1::/home:/bin/sh\nopen passwd\nfgetpwent";
    let text = report_for(&scratch, &target, lines)
        .prints("LD_PRELOAD=/path/to/fault.so")
        .prints(FAILED)
        .stdout;
    // A home that is cut short grants nothing, and so needs no private report.
    for unwanted in [&scratch.path("")[..], "Package", PRIVATE] {
        assert!(!text.contains(unwanted), "`{unwanted}` in:\n{text}");
    }
}

#[test]
fn where_no_standard_applies_the_program_shows_the_libc_at_odds_with_itself() {
    if !has_debians("host") {
        return;
    }
    let text = report("comment-ignored/comment", "host", &[])
        .prints("gets this input right in another function: getgrnam(\"#a\") gives NULL.")
        .stdout;
    let run = as_its_header_says(program(&text)).exits(due(&text, 1));
    if allows("namespace") {
        run.prints("but getgrnam(\"#a\") gives no entry");
    }
}

/// The fault hides from any program that is called `repro`.
#[test]
fn explain_says_when_a_reproducer_does_not_fail() {
    let verdict = "did NOT fail as it should: it exited with status 0";
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let target = scratch.with_fault(
        "extern char *program_invocation_short_name; real(c); \
         if (IS(c, \"fgetpwent\") && PW(c) && strcmp(program_invocation_short_name, \"repro\")) \
         PW(c)->pw_dir[1] = 0;",
    );
    let lines = "passwd a:x:1:1::/home:/bin/sh\nopen passwd\nfgetpwent";
    let outcome = report_for(&scratch, &target, lines).prints(verdict);
    assert!(outcome.stderr.contains(verdict), "{}", outcome.stderr);
}

#[test]
fn explain_says_when_it_cannot_build_a_reproducer() {
    let scratch = Scratch::new();
    // Only the shell is left on the path.
    std::os::unix::fs::symlink("/bin/sh", scratch.path("sh")).unwrap();
    let words = ["explain", "id-not-invented/empty-id", "--target", "reference:musl"];
    Outcome::of(Command::new(crate::support::PROGRAM).args(words).env("PATH", scratch.path("")))
        .exits(0)
        .prints("The reproducer was not run: it does not build here (");
}

#[test]
fn a_stream_shows_a_cause_whose_worst_witness_needs_a_sandbox() {
    if installed("musl") {
        let text = report("last-line-kept/no-final-newline", "musl", &[])
            .prints("# getgrouplist grants")
            .prints(FAILED)
            .stdout;
        assert!(
            program(&text).lines().count() <= 20 && program(&text).contains("fgetpwent("),
            "{text}"
        );
    }
}

#[rstest]
#[case::text("passwd a:x:1:1::/:/bin/sh\\c\nopen passwd\nfgetpwent")]
#[case::id("passwd a:x::1::/:/bin/sh\nopen passwd\nfgetpwent")]
#[case::members("group a:x:1:ann,bo\\c\nopen group\nfgetgrent")]
fn a_bug_that_one_read_of_a_stream_shows_has_a_program_of_one_screen(#[case] lines: &str) {
    let scratch = Scratch::new();
    if !installed("musl") {
        return;
    }
    let case = scratch.case("a.case", lines);
    let program = pwconform(["repro", &case, "--target", "musl"]).exits(0).stdout;
    assert!(program.lines().count() <= 24, "{program}");
    as_its_header_says(&program).exits(1).prints("expected ");
    if host_is_glibc() {
        let source = scratch.write("repro.c", &program);
        Outcome::of(&mut Command::new(scratch.compile("repro", "cc", source))).exits(0);
    }
}
