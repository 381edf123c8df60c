//! Tests that a broken libc cannot hang pwconform, crash it or exhaust its memory.

use std::process::Command;

use rstest::rstest;

use crate::support::{
    Outcome, PROGRAM, Scratch, host_is_glibc, in_package, pwconform, whole_suite, with_fake_clock,
};

const ENDLESS_ENUMERATION: &str = "real(c); if (c->shape == NEXT && !c->result && c->status != ERANGE) \
                            behind(c->group ? \"setgrent\" : \"setpwent\"), real(c);";
const ENDLESS_MEMBERS: &str = "static char *list[1 << 22]; real(c); \
                               if (!*list) for (int i = 0; i < (1 << 22) - 1; i++) list[i] = \"member\"; \
                               if (GR(c) && !c->reentrant && members(GR(c)) > 1) GR(c)->gr_mem = list;";
const ENDLESS_STRING: &str = "static char text[1 << 26]; real(c); \
                              if (IS(c, \"getpwuid\") && PW(c) && !*PW(c)->pw_gecos) \
                              PW(c)->pw_dir = *text ? text : memset(text, 'x', sizeof text - 1);";
const HANGS: &str = "while (IS(c, \"getgrgid\")) pause(); real(c);";
const EATS_MEMORY: &str =
    "while (IS(c, \"getgrgid\")) memset(malloc(1 << 20), 1, 1 << 20); real(c);";
const TAKES_512_MIB_AND_HANGS: &str = "static void *volatile taken; real(c); \
                                       if (c->id == 7) memset(taken = malloc(1 << 29), 1, 1 << 29), pause();";

/// Returns the `--target` value for the host's libc with this fault. If `probe` is true, the C
/// probe makes the calls.
fn target(scratch: &Scratch, fault: &str, probe: bool) -> String {
    let preloaded = scratch.with_fault(fault);
    if !probe {
        return preloaded;
    }
    let probe = scratch.compile("probe", "cc -O1 -pthread", in_package("probe/probe.c"));
    format!("exec:env LD_PRELOAD={} {probe}", scratch.path("fault.so"))
}

/// The C probe enforces its own limits, so each fault is tested both with and without it.
#[rstest]
#[case::walk(ENDLESS_ENUMERATION, "getpwent")]
#[case::members(ENDLESS_MEMBERS, "getgrnam")]
#[case::string(ENDLESS_STRING, "getpwuid")]
#[case::hang(HANGS, "getgrgid")]
#[case::memory(EATS_MEMORY, "getgrgid")]
#[ignore = "a long sweep"]
fn a_check_stays_under_1_gb_and_names_the_function(
    #[case] fault: &str,
    #[case] function: &str,
    #[values(false, true)] probe: bool,
) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let target = target(&scratch, fault, probe);
        let mut command = Command::new("time");
        command.args(["--quiet", "--format=%M", "--output", &scratch.path("peak"), PROGRAM]);
        let outcome = Outcome::of(command.args([
            "check",
            "--format",
            "json",
            "--target",
            &target,
            "--filter",
            if whole_suite() { "" } else { "basics/" },
        ]))
        .exits(1);
        let kib: usize =
            std::fs::read_to_string(scratch.path("peak")).unwrap().trim().parse().unwrap();
        let causes = outcome.new_causes();
        assert!(kib < 1_000_000, "{kib} KiB, {:?}", outcome.new_ids());
        assert!(
            causes
                .iter()
                .any(|cause| cause["functions"].as_array().unwrap().contains(&function.into()))
        );
    }
}

#[test]
fn clearing_a_huge_buffer_is_lawful() {
    let scratch = Scratch::new();
    let case = scratch.write(
        "a.case",
        "pwconform-case 1\npasswd a:x:1:1::/:/s\ngetpwuid_r 1 size=2147483648\ngetpwuid_r 1\n",
    );
    if host_is_glibc() {
        let target =
            scratch.with_fault("if (c->reentrant) memset(c->buffer, 0, c->size); real(c);");
        pwconform(["check", "--target", &target, &case]).exits(0);
    }
}

#[test]
fn a_libc_that_logs_to_the_terminal_does_not_seem_to_hang() {
    let scratch = Scratch::new();
    let case = scratch.write(
        "a.case",
        "pwconform-case 1\npasswd a:x:1:1::/:/s\nlogin terminal=0,1,2\ngetpwuid 1\n",
    );
    if host_is_glibc() {
        let target = scratch.with_fault(
            "if (isatty(2)) fprintf(stderr, \"%500000s\", \"\"); errno = c->errno_before; real(c);",
        );
        pwconform(["check", "--target", &target, &case]).exits(0);
    }
}

/// Runs `check --time 5` on 12 cases, which is more than can start at once. Each case takes 10 s by
/// the fake clock.
fn check_with_5_seconds(scratch: &Scratch, fault: &str, options: &[&str]) -> Outcome {
    let case = |index| {
        scratch
            .case(&format!("{index}.case"), &format!("group a:x:1:\ngetgrgid 1\ngetgrgid {index}"))
    };
    let cases: Vec<_> = (1..=12).map(case).collect();
    let target = scratch.with_fault(fault);
    let words = ["check", "--target", &target, "--time", "5"]
        .into_iter()
        .chain(options.iter().copied())
        .chain(cases.iter().map(String::as_str));
    with_fake_clock(10_000, &words.collect::<Vec<_>>())
}

