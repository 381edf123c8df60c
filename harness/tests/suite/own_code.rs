//! Tests that the user's own code is what gets judged, whichever way it reaches the probe.

use std::fs;
use std::process::Command;

use rstest::rstest;
use serde_json::{Value, json};

use crate::repro::as_its_header_says;
use crate::support::{
    Outcome, PROGRAM, Scratch, check, check_json, host_is_glibc, in_package, pwconform,
};

const SUPPLIED: [&str; 5] = ["getpwnam", "getpwuid", "setpwent", "getpwent", "endpwent"];

/// A case that calls every function, on a file that the library reads rightly.
const CASE: &str = "basics/three-entries";

/// Builds `tests/libraries/partial.c` with these flags into the file `name`, and returns its path.
/// The name's ending says whether that is an archive or a shared library.
pub fn library(scratch: &Scratch, name: &str, flags: &str) -> String {
    let source = in_package("tests/libraries/partial.c");
    if !name.ends_with(".a") {
        return scratch.compile(name, &format!("cc -shared -fPIC {flags}"), source);
    }
    let object = scratch.compile("partial.o", &format!("cc -c {flags}"), source);
    Outcome::of(Command::new("ar").args(["rcs", &scratch.path(name), &object])).exits(0);
    scratch.path(name)
}

/// The functions that a report's violations and hazards are in, known or not.
fn blamed(outcome: &Outcome) -> Vec<String> {
    let findings = outcome.findings().into_iter().filter(crate::support::counts);
    let mut names: Vec<_> = findings.map(|one| one["function"].as_str().unwrap().into()).collect();
    names.sort();
    names.dedup();
    names
}

#[rstest]
#[case::hidden("-fvisibility=hidden")]
#[case::versioned("-Wl,--default-symver")]
fn a_preloaded_library_that_replaces_no_function_is_refused(#[case] flags: &str) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let target = format!("preload:{}", library(&scratch, "libmine.so", flags));
        check(&target, &["basics/miss"]).refuses(&["libmine.so supplies none", "--functions all"]);
        pwconform(["fuzz", "--target", &target, "--runs", "1"]).refuses(&["supplies none"]);
        check(&target, &["basics/miss", "--functions", "all"]).exits(0).prints("supplies 0 of");
    }
}

#[test]
fn an_archive_that_defines_no_function_is_refused() {
    let scratch = Scratch::new();
    let target = format!("cc:cc -O0 {}", scratch.write("libempty.a", "!<arch>\n"));
    check(&target, &["basics/miss"]).refuses(&["libempty.a supplies none", "--functions all"]);
    check(&target, &["basics/miss", "--functions", "all"]).exits(0).prints(": 27 functions");
}

/// The library has one fault of glibc's, which glibc's baseline would accept.
#[rstest]
#[case::archive("libmine.a", "cc -O0")]
#[case::over_a_static_libc("libmine.a", "cc -O0 -static")]
#[case::named_like_a_libc("libc.a", "cc -O0")]
#[case::archive_under_a_sanitizer("libmine.a", "cc -O0 -fsanitize=address")]
#[case::shared_under_a_sanitizer("libmine.so", "cc -O0 -fsanitize=address -Wl,--as-needed")]
fn a_linked_library_is_judged_on_its_own_functions(#[case] name: &str, #[case] compiler: &str) {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let target =
            format!("cc:{compiler} {}", library(&scratch, name, "-DCUT_SHELL -DZERO_ERRNO"));
        let outcome = check_json(&target, &[CASE]).exits(1);
        let json = outcome.json();
        assert_eq!(json["library"], json!({ "name": name, "functions": SUPPLIED }));
        assert_eq!(json["left_out"].as_array().unwrap().len(), 22);
        assert_eq!(
            (blamed(&outcome), &json["baseline"]),
            (vec!["getpwnam".into(), "getpwuid".into()], &Value::Null)
        );
        assert!(outcome.new_ids().contains(&"field-exact/shell-cut".into()));
    }
}

#[test]
fn a_sanitizer_watches_the_code_of_an_archive() {
    let scratch = Scratch::new();
    if host_is_glibc() {
        let flags = "-g -fsanitize=address";
        let archive = library(&scratch, "libmine.a", &format!("{flags} -DOVERFLOW"));
        let target = format!("cc:cc -O0 {flags} {archive}");
        let case = scratch.case("a.case", "getpwnam \"ada\"");
        check(&target, &[&case]).exits(1).prints("heap-buffer-overflow in copy_name (partial.c:");
        let program = pwconform(["repro", &case, "--target", &target]).exits(0).stdout;
        as_its_header_says(&program).exits(1);
    }
}

