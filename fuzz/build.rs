//! Lets a preloaded library guide the libFuzzer that is linked in here. See `guide.c`.

fn main() {
    println!("cargo::rerun-if-changed=guide.c");
    println!("cargo::rustc-link-arg-bins=-Wl,--export-dynamic");
    for name in ["cmp4", "cmp8", "const_cmp4", "const_cmp8", "switch"] {
        println!("cargo::rustc-link-arg-bins=-Wl,--wrap=__sanitizer_cov_trace_{name}");
    }
    for name in ["memcmp", "strncmp", "strcmp"] {
        println!("cargo::rustc-link-arg-bins=-Wl,--wrap=__sanitizer_weak_hook_{name}");
    }
    let mut build = cc::Build::new();
    build.file("guide.c").opt_level(2).warnings_into_errors(true);
    build.link_lib_modifier("+whole-archive").compile("guide");
}
