//! What a module may lawfully do raises no alarm, and hides no fault beside it.

use rstest::rstest;

use crate::modules::{FOLDER, Variant, library, staged, target};
use crate::repro::{as_its_header_says, due, reproducer};
use crate::support::{
    Scratch, allows, check, check_json, host_is_glibc, in_package, pwconform, tell,
};

/// The filter that the variant's row in `module.c` gives, and the rule that it breaks.
fn row(variant: &str) -> (String, Option<String>) {
    let row = Variant::all().into_iter().find(|row| row.name == variant).unwrap();
    (row.filter, row.rule)
}

#[rstest]
#[case("reallocs_in_place", "realloc_one_over")]
#[case("keeps_a_pool", "leaks_beside_pool")]
#[case("wants_a_mib", "mib_one_byte_over")]
#[case("wants_a_mib", "never_has_room")]
#[case("private_groups", "private_group_over")]
#[case("supplies_root", "root_one_byte_over")]
#[case("supplies_id_range", "miss_is_root")]
fn a_fault_is_found_and_its_lawful_twin_passes_both_the_check_and_the_program(
    #[case] lawful: &str,
    #[case] faulty: &str,
) {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let (filter, rule) = row(faulty);
    let [right, wrong] = [lawful, faulty].map(|variant| library(&scratch, variant, FOLDER));
    check(&staged(&right, FOLDER), &["--filter", &filter]).exits(0);

    let (target, baseline) = (staged(&wrong, FOLDER), scratch.path("baseline"));
    let causes =
        check_json(&target, &["--filter", &filter, "--save-baseline", &baseline]).new_causes();
    let ids: Vec<_> = causes.iter().map(|cause| cause["id"].as_str().unwrap()).collect();
    let id = ids.iter().find(|id| id.split('/').next() == rule.as_deref());
    let id = id.unwrap_or_else(|| panic!("{ids:?}"));
    assert!(!id.contains("empty-file"), "{id}");
    let program = reproducer(&target, id, &["--baseline", &baseline]);
    as_its_header_says(&program).exits(due(&program, 1));
    as_its_header_says(&program.replace(&wrong, &right)).exits(due(&program, 0));
}

#[rstest]
#[case("private_groups", "it makes private groups")]
#[case("supplies_id_range", "not tested: 1 entry point: endspent")]
#[case("wants_a_mib", "it wants a buffer of up to 2048 KiB")]
fn every_kind_of_call_passes_and_the_summary_says_what_was_met(
    #[case] variant: &str,
    #[case] words: &str,
) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let text = check(&target(&scratch, variant), &["--filter", "basics/three"]).exits(0).stdout;
        assert!(text.split_whitespace().collect::<Vec<_>>().join(" ").contains(words), "{text}");
    }
}

/// The target for a module behind a feed command that drops each member who is no user, as a
/// relational store does. `more` is further awk for each line of the groups.
fn relational(scratch: &Scratch, variant: &str, more: &str) -> String {
    let (from, to) = (scratch.path(""), scratch.path("made"));
    let script = format!(
        r#"mkdir -p {to} && cp {from}/passwd {to} && awk -F: -v OFS=: '
            NR == FNR {{ users[$1]; next }}
            {{ n = split($4, all, ","); $4 = ""
               for (i = 1; i <= n; i++) if (all[i] in users) $4 = $4 ($4 ? "," : "") all[i]
               {more}
               print }}' {from}/passwd {from}/group >{to}/group"#
    );
    let feed = scratch.write("feed", script);
    format!("{} feed='sh {feed}'", staged(&library(scratch, variant, &to), &from))
}

fn can_feed() -> bool {
    let can_feed = host_is_glibc() && allows("namespace");
    if !can_feed {
        tell("a feed command needs glibc and a namespace");
    }
    can_feed
}

