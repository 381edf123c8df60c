/* no-descriptor-leak in process/short-threads */
/* Each thread opens a descriptor at its first getpwuid_r, and nothing closes it when that ends. */
#include "../fault.h"

static void fault(struct call *c) {
    static __thread int has_descriptor;
    if (IS(c, "getpwuid_r") && !has_descriptor) {
        has_descriptor = open("/dev/null", O_RDONLY | O_CLOEXEC) >= 0;
        errno = c->errno_before;
    }
    real(c);
}
