//! NSS modules with `daemon=` and `file=`, on the module and the daemon of `tests/modules/daemon/`.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use rstest::rstest;

use crate::repro::{as_its_header_says, reproducer};
use crate::support::{
    Outcome, PROGRAM, Scratch, allows, check, check_json, has_seccomp, host_is_glibc, in_package,
    tell,
};

const FOLDER: &str = "/var/lib/pwconform-test";
const CONFIGURATION: &str = "/etc/pwconform-test/server.conf";
const SOCKET: &str = "/run/pwconform-test/socket";
const USERS: &str = "passwd a:x:1001:1001:g:/h:/bin/sh\npasswd b:x:1002:1001:g:/h:/bin/sh";

/// A built daemon, and the modules that ask it.
struct Fixture {
    scratch: Scratch,
    server: String,
}

impl Fixture {
    /// `None` if this machine cannot run a daemon.
    fn new() -> Option<Self> {
        if !host_is_glibc() || !allows("namespace") {
            tell("a daemon needs glibc and a namespace");
            return None;
        }
        let scratch = Scratch::new();
        let server = scratch.compile("server", "cc", in_package("tests/modules/daemon/server.c"));
        Some(Self { scratch, server })
    }

    fn library(&self, variant: &str) -> String {
        let compiler = format!("cc -shared -fPIC -DVARIANT={variant}");
        let source = in_package("tests/modules/daemon/client.c");
        self.scratch.compile(&format!("{variant}.so"), &compiler, source)
    }

    fn target_with(&self, variant: &str, command: &str) -> String {
        format!(
            "nss:{} passwd={FOLDER}/passwd group={FOLDER}/group file={CONFIGURATION}={} daemon='{command}'",
            self.library(variant),
            self.scratch.write("source.conf", FOLDER)
        )
    }

    fn target(&self, variant: &str) -> String {
        self.target_with(variant, &format!("{} {CONFIGURATION}", self.server))
    }

    fn case(&self, steps: &str) -> String {
        self.scratch.case("a.case", &format!("{USERS}\n{}", steps.replace("; ", "\n")))
    }

    /// How many processes of the machine run this daemon.
    fn servers(&self) -> usize {
        let is_server = |process: &fs::DirEntry| {
            let words = fs::read(process.path().join("cmdline")).unwrap_or_default();
            words.starts_with(self.server.as_bytes())
        };
        fs::read_dir("/proc").unwrap().flatten().filter(is_server).count()
    }

    /// Waits up to a minute for the number of those processes to be as wanted.
    fn wait_for_servers(&self, is_wanted: fn(usize) -> bool) {
        let is_done = |_| {
            thread::sleep(Duration::from_millis(10));
            is_wanted(self.servers())
        };
        assert!((0..6000).any(is_done), "{} processes of the daemon", self.servers());
    }
}

#[rstest]
fn a_lawful_client_passes_every_outage_and_nothing_is_left(
    #[values(("correct", "detach"), ("keeps_connection", ""))] variant: (&str, &str),
) {
    let Some(fixture) = Fixture::new() else { return };
    let command = format!("{} {CONFIGURATION} {}", fixture.server, variant.1);
    let outcome = check(&fixture.target_with(variant.0, &command), &["--filter", "daemon/"])
        .exits(0)
        .prints("4 cases")
        .prints(SOCKET);
    assert!(!outcome.stdout.contains("not run"), "{}", outcome.stdout);
    assert_eq!(fixture.servers(), 0);
    assert!([FOLDER, CONFIGURATION, SOCKET].iter().all(|path| !Path::new(path).exists()));
}

#[rstest]
#[case::absent_is_miss("absent_is_miss", "error-reported/no-daemon", "A fault=daemon:stopped")]
#[case::gives_up(
    "gives_up",
    "recovers-after-error/after-no-daemon",
    "A fault=daemon:stopped; A; A"
)]
#[case::raises_sigpipe("raises_sigpipe", "no-crash/daemon-restart", "A; A fault=daemon:restarted")]
#[case::never_reconnects(
    "never_reconnects",
    "recovers-after-error/after-daemon-restart",
    "A; A fault=daemon:restarted; A; A"
)]
#[case::loses_position(
    "loses_position",
    "error-reported/daemon-restart",
    "getpwent_r; getpwent_r all fault=daemon:restarted"
)]
#[case::trusts_length("trusts_length", "error-reported/daemon-cut", "A fault=daemon:cut:27")]
#[ignore = "waits for hangs"]
#[case::waits_for_ever("waits_for_ever", "no-hang/daemon-cut", "A fault=daemon:cut:2")]
fn a_faulty_client_has_a_cause_whose_program_fails_there_and_passes_on_a_lawful_one(
    #[case] variant: &str,
    #[case] id_start: &str,
    #[case] steps: &str,
) {
    let Some(fixture) = Fixture::new() else { return };
    let (target, baseline) = (fixture.target(variant), fixture.scratch.path("baseline"));
    let case = fixture.case(&steps.replace('A', "getpwnam_r \"a\""));
    let ids = check_json(&target, &[&case, "--save-baseline", &baseline]).exits(0).new_ids();
    assert!(matches!(&ids[..], [id] if id.starts_with(id_start)), "{ids:?}");

    let program = reproducer(&target, &ids[0], &["--baseline", &baseline]);
    as_its_header_says(&program).exits(1).prints("expected ");
    let faulty = fixture.scratch.path(&format!("{variant}.so"));
    as_its_header_says(&program.replace(&faulty, &fixture.library("keeps_connection"))).exits(0);
    fixture.wait_for_servers(|count| count == 0);
}

