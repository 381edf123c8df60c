//! The rules for lookups, and for how a line is read.

use libc::{EIO, EISDIR, ENOENT, ERANGE};

use super::builder::{ADA, BO, STAFF, TestCall, call, group, passwd};
use crate::model::case::{Content, Fault, Flaw, Stage};
use crate::model::entry::Entry;
use crate::model::function::Db;
use crate::model::rule::Rule;
use crate::model::transcript::Pointer;

const SECOND_ADA: &str = "ada:x:1003:100:Other:/home/other:/bin/sh";
const ADA_WITH_NO_UID: &str = "ada:x::100:Ada:/home/ada:/bin/sh";
const ADA_COMMENTED_OUT: &str = "#ada:x:1001:100:Ada:/home/ada:/bin/sh";
const ADA_WITH_CR: &str = "ada:x:1001:100:Ada:/home/ada:/bin/sh\r";
const ADA_INDENTED: &str = "  ada:x:1001:100:Ada:/home/ada:/bin/sh";

fn getpwnam() -> TestCall {
    call("getpwnam").name("ada")
}

fn getpwnam_r() -> TestCall {
    call("getpwnam_r").name("ada")
}

fn getgrnam() -> TestCall {
    call("getgrnam").name("staff")
}

rule_tests! {
    EntryFound {
        wrong a_lookup_must_not_miss_an_entry_of_the_file:
            passwd(&[ADA]).then(getpwnam()),
        lawful a_lookup_may_fail_when_a_read_fails:
            passwd(&[ADA])
                .then(getpwnam().meets(Fault::Read { nth: 1, errno: EIO, most: 0 }).errno(EIO)),
    }
    KeyMatches {
        wrong a_lookup_must_not_return_another_user:
            passwd(&[ADA, BO]).then(call("getpwuid").id(1002).gives(ADA)),
        lawful a_lookup_by_uid_returns_the_user_with_that_uid:
            passwd(&[ADA, BO]).then(call("getpwuid").id(1002).gives(BO)),
    }
    EntryNotInvented {
        wrong a_lookup_must_not_return_an_entry_that_is_not_in_the_file:
            passwd(&[BO]).then(getpwnam().gives(ADA)),
        lawful a_lookup_may_return_an_entry_that_only_nscd_has:
            passwd(&[BO]).stage(nscd_with(ADA)).then(getpwnam().asks_nscd().gives(ADA)),
    }
    FirstDuplicateWins {
        wrong a_lookup_must_not_return_the_second_of_two_matches:
            passwd(&[ADA, SECOND_ADA]).then(getpwnam().gives(SECOND_ADA)),
        lawful a_lookup_returns_the_first_of_two_matches:
            passwd(&[ADA, SECOND_ADA]).then(getpwnam().gives(ADA)),
    }
    IdNotInvented {
        wrong an_empty_uid_must_not_be_read_as_root:
            passwd(&[ADA_WITH_NO_UID]).then(getpwnam().gives("ada:x:0:100:Ada:/home/ada:/bin/sh")),
        lawful a_line_with_an_empty_uid_may_be_skipped:
            passwd(&[ADA_WITH_NO_UID]).then(getpwnam()),
    }
    CommentIgnored {
        wrong a_commented_out_user_must_not_be_found:
            passwd(&[ADA_COMMENTED_OUT]).then(getpwnam().gives(ADA)),
        lawful a_commented_out_user_is_a_miss:
            passwd(&[ADA_COMMENTED_OUT]).then(getpwnam()),
    }
    IdExact {
        wrong an_entry_must_not_have_another_gid_than_its_line:
            passwd(&[ADA]).then(getpwnam().gives("ada:x:1001:101:Ada:/home/ada:/bin/sh")),
        lawful leading_zeros_do_not_change_an_id:
            passwd(&["ada:x:01001:0100:Ada:/home/ada:/bin/sh"]).then(getpwnam().gives(ADA)),
    }
    FieldExact {
        wrong the_shell_must_not_lose_its_last_byte:
            passwd(&[ADA]).then(getpwnam().gives("ada:x:1001:100:Ada:/home/ada:/bin/s")),
        lawful getpw_gives_the_line_of_the_file:
            passwd(&[ADA]).then(call("getpw").id(1001).gives_name(ADA)),
    }
    MembersExact {
        wrong a_group_must_not_lose_a_member:
            group(&[STAFF]).then(getgrnam().gives("staff:x:2001:ada")),
        lawful empty_member_names_are_dropped:
            group(&["staff:x:2001:ada,,bo,"]).then(getgrnam().gives(STAFF)),
    }
    MemberOrder {
        wrong members_must_not_be_reordered:
            group(&["staff:x:2001:bo,ada"]).then(getgrnam().gives(STAFF)),
        lawful members_come_in_file_order:
            group(&[STAFF]).then(getgrnam().gives(STAFF)),
    }
    OddLineRead {
        wrong reading_an_indented_line_is_a_difference:
            passwd(&[ADA_INDENTED]).then(getpwnam().gives(ADA)),
        lawful an_indented_line_may_be_skipped:
            passwd(&[ADA_INDENTED]).then(getpwnam()),
    }
    TextAsWritten {
        wrong stripping_a_carriage_return_is_a_difference:
            passwd(&[ADA_WITH_CR]).then(getpwnam().gives(ADA)),
        lawful a_carriage_return_may_stay_in_the_shell:
            passwd(&[ADA_WITH_CR]).then(getpwnam().gives(ADA_WITH_CR)),
    }
    ErrorReported {
        wrong a_directory_must_not_pass_for_an_empty_file:
            passwd(&[]).directory(Db::Passwd).then(getpwnam_r()),
        lawful a_lookup_in_a_directory_fails:
            passwd(&[]).directory(Db::Passwd).then(getpwnam_r().returns(EISDIR)),
    }
    ErrorNumberKept {
        wrong reporting_another_error_than_the_one_met_is_a_difference:
            passwd(&[ADA]).then(getpwnam_r().meets(Fault::Limit).returns(EIO)),
        lawful a_lookup_reports_the_error_that_it_met:
            passwd(&[ADA]).then(getpwnam_r().meets(Fault::Limit).returns(libc::EMFILE)),
    }
    ErangeEnds {
        wrong a_megabyte_must_be_enough_for_a_short_line:
            passwd(&[ADA]).then(getpwnam_r().size(1 << 20).returns(ERANGE)),
        lawful a_retry_with_a_larger_buffer_gets_the_entry:
            passwd(&[ADA])
                .then(getpwnam_r().size(8).returns(ERANGE))
                .then(getpwnam_r().size(1 << 20).gives(ADA)),
    }
    ErangeMonotonic {
        wrong a_larger_buffer_than_one_that_was_enough_must_not_be_refused:
            passwd(&[ADA])
                .then(getpwnam_r().size(64).gives(ADA))
                .then(getpwnam_r().size(65).returns(ERANGE)),
        lawful a_smaller_buffer_than_one_that_was_enough_may_be_refused:
            passwd(&[ADA])
                .then(getpwnam_r().size(64).gives(ADA))
                .then(getpwnam_r().size(8).returns(ERANGE)),
    }
    ErangeThreshold {
        // Ada's five strings take 28 bytes with their terminators.
        wrong refusing_a_buffer_that_the_entry_just_fits_is_a_difference:
            passwd(&[ADA]).then(getpwnam_r().size(28).returns(ERANGE)),
        lawful a_buffer_that_is_one_byte_short_is_refused:
            passwd(&[ADA]).then(getpwnam_r().size(27).returns(ERANGE)),
    }
    DaemonNameAsAsked {
        wrong passing_on_another_name_from_nscd_is_a_difference:
            passwd(&[BO])
                .stage(nscd_with(ADA))
                .then(getpwnam().asks_nscd().meets(OTHER_KEY).gives(&ADA.replacen("ada", "adax", 1))),
        lawful another_name_from_nscd_is_refused:
            passwd(&[BO]).stage(nscd_with(ADA)).then(getpwnam().asks_nscd().meets(OTHER_KEY).errno(libc::EIO)),
    }
    MissReturnsZero {
        wrong a_reentrant_miss_must_not_return_enoent:
            passwd(&[BO]).then(getpwnam_r().returns(ENOENT)),
        lawful a_reentrant_miss_returns_zero:
            passwd(&[BO]).then(getpwnam_r()),
    }
    MissKeepsErrno {
        wrong a_miss_must_not_set_errno:
            passwd(&[BO]).then(getpwnam().errno(ENOENT)),
        lawful a_miss_leaves_errno_alone:
            passwd(&[BO]).then(getpwnam()),
    }
    ResultPointerSet {
        wrong a_miss_must_not_leave_the_result_pointer_unset:
            passwd(&[BO]).then(getpwnam_r().pointer(Pointer::Untouched)),
        lawful a_miss_sets_the_result_pointer_to_null:
            passwd(&[BO]).then(getpwnam_r().pointer(Pointer::Null)),
    }
    ErrorNumberReturned {
        wrong a_reentrant_function_must_not_return_minus_one:
            passwd(&[ADA]).then(getpwnam_r().size(8).returns(-1).errno(ERANGE)),
        lawful a_reentrant_function_may_set_errno_to_the_error_that_it_returns:
            passwd(&[ADA]).then(getpwnam_r().size(8).returns(ERANGE).errno(ERANGE)),
    }
}

