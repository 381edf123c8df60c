//! The rules that hold for any function: how a call ends, memory, descriptors, threads and errno.

use libc::{EINTR, EINVAL, SIGSEGV};
use pwgrp::engine::{Dialect, Family};

use super::builder::{ADA, BO, STAFF, TestCall, call, group, passwd};
use crate::model::case::Fault;
use crate::model::entry::{Entry, Field};
use crate::model::function::Db;
use crate::model::transcript::{Ending, Flaws};

/// A lookup of [`ADA`] that gives the right entry.
fn finds_ada() -> TestCall {
    call("getpwnam_r").name("ada").gives(ADA)
}

fn getpwnam() -> TestCall {
    call("getpwnam").name("ada")
}

fn getpwent_r(line: &str) -> TestCall {
    call("getpwent_r").gives(line)
}

const NO_PASSWORD: &str = "ada::1001:100:Ada:/home/ada:/bin/sh";

/// Ada's entry with `password` as its `pw_passwd`.
fn ada_with(password: Field<'_>) -> Entry {
    let [name, gecos, dir, shell] =
        ["ada", "Ada", "/home/ada", "/bin/sh"].map(|text| Field::Text(text.as_bytes()));
    Entry::new(Db::Passwd, [1001, 100], [name, password, gecos, dir, shell])
}