/// The seventh case fails, when the time is long past.
#[test]
fn a_libc_that_fails_after_the_time_is_given_up_too() {
    if host_is_glibc() {
        let fault = r#"real(c); if (c->id == 7) abort(); errno = c->errno_before;"#;
        check_with_5_seconds(&Scratch::new(), fault, &["--no-baseline"])
            .exits(1)
            .prints("violation[no-crash/process-SIGABRT/unexplained]")
            .prints("the time ran out before all was explained");
    }
}

#[test]
fn a_slow_libc_that_has_failed_is_given_up_and_the_report_says_so() {
    if host_is_glibc() {
        // With a baseline, its witnesses would use up the time before a case had failed.
        check_with_5_seconds(
            &Scratch::new(),
            "real(c); if (c->id == 1) abort();",
            &["--no-baseline"],
        )
        .exits(1)
        .prints("violation[no-crash/process-SIGABRT/unexplained]")
        .prints("not run: the time ran out");
    }
}

#[test]
fn a_slow_libc_that_has_not_failed_gets_all_the_time_that_it_takes() {
    if host_is_glibc() {
        check_with_5_seconds(&Scratch::new(), "real(c);", &[])
            .exits(0)
            .prints("12 cases, 24 calls");
    }
}

#[test]
fn making_room_for_all_that_a_bad_reply_claims_is_no_crash() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let fault = "real(c); if (IS(c, \"getgrnam\")) for (;;) *(void *volatile *)&c->result = memset(malloc(1 << 20), 1, 1 << 20);";
        let lines = "nscd group a:x:1:b\ngetgrgid 1\ngetgrnam \"a\" fault=reply:length:0:-1";
        let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
        let target = scratch.with_fault(fault);
        pwconform(["check", "--target", &target, &case])
            .exits(0)
            .prints("past the bound on memory");
    }
}

#[test]
fn a_call_that_is_ended_at_the_bound_on_memory_says_so() {
    let scratch = Scratch::new();
    let fault = r#"if (IS(c, "getgrnam")) for (;;) *(void *volatile *)&c->result = memset(malloc(1 << 20), 1, 1 << 20); real(c);"#;
    let case = scratch.write("a.case", "pwconform-case 1\ngroup a:x:1:b\ngetgrnam \"a\"\n");
    pwconform(["check", "--target", &scratch.with_fault(fault), &case])
        .exits(1)
        .prints("SIGKILL\n  bound     pwconform kills a process that takes over 256 MiB\n");
}

#[rstest]
fn the_bound_on_memory_holds_wherever_a_call_is_made(
    #[values("in-child", "in-thread", "at-thread-exit", "at-exit")] context: &str,
    #[values(false, true)] probe: bool,
) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let case = scratch.case("a.case", &format!("{context} getgrgid 7"));
        let target = target(&scratch, TAKES_512_MIB_AND_HANGS, probe);
        pwconform(["trace", "--target", &target, &case]).prints("SIGKILL");
    }
}

#[test]
fn the_bound_on_memory_holds_under_a_wrapper_that_forks() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let target = target(&scratch, TAKES_512_MIB_AND_HANGS, true);
        let wrapped = target.replace("exec:", "exec:timeout 600 ");
        let case = scratch.case("a.case", "getgrgid 7");
        pwconform(["trace", "--target", &wrapped, &case]).prints("SIGKILL");
    }
}

/// The 64 KiB leak exceeds the memory limit during the run that confirms a leak. The 1 MiB leak
/// exceeds it before that run.
#[rstest]
fn a_leak_that_passes_the_bound_on_memory_is_a_leak_and_no_crash(
    #[values(1 << 16, 1 << 20)] bytes: usize,
) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let target = scratch.with_fault(&format!(
            r#"static void *volatile lost; real(c);
               if (IS(c, "getgrgid")) memset(lost = malloc({bytes}), 1, {bytes});"#
        ));
        let case = scratch
            .write("a.case", "pwconform-case 1\ngroup a:x:1:b\nsoak rounds=400 getgrgid 1\n");
        let outcome = pwconform(["check", "--format", "json", "--target", &target, &case]);
        assert_eq!(outcome.exits(1).new_ids(), ["no-memory-growth/many-calls"]);
    }
}

/// A libc may start processes: dietlibc's threads are processes. Here the fault forks a child that
/// holds a lock for as long as it lives, so the call after the restart aborts if the child
/// survives.
#[rstest]
fn what_a_process_has_started_ends_with_it(#[values(false, true)] probe: bool) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let lock = scratch.write("lock", "");
        let fault = format!(
            r#"int file = c->id == 7 ? open({lock:?}, O_RDONLY) : -1, waits = 0, flock(int, int);
               while (file >= 0 && flock(file, LOCK_EX | LOCK_NB)) if (usleep(10000), ++waits == 200) abort();
               if (file >= 0 && !fork()) for (;;) pause();
               close(file), errno = c->errno_before, real(c);"#
        );
        let lines = "passwd a:x:7:1::/:/s\ngetpwuid 7\nrestart\ngetpwuid 7";
        let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
        pwconform(["check", "--target", &target(&scratch, &fault, probe), &case]).exits(0);
    }
}
