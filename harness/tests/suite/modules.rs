//! NSS modules as targets, on the variants of `tests/modules/module.c`.

use std::fs;
use std::path::Path;
use std::process::Command;

use rstest::rstest;

use crate::repro::{as_its_header_says, due, reproducer};
use crate::support::{
    Outcome, PROGRAM, Scratch, allows, has_seccomp, have, host_is_glibc, in_package, on_each_core,
    pwconform, sample, tell, whole_suite,
};

pub const FOLDER: &str = "/var/lib/pwconform-test";

/// One row of `enum variant` in `tests/modules/module.c`.
pub struct Variant {
    pub name: String,
    is_lawful: bool,
    pub rule: Option<String>,
    pub filter: String,
}

impl Variant {
    pub fn all() -> Vec<Self> {
        let text = fs::read_to_string(in_package("tests/modules/module.c")).unwrap();
        let rows = text.split_once("enum variant {\n").unwrap().1.split_once("};").unwrap().0;
        let row = |line: &str| {
            let (name, about) = line.trim().strip_suffix(" */").unwrap().split_once("/* ").unwrap();
            let (rule, filter) = about.split_once(" in ").unwrap_or((about, "basics/"));
            let rule = rule.rsplit(' ').next().filter(|word| *word != "lawful").map(String::from);
            Self {
                name: name.trim().trim_end_matches(',').into(),
                is_lawful: about.starts_with("lawful"),
                rule,
                filter: filter.into(),
            }
        };
        rows.lines().map(row).collect()
    }
}

pub fn library(scratch: &Scratch, variant: &str, folder: &str) -> String {
    let compiler = format!("cc -O1 -shared -fPIC -DVARIANT={variant} -DFOLDER='\"{folder}\"'");
    scratch.compile(&format!("{variant}.so"), &compiler, in_package("tests/modules/module.c"))
}

pub fn staged(library: &str, folder: &str) -> String {
    format!("nss:{library} passwd={folder}/passwd group={folder}/group")
}

pub fn target(scratch: &Scratch, variant: &str) -> String {
    staged(&library(scratch, variant, FOLDER), FOLDER)
}

fn check(target: &str, filter: &str) -> Outcome {
    pwconform(["check", "--target", target, "--filter", filter, "--format", "json"])
}

/// With `PWCONFORM_WHOLE_SUITE=1`, every variant runs every case. Otherwise a sample of the
/// variants runs, each on the cases that its row in `module.c` names.
#[test]
#[ignore = "a long sweep"]
fn each_faulty_variant_has_a_cause_whose_program_fails_there_and_passes_on_the_correct_one() {
    let (mut variants, scratch) = (Variant::all(), Scratch::new());
    variants.retain(|variant| !variant.is_lawful);
    assert!(variants.len() >= 25);
    let variants = sample(variants, 16);
    if !(host_is_glibc() && has_seccomp()) {
        return;
    }
    let correct = library(&scratch, "correct", FOLDER);
    let failures = on_each_core(&variants, |variant| {
        let (own, baseline) =
            (library(&scratch, &variant.name, FOLDER), scratch.path(&variant.name));
        let (target, filter) =
            (staged(&own, FOLDER), if whole_suite() { "" } else { &variant.filter });
        let causes = pwconform([
            "check",
            "--target",
            &target,
            "--filter",
            filter,
            "--format",
            "json",
            "--save-baseline",
            &baseline,
        ])
        .new_causes();
        let Some(cause) =
            causes.iter().find(|cause| cause["rule"].as_str() == variant.rule.as_deref())
        else {
            let ids: Vec<_> = causes.iter().map(|cause| &cause["id"]).collect();
            return Some(format!("{}: {ids:?}", variant.name));
        };
        let id = cause["id"].as_str().unwrap();
        let program = reproducer(&target, id, &["--baseline", &baseline]);
        let [wrong, right] =
            [&program, &program.replace(&own, &correct)].map(|source| as_its_header_says(source));
        let describe = |outcome: &Outcome| {
            format!("exit {}: {}{}", outcome.code, outcome.stdout, outcome.stderr)
        };
        ([wrong.code, right.code] != [due(&program, 1), due(&program, 0)]).then(|| {
            format!("{}\n{}\n{}\n{program}", variant.name, describe(&wrong), describe(&right))
        })
    });
    let failures: Vec<_> = failures.into_iter().flatten().collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
    assert!(!Path::new(FOLDER).exists());
}

