//! Tells the frames of the library under test from those of the code that it calls.
//!
//! A crash in strcpy is the fault of its caller, even where both are in one libc.

use crate::model::crash::Frame;

/// How the file names of libcs, loaders and compilers' runtimes start.
const SYSTEM_LIBRARIES: &str = "libc. libc- ld- libuClibc libpthread libgcc_s libstdc++ libasan \
                                libubsan libclang_rt [vdso]";

/// General-purpose libc functions. A crash inside one is blamed on its caller. None of them calls
/// back into its caller's code.
const GENERAL_FUNCTIONS: &str = "\
    memcpy mempcpy memccpy memmove memset memcmp memchr memrchr rawmemchr memmem bcmp bcopy bzero \
    strcpy strncpy stpcpy stpncpy strlcpy strcat strncat strlcat strlen strnlen strdup strndup \
    strcmp strncmp strcasecmp strncasecmp strchr strchrnul strrchr index rindex strstr strspn \
    strcspn strpbrk strsep strtok strtok_r strtol strtoll strtoul strtoull strtoumax atoi atol \
    sprintf snprintf vsprintf vsnprintf asprintf fprintf vfprintf printf sscanf fscanf \
    malloc calloc realloc reallocarray free cfree \
    fopen fdopen fclose fflush fread fwrite fgets fgets_unlocked fgetc getc getc_unlocked ungetc \
    getline getdelim fputs fputc putc fseek fseeko ftell ftello rewind feof ferror fileno \
    flockfile funlockfile read pread write pthread_mutex_lock pthread_mutex_unlock \
    abort raise kill assert_fail stack_chk_fail stack_chk_fail_local chk_fail fortify_fail";

/// What libcs and sanitizers put before the name of such a function.
const INTERNAL_PREFIXES: [&str; 8] =
    ["GI_", "libc_", "IO_", "new_", "isoc99_", "isoc23_", "interceptor_", "trampoline_"];

const SANITIZER_PREFIXES: [&str; 3] = ["__asan_", "__ubsan_", "__sanitizer_"];

/// How the names in Rust's standard library start. Unlike a general function, it calls back into
/// its caller, so only its own frames are skipped and not the frames inside them.
const RUST_PREFIXES: [&str; 6] = ["std::", "core::", "alloc::", "rust_", "__rust", "panic_abort::"];

fn is_system_library(name: &str) -> bool {
    SYSTEM_LIBRARIES.split_whitespace().any(|prefix| name.starts_with(prefix))
}

/// Whether `name` is a general function, or an internal form of one such as `__strcpy_avx2`.
fn is_general(name: &str) -> bool {
    let is_listed = |name| GENERAL_FUNCTIONS.split_whitespace().any(|listed| listed == name);
    if !name.starts_with('_') {
        return is_listed(name);
    }
    let mut bare = name.trim_start_matches('_');
    while let Some(rest) = INTERNAL_PREFIXES.iter().find_map(|prefix| bare.strip_prefix(prefix)) {
        bare = rest.trim_start_matches('_');
    }
    let stem = bare.split('_').next().unwrap_or(bare);
    is_listed(bare)
        || (is_listed(stem) && (stem.starts_with(['m', 's']) || bare.ends_with("_chk")))
        || SANITIZER_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

fn is_rusts_own(frame: &Frame) -> bool {
    let name = frame.function.as_deref().unwrap_or_default().trim_start_matches('<');
    RUST_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        || frame.file.as_ref().is_some_and(|path| path.starts_with("/rustc/"))
}

/// Picks the library under test from `libraries`, which has that of each frame, innermost first.
/// It is the outermost one that is not a system library, since a module is called through glibc and
/// may call other libraries. If all are system libraries, it is the outermost but for sanitizers.
pub fn library_under_test(libraries: &[String]) -> Option<&String> {
    let outermost_first = || libraries.iter().rev();
    let is_sanitizer = |name: &str| name.contains("san");
    let own = outermost_first().find(|name| !is_system_library(name));
    own.or_else(|| outermost_first().find(|name| !is_sanitizer(name)))
}

/// The index of the innermost frame of `stack` that is the own code of `library`.
///
/// A frame that is a guess may be left over from a call that has returned. It counts as a general
/// function only if `was_raised`, which says that the signal comes from a function such as abort.
pub fn innermost_own(stack: &[Frame], library: &str, was_raised: bool) -> Option<usize> {
    let is_general = |frame: &Frame| {
        (was_raised || !frame.is_guess) && frame.function.as_deref().is_some_and(is_general)
    };
    let first_candidate = stack.iter().rposition(is_general).map_or(0, |outermost| outermost + 1);
    (first_candidate..stack.len())
        .find(|&index| stack[index].library == library && !is_rusts_own(&stack[index]))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The function that is chosen from frames of the form `library function`, the innermost first.
    fn chosen(frames: &[&str]) -> Option<String> {
        let frame = |text: &&str| {
            let (library, function) = text.split_once(' ').unwrap();
            let (library, function) = (library.into(), Some(function.into()));
            Frame { function, file: None, line: None, library, offset: 0, is_guess: false }
        };
        let stack: Vec<_> = frames.iter().map(frame).collect();
        let libraries: Vec<_> = stack.iter().map(|frame| frame.library.clone()).collect();
        stack[innermost_own(&stack, library_under_test(&libraries)?, false)?].function.clone()
    }

    #[test]
    fn a_module_is_chosen_over_glibc_and_over_the_libraries_that_it_calls() {
        let frames = ["libldap.so ber_get", "libnss_x.so.2 parse", "libc.so.6 getpwnam_r"];
        assert_eq!(chosen(&frames).unwrap(), "parse");
    }

    #[test]
    fn within_one_libc_the_caller_of_a_general_function_is_chosen() {
        let frames = ["p abort", "p malloc_printerr", "p __GI___libc_free", "p getgrent"];
        assert_eq!(chosen(&frames).unwrap(), "getgrent");
        assert_eq!(chosen(&["p __strcpy_avx2", "p pack", "p getpwnam"]).unwrap(), "pack");
    }

    #[test]
    fn a_name_that_only_starts_like_a_general_function_is_the_librarys_own() {
        for name in ["members", "free_members", "__read_line", "strcpy_field"] {
            assert_eq!(chosen(&[&format!("p {name}"), "p getgrent"]).unwrap(), name);
        }
    }

    #[test]
    fn a_panic_is_placed_in_the_code_that_panicked() {
        let frames = ["m abort", "m core::panicking::panic", "m nss::pack", "m core::iter::map"];
        assert_eq!(chosen(&frames).unwrap(), "nss::pack");
    }
}
