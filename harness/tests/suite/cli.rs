//! Tests of the command line: output, exit codes, and the messages for bad input.

use std::process::{Command, Stdio};

use rstest::rstest;

use crate::support::{Outcome, PROGRAM, Scratch, host_is_glibc, pwconform};

#[test]
fn glibcs_errno_on_a_miss_is_found_by_rule_and_known() {
    if host_is_glibc() {
        let findings =
            pwconform(["check", "--filter", "basics/miss", "--format", "json"]).exits(0).findings();
        let finding = findings
            .iter()
            .find(|finding| {
                finding["rule"] == "miss-keeps-errno" && finding["function"] == "getpwnam"
            })
            .unwrap();
        let keys = ["verdict", "expected", "observed"].map(|key| finding[key].as_str().unwrap());
        assert_eq!(
            (keys, &finding["known"]),
            (["violation", "errno unchanged", "errno = 0"], &true.into())
        );
        pwconform(["check", "--filter", "basics/miss", "--verbose"])
            .exits(0)
            .prints("violation[miss-keeps-errno/");
        pwconform(["check", "--filter", "basics/miss", "--no-baseline"]).exits(1);
    }
}

#[test]
#[ignore = "a long sweep"]
fn json_is_the_same_from_run_to_run() {
    let run = || pwconform(["check", "--format", "json"]).exits(0);
    let first = run();
    assert_eq!(first.json()["format_version"], 1);
    assert!(first.stdout == run().stdout);
}

#[test]
fn a_finding_reads_like_a_diagnostic_with_one_for_each_cause() {
    let outcome = pwconform([
        "check",
        "--target",
        "reference:musl",
        "--no-baseline",
        "syntax/no-final-newline",
    ])
    .exits(1);
    let expected = r#"hazard[last-line-kept/no-final-newline]: getgrouplist grants a group that the user is not in
  impact    identity
  when      the file has no final newline
"#;
    assert_eq!(
        outcome.prints(expected).stdout.matches("[last-line-kept/no-final-newline]").count(),
        1
    );
}

#[test]
fn a_passing_check_counts_the_known_causes_by_impact_and_verbose_gives_each_in_full() {
    let check =
        |more: &[&str]| pwconform(["check", "--filter", "ids/"].iter().chain(more)).exits(0).stdout;
    let (short, full) = (check(&[]), check(&["--verbose"]));
    let table = short.lines().filter(|line| line.starts_with("  "));
    let known: usize =
        table.filter_map(|row| row.split_whitespace().nth(1)?.parse::<usize>().ok()).sum();
    assert!(known > 0 && short.contains(&format!("--verbose lists all {known})")), "{short}");
    assert_eq!(full.matches(" (known)\n").count(), known, "{full}");
}

