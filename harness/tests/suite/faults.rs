//! Tests on the faulty variants of the host libc in `tests/faults`. Each rule must be broken by at
//! least one faulty implementation.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rstest::rstest;
use serde_json::Value;

use crate::support::{Scratch, files_below, has_seccomp, host_is_glibc, pwconform, short_name};

/// What the tests require of a fixture, as its first line states it. `fault.h` gives the format.
pub struct Demand {
    pub name: String,
    pub rule: String,
    pub filter: String,
    pub is_about_data: bool,
}

impl Demand {
    pub fn of(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap();
        let words: Vec<_> = text.lines().next().unwrap().split([' ', ',']).collect();
        Self {
            name: short_name(path),
            rule: words[1].into(),
            filter: words[3].into(),
            is_about_data: words.contains(&"data"),
        }
    }

    /// Returns the demands of all fixtures except those in `control/` and `lawful/`.
    pub fn faulty() -> Vec<Self> {
        let is_sound = |demand: &Self| {
            demand.name.starts_with("control/") || demand.name.starts_with("lawful/")
        };
        Self::all().into_iter().filter(|demand| !is_sound(demand)).collect()
    }

    fn all() -> Vec<Self> {
        files_below("tests/faults", "c").iter().map(|path| Self::of(path)).collect()
    }
}

/// Saves a baseline from the library with no fault, and checks the faulty one against it. Returns
/// the exit status, and the findings that only the faulty library has.
fn against_unfaulted(scratch: &Scratch, name: &str, filter: &str) -> (i32, Vec<Value>) {
    /// A baseline, and the findings that it was saved from.
    type Unfaulted = (Vec<u8>, BTreeSet<[String; 4]>);
    static BY_FILTER: Mutex<BTreeMap<String, Unfaulted>> = Mutex::new(BTreeMap::new());
    let baseline = scratch.path("baseline");
    let check = |name, flag| {
        pwconform([
            "check",
            "--target",
            &scratch.faulty(name),
            flag,
            &baseline,
            "--filter",
            filter,
            "--format",
            "json",
        ])
    };
    let key = |finding: &Value| {
        ["rule", "function", "case", "observed"].map(|key| finding[key].to_string())
    };
    let saved = BY_FILTER.lock().unwrap().get(filter).cloned();
    let (text, before) = saved.unwrap_or_else(|| {
        let findings = check("control/none", "--save-baseline").exits(0).findings();
        (fs::read(&baseline).unwrap(), findings.iter().map(key).collect())
    });
    fs::write(&baseline, &text).unwrap();
    BY_FILTER.lock().unwrap().insert(filter.into(), (text, before.clone()));
    let faulty = check(name, "--baseline");
    let mut findings = faulty.findings();
    findings.retain(|finding| !before.contains(&key(finding)));
    (faulty.code, findings)
}

#[rstest]
fn check_catches(
    #[files("tests/faults/*/*.c")]
    #[exclude("(control|lawful|threads)/|hang-on|mapping-forgotten|leaks-memory|memory-lost")]
    path: PathBuf,
) {
    is_caught(path);
}

#[rstest]
#[ignore = "a long sweep"]
fn check_catches_what_takes_time(
    #[files("tests/faults/*/*hang-on*.c")]
    #[files("tests/faults/threads/*.c")]
    #[files("tests/faults/*/*memory-lost*.c")]
    #[files("tests/faults/*/*mapping-forgotten*.c")]
    #[files("tests/faults/*/*leaks-memory*.c")]
    path: PathBuf,
) {
    is_caught(path);
}

fn is_caught(path: PathBuf) {
    let (demand, scratch) = (Demand::of(&path), Scratch::new());
    if host_is_glibc() && has_seccomp() {
        let (code, findings) = against_unfaulted(&scratch, &demand.name, &demand.filter);
        assert!(
            findings
                .iter()
                .any(|finding| finding["rule"] == *demand.rule && finding["known"] == false),
            "{findings:#?}"
        );
        assert_eq!(code, 1);
    }
}

#[rstest]
fn check_accuses_no_lawful_variant(#[files("tests/faults/lawful/*.c")] path: PathBuf) {
    let (demand, scratch) = (Demand::of(&path), Scratch::new());
    if host_is_glibc() && has_seccomp() {
        let (_, findings) = against_unfaulted(&scratch, &demand.name, &demand.filter);
        assert!(findings.iter().any(|finding| finding["rule"] == *demand.rule), "{findings:#?}");
        assert!(findings.iter().all(|finding| finding["verdict"] == "difference"), "{findings:#?}");
    }
}

#[test]
fn every_rule_has_a_wrong_implementation_that_trips_it() {
    let demands = Demand::all();
    // Tests in `fuzz.rs`, `targets.rs` and `verdicts.rs` break these four rules.
    let mut tripped: BTreeSet<_> =
        ["dialect-predicts", "function-declared", "function-present", "nscd-name-as-asked"].into();
    let variants = crate::modules::Variant::all();
    tripped.extend(variants.iter().filter_map(|variant| variant.rule.as_deref()));
    tripped.extend(demands.iter().map(|demand| &*demand.rule).filter(|rule| *rule != "none"));
    let rules = pwconform(["rules", "--format", "json"]).exits(0).json();
    assert_eq!(
        rules["rules"]
            .as_array()
            .unwrap()
            .iter()
            .map(|rule| rule["id"].as_str().unwrap())
            .collect::<BTreeSet<_>>(),
        tripped
    );
}

#[test]
fn the_run_goes_on_after_a_crash_and_state_does_not_leak_into_the_next_case() {
    let scratch = Scratch::new();
    let case = |name, steps| {
        scratch.write(name, format!("pwconform-case 1\npasswd ada:x:1:1::/:/s\n{steps}\n"))
    };
    let (first, second) =
        (case("a.case", "getpwent\ngetpwnam \"{300*n}\"\ngetpwuid 9"), case("b.case", "getpwent"));
    let outcome = pwconform([
        "check",
        "--target",
        &scratch.faulty("bounds/crash-on-long-name"),
        "--no-baseline",
        "--format",
        "json",
        &first,
        &second,
    ]);
    let findings = outcome.exits(1).findings();
    let has = |rule: &str, function: &str| {
        findings.iter().any(|finding| finding["rule"] == rule && finding["function"] == function)
    };
    assert!(
        has("no-crash", "getpwnam")
            && (has("miss-keeps-errno", "getpwuid") || !cfg!(target_env = "gnu")),
        "{findings:#?}"
    );
    assert!(findings.iter().all(|finding| finding["case"] == *first), "{findings:#?}");
}
