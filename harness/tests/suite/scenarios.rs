//! Tests of `pwconform run`: each scenario sets up what it describes, and the way that the program
//! ends is passed on to the caller.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Outcome, PROGRAM, Scratch, allows, has_seccomp, in_package, pwconform, tell};

/// Runs a shell script in a scenario.
fn shell(scenario: &str, script: &str) -> Outcome {
    Outcome::of(
        Command::new(PROGRAM)
            .args(["run", "--scenario", scenario, "--", "sh", "-c", script])
            .envs([("USER", "me"), ("LOGNAME", "me")]),
    )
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
#[case("unknown-uid", "! id -un && id -gn && getent passwd bo && test -z \"$USER$LOGNAME\"")]
#[case("ordinary", "id -un && id -gn && getent passwd $(id -u) | grep -q ':Ada Lovelace:'")]
#[case("unknown-gid", "id -un && ! id -gn")]
#[case("long-group-line", "test $(getent group $(id -g) | wc -c) -gt 65536")]
#[case("unreadable-passwd", "test -e /etc/passwd && ! cat /etc/passwd && ! id -un && id -gn")]
#[case("unknown-supplementary-gid", "id -G | grep -qw 4999 && ! id -Gn && id -gn")]
#[case(
    "duplicates",
    "test $(grep -c \"^$(id -un):\" /etc/passwd) = 2 && test $(id -u alias) = $(id -u)"
)]
#[case("large-uid", "test $(id -u) = 3000000000 && id -un")]
#[case("name-with-space", "test \"$(id -un)\" = 'ada lovelace'")]
#[case("empty-gecos", "getent passwd $(id -u) | grep -q '::/home'")]
#[case("gecos-with-commas", "getent passwd $(id -u) | grep -q ',Room 1,'")]
#[case("plus-and-comments", "grep -qx + /etc/passwd && grep -q '^#' /etc/group && id -un")]
#[case("not-utf8", "id -un | od -An -tx1 | grep -q '6a f6 72 67'")]
#[case("no-terminal", "! logname && ! tty && test -z \"$LOGNAME\" && ! (: </dev/tty)")]
fn a_scenario_is_what_it_says(#[case] scenario: &str, #[case] script: &str) {
    if has_seccomp() {
        shell(scenario, script).exits(0);
    }
    pwconform(["run", "--list"]).exits(0).prints(scenario);
}

#[rstest]
fn own_files_are_seen_and_never_changed_and_the_rest_stays_visible(
    #[values(&[][..], &["unshare", "mount"][..])] refused: &[&str],
) {
    if !has_seccomp() {
        return;
    }
    let scratch = Scratch::new();
    let text = "zed:x:4321:77::/:/bin/sh\n";
    let before = fs::read("/etc/passwd").unwrap();
    let passwd = scratch.write("passwd", text);
    let group = scratch.write("group", "zeds:x:77:\n");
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

#[test]
fn all_gives_each_scenario_the_same_input_and_a_row() {
    let scratch = Scratch::new();
    let all = |script: &str| {
        let mut command = Command::new(PROGRAM);
        command.args(["run", "--scenario", "all", "--", "sh", "-c", script]);
        Outcome::of(command.stdin(fs::File::open(scratch.write("input", "hello\n")).unwrap()))
    };
    let table = all("test $(cat) = hello").exits(0).stdout;
    assert!(table.starts_with("ordinary ") && table.lines().count() == 21, "{table}");
    let table = all("id -gn").exits(1).prints("FAILED: in 1 of").stdout;
    assert!(
        table.lines().any(|row| row.starts_with("unknown-gid ") && row.contains("exit 1")),
        "{table}"
    );
    all("kill -SEGV $$").exits(1).prints("signal SIGSEGV").prints("on the ordinary database too");
    pwconform(["run", "--scenario", "all", "--", "/no/such"]).refuses(&["cannot run /no/such"]);
}

#[rstest]
fn both_sandboxes_pass_signals_and_endings_on(
    #[values("namespace", "seccomp")] sandbox: &str,
    #[values((Signal::USR1, Some(7), None), (Signal::TERM, None, Some(15)), (Signal::USR2, None, Some(11)), (Signal::KILL, None, Some(9)))]
    fate: (Signal, Option<i32>, Option<i32>),
) {
    if !allows(sandbox) {
        return tell(&format!("no {sandbox} sandbox here"));
    }
    let (signal, code, fatal_signal) = fate;
    let scratch = Scratch::new();
    let mut command = Command::new(PROGRAM);
    let script =
        "ulimit -c 0; trap 'exit 7' USR1; trap 'kill -SEGV $$' USR2; echo ready; read -r never";
    command.args(["run", "--scenario", "ordinary", "--", "sh", "-c", script]);
    command.env("PWCONFORM_SANDBOX", sandbox).env("TMPDIR", scratch.path(""));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let _kept_open = child.stdin.take();
    let mut output = BufReader::new(child.stdout.take().unwrap());
    output.read_line(&mut String::new()).unwrap();
    kill_process(Pid::from_child(&child), signal).unwrap();
    let (sender, ended) = std::sync::mpsc::channel();
    // The output ends only when the program does.
    std::thread::spawn(move || sender.send(output.read_to_end(&mut Vec::new()).is_ok()));
    assert_eq!(ended.recv_timeout(std::time::Duration::from_secs(60)), Ok(true));
    let status = child.wait().unwrap();
    assert_eq!((status.code(), status.signal()), (code, fatal_signal));
}
