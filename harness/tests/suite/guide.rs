//! `fuzz/guide.c` under libFuzzer, compiled with the CFLAGS that ClusterFuzzLite sets.

use std::fs;
use std::process::Command;

use rstest::rstest;

use crate::support::{Outcome, Scratch, has_program, have, in_package};

/// A fuzz target that compares numbers and strings, so that both kinds of wrapper are called.
const FUZZ_TARGET: &str = r#"
#include <stdint.h>
#include <string.h>

volatile int matches;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size >= 4 && memcmp(data, "root", 4) == 0) matches++;
    return 0;
}
"#;

/// The flags that send calls to each wrapper in `guide.c`, as `fuzz/build.rs` gives them.
fn wrap_flags(guide_source: &str) -> String {
    let mut flags = String::new();
    for line in guide_source.lines() {
        let (prefix, arguments) = match line.split_once('(') {
            Some(("MUTE", arguments)) => ("__sanitizer_cov_trace_", arguments),
            Some(("FILTER", arguments)) => ("__sanitizer_weak_hook_", arguments),
            _ => continue,
        };
        let (name, _) = arguments.split_once(',').unwrap();
        flags += &format!(" -Wl,--wrap={prefix}{name}");
    }
    assert!(flags.contains("cov_trace_const_cmp4") && flags.contains("weak_hook_memcmp"));
    flags
}

fn has_libfuzzer(scratch: &Scratch, fuzz_target: &str) -> bool {
    let arguments = ["-fsanitize=fuzzer", fuzz_target, "-o", &scratch.path("unguided")];
    has_program("clang")
        && have(
            Outcome::of(Command::new("clang").args(arguments)).code == 0,
            "libFuzzer (apt install libclang-rt-dev)",
        )
}

#[rstest]
#[case::no_sanitizer("")]
#[case::address("-fsanitize=address -fsanitize-address-use-after-scope")]
fn a_fuzz_target_starts_when_cflags_instrument_the_guide(#[case] sanitizer: &str) {
    let scratch = Scratch::new();
    let fuzz_target = scratch.write("target.c", FUZZ_TARGET);
    if !has_libfuzzer(&scratch, &fuzz_target) {
        return;
    }
    let source = in_package("../fuzz/guide.c");
    let wraps = wrap_flags(&fs::read_to_string(&source).unwrap());
    // The cc crate gives its own flags first, and then CFLAGS.
    let compiler = format!("clang -c -O2 -fPIC -O1 {sanitizer} -fsanitize=fuzzer-no-link");
    let guide = scratch.compile("guide.o", &compiler, source);
    let linker = format!("clang -fno-builtin -fsanitize=fuzzer {sanitizer} {guide}{wraps}");
    let fuzzer = scratch.compile("fuzzer", &linker, fuzz_target);

    let mut command = Command::new(fuzzer);
    command.args(["-seed=1", "-runs=1000"]).current_dir(scratch.path("."));
    // LeakSanitizer needs ptrace, which containers often refuse.
    command.env("ASAN_OPTIONS", "detect_leaks=0");
    Outcome::of(command.env_remove("PWCONFORM_TARGET")).exits(0);
    Outcome::of(command.env("PWCONFORM_TARGET", "preload:./libmine.so")).exits(0);
}