rule_tests! {
    NoCrash {
        wrong a_call_must_not_crash:
            passwd(&[ADA]).then(getpwnam().ends(Ending::Signalled(SIGSEGV))),
        lawful a_thread_may_be_cancelled_inside_a_call:
            passwd(&[ADA])
                .then(getpwnam().meets(Fault::Cancel { read: 1 }).ends(Ending::Cancelled)),
    }
    NoHang {
        wrong a_call_must_not_hang:
            passwd(&[ADA]).then(getpwnam().ends(Ending::Hung)),
        lawful a_call_returns:
            passwd(&[ADA]).then(finds_ada()),
    }
    FunctionPresent {
        wrong a_function_that_the_libc_lacks_is_unsupported:
            passwd(&[ADA]).then(call("getpwent_r").ends(Ending::Unsupported)),
        lawful a_function_that_answers_is_present:
            passwd(&[ADA]).then(getpwent_r(ADA)),
    }
    FunctionDeclared {
        wrong a_header_must_not_lack_a_function:
            passwd(&[]).then(call("fgetpwent").ends(Ending::Declared(false))),
        lawful a_header_declares_a_function_as_its_page_says:
            passwd(&[]).then(call("fgetpwent").ends(Ending::Declared(true))),
    }
    CancelStateKept {
        wrong a_thread_that_disabled_cancellation_must_not_be_cancelled:
            passwd(&[ADA]).then(getpwnam().meets(Fault::CancelDisabled).ends(Ending::Cancelled)),
        lawful a_call_returns_while_cancellation_is_disabled:
            passwd(&[ADA]).then(getpwnam().meets(Fault::CancelDisabled).ends(Ending::ReturnedBeforeCancel)),
    }
    WritesInBounds {
        wrong a_call_must_not_write_past_the_buffer:
            passwd(&[ADA]).then(finds_ada().size(27).flaw(Flaws::WROTE_AFTER)),
        lawful a_call_may_fill_the_whole_buffer:
            passwd(&[ADA]).then(finds_ada().size(28)),
    }
    PointersValid {
        wrong a_field_must_not_point_to_unreadable_memory:
            passwd(&[ADA]).then(getpwnam().gives_entry(ada_with(Field::Unreadable))),
        lawful every_field_is_readable:
            passwd(&[ADA]).then(getpwnam().gives_entry(ada_with(Field::Text(b"x")))),
    }
    NoNullField {
        wrong an_empty_field_must_not_be_null:
            passwd(&[NO_PASSWORD]).then(getpwnam().gives_entry(ada_with(Field::Null))),
        lawful an_empty_field_is_an_empty_string:
            passwd(&[NO_PASSWORD]).then(getpwnam().gives_entry(ada_with(Field::Text(b"")))),
    }
    StorageInBuffer {
        wrong a_field_must_not_point_outside_the_buffer:
            passwd(&[ADA]).then(finds_ada().flaw(Flaws::POINTS_OUTSIDE)),
        lawful every_field_points_into_the_buffer:
            passwd(&[ADA]).then(finds_ada()),
    }
    MembersAligned {
        wrong the_member_array_must_not_be_misaligned:
            group(&[STAFF]).then(call("getgrgid_r").id(2001).gives(STAFF).flaw(Flaws::MISALIGNED)),
        lawful the_member_array_is_aligned:
            group(&[STAFF]).then(call("getgrgid_r").id(2001).gives(STAFF)),
    }
    ArgumentsUnchanged {
        wrong a_lookup_must_not_change_the_name:
            passwd(&[ADA]).then(finds_ada().flaw(Flaws::CHANGED_ARGUMENT)),
        lawful a_lookup_only_reads_the_name:
            passwd(&[ADA]).then(finds_ada()),
    }
    DescriptorsRespected {
        wrong a_call_must_not_close_a_descriptor_of_the_caller:
            passwd(&[ADA]).then(finds_ada().flaw(Flaws::CLOSED_DESCRIPTOR)),
        lawful a_lookup_may_close_the_descriptor_of_an_enumeration:
            passwd(&[ADA]).then(call("setpwent").holds(1)).then(finds_ada().holds(0)),
    }
    NoDescriptorLeak {
        wrong a_lookup_must_not_leave_a_descriptor_open:
            passwd(&[ADA]).then(finds_ada().holds(1).holds_after_repeats(1)),
        lawful an_open_enumeration_may_hold_a_descriptor:
            passwd(&[ADA]).then(getpwent_r(ADA).holds(1)).then(finds_ada().holds(1)),
    }
    EndCloses {
        wrong endpwent_must_not_leave_the_file_open:
            passwd(&[ADA]).then(call("setpwent").holds(1)).then(call("endpwent").holds(1)),
        lawful endgrent_need_not_close_the_passwd_file:
            passwd(&[ADA]).then(call("setpwent").holds(1)).then(call("endgrent").holds(1)),
    }
    CloseOnExec {
        wrong a_descriptor_must_not_lack_cloexec:
            passwd(&[ADA]).then(call("setpwent").holds(1).without_cloexec()),
        lawful a_descriptor_with_cloexec_may_stay_open:
            passwd(&[ADA]).then(call("setpwent").holds(1)),
    }
    ResultKept {
        wrong a_group_lookup_must_not_overwrite_a_user:
            passwd(&[ADA])
                .then(getpwnam().gives(ADA))
                .then(call("getgrgid").id(2001))
                .reread(getpwnam().gives(BO)),
        lawful a_user_lookup_may_overwrite_a_user:
            passwd(&[ADA, BO])
                .then(getpwnam().gives(ADA))
                .then(call("getpwuid").id(1002).gives(BO))
                .reread(getpwnam().gives(BO)),
    }
    ThreadSafe {
        wrong a_lookup_must_not_miss_in_a_thread_what_it_finds_alone:
            passwd(&[ADA])
                .threads(vec![finds_ada()], vec![finds_ada(), call("getpwnam_r").name("ada")]),
        lawful threads_get_what_one_thread_gets:
            passwd(&[ADA]).threads(vec![finds_ada()], vec![finds_ada(), finds_ada()]),
    }
    ThreadsSharePosition {
        wrong two_threads_must_not_both_get_the_same_entry:
            passwd(&[ADA, BO]).threads(
                vec![getpwent_r(ADA), getpwent_r(BO)],
                vec![getpwent_r(ADA), getpwent_r(ADA), getpwent_r(BO)],
            ),
        lawful threads_may_get_the_entries_in_any_order:
            passwd(&[ADA, BO]).threads(
                vec![getpwent_r(ADA), getpwent_r(BO)],
                vec![getpwent_r(BO), getpwent_r(ADA)],
            ),
    }
    NoMemoryGrowth {
        wrong memory_must_not_grow_in_a_soak:
            passwd(&[ADA]).soak_that_grows(finds_ada()),
        lawful memory_stays_level_in_a_soak:
            passwd(&[ADA]).soak_that_stays_level(finds_ada()),
    }
    ErrnoNeverZeroed {
        wrong a_successful_call_must_not_set_errno_to_zero:
            passwd(&[ADA]).then(finds_ada().errno(0)),
        lawful getpw_may_set_errno_to_zero_on_a_miss:
            passwd(&[]).then(call("getpw").id(1001).returns(-1).errno(0)),
    }
    ErrnoOnlyOnError {
        wrong setting_errno_on_success_is_a_difference:
            passwd(&[ADA]).then(finds_ada().errno(EINVAL)),
        lawful a_call_that_recovered_from_a_fault_may_leave_its_errno:
            passwd(&[ADA])
                .then(finds_ada().meets(Fault::Open { nth: 1, errno: EINTR }).errno(EINTR)),
    }
    DialectPredicts {
        wrong a_call_must_not_hold_fewer_descriptors_than_the_dialect_predicts:
            passwd(&[ADA]).in_dialect(Dialect::new(Family::Posix)).then(getpwent_r(ADA).holds(0)),
        lawful a_call_gives_what_the_dialect_predicts:
            passwd(&[ADA]).in_dialect(Dialect::new(Family::Posix)).then(getpwent_r(ADA).holds(1)),
    }
}