#[test]
fn a_feed_command_gets_a_user_for_each_member_and_a_lost_member_is_still_found() {
    let scratch = Scratch::new();
    if can_feed() {
        let lines = "group a:x:1001:b,c\ngetgrnam_r \"a\"\nreplace group a:x:1001:d,e\nask";
        check(&relational(&scratch, "correct", ""), &[&scratch.case("a", lines)]).exits(0);
        let loses = relational(&scratch, "correct", r#"sub(/,.*/, "", $4)"#);
        let case = scratch.case("b", "group a:x:1001:b,c\ngetgrnam_r \"a\"");
        let causes = check_json(&loses, &[&case]).exits(1).new_causes();
        assert_eq!(causes[0]["rule"], "members-exact");
    }
}

#[test]
fn a_feed_command_gets_uids_past_31_bits() {
    let scratch = Scratch::new();
    if can_feed() {
        let target = relational(&scratch, "uids_are_signed", "");
        let trace = pwconform(["trace", "ids/32-bit", "--target", &target]).exits(0).stdout;
        assert!(trace.contains("u6:x:4000000000:999999999"), "{trace}");
    }
}

/// Each run of the feed command adds a byte to the gecos of the user that it makes.
#[test]
fn a_crash_does_not_make_the_feed_command_run_again() {
    let scratch = Scratch::new();
    if can_feed() {
        let (from, to) = (scratch.path(""), scratch.path("made"));
        let feed = format!(
            "mkdir -p {to}; cp {from}/passwd {from}/group {to}; printf . >>{to}/runs; \
             echo runs:x:4000:4000:$(cat {to}/runs):/h:/s >>{to}/passwd"
        );
        let library = library(&scratch, "crashes_on_minus_one", &to);
        let target = format!("{} feed='{feed}'", staged(&library, &from));
        let lines = "passwd a:x:1001:1001::/h:/s\ngetpwnam_r \"runs\" direct\n\
                     getpwuid_r 4294967295 direct";
        let trace = pwconform(["trace", &scratch.case("a", lines), "--target", &target]).exits(0);
        let answers: Vec<_> = trace.stdout.lines().filter(|line| line.contains("runs:x")).collect();
        assert!(answers.len() == 2 && answers[0] == answers[1], "{}", trace.stdout);
    }
}

/// The target for a module whose own data is in the scratch folder. `flags` go to the compiler.
fn with_own_data(scratch: &Scratch, flags: &str, passwd: &str) -> String {
    scratch.write("passwd", passwd);
    scratch.write("group", "crew:x:5:ada,cy\n");
    let compiler = format!("cc -O1 -shared -fPIC {flags} -DFOLDER='\"{}\"'", scratch.path(""));
    let library = scratch.compile("module.so", &compiler, in_package("tests/modules/module.c"));
    format!("nss:{library} own-data")
}

const USERS: &str = "ada:x:1:1:Ada:/h:/s\ncy:x:2:1:Cy:/h:/s\n";

#[test]
fn data_that_drifts_is_reported_as_such_and_a_fault_beside_it_is_found() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let own_data = ["--filter", "module/own-data"];
        check(&with_own_data(&scratch, "-DDRIFTS", USERS), &own_data)
            .exits(0)
            .prints("drifting data: 1 user changed");
        let faulty = with_own_data(&scratch, "-DDRIFTS -DVARIANT=erange_skips", USERS);
        let causes = check_json(&faulty, &own_data).exits(1).new_causes();
        let is_on_users = |cause: &&serde_json::Value| cause.to_string().contains("getpwent_r");
        assert_eq!(causes.iter().find(is_on_users).unwrap()["rule"], "erange-keeps-entry");
    }
}

#[rstest]
#[case("name_wraps_to_id", "module/own-data", "key-matches")]
#[case("private_group_over", "module/own-entries", "writes-in-bounds")]
fn own_data_gets_near_keys_and_its_private_groups_get_the_sweep(
    #[case] variant: &str,
    #[case] filter: &str,
    #[case] rule: &str,
) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let lawful = with_own_data(&scratch, "-DVARIANT=private_groups", USERS);
        check(&lawful, &["--filter", filter]).exits(0);
        let faulty = with_own_data(&scratch, &format!("-DVARIANT={variant}"), USERS);
        let causes = check_json(&faulty, &["--filter", filter]).exits(1).new_causes();
        assert!(causes.iter().any(|cause| cause["rule"] == rule), "{causes:#?}");
    }
}

#[test]
fn a_program_prints_no_field_of_real_data() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let passwd = "ada:plain-words-secret:1:1:Ada:/h:/s\nbo:x:2:1:Bo:/h:/s\n";
        let target = with_own_data(&scratch, "-DVARIANT=case_folded", passwd);
        let filter = ["--filter", "module/own-data"];
        let id = &check_json(&target, &filter).exits(1).new_ids()[0];
        let program = reproducer(&target, id, &filter);
        let printed = as_its_header_says(&program).exits(1).prints("got ?").stdout;
        assert!(!printed.contains(":/s") && !printed.contains("crew:"), "{printed}");
    }
}

/// The module gives the second half of each password as the gecos, and one home holds the end of
/// the next user's password.
#[test]
fn no_part_of_a_password_is_printed_from_another_field() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let passwd =
            "ada:plain-words-secret:1:1:Ada:/h/TailOfHash:/s\ncy:$6$salt$TailOfHash:2:1::/h:/s\n";
        let target = with_own_data(&scratch, "-DVARIANT=gecos_in_password", passwd);
        let trace = pwconform(["trace", "module/own-data", "--target", &target]).exits(0).stdout;
        assert!(trace.contains("ada:(hidden):1:1:(hidden):(hidden):/s"), "{trace}");
        assert!(!trace.contains("secret") && !trace.contains("OfHash"), "{trace}");
    }
}
