/* descriptors-respected in basics/miss */
/* getpwuid_r prints a warning about a miss to standard error. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwuid_r") && !c->result && !c->status && write(2, "?\n", 2) < 0)
        errno = c->errno_before;
}
