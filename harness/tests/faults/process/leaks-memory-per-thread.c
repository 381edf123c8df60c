/* no-memory-growth in process/short-threads */
/* Each thread allocates a block at its first getpwuid_r, and nothing frees it when that ends. */
#include "../fault.h"

static void fault(struct call *c) {
    static __thread char *volatile block;
    if (IS(c, "getpwuid_r") && !block && (block = malloc(1000))) memset(block, 1, 1000);
    errno = c->errno_before;
    real(c);
}
