//! A verdict claims no more than its page does, and every command gives a cause the same one.

use std::fs;

use rstest::rstest;
use serde_json::Value;

use crate::modules::target as module;
use crate::support::{
    Outcome, Scratch, check, check_json, has_seccomp, have, host_is_glibc, in_package,
    is_recorded_system, pwconform,
};

const ADA: &str = "passwd ada:x:1001:1001::/:/bin/sh";

/// The cause of a check whose id starts with `start`.
#[track_caller]
fn cause(outcome: &Outcome, start: &str) -> Value {
    let json = outcome.json();
    let mut causes = json["causes"].as_array().unwrap().iter();
    let found = causes.find(|cause| cause["id"].as_str().unwrap().starts_with(start));
    found.unwrap_or_else(|| panic!("no {start} in {:#}", json["causes"])).clone()
}

/// The body of a fixture that aborts if a call for which `condition` holds was cancelled earlier.
/// It keeps glibc's own code from being cancelled, since each hang that follows takes time.
fn aborts_after_cancel(condition: &str) -> String {
    format!(
        "int pthread_setcancelstate(int, int *), state; static int busy; \
         if ({condition}) {{ if (busy++) abort(); usleep(0); busy = 0; }} \
         pthread_setcancelstate(1, &state); real(c); pthread_setcancelstate(state, NULL);"
    )
}

/// Each row has the body of a fixture, a case, the start of a cause's id, and that cause's verdict.
/// They come in pairs that differ only in what the page leaves open.
#[rstest]
#[case::cancelled_and_thread_safe(
    &aborts_after_cancel("IS(c, \"getpwnam_r\")"),
    "getpwnam_r \"ada\" fault=cancel:0\ngetpwnam_r \"ada\"",
    "no-crash/cancelled",
    "violation"
)]
#[case::cancelled_and_not_thread_safe(
    &aborts_after_cancel("IS(c, \"getpwnam\")"),
    "getpwnam \"ada\" fault=cancel:0\ngetpwnam \"ada\"",
    "no-crash/cancelled",
    "hazard"
)]
#[case::cancelled_and_either(
    &aborts_after_cancel("c->shape == NAME"),
    "getpwnam \"ada\" fault=cancel:0\ngetpwnam \"ada\"\nrestart\n\
     getpwnam_r \"ada\" fault=cancel:0\ngetpwnam_r \"ada\"",
    "no-crash/cancelled",
    "violation"
)]
#[case::a_large_entry_is_a_miss(
    "real(c); if (IS(c, \"getpwnam\") && c->result && strlen(PW(c)->pw_gecos) > 500) miss(c);",
    "passwd bo:x:2:2:{600*g}:/:/s\ngetpwnam \"bo\"",
    "entry-found/long-line",
    "violation"
)]
#[case::a_large_entry_is_an_error(
    "real(c); if (IS(c, \"getpwnam\") && c->result && strlen(PW(c)->pw_gecos) > 500) miss(c), errno = ENOMEM;",
    "passwd bo:x:2:2:{600*g}:/:/s\ngetpwnam \"bo\"",
    "entry-found/long-line",
    "hazard"
)]
#[case::a_crash_with_no_room(
    "if (c->shape == LIST && !*c->count) abort(); real(c);",
    "getgrouplist \"ada\" 7 size=0 null",
    "no-crash/",
    "violation"
)]
#[case::a_crash_with_no_array(
    "if (c->shape == LIST && !c->buffer) abort(); real(c);",
    "getgrouplist \"ada\" 7 size=0 null",
    "no-crash/null-array",
    "hazard"
)]
#[case::a_negative_size_hint(
    "real(c); if (c->shape == SYSCONF) c->status = -2;",
    "sysconf _SC_GETPW_R_SIZE_MAX",
    "size-hint-valid/",
    "violation"
)]
#[case::a_size_hint_of_0(
    "real(c); if (c->shape == SYSCONF) c->status = 0;",
    "sysconf _SC_GETPW_R_SIZE_MAX",
    "size-hint-valid/",
    "hazard"
)]
#[case::cuserid_gives_another_uids_name(
    "real(c); if (c->shape == CUSERID) strcpy(c->result, \"bo\");",
    "passwd bo:x:2:2::/:/s\ncuserid",
    "cuserid-right/",
    "violation"
)]
#[case::cuserid_gives_the_last_name_of_its_uid(
    "real(c); if (c->shape != CUSERID) return; FILE *file = fopen(PATH(c), \"re\"); char line[99]; \
     while (fgets(line, sizeof line, file)) \
     if (strstr(line, \":x:1001:\")) strcpy(c->result, strtok(line, \":\")); \
     fclose(file);",
    "passwd bo:x:1001:2::/:/s\ncuserid",
    "cuserid-right/duplicate",
    "hazard"
)]
fn a_violation_needs_a_sentence_of_its_page(
    #[case] fault: &str,
    #[case] lines: &str,
    #[case] id: &str,
    #[case] verdict: &str,
) {
    let scratch = Scratch::new();
    if host_is_glibc() && has_seccomp() {
        let case = scratch.case("a.case", &format!("{ADA}\n{lines}"));
        let outcome = check_json(&scratch.with_fault(fault), &[&case]).exits(1);
        assert_eq!(cause(&outcome, id)["verdict"], verdict);
    }
}

