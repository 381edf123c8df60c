//! Tests of the model of nsswitch.conf's actions.

use super::actions::lawful;
use crate::model::case::{File, Login, Services, parse};

/// The lawful outcomes of a call: the lines of each file with spaces between them, then `error` if
/// it may fail. `steps` has semicolons between its lines, and the call last. Each service has the
/// group `g` with a member of its own, and a group of its own that lists `u`.
fn outcomes(steps: &str) -> Vec<String> {
    let text = format!(
        "pwconform-case 1\ngroup g:x:5:f\ngroup f:x:10:u\n\
         service alpha group g:y:5:a\\na:x:11:u\nservice beta group g:z:5:b\\nb:x:12:u\n{}\n",
        steps.replace("; ", "\n")
    );
    let case = parse("test", "test.case", text.as_bytes()).unwrap();
    let mut services = Services::default();
    case.service_changes().for_each(|change| services.apply(change));
    let call = &case.actions().next().unwrap().call;
    let file = File::Content(case.files[1].clone());
    let Some(lawful) = lawful(&services, &file, &Login::default(), call) else {
        return vec!["the file".into()];
    };
    if lawful.is_undefined {
        return vec!["undefined".into()];
    }
    let texts = lawful.contents.iter().map(|content| String::from_utf8_lossy(&content.bytes));
    let texts = texts.map(|text| text.trim_end().replace('\n', " "));
    texts.chain(lawful.may_fail.then(|| "error".into())).collect()
}

/// Defines a test for each row: a name, the steps, and their outcomes. An empty one is a miss.
macro_rules! outcomes {
    ($($name:ident: $steps:literal => $expected:expr;)*) => {
        $(#[test]
        fn $name() {
            assert_eq!(outcomes($steps), $expected);
        })*
    };
}

outcomes! {
    a_database_without_a_line_is_held_to_its_file:
        "nsswitch passwd: alpha; getgrgid 5" => ["the file"];
    a_stream_is_held_to_its_file:
        "nsswitch group: alpha; open group; fgetgrent" => ["the file"];
    the_first_service_that_has_the_entry_gives_it:
        "nsswitch group: gamma beta files; getgrgid 5" => ["g:z:5:b"];
    notfound_return_hides_later_services:
        "nsswitch group: alpha [NOTFOUND=return] files; getgrgid 10" => [""];
    success_continue_discards_the_entry:
        "nsswitch group: alpha [SUCCESS=continue] files; getgrgid 11" => [""];
    the_last_service_always_returns:
        "nsswitch group: alpha [SUCCESS=continue]; getgrgid 11" => ["a:x:11:u"];
    a_failing_service_is_passed_over:
        "service alpha busy; nsswitch group: alpha files; getgrgid 5" => ["g:x:5:f"];
    a_later_miss_replaces_a_failure:
        "service alpha busy; nsswitch group: alpha files; getgrgid 11" => [""];
    a_failure_that_returns_is_an_error:
        "service alpha busy; nsswitch group: alpha [TRYAGAIN=return] files; getgrgid 5" => ["error"];
    negation_spares_its_own_status:
        "service alpha unavailable; nsswitch group: alpha [!UNAVAIL=return] files; getgrgid 5"
        => ["g:x:5:f"];
    an_absent_service_is_unavailable:
        "nsswitch group: absent [UNAVAIL=return] files; getgrgid 5" => ["", "error"];
    an_absent_last_service_may_leave_the_answer_before:
        "nsswitch group: files [SUCCESS=continue] absent; getgrgid 5" => ["", "g:x:5:f", "error"];

    merge_appends_members_and_keeps_duplicates:
        "nsswitch group: files [SUCCESS=merge] alpha [SUCCESS=merge] files; getgrgid 5"
        => ["g:x:5:f,a,f"];
    merge_ends_at_a_service_that_returns:
        "nsswitch group: files [SUCCESS=merge] alpha beta; getgrgid 5" => ["g:x:5:f,a"];
    continue_discards_what_was_merged:
        "nsswitch group: files [SUCCESS=merge] alpha [SUCCESS=continue] beta; getgrgid 5"
        => ["g:z:5:b"];
    a_failure_after_a_merge_is_ignored:
        "service alpha busy; nsswitch group: files [SUCCESS=merge] alpha; getgrgid 5" => ["g:x:5:f"];
    a_merge_goes_on_past_a_miss_that_merges:
        "nsswitch group: files [SUCCESS=merge] gamma [SUCCESS=merge] beta; getgrgid 5"
        => ["g:x:5:f,b"];
    a_merge_may_end_at_any_other_miss:
        "nsswitch group: files [SUCCESS=merge] gamma beta; getgrgid 5" => ["g:x:5:f,b", "g:x:5:f"];
    a_merge_of_two_names_is_undefined:
        "service beta group h:x:5:; nsswitch group: files [SUCCESS=merge] beta; getgrgid 5"
        => ["undefined"];

    an_enumeration_lists_each_service_and_merges_nothing:
        "nsswitch group: alpha [SUCCESS=merge] files; getgrent" => ["g:y:5:a a:x:11:u g:x:5:f f:x:10:u"];
    an_enumeration_stops_at_notfound_return:
        "nsswitch group: alpha [NOTFOUND=return] files; getgrent" => ["g:y:5:a a:x:11:u"];
    an_enumeration_passes_over_services_that_cannot_list:
        "service alpha unavailable; nsswitch group: alpha noenum absent files; getgrent"
        => ["g:x:5:f f:x:10:u", "error"];
    an_enumeration_with_success_continue_is_undefined:
        "nsswitch group: alpha [SUCCESS=continue] files; getgrent" => ["undefined"];

    the_group_line_gives_the_groups_of_every_service:
        "nsswitch group: files alpha; getgrouplist \"u\" 1" => ["f:x:10:u a:x:11:u"];
    the_group_line_may_go_on_after_notfound_return:
        "nsswitch group: gamma [NOTFOUND=return] alpha; getgrouplist \"u\" 1" => ["a:x:11:u", ""];
    the_initgroups_line_comes_first_and_returns_on_success:
        "nsswitch group: files\\ninitgroups: gamma alpha beta; getgrouplist \"u\" 1" => ["a:x:11:u"];
    continue_on_the_initgroups_line_keeps_the_groups:
        "nsswitch initgroups: alpha [SUCCESS=continue] beta; getgrouplist \"u\" 1"
        => ["a:x:11:u b:x:12:u"];
    the_base_group_may_or_may_not_count_as_found:
        "nsswitch initgroups: alpha beta; getgrouplist \"u\" 11" => ["a:x:11:u b:x:12:u", "a:x:11:u"];
    a_failure_that_returns_ends_the_group_list:
        "service alpha busy; nsswitch group: files alpha [TRYAGAIN=return] beta; getgrouplist \"u\" 1"
        => ["f:x:10:u", "error"];
}
