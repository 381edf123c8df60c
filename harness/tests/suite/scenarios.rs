//! `pwconform run`.

use std::fs;
use std::process::Command;

use rstest::rstest;

use crate::support::{Outcome, PROGRAM, Scratch, has_seccomp, in_package, pwconform};

fn shell(scenario: &str, script: &str) -> Outcome {
    pwconform(["run", "--scenario", scenario, "--", "sh", "-c", script])
}

#[test]
fn a_fixed_buffer_fails_on_a_large_group_and_on_one_that_stands_before_it() {
    let scratch = Scratch::new();
    let program = scratch.compile("fixed", "cc", in_package("../examples/fixed-buffer.c"));
    shell("many-groups", &program).exits(0).prints("my group is");
    for scenario in ["large-group", "large-group-first"] {
        assert!(shell(scenario, &program).exits(1).stderr.contains("getgrgid_r"));
    }
}

#[rstest]
#[case("long-line", "test $(getent passwd $(id -u) | wc -c) -gt 65536")]
#[case("many-groups", "test $(id -G ada | wc -w) -gt 2000")]
#[case("no-passwd", "! test -e /etc/passwd && ! getent passwd root")]
#[case("unknown-uid", "! id -un && ! id -gn && getent passwd bo")]
#[case("plus-and-comments", "grep -qx + /etc/passwd && grep -q '^#' /etc/group && id -un")]
#[case("not-utf8", "id -un | od -An -tx1 | grep -q '6a f6 72 67'")]
#[case("no-terminal", "! logname && ! tty && test -z \"$LOGNAME\" && ! (: </dev/tty)")]
fn a_scenario_is_what_it_says(#[case] scenario: &str, #[case] script: &str) {
    shell(scenario, script).exits(0);
    pwconform(["run", "--list"]).exits(0).prints(scenario);
}

#[rstest]
fn own_files_are_seen_and_never_changed_and_the_rest_stays_visible(
    #[values(&[][..], &["unshare", "mount"][..])] refused: &[&str],
) {
    if !has_seccomp() {
        return;
    }
    let (scratch, text, before) =
        (Scratch::new(), "zed:x:4321:77::/:/bin/sh\n", fs::read("/etc/passwd").unwrap());
    let (passwd, group) = (scratch.write("passwd", text), scratch.write("group", "zeds:x:77:\n"));
    let script = "id zed; ls /etc | wc -l; test -d /proc/1 && echo visible; echo new:x:5:5::/:/s >>/etc/passwd; id -u new; exit 7";
    let outcome = Outcome::of(
        scratch
            .refusing(refused)
            .args(["run", "--passwd", &passwd, "--group", &group, "--", "sh", "-c", script]),
    )
    .exits(7);
    let lines: Vec<_> = outcome.stdout.lines().collect();
    assert_eq!(
        [lines[0], lines[2], lines[3]],
        ["uid=4321(zed) gid=77(zeds) groups=77(zeds)", "visible", "5"]
    );
    assert!(lines[1].parse::<usize>().unwrap() + 5 > fs::read_dir("/etc").unwrap().count());
    assert!(
        fs::read_to_string(passwd).unwrap() == text && fs::read("/etc/passwd").unwrap() == before
    );
}

#[test]
fn a_relative_path_from_etc_leads_to_the_staged_file() {
    Outcome::of(
        Command::new(PROGRAM)
            .args(["run", "--scenario", "large-group", "--", "cat", "./group"])
            .current_dir("/etc"),
    )
    .exits(0)
    .prints("crowd:x:4000");
}

#[test]
fn an_unknown_scenario_or_program_exits_2() {
    shell("absent", "true").refuses(&["unknown scenario `absent`", "large-group"]);
    pwconform(["run", "--scenario", "long-line", "--", "/no/such/program"])
        .refuses(&["cannot run /no/such/program"]);
}
