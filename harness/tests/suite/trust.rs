//! Tests that a pass can be trusted: a baseline hides no new fault behind a known one, and an
//! unrelated change causes no new finding.

use std::fs;

use rstest::rstest;
use serde_json::json;

use crate::support::{Outcome, Scratch, check, check_json, has_seccomp, host_is_glibc, in_package};

/// Saves a baseline of the host with the fault `before`, and checks it with the fault `after`.
fn against_baseline(
    before: &str,
    after: &str,
    saved_with: &[&str],
    checked_with: &[&str],
) -> Outcome {
    let scratch = Scratch::new();
    let baseline = scratch.path("baseline");
    check(&scratch.with_fault(before), &[&["--save-baseline", &baseline], saved_with].concat())
        .exits(0);
    check_json(&scratch.with_fault(after), &[&["--baseline", &baseline], checked_with].concat())
}

const GID_0_FOR_LETTERS: &str = r#"static char *eve[] = {"eve", NULL};
    static struct group wheel = {"wheel", "x", 0, eve};
    real(c);
    if (IS(c, "getgrnam") && !strcmp(c->name, "wheel") && !c->result) c->result = &wheel, errno = c->errno_before;"#;
const ROOT_FOR_ANOTHER_NAME: &str = r#"real(c);
    if (IS(c, "getpwnam_r") && PW(c) && strcmp(PW(c)->pw_name, c->name)) PW(c)->pw_uid = 0;"#;
const GID_0_IF_UNREADABLE: &str = r#"real(c);
    if (IS(c, "getgrouplist") && c->status == 1 && c->size > 1 && !strcmp(c->name, "ada"))
        ((gid_t *)c->buffer)[1] = 0, c->status = *c->count = 2;"#;