/// The first cause also shows in stream functions, which POSIX lacks. The filter finds it only
/// there, and a bug report prefers them for its reproducer.
#[rstest]
#[case("no-hang/cancelled", "cancel/streams-passwd", "hazard")]
#[case("miss-keeps-errno/errno-0", "basics/miss", "violation")]
fn check_and_explain_agree(#[case] id: &str, #[case] filter: &str, #[case] verdict: &str) {
    if have(is_recorded_system(), "Debian 12's glibc") && has_seccomp() {
        let headline = format!("{verdict}[{id}]");
        check("host", &["--filter", filter, "--verbose"]).exits(0).prints(&headline);
        pwconform(["explain", id]).exits(0).prints(&headline);
        pwconform(["explain", id, "--format", "markdown"])
            .exits(0)
            .prints(&format!("the {verdict} `{id}`"));
    }
}

#[test]
fn another_name_from_nscd_is_a_difference_and_another_id_a_hazard() {
    let scratch = Scratch::new();
    let run = |call: &str| {
        let case = scratch.case("a.case", &format!("nscd {ADA}\n{call} fault=reply:other-key"));
        check_json("host", &["--no-baseline", &case])
    };
    if have(is_recorded_system(), "Debian 12's glibc") {
        let by_name = run("getpwnam \"ada\"").exits(0);
        assert_eq!(cause(&by_name, "nscd-name-as-asked/")["verdict"], "difference");
        let by_id = run("getpwuid 1001").exits(1);
        let by_id = cause(&by_id, "bad-reply-refused/reply-other-key");
        assert_eq!(by_id["verdict"], "hazard");
        assert!(!by_id["functions"].to_string().contains("nam"), "{by_id:#}");
    }
}

#[rstest]
#[case("case_folded", "basics/three", "key-matches/upper-case", "hazard")]
#[case("id_in_16_bits", "basics/three", "key-matches/", "violation")]
#[case("end_is_made_up", "basics/three", "nss-status/", "violation")]
#[case("miss_is_return", "basics/three", "nss-status-public/", "difference")]
#[case("limit_ignored", "members/few", "initgroups-keeps-limit/", "difference")]
#[case("adds_the_given_group", "members/base-group", "initgroups-leaves-out/", "difference")]
fn a_module_may_do_what_glibc_provides_for(
    #[case] variant: &str,
    #[case] filter: &str,
    #[case] id: &str,
    #[case] verdict: &str,
) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let outcome = check_json(&module(&scratch, variant), &["--filter", filter])
            .exits((verdict != "difference").into());
        assert_eq!(cause(&outcome, id)["verdict"], verdict);
    }
}