#[test]
fn a_daemon_that_fails_has_its_output_shown_and_cannot_write_the_machine() {
    let Some(fixture) = Fixture::new() else { return };
    let (case, elsewhere) = (fixture.case("getpwuid_r 1001"), Scratch::new());
    let with = |command: &str| check(&fixture.target_with("correct", command), &[&case]);
    with(&fixture.server).refuses(&["ended before it answered", "no configuration", "status: 3"]);
    with("true").refuses(&["left no process"]);
    let script = fixture.scratch.write("script", format!("touch {}", elsewhere.path("file")));
    with(&format!("sh {script}")).refuses(&["Read-only"]);

    let once = format!("mkdir /run/once && {} {CONFIGURATION}", fixture.server);
    let case = fixture.case("getpwuid_r 1001; getpwuid_r 1001 fault=daemon:restarted");
    check(&fixture.target_with("correct", &once), &[&case])
        .refuses(&["started again", "/run/once"]);
}

#[test]
fn a_slow_daemon_is_waited_for_even_if_the_module_takes_its_absence_for_a_miss() {
    let Some(fixture) = Fixture::new() else { return };
    let command = format!("sleep 0.5; exec {} {CONFIGURATION}", fixture.server);
    let target = fixture.target_with("absent_is_miss", &command);
    check(&target, &[&fixture.case("getpwuid_r 1001")]).exits(0);
}

#[test]
fn a_detached_daemon_ends_when_the_harness_is_killed() {
    let Some(fixture) = Fixture::new() else { return };
    let command = format!("trap \"\" TERM; {} {CONFIGURATION} detach", fixture.server);
    let mut harness = Command::new(PROGRAM)
        .args(["fuzz", "--time", "600", "--target", &fixture.target_with("correct", &command)])
        .current_dir(fixture.scratch.path(""))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    fixture.wait_for_servers(|count| count > 0);
    harness.kill().and_then(|()| harness.wait()).unwrap();
    fixture.wait_for_servers(|count| count == 0);
}

#[test]
fn outages_are_reported_as_not_run_without_a_daemon_and_a_daemon_is_refused_under_seccomp() {
    let Some(fixture) = Fixture::new().filter(|_| has_seccomp()) else { return };
    let case = fixture.case("getpwuid_r 1001; restart; getpwuid_r 1001 fault=daemon:stopped");
    check("reference", &[&case]).prints("not an NSS module with `daemon=`");
    check("reference", &["--filter", "daemon/"]).refuses(&["cases one with `daemon=`"]);
    let words = ["check", "--target", &fixture.target("correct")];
    Outcome::of(Command::new(PROGRAM).args(words).env("PWCONFORM_SANDBOX", "seccomp"))
        .refuses(&["`daemon=` needs the namespace sandbox"]);
}

#[test]
fn a_module_whose_daemon_is_down_is_told_its_status_and_its_socket() {
    let Some(fixture) = Fixture::new().filter(|_| has_seccomp()) else { return };
    check(&format!("nss:{} own-data", fixture.library("correct")), &[]).refuses(&[
        "NSS_STATUS_UNAVAIL",
        &format!("connect to {SOCKET}"),
        "add daemon=",
    ]);
}

#[rstest]
fn copies_appear_in_the_sandbox_alone_and_the_paths_that_were_tried_are_named(
    #[values("namespace", "seccomp")] sandbox: &str,
) {
    if !host_is_glibc() || !has_seccomp() || !allows(sandbox) {
        return tell(&format!("no {sandbox} sandbox here"));
    }
    let (scratch, data) = (Scratch::new(), Scratch::new());
    let compiler = format!("cc -shared -fPIC -DVARIANT=correct -DFOLDER='\"{FOLDER}\"'");
    let library = scratch.compile("module.so", &compiler, in_package("tests/modules/module.c"));
    let passwd = data.write("passwd", "ada:x:1001:1001:Ada:/h:/s\n");
    let group = data.write("group", "crew:x:2001:ada\n");
    let case = scratch.case("a.case", "passwd ada:x:1001:1001::/:/s\ngetpwnam_r \"ada\"");
    let run = |words: String| {
        let words = ["check", &case, "--target", &format!("nss:{library} {words}")];
        Outcome::of(Command::new(PROGRAM).args(words).env("PWCONFORM_SANDBOX", sandbox))
    };
    let files = format!("file={FOLDER}/passwd={passwd} file={FOLDER}/group={group}");
    for copies in [files, format!("file={FOLDER}={}", data.path(""))] {
        run(format!("own-data {copies}")).exits(0).prints("1 user and 1 group of its own");
    }
    assert!(!Path::new(FOLDER).exists());

    run("passwd=/var/lib/elsewhere/passwd".into()).refuses(&[&format!("{FOLDER}/passwd")]);
    run("own-data file=/a=/no/such".into()).refuses(&["cannot read /no/such"]);
    run("own-data file=/a".into()).refuses(&["file=PATH=SOURCE"]);
    run(format!("passwd=/a/b file=/a/b={passwd}")).refuses(&["already provides /a/b"]);
}
