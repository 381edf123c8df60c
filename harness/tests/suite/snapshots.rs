//! Where each real libc differs from the reference, and that its shipped baseline is exact.

use pwconform::{Check, internal};
use rstest::rstest;

use crate::support::{in_package, installed, leave_out, tell};

fn review(target: &str) {
    let report = Check::new(target.parse().unwrap()).run().unwrap();
    assert!(report.passed() || std::env::var_os("PWCONFORM_RECORD").is_some(), "{report}");
    let slug = internal::slug(&report);
    let folder = in_package("../snapshots").join(&slug);
    if !folder.exists() && std::env::var_os("PWCONFORM_RECORD").is_none() {
        let how = "PWCONFORM_RECORD=1 cargo insta test --review -- snapshots";
        return tell(&format!(
            "the rules hold on {}, which has no snapshots; to record them: {how}",
            report.libc()
        ));
    }
    for (topic, text) in internal::snapshots(&report) {
        match report.not_run().find(|(case, _)| case.starts_with(&format!("{topic}/"))) {
            Some((_, why)) => leave_out(&format!("the snapshot of {topic}: {why}")),
            None => {
                insta::with_settings!({ snapshot_path => &folder, prepend_module_to_snapshot => false, omit_expression => true }, {
                    insta::assert_snapshot!(topic, text);
                })
            }
        }
    }
    let baseline = in_package(&format!("corpus/baselines/{slug}.baseline"));
    if baseline.exists() {
        let stale = internal::stale(&report, &baseline).unwrap();
        assert!(stale.is_empty(), "{slug}.baseline is out of date:\n{}", stale.join("\n"));
    }
}

#[rstest]
fn match_for(#[values("host", "musl", "dietlibc", "nss-wrapper")] target: &str) {
    if installed(target) {
        review(target);
    }
}

/// `scripts/matrix` runs this for each of its libcs.
#[test]
#[ignore = "needs PWCONFORM_TARGET"]
fn match_for_the_chosen_target() {
    review(&std::env::var("PWCONFORM_TARGET").unwrap());
}
