//! nscd together with another failure. What is right depends on whether the libc needs nscd, as musl
//! does, or uses it as a cache, as glibc does.

use rstest::rstest;

use crate::repro::{as_its_header_says, due, reproducer};
use crate::support::{Scratch, check, check_json, has_seccomp, in_package, installed};

const ONLY_IN_NSCD: &str = "passwd bo:x:2:2::/:/s\nnscd passwd ada:x:1:1:{9000*g}:/:/s";

/// musl, with a getpwuid_r that reports each error as a miss.
fn musl_that_hides_errors(scratch: &Scratch) -> String {
    let source = "#include <errno.h>\n#include <pwd.h>\n\
        int __real_getpwuid_r(uid_t, struct passwd *, char *, size_t, struct passwd **);\n\
        int __wrap_getpwuid_r(uid_t uid, struct passwd *pw, char *buffer, size_t size, struct passwd **result) {\n\
            int status = __real_getpwuid_r(uid, pw, buffer, size, result);\n\
            return status == ERANGE ? status : 0;\n}\n";
    let object = scratch.compile("hides.o", "musl-gcc -c", scratch.write("hides.c", source));
    let compiler = format!("musl-gcc -static -Wl,--wrap=getpwuid_r {object}");
    let script = scratch.write("cc", format!("#!/bin/sh\nexec {compiler} \"$@\"\n"));
    format!("cc:sh {script}")
}

#[rstest]
#[case("socket:EMFILE", "error-reported/nscd-unreachable+nscd")]
#[case("connect:EIO", "error-reported/nscd-unreachable+nscd")]
fn a_libc_that_needs_nscd_must_not_take_an_error_for_a_miss(#[case] fault: &str, #[case] id: &str) {
    let scratch = Scratch::new();
    if !(installed("musl") && has_seccomp()) {
        return;
    }
    let case = scratch.case("a", &format!("{ONLY_IN_NSCD}\ngetpwuid_r 1 size=10000 fault={fault}"));
    check("musl", &[&case]).exits(0);
    let target = musl_that_hides_errors(&scratch);
    let more = [&case, "--no-baseline", "--functions", "all"];
    assert_eq!(check_json(&target, &more).exits(1).new_ids(), [id]);
    let program = reproducer(&target, id, &more);
    as_its_header_says(&program).exits(due(&program, 1));
}

#[rstest]
fn an_error_that_means_no_daemon_may_end_in_a_miss(
    #[values("socket:EAFNOSUPPORT", "connect:EACCES")] fault: &str,
) {
    let scratch = Scratch::new();
    if installed("musl") && has_seccomp() {
        let case = scratch.case("a", &format!("{ONLY_IN_NSCD}\ngetpwuid_r 1 fault={fault}"));
        check(&musl_that_hides_errors(&scratch), &[&case, "--no-baseline", "--functions", "all"])
            .exits(0);
    }
}

#[test]
fn a_libc_that_uses_nscd_as_a_cache_may_fall_back_on_the_files() {
    let scratch = Scratch::new();
    if crate::support::host_is_glibc() && has_seccomp() {
        let case = scratch.case("a", &format!("{ONLY_IN_NSCD}\ngetpwuid_r 1 fault=connect:EIO"));
        check("host", &[&case]).exits(0);
    }
}

#[test]
fn more_nuls_than_members_overflow_musls_heap() {
    if installed("musl") && crate::support::is_recorded_system() {
        let case = in_package("corpus/nscd/nuls.case");
        let causes =
            check_json("musl", &[case.to_str().unwrap(), "--no-baseline"]).exits(1).new_causes();
        let cause = causes.iter().find(|cause| cause["id"] == "no-crash/reply-nuls").unwrap();
        assert_eq!((&cause["verdict"], &cause["impact"]), (&"hazard".into(), &"memory".into()));
    }
}
