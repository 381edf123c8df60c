//! Where each real libc differs from the reference, and that its shipped baseline is exact.

use pwconform::Check;
use rstest::rstest;

use crate::support::{in_package, installed, is_recorded_system, leave_out, tell, whole_suite};

fn review(target: &str, is_recorded_build: bool) {
    let check = Check::new(target.parse().unwrap());
    let libc = check.clone().filter("basics/sysconf").run().unwrap().libc().to_owned();
    let slug = libc.replace(' ', "-");
    let folder = in_package("../snapshots").join(&slug);
    let baseline = in_package(&format!("corpus/baselines/{slug}.baseline"));
    let records = std::env::var_os("PWCONFORM_RECORD").is_some();
    if !(folder.exists() && is_recorded_build || records) {
        // What ships is never stale, and excuses whatever the libc's dialect predicts.
        let held = check.run().unwrap();
        let has_none = held.to_string().lines().all(|line| !line.starts_with("known: "));
        assert!(held.passed() || has_none, "{held}");
        let how = "PWCONFORM_RECORD=1 cargo insta test --review -- --include-ignored match_for::";
        let did = if has_none {
            "ran the suite, but there is no baseline to judge it by"
        } else {
            "held it to the shipped baseline"
        };
        return tell(&format!(
            "no snapshots are of this build of {libc}; {did}; to record some: {how}"
        ));
    }
    let report = check.clone().no_baseline().run().unwrap();
    // Given as a file, the shipped baseline also fails if a cause of it has gone.
    let check = if baseline.exists() { check.baseline(baseline) } else { check };
    // For the two slowest, the witnesses and a part of the suite have to do.
    let is_slow = ["dietlibc", "nss-wrapper"].contains(&target) && !whole_suite();
    let held = if is_slow { check.filter("basics/") } else { check }.run().unwrap();
    for (topic, text) in report.snapshots() {
        match report
            .not_run()
            .find(|(case, _)| topic == "causes" || case.starts_with(&format!("{topic}/")))
        {
            Some((_, why)) => leave_out(&format!("the snapshot of {topic}: {why}")),
            None => {
                insta::with_settings!({ snapshot_path => &folder, prepend_module_to_snapshot => false, omit_expression => true }, {
                    insta::assert_snapshot!(topic, text);
                })
            }
        }
    }
    assert!(held.passed(), "{held}");
    assert!(target != "host" || held.to_string().lines().count() <= 40, "{held}");
}

#[rstest]
#[case::host("host")]
#[ignore = "a long sweep"]
#[case::musl("musl")]
#[ignore = "a long sweep"]
#[case::dietlibc("dietlibc")]
#[ignore = "a long sweep"]
#[case::nss_wrapper("nss-wrapper")]
fn match_for(#[case] target: &str) {
    if installed(target) {
        review(target, is_recorded_system());
    }
}

/// `scripts/matrix` runs this for each of its libcs.
#[test]
#[ignore = "needs PWCONFORM_TARGET"]
fn match_for_the_chosen_target() {
    review(&std::env::var("PWCONFORM_TARGET").unwrap(), true);
}

/// The dialect has glibc's quirks, but none of its faults with threads or nscd.
#[test]
#[ignore = "a long sweep"]
fn a_build_with_no_baseline_borrows_what_holds_of_the_others() {
    let report = Check::new("reference:glibc".parse().unwrap()).filter("ids/").run().unwrap();
    assert!(report.passed() && report.to_string().contains("from other builds"), "{report}");
}

#[test]
#[ignore = "a long sweep"]
fn another_build_of_a_known_version_passes() {
    if installed("musl") && std::env::var_os("PWCONFORM_RECORD").is_none() {
        review("musl", false);
    }
}