#[test]
fn a_sound_partial_library_passes_and_the_rest_can_be_asked_for() {
    let scratch = Scratch::new();
    let target = format!("cc:cc -O0 {}", library(&scratch, "libmine.a", ""));
    // With glibc's getpwent_r beside the library's setpwent, this case would fail.
    check(&target, &[CASE])
        .exits(0)
        .prints("libmine.a: 5 functions")
        .prints("libmine.a supplies 5 of the 27 functions\nleft out: getpwnam_r, getpwuid_r,");
    check(&target, &[CASE, "--format", "tap"]).prints("functions/getgrnam # SKIP left out");
    let group = scratch.write("group", "g:x:5:\n");
    pwconform(["diff", "--target", &target, "--group", &group]).refuses(&["has no getgrent"]);
    check(&target, &["login/ordinary"]).refuses(&["only functions that are left out"]);
    if host_is_glibc() {
        let all = check_json(&target, &["basics/miss", "--functions", "all"]).exits(1);
        assert!(blamed(&all).contains(&"getgrnam".into()));
    }
}

#[test]
fn a_list_of_functions_limits_the_calls_but_not_what_the_libc_is_taken_for() {
    if host_is_glibc() {
        let more = [CASE, "--functions", "getgrnam,getgrgid_r"];
        let outcome = check_json("host", &more).exits(0);
        assert_eq!(outcome.json()["dialect"], "glibc");
        assert_eq!(blamed(&outcome), ["getgrgid_r", "getgrnam"]);
        check("host", &[&more[..], &["--no-baseline"]].concat())
            .exits(1)
            .prints("--target host --functions getgrnam,getgrgid_r --no-baseline");
    }
    check("host", &["--functions", "getgrnam,getgr"]).refuses(&["unknown function `getgr`"]);
}

#[test]
fn a_function_that_does_not_link_is_an_error_until_it_is_turned_off() {
    let scratch = Scratch::new();
    // getpwnam is a member of its own, so the others link without it.
    let source = "void forgotten_helper(void);\nvoid getpwnam(void) { forgotten_helper(); }\n";
    let object = scratch.compile("broken.o", "cc -c", scratch.write("broken.c", source));
    let archive = library(&scratch, "libmine.a", "-Dgetpwnam=unused");
    Outcome::of(Command::new("ar").args(["rs", &archive, &object])).exits(0);
    let target = format!("cc:cc -O0 {archive}");
    check(&target, &[CASE]).refuses(&["cannot link", "forgotten_helper"]);
    check(&format!("{target} -DHAVE_getpwnam=0"), &[CASE]).exits(0).prints("supplies 4 of");
    // A macro can send the calls to a function with another name.
    check(&format!("{target} -Dgetpwnam=unused"), &[CASE]).exits(0).prints("supplies 5 of");
}

#[test]
fn what_the_command_turns_off_in_a_libc_is_unsupported() {
    let target = "cc:cc -O0 -DHAVE_getpwuid=0 -D HAVE_threads=0";
    check(target, &["basics/miss", "threads/getpwnam_r"])
        .exits(0)
        .prints("unsupported: getpwuid\n")
        .prints("-DHAVE_threads=0");
}

#[test]
fn a_linker_that_gives_no_trace_hides_neither_a_library_nor_its_errors() {
    let scratch = Scratch::new();
    let compiler =
        scratch.write("cc", "case \"$*\" in *-Wl,-y*) exit 1;; esac; exec cc -O0 \"$@\"");
    let target = |flags| format!("cc:sh {compiler} {}", library(&scratch, "libmine.a", flags));
    check(&target("-DUNDEFINED"), &[CASE]).refuses(&["cannot link getpwnam", "forgotten_helper"]);
    check(&target(""), &[CASE]).exits(0).prints("supplies 5 of");
}

#[test]
fn a_prebuilt_probe_is_glibc_only_if_no_library_stands_in_front() {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    // In a static glibc, the object that has getpwent_r also has setpwent.
    let object =
        scratch.compile("probe.o", "cc -c -DHAVE_getpwent_r=0", in_package("probe/probe.c"));
    let probe = |words: &str| {
        format!("exec:{}", scratch.compile("probe", &format!("cc -pthread {words}"), &object))
    };
    for name in ["libmine.a", "libmine.so"] {
        let target = probe(&library(&scratch, name, "-DZERO_ERRNO"));
        let outcome = check_json(&target, &["basics/miss"]).exits(1);
        assert_eq!(outcome.json()["library"]["functions"], json!(SUPPLIED));
        assert_eq!(blamed(&outcome), ["getpwnam"]);
    }
    // No symbol tells whose functions a static probe has, so its answers must.
    let json =
        check_json(&probe(&format!("-static {}", scratch.path("libmine.a"))), &["basics/miss"])
            .exits(1)
            .json();
    assert!(json["baseline"].is_null() && json["libc"].as_str().unwrap().starts_with("exec:"));
    for words in ["", "-static"] {
        check(&probe(words), &["basics/miss"]).exits(0).prints("built-in baseline glibc");
    }
}

