//! Tests that a crash is placed in the library under test, by both executors.

use std::fs;
use std::process::Command;

use rstest::rstest;
use serde_json::Value;

use crate::modules::{FOLDER, staged};
use crate::support::{
    Outcome, Scratch, check, check_json, has_program, host_is_glibc, in_package, installed,
};

/// `FAULT` is on line 9, and runs for one name only. The function is not inlined, and does not end
/// with the fault, so that its frame is there at any level of optimisation.
const LIBRARY: &str = r#"#include <grp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
char *volatile nowhere, *volatile long_text = "a text that is longer than a small buffer is";
static __attribute__((noinline)) void split_members(const char *name, char *buffer, size_t size) {
    if (strcmp(name, "a") != 0 || !buffer || !size)
        return;
    FAULT
    nowhere = 0;
}
int getgrnam_r(const char *name, struct group *gr, char *buffer, size_t size, struct group **out) {
    split_members(name, buffer, size);
    FILE *file = fopen("/etc/group", "r");
    while ((*out = file ? fgetgrent(file) : 0) && strcmp((*out)->gr_name, name) != 0)
        continue;
    if (*out)
        *gr = **out, *out = gr;
    return file ? fclose(file) : 0;
}
int getgrgid_r(gid_t gid, struct group *gr, char *buffer, size_t size, struct group **out) {
    (void)gid, (void)gr, (void)buffer, (void)size;
    *out = 0;
    return 0;
}
"#;

const PLACE: &str = "split_members (grp.c:9)";
const NULL_WRITE: &str = "*nowhere = 1;";
const BAD_STRCPY: &str = "strcpy(nowhere, long_text);";
const ABORT: &str = "if (!nowhere) abort();";
const LOOKUP: &str = "getgrnam_r \"a\" size=16";
const FUNCTIONS: &str = "getgrnam_r";

fn source(scratch: &Scratch, fault: &str) -> String {
    scratch.write(
        "grp.c",
        format!("#define _GNU_SOURCE\n#line 1\n{}", LIBRARY.replace("FAULT", fault)),
    )
}

fn preloaded(scratch: &Scratch, flags: &str, fault: &str) -> String {
    let compiler = format!("cc -shared -fPIC {flags}");
    format!("preload:{}", scratch.compile("libmine.so", compiler.trim(), source(scratch, fault)))
}

/// The one new cause of impact `memory` or `failure` that `lines` show.
fn cause_of(scratch: &Scratch, target: &str, lines: &str, functions: &str) -> Value {
    let case = scratch.case("a.case", lines);
    let words = ["--no-baseline", "--functions", functions, &case];
    let mut causes = check_json(target, &words).exits(1).new_causes();
    causes.retain(|cause| cause["impact"] != "contract");
    assert_eq!(causes.len(), 1, "{causes:#?}");
    causes.remove(0)
}

fn location(scratch: &Scratch, target: &str) -> String {
    let cause = cause_of(scratch, target, LOOKUP, FUNCTIONS);
    cause["location"].as_str().unwrap_or_else(|| panic!("no location in {cause:#}")).into()
}

#[rstest]
#[case::own_code("-g -O2", NULL_WRITE)]
#[case::in_strcpy("-g -O0", BAD_STRCPY)]
#[case::in_a_fortified_memcpy("-g -O2 -D_FORTIFY_SOURCE=2", "memcpy(nowhere, name, size);")]
#[case::in_abort("-g -O2", ABORT)]
#[case::in_free("-g -O1", "nowhere = malloc(8); free(nowhere); free(nowhere);")]
#[case::call_of_null("-g -O1", "((void (*)(void))nowhere)();")]
#[case::stack_overflow("-g -O0", "if (!nowhere) split_members(name, buffer, size);")]
#[case::write_past_the_buffer("-g -O1", "strcpy(buffer, long_text);")]
#[case::write_before_the_buffer("-g -O1", "buffer[-1] = 0;")]
fn the_rust_executor_gives_the_line(#[case] flags: &str, #[case] fault: &str) {
    let scratch = Scratch::new();
    let location = location(&scratch, &preloaded(&scratch, flags, fault));
    // The stack runs out at whichever instruction first touches a new page.
    let is_recursive =
        fault.contains("split_members") && location.contains("split_members (grp.c:");
    assert!(location == PLACE || is_recursive, "{location}");
}

