/* Keeps the harness out of libFuzzer's table of recent comparisons while a library is under test.
 * The table is small, and the harness compares far more often than the library does. */
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

/* ClusterFuzzLite puts -fsanitize=fuzzer-no-link in CFLAGS. With it, a comparison in a wrapper
 * below would be reported to that same wrapper, without end. build.rs cannot undo the flag, because
 * the cc crate puts CFLAGS last. */
#ifdef __clang__
#define UNINSTRUMENTED __attribute__((no_sanitize("coverage", "address")))
#else
#define UNINSTRUMENTED
#endif

/* Whether a library is under test. Without one, every comparison is reported. */
static int has_library;

UNINSTRUMENTED __attribute__((constructor)) static void detect_library(void) {
    has_library = getenv("PWCONFORM_TARGET") != NULL;
}

/* Wraps the function that is told of a comparison of numbers. The linker's --wrap sends only this
 * program's calls to the wrapper, so a library's calls go straight to libFuzzer. */
#define MUTE(name, One, Other)                                                                     \
    void __real___sanitizer_cov_trace_##name(One, Other);                                          \
    UNINSTRUMENTED void __wrap___sanitizer_cov_trace_##name(One one, Other other) {                \
        if (!has_library) __real___sanitizer_cov_trace_##name(one, other);                         \
    }
MUTE(cmp4, uint32_t, uint32_t)
MUTE(cmp8, uint64_t, uint64_t)
MUTE(const_cmp4, uint32_t, uint32_t)
MUTE(const_cmp8, uint64_t, uint64_t)
MUTE(switch, uint64_t, uint64_t *)

/* The linker puts these around this program's own code. */
extern const char __executable_start[], etext[];

/* Wraps the hook that is told of a comparison of strings. libFuzzer intercepts strcmp and its like
 * for the whole process, so only the caller's address shows whether the library made the call. */
#define UNPACK(...) __VA_ARGS__
#define FILTER(name, parameters, arguments)                                                        \
    void __real___sanitizer_weak_hook_##name(const char *caller, UNPACK parameters);               \
    UNINSTRUMENTED void __wrap___sanitizer_weak_hook_##name(const char *caller,                    \
                                                            UNPACK parameters) {                   \
        if (!has_library || caller < __executable_start || caller >= etext)                        \
            __real___sanitizer_weak_hook_##name(caller, UNPACK arguments);                         \
    }
FILTER(memcmp, (const void *a, const void *b, size_t n, int result), (a, b, n, result))
FILTER(strncmp, (const char *a, const char *b, size_t n, int result), (a, b, n, result))
FILTER(strcmp, (const char *a, const char *b, int result), (a, b, result))
