//! Tests of nscd, cancellation, exhausted memory, and a libc that damages its own process.

use std::process::Command;

use rstest::rstest;

use crate::support::{
    Outcome, PROGRAM, Scratch, allows, has_seccomp, have, host_is_glibc, in_package, pwconform,
};

fn check(target: &str, more: &[&str]) -> Outcome {
    pwconform(["check", "--format", "json", "--target", target].iter().chain(more))
}

#[rstest]
fn the_host_gets_its_answer_from_the_staged_daemon(
    #[values("namespace", "seccomp")] sandbox: &str,
    #[values("host", "cc:cc")] target: &str,
) {
    let scratch = Scratch::new();
    let lines = "nscd passwd a:x:1:2:G:/h:/s\ngetpwnam \"a\"\nrestart\ngetpwnam \"a\"";
    let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
    if host_is_glibc() && have(allows(sandbox), sandbox) {
        let mut command = Command::new(PROGRAM);
        command.args(["trace", &case, "--target", target]).env("PWCONFORM_SANDBOX", sandbox);
        let trace = Outcome::of(&mut command).exits(0).stdout;
        let calls: Vec<_> = trace.lines().filter(|line| line.contains("->")).collect();
        assert!(calls[0].contains("a:x:1:2:G:/h:/s") && calls[0].contains("asked nscd"), "{trace}");
        assert!(calls[1].contains("NULL") && !calls[1].contains("asked"), "{trace}");
    }
}

/// Each variant does something that the rules allow and that the host does not do.
#[rstest]
#[case::cancelled_on_entry("pthread_testcancel(); real(c);", "cancel/lookups")]
#[case::needs_memory(
    "void *volatile room = LOOKUP(c) ? malloc(9000) : c; \
     if (room) errno = c->errno_before, real(c); else fail(c, ENOMEM); if (LOOKUP(c)) free(room);",
    "memory/lookups"
)]
#[case::own_client("if (!IS(c, \"getpwuid_r\") || !ask_nscd(c, 1, 5)) real(c);", "getpwuid_r")]
fn a_lawful_variant_is_not_accused(#[case] body: &str, #[case] filter: &str) {
    let scratch = Scratch::new();
    let headers = ["fault.h", "nscd.h"]
        .map(|header| format!("#include {:?}\n", in_package(&format!("tests/faults/{header}"))));
    let source = format!(
        "{}static void fault(struct call *c) {{ (void)ask_nscd; {body} }}\n",
        headers.concat()
    );
    if host_is_glibc() && has_seccomp() {
        let library =
            scratch.compile("variant.so", "cc -shared -fPIC", scratch.write("variant.c", source));
        check(&format!("preload:{library}"), &["--filter", filter]).exits(0);
    }
}

#[test]
fn a_call_that_wrecks_the_worker_is_a_finding_and_costs_no_other() {
    let scratch = Scratch::new();
    // Descriptor 201 carries the worker's answers.
    let fault = "static char junk[99] = {[4] = 99}; \
                 if (IS(c, \"getgrgid\") && write(201, junk, sizeof junk) < 0) abort(); \
                 real(c); if (IS(c, \"getpwuid\") && PW(c)) PW(c)->pw_gid++;";
    if host_is_glibc() {
        let ids = check(&scratch.with_fault(fault), &["basics/one-entry"]).exits(1).new_ids();
        assert_eq!(ids, ["no-crash/process-wrecked", "id-exact/gid-altered"]);
    }
}

