//! Tests of `libpwgrp_c`, preloaded into real programs and linked into one.

use std::os::unix::fs::{PermissionsExt, chown};
use std::path::PathBuf;
use std::process::Command;

use rstest::rstest;

use crate::support::{Outcome, Scratch, has_program, in_package, pwconform, tell};

/// The path of the shared library. Cargo builds it beside the tests, as a development dependency.
pub fn library() -> PathBuf {
    std::env::current_exe().unwrap().with_file_name("libpwgrp_c.so")
}

/// A command of these words, with `PWGRP_PASSWD` and `PWGRP_GROUP` set to files in `scratch`.
fn client(scratch: &Scratch, words: &[&str]) -> Command {
    let (uid, gid) = (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw());
    let members: Vec<_> = (1..=3000).map(|number| format!("m{number}")).collect();
    let passwd = scratch.write(
        "passwd",
        format!(
            "#old:x:7:7::/:/s\nmyself:x:{uid}:{gid}::/:/s\nzed:x:4321:77:Zed Z:/home/zed:/bin/sh"
        ),
    );
    let group = scratch
        .write("group", format!("ours:x:{gid}:\nbig:x:78:{},zed\nzeds:x:77:\n", members.join(",")));
    let mut command = Command::new(words[0]);
    command
        .args(&words[1..])
        .current_dir(scratch.path(""))
        .env("PWGRP_PASSWD", passwd)
        .env("PWGRP_GROUP", group);
    command
}

#[rstest]
#[case::id(&["id", "zed"], "uid=4321(zed) gid=77(zeds) groups=77(zeds),78(big)\n")]
#[case::getent_passwd(&["getent", "passwd"], ":/:/s\nzed:x:4321:77:Zed Z:/home/zed:/bin/sh\n")]
#[case::getent_group(&["getent", "group", "78"], ",m3000,zed\n")]
#[case::ls(&["ls", "-l", "passwd"], " myself ours ")]
#[case::python(&["python3", "-c", "import grp, os, pwd; print(pwd.getpwnam('zed').pw_dir, len(pwd.getpwall()), len(grp.getgrgid(78).gr_mem), os.getgrouplist('zed', 77))"], "/home/zed 2 3001 [77, 78]\n")]
#[case::perl(&["perl", "-e", "$n++ while getgrent; print join ' ', scalar getpwuid(4321), $n, scalar split(' ', (getgrnam 'big')[3])"], "zed 3 3001")]
fn a_real_program_works_with_the_library_preloaded(#[case] words: &[&str], #[case] expected: &str) {
    if has_program(words[0]) {
        // Use the system's own copy, because this user may not be able to reach a version
        // manager's.
        Outcome::of(
            client(&Scratch::new(), words)
                .env("PATH", "/usr/bin:/bin:/usr/local/bin")
                .env("LD_PRELOAD", library()),
        )
        .exits(0)
        .prints(expected);
    }
}

#[test]
fn the_whole_suite_finds_nothing_in_it() {
    let findings = pwconform([
        "check",
        "--target",
        &format!("preload:{}", library().display()),
        "--no-baseline",
        "--format",
        "json",
    ])
    .exits(0)
    .findings();
    // The library does not replace sysconf, so findings about it are the host's.
    assert!(findings.iter().all(|finding| finding["function"] == "sysconf"), "{findings:#?}");
}

/// Builds a C program that calls every function, with the static library. Returns its path.
fn linked(scratch: &Scratch) -> String {
    let archive = library().with_extension("a");
    let compiler = format!("cc -pthread '{}' -ldl -lm", archive.display());
    scratch.compile("client", &compiler, in_package("tests/support/client.c"))
}

#[test]
fn every_function_links_statically_and_runs_clean_under_valgrind() {
    if has_program("valgrind") {
        let scratch = Scratch::new();
        let words = [
            "valgrind",
            "-q",
            "--error-exitcode=9",
            "--leak-check=full",
            "--errors-for-leak-kinds=definite,indirect",
            &linked(&scratch),
            "zed",
        ];
        Outcome::of(&mut client(&scratch, &words))
            .exits(0)
            .prints("zed has uid 4321; 27 functions called");
    }
}

#[test]
fn a_set_id_program_ignores_the_variables() {
    let scratch = Scratch::new();
    let program = linked(&scratch);
    Outcome::of(&mut client(&scratch, &[&program, "zed"])).exits(0);
    if chown(&program, None, Some(4242)).is_err() {
        return tell("only root can make a program set-id to another group");
    }
    std::fs::set_permissions(&program, PermissionsExt::from_mode(0o2755)).unwrap();
    let outcome = Outcome::of(&mut client(&scratch, &[&program, "zed"]));
    match outcome.stdout.contains("set-id") {
        true => drop(outcome.exits(1).prints("no such user")),
        false => tell("set-id bits have no effect in the temporary folder"),
    }
}

#[test]
fn it_exports_the_27_functions_and_calls_none_of_the_hosts() {
    if has_program("nm") {
        let symbols = |flag| {
            Outcome::of(
                Command::new("nm")
                    .args(["--dynamic", "--format=just-symbols", flag])
                    .arg(library()),
            )
            .exits(0)
            .stdout
        };
        let (exported, imported) = (symbols("--defined-only"), symbols("--undefined-only"));
        assert_eq!(exported.lines().count(), 27, "{exported}");
        let of_the_family =
            |symbol: &&str| exported.lines().any(|name| symbol.split('@').next() == Some(name));
        assert_eq!(imported.lines().filter(of_the_family).collect::<Vec<_>>(), [""; 0]);
    }
}
