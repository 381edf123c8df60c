//! Tests that both sandboxes work without root, and that an interrupted run leaves nothing behind.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use crate::support::{
    Outcome, PROGRAM, Scratch, allows, has_seccomp, pwconform, tell, whole_suite,
};

fn machine_files() -> Vec<Option<Vec<u8>>> {
    ["/etc/passwd", "/etc/group", "/etc/nsswitch.conf", "/var/run/utmp"]
        .iter()
        .map(|path| fs::read(path).ok())
        .collect()
}

#[rstest]
#[ignore = "a long sweep"]
#[case::like_docker(&["unshare", "mount"], if whole_suite() { "" } else { "faults/" })]
#[case::like_ubuntu_24_04(&["mount"], "login/")]
fn seccomp_is_chosen_when_namespaces_are_refused_and_finds_the_same(
    #[case] refused: &[&str],
    #[case] filter: &str,
) {
    if has_seccomp() {
        let scratch = Scratch::new();
        let before = machine_files();
        let arguments = ["check", "--format", "json", "--filter", filter];
        let usual = pwconform(arguments).exits(0);
        let restricted = Outcome::of(scratch.refusing(refused).args(arguments)).exits(0);
        assert_eq!(
            (&restricted.json()["sandbox"], &restricted.json()["not_run"]),
            (&"seccomp".into(), &serde_json::json!([]))
        );
        assert!(usual.findings() == restricted.findings());
        assert!(before == machine_files());
    }
}

#[test]
fn without_seccomp_faults_are_reported_as_not_run() {
    let scratch = Scratch::new();
    let outcome = Outcome::of(scratch.refusing(&["seccomp"]).args([
        "check",
        "faults/getpwnam",
        "basics/miss",
    ]));
    if outcome.stderr.contains("no sandbox works") {
        return tell("a user without root gets no namespace here");
    }
    outcome.exits(0).prints("not run: injected faults").prints("(faults/getpwnam)");
}

#[test]
fn with_no_sandbox_it_says_what_to_enable() {
    let scratch = Scratch::new();
    Outcome::of(scratch.refusing(&["unshare", "seccomp"]).arg("check")).refuses(&[
        "no sandbox works here",
        "user namespaces",
        "seccomp user notification",
    ]);
}

#[test]
fn a_target_that_does_not_read_the_staged_files_is_refused() {
    let scratch = Scratch::new();
    let blind = scratch.with_fault("if (c->shape == SYSCONF) real(c);");
    pwconform(["check", "--target", &blind]).refuses(&["marker entry"]);
}

/// How many processes have `mark` in their environment.
fn marked(mark: &str) -> usize {
    let has = |entry: &fs::DirEntry| {
        fs::read(entry.path().join("environ"))
            .is_ok_and(|text| String::from_utf8_lossy(&text).contains(mark))
    };
    fs::read_dir("/proc").unwrap().flatten().filter(has).count()
}

/// Waits up to a minute for `holds` to be true.
fn eventually(what: &str, holds: impl Fn() -> bool) {
    for _ in 0..3000 {
        if holds() {
            return;
        }
        thread::sleep(Duration::from_millis(20));
    }
    panic!("never: {what}");
}

/// Returns a command for the program that SIGINT can end. That must hold even if the tests run as a
/// background job, which starts with SIGINT ignored.
fn interruptible() -> Command {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:")).unwrap();
    if u64::from_str_radix(ignored.trim(), 16).unwrap() & (1 << (Signal::INT.as_raw() - 1)) == 0 {
        return Command::new(PROGRAM);
    }
    let mut command = Command::new("env");
    command.args(["--default-signal=INT", PROGRAM]);
    command
}

#[rstest]
fn an_interrupted_run_leaves_nothing_behind(
    #[values("namespace", "seccomp")] sandbox: &str,
    #[values(Signal::INT, Signal::TERM, Signal::KILL)] signal: Signal,
) {
    if !allows(sandbox) {
        return tell(&format!("no {sandbox} sandbox here"));
    }
    let scratch = Scratch::new();
    let temporary = Scratch::new();
    let mark = temporary.path("");
    let good = "pwconform-baseline 3\nend\n";
    let baseline = scratch.write("baseline", good);
    let mounts = fs::read("/proc/self/mounts").unwrap();
    // The library marks that it has been called and then hangs, so the signal arrives during a
    // call.
    let sign = scratch.path("called");
    let target = scratch
        .with_fault(&format!("if (c->id == 7) for (mkdir({sign:?}, 0700);;) pause(); real(c);"));
    let case = scratch.case("a.case", "getgrgid 7");
    let mut command = interruptible();
    command.args(["check", "--target", &target, "--save-baseline", &baseline, &case]);
    let mut child = command
        .env("TMPDIR", &mark)
        .env("PWCONFORM_SANDBOX", sandbox)
        .stdout(Stdio::null())
        .process_group(0)
        .spawn()
        .unwrap();
    eventually("the call starts", || fs::exists(&sign).unwrap());
    assert!(marked(&mark) >= 3);
    if signal == Signal::INT {
        kill_process_group(Pid::from_child(&child), signal)
    } else {
        kill_process(Pid::from_child(&child), signal)
    }
    .unwrap();
    assert_eq!(child.wait().unwrap().code(), None);
    eventually("every process ends", || marked(&mark) == 0);
    assert_eq!(fs::read_dir(&mark).unwrap().count(), 0);
    assert_eq!(
        (fs::read(baseline).unwrap(), fs::read("/proc/self/mounts").unwrap()),
        (good.into(), mounts)
    );
}

#[test]
fn seccomp_is_not_chosen_where_a_childs_memory_cannot_be_read() {
    let scratch = Scratch::new();
    let mut command = scratch.refusing(&["unshare"]);
    // The kernel denies access to a process whose user may not read its executable.
    fs::set_permissions(scratch.path("pwconform"), PermissionsExt::from_mode(0o111)).unwrap();
    if has_seccomp() {
        Outcome::of(command.arg("check")).refuses(&["the memory of a child cannot be read"]);
    }
}
