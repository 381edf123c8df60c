//! Tests of `pwconform run`: each scenario sets up what it describes, and the way that the program
//! ends is passed on to the caller.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{
    Outcome, PROGRAM, Scratch, allows, has_program, has_seccomp, host_is_glibc, in_package,
    pwconform, tell,
};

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
#[case("ordinary", "test \"$USER $LOGNAME\" = \"$(id -un) $(id -un)\"")]
#[case("directory-user", "id -Gn $(id -un) | grep -w crew && ! grep \"^$(id -un):\" /etc/passwd")]
#[case("members-not-listed", "id -G $(id -un) | grep -w 4050 && getent group crew | grep ':$'")]
#[case("malformed-id", "head -1 /etc/passwd | grep '^empty:x::' && ! id empty && id -un")]
#[case("digits-name", "grep \"^$(id -u):x:432\" /etc/passwd && id -un | grep -v '[0-9]'")]
#[case("group-named-like-user", "id -Gn $(id -un) | grep -x \"users $(id -un) crew\"")]
#[case("short-lines", "head -1 /etc/passwd | grep -v : && grep -x '[a-z]*:x' /etc/group && id -un")]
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
    assert!(table.starts_with("ordinary ") && table.lines().count() == 28, "{table}");
    let table = all("id -gn").exits(1).prints("FAILED: in 1 of").stdout;
    assert!(
        table.lines().any(|row| row.starts_with("unknown-gid ") && row.contains("exit 1")),
        "{table}"
    );
    assert_eq!(table.matches("A correct program").count(), 1, "{table}");
    assert!(table.contains("or says \"no such group\" and exits."), "{table}");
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

/// Runs a program in every scenario, with these flags.
fn in_all(flags: &[&str], program: &[&str]) -> Outcome {
    pwconform([&["run", "--scenario", "all"], flags, &["--"], program].concat())
}

/// The scenarios whose rows hold `text`.
fn rows_with<'a>(table: &'a str, text: &str) -> Vec<&'a str> {
    let rows = table.lines().take_while(|row| !row.is_empty()).filter(|row| row.contains(text));
    rows.filter_map(|row| row.split(' ').next()).collect()
}

#[test]
fn a_program_that_parses_the_files_fails_same_output_and_its_twin_passes() {
    if !host_is_glibc() {
        return;
    }
    let scratch = Scratch::new();
    let [by_hand, by_libc] = ["whoami-by-hand", "whoami-by-libc"]
        .map(|name| scratch.compile(name, "cc", in_package(&format!("../examples/{name}.c"))));
    in_all(&["--same-output"], &[&by_libc])
        .exits(0)
        .prints("The output is the same in 14 scenarios");

    let table = in_all(&["--same-output"], &[&by_hand])
        .exits(1)
        .prints("FAILED, line 1 of the output is \"uid ")
        .prints("FAILED, the output lacks line 3, \"group crew\"")
        .prints("A correct program asks the libc for you")
        .stdout;
    let failed = rows_with(&table, "FAILED");
    for scenario in ["directory-user", "members-not-listed", "malformed-id", "short-lines"] {
        assert!(failed.contains(&scenario), "{table}");
    }
    // Where the user is another, so is the output.
    assert!(!failed.contains(&"name-with-space") && !failed.contains(&"long-line"), "{table}");

    let table =
        in_all(&[], &[&by_hand]).exits(0).prints("--same-output makes that a failure").stdout;
    assert_eq!(rows_with(&table, "ok, but"), failed);
}

/// The program prints how many hundreds of bytes it has added to a file. Adding 100 changes that
/// between the two controls, and adding 20 only later, as a clock would.
#[rstest]
fn output_that_varies_by_itself_is_not_compared(#[values(100, 20)] bytes: u32) {
    let scratch = Scratch::new();
    let script = format!("printf %{bytes}s >>\"$0\"; echo $(($(wc -c <\"$0\") / 100))");
    let table = in_all(&["--same-output"], &["sh", "-c", &script, &scratch.path("count")])
        .exits(0)
        .prints("The output varies from run to run, so it was not compared")
        .stdout;
    assert!(rows_with(&table, "output").is_empty(), "{table}");
}

#[test]
fn standard_error_is_not_compared_and_same_output_needs_every_scenario() {
    in_all(&["--same-output"], &["sh", "-c", "echo $$ >&2"]).exits(0).prints("output is the same");
    pwconform(["run", "--scenario", "long-line", "--same-output", "--", "true"])
        .refuses(&["--same-output needs --scenario all"]);
}

#[rstest]
fn a_static_musl_program_sees_the_directory(#[values("namespace", "seccomp")] sandbox: &str) {
    if !allows(sandbox) {
        return tell(&format!("no {sandbox} sandbox here"));
    }
    if !has_program("musl-gcc") {
        return;
    }
    let scratch = Scratch::new();
    let source = in_package("../examples/whoami-by-libc.c");
    let program = scratch.compile("static", "musl-gcc -static", source);
    let [ordinary, directory_user, not_listed] =
        ["ordinary", "directory-user", "members-not-listed"].map(|scenario| {
            let words = ["run", "--scenario", scenario, "--", &program];
            let mut command = Command::new(PROGRAM);
            Outcome::of(command.args(words).env("PWCONFORM_SANDBOX", sandbox)).exits(0).stdout
        });
    assert!(ordinary.ends_with("group crew\n"), "{ordinary}");
    assert_eq!([&directory_user, &not_listed], [&ordinary; 2]);
}

#[rstest]
fn the_staged_files_are_readable_by_all_and_the_program_keeps_its_umask(
    #[values("namespace", "seccomp")] sandbox: &str,
) {
    if !allows(sandbox) {
        return tell(&format!("no {sandbox} sandbox here"));
    }
    let script = "umask 077; exec \"$0\" run --scenario ordinary -- \
        sh -c 'stat -Lc %a /etc /etc/passwd /etc/group /etc/nsswitch.conf; umask'";
    let mut command = Command::new("sh");
    command.args(["-c", script, PROGRAM]).env("PWCONFORM_SANDBOX", sandbox);
    assert_eq!(Outcome::of(&mut command).exits(0).stdout, "755\n644\n644\n644\n0077\n");
}

#[rstest]
fn all_passes_a_signal_on_and_leaves_no_program_running(
    #[values(Signal::TERM, Signal::KILL)] signal: Signal,
) {
    let scratch = Scratch::new();
    let fifo = scratch.path("fifo");
    Outcome::of(Command::new("mkfifo").arg(&fifo)).exits(0);
    let script = "exec >\"$0\"; trap 'echo caught; exit 0' TERM; echo ready; read -r never";
    let mut command = Command::new(PROGRAM);
    command.args(["run", "--scenario", "all", "--", "sh", "-c", script, &fifo]);
    command.env("TMPDIR", scratch.path(""));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let _kept_open = child.stdin.take();
    let mut output = BufReader::new(fs::File::open(&fifo).unwrap());
    output.read_line(&mut String::new()).unwrap();
    kill_process(Pid::from_child(&child), signal).unwrap();
    // The output ends only when the program does.
    let mut rest = String::new();
    output.read_to_string(&mut rest).unwrap();
    assert_eq!(rest, if signal == Signal::TERM { "caught\n" } else { "" });
    assert_eq!(child.wait().unwrap().signal(), Some(signal.as_raw()));
}
