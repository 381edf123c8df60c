//! Tests that two bugs are reported as two causes, and that everything an explanation says is true.

use rstest::rstest;
use serde_json::{Value, json};

use crate::support::{Outcome, Scratch, has_seccomp, host_is_glibc, installed, pwconform};

const CUTS_GECOS: &str = "if (PW(c) && PW(c)->pw_gecos) *strchrnul(PW(c)->pw_gecos, ',') = 0;";
const CAPS_MEMBERS: &str =
    "if (GR(c) && GR(c)->gr_mem && members(GR(c)) > 99) GR(c)->gr_mem[99] = 0;";

fn check(target: &str, more: &[&str]) -> Outcome {
    pwconform(["check", "--format", "json", "--target", target].iter().chain(more))
}

/// Checks a case made of `lines` on the host with this fault. Asserts that there is exactly one new
/// cause, and returns it.
fn only_cause(fault: &str, lines: &str) -> Value {
    let scratch = Scratch::new();
    let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
    let mut causes = check(&scratch.with_fault(fault), &[&case]).exits(1).new_causes();
    assert_eq!(causes.len(), 1, "{causes:#?}");
    causes.remove(0)
}

#[test]
#[ignore = "a long sweep"]
fn two_faults_in_one_library_stay_two_and_each_witness_shows_its_own() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let target = scratch.with_fault(&format!("real(c); {CUTS_GECOS} {CAPS_MEMBERS}"));
        let outcome = check(&target, &[]).exits(1);
        let causes = outcome.new_causes();
        assert_eq!(causes.len(), 2, "{:?}", outcome.new_ids());
        for cause in &causes {
            let witness = scratch.write("witness.case", cause["witness"].as_str().unwrap());
            assert_eq!(
                check(&target, &[&witness]).exits(1).new_ids(),
                [cause["id"].as_str().unwrap()]
            );
            check("host", &[&witness]).exits(0);
        }
        let mut new = outcome
            .findings()
            .into_iter()
            .filter(|finding| finding["known"] == false && finding["verdict"] == "hazard");
        assert!(new.all(|finding| causes.iter().any(|cause| cause["id"] == finding["cause"])));
    }
}

#[test]
fn an_id_is_the_same_for_check_and_fuzz_and_on_another_libc() {
    let (scratch, id) = (Scratch::new(), "last-line-kept/no-final-newline");
    for target in ["reference:musl", "musl"].into_iter().filter(|target| installed(target)) {
        assert_eq!(check(target, &["--no-baseline", "syntax/no-final-newline"]).new_ids()[0], id);
    }
    let arguments = [
        "--runs",
        "200",
        "--seed",
        "7",
        "--dialect",
        "none",
        "--no-baseline",
        "--out",
        &scratch.path("out"),
    ];
    pwconform(["fuzz", "--target", "reference:musl"].iter().chain(&arguments)).exits(1).prints(id);
}

#[test]
fn calls_that_do_not_matter_are_not_blamed() {
    if host_is_glibc() {
        let lines =
            "passwd a:x:1:1:A,B:/:/s\ngroup g:x:1:a\ngetgrnam \"g\"\nsetpwent\ngetpwnam \"a\"";
        let cause =
            only_cause(&format!("real(c); if (IS(c, \"getpwnam\")) {{ {CUTS_GECOS} }}"), lines);
        assert_eq!(
            [&cause["id"], &cause["functions"]],
            [&json!("field-exact/separator"), &json!(["getpwnam"])]
        );
    }
}

#[test]
fn the_call_that_did_the_harm_is_blamed_not_the_one_that_shows_it() {
    if host_is_glibc() {
        let lines = "passwd a:x:1:1::/:/s\npasswd b:x:2:2::/:/s\ngetpwent\ngetpwnam \"a\"\ngetpwuid 2\ngetpwent";
        let cause = only_cause("real(c); if (IS(c, \"getpwuid\")) behind(\"setpwent\");", lines);
        assert_eq!(cause["rule"], "lookup-keeps-position");
        assert_eq!(cause["functions"], json!(["getpwuid"]));
    }
}

