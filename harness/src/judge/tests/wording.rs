//! Checks that a finding names what was wrong, and gives the values.

use super::builder::{ADA, BO, TestRun, call, passwd};
use crate::model::transcript::Flaws;

#[track_caller]
fn assert_observed(run: TestRun, text: &str) {
    assert_eq!(run.findings()[0].mismatch.observed, text);
}

#[test]
fn a_missed_entry_names_the_key() {
    let run = passwd(&[ADA]).then(call("getpwuid").id(1001));
    assert_observed(run, "NULL, errno unchanged, for uid 1001");
}

#[test]
fn an_invented_id_names_the_field_and_what_the_line_has() {
    let run = passwd(&["a:x::1::/:/s"]).then(call("getpwnam").name("a").gives("a:x:0:1::/:/s"));
    assert_observed(run, r#"pw_uid = 0 where the line has """#);
}

#[test]
fn a_write_out_of_bounds_gives_the_size_of_the_buffer() {
    let overrun = call("getpwuid_r").id(1001).size(27).gives(ADA).flaw(Flaws::WROTE_AFTER);
    let text = "bytes past the end of the 27-byte buffer are overwritten";
    assert_observed(passwd(&[ADA]).then(overrun), text);
}

#[test]
fn one_byte_is_singular() {
    let run = passwd(&[]).then(call("getpwuid_r").id(7).size(1).returns(libc::ERANGE));
    assert_observed(run, "ERANGE with a buffer of 1 byte");
}

#[test]
fn a_race_reads_the_same_whichever_entry_it_loses() {
    let next = |line| call("getpwent_r").gives(line);
    for survivor in [ADA, BO] {
        let run = passwd(&[ADA, BO]).threads(vec![next(ADA), next(BO)], vec![next(survivor)]);
        let text = "with 2 threads at once, an entry is lost, repeated or altered, or a call fails";
        assert_observed(run, text);
    }
}
