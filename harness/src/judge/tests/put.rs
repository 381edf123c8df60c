//! The rules for putpwent and putgrent.

use libc::{EINVAL, ENOSPC};

use super::builder::{TestCall, TestRun, call, passwd};
use crate::model::case::Stage;
use crate::model::entry::Entry;

const LINE: &str = "ada:x:1:2:Ada:/:/bin/sh\n";

/// Writes a user with this gecos field. With `Ada`, its line is [`LINE`].
fn putpwent(gecos: &str) -> TestCall {
    call("putpwent").entry(Entry::user([b"ada", b"x", gecos.as_bytes(), b"/", b"/bin/sh"], 1, 2))
}

fn putgrent() -> TestCall {
    call("putgrent").entry(Entry::group(b"staff", b"x", 3, []))
}

fn on_file() -> TestRun {
    passwd(&[]).stage(Stage::Sink { full: false })
}

fn on_full_device() -> TestRun {
    passwd(&[]).stage(Stage::Sink { full: true })
}

rule_tests! {
    PutWritesLine {
        wrong a_valid_entry_must_not_be_refused:
            on_file().then(putpwent("Ada").writes("").returns(-1).errno(EINVAL)),
        lawful a_valid_entry_is_written:
            on_file().then(putpwent("Ada").writes(LINE)),
    }
    PutReadsBack {
        wrong the_line_must_not_lack_its_newline:
            on_file().then(putpwent("Ada").writes(LINE.trim_end())),
        lawful a_group_with_no_members_ends_with_a_colon:
            on_file().then(putgrent().writes("staff:x:3:\n")),
    }
    PutCannotForge {
        wrong a_colon_in_a_field_must_not_be_written_as_it_is:
            on_file().then(putpwent("A:a").writes("ada:x:1:2:A:a:/:/bin/sh\n")),
        lawful an_entry_with_a_newline_in_a_field_is_refused:
            on_file().then(putpwent("A\na").writes("").returns(-1).errno(EINVAL)),
    }
    PutRefusesOdd {
        wrong replacing_a_colon_is_a_difference:
            on_file().then(putpwent("A:a").writes("ada:x:1:2:A a:/:/bin/sh\n")),
        lawful an_entry_with_a_colon_in_a_field_is_refused:
            on_file().then(putpwent("A:a").writes("").returns(-1).errno(EINVAL)),
    }
    PutErrorReported {
        wrong a_write_to_a_full_device_must_not_succeed:
            on_full_device().then(putpwent("Ada").writes("")),
        lawful a_write_to_a_full_device_fails:
            on_full_device().then(putpwent("Ada").writes("").returns(-1).errno(ENOSPC)),
    }
    FailureIsMinusOne {
        wrong putpwent_must_not_return_an_error_number:
            on_full_device().then(putpwent("Ada").writes("").returns(ENOSPC)),
        lawful putgrent_may_fail_with_any_value_but_zero:
            on_full_device().then(putgrent().writes("").returns(ENOSPC)),
    }
    FailureSetsErrno {
        wrong putpwent_must_not_fail_without_setting_errno:
            on_full_device().then(putpwent("Ada").writes("").returns(-1)),
        lawful putgrent_need_not_set_errno:
            on_full_device().then(putgrent().writes("").returns(-1)),
    }
}