#[test]
fn a_lookup_between_a_failed_walk_and_the_next_is_not_blamed() {
    if host_is_glibc() && has_seccomp() {
        let fault = "static int broke; real(c); \
                     if (IS(c, \"getpwent\") && broke && PW(c)) PW(c)->pw_uid = 0; \
                     if (IS(c, \"getpwent\") && failed(c)) broke = 1;";
        let lines = "passwd a:x:1:1::/:/s\ngroup g:x:1:\ngetpwent fault=read:1:EIO\ngetgrnam \"g\"\ngetpwent";
        let scratch = Scratch::new();
        let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
        let causes = check(&scratch.with_fault(fault), &["--no-baseline", &case]).new_causes();
        let cause = causes.iter().find(|cause| cause["rule"] == "recovers-after-error").unwrap();
        let blamed = cause["functions"].as_array().unwrap();
        assert!(
            blamed.contains(&json!("getpwent")) && !blamed.contains(&json!("getgrnam")),
            "{blamed:?}"
        );
    }
}

/// dietlibc is a special case for the thread tests: it polls its lock, and it has no `syscall`
/// function.
#[test]
fn the_race_in_dietlibcs_putpwent_is_found_each_time() {
    for _ in (0..3).filter(|_| cfg!(target_arch = "x86_64") && installed("dietlibc")) {
        let found = check("dietlibc", &["--no-baseline", "edges/threads-put"]).exits(1);
        assert_eq!(found.new_ids(), ["thread-safe/threads"]);
    }
}

#[test]
fn an_array_that_just_fits_is_a_small_one_however_long_the_file() {
    if host_is_glibc() {
        let fault = "real(c); if (c->shape == LIST && c->status == (long)c->size) c->status = -1;";
        let cause = only_cause(fault, "group {40*g%:x:%:u\\n}\\c\ngetgrouplist \"u\" 77 size=41");
        assert_eq!(cause["id"], "grouplist-count/small-buffer");
    }
}

#[test]
fn what_follows_the_last_leaked_descriptor_is_blamed_on_no_other_call() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let fault = r#"if (IS(c, "getgrgid") && c->id == 1) { real(c); while (dup(0) >= 0); errno = c->errno_before; } else real(c);"#;
        let lines = "passwd a:x:1:1::/:/s\ngroup a:x:1:b\ngetgrgid 1\ngetpwnam \"a\"\ncuserid";
        let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
        let outcome = check(&scratch.with_fault(fault), &[&case]).exits(1);
        assert!(outcome.findings().iter().all(|finding| finding["function"] == "getgrgid"));
    }
}

#[rstest]
#[case("if (GR(c)) GR(c)->gr_gid += 1;", "always")]
#[case(
    "if (GR(c) && GR(c)->gr_gid % 10 == 9) GR(c)->gr_gid = 1;",
    "the ids are those below (it goes when each is raised by 1)"
)]
#[case(
    "if (GR(c) && members(GR(c)) == 4) GR(c)->gr_mem[3] = 0;",
    "a group has more than one member"
)]
#[case(
    "if (GR(c) && *GR(c)->gr_name == 'c') GR(c)->gr_gid = 7;",
    "the names and fields are those below (it goes when they are changed)"
)]
#[case("if (c->size == 2048) c->buffer[-1] = 0;", "the buffer has the size below")]
fn always_is_said_only_of_what_other_plain_data_shows_too(#[case] fault: &str, #[case] when: &str) {
    let scratch = Scratch::new();
    let case = scratch.write(
        "a.case",
        "pwconform-case 1\ngroup crew:x:59:a,b,c,d\ngetgrnam_r \"crew\" size=2048\n",
    );
    let (target, baseline) = (scratch.with_fault(&format!("real(c); {fault}")), scratch.path("b"));
    let row = format!("  when      {when}\n");
    pwconform(["check", "--target", &target, &case]).exits(1).prints(&row);
    check(&target, &["--save-baseline", &baseline, &case]).exits(0);
    let arguments = ["check", "--target", &target, "--baseline", &baseline, "--verbose", &case];
    pwconform(arguments).exits(0).prints(&row);
}

#[rstest]
#[case("c->buffer", "cuserid is given a buffer")]
#[case("!c->buffer", "cuserid is given no buffer")]
#[case("1", "always")]
fn always_is_said_of_cuserid_only_if_its_buffer_does_not_matter(
    #[case] test: &str,
    #[case] when: &str,
) {
    let scratch = Scratch::new();
    let target =
        scratch.with_fault(&format!("if (c->shape == CUSERID && {test}) abort(); real(c);"));
    let case = scratch
        .write("a.case", "pwconform-case 1\npasswd a:x:1001:1::/:/s\ncuserid\ncuserid buffer\n");
    pwconform(["check", "--target", &target, &case])
        .exits(1)
        .prints(&format!("  when      {when}\n"));
}

