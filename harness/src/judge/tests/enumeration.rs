//! The rules for enumerations and streams, and those that compare functions with each other.

use libc::{EINVAL, ENOENT};

use super::builder::{ADA, BO, TestCall, TestRun, call, passwd};
use crate::model::case::{Content, File, Stage};
use crate::model::function::Db;
use crate::model::rule::Rule;
use crate::model::transcript::Flaws;

/// An odd line, which a libc may skip or read as [`ADA`].
const ADA_INDENTED: &str = "  ada:x:1001:100:Ada:/home/ada:/bin/sh";

fn getpwent() -> TestCall {
    call("getpwent")
}

/// A run in which getpwent has read the odd line as [`ADA`], and has come to the end.
fn odd_line_enumerated() -> TestRun {
    passwd(&[ADA_INDENTED]).then(getpwent().gives(ADA)).then(getpwent()).ignore_findings_so_far()
}

/// A run in which getpwent has skipped the odd line, and has come to the end.
fn odd_line_skipped() -> TestRun {
    passwd(&[ADA_INDENTED]).then(getpwent())
}

rule_tests! {
    EnumerationComplete {
        wrong an_enumeration_must_not_end_early:
            passwd(&[ADA, BO]).then(getpwent().gives(ADA)).then(getpwent()),
        lawful an_enumeration_starts_again_after_setpwent:
            passwd(&[ADA, BO])
                .then(getpwent().gives(ADA))
                .then(call("setpwent"))
                .then(getpwent().gives(ADA))
                .then(getpwent().gives(BO))
                .then(getpwent()),
    }
    EnumerationOrder {
        wrong two_entries_must_not_be_swapped:
            passwd(&[ADA, BO]).then(getpwent().gives(BO)).then(getpwent().gives(ADA)),
        lawful entries_come_in_file_order:
            passwd(&[ADA, BO]).then(getpwent().gives(ADA)).then(getpwent().gives(BO)),
    }
    EndStaysEnd {
        wrong an_enumeration_must_not_wrap_around:
            passwd(&[ADA]).then(getpwent().gives(ADA)).then(getpwent()).then(getpwent().gives(ADA)),
        lawful the_end_is_reported_again:
            passwd(&[ADA]).then(getpwent().gives(ADA)).then(getpwent()).then(getpwent()),
    }
    EndReturnsEnoent {
        wrong getpwent_r_must_not_return_zero_at_the_end:
            passwd(&[]).then(call("getpwent_r")),
        lawful getpwent_r_returns_enoent_at_the_end:
            passwd(&[]).then(call("getpwent_r").returns(ENOENT)),
    }
    EndKeepsErrno {
        wrong getpwent_must_not_set_errno_at_the_end:
            passwd(&[]).then(getpwent().errno(ENOENT)),
        lawful getpwent_leaves_errno_alone_at_the_end:
            passwd(&[]).then(getpwent()),
    }
    RewindKeepsErrno {
        wrong endpwent_must_not_set_errno:
            passwd(&[ADA]).then(call("endpwent").errno(EINVAL)),
        lawful setpwent_may_set_errno_if_the_file_cannot_be_read:
            passwd(&[]).directory(Db::Passwd).then(call("setpwent").errno(libc::EISDIR)),
    }
    StreamLeftAtLine {
        wrong a_stream_must_not_be_left_inside_a_line:
            passwd(&[ADA, BO])
                .open_passwd_stream()
                .then(call("fgetpwent").gives(ADA).flaw(Flaws::MID_LINE)),
        lawful a_stream_has_a_position_of_its_own:
            passwd(&[ADA, BO])
                .open_passwd_stream()
                .then(call("fgetpwent").gives(ADA))
                .then(getpwent().gives(ADA))
                .then(call("fgetpwent").gives(BO)),
    }
    ReentrantFormAgrees {
        wrong getpwnam_r_must_not_skip_an_odd_line_that_getpwnam_reads:
            passwd(&[ADA_INDENTED])
                .then(call("getpwnam").name("ada").gives(ADA))
                .ignore_findings_so_far()
                .then(call("getpwnam_r").name("ada")),
        lawful getpwnam_and_getpwnam_r_may_both_skip_an_odd_line:
            passwd(&[ADA_INDENTED])
                .then(call("getpwnam").name("ada"))
                .then(call("getpwnam_r").name("ada")),
    }
    LookupAgreesWithEnumeration {
        wrong a_lookup_must_not_skip_an_odd_line_that_the_enumeration_reads:
            odd_line_enumerated().then(call("getpwnam").name("ada")),
        lawful a_lookup_may_skip_an_odd_line_that_the_enumeration_skips:
            odd_line_skipped().then(call("getpwnam").name("ada")),
    }
    StreamAgreesWithDatabase {
        wrong a_stream_must_not_skip_an_odd_line_that_the_enumeration_reads:
            odd_line_enumerated().open_passwd_stream().then(call("fgetpwent")),
        lawful a_stream_may_skip_an_odd_line_that_the_enumeration_skips:
            odd_line_skipped().open_passwd_stream().then(call("fgetpwent")),
    }
}

#[test]
fn an_enumeration_whose_file_was_replaced_is_judged_again_only_after_a_rewind() {
    let file = File::Content(Content::new(Db::Passwd, Vec::new()));
    let run = passwd(&[ADA, BO])
        .then(getpwent().gives(ADA))
        .stage(Stage::File { db: Db::Passwd, file, in_place: false })
        .then(getpwent().gives(BO));
    run.assert_is_lawful();
    let rewound = run.then(call("setpwent")).then(getpwent().gives(ADA));
    rewound.assert_breaks_only(Rule::EntryNotInvented);
}
