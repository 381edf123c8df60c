/* erange-when-short in buffers/small-group */
/* getgrnam_r reports a miss when the buffer is too small. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrnam_r") && c->status == ERANGE) miss(c);
}
