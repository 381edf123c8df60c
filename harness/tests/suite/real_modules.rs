//! Tests on third-party NSS modules. `scripts/modules` unpacks and builds them, and runs these
//! tests.

use rstest::rstest;

use crate::repro::{as_its_header_says, reproducer};
use crate::support::{Scratch, in_package, on_each_core, pwconform, tell};

fn target(name: &str) -> String {
    let tree = std::env::var("PWCONFORM_MODULES").unwrap();
    let (machine, feeds) =
        (format!("{}-linux-gnu", std::env::consts::ARCH), in_package("tests/modules"));
    let (library, folder, feed) = match name {
        "compat" => (format!("lib/{machine}"), "/etc", None),
        "extrausers" => ("usr/lib".into(), "/var/lib/extrausers", None),
        "db" => (
            format!("lib/{machine}"),
            "/var/lib/misc",
            Some(format!("feed-db {tree}/usr/bin/makedb")),
        ),
        "systemd" => (format!("usr/lib/{machine}"), "/run/userdb", Some("feed-systemd".into())),
        _ => ("built".into(), "/var/lib/pwconform-test", None),
    };
    let feed =
        feed.map(|command| format!(" feed='{}/{command}'", feeds.display())).unwrap_or_default();
    format!(
        "nss:{tree}/{library}/libnss_{name}.so.2 passwd={folder}/passwd group={folder}/group{feed}"
    )
}

#[rstest]
#[ignore = "needs PWCONFORM_MODULES"]
fn each_cause_of_the_chosen_target_is_confirmed_by_its_program(
    #[values("compat", "extrausers", "db", "systemd", "rusty")] name: &str,
) {
    let (scratch, target) = (Scratch::new(), target(name));
    let baseline = scratch.path("baseline");
    let ids =
        pwconform(["check", "--target", &target, "--format", "json", "--save-baseline", &baseline])
            .exits(0)
            .new_ids();
    tell(&ids.join("\n  "));
    let failures = on_each_core(&ids, |id| {
        let program = reproducer(&target, id, &["--baseline", &baseline]);
        let outcome = as_its_header_says(&program);
        (outcome.code != 1 || !outcome.stdout.contains("expected ")).then(|| {
            format!("{id}: exit {}: {}{}\n{program}", outcome.code, outcome.stdout, outcome.stderr)
        })
    });
    let failures: Vec<_> = failures.into_iter().flatten().collect();
    assert!(!ids.is_empty() && failures.is_empty(), "{}", failures.join("\n"));
}