/// When the worker dies between calls, it sends one answer too many. Later answers must still be
/// matched with the right calls.
#[test]
fn a_death_between_calls_is_reported_and_affects_no_later_answer() {
    let scratch = Scratch::new();
    let source = format!(
        "#include {:?}\n#include <sys/syscall.h>\nstatic int doomed;\n\
         static void fault(struct call *c) {{ real(c); doomed |= c->name && !strcmp(c->name, \"doom\"); }}\n\
         ssize_t write(int fd, const void *data, size_t size) {{\n\
         long done = syscall(SYS_write, fd, data, size); if (doomed && fd == 201) abort(); return done; }}\n",
        in_package("tests/faults/fault.h")
    );
    let steps =
        "getpwnam \"doom\"\nrestart\ngetpwuid 1\nrestart\ngetpwuid 2\nrestart\ngetpwnam \"a\"";
    let case = scratch.write("a.case", format!("pwconform-case 1\npasswd a:x:1:1::/:\n{steps}\n"));
    if host_is_glibc() {
        let library =
            scratch.compile("variant.so", "cc -shared -fPIC", scratch.write("variant.c", source));
        check(&format!("preload:{library}"), &[&case]).exits(0).prints("died between calls");
    }
}

#[test]
fn calls_that_were_meant_for_a_dead_process_do_not_reach_the_next() {
    let scratch = Scratch::new();
    let fault = "if (IS(c, \"getpwuid_r\") && c->size == 3) abort(); real(c);";
    let steps = "getpwnam \"a\"\nsweep getpwuid_r 1\nsweep getpwent_r";
    let case = scratch.write("a.case", format!("pwconform-case 1\npasswd a:x:1:1::/:\n{steps}\n"));
    if host_is_glibc() {
        let ids = check(&scratch.with_fault(fault), &[&case]).exits(1).new_ids();
        assert_eq!(ids, ["no-crash/small-buffer"]);
    }
}

#[test]
fn a_fault_with_a_daemons_entry_is_blamed_on_no_line_of_the_file() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let target = scratch.faulty("bounds/erange-for-ever");
        assert_eq!(check(&target, &["--filter", "nscd/g"]).exits(1).new_causes().len(), 1);
    }
}

#[test]
fn a_crash_with_no_buffer_hides_no_wrong_answer_with_one() {
    let scratch = Scratch::new();
    let fault = "if (c->shape == CUSERID && !c->buffer) abort(); real(c); \
                 if (c->shape == CUSERID) strcpy(c->buffer, \"other\");";
    let lines = "passwd a:x:1001:1::/:/s\ncuserid\ncuserid buffer";
    let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
    if host_is_glibc() {
        let causes = check(&scratch.with_fault(fault), &[&case]).exits(1).new_causes();
        let rules: Vec<_> = causes.iter().map(|cause| cause["rule"].as_str().unwrap()).collect();
        assert_eq!(rules, ["cuserid-right", "no-crash"]);
    }
}

#[test]
#[ignore = "a long sweep"]
fn a_sanitizers_report_becomes_a_cause_that_names_the_frame() {
    let scratch = Scratch::new();
    let source = "#include <pwd.h>\n#include <stdlib.h>\n#include <string.h>\n\
        static __attribute__((noinline)) void copy_name(const char *name) {\n\
            char *volatile copy = malloc(3);\n strcpy(copy, name);\n free(copy);\n}\n\
        struct passwd *__real_getpwnam(const char *);\n\
        struct passwd *__wrap_getpwnam(const char *name) { copy_name(name); return __real_getpwnam(name); }\n";
    if host_is_glibc() {
        let flags = "cc -g -fsanitize=address";
        let object =
            scratch.compile("mine.o", &format!("{flags} -c"), scratch.write("mine.c", source));
        let target = format!("cc:{flags} {object} -Wl,--wrap=getpwnam");
        let causes = check(&target, &["basics/one-entry"]).exits(1).new_causes();
        // The wrapper counts as the user's getpwnam, so glibc's built-in baseline does not apply.
        let causes = causes.iter().filter(|cause| cause["impact"] != "contract");
        let observed: Vec<_> = causes.map(|cause| cause["observed"].as_str().unwrap()).collect();
        assert_eq!(observed, ["AddressSanitizer: heap-buffer-overflow in copy_name (mine.c:6)"]);
    }
}
