//! Tests of baseline files: what they accept, and that they cannot go stale unnoticed or be left
//! half written.

use std::fs;

use rstest::rstest;

use crate::support::{Outcome, Scratch, pwconform};

const FILTER: &str = "syntax/no-final-newline";

fn check(target: &str, flag: &str, path: &str) -> Outcome {
    pwconform(["check", "--target", target, "--filter", FILTER, flag, path])
}

fn saved(scratch: &Scratch) -> String {
    check("reference:musl", "--save-baseline", &scratch.path("saved")).exits(0);
    fs::read_to_string(scratch.path("saved")).unwrap()
}

#[test]
fn a_saved_baseline_accepts_its_findings_even_with_a_byte_order_mark_and_crlf() {
    let scratch = Scratch::new();
    let text = saved(&scratch);
    check("reference:musl", "--baseline", &scratch.path("saved")).exits(0).prints("known causes");
    check(
        "reference:musl",
        "--baseline",
        &scratch.write("windows", format!("\u{feff}{}", text.replace('\n', "\r\n"))),
    )
    .exits(0);
}

#[test]
fn a_cause_whose_witness_no_longer_fails_is_stale_whichever_cases_run() {
    let scratch = Scratch::new();
    saved(&scratch);
    pwconform([
        "check",
        "--target",
        "reference",
        "basics/miss",
        "--baseline",
        &scratch.path("saved"),
    ])
    .exits(1)
    .prints("fixed[last-line-kept/no-final-newline]")
    .prints("out of date");
}

#[test]
fn a_baseline_serves_cases_that_it_never_saw_and_accepts_only_its_own_causes_there() {
    let scratch = Scratch::new();
    saved(&scratch);
    let run = |lines: &str| {
        let case = scratch.write("a.case", format!("pwconform-case 1\n{lines}\n"));
        pwconform([
            "check",
            "--target",
            "reference:musl",
            "--baseline",
            &scratch.path("saved"),
            &case,
        ])
    };
    run("group staff:x:50:ada,bo\\c\ngetgrgid 50").exits(0).prints("known causes");
    run("passwd a:x::1::/:/bin/sh\\c\ngetpwnam \"a\"").exits(1).prints("/empty-id]");
}

#[rstest]
#[case::not_a_baseline("{}\n", 1, "expected `pwconform-baseline 3`")]
#[case::newer("pwconform-baseline 9\nend\n", 1, "format version 9")]
#[case::cut_short("pwconform-baseline 1\ntarget x\n", 2, "cut short")]
#[case::unknown_rule("pwconform-baseline 1\nrule no-such\n", 2, "unknown rule `no-such`")]
#[case::unknown_function(
    "pwconform-baseline 1\nrule no-crash\nfunctions getpwx\n",
    3,
    "unknown function `getpwx`"
)]
#[case::no_observation(
    "pwconform-baseline 1\nrule no-crash\nfunctions getpw\ncase a\n",
    4,
    "`observed`"
)]
#[case::no_case("pwconform-baseline 1\nrule no-crash\nend\n", 3, "has no `case`")]
#[case::no_block("pwconform-baseline 2\nwhen always\nend\n", 2, "expected `cause`")]
#[case::circumstance(
    "pwconform-baseline 2\ncause a\nwhen rain\n",
    3,
    "unknown circumstance `rain`"
)]
#[case::symptom(
    "pwconform-baseline 2\ncause a\nsymptom no-crash a:b\n",
    3,
    "unknown symptom `a:b`"
)]
#[case::witness("pwconform-baseline 2\ncause a\nwitness getpwx\n", 3, "`getpwx`")]
#[case::half_a_block(
    "pwconform-baseline 2\ncause a\nfunctions getpw\nend\n",
    4,
    "has no `symptom`"
)]
#[case::hash("pwconform-baseline 3\ncases 12\nend\n", 2, "8 hexadecimal digits")]
#[case::answer("pwconform-baseline 3\nanswers a 12\nend\n", 2, "CASE:ANSWER")]
fn a_bad_baseline_is_named_with_its_line_and_cause(
    #[case] text: &str,
    #[case] line: usize,
    #[case] cause: &str,
) {
    let scratch = Scratch::new();
    check("host", "--baseline", &scratch.write("bad", text))
        .refuses(&[&format!("bad:{line}: "), cause]);
}

#[test]
fn a_witness_that_gives_other_values_is_new_whichever_cases_run_and_its_wording_does_not_matter() {
    let scratch = Scratch::new();
    let target = |byte| {
        scratch.with_fault(&format!(
            r#"real(c); if (IS(c, "getpwuid") && PW(c)) *PW(c)->pw_shell = '{byte}';"#
        ))
    };
    let baseline = scratch.path("baseline");
    let run =
        |byte, flag, case| pwconform(["check", "--target", &target(byte), flag, &baseline, case]);
    run('a', "--save-baseline", "basics/one-entry").exits(0);
    fs::write(
        &baseline,
        fs::read_to_string(&baseline).unwrap().replace("\nobserved ", "\nobserved once "),
    )
    .unwrap();
    run('a', "--baseline", "basics/sysconf").exits(0);
    run('b', "--baseline", "basics/sysconf").exits(1).prints("hazard[field-exact/shell-altered]");
}