#[test]
fn with_no_debug_information_it_is_the_symbol_and_else_the_offset() {
    let scratch = Scratch::new();
    let with_symbols = location(&scratch, &preloaded(&scratch, "-O0", BAD_STRCPY));
    let offset =
        with_symbols.strip_prefix("split_members (libmine.so+").unwrap().trim_end_matches(')');
    let stripped = location(&scratch, &preloaded(&scratch, "-O0 -s", BAD_STRCPY));
    assert_eq!(stripped, format!("libmine.so+{offset}"));

    if has_program("addr2line") {
        preloaded(&scratch, "-O0 -g", BAD_STRCPY);
        let words = ["-e", &scratch.path("libmine.so"), offset];
        Outcome::of(Command::new("addr2line").args(words)).exits(0).prints("grp.c:9");
    }
}

/// musl's own code has no unwind tables, so its frames are passed by a search of the stack.
#[rstest]
#[case::glibc("host", "cc")]
#[case::static_musl("musl", "musl-gcc -static")]
#[case::dynamic_musl("musl", "musl-gcc")]
fn the_probe_gives_the_line(#[case] libc: &str, #[case] compiler: &str) {
    let scratch = Scratch::new();
    if !host_is_glibc() || !installed(libc) {
        return;
    }
    let probe = scratch.compile("probe.o", &format!("{compiler} -c"), in_package("probe/probe.c"));
    for fault in [NULL_WRITE, BAD_STRCPY, ABORT] {
        let command = format!("{compiler} -g -O1 -pthread {probe}");
        let program = scratch.compile("probe", &command, source(&scratch, fault));
        let location = location(&scratch, &format!("exec:{program}"));
        assert_eq!(location, PLACE, "{fault}");
    }
}

#[rstest]
fn a_module_is_placed_however_it_is_called(#[values("direct", "through-glibc")] way: &str) {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let (variant, path) = ("crashes_on_minus_one", in_package("tests/modules/module.c"));
    let compiler = format!("cc -g -shared -fPIC -DVARIANT={variant} -DFOLDER='\"{FOLDER}\"'");
    let target = staged(&scratch.compile("mine.so", &compiler, &path), FOLDER);
    let text = fs::read_to_string(path).unwrap();
    let line = 1 + text.lines().position(|line| line.contains(&format!("IS({variant})"))).unwrap();
    let cause = cause_of(&scratch, &target, &format!("getpwuid_r 4294967295 {way}"), "all");
    let location = cause["location"].as_str().unwrap();
    assert!(location.ends_with(&format!(" (module.c:{line})")), "{location}");
}

#[rstest]
fn a_death_after_a_write_past_the_buffer_reports_the_write_too(
    #[values("abort();", "_Exit(3);")] death: &str,
) {
    let scratch = Scratch::new();
    // Only x86-64 tells a write at a fence from a read, which is all there is to go by after an exit.
    if death.contains("Exit") && !crate::support::have(cfg!(target_arch = "x86_64"), "x86-64") {
        return;
    }
    let target =
        preloaded(&scratch, "-g -O1", &format!("buffer[size] = 0;\nif (!nowhere) {death}"));
    let cause = cause_of(&scratch, &target, LOOKUP, FUNCTIONS);
    assert_eq!(cause["wrote"], format!("past the end of the buffer before it died, at {PLACE}"));
    if death.contains("abort") {
        assert_eq!(cause["location"], "split_members (grp.c:10)");
    }

    let harmless = preloaded(&scratch, "-g -O1", &format!("nowhere += buffer[size] & 0;\n{death}"));
    assert_eq!(cause_of(&scratch, &harmless, LOOKUP, FUNCTIONS)["wrote"], Value::Null);
}

