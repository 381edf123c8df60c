//! A descriptor that a libc keeps is told from one that it leaks, in both executors.

use rstest::rstest;

use crate::repro::{reproducer, run_with_preload};
use crate::support::{Scratch, check, check_json, host_is_glibc, in_package};

const OPEN_ONE: &str = "fcntl(0, F_DUPFD_CLOEXEC, 3), errno = c->errno_before";
const LOOKUP: &str = "passwd a:x:1:1::/:/s\ngetpwuid_r 1";

/// A libc whose getpwuid_r opens one more descriptor each time that `condition` holds.
fn opens_if(scratch: &Scratch, name: &str, condition: &str) -> String {
    let body = format!(
        r#"static int calls; if (IS(c, "getpwuid_r") && (++calls, {condition})) {OPEN_ONE}; real(c);"#
    );
    scratch.compile(name, "cc -shared -fPIC", scratch.fault_source(&body))
}

#[rstest]
#[case("calls == 1", "descriptor-kept", "and no more after 64 more calls")]
#[case("calls <= 20", "descriptor-kept", "and only 19 more after 64 more calls")]
#[case("1", "descriptor-leaked", "and 64 more after 64 more calls")]
#[case("calls % 8 == 1", "descriptor-leaked", "and 8 more after 64 more calls")]
fn both_executors_count_the_descriptors_of_a_repeated_call(
    #[case] condition: &str,
    #[case] symptom: &str,
    #[case] numbers: &str,
) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let (library, case) = (opens_if(&scratch, "a.so", condition), scratch.case("a", LOOKUP));
        let compiler = format!("cc -pthread -Wl,--no-as-needed {library}");
        let probe = scratch.compile("probe", &compiler, in_package("probe/probe.c"));
        for target in [format!("preload:{library}"), format!("exec:{probe}")] {
            let causes = check_json(&target, &[&case]).exits(1).new_causes();
            assert_eq!(causes[0]["id"], format!("no-descriptor-leak/{symptom}"), "{causes:#?}");
            assert!(causes[0]["observed"].as_str().unwrap().ends_with(numbers), "{causes:#?}");
        }
    }
}

#[test]
fn a_baseline_that_accepts_a_kept_descriptor_accepts_no_leak() {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let keeps = format!("preload:{}", opens_if(&scratch, "keeps.so", "calls == 1"));
    let leaks = format!("preload:{}", opens_if(&scratch, "leaks.so", "1"));
    let (case, baseline) = (scratch.case("a", LOOKUP), scratch.path("baseline"));
    check(&keeps, &[&case, "--no-baseline", "--save-baseline", &baseline]).exits(0);
    check(&keeps, &[&case, "--baseline", &baseline]).exits(0);
    let ids = check_json(&leaks, &[&case, "--baseline", &baseline]).exits(1).new_ids();
    assert_eq!(ids, ["no-descriptor-leak/descriptor-leaked"]);
}

/// Format 2 had one symptom for both.
#[test]
fn an_old_baseline_still_accepts_a_kept_descriptor_and_no_leak_beside_it() {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let baseline = scratch.write(
        "baseline",
        "pwconform-baseline 2\n\ncause no-descriptor-leak/descriptor-leaked\nfunctions getpwuid_r\n\
         symptom no-descriptor-leak descriptor:leaked\nwhen always\n\
         witness passwd a:x:1:1::/:/s\nwitness getpwuid_r 1 errno=0\n\
         expected no more descriptors than before\nobserved one more descriptor\n\nend\n",
    );
    let case = scratch.case("a", &format!("{LOOKUP} errno=0\ngetpwuid_r 2 errno=0"));
    for (condition, code) in [("calls == 1", 0), ("calls == 1 || c->id == 2", 1)] {
        let target = format!("preload:{}", opens_if(&scratch, "a.so", condition));
        check(&target, &[&case, "--baseline", &baseline]).exits(code);
    }
}

/// The libc opens the file again whenever it has changed, and forgets the old descriptor.
#[test]
fn a_leak_that_takes_earlier_steps_is_found_and_its_program_allows_a_kept_descriptor() {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let reopens = |name, on_change: &str| {
        let body = format!(
            r#"static long size; static int fd = -1;
            if (IS(c, "getpwuid_r")) {{
                FILE *file = fopen(PATH(c), "re");
                long now = (fseek(file, 0, SEEK_END), ftell(file));
                fclose(file);
                if (now != size) {{ {on_change}; size = now, fd = {OPEN_ONE}; }}
            }}
            real(c);"#
        );
        scratch.compile(name, "cc -shared -fPIC", scratch.fault_source(&body))
    };
    let (leaks, keeps) = (reopens("leaks.so", "(void)fd"), reopens("keeps.so", "close(fd)"));
    let steps = format!("{LOOKUP}\nreplace passwd a:x:1:1::/:/bin/sh\ngetpwuid_r 1");
    let (target, case) = (format!("preload:{leaks}"), scratch.case("a", &steps));
    let causes = check_json(&target, &[&case]).exits(1).new_causes();
    let is_leak = |cause: &&serde_json::Value| {
        cause["observed"].as_str().unwrap().ends_with("more rounds of these steps")
    };
    let leak = causes.iter().find(is_leak).unwrap_or_else(|| panic!("{causes:#?}"));
    let program = reproducer(&target, leak["id"].as_str().unwrap(), &[&case]);
    run_with_preload(&program, &leaks).exits(crate::repro::due(&program, 1));
    run_with_preload(&program, &keeps).exits(crate::repro::due(&program, 0));
}