#[test]
fn a_function_that_is_gone_fails_the_check_until_the_baseline_is_saved() {
    let scratch = Scratch::new();
    let baseline = scratch.path("baseline");
    let target = format!("cc:cc -O0 {}", library(&scratch, "libmine.a", "-DCUT_SHELL"));
    check(&target, &[CASE, "--save-baseline", &baseline]).exits(0);
    let held = [CASE, "--baseline", &baseline];
    check(&target, &held).exits(0);

    library(&scratch, "libmine.a", "-DNO_GETPWUID");
    let outcome = check(&target, &held).exits(1).prints("gone[getpwuid]").prints("1 function gone");
    assert!(!outcome.stdout.contains("fixed["), "{}", outcome.stdout);
    assert_eq!(check_json(&target, &held).json()["gone"], json!(["getpwuid"]));
    check(&target, &[&held[..], &["--format", "tap"]].concat()).prints("not ok");
    pwconform(["recheck", "--target", &target, "--baseline", &baseline]).exits(1).prints("gone[");

    check(&target, &[CASE, "--save-baseline", &baseline]).exits(0).prints("saved 0 causes");
    check(&target, &held).exits(0);
}

#[test]
fn the_host_is_no_substitute_for_a_function_that_a_shim_has_lost() {
    let scratch = Scratch::new();
    let baseline = scratch.path("baseline");
    let case = scratch.case("a.case", "passwd a:x:1:1::/:/s\ngetpwnam \"a\"");
    let target = format!("preload:{}", library(&scratch, "libmine.so", ""));
    check(&target, &[&case, "--save-baseline", &baseline]).exits(0);
    library(&scratch, "libmine.so", "-DNO_GETPWUID");
    check(&target, &[&case, "--baseline", &baseline]).exits(1).prints("gone[getpwuid]");
    check(&target, &[&case, "--baseline", &baseline, "--functions", "getpwnam"]).exits(0);
}

#[test]
fn a_block_whose_function_is_left_out_is_neither_stale_nor_lost() {
    let scratch = Scratch::new();
    let baseline = scratch.path("baseline");
    let target = format!("preload:{}", library(&scratch, "libmine.so", "-DCUT_SHELL"));
    let run = |functions, flag| check(&target, &[CASE, "--functions", functions, flag, &baseline]);
    run("getpwnam,getpwuid", "--save-baseline").exits(0).prints("saved 1 cause");
    let saved = fs::read_to_string(&baseline).unwrap();
    run("getpwnam", "--baseline").exits(0).prints("not tested: 1 cause");
    run("getpwnam", "--save-baseline").exits(0);
    assert_eq!(fs::read_to_string(&baseline).unwrap(), saved);

    library(&scratch, "libmine.so", "");
    run("getpwnam", "--baseline").exits(0);
    run("getpwnam,getpwuid", "--baseline").exits(1).prints("fixed[field-exact/shell-cut]");
}

#[test]
fn structs_with_only_posixs_members_are_judged_on_those() {
    let scratch = Scratch::new();
    let headers = format!("-I{}", in_package("tests/libraries/posix").display());
    let more = scratch.compile(
        "more.o",
        &format!("cc -c {headers}"),
        in_package("tests/libraries/posix/more.c"),
    );
    let archive = library(&scratch, "libmine.a", &format!("{headers} -DCUT_SHELL"));
    let target = format!("cc:cc -O0 {headers} {more} {archive}");
    let lines = "passwd a:x:1:2:Ann:/h:/bin/sh\ngroup g:x:5:a,b\nask";
    let case = scratch.case("a.case", lines);

    let outcome = check_json(&target, &[&case]).exits(1);
    assert_eq!(outcome.json()["absent_members"], json!(["pw_passwd", "pw_gecos", "gr_passwd"]));
    assert_eq!(outcome.json()["library"]["functions"].as_array().unwrap().len(), 7);
    assert_eq!(outcome.new_ids(), ["field-exact/shell-cut"]);

    let program = pwconform(["repro", &case, "--target", &target]).exits(0).stdout;
    as_its_header_says(&program).exits(1);
    library(&scratch, "libmine.a", &headers);
    as_its_header_says(&program).exits(0);
}

#[rstest]
#[case::folder("my libs/libmine.so")]
#[case::file("my libs/lib mine:1.so")]
fn a_preloaded_path_may_hold_a_space_or_a_colon(#[case] name: &str) {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("my libs")).unwrap();
    let target = format!("preload:{}", library(&scratch, name, "-DCUT_SHELL"));
    let case = scratch.case("a.case", "passwd a:x:1:1::/:/bin/sh\ngetpwuid 1");
    assert_eq!(check_json(&target, &[&case]).exits(1).new_ids(), ["field-exact/shell-cut"]);
    as_its_header_says(&pwconform(["repro", &case, "--target", &target]).exits(0).stdout).exits(1);
}

#[test]
fn a_low_limit_on_open_files_is_raised_or_named() {
    let under = |limit: &str| {
        let script = format!("ulimit {limit} && exec \"$0\" check --target reference basics/miss");
        Outcome::of(Command::new("sh").args(["-c", &script, PROGRAM]))
    };
    under("-S -n 200").exits(0);
    under("-n 256").exits(0);
    under("-n 200").refuses(&["ulimit -Hn", "is 200", "needs 256"]);
}
