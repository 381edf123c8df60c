//! Aliased keys and the life of a process: exit handlers, short threads, reused descriptors and
//! fork. Each fault is found by both executors, and has a reproducer.

use rstest::rstest;

use crate::drop_in::library;
use crate::repro::{as_its_header_says, due, reproducer, run_with_preload};
use crate::support::{Scratch, check, check_json, host_is_glibc, in_package, installed, pwconform};

const ONE_USER: &str = "passwd a:x:1001:1001::/:/s";

#[rstest]
#[case(
    "state-destroyed-at-exit",
    "getpwuid_r 1001\nat-exit getpwuid_r 1001",
    "no-crash/at-exit+after-other-call"
)]
#[case("state-destroyed-with-thread", "at-thread-exit getpwuid_r 1001", "entry-found/thread-exit")]
#[case("descriptor-per-thread", "in-thread getpwuid_r 1001", "no-descriptor-leak/new-thread")]
#[case(
    "closes-reused-descriptor",
    "getpwuid_r 1001\nclose-all\ngetpwuid_r 1001",
    "descriptors-respected/reused-descriptors+after-other-call"
)]
#[case(
    "writes-reused-descriptor",
    "getgrgid_r 1\nclose-all\ngetgrgid_r 1",
    "descriptors-respected/reused-descriptors+after-other-call"
)]
#[case(
    "child-finds-nothing",
    "getpwuid_r 1001\nin-child getpwuid_r 1001",
    "earlier-calls-harmless/forked+after-other-call"
)]
#[case(
    "child-rewinds-parent",
    "getpwent\nin-child endpwent\ngetpwent all",
    "fork-keeps-position/forked+after-walk"
)]
#[ignore = "a long sweep"]
#[case(
    "leaks-memory-per-thread",
    "soak rounds=100 in-thread getpwuid_r 1001",
    "no-memory-growth/many-calls+new-thread"
)]
fn both_executors_find_the_fault_and_its_program_shows_it(
    #[case] fixture: &str,
    #[case] steps: &str,
    #[case] id: &str,
) {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let case = scratch.case("a", &format!("{ONE_USER}\n{steps}"));
    let preloaded = scratch.faulty(&format!("process/{fixture}"));
    let faulty = preloaded.strip_prefix("preload:").unwrap();
    let compiler = format!("cc -pthread -Wl,--no-as-needed {faulty}");
    let probe = scratch.compile("probe", &compiler, in_package("probe/probe.c"));
    for (target, baseline) in [(&preloaded, "rust"), (&format!("exec:{probe}"), "c")] {
        let arguments = [&*case, "--save-baseline", &scratch.path(baseline)];
        let ids = check_json(target, &arguments).exits(0).new_ids();
        assert!(ids.iter().any(|new| new == id), "{target}: {ids:?}");
    }
    let program = reproducer(&preloaded, id, &["--baseline", &scratch.path("rust")]);
    run_with_preload(&program, faulty).exits(due(&program, 1));
    run_with_preload(&program, library().to_str().unwrap()).exits(due(&program, 0));
}

/// Builds `lifetime.c` with a fault, or with `none`.
fn module_with(scratch: &Scratch, fault: &str) -> String {
    let folder = "/var/lib/pwconform-test";
    let compiler = format!("cc -O1 -shared -fPIC -pthread -DFAULT={fault}");
    let library = scratch.compile("module.so", &compiler, in_package("tests/modules/lifetime.c"));
    format!("nss:{library} passwd={folder}/passwd group={folder}/group")
}

#[test]
fn a_module_may_keep_a_descriptor_for_each_thread_if_it_looks_after_them() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        check(&module_with(&scratch, "none"), &["--filter", "process/"]).exits(0);
    }
}

#[rstest]
#[case("aborts_at_exit", "at-exit", "no-crash/at-exit+after-other-call")]
#[case("aborts_after_destructor", "thread-exit", "no-crash/thread-exit")]
#[case("no_destructor", "short-threads", "no-descriptor-leak/new-thread")]
#[case(
    "closes_reused_descriptor",
    "close-all",
    "descriptors-respected/reused-descriptors+after-other-call"
)]
#[case("fails_in_child", "fork", "earlier-calls-harmless/forked+after-other-call")]
fn a_modules_fault_is_found_and_its_program_shows_it(
    #[case] fault: &str,
    #[case] case: &str,
    #[case] id: &str,
) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let (target, case) = (module_with(&scratch, fault), format!("process/{case}"));
        assert_eq!(check_json(&target, &[&case]).exits(1).new_ids(), [id]);
        let program = reproducer(&target, id, &[&case]);
        as_its_header_says(&program).exits(due(&program, 1));
        module_with(&scratch, "none");
        as_its_header_says(&program).exits(due(&program, 0));
    }
}

#[rstest]
fn a_key_in_the_last_result_finds_the_wrong_user(#[values("host", "musl")] target: &str) {
    let scratch = Scratch::new();
    if !(installed(target) && host_is_glibc()) {
        return;
    }
    let steps = "getpwnam \"ada\"\ngetpwnam \"ada\" aliased";
    let case = scratch.case("a", &format!("passwd bob:x:1:1::/:\npasswd ada:x:2:2::/:\n{steps}"));
    let causes = check_json(target, &[&case, "--no-baseline"]).exits(1).new_causes();
    let id = "aliased-key-kept/aliased-key";
    let cause = causes.iter().find(|cause| cause["id"] == id).unwrap();
    assert_eq!((&cause["verdict"], &cause["impact"]), (&"hazard".into(), &"identity".into()));
    let program = reproducer(target, id, &[&case, "--no-baseline"]);
    as_its_header_says(&program).exits(due(&program, 1));
    run_with_preload(&program, library().to_str().unwrap()).exits(due(&program, 0));
}

#[test]
fn the_drop_in_passes_them_all() {
    if host_is_glibc() {
        let target = format!("preload:{}", library().display());
        for filter in ["aliased/", "process/"] {
            check(&target, &["--filter", filter, "--no-baseline"]).exits(0);
        }
    }
}

#[rstest]
#[case("at-exit getpwuid 1\ngetpwuid 1", "add `restart`")]
#[case("getpwent\nclose-all\ngetpwent", "add endpwent or endgrent")]
#[case("in-child getpwent", "`in-child` does not take getpwent")]
#[case("in-thread getpwuid 1 fault=limit", "`in-thread` takes no fault")]
#[case("soak rounds=2 at-exit getpwuid 1", "cannot be `at-exit`")]
#[case("getpwuid 1 aliased", "getpwuid does not take `aliased`")]
fn steps_that_cannot_be_judged_are_refused(#[case] steps: &str, #[case] why: &str) {
    let scratch = Scratch::new();
    pwconform(["trace", &scratch.case("a", steps)]).refuses(&[why]);
}
