//! Tests that `--save-baseline` loses nothing that the baseline already records.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rstest::rstest;

use crate::support::{Outcome, PROGRAM, Scratch, check, has_seccomp, in_package};

const TARGET: &str = "reference:musl";

fn save(path: &str, more: &[&str]) -> Outcome {
    check(TARGET, &[&["--save-baseline", path], more].concat())
}

fn lines_starting(path: &str, keyword: &str) -> Vec<String> {
    let text = fs::read_to_string(path).unwrap();
    text.lines().filter(|line| line.starts_with(keyword)).map(String::from).collect()
}

#[test]
fn a_run_of_other_cases_adds_to_the_file_and_keeps_its_blocks_notes_and_answers() {
    let scratch = Scratch::new();
    let path = scratch.path("baseline");
    save(&path, &["syntax/no-final-newline"]).exits(0);
    let noted = fs::read_to_string(&path)
        .unwrap()
        .replace("\nfunctions ", "\nnote See bug 12.\nnote A second line.\nfunctions ");
    fs::write(&path, &noted).unwrap();
    save(&path, &["syntax/no-final-newline"]).exits(0).prints(", 0 newly accepted");
    assert_eq!(fs::read_to_string(&path).unwrap(), noted);

    let before = ["cause ", "note ", "answers last-line-kept/"]
        .map(|keyword| lines_starting(&path, keyword))
        .concat();
    let text = save(&path, &["--filter", "ids/empty"])
        .exits(0)
        .prints("hazard[id-not-invented/empty-id]")
        .stdout;
    assert!(!text.contains("FAILED") && !text.contains("last-line-kept/"), "{text}");
    let after = fs::read_to_string(&path).unwrap();
    assert!(before.iter().all(|line| after.contains(&format!("{line}\n"))), "{after}");
    check(TARGET, &["--baseline", &path, "--verbose", "syntax/no-final-newline", "ids/empty"])
        .exits(0)
        .prints("note      See bug 12.");
}

#[test]
fn a_run_of_some_cases_keeps_the_blocks_of_a_format_2_file() {
    let scratch = Scratch::new();
    let old = fs::read_to_string(in_package("tests/formats/2/musl-dialect.baseline")).unwrap();
    let path = scratch.write("baseline", old.replace("\nfunctions ", "\nnote Mine.\nfunctions "));
    let before = ["cause ", "note "].map(|keyword| lines_starting(&path, keyword).len());
    save(&path, &["basics/miss"]).exits(0);
    assert_eq!(["cause ", "note "].map(|keyword| lines_starting(&path, keyword).len()), before);
    check(TARGET, &["--baseline", &path, "--filter", "syntax/"])
        .exits(0)
        .prints("saving it again makes it exact");
}

#[test]
fn a_block_whose_witness_cannot_run_here_is_kept_and_the_report_says_so() {
    let scratch = Scratch::new();
    let path = scratch.path("baseline");
    let case = scratch.case("a.case", "passwd a:x:1:1:g:/h:/s\ngetpwnam \"a\" fault=read:1:EIO");
    let target = scratch.with_fault(r#"real(c); if (IS(c, "getpwnam") && errno == EIO) miss(c);"#);
    if has_seccomp() && crate::support::allows("namespace") {
        check(&target, &["--save-baseline", &path, &case]).exits(0);
        let text = fs::read_to_string(&path).unwrap();
        // The witness must keep its failing read, which needs seccomp. Where it can, shrinking
        // prefers a limit on descriptors, which does not.
        assert!(text.contains("fault=read"), "{text}");
        fs::set_permissions(&path, PermissionsExt::from_mode(0o666)).unwrap();
        let mut command = scratch.refusing(&["seccomp"]);
        command.args(["check", "--target", &target, "--save-baseline", &path, "basics/sysconf"]);
        Outcome::of(&mut command)
            .exits(0)
            .prints("kept, but not tested: error-reported/unreadable");
        let kept = fs::read_to_string(&path).unwrap();
        assert!(
            text.lines().filter(|line| !line.starts_with("cases ")).all(|line| kept.contains(line)),
            "{kept}"
        );
    }
}

#[rstest]
#[case::conflict(
    "pwconform-baseline 3\n<<<<<<< HEAD\ntarget a\n=======\n>>>>>>> b\nend\n",
    "merge conflict"
)]
#[case::later_format("pwconform-baseline 4\nend\n", "format version 4")]
#[case::case_file("pwconform-case 1\ngetpwuid 1\n", "a case file")]
#[case::other_text("root:x:0:0::/:/bin/sh\n", "expected `pwconform-baseline 3`")]
fn a_file_that_is_no_readable_baseline_is_not_replaced(#[case] text: &str, #[case] cause: &str) {
    let scratch = Scratch::new();
    let path = scratch.write("precious", text);
    save(&path, &["basics/miss"]).refuses(&["precious:", cause]);
    assert_eq!(fs::read_to_string(path).unwrap(), text);
}

#[test]
fn an_empty_file_is_replaced_and_keeps_its_mode_whatever_the_umask() {
    let scratch = Scratch::new();
    let path = scratch.write("baseline", "");
    fs::set_permissions(&path, PermissionsExt::from_mode(0o664)).unwrap();
    let script =
        "umask 077 && exec \"$0\" check --target reference:musl --save-baseline \"$1\" ids/empty";
    Outcome::of(Command::new("sh").args(["-c", script, PROGRAM, &path])).exits(0);
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o664);
    assert!(!lines_starting(&path, "cause ").is_empty());
}

#[test]
fn with_json_as_the_output_the_newly_accepted_causes_go_to_standard_error() {
    let scratch = Scratch::new();
    let outcome = save(&scratch.path("baseline"), &["ids/empty", "--format", "json"]).exits(0);
    assert!(
        outcome.stderr.contains("newly accepted: id-not-invented/empty-id\n"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn a_run_that_fails_leaves_the_old_baseline_whole() {
    let scratch = Scratch::new();
    let path = scratch.path("baseline");
    save(&path, &["ids/empty"]).exits(0);
    let text = fs::read_to_string(&path).unwrap();
    check("exec:false", &["--save-baseline", &path]).exits(2);
    assert_eq!(fs::read_to_string(&path).unwrap(), text);
    assert_eq!(fs::read_dir(scratch.path("")).unwrap().count(), 1);
}
