//! The rules for an NSS module, and what a module may do that a libc may not.

use libc::{EIO, ENOENT, ERANGE};

use super::builder::{ADA, BO, STAFF, TestCall, TestRun, WHEEL, call, group, passwd};
use crate::model::case::{Fault, Outage};
use crate::model::rule::Rule;
use crate::model::transcript::{Flaws, Status};

const FAILED_OPEN: Fault = Fault::Open { nth: 1, errno: EIO };

fn users() -> TestRun {
    passwd(&[ADA, BO]).on_module()
}

fn groups() -> TestRun {
    group(&[STAFF, WHEEL]).on_module()
}

fn lookup(name: &str, status: Status) -> TestCall {
    call("getpwnam_r").name(name).nss(status)
}

fn next_user(line: &str) -> TestCall {
    call("getpwent_r").nss(Status::SUCCESS).gives(line)
}

/// A call of initgroups_dyn for Ada, whose base group is 100, that leaves these gids.
fn initgroups(gids: &[u32]) -> TestCall {
    call("getgrouplist").name("ada").id(100).nss(Status::SUCCESS).gives_groups(gids)
}

rule_tests! {
    NssStatus {
        wrong a_miss_must_not_be_a_failure_status:
            users().then(lookup("cy", Status::UNAVAIL).returns(ENOENT).errno(ENOENT)),
        lawful a_failed_open_is_a_failure_status:
            users().then(lookup("cy", Status::UNAVAIL).meets(FAILED_OPEN).returns(EIO).errno(EIO)),
    }
    NssStatusPublic {
        wrong the_status_return_for_a_miss_is_a_difference:
            users().then(lookup("cy", Status::RETURN).returns(ENOENT).errno(ENOENT)),
        lawful a_miss_is_notfound:
            users().then(lookup("cy", Status::NOTFOUND).errno(ENOENT)),
    }
    NssErrnopSet {
        wrong a_failure_must_not_leave_errnop_unset:
            users().then(lookup("ada", Status::TRYAGAIN).size(8)),
        lawful a_short_buffer_stores_erange_in_errnop:
            users().then(lookup("ada", Status::TRYAGAIN).size(8).returns(ERANGE).errno(ERANGE)),
    }
    NssMissSaysEnoent {
        wrong a_miss_without_enoent_is_a_difference:
            users().then(lookup("cy", Status::NOTFOUND)),
        lawful a_miss_stores_enoent_in_errnop:
            users().then(lookup("cy", Status::NOTFOUND).errno(ENOENT)),
    }
    InitgroupsKeepsArray {
        wrong initgroups_dyn_must_not_overwrite_earlier_gids:
            groups().then(initgroups(&[100]).flaw(Flaws::ARRAY_ALTERED)),
        lawful initgroups_dyn_appends_the_groups:
            groups().then(initgroups(&[100, 2001, 2002])),
    }
    InitgroupsKeepsLimit {
        wrong passing_the_limit_is_a_difference:
            groups().then(initgroups(&[100, 2001, 2002]).limit(2).flaw(Flaws::ARRAY_PAST_LIMIT)),
        lawful initgroups_dyn_leaves_out_the_groups_past_its_limit:
            groups().then(initgroups(&[100, 2001]).limit(2)),
    }
    InitgroupsLeavesOut {
        wrong adding_the_group_that_is_given_is_a_difference:
            groups().then(initgroups(&[2001, 2001, 2002]).id(2001).flaw(Flaws::ARRAY_HAS_BASE)),
        lawful initgroups_dyn_skips_the_group_that_it_is_given:
            groups().then(initgroups(&[2001, 2002]).id(2001)),
    }
}

/// A lookup of Ada that gives UNAVAIL.
fn unavailable() -> TestCall {
    lookup("ada", Status::UNAVAIL).returns(EIO).errno(EIO)
}

#[test]
fn a_module_whose_daemon_is_stopped_may_fail_but_must_not_miss() {
    let stopped = Fault::Daemon(Outage::Stopped);
    users().then(unavailable().meets(stopped)).assert_is_lawful();
    let miss = lookup("ada", Status::NOTFOUND).errno(ENOENT);
    users().then(miss.meets(stopped)).assert_breaks_only(Rule::EntryFound);
}

#[test]
fn after_an_outage_an_entry_point_may_fail_once_and_never_miss() {
    let after = || users().then(unavailable().meets(Fault::Daemon(Outage::Restarted)));
    after().then(unavailable()).assert_is_lawful();
    after().then(unavailable()).then(unavailable()).assert_breaks_only(Rule::EntryFound);
    let miss = lookup("ada", Status::NOTFOUND).errno(ENOENT);
    after().then(miss).assert_breaks_only(Rule::EntryFound);
}

#[test]
fn a_module_may_enumerate_in_any_order() {
    let end = call("getpwent_r").nss(Status::NOTFOUND).errno(ENOENT);
    users().then(next_user(BO)).then(next_user(ADA)).then(end).assert_is_lawful();
}

#[test]
fn a_module_must_not_enumerate_an_entry_twice() {
    users().then(next_user(BO)).then(next_user(BO)).assert_breaks_only(Rule::EnumerationComplete);
}

#[test]
fn a_module_may_need_a_larger_buffer_than_the_entry_takes() {
    let refusal = lookup("ada", Status::TRYAGAIN).size(4096).returns(ERANGE).errno(ERANGE);
    users().then(refusal).assert_is_lawful();
}

#[test]
fn a_module_may_keep_descriptors_but_not_leak_them() {
    let finds_ada = || lookup("ada", Status::SUCCESS).gives(ADA).holds(1);
    users().then(finds_ada().holds_after_repeats(8)).assert_is_lawful();
    users().then(finds_ada().holds_after_repeats(65)).assert_breaks_only(Rule::NoDescriptorLeak);
    let inheritable = finds_ada().holds_after_repeats(1).without_cloexec();
    users().then(inheritable).assert_breaks_only(Rule::CloseOnExec);
}

#[test]
fn a_lawful_difference_does_not_hide_a_wrong_answer() {
    let breaks = |run: TestRun, rule| run.findings().iter().any(|finding| finding.rule() == rule);
    let lost = lookup("ada", Status::RETURN).returns(ENOENT).errno(ENOENT);
    assert!(breaks(users().then(lost), Rule::EntryFound));
    let granted = initgroups(&[2001, 2001, 2002, 0]).id(2001).flaw(Flaws::ARRAY_HAS_BASE);
    assert!(breaks(groups().then(granted), Rule::GroupListExact));
}

#[test]
fn a_private_group_is_lawful_but_not_with_another_gid_or_as_a_miss_in_a_short_buffer() {
    let run = || users().with_private_groups_like(ADA, "ada::1001:ada");
    let lookup = |status| call("getgrnam_r").name("bo").nss(status);
    let found = |line| lookup(Status::SUCCESS).gives(line);
    run().then(found("bo::1002:bo")).assert_is_lawful();
    run().then(found("bo::0:bo")).assert_breaks_only(Rule::EntryNotInvented);
    users().then(found("bo::1002:bo")).assert_breaks_only(Rule::EntryNotInvented);
    let miss = lookup(Status::NOTFOUND).size(8).errno(ENOENT);
    run().then(found("bo::1002:bo")).then(miss).assert_breaks_only(Rule::EntryFound);
}
