/* erange-monotonic in buffers/small-passwd */
/* The size is kept in 16 bits. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwnam_r") && (unsigned short)c->size < 16 && c->size < 1 << 17) fail(c, ERANGE);
}