#[test]
fn a_crash_hides_no_other_of_the_same_function_later_in_its_case() {
    let scratch = Scratch::new();
    let fault = r#"if (IS(c, "getpwnam") && (!*c->name || isupper(*c->name))) abort(); real(c);"#;
    let (target, baseline) = (scratch.with_fault(fault), scratch.path("baseline"));
    let first = "pwconform-case 1\npasswd a:x:1:1:g:/h:/s\ngetpwnam \"\"\n";
    check(&target, &["--save-baseline", &baseline, &scratch.write("a.case", first)]).exits(0);
    let both = scratch.write("b.case", format!("{first}restart\ngetpwnam \"B\"\n"));
    let ids = check(&target, &["--baseline", &baseline, &both]).exits(1).new_ids();
    assert_eq!(ids, ["no-crash/upper-case"]);
}

#[rstest]
#[case::in_a_soak("group a:x:2:b\nsoak rounds=400 getgrgid 2 | getgrgid 1")]
#[case::before_two_that_disagree("group a:x:1:\\x00\ngetgrgid 2\ngetgrgid 1\ngetgrgid_r 1")]
fn an_earlier_lookup_of_another_key_is_named(#[case] lines: &str) {
    let fault = r#"static int missed; real(c);
        if (IS(c, "getgrgid") && (missed = c->result ? -(missed > 0) : 1) < 0) miss(c);"#;
    if host_is_glibc() {
        assert_eq!(only_cause(fault, lines)["circumstances"][0][0], "after-other-call");
    }
}

#[rstest]
#[case("EAGAIN", 0)]
#[case("ESRCH", 1)]
fn what_the_socket_may_say_of_a_short_reply_is_an_error_and_no_miss(
    #[case] errno: &str,
    #[case] status: i32,
) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let fault = format!("real(c); if (c->shape == NAME && errno == ENOENT) errno = {errno};");
        let lines = "group a:x:1:b\nnscd group a:x:1:b\ngetgrnam \"a\" fault=reply:cut:32";
        let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
        check(&scratch.with_fault(&fault), &["--no-baseline", &case]).exits(status);
    }
}

/// The fault needs an earlier call, so the failing fgetpwent cannot be tested on its own.
#[test]
fn a_line_of_the_other_database_that_a_stream_reads_is_a_circumstance() {
    if host_is_glibc() {
        let fault = r#"static int calls; real(c);
            if (calls++ && IS(c, "fgetpwent") && PW(c) && isupper(*PW(c)->pw_name)) abort();"#;
        let lines = "group A:x:1:1:g:/h:/s\nendpwent\nopen group\nfgetpwent";
        let cause = only_cause(fault, lines);
        assert_eq!(cause["circumstances"], json!([["after-other-call", "upper-case"]]));
    }
}

/// If the malformed line is repaired, getpwuid still misses, and then sets errno as it does on any
/// miss. That is another cause, and it must not remove getpwuid from this one.
#[test]
fn a_function_has_a_cause_though_another_shows_there_once_the_circumstance_is_gone() {
    let scratch = Scratch::new();
    if installed("nss-wrapper") {
        let lines = "passwd a:x:1:1:g:/h:/s\ngetpwuid 2\nrestart\n\
                     replace passwd a:x:18446744073709551616:1:x\ngetpwnam \"a\"";
        let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
        let causes = check("nss-wrapper", &["--no-baseline", &case]).exits(1).new_causes();
        let id = "miss-keeps-errno/too-few-fields+id-overflow";
        let cause = causes.iter().find(|cause| cause["id"] == id).unwrap();
        assert!(cause["functions"].as_array().unwrap().contains(&json!("getpwuid")), "{cause:#}");
    }
}

#[test]
fn a_function_that_only_disagrees_with_a_wrong_one_is_not_blamed() {
    if host_is_glibc() {
        let fault = r#"real(c); if (IS(c, "getpwent") && PW(c) && !*PW(c)->pw_gecos) PW(c)->pw_gecos = "?";"#;
        let lines = "passwd a:x:1:1::/h:/s\npasswd b:x:2:2\ngetpwent all\ngetpwnam \"b\"";
        assert_eq!(only_cause(fault, lines)["functions"], json!(["getpwent"]));
    }
}

