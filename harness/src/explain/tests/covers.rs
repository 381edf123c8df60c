//! Tests of whether a cause covers a finding.

use super::fake_libc::{FakeLibc, LONG_NAME, has_capital, is_long, lookup};
use crate::explain::cause::CauseRecord;
use crate::explain::covers::{Coverage, find_cover};
use crate::model::case::Case;

/// The cause of a libc whose only fault is that getpwnam aborts on keys such as `key`.
fn cause_of_abort(is_bad_key: fn(&[u8]) -> bool, key: &str) -> CauseRecord {
    let mut libc = FakeLibc::new().aborts_in("getpwnam", is_bad_key);
    libc.check(&[lookup("getpwnam", key)]).causes.remove(0).record
}

fn capital_cause() -> CauseRecord {
    cause_of_abort(has_capital, "Ada")
}

fn long_name_cause() -> CauseRecord {
    cause_of_abort(is_long, LONG_NAME)
}

/// The index of the one of `causes` that covers the finding of `case` on `libc`.
fn cover(mut libc: FakeLibc, causes: &[CauseRecord], case: Case) -> Option<usize> {
    let finding = libc.finding(case);
    match find_cover(&mut libc, causes, &finding).unwrap() {
        Coverage::Covered(index) => Some(index),
        Coverage::NotCovered(_) => None,
        Coverage::NotReproduced => panic!("the finding did not show again"),
    }
}

#[test]
fn a_cause_covers_a_finding_that_goes_without_its_circumstances() {
    let libc = FakeLibc::new().aborts_in("getpwnam", has_capital);
    let causes = [long_name_cause(), capital_cause()];
    assert_eq!(cover(libc, &causes, lookup("getpwnam", "boB")), Some(1));
}

#[test]
fn a_cause_does_not_cover_a_function_that_it_does_not_list() {
    let libc = FakeLibc::new().aborts_in("getgrnam", has_capital);
    assert_eq!(cover(libc, &[capital_cause()], lookup("getgrnam", "Ada")), None);
}

#[test]
fn a_cause_does_not_cover_a_symptom_that_it_does_not_list() {
    let libc = FakeLibc::new().raises_in("getpwnam", libc::SIGSEGV, has_capital);
    assert_eq!(cover(libc, &[capital_cause()], lookup("getpwnam", "Ada")), None);
}

#[test]
fn a_cause_does_not_cover_a_finding_that_lacks_its_circumstances() {
    let libc = FakeLibc::new().aborts_in("getpwnam", is_long);
    assert_eq!(cover(libc, &[capital_cause()], lookup("getpwnam", LONG_NAME)), None);
}

#[test]
fn a_cause_does_not_cover_a_finding_that_stays_without_its_circumstances() {
    let libc = FakeLibc::new().aborts_in("getpwnam", has_capital).aborts_in("getpwnam", is_long);
    let case = lookup("getpwnam", &LONG_NAME.to_uppercase());
    assert_eq!(cover(libc, &[capital_cause()], case), None);
}

#[test]
fn a_finding_that_two_causes_are_each_enough_for_is_covered() {
    for causes in [[capital_cause(), long_name_cause()], [long_name_cause(), capital_cause()]] {
        let libc =
            FakeLibc::new().aborts_in("getpwnam", has_capital).aborts_in("getpwnam", is_long);
        assert!(cover(libc, &causes, lookup("getpwnam", &LONG_NAME.to_uppercase())).is_some());
    }
}

#[test]
fn an_unexplained_cause_covers_nothing() {
    let faulty = || FakeLibc::new().aborts_in("getpwnam", has_capital);
    let case = lookup("getpwnam", "Ada");
    let unexplained = FakeLibc::new().explain(&[faulty().finding(case.clone())]).causes.remove(0);
    assert_eq!(cover(faulty(), &[unexplained.record], case), None);
}

#[test]
fn a_finding_that_does_not_show_again_is_not_covered() {
    let mut faulty = FakeLibc::new().aborts_in("getpwnam", has_capital);
    let finding = faulty.finding(lookup("getpwnam", "Ada"));
    let coverage = find_cover(&mut FakeLibc::new(), &[capital_cause()], &finding).unwrap();
    assert!(matches!(coverage, Coverage::NotReproduced));
}
