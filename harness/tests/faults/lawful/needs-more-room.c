/* erange-threshold in buffers/small-passwd */
/* An _r lookup wants 512 bytes at least. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->reentrant && LOOKUP(c) && c->size < 512) fail(c, ERANGE);
}