const OTHER_KEY: Fault = Fault::Reply(Flaw::OtherKey);

#[test]
fn an_entry_with_another_name_is_lawful_only_if_nscd_sent_it_so() {
    let altered = ADA.replacen("ada", "adax", 1).replace("1001", "0");
    passwd(&[BO])
        .stage(nscd_with(ADA))
        .then(getpwnam().asks_nscd().meets(OTHER_KEY).gives(&altered))
        .assert_breaks_only(Rule::KeyMatches);
}

fn nscd_with(line: &str) -> Stage {
    let content = Content::new(Db::Passwd, format!("{line}\n").into_bytes());
    Stage::Daemon { content, swapped: false }
}

#[test]
fn a_wrong_answer_gives_one_finding_although_errno_is_wrong_too() {
    passwd(&[ADA]).then(getpwnam().errno(0)).assert_breaks_only(Rule::EntryFound);
}

#[test]
fn an_entry_whose_name_was_cut_is_traced_to_its_line_by_its_ids() {
    let cut = Entry::user([b"ad", b"x", b"Ada", b"/home/ada", b"/bin/sh"], 1001, 100);
    let findings = passwd(&[BO, ADA]).then(getpwnam().gives_entry(cut)).findings();
    assert_eq!(findings[0].symptom().to_string(), "name:cut");
    assert_eq!(findings[0].mismatch.line, Some(1));
}
