/* Has the library under test, and not the harness, fill libFuzzer's table of recent comparisons.
 * The table is small, and the harness compares far more often than the library does. */
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

static int has_library;

__attribute__((constructor)) static void start(void) {
    has_library = getenv("PWCONFORM_TARGET") != NULL;
}

/* The linker's --wrap sends this program's own reports here. A library's go straight to libFuzzer.
 */
#define MUTE(name, One, Other)                                                                     \
    void __real___sanitizer_cov_trace_##name(One, Other);                                          \
    void __wrap___sanitizer_cov_trace_##name(One one, Other other) {                               \
        if (!has_library) __real___sanitizer_cov_trace_##name(one, other);                         \
    }
MUTE(cmp4, uint32_t, uint32_t)
MUTE(cmp8, uint64_t, uint64_t)
MUTE(const_cmp4, uint32_t, uint32_t)
MUTE(const_cmp8, uint64_t, uint64_t)
MUTE(switch, uint64_t, uint64_t *)

/* libFuzzer stands in for strcmp and its like, and reports who has called. */
extern const char __executable_start[], etext[];

#define UNPACK(...) __VA_ARGS__
#define FILTER(name, parameters, arguments)                                                        \
    void __real___sanitizer_weak_hook_##name(const char *caller, UNPACK parameters);               \
    void __wrap___sanitizer_weak_hook_##name(const char *caller, UNPACK parameters) {              \
        if (!has_library || caller < __executable_start || caller >= etext)                        \
            __real___sanitizer_weak_hook_##name(caller, UNPACK arguments);                         \
    }
FILTER(memcmp, (const void *a, const void *b, size_t n, int result), (a, b, n, result))
FILTER(strncmp, (const char *a, const char *b, size_t n, int result), (a, b, n, result))
FILTER(strcmp, (const char *a, const char *b, int result), (a, b, result))