#[test]
fn junit_and_tap_fail_the_cases_that_have_new_findings_and_escape_what_they_quote() {
    let scratch = Scratch::new();
    let bad = scratch.write(
        "a#<b>.case",
        "pwconform-case 1\npasswd a:x:1:1::/:<&\\x1b]]>\\c\ngetpwuid 1\ngetpw 1\n",
    );
    let run = |format| {
        pwconform([
            "check",
            "--target",
            "reference:musl",
            "--no-baseline",
            "--format",
            format,
            &bad,
            "basics/miss",
        ])
        .exits(1)
        .stdout
    };
    let xml = run("junit");
    let document = roxmltree::Document::parse(&xml).unwrap();
    let count = |tag| document.descendants().filter(|node| node.has_tag_name(tag)).count();
    assert_eq!([count("testcase"), count("failure"), count("skipped")], [3, 1, 1], "{xml}");
    assert!(
        document
            .descendants()
            .any(|node| node.text().is_some_and(|text| text.contains(r#""<&\x1b]]>""#))),
        "{xml}"
    );
    let tap = run("tap");
    let results: Vec<_> = tap.lines().filter(|line| !line.starts_with('#')).collect();
    let failed = format!("not ok 1 - {}", bad.replace('#', "\\#"));
    assert_eq!(
        results,
        [
            "TAP version 13",
            "1..3",
            &failed,
            "ok 2 - basics/miss",
            "ok 3 - functions/getpw # SKIP unsupported"
        ]
    );
}

#[rstest]
#[case::empty("", 1, "the file is empty")]
#[case::no_header("passwd a\n", 1, "expected `pwconform-case 1`")]
#[case::newer("pwconform-case 2\n", 1, "format version 2 is unknown")]
#[case::no_call("pwconform-case 1\npasswd a\n", 2, "makes no call")]
#[case::unknown_step(
    "pwconform-case 1\n\ngetpwname \"a\"\n",
    3,
    "unknown step or function `getpwname`"
)]
#[case::unquoted("pwconform-case 1\ngetpwnam ada\n", 2, "takes one name, in quotes")]
#[case::open_quote("pwconform-case 1\ngetpwnam \"ada\n", 2, "a quote is not closed")]
#[case::nul_in_key("pwconform-case 1\ngetpwnam \"\\0\"\n", 2, "cannot hold a NUL")]
#[case::escape("pwconform-case 1\npasswd a\\q\n", 2, "unknown escape `\\q`")]
#[case::open_run("pwconform-case 1\npasswd {3*a\n", 2, "is not closed")]
#[case::huge_run("pwconform-case 1\npasswd {60000000*ab}\n", 2, "more than 64 MiB")]
#[case::large_id("pwconform-case 1\ngetpwuid 4294967296\n", 2, "from 0 to 4294967295")]
#[case::option("pwconform-case 1\ngetpwuid 1 size=4\n", 2, "does not take `size=4`")]
#[case::closed_stream("pwconform-case 1\nfgetpwent\n", 2, "stream 0 is not open")]
#[case::late_file("pwconform-case 1\nask\npasswd a\n", 3, "come before the steps")]
#[case::control_bytes("pwconform-case 1\n\x1b[2J\n", 2, "`\\x1b[2J`")]
fn a_broken_case_file_is_named_with_its_line_and_cause(
    #[case] text: &str,
    #[case] line: usize,
    #[case] cause: &str,
) {
    let scratch = Scratch::new();
    pwconform(["check", &scratch.write("bad.case", text)])
        .refuses(&[&format!("bad.case:{line}: "), cause]);
}

#[test]
fn a_case_file_may_have_a_byte_order_mark_and_crlf_but_no_other_encoding() {
    let (scratch, text) = (Scratch::new(), "pwconform-case 1\npasswd é:x:1:1::/:/s\ngetpwuid 1\n");
    let trace = |bytes: &[u8]| {
        pwconform(["trace", &scratch.write("a.case", bytes), "--target", "reference"])
    };
    trace(format!("\u{feff}{}", text.replace('\n', "\r\n")).as_bytes())
        .exits(0)
        .prints(r#"getpwuid(1) -> "\xc3\xa9:x:1:1::/:/s""#);
    trace(&text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
        .refuses(&["a.case:1: the file is UTF-16"]);
    trace(&text.chars().map(|letter| letter as u8).collect::<Vec<_>>())
        .refuses(&["a.case:2: byte 0xe9 is not UTF-8"]);
}

#[test]
fn what_cannot_run_exits_2_and_says_why() {
    pwconform(["check", "--target", "glibc"])
        .refuses(&["unknown target `glibc`", "preload:LIB.so"]);
    pwconform(["check", "--filter", "no such case"]).refuses(&["no case has `no such case`"]);
    pwconform(["check", "absent.case"]).refuses(&["cannot read absent.case"]);
    pwconform(["repro", "basics/absent"]).refuses(&["neither a case file nor"]);
    pwconform(["check", "--format", "yaml"]).refuses(&["yaml"]);
}

#[test]
fn rules_have_sources_and_help_has_examples() {
    pwconform(["rules"])
        .exits(0)
        .prints("violation[miss-keeps-errno]: A non-reentrant lookup")
        .prints("source    POSIX.1-2017 getgrgid, getgrnam, getpwnam, getpwuid, RETURN VALUE");
    for command in [
        "check",
        "recheck",
        "explain",
        "fuzz",
        "repro",
        "diff",
        "report",
        "run",
        "rules",
        "probe-source",
        "trace",
    ] {
        pwconform([command, "--help"]).exits(0).prints(&format!("\n  pwconform {command} "));
    }
}

#[test]
fn colour_follows_the_terminal_and_no_color() {
    let coloured = |variables: &[(&str, &str)]| {
        Outcome::of(Command::new(PROGRAM).arg("rules").env_clear().envs(variables.iter().copied()))
            .stdout
            .contains('\x1b')
    };
    assert!(
        !coloured(&[])
            && coloured(&[("CLICOLOR_FORCE", "1")])
            && !coloured(&[("CLICOLOR_FORCE", "1"), ("NO_COLOR", "1")])
    );
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut child = Command::new(PROGRAM)
        .args(["check", "--filter", "basics/"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[rstest]
#[case::many_steps(&"replace passwd {60000000*a}\n".repeat(170))]
#[case::many_strings(&format!("putgrent \"g\" \"x\" 1{}\n", " \"{60000000*a}\"".repeat(300)))]
#[case::many_lines("passwd {60000000*\\n}\nask\n")]
#[case::many_members("putgrent \"g\" \"x\" 1 members=\"{30000000,a}\"\n")]
fn a_small_case_file_that_spells_too_much_is_refused_within_2_gb(#[case] lines: &str) {
    let scratch = Scratch::new();
    let case = scratch.write("large.case", format!("pwconform-case 1\n{lines}"));
    let script = "ulimit -v 2000000 && exec \"$0\" check \"$1\"";
    Outcome::of(Command::new("sh").args(["-c", script, PROGRAM, &case]))
        .refuses(&["large.case:", "limit of 160 MiB"]);
}

#[test]
fn a_place_that_cannot_be_written_is_named_before_the_run() {
    Outcome::of(Command::new(PROGRAM).arg("check").env("TMPDIR", "/no/such"))
        .refuses(&["TMPDIR, which is /no/such"]);
    for path in ["/no/such/baseline", "/"] {
        pwconform(["check", "--target", "exec:false", "--save-baseline", path])
            .refuses(&[&format!("cannot write {path}")]);
    }
}

#[test]
#[ignore = "a long sweep"]
fn a_slow_target_is_not_silent_in_a_log() {
    let scratch = Scratch::new();
    let case =
        scratch.write("a.case", format!("pwconform-case 1\n{}", "getgrgid 424\n".repeat(55)));
    let target = scratch.with_fault("if (c->id == 424) usleep(200000); real(c);");
    if host_is_glibc() {
        let stderr = pwconform(["check", "--target", &target, &case]).stderr;
        assert!(
            stderr.contains("0 of 1 cases") || stderr.contains("starting the target"),
            "{stderr}"
        );
    }
}