/// glibc has a known cause that also invents a gid, but for another line of this file.
#[test]
fn a_known_misreading_of_an_id_does_not_hide_another() {
    let scratch = Scratch::new();
    let lines = "group wheel:x:abc:eve\ngroup a:x:-18446744073709551615:\ngroup b:x:-0\\s:\nask";
    let case = scratch.case("a.case", lines);
    if host_is_glibc() {
        let outcome = against_baseline("real(c);", GID_0_FOR_LETTERS, &[&case], &[&case]).exits(1);
        let new = outcome.new_findings();
        assert!(
            new.iter()
                .any(|finding| finding["observed"] == r#"gr_gid = 0 where the line has "abc""#),
            "{new:#?}"
        );
        assert_eq!(outcome.new_causes()[0]["functions"], json!(["getgrnam"]));
    }
}

#[rstest]
#[case::uid_0_from_nscd(ROOT_FOR_ANOTHER_NAME, "nscd/bad-reply-in-other-forms", "getpwnam_r")]
#[case::gid_0_from_an_unreadable_file(GID_0_IF_UNREADABLE, "faults/getgrouplist", "getgrouplist")]
fn an_answer_that_was_wrong_already_is_new_if_it_changes(
    #[case] fault: &str,
    #[case] filter: &str,
    #[case] function: &str,
) {
    if host_is_glibc() && has_seccomp() {
        let outcome =
            against_baseline("real(c);", fault, &["--filter", filter], &["--filter", filter])
                .exits(1);
        let new = outcome.new_findings();
        assert!(
            !new.is_empty() && new.iter().all(|finding| finding["function"] == function),
            "{new:#?}"
        );
    }
}

#[test]
fn known_answers_keep_their_function_when_another_function_gets_a_new_one() {
    let scratch = Scratch::new();
    let case = scratch.case("a.case", "getpwnam_r \"a\"\ngetgrnam_r \"a\"");
    let before = "real(c); if (c->reentrant && !c->result) c->status = -1;";
    let after = format!("{before} if (c->status == -1 && !c->group) c->status = -2;");
    if host_is_glibc() {
        let findings = against_baseline(before, &after, &[&case], &[&case]).exits(1).findings();
        let blamed: Vec<_> = findings
            .iter()
            .filter(|finding| finding["rule"] == "error-number-returned" && finding["case"] == case)
            .map(|finding| json!([finding["function"], finding["known"]]))
            .collect();
        assert_eq!(blamed, [json!(["getpwnam_r", false]), json!(["getgrnam_r", true])]);
    }
}

/// The baseline is saved from more cases than are checked, as after a release that drops some.
#[test]
fn a_filter_weakens_nothing() {
    if host_is_glibc() && has_seccomp() {
        against_baseline(
            "real(c);",
            GID_0_IF_UNREADABLE,
            &["--filter", "faults/getgr"],
            &["--filter", "faults/getgrouplist"],
        )
        .exits(1);
    }
}

#[test]
fn one_lost_uid_does_not_hide_that_half_of_them_are_lost() {
    let loses =
        |test: &str| format!(r#"real(c); if (IS(c, "getpwnam") && PW(c) && ({test})) miss(c);"#);
    let (one, half) =
        (loses("PW(c)->pw_uid == 65535"), loses("PW(c)->pw_uid == 65535 || PW(c)->pw_uid >> 31"));
    if host_is_glibc() {
        let filter = ["--filter", "-bit"].join("=");
        let outcome = against_baseline(&one, &half, &[&filter], &[&filter]).exits(1);
        assert_eq!(outcome.new_ids(), ["entry-found/large-id"]);
        assert!(outcome.new_findings().iter().all(|finding| finding["case"] != "ids/16-bit"));
    }
}

#[test]
fn on_a_case_that_it_never_met_a_cause_covers_only_the_functions_that_it_lists() {
    let aborts = |test: &str| format!("if (({test}) && c->size < 8) abort(); real(c);");
    let (one, both) =
        (aborts(r#"IS(c, "getpwnam_r")"#), aborts(r#"IS(c, "getpwnam_r") || IS(c, "getgrgid_r")"#));
    let scratch = Scratch::new();
    let old = scratch.case("old.case", "passwd a:x:1:1:g:/h:/s\ngetpwnam_r \"a\" size=4");
    let new = scratch
        .case("new.case", "group b:x:2:c\ngetpwnam_r \"b\" size=2\nrestart\ngetgrgid_r 2 size=4");
    if host_is_glibc() {
        let outcome = against_baseline(&one, &both, &[&old], &[&new]).exits(1);
        assert_eq!(outcome.new_ids(), ["no-crash/small-buffer"]);
        assert_eq!(outcome.new_causes()[0]["functions"], json!(["getgrgid_r"]));
        assert!(outcome.new_findings().iter().all(|finding| finding["function"] == "getgrgid_r"));
    }
}

#[test]
fn three_independent_aborts_are_three_causes() {
    let scratch = Scratch::new();
    let fault = r#"if (IS(c, "getpwnam") && (!*c->name || isupper(*c->name) || strlen(c->name) > 40)) abort(); real(c);"#;
    let lines = "passwd a:x:1:1:g:/h:/s\ngetpwnam \"\"\nrestart\ngetpwnam \"B\"\nrestart\ngetpwnam \"{50*n}\"";
    let ids = check_json(&scratch.with_fault(fault), &[&scratch.case("a.case", lines)])
        .exits(1)
        .new_ids();
    assert_eq!(ids, ["no-crash/empty-key", "no-crash/long-name", "no-crash/upper-case"]);
}

#[test]
fn a_crash_swallows_neither_a_made_up_id_nor_a_write_past_the_buffer() {
    let scratch = Scratch::new();
    let fault = r#"static struct passwd root = {"e", "x", 0, 0, "g", "/h", "/s"};
        if (IS(c, "getpwnam") && *c->name == 'f') raise(SIGSEGV);
        real(c);
        if (IS(c, "getpwnam") && *c->name == 'e') c->result = &root, errno = c->errno_before;
        if (IS(c, "getpwnam_r") && c->size == 4) c->buffer[4] = 0;"#;
    let lines = "passwd e:x:::g:/h:/s\npasswd f:x:1\ngetpwnam \"e\"\ngetpwnam_r \"e\" size=4\ngetpwnam \"f\"";
    if host_is_glibc() {
        let causes = check_json(&scratch.with_fault(fault), &[&scratch.case("a.case", lines)])
            .exits(1)
            .new_causes();
        let impacts: Vec<_> =
            causes.iter().map(|cause| json!([cause["rule"], cause["impact"]])).collect();
        let expected = [
            ["no-crash", "memory"],
            ["writes-in-bounds", "memory"],
            ["id-not-invented", "identity"],
        ];
        assert_eq!(impacts, expected.map(|pair| json!(pair)));
    }
}

const MINUS_ONE: &str = "if (c->reentrant && LOOKUP(c) && c->status == ERANGE) c->status = -1;";

#[rstest]
#[case::a_moved_threshold(
    "real(c); if (c->reentrant && LOOKUP(c) && c->size < 100) fail(c, ERANGE);",
    "buffers/small"
)]
// glibc 2.36 also aborts, but only with about 1,800 bytes left, which lies between two steps of
// failing memory. An allocation of 200 bytes would bring out that bug, whose answers are new.
#[case::one_more_allocation(
    "static void *volatile kept; if (!kept) kept = malloc(40); errno = c->errno_before; real(c);",
    "memory/"
)]
#[case::one_more_read(
    "char byte; int file = open(PATH(c), O_RDONLY); if (file >= 0) (void)!read(file, &byte, 1), close(file);
     errno = c->errno_before; real(c);",
    "faults/getgrouplist"
)]
fn an_unrelated_change_makes_no_known_answer_new(#[case] change: &str, #[case] filter: &str) {
    if host_is_glibc() && has_seccomp() {
        let (before, after) = (format!("real(c); {MINUS_ONE}"), format!("{change} {MINUS_ONE}"));
        let outcome =
            against_baseline(&before, &after, &["--filter", filter], &["--filter", filter])
                .exits(0);
        assert!(outcome.findings().iter().any(|finding| finding["known"] == true));
    }
}