#[test]
#[ignore = "a long sweep"]
fn a_lawful_variant_needs_no_baseline() {
    let scratch = Scratch::new();
    for variant in Variant::all().iter().filter(|variant| variant.is_lawful && host_is_glibc()) {
        let filter = if whole_suite() || variant.name == "correct" { "" } else { &variant.filter };
        let findings = check(&target(&scratch, &variant.name), filter).exits(0).findings();
        assert!(
            variant
                .rule
                .iter()
                .all(|rule| findings.iter().any(|finding| finding["rule"] == **rule)),
            "{findings:#?}"
        );
    }
}

#[rstest]
fn a_fault_is_found_in_folders_that_do_not_exist_and_none_is_made(
    #[values("namespace", "seccomp")] sandbox: &str,
    #[values("/pwconform-test/a", "/etc/pwconform-test", "")] folder: &str,
) {
    let scratch = Scratch::new();
    let folder = if folder.is_empty() { scratch.path("new") } else { folder.into() };
    if !allows(sandbox) {
        return tell(&format!("no {sandbox} sandbox here"));
    }
    if host_is_glibc() {
        let target = staged(&library(&scratch, "case_folded", &folder), &folder);
        let words = ["check", "--target", &target, "basics/three-entries", "--format", "json"];
        let ids = Outcome::of(Command::new(PROGRAM).args(words).env("PWCONFORM_SANDBOX", sandbox))
            .exits(1)
            .new_ids();
        assert_eq!(
            (ids, Path::new(&folder).exists()),
            (vec!["key-matches/upper-case".to_owned()], false)
        );
    }
}

#[test]
fn a_feed_command_runs_after_each_change_and_never_writes_the_machine() {
    let (scratch, elsewhere) = (Scratch::new(), Scratch::new());
    if !host_is_glibc() || !allows("namespace") {
        return tell("a feed command needs glibc and a namespace");
    }
    let (made, kept) = (scratch.path("made"), scratch.write("passwd", "the machine's"));
    let library = library(&scratch, "correct", &made);
    let with = |feed: &str| format!("{} feed='{feed}'", staged(&library, &scratch.path("")));
    let feed = format!("mkdir -p {made} && cp {kept} {} {made}", scratch.path("group"));
    check(&with(&feed), "changes/re").exits(0);
    assert!(!Path::new(&made).exists() && fs::read(&kept).unwrap() == b"the machine's");
    let script = scratch.write("script", format!("echo no luck; touch {}", elsewhere.path("it")));
    check(&with(&format!("sh {script}")), "basics/").refuses(&[
        "the feed command failed",
        "no luck",
        "Read-only",
    ]);
    check(&with("true"), "basics/").refuses(&["or what the feed command makes of it"]);
    Outcome::of(
        Command::new(PROGRAM)
            .args(["check", "--target", &with(&feed)])
            .env("PWCONFORM_SANDBOX", "seccomp"),
    )
    .refuses(&["needs the namespace sandbox"]);
}

#[rstest]
fn own_data_is_counted_and_its_passwords_never_appear(
    #[values(("correct", 0), ("erange_skips", 1), ("one_byte_over", 1))] variant: (&str, i32),
) {
    let scratch = Scratch::new();
    scratch.write("passwd", "ada:SECRET1:1:1:Ada:/h:/s\nbo:$6$SECRET$2:2:1::/h:/s\n");
    scratch.write("group", "crew:SECRET3:5:ada,bo\n");
    if host_is_glibc() {
        let target = format!(
            "nss:{} own-data passwd-key=bo group-key=5",
            library(&scratch, variant.0, &scratch.path(""))
        );
        let run = |words: &[&str]| pwconform(words.iter().chain(&["--target", &target]));
        let json =
            run(&["check", "--filter", "buffers/small", "--format", "json"]).exits(variant.1);
        let text = run(&["check", "--filter", "module/", "--verbose"])
            .prints("2 users and 1 group of its own");
        let programs = json
            .new_ids()
            .iter()
            .map(|id| reproducer(&target, id, &["--filter", "buffers/small"]))
            .collect::<Vec<_>>();
        assert_eq!(programs.len(), variant.1 as usize);
        let shown =
            programs.iter().map(|program| as_its_header_says(program).exits(1).stdout + program);
        let all: String = shown
            .chain([json.stdout, text.stdout, run(&["trace", "module/own-data"]).exits(0).stdout])
            .collect();
        assert!(!all.contains("ECRET"), "{all}");
        pwconform(["check", "--target", &format!("{target} passwd-key=cy")])
            .refuses(&["does not find passwd-key=cy"]);
    }
}

