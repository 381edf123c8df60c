//! Snapshots of where each real libc differs from the reference, and tests that its shipped
//! baseline is exact.

use pwconform::Check;
use rstest::rstest;

use crate::support::{in_package, installed, is_recorded_system, leave_out, tell};

/// How a target relates to the build that its snapshots were recorded from.
#[derive(Clone, Copy, PartialEq)]
enum Build {
    /// That build. If this machine cannot run some case, `causes` and `differences` are not compared.
    Recorded,
    /// That build, in the wider matrix. It skips the same cases everywhere, so all is compared.
    InMatrix,
    Other,
}

fn review(target: &str, build: Build) {
    let check = Check::new(target.parse().unwrap());
    let libc = check.clone().filter("basics/sysconf").run().unwrap().libc().to_owned();
    let slug = libc.replace(' ', "-");
    let folder = in_package("../snapshots").join(&slug);
    let baseline = in_package(&format!("corpus/baselines/{slug}.baseline"));
    let records = std::env::var_os("PWCONFORM_RECORD").is_some();
    if !(folder.exists() && build != Build::Other || records) {
        let how = "PWCONFORM_RECORD=1 cargo insta test --review -- --include-ignored match_for::";
        let has_shipped_baseline = ["glibc ", "musl ", "dietlibc ", "nss-wrapper "]
            .iter()
            .any(|name| libc.starts_with(name));
        if !has_shipped_baseline {
            return leave_out(&format!(
                "{libc} has neither snapshots nor a baseline; to record them: {how}"
            ));
        }
        let held = check.run().unwrap();
        assert!(held.passed(), "{held}");
        return tell(&format!(
            "no snapshots are of this build of {libc}, so it was only held to the shipped baseline; to record some: {how}"
        ));
    }
    // When the shipped baseline is passed as a file, it is applied exactly: the check also fails if
    // one of its causes no longer occurs.
    let report = check.baseline(baseline).run().unwrap();
    assert!(report.passed(), "{report}");
    for (name, text) in report.snapshots() {
        match report.not_run().next().filter(|_| build != Build::InMatrix) {
            Some((_, why)) if name == "causes" || name == "differences" => {
                leave_out(&format!("the snapshot of {name}: {why}"))
            }
            _ => {
                insta::with_settings!({ snapshot_path => &folder, prepend_module_to_snapshot => false, omit_expression => true }, {
                    insta::assert_snapshot!(name, text);
                })
            }
        }
    }
    let summary = report.to_string().replace(in_package("corpus/baselines").to_str().unwrap(), "");
    assert!(
        summary.lines().count() <= 20 && summary.lines().all(|line| line.len() <= 100),
        "{summary}"
    );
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
        review(target, if is_recorded_system() { Build::Recorded } else { Build::Other });
    }
}

/// `scripts/matrix` runs this for each of its libcs.
#[test]
#[ignore = "needs PWCONFORM_TARGET"]
fn match_for_the_chosen_target() {
    review(&std::env::var("PWCONFORM_TARGET").unwrap(), Build::InMatrix);
}

/// `reference:glibc` has glibc's quirks, but none of its faults with threads or nscd.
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
        review("musl", Build::Other);
    }
}
