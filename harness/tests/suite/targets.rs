//! Tests of each form of `--target` for a libc.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use rstest::rstest;

use crate::support::{
    LIBCS, Outcome, PROGRAM, Scratch, has_program, host_is_glibc, installed, pwconform,
    trace_of_suite,
};

/// The functions that `check` reports as absent from `target`.
fn unsupported(target: &str) -> Vec<String> {
    let findings =
        pwconform(["check", "--target", target, "--filter", "basics/one", "--format", "json"])
            .findings();
    findings
        .iter()
        .filter(|finding| finding["verdict"] == "unsupported")
        .map(|finding| finding["function"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
#[ignore = "a long sweep"]
fn the_probe_gives_the_same_transcripts_as_the_ffi_executor() {
    // The scheduler decides how many answers threads get, and whether a libc meets the end of a bad
    // reply before the daemon has closed it.
    let lines = |target| {
        let trace = trace_of_suite(target);
        trace
            .lines()
            .filter(|line| !line.starts_with("  threads ->") && !line.contains("nscd's reply"))
            .map(String::from)
            .collect::<Vec<_>>()
    };
    let (ffi, probe) = (lines("host"), lines("cc:cc"));
    assert_eq!(ffi.iter().zip(&probe).find(|(one, other)| one != other), None);
    assert_eq!(ffi.len(), probe.len());
}

#[rstest]
#[case::glibc("host", "cc -pthread")]
#[case::static_musl("musl", "musl-gcc -static")]
#[case::dietlibc("dietlibc", "diet gcc -pthread")]
fn the_printed_probe_builds_without_warnings_or_flags_and_runs_through_exec(
    #[case] libc: &str,
    #[case] compiler: &str,
) {
    if installed(libc) {
        let scratch = Scratch::new();
        let probe = scratch.compile(
            "probe",
            &format!("{compiler} -O2"),
            scratch.write("probe.c", pwconform(["probe-source"]).exits(0).stdout),
        );
        let findings = |target: &str| {
            pwconform(["check", "--target", target, "--filter", "syntax/no-f", "--format", "json"])
                .exits(0)
                .findings()
        };
        assert_eq!(findings(&format!("exec:env '{probe}'")), findings(libc));
    }
}

#[test]
fn absent_functions_are_unsupported_and_a_namesake_with_another_signature_is_absent() {
    if installed("musl") && installed("dietlibc") {
        let mut absent = unsupported("cc:musl-gcc -static");
        absent.sort();
        assert_eq!(absent, ["fgetgrent_r", "fgetpwent_r", "getgrent_r", "getpw", "getpwent_r"]);
        assert!(unsupported("dietlibc").contains(&"fgetpwent_r".into()));
    }
}

#[test]
fn a_function_that_nothing_defines_is_unsupported() {
    assert!(unsupported("cc:cc -Dgetgrouplist=no_such_function").contains(&"getgrouplist".into()));
}

#[test]
#[ignore = "a long sweep"]
fn a_cached_probe_is_rebuilt_when_the_library_under_it_changes() {
    let scratch = Scratch::new();
    let hint = |value: i32| {
        let source = scratch.write("hint.c", format!("long __sysconf(int);\nlong sysconf(int name) {{ return name == 70 ? {value} : __sysconf(name); }}\n"));
        let target = format!("cc:cc {}", scratch.compile("hint.o", "cc -c", source));
        let mut command = Command::new(PROGRAM);
        Outcome::of(
            command
                .args(["trace", "basics/sysconf", "--target", &target, "--functions", "all"])
                .env("XDG_CACHE_HOME", scratch.path("cache")),
        )
        .exits(0)
    };
    if host_is_glibc() {
        hint(111).prints("-> 111");
        hint(222).prints("-> 222");
    }
}

#[test]
#[ignore = "a long sweep"]
fn rootfs_follows_absolute_links_within_the_image() {
    if installed("musl") {
        let (scratch, name) =
            (Scratch::new(), format!("lib/ld-musl-{}.so.1", std::env::consts::ARCH));
        fs::create_dir(scratch.path("lib")).unwrap();
        Outcome::of(Command::new("cp").args([format!("/{name}"), scratch.path("only-in-here.so")]))
            .exits(0);
        symlink("/only-in-here.so", scratch.path(&name)).unwrap();
        pwconform([
            "check",
            "--target",
            &format!("rootfs:{}", scratch.path("")),
            "--filter",
            "syntax/no-f",
        ])
        .exits(0)
        .prints("musl 1.");
    }
}

#[test]
fn rootfs_runs_glibc_through_its_own_loader() {
    if host_is_glibc() {
        pwconform(["check", "--target", "rootfs:/", "--filter", "basics/"])
            .exits(0)
            .prints("glibc 2.");
    }
}

#[test]
fn a_probe_from_before_fences_still_runs_and_they_are_reported_as_not_run() {
    let scratch = Scratch::new();
    let source = pwconform(["probe-source"]).exits(0).stdout.replace("FENCES = 1", "FENCES = 0");
    let probe = scratch.compile("probe", "cc -pthread", scratch.write("probe.c", source));
    pwconform(["check", "--target", &format!("exec:{probe}"), "buffers/fenced-group"])
        .exits(0)
        .prints("not run: fenced calls");
}

#[test]
fn a_missing_libc_is_named_with_its_package() {
    for (target, package) in LIBCS[1..].iter().zip(["musl-tools", "dietlibc-dev"]) {
        Outcome::of(
            Command::new(PROGRAM).args(["check", "--target", target]).env("PATH", "/nonexistent"),
        )
        .refuses(&[&format!("apt install {package}")]);
    }
}

#[test]
fn a_target_that_cannot_start_says_why() {
    let scratch = Scratch::new();
    let check = |target: &str| pwconform(["check", "--target", target]);
    check("preload:/no/such.so").refuses(&["cannot preload /no/such.so"]);
    check(&format!("preload:{}", scratch.write("text.so", "not a library")))
        .refuses(&["did not load the library"]);
    check("cc:no-such-compiler").refuses(&["cannot run the compiler `no-such-compiler`"]);
    check("cc:cc --no-such-flag").refuses(&["cannot build", "no-such-flag"]);
    check("exec:/no/such/probe").refuses(&["cannot run /no/such/probe"]);
    check("exec:yes").refuses(&["does not speak the probe's protocol"]);
    check(&format!("rootfs:{}", scratch.path(""))).refuses(&["holds no glibc or musl"]);
}

#[test]
fn a_compilers_own_words_stay_together_and_its_libraries_follow_the_probe() {
    let scratch = Scratch::new();
    let wrapper =
        scratch.write("zig", "[ \"$1 $2 $3\" = '-m ziglang cc' ] && shift 3 && exec cc \"$@\"");
    let archive = crate::drop_in::library().with_extension("a");
    let target = format!("cc:env A=b.so sh {wrapper} -m ziglang cc {} -ldl -lm", archive.display());
    let json = pwconform(["check", "--target", &target, "basics/miss", "--format", "json"])
        .exits(0)
        .json();
    assert_eq!((&json["libc"], &json["baseline"]), (&"libpwgrp_c.a".into(), &().into()));
}

#[test]
fn a_library_with_glibcs_fault_does_not_get_glibcs_baseline() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let object = scratch.compile("mine.o", "cc -c", scratch.fault_source("real(c);"));
        Outcome::of(Command::new("ar").args(["rcs", &scratch.path("libmine.a"), &object])).exits(0);
        let target = format!("cc:cc {}", scratch.path("libmine.a"));
        pwconform(["check", "--target", &target, "basics/miss"])
            .exits(1)
            .prints("\nlibmine.a: 27 functions, 1 case");
        pwconform(["check", "--target", "cc:cc -lm", "basics/miss"]).exits(0).prints("glibc 2.");
    }
}

#[test]
fn a_probe_that_cannot_link_threads_passes_on_what_the_linker_said() {
    pwconform(["check", "--target", "cc:cc -Wl,--wrap=pthread_join", "threads/getpwnam_r"])
        .prints("__wrap_pthread_join");
}

#[rstest]
#[case::absent(
    "#define getpwuid_r hidden\n#include_next <pwd.h>\n#undef getpwuid_r",
    "getpwuid_r",
    "violation"
)]
#[case::other_type(
    "#define getpw hidden\n#include_next <pwd.h>\n#undef getpw\nint getpw(int, char *);",
    "getpw",
    "hazard"
)]
fn a_function_that_its_header_does_not_declare_rightly_is_a_cause(
    #[case] header: &str,
    #[case] function: &str,
    #[case] verdict: &str,
) {
    let scratch = Scratch::new();
    // The altered header applies only in strict ISO C mode, so that the probe, which is GNU C,
    // still builds.
    scratch.write("pwd.h", format!("#pragma GCC system_header\n#ifdef __STRICT_ANSI__\n{header}\n#else\n#include_next <pwd.h>\n#endif\n"));
    let target = format!("cc:cc -I{}", scratch.path(""));
    if host_is_glibc() {
        let causes =
            pwconform(["check", "--target", &target, "--filter", "headers/", "--format", "json"])
                .exits(1)
                .new_causes();
        let [cause] = &causes[..] else { panic!("{causes:#?}") };
        assert_eq!(
            (&cause["functions"], &cause["verdict"]),
            (&vec![function].into(), &verdict.into())
        );
        let program =
            pwconform(["repro", "headers/declarations", "--target", &target]).exits(0).stdout;
        crate::repro::as_its_header_says(&program).exits(1);
        crate::repro::as_its_header_says(&program.replace(&scratch.path(""), "/")).exits(0);
    }
}

#[test]
#[ignore = "a long sweep"]
fn the_probe_runs_for_aarch64_under_an_emulator() {
    let scratch = Scratch::new();
    if has_program("aarch64-linux-gnu-gcc") && has_program("qemu-aarch64") {
        let probe = scratch.compile(
            "probe",
            "aarch64-linux-gnu-gcc -static -pthread -Wl,--no-warnings",
            crate::support::in_package("probe/probe.c"),
        );
        let check = |filter| {
            pwconform([
                "check",
                "--target",
                &format!("exec:qemu-aarch64 {probe}"),
                "--filter",
                filter,
            ])
        };
        check("syntax/").exits(0).prints("known causes");
        check("faults/getpwnam_r").exits(0);
        // The emulator's own memory grows with each thread.
        check("process/short-threads").exits(0);
    }
}