#[test]
fn always_is_not_said_of_a_fault_in_data_that_cannot_be_changed() {
    let scratch = Scratch::new();
    scratch.write("passwd", "ada:x:1:1:Ada:/h:/s\n");
    scratch.write("group", "crew:x:5:ada\n");
    if host_is_glibc() {
        let target =
            format!("nss:{} own-data", library(&scratch, "static_name", &scratch.path("")));
        pwconform(["check", "--target", &target, "--filter", "module/own-data"])
            .exits(1)
            .prints("other data was not tried");
    }
}

#[test]
#[ignore = "a long sweep"]
fn the_fuzzer_the_baselines_and_the_rust_api_take_a_module() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let (faulty, baseline) = (target(&scratch, "id_in_16_bits"), scratch.path("baseline"));
        let fuzz = |target: &str, more: &[&str]| {
            pwconform(
                [
                    "fuzz",
                    "--target",
                    target,
                    "--seed",
                    "1",
                    "--runs",
                    "400",
                    "--out",
                    &scratch.path("out"),
                ]
                .iter()
                .chain(more),
            )
        };
        fuzz(&target(&scratch, "reversed"), &[]).exits(0);
        fuzz(&faulty, &[]).exits(1).prints("violation[key-matches/");
        pwconform(["check", "--target", &faulty, "--filter", "ids/", "--save-baseline", &baseline])
            .exits(0);
        fuzz(&faulty, &["--baseline", &baseline]).exits(0);
        let check = pwconform::Check::new(faulty.parse().unwrap()).filter("ids/");
        assert!(!check.run().unwrap().passed() && check.baseline(baseline).run().unwrap().passed());
    }
}

#[test]
fn what_is_no_usable_module_is_refused_with_the_cause() {
    let scratch = Scratch::new();
    if !have(cfg!(target_env = "gnu"), "glibc as its own libc") {
        return;
    }
    let (good, try_with) = (library(&scratch, "correct", FOLDER), |path: &str| {
        check(&staged(path, FOLDER), "basics/")
    });
    let shared = |name: &str, source: &str, more: &str| {
        scratch.compile(name, &format!("cc -shared -fPIC{more}"), scratch.write("it.c", source))
    };
    try_with("/no/such.so").refuses(&["cannot read /no/such.so"]);
    try_with(&scratch.write("text.so", "words")).refuses(&["is not a shared object"]);
    let mut foreign = fs::read(&good).unwrap();
    foreign[18..20].copy_from_slice(&[22, 0]);
    try_with(&scratch.write("foreign.so", foreign)).refuses(&["is for another machine"]);
    let needed = shared("libneeded.so", "int it(void) { return 0; }", " -Wl,-soname,libneeded.so");
    try_with(&needed).refuses(&["exports no `_nss_*` symbol"]);
    try_with(&shared("hosts.so", "int _nss_h_gethostbyname_r(void) { return 0; }", ""))
        .refuses(&["_nss_h_gethostbyname_r"]);
    try_with(&shared(
        "needy.so",
        "int it(void);\nint _nss_n_getpwnam_r(void) { return it(); }",
        &format!(" -O1 {needed}"),
    ))
    .refuses(&["libneeded.so", "cannot be loaded"]);
    check(&format!("nss:{good} passwd=/etc/passwd"), "").refuses(&[
        "staged in /etc/passwd",
        "probably wrong",
        "UNAVAIL",
    ]);
    check(&format!("nss:{good} passwd={FOLDER}/passwd group=/etc/group"), "")
        .refuses(&["staged in /etc/group"]);
    check(&format!("nss:{good} own-data"), "").refuses(&["its source is unavailable"]);
    for words in [
        "",
        "own-data passwd=/a",
        "passwd=/a passwd=/b",
        "shadow=/a",
        "passwd=/a passwd-key=a",
        "passwd=/tmp",
    ] {
        check(&format!("nss:{good} {words}"), "").exits(2);
    }
}

/// glibc gives up on a module that has no setpwent, but only if the program calls setpwent.
#[test]
fn a_witness_spells_out_the_setpwent_that_it_needs() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let hidden = scratch.write("exports", "{ local: _nss_test_setpwent; };");
        let compiler =
            format!("cc -O1 -shared -fPIC -DVARIANT=correct -Wl,--version-script={hidden}");
        let library = scratch.compile("module.so", &compiler, in_package("tests/modules/module.c"));
        let case =
            scratch.case("a.case", "passwd a:x:1001:1001:g:/h:/bin/sh\ngetpwent through-glibc");
        let causes =
            crate::support::check_json(&staged(&library, FOLDER), &[&case]).exits(1).new_causes();
        let witness = causes[0]["witness"].as_str().unwrap();
        assert!(witness.contains("\nsetpwent through-glibc\ngetpwent"), "{witness}");
    }
}