#[test]
fn the_line_is_in_the_text_and_the_bug_report_but_not_in_a_baseline_or_a_snapshot() {
    let scratch = Scratch::new();
    let target = preloaded(&scratch, "-g -O1", NULL_WRITE);
    let (case, baseline) = (scratch.case("a.case", LOOKUP), scratch.path("mine.baseline"));
    let text = check(&target, &["--no-baseline", &case]).exits(1);
    let text =
        text.prints(&format!("  impact    memory\n  at        {PLACE}\n")).prints(" address 0\n");
    let id = text.stdout.split(['[', ']']).nth(1).unwrap();
    let words =
        ["explain", id, "--target", &target, "--no-baseline", "--format", "markdown", &case];
    crate::support::pwconform(words)
        .exits(0)
        .prints(&format!("\nat {PLACE}\n"))
        .prints("getgrnam_r (grp.c:13)");

    let report = pwconform::Check::new(target.parse().unwrap()).case_file(&case).run().unwrap();
    assert!(report.to_string().contains(PLACE) && report.snapshots()["causes"].contains(id));
    assert!(!format!("{:?}", report.snapshots()).contains("grp.c"));

    check(&target, &["--save-baseline", &baseline, &case]).exits(0);
    let saved = fs::read_to_string(&baseline).unwrap();
    assert!(saved.contains(id) && !saved.contains("grp.c") && !saved.contains("split_members"));
    // The fault moves to another line and address, and is still the same.
    let moved = preloaded(&scratch, "-g -O0", &format!("\n\n{NULL_WRITE}"));
    check(&moved, &["--baseline", &baseline, &case]).exits(0);
}

#[test]
fn the_frame_that_a_sanitizer_names_is_not_saved_either() {
    let scratch = Scratch::new();
    if !host_is_glibc() {
        return;
    }
    let library = source(&scratch, "nowhere = malloc(3); strcpy(nowhere, long_text);");
    let compiler = format!("cc -g -fsanitize=address -pthread {library}");
    let target =
        format!("exec:{}", scratch.compile("probe", &compiler, in_package("probe/probe.c")));
    assert_eq!(location(&scratch, &target), PLACE);
    let (case, baseline) = (scratch.path("a.case"), scratch.path("mine.baseline"));
    check(&target, &["--functions", FUNCTIONS, "--save-baseline", &baseline, &case]).exits(0);
    let saved = fs::read_to_string(&baseline).unwrap();
    assert!(saved.contains("AddressSanitizer: heap-buffer-overflow\n"), "{saved}");
    check(&target, &["--functions", FUNCTIONS, "--baseline", &baseline, &case]).exits(0);
}

/// A probe from before crash dumps would take the operation that asks for one for a call.
#[test]
fn a_probe_that_sends_no_dumps_is_not_asked_for_one() {
    let scratch = Scratch::new();
    let current = crate::support::pwconform(["probe-source"]).exits(0).stdout;
    let (ability, operation) = ("r.abilities |= ABILITY_CRASH_DUMPS;", "        catch_crashes();");
    assert!(current.contains(ability) && current.contains(operation));
    let old =
        current.replace(ability, "(void)0;").replace(operation, "(void)catch_crashes; _exit(9);");
    let compiler = format!("cc -g -pthread {}", source(&scratch, NULL_WRITE));
    let probe = scratch.compile("probe", &compiler, scratch.write("probe.c", old));
    let cause = cause_of(&scratch, &format!("exec:{probe}"), LOOKUP, FUNCTIONS);
    assert_eq!(
        (&cause["observed"], &cause["location"]),
        (&"killed by SIGSEGV".into(), &Value::Null)
    );
}
