//! Tests of the loop that turns findings into causes.

use std::collections::BTreeSet;

use super::fake_libc::{FakeLibc, LONG_NAME, function, has_capital, is_empty, is_long, lookup};
use crate::explain::search::Explanation;
use crate::model::case::{self, Case};
use crate::model::impact::Impact;

/// For each finding, the id of its cause.
fn ids(explanation: &Explanation) -> Vec<&str> {
    explanation.cause_of.iter().map(|&cause| &*explanation.causes[cause].record.id).collect()
}

fn libc_with_three_aborts() -> FakeLibc {
    FakeLibc::new()
        .aborts_in("getpwnam", has_capital)
        .aborts_in("getpwnam", is_long)
        .aborts_in("getpwnam", is_empty)
}

fn case_for_each_abort() -> [Case; 3] {
    ["Ada", LONG_NAME, ""].map(|key| lookup("getpwnam", key))
}

const THREE_IDS: [&str; 3] = ["no-crash/upper-case", "no-crash/long-name", "no-crash/empty-key"];

/// On a capital, getpwnam aborts and getgrnam makes a bad access.
fn libc_with_two_impacts() -> FakeLibc {
    FakeLibc::new().aborts_in("getpwnam", has_capital).raises_in(
        "getgrnam",
        libc::SIGSEGV,
        has_capital,
    )
}

#[test]
fn a_correct_libc_has_no_cause() {
    assert!(FakeLibc::new().check(&case_for_each_abort()).causes.is_empty());
}

#[test]
fn three_independent_aborts_in_one_function_are_three_causes() {
    let explanation = libc_with_three_aborts().check(&case_for_each_abort());
    assert_eq!(ids(&explanation), THREE_IDS);
    assert_eq!(explanation.causes.len(), 3);
}

#[test]
fn several_findings_of_one_fault_are_one_cause() {
    let cases = ["Ada", "bO", "CY"].map(|key| lookup("getpwnam", key));
    let explanation = libc_with_three_aborts().check(&cases);
    assert_eq!(ids(&explanation), ["no-crash/upper-case"; 3]);
    assert_eq!(explanation.causes.len(), 1);
}

#[test]
fn one_fault_in_both_databases_is_one_cause_that_lists_both_functions() {
    let in_passwd = lookup("getpwnam", "Ada");
    let in_group = lookup("getgrnam", "Staff");
    // A finding in either function is enough to find the other.
    for cases in [vec![in_passwd.clone()], vec![in_group.clone()], vec![in_passwd, in_group]] {
        let mut libc = FakeLibc::new().raises(libc::SIGABRT, |call| has_capital(call.name()));
        let causes = libc.check(&cases).causes;
        assert_eq!(causes.len(), 1);
        assert_eq!(causes[0].record.id, "no-crash/upper-case");
        let both = BTreeSet::from(["getpwnam", "getgrnam"].map(function));
        assert_eq!(causes[0].record.functions, both);
        assert_eq!(causes[0].record.seen_in, both);
    }
}

#[test]
fn an_id_is_the_same_whether_or_not_other_faults_are_present() {
    let cases = case_for_each_abort();
    let together = libc_with_three_aborts().check(&cases);
    for (fault, id) in [has_capital, is_long, is_empty].into_iter().zip(ids(&together)) {
        let alone = FakeLibc::new().aborts_in("getpwnam", fault).check(&cases);
        assert_eq!(ids(&alone), [id]);
    }
}

#[test]
fn an_id_does_not_depend_on_the_order_of_the_findings() {
    let mut cases = case_for_each_abort();
    cases.reverse();
    let explanation = libc_with_three_aborts().check(&cases);
    assert!(ids(&explanation).into_iter().rev().eq(THREE_IDS));
}

#[test]
fn a_fault_that_needs_two_circumstances_has_both_in_its_id() {
    let mut libc = FakeLibc::new().aborts_in("getpwnam", |key| has_capital(key) && is_long(key));
    let explanation = libc.check(&[lookup("getpwnam", &LONG_NAME.to_uppercase())]);
    assert_eq!(ids(&explanation), ["no-crash/long-name+upper-case"]);
}

#[test]
fn a_fault_that_needs_no_circumstance_has_its_symptom_in_its_id() {
    let mut libc = FakeLibc::new().aborts_in("getpwnam", |_| true);
    let explanation = libc.check(&case_for_each_abort());
    assert_eq!(ids(&explanation), ["no-crash/process-SIGABRT"; 3]);
}

#[test]
fn a_cause_with_two_impacts_keeps_a_witness_for_each_with_the_worst_first() {
    for first_seen_in in ["getpwnam", "getgrnam"] {
        let causes = libc_with_two_impacts().check(&[lookup(first_seen_in, "Ada")]).causes;
        assert_eq!(causes.len(), 1);
        let recorded = causes[0].record.witnesses.iter().map(|witness| witness.symptom.impact());
        assert_eq!(recorded.collect::<Vec<_>>(), [Impact::Memory, Impact::Failure]);
        let shown_in = causes[0].witnesses().map(|witness| witness.function().name());
        assert_eq!(shown_in.collect::<Vec<_>>(), ["getgrnam", "getpwnam"]);
    }
}

#[test]
fn a_witness_keeps_only_the_call_and_the_line_that_it_needs() {
    let causes = libc_with_three_aborts().check(&[lookup("getpwnam", "Ada")]).causes;
    let witness = &causes[0].shown.case;
    assert_eq!(witness.steps.len(), 1, "{witness}");
    assert_eq!(witness.contents().map(|file| file.lines().len()).sum::<usize>(), 1, "{witness}");
}

#[test]
fn each_witness_shows_its_symptom_when_it_is_run_as_printed() {
    let mut witness_count = 0;
    for mut libc in [libc_with_three_aborts(), libc_with_two_impacts()] {
        let causes = libc.check(&case_for_each_abort()).causes;
        for witness in causes.iter().flat_map(|cause| &cause.record.witnesses) {
            let text = witness.case.to_string();
            let printed = case::parse("witness", "witness.case", text.as_bytes()).unwrap();
            assert_eq!(libc.finding(printed).finding.symptom(), witness.symptom, "{text}");
            witness_count += 1;
        }
    }
    assert_eq!(witness_count, 5);
}

#[test]
fn a_finding_that_does_not_show_again_is_unexplained() {
    let finding = libc_with_three_aborts().finding(lookup("getpwnam", "Ada"));
    let explanation = FakeLibc::new().explain(&[finding]);
    assert_eq!(ids(&explanation), ["no-crash/process-SIGABRT/unexplained"]);
    assert!(explanation.causes[0].record.is_unexplained());
}

#[test]
fn the_findings_that_are_left_when_the_pool_is_exhausted_are_unexplained() {
    for reductions in 0..=3 {
        let mut libc = libc_with_three_aborts().exhausted_after(reductions);
        let explanation = libc.check(&case_for_each_abort());
        assert_eq!(explanation.cause_of.len(), 3);
        let mut explained = 0;
        for (id, own_id) in ids(&explanation).into_iter().zip(THREE_IDS) {
            if id == own_id {
                explained += 1;
            } else {
                assert_eq!(id, "no-crash/process-SIGABRT/unexplained");
            }
        }
        assert_eq!(explained, reductions);
    }
}