/// After the rewrite, the stream resumes in the middle of the line, at the `+`. glibc returns null
/// fields for a line that is only a `+`.
#[test]
fn the_tail_of_a_line_that_was_rewritten_under_a_stream_is_not_judged() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let lines = "passwd a:x:1:1:g:/h:/s\nopen passwd\nfgetpwent\nrewrite passwd a:x:1:1:g:/h:/bi+\nfgetpwent";
        let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
        pwconform(["trace", &case]).exits(0).prints("+");
        let ids = check("host", &["--no-baseline", &case]).new_ids();
        assert!(!ids.iter().any(|id| id.starts_with("no-null-field")), "{ids:?}");
    }
}

/// The enumeration leaks only if endgrent closes it between rounds, but the leak is not in
/// endgrent, so endgrent must not be blamed.
#[test]
fn a_leak_in_the_parser_is_blamed_on_each_function_that_parses() {
    if host_is_glibc() {
        let fault = "static void *volatile lost; real(c); \
                     if (GR(c) && !c->reentrant && c->shape != READ) memset(lost = malloc(64), 1, 64);";
        let lines = "group a:x:1:b\nsoak rounds=400 getgrgid 1\nrestart\nsoak rounds=400 getgrent all | endgrent";
        assert_eq!(
            only_cause(fault, lines)["functions"],
            json!(["getgrnam", "getgrgid", "getgrent"])
        );
    }
}

#[test]
fn a_call_amid_a_long_history_that_is_needed_is_not_blamed() {
    if host_is_glibc() {
        let fault =
            r#"static int calls; if (IS(c, "getgrnam") && ++calls == 40) abort(); real(c);"#;
        let lines = format!("getgrnam \"a\"\ngetpwuid 1\n{}", "getgrnam \"a\"\n".repeat(39));
        assert_eq!(only_cause(fault, &lines)["functions"], json!(["getgrnam"]));
    }
}

#[test]
fn an_earlier_call_that_any_other_can_stand_in_for_is_not_blamed() {
    if host_is_glibc() {
        let fault = r#"static int calls; real(c); if (calls++ && IS(c, "getpwnam")) abort();"#;
        let lines = "passwd a:x:1:1:g:/h:/s\ngetgrgid 1\ngetpwnam \"a\"";
        assert_eq!(only_cause(fault, lines)["functions"], json!(["getpwnam"]));
    }
}

#[test]
fn a_leak_in_the_closing_is_not_put_on_the_walk() {
    if host_is_glibc() {
        let fault = r#"static void *volatile lost; real(c);
            if (IS(c, "getgrgid") || IS(c, "endgrent")) memset(lost = malloc(64), 1, 64);"#;
        let cause = only_cause(fault, "group a:x:1:b\nsoak rounds=400 getgrgid 1");
        assert_eq!(cause["functions"], json!(["getgrgid", "endgrent"]));
    }
}

#[rstest]
fn a_descriptor_that_the_other_database_has_closed_is_not_called_open(
    #[values("endpwent", "setpwent", "getpwuid 1")] call: &str,
) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let target = scratch.with_fault(r#"if (!c->group) behind("endgrent"); real(c);"#);
        let lines =
            format!("passwd a:x:1:1::/:/s\ngroup a:x:1:b\nsetpwent\ngetgrent\n{call}\nendgrent");
        let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
        let findings = check(&target, &[&case]).exits(0).findings();
        assert!(findings.iter().all(|finding| finding["rule"] != "end-closes"), "{findings:#?}");
    }
}

/// fgetgrent returns exactly what the glibc dialect predicts, but getgrent does not, so their
/// disagreement is new.
#[test]
fn a_quirk_does_not_excuse_a_disagreement_with_a_new_answer() {
    if host_is_glibc() {
        let fault =
            r#"real(c); if (IS(c, "getgrent") && GR(c) && *GR(c)->gr_name == '-') real(c);"#;
        let lines = "group -e:x:1:d\ngetgrent all\nopen group\nfgetgrent all";
        assert_eq!(only_cause(fault, lines)["rule"], "stream-agrees-with-database");
    }
}
