//! The rules for getgrouplist.

use super::builder::{STAFF, TestCall, WHEEL, call, group};
use crate::model::function::Db;
use crate::model::rule::Rule;
use crate::model::transcript::Flaws;

/// Asks for the groups of `user`, whose base group is 100.
fn groups_of(user: &str) -> TestCall {
    call("getgrouplist").name(user).id(100)
}

rule_tests! {
    GroupListExact {
        wrong a_user_must_not_get_a_group_that_does_not_list_them:
            group(&[STAFF, WHEEL]).then(groups_of("bo").gives_groups(&[100, 2001, 2002])),
        lawful a_user_gets_the_base_group_and_the_groups_that_list_them:
            group(&[STAFF, WHEEL]).then(groups_of("bo").gives_groups(&[100, 2001])),
    }
    GroupListOrder {
        wrong putting_the_base_group_last_is_a_difference:
            group(&[STAFF]).then(groups_of("ada").gives_groups(&[2001, 100])),
        lawful a_base_group_that_also_lists_the_user_comes_once:
            group(&[STAFF, "users:x:100:ada"]).then(groups_of("ada").gives_groups(&[100, 2001])),
    }
    GroupListCount {
        wrong a_short_array_must_not_leave_the_count_too_low:
            group(&[STAFF, WHEEL]).then(groups_of("ada").size(2).needs_groups(2)),
        lawful a_retry_with_the_count_needed_gets_the_list:
            group(&[STAFF, WHEEL])
                .then(groups_of("ada").size(2).needs_groups(3))
                .then(groups_of("ada").size(3).gives_groups(&[100, 2001, 2002])),
    }
    GroupListPartial {
        wrong a_short_array_must_not_be_left_unfilled:
            group(&[STAFF])
                .then(groups_of("ada").size(1).needs_groups(2).flaw(Flaws::ARRAY_UNFILLED)),
        lawful a_short_array_is_filled:
            group(&[STAFF]).then(groups_of("ada").size(1).needs_groups(2)),
    }
    GroupListErrorReported {
        wrong an_unreadable_file_must_not_give_just_the_base_group:
            group(&[]).directory(Db::Group).then(groups_of("ada").gives_groups(&[100])),
        lawful an_unreadable_file_gives_minus_one_and_errno:
            group(&[])
                .directory(Db::Group)
                .then(groups_of("ada").needs_groups(0).errno(libc::EISDIR)),
    }
}

#[test]
fn a_commented_out_group_must_not_be_granted() {
    let run = group(&["#wheel:x:2002:ada"]).then(groups_of("ada").gives_groups(&[100, 2002]));
    run.assert_breaks_only(Rule::CommentIgnored);
}