#[test]
fn garbage_is_known_by_its_symptom() {
    let fault = r#"static char text[32]; real(c);
        if (IS(c, "getpwnam") && PW(c)) sprintf(PW(c)->pw_gecos = text, "%p", (void *)text);"#;
    if host_is_glibc() {
        against_baseline(fault, fault, &["basics/one-entry"], &["basics/one-entry"]).exits(0);
    }
}

#[test]
fn deleting_a_block_withdraws_its_answers() {
    let scratch = Scratch::new();
    let baseline = scratch.path("baseline");
    let cases = ["syntax/no-final-newline", "ids/empty"];
    check("reference:musl", &[&["--save-baseline", &baseline], &cases[..]].concat()).exits(0);
    let text = fs::read_to_string(&baseline).unwrap();
    let kept: Vec<_> = text
        .split("\n\n")
        .filter(|block| !block.starts_with("cause id-not-invented/empty-id\n"))
        .collect();
    fs::write(&baseline, kept.join("\n\n")).unwrap();
    let outcome =
        check_json("reference:musl", &[&["--baseline", &baseline], &cases[..]].concat()).exits(1);
    assert_eq!(outcome.new_ids(), ["id-not-invented/empty-id"]);
}

#[test]
fn a_finding_that_does_not_show_again_is_unexplained_and_is_never_saved() {
    let scratch = Scratch::new();
    let fault = format!(
        r#"real(c); if (IS(c, "getpwnam") && PW(c) && PW(c)->pw_uid == 1 && !mkdir({:?}, 0700)) PW(c)->pw_gid++; errno = c->errno_before;"#,
        scratch.path("once")
    );
    let (case, baseline) = (
        scratch.case("a.case", "passwd a:x:1:1:g:/h:/s\ngetpwnam \"a\""),
        scratch.path("baseline"),
    );
    let target = scratch.with_fault(&fault);
    check(&target, &[&case, "--save-baseline", &baseline])
        .exits(0)
        .prints("not saved, since no experiment explained");
    fs::remove_dir(scratch.path("once")).unwrap();
    let ids = check_json(&target, &[&case, "--baseline", &baseline]).exits(1).new_ids();
    assert_eq!(ids, ["id-exact/gid-altered/unexplained"]);
}

/// The hashes in this file must mean the same in every later release.
#[test]
fn a_format_3_file_still_records_the_answers_that_it_was_saved_with() {
    let baseline = in_package("tests/formats/3/musl-dialect.baseline");
    for filter in ["syntax/", "faults/directory", "login/"].into_iter().filter(|_| has_seccomp()) {
        let text = check(
            "reference:musl",
            &["--baseline", baseline.to_str().unwrap(), "--filter", filter],
        )
        .exits(0)
        .stdout;
        assert!(text.contains("known causes") && !text.contains("does not record"), "{text}");
    }
}