/// Each of these files was saved while its one cause was still taken for a fault.
#[rstest]
#[case("miss_is_return", "basics/three")]
#[case("limit_ignored", "members/few")]
#[case("adds_the_given_group", "members/base-group")]
fn a_block_that_has_become_lawful_passes_and_goes_at_the_next_save(
    #[case] variant: &str,
    #[case] filter: &str,
) {
    let scratch = Scratch::new();
    let old = fs::read(in_package(&format!("tests/formats/3/module-{variant}.baseline"))).unwrap();
    let path = scratch.write("baseline", old);
    if host_is_glibc() {
        let target = module(&scratch, variant);
        let text = check(&target, &["--filter", filter, "--baseline", &path]).exits(0).stdout;
        assert!(!text.contains("fixed"), "{text}");
        check(&target, &["--filter", filter, "--save-baseline", &path]).exits(0);
        assert!(!fs::read_to_string(&path).unwrap().contains("\ncause "));
    }
}

#[test]
fn a_block_whose_witness_has_become_lawful_still_accepts_the_rest_of_its_cause() {
    let scratch = Scratch::new();
    let old = fs::read_to_string(in_package("tests/formats/2/glibc-2.36.baseline")).unwrap();
    let block = old.split("\n\n").find(|block| block.contains("/reply-other-key\n")).unwrap();
    assert!(block.contains("witness getpwnam \"b\" fault=reply:other-key"));
    let path = scratch.write("baseline", format!("pwconform-baseline 2\n{block}\nend\n"));
    let case = scratch.case("a.case", &format!("nscd {ADA}\ngetpwuid 1001 fault=reply:other-key"));
    if have(is_recorded_system(), "Debian 12's glibc") {
        let outcome = check_json("host", &["--baseline", &path, &case]).exits(0);
        assert_eq!(cause(&outcome, "bad-reply-refused/reply-other-key")["known"], true);
    }
}

/// The fixture's one fault shows in getpwent, which POSIX binds, and in fgetpwent, which it lacks.
#[test]
fn a_bug_report_keeps_the_witness_that_its_page_binds() {
    let scratch = Scratch::new();
    if host_is_glibc() && has_seccomp() {
        let target = scratch.with_fault(
            "static struct passwd *last; real(c); if (ENUMERATION(c) && !c->reentrant && PW(c)) last = PW(c); \
             if (IS(c, \"getgrgid\") && last) last->pw_uid++;",
        );
        let case = scratch.case("a.case", &format!("{ADA}\ngetpwent\ngetgrgid 7\nreread"));
        let found = cause(&check_json(&target, &[&case]).exits(1), "result-kept/");
        assert_eq!(found["verdict"], "violation");
        let id = found["id"].as_str().unwrap();
        pwconform(["explain", id, "--target", &target, &case, "--format", "markdown"])
            .exits(0)
            .prints(&format!("the violation `{id}`"));
    }
}

/// Debian 12's glibc lacks what Debian backported to 2.41, as the 2.41 release does. So it stands in
/// for that release, under its version number.
#[test]
fn a_build_that_lacks_a_distributions_backports_passes_the_shipped_baseline() {
    let scratch = Scratch::new();
    if !(have(is_recorded_system(), "Debian 12's glibc") && has_seccomp()) {
        return;
    }
    let version = "const char *gnu_get_libc_version(void) { return \"2.41\"; }\n";
    let compiler = format!("cc -pthread {}", scratch.write("version.c", version));
    let target =
        format!("exec:{}", scratch.compile("probe", &compiler, in_package("probe/probe.c")));
    let lines = "getpwnam_r \"ada\" fault=memory:0\nrestart\n\
        login terminal=0,1,2 session=\"bo\" loginuid=7\ngetlogin";
    let case = scratch.case("a.case", &format!("{ADA}\n{lines}"));
    let outcome = check_json(&target, &[&case]).exits(0);
    assert_eq!(outcome.json()["baseline"], "built in, glibc-2.41");
    assert_eq!(cause(&outcome, "no-crash/no-memory")["known"], true);
}
